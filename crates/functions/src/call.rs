//! One call of a kernel, and the loops that kernels are written with.

use std::cmp::Ordering;

use quadrille_format::calendar::{self, NANOS_PER_MICRO};
use quadrille_format::decimal::Decimal;
use quadrille_format::value::{float_to_word, word_to_float};
use quadrille_format::{Kind, Type, Value, Vector, key};

/// The most bytes in a string that is computed, as in one that is stored.
pub const MAX_TEXT_BYTES: usize = 16 << 20;

/// Why a row has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// The result does not fit its type.
    Overflow,
    /// The arguments make no sense, for this reason.
    Invalid(&'static str),
}

/// The rows that have faults, which ascend. Such a row is null in the result.
pub type Faults = Vec<(usize, Fault)>;

/// The result for one row.
pub type Outcome<T> = Result<T, Fault>;

/// A column, or one value that stands in every row.
#[derive(Clone, Copy)]
pub struct Argument<'v> {
    vector: &'v Vector,
    /// All ones for a column, and 0 for a constant.
    mask: usize,
}

impl<'v> Argument<'v> {
    /// The rows of `vector`; or its first row throughout, if it `is_constant`.
    pub fn new(vector: &'v Vector, is_constant: bool) -> Self {
        Self { vector, mask: if is_constant { 0 } else { usize::MAX } }
    }

    /// The type of its values.
    #[inline]
    pub fn kind(self) -> Kind {
        self.vector.kind()
    }

    /// Whether a row is null.
    #[inline(always)]
    pub fn is_null(self, row: usize) -> bool {
        self.vector.is_null(row & self.mask)
    }

    /// The word of a row.
    #[inline(always)]
    pub fn word(self, row: usize) -> i128 {
        self.vector.word(row & self.mask)
    }

    /// The value of a row.
    #[inline]
    pub fn get(self, row: usize) -> Value<'v> {
        self.vector.get(row & self.mask)
    }

    /// Appends a row to `out`, which has the same type.
    #[inline]
    pub(crate) fn copy_to(self, row: usize, out: &mut Vector) {
        out.push_from(self.vector, row & self.mask);
    }

    /// How a row compares with that of `other`, which has the same type.
    pub fn order(self, other: Self, row: usize) -> Ordering {
        match self.kind().base {
            Type::Term => key::of(&self.get(row)).cmp(&key::of(&other.get(row))),
            Type::Text | Type::Bytes => self.bytes(row).cmp(other.bytes(row)),
            _ => self.word(row).cmp(&other.word(row)),
        }
    }

    pub(crate) fn is_constant(self) -> bool {
        self.mask == 0
    }

    /// A reader of its words, if none is null or past 64 bits.
    #[inline(always)]
    pub(crate) fn narrow(self) -> Option<impl Fn(usize) -> i64 + 'v> {
        self.vector.narrow_words().map(|words| move |row: usize| words[row & self.mask])
    }

    #[inline(always)]
    pub(crate) fn int(self, row: usize) -> i64 {
        self.word(row) as i64
    }

    #[inline(always)]
    pub(crate) fn float(self, row: usize) -> f64 {
        word_to_float(self.int(row))
    }

    #[inline(always)]
    pub(crate) fn decimal(self, row: usize) -> Decimal {
        Decimal { units: self.word(row), scale: self.kind().scale }
    }

    /// A date or a timestamp as nanoseconds.
    #[inline]
    pub(crate) fn nanos(self, row: usize) -> i128 {
        let micros = match self.kind().base {
            Type::TimestampNanos => return self.word(row),
            Type::Date => calendar::midnight(self.int(row) as i32).unwrap_or(0),
            _ => self.int(row),
        };
        i128::from(micros) * NANOS_PER_MICRO
    }

    #[inline(always)]
    pub(crate) fn text(self, row: usize) -> &'v str {
        self.vector.text(row & self.mask)
    }

    #[inline(always)]
    pub(crate) fn bytes(self, row: usize) -> &'v [u8] {
        self.vector.string(row & self.mask)
    }
}

/// What a kernel works on.
pub struct Call<'c> {
    /// The arguments, in the types that the function's classes ask for.
    pub arguments: &'c [Argument<'c>],
    /// The number of rows.
    pub rows: usize,
    /// The results. If they are strings, the kernel stops early once they pass `most_bytes`.
    pub out: Vector,
    /// The rows that have no result.
    pub faults: Faults,
    /// The most bytes that the results of several rows may take.
    pub most_bytes: usize,
}

impl<'c> Call<'c> {
    /// The first arguments.
    #[inline(always)]
    pub(crate) fn take<const COUNT: usize>(&self) -> [Argument<'c>; COUNT] {
        std::array::from_fn(|place| self.arguments[place])
    }

    /// An argument that may have been left out.
    pub(crate) fn optional(&self, place: usize) -> Option<Argument<'c>> {
        self.arguments.get(place).copied()
    }

    /// Gives each row its value in the argument that `choose` picks, which has the result's type.
    #[inline(always)]
    pub fn choose(&mut self, choose: impl Fn(usize) -> Argument<'c>) {
        self.each_row(|row, out| Ok(choose(row).copy_to(row, out)));
    }

    /// Has `push` append the result of each row.
    #[inline(always)]
    pub(crate) fn each_row(&mut self, mut push: impl FnMut(usize, &mut Vector) -> Outcome<()>) {
        self.out.reserve(self.rows);
        let has_strings = self.out.kind().is_string();
        for row in 0..self.rows {
            if has_strings && self.out.heap().len() > self.most_bytes {
                return;
            }
            if let Err(fault) = push(row, &mut self.out) {
                self.faults.push((row, fault));
                self.out.push_null();
            }
        }
    }

    /// The same, but a row with a null argument is null.
    #[inline(always)]
    pub(crate) fn each(&mut self, mut push: impl FnMut(usize, &mut Vector) -> Outcome<()>) {
        let arguments = self.arguments;
        let has_nulls = arguments.iter().any(|own| own.vector.has_nulls());
        self.each_row(|row, out| {
            if has_nulls && arguments.iter().any(|own| own.is_null(row)) {
                out.push_null();
                return Ok(());
            }
            push(row, out)
        });
    }

    /// Gives each row a word, which is an overflow unless the result's type has it.
    #[inline(always)]
    pub(crate) fn words<W: Into<i128>>(&mut self, mut word: impl FnMut(usize) -> Outcome<W>) {
        let (least, greatest) = self.out.kind().words().into_inner();
        self.each(|row, out| match word(row)?.into() {
            word if least <= word && word <= greatest => Ok(out.push_word(word)),
            _ => Err(Fault::Overflow),
        });
    }

    /// Gives each row a float. One that is infinite, of arguments that are not, is an overflow.
    #[inline(always)]
    pub(crate) fn floats(&mut self, mut float: impl FnMut(usize) -> Outcome<f64>) {
        let arguments = self.arguments;
        let is_finite =
            |own: &Argument<'_>, row| !own.kind().is_float() || own.float(row).is_finite();
        self.words(|row| match float(row)? {
            own if own.is_infinite() && arguments.iter().all(|own| is_finite(own, row)) => {
                Err(Fault::Overflow)
            }
            own => Ok(float_to_word(own)),
        });
    }

    /// Gives each row a part of an argument's text.
    #[inline(always)]
    pub(crate) fn slices(&mut self, mut slice: impl FnMut(usize) -> Outcome<&'c str>) {
        self.each(|row, out| slice(row).map(|text| out.push_text(text)));
    }

    /// Gives each row the text that `write` appends to an empty string.
    #[inline(always)]
    pub(crate) fn texts(&mut self, mut write: impl FnMut(usize, &mut String) -> Outcome<()>) {
        let mut text = String::new();
        self.each(|row, out| {
            text.clear();
            write(row, &mut text)?;
            check_length(text.len()).map(|()| out.push_text(&text))
        });
    }
}

/// Fails if a string of this many bytes is past the limit.
pub(crate) fn check_length(bytes: usize) -> Outcome<()> {
    require(bytes <= MAX_TEXT_BYTES, "the result is longer than the limit of 16 MiB")
}

/// Fails for this `reason` unless something `holds`.
#[inline(always)]
pub(crate) fn require(holds: bool, reason: &'static str) -> Outcome<()> {
    if holds { Ok(()) } else { Err(Fault::Invalid(reason)) }
}

/// The result of checked arithmetic.
#[inline(always)]
pub(crate) fn checked<T>(result: Option<T>) -> Outcome<T> {
    result.ok_or(Fault::Overflow)
}
