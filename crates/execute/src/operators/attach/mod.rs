//! Subqueries and outer joins: running a view for batches of another operator's rows.
//!
//! The input's rows are gathered until they fill the stage's memory. Their distinct keys become a
//! trie, which the view's joins read as one more atom, so they find just the rows for those keys.
//! Each row that comes back is paired with the gathered rows that have its keys. Those that got no
//! partner are passed on last, if they may be. While the view gives few rows, they are kept, and
//! later batches ask it only for new keys. Without keys, rows may be paired by [`ranges`].

mod batch;
mod memo;
mod pairs;
mod ranges;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use quadrille_algebra::{Attachment, Operator, Sign};

use self::batch::{Batch, ByKey, Keying};
use self::memo::Memo;
use self::pairs::Pairing;
use self::ranges::Ranges;
use crate::demand::{Demand, Input, Keys};
use crate::encode::encode;
use crate::error::Flow;
use crate::materialise::materialise;
use crate::rows::{Buffered, RowSink, Rows};
use crate::session::Session;
use crate::temporary::TemporaryTrie;

/// Under a limit, the first batch has at least this many rows, and each later one this many times
/// as many as the last.
const FIRST_ROWS: usize = 64;
const GROWTH: usize = 4;
/// Pairing by ranges holds a batch of each side, and their keys, their order and their sums.
const RANGE_SHARES: usize = 6;
/// A batch numbers its rows in 32 bits.
const MAX_BYTES: usize = 1 << 30;

struct Attacher<'a> {
    session: &'a Session<'a>,
    attachment: &'a Attachment,
    view: &'a Input<'a>,
    pairing: &'a Pairing<'a>,
    /// The places of the keys among the columns of a batch.
    keys: Vec<usize>,
    keying: &'a Keying<'a>,
    ranges: Option<Ranges>,
    /// The bytes that a batch may hold.
    room: usize,
    demand: Demand<'a>,
}

/// Passes on the rows of `tree`, which `input` runs, each with those that `view` gives for it.
pub fn run(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    (attachment, view): (&Attachment, &Input<'_>),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let &Attachment { ref keys, guard, widths: [width, _], .. } = attachment;
    let pairing = &Pairing::new(session, (tree, attachment), demand, sink);
    let (Pairing { held, asked, .. }, inner) =
        (pairing, &session.query.views[attachment.view].tree);
    let sides = keys.iter().enumerate().map(|(place, &key)| {
        [session.query.value_kind(tree, key), session.query.value_kind(inner, place)]
    });
    let keying = &Keying::new(session, sides);
    let keys = keys.iter().map(|&key| held.place(key)).collect();
    let ranges = Ranges::of(attachment, demand.columns);

    // What a batch holds may be in twice the room that it needs.
    let half = (session.budget.stage / 2).min(MAX_BYTES);
    let room = (half - half / 8) / if ranges.is_some() { RANGE_SHARES } else { 1 };
    let attacher =
        Attacher { session, attachment, view, pairing, keys, keying, ranges, room, demand };
    let types = &session.value_kinds(tree, held.columns());
    let inputs = &keying.types[..session.query.views[attachment.view].inputs];
    let memo = Memo::new(session, [inputs, &session.value_kinds(inner, asked.columns())], half / 8);
    let most_rows = demand.enough.map_or(usize::MAX, |rows| FIRST_ROWS.max(rows as usize));
    let state = Mutex::new((Batch::new(keying, types, room), most_rows, memo));
    let passed = demand.keys.renamed(|column| (column < width).then_some(column));
    // The view runs under the lock, so that only one thread at a time gives codes to new values.
    input(Demand { columns: held.columns(), keys: &passed, ..demand }, &|rows| {
        let (batch, most_rows, memo) = &mut *session.lock(&state)?;
        let (keys, guard) =
            (rows.project(&attacher.keys), guard.map(|own| rows.columns[held.place(own)]));
        if batch.add(rows, (&keys, keying), guard)? < room && batch.len() < *most_rows {
            return Ok(());
        }
        *most_rows = most_rows.saturating_mul(GROWTH);
        attacher.finish(&std::mem::replace(batch, Batch::new(keying, types, room)), memo)
    })?;
    let (batch, _, mut memo) = state.into_inner();
    memo.close();
    attacher.finish(&batch, &mut memo)
}

impl Attacher<'_> {
    /// Runs the view for a batch, and passes on all its rows.
    fn finish(&self, batch: &Batch, memo: &mut Memo) -> Flow {
        let (sign, rows, by_key) = (self.attachment.sign, batch.rows(), batch.by_key());
        let is_matched: Vec<_> = (0..rows.len).map(|_| AtomicBool::new(false)).collect();
        let (tree, asked) =
            (&self.session.query.views[self.attachment.view].tree, self.pairing.asked.columns());
        let empty = || Batch::new(self.keying, &self.session.value_kinds(tree, asked), self.room);
        let waiting = Mutex::new(None);
        let pair_waiting =
            |found: Option<Batch>| match (&self.ranges, found.as_ref().map(Batch::rows)) {
                (Some(ranges), Some(found)) => ranges.pair(
                    self.session,
                    (self.pairing, [&rows, &found]),
                    &mut self.pairing.start(&rows, Some(&found), &is_matched),
                ),
                _ => Ok(()),
            };
        let pair = |found: &Rows<'_>| {
            if self.ranges.is_none() {
                return self.pair((&rows, &by_key), found, &is_matched);
            }
            let mut guard = self.session.lock(&waiting)?;
            let own = guard.get_or_insert_with(empty);
            let is_full = own.add(found, (&found.project(&[]), self.keying), None)? >= self.room
                || self.demand.enough.is_some();
            pair_waiting(guard.take_if(|_| is_full))
        };
        memo.replay(self.session, pair)?;
        let places = &self.keys[..self.session.query.views[self.attachment.view].inputs];
        let (given, mut fresh) = (rows.project(places).once_each(), Vec::new());
        for part in
            by_key.one_of_each().chunks(self.session.budget.scratch.batch_rows(places.len()))
        {
            let columns = given
                .columns
                .iter()
                .map(|&own| Buffered::gather(own, part.iter().map(|&row| row as usize)));
            let inputs = Vec::from_iter(columns);
            fresh.extend(
                memo.ask(&Rows::of(&inputs, part.len()), self.keying)?
                    .into_iter()
                    .map(|own| part[own]),
            );
        }
        if !fresh.is_empty() {
            let (inputs, keys) = (self.trie_of(&given, fresh)?, &Keys::default());
            let counted = self.demand.counted && sign != Sign::Marked;
            let enough = self.demand.enough.filter(|_| sign != Sign::Marked);
            let demand = Demand {
                counted,
                enough,
                inputs: inputs.as_ref(),
                ..Demand::of(self.pairing.asked.columns(), keys)
            };
            (self.view)(demand, &|found| {
                memo.add(found);
                pair(found)
            })?;
        }
        pair_waiting(waiting.into_inner())?;
        let is_left = |&row: &usize| {
            sign == Sign::Marked || sign == Sign::Optional && !is_matched[row].load(Relaxed)
        };
        let mut pairs = self.pairing.start(&rows, None, &is_matched);
        (0..rows.len).filter(is_left).try_for_each(|row| pairs.add(row, 0))?;
        pairs.flush()
    }

    /// The trie of some `chosen` ones of `rows`, which are the view's inputs, if it has any.
    fn trie_of(&self, rows: &Rows<'_>, chosen: Vec<u32>) -> Flow<Option<Arc<TemporaryTrie>>> {
        if rows.columns.is_empty() {
            return Ok(None);
        }
        let session = self.session;
        let types: Vec<_> = rows.columns.iter().map(|own| own.kind()).collect();
        let distinct = |_: Demand<'_>, sink: &RowSink<'_>| {
            chosen.chunks(session.budget.scratch.batch_rows(types.len())).try_for_each(|part| {
                let columns = rows
                    .columns
                    .iter()
                    .map(|&own| Buffered::gather(own, part.iter().map(|&row| row as usize)));
                sink(&Rows::of(&Vec::from_iter(columns), part.len()))
            })
        };
        let coded = |demand: Demand<'_>, sink: &RowSink<'_>| {
            encode(session, &types, &distinct, demand, sink)
        };
        let (columns, keys) = (Vec::from_iter(0..types.len()), Keys::default());
        Ok(materialise(session, &coded, Demand::of(&columns, &keys), usize::MAX)?.map(Arc::new))
    }

    /// Pairs some rows of the view with those of the batch that have their keys.
    fn pair(
        &self,
        (rows, by_key): (&Rows<'_>, &ByKey<'_>),
        found: &Rows<'_>,
        is_matched: &[AtomicBool],
    ) -> Flow {
        let keys = found.project(&Vec::from_iter(0..self.keys.len()));
        let mut pairs = self.pairing.start(rows, Some(found), is_matched);
        let Attachment { sign, ref tests, .. } = *self.attachment;
        let is_open = |&row: &usize| sign != Sign::Marked || !is_matched[row].load(Relaxed);
        for (partner, own) in
            self.keying.pass(&keys, |own| by_key.find(own))?.into_iter().enumerate()
        {
            let mut own = own.iter().map(|&row| row as usize).peekable();
            // Without tests, whatever marked the first row marks them all.
            if !tests.is_empty() || own.peek().is_some_and(is_open) {
                own.filter(is_open).try_for_each(|row| pairs.add(row, partner))?;
            }
        }
        pairs.flush()
    }
}
