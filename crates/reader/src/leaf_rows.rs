//! The rows of one leaf, decoded no further than they are asked for.

use quadrille_format::leaf::LeafColumn;
use quadrille_format::{Code, Span, as_codes};
use quadrille_kernel::{Block, EMPTY_BLOCK, Kernel, Mask};

use crate::recycled::Recycled;
use crate::{PageError, Subtree};

/// With at most this many live rows, reading each beats decoding the column.
const FEW_ROWS: usize = 6;

/// Fixed scratch for one leaf at a time: a block for each column, and the rows still *live*.
pub struct LeafRows<'a> {
    kernel: Kernel,
    columns: Vec<LeafColumn<'a>>,
    /// At least one block for each column, then a spare.
    blocks: Recycled<Vec<Block>>,
    /// A bit for each column whose block is right for the live rows.
    decoded: u64,
    rows: usize,
    live: Mask,
}

impl<'a> LeafRows<'a> {
    /// Scratch for leaves of up to `arity` columns.
    pub fn new(kernel: Kernel, arity: usize) -> Self {
        let columns = Vec::with_capacity(arity);
        let mut blocks = Recycled::<Vec<Block>>::default();
        if blocks.len() <= arity {
            blocks.resize(arity + 1, EMPTY_BLOCK);
        }
        Self { kernel, columns, blocks, decoded: 0, rows: 0, live: Mask::default() }
    }

    /// Turns to `leaf`, with all its rows live.
    #[inline(always)]
    pub fn open(&mut self, leaf: Subtree<'a>) -> Result<(), PageError> {
        let bytes = leaf.image.read_from(leaf.start, leaf.size)?;
        self.rows = leaf.rows() as usize;
        (self.live, self.decoded) = (Mask::first(self.rows), 0);
        self.columns.clear();
        let mut used = 0;
        for bounds in leaf.bounds() {
            let column = LeafColumn::parse(
                &bytes[used..],
                leaf.size as usize - used,
                self.rows,
                bounds.span(),
            );
            let column = column.map_err(|problem| leaf.damage(problem))?;
            used += column.size();
            self.columns.push(column);
        }
        Ok(())
    }

    /// Turns to `leaf`, with the rows live whose codes lie in `spans`, one for each column.
    #[inline(always)]
    pub fn open_within(&mut self, leaf: Subtree<'a>, spans: &[Span]) -> Result<(), PageError> {
        self.open(leaf)?;
        for (column, (&span, bounds)) in spans.iter().zip(leaf.bounds()).enumerate() {
            if !span.covers(bounds.span()) {
                self.keep_within(column, span);
            }
        }
        Ok(())
    }

    /// Makes the least code of each column in `subtree` the first of its block, as if that row had been packed.
    pub fn take_least(&mut self, subtree: Subtree<'a>) {
        self.blocks
            .iter_mut()
            .zip(subtree.bounds())
            .for_each(|(block, bounds)| block[0] = bounds.span().min.0);
    }

    /// The rows in the leaf, live or not.
    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The live rows.
    #[inline(always)]
    pub fn live(&self) -> Mask {
        self.live
    }

    /// Leaves live only the rows in `mask`.
    #[inline(always)]
    pub fn keep(&mut self, mask: Mask) {
        self.live &= mask;
    }

    /// Leaves live only the rows whose code in `column` lies in `span`.
    #[inline(always)]
    fn keep_within(&mut self, column: usize, span: Span) {
        if span.is_point()
            && let Some(near) = self.columns[column].seek(span.min)
        {
            self.keep(Mask::first(near.end) - Mask::first(near.start));
        }
        if !self.live.is_empty() {
            self.decode(column);
            self.keep(self.kernel.within(&self.blocks[column], self.rows, span.min.0, span.max.0));
        }
    }

    /// Leaves live only the rows whose code in `column` is one of some ascending `keys`.
    #[inline(always)]
    pub fn keep_among(&mut self, column: usize, keys: &[Code]) {
        self.decode(column);
        // A kernel compares a whole block with one key in the time of a few searches.
        self.live = if self.live.len() <= 4 * keys.len() {
            self.live.filter(|row| keys.binary_search(&self.codes(column)[row]).is_ok())
        } else {
            let equal =
                |key: &Code| self.kernel.within(&self.blocks[column], self.rows, key.0, key.0);
            self.live & keys.iter().map(equal).fold(Mask::default(), |all, rows| all | rows)
        };
    }

    /// The first code of `column`, if it is stored as counting up from there.
    #[inline(always)]
    pub fn first_if_consecutive(&self, column: usize) -> Option<Code> {
        self.columns[column].first_if_consecutive()
    }

    /// Makes [`LeafRows::block`] right for the live rows of `column`.
    #[inline(always)]
    pub fn decode(&mut self, column: usize) {
        if self.decoded >> column & 1 == 0 {
            self.decoded |= 1 << column;
            self.fill(column);
        }
    }

    #[inline(never)]
    fn fill(&mut self, column: usize) {
        self.kernel.tuned(
            #[inline(always)]
            move || {
                let Some((spare, blocks)) = self.blocks.split_last_mut() else { return };
                let (source, block) = (&self.columns[column], &mut blocks[column]);
                if self.live.len() <= FEW_ROWS {
                    self.live.for_each(
                        #[inline(always)]
                        |row| block[row] = source.get(row),
                    );
                } else {
                    source.decode(self.kernel, block, spare);
                }
            },
        );
    }

    /// The distinct codes of a `column` that has not been decoded, and how many they are, if it has a palette.
    #[inline(always)]
    pub fn palette(&mut self, column: usize) -> Option<(&Block, usize)> {
        let spare = self.blocks.last_mut().filter(|_| self.decoded >> column & 1 == 0)?;
        let entries = self.columns[column].decode_palette(self.kernel, spare)?;
        Some((spare, entries))
    }

    /// The codes of a decoded column, by row.
    #[inline(always)]
    pub fn codes(&self, column: usize) -> &[Code] {
        as_codes(&self.blocks[column])
    }

    /// The same, for a kernel.
    #[inline(always)]
    pub fn block(&self, column: usize) -> &Block {
        &self.blocks[column]
    }

    /// Decodes each of `columns`, which must differ, and moves its live codes to the front of its
    /// block. Returns how many rows are live. This is the last thing to do with a leaf.
    #[inline(always)]
    pub fn pack(&mut self, columns: impl IntoIterator<Item = usize>) -> usize {
        let live = self.live.len();
        if live > 0 {
            for column in columns {
                self.decode(column);
                if live < self.rows {
                    self.kernel.compress(&mut self.blocks[column], self.live);
                }
            }
        }
        live
    }
}
