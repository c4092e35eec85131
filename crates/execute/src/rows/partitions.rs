//! Cutting rows into partitions, by the hashes of their keys.

use quadrille_join::Lease;
use quadrille_spill::Space;
use quadrille_value::{Kind, hash};

use crate::error::Flow;
use crate::rows::adjacency_lists::AdjacencyLists;
use crate::rows::spilled::{MIN_EXTENT_BYTES, SpilledRows};
use crate::rows::value_filter::hash_of;
use crate::rows::{ColumnSlice, RowBatch};

/// More partitions would be smaller, and each be written in smaller pieces.
const MAX_PARTITIONS: usize = 32;

/// Empty partitions for rows of these `value_types`, of which so many are `keys`. Their buffers keep to `space`.
pub fn new(
    value_types: Vec<Option<Kind>>,
    keys: usize,
    space: &Space,
    lease: Lease,
) -> Flow<SpilledRows> {
    let count =
        if keys == 0 { 1 } else { (space.memory / 2 / MIN_EXTENT_BYTES).clamp(4, MAX_PARTITIONS) };
    SpilledRows::new(value_types, count, space, lease)
}

/// For each of so many partitions, those of some `rows` that their first `keys` send there. Each `depth`
/// has a hash of its own.
pub fn split(rows: &RowBatch<'_>, keys: usize, count: usize, depth: usize) -> AdjacencyLists {
    let mut hashes = vec![depth as u64; rows.len];
    for &column in &rows.columns[..keys] {
        for (row, mixed) in hashes.iter_mut().enumerate() {
            let added = match column {
                ColumnSlice::Codes(codes) => codes[row].0.into(),
                ColumnSlice::Values(values) => hash_of(values, row),
            };
            *mixed = hash::of_word((hash::of_word((*mixed).into()) ^ added).into());
        }
    }
    let partition_of = |hash: &u64| (((hash >> 32) * count as u64) >> 32) as u32;
    AdjacencyLists::of(hashes.iter().zip(0..).map(|(hash, row)| [partition_of(hash), row]), count)
}

/// Adds each of some `rows` to the partition that it is [split] into.
pub fn add(partitions: &SpilledRows, rows: &RowBatch<'_>, keys: usize, depth: usize) -> Flow {
    let count = partitions.partitions();
    let lists = split(rows, keys, count, depth);
    (0..count).try_for_each(|partition| {
        partitions.extend(partition, rows, lists.get(partition).iter().map(|&row| row as usize))
    })
}
