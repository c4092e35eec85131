//! One aggregate of many groups.

use std::borrow::Cow;
use std::cmp::Ordering;

use quadrille_algebra::Function;
use quadrille_format::value::word_to_float;
use quadrille_format::{Code, Kind, Type, Value, Vector, cells, key};

use super::sums::{ExactSum, FloatSum};
use crate::error::{ExecuteError, Flow};
use crate::rows::{Data, Rows};
use crate::universe::Universe;

const TOO_MANY: &str = "a count does not fit a 64-bit integer";

/// What has been seen of one column in each group.
#[derive(Clone)]
pub struct Totals {
    function: Function,
    /// The type of the column.
    kind: Kind,
    /// The rows whose value is not null. A count stays at `u64::MAX` once it overflows.
    counts: Vec<u64>,
    state: State,
}

/// What else a function keeps of each group.
#[derive(Clone)]
enum State {
    Nothing,
    Exact(Vec<ExactSum>),
    Floats(Vec<FloatSum>),
    /// The least or the greatest code.
    Codes(Vec<Code>),
    /// The key of the least or the greatest value, and the bytes in all of those.
    Keys(Vec<Vec<u8>>, usize),
}

fn overflow<T>(what: &'static str) -> Flow<T> {
    Err(ExecuteError::Overflow(what).into())
}

fn put<const COUNT: usize>(words: [i128; COUNT], out: &mut Vec<u8>) {
    words.into_iter().for_each(|word| cells::put_word(word, out));
}

fn take<const COUNT: usize>(bytes: &mut &[u8]) -> [i128; COUNT] {
    std::array::from_fn(|_| cells::take_word(bytes).unwrap_or(0))
}

impl Totals {
    /// Totals of no group, for a column of this `kind` that comes as values or else as codes.
    pub fn new(function: Function, kind: Kind, comes_as_values: bool) -> Self {
        let state = match function {
            Function::Count => State::Nothing,
            Function::Sum | Function::Avg if kind.is_float() => State::Floats(Vec::new()),
            Function::Sum | Function::Avg => State::Exact(Vec::new()),
            Function::Min | Function::Max if comes_as_values => State::Keys(Vec::new(), 0),
            Function::Min | Function::Max => State::Codes(Vec::new()),
        };
        Self { function, kind, counts: Vec::new(), state }
    }

    /// Keeps the first `groups`, or adds empty ones.
    #[inline]
    pub fn resize(&mut self, groups: usize) {
        self.counts.resize(groups, 0);
        match &mut self.state {
            State::Nothing => {}
            State::Exact(sums) => sums.resize(groups, ExactSum::default()),
            State::Floats(sums) => sums.resize(groups, FloatSum::default()),
            State::Codes(codes) => codes.resize(groups, Code(0)),
            State::Keys(keys, _) => keys.resize(groups, Vec::new()),
        }
    }

    /// The bytes held.
    pub fn bytes(&self) -> usize {
        let (each, others) = match &self.state {
            State::Nothing => (0, 0),
            State::Exact(_) => (size_of::<ExactSum>(), 0),
            State::Floats(_) => (size_of::<FloatSum>(), 0),
            State::Codes(_) => (size_of::<Code>(), 0),
            State::Keys(_, bytes) => (size_of::<Vec<u8>>(), *bytes),
        };
        self.counts.capacity() * (size_of::<u64>() + each) + others
    }

    /// Which way the wanted extreme lies.
    fn direction(&self) -> Ordering {
        if self.function == Function::Min { Ordering::Less } else { Ordering::Greater }
    }

    /// Takes in `rows`, given the group of each. With no `column` they are only counted.
    pub fn add(
        &mut self,
        universe: &Universe<'_>,
        groups: &[u32],
        rows: &Rows<'_>,
        column: Option<usize>,
    ) -> Flow {
        let (data, null, direction) =
            (column.map(|own| rows.columns[own]), universe.null(), self.direction());
        let has_value = |&(row, _): &(usize, usize)| match data {
            Some(Data::Codes(codes)) => Some(codes[row]) != null,
            Some(Data::Values(values)) => !values.is_null(row),
            None => true,
        };
        let valued = || groups.iter().map(|&group| group as usize).enumerate().filter(has_value);
        let counts = &mut self.counts;
        let mut count = |row: usize, group: usize| {
            let before = counts[group];
            counts[group] = before.saturating_add(rows.weight(row));
            before
        };
        match (&mut self.state, data) {
            (State::Exact(sums), Some(data)) => {
                let values = numbers(universe, data, rows.len, self.kind)?;
                for (row, group) in valued() {
                    count(row, group);
                    sums[group].add(values.word(row), rows.weight(row));
                }
            }
            (State::Floats(sums), Some(data)) => {
                let values = numbers(universe, data, rows.len, self.kind)?;
                for (row, group) in valued() {
                    count(row, group);
                    sums[group].add(word_to_float(values.word(row) as i64), rows.weight(row));
                }
            }
            (State::Codes(best), Some(Data::Codes(codes))) => {
                for (row, group) in valued() {
                    if count(row, group) == 0
                        || universe.compare(codes[row], best[group])? == direction
                    {
                        best[group] = codes[row];
                    }
                }
            }
            (State::Keys(best, bytes), Some(Data::Values(values))) => {
                let mut key = Vec::new();
                for (row, group) in valued() {
                    key.clear();
                    key::encode(&values.get(row), &mut key);
                    if count(row, group) == 0 || key.cmp(&best[group]) == direction {
                        *bytes -= best[group].capacity();
                        best[group].clone_from(&key);
                        *bytes += best[group].capacity();
                    }
                }
            }
            _ => valued().for_each(|(row, group)| _ = count(row, group)),
        }
        Ok(())
    }

    /// Appends what it has of one group, for [`Totals::merge`] to read.
    #[inline]
    pub fn write(&self, group: usize, out: &mut Vec<u8>) {
        put([self.counts[group].into()], out);
        match &self.state {
            State::Nothing => {}
            State::Exact(sums) => put(sums[group].words(), out),
            State::Floats(sums) => put(sums[group].words(), out),
            State::Codes(codes) => put([codes[group].0.into()], out),
            State::Keys(keys, _) => cells::put_bytes(&keys[group], out),
        }
    }

    /// Adds to its first group what was written at the start of `bytes`, and passes over that.
    #[inline]
    pub fn merge(&mut self, universe: &Universe<'_>, bytes: &mut &[u8]) -> Flow {
        let (own, other, direction) =
            (self.counts[0], take::<1>(bytes)[0] as u64, self.direction());
        self.counts[0] = own.saturating_add(other);
        match &mut self.state {
            State::Nothing => {}
            State::Exact(sums) => sums[0].merge(ExactSum::of_words(take(bytes))),
            State::Floats(sums) => sums[0].merge(FloatSum::of_words(take(bytes))),
            State::Codes(best) => {
                let code = Code(take::<1>(bytes)[0] as u32);
                if other > 0 && (own == 0 || universe.compare(code, best[0])? == direction) {
                    best[0] = code;
                }
            }
            State::Keys(best, _) => {
                let key = cells::take_bytes(bytes).unwrap_or_default();
                if other > 0 && (own == 0 || key.cmp(&best[0]) == direction) {
                    key.clone_into(&mut best[0]);
                }
            }
        }
        Ok(())
    }

    /// The result of its first group. Text is assembled in `text`.
    pub fn result<'t>(&'t self, universe: &Universe<'_>, text: &'t mut Vec<u8>) -> Flow<Value<'t>> {
        let (count, is_mean) = (self.counts[0], self.function == Function::Avg);
        match &self.state {
            State::Nothing => i64::try_from(count).map(Value::Int).or_else(|_| overflow(TOO_MANY)),
            _ if count == 0 => Ok(Value::Null),
            State::Codes(best) => Ok(universe.value(best[0], text)?),
            State::Keys(best, _) => {
                key::decode(&best[0]).or_else(|_| overflow("a value is out of range"))
            }
            _ if count == u64::MAX => overflow(TOO_MANY),
            State::Exact(sums) if is_mean => Ok(sums[0].mean(count, self.kind.scale).into()),
            State::Exact(sums) => {
                let kind = self.function.result(self.kind).unwrap_or(self.kind);
                match sums[0].exact().filter(|sum| kind.words().contains(sum)) {
                    Some(sum) => Ok(kind.value(sum)),
                    None if kind == Type::Int => overflow("a sum does not fit a 64-bit integer"),
                    None => overflow("a sum does not fit 38 digits"),
                }
            }
            State::Floats(sums) => match sums[0].nearest() {
                Some(sum) => Ok(Value::Float(if is_mean { sum / count as f64 } else { sum })),
                None => overflow("a sum does not fit a 64-bit float"),
            },
        }
    }
}

/// The first `rows` of a column as words of `kind`.
fn numbers<'d>(
    universe: &Universe<'_>,
    data: Data<'d>,
    rows: usize,
    kind: Kind,
) -> Flow<Cow<'d, Vector>> {
    let mut own = Vector::new(kind);
    match data {
        Data::Values(values) if values.kind() == kind => return Ok(Cow::Borrowed(values)),
        Data::Values(values) => {
            (0..rows).try_for_each(|row| universe.stored().push(&values.get(row), &mut own))?
        }
        Data::Codes(codes) => universe.decode(codes, &mut own)?,
    }
    Ok(Cow::Owned(own))
}
