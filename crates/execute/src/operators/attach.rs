//! Subqueries and outer joins: running a view for batches of another operator's rows.
//!
//! The input's rows are gathered until they fill the stage's memory. Their distinct keys become a
//! trie, which the view's joins read as one more atom, so they find just the rows for those keys.
//! Each row that comes back is paired with the gathered rows that have its keys. Those that got no
//! partner are passed on last, if they may be. While the view gives few rows, they are kept, and
//! later batches ask it only for new keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use quadrille_algebra::{Attachment, Operator, Sign};
use quadrille_format::{Kind, Type, Vector};

use super::batch::{Batch, KeyWriter};
use super::memo::Memo;
use crate::demand::{Demand, Input, Keys, Selection};
use crate::encode::encode;
use crate::error::Flow;
use crate::materialise::materialise;
use crate::rows::{Buffered, Data, RowSink, Rows};
use crate::session::Session;
use crate::temporary::TemporaryTrie;

/// Under a limit, the first batch has at least this many rows, and each later one this many times
/// as many as the last.
const FIRST_ROWS: usize = 64;
const GROWTH: usize = 4;
/// A batch numbers its rows in 32 bits.
const MAX_BYTES: usize = 1 << 30;

struct Attacher<'a> {
    session: &'a Session<'a>,
    attachment: &'a Attachment,
    view: &'a Input<'a>,
    /// The input's columns that a batch holds, their types, and the places of the keys among them.
    held: Selection,
    types: Vec<Option<Kind>>,
    keys: Vec<usize>,
    are_codes: Vec<bool>,
    /// The view's columns that are asked for: the keys, and those that are demanded.
    asked: Vec<usize>,
    demand: Demand<'a>,
    sink: &'a RowSink<'a>,
}

/// Passes on the rows of `tree`, which `input` runs, each with those that `view` gives for it.
pub fn run(
    session: &Session<'_>,
    (tree, input): (&Operator, &Input<'_>),
    (attachment, view): (&Attachment, &Input<'_>),
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let &Attachment { ref keys, guard, sign, widths: [width, _], .. } = attachment;
    let own = demand.columns.iter().copied().filter(|&column| column < width);
    let held = Selection::of(own.chain(keys.iter().copied()).chain(guard));
    let added = demand.columns.iter().filter(|&&column| column >= width && sign != Sign::Marked);
    let asked = (0..keys.len()).chain(added.map(|column| column - width + keys.len())).collect();
    let kind_in_view =
        |column| session.query.value_kind(&session.query.views[attachment.view].tree, column);
    let is_code =
        |(place, &key)| session.query.value_kind(tree, key).or(kind_in_view(place)).is_none();
    let attacher = Attacher {
        types: session.value_kinds(tree, held.columns()),
        keys: keys.iter().map(|&key| held.place(key)).collect(),
        are_codes: keys.iter().enumerate().map(is_code).collect(),
        session,
        attachment,
        view,
        held,
        asked,
        demand,
        sink,
    };

    let Attacher { held, types, .. } = &attacher;
    // What a batch holds may be in twice the room that it needs.
    let half = (session.budget.stage / 2).min(MAX_BYTES);
    let (room, found_types) = (half - half / 8, attacher.asked.iter().copied().map(kind_in_view));
    let memo = Memo::new(session, &Vec::from_iter(found_types), half / 8);
    let most_rows = demand.enough.map_or(usize::MAX, |rows| FIRST_ROWS.max(rows as usize));
    let state = Mutex::new((Batch::new(session, types), most_rows, memo));
    let passed = demand.keys.renamed(|column| (column < width).then_some(column));
    // The view runs under the lock, so that only one thread at a time gives codes to new values.
    input(Demand { columns: held.columns(), keys: &passed, ..demand }, &|rows| {
        let (batch, most_rows, memo) = &mut *state.lock();
        let (keys, guard) =
            (rows.project(&attacher.keys).columns, guard.map(|own| rows.columns[held.place(own)]));
        if batch.add(rows, &keys, guard, attacher.writer())? < room && batch.len() < *most_rows {
            return Ok(());
        }
        *most_rows = most_rows.saturating_mul(GROWTH);
        attacher.finish(&std::mem::replace(batch, Batch::new(session, types)), memo)
    })?;
    let (batch, _, mut memo) = state.into_inner();
    memo.close();
    attacher.finish(&batch, &mut memo)
}

impl Attacher<'_> {
    fn writer(&self) -> KeyWriter<'_> {
        KeyWriter::new(self.session, &self.are_codes)
    }

    /// Runs the view for a batch, and passes on all its rows.
    fn finish(&self, batch: &Batch, memo: &mut Memo) -> Flow {
        let (sign, rows) = (self.attachment.sign, batch.rows());
        let is_matched: Vec<_> = (0..batch.key_count()).map(|_| AtomicBool::new(false)).collect();
        let pair = |found: &Rows<'_>| self.pair(batch, found, &is_matched);
        memo.replay(self.session, pair)?;
        let places = &self.keys[..self.session.query.views[self.attachment.view].inputs];
        let given = Rows { weights: &[], ..rows.project(places) };
        let firsts = (0..batch.key_count()).filter_map(|key| batch.rows_with(key).next());
        let fresh = memo.ask(&given, firsts, self.writer())?;
        if !fresh.is_empty() {
            let (inputs, keys) = (self.trie_of(&given, fresh)?, &Keys::default());
            let counted = self.demand.counted && sign != Sign::Marked;
            let enough = self.demand.enough.filter(|_| sign != Sign::Marked);
            let demand = Demand {
                columns: &self.asked,
                counted,
                enough,
                keys,
                is_batch: false,
                inputs: inputs.as_ref(),
            };
            (self.view)(demand, &|found| {
                memo.add(found);
                pair(found)
            })?;
        }
        let has_match = |row| batch.key_of(row).is_some_and(|key| is_matched[key].load(Relaxed));
        let is_left =
            |&row: &usize| sign == Sign::Marked || sign == Sign::Optional && !has_match(row);
        let mut pairs = Pairs::new(self, &rows, None);
        (0..rows.len).filter(is_left).try_for_each(|row| pairs.add(row, has_match(row).into()))?;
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
            let mut buffer = session.buffer(&types, sink);
            chosen.iter().try_for_each(|&row| buffer.push_copies(rows, row as usize, 1))?;
            buffer.flush()
        };
        let coded = |demand: Demand<'_>, sink: &RowSink<'_>| {
            encode(session, &types, &distinct, demand, sink)
        };
        let (columns, keys) = (Vec::from_iter(0..types.len()), Keys::default());
        Ok(materialise(session, &coded, Demand::of(&columns, &keys), usize::MAX)?.map(Arc::new))
    }

    /// Pairs some rows of the view with those of the batch that have their keys.
    fn pair(&self, batch: &Batch, found: &Rows<'_>, is_matched: &[AtomicBool]) -> Flow {
        let (rows, mut writer) = (batch.rows(), self.writer());
        let mut pairs = Pairs::new(self, &rows, Some(found));
        for partner in 0..found.len {
            let Some(key) = batch.find(writer.write(&found.columns, partner)?) else { continue };
            if !is_matched[key].load(Relaxed) {
                is_matched[key].store(true, Relaxed);
            }
            if self.attachment.sign != Sign::Marked {
                batch.rows_with(key).try_for_each(|row| pairs.add(row, partner))?;
            }
        }
        pairs.flush()
    }
}

/// Rows of a batch on their way out, each with a row that was `found`. If none was, the partner is
/// 1 for a row that is to be marked, and otherwise 0.
struct Pairs<'p> {
    attacher: &'p Attacher<'p>,
    rows: &'p Rows<'p>,
    found: Option<&'p Rows<'p>>,
    pairs: Vec<(usize, usize)>,
    has_strings: bool,
    bytes: usize,
    capacity: usize,
}

impl<'p> Pairs<'p> {
    fn new(attacher: &'p Attacher<'p>, rows: &'p Rows<'p>, found: Option<&'p Rows<'p>>) -> Self {
        let mut kinds = found
            .into_iter()
            .chain([rows])
            .flat_map(|own| &own.columns)
            .filter_map(|own| own.kind());
        let capacity = attacher.session.budget.scratch.batch_rows(attacher.demand.columns.len());
        Self {
            attacher,
            rows,
            found,
            pairs: Vec::new(),
            has_strings: kinds.any(Kind::is_string),
            bytes: 0,
            capacity,
        }
    }

    #[inline]
    fn add(&mut self, row: usize, partner: usize) -> Flow {
        self.pairs.push((row, partner));
        if self.has_strings {
            self.bytes +=
                self.rows.string_bytes(row) + self.found.map_or(0, |own| own.string_bytes(partner));
        }
        let is_full = self.pairs.len() >= self.capacity
            || self.bytes > self.attacher.session.budget.scratch.batch_bytes();
        if is_full { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Flow {
        let Attacher { session, attachment, held, demand, sink, .. } = self.attacher;
        let (pairs, width) = (std::mem::take(&mut self.pairs), attachment.widths[0]);
        if pairs.is_empty() {
            return Ok(());
        }
        self.bytes = 0;
        session.context.check()?;
        let mut added = attachment.keys.len()..;
        let column = |&column: &usize| match self.found {
            _ if column < width => Buffered::gather(
                self.rows.columns[held.place(column)],
                pairs.iter().map(|own| own.0),
            ),
            Some(found) => Buffered::gather(
                found.columns[added.next().unwrap_or(0)],
                pairs.iter().map(|own| own.1),
            ),
            None => self.filler(column, &pairs),
        };
        let columns: Vec<Buffered> = demand.columns.iter().map(column).collect();
        let weight = |&(row, partner): &(usize, usize)| {
            self.rows.weight(row).saturating_mul(self.found.map_or(1, |own| own.weight(partner)))
        };
        let mut weights: Vec<u64> = pairs.iter().map(weight).collect();
        weights.truncate(if weights.iter().all(|&own| own == 1) { 0 } else { pairs.len() });
        let columns: Vec<Data<'_>> = columns.iter().map(Buffered::data).collect();
        sink(&Rows { columns, weights: &weights, len: pairs.len() })
    }

    /// A column of the view for rows without a partner: nulls, or their marks.
    fn filler(&self, column: usize, pairs: &[(usize, usize)]) -> Buffered {
        let Attacher { session, attachment, .. } = self.attacher;
        let in_view = column - attachment.widths[0] + attachment.keys.len();
        let kind = match attachment.sign {
            Sign::Marked => Some(Type::Bool.into()),
            _ => session.query.value_kind(&session.query.views[attachment.view].tree, in_view),
        };
        let Some(kind) = kind else {
            let null =
                session.universe.null().expect("null gets a code if an outer join needs one");
            return Buffered::Codes(vec![null; pairs.len()]);
        };
        let mut values = Vector::new(kind);
        pairs.iter().for_each(
            |&(_, mark)| if mark == 1 { values.push_word(1) } else { values.push_null() },
        );
        Buffered::Values(values)
    }
}
