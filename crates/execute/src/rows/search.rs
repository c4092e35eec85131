//! A binary search without branches, over places and not over a slice.

use std::ops::Range;

/// The first of some `positions` of which `test` does not hold. It holds of all before that one.
#[inline(always)]
pub fn partition_point(
    Range { mut start, mut end }: Range<usize>,
    test: impl Fn(usize) -> bool,
) -> usize {
    while start < end {
        let middle = start.midpoint(end);
        (start, end) =
            std::hint::select_unpredictable(test(middle), (middle + 1, end), (start, middle));
    }
    start
}
