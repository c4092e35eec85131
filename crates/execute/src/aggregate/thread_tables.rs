//! The tables of groups that threads fill, and bringing them together.
//!
//! Small tables are merged into the largest. Large ones, and those that spill, are cut by the hashes of
//! their keys, and each thread brings some of those parts together.

use std::sync::OnceLock;

use parking_lot::Mutex;
use quadrille_join::Lease;
use quadrille_spill::KeySorter;
use quadrille_value::Kind;

use super::group_table::{GroupPlan, GroupTable, PassInput};
use super::restart::RestartLatch;
use crate::demand::tags::{self, Tagged};
use crate::error::{Flow, Stop};
use crate::key_table::KeyTable;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;
use crate::session::pool::Pool;

/// A part is meant to have this many groups, so that its table stays in the cache.
const GROUPS_PER_PART: usize = 1 << 13;

/// Whether to give up on a table of so many groups, which may be full.
pub type RestartTest<'p> = dyn Fn(usize, bool) -> bool + Sync + 'p;

/// Some keys of a grouping that come as tags.
pub struct Tagging<'t> {
    pub tagged: &'t Tagged<'t>,
    /// The types of all keys, then.
    pub types: Vec<Option<Kind>>,
}

/// A table for each thread. One that is full is emptied into a sort. Rows whose keys are tags go to
/// a second table, which is poured into the first when it is full.
pub struct ThreadTables<'t> {
    session: &'t Session<'t>,
    grouping: &'t GroupPlan,
    tagging: &'t Tagging<'t>,
    gives_up: &'t RestartTest<'t>,
    pub restart: RestartLatch,
    /// The bytes for one table, and for all sorts.
    room: usize,
    sort_room: usize,
    idle: Pool<GroupTable<'t>>,
    idle_tagged: Pool<GroupTable<'t>>,
    /// A sort for each part, once that has a group.
    sorts: Vec<Mutex<Option<(KeySorter, Lease)>>>,
}

impl<'t> ThreadTables<'t> {
    /// Tables that keep to the `memory`, with those of this many `sharers` in all that run at once.
    pub fn new(
        session: &'t Session<'t>,
        grouping: &'t GroupPlan,
        tagging: &'t Tagging<'t>,
        memory: usize,
        sharers: usize,
        gives_up: &'t RestartTest<'t>,
    ) -> Self {
        // A table may grow by half before it is seen to be full, and the sort has what that leaves.
        let tables = session.budget.threads * if tagging.tagged.is_empty() { 1 } else { 2 };
        let (room, sort_room) =
            ((memory / 2 / tables).min(KeyTable::MAX_BYTES), memory / 4 / sharers);
        let [idle, idle_tagged] = [session.budget.threads; 2].map(Pool::new);
        let parts =
            if grouping.key_types.is_empty() { 1 } else { session.budget.threads / sharers };
        Self {
            session,
            grouping,
            tagging,
            gives_up,
            restart: RestartLatch::default(),
            room,
            sort_room,
            idle,
            idle_tagged,
            sorts: (0..parts).map(|_| Mutex::default()).collect(),
        }
    }

    fn empty(&self, types: &[Option<Kind>]) -> GroupTable<'t> {
        GroupTable::new(
            self.session,
            self.grouping,
            self.session.table(types, self.room * self.session.leverage()),
        )
    }

    /// Whether a table is full. Fails if it is given up.
    fn is_full(&self, groups: &mut GroupTable<'_>) -> Flow<bool> {
        let excess = groups.bytes().saturating_sub(self.room);
        let is_full = excess > 0 && !groups.overdraft.reserve(excess + excess / 2);
        match (self.gives_up)(groups.len(), is_full) && self.restart.try_restart() {
            true => Err(Stop::Enough),
            false => Ok(is_full),
        }
    }

    /// Makes a `change` to a table whose keys are values or codes.
    pub fn fill(&self, change: impl FnOnce(&mut GroupTable<'t>) -> Flow) -> Flow {
        let mut groups = self.idle.take().unwrap_or_else(|| self.empty(&self.grouping.key_types));
        change(&mut groups)?;
        if self.is_full(&mut groups)? {
            return self.spill(groups);
        }
        self.idle.put(groups);
        Ok(())
    }

    /// Takes in the `rows` of a `feed`, which have tags if any key has.
    pub fn add(&self, feed: PassInput, rows: &RowBatch<'_>) -> Flow {
        if self.tagging.tagged.is_empty() {
            return self.fill(|groups| groups.add(feed, rows));
        }
        let mut groups = self.idle_tagged.take().unwrap_or_else(|| self.empty(&self.tagging.types));
        groups.add(feed, rows)?;
        if self.is_full(&mut groups)? {
            return self.pour(&groups);
        }
        self.idle_tagged.put(groups);
        Ok(())
    }

    fn pour(&self, tagged: &GroupTable<'_>) -> Flow {
        let columns = (self.tagging.tagged, self.grouping.keys.columns());
        tags::resolve(self.session, columns, &tagged.keys(), |keys, first| {
            self.fill(|table| table.merge(keys, tagged, |row| first + row))
        })
    }

    fn spill(&self, groups: GroupTable<'_>) -> Flow {
        let (session, parts) = (self.session, groups.parts(self.sorts.len()));
        let space = session.space(self.sort_room / self.sorts.len());
        let mut waiting =
            Vec::from_iter((0..self.sorts.len()).filter(|&part| !parts.get(part).is_empty()));
        while !waiting.is_empty() {
            // Threads that spill at once keep out of each other's way.
            let part = waiting.swap_remove(
                waiting.iter().position(|&part| !self.sorts[part].is_locked()).unwrap_or(0),
            );
            let mut sort = session.lock(&self.sorts[part])?;
            let (sorter, lease) = sort.get_or_insert_with(|| {
                (KeySorter::new(usize::MAX, &space), session.context.memory.lease())
            });
            groups.write_to(sorter, parts.get(part))?;
            lease.set(sorter.bytes());
        }
        Ok(())
    }

    /// Brings some `tables` together, and has `take` take their groups, in one table or in several parts.
    fn merge(
        &self,
        mut tables: Vec<GroupTable<'t>>,
        take: &(dyn Fn(&GroupTable<'t>) -> Flow + Sync),
    ) -> Flow {
        let (session, groups) = (self.session, tables.iter().map(GroupTable::len).sum::<usize>());
        tables.sort_unstable_by_key(GroupTable::len);
        let Some((largest, others)) = tables.split_last_mut() else { return Ok(()) };
        let absorb = |table: &mut GroupTable<'t>, other: &GroupTable<'t>, picked: &[u32]| {
            picked.chunks(session.budget.scratch.batch_rows(1)).try_for_each(|batch| {
                let batch = Vec::from_iter(batch.iter().map(|&group| group as usize));
                other
                    .keys()
                    .pass_only(&batch, |keys| table.merge(keys, other, |row| batch[row]))?;
                session.check()
            })
        };
        // Merging into an array is too quick to be worth cutting.
        if !largest.is_hashed() || groups - largest.len() < 2 * GROUPS_PER_PART {
            others.iter().try_for_each(|other| {
                absorb(largest, other, &Vec::from_iter(0..other.len() as u32))
            })?;
            tables.drain(..tables.len() - 1);
            return take(&tables[0]);
        }
        let (types, count) = (
            Vec::from_iter(largest.keys().columns.iter().map(|key| key.kind())),
            groups / GROUPS_PER_PART,
        );
        let parts = Vec::from_iter(tables.iter().map(|_| OnceLock::new()));
        session.parallel_tasks(tables.len(), &|table| {
            parts[table].get_or_init(|| tables[table].parts(count));
            Ok(())
        })?;
        session.parallel_tasks(count, &|part| {
            let mut merged = self.empty(&types);
            for (table, parts) in tables.iter().zip(parts.iter().filter_map(OnceLock::get)) {
                absorb(&mut merged, table, parts.get(part))?;
            }
            take(&merged)
        })
    }

    /// Passes on the groups, and returns the share of its room that one table of them takes, and their number.
    pub fn emit(&self, sink: &RowSink<'_>) -> Flow<(f64, usize)> {
        self.merge(self.idle_tagged.take_all(), &|table| self.pour(table))?;
        let (empty, mut tables) = (|| self.empty(&self.grouping.key_types), self.idle.take_all());
        if self.sorts.iter().any(|sort| sort.lock().is_some()) {
            let (count, tables) = (tables.len(), Mutex::new(tables));
            let next = || tables.lock().pop();
            self.session
                .parallel_tasks(count, &|_| next().map_or(Ok(()), |table| self.spill(table)))?;
            self.session.parallel_tasks(self.sorts.len(), &|part| {
                let sort = self.sorts[part].lock().take();
                sort.map_or(Ok(()), |(sorter, _lease)| empty().emit_sorted(sorter, sink))
            })?;
            return Ok((1.0, 0));
        }
        tables.extend(tables.is_empty().then(empty));
        let size = Mutex::new((0.0, 0));
        self.merge(tables, &|table| {
            table.emit(sink)?;
            let (share, groups) = &mut *size.lock();
            (*share, *groups) =
                (*share + table.bytes() as f64 / self.room as f64, *groups + table.len());
            Ok(())
        })?;
        Ok(size.into_inner())
    }
}
