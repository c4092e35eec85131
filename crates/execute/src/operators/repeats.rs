//! Dropping the rows that have come before.
//!
//! Rows are remembered in a table and passed on at once, until the table is full. After that, rows
//! that it lacks are sorted, on disk if need be, and passed on at the end.

use parking_lot::Mutex;
use quadrille_algebra::Operator;
use quadrille_format::Kind;
use quadrille_join::Lease;
use quadrille_spill::KeySorter;

use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{RowSink, Rows};
use crate::session::Session;
use crate::table::KeyTable;
use crate::tags::{self, Tags};

/// Passes on the rows of `tree`, which `input` runs, once or more each. Where strings can be tagged,
/// each thread drops the rows whose tags it has seen, and reads the strings of the rest.
pub fn thinned(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let tags = Tags::find(session, tree, demand.columns)?;
    if tags.is_empty() {
        return input(demand, sink);
    }
    let (tagged, idle) =
        (&Vec::from_iter(tags.iter().map(|(column, own)| (*column, own))), Mutex::new(Vec::new()));
    let (types, room) =
        (tags::kinds(session, tree, (tagged, demand.columns)), session.budget.readers / 2);
    input(Demand { tagged, ..demand }, &|rows| {
        let mut seen = idle.lock().pop().unwrap_or_else(|| session.table(&types, room));
        let fresh = seen.add(&rows.columns, rows.len);
        if seen.bytes() < room {
            idle.lock().push(seen);
        }
        rows.pass_only(&fresh, |rows| {
            tags::resolve(session, (tagged, demand.columns), rows, |own, _| sink(own))
        })
    })
}

pub struct Repeats<'r> {
    session: &'r Session<'r>,
    tree: &'r Operator,
    types: Vec<Option<Kind>>,
    memory: usize,
    state: Mutex<State>,
}

struct State {
    seen: KeyTable,
    later: Option<KeySorter>,
    lease: Lease,
}

/// The room for a table in this much `memory`. One that grows is there twice for a moment, and then
/// twice as large.
fn room_in(memory: usize) -> usize {
    (memory / 2 / 3).min(KeyTable::MAX_BYTES)
}

impl<'r> Repeats<'r> {
    /// For these `columns` of the rows of `tree`, within this much `memory`.
    pub fn new(
        session: &'r Session<'r>,
        tree: &'r Operator,
        columns: &[usize],
        memory: usize,
    ) -> Self {
        let types = session.value_kinds(tree, columns);
        let state = State {
            seen: session.table(&types, room_in(memory)),
            later: None,
            lease: session.context.memory.lease(),
        };
        Self { session, tree, types, memory, state: Mutex::new(state) }
    }

    /// Passes on what is demanded of the rows of `input`, once each.
    pub fn drop_from(self, input: &Input<'_>, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
        let finished = |rows: &Rows<'_>| sink(&rows.once_each());
        let demand = Demand { counted: false, finished: Some(&finished), ..demand };
        thinned(self.session, (self.tree, input), demand, &|rows| self.pass(rows, sink).map(drop))?;
        self.finish(sink)
    }

    /// Passes on those of `rows` that are new, or keeps them for the end. Returns how many rows it
    /// remembers, and whether it has room for no more.
    pub fn pass(&self, rows: &Rows<'_>, sink: &RowSink<'_>) -> Flow<(usize, bool)> {
        let (room, rows, mut guard) = (room_in(self.memory), rows.once_each(), self.state.lock());
        let (State { seen, later, lease }, mut fresh) = (&mut *guard, Vec::new());
        if seen.bytes() < room || seen.len() == 0 {
            fresh = seen.add(&rows.columns, rows.len);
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
