//! Rows that wait for a view to be run for their keys.

use quadrille_format::{Kind, Value};
use quadrille_join::Lease;

use super::records::Records;
use crate::error::Flow;
use crate::rows::{Buffered, Data, Rows};
use crate::session::Session;

/// Stands for no row.
const NONE: u32 = u32::MAX;

/// Some rows, and for each of their distinct keys the rows that have it.
pub struct Batch {
    columns: Vec<Buffered>,
    weights: Vec<u64>,
    keys: Records,
    /// For each key, its last row. For each row, the one before it with that key.
    last: Vec<u32>,
    links: Vec<u32>,
    lease: Lease,
}

/// Writes the keys of a row as bytes that are equal only for equal keys.
pub struct KeyWriter<'k> {
    session: &'k Session<'k>,
    /// For each key, whether both sides have codes, so that those can stand for it.
    are_codes: &'k [bool],
    record: Vec<u8>,
    text: Vec<u8>,
}

impl<'k> KeyWriter<'k> {
    pub fn new(session: &'k Session<'k>, are_codes: &'k [bool]) -> Self {
        Self { session, are_codes, record: Vec::new(), text: Vec::new() }
    }

    #[inline]
    pub fn write(&mut self, keys: &[Data<'_>], row: usize) -> Flow<&[u8]> {
        self.record.clear();
        for (&key, &is_code) in keys.iter().zip(self.are_codes) {
            if is_code {
                key.write(row, &mut self.record);
            } else {
                let value = self.session.value_at(key, row, &mut self.text)?;
                self.session.universe.stored().write_key(&value, &mut self.record);
                self.record.extend((self.record.len() as u32).to_ne_bytes());
            }
        }
        Ok(&self.record)
    }
}

impl Batch {
    /// An empty batch, for columns with values of these types or else with codes.
    pub fn new(session: &Session<'_>, types: &[Option<Kind>]) -> Self {
        let (weights, keys, last, links) = Default::default();
        let columns = types.iter().copied().map(Buffered::new).collect();
        Self { columns, weights, keys, last, links, lease: session.context.memory.lease() }
    }

    pub fn len(&self) -> usize {
        self.links.len()
    }

    /// The number of distinct keys.
    pub fn key_count(&self) -> usize {
        self.last.len()
    }

    /// Adds `rows`, which have these `keys`. A row whose `guard` is not true gets no key.
    /// Returns the bytes that the batch then holds.
    pub fn add(
        &mut self,
        rows: &Rows<'_>,
        keys: &[Data<'_>],
        guard: Option<Data<'_>>,
        mut writer: KeyWriter<'_>,
    ) -> Flow<usize> {
        let (session, mut text) = (writer.session, Vec::new());
        for row in 0..rows.len {
            let truth = guard.map(|own| session.value_at(own, row, &mut text)).transpose()?;
            let link = if truth.is_none_or(|own| own == Value::Bool(true)) {
                let key = self.keys.number(writer.write(keys, row)?);
                self.last.resize(self.keys.len(), NONE);
                std::mem::replace(&mut self.last[key as usize], self.links.len() as u32)
            } else {
                NONE
            };
            self.links.push(link);
            self.weights.push(rows.weight(row));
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
        Rows {
            columns: self.columns.iter().map(Buffered::data).collect(),
            weights: &self.weights,
            len: self.len(),
        }
    }

    /// The number of the key that is written so, if a row has it.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        self.keys.find(key).map(|own| own as usize)
    }

    /// The rows that have a key. There is at least one.
    #[inline]
    pub fn rows_with(&self, key: usize) -> impl Iterator<Item = usize> {
        let earlier = |&row: &u32| Some(self.links[row as usize]).filter(|&own| own != NONE);
        std::iter::successors(Some(self.last[key]), earlier).map(|row| row as usize)
    }
}
