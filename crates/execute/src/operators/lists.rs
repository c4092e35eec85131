//! Grouping pairs of small numbers by the first of each, with a counting sort.

/// For each number below some count, a list of others.
pub struct Lists {
    /// Where each list starts, and where the last one ends.
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Lists {
    /// For each first number of `pairs`, all of which are below `count`, the second ones in their order.
    pub fn of(pairs: impl Iterator<Item = [u32; 2]> + Clone, count: usize) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.clone().for_each(|[from, _]| starts[from as usize + 1] += 1);
        let total = starts.iter_mut().fold(0, |start, own| start + std::mem::replace(own, start));
        let mut items = vec![0; total as usize];
        for [from, to] in pairs {
            let end = &mut starts[from as usize + 1];
            items[*end as usize] = to;
            *end += 1;
        }
        Self { starts, items }
    }

    /// How many items all the lists have.
    pub fn items(&self) -> usize {
        self.items.len()
    }

    #[inline(always)]
    pub fn get(&self, number: usize) -> &[u32] {
        &self.items[self.starts[number] as usize..self.starts[number + 1] as usize]
    }
}
