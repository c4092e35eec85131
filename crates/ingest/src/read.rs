//! Reading all inputs, each relation on any thread.

use std::fs::File;

use parking_lot::Mutex;
use quadrille_format::BitOrder;
use quadrille_writer::{Phase, Settings, Writer};
use rayon::prelude::*;

use crate::error::IngestError;
use crate::inputs::{self, Input};
use crate::load::Load;
use crate::options::ReadOptions;
use crate::part::Part;
use crate::relation::{self, Ingested};
use crate::stash::Stash;

/// All inputs, read.
pub struct Outcome {
    /// The relations.
    pub relations: Vec<Ingested>,
    /// What was passed over, assumed or left out, and how to choose otherwise.
    pub warnings: Vec<String>,
    /// The bit order of the first database among the inputs.
    pub bit_order: Option<BitOrder>,
}

/// Reads `inputs` into `writer`; without one, only finds out what would be written.
/// The rows that [`ReadOptions::skip_bad_rows`] leaves out are copied to `bad_rows`.
/// If these are the last inputs, `others` names the relations that have been added already, so that
/// an option for none of them all is refused before any row is read.
pub fn read(
    inputs: Vec<Input>,
    options: &ReadOptions,
    settings: &Settings,
    writer: Option<&Writer>,
    bad_rows: Option<File>,
    others: Option<&[&str]>,
) -> Result<Outcome, IngestError> {
    options.check()?;
    let load = Load {
        options,
        settings,
        writer,
        bad_rows: bad_rows.map(Mutex::new),
        stash: Stash::default(),
    };
    let inputs::Sorted { relations, mut warnings, bit_order } = inputs::sort(inputs, &load)?;
    if let Some(others) = others {
        let names = relations.iter().map(|(name, _)| name.as_str());
        options.check_relations(&names.chain(others.iter().copied()).collect::<Vec<_>>())?;
    }
    let sizes = relations.iter().flat_map(|(_, parts)| parts).map(Part::size);
    settings.progress.begin(Phase::Reading, sizes.sum::<Option<u64>>().unwrap_or(0));

    // The error to report is that of the first relation that has one, whichever thread is faster.
    let failed = Mutex::new(usize::MAX);
    let results = settings.pool()?.install(|| {
        let numbered = relations
            .par_iter()
            .with_max_len(1)
            .enumerate()
            .filter(|(index, _)| *index < *failed.lock());
        let read = |(index, (name, parts)): (usize, &(String, Vec<Part>))| {
            relation::read(name, parts, &load).inspect_err(|_| {
                let first = &mut *failed.lock();
                *first = index.min(*first);
            })
        };
        numbered.map(read).collect::<Vec<_>>()
    });
    let (relations, more): (_, Vec<Vec<String>>) = results.into_iter().collect::<Result<_, _>>()?;
    warnings.extend(more.concat());
    Ok(Outcome { relations, warnings, bit_order })
}
