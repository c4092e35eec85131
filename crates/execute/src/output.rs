//! The last stage: repeating rows as their weights say, and turning codes into values.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_reader::Recycled;
use quadrille_value::{Kind, VectorBatch};

use crate::error::{Flow, Stop};
use crate::expressions::scalar::TEXT_ROWS;
use crate::rows::{ColumnSlice, RowBatch};
use crate::session::Session;

/// Takes the rows of an answer, and returns whether it wants more. Threads call it at once, unless
/// the answer is ordered. It may take the batch away.
pub type AnswerSink<'s> = dyn Fn(&mut VectorBatch) -> bool + Sync + 's;

pub struct AnswerWriter<'o, 'a> {
    session: &'o Session<'a>,
    sink: &'o AnswerSink<'o>,
    /// The rows given so far.
    given: AtomicU64,
}

impl<'o, 'a> AnswerWriter<'o, 'a> {
    pub fn new(session: &'o Session<'a>, sink: &'o AnswerSink<'o>) -> Self {
        Self { session, sink, given: AtomicU64::new(0) }
    }

    /// The rows that have been given.
    pub fn finish(self) -> u64 {
        self.given.into_inner()
    }

    pub fn push(&self, rows: &RowBatch<'_>) -> Flow {
        self.session.pass_copies(rows, &|rows| self.push_each(rows))
    }

    fn push_each(&self, rows: &RowBatch<'_>) -> Flow {
        let columns = &self.session.plan.answer.columns;
        let has_text = columns.iter().zip(&rows.columns).any(|(column, data)| {
            Kind::of(column).is_string() && matches!(data, ColumnSlice::Codes(_))
        });
        let step = if has_text { TEXT_ROWS } else { rows.len.max(1) };
        let coded = rows.columns.iter().flat_map(|data| match data {
            ColumnSlice::Codes(codes) => &codes[..rows.len],
            ColumnSlice::Values(_) => &[],
        });
        self.session.dictionary.stored().request(coded.copied())?;
        self.given.fetch_add(rows.len as u64, Relaxed);
        let mut batch = Recycled::<VectorBatch>::default();
        for start in (0..rows.len).step_by(step) {
            if start == 0 || batch.rows == 0 {
                batch.reset(columns.iter().map(Kind::of));
            }
            self.decode(rows, start..rows.len.min(start + step), &mut batch)?;
            if start + step >= rows.len || batch.bytes() > self.session.budget.scratch.batch_bytes()
            {
                if !(self.sink)(&mut batch) {
                    return Err(Stop::Enough);
                }
                batch.rows = 0;
            }
        }
        Ok(())
    }

    fn decode(&self, rows: &RowBatch<'_>, part: Range<usize>, batch: &mut VectorBatch) -> Flow {
        let dictionary = &self.session.dictionary;
        batch.rows += part.len();
        self.session.context.kernel.tuned(
            #[inline(always)]
            || {
                for (column, vector) in rows.columns.iter().zip(&mut batch.vectors) {
                    match column {
                        ColumnSlice::Codes(codes) => {
                            dictionary.decode(&codes[part.clone()], vector)?
                        }
                        ColumnSlice::Values(values)
                            if values.kind() == vector.kind()
                                || values.kind().has_words_of(vector.kind()) =>
                        {
                            vector.extend_from_range(values, part.clone());
                        }
                        ColumnSlice::Values(values) => part.clone().try_for_each(|row| {
                            dictionary.stored().push(&values.get(row), vector)
                        })?,
                    }
                }
                Ok(())
            },
        )
    }
}
