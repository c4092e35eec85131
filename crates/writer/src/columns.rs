//! Holding the blocks of each carried column until the trie has been written.

use std::io::{self, Write};

use quadrille_format::carried::BlockEntry;
use quadrille_format::catalog::{Carried, CarriedPlace};
use quadrille_spill::{Spool, TapeWriter};
use zerocopy::IntoBytes;

use crate::blocks::EncodedGroup;
use crate::context::WriteContext;

/// The buffers of all columns together take about this share of the memory.
const BUFFER_SHARE: usize = 8;

/// The carried columns of one table.
pub struct SpooledColumns<'a> {
    spool: &'a Spool,
    columns: Vec<SpooledColumn<'a>>,
    /// The first row of each block.
    starts: TapeWriter<'a, u8>,
    blocks: u64,
    rows: u32,
}

struct SpooledColumn<'a> {
    /// Its number in the table.
    number: usize,
    blocks: TapeWriter<'a, u8>,
    directory: TapeWriter<'a, u8>,
    size: u64,
}

impl<'a> SpooledColumns<'a> {
    /// Empty columns with these `numbers`, which ascend.
    pub fn new(context: &WriteContext<'a>, numbers: Vec<usize>) -> Self {
        let buffer = context.space.memory / BUFFER_SHARE / numbers.len().max(1);
        let tape = || TapeWriter::with_buffer(context.spool, buffer / 2);
        let column = |number| SpooledColumn { number, blocks: tape(), directory: tape(), size: 0 };
        let columns = numbers.into_iter().map(column).collect();
        Self { spool: context.spool, columns, starts: tape(), blocks: 0, rows: 0 }
    }

    pub fn add(&mut self, blocks: EncodedGroup) -> io::Result<()> {
        self.starts.extend(&self.rows.to_le_bytes())?;
        self.rows += blocks.rows as u32;
        self.blocks += 1;
        for (column, (bytes, (least, greatest))) in self.columns.iter_mut().zip(blocks.columns) {
            column.size += bytes.len() as u64;
            let entry = BlockEntry {
                end: column.size.into(),
                least: least.into(),
                greatest: greatest.into(),
            };
            column.blocks.extend(&bytes)?;
            column.directory.extend(entry.as_bytes())?;
        }
        Ok(())
    }

    /// Writes those with numbers below `count` to `out`, which is at `offset` in the relation.
    pub fn write(
        mut self,
        count: usize,
        is_coded: &dyn Fn(usize) -> bool,
        mut offset: u64,
        out: &mut impl Write,
    ) -> io::Result<Carried> {
        let mut copy = |tape: TapeWriter<'_, u8>| {
            let start = offset;
            tape.finish()?.drain(self.spool, |bytes| {
                offset += bytes.len() as u64;
                out.write_all(bytes)
            })?;
            io::Result::Ok(start)
        };
        let mut places = vec![None; count];
        for SpooledColumn { number, blocks, directory, .. } in self.columns {
            if let Some(place) = places.get_mut(number) {
                *place = Some(CarriedPlace {
                    blocks: copy(blocks)?,
                    directory: copy(directory)?,
                    is_coded: is_coded(number),
                });
            }
        }
        self.starts.extend(&self.rows.to_le_bytes())?;
        Ok(Carried { blocks: self.blocks, starts: copy(self.starts)?, places })
    }
}
