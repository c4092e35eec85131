//! The counted loops. Counting multiplies where loops are independent, remembers counts that will
//! be asked for again, and stops at the first match if only its existence matters.
//!
//! Once the meter is overdrawn the loops break off, and no count that they return may be used.

use std::ops::Range;

use super::binder::{Binder, Candidates};
use super::loops::TableColumn;
use super::state::LoopState;
use super::unequal;
use crate::runtime::error::Outcome;

/// Binds a loop. Returns how many matches the label and the counted loops inside it have together.
#[inline(always)]
pub fn with_label(binder: &mut Binder<'_, '_, '_>, depth: usize, label: u32) -> Outcome<u64> {
    binder.meter.spend(1)?;
    let mut matches = binder.bind(depth, label)?;
    for &later in &binder.loops[depth].foreseen {
        if matches == 0 || !has_candidates(binder, later)? {
            return Ok(0);
        }
    }
    for &child in &binder.loops[depth].counted {
        if matches == 0 {
            break;
        }
        matches = matches.saturating_mul(count(binder, child)?);
    }
    Ok(matches)
}

fn has_candidates(binder: &mut Binder<'_, '_, '_>, depth: usize) -> Outcome<bool> {
    let buffer = std::mem::take(&mut binder.states[depth].candidates);
    let has_some = !matches!(binder.candidates(depth, buffer)?, Candidates::List([]));
    binder.states[depth].candidates = buffer;
    Ok(has_some)
}

/// The matches of a counted loop, and of those inside it.
#[inline(always)]
fn count(binder: &mut Binder<'_, '_, '_>, depth: usize) -> Outcome<u64> {
    let Some(entry) = binder.memo_entry(depth) else { return count_afresh(binder, depth) };
    if let Some(known) = binder.recall(depth, entry) {
        return Ok(known);
    }
    let count = count_afresh(binder, depth)?;
    binder.remember(depth, entry, count);
    Ok(count)
}

#[inline(always)]
fn count_afresh(binder: &mut Binder<'_, '_, '_>, depth: usize) -> Outcome<u64> {
    // The innermost loop of most cyclic counts: the other lists have marked their labels, and the
    // marked labels of the newest are counted.
    let (level, state) = (&binder.loops[depth], &mut binder.states[depth]);
    if level.counts_marks() {
        let newest = &binder.links[level.lists[level.lists.len() - 1]];
        let list = newest.rows;
        if let Some(work) =
            state.marks.update_to_read(level, &binder.links, &binder.stamps, list.len())
        {
            binder.meter.spend((work + list.len()) as u64)?;
            return Ok(state.marks.count(list, newest.stretch_weights()));
        }
    }
    count_by_candidates(binder, depth)
}

fn count_by_candidates(binder: &mut Binder<'_, '_, '_>, depth: usize) -> Outcome<u64> {
    binder.kernel.tuned(
        #[inline(always)]
        || {
            let level = &binder.loops[depth];
            if let Some(count) = unequal::count(binder, depth)? {
                return Ok(count);
            }
            let buffer = std::mem::take(&mut binder.states[depth].candidates);
            let count = match binder.candidates(depth, buffer)? {
                Candidates::Slots(slots) if level.is_summed && binder.states[depth].has_sums() => {
                    Ok(weigh_slots(binder, depth, slots))
                }
                Candidates::List(list) if level.is_end => weigh(binder, depth, list),
                Candidates::List(list) if level.only_picks_list => {
                    count_with_child(binder, depth, list)
                }
                candidates => count_each(binder, depth, candidates),
            };
            binder.states[depth].candidates = buffer;
            count
        },
    )
}

#[inline(always)]
fn count_each(
    binder: &mut Binder<'_, '_, '_>,
    depth: usize,
    candidates: Candidates<'_>,
) -> Outcome<u64> {
    let one_will_do = !binder.cell.goal.weighted;
    let mut total = 0u64;
    for label in candidates.labels() {
        total = total.saturating_add(with_label(binder, depth, label)?);
        if (one_will_do && total > 0) || binder.meter.is_overdrawn() {
            break;
        }
    }
    Ok(total)
}

/// The two innermost loops of triangles and cliques: each label picks a list, whose marks are
/// counted.
#[inline(always)]
fn count_with_child(binder: &mut Binder<'_, '_, '_>, depth: usize, labels: &[u32]) -> Outcome<u64> {
    let level = &binder.loops[depth];
    let (offsets, child) = (level.openings[0].offsets, &binder.loops[level.counted[0]]);
    let TableColumn { column, weights, .. } = binder.links[child.lists[child.lists.len() - 1]];
    let Ok([state, LoopState { marks, .. }]) =
        binder.states.get_disjoint_mut([depth, level.counted[0]])
    else {
        return count_each(binder, depth, Candidates::List(labels));
    };
    let Some(mut work) = marks.update(child, &binder.links, &binder.stamps, labels.len()) else {
        return count_each(binder, depth, Candidates::List(labels));
    };
    let (mut total, longest, has_weights) = (0u64, marks.longest_to_read(), level.has_weights());
    for &label in labels {
        let rows = offsets[label as usize] as usize..offsets[label as usize + 1] as usize;
        let (list, weights) = (&column[rows.clone()], weights.get(rows).unwrap_or_default());
        let (mut count, read) = if list.len() <= longest {
            (marks.count(list, weights), list.len())
        } else {
            marks.count_by_search(list, weights)
        };
        if has_weights {
            count = count.saturating_mul(state.weight(level, &mut binder.links, label));
        }
        (total, work) = (total.saturating_add(count), work + 1 + read);
    }
    state.bindings += labels.len() as u64;
    binder.meter.spend(work as u64).map(|()| total)
}

/// The matches that the labels of an innermost loop stand for, without binding them.
#[inline(always)]
fn weigh(binder: &mut Binder<'_, '_, '_>, depth: usize, labels: &[u32]) -> Outcome<u64> {
    let (level, state, codes) = (&binder.loops[depth], &binder.states[depth], &binder.codes);
    if level.has_weights() {
        let differs = |&&label: &&u32| {
            level.unequal.iter().all(|other| codes[other.0] != state.code(level, label))
        };
        let weights = labels
            .iter()
            .filter(differs)
            .map(|&label| state.weight(level, &mut binder.links, label));
        let total = weights.fold(0, u64::saturating_add);
        return binder.meter.spend(labels.len() as u64).map(|()| total);
    }
    let ruled_out =
        binder.unequal_labels(level).filter(|label| labels.binary_search(label).is_ok());
    Ok((labels.len() - ruled_out.count()) as u64)
}

/// The same for a range of slots, by subtraction.
#[inline(always)]
fn weigh_slots(binder: &Binder<'_, '_, '_>, depth: usize, slots: Range<u32>) -> u64 {
    let (level, state) = (&binder.loops[depth], &binder.states[depth]);
    let ruled_out = binder.unequal_labels(level).filter(|label| slots.contains(label));
    let ruled_out: u128 = ruled_out.map(|label| state.sum(label..label + 1)).sum();
    (state.sum(slots) - ruled_out).try_into().unwrap_or(u64::MAX)
}
