//! Keeping one shard of some rows, where no stored column can be cut.

use quadrille_value::{hash, key};

use crate::demand::{Demand, RowProducer};
use crate::error::Flow;
use crate::options::Shard;
use crate::rows::RowSink;
use crate::session::Session;

/// Passes on those rows of `input` whose values in some `columns` fall to a `shard`. Values are hashed, since the codes
/// of those that a query makes differ from run to run.
pub fn run(
    session: &Session<'_>,
    input: &RowProducer<'_>,
    columns: &[usize],
    shard: Shard,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    input(Demand { columns: &[columns, demand.columns].concat(), ..demand }, &|rows| {
        let ((keys, rows), mut kept) = (rows.split(columns.len()), Vec::new());
        let (mut text, mut encoded) = (Vec::new(), Vec::new());
        for row in 0..rows.len {
            encoded.clear();
            for &data in &keys.columns {
                key::encode(&session.value_at(data, row, &mut text)?, &mut encoded);
            }
            kept.extend(
                ((hash::of_string(&encoded) >> 32) % shard.count as u64 == shard.index as u64)
                    .then_some(row),
            );
        }
        rows.pass_only(&kept, sink)
    })
}
