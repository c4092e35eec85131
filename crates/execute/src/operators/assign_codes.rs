//! Giving codes to computed values, where rows must have codes: in a recursion, and in a column that
//! mixes types.

use parking_lot::Mutex;
use quadrille_format::Code;
use quadrille_spill::KeySorter;
use quadrille_value::{Kind, key};

use crate::demand::{Demand, RowProducer};
use crate::dictionary::code_cache::CodeCache;
use crate::error::Flow;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::session::Session;

/// Passes what is demanded of the rows of `input`, which have these `value_types`, to `sink` as codes. Those
/// with a value that has no code yet wait, while such values are sorted into a new layer of the dictionary.
pub fn assign_codes(
    session: &Session<'_>,
    value_types: &[Option<Kind>],
    input: &RowProducer<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if value_types.iter().all(Option::is_none) {
        return input(demand, sink);
    }
    let space = session.stage().share(2);
    let sorter = || KeySorter::new(usize::MAX, &space);
    let waiting = Mutex::new((sorter(), sorter(), session.context.memory.lease()));
    input(demand, &|rows| {
        let (absent_in, mut record) = (pass_coded(session, rows, sink)?, Vec::new());
        if absent_in.is_empty() {
            return Ok(());
        }
        let (records, absent, lease) = &mut *waiting.lock();
        for cells in absent_in.chunk_by(|a, b| a.0 == b.0) {
            for &(row, column) in cells {
                let ColumnSlice::Values(values) = rows.columns[column] else { continue };
                record.clear();
                key::encode(&values.get(row), &mut record);
                absent.push(&record)?;
            }
            record.clear();
            rows.write(cells[0].0, &mut record);
            records.push(&record)?;
        }
        lease.set(records.bytes() + absent.bytes());
        Ok(())
    })?;
    let (records, absent, _lease) = waiting.into_inner();
    if records.pushed() == 0 {
        return Ok(());
    }
    session.dictionary.add_layer(absent, &session.space(session.budget.values))?;
    let pass = |rows: &RowBatch<'_>| pass_coded(session, rows, sink).map(drop);
    let (mut buffer, mut pace) = (session.buffer(value_types, &pass), session.pacer());
    let records = records.on_threads(session.budget.threads);
    records.finish(|record| pace(1).and_then(|()| buffer.push_bytes(record)))?;
    buffer.flush()
}

/// Passes on those of `rows` whose values all have codes. Of the others, returns the row and the column
/// of each value that has none, in order.
fn pass_coded(
    session: &Session<'_>,
    rows: &RowBatch<'_>,
    sink: &RowSink<'_>,
) -> Flow<Vec<(usize, usize)>> {
    let (mut absent, mut coded) = (Vec::new(), vec![Vec::new(); rows.columns.len()]);
    for (column, codes) in coded.iter_mut().enumerate() {
        let ColumnSlice::Values(values) = rows.columns[column] else { continue };
        let mut cache =
            CodeCache::new(session.context.kernel, values.kind(), session.reservation());
        let found = cache.codes(&session.dictionary, values, rows.len)?;
        absent.extend((0..rows.len).filter(|&row| found[row].is_none()).map(|row| (row, column)));
        codes.extend(found.into_iter().map(|code| code.unwrap_or(Code(0))));
    }
    let columns = rows.columns.iter().zip(&coded);
    let columns =
        columns.map(|(&data, codes)| data.kind().map_or(data, |_| ColumnSlice::Codes(codes)));
    let coded = RowBatch { columns: columns.collect(), ..*rows };
    if absent.is_empty() {
        return sink(&coded).map(|()| absent);
    }
    absent.sort_unstable();
    let mut is_ready = vec![true; rows.len];
    absent.iter().for_each(|&(row, _)| is_ready[row] = false);
    coded.pass_only(&session.context.kernel.positions(&is_ready), sink)?;
    Ok(absent)
}
