//! Aggregates without groups.
//!
//! A minimum or a maximum is the first row of an [ordered walk](ordered_walk), or is found by
//! [top-N pruning](crate::operators::top_n). Only the other aggregates read every row.

use parking_lot::Mutex;
use quadrille_algebra::{Aggregate, AggregatePhase, Measure, SortKey};
use quadrille_value::Vector;

use super::group;
use crate::demand::{Demand, Input, RowProducer};
use crate::error::Flow;
use crate::expressions::scalar::read;
use crate::operators::top_n::{TopNFilter, top_n_filters};
use crate::operators::{limit, ordered_walk};
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

/// Passes on the one row of these `measures` of the rows of `input`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    measures: &[Measure],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let found = demand
        .columns
        .iter()
        .map(|&column| extreme(session, input, &measures[column], demand))
        .collect::<Flow<Vec<_>>>()?;
    let others: Vec<usize> = demand
        .columns
        .iter()
        .zip(&found)
        .filter(|pair| pair.1.is_none())
        .map(|pair| *pair.0)
        .collect();
    let complete = |rows: &RowBatch<'_>| {
        let mut others = rows.columns.iter().copied();
        let columns = found.iter().filter_map(|extreme| {
            extreme.as_ref().map(ColumnSlice::Values).or_else(|| others.next())
        });
        sink(&RowBatch { columns: columns.collect(), ..*rows })
    };
    if others.is_empty() && !found.is_empty() {
        return complete(&RowBatch::of(&[], 1));
    }
    group::run(session, input, measures, Demand { columns: &others, ..demand }, &complete)
}

/// The result of a `measure`, if it is an extreme that a walk finds, or a top-N filter.
fn extreme(
    session: &Session<'_>,
    input: Input<'_>,
    measure: &Measure,
    demand: Demand<'_>,
) -> Flow<Option<Vector>> {
    let Some(aggregate) = measure
        .aggregate()
        .filter(|aggregate| matches!(aggregate.function, Aggregate::Min | Aggregate::Max))
    else {
        return Ok(None);
    };
    let key = SortKey {
        column: aggregate.column,
        descending: aggregate.function == Aggregate::Max,
        nulls_first: false,
    };
    let (found, whole) = (Mutex::new(None), &demand.filters.renamed(|_| None));
    let demand = Demand { columns: &[0], filters: whole, ..demand };
    if let Some(walk) =
        ordered_walk::find(session, input.node, &[key], true, Demand::of(&[key.column], whole))
            .filter(|_| aggregate.phase == AggregatePhase::default() && demand.outer_keys.is_none())
    {
        let keep = |rows: &RowBatch<'_>| {
            *found.lock() = Some(
                read(session, rows.columns[0], 0..1, aggregate.result(), usize::MAX)?.into_owned(),
            );
            Ok(())
        };
        ordered_walk::run(
            session,
            input,
            &walk,
            &[key],
            0..1,
            Demand { columns: &[key.column], ..demand },
            &keep,
        )?;
        let mut extreme = found.into_inner().unwrap_or_else(|| Vector::new(aggregate.result()));
        if extreme.is_empty() {
            extreme.push_null();
        }
        return Ok(Some(extreme));
    }
    let aggregate = |rows: &RowProducer<'_>| {
        group::run(
            session,
            Input { rows, ..input },
            std::slice::from_ref(measure),
            demand,
            &|rows| {
                if let ColumnSlice::Values(values) = rows.columns[0]
                    && !values.is_null(0)
                {
                    *found.lock() = Some(values.clone());
                }
                Ok(())
            },
        )
    };
    for TopNFilter { ref filters, is_point } in top_n_filters(session, input.node, key, 1, demand)?
    {
        let narrowed =
            |demand: Demand<'_>, sink: &RowSink<'_>| input.run(Demand { filters, ..demand }, sink);
        let first =
            |demand: Demand<'_>, sink: &RowSink<'_>| limit::run(&narrowed, 0..1, 0, demand, sink);
        aggregate(if is_point { &first } else { &narrowed })?;
        if found.lock().is_some() {
            break;
        }
    }
    Ok(found.into_inner())
}
