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
use crate::tags;

/// Passes on what is demanded of the rows of `tree`, which `input` runs, once each, within this much
/// `memory`. Those whose tags tell them from all others go to the first sink, with their tags, and
/// the rest to the second.
pub fn drop_repeats(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    (demand, memory): (Demand<'_>, usize),
    [with_tags, with_values]: [&RowSink<'_>; 2],
) -> Flow {
    let (kernel, columns) = (session.context.kernel, (demand.tagged, demand.columns));
    let memory = if demand.tagged.is_empty() { memory } else { memory / 2 };
    let [tagged, plain] = [demand.tagged, &[]]
        .map(|own| Seen::new(session, tags::kinds(session, tree, (own, demand.columns)), memory));
    let finished = |rows: &Rows<'_>| with_values(&rows.once_each());
    input(Demand { counted: false, finished: Some(&finished), ..demand }, &|rows| {
        if demand.tagged.is_empty() {
            return plain.pass(rows, with_values).map(drop);
        }
        let are_exact = tags::are_exact(columns, rows);
        rows.pass_only(&kernel.positions(&are_exact), |own| tagged.pass(own, with_tags).map(drop))?;
        rows.pass_only(
            &kernel.positions(&Vec::from_iter(are_exact.iter().map(|own| !own))),
            |own| {
                tags::resolve(session, columns, own, |own, _| {
                    plain.pass(own, with_values).map(drop)
                })
            },
        )
    })?;
    tagged.finish(with_tags)?;
    plain.finish(with_values)
}

pub struct Seen<'r> {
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

/// The room for a table in this much `memory`. One that grows is there twice for a moment, and then
/// twice as large.
fn room_in(memory: usize) -> usize {
    (memory / 2 / 3).min(KeyTable::MAX_BYTES)
}

impl<'r> Seen<'r> {
    /// For rows with values of these `types` or else with codes, within this much `memory`.
    pub fn new(session: &'r Session<'r>, types: Vec<Option<Kind>>, memory: usize) -> Self {
        let state = State {
            seen: session.table(&types, room_in(memory)),
            later: None,
            lease: session.context.memory.lease(),
        };
        Self { session, types, memory, state: Mutex::new(state) }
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
