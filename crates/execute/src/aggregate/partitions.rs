//! Finishing groups a partition at a time.
//!
//! No two rows of one group differ in a key. So if the join is run for one span of a key's codes
//! after another, each of those *partitions* has all the rows of its groups. Its table is then small
//! enough for the cache, never spills, and is merged with no other; and each thread takes partitions
//! of its own.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_format::{Code, Span};
use quadrille_plan::{Node, PhysicalOperator};

use crate::demand::origin::Origin;
use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::session::Session;

/// A partition is meant to have this many groups, unless it must read so many rows again that this
/// would be too few to repay them.
const GROUPS_PER_PARTITION: usize = 1 << 15;
/// A table of this many partitions' groups is given up for partitions.
const PARTITIONS_TO_START: usize = 4;
/// The first partition has this share of the codes, and each later one at most this many times more
/// than the last.
const FIRST_SHARE: u64 = 1 << 10;
const GROWTH: u64 = 2;

/// About what a group takes, with the room that its table needs to grow.
const BYTES_PER_GROUP: usize = 256;

/// A way to cut a tree's rows into partitions.
pub struct Partitions {
    column: usize,
    span: Span,
    /// The groups that a partition should have.
    groups: usize,
}

/// Does the work of one partition, given its keys, and returns the share of its memory that it took and
/// its groups. `None` if it must fit in memory, as the flag says, and does not.
pub type Work<'w> = dyn Fn(&PushedFilters, bool) -> Flow<Option<(f64, usize)>> + Sync + 'w;

impl Partitions {
    /// The partitions of one of the `keys` of `node`, if that can be run for many at little cost.
    pub fn find(
        session: &Session<'_>,
        node: &Node,
        keys: &[usize],
        demand: Demand<'_>,
    ) -> Option<Self> {
        let reads_views = |operator: &PhysicalOperator| match operator {
            PhysicalOperator::Triejoin(join) => {
                join.atoms.iter().any(|atom| atom.record().is_none())
            }
            _ => !matches!(
                operator,
                PhysicalOperator::Project(_)
                    | PhysicalOperator::Filter(_)
                    | PhysicalOperator::HashJoin(_)
            ),
        };
        if demand.filters.partitions.is_some()
            || demand.limit_hint.is_some()
            || node.has(&reads_views)
        {
            return None;
        }
        let has_codes = |&&key: &&usize| node.passes_filters(key) && node.value_type(key).is_none();
        let origins = keys
            .iter()
            .filter(has_codes)
            .filter_map(|&key| Some((key, Origin::of(session.plan, node, key)?)));
        let (column, origin) =
            origins.rev().max_by_key(|(_, origin)| origin.span().len().checked_ilog2())?;
        let reread = match node.triejoins()[..] {
            [join] => {
                let others = join
                    .atoms
                    .iter()
                    .filter(|atom| !atom.terms.contains(&origin.terms[origin.column]));
                others.filter_map(|atom| Some(atom.record()?.root.rows as usize)).sum()
            }
            _ => {
                let groups = node.combinations(keys.iter().copied());
                let fitting = session.budget.stage / session.budget.threads / BYTES_PER_GROUP;
                let runs = (groups / fitting.clamp(1, GROUPS_PER_PARTITION) as f64).max(1.0);
                let repeated = node.cost_beside(column, 1.0 / runs);
                (runs * repeated <= node.cost).then_some(0)?
            }
        };
        Some(Self { column, span: origin.span(), groups: GROUPS_PER_PARTITION.max(reread / 2) })
    }

    /// Whether a table of this many groups should be given up for partitions.
    pub fn are_better_than(&self, groups: usize) -> bool {
        groups > PARTITIONS_TO_START * self.groups
    }

    /// Whether that is known of the groups of `node` by some `keys` before it is run. Only the estimate for a
    /// whole relation can be trusted so far.
    pub fn are_known_to_be_better(
        &self,
        session: &Session<'_>,
        node: &Node,
        keys: &[usize],
    ) -> bool {
        let is_whole_scan =
            node.triejoin().is_some_and(|join| join.atoms.len() == 1 && join.conditions.is_empty());
        let most = keys.iter().map(|&key| node.columns[key].distinct).fold(0.0, f64::max);
        is_whole_scan && self.are_better_than(most as usize / session.budget.threads)
    }

    /// Does the `work` of every partition of the rows that have these `filters`.
    pub fn run(&self, session: &Session<'_>, filters: &PushedFilters, work: &Work<'_>) -> Flow {
        let (first, end) = (u64::from(self.span.min.0), u64::from(self.span.max.0) + 1);
        // The first code of the next partition, and how many it is to have.
        let (next, has_failed) =
            (Mutex::new((first, (end - first).div_ceil(FIRST_SHARE))), AtomicBool::new(false));
        let take = || {
            let (start, width) = &mut *next.lock();
            let taken = *start..end.min(*start + *width);
            *start = taken.end;
            Some(taken).filter(|range| !range.is_empty() && !has_failed.load(Relaxed))
        };
        let worker = || -> Flow {
            let mut halves = Vec::new();
            while let Some(codes) = halves.pop().or_else(take) {
                let (width, span) = (
                    codes.end - codes.start,
                    Span { min: Code(codes.start as u32), max: Code((codes.end - 1) as u32) },
                );
                let filters = PushedFilters {
                    partitions: Some((self.column, [span].into())),
                    ..filters.clone()
                };
                let outcome =
                    work(&filters, width > 1).inspect_err(|_| has_failed.store(true, Relaxed))?;
                let load = outcome.map_or(4.0, |(memory, groups)| {
                    (2.0 * memory).max(groups as f64 / self.groups as f64)
                });
                next.lock().1 = ((width as f64 / load) as u64).clamp(1, GROWTH * width);
                if outcome.is_none() {
                    halves.extend([
                        codes.start + width / 2..codes.end,
                        codes.start..codes.start + width / 2,
                    ]);
                }
            }
            Ok(())
        };
        session.in_parallel(&worker)
    }
}
