//! The groups of a batch of rows.

use crate::rows::RowBatch;

/// With at most this many groups, neighbouring rows often share one, and each addition would wait for
/// the last. So rows take turns among this many sets of sums.
const FEW_GROUPS: usize = 64;
const LANES: usize = 4;
/// Fewer rows than this do not repay clearing those.
const MIN_ROWS: usize = 128;

/// The group and the weight of each row of a batch.
pub struct GroupAssignment<'m> {
    pub(super) groups: &'m [u32],
    pub(super) weights: &'m [u64],
    /// If the groups are few and the rows unweighted, the rows in each group.
    pub(super) sizes: Option<Vec<i64>>,
    /// Whether there is only one group.
    is_one: bool,
}

impl<'m> GroupAssignment<'m> {
    /// The members of this many groups, given the one of each of `rows`.
    pub fn new(groups: &'m [u32], rows: &RowBatch<'m>, count: usize) -> Self {
        let is_few = rows.weights.is_empty() && count <= FEW_GROUPS && groups.len() >= MIN_ROWS;
        let sizes = is_few.then(|| {
            if count == 1 { vec![groups.len() as i64] } else { sums(groups, count, groups, |_| 1) }
        });
        Self { groups, weights: rows.weights, sizes, is_one: count == 1 }
    }

    #[inline(always)]
    pub(super) fn weight(&self, row: usize) -> u64 {
        self.weights.get(row).copied().unwrap_or(1)
    }

    /// The sum of the weights, if all rows are of one group and have weights, none of them large.
    #[inline(always)]
    pub(super) fn total_weight(&self) -> Option<u64> {
        let (any, total) = self
            .weights
            .iter()
            .fold((0, 0u64), |(any, total), &weight| (any | weight, total.wrapping_add(weight)));
        (self.is_one && total > 0 && any <= u32::MAX.into()).then_some(total)
    }

    /// The sum of the `words` of each group, if the groups are few and no sum can overflow.
    #[inline(always)]
    pub(super) fn sums(&self, words: &[i64]) -> Option<Vec<i64>> {
        if let Some(weight) = self.total_weight() {
            let add = |(magnitude, total): (i64, i64), (&word, &times): (&i64, &u64)| {
                (magnitude | word ^ word >> 63, total.wrapping_add(word.wrapping_mul(times as i64)))
            };
            let (magnitude, total) = words.iter().zip(self.weights).fold((0, 0), add);
            return magnitude.checked_add(1)?.checked_mul(weight as i64).map(|_| vec![total]);
        }
        let (count, words) = (self.sizes.as_ref()?.len(), &words[..self.groups.len()]);
        let (mut magnitude, mut total) = (0, 0i64);
        for &word in words {
            (magnitude, total) = (magnitude | word ^ word >> 63, total.wrapping_add(word));
        }
        magnitude.checked_add(1)?.checked_mul(words.len() as i64)?;
        Some(if count == 1 { vec![total] } else { sums(self.groups, count, words, |word| word) })
    }
}

#[inline(always)]
fn sums<T: Copy>(groups: &[u32], count: usize, items: &[T], term: impl Fn(T) -> i64) -> Vec<i64> {
    let mut lanes = [[0; FEW_GROUPS]; LANES];
    let ((turns, rest), (of_turns, of_rest)) =
        (groups.as_chunks::<LANES>(), items.as_chunks::<LANES>());
    for (groups, items) in turns.iter().zip(of_turns) {
        for lane in 0..LANES {
            lanes[lane][groups[lane] as usize % FEW_GROUPS] += term(items[lane]);
        }
    }
    rest.iter().zip(of_rest).for_each(|(&group, &item)| lanes[0][group as usize] += term(item));
    (0..count).map(|group| lanes.iter().map(|lane| lane[group]).sum()).collect()
}
