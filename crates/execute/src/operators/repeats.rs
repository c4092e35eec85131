//! Dropping the rows that have come before.
//!
//! Rows are remembered in a table and passed on at once, until the table is full. After that, rows
//! that it lacks are sorted, on disk if need be, and passed on at the end.

use parking_lot::Mutex;
use quadrille_format::Kind;
use quadrille_join::Lease;
use quadrille_spill::KeySorter;

use super::key_table::KeyTable;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{RowSink, Rows};
use crate::session::Session;

pub struct Repeats<'r> {
    session: &'r Session<'r>,
    types: Vec<Option<Kind>>,
    memory: usize,
    state: Mutex<State>,
}

struct State {
    seen: KeyTable,
    later: Option<KeySorter>,
    lease: Lease,
}

impl<'r> Repeats<'r> {
    /// For rows with values of these `types` or else with codes, within this much `memory`.
    pub fn new(session: &'r Session<'r>, types: Vec<Option<Kind>>, memory: usize) -> Self {
        let state = State {
            seen: KeyTable::new(&types),
            later: None,
            lease: session.context.memory.lease(),
        };
        Self { session, types, memory, state: Mutex::new(state) }
    }

    /// Passes on what is demanded of the rows of `input`, once each.
    pub fn drop_from(self, input: &Input<'_>, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
        input(Demand { counted: false, ..demand }, &|rows| self.pass(rows, sink).map(drop))?;
        self.finish(sink)
    }

    /// Passes on those of `rows` that are new, or keeps them for the end. Returns how many rows it
    /// remembers, and whether it has room for no more.
    pub fn pass(&self, rows: &Rows<'_>, sink: &RowSink<'_>) -> Flow<(usize, bool)> {
        // A table that grows is there twice for a moment, and then twice as large.
        let room = (self.memory / 2 / 3).min(KeyTable::MAX_BYTES);
        let (rows, mut guard) = (
            Rows { columns: rows.columns.clone(), weights: &[], len: rows.len },
            self.state.lock(),
        );
        let (State { seen, later, lease }, mut fresh) = (&mut *guard, Vec::new());
        if seen.bytes() < room || seen.len() == 0 {
            let known = seen.len();
            for (row, number) in seen.number(&rows.columns, rows.len).into_iter().enumerate() {
                fresh.extend((number as usize == known + fresh.len()).then_some(row));
            }
        } else {
            let sorter = later.get_or_insert_with(|| {
                KeySorter::new(usize::MAX, &self.session.space(self.memory / 2))
            });
            let mut record = Vec::new();
            for row in seen.lacking(&rows.columns, rows.len) {
                record.clear();
                rows.write(row, &mut record);
                sorter.push(&record)?;
            }
        }
        lease.set(seen.bytes() + later.as_ref().map_or(0, KeySorter::bytes));
        let state = (seen.len(), seen.bytes() >= room);
        drop(guard);
        rows.pass_only(&fresh, sink).map(|()| state)
    }

    /// Passes on the rows that were kept for the end.
    pub fn finish(self, sink: &RowSink<'_>) -> Flow {
        let (session, State { later, lease: _lease, .. }) = (self.session, self.state.into_inner());
        let Some(sorter) = later else { return Ok(()) };
        let (mut buffer, mut pace, mut last) =
            (session.buffer(&self.types, sink), session.pacer(), Vec::new());
        sorter.on_threads(session.budget.threads).finish(|record| {
            pace(1)?;
            if record == last {
                return Ok(());
            }
            record.clone_into(&mut last);
            buffer.push_bytes(record)
        })?;
        buffer.flush()
    }

    /// The rows that have been passed on, and their share of the memory.
    pub fn into_passed(self) -> (KeyTable, Lease) {
        let State { seen, lease, .. } = self.state.into_inner();
        (seen, lease)
    }
}
