//! Sampling the codes of a column, and cutting them into stripes.

use quadrille_algebra::Term;
use quadrille_format::{Code, Span};
use quadrille_reader::{Damage, LeafRows};

use crate::options::Shard;
use crate::origin::Origin;
use crate::session::Session;

/// The most stripes in a part. More even out the parts, and make each read more leaves that it shares.
pub const MAX_STRIPES: usize = 4;
/// The leaves sampled to place the cuts. Every shard samples anew, so this must stay cheap.
const SAMPLED_LEAVES: u64 = 512;
/// The codes taken from each of them, at even steps, unless many stripes need more.
const CODES_PER_LEAF: usize = 8;
/// The least codes sampled for each stripe. More would even the stripes, and take longer to sort.
const CODES_PER_STRIPE: usize = 16;

/// Takes samples that are large enough for cutting a column into so many `parts`.
pub struct Sampler<'s> {
    pub session: &'s Session<'s>,
    pub parts: u32,
}

impl Sampler<'_> {
    /// Codes of a column in order, from evenly spaced leaves of those that have the atom's
    /// constants, and any `given` code for a term.
    pub fn codes(
        &self,
        origin: &Origin<'_>,
        given: Option<(Term, Code)>,
    ) -> Result<Vec<Code>, Damage> {
        let Session { universe, constants, store, context, .. } = self.session;
        let span = |&term: &Term| match (term, given) {
            (Term::Constant(index), _) => {
                Ok(universe.code(&constants[index])?.map_or(Span::EMPTY, Span::point))
            }
            (_, Some((own, code))) if own == term => Ok(Span::point(code)),
            _ => Ok(Span::ALL),
        };
        let spans = origin.terms.iter().map(span).collect::<Result<Vec<_>, Damage>>()?;
        let wanted = (self.parts as usize).saturating_mul(MAX_STRIPES * CODES_PER_STRIPE);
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

/// Cuts all codes into stripes that have equal parts of a sorted `sample`, at most so many for `each`
/// part, and returns those of one `part`.
pub fn deal(sample: &[Code], each: usize, part: Shard) -> Vec<Span> {
    let (index, count) = (part.index as usize, part.count as usize);
    let stripes = count.saturating_mul(each).min(sample.len());
    let cuts = (1..stripes).map(|stripe| sample[stripe * sample.len() / stripes]);
    let mut starts: Vec<Code> = [Span::ALL.min].into_iter().chain(cuts).collect();
    starts.dedup();
    // Dealt back and forth, so that a steady trend along the column favours no part.
    let is_own = |&stripe: &usize| {
        stripe % count == if (stripe / count).is_multiple_of(2) { index } else { count - 1 - index }
    };
    let span = |stripe: usize| Span {
        min: starts[stripe],
        ..starts.get(stripe + 1).map_or(Span::ALL, |&next| Span::below(next))
    };
    (0..starts.len()).filter(is_own).map(span).collect()
}
