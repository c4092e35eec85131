//! The hash join: inner, left, semi, anti and mark, on any columns.
//!
//! `sides` gives both inputs one layout: the join keys, and then the *payload* columns that are
//! still needed. The build side fills a [`JoinTable`], which gives the probe side a filter on its
//! keys. `probe` looks up each probe row, and `pairs` applies the residual predicate. For a band
//! join, [`band`](crate::key_table::band) also sorts each key's rows.
//!
//! A table that outgrows its memory makes this a Grace hash join: both sides are spilled to
//! partitions by the hashes of their keys, and those are joined one by one. Where that cannot help,
//! the build side is loaded a chunk at a time, and the probe side is read for each chunk. A
//! dependent join always works in that way.

mod pairs;
mod probe;
mod sides;

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use quadrille_plan::{HashJoin, JoinKind, LEFT, Node, RIGHT};

use self::pairs::Pairing;
use self::probe::Prober;
use self::sides::Sides;
use crate::demand::{Demand, RowProducer};
use crate::error::Flow;
use crate::key_table::join_table::{JoinTable, JoinTableBuilder};
use crate::rows::spilled::SpilledRows;
use crate::rows::{RowBatch, RowSink, partitions};
use crate::session::Session;
use crate::session::pool::Pool;

/// Under a limit, the first table has at least this many rows, and each later one this many times as
/// many as the last.
const FIRST_ROWS: usize = 64;
const GROWTH: usize = 4;

/// The buffers of partitions take this share of the memory for tables.
const BUFFER_SHARE: usize = 4;

/// Passes on the rows of one side in their common form. If there is a table, those that it has no match
/// for may be left out.
type SideReader<'s> = dyn Fn(Option<&JoinTable>, &RowSink<'_>) -> Flow + Sync + 's;

/// What is done when a table is full.
#[derive(Clone, Copy)]
enum WhenFull {
    /// Both sides are partitioned, as they have been so many times already.
    Spill(usize),
    /// It is probed, and the next is begun. The first is full at so many rows.
    NextTable(usize),
}

struct Joiner<'j> {
    session: &'j Session<'j>,
    pairing: &'j Pairing<'j>,
}

/// Passes on what is demanded of `node`, which is a hash `join` of the rows that some `inputs` give.
pub fn run(
    session: &Session<'_>,
    node: &Node,
    join: &HashJoin,
    inputs: [&RowProducer<'_>; 2],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let first_rows = demand.limit_hint.map(|rows| FIRST_ROWS.max(rows as usize));
    let (build, overflow) = match (&join.under_limit, first_rows) {
        _ if join.is_lazy => (&join.build, WhenFull::NextTable(first_rows.unwrap_or(usize::MAX))),
        (Some(build), Some(rows)) => (build, WhenFull::NextTable(rows)),
        _ => (&join.build, WhenFull::Spill(0)),
    };
    // A table that is kept must not depend on what this run asks for.
    let is_kept = join.is_kept && matches!(overflow, WhenFull::Spill(_)) && !demand.is_narrowed();
    let pairing = &Pairing::new(session, node, join, &build.value_types, demand, sink);
    let sides = &Sides {
        pairing,
        inputs,
        demand,
        is_kept,
        is_streamed: matches!(overflow, WhenFull::NextTable(_)),
        code_caches: Pool::new(session.budget.threads),
    };
    let [left, right] = [LEFT, RIGHT].map(|side| {
        move |table: Option<&JoinTable>, sink: &RowSink<'_>| sides.read(side, table, sink)
    });
    let (joiner, sources) = (Joiner { session, pairing }, [&left as &SideReader<'_>, &right]);

    let name = || (node.id, demand.columns.to_vec(), demand.weighted);
    let known = is_kept.then(|| session.kept_tables.lock().get(&name()).cloned()).flatten();
    let table = match known {
        None => joiner.build(build.side, sources, overflow)?.map(Arc::new),
        known => known,
    };
    let Some(table) = table else { return Ok(()) };
    if is_kept {
        session.kept_tables.lock().insert(name(), table.clone());
    }
    joiner.probe(&table, sources)
}

impl Joiner<'_> {
    /// Joins the rows of two `sources`, of which one `side` builds.
    fn join(&self, side: usize, sources: [&SideReader<'_>; 2], overflow: WhenFull) -> Flow {
        self.build(side, sources, overflow)?.map_or(Ok(()), |table| self.probe(&table, sources))
    }

    /// Reads one `side`, and returns its table, or its last one. `None` if all has been joined already.
    fn build(
        &self,
        side: usize,
        sources: [&SideReader<'_>; 2],
        overflow: WhenFull,
    ) -> Flow<Option<JoinTable>> {
        let Self { session, pairing } = *self;
        let most_rows = if let WhenFull::NextTable(rows) = overflow { rows } else { usize::MAX };
        let (state, spilled) = (Mutex::new((pairing.builder(side), most_rows)), OnceLock::new());
        let spill = |rows: &RowBatch<'_>, to: &SpilledRows, depth| {
            session.spend(rows.len).and_then(|()| partitions::add(to, rows, pairing.keys(), depth))
        };
        let partitioned = |side: usize| {
            let space = session.space(session.budget.tables / BUFFER_SHARE);
            partitions::new(
                pairing.value_types(side),
                pairing.keys(),
                &space,
                session.context.memory.lease(),
            )
        };
        sources[side](None, &|rows| {
            let mut guard = session.lock(&state)?;
            if let (Some(spilled), WhenFull::Spill(depth)) = (spilled.get(), overflow) {
                drop(guard);
                return spill(rows, spilled, depth);
            }
            let (builder, most_rows) = &mut *guard;
            if builder.add(rows) && builder.len() < *most_rows {
                return Ok(());
            }
            let full: JoinTableBuilder = std::mem::replace(builder, pairing.builder(side));
            let WhenFull::Spill(depth) = overflow else {
                *most_rows = most_rows.saturating_mul(GROWTH);
                return self.probe(&pairing.finish(full)?, sources);
            };
            let file = partitioned(side)?;
            full.drain(session.budget.scratch, |rows| spill(rows, &file, depth))?;
            spilled.get_or_init(|| file);
            Ok(())
        })?;
        let (Some(built), WhenFull::Spill(depth)) = (spilled.into_inner(), overflow) else {
            return pairing.finish(state.into_inner().0).map(Some);
        };
        built.flush()?;
        let probed = partitioned(1 - side)?;
        sources[1 - side](None, &|rows| spill(rows, &probed, depth))?;
        probed.flush()?;
        self.join_partitions(
            if side == LEFT { [&built, &probed] } else { [&probed, &built] },
            depth,
        )
        .map(|()| None)
    }

    /// Probes a `table` with the rows of the other one of two `sources`.
    fn probe(&self, table: &JoinTable, sources: [&SideReader<'_>; 2]) -> Flow {
        if table.is_empty() && !self.pairing.join.kind.preserves(1 - table.side) {
            return Ok(());
        }
        let prober = Prober::new(self.pairing, table);
        sources[1 - table.side](Some(table), &|rows| prober.probe(rows))?;
        prober.finish()
    }

    /// Joins each partition of two `sides`, which have been partitioned to this `depth` before.
    fn join_partitions(&self, sides: [&SpilledRows; 2], depth: usize) -> Flow {
        let (session, kind, count) =
            (self.session, self.pairing.join.kind, sides[LEFT].partitions());
        let totals =
            sides.map(|side| (0..count).map(|partition| side.bytes(partition)).sum::<u64>());
        for partition in 0..count {
            let [left, right] = sides.map(|side| {
                move |_: Option<&JoinTable>, sink: &RowSink<'_>| {
                    session.read_spilled(side, partition, sink)
                }
            });
            let bytes = sides.map(|side| side.bytes(partition));
            let smaller = if bytes[LEFT] <= bytes[RIGHT] { LEFT } else { RIGHT };
            // The rows of one key stay together, however often they are partitioned.
            let (side, overflow) = match bytes[smaller] <= totals[smaller] / 4 * 3 {
                true => (smaller, WhenFull::Spill(depth + 1)),
                false if kind == JoinKind::Inner => (smaller, WhenFull::NextTable(usize::MAX)),
                false => (LEFT, WhenFull::NextTable(usize::MAX)),
            };
            self.join(side, [&left, &right], overflow)?;
        }
        Ok(())
    }
}
