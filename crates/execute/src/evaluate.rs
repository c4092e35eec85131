//! Walking the operator tree.

use parking_lot::Mutex;
use quadrille_algebra::{Operator, Window};
use quadrille_format::Kind;

use crate::analysis::address;
use crate::demand::{Demand, Keys};
use crate::encode::encode;
use crate::error::Flow;
use crate::join::{self, Views};
use crate::operators::{
    attach, compute, distinct, extremes, filter, fixpoint, group, limit, repeat, sort, stack,
    union, values,
};
use crate::rows::{RowSink, Rows};
use crate::schedule::Timing;
use crate::session::Session;

/// Runs what must come before `answer`: the totals, the views that are made whole, and the
/// recursions that are read more than once.
pub fn prepare(session: &mut Session<'_>, answer: &Operator) -> Flow {
    let query = session.query;
    for (index, view) in query.views.iter().enumerate() {
        session.on_enough_stack(|| settle_recursions(session, &view.tree))?;
        let (constants, columns): (Vec<_>, Vec<_>) =
            query.totals().filter(|own| own.1 == index).map(|own| (own.0, own.2)).unzip();
        if !constants.is_empty() {
            let row = Mutex::new(Vec::new());
            let keep = |rows: &Rows<'_>| {
                let value = |&data| Ok(session.value_at(data, 0, &mut Vec::new())?.into_owned());
                rows.columns.iter().map(value).collect::<Flow<_>>().map(|own| *row.lock() = own)
            };
            session.on_enough_stack(|| {
                evaluate(session, &view.tree, Demand::of(&columns, &Keys::default()), &keep)
            })?;
            constants
                .into_iter()
                .zip(row.into_inner())
                .for_each(|(own, value)| session.constants.set_total(own, value));
            session.encode_constants(answer)?;
        }
        if session.schedule.timings[index] == Timing::First {
            session.on_enough_stack(|| views(session).whole(index, usize::MAX).map(drop))?;
        }
    }
    session.on_enough_stack(|| settle_recursions(session, answer))
}

fn settle_recursions(session: &Session<'_>, tree: &Operator) -> Flow {
    match tree {
        Operator::Fixpoint(own, _) if session.schedule.readings.get(&own.id) > Some(&1) => {
            fixpoint::settle(session, own, evaluate)
        }
        _ => tree.inputs().iter().try_for_each(|input| settle_recursions(session, input)),
    }
}

fn views<'a>(session: &'a Session<'a>) -> Views<'a> {
    Views {
        session,
        evaluate: evaluate_to_codes,
        recursive: |session, tree| fixpoint::trie(session, tree, evaluate),
    }
}

/// Passes what is demanded of the rows of `tree` to `sink`.
pub fn evaluate(
    session: &Session<'_>,
    tree: &Operator,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let shard = session.stripes.as_ref().filter(|own| own.0 == address(tree));
    let keys = shard.map(|(_, column, spans)| Keys {
        stripes: Some((*column, spans.clone())),
        ..demand.keys.clone()
    });
    let demand = Demand { keys: keys.as_ref().unwrap_or(demand.keys), ..demand };
    let run = |demand: Demand<'_>, sink: &RowSink<'_>| {
        session.analysis.watch(tree, sink, |sink| operate(session, tree, demand, sink))
    };
    // Any one row answers whether there is one. A join sees that for itself.
    if demand.columns.is_empty()
        && !demand.counted
        && matches!(tree, Operator::Filter(..) | Operator::Attach(..))
    {
        return limit::run(&run, (0..1, 0), demand, sink);
    }
    run(demand, sink)
}

fn operate(session: &Session<'_>, tree: &Operator, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
    let rows_of = |input| {
        move |demand: Demand<'_>, sink: &RowSink<'_>| evaluate(session, input, demand, sink)
    };
    // Only a join can tell that a row is finished.
    let demand = Demand {
        finished: demand.finished.filter(|_| matches!(tree, Operator::Join(_))),
        ..demand
    };
    match tree {
        Operator::Join(join) => join::run(views(session), join, demand, sink),
        Operator::Fixpoint(..) | Operator::Round(_) => {
            fixpoint::run(session, (tree, evaluate), demand, sink)
        }
        Operator::Values(rows) => values::run(session, rows, demand, sink),
        Operator::Compute(input, expressions) => {
            compute::run(session, &rows_of(input), expressions, demand, sink)
        }
        Operator::Filter(input, conditions) => {
            filter::run(session, (input, &rows_of(input)), conditions, demand, sink)
        }
        Operator::Attach(input, own) => {
            let view = rows_of(&session.query.views[own.view].tree);
            attach::run(session, (input, &rows_of(input)), (own, &view), demand, sink)
        }
        Operator::Union(parts) => unite(session, (tree, parts), demand, sink),
        Operator::Distinct(input) => distinct::run(session, input, &rows_of(input), demand, sink),
        Operator::Repeat(input, column) => {
            repeat::run(session, &rows_of(input), *column, demand, sink)
        }
        Operator::Stack(input, lists) => {
            let input = |demand: Demand<'_>, sink: &RowSink<'_>| {
                evaluate_to_codes(session, input, demand, sink)
            };
            stack::run(&input, lists, demand, sink)
        }
        Operator::Group(input, measures) if measures.iter().all(|own| own.key().is_none()) => {
            extremes::run(session, (input, &rows_of(input)), measures, demand, sink)
        }
        Operator::Group(input, measures) => {
            let groups = |demand: Demand<'_>, sink: &RowSink<'_>| {
                join::in_batches(session, tree, demand, &|demand| {
                    group::run(session, (input, &rows_of(input)), measures, demand, sink)
                })
            };
            // What the keys ask of an aggregate cannot be passed down, but spares its value a code.
            let tests = demand
                .keys
                .conditions
                .iter()
                .filter(|own| own.has_variable(|own| measures[own.0].key().is_none()));
            match &Vec::from_iter(tests.cloned())[..] {
                [] => groups(demand, sink),
                tests => filter::run(session, (tree, &groups), tests, demand, sink),
            }
        }
        Operator::Sort(input, keys) => {
            sort::run(session, (input, &rows_of(input)), (keys, None), demand, sink)
        }
        Operator::Limit(input, window) => cut(session, input, window, demand, sink),
    }
}

fn unite(
    session: &Session<'_>,
    (tree, parts): (&Operator, &[Operator]),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let wanted = session.value_kinds(tree, demand.columns);
    parts.iter().try_for_each(|part| {
        let lacks_codes =
            |(own, wanted): (Option<Kind>, &Option<Kind>)| own.is_some() && wanted.is_none();
        let needs_codes =
            session.value_kinds(part, demand.columns).into_iter().zip(&wanted).any(lacks_codes);
        let run = if needs_codes { evaluate_to_codes } else { evaluate };
        let input = |demand: Demand<'_>, sink: &RowSink<'_>| run(session, part, demand, sink);
        union::run(session, &input, &wanted, demand, sink)
    })
}

/// Passes on a `window` of the rows of `tree`. A sort there need keep no rows past its end.
fn cut(
    session: &Session<'_>,
    tree: &Operator,
    window: &Window,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let input = |demand: Demand<'_>, sink: &RowSink<'_>| match tree {
        Operator::Sort(own, keys) => session.analysis.watch(tree, sink, |sink| {
            let input =
                |demand: Demand<'_>, sink: &RowSink<'_>| evaluate(session, own, demand, sink);
            sort::run(session, (own, &input), (keys, demand.enough), demand, sink)
        }),
        _ => evaluate(session, tree, demand, sink),
    };
    limit::run(&input, (session.constants.rows_in(window)?, window.per), demand, sink)
}

/// The same as [`evaluate`], with codes in every column.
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
