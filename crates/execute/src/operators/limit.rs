//! Passing on only a stretch of the rows.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use crate::demand::{Demand, PushedFilters, RowProducer};
use crate::error::{Flow, Stop};
use crate::rows::{RowBatch, RowSink};

/// Passes on the rows whose numbers, from 0, are `wanted`. The count starts anew whenever one of
/// the first `per` columns changes.
pub fn run(
    input: &RowProducer<'_>,
    wanted: Range<u64>,
    per: usize,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if wanted.is_empty() {
        return Ok(());
    }
    // The rows so far, and their first columns.
    let (state, is_reached) = (Mutex::new((0u64, Vec::new())), AtomicBool::new(false));
    let stop_if = |is_done: bool| {
        is_reached.fetch_or(is_done, Relaxed);
        if is_done { Err(Stop::Enough) } else { Ok(()) }
    };
    let pass = |rows: &RowBatch<'_>| {
        let shown = RowBatch { columns: rows.columns[per..].to_vec(), ..*rows };
        let mut guard = state.lock();
        let (seen, group) = &mut *guard;
        let end = seen.saturating_add(rows.total());
        if per == 0 && wanted.start <= *seen && end <= wanted.end && end < u64::MAX {
            *seen = end;
            drop(guard);
            return sink(&shown).and_then(|()| stop_if(end == wanted.end));
        }
        let (mut weights, mut record) = (Vec::with_capacity(rows.len), Vec::new());
        for row in 0..rows.len {
            record.clear();
            rows.columns[..per].iter().for_each(|column| column.write(row, &mut record));
            if per > 0 && record != *group {
                (*seen, *group) = (0, record.clone());
            }
            let start = std::mem::replace(seen, seen.saturating_add(rows.weight(row)));
            weights.push(wanted.end.min(*seen).saturating_sub(wanted.start.max(start)));
        }
        let is_done = per == 0 && *seen >= wanted.end;
        drop(guard);
        let kept: Vec<usize> = (0..rows.len).filter(|&row| weights[row] > 0).collect();
        RowBatch { weights: &weights, ..shown }.pass_only(&kept, sink)?;
        stop_if(is_done)
    };
    let columns: Vec<usize> = (0..per).chain(demand.columns.iter().copied()).collect();
    let limit_hint = (per == 0 && wanted.end < u64::MAX).then_some(wanted.end);
    match input(
        Demand {
            columns: &columns,
            weighted: true,
            limit_hint,
            filters: &PushedFilters::default(),
            ..demand
        },
        &pass,
    ) {
        Err(Stop::Enough) if is_reached.into_inner() => Ok(()),
        flow => flow,
    }
}
