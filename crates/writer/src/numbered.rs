//! Writing a trie that numbers its rows, and then its carried columns.
//!
//! A row's number is settled only when its leaf is cut, so its cells wait until then. They then
//! join a group of rows, which becomes one block of each column.

use std::collections::VecDeque;
use std::io::{self, Write};

use quadrille_format::TrieEncoder;
use quadrille_format::catalog::RelationEntry;
use quadrille_kernel::Kernel;
use quadrille_spill::{Blob, Spool};
use quadrille_value::text::excerpt;

use crate::blocks::{CarriedCells, ENCODER_BYTES, RowGrouper};
use crate::columns::SpooledColumns;
use crate::context::WriteContext;
use crate::indexes::Indexes;
use crate::pipeline::in_order;
use crate::sample::RowSampler;
use crate::{TableBuilder, WriteError};

/// The cells that wait for their leaf take at most this share of the memory. The rest are spooled.
const WAITING_SHARE: usize = 8;

/// Takes a row: its path, the cells of all its columns with the codes for its indexes, and whether it is the
/// same as the row before.
pub type Push<'p> = dyn FnMut(&[u32], &[u8], bool) -> Result<(), WriteError> + 'p;

/// Writes the rows that `produce` pushes, whose paths do not fall, and returns the table's record
/// as if it stood at offset 0.
pub fn write(
    context: &WriteContext<'_>,
    table: &TableBuilder,
    mut out: impl Write + Send,
    produce: impl FnOnce(&mut Push<'_>) -> Result<(), WriteError>,
) -> Result<RelationEntry, WriteError> {
    let plan = CarriedCells::new(table);
    let mut columns = SpooledColumns::new(context, plan.carried());
    let mut encoder = TrieEncoder::new(table.layout(), Kernel::detect(), &mut out);
    let (mut rows, mut has_repeats) = (0u32, false);
    let (mut indexes, mut sampler) = (Indexes::new(context, table), RowSampler::default());
    let threads = (context.space.memory / 2 / ENCODER_BYTES).clamp(1, context.space.threads);
    let store = |blocks| Ok(columns.add(blocks)?);
    let root = in_order(
        threads,
        |group| plan.encode(&group),
        store,
        |deliver| {
            let mut waiting = Waiting::new(context.spool, context.space.memory / WAITING_SHARE);
            let mut grouper = RowGrouper::new(&plan, deliver);
            let mut tick = context.progress.ticker();
            let mut place = |row: &[u8], is_repeat| grouper.push(indexes.add(row)?, is_repeat);
            produce(&mut |path, cells, is_repeat| {
                waiting.push(cells, is_repeat)?;
                sampler.offer(path, cells);
                encoder.push_numbered(path, rows)?;
                rows = one_more(rows, table.name())?;
                has_repeats |= is_repeat;
                waiting.release(encoder.placed(), &mut place)?;
                tick()
            })?;
            let root = encoder.finish()?;
            waiting.release(encoder.placed(), &mut place)?;
            grouper.finish().map(|()| root)
        },
    )?;
    let count = table.columns().len() + usize::from(has_repeats);
    let carried =
        columns.write(count, &|column| table.coded.contains(&column), root.size, &mut out)?;
    let mut record = RelationEntry { carried: Some(carried), ..table.record(root) };
    indexes.write(context, &mut record, &mut out)?;
    sampler.write(context, table, &mut record, &mut out)?;
    Ok(record)
}

/// The rows of a `relation` after one more, if a code can still number them.
fn one_more(rows: u32, relation: &str) -> Result<u32, WriteError> {
    rows.checked_add(1).ok_or_else(|| {
        let name = excerpt(relation);
        WriteError::Limit(format!(
            "relation `{name}` carries columns, so it can have at most {rows} rows"
        ))
    })
}

/// The cells of the rows that are not yet in a leaf.
struct Waiting<'a> {
    spool: &'a Spool,
    most_bytes: usize,
    /// The number that the first of them came with.
    first: u32,
    rows: VecDeque<PendingRow>,
    bytes: Vec<u8>,
    /// How many bytes have been dropped from the front.
    dropped: usize,
}

struct PendingRow {
    /// Where its cells are in all the bytes that there have been, unless they are spooled.
    extent: std::ops::Range<usize>,
    spooled: Option<Blob<u8>>,
    is_repeat: bool,
}

impl<'a> Waiting<'a> {
    fn new(spool: &'a Spool, most_bytes: usize) -> Self {
        Self { spool, most_bytes, first: 0, rows: VecDeque::new(), bytes: Vec::new(), dropped: 0 }
    }

    #[inline]
    fn push(&mut self, cells: &[u8], is_repeat: bool) -> io::Result<()> {
        let (start, fits) =
            (self.dropped + self.bytes.len(), self.bytes.len() + cells.len() <= self.most_bytes);
        let spooled = (!fits).then(|| self.spool.put(cells)).transpose()?;
        self.bytes.extend_from_slice(if fits { cells } else { &[] });
        self.rows.push_back(PendingRow {
            extent: start..self.dropped + self.bytes.len(),
            spooled,
            is_repeat,
        });
        Ok(())
    }

    /// Passes on the rows that came with these `numbers`, which are the first ones in some order.
    #[inline]
    fn release(
        &mut self,
        numbers: impl ExactSizeIterator<Item = u32>,
        mut take: impl FnMut(&[u8], bool) -> Result<(), WriteError>,
    ) -> Result<(), WriteError> {
        let count = numbers.len();
        if count == 0 {
            return Ok(());
        }
        for number in numbers {
            let PendingRow { extent, spooled, is_repeat } =
                &mut self.rows[(number - self.first) as usize];
            match spooled.take() {
                Some(blob) => take(&self.spool.take(blob)?, *is_repeat)?,
                None => {
                    take(&self.bytes[extent.start - self.dropped..][..extent.len()], *is_repeat)?
                }
            }
        }
        let end = self.rows[count - 1].extent.end;
        self.bytes.drain(..end - self.dropped);
        self.rows.drain(..count);
        (self.first, self.dropped) = (self.first + count as u32, end);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_row_that_no_code_can_number_is_refused() {
        assert_eq!(one_more(4_294_967_294, "r").unwrap(), 4_294_967_295);
        let refusal = one_more(4_294_967_295, "r").unwrap_err().to_string();
        assert!(refusal.ends_with("at most 4294967295 rows"), "{refusal}");
    }
}
