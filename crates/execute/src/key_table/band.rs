//! Answering the inequalities of a hash join by the order of a table's rows.
//!
//! The rows of each key are sorted by the column that is bounded most often. Those that lie between a
//! probe's bounds are then a range of positions. For `start <= time AND time < end`, where the table has
//! both ends, the rows are sorted by `start`, and a tree of the greatest `end` skips those that are over.

use std::cmp::Ordering;
use std::ops::Range;

use quadrille_algebra::Comparison;
use quadrille_plan::{Inequality, LEFT};
use quadrille_value::Vector;

use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::search::partition_point;

/// A node of the tree has this many children.
const FAN_OUT: usize = 8;

/// One inequality of the join, as the table sees it.
#[derive(Clone, Copy)]
pub struct BandBound {
    /// Its place among those of the join.
    pub place: usize,
    /// How the table's value must compare with the probe's.
    comparison: Comparison,
}

pub struct Band {
    /// The sorted column by position, and its bounds.
    sorted: Vector,
    pub bounds: Vec<BandBound>,
    pub tree: Option<ExtremeTree>,
}

/// Another column by position, and for ever larger blocks of it, the position that is likeliest to pass.
pub struct ExtremeTree {
    pub bound: BandBound,
    values: Vector,
    levels: Vec<Vec<u32>>,
    /// For each position, the likeliest of those of its key up to itself.
    likeliest: Vec<u32>,
}

/// How two values compare that are not null, and are of one type.
#[inline(always)]
fn compare(left: &Vector, row: usize, (right, other): (&Vector, usize)) -> Ordering {
    match left.kind().is_string() {
        true => left.string(row).cmp(right.string(other)),
        false => left.word(row).cmp(&right.word(other)),
    }
}

impl BandBound {
    /// The test of whether one of some `values` that is not null passes for the value of one `probe`.
    #[inline(always)]
    fn test<'v>(self, values: &'v Vector, probe: (&'v Vector, usize)) -> impl Fn(usize) -> bool {
        let words =
            values.words_or_zeros().zip(probe.0.words_or_zeros().map(|words| words[probe.1]));
        let [less, equal, greater] = [Ordering::Less, Ordering::Equal, Ordering::Greater]
            .map(|order| self.comparison.holds(order));
        #[inline(always)]
        move |position| {
            let order = words.map_or_else(
                || compare(values, position, probe),
                |(words, word)| words[position].cmp(&word),
            );
            less & order.is_lt() | equal & order.is_eq() | greater & order.is_gt()
        }
    }
}

fn gathered(values: &Vector, rows: &[u32]) -> Vector {
    let mut gathered = Vector::new(values.kind());
    gathered.extend_from(values, rows.iter().map(|&row| row as usize));
    gathered
}

impl Band {
    /// Sorts the `lists` of so many `keys` for some `inequalities`, of which the table has this `side`.
    /// `column` gives the table's values in one of those.
    pub fn new<E>(
        lists: &mut AdjacencyLists,
        keys: usize,
        inequalities: &[Inequality],
        side: usize,
        column: impl Fn(usize) -> Result<Vector, E>,
    ) -> Result<Self, E> {
        let bound = |place: usize| {
            let comparison = inequalities[place].comparison;
            BandBound {
                place,
                comparison: if side == LEFT { comparison } else { comparison.mirrored() },
            }
        };
        let column_of =
            |place: usize| (inequalities[place].columns[side], inequalities[place].kind);
        let alike = |place: usize| {
            (0..inequalities.len()).filter(move |&other| column_of(other) == column_of(place))
        };
        let first =
            (0..inequalities.len()).rev().max_by_key(|&place| alike(place).count()).unwrap_or(0);
        let values = column(first)?;
        for key in 0..keys {
            let list = lists.range(key);
            match values.narrow_words() {
                Some(words) => lists.items[list].sort_unstable_by_key(|&row| words[row as usize]),
                None => lists.items[list].sort_unstable_by(|&a, &b| {
                    let [a, b] = [a, b].map(|row| row as usize);
                    values
                        .is_null(a)
                        .cmp(&values.is_null(b))
                        .then_with(|| compare(&values, a, (&values, b)))
                }),
            }
        }
        let second = (0..inequalities.len()).find(|&place| column_of(place) != column_of(first));
        let tree = second.map(|place| {
            let values = gathered(&column(place)?, &lists.items);
            Ok(ExtremeTree::new(bound(place), values, (0..keys).map(|key| lists.range(key))))
        });
        Ok(Self {
            sorted: gathered(&values, &lists.items),
            bounds: alike(first).map(bound).collect(),
            tree: tree.transpose()?,
        })
    }

    /// Whether it answers the inequality at `place`.
    pub fn answers(&self, place: usize) -> bool {
        self.bounds
            .iter()
            .chain(self.tree.as_ref().map(|tree| &tree.bound))
            .any(|bound| bound.place == place)
    }

    /// Those of the `positions` of one key that pass a `bound`, for the value of one `probe`.
    #[inline]
    pub fn narrow(
        &self,
        positions: Range<usize>,
        bound: BandBound,
        probe: (&Vector, usize),
    ) -> Range<usize> {
        let Range { start, end } = positions;
        let holds = bound.test(&self.sorted, probe);
        let end = if self.sorted.has_nulls() {
            partition_point(start..end, |at| !self.sorted.is_null(at))
        } else {
            end
        };
        match bound.comparison {
            _ if probe.0.is_null(probe.1) => start..start,
            Comparison::Less | Comparison::AtMost => start..partition_point(start..end, holds),
            _ => partition_point(start..end, |position| !holds(position))..end,
        }
    }
}

impl ExtremeTree {
    fn new(bound: BandBound, values: Vector, keys: impl Iterator<Item = Range<usize>>) -> Self {
        let likelier = |a: u32, b: u32| {
            let is_better =
                bound.comparison.holds(compare(&values, b as usize, (&values, a as usize)));
            if values.is_null(a as usize) || is_better && !values.is_null(b as usize) {
                b
            } else {
                a
            }
        };
        let above = |level: &Vec<u32>| {
            let blocks =
                level.chunks(FAN_OUT).filter_map(|block| block.iter().copied().reduce(likelier));
            (level.len() > 1).then(|| blocks.collect())
        };
        let levels =
            std::iter::successors(above(&Vec::from_iter(0..values.len() as u32)), above).collect();
        let mut likeliest = Vec::from_iter(0..values.len() as u32);
        for position in keys.flat_map(|positions| positions.skip(1)) {
            likeliest[position] = likelier(likeliest[position - 1], position as u32);
        }
        Self { bound, values, levels, likeliest }
    }

    /// The first of some `positions` that passes for the value of one `probe`; or some place past them.
    #[inline]
    pub fn next(&self, Range { mut start, end }: Range<usize>, probe: (&Vector, usize)) -> usize {
        let holds = self.bound.test(&self.values, probe);
        let passes = |position: usize| !self.values.is_null(position) && holds(position);
        // Where intervals do not overlap, all before the last are over.
        if probe.0.is_null(probe.1) || start >= end || !passes(self.likeliest[end - 1] as usize) {
            return end;
        }
        if end - start > 1 && !passes(self.likeliest[end - 2] as usize) {
            return end - 1;
        }
        while start < end && !passes(start) {
            let mut skipped = 1;
            for level in &self.levels {
                let block = skipped * FAN_OUT;
                if !start.is_multiple_of(block) || passes(level[start / block] as usize) {
                    break;
                }
                skipped = block;
            }
            start += skipped;
        }
        start
    }
}
