//! Where the rows of a file go: into the evidence for their types, or into the writer.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_format::MAX_TEXT_BYTES;
use quadrille_spill::Overflow;
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Value, Vector, VectorBatch};
use quadrille_writer::TableBuilder;

use crate::IngestError;
use crate::error::PassEnd;
use crate::load::Load;
use crate::types::{CellReading, Evidence, RawCell, SpellingSummary, broken_limit};

/// The rows of each file that the first guess at the types rests on.
const SAMPLE_ROWS: u64 = 256;
/// The bytes of text read at a time for a sample.
const SAMPLE_BYTES: usize = 1 << 14;

/// Rows between looks at a batch's size. Looking less often is cheaper, but lets a batch of long
/// texts grow further past its limit.
const ROWS_PER_SIZE_CHECK: u64 = 16;
/// A survey appends no batch, so it asks this often whether the load was cancelled.
const ROWS_PER_CANCEL_CHECK: u64 = 256;

/// What one pass over a relation's files is for.
pub enum Purpose<'p> {
    /// Weighing cells: those of the first rows only, or all.
    Survey { evidence: &'p Mutex<Vec<Evidence>>, blank: &'p [Evidence], sample: bool },
    /// Storing rows. The readings are `settled` if all cells were weighed for them.
    Store { table: &'p TableBuilder, settled: bool, habits: &'p Mutex<Vec<SpellingSummary>> },
    /// Looking at each cell of the columns that are watched.
    Inspect(&'p Inspector<'p>),
}

/// Takes a column's place in the relation, and one of its cells.
pub type Inspector<'i> = dyn Fn(usize, &RawCell<'_>) -> std::io::Result<()> + Sync + 'i;

/// Where a column of the relation comes from in one file.
pub enum Pick {
    /// This place in its rows.
    Cell(usize),
    /// The name of a folder that it is in.
    Fixed(RawCell<'static>),
}

impl Pick {
    #[inline(always)]
    fn of<'r, 'c>(&'r self, cells: &'r [RawCell<'c>]) -> &'r RawCell<'c> {
        match self {
            Self::Cell(place) => &cells[*place],
            Self::Fixed(cell) => cell,
        }
    }

    pub fn place(&self) -> Option<usize> {
        if let Self::Cell(place) = *self { Some(place) } else { None }
    }
}

/// What a pass has counted.
pub struct PassCounts {
    pub read: AtomicU64,
    pub skipped: AtomicU64,
    pub bad_rows: Mutex<Overflow>,
    pub warnings: Mutex<Vec<String>>,
    /// For each topic, the warning about the earliest row.
    pub notes: Mutex<BTreeMap<&'static str, Note>>,
}

/// The file and the number of a row, how messages name it, and a warning about it.
type Note = ((usize, u64), String, String);

/// Takes the rows of one file in one pass.
pub struct Intake<'p> {
    pub load: &'p Load<'p>,
    pub purpose: &'p Purpose<'p>,
    pub counts: &'p PassCounts,
    /// The file's place among the relation's.
    pub file: usize,
    /// How messages name it.
    pub label: &'p str,
    /// What the file's rows are counted in: lines or rows.
    pub unit: &'static str,
    /// One for each column of the relation.
    pub picks: &'p [Pick],
    /// The type that the caller has given each, if any.
    pub declared: &'p [Option<Kind>],
    /// How the file's cells of each are read. A survey has none yet.
    pub readings: &'p [CellReading],
    /// The columns in which it matters how the file spells a value.
    pub watched: &'p [usize],
    /// The rows that a sample has taken of the file, in all its blocks.
    pub sampled: AtomicU64,
}

/// Some cells of a column of a file that knows their type.
pub struct Typed {
    pub vector: Vector,
    /// Whether they are text that spells values of another type.
    pub is_spelled: bool,
}

impl Typed {
    fn cell(&self, row: usize) -> RawCell<'_> {
        match self.vector.get(row) {
            Value::Text(text) if self.is_spelled => RawCell::Spelled(text),
            value => RawCell::Value(value),
        }
    }

    /// Whether its vector can be stored as it is, for a column of this `kind`.
    fn suits(&self, kind: Kind) -> bool {
        self.vector.kind() == kind && self.vector.bytes() <= MAX_TEXT_BYTES
    }

    /// Its vector under a reading, if every cell fits.
    fn read(&self, reading: CellReading, declared: Option<Kind>) -> Option<Vector> {
        let mut out = Vector::new(reading.kind);
        let mut cells = (0..self.vector.len()).map(|row| self.cell(row));
        cells.all(|cell| store(&cell, reading, declared, &mut out)).then_some(out)
    }
}

/// Appends `cell` to `out` under a reading and a declared type, if it fits.
#[inline(always)]
fn store(
    cell: &RawCell<'_>,
    reading: CellReading,
    declared: Option<Kind>,
    out: &mut Vector,
) -> bool {
    reading.read(cell, declared).is_some_and(|value| match &value {
        Value::Text(text) if text.len() > MAX_TEXT_BYTES => false,
        Value::Bytes(bytes) if bytes.len() > MAX_TEXT_BYTES => false,
        Value::List(list) if list.bytes().len() > MAX_TEXT_BYTES => false,
        _ => out.push(&value),
    })
}

/// Where a row is, worked out only if it is needed.
pub trait RowPlace {
    /// Its line or row number, from 1.
    fn number(&self) -> u64;
    /// The row as the file has it, if the file is text.
    fn source(&self) -> Option<&str> {
        None
    }
}

impl RowPlace for u64 {
    fn number(&self) -> u64 {
        *self
    }
}

/// A row of a block of text, by its bytes.
impl RowPlace for (&crate::bytes::TextBlock, std::ops::Range<usize>) {
    fn number(&self) -> u64 {
        self.0.line_at(self.1.start)
    }

    fn source(&self) -> Option<&str> {
        Some(self.0.text[self.1.clone()].trim_end_matches(['\n', '\r']))
    }
}

impl<'p> Intake<'p> {
    fn is_sample(&self) -> bool {
        matches!(self.purpose, Purpose::Survey { sample: true, .. })
    }

    /// The bytes to read at a time.
    pub fn block_bytes(&self) -> usize {
        if self.is_sample() { SAMPLE_BYTES } else { self.load.settings.batch_bytes() / 2 }
    }

    /// How many of the file's first rows are wanted.
    pub fn rows_wanted(&self) -> usize {
        if self.is_sample() { SAMPLE_ROWS as usize } else { usize::MAX }
    }

    /// The places of the file's columns that are wanted, in ascending order. There is at least one.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = self.picks.iter().filter_map(Pick::place).collect();
        columns.extend(columns.is_empty().then_some(0));
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Whether the caller has given a type to the file's column at `place`.
    pub fn is_declared(&self, place: usize) -> bool {
        let mut columns = self.picks.iter().zip(self.declared);
        columns.any(|(pick, declared)| pick.place() == Some(place) && declared.is_some())
    }

    /// The threads to read with.
    pub fn threads(&self) -> usize {
        if self.is_sample() { 1 } else { self.load.settings.space.threads }
    }

    /// Keeps a prefix that the file declares, so that queries need not declare it.
    pub fn declare_prefix(&self, prefix: &str, iri: &str) {
        if let Purpose::Store { table, .. } = self.purpose {
            table.declare_prefix(prefix, iri);
        }
    }

    pub fn warn(&self, warning: &str) {
        self.counts.warnings.lock().push(format!("{}: {warning}", self.label));
    }

    /// Warns of a row, unless an earlier row of the relation has a warning on this `topic`.
    #[cold]
    pub fn note(&self, topic: &'static str, place: &impl RowPlace, warning: &str) {
        let note = ((self.file, place.number()), self.describe(place), warning.to_owned());
        let notes = &mut *self.counts.notes.lock();
        if notes.get(topic).is_none_or(|known| note.0 < known.0) {
            notes.insert(topic, note);
        }
    }

    /// Takes the rows that `fill` gives, on this thread.
    pub fn take(
        &self,
        fill: impl FnOnce(&mut ThreadIntake<'_, 'p>) -> Result<(), PassEnd>,
    ) -> Result<(), PassEnd> {
        let batch = VectorBatch::new(self.readings.iter().map(|reading| reading.kind));
        let evidence = if let Purpose::Survey { blank, .. } = self.purpose {
            blank.to_vec()
        } else {
            Vec::new()
        };
        let habits = vec![SpellingSummary::default(); self.watched.len()];
        let mut rows = ThreadIntake { intake: self, batch, evidence, habits, read: 0 };
        let outcome = fill(&mut rows).and_then(|()| rows.flush());
        self.counts.read.fetch_add(rows.read, Relaxed);
        match self.purpose {
            Purpose::Survey { evidence, .. } => {
                evidence
                    .lock()
                    .iter_mut()
                    .zip(rows.evidence)
                    .for_each(|(all, more)| all.merge(more));
            }
            Purpose::Store { habits, .. } => {
                let all = &mut *habits.lock();
                self.watched
                    .iter()
                    .zip(rows.habits)
                    .for_each(|(&column, habit)| all[column].merge(habit));
            }
            Purpose::Inspect(_) => {}
        }
        outcome
    }

    /// Takes rows that come as the [`columns`](Self::columns) at `places`, on this thread.
    /// They are stored a column at a time, unless some cell does not fit.
    pub fn take_columns(
        &self,
        places: &[usize],
        mut columns: Vec<Typed>,
        first_row: u64,
    ) -> Result<(), PassEnd> {
        let len = columns[0].vector.len();
        if columns.iter().any(|column| column.vector.len() != len) {
            return Err(IngestError::at(self.label, "its columns differ in length").into());
        }
        let source = |pick: &Pick| places.partition_point(|&place| Some(place) < pick.place());
        if let Purpose::Store { .. } = self.purpose {
            let convert = |((pick, &reading), &declared): ((&Pick, &CellReading), _)| match pick {
                Pick::Fixed(cell) => {
                    let [mut one, mut all] = [(); 2].map(|()| Vector::new(reading.kind));
                    store(cell, reading, declared, &mut one).then(|| {
                        all.extend_from(&one, std::iter::repeat_n(0, len));
                        Some(all)
                    })
                }
                _ if columns[source(pick)].suits(reading.kind) => Some(None),
                _ => columns[source(pick)].read(reading, declared).map(Some),
            };
            if let Some(converted) = self
                .picks
                .iter()
                .zip(self.readings)
                .zip(self.declared)
                .map(convert)
                .collect::<Option<Vec<_>>>()
            {
                let vectors = self.picks.iter().zip(converted).map(|(pick, converted)| {
                    converted.unwrap_or_else(|| std::mem::take(&mut columns[source(pick)].vector))
                });
                self.counts.read.fetch_add(len as u64, Relaxed);
                return self.append(&VectorBatch { vectors: vectors.collect(), rows: len });
            }
        }
        let mut cells = vec![RawCell::NULL; places[places.len() - 1] + 1];
        self.take(|rows| {
            (0..len).try_for_each(|row| {
                places
                    .iter()
                    .zip(&columns)
                    .for_each(|(&place, column)| cells[place] = column.cell(row));
                rows.push(&cells, &(first_row + row as u64))
            })
        })
    }

    fn append(&self, batch: &VectorBatch) -> Result<(), PassEnd> {
        match (self.purpose, self.load.writer) {
            (Purpose::Store { table, .. }, Some(writer)) => return Ok(writer.append(table, batch)?),
            (Purpose::Store { table, .. }, None) => table.observe(batch)?,
            _ => {}
        }
        Ok(self.load.settings.progress.advance(0)?)
    }

    fn describe(&self, place: &impl RowPlace) -> String {
        format!("{}, {} {}", self.label, self.unit, place.number())
    }
}

/// One thread's end of an intake.
pub struct ThreadIntake<'r, 'p> {
    intake: &'r Intake<'p>,
    batch: VectorBatch,
    evidence: Vec<Evidence>,
    /// One for each column that is watched.
    habits: Vec<SpellingSummary>,
    read: u64,
}

impl ThreadIntake<'_, '_> {
    /// Takes one row, with all the cells that the file has.
    #[inline]
    pub fn push(&mut self, cells: &[RawCell<'_>], place: &impl RowPlace) -> Result<(), PassEnd> {
        let intake = self.intake;
        let Intake { picks, declared, readings, watched, .. } = *intake;
        match *intake.purpose {
            Purpose::Store { .. } => {}
            Purpose::Survey { .. } => return self.weigh(cells, place),
            Purpose::Inspect(inspect) => {
                watched.iter().try_for_each(|&column| inspect(column, picks[column].of(cells)))?;
                return self.count();
            }
        }

        for (column, vector) in self.batch.vectors.iter_mut().enumerate() {
            let cell = picks[column].of(cells);
            if !store(cell, readings[column], declared[column], vector) {
                return self.misfit(column, cell, place);
            }
        }
        for (habit, &column) in self.habits.iter_mut().zip(watched) {
            habit.add(picks[column].of(cells), readings[column]);
        }
        self.batch.rows += 1;
        self.read += 1;
        if self.read.is_multiple_of(ROWS_PER_SIZE_CHECK)
            && self.batch.bytes() >= intake.load.settings.batch_bytes()
        {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn weigh(&mut self, cells: &[RawCell<'_>], place: &impl RowPlace) -> Result<(), PassEnd> {
        let intake = self.intake;
        let located = LazyCell::new(|| ((intake.file, place.number()), intake.describe(place)));
        for (evidence, pick) in self.evidence.iter_mut().zip(intake.picks) {
            if !pick.of(cells).is_null() {
                evidence.add(pick.of(cells), || (*located).clone());
            }
        }
        self.count()
    }

    /// Counts a row that is not stored.
    fn count(&mut self) -> Result<(), PassEnd> {
        let intake = self.intake;
        self.read += 1;
        if intake.is_sample() && intake.sampled.fetch_add(1, Relaxed) + 1 >= SAMPLE_ROWS {
            return Err(PassEnd::Enough);
        }
        if self.read.is_multiple_of(ROWS_PER_CANCEL_CHECK) {
            intake.load.settings.progress.advance(0)?;
        }
        Ok(())
    }

    #[cold]
    fn misfit(
        &mut self,
        column: usize,
        cell: &RawCell<'_>,
        place: &impl RowPlace,
    ) -> Result<(), PassEnd> {
        let Purpose::Store { table, settled, .. } = self.intake.purpose else { return Ok(()) };
        let name = excerpt(table.columns()[column].name());
        let kind = Kind::of(&table.columns()[column]);
        self.batch.vectors.iter_mut().for_each(|vector| vector.truncate(self.batch.rows));
        if cell.text().len() > MAX_TEXT_BYTES {
            self.bad(
                place,
                &format!("the cell in column `{name}` is longer than the limit of 16 MiB"),
            )
        } else if *settled {
            let why = if kind.is_instant() { broken_limit(&cell.text()) } else { "" };
            let text = excerpt(&cell.text());
            self.bad(place, &format!("\"{text}\" in column `{name}` is not {kind}{why}"))
        } else {
            Err(PassEnd::Contradiction)
        }
    }

    /// Reports a row that cannot be read: an error, unless bad rows are to be skipped.
    #[cold]
    pub fn bad(&mut self, place: &impl RowPlace, problem: &str) -> Result<(), PassEnd> {
        let Intake { load, counts, .. } = self.intake;
        if !load.options.skip_bad_rows {
            return Err(IngestError::at(
                self.intake.describe(place),
                format_args!("{problem} (--skip-bad-rows leaves such rows out)"),
            )
            .into());
        }
        if counts.skipped.fetch_add(1, Relaxed) == 0 {
            counts.warnings.lock().push(format!(
                "skipped bad rows, such as {}: {problem}",
                self.intake.describe(place)
            ));
        }
        if load.bad_rows.is_some() {
            match place.source() {
                Some(source) => writeln!(counts.bad_rows.lock(), "{source}")?,
                None => {
                    writeln!(counts.bad_rows.lock(), "{}: {problem}", self.intake.describe(place))?;
                }
            }
        }
        Ok(load.settings.progress.advance(0)?)
    }

    fn flush(&mut self) -> Result<(), PassEnd> {
        self.intake.append(&self.batch)?;
        self.batch.clear();
        Ok(())
    }
}
