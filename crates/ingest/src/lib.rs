//! Reading the files that people have.
//!
//! `inputs` sorts the files into relations. For each, `relation` opens its files through `formats`,
//! which get their text from `bytes`, matches their `columns`, and has them pass rows to an
//! `intake`. That reads each cell as its column's type, which `types` infers from the whole column,
//! and appends it to the writer.

#![forbid(unsafe_code)]

mod bytes;
mod columns;
mod error;
mod formats;
mod inputs;
mod intake;
mod options;
mod relation;
mod types;

use std::fs::File;

use parking_lot::Mutex;
use quadrille_format::BitOrder;
use quadrille_writer::{Phase, Settings, Table, Writer};
use rayon::prelude::*;

pub use error::IngestError;
pub use inputs::Input;
pub use options::{DateOrder, Delimiter, Escape, Format, ReadOptions};

/// One relation, read.
pub struct Ingested {
    /// Its rows; none in a dry run.
    pub table: Table,
    /// The rows read, duplicates included.
    pub rows_read: u64,
    /// The bad rows that were left out.
    pub rows_skipped: u64,
    /// What was found out about its files.
    pub detected: Vec<String>,
    /// What was assumed or left out, and how to choose otherwise.
    pub warnings: Vec<String>,
}

/// All inputs, read.
pub struct Outcome {
    /// The relations.
    pub relations: Vec<Ingested>,
    /// The inputs that were passed over or replaced.
    pub warnings: Vec<String>,
    /// The bit order of the first database among the inputs.
    pub bit_order: Option<BitOrder>,
}

/// What all the readers of one load share.
struct Load<'a> {
    options: &'a ReadOptions,
    settings: &'a Settings,
    /// `None` in a dry run.
    writer: Option<&'a Writer>,
    bad_rows: Option<Mutex<File>>,
}

/// Reads `inputs` into `writer`; without one, only finds out what would be written.
/// The rows that [`ReadOptions::skip_bad_rows`] leaves out are copied to `bad_rows`.
pub fn read(
    inputs: Vec<Input>,
    options: &ReadOptions,
    settings: &Settings,
    writer: Option<&Writer>,
    bad_rows: Option<File>,
) -> Result<Outcome, IngestError> {
    options.check()?;
    let load = Load { options, settings, writer, bad_rows: bad_rows.map(Mutex::new) };
    let inputs::Sorted { relations, warnings, bit_order } = inputs::sort(inputs, &load)?;
    let sizes = relations.iter().flat_map(|(_, parts)| parts).map(inputs::Part::size);
    settings.progress.begin(Phase::Reading, sizes.sum::<Option<u64>>().unwrap_or(0));

    // The error to report is that of the first relation that has one, whichever thread is faster.
    let failed = Mutex::new(usize::MAX);
    let results = settings.pool()?.install(|| {
        let numbered = relations
            .par_iter()
            .with_max_len(1)
            .enumerate()
            .filter(|(index, _)| *index < *failed.lock());
        let read = |(index, (name, parts)): (usize, &(String, Vec<inputs::Part>))| {
            relation::read(name, parts, &load).inspect_err(|_| {
                let first = &mut *failed.lock();
                *first = index.min(*first);
            })
        };
        numbered.map(read).collect::<Vec<_>>()
    });
    let relations = results.into_iter().collect::<Result<_, _>>()?;
    Ok(Outcome { relations, warnings, bit_order })
}
