//! The rows of one side of a hash join, by their keys.

use std::ops::Range;

use quadrille_join::ScratchSize;
use quadrille_kernel::Kernel;
use quadrille_value::Kind;

use super::band::Band;
use super::{KeyTable, Threads};
use crate::error::Flow;
use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::reservation::Reservation;
use crate::rows::store::RowStore;
use crate::rows::{OwnedColumn, RowBatch};

/// What a row takes beside its payload: its key's number, its position, and its mark or its sum.
const BYTES_PER_ROW: usize = 20;

/// The same for each inequality that it may be sorted by.
const BYTES_PER_INEQUALITY: usize = 16;

/// Once a hash table has this many keys, and most rows have had a new one, the rest are only gathered. All threads then
/// put them in at the end.
const MIN_KEYS_TO_GATHER: usize = 1 << 17;

/// A table that is being filled.
pub struct JoinTableBuilder {
    side: usize,
    keys: KeyTable,
    payload: RowStore,
    /// The number of each row's keys; `None` if rows with equal keys are equal, and so are held once.
    numbers: Option<Vec<u32>>,
    is_counted: bool,
    /// Whether rows may be only gathered, and whether they are.
    may_gather: bool,
    gathers: bool,
    row_bytes: usize,
    reservation: Reservation,
}

/// What a table is to hold.
pub struct JoinTableSchema<'s> {
    pub side: usize,
    pub keys: &'s [Option<Kind>],
    pub payload: &'s [Option<Kind>],
    /// Whether the payload is only some of the keys.
    pub is_keyed: bool,
    /// Whether it matters how often each row comes.
    pub is_counted: bool,
    pub inequalities: usize,
    /// Whether most rows are expected to have a key of their own.
    pub is_mostly_distinct: bool,
}

/// Some rows. Those with equal keys have neighbouring *positions*.
pub struct JoinTable {
    /// The side of the join that it holds.
    pub side: usize,
    pub keys: KeyTable,
    pub payload: RowStore,
    /// The rows of each key; `None` if each has one, which then has the number of its key.
    pub lists: Option<AdjacencyLists>,
    pub band: Option<Band>,
    _reservation: Reservation,
}

impl JoinTableBuilder {
    pub fn new(kernel: Kernel, shape: &JoinTableSchema<'_>, reservation: Reservation) -> Self {
        Self {
            side: shape.side,
            keys: KeyTable::new(kernel, shape.keys, reservation.room() / 2),
            payload: RowStore::new(shape.payload),
            numbers: (!shape.is_keyed).then(Vec::new),
            is_counted: shape.is_counted,
            may_gather: shape.is_mostly_distinct && !shape.is_keyed,
            gathers: false,
            row_bytes: BYTES_PER_ROW + BYTES_PER_INEQUALITY * shape.inequalities,
            reservation,
        }
    }

    pub fn len(&self) -> usize {
        self.payload.len()
    }

    /// Adds some `rows` of keys and payload. Returns whether it has room for more.
    pub fn add(&mut self, rows: &RowBatch<'_>) -> bool {
        let (keys, payload) = rows.split(self.keys.width());
        let payload = if self.is_counted { payload } else { payload.once_each() };
        let known = self.keys.len();
        self.gathers |= self.may_gather
            && self.keys.is_hashed()
            && known >= MIN_KEYS_TO_GATHER.max(self.len() / 2);
        let numbers = match self.gathers {
            true => self.keys.append(&keys.columns, rows.len).collect(),
            false => self.keys.number(&keys.columns, rows.len),
        };
        match &mut self.numbers {
            Some(earlier) => {
                earlier.extend(numbers);
                self.payload.extend(&payload, 0..rows.len);
            }
            None if self.keys.len() - known == rows.len => {
                self.payload.extend(&payload, 0..rows.len)
            }
            None => {
                let (mut next, mut fresh, mut repeated) = (known as u32, Vec::new(), Vec::new());
                for (row, &number) in numbers.iter().enumerate() {
                    if number == next { &mut fresh } else { &mut repeated }.push(row);
                    next += u32::from(number == next);
                }
                self.payload.extend(&payload, fresh.into_iter());
                if self.is_counted {
                    let weights = self.payload.weights_mut();
                    for row in repeated {
                        let weight = &mut weights[numbers[row] as usize];
                        *weight = weight.saturating_add(rows.weight(row));
                    }
                }
            }
        }
        self.reservation
            .hold(self.keys.bytes() + self.payload.bytes() + self.row_bytes * self.len())
    }

    /// Passes its rows to `take`, as they were added.
    pub fn drain(self, scratch: ScratchSize, mut take: impl FnMut(&RowBatch<'_>) -> Flow) -> Flow {
        let (keys, payload) = (self.keys.rows(), self.payload.rows());
        payload.in_batches(scratch, 0..payload.len, |payload, first| {
            let number =
                |row: usize| self.numbers.as_ref().map_or(row, |numbers| numbers[row] as usize);
            let gather =
                |&column| OwnedColumn::gather(column, (first..first + payload.len).map(number));
            let keys = Vec::from_iter(keys.columns.iter().map(gather));
            let columns =
                keys.iter().map(OwnedColumn::data).chain(payload.columns.iter().copied()).collect();
            take(&RowBatch { columns, ..*payload })
        })
    }

    /// The table, ready for about so many `probes`.
    pub fn finish(self, probes: usize, threads: &Threads<'_>) -> Flow<JoinTable> {
        let Self { side, mut keys, payload, mut numbers, mut reservation, row_bytes, .. } = self;
        let gathered = keys.finish(probes, threads)?;
        if let Some(numbers) = &mut numbers {
            numbers.splice(numbers.len() - gathered.len().., gathered);
        }
        reservation.hold(keys.bytes() + payload.bytes() + row_bytes * payload.len());
        let repeating =
            numbers.filter(|numbers| numbers.iter().zip(0..).any(|(&key, row)| key != row));
        let lists = repeating.map(|numbers| {
            AdjacencyLists::of(numbers.iter().zip(0..).map(|(&key, row)| [key, row]), keys.len())
        });
        Ok(JoinTable { side, keys, payload, lists, band: None, _reservation: reservation })
    }
}

impl JoinTable {
    pub fn is_empty(&self) -> bool {
        self.payload.len() == 0
    }

    /// The positions of the rows whose keys have this `number`. A number that is never found has none.
    #[inline(always)]
    pub fn positions(&self, number: usize) -> Range<usize> {
        self.lists.as_ref().map_or(number..number + 1, |lists| lists.range(number))
    }

    /// The row of the payload at a `position`.
    #[inline(always)]
    pub fn row_at(&self, position: usize) -> usize {
        self.lists.as_ref().map_or(position, |lists| lists.items[position] as usize)
    }
}
