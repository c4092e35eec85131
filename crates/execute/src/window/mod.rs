//! Window functions.
//!
//! `buckets` hashes the input so that each bucket holds whole partitions. `order` sorts a bucket,
//! in memory if it fits, and `sorted` gives random access to its rows. `functions` evaluates the
//! window functions a batch at a time, over the `frames` of the rows. `sliding` computes ordinary
//! aggregates, and `holistic` those that need sorted or distinct values.

mod buckets;
mod frames;
mod functions;
mod holistic;
mod order;
mod sliding;
mod sorted;

use quadrille_algebra::{Aggregate, RowCount, Window, WindowOperation};
use quadrille_value::{Kind, Type, Value};

use self::buckets::Buckets;
use self::frames::RowPositions;
use self::functions::WindowEvaluator;
use self::order::WindowOrder;
use self::sorted::SortedPartitions;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::expressions::scalar::TEXT_ROWS;
use crate::rows::projection::Projection;
use crate::rows::{OwnedColumn, RowBatch, RowSink};
use crate::session::Session;

/// Passes on the rows of `input` with the functions of a `window`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    window: &Window,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (wanted, width) = (Projection::of(demand.columns.iter().copied()), input.node.width());
    let (copied, computed) = wanted.columns().split_at(wanted.place(width));
    let filters =
        &demand.filters.renamed(|column| window.partition.contains(&column).then_some(column));
    if computed.is_empty() {
        return input.run(Demand { filters, ..demand }, sink);
    }
    let functions =
        computed.iter().map(|column| window.functions[column - width].clone()).collect();
    let (mut window, mut read) = (Window { functions, ..window.clone() }, copied.to_vec());
    window.visit_columns(|column| read.push(*column));
    let read = Projection::of(read.into_iter());
    window.visit_columns(|column| *column = read.place(*column));
    let copied = Vec::from_iter(copied.iter().map(|&column| read.place(column)));
    let shown = Vec::from_iter(demand.columns.iter().map(|&column| wanted.place(column)));

    let order = WindowOrder::new(&window, read.columns().len(), greatest_rank(session, window.top));
    let buckets = Buckets::new(session, &order, input.node.value_types(read.columns()));
    let all_rows =
        Demand { columns: read.columns(), weighted: true, limit_hint: None, filters, ..demand };
    input.run(all_rows, &|rows| buckets.add(rows))?;
    buckets.for_each(&|sorted| pass(sorted, &window, &copied, &|rows| sink(&rows.project(&shown))))
}

fn greatest_rank(session: &Session<'_>, top: Option<RowCount>) -> usize {
    match top {
        Some(RowCount::Fixed(rank)) => rank as usize,
        Some(RowCount::Constant(index)) => {
            match Kind::from(Type::Float).rounded(session.constants[index].borrowed()) {
                Value::Float(rank) if !rank.is_nan() => rank as usize,
                _ => usize::MAX,
            }
        }
        None => usize::MAX,
    }
}

/// Passes on the columns of some `sorted` rows that are `copied`, and then the functions of a `window`.
fn pass(
    sorted: &SortedPartitions<'_>,
    window: &Window,
    copied: &[usize],
    sink: &RowSink<'_>,
) -> Flow {
    let functions = window
        .functions
        .iter()
        .map(|function| WindowEvaluator::new(sorted, &window.order, function));
    let (mut functions, mut places) =
        (functions.collect::<Flow<Vec<_>>>()?, RowPositions::default());
    let joins_strings = window.functions.iter().any(|function| match &function.operation {
        WindowOperation::Aggregate(measure) => measure.aggregate().is_some_and(|aggregate| {
            matches!(aggregate.function, Aggregate::StringAgg | Aggregate::ArrayAgg)
        }),
        _ => false,
    });
    let step = sorted.batch_rows(copied.len() + functions.len()).min(if joins_strings {
        TEXT_ROWS
    } else {
        usize::MAX
    });
    for start in (0..sorted.len()).step_by(step) {
        sorted.session.check()?;
        let rows = start..sorted.len().min(start + step);
        places.advance(sorted, rows.clone());
        let mut columns =
            Vec::from_iter(copied.iter().map(|&column| sorted.gather(column, rows.clone())));
        for function in &mut functions {
            columns.push(OwnedColumn::Values(function.results(&places)?));
        }
        sink(&RowBatch::of(&columns, rows.len()))?;
    }
    Ok(())
}
