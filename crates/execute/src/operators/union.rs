//! Bringing the parts of a union to one form.

use quadrille_plan::Node;
use quadrille_value::Kind;

use super::encode::encode;
use crate::demand::{Demand, Upstream};
use crate::error::Flow;
use crate::expressions::scalar;
use crate::rows::{Data, RowSink};
use crate::session::Session;

/// Passes on the rows of one `part`, which `input` runs, with its columns in these `forms`.
pub fn run(
    session: &Session<'_>,
    (part, input): (&Node, &Upstream<'_>),
    forms: &[Option<Kind>],
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let given = part.forms(demand.columns);
    if given == forms {
        return input(demand, sink);
    }
    let convert: &RowSink<'_> = &|rows| {
        let read = |(&form, &data): (&Option<Kind>, &Data<'_>)| {
            let kind = form.filter(|_| form != data.kind());
            kind.map(|kind| {
                Ok(scalar::read(session, data, 0..rows.len, kind, usize::MAX)?.into_owned())
            })
            .transpose()
        };
        sink(
            &rows
                .with_values(&forms.iter().zip(&rows.columns).map(read).collect::<Flow<Vec<_>>>()?),
        )
    };
    match given.iter().zip(forms).any(|(given, wanted)| given.is_some() && wanted.is_none()) {
        true => encode(session, &given, input, demand, convert),
        false => input(demand, convert),
    }
}
