//! The iterators over a relation's rows.

use std::fmt;

use quadrille_format::catalog::RelationEntry;
use quadrille_reader::{End, OrderedScan, RangeScan};
use quadrille_value::Kind;

use crate::database::Database;
use crate::error::Result;
use crate::row::{Batch, Row};

/// The rows that [`Relation::scan`](crate::Relation::scan) finds. After an error there are no more.
pub struct Scan<'r>(Way<'r>);

#[allow(clippy::large_enum_variant, reason = "a box would cost each lookup an allocation")]
enum Way<'r> {
    Trie {
        database: &'r Database,
        scan: RangeScan<'r>,
        batch: Batch,
        next: usize,
        has_failed: bool,
    },
    Index(Range<'r>),
}

impl<'r> Scan<'r> {
    pub(crate) fn of_trie(
        database: &'r Database,
        record: &RelationEntry,
        scan: RangeScan<'r>,
    ) -> Self {
        let batch = Batch(quadrille_value::VectorBatch::new(record.columns.iter().map(Kind::of)));
        Self(Way::Trie { database, scan, batch, next: 0, has_failed: false })
    }

    pub(crate) fn of_index(range: Range<'r>) -> Self {
        Self(Way::Index(range))
    }

    /// The inner nodes and leaves visited so far.
    pub fn nodes_visited(&self) -> u64 {
        match &self.0 {
            Way::Trie { scan, .. } => scan.visited(),
            Way::Index(range) => range.nodes_visited(),
        }
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        let (database, scan, batch, next, has_failed) = match &mut self.0 {
            Way::Trie { database, scan, batch, next, has_failed } => {
                (database, scan, batch, next, has_failed)
            }
            Way::Index(range) => return range.next(),
        };
        if *next >= batch.len() && !*has_failed {
            *next = 0;
            if let Err(damage) = scan.next_batch(&mut batch.0) {
                (*has_failed, batch.0.rows) = (true, 0);
                return Some(Err(database.damaged(damage)));
            }
        }
        *next += 1;
        (*next <= batch.len()).then(|| Ok(batch.row(*next - 1)))
    }
}

impl fmt::Debug for Scan<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Scan").finish_non_exhaustive()
    }
}

/// The rows that [`Relation::range`](crate::Relation::range) finds, in order from either end. After an error
/// there are no more.
pub struct Range<'r> {
    database: &'r Database,
    scan: OrderedScan<'r>,
    /// The last batch of each end.
    held: [Held; 2],
    has_failed: bool,
}

/// Some rows, the outermost first, and the copies of each that are still to be given.
struct Held {
    batch: Batch,
    copies: Vec<u64>,
    /// The rows that may have copies left.
    left: std::ops::Range<usize>,
}

impl Held {
    fn new((batch, copies): (quadrille_value::VectorBatch, Vec<u64>)) -> Self {
        Self { left: 0..batch.rows, batch: Batch(batch), copies }
    }

    /// Takes a copy of the outermost row, or else of the innermost.
    fn take(&mut self, is_outermost: bool) -> Option<Row> {
        loop {
            let row = if is_outermost {
                self.left.clone().next()
            } else {
                self.left.clone().next_back()
            }?;
            if let Some(fewer) = self.copies[row].checked_sub(1) {
                self.copies[row] = fewer;
                return Some(self.batch.row(row));
            }
            self.left = if is_outermost { row + 1..self.left.end } else { self.left.start..row };
        }
    }
}

impl<'r> Range<'r> {
    pub(crate) fn new(database: &'r Database, scan: OrderedScan<'r>) -> Self {
        Self {
            database,
            scan,
            held: [(); 2].map(|()| Held::new(Default::default())),
            has_failed: false,
        }
    }

    /// The inner nodes and leaves visited so far.
    pub fn nodes_visited(&self) -> u64 {
        self.scan.visited()
    }

    fn next_from(&mut self, end: End) -> Option<Result<Row>> {
        let side = end as usize;
        while !self.has_failed {
            if let Some(row) = self.held[side].take(true) {
                return Some(Ok(row));
            }
            match self.scan.next_batch(end) {
                Ok(Some(found)) => self.held[side] = Held::new(found),
                Ok(None) => return self.held[1 - side].take(false).map(Ok),
                Err(damage) => {
                    self.has_failed = true;
                    return Some(Err(self.database.damaged(damage)));
                }
            }
        }
        None
    }
}

impl Iterator for Range<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_from(End::Front)
    }
}

impl DoubleEndedIterator for Range<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_from(End::Back)
    }
}

impl fmt::Debug for Range<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Range").finish_non_exhaustive()
    }
}
