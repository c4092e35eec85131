//! Gathering one thread's matches into batches for the next stage.

use std::ops::ControlFlow;

use quadrille_algebra::Variable;
use quadrille_format::Code;

use super::error::{Halt, Outcome};
use super::scratch::ScratchSize;
use crate::goal::Goal;

/// Rows of codes, column by column.
pub struct Matches<'m> {
    /// One column for each argument of the goal's output.
    pub columns: Vec<&'m [Code]>,
    /// How many matches each row stands for; `u64::MAX` after an overflow. Empty if that is 1 for
    /// all, or the goal is not weighted.
    pub weights: &'m [u64],
    /// The number of rows.
    pub rows: usize,
    /// Whether each row stands for all the matches that give it, and so comes only this once.
    /// Never true unless the goal is [merging](Goal::merging).
    pub is_final: bool,
}

impl Matches<'_> {
    /// How many matches they stand for.
    pub fn total(&self) -> u64 {
        self.weights.iter().copied().reduce(u64::saturating_add).unwrap_or(self.rows as u64)
    }
}

/// Takes the matches of a join, and says whether it wants more. Threads call it at once.
pub type MatchSink<'s> = dyn Fn(&Matches<'_>) -> ControlFlow<()> + Sync + 's;

pub struct Emitter<'a> {
    goal: &'a Goal,
    pub sink: &'a MatchSink<'a>,
    columns: Vec<Vec<Code>>,
    /// Ends at the last row whose weight may not be 1.
    weights: Vec<u64>,
    rows: usize,
    is_final: bool,
    capacity: usize,
}

impl<'a> Emitter<'a> {
    pub fn new(scratch: ScratchSize, goal: &'a Goal, sink: &'a MatchSink<'a>) -> Self {
        let width = goal.output.len();
        let wanted = goal.rows_wanted().unwrap_or(u64::MAX);
        let capacity = wanted.clamp(1, scratch.batch_rows(width) as u64) as usize;
        let (columns, weights) = (vec![Vec::new(); width], Vec::new());
        Self { goal, sink, columns, weights, rows: 0, is_final: false, capacity }
    }

    /// Says whether the rows to come are [final](Matches::is_final).
    #[inline]
    pub fn set_final(&mut self, is_final: bool) -> Outcome {
        if self.is_final != (is_final && self.goal.merges) {
            self.flush()?;
            self.is_final = !self.is_final;
        }
        Ok(())
    }

    /// Emits one row, given the code of each variable.
    #[inline(always)]
    pub fn one(&mut self, codes: &[Code], weight: u64) -> Outcome {
        for (column, argument) in self.columns.iter_mut().zip(&self.goal.output) {
            column.push(argument.code(|variable| codes[variable.0]));
        }
        if self.goal.weighted && weight != 1 {
            self.weights.resize(self.rows, 1);
            self.weights.push(weight);
        }
        self.added(1)
    }

    /// Emits `rows` rows. `varying` gives the codes of the variables that differ between them,
    /// and `codes` those of the others. A row's weight is `factor` times its own in `weights`, if any.
    #[inline(always)]
    pub fn many<'c>(
        &mut self,
        rows: usize,
        codes: &[Code],
        varying: impl Fn(Variable) -> Option<&'c [Code]>,
        factor: u64,
        weights: &[u64],
    ) -> Outcome {
        let mut done = 0;
        while done < rows {
            let part = done..rows.min(done + self.capacity - self.rows);
            for (column, argument) in self.columns.iter_mut().zip(&self.goal.output) {
                match argument.variable().and_then(&varying) {
                    Some(list) => column.extend_from_slice(&list[part.clone()]),
                    None => {
                        let code = argument.code(|variable| codes[variable.0]);
                        column.resize(column.len() + part.len(), code);
                    }
                }
            }
            if self.goal.weighted && (factor != 1 || !weights.is_empty()) {
                self.weights.resize(self.rows, 1);
                match weights.get(part.clone()) {
                    Some(given) if factor == 1 => self.weights.extend_from_slice(given),
                    Some(given) => self
                        .weights
                        .extend(given.iter().map(|weight| weight.saturating_mul(factor))),
                    None => self.weights.resize(self.rows + part.len(), factor),
                }
            }
            done = part.end;
            self.added(part.len())?;
        }
        Ok(())
    }

    #[inline(always)]
    fn added(&mut self, rows: usize) -> Outcome {
        self.rows += rows;
        if self.rows < self.capacity { Ok(()) } else { self.flush() }
    }

    /// Passes on what has been gathered.
    pub fn flush(&mut self) -> Outcome {
        if self.rows == 0 {
            return Ok(());
        }
        if !self.weights.is_empty() {
            self.weights.resize(self.rows, 1);
        }
        let (columns, weights) = (self.columns.iter().map(Vec::as_slice).collect(), &self.weights);
        let matches = Matches { columns, weights, rows: self.rows, is_final: self.is_final };
        if (self.sink)(&matches).is_break() || self.goal.is_yes_or_no() {
            return Err(Halt::Enough);
        }
        self.columns.iter_mut().for_each(Vec::clear);
        self.weights.clear();
        self.rows = 0;
        Ok(())
    }
}
