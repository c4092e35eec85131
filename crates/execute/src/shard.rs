//! Cutting an answer into disjoint parts that need not talk to each other.
//!
//! One column of the answer is cut into stripes that hold about as many stored rows each, and the
//! stripes are dealt out in turn. Equal rows and all rows of a group agree on that column, so they
//! fall into one shard. The cut depends on the database and the query alone.

use quadrille_algebra::{Operator, Query, QueryError, Term};
use quadrille_format::{Code, Span};
use quadrille_reader::{Damage, LeafRows};

use crate::demand::Keys;
use crate::options::Shard;
use crate::origin::Origin;
use crate::session::Session;

/// More stripes even out the shards, and make each read more leaves that it shares with others.
const STRIPES_PER_SHARD: usize = 4;
/// The leaves sampled to place the cuts. Every shard samples anew, so this must stay cheap.
const SAMPLED_LEAVES: u64 = 512;
/// The codes taken from each of them, at even steps, unless many stripes need more.
const CODES_PER_LEAF: usize = 8;
/// The least codes sampled for each stripe. More would even the stripes, and take longer to sort.
const CODES_PER_STRIPE: usize = 16;
/// The most columns that are sampled to find the one with the most distinct values.
const MAX_CANDIDATES: usize = 8;

/// The columns that all rows of a group, or all copies of a row, agree on.
fn candidates(tree: &Operator) -> impl Iterator<Item = usize> {
    (0..tree.width()).filter(|&column| tree.passes_keys(column))
}

/// Refuses what cannot be sharded.
pub fn check(shard: Shard, query: &Query, answer: &Operator) -> Result<(), QueryError> {
    let problem = if shard.index >= shard.count {
        "the shard's index must be less than the number of shards"
    } else if answer.has_limit()
        || query.views.iter().any(|view| view.inputs == 0 && view.tree.has_limit())
    {
        "a query with a limit cannot be sharded, since no shard knows how many rows the others give"
    } else if query.is_total {
        "an aggregate without groups cannot be sharded, since its one row needs every match; \
         count each shard of the bare body instead, or group by a column"
    } else {
        return Ok(());
    };
    Err(QueryError::new(problem))
}

/// The keys of one shard of `answer`; `None` if it is to have no row.
pub fn keys(
    session: &Session<'_>,
    answer: &Operator,
    shard: Shard,
) -> Result<Option<Keys>, Damage> {
    let (tree, ..) = answer.arrangement();
    let stripes = (shard.count as usize).saturating_mul(STRIPES_PER_SHARD);
    let per_leaf =
        CODES_PER_LEAF.max(stripes.saturating_mul(CODES_PER_STRIPE) / SAMPLED_LEAVES as usize);
    let mut best: Option<(usize, Vec<Code>, usize)> = None;
    for column in candidates(tree).take(MAX_CANDIDATES) {
        let origin = Origin::of(session.query, tree, column);
        let mut codes =
            origin.map_or(Ok(Vec::new()), |origin| sample(session, &origin, per_leaf))?;
        codes.sort_unstable();
        let distinct = codes.chunk_by(|a, b| a == b).count();
        // An earlier column must be clearly worse to lose, as a trie layout favours it.
        if best.as_ref().is_none_or(|&(.., most)| distinct > 2 * most) {
            best = Some((column, codes, distinct));
        }
    }
    let Some((column, codes, _)) = best else { return Ok((shard.index == 0).then(Keys::default)) };
    let spans = deal(&codes, stripes.min(codes.len()), shard);
    Ok((!spans.is_empty())
        .then(|| Keys { stripes: Some((column, spans.into())), ..Keys::default() }))
}

/// Cuts the codes into stripes that have equal parts of a sorted sample, and returns the shard's.
fn deal(sample: &[Code], stripes: usize, shard: Shard) -> Vec<Span> {
    let cuts = (1..stripes).map(|stripe| sample[stripe * sample.len() / stripes]);
    let mut starts: Vec<Code> = [Span::ALL.min].into_iter().chain(cuts).collect();
    starts.dedup();
    // Dealt back and forth, so that a steady trend along the column favours no shard.
    let (index, count) = (shard.index as usize, shard.count as usize);
    let is_own = |&stripe: &usize| {
        stripe % count == if (stripe / count).is_multiple_of(2) { index } else { count - 1 - index }
    };
    let span = |stripe: usize| Span {
        min: starts[stripe],
        ..starts.get(stripe + 1).map_or(Span::ALL, |&next| Span::below(next))
    };
    (0..starts.len()).filter(is_own).map(span).collect()
}

/// Codes of a column, from evenly spaced leaves of those that have the atom's constants.
fn sample(
    session: &Session<'_>,
    origin: &Origin<'_>,
    per_leaf: usize,
) -> Result<Vec<Code>, Damage> {
    let span = |term: &Term| match *term {
        Term::Constant(index) => {
            Ok(session.universe.code(&session.constants[index])?.map_or(Span::EMPTY, Span::point))
        }
        _ => Ok(Span::ALL),
    };
    let spans = origin.terms.iter().map(span).collect::<Result<Vec<_>, Damage>>()?;
    let kernel = session.context.kernel;
    let mut rows = LeafRows::new(kernel, spans.len());
    let mut sample = Vec::new();
    for (leaf, times) in session.store.trie(origin.record).sample(kernel, &spans, SAMPLED_LEAVES)? {
        rows.open_within(leaf, &spans)?;
        let live = rows.pack([origin.column]);
        let step = ((leaf.rows() / times) as usize / per_leaf).max(1);
        sample.extend(rows.codes(origin.column)[..live].iter().skip(step / 2).step_by(step));
    }
    Ok(sample)
}
