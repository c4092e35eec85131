//! Making a trie of some rows.

use parking_lot::Mutex;
use quadrille_format::{Layout, TrieEncoder, leaf};
use quadrille_spill::{Duplicates, Overflow, RowSorter};

use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::paths;
use crate::rows::Rows;
use crate::session::Session;
use crate::temporary::{TemporaryTrie, image_of};

/// How many rows of this many columns are sure to make a trie without a temporary file; or those of
/// one leaf, since cutting batches smaller than that costs more than the file does.
pub fn rows_that_fit(session: &Session<'_>, columns: usize) -> usize {
    // A trie may take a little more than its rows' codes, and its buffer grows by doubling.
    (session.budget.trie / (2 * size_of::<u32>() * (columns + 2))).max(leaf::MAX_ROWS)
}

/// The trie of what `input` gives for `demand`; `None` if that is more than `most_rows`.
/// If the rows are counted, a last column numbers the copies of each.
pub fn materialise(
    session: &Session<'_>,
    input: &Input<'_>,
    demand: Demand<'_>,
    most_rows: usize,
) -> Flow<Option<TemporaryTrie>> {
    let kernel = session.context.kernel;
    // A trie has at least one column, so rows of none get a zero.
    let arity = demand.columns.len().max(1);
    let unnumbered = Layout::interleaved(arity);
    let (width, duplicates) = if demand.counted {
        (arity + 2, Duplicates::AddWeights)
    } else {
        (arity, Duplicates::Drop)
    };
    let sorter = RowSorter::new(width, duplicates, &session.stage());
    let held = Mutex::new((sorter, session.context.memory.lease(), 0));
    let add = |rows: &Rows<'_>| {
        let words = paths::weave(kernel, &unnumbered, rows, demand.counted);
        let (sorter, lease, added) = &mut *held.lock();
        *added += rows.len;
        if *added > most_rows {
            return Err(Stop::Enough);
        }
        sorter.extend(&words)?;
        lease.set(sorter.bytes());
        Ok(())
    };
    match input(demand, &add) {
        Err(Stop::Enough) => return Ok(None),
        flow => flow?,
    }

    let (sorter, mut lease, _) = held.into_inner();
    let layout = if demand.counted { Layout::interleaved_then_one(arity) } else { unnumbered };
    let mut bytes = Overflow::new(session.space(session.budget.trie));
    let mut encoder = TrieEncoder::new(&layout, kernel, &mut bytes);
    let mut pace = session.pacer();
    let mut push = |path: &[u32]| pace(1).and_then(|()| Ok(encoder.extend(path)?));
    sorter.on_threads(session.budget.threads).finish(|row| {
        if demand.counted { paths::for_each_copy(row, arity, &mut push) } else { push(row) }
    })?;
    let root = encoder.finish()?;
    let (image, held) = image_of(bytes)?;
    lease.set(held);
    Ok(Some(TemporaryTrie { columns: demand.columns.to_vec(), image, layout, root, _lease: lease }))
}
