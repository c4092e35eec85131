//! What `explain --analyze` records while a query runs.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadrille_algebra::{Join, Operator};
use quadrille_join::Trace;

use crate::error::Flow;
use crate::rows::RowSink;

/// What has happened in the operators and the joins that are watched, each known by its address.
#[derive(Default)]
pub struct Analysis {
    tallies: BTreeMap<usize, Mutex<Tally>>,
    traces: BTreeMap<usize, Trace>,
}

/// What one operator has done.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub runs: u64,
    pub rows: u64,
    /// The time in which it or its inputs were at work, and no later operator was.
    pub time: Duration,
    /// The threads that are in later operators now, and since when there has been none.
    away: usize,
    since: Option<Instant>,
}

impl Tally {
    fn pause(&mut self) {
        self.time += self.since.take().map_or(Duration::ZERO, |since| since.elapsed());
    }
}

/// What an operator or a join is known by while its query runs.
pub fn address<T>(own: &T) -> usize {
    std::ptr::from_ref(own).addr()
}

impl Analysis {
    /// Watches all of `tree` from now on.
    pub fn add(&mut self, tree: &Operator) {
        tree.visit(&mut |own| _ = self.tallies.insert(address(own), Mutex::default()));
        self.traces.extend(tree.leaves().into_iter().map(|join| (address(join), Trace::default())));
    }

    pub fn trace(&self, join: &Join) -> Option<&Trace> {
        self.traces.get(&address(join))
    }

    pub fn tally(&self, operator: &Operator) -> Option<Tally> {
        self.tallies.get(&address(operator)).map(|own| *own.lock())
    }

    /// Has `run` pass the rows of `operator` to `sink`.
    #[inline]
    pub fn watch(
        &self,
        operator: &Operator,
        sink: &RowSink<'_>,
        run: impl FnOnce(&RowSink<'_>) -> Flow,
    ) -> Flow {
        let Some(tally) = self.tallies.get(&address(operator)) else { return run(sink) };
        let change = |change: &dyn Fn(&mut Tally)| change(&mut tally.lock());
        change(&|own| (own.runs, own.since) = (own.runs + 1, Some(Instant::now())));
        let flow = run(&|rows| {
            change(&|own| {
                own.pause();
                (own.rows, own.away) = (own.rows.saturating_add(rows.total()), own.away + 1);
            });
            let flow = sink(rows);
            change(&|own| {
                (own.away, own.since) = (own.away - 1, (own.away == 1).then(Instant::now))
            });
            flow
        });
        change(&Tally::pause);
        flow
    }
}
