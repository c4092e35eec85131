//! Finding a transitive closure by breadth-first search, one start at a time.
//!
//! In `t(a, c) :- t(a, b), e(b, c).` the rows of one `a` never meet those of another. So the values
//! that are reached are asked for their steps once, each round's as a batch of keys, and then numbered.
//! Each start is searched breadth first, with a mark for each value. The closure is neither sorted nor kept,
//! and threads take different starts. If the steps outgrow the budget, ordinary rounds take over.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;
use quadrille_algebra::{ClosureSteps, Keep, Recursion};
use quadrille_format::{Code, as_codes};
use quadrille_join::{Domain, Lease};

use super::key_scan::{Evaluate, KeyScan};
use super::relation::GrowingRelation;
use super::report::Reporter;
use crate::demand::{Demand, PushedFilters};
use crate::error::{Flow, Stop};
use crate::operators::assign_codes::assign_codes;
use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::reservation::Reservation;
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::runs::run::RowFormat;
use crate::session::Session;
use crate::session::recursions::{History, NOTED_ROUNDS};

/// Threads take this many starts at a time.
const STARTS_PER_SHARE: usize = 1 << 6;
/// With fewer steps and first rows than this, the search is done before a thread could start.
const MIN_PAIRS_TO_SHARE: usize = 1 << 12;
/// A word is held as it comes, in a buffer that doubles, and once more when it is sorted or grouped.
const BYTES_PER_WORD: usize = 12;

/// What has been reached so far.
struct ReachedSet {
    /// The first rows, each with the walk's column last.
    first: Vec<u32>,
    /// The value that each step goes from, and the one that it goes to.
    steps: [Vec<Code>; 2],
    values: Vec<Code>,
    lease: Lease,
    /// What it holds beyond its stage.
    overdraft: Reservation,
}

/// A closure that is ready to be searched.
pub struct ClosureGraph<'g> {
    reporter: Reporter<'g>,
    /// The rows that have been passed on.
    passed: AtomicU64,
    column: usize,
    /// The first rows, of so many words each, in the order of their starts. The last word is the number of a value.
    first: (Vec<u32>, usize),
    /// Where the first rows of each start begin, and where the last end.
    starts: Vec<usize>,
    /// The code of each number.
    values: Vec<Code>,
    /// For each value, where one of its steps leads, or itself if it has none; and the other steps. Most values
    /// have one, which is then found with one read.
    next: Vec<u32>,
    steps: AdjacencyLists,
    _memory: (Lease, Reservation),
}

impl ReachedSet {
    /// Stops if it has outgrown its stage and what it can borrow, with what the search will need.
    fn check(&mut self, session: &Session<'_>) -> Flow {
        let per_value = size_of::<u32>() * (4 + 2 * session.budget.threads);
        let bytes = BYTES_PER_WORD * (self.first.len() + 2 * self.steps[0].len())
            + per_value * self.values.len();
        if bytes > u32::MAX as usize
            || !self.overdraft.reserve(bytes.saturating_sub(session.budget.stage))
        {
            return Err(Stop::Enough);
        }
        self.lease.set(bytes);
        Ok(())
    }
}

impl<'g> ClosureGraph<'g> {
    /// Finds the first rows of a `recursion`, and the steps that they lead to. `None` if it is no walk
    /// on codes, or if there is no room.
    pub fn find(
        session: &Session<'_>,
        recursion: &Recursion,
        evaluate: Evaluate,
        reporter: Reporter<'g>,
    ) -> Flow<Option<Self>> {
        let has_codes = |view: usize| {
            session.plan.views[view].root.columns.iter().all(|column| column.value_type.is_none())
        };
        let Some(walk) = recursion.closure.filter(|walk| {
            let root = &session.plan.views[walk.view].root;
            has_codes(walk.view) && root.passes_filters(0) && root.columns[0].is_key
        }) else {
            return Ok(None);
        };
        match Self::reach(session, recursion, walk, evaluate, reporter) {
            Err(Stop::Enough) => Ok(None),
            found => found.map(Some),
        }
    }

    fn reach(
        session: &Session<'_>,
        recursion: &Recursion,
        ClosureSteps { column, view }: ClosureSteps,
        evaluate: Evaluate,
        reporter: Reporter<'g>,
    ) -> Flow<Self> {
        let (width, kernel, memory) =
            (recursion.members[0].width, session.context.kernel, session.run_memory());
        let (first, steps, values) = Default::default();
        let (lease, overdraft) = (session.context.memory.lease(), session.overdraft());
        let reached = Mutex::new(ReachedSet { first, steps, values, lease, overdraft });
        let columns = Vec::from_iter((0..width).filter(|&other| other != column).chain([column]));
        let (format, mut values) = (
            RowFormat::new(width, Keep::Distinct, false),
            GrowingRelation::new(RowFormat::new(1, Keep::Distinct, false)),
        );
        let bytes = session.budget.stage / 8;
        let mut fresh = values.unknown((session, &memory), bytes, |ends| {
            recursion.rules().filter(|rule| rule.reads.is_empty()).try_for_each(|rule| {
                let root = &session.plan.views[rule.view].root;
                let input =
                    |demand: Demand<'_>, sink: &RowSink<'_>| evaluate(session, root, demand, sink);
                assign_codes(
                    session,
                    &root.value_types(&columns),
                    &input,
                    Demand::of(&columns, &PushedFilters::default()),
                    &|rows| {
                        ends(&rows.project(&[width - 1]))?;
                        let reached = &mut *reached.lock();
                        format.write(kernel, rows, &mut reached.first);
                        reached.check(session)
                    },
                )
            })
        })?;
        let steps = KeyScan::new(session, session.plan.views[view].root.clone(), evaluate, false)?;
        let (mut round, mut rows) = (0, 0);
        while let Some(frontier) = fresh {
            (round, rows) = (round + 1, rows + frontier.copies());
            reporter.report(round, rows);
            let codes = as_codes(frontier.words());
            reached.lock().values.extend_from_slice(codes);
            values.age((usize::MAX, 0), &memory)?;
            values.add(Some(frontier.clone()), &memory);
            fresh = values.unknown((session, &memory), bytes, |ends| {
                steps.run(codes, &|rows| {
                    ends(&rows.project(&[1]))?;
                    let reached = &mut *reached.lock();
                    (0..2).for_each(|side| {
                        reached.steps[side].extend_from_slice(&rows.codes(side)[..rows.len])
                    });
                    reached.check(session)
                })
            })?;
        }
        let mut reached = reached.into_inner();
        reached.check(session)?;
        Self::numbered(session, reached, column, width, reporter)
    }

    /// The graph of all that has been `reached`, by a walk on one `column` of so many.
    fn numbered(
        session: &Session<'_>,
        reached: ReachedSet,
        column: usize,
        width: usize,
        reporter: Reporter<'g>,
    ) -> Flow<Self> {
        let ReachedSet { mut first, steps, values: mut codes, lease, overdraft } = reached;
        let all = session.key_set(&codes, &Domain::ALL).ok_or(Stop::Enough)?;
        let number = |codes: &[Code]| all.slots_of(session.context.kernel, codes);
        let [from, to] = steps.map(|ends| number(&ends));
        let (pairs, mut next) = (
            from.iter().zip(&to).map(|(&from, &to)| [from, to]),
            Vec::from_iter(0..codes.len() as u32),
        );
        pairs.clone().for_each(|[from, to]| next[from as usize] = to);
        let steps =
            AdjacencyLists::of(pairs.filter(|&[from, to]| next[from as usize] != to), codes.len());
        let unordered = codes.clone();
        number(&unordered)
            .into_iter()
            .zip(unordered)
            .for_each(|(number, code)| codes[number as usize] = code);

        let ends =
            number(&Vec::from_iter(first.chunks_exact(width).map(|row| Code(row[width - 1]))));
        first.chunks_exact_mut(width).zip(ends).for_each(|(row, end)| row[width - 1] = end);
        quadrille_spill::sort_rows(&mut first, width, width - 1);
        let start = |at: usize| first[at..][..width - 1].iter();
        let begins = (0..first.len())
            .step_by(width)
            .filter(|&at| at == 0 || start(at).ne(start(at - width)));
        let starts = begins.chain([first.len()]).collect();
        Ok(Self {
            reporter,
            passed: 0.into(),
            column,
            first: (first, width),
            starts,
            values: codes,
            next,
            steps,
            _memory: (lease, overdraft),
        })
    }

    /// Passes some `columns` of each row of the closure to `sink`, and notes them in `history`.
    pub fn search(
        &self,
        session: &Session<'_>,
        columns: &[usize],
        history: &mut History,
        sink: &RowSink<'_>,
    ) -> Flow {
        let leaving = (0..).zip(&self.next).filter(|(value, next)| value != *next);
        history.steps = Some(leaving.count() + self.steps.items.len());
        let (history, next, count) =
            (Mutex::new(history), AtomicUsize::new(0), self.starts.len() - 1);
        let work = || {
            let mut search = ClosureSearch::new(self, session, columns, sink);
            let shares = std::iter::repeat_with(|| next.fetch_add(STARTS_PER_SHARE, Relaxed));
            let mut starts = shares
                .take_while(|&first| first < count)
                .flat_map(|first| first..count.min(first + STARTS_PER_SHARE));
            let outcome =
                starts.try_for_each(|start| search.from(start)).and_then(|()| search.flush());
            let mut history = history.lock();
            for (round, &rows) in search.found.iter().enumerate().take(search.rounds) {
                history.add(0, round, rows);
            }
            history.rounds = history.rounds.max(search.rounds);
            outcome.inspect_err(|_| next.store(count, Relaxed))
        };
        let is_large = count > STARTS_PER_SHARE
            && self.first.0.len() + self.values.len() + self.steps.items.len()
                >= MIN_PAIRS_TO_SHARE;
        if is_large { session.in_parallel(&work) } else { work() }
    }
}

/// One thread's search.
struct ClosureSearch<'s> {
    graph: &'s ClosureGraph<'s>,
    session: &'s Session<'s>,
    sink: &'s RowSink<'s>,
    /// For each value, the last start that has reached it, from 1.
    marks: Vec<u32>,
    /// The values that the present start has reached, and a spare place.
    queue: Vec<u32>,
    /// For each column that is wanted: its place in a first row, unless it is the walk's, and its rows that wait.
    out: Vec<(Option<usize>, Vec<Code>)>,
    waiting: usize,
    batch_rows: usize,
    /// The rows that each of the first rounds has found, and then all later ones; and the most rounds of any start.
    found: [u64; NOTED_ROUNDS + 1],
    rounds: usize,
}

impl<'s> ClosureSearch<'s> {
    fn new(
        graph: &'s ClosureGraph<'s>,
        session: &'s Session<'s>,
        columns: &[usize],
        sink: &'s RowSink<'s>,
    ) -> Self {
        let place = |column: usize| {
            (column != graph.column).then(|| column - usize::from(column > graph.column))
        };
        Self {
            graph,
            session,
            sink,
            marks: vec![0; graph.values.len()],
            queue: vec![0; graph.values.len() + 1],
            out: columns.iter().map(|&column| (place(column), Vec::new())).collect(),
            waiting: 0,
            batch_rows: session.budget.scratch.batch_rows(columns.len()),
            found: [0; NOTED_ROUNDS + 1],
            rounds: 0,
        }
    }

    fn from(&mut self, start: usize) -> Flow {
        let (ClosureGraph { first: (first, width), starts, steps, .. }, mark) =
            (self.graph, start as u32 + 1);
        let (first, marks, queue) =
            (&first[starts[start]..starts[start + 1]], &mut self.marks[..], &mut self.queue[..]);
        let mut visit = |queue: &mut [u32], end: usize, value: u32| {
            queue[end] = value;
            end + usize::from(std::mem::replace(&mut marks[value as usize], mark) != mark)
        };
        let mut end =
            first.chunks_exact(*width).fold(0, |end, row| visit(queue, end, row[width - 1]));
        let (mut next, mut round, mut round_end) = (0, 0, end);
        self.found[0] += end as u64;
        while next < end {
            let before = end;
            let value = queue[next] as usize;
            end = visit(queue, end, self.graph.next[value]);
            end = steps.get(value).iter().fold(end, |end, &value| visit(queue, end, value));
            self.found[(round + 1).min(NOTED_ROUNDS)] += (end - before) as u64;
            next += 1;
            (round, round_end) = std::hint::select_unpredictable(
                next == round_end,
                (round + 1, end),
                (round, round_end),
            );
        }
        self.rounds = self.rounds.max(round + 1);
        self.emit(first, 0..end)
    }

    /// Passes on the `rest` of the queue, as rows of the start that has these `first` rows.
    fn emit(&mut self, first: &[u32], mut rest: Range<usize>) -> Flow {
        while !rest.is_empty() {
            let values =
                &self.queue[rest.start..rest.end.min(rest.start + self.batch_rows - self.waiting)];
            for (place, out) in &mut self.out {
                match place {
                    Some(place) => out.resize(out.len() + values.len(), Code(first[*place])),
                    None => {
                        out.extend(values.iter().map(|&value| self.graph.values[value as usize]))
                    }
                }
            }
            (rest.start, self.waiting) = (rest.start + values.len(), self.waiting + values.len());
            if self.waiting == self.batch_rows {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Flow {
        self.session.check()?;
        if self.waiting > 0 {
            self.session.context.work.fetch_add(self.waiting as u64, Relaxed);
            let passed = self.graph.passed.fetch_add(self.waiting as u64, Relaxed);
            self.graph.reporter.report(self.rounds, passed);
            let columns = self.out.iter().map(|column| ColumnSlice::Codes(&column.1)).collect();
            (self.sink)(&RowBatch {
                columns,
                weights: &[],
                len: std::mem::take(&mut self.waiting),
            })?;
        }
        self.out.iter_mut().for_each(|column| column.1.clear());
        Ok(())
    }
}
