//! What `explain --analyze` records while a query runs.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quadrille_join::Trace;
use quadrille_plan::Node;

use crate::error::Flow;
use crate::rows::RowSink;

/// What has happened in the nodes that are watched, by their ids.
#[derive(Default)]
pub struct Analysis {
    tallies: BTreeMap<usize, Mutex<OperatorStats>>,
    traces: BTreeMap<usize, Trace>,
}

/// What one operator has done.
#[derive(Clone, Copy, Default)]
pub struct OperatorStats {
    pub runs: u64,
    pub rows: u64,
    /// The time in which it or its inputs were at work, and no later operator was.
    pub time: Duration,
    /// The threads that are in later operators now, and since when there has been none.
    away: usize,
    since: Option<Instant>,
}

impl OperatorStats {
    fn pause(&mut self) {
        self.time += self.since.take().map_or(Duration::ZERO, |since| since.elapsed());
    }
}

impl Analysis {
    /// Watches all the nodes under `root` from now on.
    pub fn add(&mut self, root: &Node) {
        root.visit(&mut |node| {
            self.tallies.insert(node.id, Mutex::default());
            self.traces.extend(node.triejoin().map(|_| (node.id, Trace::default())));
        });
    }

    /// What the moves of the triejoin with this `id` have done.
    pub fn trace(&self, id: usize) -> Option<&Trace> {
        self.traces.get(&id)
    }

    pub fn tally(&self, node: &Node) -> Option<OperatorStats> {
        self.tallies.get(&node.id).map(|tally| *tally.lock())
    }

    /// Has `run` pass the rows of `node` to `sink`.
    #[inline]
    pub fn watch(
        &self,
        node: &Node,
        sink: &RowSink<'_>,
        run: impl FnOnce(&RowSink<'_>) -> Flow,
    ) -> Flow {
        let Some(tally) = self.tallies.get(&node.id) else { return run(sink) };
        let change = |change: &dyn Fn(&mut OperatorStats)| change(&mut tally.lock());
        change(&|tally| (tally.runs, tally.since) = (tally.runs + 1, Some(Instant::now())));
        let flow = run(&|rows| {
            change(&|tally| {
                tally.pause();
                (tally.rows, tally.away) =
                    (tally.rows.saturating_add(rows.total()), tally.away + 1);
            });
            let flow = sink(rows);
            change(&|tally| {
                (tally.away, tally.since) = (tally.away - 1, (tally.away == 1).then(Instant::now))
            });
            flow
        });
        change(&OperatorStats::pause);
        flow
    }
}
