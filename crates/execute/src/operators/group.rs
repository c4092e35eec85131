//! Grouping and aggregates.
//!
//! The input is run once for each aggregated column, keeping only it and the keys, so the rest of a
//! join is counted and not listed. The results are sorted as `(keys, pass, code, weight)`. Each
//! aggregate is then a fold over a group's distinct codes, in an order that depends on neither
//! threads nor memory; so even a sum of floats is the same every time.

use parking_lot::Mutex;
use quadrille_algebra::{Measure, Operator};
use quadrille_format::{Code, as_codes};
use quadrille_join::Lease;
use quadrille_spill::{Duplicates, RowSorter, weight_of, weight_words};

use super::totals::Totals;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Buffered, RowBuffer, RowSink, Rows};
use crate::schedule;
use crate::session::Session;

/// Which columns of the input make the groups, and which are aggregated.
pub struct Grouping {
    keys: Vec<usize>,
    /// The measures that are demanded.
    wanted: Vec<Measure>,
    /// The column that each pass keeps besides the keys.
    passes: Vec<Option<usize>>,
}

/// Passes on one row for each group. `tree` is the group operator itself.
pub fn run(
    session: &Session<'_>,
    tree: &Operator,
    input: &Input<'_>,
    measures: &[Measure],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let grouping = Grouping::new(measures, demand.columns);
    let passed = demand.keys.renamed(|column| measures[column].key());
    let each_row = Demand { counted: true, enough: None, keys: &passed, ..demand };
    let (sorter, _lease) = grouping.collect(session, input, each_row)?;

    let types: Vec<_> = demand.columns.iter().map(|&column| tree.computed_type(column)).collect();
    let (mut buffer, mut pace) = (session.buffer(&types, sink), session.pacer());
    let keys = grouping.keys.len();
    let mut totals = vec![Totals::default(); grouping.passes.len()];
    // With no keys there is one group, even of no rows.
    let mut group = (keys == 0).then(Vec::new);
    let mut text = Vec::new();
    sorter.on_threads(session.budget.threads).finish(|row| -> Flow {
        pace(1)?;
        let codes = as_codes(&row[..keys]);
        match &mut group {
            Some(group) if group == codes => {}
            Some(group) => {
                grouping.emit(session, group, &mut totals, &mut buffer)?;
                group.copy_from_slice(codes);
            }
            None => group = Some(codes.to_vec()),
        }
        let (pass, code) = match row[keys..] {
            [pass, code, _, _] => (pass as usize, Some(Code(code))),
            _ => (0, None),
        };
        totals[pass].add(&session.universe, code, weight_of(row), &mut text)
    })?;
    if let Some(group) = group {
        grouping.emit(session, &group, &mut totals, &mut buffer)?;
    }
    buffer.flush()
}

impl Grouping {
    /// The grouping that gives these `columns` of the `measures`.
    pub fn new(measures: &[Measure], columns: &[usize]) -> Self {
        let mut keys: Vec<usize> = measures.iter().filter_map(|measure| measure.key()).collect();
        keys.sort_unstable();
        keys.dedup();
        let wanted: Vec<Measure> = columns.iter().map(|&column| measures[column]).collect();
        Self { keys, passes: schedule::passes(&wanted), wanted }
    }

    /// The columns of the input that a pass asks for.
    pub fn columns(&self, pass: usize) -> Vec<usize> {
        self.keys.iter().copied().chain(self.passes[pass]).collect()
    }

    /// Makes every pass, and returns the sort of their results.
    fn collect(
        &self,
        session: &Session<'_>,
        input: &Input<'_>,
        demand: Demand<'_>,
    ) -> Flow<(RowSorter, Lease)> {
        let keys = self.keys.len();
        // Without an aggregated column the pass and the code are left out, which halves the sort.
        let width = keys + if self.passes[0].is_some() { 4 } else { 2 };
        let sorter = RowSorter::new(width, Duplicates::AddWeights, &session.stage());
        let held = Mutex::new((sorter, session.context.memory.lease()));
        for pass in 0..self.passes.len() {
            let add = |rows: &Rows<'_>| {
                let columns: Vec<_> = (0..rows.columns.len()).map(|own| rows.codes(own)).collect();
                let mut words = Vec::with_capacity(rows.len * width);
                for row in 0..rows.len {
                    words.extend(columns[..keys].iter().map(|codes| codes[row].0));
                    if let Some(codes) = columns.get(keys) {
                        words.extend([pass as u32, codes[row].0]);
                    }
                    words.extend(weight_words(rows.weight(row)));
                }
                let (sorter, lease) = &mut *held.lock();
                sorter.extend(&words)?;
                lease.set(sorter.bytes());
                Ok(())
            };
            input(Demand { columns: &self.columns(pass), ..demand }, &add)?;
        }
        Ok(held.into_inner())
    }

    /// Adds the row of a group to `buffer`, and resets `totals`.
    fn emit(
        &self,
        session: &Session<'_>,
        group: &[Code],
        totals: &mut [Totals],
        buffer: &mut RowBuffer<'_>,
    ) -> Flow {
        let (universe, mut text) = (&session.universe, Vec::new());
        for (&measure, column) in self.wanted.iter().zip(&mut buffer.columns) {
            match (measure, column) {
                (Measure::Key(key), Buffered::Codes(codes)) => {
                    codes.push(group[self.keys.partition_point(|&other| other < key)]);
                }
                (Measure::Constant(index), Buffered::Codes(codes)) => {
                    codes.push(session.code_of(index)?)
                }
                (Measure::Rows, Buffered::Values(values)) => {
                    universe.stored().push(&totals[0].rows()?, values)?;
                }
                (Measure::Of(function, column, kind), Buffered::Values(values)) => {
                    let pass = self.passes.iter().take_while(|&&own| own != Some(column)).count();
                    let value = totals[pass].result(universe, function, kind, &mut text)?;
                    universe.stored().push(&value, values)?;
                }
                _ => unreachable!("the buffer has the types of the measures"),
            }
        }
        totals.fill(Totals::default());
        buffer.end_rows(1)
    }
}
