//! One aggregate of many groups.

use std::cmp::Ordering;
use std::ops::Range;

use quadrille_algebra::{Aggregate, Place, QueryError, Summary};
use quadrille_format::value::word_to_float;
use quadrille_format::{Code, Kind, Type, Value, Vector, cells, key};
use quadrille_functions::{MAX_TEXT_BYTES, pieces};

use super::sums::{ExactSum, FloatSum, Spread};
use crate::error::{ExecuteError, Flow};
use crate::rows::{Data, Rows};
use crate::scalar::read;
use crate::session::Session;
use crate::universe::Universe;

const TOO_MANY: &str = "a count does not fit a 64-bit integer";
const TOO_LONG: &str = "the result of string_agg is longer than the limit of 16 MiB";
/// The most bytes in the pieces of one group, with their lengths and the keys of their order.
const MAX_PIECE_BYTES: usize = 8 * MAX_TEXT_BYTES;

/// What has been seen of one column in each group.
#[derive(Clone)]
pub struct Totals {
    function: Aggregate,
    place: Option<Place>,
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
    /// The least or the greatest word.
    Words(Vec<i128>),
    /// The key of the least or the greatest string, and the bytes in all of those.
    Keys(Vec<Vec<u8>>, usize),
    Spreads(Vec<Spread>),
    /// The cells of each piece and its weight, and the bytes in all of those.
    Pieces(Vec<Vec<u8>>, usize),
}

fn overflow<T>(place: Option<&Place>, what: &str) -> Flow<T> {
    let message = format!("overflow: {what}");
    let error = place.map_or(QueryError::new(&*message), |place| QueryError::at(place, &*message));
    Err(ExecuteError::Overflow(error).into())
}

fn put<const COUNT: usize>(words: [i128; COUNT], out: &mut Vec<u8>) {
    words.into_iter().for_each(|word| cells::put_word(word, out));
}

fn take<const COUNT: usize>(bytes: &mut &[u8]) -> [i128; COUNT] {
    std::array::from_fn(|_| cells::take_word(bytes).unwrap_or(0))
}

impl Totals {
    /// Totals of no group, for a column that comes as values or else as codes.
    pub fn new(
        &Summary { function, kind, ref place, .. }: &Summary,
        comes_as_values: bool,
    ) -> Self {
        let state = match function {
            Aggregate::Count => State::Nothing,
            Aggregate::Sum | Aggregate::Avg if kind.is_float() => State::Floats(Vec::new()),
            Aggregate::Sum | Aggregate::Avg => State::Exact(Vec::new()),
            Aggregate::StringAgg => State::Pieces(Vec::new(), 0),
            _ if function.is_spread() => State::Spreads(Vec::new()),
            _ if comes_as_values && kind.is_string() => State::Keys(Vec::new(), 0),
            _ if comes_as_values => State::Words(Vec::new()),
            _ => State::Codes(Vec::new()),
        };
        Self { function, place: Some(place.clone()), kind, counts: Vec::new(), state }
    }

    /// Totals of no group, that count rows.
    pub fn of_rows() -> Self {
        let (kind, counts) = Default::default();
        Self { function: Aggregate::Count, place: None, kind, counts, state: State::Nothing }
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
            State::Words(words) => words.resize(groups, 0),
            State::Keys(all, bytes) | State::Pieces(all, bytes) => {
                all.resize(groups, Vec::new());
                *bytes *= usize::from(groups > 0);
            }
            State::Spreads(all) => all.resize(groups, Spread::default()),
        }
    }

    /// The bytes held. Its lists may have twice the room that they need.
    pub fn bytes(&self) -> usize {
        let (each, others) = match &self.state {
            State::Nothing => (0, 0),
            State::Exact(_) => (size_of::<ExactSum>(), 0),
            State::Floats(_) => (size_of::<FloatSum>(), 0),
            State::Codes(_) => (size_of::<Code>(), 0),
            State::Words(_) => (size_of::<i128>(), 0),
            State::Keys(_, bytes) | State::Pieces(_, bytes) => (size_of::<Vec<u8>>(), *bytes),
            State::Spreads(_) => (size_of::<Spread>(), 0),
        };
        2 * self.counts.len() * (size_of::<u64>() + each) + others
    }

    /// Which way the wanted extreme lies.
    fn direction(&self) -> Ordering {
        if matches!(self.function, Aggregate::Min | Aggregate::BoolAnd) {
            Ordering::Less
        } else {
            Ordering::Greater
        }
    }

    /// Takes in `rows`, given the group of each. With no `column` they are only counted.
    pub fn add(
        &mut self,
        session: &Session<'_>,
        groups: &[u32],
        rows: &Rows<'_>,
        column: Option<usize>,
    ) -> Flow {
        let (universe, kind) = (&session.universe, self.kind);
        let values_of = |data| read(session, data, 0..rows.len, kind, usize::MAX);
        let (data, null, direction) =
            (column.map(|own| rows.columns[own]), universe.null(), self.direction());
        let has_value = |&(row, _): &(usize, usize)| match data {
            Some(Data::Codes(codes)) => Some(codes[row]) != null,
            Some(Data::Values(values)) => !values.is_null(row),
            None => true,
        };
        let valued = || groups.iter().map(|&group| group as usize).enumerate().filter(has_value);
        let counts = &mut self.counts[..];
        let count = |counts: &mut [u64], row: usize, group: usize| {
            let before = counts[group];
            counts[group] = before.saturating_add(rows.weight(row));
            before
        };
        // The words of a lone group are first reduced to one, in a loop that waits for no memory.
        let lone = match data {
            Some(Data::Values(values)) if counts.len() == 1 && values.kind() == kind => {
                values.narrow_words().map(|words| &words[..rows.len])
            }
            _ => None,
        };
        match (&mut self.state, data) {
            (State::Exact(sums), _)
                if let Some(words) = lone.filter(|_| rows.weights.is_empty()) =>
            {
                counts[0] = counts[0].saturating_add(rows.total());
                sums[0].add(words.iter().map(|&word| i128::from(word)).sum(), 1);
            }
            (State::Words(best), _) if let Some(words) = lone => {
                let (all, is_first) = (words.iter().copied(), counts[0] == 0);
                let own = if direction.is_lt() { all.min() } else { all.max() }.map(i128::from);
                best[0] =
                    own.filter(|own| is_first || own.cmp(&best[0]) == direction).unwrap_or(best[0]);
                counts[0] = counts[0].saturating_add(rows.total());
            }
            (State::Exact(sums), Some(data)) => {
                let values = values_of(data)?;
                if let (Some(words), []) = (values.narrow_words(), rows.weights) {
                    for (&group, &word) in groups.iter().zip(words) {
                        counts[group as usize] = counts[group as usize].saturating_add(1);
                        sums[group as usize].add_narrow(word);
                    }
                    return Ok(());
                }
                for (row, group) in valued() {
                    count(counts, row, group);
                    sums[group].add(values.word(row), rows.weight(row));
                }
            }
            (State::Floats(sums), Some(data)) => {
                let values = values_of(data)?;
                for (row, group) in valued() {
                    count(counts, row, group);
                    sums[group].add(word_to_float(values.word(row) as i64), rows.weight(row));
                }
            }
            (State::Spreads(spreads), Some(data)) => {
                let values = values_of(data)?;
                for (row, group) in valued() {
                    count(counts, row, group);
                    spreads[group].add(word_to_float(values.word(row) as i64), rows.weight(row));
                }
            }
            (State::Pieces(pieces, bytes), Some(data)) => {
                let values = values_of(data)?;
                for (row, group) in valued() {
                    count(counts, row, group);
                    *bytes -= pieces[group].capacity();
                    cells::put_bytes(values.string(row), &mut pieces[group]);
                    put([rows.weight(row).into()], &mut pieces[group]);
                    *bytes += pieces[group].capacity();
                }
            }
            (State::Words(best), Some(data)) => {
                let values = values_of(data)?;
                for (row, group) in valued() {
                    if count(counts, row, group) == 0
                        || values.word(row).cmp(&best[group]) == direction
                    {
                        best[group] = values.word(row);
                    }
                }
            }
            (State::Codes(best), Some(Data::Codes(codes))) => {
                for (row, group) in valued() {
                    if count(counts, row, group) == 0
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
                    if count(counts, row, group) == 0 || key.cmp(&best[group]) == direction {
                        *bytes -= best[group].capacity();
                        best[group].clone_from(&key);
                        *bytes += best[group].capacity();
                    }
                }
            }
            _ => valued().for_each(|(row, group)| _ = count(counts, row, group)),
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
            State::Words(words) => put([words[group]], out),
            State::Keys(all, _) | State::Pieces(all, _) => cells::put_bytes(&all[group], out),
            State::Spreads(all) => all[group].0.iter().for_each(|sum| put(sum.words(), out)),
        }
    }

    /// Adds to a group what was written at the start of `bytes`, and passes over that.
    #[inline]
    pub fn merge(&mut self, group: usize, universe: &Universe<'_>, bytes: &mut &[u8]) -> Flow {
        let (own, other, direction) =
            (self.counts[group], take::<1>(bytes)[0] as u64, self.direction());
        self.counts[group] = own.saturating_add(other);
        match &mut self.state {
            State::Nothing => {}
            State::Exact(sums) => sums[group].merge(ExactSum::of_words(take(bytes))),
            State::Floats(sums) => sums[group].merge(FloatSum::of_words(take(bytes))),
            State::Spreads(all) => {
                all[group].0.iter_mut().for_each(|sum| sum.merge(FloatSum::of_words(take(bytes))))
            }
            State::Words(best) => {
                let [word] = take(bytes);
                if other > 0 && (own == 0 || word.cmp(&best[group]) == direction) {
                    best[group] = word;
                }
            }
            State::Pieces(all, held) => {
                *held -= all[group].capacity();
                all[group].extend(cells::take_bytes(bytes).unwrap_or_default());
                *held += all[group].capacity();
                if all[group].len() > MAX_PIECE_BYTES {
                    return overflow(self.place.as_ref(), TOO_LONG);
                }
            }
            State::Codes(best) => {
                let code = Code(take::<1>(bytes)[0] as u32);
                if other > 0 && (own == 0 || universe.compare(code, best[group])? == direction) {
                    best[group] = code;
                }
            }
            State::Keys(best, held) => {
                let key = cells::take_bytes(bytes).unwrap_or_default();
                if other > 0 && (own == 0 || key.cmp(&best[group]) == direction) {
                    *held -= best[group].capacity();
                    key.clone_into(&mut best[group]);
                    *held += best[group].capacity();
                }
            }
        }
        Ok(())
    }

    /// The results of some groups.
    pub fn results(&self, universe: &Universe<'_>, groups: Range<usize>) -> Flow<Vector> {
        let (mut out, mut text) =
            (Vector::new(self.function.result(self.kind).unwrap_or_default()), Vec::new());
        let counts = &self.counts[groups.clone()];
        if matches!(self.state, State::Nothing) && counts.iter().all(|&own| own as i64 >= 0) {
            out.extend_words(counts.iter().map(|&own| own as i64));
            return Ok(out);
        }
        let words = out.kind().words();
        for group in groups {
            // An exact sum is a word of its result already.
            if let (State::Exact(sums), Aggregate::Sum) = (&self.state, self.function)
                && (1..u64::MAX).contains(&self.counts[group])
                && let Some(sum) = sums[group].exact().filter(|sum| words.contains(sum))
            {
                out.push_word(sum);
            } else {
                universe.stored().push(&self.result(group, universe, &mut text)?, &mut out)?;
            }
        }
        Ok(out)
    }

    /// The result of one group, unless it is an exact sum that fits. Text is assembled in `text`.
    fn result<'t>(
        &'t self,
        group: usize,
        universe: &Universe<'_>,
        text: &'t mut Vec<u8>,
    ) -> Flow<Value<'t>> {
        let (count, is_mean) = (self.counts[group], self.function == Aggregate::Avg);
        let overflow = |what: &str| overflow(self.place.as_ref(), what);
        match &self.state {
            State::Nothing => i64::try_from(count).map(Value::Int).or_else(|_| overflow(TOO_MANY)),
            _ if count == 0 => Ok(Value::Null),
            State::Codes(best) => Ok(universe.value(best[group], text)?),
            State::Words(best) => Ok(self.kind.value(best[group])),
            State::Keys(best, _) => {
                key::decode(&best[group]).or_else(|_| overflow("a value is out of range"))
            }
            _ if count == u64::MAX => overflow(TOO_MANY),
            State::Pieces(all, _) => join_pieces(&all[group], text)
                .map_or_else(|| overflow(TOO_LONG), |own| Ok(own.into())),
            State::Spreads(all) => {
                let is_sample = matches!(self.function, Aggregate::VarSamp | Aggregate::StddevSamp);
                let is_root = matches!(self.function, Aggregate::StddevSamp | Aggregate::StddevPop);
                match (all[group].squared_distances(count), count - u64::from(is_sample)) {
                    (_, 0) => Ok(Value::Null),
                    (None, _) => overflow("a sum of squares does not fit a 64-bit float"),
                    (Some(sum), freedom) if is_root => Ok((sum / freedom as f64).sqrt().into()),
                    (Some(sum), freedom) => Ok((sum / freedom as f64).into()),
                }
            }
            State::Exact(sums) if is_mean => Ok(sums[group].mean(count, self.kind.scale).into()),
            State::Exact(sums) => match sums[group].exact().filter(|_| self.kind == Type::Int) {
                Some(sum) => overflow(&format!("the sum {sum} does not fit a 64-bit integer")),
                None => overflow("a sum does not fit 38 digits"),
            },
            State::Floats(sums) => match sums[group].nearest() {
                Some(sum) => Ok(Value::Float(if is_mean { sum / count as f64 } else { sum })),
                None => overflow("a sum does not fit a 64-bit float"),
            },
        }
    }
}

/// The texts of some pieces, in their order and with their separators; `None` if that is too long.
fn join_pieces<'t>(mut cells: &[u8], out: &'t mut Vec<u8>) -> Option<&'t str> {
    let mut all = Vec::new();
    while !cells.is_empty() {
        all.push((cells::take_bytes(&mut cells)?, take::<1>(&mut cells)[0]));
    }
    all.sort_unstable();
    out.clear();
    let mut unwanted = None;
    for (piece, copies) in all {
        let [text, separator] = pieces::parts(piece)?;
        let (first, own) = (*unwanted.get_or_insert(separator.len()), [separator, text].concat());
        let len = usize::try_from(own.len() as i128 * copies).ok()?;
        (len <= MAX_TEXT_BYTES + first - out.len())
            .then(|| out.extend(own.iter().cycle().take(len)))?;
    }
    str::from_utf8(&out[unwanted?..]).ok()
}
