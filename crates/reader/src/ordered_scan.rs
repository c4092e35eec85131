//! The rows of one relation in the order of a key or of an indexed column, from either end.

use quadrille_format::catalog::RelationEntry;
use quadrille_format::{Code, Span};
use quadrille_kernel::Kernel;
use quadrille_value::{Kind, Test, ValueSet, VectorBatch};

use crate::error::PageError;
use crate::leaf_scan::{LeafScan, ScanStep};
use crate::ordered_boxes::{End, OrderKey, OrderedBoxes};
use crate::range::{self, BATCH_BYTES, UNKNOWN_COUNT};
use crate::store::Store;

/// The rows in the first box and in the largest. Each is twice the last, so a short range reads little.
const FIRST_ROWS: u64 = 64;
const MAX_ROWS: u64 = 1 << 10;

/// A scan in the order of one column. Rows that agree there are in the order of their keys, and then of their numbers.
pub struct OrderedScan<'a> {
    kernel: Kernel,
    store: &'a Store,
    record: &'a RelationEntry,
    /// The relation whose trie is walked: the same one, or an index of it.
    walked: &'a RelationEntry,
    order: Vec<usize>,
    boxes: OrderedBoxes<'a>,
    leaves: LeafScan<'a>,
    tests: Vec<(usize, Test)>,
    box_rows: u64,
    /// For each end, the rows of its last box that are still to be given, in order, with a list of codes for each
    /// column of the trie.
    found: [Vec<Vec<Code>>; 2],
    visited: u64,
}

impl<'a> OrderedScan<'a> {
    /// Starts on the rows of `record` that have values in some `sets`, which each come with their column. They are
    /// ordered by a `column`, which is a key unless its `index` is given. Codes must sort as their values do.
    pub fn new(
        store: &'a Store,
        (record, index): (&'a RelationEntry, Option<&'a RelationEntry>),
        column: usize,
        sets: Vec<(usize, ValueSet)>,
    ) -> Result<Self, PageError> {
        let (kernel, dictionary, walked) =
            (Kernel::detect(), store.dictionary(), index.unwrap_or(record));
        let place_of = |other: usize| match index {
            Some(_) => (other == column).then_some(0),
            None => record.layout.place_of(other),
        };
        let trie = store.counted_trie(walked);
        let (mut spans, mut tests) = (vec![Span::ALL; trie.layout().arity()], Vec::new());
        for (tested, set) in sets {
            let place = place_of(tested).filter(|_| dictionary.orders_literals());
            if let Some(place) = place {
                let ranks = dictionary.ranks(&set)?.into_iter().filter(|ranks| !ranks.is_empty());
                let parts =
                    ranks.map(|ranks| Span { min: Code(ranks.start), max: Code(ranks.end - 1) });
                spans[place] = parts.fold(Span::EMPTY, Span::hull);
            }
            if place.is_none() || set.ranges().len() > 1 {
                tests.push((tested, Test::new(set, record.kind(tested))));
            }
        }
        let first = place_of(column).expect("only keys and indexed columns are in order");
        let others = (0..walked.layout.arity()).filter(|&other| other != first);
        let order = Vec::from_iter([first].into_iter().chain(others));
        let keys = order.iter().map(|&column| OrderKey {
            column,
            descending: false,
            displaced_null: None,
        });
        Ok(Self {
            kernel,
            store,
            record,
            walked,
            leaves: LeafScan::new(kernel, spans.len()),
            boxes: OrderedBoxes::new(kernel, trie, keys.collect(), spans.into_iter()),
            order,
            tests,
            box_rows: FIRST_ROWS,
            found: [(); 2].map(|()| vec![Vec::new()]),
            visited: 0,
        })
    }

    /// The inner nodes and leaves visited so far.
    pub fn visited(&self) -> u64 {
        self.visited
    }

    /// Some rows from one `end`, the outermost first, and the copies of each. A row that does not match has none.
    /// `None` if no row is left.
    pub fn next_batch(&mut self, end: End) -> Result<Option<(VectorBatch, Vec<u64>)>, PageError> {
        let mut side = end as usize;
        while self.found[side][0].is_empty() {
            let next = self.boxes.next(end, self.box_rows, &|_| {})?;
            self.visited += self.boxes.take_visited().0;
            match next {
                Some((spans, _)) => self.found[side] = self.rows_in(spans)?,
                // What is left lies in the last box of the other end.
                None if side == end as usize => side = 1 - side,
                None => return Ok(None),
            }
            self.box_rows = MAX_ROWS.min(2 * self.box_rows);
        }
        let mut columns = std::mem::take(&mut self.found[side]);
        let turn = |columns: &mut [Vec<Code>]| {
            columns.iter_mut().filter(|_| end == End::Back).for_each(|codes| codes.reverse())
        };
        turn(&mut columns);
        let batch = self.values_of(&columns)?;
        let copies = self.copies_of(&columns[columns.len() - 1], &batch)?;
        columns.iter_mut().for_each(|codes| drop(codes.drain(..batch.rows)));
        turn(&mut columns);
        self.found[side] = columns;
        Ok(Some((batch, copies)))
    }

    /// The codes of the rows in a box, in order.
    fn rows_in(&mut self, spans: Vec<Span>) -> Result<Vec<Vec<Code>>, PageError> {
        let mut columns = vec![Vec::new(); spans.len()];
        self.leaves.restart().start(self.store.counted_trie(self.walked), spans)?;
        loop {
            match self.leaves.advance(|_| true, |_| false)? {
                ScanStep::End => break,
                ScanStep::Node | ScanStep::Counted(_) => continue,
                ScanStep::Leaf(_) => {}
            }
            let rows = self.leaves.leaf.pack(0..columns.len());
            for (column, codes) in columns.iter_mut().enumerate() {
                codes.extend_from_slice(&self.leaves.leaf.codes(column)[..rows]);
            }
        }
        self.visited += self.leaves.visited();
        let key =
            |row: usize| self.order.iter().map(|&at| &columns[at]).map(move |codes| codes[row]);
        let mut rows = Vec::from_iter(0..columns[0].len());
        rows.sort_unstable_by(|&a, &b| key(a).cmp(key(b)));
        if rows.is_sorted() {
            return Ok(columns);
        }
        Ok(columns.iter().map(|codes| rows.iter().map(|&row| codes[row]).collect()).collect())
    }

    /// The values of some first rows of these `columns`: all, unless their strings are long.
    fn values_of(&self, columns: &[Vec<Code>]) -> Result<VectorBatch, PageError> {
        let Self { store, record, walked, .. } = *self;
        let mut batch = VectorBatch {
            rows: columns[0].len(),
            ..VectorBatch::new(record.columns.iter().map(Kind::of))
        };
        for (column, vector) in batch.vectors.iter_mut().enumerate() {
            let codes = |place: usize| &columns[place][..batch.rows];
            batch.rows = match std::ptr::eq(record, walked) {
                true => range::read(
                    store,
                    record,
                    column,
                    codes(range::place_for(record, column)),
                    vector,
                ),
                false => store.read_column((record, column), codes(1), BATCH_BYTES, vector),
            }?;
        }
        batch.vectors.iter_mut().for_each(|vector| vector.truncate(batch.rows));
        Ok(batch)
    }

    /// The copies of each row of a `batch`, given its code in the trie's `last` column; 0 for one that fails a test.
    fn copies_of(&self, last: &[Code], batch: &VectorBatch) -> Result<Vec<u64>, PageError> {
        let count = |code: &Code| match &self.walked.copies {
            Some(copies) => copies.counts.get(code.0 as usize).copied(),
            None => Some(1),
        };
        let copies: Option<Vec<u64>> = last[..batch.rows].iter().map(count).collect();
        let mut copies = copies.ok_or_else(|| PageError::at(self.record.offset, UNKNOWN_COUNT))?;
        for (column, test) in &self.tests {
            let mut passes = Vec::new();
            test.run(self.kernel, &batch.vectors[*column], batch.rows, &mut passes);
            copies.iter_mut().zip(passes).for_each(|(copies, passes)| *copies *= u64::from(passes));
        }
        Ok(copies)
    }
}
