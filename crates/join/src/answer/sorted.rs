//! Ordering the answer, and keeping only its first rows if there is a limit.

use parking_lot::Mutex;
use quadrille_format::{Code, Value, key};
use quadrille_query::SortKey;
use quadrille_spill::KeySorter;

use super::rows::{Cells, RowSink, Rows};
use super::run::Run;
use crate::error::Outcome;
use crate::memory::Lease;

/// Sorts records made of a row's sort keys, then the row, then the row's length. Since the row is
/// part of the record, ties come out in the same order every time.
pub struct Sorted<'s, 'a> {
    run: &'s Run<'a>,
    order: &'s [SortKey],
    held: Mutex<(KeySorter, Lease<'a>)>,
}

impl<'s, 'a> Sorted<'s, 'a> {
    pub fn new(run: &'s Run<'a>, order: &'s [SortKey], limit: Option<u64>) -> Self {
        let wanted = limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX);
        let sorter = KeySorter::new(wanted, &run.context.stage_space());
        Self { run, order, held: Mutex::new((sorter, run.context.memory.lease())) }
    }

    pub fn push(&self, rows: &Rows<'_>) -> Outcome {
        let mut record = Vec::new();
        let (sorter, lease) = &mut *self.held.lock();
        for row in 0..rows.len {
            record.clear();
            for key in self.order {
                self.write_key(key, rows.columns[key.column], row, &mut record)?;
            }
            let keys_end = record.len();
            rows.write(row, &mut record);
            record.extend(((record.len() - keys_end) as u32).to_ne_bytes());
            sorter.push(&record)?;
        }
        lease.set(sorter.bytes());
        Ok(())
    }

    fn write_key(&self, key: &SortKey, cells: Cells<'_>, row: usize, out: &mut Vec<u8>) -> Outcome {
        let universe = &self.run.universe;
        let is_null = match cells {
            Cells::Codes(codes) => Some(Code(codes[row])) == universe.null(),
            Cells::Values(values) => values.get(row) == Value::Null,
        };
        out.push(u8::from(is_null != key.nulls_first));
        let start = out.len();
        match cells {
            Cells::Codes(codes) => match universe.sort_rank(Code(codes[row])) {
                Some(rank) => out.extend(rank.to_be_bytes()),
                None => key::frame(&universe.key(Code(codes[row]))?, out),
            },
            Cells::Values(values) => key::frame(&key::of(&values.get(row)), out),
        }
        if key.descending {
            out[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
        Ok(())
    }

    pub fn finish(self, sink: &RowSink<'_>) -> Outcome {
        let (sorter, _lease) = self.held.into_inner();
        let mut buffer = self.run.buffer(&self.run.request.query.answer);
        let mut pass = |rows: &Rows<'_>| self.run.context.check().and_then(|()| sink(rows));
        sorter.finish(|record| match record.split_last_chunk() {
            Some((rest, len)) => buffer
                .push_bytes(&rest[rest.len() - u32::from_ne_bytes(*len) as usize..], &mut pass),
            None => Ok(()),
        })?;
        buffer.flush(&mut pass)
    }
}
