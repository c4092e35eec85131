//! How a database is to be built.

use std::collections::BTreeMap;
use std::path::PathBuf;

use quadrille_format::BitOrder;
use quadrille_spill::{Space, TempFolder, default_memory};
use quadrille_writer::WriteSettings;

use crate::{Error, ErrorKind, Progress, Result};

/// The least memory for a build, and the least that makes one more thread worth having.
const MIN_MEMORY: usize = 1 << 20;
const DEFAULT_MEMORY: usize = 1 << 30;

/// How a [`Builder`](crate::Builder) is to work.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct BuildOptions {
    replace: bool,
    memory: Option<usize>,
    threads: Option<usize>,
    temp_dir: Option<PathBuf>,
    temp_limit: Option<u64>,
    progress: Progress,
    pub(super) bit_order: Option<BitOrder>,
    pub(super) layouts: BTreeMap<String, String>,
    pub(super) indexes: BTreeMap<String, Vec<String>>,
    pub(super) keep_duplicates: Option<bool>,
    #[cfg(feature = "ingest")]
    pub(super) read: quadrille_ingest::ReadOptions,
    #[cfg(feature = "ingest")]
    pub(super) bad_rows: Option<PathBuf>,
}

impl BuildOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether a database already at the path is replaced, atomically. No other file ever is.
    pub fn replace(self, replace: bool) -> Self {
        Self { replace, ..self }
    }

    /// Works in this many bytes, at least 1 MiB, and spills the rest. The default is 1 GiB, or a
    /// quarter of the limit of the process's container if that is less.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Uses at most this many threads. The default is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Spills to this folder. The default is the system's temporary one or, if that is in memory,
    /// one that is not.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { temp_dir: Some(folder.into()), ..self }
    }

    /// Fails if its temporary files would have more than this many bytes at once.
    pub fn temp_limit(self, bytes: u64) -> Self {
        Self { temp_limit: Some(bytes), ..self }
    }

    /// Reports to `progress`, through which another thread can also cancel the build.
    pub fn progress(self, progress: &Progress) -> Self {
        Self { progress: progress.clone(), ..self }
    }

    /// Chooses which end of a value's rank the tries branch on first.
    pub fn bit_order(self, order: BitOrder) -> Self {
        Self { bit_order: Some(order), ..self }
    }

    /// Whether repeated rows are kept. By default they are, except in RDF and in Soufflé's facts, which
    /// are sets. SQL and scans see each copy; rules and SPARQL see a set in any case.
    pub fn keep_duplicates(self, keep_duplicates: bool) -> Self {
        Self { keep_duplicates: Some(keep_duplicates), ..self }
    }

    /// Gives a relation a layout such as `p,(s,o)`. The columns that it names are the keys, and the
    /// others are carried. By default all columns are interleaved; but the keys are chosen for a
    /// file of more than four columns, and for rows of more than 64.
    pub fn layout(mut self, relation: impl Into<String>, layout: impl Into<String>) -> Self {
        self.layouts.insert(relation.into(), layout.into());
        self
    }

    /// Gives a relation an index on each of these `columns`, so that equalities, ranges, prefixes and orders
    /// on them are lookups. By default it has none, or those that it has in a database that is loaded.
    pub fn index(
        mut self,
        relation: impl Into<String>,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.indexes
            .entry(relation.into())
            .or_default()
            .extend(columns.into_iter().map(Into::into));
        self
    }

    pub(crate) fn settings(&self) -> Result<WriteSettings> {
        let memory = self.memory.unwrap_or_else(|| default_memory(DEFAULT_MEMORY).max(MIN_MEMORY));
        if memory < MIN_MEMORY {
            return Err(Error::new(ErrorKind::Input, "a load needs at least 1 MiB of memory"));
        }
        let threads = self
            .threads
            .unwrap_or(quadrille_execute::Options::default().threads)
            .clamp(1, memory / MIN_MEMORY);
        let space = Space {
            memory,
            threads,
            folder: TempFolder::new(self.temp_dir.clone(), self.temp_limit),
        };
        Ok(WriteSettings { replace: self.replace, space, progress: self.progress.0.clone() })
    }
}
