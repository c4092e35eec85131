//! One call of a kernel, and the loops that kernels are written with.

use std::cmp::Ordering;

use quadrille_kernel::Kernel;
use quadrille_value::calendar::{self, NANOS_PER_MICRO};
use quadrille_value::decimal::Decimal;
use quadrille_value::interval::IntervalParts;
use quadrille_value::value::{float_to_word, word_to_float};
use quadrille_value::{Kind, Type, Value, Vector, key};

use crate::fault::{Fault, Faults, RowResult};
use crate::meter::Meter;

/// The most bytes in a string that is computed, as in one that is stored.
pub const MAX_TEXT_BYTES: usize = 16 << 20;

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
            Type::Text | Type::Bytes | Type::List => self.bytes(row).cmp(other.bytes(row)),
            _ => self.word(row).cmp(&other.word(row)),
        }
    }

    /// The values, of which a constant has one.
    pub(crate) fn vector(self) -> &'v Vector {
        self.vector
    }

    /// Whether it has the same value in every row.
    pub fn is_constant(self) -> bool {
        self.mask == 0
    }

    /// Its words, if none is null or past 64 bits.
    #[inline(always)]
    pub fn narrow(self) -> Option<Narrow<'v>> {
        let words = self.vector.narrow_words()?;
        Some(if self.is_constant() { Narrow::Constant(words[0]) } else { Narrow::Column(words) })
    }

    /// Its words, with 0 for null, if none is past 64 bits.
    #[inline(always)]
    pub fn words_or_zeros(self) -> Option<Narrow<'v>> {
        let words = self.vector.words_or_zeros()?;
        Some(if self.is_constant() { Narrow::Constant(words[0]) } else { Narrow::Column(words) })
    }

    /// For each of so many `rows`, 1 if it is null and else 0; or `None` if none is.
    pub fn null_marks(self, rows: usize) -> Option<Vec<i64>> {
        let nulls = self.vector.has_nulls().then(|| self.vector.nulls())?;
        let mut marks = vec![i64::from(self.is_constant() && nulls[0]); rows];
        marks.iter_mut().zip(nulls).for_each(|(mark, &is_null)| *mark = is_null.into());
        Some(marks)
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

    #[inline]
    pub(crate) fn interval(self, row: usize) -> IntervalParts {
        IntervalParts::of_word(self.word(row))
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

    /// The string of a row of text or terms.
    #[inline(always)]
    pub fn text(self, row: usize) -> &'v str {
        self.vector.text(row & self.mask)
    }

    /// The string of a row.
    #[inline(always)]
    pub fn bytes(self, row: usize) -> &'v [u8] {
        self.vector.string(row & self.mask)
    }
}

/// The words of an argument that has no null, and none past 64 bits.
#[derive(Clone, Copy)]
pub enum Narrow<'v> {
    /// One for each row.
    Column(&'v [i64]),
    /// One for all rows.
    Constant(i64),
}

impl Narrow<'_> {
    /// Replaces each of `out` with what `operate` makes of it and of the word of its row, in a loop
    /// that can use vector instructions.
    #[inline(always)]
    pub fn fold_into(self, out: &mut [i64], mut operate: impl FnMut(i64, i64) -> i64) {
        match self {
            Self::Column(words) => {
                for (out, &word) in out.iter_mut().zip(words) {
                    *out = operate(*out, word);
                }
            }
            Self::Constant(word) => {
                for out in out {
                    *out = operate(*out, word);
                }
            }
        }
    }

    /// Writes to `out` what `operate` makes of its word and that of `other` in each row.
    #[inline(always)]
    pub fn zip_into(self, other: Self, out: &mut [i64], mut operate: impl FnMut(i64, i64) -> i64) {
        match (self, other) {
            (Self::Column(left), Self::Column(right)) => {
                for ((out, &left), &right) in out.iter_mut().zip(left).zip(right) {
                    *out = operate(left, right);
                }
            }
            (Self::Constant(left), _) => other.fold_into(out, |_, right| operate(left, right)),
            (_, Self::Constant(right)) => self.fold_into(out, |_, left| operate(left, right)),
        }
    }
}

/// What a kernel works on.
pub struct Call<'c> {
    /// The instructions that its loops may use.
    pub kernel: Kernel,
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
    /// Counts its steps.
    pub meter: &'c Meter<'c>,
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

    /// Has `fill` write the word of every row, with the processor's vector instructions.
    #[inline(always)]
    pub fn fill<R>(&mut self, fill: impl FnOnce(&mut [i64]) -> R) -> R {
        let words = self.out.add_words(self.rows);
        self.kernel.tuned(
            #[inline(always)]
            || fill(words),
        )
    }

    /// Makes the word that has been written for a row null, if one of that row's arguments is.
    pub(crate) fn pass_nulls_on(&mut self) {
        for argument in self.arguments.iter().filter(|argument| argument.vector.has_nulls()) {
            let nulls = (0..self.rows).rev().filter(|&row| argument.is_null(row));
            nulls.for_each(|row| self.out.set_null(row));
        }
    }

    /// Gives each row its value in the argument that `choose` picks, which has the result's type.
    #[inline(always)]
    pub fn choose(&mut self, choose: impl Fn(usize) -> Argument<'c>) {
        self.each_row(|row, out| Ok(choose(row).copy_to(row, out)));
    }

    /// Has `push` append the result of each row.
    #[inline(always)]
    pub fn each_row(&mut self, mut push: impl FnMut(usize, &mut Vector) -> RowResult<()>) {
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
    pub(crate) fn each(&mut self, mut push: impl FnMut(usize, &mut Vector) -> RowResult<()>) {
        let arguments = self.arguments;
        let has_nulls = arguments.iter().any(|argument| argument.vector.has_nulls());
        self.each_row(|row, out| {
            if has_nulls && arguments.iter().any(|argument| argument.is_null(row)) {
                out.push_null();
                return Ok(());
            }
            push(row, out)
        });
    }

    /// Gives each row a word, which is an overflow unless the result's type has it.
    #[inline(always)]
    pub(crate) fn words<W: Into<i128>>(&mut self, mut word: impl FnMut(usize) -> RowResult<W>) {
        let (least, greatest) = self.out.kind().words().into_inner();
        // Rows are taken in a plain loop for as long as each has a word of 64 bits.
        if !self.arguments.iter().any(|argument| argument.vector.has_nulls()) {
            let narrow = least.max(i64::MIN.into()) as i64..=greatest.min(i64::MAX.into()) as i64;
            let mut words = self.out.add_words(self.rows).iter_mut().enumerate();
            let is_done = words.all(|(row, out)| {
                let result = word(row).ok().and_then(|wide| i64::try_from(wide.into()).ok());
                result
                    .filter(|result| narrow.contains(result))
                    .map(|result| *out = result)
                    .is_some()
            });
            if is_done {
                return;
            }
            self.out.clear();
        }
        self.each(|row, out| match word(row)?.into() {
            word if least <= word && word <= greatest => Ok(out.push_word(word)),
            _ => Err(Fault::Overflow),
        });
    }

    /// Gives each row a float. One that is infinite, of arguments that are not, is an overflow.
    #[inline(always)]
    pub(crate) fn floats(&mut self, mut float: impl FnMut(usize) -> RowResult<f64>) {
        let arguments = self.arguments;
        let is_finite = |argument: &Argument<'_>, row| {
            !argument.kind().is_float() || argument.float(row).is_finite()
        };
        self.words(|row| match float(row)? {
            result
                if result.is_infinite()
                    && arguments.iter().all(|argument| is_finite(argument, row)) =>
            {
                Err(Fault::Overflow)
            }
            result => Ok(float_to_word(result)),
        });
    }

    /// Gives each row a part of an argument's text.
    #[inline(always)]
    pub(crate) fn slices(&mut self, mut slice: impl FnMut(usize) -> RowResult<&'c str>) {
        self.each(|row, out| slice(row).map(|text| out.push_text(text)));
    }

    /// Gives each row the text that `write` appends to an empty string.
    #[inline(always)]
    pub(crate) fn texts(&mut self, mut write: impl FnMut(usize, &mut String) -> RowResult<()>) {
        let mut text = String::new();
        self.each(|row, out| {
            text.clear();
            write(row, &mut text)?;
            check_length(text.len()).map(|()| out.push_text(&text))
        });
    }
}

/// Fails if a string of this many bytes is past the limit.
pub(crate) fn check_length(bytes: usize) -> RowResult<()> {
    require(bytes <= MAX_TEXT_BYTES, "the result is longer than the limit of 16 MiB")
}

/// Fails for this `reason` unless something `holds`.
#[inline(always)]
pub(crate) fn require(holds: bool, reason: &'static str) -> RowResult<()> {
    if holds { Ok(()) } else { Err(Fault::Invalid(reason)) }
}

/// The result of checked arithmetic.
#[inline(always)]
pub(crate) fn checked<T>(result: Option<T>) -> RowResult<T> {
    result.ok_or(Fault::Overflow)
}
