//! What a session holds of its recursions.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::runs::Run;

/// Of the rounds of a recursion, only this many first ones are noted apart.
pub const NOTED_ROUNDS: usize = 12;

#[derive(Default)]
pub struct Recursions {
    /// The rows that each slot stands for at present.
    pub slots: Mutex<BTreeMap<usize, Arc<Run>>>,
    /// For each recursion that has ended, the runs of each member, oldest first.
    pub ended: Mutex<BTreeMap<usize, Vec<Vec<Arc<Run>>>>>,
    /// For each that has been run, how that went.
    pub histories: Mutex<BTreeMap<usize, History>>,
    /// The bytes of memory in all runs.
    pub used: OnceLock<Arc<AtomicUsize>>,
}

#[derive(Clone, Default)]
pub struct History {
    pub rounds: u64,
    /// For each member, its new rows in all rounds, and in each of the first.
    pub new_rows: Vec<(u64, Vec<u64>)>,
}
