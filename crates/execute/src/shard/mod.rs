//! Cutting an answer into disjoint parts that need not talk to each other.
//!
//! A shard is a cell of the join under the answer, which `cube` finds. Only variables that the
//! answer shows are cut, so equal rows and all rows of a group fall into one shard. Where the answer
//! comes from no such join, one of its columns is cut instead. Either way the cuts are placed by a
//! `sample`, and depend on the database and the query alone.
//!
//! An aggregate without groups, or the first rows in an order, needs every shard. Each then gives a
//! `partial` answer, and those are merged.

mod cube;
pub mod partial;
mod sample;

use quadrille_algebra::{Constant, Join, Operator, Query, QueryError, Variable};
use quadrille_format::Code;
use quadrille_reader::Damage;

use self::sample::{Sampler, deal};
use crate::analysis::address;
use crate::options::Shard;
use crate::origin::Origin;
use crate::session::Session;

/// The most columns that are sampled to find the one with the most distinct values.
const MAX_CANDIDATES: usize = 8;

/// Refuses what cannot be sharded. `is_total` says that `answer` aggregates without groups.
pub fn check(
    shard: Shard,
    query: &Query,
    answer: &Operator,
    is_total: bool,
) -> Result<(), QueryError> {
    let problem = if shard.index >= shard.count {
        "the shard's index must be less than the number of shards"
    } else if answer.has_limit()
        || query.views.iter().any(|view| view.inputs == 0 && view.tree.has_limit())
    {
        "a query with a limit cannot be sharded, since no shard knows how many rows the others give"
    } else if query
        .constants
        .iter()
        .any(|constant| matches!(constant, Constant::Now | Constant::Seed))
    {
        "a query with NOW, RAND, UUID, STRUUID, BNODE or a blank node in its template cannot be sharded, \
         since each shard would have other values; pass the time as a parameter, and make IRIs from the data"
    } else if is_total {
        "an aggregate without groups cannot be sharded, since its one row needs every match; \
         count each shard of the bare body instead, or group by a column"
    } else {
        return Ok(());
    };
    Err(QueryError::new(problem))
}

/// Has the `session` give only one shard of `tree`. Returns false if that is to have no row. Unless
/// it `keeps_equals`, equal rows may fall into different shards.
pub fn keep(
    session: &mut Session<'_>,
    tree: &Operator,
    shard: Shard,
    keeps_equals: bool,
) -> Result<bool, Damage> {
    let (sampler, mut joins) = (Sampler { session, parts: shard.count }, Vec::new());
    let shown = 0..tree.width().min(if keeps_equals { session.query.visible } else { usize::MAX });
    let columns = keeps_equals.then(|| shown.clone().collect());
    if find_joins(tree, columns, &mut joins).is_some() {
        let cuts = joins.iter().map(|(join, variables)| {
            Ok(cube::cut(&sampler, join, variables, shard)?.map(|own| (address(*join), own)))
        });
        if let Some(cuts) = cuts.collect::<Result<_, Damage>>()? {
            session.cuts = cuts;
            return Ok(true);
        }
    }
    let mut best: Option<(usize, Vec<Code>, usize)> = None;
    for column in shown.filter(|&column| tree.passes_keys(column)).take(MAX_CANDIDATES) {
        let origin = Origin::of(session.query, tree, column);
        let codes = origin.map_or(Ok(Vec::new()), |origin| sampler.codes(&origin, None))?;
        let distinct = codes.chunk_by(|a, b| a == b).count();
        // An earlier column must be clearly worse to lose, as a trie layout favours it.
        if best.as_ref().is_none_or(|&(.., most)| distinct > 2 * most) {
            best = Some((column, codes, distinct));
        }
    }
    let Some((column, codes, _)) = best else { return Ok(shard.index == 0) };
    let spans = deal(&codes, sample::MAX_STRIPES, shard);
    session.stripes = Some((address(tree), column, spans.clone().into()));
    Ok(!spans.is_empty())
}

/// Adds each join under `tree` to `joins`, with the variables that it may be cut on: those that are
/// copied to some `columns`, if any are given. `None` if the joins cannot be cut each on its own.
fn find_joins<'t>(
    tree: &'t Operator,
    columns: Option<Vec<usize>>,
    joins: &mut Vec<(&'t Join, Vec<Variable>)>,
) -> Option<()> {
    let all = || {
        matches!(tree, Operator::Distinct(_) | Operator::Group(..))
            .then(|| (0..tree.width()).collect())
    };
    match (tree, columns.or_else(all)) {
        (Operator::Join(join), None) => {
            joins.push((join, (0..join.joined()).map(Variable).collect()))
        }
        (Operator::Join(join), Some(columns)) => {
            joins.push((
                join,
                columns.iter().filter_map(|&own| join.head[own].variable()).collect(),
            ));
        }
        (Operator::Union(parts), None) => {
            parts.iter().try_for_each(|own| find_joins(own, None, joins))?
        }
        (_, columns) => {
            let [input] = tree.inputs() else { return None };
            find_joins(
                input,
                columns.map(|all| all.into_iter().filter_map(|own| tree.source_of(own)).collect()),
                joins,
            )?;
        }
    }
    Some(())
}
