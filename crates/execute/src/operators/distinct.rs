//! Dropping repeated rows.
//!
//! Rows are remembered in a hash table and passed on at once, until the table is full. After that,
//! rows that it lacks are sorted, on disk if need be, and passed on at the end.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use parking_lot::Mutex;
use quadrille_algebra::Operator;
use quadrille_format::{Code, Kind, as_codes, as_words};
use quadrille_join::{Lease, Strategy};
use quadrille_spill::{Duplicates, RowSorter};

use super::distinct_values;
use crate::demand::{Demand, Input};
use crate::error::Flow;
use crate::rows::{Buffered, Data, RowSink, Rows};
use crate::session::Session;

/// An entry of the table has five bytes. This allows for its empty slots, and for both its old and
/// its new self while it grows.
const TABLE_BYTES_PER_ROW: usize = 18;

/// Passes on the rows of `tree`, which `input` runs, once each.
pub fn run(
    session: &Session<'_>,
    tree: &Operator,
    input: &Input<'_>,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    if !demand.counted {
        return input(demand, sink);
    }
    let all: Vec<usize> = (0..tree.width()).collect();
    let whole_rows = Demand { columns: &all, counted: false, ..demand };
    let pass = |rows: &Rows<'_>| sink(&rows.project(demand.columns));
    // Cells are never split on a wildcard, and finishing one merges the rows that it repeats.
    if matches!(tree, Operator::Join(join) if join.is_kept_by(&join.head))
        && session.context.strategy == Strategy::Auto
    {
        return input(whole_rows, &pass);
    }

    drop_repeats(session, &session.value_kinds(tree, &all), input, whole_rows, &pass)
}

/// Passes on what is demanded of the rows of `input`, which has values of these `types`, once each.
pub fn drop_repeats(
    session: &Session<'_>,
    types: &[Option<Kind>],
    input: &Input<'_>,
    demand: Demand<'_>,
    pass: &RowSink<'_>,
) -> Flow {
    let demand = Demand { counted: false, ..demand };
    if types.iter().any(Option::is_some) {
        return distinct_values::run(session, types, input, demand, pass);
    }

    let seen = Mutex::new(Seen::new(session, types.len()));
    input(demand, &|rows| {
        let (columns, len) = seen.lock().sift(rows)?;
        let columns = columns.iter().map(|codes| Data::Codes(codes)).collect();
        pass(&Rows { columns, weights: &[], len })
    })?;
    let Seen { overflow, lease: _lease, .. } = seen.into_inner();
    let (mut buffer, mut pace) = (session.buffer(types, pass), session.pacer());
    overflow.on_threads(session.budget.threads).finish(|row| {
        for (column, &code) in buffer.columns.iter_mut().zip(as_codes(row)) {
            if let Buffered::Codes(codes) = column {
                codes.push(code);
            }
        }
        pace(1).and_then(|()| buffer.end_rows(1))
    })?;
    buffer.flush()
}

/// The rows that have been passed on, or will be at the end.
struct Seen {
    hasher: foldhash::fast::RandomState,
    /// The place of each remembered row in `rows`.
    table: HashTable<u32>,
    rows: Vec<Code>,
    /// The most rows to remember.
    room: usize,
    overflow: RowSorter,
    lease: Lease,
}

impl Seen {
    fn new(session: &Session<'_>, width: usize) -> Self {
        let half = session.stage().share(2);
        // The rows may be held in twice the room that they need.
        let row_bytes = 2 * size_of::<Code>() * width + TABLE_BYTES_PER_ROW;
        Self {
            hasher: foldhash::fast::RandomState::default(),
            table: HashTable::new(),
            rows: Vec::new(),
            room: (half.memory / row_bytes).clamp(1, u32::MAX as usize),
            overflow: RowSorter::new(width.max(1), Duplicates::Drop, &half),
            lease: session.context.memory.lease(),
        }
    }

    /// The columns of those of `batch` that are to be passed on now, and how many they are.
    fn sift(&mut self, batch: &Rows<'_>) -> Flow<(Vec<Vec<Code>>, usize)> {
        let Self { hasher, table, rows, room, overflow, lease } = self;
        let (width, known) = (batch.columns.len(), table.len());
        let columns: Vec<&[Code]> = (0..width).map(|column| batch.codes(column)).collect();
        let mut row = vec![Code(0); width];
        for index in 0..batch.len {
            row.iter_mut().zip(&columns).for_each(|(code, column)| *code = column[index]);
            let hash = hasher.hash_one(as_words(&row));
            let is_row = |&place: &u32| rows[place as usize * width..][..width].iter().eq(&row);
            if table.find(hash, is_row).is_some() {
                continue;
            }
            if table.len() == *room {
                overflow.extend(as_words(&row))?;
                continue;
            }
            rows.extend_from_slice(&row);
            table.insert_unique(hash, table.len() as u32, |&place| {
                hasher.hash_one(as_words(&rows[place as usize * width..][..width]))
            });
        }
        lease.set(table.allocation_size() + size_of::<Code>() * rows.capacity() + overflow.bytes());
        let fresh =
            |column| rows[known * width..].iter().skip(column).step_by(width).copied().collect();
        Ok(((0..width).map(fresh).collect(), table.len() - known))
    }
}
