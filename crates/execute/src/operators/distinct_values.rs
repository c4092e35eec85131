//! Dropping repeated rows that hold values.
//!
//! This is done as for codes, but a row has no fixed size, and is remembered as its bytes.

use parking_lot::Mutex;
use quadrille_format::Kind;
use quadrille_spill::KeySorter;

use super::records::Records;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{RowSink, Rows};
use crate::session::Session;

/// Passes on the rows of `input`, which have values of these `types`, once each.
pub fn run(
    session: &Session<'_>,
    types: &[Option<Kind>],
    input: &Input<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let half = session.stage().share(2);
    // Records that grow are there twice for a moment, and then twice as large.
    let room = (half.memory / 3).min(Records::MAX_BYTES);
    let held =
        (Records::default(), KeySorter::new(usize::MAX, &half), session.context.memory.lease());
    let held = Mutex::new(held);
    input(demand, &|rows| {
        let (mut fresh, mut record) = (Vec::new(), Vec::new());
        let mut guard = held.lock();
        let (seen, overflow, lease) = &mut *guard;
        for row in 0..rows.len {
            record.clear();
            rows.columns.iter().for_each(|column| column.write(row, &mut record));
            if seen.bytes() < room {
                let known = seen.len();
                fresh.extend((seen.number(&record) as usize == known).then_some(row));
            } else if seen.find(&record).is_none() {
                overflow.push(&record)?;
            }
        }
        lease.set(seen.bytes() + overflow.bytes());
        drop(guard);
        Rows { columns: rows.columns.clone(), weights: &[], len: rows.len }.pass_only(&fresh, sink)
    })?;
    let (seen, overflow, _lease) = held.into_inner();
    drop(seen);
    let (mut buffer, mut pace, mut last) =
        (session.buffer(types, sink), session.pacer(), Vec::new());
    overflow.on_threads(session.budget.threads).finish(|record| {
        pace(1)?;
        if record == last {
            return Ok(());
        }
        record.clone_into(&mut last);
        buffer.push_bytes(record)
    })?;
    buffer.flush()
}
