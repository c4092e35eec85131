//! Passing on only the first rows.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::rows::{Data, RowSink, Rows};

pub fn run(input: &Input<'_>, limit: u64, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
    if limit == 0 {
        return Ok(());
    }
    let (room, is_reached) = (AtomicU64::new(limit), AtomicBool::new(false));
    let pass = |rows: &Rows<'_>| {
        let total = rows.total();
        let (Ok(room) | Err(room)) =
            room.fetch_update(Relaxed, Relaxed, |room| Some(room.saturating_sub(total)));
        if total < room {
            return sink(rows);
        }
        let mut left = room;
        let weights = (0..rows.len).map(|row| {
            let weight = rows.weight(row).min(left);
            left -= weight;
            weight
        });
        let weights: Vec<u64> = weights.take_while(|&weight| weight > 0).collect();
        let shortened = rows.columns.iter().map(|&column| match column {
            Data::Codes(codes) => Data::Codes(&codes[..weights.len()]),
            values @ Data::Values(_) => values,
        });
        sink(&Rows { columns: shortened.collect(), weights: &weights, len: weights.len() })?;
        is_reached.store(true, Relaxed);
        Err(Stop::Enough)
    };
    match input(Demand { counted: true, enough: Some(limit), ..demand }, &pass) {
        Err(Stop::Enough) if is_reached.into_inner() => Ok(()),
        flow => flow,
    }
}
