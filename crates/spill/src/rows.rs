//! An external sort of rows of 32-bit words.

use std::io;

use crate::merge::{HINT_BITS, Mergeable, RunReader, last_group, merge};
use crate::parallel::sort_in_parallel;
use crate::space::reserve_within;
use crate::{Space, Spool, Tape, TapeReader, TapeWriter, radix};

/// What becomes of rows that are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplicates {
    /// All are kept.
    Keep,
    /// One of them is kept.
    Drop,
    /// A row ends with the [`weight_words`] of a weight. Rows that differ only there become one,
    /// whose weight is their sum, or `u64::MAX` if that overflows.
    AddWeights,
}

/// The two words that hold a weight.
pub fn weight_words(weight: u64) -> [u32; 2] {
    [(weight >> 32) as u32, weight as u32]
}

/// The weight at the end of `row`.
pub fn weight_of(row: &[u32]) -> u64 {
    u64::from(row[row.len() - 2]) << 32 | u64::from(row[row.len() - 1])
}

/// Rows of up to this many words are sorted in place; wider ones through an index.
const MAX_NARROW_WIDTH: usize = 4;

/// Sorts rows of one width, word by word, within a memory allowance.
///
/// Half the memory is the buffer's, a quarter holds sorted runs, and a quarter merges them.
pub struct RowSorter {
    width: usize,
    duplicates: Duplicates,
    space: Space,
    buffer: Vec<u32>,
    buffer_words: usize,
    spool: Spool,
    runs: Vec<Tape<u32>>,
}

impl RowSorter {
    /// A sorter of rows of `width` words, at least one.
    pub fn new(width: usize, duplicates: Duplicates, space: &Space) -> Self {
        let row_bytes = 4 * (width + usize::from(width > MAX_NARROW_WIDTH));
        Self {
            width,
            duplicates,
            space: space.clone(),
            buffer: Vec::new(),
            buffer_words: (space.memory / 2 / row_bytes).clamp(1, u32::MAX as usize) * width,
            spool: Spool::new(space.share(4)),
            runs: Vec::new(),
        }
    }

    /// Lets what is left of the sort use this many threads.
    #[must_use]
    pub fn on_threads(mut self, threads: usize) -> Self {
        self.space.threads = threads;
        self
    }

    /// The bytes held in memory.
    pub fn bytes(&self) -> usize {
        4 * self.buffer.capacity() + self.spool.bytes()
    }

    /// Adds whole rows.
    pub fn extend(&mut self, mut words: &[u32]) -> io::Result<()> {
        while !words.is_empty() {
            if self.buffer.len() == self.buffer_words {
                self.spill()?;
            }
            let (now, later) =
                words.split_at(words.len().min(self.buffer_words - self.buffer.len()));
            reserve_within(&mut self.buffer, now.len(), self.buffer_words);
            self.buffer.extend_from_slice(now);
            words = later;
        }
        Ok(())
    }

    /// Passes the rows to `emit` in ascending order.
    pub fn finish<E: From<io::Error>>(
        self,
        emit: impl FnMut(&[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.sorted()?.for_each(emit)
    }

    /// Does all of the sort but its last merge.
    pub fn sorted(mut self) -> io::Result<SortedRows> {
        let Self { width, duplicates, .. } = self;
        if self.runs.is_empty() {
            // No run needs the other half of the memory.
            let order = sort(&mut self.buffer, width, self.space.threads, Some(width));
            return Ok(SortedRows {
                width,
                duplicates,
                rows: SortedStorage::Buffer(self.buffer, order),
            });
        }
        self.spill()?;
        drop(self.buffer);
        let spool = &self.spool;
        let runs = last_group(self.runs, self.space.memory / 4, |group| {
            let mut run = TapeWriter::new(spool);
            merge_rows(&group, width, spool, |row| run.extend(row))?;
            group.into_iter().for_each(|merged| merged.free(spool));
            run.finish()
        })?;
        Ok(SortedRows { width, duplicates, rows: SortedStorage::Runs(runs, self.spool) })
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut run = TapeWriter::new(&self.spool);
        let emit = |row: &[u32]| run.extend(row);
        let mut combiner = Combiner { duplicates: self.duplicates, row: Vec::new(), emit };
        let order = sort(&mut self.buffer, self.width, self.space.threads, None);
        in_order(&self.buffer, self.width, order.as_deref(), |row| combiner.push(row))?;
        combiner.finish()?;
        self.runs.push(run.finish()?);
        self.buffer.clear();
        Ok(())
    }
}

/// The rows of a [`RowSorter`], to be read in ascending order any number of times.
pub struct SortedRows {
    width: usize,
    duplicates: Duplicates,
    rows: SortedStorage,
}

enum SortedStorage {
    /// The rows, and their order unless they stand in it.
    Buffer(Vec<u32>, Option<Vec<u32>>),
    /// No more runs than one merge can take.
    Runs(Vec<Tape<u32>>, Spool),
}

impl SortedRows {
    /// Passes the rows to `emit`.
    pub fn for_each<E: From<io::Error>>(
        &self,
        emit: impl FnMut(&[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut combiner = Combiner { duplicates: self.duplicates, row: Vec::new(), emit };
        let push = |row: &[u32]| combiner.push(row);
        match &self.rows {
            SortedStorage::Buffer(words, order) => {
                in_order(words, self.width, order.as_deref(), push)
            }
            SortedStorage::Runs(runs, spool) => merge_rows(runs, self.width, spool, push),
        }?;
        combiner.finish()
    }
}

impl Mergeable for Tape<u32> {
    fn reader_bytes(&self) -> usize {
        self.largest_block_bytes()
    }
}

struct RowRunReader<'a> {
    tape: TapeReader<'a, u32>,
    width: usize,
}

impl RowRunReader<'_> {
    #[inline]
    fn row(&self) -> &[u32] {
        self.tape.last(self.width)
    }
}

/// A row's hint is its first bits.
impl RunReader for RowRunReader<'_> {
    #[inline]
    fn advance(&mut self) -> io::Result<Option<u64>> {
        Ok(self.tape.next_record()?.then(|| {
            let row = self.tape.take(self.width);
            let start = u64::from(row[0]) << 32 | u64::from(row.get(1).copied().unwrap_or(0));
            start >> (u64::BITS - HINT_BITS)
        }))
    }

    #[inline]
    fn settle(&self, other: &Self, hint: u64) -> (bool, u64) {
        (self.row() <= other.row(), hint)
    }
}

/// Passes the rows of `group` to `emit` in ascending order.
fn merge_rows<E: From<io::Error>>(
    group: &[Tape<u32>],
    width: usize,
    spool: &Spool,
    mut emit: impl FnMut(&[u32]) -> Result<(), E>,
) -> Result<(), E> {
    let readers = group.iter().map(|run| RowRunReader { tape: run.reader(spool), width });
    merge(readers.collect(), |reader, _, _| emit(reader.row()))
}

/// Turns each stretch of duplicates into one row.
struct Combiner<F> {
    duplicates: Duplicates,
    row: Vec<u32>,
    emit: F,
}

impl<E, F: FnMut(&[u32]) -> Result<(), E>> Combiner<F> {
    #[inline]
    fn push(&mut self, row: &[u32]) -> Result<(), E> {
        let weighted = self.duplicates == Duplicates::AddWeights;
        let key = row.len() - 2 * usize::from(weighted);
        if self.duplicates == Duplicates::Keep {
            (self.emit)(row)?;
        } else if self.row.is_empty() {
            self.row = row.to_vec();
        } else if self.row[..key].iter().zip(row).any(|(kept, next)| kept != next) {
            (self.emit)(&self.row)?;
            self.row.iter_mut().zip(row).for_each(|(kept, &next)| *kept = next);
        } else if weighted {
            let sum = weight_of(&self.row).saturating_add(weight_of(row));
            self.row[key..].copy_from_slice(&weight_words(sum));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<(), E> {
        if self.row.is_empty() { Ok(()) } else { (self.emit)(&self.row) }
    }
}

/// Sorts some rows of one `width` by at least their first `key` words, in memory and on this thread. That takes as
/// much memory again.
pub fn sort_rows(words: &mut Vec<u32>, width: usize, key: usize) {
    if let Some(order) = sort(words, width, 1, Some(key)) {
        *words = order
            .iter()
            .flat_map(|&row| &words[row as usize * width..][..width])
            .copied()
            .collect();
    }
}

/// Sorts narrow rows in place, and returns the order of wide ones. If there is room for a copy of the rows, they are
/// sorted `by_digits` of so many first words.
fn sort(
    words: &mut [u32],
    width: usize,
    threads: usize,
    by_digits: Option<usize>,
) -> Option<Vec<u32>> {
    match width {
        1 => sort_narrow::<1>(words, threads, by_digits),
        2 => sort_narrow::<2>(words, threads, by_digits),
        3 => sort_narrow::<3>(words, threads, by_digits),
        MAX_NARROW_WIDTH => sort_narrow::<MAX_NARROW_WIDTH>(words, threads, by_digits),
        _ => {
            let row = |index: &u32| &words[*index as usize * width..][..width];
            let compare = |a: &u32, b: &u32| row(a).cmp(row(b));
            let mut order: Vec<u32> = (0..(words.len() / width) as u32).collect();
            sort_in_parallel(&mut order, threads, &compare, &|part| part.sort_unstable_by(compare));
            return Some(order);
        }
    }
    None
}

/// Passes on the rows that [`sort`] has sorted, or has given an `order`.
fn in_order<E>(
    words: &[u32],
    width: usize,
    order: Option<&[u32]>,
    emit: impl FnMut(&[u32]) -> Result<(), E>,
) -> Result<(), E> {
    match order {
        Some(order) => {
            order.iter().map(|&row| &words[row as usize * width..][..width]).try_for_each(emit)
        }
        None => words.chunks_exact(width).try_for_each(emit),
    }
}

fn sort_narrow<const WIDTH: usize>(words: &mut [u32], threads: usize, by_digits: Option<usize>) {
    let compare = |a: &[u32; WIDTH], b: &[u32; WIDTH]| radix::key(a).cmp(&radix::key(b));
    sort_in_parallel(words.as_chunks_mut().0, threads, &compare, &|rows| match by_digits {
        Some(words) => radix::sort(rows, words),
        None => rows.sort_unstable_by_key(radix::key),
    });
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn rows_come_out_sorted_and_folded_whatever_the_memory() {
        let mut random = fastrand::Rng::with_seed(2);
        for (key, memory) in [(1, 1 << 10), (2, 1 << 24), (5, 1 << 12), (5, 1 << 24)] {
            let space = Space::new(memory, 3);
            let mut plain = RowSorter::new(key, Duplicates::Drop, &space);
            let mut weighted = RowSorter::new(key + 2, Duplicates::AddWeights, &space);
            let mut expected = BTreeMap::new();
            for _ in 0..50_000 {
                let row: Vec<u32> = (0..key).map(|_| random.u32(..9) << 28).collect();
                let weight = random.u64(..1 << 33);
                plain.extend(&row).unwrap();
                weighted.extend(&[&row[..], &weight_words(weight)].concat()).unwrap();
                *expected.entry(row).or_insert(0) += weight;
            }
            let rows = |sorter: RowSorter| {
                let mut rows = Vec::new();
                let keep = |row: &[u32]| {
                    rows.push(row.to_vec());
                    io::Result::Ok(())
                };
                sorter.finish(keep).unwrap();
                rows
            };
            assert!(rows(plain).iter().eq(expected.keys()));
            let sums = rows(weighted).into_iter().map(|row| (row[..key].to_vec(), weight_of(&row)));
            assert!(sums.eq(expected));
        }
    }
}
