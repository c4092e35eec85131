//! Cutting an answer into disjoint parts that need not talk to each other.
//!
//! One column of the answer is cut into stripes that hold about as many stored rows each, and the
//! stripes are dealt out in turn. Equal rows and all rows of a group agree on that column, so they
//! fall into one shard. The cut depends on the database and the query alone.

use quadrille_format::Span;
use quadrille_query::{Definition, Kind, Measure, QueryError, Rule, Term, Variable};
use quadrille_reader::LeafRows;

use super::run::Run;
use crate::Shard;
use crate::engine::{Argument, Filter, Goal};
use crate::error::Outcome;

/// More stripes even out the shards, and make each read more leaves that it shares with others.
const STRIPES_PER_SHARD: usize = 4;
/// The leaves sampled to place the cuts. Every shard samples anew, so this must stay cheap.
const SAMPLED_LEAVES: u64 = 512;
/// The codes taken from each of them, at even steps, unless many stripes need more.
const CODES_PER_LEAF: usize = 8;
/// The least codes sampled for each stripe: even stripes against the time to sort the sample.
const CODES_PER_STRIPE: usize = 16;
/// The most columns that are sampled to find the one with the most distinct values.
const MAX_CANDIDATES: usize = 8;

/// The stripes of one shard.
pub struct Stripes {
    /// The place of the column in the rules' heads; `None` if the answer has no column.
    place: Option<usize>,
    spans: Vec<Span>,
}

/// The places in the rules' heads that all rows of a group, or all copies of a row, agree on.
fn places(answer: &Definition) -> Vec<usize> {
    match &answer.kind {
        Kind::Groups(measures) => measures
            .iter()
            .filter_map(
                |measure| if let Measure::Key(place) = measure { Some(*place) } else { None },
            )
            .collect(),
        Kind::Set | Kind::Bag => (0..answer.columns.len()).collect(),
    }
}

/// Refuses what cannot be sharded.
pub fn check(shard: Shard, answer: &Definition, limit: Option<u64>) -> Result<(), QueryError> {
    let problem = if shard.index >= shard.count {
        "the shard's index must be less than the number of shards"
    } else if limit.is_some() {
        "a query with a limit cannot be sharded, since no shard knows how many rows the others give"
    } else if matches!(answer.kind, Kind::Groups(_)) && places(answer).is_empty() {
        "an aggregate without groups cannot be sharded, since its one row needs every match; \
         count each shard of the bare body instead, or group by a column"
    } else {
        return Ok(());
    };
    Err(QueryError::new(problem))
}

impl Stripes {
    pub fn cut(run: &Run<'_>, shard: Shard) -> Outcome<Self> {
        let answer = &run.request.query.answer;
        let stripes = (shard.count as usize).saturating_mul(STRIPES_PER_SHARD);
        let per_leaf =
            CODES_PER_LEAF.max(stripes.saturating_mul(CODES_PER_STRIPE) / SAMPLED_LEAVES as usize);
        let mut place = None;
        let mut codes = Vec::new();
        let mut most_distinct = 0;
        for candidate in places(answer).into_iter().take(MAX_CANDIDATES) {
            let mut sample = Vec::new();
            for rule in &answer.rules {
                if let Some(variable) = rule.head[candidate].variable()
                    && sample.is_empty()
                {
                    sample = sample_of(run, rule, variable, per_leaf)?;
                }
            }
            sample.sort_unstable();
            let distinct = sample.chunk_by(|a, b| a == b).count();
            // An earlier column must be clearly worse to lose, as a trie layout favours it.
            if place.is_none() || distinct > 2 * most_distinct {
                (place, codes, most_distinct) = (Some(candidate), sample, distinct);
            }
        }
        let stripes = stripes.min(codes.len());
        let mut starts: Vec<u32> = [0]
            .into_iter()
            .chain((1..stripes).map(|stripe| codes[stripe * codes.len() / stripes]))
            .collect();
        starts.dedup();
        // Dealt back and forth, so that a steady trend along the column favours no shard.
        let owner = |stripe: u64, count: u64| {
            if (stripe / count).is_multiple_of(2) {
                stripe % count
            } else {
                count - 1 - stripe % count
            }
        };
        let mine = (0..starts.len())
            .filter(|&stripe| owner(stripe as u64, shard.count.into()) == shard.index.into());
        let span = |stripe: usize| Span {
            min: starts[stripe],
            max: starts.get(stripe + 1).map_or(u32::MAX, |next| next - 1),
        };
        Ok(Self { place, spans: mine.map(span).collect() })
    }

    /// What a rule of the answer must also satisfy in this shard.
    pub fn filter(&self, run: &Run<'_>, rule: &Rule) -> Outcome<Filter> {
        let code = match self.place.map(|place| rule.head[place]) {
            Some(Term::Variable(variable)) => {
                return Ok(Filter::within(variable, self.spans.clone()));
            }
            term => run.code_of(term.unwrap_or(Term::Any))?,
        };
        Ok(Filter::constant(self.spans.iter().any(|span| span.covers(Span::point(code)))))
    }
}

/// Codes of `variable` from evenly spaced leaves of its most selective atom.
fn sample_of(run: &Run<'_>, rule: &Rule, variable: Variable, per_leaf: usize) -> Outcome<Vec<u32>> {
    let Some(join) = run.join(rule, Goal { output: &[], weighted: false, enough: None })? else {
        return Ok(Vec::new());
    };
    let atoms = join
        .atoms
        .iter()
        .filter(|atom| atom.is_positive())
        .filter_map(|atom| Some((atom, atom.column_of(variable)?)));
    let constants = |arguments: &[Argument]| {
        arguments.iter().filter(|argument| matches!(argument, Argument::Code(_))).count()
    };
    let best = atoms.min_by_key(|(atom, _)| {
        (std::cmp::Reverse(constants(&atom.arguments)), atom.trie.root().rows())
    });
    let Some((atom, column)) = best else { return Ok(Vec::new()) };
    let spans: Vec<Span> = atom
        .arguments
        .iter()
        .map(|argument| argument.span(|variable| join.spans[variable.0]))
        .collect();

    let kernel = run.context.options.kernel;
    let mut rows = LeafRows::new(kernel, spans.len());
    let mut sample = Vec::new();
    for (leaf, times) in atom.trie.sample(kernel, &spans, SAMPLED_LEAVES)? {
        rows.open_within(leaf, &spans)?;
        let live = rows.pack([column]);
        let step = ((leaf.rows() / times) as usize / per_leaf).max(1);
        sample.extend(rows.block(column)[..live].iter().skip(step / 2).step_by(step));
    }
    Ok(sample)
}
