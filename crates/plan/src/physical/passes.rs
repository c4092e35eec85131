//! How often an aggregate runs its input, and for which columns.

use std::collections::BTreeSet;

use quadrille_algebra::{Measure, Term};

use super::node::Node;
use super::triejoin::Triejoin;

/// One run of an aggregate's input.
#[derive(Default)]
pub struct Pass {
    /// The columns that it aggregates, if it takes every row. `Some` of none counts them.
    pub columns: Option<Vec<usize>>,
    /// The columns in which each value counts only once in its group.
    pub distinct: Vec<usize>,
}

impl Pass {
    /// The columns that it aggregates in either way.
    pub fn aggregated(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().flatten().chain(&self.distinct).copied()
    }
}

/// Whether `term` stands in an atom whose rows are listed anyway, when these `columns` of a join are
/// aggregated: one whose carried columns are among them.
fn is_listed(join: &Triejoin, term: Term, columns: &[usize]) -> bool {
    let rows = || {
        columns
            .iter()
            .filter_map(|&column| Some(Term::Variable(join.fetch(join.head[column])?.row)))
    };
    join.atoms
        .iter()
        .any(|atom| atom.terms.contains(&term) && rows().any(|row| atom.terms.contains(&row)))
}

/// The runs of an aggregate's `input`. There is one, unless that is a triejoin with keys to aggregate.
/// It is then run for each of those alone, since it can count all its other variables without listing
/// them. The first run counts any rows.
pub fn passes(input: &Node, measures: &[Measure]) -> Vec<Pass> {
    let [plain, distinct] = [false, true].map(|is_distinct| {
        let summaries = measures
            .iter()
            .filter_map(Measure::aggregate)
            .filter(|of| of.is_distinct == is_distinct);
        Vec::from_iter(BTreeSet::from_iter(summaries.map(|of| of.column)))
    });
    let (all, distinct_columns) = ([&plain[..], &distinct].concat(), distinct.clone());
    let is_apart = |&column: &usize| match input.triejoin() {
        _ if input.value_type(column).is_some() => false,
        // One relation is scanned once for all, but the join finds the distinct values of one key without a table.
        Some(join) if join.atoms.len() == 1 => {
            distinct_columns == [column] && join.fetched.is_empty()
        }
        Some(join) => {
            join.fetch(join.head[column]).is_none() && !is_listed(join, join.head[column], &all)
        }
        None => input.is_only_triejoins(),
    };
    let (plain_apart, plain): (Vec<_>, Vec<_>) = plain.into_iter().partition(is_apart);
    let (distinct_apart, distinct): (Vec<_>, Vec<_>) = distinct.into_iter().partition(is_apart);
    let mut passes = Vec::from_iter(
        plain_apart
            .into_iter()
            .map(|column| Pass { columns: Some(vec![column]), ..Pass::default() }),
    );
    let counts_rows =
        all.is_empty() || measures.iter().any(|measure| matches!(measure, Measure::Rows));
    let columns = (passes.is_empty() && counts_rows || !plain.is_empty()).then_some(plain);
    passes
        .extend((columns.is_some() || !distinct.is_empty()).then_some(Pass { columns, distinct }));
    passes.extend(
        distinct_apart.into_iter().map(|column| Pass { columns: None, distinct: vec![column] }),
    );
    passes
}
