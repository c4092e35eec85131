//! Dropping the rows that have come before.
//!
//! Rows are remembered in a table and passed on at once, until the table is full. After that, rows
//! that it lacks are spilled to partitions, each of which gets a table of its own at the end.

use std::sync::OnceLock;

use parking_lot::RwLock;
use quadrille_join::Lease;
use quadrille_plan::Node;
use quadrille_value::Kind;

use crate::demand::tags::{self, Tagged};
use crate::error::Flow;
use crate::key_table::KeyTable;
use crate::rows::reservation::Reservation;
use crate::rows::spilled::SpilledRows;
use crate::rows::{RowBatch, RowSink, partitions};
use crate::session::Session;

/// A table must be offered this many rows to tell whether it should be an array.
const MIN_OFFERED: usize = 1 << 16;

/// Drops the repeats of rows that may have tags. Those whose tags tell them from all others go to a first
/// sink, with their tags, and the rest to a second.
pub struct Deduplicator<'r> {
    columns: (&'r Tagged<'r>, &'r [usize]),
    tagged: SeenRows<'r>,
    plain: SeenRows<'r>,
}

impl<'r> Deduplicator<'r> {
    /// For some `columns` of `node`, of which some are tagged, within this much `memory`.
    pub fn new(
        session: &'r Session<'r>,
        node: &Node,
        columns: (&'r Tagged<'r>, &'r [usize]),
        memory: usize,
    ) -> Self {
        let memory = if columns.0.is_empty() { memory } else { memory / 2 };
        let [tagged, plain] = [columns.0, &[]].map(|tagged| {
            SeenRows::new(session, tags::value_types(node, tagged, columns.1), memory)
        });
        Self { columns, tagged, plain }
    }

    pub fn pass(&self, rows: &RowBatch<'_>, [with_tags, with_values]: [&RowSink<'_>; 2]) -> Flow {
        let Self { columns, tagged, plain } = self;
        if columns.0.is_empty() {
            return plain.pass(rows, with_values).map(drop);
        }
        let (session, mut are_exact) = (plain.session, tags::are_exact(*columns, rows));
        let kernel = session.context.kernel;
        rows.pass_only(&kernel.positions(&are_exact), |exact| {
            tagged.pass(exact, with_tags).map(drop)
        })?;
        are_exact.iter_mut().for_each(|is_exact| *is_exact ^= true);
        rows.pass_only(&kernel.positions(&are_exact), |others| {
            tags::resolve(session, *columns, others, |resolved, _| {
                plain.pass(resolved, with_values).map(drop)
            })
        })
    }

    /// Passes on the rows that were kept for the end.
    pub fn finish(self, [with_tags, with_values]: [&RowSink<'_>; 2]) -> Flow {
        self.tagged.finish(with_tags)?;
        self.plain.finish(with_values)
    }
}

/// Drops the repeats of rows without tags.
pub struct SeenRows<'r> {
    session: &'r Session<'r>,
    types: Vec<Option<Kind>>,
    memory: usize,
    /// How often its rows have been partitioned.
    depth: usize,
    passed: RwLock<Passed>,
    /// The rows that are kept for the end. Once there are any, the table gets no more.
    later: OnceLock<SpilledRows>,
}

/// The rows that have been passed on.
struct Passed {
    table: KeyTable,
    /// The rows that have been offered to it.
    offered: usize,
    lease: Lease,
    overdraft: Reservation,
}

/// The room for a table in this much `memory`. One that grows is there twice for a moment, and then
/// twice as large.
fn room_in(memory: usize) -> usize {
    (memory / 2 / 3).min(KeyTable::MAX_BYTES)
}

impl<'r> SeenRows<'r> {
    /// For rows with values of these `types` or else with codes, within this much `memory`.
    pub fn new(session: &'r Session<'r>, types: Vec<Option<Kind>>, memory: usize) -> Self {
        let table = session.table(&types, 2 * room_in(memory) * session.leverage());
        let passed = Passed {
            table,
            offered: 0,
            lease: session.context.memory.lease(),
            overdraft: session.overdraft(),
        };
        Self { session, types, memory, depth: 0, passed: passed.into(), later: OnceLock::new() }
    }

    /// Passes on those of `rows` that are new, or keeps them for the end. Returns how many rows it
    /// remembers, and whether it has room for no more.
    pub fn pass(&self, rows: &RowBatch<'_>, sink: &RowSink<'_>) -> Flow<(usize, bool)> {
        let (rows, passed) = (rows.once_each(), self.passed.read());
        // Threads can look for repeats side by side, but only one at a time can add rows.
        let has_many_repeats = self.session.budget.threads > 1
            && passed.offered > MIN_OFFERED.max(2 * passed.table.len());
        let later = self.later.get();
        let lacking = (has_many_repeats || later.is_some())
            .then(|| passed.table.lacking(&rows.columns, rows.len));
        drop(passed);
        match (lacking, later) {
            (Some(lacking), Some(later)) => {
                rows.pass_only(&lacking, |rows| self.spill(rows, later))
            }
            (Some(lacking), None) => rows.pass_only(&lacking, |rows| self.add(rows, sink)),
            (None, _) => self.add(&rows, sink),
        }?;
        let table = &self.passed.read().table;
        Ok((table.len(), table.bytes() >= room_in(self.memory)))
    }

    fn add(&self, rows: &RowBatch<'_>, sink: &RowSink<'_>) -> Flow {
        let mut guard = self.passed.write();
        let Passed { table, offered, lease, overdraft } = &mut *guard;
        let excess = table.bytes().saturating_sub(room_in(self.memory));
        let growth = if table.is_hashed() { 2 * excess } else { excess / 2 };
        if self.later.get().is_none() && (overdraft.reserve(excess + growth) || table.len() == 0) {
            let fresh = table.add(&rows.columns, rows.len);
            *offered += rows.len;
            lease.set(table.bytes());
            drop(guard);
            return rows.pass_only(&fresh, sink);
        }
        if self.later.get().is_none() {
            let (space, lease) =
                (self.session.space(self.memory / 2), self.session.context.memory.lease());
            _ = self.later.set(partitions::new(
                self.types.clone(),
                self.types.len(),
                &space,
                lease,
            )?);
        }
        drop(guard);
        self.pass(rows, sink).map(drop)
    }

    fn spill(&self, rows: &RowBatch<'_>, later: &SpilledRows) -> Flow {
        self.session.spend(rows.len)?;
        partitions::add(later, rows, self.types.len(), self.depth)
    }

    /// Passes on the rows that were kept for the end.
    pub fn finish(self, sink: &RowSink<'_>) -> Flow {
        let Self { session, types, memory, depth, passed, later } = self;
        drop(passed);
        let Some(later) = later.into_inner() else { return Ok(()) };
        later.flush()?;
        let memory = if depth == 0 { memory / session.budget.threads } else { memory };
        let finish = |partition: usize| {
            let seen = Self { depth: depth + 1, ..Self::new(session, types.clone(), memory) };
            session.read_spilled(&later, partition, &|rows| seen.pass(rows, sink).map(drop))?;
            seen.finish(sink)
        };
        if depth == 0 {
            session.parallel_tasks(later.partitions(), &finish)
        } else {
            (0..later.partitions()).try_for_each(finish)
        }
    }

    /// The rows that have been passed on, and their share of the memory.
    pub fn into_passed(self) -> (KeyTable, Lease) {
        let Passed { table, lease, .. } = self.passed.into_inner();
        (table, lease)
    }
}
