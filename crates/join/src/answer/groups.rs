//! Grouping and aggregates.
//!
//! The body is joined once for each aggregated variable, keeping only it and the keys, so the rest
//! of the body is counted and not listed. The results are sorted as `(keys, pass, code, weight)`.
//! Each aggregate is then a fold over a group's distinct codes, in an order that depends on neither
//! threads nor memory; so even a sum of floats is the same every time.

use parking_lot::Mutex;
use quadrille_format::{Code, Type, Value};
use quadrille_query::{Definition, Function, Measure, Rule, Term};
use quadrille_spill::{Duplicates, RowSorter, weight_of, weight_words};

use super::rows::{Buffered, RowBuffer, RowSink};
use super::run::{Run, too_many};
use crate::JoinError;
use crate::engine::{Goal, Matches};
use crate::error::Outcome;

pub struct Groups<'g, 'a> {
    run: &'g Run<'a>,
    definition: &'g Definition,
    measures: &'g [Measure],
    /// The places of the keys in the rules' heads.
    keys: Vec<usize>,
    /// The place of the variable that each pass keeps; one pass with none if nothing is aggregated.
    passes: Vec<Option<usize>>,
}

/// What one pass has seen of one group.
#[derive(Clone, Default)]
struct Totals {
    rows: u64,
    /// The rows whose value is not null.
    values: u64,
    least: Option<Code>,
    greatest: Option<Code>,
    whole: i128,
    /// The sum of the floats, and the rounding error that it has lost.
    float: (f64, f64),
    infinite: bool,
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
                    passes.push(Some(place))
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

    pub fn run(&self, sink: &RowSink<'_>) -> Outcome {
        let (context, keys) = (self.run.context, self.keys.len());
        // Without an aggregated variable the pass and the code are left out, which halves the sort.
        let tags = if self.passes[0].is_some() { 2 } else { 0 };
        let sorter =
            RowSorter::new(keys + tags + 2, Duplicates::AddWeights, &context.stage_space());
        let held = Mutex::new((sorter, context.memory.lease()));
        for pass in 0..self.passes.len() {
            let collect = |matches: &mut Matches| {
                let mut words = Vec::with_capacity(matches.rows * (keys + 4));
                for (row, &weight) in matches.weights.iter().enumerate() {
                    words.extend(matches.columns[..keys].iter().map(|codes| codes[row]));
                    words.extend(
                        matches
                            .columns
                            .get(keys)
                            .into_iter()
                            .flat_map(|codes| [pass as u32, codes[row]]),
                    );
                    words.extend(weight_words(weight));
                }
                let (sorter, lease) = &mut *held.lock();
                sorter.extend(&words)?;
                lease.set(sorter.bytes());
                Ok(())
            };
            for rule in &self.definition.rules {
                let output = self.output(rule, pass);
                self.run.matches(
                    rule,
                    Goal { output: &output, weighted: true, enough: None },
                    &collect,
                )?;
            }
        }

        let (sorter, _lease) = held.into_inner();
        let (mut buffer, mut totals) =
            (self.run.buffer(self.definition), vec![Totals::default(); self.passes.len()]);
        // With no keys there is one group, even of no rows.
        let (mut group, mut text, mut seen) = ((keys == 0).then(Vec::new), Vec::new(), 0u32);
        sorter.finish(|row| -> Outcome {
            seen = seen.wrapping_add(1);
            if seen.is_multiple_of(1 << 12) {
                context.check()?;
            }
            match &mut group {
                Some(group) if group[..] == row[..keys] => {}
                Some(group) => {
                    self.emit(group, &mut totals, &mut buffer, sink)?;
                    group.copy_from_slice(&row[..keys]);
                }
                None => group = Some(row[..keys].to_vec()),
            }
            let (pass, code) =
                if tags > 0 { (row[keys] as usize, Some(Code(row[keys + 1]))) } else { (0, None) };
            totals[pass].add(self.run, code, weight_of(row), &mut text)
        })?;
        if let Some(group) = group {
            self.emit(&group, &mut totals, &mut buffer, sink)?;
        }
        buffer.flush(&mut |rows| sink(rows))
    }

    /// Adds the row of a group to `buffer`, and resets `totals`.
    fn emit(
        &self,
        group: &[u32],
        totals: &mut [Totals],
        buffer: &mut RowBuffer,
        sink: &RowSink<'_>,
    ) -> Outcome {
        let (mut keys, mut text) = (group.iter(), Vec::new());
        for (measure, column) in self.measures.iter().zip(&mut buffer.columns) {
            match (*measure, column) {
                (Measure::Constant(place), Buffered::Codes(codes)) => {
                    codes.push(self.run.code_of(self.definition.rules[0].head[place])?)
                }
                (_, Buffered::Codes(codes)) => codes.extend(keys.next()),
                (measure, Buffered::Values(values)) => {
                    let value = match measure {
                        Measure::Of(function, place) => {
                            let pass = self
                                .passes
                                .iter()
                                .position(|pass| same(self.definition, *pass, place))
                                .unwrap_or(0);
                            totals[pass].result(self.run, function, values.kind(), &mut text)?
                        }
                        _ => count(totals[0].rows)?,
                    };
                    self.run.universe.stored().push(&value, values)?;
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

fn count(rows: u64) -> Outcome<Value<'static>> {
    i64::try_from(rows).map(Value::Int).map_err(|_| too_many())
}

impl Totals {
    fn add(
        &mut self,
        run: &Run<'_>,
        code: Option<Code>,
        weight: u64,
        text: &mut Vec<u8>,
    ) -> Outcome {
        let universe = &run.universe;
        self.rows = self.rows.saturating_add(weight);
        let Some(code) = code.filter(|&code| Some(code) != universe.null()) else { return Ok(()) };
        self.values = self.values.saturating_add(weight);
        if self
            .least
            .map_or(Ok(true), |least| universe.compare(code, least).map(|order| order.is_lt()))?
        {
            self.least = Some(code);
        }
        if self.greatest.map_or(Ok(true), |greatest| {
            universe.compare(code, greatest).map(|order| order.is_gt())
        })? {
            self.greatest = Some(code);
        }
        match universe.value(code, text)? {
            // This cannot saturate before `values` does: each is a 64-bit count of 64-bit integers.
            Value::Int(int) => {
                self.whole = self.whole.saturating_add(i128::from(int) * i128::from(weight))
            }
            Value::Float(float) => {
                let (term, (sum, lost)) = (float * weight as f64, self.float);
                let (larger, smaller) =
                    if sum.abs() >= term.abs() { (sum, term) } else { (term, sum) };
                self.float = (sum + term, lost + (larger - (sum + term) + smaller));
                self.infinite |= !float.is_finite();
            }
            _ => {}
        }
        Ok(())
    }

    fn result<'t>(
        &self,
        run: &Run<'_>,
        function: Function,
        kind: Type,
        text: &'t mut Vec<u8>,
    ) -> Outcome<Value<'t>> {
        let extreme = if function == Function::Min { self.least } else { self.greatest };
        match (function, extreme) {
            (Function::Count, _) => count(self.values),
            (_, None) => Ok(Value::Null),
            (Function::Min | Function::Max, Some(code)) => Ok(run.universe.value(code, text)?),
            _ if self.values == u64::MAX => Err(too_many()),
            (Function::Sum, _) if kind == Type::Int => i64::try_from(self.whole)
                .map(Value::Int)
                .map_err(|_| JoinError::Overflow("a sum does not fit a 64-bit integer").into()),
            _ if self.infinite => Ok(Value::Float(self.float.0)),
            _ => match self.whole as f64 + self.float.0 + self.float.1 {
                sum if !sum.is_finite() => {
                    Err(JoinError::Overflow("a sum does not fit a 64-bit float").into())
                }
                sum if function == Function::Avg => Ok(Value::Float(sum / self.values as f64)),
                sum => Ok(Value::Float(sum)),
            },
        }
    }
}
