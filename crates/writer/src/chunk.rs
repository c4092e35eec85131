//! A table's rows, in the chunks that are given their codes together.

use std::io;

use quadrille_format::dictionary::DictionaryShape;
use quadrille_kernel::Kernel;
use quadrille_spill::Spool;
use quadrille_value::{Kind, Vector};
use rayon::prelude::*;

use crate::context::WriteContext;
use crate::pending_rows::PendingRows;
use crate::staged::{RankedColumn, StagedColumn};
use crate::{TableBuilder, WriteError};

/// Some rows of a table.
pub struct Chunk<C> {
    /// The columns that are [encoded](Table::encoded), of which the keys are the first.
    pub keys: Vec<C>,
    /// The same rows whole, if the table has carried columns.
    pub row_batches: Vec<PendingRows>,
}

/// Takes the rows of `table`, with their keys staged for the dictionary.
pub fn stage(
    context: &WriteContext<'_>,
    table: &TableBuilder,
) -> Result<Vec<Chunk<StagedColumn>>, WriteError> {
    let (staged, row_batches) = table.take_rows();
    let keys = table.layout().keys();
    let mut staged = staged.into_iter().peekable();
    let mut chunks = Vec::new();
    while staged.peek().is_some() {
        chunks.push(Chunk {
            keys: staged.by_ref().take(keys.len()).collect(),
            row_batches: Vec::new(),
        });
    }
    let per_thread = row_batches.len().div_ceil(context.space.threads).max(1);
    let of_row_batches =
        row_batches.into_par_iter().chunks(per_thread).map(|some| gather(context, table, some));
    chunks.extend(of_row_batches.collect::<Result<Vec<_>, _>>()?.into_iter().flatten());
    Ok(chunks)
}

/// Makes chunks of `row_batches`, each with about a batch's worth of keys.
fn gather(
    context: &WriteContext<'_>,
    table: &TableBuilder,
    row_batches: Vec<PendingRows>,
) -> Result<Vec<Chunk<StagedColumn>>, WriteError> {
    let keys = &table.encoded();
    let mut vectors: Vec<_> =
        keys.iter().map(|&key| Vector::new(Kind::of(&table.columns()[key]))).collect();
    let (mut chunks, mut open, mut bytes) = (Vec::new(), Vec::new(), Vec::new());
    let mut row_batches = row_batches.into_iter().peekable();
    while let Some(pending_rows) = row_batches.next() {
        context.progress.advance(0)?;
        pending_rows.read_keys(keys, context.spool, &mut bytes, &mut vectors)?;
        open.push(pending_rows);
        if row_batches.peek().is_none()
            || vectors.iter().map(Vector::bytes).sum::<usize>() >= context.batch_bytes
        {
            let staged = vectors.iter().map(|vector| StagedColumn::new(vector, context.spool));
            chunks.push(Chunk {
                keys: staged.collect::<io::Result<_>>()?,
                row_batches: std::mem::take(&mut open),
            });
            vectors.iter_mut().for_each(Vector::clear);
        }
    }
    Ok(chunks)
}

/// The codes in some `columns` of a chunk.
pub fn codes(
    columns: Vec<RankedColumn>,
    shape: &DictionaryShape,
    spool: &Spool,
) -> io::Result<Vec<Vec<u32>>> {
    columns.into_iter().map(|column| column.into_codes(shape, spool)).collect()
}

/// The paths of the rows of `table` with these `codes`, without row numbers.
pub fn paths(table: &TableBuilder, codes: &[Vec<u32>]) -> Vec<u32> {
    let keys = &codes[..table.layout().keys().len()];
    let mut paths = vec![0; keys[0].len() * keys.len()];
    table.layout().weave(Kernel::detect(), keys, &mut paths);
    paths
}
