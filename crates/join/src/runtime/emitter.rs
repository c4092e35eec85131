//! Gathering one thread's matches into batches for the next stage.

use std::ops::ControlFlow;

use quadrille_algebra::Variable;
use quadrille_format::Code;

use super::error::{Halt, Outcome};
use super::scratch::ScratchSize;
use crate::goal::Goal;

/// Rows of codes, column by column.
pub struct Matches {
    /// One column for each argument of the goal's output.
    pub columns: Vec<Vec<Code>>,
    /// For a weighted goal, how many matches each row stands for; `u64::MAX` after an overflow.
    pub weights: Vec<u64>,
    /// The number of rows.
    pub rows: usize,
}

/// Takes the matches of a join, and says whether it wants more. Threads call it at once.
pub type MatchSink<'s> = dyn Fn(&Matches) -> ControlFlow<()> + Sync + 's;

pub struct Emitter<'a> {
    goal: &'a Goal,
    sink: &'a MatchSink<'a>,
    batch: Matches,
    capacity: usize,
}

impl<'a> Emitter<'a> {
    pub fn new(scratch: ScratchSize, goal: &'a Goal, sink: &'a MatchSink<'a>) -> Self {
        let width = goal.output.len();
        let wanted = goal.rows_wanted().unwrap_or(u64::MAX);
        let capacity = wanted.clamp(1, scratch.batch_rows(width) as u64) as usize;
        let batch = Matches { columns: vec![Vec::new(); width], weights: Vec::new(), rows: 0 };
        Self { goal, sink, batch, capacity }
    }

    /// Emits one row, given the code of each variable.
    #[inline(always)]
    pub fn one(&mut self, codes: &[Code], weight: u64) -> Outcome {
        for (column, argument) in self.batch.columns.iter_mut().zip(&self.goal.output) {
            column.push(argument.code(|variable| codes[variable.0]));
        }
        if self.goal.weighted {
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
        codes: &[Code],
        varying: impl Fn(Variable) -> Option<&'c [Code]>,
        weight: impl Fn(usize) -> u64,
    ) -> Outcome {
        let mut done = 0;
        while done < rows {
            let part = done..rows.min(done + self.capacity - self.batch.rows);
            for (column, argument) in self.batch.columns.iter_mut().zip(&self.goal.output) {
                match argument.variable().and_then(&varying) {
                    Some(list) => column.extend_from_slice(&list[part.clone()]),
                    None => {
                        let code = argument.code(|variable| codes[variable.0]);
                        column.resize(column.len() + part.len(), code);
                    }
                }
            }
            if self.goal.weighted {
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
        if (self.sink)(&self.batch).is_break() || self.goal.is_yes_or_no() {
            return Err(Halt::Enough);
        }
        self.batch.columns.iter_mut().for_each(Vec::clear);
        self.batch.weights.clear();
        self.batch.rows = 0;
        Ok(())
    }
}
