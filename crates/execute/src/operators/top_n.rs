//! Top-N pruning with zone maps, for an `ORDER BY` with a limit on a carried column.
//!
//! The ten most expensive orders cost at least the tenth largest of the blocks' maximum prices. So
//! the input is run for just the rows that reach that price, which leaves out nearly every block.
//! If predicates or a join let too few of them through, it is run again with a lower threshold, and
//! at last with none.

use std::cmp::Ordering;

use quadrille_algebra::SortKey;
use quadrille_format::Code;
use quadrille_plan::{Fetch, Node, PhysicalAtom, PhysicalOperator};
use quadrille_value::{Test, Vector, zone_map};

use crate::demand::{Demand, PushedFilters};
use crate::error::Flow;
use crate::session::Session;
use crate::triejoin::cost;

/// An input that costs less than this, in rows scanned, is not worth pruning.
const MIN_COST: f64 = 16_384.0;
/// A filter may keep at most one row in this many. Each keeps this many times the rows of the last.
const LEAST_GAIN: u64 = 8;
const GROWTH: u64 = 32;
/// A join of several atoms is narrowed only if that leaves this share of its cost.
const JOIN_SHARE: f64 = 0.5;
/// The values that are sampled, where more rows are wanted than there are blocks.
const SAMPLED_ROWS: u64 = 1 << 10;

/// A filter that keeps just the rows that come first, up to some place in their order.
pub struct TopNFilter {
    pub filters: PushedFilters,
    /// Whether they all have the same value in the column that they are ordered by.
    pub is_point: bool,
}

/// Ever wider filters on the rows of `node`, of which the first `rows` by `key` are wanted.
pub fn top_n_filters(
    session: &Session<'_>,
    node: &Node,
    key: SortKey,
    rows: u64,
    demand: Demand<'_>,
) -> Flow<Vec<TopNFilter>> {
    let is_free = demand.outer_keys.is_none()
        && !demand.is_batch
        && demand.filters.top_n_threshold.is_none()
        && !key.nulls_first
        && node.columns[key.column].distinct >= 2.0;
    let source = node
        .triejoin_of(key.column)
        .filter(|(_, join, _)| is_free && !(join.atoms.len() > 1 && join.has_anchor()));
    let Some((join, fetch, Some(kind))) = source.and_then(|(_, join, term)| {
        join.fetch(term).map(|fetch| (join, fetch, fetch.value_type()))
    }) else {
        return Ok(Vec::new());
    };
    let is_large = |atom: &PhysicalAtom| {
        atom.record().is_some_and(|record| record.root.rows as f64 > MIN_COST)
    };
    let Some(whole) = join
        .atoms
        .iter()
        .any(is_large)
        .then(|| cost(session, node, demand.filters))
        .transpose()?
        .filter(|&cost| cost > MIN_COST)
    else {
        return Ok(Vec::new());
    };
    let way = if key.descending { Ordering::Greater } else { Ordering::Less };
    let (mut found, wanted) = (Vec::new(), [rows, rows.saturating_add(1).saturating_mul(GROWTH)]);
    for bound in thresholds(session, fetch, way, wanted)? {
        let reach = Test::reaching(bound, way, kind).map(|test| (key.column, test.into()));
        let is_point = found.is_empty()
            && rows == 1
            && !kind.is_string()
            && bound.unsigned_abs() < i64::MAX as u64;
        found.extend(reach.map(|reach| TopNFilter {
            filters: PushedFilters { top_n_threshold: Some(reach), ..demand.filters.clone() },
            is_point,
        }));
    }
    if join.atoms.len() > 1
        || node.has(&|operator| matches!(operator, PhysicalOperator::HashJoin(_)))
    {
        let costs = found
            .iter()
            .map(|filter| cost(session, node, &filter.filters))
            .collect::<Flow<Vec<_>>>()?;
        found.truncate(costs.iter().take_while(|&&cost| cost <= JOIN_SHARE * whole).count());
    }
    Ok(found)
}

/// For each number of rows that is `wanted`, an abbreviation that about so many reach, unless many more do.
fn thresholds(
    session: &Session<'_>,
    fetch: &Fetch,
    way: Ordering,
    wanted: [u64; 2],
) -> Flow<Vec<i64>> {
    let (column, all) = (session.carried(fetch), fetch.record.root.rows);
    let nth = |abbreviations: &mut [i64], rank: u64| {
        let order = |a: &i64, b: &i64| if way.is_lt() { a.cmp(b) } else { b.cmp(a) };
        (rank < abbreviations.len() as u64)
            .then(|| *abbreviations.select_nth_unstable_by(rank as usize, order).1)
    };
    let (mut extremes, mut bounds) = (column.extremes(way)?, Vec::new());
    for rows in wanted.into_iter().filter(|rows| rows.saturating_mul(2 * LEAST_GAIN) <= all) {
        bounds.extend(match nth(&mut extremes, rows - 1) {
            None if !column.kind().is_string() => {
                let sampled = Vec::from_iter(
                    (0..SAMPLED_ROWS).map(|step| Code((step * all / SAMPLED_ROWS) as u32)),
                );
                let mut values = Vector::new(column.kind());
                session.reader(column, 1).read(&sampled, usize::MAX, &mut values)?;
                let valued = (0..values.len()).filter(|&row| !values.is_null(row));
                nth(
                    &mut Vec::from_iter(valued.map(|row| zone_map::of_word(values.word(row)))),
                    2 + 2 * rows * SAMPLED_ROWS / all,
                )
            }
            bound => bound,
        });
    }
    bounds.dedup();
    Ok(bounds)
}
