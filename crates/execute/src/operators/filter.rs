//! Keeping the rows that pass some conditions.

use quadrille_algebra::{Condition, Term, Variable};

use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::expressions::checks::Check;
use crate::rows::projection::Projection;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;

/// Passes on those rows of `input` that pass all `conditions`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    conditions: &[Condition],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let kind_of = |variable: Variable| input.node.value_type(variable.0);
    let checks = Check::all(conditions.to_vec(), &kind_of, &session.constants);
    let tested = conditions.iter().flat_map(Condition::variables).map(|variable| variable.0);
    let projection = Projection::of(demand.columns.iter().copied().chain(tested));
    let shown: Vec<usize> = demand.columns.iter().map(|&column| projection.place(column)).collect();
    // A join below can prune by those that compute nothing, and that it can see.
    let seen = |variable: Variable| {
        input.node.passes_filters(variable.0).then_some(Term::Variable(variable))
    };
    let mut filters = demand.filters.clone();
    filters.conditions.extend(
        conditions
            .iter()
            .filter(|condition| !condition.computes())
            .filter_map(|condition| condition.implied(&seen)),
    );

    input.run(Demand { columns: projection.columns(), filters: &filters, ..demand }, &|rows| {
        pass(session, &checks, &projection, rows, &|rows| sink(&rows.project(&shown)))
    })
}

/// A check that can fail sees only the rows that have passed the others.
fn pass(
    session: &Session<'_>,
    checks: &[(Check, Vec<Variable>)],
    projection: &Projection,
    rows: &RowBatch<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (sure, doubtful) = checks.split_at(
        checks.iter().take_while(|(check, _)| !check.can_fail()).count().max(1).min(checks.len()),
    );
    let mut passes = vec![true; rows.len];
    for (check, _) in sure {
        let verdicts =
            check.run(session, &|variable| rows.columns[projection.place(variable.0)], rows.len)?;
        passes.iter_mut().zip(verdicts).for_each(|(passes, holds)| *passes &= holds);
    }
    let passed = session.context.kernel.positions(&passes);
    match doubtful {
        [] => rows.pass_only(&passed, sink),
        _ => rows.pass_only(&passed, |rows| pass(session, doubtful, projection, rows, sink)),
    }
}
