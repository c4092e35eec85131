//! How often a group runs its input, and for which columns.

use quadrille_algebra::{Join, Measure, Operator, Query, Term};

use crate::selection::Selection;

/// One run of a group's input.
pub struct Pass {
    /// The columns that it aggregates.
    pub columns: Vec<usize>,
    /// Whether each value counts only once in its group.
    pub is_distinct: bool,
}

/// Whether `term` stands in an atom whose rows are listed anyway, when these `columns` of a join are
/// aggregated: its only one, or one whose carried columns are among them.
fn is_listed(join: &Join, term: Term, columns: &[usize]) -> bool {
    let rows =
        || columns.iter().filter_map(|&own| Some(Term::Variable(join.fetch(join.head[own])?.row)));
    join.atoms.len() == 1
        || join
            .atoms
            .iter()
            .any(|own| own.terms.contains(&term) && rows().any(|row| own.terms.contains(&row)))
}

/// The runs of a group's `input`. A join is run once for each column that comes as codes, if it can
/// then count the rest; once for all other columns; and once for each whose distinct values are
/// aggregated. There is at least one run, and the first counts any rows.
pub fn passes(query: &Query, input: &Operator, measures: &[Measure]) -> Vec<Pass> {
    let aggregated = |is_distinct: bool| {
        let summaries = measures.iter().filter_map(Measure::summary);
        Selection::of(summaries.filter(|own| own.is_distinct == is_distinct).map(|own| own.column))
            .columns()
            .to_vec()
    };
    let columns = aggregated(false);
    let is_apart = |&column: &usize| match input {
        _ if query.value_kind(input, column).is_some() => false,
        Operator::Join(join) => !is_listed(join, join.head[column], &columns),
        _ => input.is_only_joins(),
    };
    let (apart, together): (Vec<_>, Vec<_>) = columns.iter().copied().partition(is_apart);
    let alone = |is_distinct| move |column| Pass { columns: vec![column], is_distinct };
    let (mut passes, distinct): (Vec<_>, _) =
        (apart.into_iter().map(alone(false)).collect(), aggregated(true));
    let counts_rows =
        distinct.is_empty() || measures.iter().any(|own| matches!(own, Measure::Rows));
    if passes.is_empty() && counts_rows || !together.is_empty() {
        passes.push(Pass { columns: together, is_distinct: false });
    }
    passes.extend(distinct.into_iter().map(alone(true)));
    passes
}
