//! Keeping the rows of a table in the load's stash, so that its file is parsed only once.
//!
//! A row is the cells that are not null, each with its column and its type, and then the row's number.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};

use quadrille_value::{Kind, Type, Value};

use super::source::MAX_FILE_COLUMNS;
use crate::IngestError;
use crate::archives::{MAX_EXPANSION, most_bytes};
use crate::extent::FileSlice;
use crate::load::Load;

/// The types of cells, by their tags.
const TYPES: [Type; 9] = [
    Type::Text,
    Type::Bytes,
    Type::Bool,
    Type::Int,
    Type::Float,
    Type::Date,
    Type::Timestamp,
    Type::Time,
    Type::Interval,
];
/// What stands in the place of a column at the end of a row.
const ROW_END: u16 = u16::MAX;
/// A cell's column, tag and length.
const CELL_HEAD_BYTES: usize = 7;
const ROWS_PER_CANCEL_CHECK: u64 = 256;

fn tag_of(base: Type) -> Option<usize> {
    TYPES.iter().position(|&known| known == base)
}

/// What has been put in one column.
#[derive(Clone, Copy, Default)]
pub struct ColumnContents {
    /// A bit for each tag.
    types: u16,
    /// How many rows there were up to its last cell.
    pub rows: u64,
}

impl ColumnContents {
    pub fn has(self, base: Type) -> bool {
        tag_of(base).is_some_and(|tag| self.types >> tag & 1 == 1)
    }

    /// Whether some cell is no text or bytes.
    pub fn is_typed(self) -> bool {
        self.types >> 2 != 0
    }

    /// The type that it has at least, where its values alone would not show that.
    pub fn kind(self) -> Option<Kind> {
        let kinds = [Type::Bytes.into(), Type::Float.into(), Kind::DURATION];
        kinds.into_iter().find(|kind: &Kind| self.has(kind.base))
    }
}

/// The bytes that the tables of one file may still take. A small file can repeat a long text often.
pub struct ExpansionLimit(Cell<u64>);

impl ExpansionLimit {
    pub fn unlimited() -> Self {
        Self(u64::MAX.into())
    }

    pub fn of_file(size: u64) -> Self {
        Self(most_bytes(size).into())
    }
}

/// Takes the rows of one table.
pub struct TableSpool<'s> {
    out: &'s mut dyn Write,
    label: &'s str,
    load: &'s Load<'s>,
    allowance: &'s ExpansionLimit,
    columns: Vec<ColumnContents>,
    rows: u64,
    defaults: BTreeMap<usize, Value<'static>>,
    /// What the defaults would take if they were written out in a row.
    default_bytes: usize,
}

/// The rows of a table, and what their columns hold.
pub struct SpooledTable {
    pub bytes: FileSlice,
    pub columns: Vec<ColumnContents>,
    pub rows: u64,
    /// What some columns have in the rows that give them no cell.
    pub defaults: BTreeMap<usize, Value<'static>>,
}

impl TableSpool<'_> {
    /// Keeps the rows that `fill` gives of the table with this `label`.
    pub fn run(
        label: &str,
        load: &Load<'_>,
        allowance: &ExpansionLimit,
        fill: impl FnOnce(&mut TableSpool<'_>) -> Result<(), IngestError>,
    ) -> Result<SpooledTable, IngestError> {
        let (mut columns, mut rows, mut defaults) = Default::default();
        let bytes = load.stash.keep(&load.settings.space, |out| {
            let mut spool = TableSpool {
                out,
                label,
                load,
                allowance,
                columns: Vec::new(),
                rows: 0,
                defaults: BTreeMap::new(),
                default_bytes: 0,
            };
            fill(&mut spool)?;
            (columns, rows, defaults) = (spool.columns, spool.rows, spool.defaults);
            Ok::<_, IngestError>(())
        })?;
        Ok(SpooledTable { bytes, columns, rows, defaults })
    }

    fn charge(&self, bytes: usize) -> Result<(), IngestError> {
        let Some(left) = self.allowance.0.get().checked_sub(bytes as u64) else {
            let problem =
                format!("it expands to more than the limit of {MAX_EXPANSION} times its size");
            return Err(IngestError::at(self.label, problem));
        };
        self.allowance.0.set(left);
        Ok(())
    }

    fn write(&mut self, pieces: &[&[u8]]) -> Result<(), IngestError> {
        self.charge(pieces.iter().map(|piece| piece.len()).sum())?;
        Ok(pieces.iter().try_for_each(|piece| self.out.write_all(piece))?)
    }

    /// Notes that a `column` has a cell of this `tag`.
    fn note(&mut self, column: usize, tag: usize) -> Result<(), IngestError> {
        if column >= MAX_FILE_COLUMNS {
            let problem = format!("it has more columns than the limit of {MAX_FILE_COLUMNS}");
            return Err(IngestError::at(self.label, problem));
        }
        if column >= self.columns.len() {
            self.columns.resize(column + 1, ColumnContents::default());
        }
        let contents = &mut self.columns[column];
        *contents = ColumnContents { types: contents.types | 1 << tag, rows: self.rows + 1 };
        Ok(())
    }

    /// Sets what a `column` has in the rows that give it no cell. That is kept only once, but
    /// counts towards the allowance in each row.
    pub fn set_default(&mut self, column: usize, value: Value<'static>) -> Result<(), IngestError> {
        let Some(tag) = tag_of(value.kind()) else { return Ok(()) };
        self.note(column, tag)?;
        let bytes = CELL_HEAD_BYTES + value.to_string().len();
        self.charge(bytes.saturating_mul(self.rows as usize))?;
        self.default_bytes += bytes;
        self.defaults.insert(column, value);
        Ok(())
    }

    /// Puts a cell in the row.
    pub fn put(&mut self, column: usize, value: &Value<'_>) -> Result<(), IngestError> {
        let Some(tag) = tag_of(value.kind()) else { return Ok(()) };
        self.note(column, tag)?;
        let word = Kind::from(TYPES[tag]).word(value).unwrap_or(0);
        let word_bytes = word.to_le_bytes();
        let bytes = match value {
            Value::Text(text) => text.as_bytes(),
            Value::Bytes(bytes) => bytes,
            _ => &word_bytes[..size_of::<i128>() - word.leading_zeros() as usize / 8],
        };
        let len = (bytes.len() as u32).to_le_bytes();
        self.write(&[&(column as u16).to_le_bytes(), &[tag as u8], &len, bytes])
    }

    /// Ends the row, which messages give this `number`.
    pub fn end_row(&mut self, number: u64) -> Result<(), IngestError> {
        self.rows += 1;
        if self.rows.is_multiple_of(ROWS_PER_CANCEL_CHECK) {
            self.load.settings.progress.advance(0)?;
        }
        self.charge(self.default_bytes)?;
        self.write(&[&ROW_END.to_le_bytes(), &number.to_le_bytes()])
    }
}

fn next_bytes<const N: usize>(bytes: &mut impl Read) -> io::Result<[u8; N]> {
    let mut next = [0; N];
    bytes.read_exact(&mut next).map(|()| next)
}

impl SpooledTable {
    /// Reads the rows from the start.
    pub fn reader(&self) -> RowReader {
        RowReader(BufReader::new(self.bytes.starting_at(0)))
    }
}

pub struct RowReader(BufReader<FileSlice>);

impl RowReader {
    /// Gives `take` the cells of the next row with their columns, and returns the row's number.
    pub fn next(&mut self, mut take: impl FnMut(usize, Value<'static>)) -> io::Result<Option<u64>> {
        let input = &mut self.0;
        while !input.fill_buf()?.is_empty() {
            let column = u16::from_le_bytes(next_bytes(input)?);
            if column == ROW_END {
                return Ok(Some(u64::from_le_bytes(next_bytes(input)?)));
            }
            let [tag] = next_bytes(input)?;
            let (base, len) =
                (TYPES[usize::from(tag)], u32::from_le_bytes(next_bytes(input)?) as usize);
            let value = if Kind::from(base).is_string() {
                let mut bytes = vec![0; len];
                input.read_exact(&mut bytes)?;
                Value::from(bytes).cast(base).unwrap_or(Value::Null)
            } else {
                let mut word = [0; size_of::<i128>()];
                input.read_exact(&mut word[..len])?;
                Kind::from(base).value(i128::from_le_bytes(word))
            };
            take(column.into(), value);
        }
        Ok(None)
    }
}
