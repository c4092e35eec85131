//! Keeping some rows of a table as it is written, for the planner and for cutting shards.
//!
//! The rows are cut into equal *strata*, and one is drawn from each. How many there will be is not known, so
//! whenever the sample is full, the strata are joined in pairs and one row of each pair stays.

use std::io::Write;

use quadrille_format::carried::BLOCK_ROWS;
use quadrille_format::catalog::{RelationEntry, Sample};
use quadrille_kernel::Kernel;
use quadrille_value::{cells, hash};

use crate::blocks::{CarriedCells, RowGroup, RowGrouper};
use crate::columns::SpooledColumns;
use crate::context::WriteContext;
use crate::error::WriteError;
use crate::pending_rows::take_cells;
use crate::table::TableBuilder;

/// The rows in the first strata. A sample so takes at most about this share of its table's bytes.
const FIRST_STRATUM: u64 = 64;
/// A smaller sample is not written. Its table is small, or its rows are long, and a reader samples the table itself.
const MIN_ROWS: usize = 512;
/// A sample with more bytes than this is full. One that cannot get below twice that is given up.
const MAX_BYTES: usize = 1 << 18;

pub struct RowSampler {
    /// The path and the cells of one row from each stratum so far.
    rows: Vec<(Vec<u32>, Vec<u8>)>,
    bytes: usize,
    stratum: u64,
    /// The rows that have been offered, and the number of the next that is drawn.
    offered: u64,
    next: u64,
}

impl Default for RowSampler {
    fn default() -> Self {
        Self { rows: Vec::new(), bytes: 0, stratum: FIRST_STRATUM, offered: 0, next: 0 }
    }
}

/// A number below `count` that looks random, and depends only on `seed`.
fn draw(seed: u64, count: u64) -> u64 {
    (hash::of_word(seed.into()) >> 32) % count
}

impl RowSampler {
    /// Takes the next row, and returns its `path`. It has no `cells` if all its columns are keys.
    #[inline]
    pub fn offer<'p>(&mut self, path: &'p [u32], cells: &[u8]) -> &'p [u32] {
        if self.offered == self.next {
            self.keep(path, cells);
        }
        self.offered += 1;
        path
    }

    #[cold]
    fn keep(&mut self, path: &[u32], cells: &[u8]) {
        self.bytes += cells.len();
        if self.bytes > 2 * MAX_BYTES {
            return self.rows.clear();
        }
        self.rows.push((path.to_vec(), cells.to_vec()));
        if self.rows.len().is_multiple_of(2)
            && (self.rows.len() == BLOCK_ROWS || self.bytes > MAX_BYTES)
        {
            let mut places = 0..;
            self.rows.retain(|_| {
                places
                    .next()
                    .is_some_and(|place: u64| place % 2 == draw(self.offered + place / 2, 2))
            });
            self.bytes = self.rows.iter().map(|(_, cells)| cells.len()).sum();
            self.stratum *= 2;
        }
        self.next = self.rows.len() as u64 * self.stratum + draw(self.offered, self.stratum);
    }

    /// Writes the sample of `table` after what its `record` has so far, and adds it to that.
    pub fn write(
        self,
        context: &WriteContext<'_>,
        table: &TableBuilder,
        record: &mut RelationEntry,
        out: &mut impl Write,
    ) -> Result<(), WriteError> {
        if self.rows.len() < MIN_ROWS {
            return Ok(());
        }
        let (plan, layout, count) =
            (CarriedCells::of_sample(table), table.layout(), table.columns().len());
        let mut columns = SpooledColumns::new(context, plan.carried());
        let store = &mut |group: RowGroup| Ok(columns.add(plan.encode(&group))?);
        let (mut grouper, mut keys, mut row) =
            (RowGrouper::new(&plan, store), vec![Vec::new(); layout.arity()], Vec::new());
        for (path, all_cells) in &self.rows {
            let mut path = path.clone();
            path.resize(layout.arity(), 0);
            layout.unweave(Kernel::detect(), &path, &mut keys);
            let mut rest = &all_cells[..];
            row.clear();
            for column in 0..count {
                let cell = take_cells(&mut rest, layout.is_numbered().into());
                match layout.place_of(column) {
                    Some(key) => cells::put_word(keys[key][0].into(), &mut row),
                    None => row.extend_from_slice(cell),
                }
            }
            grouper.push(&row, false)?;
        }
        grouper.finish()?;
        let columns =
            columns.write(count, &|column| record.has_codes(column), record.size(), out)?;
        record.sample = Some(Sample { rows: self.rows.len() as u64, columns });
        Ok(())
    }
}
