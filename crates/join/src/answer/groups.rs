//! Grouping and aggregates.
//!
//! The body is joined once for each aggregated variable, keeping only it and the keys, so the rest
//! of the body is counted and not listed. The results are sorted as `(keys, pass, code, weight)`.
//! Each aggregate is then a fold over a group's distinct codes, in an order that depends on neither
//! threads nor memory; so even a sum of floats is the same every time.

use parking_lot::Mutex;
use quadrille_format::Code;
use quadrille_query::{Definition, Measure, Rule, Term};
use quadrille_spill::{Duplicates, RowSorter, weight_of, weight_words};

use super::rows::{Buffered, RowBuffer, RowSink};
use super::run::Run;
use super::totals::Totals;
use crate::engine::{Goal, Matches};
use crate::error::Outcome;
use crate::memory::Lease;

pub struct Groups<'g, 'a> {
    run: &'g Run<'a>,
    definition: &'g Definition,
    measures: &'g [Measure],
    /// The places of the keys in the rules' heads.
    keys: Vec<usize>,
    /// The place of the variable that each pass keeps; one pass with none if nothing is aggregated.
    passes: Vec<Option<usize>>,
}

impl<'g, 'a> Groups<'g, 'a> {
    pub fn new(run: &'g Run<'a>, definition: &'g Definition, measures: &'g [Measure]) -> Self {
        let (mut keys, mut passes) = (Vec::new(), Vec::new());
        for measure in measures {
            match *measure {
                Measure::Key(place) => keys.push(place),
                Measure::Of(_, place)
                    if !passes.iter().any(|pass| same(definition, *pass, place)) =>
                {
                    passes.push(Some(place));
                }
                _ => {}
            }
        }
        passes.resize(passes.len().max(1), None);
        Self { run, definition, measures, keys, passes }
    }

    /// The terms that a pass keeps of a rule's matches.
    pub fn output(&self, rule: &Rule, pass: usize) -> Vec<Term> {
        self.keys.iter().chain(&self.passes[pass]).map(|&place| rule.head[place]).collect()
    }

    /// Passes one row for each group to `sink`.
    pub fn run(&self, sink: &RowSink<'_>) -> Outcome {
        let (sorter, _lease) = self.collect()?;
        let keys = self.keys.len();
        let mut buffer = self.run.buffer(self.definition);
        let mut totals = vec![Totals::default(); self.passes.len()];
        // With no keys there is one group, even of no rows.
        let mut group = (keys == 0).then(Vec::new);
        let mut text = Vec::new();
        let mut check = self.run.context.occasional_check();
        sorter.finish(|row| -> Outcome {
            check()?;
            match &mut group {
                Some(group) if group[..] == row[..keys] => {}
                Some(group) => {
                    self.emit(group, &mut totals, &mut buffer, sink)?;
                    group.copy_from_slice(&row[..keys]);
                }
                None => group = Some(row[..keys].to_vec()),
            }
            let (pass, code) = match row[keys..] {
                [pass, code, _, _] => (pass as usize, Some(Code(code))),
                _ => (0, None),
            };
            totals[pass].add(&self.run.universe, code, weight_of(row), &mut text)
        })?;
        if let Some(group) = group {
            self.emit(&group, &mut totals, &mut buffer, sink)?;
        }
        buffer.flush(&mut |rows| sink(rows))
    }

    /// Makes every pass, and returns the sort of their results.
    fn collect(&self) -> Outcome<(RowSorter, Lease<'a>)> {
        let (context, keys) = (self.run.context, self.keys.len());
        // Without an aggregated variable the pass and the code are left out, which halves the sort.
        let width = keys + if self.passes[0].is_some() { 4 } else { 2 };
        let sorter = RowSorter::new(width, Duplicates::AddWeights, &context.stage_space());
        let held = Mutex::new((sorter, context.memory.lease()));
        for pass in 0..self.passes.len() {
            let collect = |matches: &mut Matches| {
                let mut words = Vec::with_capacity(matches.rows * width);
                for (row, &weight) in matches.weights.iter().enumerate() {
                    words.extend(matches.columns[..keys].iter().map(|codes| codes[row]));
                    if let Some(codes) = matches.columns.get(keys) {
                        words.extend([pass as u32, codes[row]]);
                    }
                    words.extend(weight_words(weight));
                }
                let (sorter, lease) = &mut *held.lock();
                sorter.extend(&words)?;
                lease.set(sorter.bytes());
                Ok(())
            };
            for rule in &self.definition.rules {
                let goal = Goal { output: &self.output(rule, pass), weighted: true, enough: None };
                self.run.matches(rule, goal, &collect)?;
            }
        }
        Ok(held.into_inner())
    }

    /// Adds the row of a group to `buffer`, and resets `totals`.
    fn emit(
        &self,
        group: &[u32],
        totals: &mut [Totals],
        buffer: &mut RowBuffer,
        sink: &RowSink<'_>,
    ) -> Outcome {
        let universe = &self.run.universe;
        let (mut keys, mut text) = (group.iter(), Vec::new());
        for (measure, column) in self.measures.iter().zip(&mut buffer.columns) {
            match (*measure, column) {
                (Measure::Constant(place), Buffered::Codes(codes)) => {
                    codes.push(self.run.code_of(self.definition.rules[0].head[place])?);
                }
                (_, Buffered::Codes(codes)) => codes.extend(keys.next()),
                (measure, Buffered::Values(values)) => {
                    let value = match measure {
                        Measure::Of(function, place) => {
                            let keeps = |pass: &_| same(self.definition, *pass, place);
                            let pass = self.passes.iter().position(keeps).unwrap_or(0);
                            totals[pass].result(universe, function, values.kind(), &mut text)?
                        }
                        _ => totals[0].rows()?,
                    };
                    universe.stored().push(&value, values)?;
                }
            }
        }
        totals.fill(Totals::default());
        buffer.end_row(&mut |rows| sink(rows))
    }
}

/// Whether a pass keeps the same term as stands at `place`, in every rule.
fn same(definition: &Definition, pass: Option<usize>, place: usize) -> bool {
    pass.is_some_and(|kept| definition.rules.iter().all(|rule| rule.head[kept] == rule.head[place]))
}
