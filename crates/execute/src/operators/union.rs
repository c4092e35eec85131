//! Bringing the parts of a union to one form.

use quadrille_format::{Kind, Vector};

use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Data, RowSink};
use crate::session::Session;

/// Passes on the rows of one part, with values in place of its codes where `types` has a type.
pub fn run(
    session: &Session<'_>,
    part: &Input<'_>,
    types: &[Option<Kind>],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if types.iter().all(Option::is_none) {
        return part(demand, sink);
    }
    part(demand, &|rows| {
        let decode = |(&kind, &data): (&Option<Kind>, &Data<'_>)| {
            let (Some(kind), Data::Codes(codes)) = (kind, data) else { return Ok(None) };
            let mut values = Vector::new(kind);
            session.universe.decode(codes, &mut values)?;
            Ok(Some(values))
        };
        let decoded = types.iter().zip(&rows.columns).map(decode).collect::<Flow<Vec<_>>>()?;
        sink(&rows.with_values(&decoded))
    })
}
