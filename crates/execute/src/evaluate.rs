//! Walking the plan.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::Limit;
use quadrille_plan::{LEFT, Node, PhysicalOperator, RIGHT};

use crate::aggregate::{distinct, group, ungrouped};
use crate::demand::{Demand, Input, PushedFilters};
use crate::error::Flow;
use crate::operators::assign_codes::assign_codes;
use crate::operators::{
    filter, hash_shard, limit, ordered_walk, project, repeat, sort, stack, union, values, view,
};
use crate::recursion::fixpoint;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;
use crate::session::schedule::Timing;
use crate::session::shard_filter::ShardFilter;
use crate::triejoin::{self, Views};
use crate::{hash_join, window};

/// Runs what must come before `answer`: the scalar aggregates, the views that are made whole, and
/// the recursions that are read more than once.
pub fn prepare(session: &mut Session<'_>, answer: &Node) -> Flow {
    let plan = session.plan;
    for (index, root) in plan.views.iter().map(|view| &view.root).enumerate() {
        session.on_enough_stack(|| settle_recursions(session, root))?;
        let scalars = plan.subqueries().filter(|&(_, view, _)| view == index);
        let (constants, columns): (Vec<_>, Vec<_>) =
            scalars.map(|(constant, _, column)| (constant, column)).unzip();
        if !constants.is_empty() {
            let row = Mutex::new(Vec::new());
            let keep = |rows: &RowBatch<'_>| {
                let value = |&data| Ok(session.value_at(data, 0, &mut Vec::new())?.into_owned());
                rows.columns
                    .iter()
                    .map(value)
                    .collect::<Flow<_>>()
                    .map(|values| *row.lock() = values)
            };
            session.on_enough_stack(|| {
                evaluate(session, root, Demand::of(&columns, &PushedFilters::default()), &keep)
            })?;
            session.constants.bind_subqueries(
                plan,
                index,
                constants.into_iter().zip(row.into_inner()),
                &session.context,
            )?;
            session.encode_constants(answer)?;
        }
        if let Timing::First { as_trie, as_rows } = session.schedule.timings[index] {
            session.on_enough_stack(|| {
                as_trie.then(|| views(session).whole(index, usize::MAX)).transpose()?;
                as_rows
                    .then(|| view::keep(session, index, &rows_of(session, root)))
                    .transpose()
                    .map(drop)
            })?;
        }
    }
    session.on_enough_stack(|| settle_recursions(session, answer))
}

fn settle_recursions(session: &Session<'_>, node: &Node) -> Flow {
    match &node.operator {
        PhysicalOperator::Fixpoint(recursion, _)
            if session.schedule.readings.get(&recursion.id) > Some(&1) =>
        {
            fixpoint::run_to_end(session, recursion, evaluate)
        }
        _ => node.inputs.iter().try_for_each(|input| settle_recursions(session, input)),
    }
}

fn views<'a>(session: &'a Session<'a>) -> Views<'a> {
    Views { session, evaluate, recursive: |session, node| fixpoint::trie(session, node, evaluate) }
}

/// The way to run `node` as the input of an operator. Each row that this takes is a step of its work.
fn rows_of<'i>(
    session: &'i Session<'i>,
    node: &'i Node,
) -> impl Fn(Demand<'_>, &RowSink<'_>) -> Flow + Sync + 'i {
    move |demand, sink| {
        let count =
            |rows: &RowBatch<'_>| _ = session.context.work.fetch_add(rows.len as u64, Relaxed);
        evaluate(session, node, demand, &|rows| {
            count(rows);
            sink(rows)
        })
    }
}

/// Passes what is demanded of the rows of `node` to `sink`.
pub fn evaluate(
    session: &Session<'_>,
    node: &Node,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let run = |demand: Demand<'_>, sink: &RowSink<'_>| {
        session.analysis.watch(node, sink, |sink| operate(session, node, demand, sink))
    };
    let filters;
    let demand = match session.shard_filters.get(&node.id) {
        Some(ShardFilter::Hash(columns, shard)) => {
            return hash_shard::run(session, &run, columns, *shard, demand, sink);
        }
        Some(ShardFilter::Spans(column, spans)) => {
            filters = PushedFilters {
                partitions: Some((*column, spans.clone())),
                ..demand.filters.clone()
            };
            Demand { filters: &filters, ..demand }
        }
        Some(ShardFilter::Cell(_)) | None => demand,
    };
    // Any one row answers whether there is one. A triejoin sees that for itself.
    let is_yes_or_no = demand.columns.is_empty() && !demand.weighted;
    if is_yes_or_no
        && matches!(node.operator, PhysicalOperator::Filter(_) | PhysicalOperator::HashJoin(_))
    {
        return limit::run(&run, 0..1, 0, demand, sink);
    }
    run(demand, sink)
}

fn operate(session: &Session<'_>, node: &Node, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
    // Only a triejoin can tell that a row is finished.
    let demand =
        Demand { finished: demand.finished.filter(|_| node.triejoin().is_some()), ..demand };
    let first = node.inputs.first().unwrap_or(node);
    let rows = &rows_of(session, first);
    let input = Input { node: first, rows };
    match &node.operator {
        PhysicalOperator::Triejoin(join) => {
            triejoin::run(views(session), (node.id, join), demand, sink)
        }
        PhysicalOperator::HashJoin(join) => {
            let [left, right] = [LEFT, RIGHT].map(|side| rows_of(session, &node.inputs[side]));
            hash_join::run(session, node, join, [&left, &right], demand, sink)
        }
        &PhysicalOperator::View(index) => view::run(
            session,
            index,
            &rows_of(session, &session.plan.views[index].root),
            demand,
            sink,
        ),
        PhysicalOperator::OuterKeys => demand.outer_keys.map_or(Ok(()), |keys| {
            session.parallel_batches(&keys.project(demand.columns), &|rows, _| sink(rows))
        }),
        PhysicalOperator::Fixpoint(..) | PhysicalOperator::Round(_) => {
            fixpoint::run(session, node, evaluate, demand, sink)
        }
        PhysicalOperator::Values(rows) => values::run(session, rows, demand, sink),
        PhysicalOperator::Project(expressions) => {
            project::run(session, rows, expressions, demand, sink)
        }
        PhysicalOperator::Filter(conditions) => {
            filter::run(session, input, conditions, demand, sink)
        }
        PhysicalOperator::Union => {
            let value_types = node.value_types(demand.columns);
            node.inputs.iter().try_for_each(|part| {
                union::run(
                    session,
                    Input { node: part, rows: &rows_of(session, part) },
                    &value_types,
                    demand,
                    sink,
                )
            })
        }
        PhysicalOperator::Distinct => distinct::run(session, input, demand, sink),
        &PhysicalOperator::Repeat(column, kind) => {
            repeat::run(session, input, column, kind, demand, sink)
        }
        PhysicalOperator::Window(functions) => window::run(session, input, functions, demand, sink),
        PhysicalOperator::Stack(lists) => {
            let coded = |demand: Demand<'_>, sink: &RowSink<'_>| {
                assign_codes(session, &first.value_types(demand.columns), rows, demand, sink)
            };
            stack::run(&coded, lists, demand, sink)
        }
        PhysicalOperator::Aggregate(measures)
            if measures.iter().all(|measure| measure.key().is_none()) =>
        {
            ungrouped::run(session, input, measures, demand, sink)
        }
        PhysicalOperator::Aggregate(measures) => {
            triejoin::in_batches(session, node, demand, &|demand| {
                group::run(session, input, measures, demand, sink)
            })
        }
        PhysicalOperator::Sort(keys) => {
            match ordered_walk::find(session, first, keys, false, demand) {
                Some(walk) if demand.filters.is_empty() => {
                    ordered_walk::run(session, input, &walk, keys, 0..u64::MAX, demand, sink)
                }
                _ => sort::run(session, input, keys, None, demand, sink),
            }
        }
        PhysicalOperator::Limit(limit) => limited(session, first, limit, demand, sink),
    }
}

/// Passes on the rows of `node` that are within a `limit`. A sort there need keep no rows past its end.
fn limited(
    session: &Session<'_>,
    node: &Node,
    limit: &Limit,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let wanted = session.constants.rows_in(limit)?;
    let (PhysicalOperator::Sort(keys), [unsorted]) = (&node.operator, &node.inputs[..]) else {
        let rows = |demand: Demand<'_>, sink: &RowSink<'_>| evaluate(session, node, demand, sink);
        return limit::run(&rows, wanted, limit.per, demand, sink);
    };
    let input = Input { node: unsorted, rows: &rows_of(session, unsorted) };
    if limit.per == 0
        && let Some(walk) =
            ordered_walk::find(session, unsorted, keys, wanted.end < u64::MAX, demand)
    {
        return session.analysis.watch(node, sink, |sink| {
            ordered_walk::run(session, input, &walk, keys, wanted, demand, sink)
        });
    }
    let sorted = |demand: Demand<'_>, sink: &RowSink<'_>| {
        session.analysis.watch(node, sink, |sink| {
            sort::run(session, input, keys, demand.limit_hint, demand, sink)
        })
    };
    limit::run(&sorted, wanted, limit.per, demand, sink)
}
