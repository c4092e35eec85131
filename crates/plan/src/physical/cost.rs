//! What operators cost, in about nanoseconds of one thread, and how many rows a join gives.

use super::column::NodeColumn;

/// For each row: to scan its keys, to read a carried word, and to read a carried string.
pub const SCAN: f64 = 1.5;
pub const WORD: f64 = 1.0;
pub const STRING: f64 = 12.0;

/// To find the rows of one key in a trie. That reads a leaf.
pub const SEEK: f64 = 200.0;

/// To find a string in the dictionary.
pub const SEARCH: f64 = 1500.0;
/// For each row that an index finds: to read it there, and to mark its number.
pub const INDEX: f64 = 6.0;

/// For each row: to pass an operator, to be added to a group, and to be sorted.
pub const PASS: f64 = 3.0;
pub const GROUP: f64 = 12.0;
pub const SORT: f64 = 60.0;

/// For each row of a hash join: to go into the table, to be looked up there, and to come out.
const BUILD: f64 = 16.0;
const PROBE: f64 = 5.0;
const PAIR: f64 = 6.0;

/// A table with more rows than this leaves the cache, and each of its keys then costs as much as the first.
const CACHED_ROWS: f64 = 1e5;
/// What an input still costs if a filter rejects all its rows, since it must read that column.
const FILTERED_SHARE: f64 = 0.25;

/// A join that gives each row at most this many partners does not multiply its inputs.
pub const FEW_PARTNERS: f64 = 4.0;
/// No estimate is greater, so that products of them stay finite.
pub const MAX_ROWS: f64 = 1e30;

/// The two inputs of a join.
pub struct JoinSides<'s> {
    pub rows: [f64; 2],
    pub costs: [f64; 2],
    /// The columns that must be equal.
    pub keys: &'s [[NodeColumn; 2]],
}

/// How many values a key may have on either side. The fewer are taken to be among the more, and
/// two sides that each have only one, such as a year, to have the same.
fn values_of([left, right]: &[NodeColumn; 2]) -> f64 {
    match left.distinct.max(right.distinct) {
        ..2.0 => 1.0,
        most => most.max(left.domain.min(right.domain)),
    }
}

impl JoinSides<'_> {
    /// About how many pairs of rows agree on the keys.
    pub fn pairs(&self) -> f64 {
        let values = || self.keys.iter().map(values_of);
        // Several keys most often refer to one row together, and are not independent.
        let rows_behind =
            |side: usize| self.keys.iter().map(|key| key[side].source_rows).fold(1.0, f64::max);
        let combinations = values().product::<f64>().min((rows_behind(0) * rows_behind(1)).sqrt());
        (self.rows[0] * self.rows[1] / values().fold(combinations, f64::max)).min(MAX_ROWS)
    }

    /// About how many more pairs there are than [`FEW_PARTNERS`] for each row of the larger side.
    pub fn excess_pairs(&self) -> f64 {
        self.pairs() - FEW_PARTNERS * self.rows[0].max(self.rows[1])
    }

    /// The share of the rows of a `side` whose keys each occur on the other side.
    pub fn share_passing(&self, side: usize) -> f64 {
        self.keys.iter().map(|key| key[1 - side].distinct / values_of(key)).product()
    }

    /// Whether a filter on the keys makes a `side` a number of lookups.
    pub fn can_seek(&self, side: usize) -> bool {
        self.keys.iter().any(|key| key[side].is_key)
    }

    /// What a `side` costs if it skips the rows whose keys the other side lacks.
    fn filtered(&self, side: usize) -> f64 {
        let sought = self.keys.iter().filter(|key| key[side].is_key).map(|key| {
            let leaves = key[1 - side].distinct * SEEK / SCAN / key[side].source_rows.max(1.0);
            leaves.max(key[1 - side].distinct / values_of(key))
        });
        let scanned = FILTERED_SHARE + (1.0 - FILTERED_SHARE) * self.share_passing(side);
        self.costs[side] * sought.fold(scanned, f64::min)
    }

    /// What a triejoin costs. Either side narrows the other.
    pub fn triejoin(&self) -> f64 {
        let [left, right] = [0, 1].map(|first| self.costs[first] + self.filtered(1 - first));
        left.min(right) + PASS * self.pairs()
    }

    /// What it costs to make a table of one `side`.
    pub fn table(&self, side: usize) -> f64 {
        let words = if self.rows[side] > CACHED_ROWS { self.keys.len().max(1) } else { 1 };
        self.costs[side] + BUILD * words as f64 * self.rows[side]
    }

    /// What a hash join costs if the `build` side makes the table, and the other `is_filtered` by that.
    /// Only this share of the pairs is `tried`.
    pub fn hash_join(&self, build: usize, is_filtered: bool, tried: f64) -> f64 {
        let probe = 1 - build;
        let probing = match is_filtered {
            true => self.filtered(probe) + PROBE * self.rows[probe] * self.share_passing(probe),
            false => self.costs[probe] + PROBE * self.rows[probe],
        };
        self.table(build) + probing + PAIR * self.pairs() * tried
    }
}
