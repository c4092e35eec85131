//! A relation that grows in rounds, and finding which of some rows are new to it.
//!
//! Each thread gathers the rows that it derives. It sorts them, drops those that are known, and merges what is
//! left with what the others have left. Where the rows are dense, a bitmap drops most repeats before that.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::Keep;
use quadrille_format::Span;
use quadrille_join::Lease;

use crate::error::Flow;
use crate::rows::{RowBatch, RowSink};
use crate::runs::memory::{RunMemory, RunReservation};
use crate::runs::run::{self, RowFormat, SortedRun};
use crate::session::Session;

/// A thread sorts no more words at once than this, which is about what its caches hold.
const MAX_SORTED_WORDS: usize = 1 << 19;
/// Fewer rows than this are sorted and compared before another thread could start.
const MIN_ROWS_TO_SHARE: usize = 1 << 12;
/// Clearing this many bits of a bitmap costs less than sorting a row.
const CELLS_PER_ROW: u64 = 256;
/// A batch of fewer rows than this is not worth a bitmap's attention.
const MIN_ROWS_TO_MARK: usize = 16;

pub struct GrowingRelation {
    pub format: Arc<RowFormat>,
    /// Oldest first. None is empty.
    pub runs: Vec<Arc<SortedRun>>,
    /// Whether the last of them has the rows of the last round.
    has_new: bool,
    seen: Option<SeenBitmap>,
    /// The box around the rows that it has been given, and how many of those had no place in `seen`.
    unmarked: Mutex<(Vec<Span>, u64)>,
}

/// The rows that one round gives a relation. Threads add to it at once.
pub struct RoundCollector<'c> {
    relation: &'c GrowingRelation,
    session: &'c Session<'c>,
    memory: &'c RunMemory<'c>,
    /// A buffer is sorted once it has this many words.
    most_words: usize,
    /// Those that no thread is filling.
    buffers: Mutex<Vec<(Vec<u32>, Lease)>>,
    /// What is left of those that have been sorted.
    parts: Mutex<Vec<Arc<SortedRun>>>,
}

/// A bit for each cell of a box, which is set only if that row has been given before. Threads may
/// lose each other's marks, since a row that passes twice is still dropped later.
struct SeenBitmap {
    sides: Vec<Span>,
    bits: Vec<AtomicU32>,
    _held: (RunReservation, Lease),
}

impl GrowingRelation {
    pub fn new(format: Arc<RowFormat>) -> Self {
        let unmarked = Mutex::new((vec![Span::EMPTY; format.columns.len()], 0));
        Self { format, runs: Vec::new(), has_new: false, seen: None, unmarked }
    }

    /// The rows of the last round, if it had any.
    pub fn newest(&self) -> Option<&Arc<SortedRun>> {
        self.runs.last().filter(|_| self.has_new)
    }

    pub fn older(&self) -> &[Arc<SortedRun>] {
        &self.runs[..self.runs.len() - usize::from(self.has_new)]
    }

    /// Lets the rows of the last round be old ones. `merging` is as for [`run::push`].
    pub fn age(&mut self, merging: (usize, usize), memory: &RunMemory<'_>) -> Flow {
        let has_new = std::mem::take(&mut self.has_new);
        self.runs
            .pop_if(|_| has_new)
            .map_or(Ok(()), |last| run::push(&mut self.runs, last, merging, memory))
    }

    /// Takes the `new` rows of a round, once it has aged.
    pub fn add(&mut self, new: Option<Arc<SortedRun>>, memory: &RunMemory<'_>) {
        self.has_new = new.is_some();
        self.runs.extend(new);
        let (sides, rows) = self.unmarked.get_mut();
        let cells = sides.iter().fold(1, |cells: u64, side| cells.saturating_mul(side.len()));
        if *rows > 0
            && cells
                <= rows
                    .saturating_mul(CELLS_PER_ROW)
                    .min(8 * memory.offer() as u64)
                    .min(u32::MAX.into())
        {
            let bits = Vec::from_iter((0..cells.div_ceil(32)).map(|_| AtomicU32::new(0)));
            self.seen = Some(SeenBitmap {
                sides: sides.clone(),
                _held: memory.take(size_of_val(&bits[..])),
                bits,
            });
            *rows = 0;
        }
    }

    /// Starts on the rows of a round, which are sorted in this many `bytes`.
    pub fn collector<'c>(
        &'c self,
        (session, memory): (&'c Session<'c>, &'c RunMemory<'c>),
        bytes: usize,
    ) -> RoundCollector<'c> {
        // A buffer may have twice the room that it needs, and its sort takes as much as it has.
        let most_words =
            (bytes / session.budget.threads / (3 * size_of::<u32>())).min(MAX_SORTED_WORDS);
        RoundCollector {
            relation: self,
            session,
            memory,
            most_words,
            buffers: Mutex::default(),
            parts: Mutex::default(),
        }
    }

    /// What a collector makes of the rows that `fill` gives.
    pub fn unknown(
        &self,
        with: (&Session<'_>, &RunMemory<'_>),
        bytes: usize,
        fill: impl FnOnce(&RowSink<'_>) -> Flow,
    ) -> Flow<Option<Arc<SortedRun>>> {
        let collector = self.collector(with, bytes);
        fill(&|rows| collector.add(rows))?;
        collector.finish()
    }

    /// Passes `rows` to `sink`, but for some that it has been given before.
    fn pass_unseen(&self, session: &Session<'_>, rows: &RowBatch<'_>, sink: &RowSink<'_>) -> Flow {
        if rows.len < MIN_ROWS_TO_MARK || self.format.keep == Keep::All {
            return sink(rows);
        }
        let kernel = session.context.kernel;
        let (unseen, outside) = match &self.seen {
            Some(seen) => kernel.tuned(
                #[inline(always)]
                || seen.mark(rows),
            ),
            None => (Vec::new(), rows.len),
        };
        if outside > 0 {
            let (sides, count) = &mut *self.unmarked.lock();
            for (column, side) in sides.iter_mut().enumerate() {
                let span = kernel.tuned(
                    #[inline(always)]
                    || Span::around(&rows.codes(column)[..rows.len]),
                );
                *side = Span { min: side.min.min(span.min), max: side.max.max(span.max) };
            }
            *count += outside as u64;
        }
        if self.seen.is_some() { rows.pass_only(&unseen, sink) } else { sink(rows) }
    }
}

impl RoundCollector<'_> {
    /// Takes some `rows`, which have the columns of the relation's form.
    pub fn add(&self, rows: &RowBatch<'_>) -> Flow {
        let context = &self.session.context;
        self.relation.pass_unseen(self.session, rows, &|rows| {
            let spare = self.buffers.lock().pop();
            let (mut words, mut lease) =
                spare.unwrap_or_else(|| (Vec::new(), context.memory.lease()));
            self.relation.format.write(context.kernel, rows, &mut words);
            lease.set(size_of::<u32>() * words.capacity());
            if words.len() >= self.most_words {
                context.check()?;
                return self.sort(words);
            }
            self.buffers.lock().push((words, lease));
            Ok(())
        })
    }

    fn sort(&self, words: Vec<u32>) -> Flow {
        let mut part =
            SortedRun::of(&self.relation.format, words, &self.relation.runs, self.memory)?;
        let alike = |part: &SortedRun| self.parts.lock().pop_if(|last| last.len() < 2 * part.len());
        while let Some(other) = alike(&part) {
            part = other.merged(&part, self.memory)?;
        }
        self.parts.lock().extend(Some(part).filter(|part| part.len() > 0));
        Ok(())
    }

    /// Those of its rows that the relation lacks, or that are better than the relation's.
    pub fn finish(self) -> Flow<Option<Arc<SortedRun>>> {
        let (mut buffers, width) =
            (std::mem::take(&mut *self.buffers.lock()), self.relation.format.width);
        let (mut words, threads) =
            (Vec::new(), self.session.context.spare_threads.load(Relaxed) + 1);
        for (more, _) in &mut buffers {
            if words.is_empty() { std::mem::swap(&mut words, more) } else { words.append(more) }
        }
        let rows = words.len() / width;
        if rows >= MIN_ROWS_TO_SHARE && threads > 1 {
            let shares =
                Mutex::new(words.chunks(rows.div_ceil(threads).max(MIN_ROWS_TO_SHARE / 2) * width));
            let work = || {
                std::iter::from_fn(|| shares.lock().next())
                    .try_for_each(|share| self.sort(share.to_vec()))
            };
            self.session.in_parallel(&work)?;
        } else if rows > 0 {
            self.sort(words)?;
        }
        let mut parts = self.parts.into_inner().into_iter().rev();
        parts
            .next()
            .map(|last| parts.try_fold(last, |all, part| part.merged(&all, self.memory)))
            .transpose()
    }
}

impl SeenBitmap {
    /// Marks some `rows`. Returns those that had no mark, and how many of them lie outside the box.
    #[inline(always)]
    fn mark(&self, rows: &RowBatch<'_>) -> (Vec<usize>, usize) {
        let (mut cells, mut strays) = (vec![0u32; rows.len], vec![0u32; rows.len]);
        for (column, side) in self.sides.iter().enumerate() {
            let (least, len) = (side.min.0, side.len() as u32);
            for ((cell, stray), code) in cells.iter_mut().zip(&mut strays).zip(rows.codes(column)) {
                let distance = code.0.wrapping_sub(least);
                *cell = cell.wrapping_mul(len).wrapping_add(distance);
                *stray |= u32::from(distance >= len);
            }
        }
        let (mut unseen, mut len) = (vec![0; rows.len], 0);
        let word = |cell: u32, stray: u32| self.bits.get(cell as usize / 32).filter(|_| stray == 0);
        for (row, (&cell, &stray)) in cells.iter().zip(&strays).enumerate() {
            unseen[len] = row;
            len +=
                word(cell, stray).map_or(1, |word| !word.load(Relaxed) >> (cell % 32) & 1) as usize;
        }
        unseen.truncate(len);
        for &row in &unseen {
            if let Some(word) = word(cells[row], strays[row]) {
                word.store(word.load(Relaxed) | 1 << (cells[row] % 32), Relaxed);
            }
        }
        (unseen, strays.iter().sum::<u32>() as usize)
    }
}
