//! Gathering one thread's matches into batches for the next stage.

use quadrille_query::Variable;

use super::{Argument, Join};
use crate::context::Context;
use crate::error::{Halt, Outcome};
use crate::trace::Event;

/// The most rows in a batch: fewer calls downstream against staying in the first-level cache.
const MAX_BATCH_ROWS: usize = 1024;

/// Rows of codes, column by column.
#[derive(Default)]
pub struct Matches {
    pub columns: Vec<Vec<u32>>,
    /// For a weighted join, how many matches each row stands for; `u64::MAX` after an overflow.
    pub weights: Vec<u64>,
    pub rows: usize,
}

impl Matches {
    pub fn new(width: usize) -> Self {
        Self { columns: vec![Vec::new(); width], ..Self::default() }
    }

    pub fn clear(&mut self) {
        self.columns.iter_mut().for_each(Vec::clear);
        self.weights.clear();
        self.rows = 0;
    }

    /// The rows in a full batch of this width, each with its codes, its values and its weight.
    pub fn capacity(context: &Context<'_>, width: usize) -> usize {
        let row_bytes = width * (size_of::<u32>() + size_of::<i64>()) + size_of::<u64>();
        (context.memory.batch_bytes() / row_bytes).clamp(1, MAX_BATCH_ROWS)
    }
}

/// The stage after a join. Threads call it at once; it may change the batch.
pub type MatchSink<'s> = dyn Fn(&mut Matches) -> Outcome + Sync + 's;

pub struct Emitter<'a> {
    join: &'a Join<'a>,
    context: &'a Context<'a>,
    sink: &'a MatchSink<'a>,
    batch: Matches,
    capacity: usize,
}

impl<'a> Emitter<'a> {
    pub fn new(context: &'a Context<'a>, join: &'a Join<'a>, sink: &'a MatchSink<'a>) -> Self {
        let enough = if join.is_yes_or_no() { 1 } else { join.enough.unwrap_or(u64::MAX) };
        let capacity =
            (Matches::capacity(context, join.output.len()) as u64).min(enough).max(1) as usize;
        Self { join, context, sink, batch: Matches::new(join.output.len()), capacity }
    }

    /// Emits one row, given the code of each variable.
    #[inline(always)]
    pub fn one(&mut self, codes: &[u32], weight: u64) -> Outcome {
        for (column, argument) in self.batch.columns.iter_mut().zip(&self.join.output) {
            column.push(match *argument {
                Argument::Variable(variable) => codes[variable.0],
                Argument::Code(code) => code.0,
                Argument::Any => 0,
            });
        }
        if self.join.weighted {
            self.batch.weights.push(weight);
        }
        self.added(1)
    }

    /// Emits `rows` rows. `varying` gives the codes of the variables that differ between them,
    /// `codes` those of the others, and `weight` the weight of each row.
    #[inline(always)]
    pub fn many<'c>(
        &mut self,
        rows: usize,
        codes: &[u32],
        varying: impl Fn(Variable) -> Option<&'c [u32]>,
        weight: impl Fn(usize) -> u64,
    ) -> Outcome {
        let mut done = 0;
        while done < rows {
            let part = done..rows.min(done + self.capacity - self.batch.rows);
            for (column, argument) in self.batch.columns.iter_mut().zip(&self.join.output) {
                let repeated = match *argument {
                    Argument::Variable(variable) => match varying(variable) {
                        Some(list) => {
                            column.extend_from_slice(&list[part.clone()]);
                            continue;
                        }
                        None => codes[variable.0],
                    },
                    Argument::Code(code) => code.0,
                    Argument::Any => 0,
                };
                column.resize(column.len() + part.len(), repeated);
            }
            if self.join.weighted {
                self.batch.weights.extend(part.clone().map(&weight));
            }
            done = part.end;
            self.added(part.len())?;
        }
        Ok(())
    }

    #[inline(always)]
    fn added(&mut self, rows: usize) -> Outcome {
        self.batch.rows += rows;
        if self.batch.rows < self.capacity { Ok(()) } else { self.flush() }
    }

    /// Passes on what has been gathered.
    pub fn flush(&mut self) -> Outcome {
        if self.batch.rows == 0 {
            return Ok(());
        }
        self.context.note(Event::Row, self.batch.rows as u64);
        (self.sink)(&mut self.batch)?;
        self.batch.clear();
        if self.join.is_yes_or_no() { Err(Halt::Enough) } else { Ok(()) }
    }
}
