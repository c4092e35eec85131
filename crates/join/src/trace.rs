//! What `explain --analyze` counts while a query runs.

use std::collections::BTreeMap;

use quadrille_query::{Rule, Variable};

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

    pub fn note(&mut self, event: Event, times: u64) {
        *self.counts.entry(self.running).or_default().entry(event).or_default() += times;
    }

    pub fn of(&self, rule: &Rule) -> Option<&BTreeMap<Event, u64>> {
        self.counts.get(&std::ptr::from_ref(rule).addr())
    }
}
