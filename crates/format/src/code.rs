//! Codes, the bit strings that tries hold in place of values.

/// A value's bit string in the tries: its rank in the dictionary, in the database's [`BitOrder`].
///
/// Blocks of codes are plain `u32` arrays inside the engine; this type marks a single one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Code(pub u32);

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
    pub min: u32,
    /// The greatest code.
    pub max: u32,
}

impl Span {
    /// Every code.
    pub const ALL: Self = Self { min: 0, max: u32::MAX };
    /// No code; the neutral element of [`Span::hull`].
    pub const EMPTY: Self = Self { min: u32::MAX, max: 0 };

    /// Just `code`.
    #[inline]
    pub fn point(code: u32) -> Self {
        Self { min: code, max: code }
    }

    /// The least span that holds all of `codes`.
    #[inline]
    pub fn around(codes: &[u32]) -> Self {
        codes.iter().fold(Self::EMPTY, |span, &code| span.hull(Self::point(code)))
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
        (u64::from(self.max) + 1).saturating_sub(self.min.into())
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
        let bit = (self.min ^ self.max).ilog2();
        let middle = self.max >> bit << bit;
        [Self { max: middle - 1, ..self }, Self { min: middle, ..self }]
    }
}
