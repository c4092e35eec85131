//! Walking the operator tree.

use quadrille_algebra::Operator;
use quadrille_format::Kind;

use crate::demand::Demand;
use crate::encode::encode;
use crate::error::Flow;
use crate::join::{self, Views};
use crate::operators::{compute, distinct, group, limit, sort, union};
use crate::rows::RowSink;
use crate::schedule::Timing;
use crate::session::Session;

/// Passes the rows of `answer` to `sink`, after running the views that must come first.
pub fn answer(
    session: &Session<'_>,
    answer: &Operator,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let views = Views { session, evaluate: evaluate_to_codes };
    for (index, &timing) in session.schedule.timings.iter().enumerate() {
        if timing == Timing::First {
            views.whole(index, usize::MAX)?;
        }
    }
    evaluate(session, answer, demand, sink)
}

/// Passes what is demanded of the rows of `tree` to `sink`.
fn evaluate(
    session: &Session<'_>,
    tree: &Operator,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let rows_of = |input| {
        move |demand: Demand<'_>, sink: &RowSink<'_>| evaluate(session, input, demand, sink)
    };
    let types = |tree| session.value_kinds(tree, demand.columns);
    match tree {
        Operator::Join(join) => {
            join::run(Views { session, evaluate: evaluate_to_codes }, join, demand, sink)
        }
        Operator::Union(parts) => {
            let wanted = types(tree);
            parts.iter().try_for_each(|part| {
                let lacks_codes = |(own, wanted): (Option<Kind>, &Option<Kind>)| {
                    own.is_some() && wanted.is_none()
                };
                let needs_codes = types(part).into_iter().zip(&wanted).any(lacks_codes);
                let run = if needs_codes { evaluate_to_codes } else { evaluate };
                let input =
                    |demand: Demand<'_>, sink: &RowSink<'_>| run(session, part, demand, sink);
                union::run(session, &input, &wanted, demand, sink)
            })
        }
        Operator::Compute(input, expressions) => {
            compute::run(session, &rows_of(input), expressions, demand, sink)
        }
        Operator::Distinct(input) => distinct::run(session, input, &rows_of(input), demand, sink),
        Operator::Group(input, measures) => {
            group::run(session, (input, &rows_of(input)), (measures, &types(tree)), demand, sink)
        }
        Operator::Sort(input, keys) => {
            sort::run(session, input, &rows_of(input), keys, demand, sink)
        }
        Operator::Limit(input, rows) => limit::run(&rows_of(input), *rows, demand, sink),
    }
}

/// The same, with codes in every column.
fn evaluate_to_codes(
    session: &Session<'_>,
    tree: &Operator,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let types = session.value_kinds(tree, demand.columns);
    if types.iter().all(Option::is_none) {
        return evaluate(session, tree, demand, sink);
    }
    encode(session, &types, &|demand, sink| evaluate(session, tree, demand, sink), demand, sink)
}
