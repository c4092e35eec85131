//! What all the threads of one query share: its limits, its counters, and its trace.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadrille_query::{Rule, Variable};
use quadrille_spill::Space;

use crate::error::{Halt, Outcome};
use crate::memory::Memory;
use crate::{JoinError, Options};

/// What a query did.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The rows in the answer.
    pub rows: u64,
    /// Inner nodes and leaves visited.
    pub nodes: u64,
    /// Counted work: rows of leaves read, and values tried in joining them.
    pub work: u64,
    /// The most bytes of scratch, key sets and rows held at once.
    pub peak_bytes: u64,
    /// The time taken to plan and run.
    pub elapsed: Duration,
}

/// Something that `explain --analyze` counts, for one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// A cell this many splits deep was visited.
    Cell(usize),
    /// A lockstep cell was visited that has this many bits fixed.
    Level(usize),
    Split(Variable),
    /// An atom, by its place in the rule, was probed.
    Reduce(usize),
    Fold(usize),
    Stream,
    Finish,
    /// A variable was given a value while finishing.
    Bound(Variable),
    /// A row left the join.
    Row,
}

/// The counts of events for each rule, which is known by its address in the query.
#[derive(Default)]
pub struct Trace {
    running: usize,
    counts: BTreeMap<usize, BTreeMap<Event, u64>>,
}

impl Trace {
    /// Counts the events that follow for `rule`.
    pub fn turn_to(&mut self, rule: &Rule) {
        self.running = std::ptr::from_ref(rule).addr();
    }

    pub fn of(&self, rule: &Rule) -> Option<&BTreeMap<Event, u64>> {
        self.counts.get(&std::ptr::from_ref(rule).addr())
    }
}

pub struct Context<'a> {
    pub options: &'a Options,
    pub memory: Memory,
    pub trace: Option<Mutex<Trace>>,
    started: Instant,
    nodes: AtomicU64,
    work: AtomicU64,
}

impl<'a> Context<'a> {
    pub fn new(options: &'a Options, stages: usize) -> Self {
        let memory = Memory::new(options.memory, options.threads, stages);
        let [nodes, work] = [0; 2].map(AtomicU64::new);
        Self { options, memory, trace: None, started: Instant::now(), nodes, work }
    }

    /// What one stage that holds rows may use.
    pub fn stage_space(&self) -> Space {
        Space {
            memory: self.memory.stage,
            threads: self.memory.threads,
            folder: self.options.temp_dir.clone(),
        }
    }

    /// Fails if the query has been cancelled or has run out of time.
    pub fn check(&self) -> Outcome {
        match self.options.timeout {
            _ if self.options.interrupts.iter().any(|interrupt| interrupt()) => {
                Err(JoinError::Cancelled.into())
            }
            Some(timeout) if self.started.elapsed() > timeout => {
                Err(JoinError::TimedOut(timeout).into())
            }
            _ => Ok(()),
        }
    }

    /// Counts an event of the rule that is running, if a trace is kept.
    #[inline]
    pub fn note(&self, event: Event, times: u64) {
        if let Some(trace) = &self.trace {
            let Trace { running, counts } = &mut *trace.lock();
            *counts.entry(*running).or_default().entry(event).or_default() += times;
        }
    }

    /// A meter for one thread, which stops when `halted` is set.
    pub fn meter<'m>(&'m self, halted: &'m AtomicBool) -> Meter<'m> {
        Meter {
            context: self,
            halted,
            nodes: 0,
            work: 0,
            next_check: CHECK_EVERY,
            allowance: u64::MAX,
        }
    }

    pub fn stats(&self, rows: u64) -> Stats {
        let (nodes, work) = (self.nodes.load(Relaxed), self.work.load(Relaxed));
        Stats {
            rows,
            nodes,
            work,
            peak_bytes: self.memory.peak() as u64,
            elapsed: self.started.elapsed(),
        }
    }
}

/// Work between looks at the clock and the cancel handles; some tens of microseconds.
const CHECK_EVERY: u64 = 1 << 14;

/// One thread's count of its work. Every loop of the executor feeds one, so every loop can be stopped.
pub struct Meter<'m> {
    pub context: &'m Context<'m>,
    pub halted: &'m AtomicBool,
    pub nodes: u64,
    work: u64,
    next_check: u64,
    allowance: u64,
}

impl Meter<'_> {
    /// The work counted so far.
    #[inline]
    pub fn work(&self) -> u64 {
        self.work
    }

    #[inline(always)]
    pub fn spend(&mut self, work: u64) -> Outcome {
        self.work += work;
        if self.work < self.next_check { Ok(()) } else { self.check() }
    }

    /// Makes [`Meter::spend`] fail with [`Halt::Outgrown`] after about `work` more.
    pub fn allow(&mut self, work: u64) {
        self.allowance = self.work.saturating_add(work);
    }

    /// What is left of the allowance.
    pub fn allowance(&self) -> u64 {
        self.allowance.saturating_sub(self.work)
    }

    #[cold]
    fn check(&mut self) -> Outcome {
        self.next_check = self.work + CHECK_EVERY;
        self.context.check()?;
        if self.halted.load(Relaxed) {
            Err(Halt::Enough)
        } else if self.work + self.context.work.load(Relaxed) > self.context.options.trial_work {
            Err(JoinError::TrialOver.into())
        } else if self.work > self.allowance {
            Err(Halt::Outgrown)
        } else {
            Ok(())
        }
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        self.context.nodes.fetch_add(self.nodes, Relaxed);
        self.context.work.fetch_add(self.work, Relaxed);
    }
}
