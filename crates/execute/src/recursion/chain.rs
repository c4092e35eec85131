//! An index nested-loop join of a round's new rows with the other atoms of a rule.
//!
//! A triejoin reads a leaf for each key of each round, in each run of a recursive atom. Where a rule's atoms form a
//! tree, a *chain* instead starts from the new rows, and extends them an atom at a time from sorted rows, which
//! `lookups` keeps. Like any join of two inputs at a time, that can list far more rows than it gives. So it has an
//! allowance that is linear in what it reads, and the triejoin takes over when that is spent.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_algebra::{Condition, Keep, Risk, Variable};
use quadrille_format::Code;
use quadrille_spill::weight_of;

use crate::error::{Flow, Stop};
use crate::expressions::checks::Check;
use crate::rows::{ColumnSlice, RowBatch};
use crate::runs::directory::Hit;
use crate::runs::memory::RunMemory;
use crate::runs::run::SortedRun;
use crate::session::Session;

/// A chain may list this many rows for each row that it can read.
const ALLOWANCE: i64 = 64;
/// Most keys have no more rows than this, which are listed without a branch.
const FEW_ROWS: usize = 8;
/// Threads take the new rows this many at a time.
const ROWS_PER_SHARE: usize = 1 << 11;

pub struct Chain {
    /// The variables that there are.
    pub variables: usize,
    /// The columns of the new rows that are read, and the variable of each.
    pub start: (Vec<usize>, Vec<Variable>),
    pub links: Vec<ChainLink>,
    /// What is tested of the new rows, and then after each link.
    pub tests: Vec<Tests>,
}

/// One atom of a chain.
#[derive(Clone)]
pub struct ChainLink {
    pub source: LinkSource,
    /// Whether it leaves out the source's rows of the last round.
    pub is_older: bool,
    pub is_negated: bool,
    /// The variables that the source's rows start with.
    pub key: Vec<Variable>,
    /// The variables that it binds, each with its place in those rows.
    pub binds: Vec<(usize, Variable)>,
    /// The variables that were bound before, and are needed after it.
    pub carries: Vec<Variable>,
}

/// Where the rows of a link are.
#[derive(Clone, Copy, PartialEq)]
pub enum LinkSource {
    /// In a member of the recursion.
    Member(usize),
    /// In one of the tables that are kept for its rules.
    Table(usize),
}

#[derive(Default)]
pub struct Tests {
    /// Variables that must not be null.
    valued: Vec<Variable>,
    checks: Vec<(Check, Vec<Variable>)>,
}

impl Tests {
    pub fn new(session: &Session<'_>, conditions: Vec<Condition>) -> Self {
        let (valued, others): (Vec<_>, Vec<_>) = conditions
            .into_iter()
            .partition(|condition| condition.is_not_null() && condition.only_variable().is_some());
        Self {
            valued: valued.iter().flat_map(Condition::variables).collect(),
            checks: Check::all(others, &|_| None, &session.constants),
        }
    }

    /// Whether a `condition` must wait for the last link, since only a match may make it fail.
    pub fn comes_last(condition: &Condition) -> bool {
        condition.risk() > Risk::None
    }
}

/// Some rows, as the codes of each variable that is bound and still needed.
pub struct Bindings {
    pub columns: Vec<Vec<Code>>,
    pub weights: Vec<u64>,
    pub len: usize,
}

impl Bindings {
    fn keep(&mut self, rows: &[usize]) {
        fn keep<T: Copy>(items: &mut Vec<T>, rows: &[usize]) {
            if !items.is_empty() {
                *items = rows.iter().map(|&row| items[row]).collect();
            }
        }
        if rows.len() < self.len {
            self.columns.iter_mut().for_each(|codes| keep(codes, rows));
            keep(&mut self.weights, rows);
            self.len = rows.len();
        }
    }
}

/// One run of a chain.
struct ChainRun<'p> {
    chain: &'p Chain,
    session: &'p Session<'p>,
    memory: &'p RunMemory<'p>,
    /// The runs of each link.
    runs: Vec<&'p [Arc<SortedRun>]>,
    allowance: AtomicI64,
    sink: &'p (dyn Fn(&Bindings) -> Flow + Sync),
}

impl Chain {
    /// Passes the matches of some `new` rows to `sink`, given the `runs` of each link. Stops with [`Stop::Enough`]
    /// if its allowance is spent. One that counts copies has none, since it cannot start again.
    pub fn run<'r>(
        &self,
        session: &Session<'_>,
        memory: &RunMemory<'_>,
        new: &SortedRun,
        runs: impl Fn(&ChainLink) -> &'r [Arc<SortedRun>],
        sink: &(dyn Fn(&Bindings) -> Flow + Sync),
    ) -> Flow {
        let runs = Vec::from_iter(self.links.iter().map(runs));
        if self.links.iter().zip(&runs).any(|(link, runs)| runs.is_empty() && !link.is_negated) {
            return Ok(());
        }
        let mut readable = new.len();
        for run in runs.iter().copied().flatten() {
            readable += run.directory(memory).map(|_| run.len())?;
        }
        let allowance =
            if new.format.keep == Keep::All { i64::MAX } else { ALLOWANCE * readable as i64 };
        let pass =
            ChainRun { chain: self, session, memory, runs, allowance: allowance.into(), sink };
        let (columns, variables) = &self.start;
        let start = |rows: &RowBatch<'_>| {
            let mut columns = vec![Vec::new(); self.variables];
            (0..)
                .zip(variables)
                .for_each(|(column, variable)| columns[variable.0] = rows.codes(column).to_vec());
            pass.extend(0, Bindings { columns, weights: rows.weights.to_vec(), len: rows.len })
        };
        session.parallel_ranges(new.len(), ROWS_PER_SHARE.min(pass.batch_rows()), &|rows| {
            let words = &new.words()[rows.start * new.format.width..rows.end * new.format.width];
            new.format.read(session.context.kernel, words, columns, start)
        })
    }
}

impl ChainRun<'_> {
    fn batch_rows(&self) -> usize {
        self.session.budget.scratch.batch_rows(self.chain.variables)
    }

    /// Tests some `rows` that have passed so many links, and takes them through the others.
    fn extend(&self, passed: usize, mut rows: Bindings) -> Flow {
        let (session, Tests { valued, checks }) = (self.session, &self.chain.tests[passed]);
        session.context.work.fetch_add(rows.len as u64, Relaxed);
        for (variable, null) in
            valued.iter().filter_map(|variable| Some((variable, session.dictionary.null()?)))
        {
            rows.keep(&Vec::from_iter(
                (0..rows.len).filter(|&row| rows.columns[variable.0][row] != null),
            ));
        }
        for (check, _) in checks {
            if rows.len > 0 {
                let verdicts = check.run(
                    session,
                    &|variable| ColumnSlice::Codes(&rows.columns[variable.0]),
                    rows.len,
                )?;
                rows.keep(&session.context.kernel.positions(&verdicts));
            }
        }
        let Some(link) = self.chain.links.get(passed).filter(|_| rows.len > 0) else {
            return if rows.len > 0 { (self.sink)(&rows) } else { Ok(()) };
        };
        session.check()?;
        let keys = Vec::from_iter(link.key.iter().map(|variable| &rows.columns[variable.0][..]));
        let find = |run: &SortedRun| {
            Flow::Ok(run.directory(self.memory)?.find(
                session.context.kernel,
                run.words(),
                run.format.width,
                &keys,
            ))
        };
        let mut runs = self.runs[passed].iter();
        if !link.binds.is_empty() || !link.is_negated && !rows.weights.is_empty() {
            return runs.try_for_each(|run| self.list(passed, &rows, run, &find(run)?));
        }
        let mut passes = vec![link.is_negated; rows.len];
        runs.try_for_each(|run| {
            find(run)
                .map(|hits| hits.iter().for_each(|hit| passes[hit.key as usize] = !link.is_negated))
        })?;
        rows.keep(&session.context.kernel.positions(&passes));
        self.extend(passed + 1, rows)
    }

    /// Pairs some `rows` that have passed so many links with their `hits` in a `run` of the next, and goes on.
    fn list(&self, passed: usize, rows: &Bindings, run: &SortedRun, hits: &[Hit]) -> Flow {
        let total: usize = hits.iter().map(|hit| (hit.end - hit.start) as usize).sum();
        if self.allowance.fetch_sub(total as i64, Relaxed) < total as i64 {
            return Err(Stop::Enough);
        }
        let (most, mut len) = (total.min(self.batch_rows()), 0);
        let [mut ours, mut theirs] = [(); 2].map(|()| vec![0; most + FEW_ROWS]);
        for &Hit { key, mut start, end } in hits {
            while start < end {
                let count = FEW_ROWS.min((end - start) as usize);
                ours[len..][..FEW_ROWS].fill(key);
                (0..)
                    .zip(&mut theirs[len..][..FEW_ROWS])
                    .for_each(|(offset, row)| *row = start.wrapping_add(offset));
                (start, len) = (start + count as u32, len + count);
                if len >= most {
                    self.pair(passed, rows, &ours[..len], run, &theirs[..len])?;
                    len = 0;
                }
            }
        }
        if len > 0 { self.pair(passed, rows, &ours[..len], run, &theirs[..len]) } else { Ok(()) }
    }

    fn pair(
        &self,
        passed: usize,
        rows: &Bindings,
        ours: &[u32],
        run: &SortedRun,
        theirs: &[u32],
    ) -> Flow {
        let (link, words, width) = (&self.chain.links[passed], run.words(), run.format.width);
        let mut columns = vec![Vec::new(); self.chain.variables];
        for &Variable(variable) in &link.carries {
            let codes = &rows.columns[variable][..];
            columns[variable] = ours.iter().map(|&row| codes[row as usize]).collect();
        }
        for &(place, Variable(variable)) in &link.binds {
            columns[variable] =
                theirs.iter().map(|&row| Code(words[row as usize * width + place])).collect();
        }
        let weight = |(&ours, &theirs): (&u32, &u32)| {
            rows.weights[ours as usize]
                .saturating_mul(weight_of(&words[theirs as usize * width..][..width]))
        };
        let weights = if rows.weights.is_empty() {
            Vec::new()
        } else {
            ours.iter().zip(theirs).map(weight).collect()
        };
        self.extend(passed + 1, Bindings { columns, weights, len: ours.len() })
    }
}
