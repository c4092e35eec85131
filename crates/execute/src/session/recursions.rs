//! What a session holds of its recursions.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use crate::runs::run::SortedRun;

/// Of the rounds of a recursion, only this many first ones are noted apart.
pub const NOTED_ROUNDS: usize = 12;

#[derive(Default)]
pub struct Recursions {
    /// The rows that each slot stands for at present.
    pub slots: Mutex<BTreeMap<usize, Arc<SortedRun>>>,
    /// For each recursion that has ended, the runs of each member, oldest first.
    pub ended: Mutex<BTreeMap<usize, Vec<Vec<Arc<SortedRun>>>>>,
    /// For each that has been run, how that went.
    pub histories: Mutex<BTreeMap<usize, History>>,
    /// The bytes of memory in all runs.
    pub used: OnceLock<Arc<AtomicUsize>>,
    /// How many have started, and when a round was last reported.
    pub started: AtomicUsize,
    pub reported: Mutex<Duration>,
    /// The rounds that they have begun.
    pub rounds: AtomicU64,
    /// How many nodes they have made.
    nodes: AtomicUsize,
}

impl Recursions {
    /// An id for a node that is made while the query runs. No other node has it.
    pub fn fresh_id(&self) -> usize {
        usize::MAX - self.nodes.fetch_add(1, Relaxed)
    }
}

#[derive(Clone, Default)]
pub struct History {
    pub rounds: usize,
    /// For each member, its new rows in all rounds, and in each of the first.
    pub new_rows: Vec<(u64, [u64; NOTED_ROUNDS])>,
    /// The steps that were remembered, if it was walked.
    pub steps: Option<usize>,
    /// The views of the rules that had chains at its end.
    pub chained: Vec<usize>,
}

impl History {
    pub fn new(members: usize) -> Self {
        Self { new_rows: vec![Default::default(); members], ..Self::default() }
    }

    /// Notes that a `round`, from 0, has found some new `rows` of a `member`.
    #[inline]
    pub fn add(&mut self, member: usize, round: usize, rows: u64) {
        let (all, first) = &mut self.new_rows[member];
        for count in [Some(all), first.get_mut(round)].into_iter().flatten() {
            *count = count.saturating_add(rows);
        }
        self.rounds = self.rounds.max(round + 1);
    }
}
