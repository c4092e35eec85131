//! The second pass: each table's rows become codes, sorted paths, a trie and its carried columns.

use std::io::Write;

use quadrille_format::catalog::RelationEntry;
use quadrille_format::dictionary::DictionaryShape;
use quadrille_format::page::PageWriter;
use quadrille_spill::Space;
use rayon::prelude::*;

use crate::chunk::Chunk;
use crate::context::WriteContext;
use crate::staged::RankedColumn;
use crate::{Phase, TableBuilder, WriteError, all_keys, with_carried};

/// A table and its rows.
pub type Filled<'a> = (&'a TableBuilder, Vec<Chunk<RankedColumn>>);

/// Writes the relations in the order of `tables`.
///
/// A large table has all threads and all memory to itself. Small ones are built side by side in
/// memory, as many at once as are sure to fit.
pub fn write(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    tables: Vec<Filled<'_>>,
    out: &mut PageWriter<impl Write + Send>,
) -> Result<Vec<RelationEntry>, WriteError> {
    context.progress.begin(
        Phase::Tries,
        tables.iter().map(|(table, _)| (2 + table.indexed.len() as u64) * table.rows()).sum(),
    );
    let alone = WriteContext {
        space: Space { threads: 1, ..context.space.share(2 * context.space.threads) },
        ..*context
    };
    let (mut records, mut rest) = (Vec::new(), tables.into_iter());
    loop {
        let mut bytes = 0;
        let small = rest.as_slice().iter().take_while(|(table, _)| {
            bytes += table.bytes();
            bytes <= alone.space.memory as u64 / 4
        });
        let small = small.count();
        if small > 1 {
            let group: Vec<_> = rest.by_ref().take(small).collect();
            let built = group.into_par_iter().with_max_len(1).map(|filled| {
                let mut bytes = Vec::new();
                Ok((build(&alone, shape, filled, &mut bytes)?, bytes))
            });
            for (record, bytes) in built.collect::<Result<Vec<_>, WriteError>>()? {
                records.push(RelationEntry { offset: out.position(), ..record });
                out.write_all(&bytes)?;
            }
        } else if let Some(filled) = rest.next() {
            records.push(RelationEntry {
                offset: out.position(),
                ..build(context, shape, filled, &mut *out)?
            });
        } else {
            return Ok(records);
        }
    }
}

fn build(
    context: &WriteContext<'_>,
    shape: &DictionaryShape,
    filled: Filled<'_>,
    out: impl Write + Send,
) -> Result<RelationEntry, WriteError> {
    if filled.0.layout().is_numbered() {
        with_carried::write(context, shape, filled, out)
    } else {
        all_keys::write(context, shape, filled, out)
    }
}
