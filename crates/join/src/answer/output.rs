//! The last stage: applying the limit, and turning codes into values.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use quadrille_format::{Batch, Column, Type};

use super::Sink;
use super::rows::{Cells, Rows};
use super::run::Run;
use crate::error::{Halt, Outcome};

/// Text has no fixed size, so it is decoded this many rows at a time until a batch is large enough.
const TEXT_ROWS: usize = 16;

pub struct Output<'o, 'a> {
    run: &'o Run<'a>,
    limit: u64,
    /// The rows offered so far, which may pass the limit.
    given: &'o AtomicU64,
    sink: &'o Sink<'o>,
    /// Batches kept for their memory.
    spare: Mutex<Vec<Batch>>,
}

impl<'o, 'a> Output<'o, 'a> {
    pub fn new(
        run: &'o Run<'a>,
        limit: Option<u64>,
        given: &'o AtomicU64,
        sink: &'o Sink<'o>,
    ) -> Self {
        Self { run, limit: limit.unwrap_or(u64::MAX), given, sink, spare: Mutex::default() }
    }

    pub fn push(&self, rows: &Rows<'_>) -> Outcome {
        let room = self.limit.saturating_sub(self.given.fetch_add(rows.len as u64, Relaxed));
        let len = room.min(rows.len as u64) as usize;
        let columns = self.run.request.query.columns();
        let has_text =
            columns.iter().any(|column| matches!(column.kind(), Type::Text | Type::Term));
        let step = if has_text { TEXT_ROWS } else { len.max(1) };
        let mut batch = self.spare.lock().pop().unwrap_or_default();
        for start in (0..len).step_by(step) {
            if batch.vectors.len() != columns.len() {
                batch = Batch::new(columns.iter().map(Column::kind));
            }
            self.decode(rows, start..len.min(start + step), &mut batch)?;
            if start + step >= len || batch.bytes() > self.run.context.memory.batch_bytes() {
                if !(self.sink)(&mut batch) {
                    return Err(Halt::Enough);
                }
                batch.clear();
            }
        }
        self.spare.lock().push(batch);
        if room <= rows.len as u64 { Err(Halt::Enough) } else { Ok(()) }
    }

    fn decode(&self, rows: &Rows<'_>, part: Range<usize>, batch: &mut Batch) -> Outcome {
        let universe = &self.run.universe;
        batch.rows += part.len();
        self.run.context.options.kernel.tuned(
            #[inline(always)]
            || {
                for (cells, vector) in rows.columns.iter().zip(&mut batch.vectors) {
                    match cells {
                        Cells::Codes(codes) => universe.decode(&codes[part.clone()], vector)?,
                        Cells::Values(values) => part
                            .clone()
                            .try_for_each(|row| universe.stored().push(&values.get(row), vector))?,
                    }
                }
                Ok(())
            },
        )
    }
}
