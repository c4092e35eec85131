//! Keeping the rows that pass some conditions.

use quadrille_algebra::{Condition, Operator, Term, Variable};

use crate::checks::Check;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{RowSink, Rows};
use crate::selection::Selection;
use crate::session::Session;

/// Passes on those rows of `tree`, which `input` runs, that pass all `conditions`.
pub fn run(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    conditions: &[Condition],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let kind_of = |variable: Variable| session.query.value_kind(tree, variable.0);
    let checks = Check::all(conditions.to_vec(), &kind_of, &session.constants);
    let tested = conditions.iter().flat_map(Condition::variables).map(|own| own.0);
    let selection = Selection::of(demand.columns.iter().copied().chain(tested));
    let shown: Vec<usize> = demand.columns.iter().map(|&own| selection.place(own)).collect();
    // A join below can prune by those that compute nothing, and that it can see.
    let seen = |own: Variable| tree.passes_keys(own.0).then_some(Term::Variable(own));
    let mut keys = demand.keys.clone();
    keys.conditions.extend(
        conditions.iter().filter(|own| !own.computes()).filter_map(|own| own.implied(&seen)),
    );

    input(Demand { columns: selection.columns(), keys: &keys, ..demand }, &|rows| {
        pass(session, &checks, &selection, rows, &|rows| sink(&rows.project(&shown)))
    })
}

/// A check that can fail sees only the rows that have passed the others.
fn pass(
    session: &Session<'_>,
    checks: &[(Check, Vec<Variable>)],
    selection: &Selection,
    rows: &Rows<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (sure, doubtful) = checks.split_at(
        checks.iter().take_while(|(own, _)| !own.can_fail()).count().max(1).min(checks.len()),
    );
    let mut passes = vec![true; rows.len];
    for (check, _) in sure {
        let verdicts = check.run(session, &|own| rows.columns[selection.place(own.0)], rows.len)?;
        passes.iter_mut().zip(verdicts).for_each(|(passes, holds)| *passes &= holds);
    }
    let passed = session.context.kernel.positions(&passes);
    match doubtful {
        [] => rows.pass_only(&passed, sink),
        _ => rows.pass_only(&passed, |rows| pass(session, doubtful, selection, rows, sink)),
    }
}
