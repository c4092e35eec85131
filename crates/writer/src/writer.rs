//! The writer: taking in tables, and putting the finished file in place.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use quadrille_format::calendar::{DAYS, MICROS_PER_DAY};
use quadrille_format::catalog::{self, Record};
use quadrille_format::page::{Header, HeaderFault, PAGE_SIZE, PageWriter};
use quadrille_format::text::excerpt;
use quadrille_format::{Batch, BitOrder, Column, Layout, Value};
use quadrille_format::{MAX_COLUMNS, MAX_NAME_BYTES, MAX_TEXT_BYTES, Type};
use quadrille_spill::{AtomicFile, Space, Spool};

use crate::chunk::{Chunk, Staged};
use crate::{Progress, WriteError, tries, universe};

/// How a database is to be written.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Whether a database already at the path may be replaced.
    pub replace: bool,
    /// The memory, threads and temporary folder to use.
    pub space: Space,
    /// Where to report progress.
    pub progress: Progress,
}

/// The rows of one relation, waiting to be written. Threads may append to it at once.
pub struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) layout: Layout,
    pub(crate) chunks: Mutex<Vec<Chunk>>,
}

impl Table {
    /// An empty relation. Without a `layout`, all columns are interleaved.
    pub fn new(name: &str, columns: Vec<Column>, layout: Option<&str>) -> Result<Self, WriteError> {
        let invalid = |problem: String| WriteError::Invalid { relation: excerpt(name), problem };
        if !(1..=MAX_COLUMNS).contains(&columns.len()) {
            let count = columns.len();
            return Err(WriteError::Limit(format!(
                "relation `{}` has {count} columns; a relation has 1 to {MAX_COLUMNS}",
                excerpt(name)
            )));
        }
        let names = || columns.iter().map(Column::name);
        if let Some(bad) =
            names().chain([name]).find(|name| !(1..=MAX_NAME_BYTES).contains(&name.len()))
        {
            return Err(invalid(format!(
                "the name `{}` must have 1 to {MAX_NAME_BYTES} bytes",
                excerpt(bad)
            )));
        }
        if let Some(twice) = names().find(|name| names().filter(|other| other == name).count() > 1)
        {
            return Err(invalid(format!("two columns are called `{}`", excerpt(twice))));
        }
        let layout = match layout {
            Some(text) => {
                Layout::parse(text, &columns).map_err(|error| invalid(error.to_string()))?
            }
            None => Layout::interleaved(columns.len()),
        };
        Ok(Self { name: name.to_owned(), columns, layout, chunks: Mutex::default() })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its columns.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Its layout, as text.
    pub fn layout(&self) -> String {
        self.layout.spell(&self.columns)
    }

    /// The rows appended so far, duplicates included.
    pub fn rows(&self) -> u64 {
        self.chunks.lock().iter().map(|chunk| chunk.rows as u64).sum()
    }

    /// Refuses a value that the format cannot hold.
    fn check(&self, batch: &Batch) -> Result<(), WriteError> {
        let limited = |kind| matches!(kind, Type::Date | Type::Timestamp | Type::Text | Type::Term);
        for (vector, column) in
            batch.vectors.iter().zip(&self.columns).filter(|(_, column)| limited(column.kind()))
        {
            let problem = vector.iter().find_map(|value| match value {
                Value::Text(text) if text.len() > MAX_TEXT_BYTES => {
                    Some("a text is longer than 16 MiB")
                }
                Value::Date(days) if !DAYS.contains(&days.into()) => {
                    Some("a date is outside the years 0 to 9999")
                }
                Value::Timestamp(micros) if !DAYS.contains(&micros.div_euclid(MICROS_PER_DAY)) => {
                    Some("a timestamp is outside the years 0 to 9999")
                }
                _ => None,
            });
            if let Some(problem) = problem {
                let (relation, column) = (excerpt(&self.name), excerpt(column.name()));
                return Err(WriteError::Limit(format!(
                    "relation `{relation}`, column `{column}`: {problem}"
                )));
            }
        }
        Ok(())
    }
}

/// What the passes of one [`Writer::finish`] share.
pub(crate) struct Job<'a> {
    pub spool: &'a Spool,
    /// What a pass may use.
    pub space: Space,
    pub progress: &'a Progress,
}

/// What was written.
#[derive(Debug)]
pub struct Written {
    /// The catalog.
    pub records: Vec<Record>,
    /// The size of the file.
    pub bytes: u64,
}

/// A database being written. Nothing is at its path until [`Writer::finish`] succeeds.
///
/// A quarter of the memory holds waiting rows, half is for the sorts, and the last quarter covers
/// the batches that threads have in hand.
pub struct Writer {
    path: PathBuf,
    file: AtomicFile,
    settings: Settings,
    spool: Spool,
    pool: rayon::ThreadPool,
}

/// The most bytes that a thread should hand over at once: larger batches no longer fit the cache.
const MAX_BATCH_BYTES: usize = 1 << 20;
/// Reading, parsing and staging a batch hold about this many times its bytes.
const BATCH_OVERHEAD: usize = 16;

impl Settings {
    /// How large a batch should grow before it is appended.
    pub fn batch_bytes(&self) -> usize {
        (self.space.memory / 4 / BATCH_OVERHEAD / self.space.threads)
            .clamp(1 << 12, MAX_BATCH_BYTES)
    }

    /// A pool of as many threads as the settings allow.
    pub fn pool(&self) -> io::Result<rayon::ThreadPool> {
        rayon::ThreadPoolBuilder::new()
            .num_threads(self.space.threads)
            .build()
            .map_err(io::Error::other)
    }
}

impl Writer {
    /// Starts a database for `path`. Fails at once if it could not be put there.
    pub fn create(path: &Path, settings: Settings) -> Result<Self, WriteError> {
        check_target(path, settings.replace)?;
        if settings.space.folder.is_some() {
            settings.space.temporary_file()?;
        }
        let (file, spool) = (AtomicFile::create(path)?, Spool::new(settings.space.share(4)));
        Ok(Self { path: path.to_owned(), file, spool, pool: settings.pool()?, settings })
    }

    /// Its settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Adds the rows of `batch`, whose types are the table's, to `table`.
    pub fn append(&self, table: &Table, batch: &Batch) -> Result<(), WriteError> {
        table.check(batch)?;
        if batch.rows > 0 {
            let columns = batch.vectors.iter().map(|vector| Staged::new(vector, &self.spool));
            let chunk = Chunk { rows: batch.rows, columns: columns.collect::<Result<_, _>>()? };
            table.chunks.lock().push(chunk);
        }
        self.settings.progress.advance(0)
    }

    /// Writes `tables`, whose names differ, syncs the file, and gives it its name.
    pub fn finish(
        self,
        mut tables: Vec<Table>,
        bit_order: BitOrder,
    ) -> Result<Written, WriteError> {
        tables.sort_by(|a, b| a.name.cmp(&b.name));
        let records = self.pool.install(|| self.write(&mut tables, bit_order))?;
        let bytes = self.file.file().metadata()?.len();
        self.settings.progress.advance(0)?;
        check_target(&self.path, self.settings.replace)?;
        self.file.commit(self.settings.replace).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => WriteError::Exists,
            _ => error.into(),
        })?;
        Ok(Written { records, bytes })
    }

    fn write(&self, tables: &mut [Table], bit_order: BitOrder) -> Result<Vec<Record>, WriteError> {
        let job = Job {
            spool: &self.spool,
            space: self.settings.space.share(2),
            progress: &self.settings.progress,
        };
        let mut file = self.file.file();
        let mut out = PageWriter::new(file)?;

        let chunks = tables.iter_mut().flat_map(|table| table.chunks.get_mut().iter());
        let columns: Vec<_> = chunks
            .flat_map(|chunk| chunk.columns.iter().map(|column| (column, chunk.rows)))
            .collect();
        let universe = universe::write(&job, &columns, bit_order, &mut out)?;
        let records = tries::write(&job, &universe, tables, &mut out)?;

        let catalog = out.position();
        out.write_all(&catalog::encode(&records, catalog))?;
        let header = out.finish(universe.shape.descriptor(), catalog, records.len() as u64)?;
        file.rewind()?;
        file.write_all(&header)?;
        Ok(records)
    }
}

/// Fails unless `path` is free, or holds a database that may be replaced.
fn check_target(path: &Path, replace: bool) -> Result<(), WriteError> {
    match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        Ok(metadata) if !metadata.is_file() => return Err(WriteError::NotADatabase),
        other => other?,
    };
    let mut start = Vec::new();
    File::open(path)?.take(PAGE_SIZE as u64).read_to_end(&mut start)?;
    match Header::parse(&start) {
        Err(HeaderFault::Foreign) => Err(WriteError::NotADatabase),
        _ if replace => Ok(()),
        _ => Err(WriteError::Exists),
    }
}
