//! Giving codes to the values that a query computes.

use parking_lot::Mutex;
use quadrille_format::{Code, Type, key};
use quadrille_spill::KeySorter;

use crate::error::Flow;
use crate::rows::{Data, RowSink, Rows};
use crate::session::Session;

/// Passes the rows that `produce` gives, which have values of these `types`, to `sink` as codes.
/// They wait while the values that the universe lacks are sorted into a new layer of it.
pub fn encode(
    session: &Session<'_>,
    types: &[Option<Type>],
    produce: &dyn Fn(&RowSink<'_>) -> Flow,
    sink: &RowSink<'_>,
) -> Flow {
    let (universe, space) = (&session.universe, session.stage().share(2));
    let sorter = || KeySorter::new(usize::MAX, &space);
    let waiting = Mutex::new((sorter(), sorter(), session.context.memory.lease()));
    produce(&|rows| {
        let mut record = Vec::new();
        let (records, absent, lease) = &mut *waiting.lock();
        for row in 0..rows.len {
            record.clear();
            rows.write(row, &mut record);
            records.push(&record)?;
            for column in &rows.columns {
                if let Data::Values(values) = column
                    && universe.code(&values.get(row))?.is_none()
                {
                    absent.push(&key::of(&values.get(row)))?;
                }
            }
        }
        lease.set(records.bytes() + absent.bytes());
        Ok(())
    })?;
    let (records, absent, _lease) = waiting.into_inner();
    universe.add_layer(absent, &session.space(session.budget.values))?;

    let pass = |rows: &Rows<'_>| {
        let codes = |column: &Data<'_>| match column {
            Data::Codes(codes) => Ok(codes.to_vec()),
            Data::Values(values) => {
                let code =
                    |value| Ok(universe.code(&value)?.expect("the layer has every new value"));
                values.iter().map(code).collect()
            }
        };
        let columns = rows.columns.iter().map(codes).collect::<Flow<Vec<Vec<Code>>>>()?;
        sink(&Rows { columns: columns.iter().map(|codes| Data::Codes(codes)).collect(), ..*rows })
    };
    let (mut buffer, mut pace) = (session.buffer(types, &pass), session.pacer());
    let records = records.on_threads(session.budget.threads);
    records.finish(|record| pace(1).and_then(|()| buffer.push_bytes(record)))?;
    buffer.flush()
}
