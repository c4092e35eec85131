//! What `explain --analyze` counts while a join runs.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use quadrille_algebra::Variable;

/// Something that happened in a join. An atom is known by its [`position`](crate::TrieAtom::position).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// A cell this many splits deep was surveyed.
    Cell(usize),
    /// Lockstep visited a cell with this many bits fixed. The last was this bit of this variable.
    Prefix(usize, Option<(Variable, u32)>),
    /// A cell was split on a variable.
    Split(Variable),
    /// An atom was probed, and stayed.
    Reduce(usize),
    /// An atom was probed, and folded away.
    Fold(usize),
    /// Several atoms were joined apart from the rest, and folded away.
    FoldPart,
    /// An atom was taken out, to be looked up for each match of the others.
    LookUp(usize),
    /// A cell's last atom was streamed.
    Stream,
    /// A cell was finished.
    Finish,
    /// A move stopped because the join's allowance was spent.
    OverAllowance,
    /// A cell was left to lockstep.
    Lockstep,
    /// Lockstep did one unit of counted work.
    LockstepWork,
    /// A variable was given a code while finishing.
    Bound(Variable),
    /// A row left the join.
    Row,
}

/// How often each event has happened.
#[derive(Default)]
pub struct Trace(Mutex<BTreeMap<Event, u64>>);

impl Trace {
    pub(crate) fn note(&self, event: Event, times: u64) {
        *self.0.lock().entry(event).or_default() += times;
    }

    /// The counts so far.
    pub fn counts(&self) -> BTreeMap<Event, u64> {
        self.0.lock().clone()
    }
}
