//! Bringing the parts of a union to one form.

use quadrille_value::Kind;

use super::assign_codes::assign_codes;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::expressions::scalar;
use crate::rows::{ColumnSlice, RowSink};
use crate::session::Session;

/// Passes on the rows of one `input` with its columns in these `value_types`.
pub fn run(
    session: &Session<'_>,
    input: Input<'_>,
    value_types: &[Option<Kind>],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let given = input.node.value_types(demand.columns);
    if given == value_types {
        return input.run(demand, sink);
    }
    let convert: &RowSink<'_> = &|rows| {
        let read = |(&value_type, &data): (&Option<Kind>, &ColumnSlice<'_>)| {
            let kind = value_type.filter(|_| value_type != data.kind());
            kind.map(|kind| {
                Ok(scalar::read(session, data, 0..rows.len, kind, usize::MAX)?.into_owned())
            })
            .transpose()
        };
        sink(&rows.with_values(
            &value_types.iter().zip(&rows.columns).map(read).collect::<Flow<Vec<_>>>()?,
        ))
    };
    match given.iter().zip(value_types).any(|(given, wanted)| given.is_some() && wanted.is_none()) {
        true => assign_codes(session, &given, input.rows, demand, convert),
        false => input.run(demand, convert),
    }
}
