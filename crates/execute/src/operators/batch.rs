//! Rows that wait for a view to be run for their keys.

use quadrille_format::{Kind, Type, Vector};
use quadrille_join::Lease;

use crate::error::Flow;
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
    /// For each key, its last row. For each row, the one before it with that key.
    last: Vec<u32>,
    links: Vec<u32>,
    lease: Lease,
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
        let (session, (weights, last, links)) = (keying.session, Default::default());
        let (columns, keys) = (
            types.iter().copied().map(Buffered::new).collect(),
            session.table(&keying.types, room / 2),
        );
        Self { columns, weights, keys, last, links, lease: session.context.memory.lease() }
    }

    pub fn len(&self) -> usize {
        self.links.len()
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
        self.links.resize(first + rows.len, ABSENT);
        keys.pass_only(&keyed, |keys| {
            let numbers = keying.pass(keys, |own| self.keys.number(&own.columns, own.len))?;
            self.last.resize(self.keys.len(), ABSENT);
            for (&row, key) in keyed.iter().zip(numbers) {
                self.links[first + row] =
                    std::mem::replace(&mut self.last[key as usize], (first + row) as u32);
            }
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
        let lists = size_of_val(&self.weights[..])
            + size_of_val(&self.last[..])
            + size_of_val(&self.links[..]);
        let bytes =
            self.keys.bytes() + lists + self.columns.iter().map(Buffered::bytes).sum::<usize>();
        self.lease.set(bytes);
        Ok(bytes)
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { weights: &self.weights, ..Rows::of(&self.columns, self.len()) }
    }

    /// One row with each key.
    pub fn one_of_each(&self) -> &[u32] {
        &self.last
    }

    /// For each of some rows of `keys`, in the batch's form, its last row with those; or [`ABSENT`].
    pub fn find(&self, keys: &Rows<'_>) -> Vec<u32> {
        let mut found = self.keys.find(&keys.columns, keys.len);
        found
            .iter_mut()
            .for_each(|own| *own = self.last.get(*own as usize).copied().unwrap_or(ABSENT));
        found
    }

    /// A row that was found, and the earlier ones with its keys.
    #[inline]
    pub fn rows_from(&self, mut row: u32) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            self.links.get(row as usize).map(|&link| std::mem::replace(&mut row, link) as usize)
        })
    }
}
