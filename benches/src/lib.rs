//! What Quadrille is measured and tested against: joins on indexes built for one query beforehand.

#![forbid(unsafe_code)]

pub mod adjacency;
pub mod leapfrog;
pub mod pattern;

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// Sums `count` over the numbers below `items`. Threads take them in small runs,
/// each with its own state.
fn sum_on_threads<S>(
    threads: usize,
    items: usize,
    state: impl Fn() -> S + Sync,
    count: impl Fn(&mut S, usize) -> u64 + Sync,
) -> u64 {
    const RUN: usize = 32;
    let next = AtomicUsize::new(0);
    let work = || {
        let mut state = state();
        let starts = std::iter::repeat_with(|| next.fetch_add(RUN, Relaxed))
            .take_while(|&start| start < items);
        starts
            .flat_map(|start| start..items.min(start + RUN))
            .map(|item| count(&mut state, item))
            .sum::<u64>()
    };
    std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
        work()
            + helpers
                .into_iter()
                .map(|helper| helper.join().expect("a counting thread panicked"))
                .sum::<u64>()
    })
}
