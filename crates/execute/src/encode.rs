//! Giving codes to carried and computed values, so that they can be joined.

use parking_lot::Mutex;
use quadrille_format::{Code, Kind, key};
use quadrille_spill::KeySorter;

use crate::coder::{Coded, Coder};
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Data, RowSink, Rows};
use crate::session::Session;

/// Passes what is demanded of the rows of `input`, which have values of these `types`, to `sink` as
/// codes. Rows that the demand's keys rule out are dropped. Those with a value that has no code yet
/// wait, while such values are sorted into a new layer of the universe.
pub fn encode(
    session: &Session<'_>,
    types: &[Option<Kind>],
    input: &Input<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let (universe, space) = (&session.universe, session.stage().share(3));
    let domain = |column| demand.keys.domains.iter().find(|own| own.0 == column).map(|own| &own.1);
    let room = space.memory / demand.keys.domains.len().max(1);
    let coders = |&column: &usize| Coder::new(session, domain(column), room);
    let coders: Vec<Coder<'_>> = demand.columns.iter().map(coders).collect();
    let sorter = || KeySorter::new(usize::MAX, &space);
    let waiting = Mutex::new((sorter(), sorter(), session.context.memory.lease()));
    input(demand, &|rows| {
        let (absent_in, mut record) = (pass_coded(session, &coders, rows, sink)?, Vec::new());
        if absent_in.is_empty() {
            return Ok(());
        }
        let (records, absent, lease) = &mut *waiting.lock();
        for cells in absent_in.chunk_by(|a, b| a.0 == b.0) {
            for &(row, column) in cells {
                let Data::Values(values) = rows.columns[column] else { continue };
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
    universe.add_layer(absent, &session.space(session.budget.values))?;

    let pass = |rows: &Rows<'_>| pass_coded(session, &coders, rows, sink).map(drop);
    let (mut buffer, mut pace) = (session.buffer(types, &pass), session.pacer());
    let records = records.on_threads(session.budget.threads);
    records.finish(|record| pace(1).and_then(|()| buffer.push_bytes(record)))?;
    buffer.flush()
}

/// Passes on those of `rows` whose values all have codes. Of the others that are not ruled out,
/// returns the row and the column of each value that has none, in order.
fn pass_coded(
    session: &Session<'_>,
    coders: &[Coder<'_>],
    rows: &Rows<'_>,
    sink: &RowSink<'_>,
) -> Flow<Vec<(usize, usize)>> {
    let (mut is_wanted, mut is_ready) = (vec![true; rows.len], vec![true; rows.len]);
    let (mut absent, mut scratch) = (Vec::new(), Default::default());
    let mut coded = vec![Vec::new(); coders.len()];
    for (column, codes) in coded.iter_mut().enumerate() {
        let Data::Values(values) = rows.columns[column] else { continue };
        codes.resize(rows.len, Code(0));
        // Each distinct value of the batch is looked for once.
        let mut table = session.table(&[Some(values.kind())], session.budget.scratch.batch_bytes());
        let (numbers, mut known) =
            (table.number(&[Data::Values(values)], rows.len), vec![None; table.len()]);
        for (row, number) in numbers.into_iter().enumerate() {
            if is_wanted[row] {
                let coded = match &mut known[number as usize] {
                    Some(coded) => *coded,
                    unknown => {
                        *unknown.insert(coders[column].code(&values.get(row), &mut scratch)?)
                    }
                };
                match coded {
                    Coded::Is(code) => codes[row] = code,
                    Coded::Unwanted => is_wanted[row] = false,
                    Coded::NotYet => absent.push((row, column)),
                }
            }
        }
    }
    absent.retain(|&(row, _)| is_wanted[row]);
    absent.sort_unstable();
    absent.iter().for_each(|&(row, _)| is_ready[row] = false);

    let ready: Vec<usize> = (0..rows.len).filter(|&row| is_wanted[row] && is_ready[row]).collect();
    let columns = rows.columns.iter().zip(&coded);
    let columns = columns.map(|(&data, codes)| data.kind().map_or(data, |_| Data::Codes(codes)));
    Rows { columns: columns.collect(), ..*rows }.pass_only(&ready, sink)?;
    Ok(absent)
}
