//! Cutting rows into groups, and turning a group into one block of each carried column.

use std::sync::Arc;

use quadrille_format::carried::{self, BLOCK_ROWS, BLOCKS_PER_TABLE};
use quadrille_format::symbols::{
    Compressor, SAMPLE_BYTES, SAMPLE_BYTES_PER_STRING, table_of, train,
};
use quadrille_value::{Kind, Type, Vector, cells, zone_map};

use crate::pipeline::Deliver;
use crate::{TableBuilder, WriteError};

/// A group ends early once it has this many cells or bytes, so that wide or long rows need no more
/// memory to write. These must not depend on the budget, since the file does not.
const GROUP_CELLS: usize = 1 << 17;
const GROUP_BYTES: usize = 1 << 19;
/// About the memory that a thread takes to encode groups, with those that wait for it.
pub const ENCODER_BYTES: usize = 4 << 20;

/// With less distinct text than this, a symbol table would take more than it saves.
const MIN_SAMPLE_BYTES: usize = 1 << 10;

/// Which cells of a row are carried.
pub struct CarriedCells {
    /// For each cell of a row, its kind unless it is a key.
    cells: Vec<Option<Kind>>,
    /// The number of the column that marks repeats, if they are kept.
    repeat_column: Option<usize>,
}

/// The rows of one block.
#[derive(Default)]
pub struct RowGroup {
    cells: Vec<u8>,
    repeats: Vec<bool>,
    /// For each carried column, its symbol table; empty unless it holds strings.
    tables: Arc<[Vec<u8>]>,
    starts_table: bool,
}

/// One block of each carried column.
pub struct EncodedGroup {
    pub rows: usize,
    /// The bytes of each, and its bounds.
    pub columns: Vec<(Vec<u8>, (i64, i64))>,
}

impl CarriedCells {
    /// That for the carried columns of `table`.
    pub fn new(table: &TableBuilder) -> Self {
        let mut plan = Self::of_sample(table);
        table.layout().keys().iter().for_each(|&key| plan.cells[key] = None);
        Self { repeat_column: table.keeps_repeats.then_some(plan.cells.len()), ..plan }
    }

    /// That for its sample, which carries the keys too.
    pub fn of_sample(table: &TableBuilder) -> Self {
        let is_coded =
            |place| table.layout().place_of(place).is_some() || table.coded.contains(&place);
        let kind = |(place, column)| {
            Some(if is_coded(place) { Type::Int.into() } else { Kind::of(column) })
        };
        Self { cells: table.columns().iter().enumerate().map(kind).collect(), repeat_column: None }
    }

    /// The numbers of the carried columns.
    pub fn carried(&self) -> Vec<usize> {
        let carried = (0..self.cells.len()).filter(|&place| self.cells[place].is_some());
        carried.chain(self.repeat_column).collect()
    }

    fn vectors(&self, group: &RowGroup) -> Vec<Vector> {
        // Text is known to be UTF-8, and need not be checked again.
        let vector =
            |kind: Kind| Vector::new(if kind.is_string() { Type::Bytes.into() } else { kind });
        let mut vectors: Vec<Option<Vector>> =
            self.cells.iter().map(|cell| cell.map(vector)).collect();
        vectors.iter_mut().flatten().for_each(|vector| vector.reserve(group.repeats.len()));
        let (mut rest, mut repeats) = (&group.cells[..], Vector::new(Type::Bool));
        for &is_repeat in &group.repeats {
            for vector in &mut vectors {
                match vector {
                    Some(vector) => cells::take(&mut rest, vector),
                    None => _ = cells::take_bytes(&mut rest),
                }
            }
            if is_repeat { repeats.push_word(1) } else { repeats.push_null() }
        }
        vectors.into_iter().flatten().chain(self.repeat_column.map(|_| repeats)).collect()
    }

    pub fn encode(&self, group: &RowGroup) -> EncodedGroup {
        let block = |(vector, table): (Vector, &Vec<u8>)| {
            let mut bytes = if group.starts_table { table.clone() } else { Vec::new() };
            carried::encode(
                &vector,
                || (table.len() > 1).then(|| Compressor::new(table)),
                &mut bytes,
            );
            (bytes, zone_map::bounds(&vector))
        };
        let columns = self.vectors(group).into_iter().zip(&*group.tables).map(block).collect();
        EncodedGroup { rows: group.repeats.len(), columns }
    }
}

/// The symbol table for the strings of a block and those that follow it. It may have no symbol.
fn table_for(strings: &Vector) -> Vec<u8> {
    let starts = (0..strings.len()).map(|row| strings.string(row));
    let mut sample: Vec<&[u8]> =
        starts.map(|string| &string[..string.len().min(SAMPLE_BYTES_PER_STRING)]).collect();
    sample.sort_unstable();
    sample.dedup();
    let bytes: usize = sample.iter().map(|string| string.len()).sum();
    if bytes < MIN_SAMPLE_BYTES {
        return table_of(&[]);
    }
    train(&sample.into_iter().step_by((bytes / SAMPLE_BYTES).max(1)).collect::<Vec<_>>())
}

/// Gathers rows, and delivers them in groups.
pub struct RowGrouper<'g, 'd> {
    plan: &'g CarriedCells,
    deliver: &'g mut Deliver<'d, RowGroup>,
    open: RowGroup,
    groups: u64,
}

impl<'g, 'd> RowGrouper<'g, 'd> {
    pub fn new(plan: &'g CarriedCells, deliver: &'g mut Deliver<'d, RowGroup>) -> Self {
        Self { plan, deliver, open: RowGroup::default(), groups: 0 }
    }

    #[inline]
    pub fn push(&mut self, cells: &[u8], is_repeat: bool) -> Result<(), WriteError> {
        self.open.cells.extend_from_slice(cells);
        self.open.repeats.push(is_repeat);
        let rows = self.open.repeats.len();
        let is_small =
            rows * self.plan.cells.len() < GROUP_CELLS && self.open.cells.len() < GROUP_BYTES;
        if rows < BLOCK_ROWS && is_small { Ok(()) } else { self.close() }
    }

    pub fn finish(mut self) -> Result<(), WriteError> {
        if self.open.repeats.is_empty() { Ok(()) } else { self.close() }
    }

    fn close(&mut self) -> Result<(), WriteError> {
        self.open.starts_table = self.groups.is_multiple_of(BLOCKS_PER_TABLE);
        if self.open.starts_table {
            let table = |vector: &Vector| {
                if vector.kind().is_string() { table_for(vector) } else { Vec::new() }
            };
            self.open.tables = self.plan.vectors(&self.open).iter().map(table).collect();
        }
        self.groups += 1;
        let cells = Vec::with_capacity(self.open.cells.len().min(GROUP_BYTES) * 9 / 8);
        let next = RowGroup { cells, tables: self.open.tables.clone(), ..RowGroup::default() };
        (self.deliver)(std::mem::replace(&mut self.open, next))
    }
}
