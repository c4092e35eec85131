//! Writing the indexes of a table, once its rows have their numbers.

use std::io::{self, Write};

use quadrille_format::catalog::{Index, RelationEntry};
use quadrille_spill::{Duplicates, RowSorter};

use crate::context::WriteContext;
use crate::error::WriteError;
use crate::table::TableBuilder;
use crate::trie::write_trie;

/// The sorts of all indexes together have this share of the memory.
const MEMORY_SHARE: usize = 4;

/// The entries of each index so far: a code and a row number.
pub struct Indexes {
    sorters: Vec<(usize, RowSorter)>,
    rows: u32,
}

impl Indexes {
    pub fn new(context: &WriteContext<'_>, table: &TableBuilder) -> Self {
        let space = context.space.share(MEMORY_SHARE * table.indexed.len().max(1));
        let sorter = |&column: &usize| (column, RowSorter::new(2, Duplicates::Keep, &space));
        Self { sorters: table.indexed.iter().map(sorter).collect(), rows: 0 }
    }

    /// Takes the codes off the end of the next `row`, and returns its cells.
    #[inline]
    pub fn add<'r>(&mut self, row: &'r [u8]) -> io::Result<&'r [u8]> {
        let (cells, codes) = row.split_at(row.len() - size_of::<u32>() * self.sorters.len());
        for ((_, sorter), &code) in self.sorters.iter_mut().zip(codes.as_chunks().0) {
            sorter.extend(&[u32::from_ne_bytes(code), self.rows])?;
        }
        self.rows = self.rows.wrapping_add(1);
        Ok(cells)
    }

    /// Writes each index after what `record` has so far, and adds it to that.
    pub fn write(
        self,
        context: &WriteContext<'_>,
        record: &mut RelationEntry,
        out: &mut (impl Write + Send),
    ) -> Result<(), WriteError> {
        for (column, sorter) in self.sorters {
            let root = write_trie(context, &Index::layout(), &mut *out, |sink| {
                sorter.finish(|entry| sink.push(entry))
            })?;
            record.indexes.push(Index { column, offset: record.size(), root });
        }
        Ok(())
    }
}
