//! The rows of one trie that lie in a box: lookups, partial matches, range scans and range counts.

use quadrille_format::{Batch, BitOrder, Code, Span};
use quadrille_kernel::Kernel;

use crate::{Damage, Descent, Dictionary, LeafQueue, LeafRows, Trie};

/// A scan of the rows whose values have ranks in one span for each column.
pub struct RangeScan<'a> {
    kernel: Kernel,
    dictionary: Dictionary<'a>,
    descent: Descent<'a>,
    ahead: LeafQueue<'a>,
    leaf: LeafRows<'a>,
    /// Columns whose ranks are scattered over the codes, and so are tested row by row.
    scattered: Vec<(usize, Span)>,
    leaves: u64,
}

impl<'a> RangeScan<'a> {
    /// Starts a scan. `ranks` has a span for each column; [`Span::ALL`] leaves one free.
    pub fn new(
        kernel: Kernel,
        dictionary: Dictionary<'a>,
        trie: Trie<'a>,
        ranks: &[Span],
    ) -> Result<Self, Damage> {
        let shape = dictionary.shape();
        let mut scattered = Vec::new();
        let mut descent = Descent::new(kernel);
        let codes = ranks.iter().enumerate().map(|(column, &ranks)| match shape.bit_order {
            _ if ranks.is_point() => Span::point(shape.code(ranks.min).0),
            BitOrder::Lsb if ranks != Span::ALL && !ranks.is_empty() => {
                scattered.push((column, ranks));
                Span::ALL
            }
            _ => ranks,
        });
        kernel.tuned(
            #[inline(always)]
            || descent.start(trie, codes),
        )?;
        Ok(Self {
            kernel,
            dictionary,
            descent,
            ahead: LeafQueue::default(),
            leaf: LeafRows::new(kernel, ranks.len()),
            scattered,
            leaves: 0,
        })
    }

    /// Replaces `batch`, which has the relation's types, with the next rows; false at the end.
    pub fn next_batch(&mut self, batch: &mut Batch) -> Result<bool, Damage> {
        batch.clear();
        let rows = self.step(false)? as usize;
        for (column, vector) in batch.vectors.iter_mut().enumerate() {
            self.dictionary.decode(&self.leaf.block(column)[..rows], vector)?;
        }
        batch.rows = rows;
        Ok(rows > 0)
    }

    /// Counts the rows that are left. A subtree that lies wholly in the box is not read.
    pub fn count(&mut self) -> Result<u64, Damage> {
        let mut total = 0u64;
        while let rows @ 1.. = self.step(true)? {
            total = total.saturating_add(rows);
        }
        Ok(total)
    }

    /// The inner nodes and leaves visited so far.
    pub fn visited(&self) -> u64 {
        self.descent.nodes() + self.leaves
    }

    fn step(&mut self, counting: bool) -> Result<u64, Damage> {
        let Self { kernel, dictionary, descent, ahead, leaf, scattered, leaves } = self;
        kernel.tuned(
            #[inline(always)]
            || {
                loop {
                    while ahead.has_room()
                        && let Some(subtree) = descent.next_subtree()
                    {
                        if counting && scattered.is_empty() && descent.encloses(subtree.bounds()) {
                            return Ok(subtree.rows());
                        } else if subtree.is_leaf() {
                            ahead.push(*kernel, subtree);
                        } else {
                            descent.enter(subtree, |_| true)?;
                        }
                    }
                    let Some(subtree) = ahead.pop() else { return Ok(0) };
                    *leaves += 1;
                    leaf.open_within(subtree, descent.spans())?;
                    for &(column, ranks) in &*scattered {
                        leaf.decode(column);
                        let rank =
                            |row: usize| dictionary.shape().rank(Code(leaf.block(column)[row]));
                        leaf.keep(leaf.live().filter(|row| ranks.covers(Span::point(rank(row)))));
                    }
                    let wanted = if counting { 0 } else { subtree.bounds().len() };
                    if let rows @ 1.. = leaf.pack(0..wanted) {
                        return Ok(rows as u64);
                    }
                }
            },
        )
    }
}
