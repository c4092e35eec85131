//! Making a trie of some rows.

use parking_lot::Mutex;
use quadrille_format::{Layout, TrieEncoder, leaf};
use quadrille_spill::{Duplicates, Overflow, RowSorter};

use crate::error::{Flow, Stop};
use crate::rows::temporary_trie::{TemporaryTrie, image_of};
use crate::rows::{RowBatch, RowSink, temporary_trie};
use crate::session::Session;

/// How many rows of this many columns are sure to make a trie without a temporary file; or those of
/// one leaf, since cutting batches smaller than that costs more than the file does.
pub fn rows_that_fit(session: &Session<'_>, columns: usize) -> usize {
    // A trie may take a little more than its rows' codes, and its buffer grows by doubling.
    (session.budget.trie / (2 * size_of::<u32>() * (columns + 2))).max(leaf::MAX_ROWS)
}

/// The trie of the distinct rows that `fill` gives, which are these `columns` of something; `None` if it
/// gives more than `most_rows`.
pub fn materialise(
    session: &Session<'_>,
    columns: &[usize],
    most_rows: usize,
    fill: impl FnOnce(&RowSink<'_>) -> Flow,
) -> Flow<Option<TemporaryTrie>> {
    // A trie has at least one column, so rows of none get a zero.
    let (kernel, layout) = (session.context.kernel, Layout::interleaved(columns.len().max(1)));
    let sorter = RowSorter::new(layout.arity(), Duplicates::Drop, &session.stage());
    let held = Mutex::new((sorter, session.context.memory.lease(), 0));
    let add = |rows: &RowBatch<'_>| {
        let words = temporary_trie::weave(kernel, &layout, rows, false);
        let (sorter, lease, added) = &mut *held.lock();
        *added += rows.len;
        if *added > most_rows {
            return Err(Stop::Enough);
        }
        sorter.extend(&words)?;
        lease.set(sorter.bytes());
        Ok(())
    };
    match fill(&add) {
        Err(Stop::Enough) => return Ok(None),
        flow => flow?,
    }
    let (sorter, mut lease, _) = held.into_inner();
    let mut bytes = Overflow::new(session.space(session.budget.trie));
    let (mut encoder, mut pace) = (TrieEncoder::new(&layout, kernel, &mut bytes), session.pacer());
    sorter
        .on_threads(session.budget.threads)
        .finish(|path| pace(1).and_then(|()| Ok(encoder.extend(path)?)))?;
    let root = encoder.finish()?;
    let (image, held) = image_of(bytes)?;
    lease.set(held);
    Ok(Some(TemporaryTrie { columns: columns.to_vec(), image, layout, root, _lease: lease }))
}
