//! The aggregates that read all values of a group in their order: quantiles, `mode`, `string_agg` and
//! `array_agg`.
//!
//! While they fit in memory, each group's values are [`GroupValues`] as cells. Otherwise each is a record of an
//! external sort. Either way a [`Finaliser`] then takes them in order, and holds only its result.

use std::borrow::Cow;

use quadrille_algebra::{Aggregate, ColumnAggregate, Quantile, QueryError};
use quadrille_functions::{MAX_TEXT_BYTES, pieces};
use quadrille_value::interval::IntervalParts;
use quadrille_value::value::word_to_float;
use quadrille_value::{Kind, Type, Value, Vector, cells, key, list};

use crate::error::{ExecuteError, Flow};

const LONG_LIST_BYTES: usize = 1 << 12;

/// A value that is not null. Those of one type sort as their values do.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum OrderedValue<'i> {
    Word(i128),
    String(Cow<'i, [u8]>),
}

impl<'i> OrderedValue<'i> {
    pub fn of(values: &'i Vector, row: usize) -> Self {
        if values.kind().is_string() {
            Self::String(values.string(row).into())
        } else {
            Self::Word(values.word(row))
        }
    }

    pub fn into_owned(self) -> OrderedValue<'static> {
        match self {
            Self::Word(word) => OrderedValue::Word(word),
            Self::String(string) => OrderedValue::String(string.into_owned().into()),
        }
    }

    pub fn string(&self) -> &[u8] {
        if let Self::String(string) = self { string } else { &[] }
    }

    /// Appends it, and then its `copies`, as bytes that sort as it does.
    pub fn write_sortable(&self, copies: u64, out: &mut Vec<u8>) {
        match self {
            Self::Word(word) => out.extend((word ^ i128::MIN).to_be_bytes()),
            Self::String(string) => list::push(&Value::from(&**string), out),
        }
        cells::put_word(copies.into(), out);
    }

    /// Reads such bytes, for values of this `kind`.
    fn read_sortable(bytes: &'i [u8], kind: Kind) -> Option<(Self, u64)> {
        let (item, mut rest) = if kind.is_string() {
            let (frame, rest) = bytes.split_at(key::frame_len(bytes)?);
            (Self::String(key::unframe(frame)[1..].to_vec().into()), rest)
        } else {
            let (word, rest) = bytes.split_first_chunk()?;
            (Self::Word(i128::from_be_bytes(*word) ^ i128::MIN), rest)
        };
        Some((item, cells::take_word(&mut rest)? as u64))
    }

    /// Takes the first entry of some gathered `cells`.
    #[inline]
    fn take(cells: &mut &'i [u8], kind: Kind) -> Option<(Self, u64)> {
        let mut copies = 1;
        if *cells.first()? == 0 {
            *cells = &cells[1..];
            copies = cells::take_word(cells)? as u64;
        }
        let item = match kind.is_string() {
            true => Self::String(cells::take_bytes(cells)?.into()),
            false => Self::Word(cells::take_word(cells)?),
        };
        Some((item, copies))
    }
}

/// The values of each group, as cells. One that does not come just once follows a null and its weight.
#[derive(Clone, Default)]
pub struct GroupValues {
    pub lists: Vec<Vec<u8>>,
    /// The bytes in those, and the bytes that it takes to sort the longest.
    held: usize,
    sorting: usize,
}

impl GroupValues {
    pub fn bytes(&self) -> usize {
        2 * size_of_val(&self.lists[..]) + self.held + self.sorting
    }

    /// Has `append` add to the list of a `group`, which then stands for so many `rows`.
    #[inline(always)]
    pub fn extend(&mut self, group: usize, rows: u64, append: impl FnOnce(&mut Vec<u8>)) {
        let list = &mut self.lists[group];
        self.held -= list.capacity();
        // Doubling would waste too much of a long list.
        if list.len() > LONG_LIST_BYTES && list.capacity() - list.len() < LONG_LIST_BYTES / 16 {
            list.reserve_exact(list.len() / 4);
        }
        append(list);
        self.held += list.capacity();
        self.sorting = self.sorting.max(size_of::<u64>() * list.len().min(rows as usize));
    }

    /// Appends the entry of one row of `values`, which has a `weight`.
    #[inline(always)]
    pub fn put(values: &Vector, row: usize, weight: u64, out: &mut Vec<u8>) {
        if weight != 1 {
            out.push(0);
            cells::put_word(weight.into(), out);
        }
        cells::put(values, row, out);
    }

    /// The words of a `group`, of which there are so many `rows`, if each comes once and has 64 bits.
    fn words(&self, group: usize, rows: u64, kind: Kind) -> Option<Vec<i64>> {
        let mut cells = Some(&self.lists[group][..]).filter(|_| !kind.is_string())?;
        let mut words = Vec::with_capacity(cells.len().min(rows as usize));
        while !cells.is_empty() {
            words.push(cells::take_word(&mut cells)?.try_into().ok()?);
        }
        Some(words)
    }

    /// Passes the values of such a group, which are of this `kind`, to `visit` in their order, with their copies.
    pub fn in_order(
        &self,
        group: usize,
        rows: u64,
        kind: Kind,
        mut visit: impl FnMut(OrderedValue<'_>, u64) -> Flow,
    ) -> Flow {
        if let Some(mut words) = self.words(group, rows, kind) {
            words.sort_unstable();
            return words
                .chunk_by(|a, b| a == b)
                .try_for_each(|run| visit(OrderedValue::Word(run[0].into()), run.len() as u64));
        }
        let cells = &self.lists[group][..];
        let (mut starts, mut rest) = (Vec::with_capacity(cells.len().min(rows as usize)), cells);
        while !rest.is_empty() {
            starts.push(cells.len() - rest.len());
            OrderedValue::take(&mut rest, kind);
        }
        let entry = |&start: &usize| OrderedValue::take(&mut &cells[start..], kind);
        starts.sort_unstable_by_key(entry);
        starts.iter().filter_map(entry).try_for_each(|(item, copies)| visit(item, copies))
    }

    /// Gives a `fold` the values of such a group. A quantile needs no more order than a selection gives.
    pub fn fold(&self, group: usize, rows: u64, finaliser: &mut Finaliser) -> Flow {
        let kind = finaliser.aggregate.kind;
        finaliser.expect(rows);
        let Some(([lower, upper], mut words)) =
            finaliser.places().and_then(|places| Some((places, self.words(group, rows, kind)?)))
        else {
            return self.in_order(group, rows, kind, |item, copies| finaliser.push(item, copies));
        };
        let (_, &mut word, later) = words.select_nth_unstable(lower as usize);
        let next = if upper > lower { later.iter().copied().min() } else { None };
        finaliser.select([word, next.unwrap_or(word)].map(|word| OrderedValue::Word(word.into())));
        Ok(())
    }
}

/// Makes the results of one group after another, from their values in ascending order.
pub struct Finaliser {
    aggregate: ColumnAggregate,
    /// The results so far.
    pub results: Vector,
    /// The values of the current group, and how many have come.
    rows: u64,
    seen: u64,
    /// For a quantile, the values on either side of it. For the mode, the commonest value and the latest,
    /// with their copies.
    found: [(Option<OrderedValue<'static>>, u64); 2],
    /// The pieces that have been joined, or a partial result.
    joined: Vec<u8>,
}

impl Finaliser {
    pub fn new(aggregate: ColumnAggregate) -> Self {
        let (results, (found, joined)) = (Vector::new(aggregate.result()), Default::default());
        Self { aggregate, results, rows: 0, seen: 0, found, joined }
    }

    /// Notes that the current group has so many more `rows`. All are told before the first comes.
    pub fn expect(&mut self, rows: u64) {
        self.rows = self.rows.saturating_add(rows);
    }

    /// Where a `quantile` lies among the values: its place from 0, and how far it is to the next.
    fn position(&self, Quantile { fraction, is_continuous, descending }: Quantile) -> (u64, f64) {
        let last = self.rows - 1;
        let exact = if is_continuous {
            fraction * last as f64
        } else {
            (fraction * self.rows as f64).ceil() - 1.0
        };
        let exact = if descending { last as f64 - exact.max(0.0) } else { exact.max(0.0) };
        ((exact as u64).min(last), exact.fract())
    }

    /// The places, from 0, of the only two values that it needs, if it is a quantile of some rows.
    pub fn places(&self) -> Option<[u64; 2]> {
        let Aggregate::Quantile(quantile) = self.aggregate.function else { return None };
        let (lower, part) = (self.rows > 0 && !self.aggregate.phase.gives_partial)
            .then(|| self.position(quantile))?;
        Some([lower, lower + u64::from(part > 0.0)])
    }

    /// Takes the values at those places, instead of all.
    pub fn select(&mut self, items: [OrderedValue<'static>; 2]) {
        self.found = items.map(|item| (Some(item), 1));
    }

    /// Takes the next value from the bytes of [`OrderedValue::write_sortable`].
    pub fn push_sortable(&mut self, bytes: &[u8]) -> Flow {
        OrderedValue::read_sortable(bytes, self.aggregate.kind)
            .map_or(Ok(()), |(item, copies)| self.push(item, copies))
    }

    /// Takes so many `copies` of the next value.
    pub fn push(&mut self, item: OrderedValue<'_>, copies: u64) -> Flow {
        let places = self.seen..self.seen.saturating_add(copies);
        self.seen = places.end;
        if self.aggregate.phase.gives_partial {
            self.joined.push(0);
            cells::put_word(copies.into(), &mut self.joined);
            match item {
                OrderedValue::Word(word) => cells::put_word(word, &mut self.joined),
                OrderedValue::String(string) => cells::put_bytes(&string, &mut self.joined),
            }
        } else if let Some(wanted) = self.places() {
            for (found, _) in
                self.found.iter_mut().zip(wanted).filter(|pair| places.contains(&pair.1))
            {
                found.0 = Some(item.clone().into_owned());
            }
        } else if self.aggregate.function == Aggregate::Mode {
            let [commonest, latest] = &mut self.found;
            if latest.0.as_ref() != Some(&item) {
                *latest = (Some(item.into_owned()), 0);
            }
            latest.1 = latest.1.saturating_add(copies);
            if latest.1 > commonest.1 {
                commonest.clone_from(latest);
            }
        } else if let Some([text, separator]) = pieces::parts(item.string()) {
            let unwanted = if places.start == 0 { separator.len() } else { 0 };
            let len =
                ((text.len() + separator.len()) as u64).saturating_mul(copies) - unwanted as u64;
            if len > (MAX_TEXT_BYTES - self.joined.len()) as u64 {
                let name = self.aggregate.function.name();
                let message =
                    format!("overflow: the result of {name} is longer than the limit of 16 MiB");
                return Err(
                    ExecuteError::Overflow(QueryError::at(&self.aggregate.place, message)).into()
                );
            }
            self.joined
                .extend(separator.iter().chain(text).cycle().skip(unwanted).take(len as usize));
        }
        Ok(())
    }

    /// Adds the result of the current group, and begins the next.
    pub fn finish(&mut self) {
        let ([(first, _), (second, _)], joined) =
            (std::mem::take(&mut self.found), std::mem::take(&mut self.joined));
        match (self.aggregate.function, first, second) {
            _ if self.aggregate.phase.gives_partial => {
                let mut partial = Vec::new();
                cells::put_word(self.rows.into(), &mut partial);
                cells::put_bytes(&joined, &mut partial);
                _ = self.results.push_string(&partial);
            }
            _ if self.rows == 0 => self.results.push_null(),
            (
                Aggregate::Quantile(quantile),
                Some(OrderedValue::Word(lower)),
                Some(OrderedValue::Word(upper)),
            ) if quantile.is_continuous => {
                let value = between([lower, upper], self.position(quantile).1, self.aggregate.kind);
                if !self.results.push(&value) {
                    self.results.push_word(lower);
                }
            }
            (_, Some(OrderedValue::Word(word)), _) => self.results.push_word(word),
            (_, item, _) => {
                if !self.results.push_string(item.as_ref().map_or(&joined, OrderedValue::string)) {
                    self.results.push_null();
                }
            }
        }
        (self.rows, self.seen) = (0, 0);
    }
}

/// The value that lies this `part` of the way between two `words` of a `kind`. A decimal is cut towards zero.
fn between(words: [i128; 2], part: f64, kind: Kind) -> Value<'static> {
    let step = |[lower, upper]: [i128; 2]| upper.abs_diff(lower) as f64 * part;
    let float = |[lower, upper]: [f64; 2]| {
        if lower == upper { lower } else { lower + (upper - lower) * part }
    };
    match kind.base {
        Type::Int | Type::UInt => float(words.map(|word| word as f64)).into(),
        Type::Float => float(words.map(|word| word_to_float(word as i64))).into(),
        _ if words[0] == words[1] => kind.value(words[0]),
        Type::Decimal => {
            let below = words[0].saturating_add(step(words) as i128);
            kind.value(below + i128::from(below < 0 && step(words).fract() > 0.0))
        }
        Type::Interval => {
            let lengths = words.map(IntervalParts::length);
            let nanos = (step(lengths) / 1e3).round() as i128 * 1000;
            let moved = IntervalParts::of_word(words[0]).plus(IntervalParts::of_duration(nanos), 1);
            kind.value(moved.word().unwrap_or(words[0]))
        }
        _ => kind.value(words[0] + step(words).round() as i128),
    }
}
