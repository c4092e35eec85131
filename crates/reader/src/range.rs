//! The rows of one relation that match a pattern: lookups, partial matches, range scans and range
//! counts.

use std::ops::Range;

use quadrille_format::catalog::RelationEntry;
use quadrille_format::leaf::MAX_ROWS;
use quadrille_format::node::Bounds;
use quadrille_format::{BitOrder, Code, Span};
use quadrille_kernel::Kernel;
use quadrille_value::{Malformed, Test, ValueSet, Vector, VectorBatch};

use crate::{LeafScan, PageError, ScanStep, Store};

/// A batch of carried strings ends once one column of it has this many bytes.
pub(crate) const BATCH_BYTES: usize = 1 << 20;

pub(crate) const UNKNOWN_COUNT: Malformed = Malformed("a row has a count that its relation lacks");

/// What one column of a row must be.
#[derive(Clone)]
pub enum ColumnPredicate {
    /// Anything.
    Any,
    /// A value with one of these ranks. The column must be a key.
    Ranks(Range<u32>),
    /// One of these values. They are tested row by row.
    Values(ValueSet),
}

/// A scan of the rows that meet the [`ColumnPredicate`] of each column.
pub struct RangeScan<'a> {
    kernel: Kernel,
    store: &'a Store,
    record: &'a RelationEntry,
    leaves: LeafScan<'a>,
    /// Columns of the trie whose ranks are scattered over the codes, and so are tested row by row.
    scattered: Vec<(usize, Range<u32>)>,
    /// Columns of the relation whose values are tested.
    tested: Vec<(usize, Test)>,
    /// The rows of the open leaf, once they are packed, that have yet to be given.
    waiting: Range<usize>,
    /// How many copies of the first of them have been given.
    copies_given: u64,
}

impl<'a> RangeScan<'a> {
    /// Starts a scan of a relation of `store`, with one entry of `pattern` for each column.
    pub fn new(
        kernel: Kernel,
        store: &'a Store,
        record: &'a RelationEntry,
        pattern: &[ColumnPredicate],
    ) -> Result<Self, PageError> {
        let (dictionary, layout) = (store.dictionary(), &record.layout);
        let shape = dictionary.shape();
        let mut scattered = Vec::new();
        let mut leaves = LeafScan::new(kernel, store.counted_trie(record).layout().arity());
        let spans = layout.keys().iter().enumerate().map(|(place, &key)| match &pattern[key] {
            ColumnPredicate::Any | ColumnPredicate::Values(_) => Span::ALL,
            ColumnPredicate::Ranks(ranks) if ranks.is_empty() => Span::EMPTY,
            ColumnPredicate::Ranks(ranks) if ranks.len() == 1 => {
                Span::point(shape.code(ranks.start))
            }
            ColumnPredicate::Ranks(ranks) if shape.bit_order == BitOrder::Lsb => {
                scattered.push((place, ranks.clone()));
                Span::ALL
            }
            ColumnPredicate::Ranks(ranks) => {
                Span { min: Code(ranks.start), max: Code(ranks.end - 1) }
            }
        });
        kernel.tuned(
            #[inline(always)]
            || leaves.restart().start(store.counted_trie(record), spans.chain([Span::ALL])),
        )?;
        let tested = pattern.iter().enumerate().filter_map(|(column, wanted)| match wanted {
            ColumnPredicate::Values(set) => {
                Some((column, Test::new(set.clone(), record.kind(column))))
            }
            _ => None,
        });
        let tested = tested.collect();
        Ok(Self {
            kernel,
            store,
            record,
            leaves,
            scattered,
            tested,
            waiting: 0..0,
            copies_given: 0,
        })
    }

    /// Replaces `batch`, which has the relation's types, with the next rows; false at the end.
    pub fn next_batch(&mut self, batch: &mut VectorBatch) -> Result<bool, PageError> {
        batch.clear();
        if self.waiting.is_empty() {
            self.waiting = 0..self.next_rows(self.record.layout.arity())?.0 as usize;
        }
        if self.record.copies.is_some() {
            return self.give_copies(batch);
        }
        let mut rows = self.waiting.clone();
        for (column, vector) in batch.vectors.iter_mut().enumerate() {
            let codes = &self.leaves.leaf.codes(place_for(self.record, column))[rows.clone()];
            rows.end = rows.start + read(self.store, self.record, column, codes, vector)?;
        }
        (batch.rows, self.waiting.start) = (rows.len(), rows.end);
        if !self.waiting.is_empty() {
            batch.vectors.iter_mut().for_each(|vector| vector.truncate(rows.len()));
        }
        Ok(batch.rows > 0)
    }

    /// Fills `batch` with copies of the waiting rows, whose columns are all keys.
    fn give_copies(&mut self, batch: &mut VectorBatch) -> Result<bool, PageError> {
        let mut rows = Vec::new();
        while rows.len() < MAX_ROWS && !self.waiting.is_empty() {
            rows.push(self.waiting.start);
            self.copies_given += 1;
            if self.copies_given == self.copies_of(self.waiting.start)? {
                (self.waiting.start, self.copies_given) = (self.waiting.start + 1, 0);
            }
        }
        for (column, vector) in batch.vectors.iter_mut().enumerate() {
            let codes = Vec::from_iter(rows.iter().map(|&row| self.leaves.leaf.codes(column)[row]));
            self.store.dictionary().decode(&codes, vector)?;
        }
        batch.rows = rows.len();
        Ok(batch.rows > 0)
    }

    /// The number of copies of a packed row of the open leaf.
    fn copies_of(&self, row: usize) -> Result<u64, PageError> {
        let Some(copies) = &self.record.copies else { return Ok(1) };
        let code = self.leaves.leaf.codes(self.record.layout.arity())[row];
        copies
            .counts
            .get(code.0 as usize)
            .copied()
            .ok_or_else(|| PageError::at(self.record.offset, UNKNOWN_COUNT))
    }

    /// Counts the rows that are left. A subtree that lies wholly in the box is not read.
    pub fn count(&mut self) -> Result<u64, PageError> {
        if self.record.copies.is_none() && self.scattered.is_empty() && self.tested.is_empty() {
            self.leaves.descent.count_enclosed();
        }
        let mut total = 0u64;
        while let (1.., copies) = self.next_rows(0)? {
            total = total.saturating_add(copies);
        }
        Ok(total.saturating_add(self.leaves.descent.take_counted()))
    }

    /// Whether any row is left. It passes over some.
    pub fn has_row(&mut self) -> Result<bool, PageError> {
        Ok(self.next_rows(0)?.0 > 0)
    }

    /// The inner nodes and leaves visited so far.
    pub fn visited(&self) -> u64 {
        self.leaves.visited()
    }

    /// Finds some more rows, decodes the trie's first `columns`, and returns how many they are,
    /// without their copies and with them.
    fn next_rows(&mut self, columns: usize) -> Result<(u64, u64), PageError> {
        let count_column = self.record.copies.as_ref().map(|_| self.record.layout.arity());
        let has_no_copies = |bounds: &[Bounds]| {
            count_column.is_none_or(|column| bounds[column].span().max == Code(0))
        };
        let only_counts = columns == 0 && self.scattered.is_empty() && self.tested.is_empty();
        let shape = *self.store.dictionary().shape();
        self.kernel.tuned(
            #[inline(always)]
            || loop {
                match self
                    .leaves
                    .advance(|_| true, |bounds| only_counts && has_no_copies(bounds))?
                {
                    ScanStep::Node => continue,
                    ScanStep::Counted(subtree) => return Ok((subtree.rows(), subtree.rows())),
                    ScanStep::End => return Ok((0, 0)),
                    ScanStep::Leaf(_) => {}
                }
                let leaf = &mut self.leaves.leaf;
                for (column, ranks) in &self.scattered {
                    leaf.decode(*column);
                    let rank = |row: usize| shape.rank(leaf.codes(*column)[row]);
                    leaf.keep(leaf.live().filter(|row| ranks.contains(&rank(row))));
                }
                if !self.tested.is_empty() {
                    self.test_values()?;
                }
                if let rows @ 1.. = self.leaves.leaf.pack((0..columns).chain(count_column)) {
                    let add = |sum: u64, row| Ok(sum.saturating_add(self.copies_of(row)?));
                    let copies =
                        count_column.map_or(Ok(rows as u64), |_| (0..rows).try_fold(0, add))?;
                    return Ok((rows as u64, copies));
                }
            },
        )
    }

    /// Leaves live only those rows of the open leaf whose values pass the tests.
    fn test_values(&mut self) -> Result<(), PageError> {
        let leaf = &mut self.leaves.leaf;
        for (column, test) in &self.tested {
            let place = place_for(self.record, *column);
            leaf.decode(place);
            let (mut codes, mut passes) = (Vec::new(), Vec::new());
            leaf.live().for_each(|row| codes.push(leaf.codes(place)[row]));
            while passes.len() < codes.len() {
                let mut values = Vector::new(self.record.kind(*column));
                let rest = &codes[passes.len()..];
                let rows = read(self.store, self.record, *column, rest, &mut values)?;
                test.run(self.kernel, &values, rows, &mut passes);
            }
            let mut passes = passes.into_iter();
            leaf.keep(leaf.live().filter(|_| passes.next() == Some(true)));
        }
        Ok(())
    }
}

/// The trie's column that leads to a column of the relation: the key itself, or the row number.
pub(crate) fn place_for(record: &RelationEntry, column: usize) -> usize {
    record.layout.place_of(column).unwrap_or(record.layout.keys().len())
}

/// Appends the values of some first `codes` in the [place for](place_for) a column to `out`, and returns how many.
pub(crate) fn read(
    store: &Store,
    record: &RelationEntry,
    column: usize,
    codes: &[Code],
    out: &mut Vector,
) -> Result<usize, PageError> {
    match store.carried(record, column) {
        Some(carried) => store.read_carried(carried, codes, BATCH_BYTES, out),
        None => store.decode(codes, BATCH_BYTES, out),
    }
}
