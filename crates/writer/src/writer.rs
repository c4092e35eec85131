//! The writer: taking in tables, and putting the finished file in place.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use quadrille_format::BitOrder;
use quadrille_format::catalog::{self, RelationEntry};
use quadrille_format::page::{Header, HeaderFault, PAGE_SIZE, PageWriter};
use quadrille_spill::{AtomicFile, Space, Spool};
use quadrille_value::VectorBatch;

use crate::chunk::{self, Chunk};
use crate::context::WriteContext;
use crate::{Progress, TableBuilder, WriteError, dictionary, relations};

/// How a database is to be written.
#[derive(Clone, Debug)]
pub struct WriteSettings {
    /// Whether a database already at the path may be replaced.
    pub replace: bool,
    /// The memory, threads and temporary folder to use.
    pub space: Space,
    /// Where to report progress.
    pub progress: Progress,
}

/// What was written.
#[derive(Debug)]
pub struct Written {
    /// The catalog.
    pub records: Vec<RelationEntry>,
    /// The size of the file.
    pub bytes: u64,
}

/// A database being written. Nothing is at its path until [`Writer::finish`] succeeds.
///
/// A quarter of the memory holds waiting rows, half is for merges and sorts, and the last quarter
/// covers the batches that threads have in hand.
pub struct Writer {
    path: PathBuf,
    file: AtomicFile,
    settings: WriteSettings,
    spool: Spool,
    pool: rayon::ThreadPool,
}

/// The most bytes that a thread should hand over at once: larger batches no longer fit the cache.
const MAX_BATCH_BYTES: usize = 1 << 20;
/// Reading, parsing and staging a batch hold about this many times its bytes.
const BATCH_OVERHEAD: usize = 16;

impl WriteSettings {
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
    pub fn create(path: &Path, settings: WriteSettings) -> Result<Self, WriteError> {
        check_target(path, settings.replace)?;
        if settings.space.folder.is_given() {
            settings.space.folder.create()?;
        }
        let file = AtomicFile::create(path)?;
        let spool = Spool::new(settings.space.share(4));
        Ok(Self { path: path.to_owned(), file, spool, pool: settings.pool()?, settings })
    }

    /// Its settings.
    pub fn settings(&self) -> &WriteSettings {
        &self.settings
    }

    /// Adds the rows of `batch`, whose types are the table's, to `table`.
    pub fn append(&self, table: &TableBuilder, batch: &VectorBatch) -> Result<(), WriteError> {
        table.append(batch, &self.spool)?;
        self.settings.progress.advance(0)
    }

    /// Writes `tables`, whose names differ, syncs the file, and gives it its name.
    /// The tables are left in the order of the catalog, with their keys chosen.
    pub fn finish(
        self,
        tables: &mut [TableBuilder],
        bit_order: BitOrder,
    ) -> Result<Written, WriteError> {
        TableBuilder::settle(tables);
        let records = self.pool.install(|| self.write(tables, bit_order))?;
        let bytes = self.file.file().metadata()?.len();
        self.settings.progress.advance(0)?;
        check_target(&self.path, self.settings.replace)?;
        self.file.commit(self.settings.replace).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => WriteError::Exists,
            _ => error.into(),
        })?;
        Ok(Written { records, bytes })
    }

    fn write(
        &self,
        tables: &[TableBuilder],
        bit_order: BitOrder,
    ) -> Result<Vec<RelationEntry>, WriteError> {
        let context = WriteContext {
            spool: &self.spool,
            space: self.settings.space.share(2),
            batch_bytes: self.settings.batch_bytes(),
            progress: &self.settings.progress,
        };
        let mut file = self.file.file();
        let mut out = PageWriter::new(file)?;

        let chunks = tables.iter().map(|table| chunk::stage(&context, table));
        let mut chunks = chunks.collect::<Result<Vec<_>, _>>()?;
        let staged = chunks.iter_mut().flatten().flat_map(|chunk| std::mem::take(&mut chunk.keys));
        let (shape, ranked) = dictionary::write(&context, staged.collect(), bit_order, &mut out)?;

        let mut ranked = ranked.into_iter();
        let filled = tables.iter().zip(chunks).map(|(table, chunks)| {
            let mut keys = || ranked.by_ref().take(table.encoded().len()).collect();
            (
                table,
                chunks
                    .into_iter()
                    .map(|chunk| Chunk { keys: keys(), row_batches: chunk.row_batches })
                    .collect(),
            )
        });
        let records = relations::write(&context, &shape, filled.collect(), &mut out)?;

        let catalog = out.position();
        out.write_all(&catalog::encode(&records, catalog))?;
        let header = out.finish(shape.descriptor(), catalog, records.len() as u64)?;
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
