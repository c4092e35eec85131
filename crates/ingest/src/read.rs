//! Reading all inputs, each relation on any thread.

use std::collections::BTreeMap;
use std::fs::File;

use parking_lot::Mutex;
use quadrille_format::BitOrder;
use quadrille_value::Type;
use quadrille_writer::{Phase, WriteSettings, Writer};
use rayon::prelude::*;

use crate::codes::{self, CodeColumn};
use crate::error::IngestError;
use crate::inputs::{self, Input};
use crate::load::Load;
use crate::options::ReadOptions;
use crate::part::InputPart;
use crate::relation::{self, Ingested, RelationDraft};
use crate::remarks;
use crate::stash::Stash;
use crate::warnings::Warnings;

/// All inputs, read.
pub struct ReadInputs {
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
    settings: &WriteSettings,
    writer: Option<&Writer>,
    bad_rows: Option<File>,
    others: Option<&[&str]>,
) -> Result<ReadInputs, IngestError> {
    options.check()?;
    let load = Load {
        options,
        settings,
        writer,
        bad_rows: bad_rows.map(Mutex::new),
        stash: Stash::default(),
    };
    let inputs::GroupedInputs { relations, mut warnings, bit_order } = inputs::sort(inputs, &load)?;
    if let Some(others) = others {
        let names = relations.iter().map(|(name, _)| name.as_str());
        options.check_relations(&names.chain(others.iter().copied()).collect::<Vec<_>>())?;
    }
    let sizes = relations.iter().flat_map(|(_, parts)| parts).map(InputPart::size);
    settings.progress.begin(Phase::Reading, sizes.sum::<Option<u64>>().unwrap_or(0));

    // The error to report is that of the first relation that has one, whichever thread is faster.
    let failed = Mutex::new(usize::MAX);
    let pool = settings.pool()?;
    let results = pool.install(|| {
        let numbered = relations
            .par_iter()
            .with_max_len(1)
            .enumerate()
            .filter(|(index, _)| *index < *failed.lock());
        let read = |(index, (name, parts)): (usize, &(String, Vec<InputPart>))| {
            relation::read(name, parts, &load, &[]).inspect_err(|_| {
                let first = &mut *failed.lock();
                *first = index.min(*first);
            })
        };
        numbered.map(read).collect::<Vec<_>>()
    });
    let mut drafts = results.into_iter().collect::<Result<Vec<_>, _>>()?;
    let joined = pool.install(|| keep_codes_as_text(&mut drafts, &relations, &load))?;

    let mut ingested = Vec::new();
    for draft in drafts {
        let table = &draft.ingested.table;
        warnings.append(draft.warnings);
        warnings.extend(remarks::spoiled(table.name(), table.columns(), &draft.spoiled));
        ingested.push(draft.ingested);
    }
    warnings.append(joined);
    Ok(ReadInputs { relations: ingested, warnings: warnings.into_lines(), bit_order })
}

/// Reads again the relations whose numbers prove to be labels, or codes that are text elsewhere.
fn keep_codes_as_text(
    drafts: &mut [RelationDraft],
    relations: &[(String, Vec<InputPart>)],
    load: &Load<'_>,
) -> Result<Warnings, IngestError> {
    let (mut candidates, mut texts) = (Vec::new(), BTreeMap::new());
    for (relation, RelationDraft { ingested: Ingested { table, .. }, digits, labels, .. }) in
        drafts.iter().enumerate()
    {
        texts.extend((!labels.is_empty()).then(|| (relation, labels.clone())));
        for (place, column) in table.columns().iter().enumerate() {
            let is_text = column.kind() == Type::Text;
            if is_text || digits.binary_search(&place).is_ok() {
                let (relation, column) = ((relation, table.name()), (place, column.name()));
                candidates.push(CodeColumn::new(relation, column, is_text));
            }
        }
    }
    let partners = codes::partners(&candidates, |relation, columns, visit| {
        drafts[relation].scan(&relations[relation].1, load, columns, visit)
    })?;

    let mut warnings = Warnings::default();
    for (&text, others) in &partners {
        let named = |at: usize| {
            let table = &drafts[candidates[at].relation].ingested.table;
            [table.name(), table.columns()[candidates[at].column].name()]
        };
        let names: Vec<_> = others.iter().copied().map(named).collect();
        let CodeColumn { relation, column, .. } = candidates[text];
        let why = drafts[relation].spoiled.iter().find(|(spoiled, _)| *spoiled == column);
        warnings.extend([remarks::joined(named(text), why.map(|(_, why)| why), &names)]);
        for &other in others {
            texts.entry(candidates[other].relation).or_default().push(candidates[other].column);
        }
    }
    for (relation, columns) in texts {
        let (name, parts) = &relations[relation];
        drafts[relation] = relation::read(name, parts, load, &columns)?;
    }
    for CodeColumn { relation, column, .. } in partners.keys().map(|&text| &candidates[text]) {
        drafts[*relation].spoiled.retain(|(spoiled, _)| spoiled != column);
    }
    Ok(warnings)
}
