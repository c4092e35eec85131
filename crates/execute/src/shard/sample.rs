//! Sampling the codes of a column, and cutting them into partitions.

use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

use quadrille_algebra::Term;
use quadrille_format::catalog::RelationEntry;
use quadrille_format::{Code, Span};
use quadrille_plan::Node;
use quadrille_reader::{LeafRows, PageError};

use crate::demand::origin::Origin;
use crate::options::Shard;
use crate::session::Session;

/// The most partitions in a part. More even out the parts, and make each read more leaves that it shares.
pub const MAX_PARTITIONS: usize = 4;
/// The leaves sampled to place the cuts. Every shard reads them anew, so this must stay cheap.
const SAMPLED_LEAVES: u64 = 512;
/// The codes taken from each of them, at even steps, unless many partitions need more.
const CODES_PER_LEAF: usize = 8;
/// The least codes sampled for each partition. More would even the partitions, and take longer to sort.
const CODES_PER_PARTITION: usize = 16;

/// More shards than this would each spend long on the cuts. Those past it have no rows.
const MAX_CUTS: usize = 1 << 16;

/// Takes samples that are large enough for cutting a column into so many `parts`.
pub struct Sampler<'s> {
    pub session: &'s Session<'s>,
    parts: u32,
    /// The stored samples that have been sorted, by their relations and columns. A self-join asks for each several times.
    sorted: RefCell<HashMap<(String, usize), Vec<Code>>>,
}

impl<'s> Sampler<'s> {
    pub fn new(session: &'s Session<'s>, parts: u32) -> Self {
        Self { session, parts, sorted: RefCell::default() }
    }

    /// Codes in order from the stored sample, if a `column` of `node` is a carried column of codes.
    pub fn carried_codes(&self, node: &Node, column: usize) -> Result<Vec<Code>, PageError> {
        let fetch = node.triejoin_of(column).and_then(|(_, join, term)| join.fetch(term));
        let coded = fetch.filter(|fetch| fetch.value_type().is_none());
        let stored = coded.and_then(|fetch| self.stored(&fetch.record, fetch.column));
        stored.unwrap_or(Ok(Vec::new()))
    }

    /// The stored sample of a `column` of a relation in order, if it has one.
    fn stored(
        &self,
        record: &RelationEntry,
        column: usize,
    ) -> Option<Result<Vec<Code>, PageError>> {
        let (sampled, rows) = self.session.store.sampled(record, column)?;
        let mut sorted = self.sorted.borrow_mut();
        Some(match sorted.entry((record.name.to_string(), column)) {
            Entry::Occupied(known) => Ok(known.get().clone()),
            Entry::Vacant(place) => {
                self.session.reader(sampled, 1).read_codes(&rows).map(|mut sample| {
                    sample.sort_unstable();
                    place.insert(sample).clone()
                })
            }
        })
    }

    /// Codes of a column in order, from the stored sample. If there is none, or the atom has constants or a `given` code
    /// for a term, they are from evenly spaced leaves of those that have them.
    pub fn codes(
        &self,
        origin: &Origin<'_>,
        given: Option<(Term, Code)>,
    ) -> Result<Vec<Code>, PageError> {
        let Session { store, context, .. } = self.session;
        let span = |&term: &Term| match given {
            Some((fixed, code)) if fixed == term => Ok(Span::point(code)),
            _ => self.session.span_of(term),
        };
        let spans = origin.terms.iter().map(span).collect::<Result<Vec<_>, PageError>>()?;
        let is_whole = spans.iter().all(|&span| span == Span::ALL);
        let key = origin.record.layout.keys().get(origin.column).filter(|_| is_whole);
        if let Some(sample) = key.and_then(|&key| self.stored(origin.record, key)) {
            return sample;
        }
        let wanted = (self.parts as usize).saturating_mul(MAX_PARTITIONS * CODES_PER_PARTITION);
        let per_leaf = CODES_PER_LEAF.max(wanted / SAMPLED_LEAVES as usize);
        let (mut rows, mut sample) = (LeafRows::new(context.kernel, spans.len()), Vec::new());
        for (leaf, times) in
            store.trie(origin.record).sample(context.kernel, &spans, SAMPLED_LEAVES)?
        {
            rows.open_within(leaf, &spans)?;
            let live = rows.pack([origin.column]);
            let step = ((leaf.rows() / times) as usize / per_leaf).max(1);
            sample.extend(
                rows.codes(origin.column)[..live]
                    .iter()
                    .skip((step / 2).min(live / 2))
                    .step_by(step),
            );
        }
        sample.sort_unstable();
        Ok(sample)
    }
}

/// Cuts all codes into partitions that have equal parts of a sorted `sample`, at most so many for `each`
/// part, and returns those of one `part`.
pub fn deal(sample: &[Code], each: usize, part: Shard) -> Vec<Span> {
    let (index, count) = (part.index as usize, part.count as usize);
    let partitions = if sample.is_empty() {
        0
    } else {
        count.saturating_mul(each).min(count.max(sample.len())).min(MAX_CUTS)
    };
    // Between two sampled codes, the rows are taken to be spread evenly.
    let cuts = (1..partitions).map(|partition| {
        let (place, rest) =
            (partition * sample.len() / partitions, partition * sample.len() % partitions);
        let gap = sample.get(place + 1).map_or(0, |next| next.0 - sample[place].0);
        Code(sample[place].0 + (u64::from(gap) * rest as u64 / partitions as u64) as u32)
    });
    let mut starts: Vec<Code> = [Span::ALL.min].into_iter().chain(cuts).collect();
    starts.dedup();
    // Dealt back and forth, so that a steady trend along the column favours no part.
    let is_in_share = |&partition: &usize| {
        partition % count
            == if (partition / count).is_multiple_of(2) { index } else { count - 1 - index }
    };
    let span = |partition: usize| Span {
        min: starts[partition],
        ..starts.get(partition + 1).map_or(Span::ALL, |&next| Span::below(next))
    };
    (0..starts.len()).filter(is_in_share).map(span).collect()
}
