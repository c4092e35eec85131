//! Rows of constants.

use quadrille_algebra::Values;

use crate::demand::Demand;
use crate::error::Flow;
use crate::rows::{OwnedColumn, RowSink};
use crate::session::Session;

pub fn run(session: &Session<'_>, values: &Values, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
    let (constants, width) = session.constants.places_of(values);
    let (mut buffer, mut pace) =
        (session.buffer(&vec![None; demand.columns.len()], sink), session.pacer());
    for row in constants.chunks(width) {
        for (buffered, &column) in buffer.columns.iter_mut().zip(demand.columns) {
            if let OwnedColumn::Codes(codes) = buffered {
                codes.push(session.code_of(row[column])?);
            }
        }
        pace(1).and_then(|()| buffer.end_rows(1))?;
    }
    buffer.flush()
}
