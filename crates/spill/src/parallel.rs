//! Spreading a sort in memory over threads.

use std::cmp::Ordering;

/// Fewer items than this sort faster than a thread starts.
const PARALLEL_ITEMS: usize = 1 << 15;

/// Cuts `items` into one ascending range for each thread, and runs `sort` on each.
pub(crate) fn sort_in_parallel<T: Send>(
    items: &mut [T],
    threads: usize,
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
    sort: &(impl Fn(&mut [T]) + Sync),
) {
    if threads < 2 || items.len() < PARALLEL_ITEMS {
        return sort(items);
    }
    let middle = items.len() / threads * (threads / 2);
    items.select_nth_unstable_by(middle, compare);
    let (low, high) = items.split_at_mut(middle);
    std::thread::scope(|scope| {
        scope.spawn(|| sort_in_parallel(low, threads / 2, compare, sort));
        sort_in_parallel(high, threads - threads / 2, compare, sort);
    });
}
