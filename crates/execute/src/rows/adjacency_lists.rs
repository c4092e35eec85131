//! Grouping pairs of small numbers by the first of each, with a counting sort.

use std::ops::Range;

/// For each number below some count, a list of others.
pub struct AdjacencyLists {
    /// Where each list starts, and where the last one ends.
    starts: Vec<u32>,
    /// All the lists, one after another.
    pub items: Vec<u32>,
}

impl AdjacencyLists {
    /// For each first number of `pairs`, all of which are below `count`, the second ones in their order.
    pub fn of(pairs: impl Iterator<Item = [u32; 2]> + Clone, count: usize) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.clone().for_each(|[from, _]| starts[from as usize + 1] += 1);
        let total = starts.iter_mut().fold(0, |start, len| start + std::mem::replace(len, start));
        let mut items = vec![0; total as usize];
        for [from, to] in pairs {
            let end = &mut starts[from as usize + 1];
            items[*end as usize] = to;
            *end += 1;
        }
        Self { starts, items }
    }

    /// Where the list of a `number` lies among the items.
    #[inline(always)]
    pub fn range(&self, number: usize) -> Range<usize> {
        self.starts[number] as usize..self.starts[number + 1] as usize
    }

    #[inline(always)]
    pub fn get(&self, number: usize) -> &[u32] {
        &self.items[self.range(number)]
    }
}
