//! Listing the last loops a column at a time, where each only takes the labels of one short list.
//!
//! Such loops are the trees that hang off a query. Binding them one label at a time would spend most
//! of its time in entering and leaving loops of one or two turns.

use super::binder::Binder;
use super::loops::{AfterMatch, Loop};
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;

/// The rows of a batch. Each loop of the tail has one.
const BATCH_ROWS: usize = 512;
/// A list that is no longer than this is copied as one word.
const SHORT_LIST: usize = 4;
/// The last loop's lists of at least this length are emitted whole.
const LONG_LIST: usize = 32;
/// A finish with more loops than this has no tail, since its batches would take too much room.
const MAX_LOOPS: usize = 8;

/// Some bindings of the first loops.
#[derive(Default)]
struct BindingBatch {
    /// For each loop, its labels.
    labels: Vec<Vec<u32>>,
    weights: Vec<u64>,
}

/// The last loops of a finish, and the bindings that wait for them.
pub struct Tail<'t> {
    /// The depth of the first.
    pub start: usize,
    lists: Vec<LabelLists<'t>>,
    waiting: BindingBatch,
}

/// For one loop: the loop whose label picks its list, where those lists start, their labels, and any weights.
type LabelLists<'t> = (usize, &'t [u32], &'t [u32], &'t [u32]);

impl<'t> Tail<'t> {
    /// The tail of the loops of `binder`, if they are all listed and have one.
    pub fn new(binder: &Binder<'_, 't, '_>) -> Option<Self> {
        let Binder { loops, links, listed, meter, .. } = binder;
        let bytes = loops.len() * loops.len() * BATCH_ROWS * size_of::<u32>();
        let is_plain = |level: &Loop<'_>| {
            let narrows = level
                .openings
                .iter()
                .all(|opening| opening.positive && matches!(opening.then, AfterMatch::Narrows(_)));
            let is_free =
                level.lookups.is_empty() && level.negated.is_empty() && level.filters.is_empty();
            narrows
                && (level.weighted.is_empty() || level.openings.is_empty())
                && is_free
                && level.bounds.is_empty()
                && level.unequal.is_empty()
                && level.memo.is_none()
        };
        let list_of = |level: &Loop<'t>| {
            let (&[link], true) = (&level.lists[..], is_plain(level)) else { return None };
            let opening = loops[links[link].set_at]
                .openings
                .iter()
                .find(|opening| opening.then == AfterMatch::Narrows(link))?;
            Some((links[link].set_at, opening.offsets, links[link].column, links[link].weights))
        };
        let suits = *listed == loops.len()
            && loops.len() <= MAX_LOOPS
            && bytes <= meter.context().scratch.batch_bytes();
        let mut lists: Vec<_> = loops
            .iter()
            .rev()
            .filter(|_| suits && binder.cell.goal.rows_wanted().is_none())
            .map_while(list_of)
            .collect();
        lists.reverse();
        let start = loops.len() - lists.len();
        (!lists.is_empty()).then(|| Self {
            start,
            lists,
            waiting: BindingBatch { labels: vec![Vec::new(); start], weights: Vec::new() },
        })
    }

    /// Takes the labels that the loops before it have now.
    #[inline(always)]
    pub fn add(
        &mut self,
        binder: &mut Binder<'_, 't, '_>,
        emitter: &mut Emitter<'_>,
        weight: u64,
    ) -> Outcome {
        self.waiting
            .labels
            .iter_mut()
            .zip(&binder.states)
            .for_each(|(waiting, state)| waiting.push(state.label));
        self.waiting.weights.push(weight);
        if self.waiting.weights.len() < BATCH_ROWS { Ok(()) } else { self.flush(binder, emitter) }
    }

    /// Emits the matches of the bindings that wait.
    #[inline(never)]
    pub fn flush(&mut self, binder: &mut Binder<'_, 't, '_>, emitter: &mut Emitter<'_>) -> Outcome {
        self.extend(binder, emitter, &self.waiting)?;
        self.waiting.labels.iter_mut().for_each(Vec::clear);
        self.waiting.weights.clear();
        Ok(())
    }

    /// Binds the next loop in every way for each row of `batch`, and goes on.
    fn extend(
        &self,
        binder: &mut Binder<'_, 't, '_>,
        emitter: &mut Emitter<'_>,
        batch: &BindingBatch,
    ) -> Outcome {
        let depth = batch.labels.len();
        let Some(&(picker, offsets, column, weights)) = self.lists.get(depth - self.start) else {
            return emit(binder, emitter, batch);
        };
        let (mut parents, mut labels, mut len) =
            (vec![0; BATCH_ROWS + SHORT_LIST], vec![0; BATCH_ROWS + SHORT_LIST], 0);
        let mut factors = vec![0; if weights.is_empty() { 0 } else { BATCH_ROWS }];
        let emits_lists = depth + 1 == binder.loops.len() && binder.states[depth].counts.is_none();
        for (row, &slot) in (0..).zip(&batch.labels[picker]) {
            let (mut start, end) =
                (offsets[slot as usize] as usize, offsets[slot as usize + 1] as usize);
            if emits_lists && end - start >= LONG_LIST {
                emit_list(
                    binder,
                    emitter,
                    batch,
                    row as usize,
                    &column[start..end],
                    weights.get(start..end).unwrap_or_default(),
                )?;
                continue;
            }
            while start < end {
                let more = (end - start).min(BATCH_ROWS - len);
                if let (Some(short), ..=SHORT_LIST) =
                    (column[start..].first_chunk::<SHORT_LIST>(), more)
                {
                    labels[len..][..SHORT_LIST].copy_from_slice(short);
                    parents[len..][..SHORT_LIST].fill(row);
                } else {
                    labels[len..][..more].copy_from_slice(&column[start..][..more]);
                    parents[len..][..more].fill(row);
                }
                if let Some(weights) = weights.get(start..start + more) {
                    factors[len..][..more].copy_from_slice(weights);
                }
                (start, len) = (start + more, len + more);
                if len == BATCH_ROWS {
                    let next =
                        bound(binder, batch, &mut parents[..len], &mut labels[..len], &factors)?;
                    self.extend(binder, emitter, &next)?;
                    len = 0;
                }
            }
        }
        let next = bound(binder, batch, &mut parents[..len], &mut labels[..len], &factors)?;
        if next.weights.is_empty() { Ok(()) } else { self.extend(binder, emitter, &next) }
    }
}

/// The batch of some `labels` of the next loop, each under one of its `parents` in `batch`, without
/// those that a table lacks. If their list has weights, it has no table, and those are the `factors`.
fn bound(
    binder: &mut Binder<'_, '_, '_>,
    batch: &BindingBatch,
    parents: &mut [u32],
    labels: &mut [u32],
    factors: &[u32],
) -> Outcome<BindingBatch> {
    let (level, state, mut len) =
        (&binder.loops[batch.labels.len()], &mut binder.states[batch.labels.len()], labels.len());
    for opening in &level.openings {
        let all = std::mem::take(&mut len);
        for row in 0..all {
            let slot = labels[row] as usize;
            (parents[len], labels[len]) = (parents[row], labels[row]);
            len += usize::from(opening.offsets[slot] < opening.offsets[slot + 1]);
        }
    }
    state.bindings += len as u64;
    let parents = || parents[..len].iter().map(|&parent| parent as usize);
    let mut weights: Vec<u64> = parents().map(|row| batch.weights[row]).collect();
    weights
        .iter_mut()
        .zip(factors)
        .for_each(|(weight, &factor)| *weight = weight.saturating_mul(factor.into()));
    if state.counts.is_some() {
        weights.iter_mut().zip(&*labels).for_each(|(weight, &label)| {
            *weight = weight.saturating_mul(state.count(level, label))
        });
    }
    let earlier = batch.labels.iter().map(|labels| parents().map(|row| labels[row]).collect());
    binder.meter.spend(labels.len() as u64)?;
    Ok(BindingBatch { labels: earlier.chain([labels[..len].to_vec()]).collect(), weights })
}

fn emit(binder: &Binder<'_, '_, '_>, emitter: &mut Emitter<'_>, batch: &BindingBatch) -> Outcome {
    let mut columns = vec![Vec::new(); batch.labels.len()];
    for (depth, level) in binder.loops.iter().enumerate().filter(|(_, level)| level.decoded) {
        binder.states[depth].decode(level, &batch.labels[depth], &mut columns[depth]);
    }
    let varying = |variable| {
        binder
            .loops
            .iter()
            .position(|level| level.variable == variable)
            .map(|depth| &columns[depth][..])
    };
    let are_ones = batch.weights.iter().fold(true, |all, &weight| all & (weight == 1));
    emitter.many(
        batch.weights.len(),
        &binder.codes,
        varying,
        1,
        if are_ones { &[] } else { &batch.weights },
    )
}

/// Emits a row for each of the `labels` that the last loop has under one row of a batch.
fn emit_list(
    binder: &mut Binder<'_, '_, '_>,
    emitter: &mut Emitter<'_>,
    batch: &BindingBatch,
    row: usize,
    labels: &[u32],
    weights: &[u32],
) -> Outcome {
    let Binder { loops, states, meter, codes, buffers: [fixed, decoded], .. } = binder;
    fixed.clone_from(codes);
    for ((level, state), labels) in loops.iter().zip(&*states).zip(&batch.labels) {
        fixed[level.variable.0] = state.code(level, labels[row]);
    }
    let (level, state) = (&loops[batch.labels.len()], &mut states[batch.labels.len()]);
    state.bindings += labels.len() as u64;
    let mut weights = weights
        .chunks(BATCH_ROWS)
        .map(|part| Vec::from_iter(part.iter().map(|&weight| u64::from(weight))));
    labels.chunks(BATCH_ROWS).try_for_each(|labels| {
        meter.spend(labels.len() as u64)?;
        state.decode(level, labels, decoded);
        let varying = |variable| (variable == level.variable).then_some(&decoded[..]);
        emitter.many(
            labels.len(),
            fixed,
            varying,
            batch.weights[row],
            &weights.next().unwrap_or_default(),
        )
    })
}
