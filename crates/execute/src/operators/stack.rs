//! Making several rows of each, from different columns.

use crate::demand::{Demand, PushedFilters, RowProducer};
use crate::error::Flow;
use crate::rows::RowSink;
use crate::rows::projection::Projection;

/// Passes on each of the `lists` of columns of the rows of `input`, which come as codes.
pub fn run(
    input: &RowProducer<'_>,
    lists: &[Vec<usize>],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let demanded =
        |list: &[usize]| Vec::from_iter(demand.columns.iter().map(|&column| list[column]));
    let projection = Projection::of(lists.iter().flat_map(|list| demanded(list)));
    let places = |list: &Vec<usize>| {
        demanded(list).into_iter().map(|column| projection.place(column)).collect()
    };
    let lists: Vec<Vec<usize>> = lists.iter().map(places).collect();
    input(
        Demand { columns: projection.columns(), filters: &PushedFilters::default(), ..demand },
        &|rows| lists.iter().try_for_each(|list| sink(&rows.project(list))),
    )
}
