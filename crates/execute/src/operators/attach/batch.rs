//! Rows that wait for a view to be run for their keys.

use quadrille_format::{Kind, Type, Vector};
use quadrille_join::Lease;

use crate::error::Flow;
use crate::operators::lists::Lists;
use crate::rows::{Buffered, Data, Rows};
use crate::scalar::read;
use crate::session::Session;
use crate::table::{ABSENT, KeyTable};

/// Some rows, and for each of their distinct keys the rows that have it.
pub struct Batch {
    columns: Vec<Buffered>,
    /// Ends at the last batch of rows that had any.
    weights: Vec<u64>,
    keys: KeyTable,
    /// The number of each row's keys, or [`ABSENT`].
    numbers: Vec<u32>,
    lease: Lease,
}

/// The rows of a batch in the order of their keys' numbers.
pub struct ByKey<'b> {
    keys: &'b KeyTable,
    rows: Lists,
}

/// Brings the keys of both sides to one form, in which only equal keys are equal.
pub struct Keying<'k> {
    session: &'k Session<'k>,
    /// For each key, whether the sides differ, so that each value must be written as bytes.
    is_written: Vec<bool>,
    pub types: Vec<Option<Kind>>,
}

impl<'k> Keying<'k> {
    /// For keys that have, on each side, values of these types or else codes.
    pub fn new(session: &'k Session<'k>, sides: impl Iterator<Item = [Option<Kind>; 2]>) -> Self {
        let form = |[own, other]: [Option<Kind>; 2]| {
            if own == other { (false, own) } else { (true, Some(Type::Bytes.into())) }
        };
        let (is_written, types) = sides.map(form).unzip();
        Self { session, is_written, types }
    }

    /// Passes `rows` of keys, or of only the first keys, to `take` in that form.
    pub fn pass<T>(&self, rows: &Rows<'_>, take: impl FnOnce(&Rows<'_>) -> T) -> Flow<T> {
        let (mut text, mut key) = (Vec::new(), Vec::new());
        let mut write = |data: Data<'_>| {
            let mut keys = Vector::new(Type::Bytes);
            for row in 0..rows.len {
                key.clear();
                self.session
                    .universe
                    .stored()
                    .write_key(&self.session.value_at(data, row, &mut text)?, &mut key);
                _ = keys.push_string(&key);
            }
            Flow::Ok(keys)
        };
        let written = rows
            .columns
            .iter()
            .zip(&self.is_written)
            .map(|(&data, is_written)| is_written.then(|| write(data)).transpose());
        Ok(take(&rows.with_values(&written.collect::<Flow<Vec<_>>>()?)))
    }
}

impl Batch {
    /// An empty batch, for columns with values of these types or else with codes.
    pub fn new(keying: &Keying<'_>, types: &[Option<Kind>], room: usize) -> Self {
        let (session, (weights, numbers)) = (keying.session, Default::default());
        let (columns, keys) = (
            types.iter().copied().map(Buffered::new).collect(),
            session.table(&keying.types, room / 2),
        );
        Self { columns, weights, keys, numbers, lease: session.context.memory.lease() }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// Adds `rows`, which have these `keys`. A row whose `guard` is not true gets no key.
    /// Returns the bytes that the batch then holds.
    pub fn add(
        &mut self,
        rows: &Rows<'_>,
        (keys, keying): (&Rows<'_>, &Keying<'_>),
        guard: Option<Data<'_>>,
    ) -> Flow<usize> {
        let (first, mut keyed) = (self.len(), Vec::from_iter(0..rows.len));
        if let Some(guard) = guard {
            let truths = read(keying.session, guard, 0..rows.len, Type::Bool.into(), 0)?;
            keyed.retain(|&row| truths.word(row) == 1);
        }
        self.numbers.resize(first + rows.len, ABSENT);
        keys.pass_only(&keyed, |keys| {
            let numbers = keying.pass(keys, |own| self.keys.number(&own.columns, own.len))?;
            keyed.iter().zip(numbers).for_each(|(&row, number)| self.numbers[first + row] = number);
            Ok(())
        })?;
        if !(self.weights.is_empty() && rows.weights.is_empty()) {
            self.weights.resize(first, 1);
            self.weights.extend((0..rows.len).map(|row| rows.weight(row)));
        }
        self.columns
            .iter_mut()
            .zip(&rows.columns)
            .for_each(|(own, &data)| own.extend(data, 0..rows.len));
        let lists =
            size_of_val(&self.weights[..]) + size_of::<u32>() * (2 * self.len() + self.keys.len());
        let bytes =
            self.keys.bytes() + lists + self.columns.iter().map(Buffered::bytes).sum::<usize>();
        self.lease.set(bytes);
        Ok(bytes)
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { weights: &self.weights, ..Rows::of(&self.columns, self.len()) }
    }

    pub fn by_key(&self) -> ByKey<'_> {
        let keyed = self.numbers.iter().zip(0..).filter(|own| *own.0 != ABSENT);
        let rows = Lists::of(keyed.map(|(&key, row)| [key, row]), self.keys.len());
        ByKey { keys: &self.keys, rows }
    }
}

impl ByKey<'_> {
    /// One row with each key.
    pub fn one_of_each(&self) -> Vec<u32> {
        (0..self.keys.len()).map(|key| self.rows.get(key)[0]).collect()
    }

    /// For each of some rows of `keys`, in the batch's form, the rows that have those.
    pub fn find(&self, keys: &Rows<'_>) -> Vec<&[u32]> {
        let rows_of = |key: u32| if key == ABSENT { &[][..] } else { self.rows.get(key as usize) };
        self.keys.find(&keys.columns, keys.len).into_iter().map(rows_of).collect()
    }
}
