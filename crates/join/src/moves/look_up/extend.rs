//! Extending a batch of matches with the rows that they have in some tables, a column at a time.

use std::borrow::Cow;

use quadrille_algebra::Variable;
use quadrille_format::Code;
use quadrille_reader::PageError;

use super::table::KeyedRows;
use crate::atom::CodeTerm;
use crate::filter::Scoped;
use crate::goal::Goal;
use crate::runtime::context::Context;
use crate::runtime::emitter::{MatchSink, Matches};

/// What turns the matches of the rest of a cell into those of the whole.
pub struct Extender<'e> {
    pub context: &'e Context<'e>,
    pub goal: &'e Goal,
    /// The variable in each column of the matches that it is given.
    pub shown: &'e [Variable],
    pub tables: &'e [KeyedRows],
    /// The filters that had to wait for the tables.
    pub filters: &'e [&'e Scoped<'e>],
    pub sink: &'e MatchSink<'e>,
}

/// Matches that have been looked up in some of the tables.
struct Partial<'p> {
    columns: Vec<(Variable, Cow<'p, [Code]>)>,
    weights: Cow<'p, [u64]>,
    rows: usize,
}

fn pick<T: Copy>(items: &[T], rows: impl Iterator<Item = usize>) -> Vec<T> {
    if items.is_empty() { Vec::new() } else { rows.map(|row| items[row]).collect() }
}

impl Partial<'_> {
    fn column(&self, variable: Variable) -> &[Code] {
        let found = self.columns.iter().find(|column| column.0 == variable);
        &found.expect("every variable that is needed has a column").1
    }

    fn only(&self, rows: &[usize]) -> Partial<'static> {
        let columns = self
            .columns
            .iter()
            .map(|(variable, codes)| (*variable, pick(codes, rows.iter().copied()).into()));
        Partial {
            columns: columns.collect(),
            weights: pick(&self.weights, rows.iter().copied()).into(),
            rows: rows.len(),
        }
    }

    /// Adds what `table` gives, where each match has its row in `partners`.
    fn add(&mut self, table: &KeyedRows, partners: &[u32]) {
        let partners = || partners.iter().map(|&partner| partner as usize);
        let given = table.columns[table.checked..].iter();
        self.columns
            .extend(given.map(|(variable, codes)| (*variable, pick(codes, partners()).into())));
        if !table.weights.is_empty() {
            let mut weights = pick(&table.weights, partners());
            weights
                .iter_mut()
                .zip(&*self.weights)
                .for_each(|(weight, &other)| *weight = weight.saturating_mul(other));
            self.weights = weights.into();
        }
    }
}

impl Extender<'_> {
    /// Passes on what `matches` come to. Returns whether more are wanted.
    pub fn pass(&self, matches: &Matches<'_>) -> Result<bool, PageError> {
        let columns = self
            .shown
            .iter()
            .zip(&matches.columns)
            .map(|(&variable, &codes)| (variable, codes.into()));
        self.extend(
            Partial {
                columns: columns.collect(),
                weights: matches.weights.into(),
                rows: matches.rows,
            },
            self.tables,
        )
    }

    fn extend(&self, mut partial: Partial<'_>, tables: &[KeyedRows]) -> Result<bool, PageError> {
        let kernel = self.context.kernel;
        for (done, table) in (1..).zip(tables) {
            let mut slots = table.keys.slots_of(kernel, partial.column(table.key));
            if !table.is_unique() {
                return self.multiply(&partial, table, &slots, &tables[done..]);
            }
            for (variable, codes) in &table.columns[..table.checked] {
                let pairs = slots.iter().zip(partial.column(*variable));
                let passed = kernel.positions(&Vec::from_iter(
                    pairs.map(|(&slot, code)| codes[slot as usize] == *code),
                ));
                (partial, slots) = (partial.only(&passed), pick(&slots, passed.into_iter()));
            }
            partial.add(table, &slots);
        }
        for Scoped { filter, .. } in self.filters {
            let verdicts = filter.holds_in(&|variable| partial.column(variable), partial.rows)?;
            partial = partial.only(&kernel.positions(&verdicts));
        }
        Ok(partial.rows == 0 || self.emit(&partial))
    }

    /// Pairs each match with each row of its slot in `table` that agrees with it, and goes on with
    /// the `later` tables for about a batch of those at a time.
    fn multiply(
        &self,
        partial: &Partial<'_>,
        table: &KeyedRows,
        slots: &[u32],
        later: &[KeyedRows],
    ) -> Result<bool, PageError> {
        let checks: Vec<_> = table.columns[..table.checked]
            .iter()
            .map(|(variable, codes)| (partial.column(*variable), codes))
            .collect();
        let most = self.context.scratch.batch_rows(partial.columns.len() + table.columns.len());
        let room = most.min(slots.len() * table.longest) + table.longest;
        let (mut rows, mut partners, mut len) = (vec![0; room], vec![0; room], 0);
        for (row, &slot) in slots.iter().enumerate() {
            for partner in table.rows(slot) {
                (rows[len], partners[len]) = (row, partner as u32);
                len +=
                    usize::from(checks.iter().fold(true, |all, (probing, other)| {
                        all & (probing[row] == other[partner])
                    }));
            }
            if len >= most || row + 1 == slots.len() {
                let mut part = partial.only(&rows[..len]);
                part.add(table, &partners[..std::mem::take(&mut len)]);
                if !self.extend(part, later)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn emit(&self, partial: &Partial<'_>) -> bool {
        let column = |argument: &CodeTerm| match *argument {
            CodeTerm::Variable(variable) => Cow::Borrowed(partial.column(variable)),
            fixed => vec![fixed.code(|_| Code(0)); partial.rows].into(),
        };
        let columns: Vec<_> = self.goal.output.iter().map(column).collect();
        let columns = columns.iter().map(|column| &column[..]).collect();
        (self.sink)(&Matches {
            columns,
            weights: &partial.weights,
            rows: partial.rows,
            is_final: false,
        })
        .is_continue()
    }
}
