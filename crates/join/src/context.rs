//! What all the threads of one query share: its limits, its counters, and its trace.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadrille_spill::Space;

use crate::error::Outcome;
use crate::memory::Memory;
use crate::trace::{Event, Trace};
use crate::{JoinError, Options};

/// Sorted rows between looks at the clock; some tens of microseconds.
const ROWS_PER_CHECK: u64 = 1 << 12;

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

pub struct Context<'a> {
    pub options: &'a Options,
    pub memory: Memory,
    pub trace: Option<Mutex<Trace>>,
    started: Instant,
    /// The totals of the meters that have ended.
    pub nodes: AtomicU64,
    pub work: AtomicU64,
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

    /// For a loop with no meter: a [`Context::check`] that is made only on every so many calls.
    pub fn occasional_check(&self) -> impl FnMut() -> Outcome {
        let mut calls = 0u64;
        move || {
            calls += 1;
            if calls.is_multiple_of(ROWS_PER_CHECK) { self.check() } else { Ok(()) }
        }
    }

    /// Counts an event of the rule that is running, if a trace is kept.
    #[inline]
    pub fn note(&self, event: Event, times: u64) {
        if let Some(trace) = &self.trace {
            trace.lock().note(event, times);
        }
    }

    pub fn stats(&self, rows: u64) -> Stats {
        let nodes = self.nodes.load(Relaxed);
        let work = self.work.load(Relaxed);
        Stats {
            rows,
            nodes,
            work,
            peak_bytes: self.memory.peak() as u64,
            elapsed: self.started.elapsed(),
        }
    }
}
