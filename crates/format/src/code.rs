//! Codes, the bit strings that tries hold in place of values.

use zerocopy::{FromBytes, Immutable, IntoBytes};

/// A value's bit string in the tries: its rank in the dictionary, in the database's [`BitOrder`].
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, FromBytes, IntoBytes, Immutable,
)]
#[repr(transparent)]
pub struct Code(pub u32);

/// The codes in `words`, which a kernel or a sort has written.
#[inline(always)]
pub fn as_codes(words: &[u32]) -> &[Code] {
    zerocopy::transmute_ref!(words)
}

/// `codes` as the plain words that kernels and sorts work on.
#[inline(always)]
pub fn as_words(codes: &[Code]) -> &[u32] {
    zerocopy::transmute_ref!(codes)
}

/// Which end of a value's rank a trie branches on first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BitOrder {
    /// Most significant bit first. Codes sort as values do, so comparisons prune subtrees.
    #[default]
    Msb,
    /// Least significant bit first. Neighbouring values are spread apart.
    Lsb,
}

impl BitOrder {
    /// Turns a rank into a code, or a code back into a rank, where ranks need `width` bits.
    #[inline]
    pub(crate) fn flip(self, bits: u32, width: u32) -> u32 {
        match self {
            Self::Msb => bits,
            Self::Lsb => {
                bits & u32::MAX.unbounded_shl(width) | bits.reverse_bits().unbounded_shr(32 - width)
            }
        }
    }
}

/// The codes from `min` to `max`, both included. It is empty if `min > max`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The least code.
    pub min: Code,
    /// The greatest code.
    pub max: Code,
}

impl Span {
    /// Every code.
    pub const ALL: Self = Self { min: Code(0), max: Code(u32::MAX) };
    /// No code; the neutral element of [`Span::hull`].
    pub const EMPTY: Self = Self { min: Code(u32::MAX), max: Code(0) };

    /// Just `code`.
    #[inline]
    pub fn point(code: Code) -> Self {
        Self { min: code, max: code }
    }

    /// The least span that holds all of `codes`.
    #[inline]
    pub fn around(codes: &[Code]) -> Self {
        codes.iter().fold(Self::EMPTY, |span, &code| span.hull(Self::point(code)))
    }

    /// The codes less than `code`.
    pub fn below(code: Code) -> Self {
        code.0.checked_sub(1).map_or(Self::EMPTY, |max| Self { max: Code(max), ..Self::ALL })
    }

    /// The codes greater than `code`.
    pub fn above(code: Code) -> Self {
        code.0.checked_add(1).map_or(Self::EMPTY, |min| Self { min: Code(min), ..Self::ALL })
    }

    /// Whether it holds `code`.
    #[inline]
    pub fn contains(self, code: Code) -> bool {
        self.min <= code && code <= self.max
    }

    /// How far `code`, which is not less than the least, lies from that.
    #[inline(always)]
    pub fn distance(self, code: Code) -> u32 {
        code.0 - self.min.0
    }

    /// The code at `distance` from the least.
    #[inline(always)]
    pub fn at(self, distance: u32) -> Code {
        Code(self.min.0 + distance)
    }

    /// Whether it holds no code.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.min > self.max
    }

    /// Whether it holds exactly one code.
    #[inline]
    pub fn is_point(self) -> bool {
        self.min == self.max
    }

    /// How many codes it holds.
    #[inline]
    pub fn len(self) -> u64 {
        (u64::from(self.max.0) + 1).saturating_sub(self.min.0.into())
    }

    /// Whether it holds every code of `other`.
    #[inline]
    pub fn covers(self, other: Self) -> bool {
        self.min <= other.min && other.max <= self.max
    }

    /// The codes in both.
    #[inline]
    pub fn meet(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// The least span that holds both.
    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// The codes whose first undecided bit is 0, and those where it is 1. Needs two codes or more.
    pub fn halves(self) -> [Self; 2] {
        let bit = (self.min.0 ^ self.max.0).ilog2();
        let middle = self.max.0 >> bit << bit;
        [Self { max: Code(middle - 1), ..self }, Self { min: Code(middle), ..self }]
    }
}
