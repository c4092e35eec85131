//! The cell of a join that is one shard, as in the HyperCube algorithm of Afrati and Ullman.
//!
//! Each variable gets a *share*, and its codes are cut into that many parts. The shares multiply to
//! the number of shards, and are those that leave a shard the fewest rows to read. For 64 shards,
//! each variable of a triangle gets 4, and the middle one of `e(a, b), e(b, c)` gets them all.

use quadrille_algebra::{Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_join::Filter;
use quadrille_plan::{PhysicalAtom, TrieSource, Triejoin};
use quadrille_reader::PageError;

use super::sample::{MAX_PARTITIONS, Sampler, deal};
use crate::demand::origin::Origin;
use crate::options::Shard;

/// The most variables that are weighed for a share, and the most atoms that are sampled for each.
const MAX_VARIABLES: usize = 8;
const MAX_SAMPLED_ATOMS: usize = 3;
/// A part gets several partitions only if each is then this share of a leaf wide.
const LEAVES_PER_PARTITION: f64 = 0.6;
/// A code is a hub only if it has been sampled this often.
const MIN_HUB_SAMPLES: usize = 16;

/// A variable that may be cut.
struct Dimension<'q> {
    variable: Variable,
    /// The stored atoms that hold it, the largest first.
    origins: Vec<Origin<'q>>,
    sample: Vec<Code>,
    /// About how many leaves lie side by side along it, and how many codes have been sampled.
    across: f64,
    distinct: usize,
    share: u32,
}

impl<'q> Dimension<'q> {
    fn new(
        sampler: &Sampler<'_>,
        variable: Variable,
        origins: Vec<Origin<'q>>,
    ) -> Result<Self, PageError> {
        let (mut sample, session, largest) = (Vec::new(), sampler.session, &origins[0]);
        for origin in origins
            .iter()
            .take(MAX_SAMPLED_ATOMS)
            .filter(|origin| 2 * origin.record.root.rows >= largest.record.root.rows)
        {
            sample.extend(sampler.codes(origin, None)?);
        }
        sample.sort();
        let widths = session.store.trie(largest.record).leaf_widths(session.context.kernel)?;
        let across = largest.span().len() as f64
            / widths.get(largest.column).map_or(1.0, |width| width.max(1.0));
        Ok(Self {
            variable,
            origins,
            distinct: sample.chunk_by(|a, b| a == b).count(),
            sample,
            across,
            share: 1,
        })
    }

    /// About what part of an atom that holds it a shard reads.
    fn part_read(&self) -> f64 {
        let parts = self.distinct.clamp(1, self.share as usize) as f64;
        1.0 / parts + (1.0 - 1.0 / parts) / self.across.max(1.0) / 2.0
    }

    /// The spans of a `part` of it, placed by a `sample`.
    fn spans(&self, sample: &[Code], part: Shard) -> Vec<Span> {
        let partitions = (self.across / LEAVES_PER_PARTITION / f64::from(part.count)) as usize;
        // Partitions even out a trend in pairs.
        deal(sample, (partitions / 2 * 2).clamp(1, MAX_PARTITIONS), part)
    }
}

/// The stored atoms of `join` that hold `variable`, the largest first.
fn origins_of(join: &Triejoin, variable: Variable) -> Vec<Origin<'_>> {
    let origins = join.atoms.iter().filter(|atom| atom.is_positive()).filter_map(|atom| {
        let (TrieSource::Stored(record), terms) = (&atom.source, &atom.terms) else { return None };
        Some(Origin {
            record,
            terms,
            column: terms.iter().position(|&term| term == Term::Variable(variable))?,
        })
    });
    let mut origins: Vec<_> = origins.collect();
    origins.sort_by_key(|origin| std::cmp::Reverse(origin.record.root.rows));
    origins
}

/// The prime factors of `number`, the greatest first.
fn primes_of(mut number: u32) -> Vec<u32> {
    let mut primes = Vec::new();
    for factor in 2..=number.isqrt() {
        while number.is_multiple_of(factor) {
            primes.insert(0, factor);
            number /= factor;
        }
    }
    (number > 1).then_some(number).into_iter().chain(primes).collect()
}

/// The filter that keeps one `shard` of `join`, by cutting some of these `variables`. `None` if none
/// of them stands in a stored atom.
pub fn cut(
    sampler: &Sampler<'_>,
    join: &Triejoin,
    variables: &[Variable],
    shard: Shard,
) -> Result<Option<Filter<'static>>, PageError> {
    let held = (0..join.joined())
        .map(Variable)
        .filter(|variable| variables.contains(variable))
        .map(|variable| (variable, origins_of(join, variable)));
    let mut held: Vec<_> = held.filter(|candidate| !candidate.1.is_empty()).collect();
    held.sort_by_key(|(_, origins)| {
        std::cmp::Reverse(origins.iter().map(|origin| origin.record.root.rows).sum::<u64>())
    });
    let sides = held
        .into_iter()
        .take(MAX_VARIABLES)
        .map(|(variable, origins)| Dimension::new(sampler, variable, origins));
    let mut sides = sides.collect::<Result<Vec<_>, _>>()?;
    let rows_read = |sides: &[Dimension<'_>]| {
        let atoms = join.atoms.iter().filter_map(|atom| {
            if let TrieSource::Stored(record) = &atom.source {
                Some((atom, record.root.rows))
            } else {
                None
            }
        });
        let part = |atom: &PhysicalAtom| {
            sides
                .iter()
                .filter(|side| atom.terms.contains(&Term::Variable(side.variable)))
                .map(Dimension::part_read)
                .product::<f64>()
        };
        atoms.map(|(atom, rows)| rows as f64 * part(atom)).sum::<f64>()
    };
    if sides.is_empty() {
        return Ok(None);
    }
    for prime in primes_of(shard.count) {
        let mut best = (f64::INFINITY, 0);
        for place in 0..sides.len() {
            sides[place].share *= prime;
            let rows = rows_read(&sides);
            best = if rows < best.0 { (rows, place) } else { best };
            sides[place].share /= prime;
        }
        sides[best.1].share *= prime;
    }
    // The side with the greatest share comes last, since its hubs are cut within the others' parts.
    sides.sort_by_key(|side| side.share);
    let (mut index, mut filters, mut spans) = (shard.index, Vec::new(), Vec::new());
    for (place, side) in sides.iter().enumerate() {
        let part = Shard { index: index % side.share, count: side.share };
        index /= side.share;
        let divided = if place + 1 == sides.len() {
            around_hubs(sampler, side, &sides, &spans, part)?
        } else {
            None
        };
        spans.push(side.spans(&side.sample, part));
        filters
            .push(divided.unwrap_or_else(|| Filter::within(side.variable, spans[place].clone())));
    }
    Ok(Some(Filter::all(filters)))
}

/// The filter for a `part` of a `side` that has hubs: codes that have more rows than a part should.
/// Their rows are dealt out by one of the `others`, within the `spans` that this shard has of it.
fn around_hubs(
    sampler: &Sampler<'_>,
    side: &Dimension<'_>,
    others: &[Dimension<'_>],
    spans: &[Vec<Span>],
    part: Shard,
) -> Result<Option<Filter<'static>>, PageError> {
    let is_hub =
        |same: &&[Code]| same.len() > MIN_HUB_SAMPLES.max(side.sample.len() / part.count as usize);
    let (hubs, rest): (Vec<&[Code]>, Vec<_>) =
        side.sample.chunk_by(|a, b| a == b).partition(is_hub);
    let Some(greatest) = hubs.iter().max_by_key(|hub| hub.len()).map(|hub| hub[0]) else {
        return Ok(None);
    };
    let (term, mut best) = (Term::Variable(side.variable), None::<(Variable, Vec<Code>)>);
    for (other, spans) in others.iter().zip(spans) {
        let Some(origin) = other.origins.iter().find(|origin| origin.terms.contains(&term)) else {
            continue;
        };
        let mut sample = sampler.codes(origin, Some((term, greatest)))?;
        sample.retain(|&code| spans.iter().any(|span| span.contains(code)));
        sample.dedup();
        best = best.filter(|best| best.1.len() >= sample.len()).or(Some((other.variable, sample)));
    }
    Ok(best.map(|(other, sample)| {
        let is_hub =
            Filter::within(side.variable, hubs.iter().map(|hub| Span::point(hub[0])).collect());
        let plain = Filter::all([
            is_hub.clone().negated(),
            Filter::within(side.variable, side.spans(&rest.concat(), part)),
        ]);
        Filter::any([plain, Filter::all([is_hub, Filter::within(other, deal(&sample, 1, part))])])
    }))
}
