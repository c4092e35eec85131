//! Dropping repeated rows.
//!
//! Rows are remembered in a hash table and passed on at once, until the table is full. After that,
//! rows that it lacks are sorted, on disk if need be, and passed on at the end.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use parking_lot::Mutex;
use quadrille_spill::{Duplicates, RowSorter};

use crate::context::Context;
use crate::engine::{MatchSink, Matches};
use crate::error::Outcome;
use crate::memory::Lease;

/// An entry of the table has five bytes. This allows for its empty slots, and for both its old and
/// its new self while it grows.
const TABLE_BYTES_PER_ROW: usize = 18;

pub struct Distinct<'a> {
    context: &'a Context<'a>,
    width: usize,
    hasher: foldhash::fast::RandomState,
    state: Mutex<State<'a>>,
}

struct State<'a> {
    /// The place of each remembered row in `rows`.
    table: HashTable<u32>,
    rows: Vec<u32>,
    overflow: RowSorter,
    lease: Lease<'a>,
}

impl<'a> Distinct<'a> {
    pub fn new(context: &'a Context<'a>, width: usize) -> Self {
        let overflow =
            RowSorter::new(width.max(1), Duplicates::Drop, &context.stage_space().share(2));
        let state = State {
            table: HashTable::new(),
            rows: Vec::new(),
            overflow,
            lease: context.memory.lease(),
        };
        Self { context, width, hasher: Default::default(), state: Mutex::new(state) }
    }

    /// Removes from `matches` the rows that have been passed on, or will be at the end.
    pub fn sift(&self, matches: &mut Matches) -> Outcome {
        let State { table, rows, overflow, lease } = &mut *self.state.lock();
        let width = self.width;
        // The rows may be held in twice the room that they need.
        let row_bytes = 2 * size_of::<u32>() * width + TABLE_BYTES_PER_ROW;
        let room = (self.context.memory.stage / 2 / row_bytes).clamp(1, u32::MAX as usize);
        let (mut row, mut kept) = (vec![0; width], 0);
        for index in 0..matches.rows {
            row.iter_mut().zip(&matches.columns).for_each(|(code, column)| *code = column[index]);
            let hash = self.hasher.hash_one(&row[..]);
            let is_row = |&place: &u32| rows[place as usize * width..][..width].iter().eq(&row);
            if table.find(hash, is_row).is_some() {
                continue;
            }
            if table.len() == room {
                overflow.extend(&row)?;
                continue;
            }
            let place = table.len() as u32;
            rows.extend_from_slice(&row);
            table.insert_unique(hash, place, |&place| {
                self.hasher.hash_one(&rows[place as usize * width..][..width])
            });
            matches.columns.iter_mut().for_each(|column| column[kept] = column[index]);
            kept += 1;
        }
        matches.columns.iter_mut().for_each(|column| column.truncate(kept));
        matches.rows = kept;
        lease.set(table.allocation_size() + 4 * rows.capacity() + overflow.bytes());
        Ok(())
    }

    /// Passes on the rows that were held back.
    pub fn finish(self, sink: &MatchSink<'_>) -> Outcome {
        let State { overflow, lease: _lease, .. } = self.state.into_inner();
        let mut batch = Matches::new(self.width);
        let capacity = Matches::capacity(self.context, self.width);
        overflow.finish(|row| -> Outcome {
            batch.columns.iter_mut().zip(row).for_each(|(column, &code)| column.push(code));
            batch.rows += 1;
            if batch.rows == capacity {
                self.context.check()?;
                sink(&mut batch)?;
                batch.clear();
            }
            Ok(())
        })?;
        sink(&mut batch)
    }
}
