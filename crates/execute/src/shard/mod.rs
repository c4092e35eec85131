//! Cutting an answer into disjoint parts that need not talk to each other.
//!
//! A shard is a cell of the join under the answer, which `cube` finds. Only variables that the
//! answer shows are cut, so equal rows and all rows of a group fall into one shard. Where the answer
//! comes from no such join, one of its columns is cut instead. Either way the cuts are placed by a
//! `sample`, and depend on the database and the query alone.
//!
//! With no stored column to cut, a shard keeps the rows, or a window's partitions, whose hashes fall to it.
//!
//! An aggregate without groups, or the first rows in an order, needs every shard. Each then gives a
//! `partial` answer, and those are merged.

mod cube;
pub mod partial;
mod sample;

use quadrille_algebra::{Constant, QueryError, Variable};
use quadrille_format::Code;
use quadrille_plan::{JoinKind, LEFT, Node, PhysicalOperator, Plan, RIGHT, Triejoin};
use quadrille_reader::PageError;

use self::sample::{Sampler, deal};
use crate::demand::origin::Origin;
use crate::options::Shard;
use crate::session::Session;
use crate::session::shard_filter::ShardFilter;

/// The most columns that are sampled to find the one with the most distinct values.
const MAX_CANDIDATES: usize = 8;

/// Refuses what cannot be sharded. `is_scalar_aggregate` says that `answer` aggregates without
/// groups.
pub fn check(
    shard: Shard,
    plan: &Plan,
    answer: &Node,
    is_scalar_aggregate: bool,
) -> Result<(), QueryError> {
    let problem = if shard.index >= shard.count {
        "the shard's index must be less than the number of shards"
    } else if plan.roots_with(answer).any(has_overall_limit) {
        "a query with a limit cannot be sharded, since no shard knows how many rows the others give"
    } else if plan.roots_with(answer).any(has_overall_window) {
        "a window without PARTITION BY, or an ASOF JOIN without an equality, cannot be sharded, since it needs every row"
    } else if plan
        .constants
        .iter()
        .any(|constant| matches!(constant, Constant::Now | Constant::Seed))
    {
        "a query with the current time, a random number, a new UUID or a new blank node cannot be sharded, \
         since each shard would have other values; pass the time as a parameter, and make IRIs from the data"
    } else if is_scalar_aggregate {
        "an aggregate without groups cannot be sharded, since its one row needs every match; \
         count each shard of the bare body instead, or group by a column"
    } else {
        return Ok(());
    };
    Err(QueryError::new(problem))
}

/// Has the `session` give only one shard of `node`. Returns false if that is to have no row. Unless
/// it `keeps_equals`, equal rows may fall into different shards.
pub fn keep(
    session: &mut Session<'_>,
    node: &Node,
    shard: Shard,
    keeps_equals: bool,
) -> Result<bool, PageError> {
    // A window is cut on its partition, even if the answer does not show that.
    let window = window_under(node);
    let keeps_equals = keeps_equals && window.is_none();
    let (sampler, mut joins) = (Sampler::new(session, shard.count), Vec::new());
    let shown = 0..node.width().min(if keeps_equals {
        session.plan.answer.columns.len()
    } else {
        usize::MAX
    });
    let columns = keeps_equals.then(|| shown.clone().collect());
    if find_joins(node, columns, &mut joins).is_some() {
        let cuts = joins.iter().map(|(id, join, variables)| {
            Ok(cube::cut(&sampler, join, variables, shard)?
                .map(|filter| (*id, ShardFilter::Cell(filter))))
        });
        if let Some(cuts) = cuts.collect::<Result<_, PageError>>()? {
            session.shard_filters = cuts;
            return Ok(true);
        }
    }
    if let Some(Node { operator: PhysicalOperator::Window(window), inputs, .. }) = window {
        session
            .shard_filters
            .insert(inputs[0].id, ShardFilter::Hash(window.partition.clone(), shard));
        return Ok(true);
    }
    let mut best: Option<(usize, Vec<Code>, usize)> = None;
    for column in shown.clone().filter(|&column| node.passes_filters(column)).take(MAX_CANDIDATES) {
        let codes = match Origin::of(session.plan, node, column) {
            Some(origin) => sampler.codes(&origin, None)?,
            None => sampler.carried_codes(node, column)?,
        };
        let distinct = codes.chunk_by(|a, b| a == b).count();
        // An earlier column must be clearly worse to lose, as a trie layout favours it.
        if best.as_ref().is_none_or(|&(.., most)| distinct > 2 * most) {
            best = Some((column, codes, distinct));
        }
    }
    let Some((column, codes, _)) = best.filter(|&(.., distinct)| distinct > 0) else {
        session
            .shard_filters
            .extend(keeps_equals.then(|| (node.id, ShardFilter::Hash(shown.collect(), shard))));
        return Ok(keeps_equals || shard.index == 0);
    };
    let spans = deal(&codes, sample::MAX_PARTITIONS, shard);
    session.shard_filters.insert(node.id, ShardFilter::Spans(column, spans.clone().into()));
    Ok(!spans.is_empty())
}

/// Whether `node` has a limit, other than one that holds for each key of a dependent join.
fn has_overall_limit(node: &Node) -> bool {
    node.has(&|operator| matches!(operator, PhysicalOperator::Limit(limit) if limit.per == 0))
}

/// The window that each row of `node` is one row of, if there is such.
fn window_under(node: &Node) -> Option<&Node> {
    match node.operator {
        PhysicalOperator::Window(_) => Some(node),
        PhysicalOperator::Project(_) | PhysicalOperator::Filter(_) | PhysicalOperator::Sort(_) => {
            window_under(&node.inputs[0])
        }
        _ => None,
    }
}

fn has_overall_window(node: &Node) -> bool {
    node.has(
        &|operator| matches!(operator, PhysicalOperator::Window(window) if window.partition.is_empty()),
    )
}

/// Adds some triejoins under `node` to `joins`, each after its id, such that each row of `node` comes from one
/// match of one of them. With each come the variables that it may be cut on: those that are copied to some
/// `columns`, if any are given. `None` if there are no such triejoins.
fn find_joins<'n>(
    node: &'n Node,
    columns: Option<Vec<usize>>,
    joins: &mut Vec<(usize, &'n Triejoin, Vec<Variable>)>,
) -> Option<()> {
    let merges_rows = matches!(
        node.operator,
        PhysicalOperator::Distinct | PhysicalOperator::Aggregate(_) | PhysicalOperator::Window(_)
    );
    let columns = columns.or_else(|| merges_rows.then(|| (0..node.width()).collect()));
    let below = |input: &Node| {
        columns.as_ref().map(|columns| {
            Vec::from_iter(columns.iter().filter_map(|&column| node.column_of(input, column)))
        })
    };
    let input = match (&node.operator, &node.inputs[..]) {
        (PhysicalOperator::Triejoin(join), _) => {
            let shown = columns.map(|columns| {
                columns.iter().filter_map(|&column| join.head[column].variable()).collect()
            });
            joins.push((
                node.id,
                join,
                shown.unwrap_or_else(|| (0..join.joined()).map(Variable).collect()),
            ));
            return Some(());
        }
        (PhysicalOperator::Union, parts) if columns.is_none() => {
            return parts.iter().try_for_each(|part| find_joins(part, None, joins));
        }
        // Each shard reads the whole of the other side.
        (PhysicalOperator::HashJoin(join), inputs)
            if join.kind == JoinKind::Inner && join.outer_keys == 0 =>
        {
            let has_codes = |side: &Node| {
                below(side).is_none_or(|columns| {
                    columns.iter().any(|&column| side.value_type(column).is_none())
                })
            };
            let merit = |side: usize| (has_codes(&inputs[side]), side != join.build.side);
            &inputs[if merit(RIGHT) > merit(LEFT) { RIGHT } else { LEFT }]
        }
        (PhysicalOperator::HashJoin(_), [input, _]) | (_, [input]) => input,
        _ => return None,
    };
    find_joins(input, below(input), joins)
}
