//! The rows of one trie that lie in a box: lookups, partial matches, range scans and range counts.

use std::ops::Range;

use quadrille_format::{Batch, BitOrder, Code, Span};
use quadrille_kernel::Kernel;

use crate::{Damage, Dictionary, LeafScan, Reached, Trie};

/// A scan of the rows whose values have ranks in one range for each column.
pub struct RangeScan<'a> {
    kernel: Kernel,
    dictionary: Dictionary<'a>,
    leaves: LeafScan<'a>,
    /// Columns whose ranks are scattered over the codes, and so are tested row by row.
    scattered: Vec<(usize, Range<u32>)>,
}

impl<'a> RangeScan<'a> {
    /// Starts a scan. `ranks` has a range for each column, or `None` to leave it free.
    pub fn new(
        kernel: Kernel,
        dictionary: Dictionary<'a>,
        trie: Trie<'a>,
        ranks: &[Option<Range<u32>>],
    ) -> Result<Self, Damage> {
        let shape = dictionary.shape();
        let mut scattered = Vec::new();
        let mut leaves = LeafScan::new(kernel, ranks.len());
        let spans = ranks.iter().enumerate().map(|(column, ranks)| match ranks {
            None => Span::ALL,
            Some(ranks) if ranks.is_empty() => Span::EMPTY,
            Some(ranks) if ranks.len() == 1 => Span::point(shape.code(ranks.start)),
            Some(ranks) if shape.bit_order == BitOrder::Lsb => {
                scattered.push((column, ranks.clone()));
                Span::ALL
            }
            Some(ranks) => Span { min: Code(ranks.start), max: Code(ranks.end - 1) },
        });
        kernel.tuned(
            #[inline(always)]
            || leaves.restart().start(trie, spans),
        )?;
        Ok(Self { kernel, dictionary, leaves, scattered })
    }

    /// Replaces `batch`, which has the relation's types, with the next rows; false at the end.
    pub fn next_batch(&mut self, batch: &mut Batch) -> Result<bool, Damage> {
        batch.clear();
        let rows = self.next_rows(batch.vectors.len())? as usize;
        for (column, vector) in batch.vectors.iter_mut().enumerate() {
            self.dictionary.decode(&self.leaves.leaf.codes(column)[..rows], vector)?;
        }
        batch.rows = rows;
        Ok(rows > 0)
    }

    /// Counts the rows that are left. A subtree that lies wholly in the box is not read.
    pub fn count(&mut self) -> Result<u64, Damage> {
        let mut total = 0u64;
        while let rows @ 1.. = self.next_rows(0)? {
            total = total.saturating_add(rows);
        }
        Ok(total)
    }

    /// The inner nodes and leaves visited so far.
    pub fn visited(&self) -> u64 {
        self.leaves.visited()
    }

    /// Finds some more rows, decodes their first `columns`, and returns how many they are.
    fn next_rows(&mut self, columns: usize) -> Result<u64, Damage> {
        let Self { kernel, dictionary, leaves, scattered } = self;
        let only_counts = columns == 0 && scattered.is_empty();
        kernel.tuned(
            #[inline(always)]
            || loop {
                match leaves.advance(|_| true, |_| only_counts)? {
                    Reached::Node => continue,
                    Reached::Counted(rows) => return Ok(rows),
                    Reached::End => return Ok(0),
                    Reached::Leaf(_) => {}
                }
                let leaf = &mut leaves.leaf;
                for (column, ranks) in &*scattered {
                    leaf.decode(*column);
                    let rank = |row: usize| dictionary.shape().rank(leaf.codes(*column)[row]);
                    leaf.keep(leaf.live().filter(|row| ranks.contains(&rank(row))));
                }
                if let rows @ 1.. = leaf.pack(0..columns) {
                    return Ok(rows as u64);
                }
            },
        )
    }
}
