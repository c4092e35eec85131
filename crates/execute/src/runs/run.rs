//! The rows of a recursive relation, as a few sorted *runs*.
//!
//! New rows are found by walking sorted ones past each run. A run is merged with the one before it
//! once that is not much longer, so there are few, and each row is copied few times. A run gets a
//! trie only when a triejoin reads it, and a directory only when rows are looked up in it. Whatever
//! has no room goes to a temporary file.

use std::cmp::Ordering;
use std::sync::{Arc, OnceLock};

use quadrille_algebra::Keep;
use quadrille_format::{Code, Layout, TrieEncoder, as_codes};
use quadrille_kernel::Kernel;
use quadrille_spill::{Duplicates, Overflow, RowSorter, Space, weight_of, weight_words};

use super::directory::Directory;
use super::memory::{RunMemory, RunReservation, WordWriter, Words};
use crate::error::Flow;
use crate::rows::temporary_trie::{TemporaryTrie, image_of};
use crate::rows::{ColumnSlice, RowBatch, temporary_trie};

/// A run is merged with an older one that is at most this many times as long. More would copy rows
/// more often, and fewer would leave more runs to search and to join.
const MERGE_RATIO: usize = 4;
/// This many rows are searched for together, so that the processor overlaps their steps.
const LANES: usize = 16;
/// The words that are handled between looks at the clock.
const CHUNK_WORDS: usize = 1 << 13;

/// How the rows of one relation are written.
pub struct RowFormat {
    pub keep: Keep,
    /// The relation's column in each of a row's. A best value comes last.
    pub columns: Vec<usize>,
    /// Of its trie, but for the numbers of copies.
    layout: Layout,
    /// Whether a row is its path in that trie, and not just its codes. Only plain rows can be looked up,
    /// but they must be sorted anew for a trie.
    pub is_woven: bool,
    /// The words in a row, which ends with its weight if all copies are kept.
    pub width: usize,
    /// The first words, in which no two rows of a run agree.
    pub key: usize,
}

/// Rows in ascending order.
pub struct SortedRun {
    pub format: Arc<RowFormat>,
    words: Words,
    trie: OnceLock<(Arc<TemporaryTrie>, RunReservation)>,
    directory: OnceLock<Directory>,
}

/// Calls a method whose constant `WORDS` is the width of rows of some `value_type`; or 0, if those are wide or
/// have more than their key.
macro_rules! for_width {
    ($value_type:expr, $receiver:ident.$method:ident($($argument:expr),*)) => {
        match ($value_type.width, $value_type.key) {
            (1, 1) => $receiver.$method::<1>($($argument),*),
            (2, 2) => $receiver.$method::<2>($($argument),*),
            (3, 3) => $receiver.$method::<3>($($argument),*),
            _ => $receiver.$method::<0>($($argument),*),
        }
    };
}

impl RowFormat {
    /// The form of a relation with so many columns.
    pub fn new(width: usize, keep: Keep, is_woven: bool) -> Arc<Self> {
        let columns =
            (0..width).filter(|&column| keep.best() != Some(column)).chain(keep.best()).collect();
        // A path has at least one column, so rows of none get a zero.
        let arity = width.max(1);
        let key = arity - usize::from(keep.best().is_some());
        let layout = if (1..arity).contains(&key) {
            Layout::interleaved_then_one(key)
        } else {
            Layout::interleaved(arity)
        };
        let (is_woven, width) = (is_woven && key > 1, arity + 2 * usize::from(keep == Keep::All));
        Arc::new(Self { keep, columns, layout, is_woven, width, key })
    }

    /// Its width and its key. Both are the constant `WORDS`, unless that is 0.
    #[inline(always)]
    fn widths<const WORDS: usize>(&self) -> (usize, usize) {
        if WORDS == 0 { (self.width, self.key) } else { (WORDS, WORDS) }
    }

    /// Appends some `rows`, which have its columns, to `out`.
    pub fn write(&self, kernel: Kernel, rows: &RowBatch<'_>, out: &mut Vec<u32>) {
        if self.is_woven {
            return out.extend(temporary_trie::weave(
                kernel,
                &self.layout,
                rows,
                self.keep == Keep::All,
            ));
        }
        let start = out.len();
        out.resize(start + self.width * rows.len, 0);
        for column in 0..rows.columns.len() {
            let cells = out[start..].chunks_exact_mut(self.width).zip(rows.codes(column));
            cells.for_each(|(row, code)| row[column] = code.0);
        }
        if self.keep == Keep::All {
            for (number, row) in out[start..].chunks_exact_mut(self.width).enumerate() {
                row[self.key..].copy_from_slice(&weight_words(rows.weight(number)));
            }
        }
    }

    /// Passes some `columns` of the rows that these `words` are to `sink`.
    pub fn read(
        &self,
        kernel: Kernel,
        words: &[u32],
        columns: &[usize],
        sink: impl FnOnce(&RowBatch<'_>) -> Flow,
    ) -> Flow {
        let (rows, arity) = (words.chunks_exact(self.width), self.layout.arity());
        let place =
            |column: &usize| self.columns.iter().position(|stored| stored == column).unwrap_or(0);
        let mut decoded = vec![Vec::new(); arity];
        if !self.is_woven {
            columns
                .iter()
                .map(place)
                .for_each(|place| decoded[place] = rows.clone().map(|row| row[place]).collect());
        } else if self.keep == Keep::All {
            let paths = Vec::from_iter(rows.clone().flat_map(|row| &row[..arity]).copied());
            self.layout.unweave(kernel, &paths, &mut decoded);
        } else if !columns.is_empty() {
            self.layout.unweave(kernel, words, &mut decoded);
        }
        let len = rows.len();
        let weights =
            if self.keep == Keep::All { rows.map(weight_of).collect() } else { Vec::new() };
        let columns =
            columns.iter().map(|column| ColumnSlice::Codes(as_codes(&decoded[place(column)])));
        sink(&RowBatch { columns: columns.collect(), weights: &weights, len })
    }

    /// Whether a `row` has a better value than an `other` with the same key.
    fn is_better(&self, row: &[u32], other: &[u32], memory: &RunMemory<'_>) -> Flow<bool> {
        let wanted =
            if let Keep::Least(_) = self.keep { Ordering::Less } else { Ordering::Greater };
        let ([candidate, other], null) =
            ([row, other].map(|row| Code(row[self.key])), memory.dictionary.null());
        Ok(candidate != other
            && Some(candidate) != null
            && (Some(other) == null || memory.dictionary.compare(candidate, other)? == wanted))
    }

    /// Lets a `row` stand for an `other` with the same key too.
    fn absorb(&self, row: &mut [u32], other: &[u32], memory: &RunMemory<'_>) -> Flow {
        if self.keep == Keep::All {
            let weight = weight_of(row).saturating_add(weight_of(other));
            row[self.key..].copy_from_slice(&weight_words(weight));
        } else if self.key < self.width && self.is_better(other, row, memory)? {
            row[self.key] = other[self.key];
        }
        Ok(())
    }

    /// Makes one row of each stretch of some ascending `rows` that have the same key.
    fn combine<const WORDS: usize>(&self, rows: &mut Vec<u32>, memory: &RunMemory<'_>) -> Flow {
        let ((width, key), mut last) = (self.widths::<WORDS>(), 0);
        for start in (width..rows.len()).step_by(width) {
            let is_same = compare(&rows[last..], &rows[start..], key).is_eq();
            if WORDS == 0 && is_same {
                let (earlier, later) = rows.split_at_mut(start);
                self.absorb(&mut earlier[last..][..width], &later[..width], memory)?;
                continue;
            }
            last += width * usize::from(!is_same);
            rows.copy_within(start..start + width, last);
        }
        rows.truncate(last + width);
        Ok(())
    }
}

#[inline(always)]
fn compare(left: &[u32], right: &[u32], key: usize) -> Ordering {
    let number = |row: &[u32]| row[..key].iter().fold(0, |all, &word| all << 32 | u128::from(word));
    match key {
        ..=2 => (number(left) as u64).cmp(&(number(right) as u64)),
        3 | 4 => number(left).cmp(&number(right)),
        _ => left[..key].cmp(&right[..key]),
    }
}

impl SortedRun {
    fn new(format: &Arc<RowFormat>, words: Words) -> Arc<Self> {
        Arc::new(Self {
            format: format.clone(),
            words,
            trie: OnceLock::new(),
            directory: OnceLock::new(),
        })
    }

    /// The run of those of some `rows` that the `known` runs lack, or that are better than theirs.
    pub fn of(
        format: &Arc<RowFormat>,
        mut rows: Vec<u32>,
        known: &[Arc<Self>],
        memory: &RunMemory<'_>,
    ) -> Flow<Arc<Self>> {
        quadrille_spill::sort_rows(&mut rows, format.width, format.key);
        for_width!(format, format.combine(&mut rows, memory))?;
        for run in known.iter().filter(|_| format.keep != Keep::All) {
            for_width!(format, run.remove_from(&mut rows, memory))?;
        }
        Ok(Self::new(format, memory.hold(rows)?))
    }

    pub fn words(&self) -> &[u32] {
        self.words.get()
    }

    pub fn len(&self) -> usize {
        self.words().len() / self.format.width
    }

    /// Its rows, with all their copies.
    pub fn copies(&self) -> u64 {
        match self.format.keep {
            Keep::All => {
                self.words().chunks(self.format.width).map(weight_of).fold(0, u64::saturating_add)
            }
            _ => self.len() as u64,
        }
    }

    /// Drops those of some ascending `rows` that it has, unless they are better.
    fn remove_from<const WORDS: usize>(&self, rows: &mut Vec<u32>, memory: &RunMemory<'_>) -> Flow {
        let ((width, key), words, len) = (self.format.widths::<WORDS>(), self.words(), self.len());
        let stored = |row: usize| &words[row * width..][..width];
        let (mut kept, mut from) = (0, 0);
        for start in (0..rows.len()).step_by(LANES * width) {
            let group = &rows[start..rows.len().min(start + LANES * width)];
            if compare(stored(len - 1), group, key).is_lt() {
                rows.drain(kept..start);
                return Ok(());
            }
            // Steps that double find a stretch that ends after the whole group.
            let (last, mut stretch) = (&group[group.len() - width..], LANES);
            while from + stretch < len && compare(stored(from + stretch), last, key).is_le() {
                stretch *= 2;
            }
            stretch = stretch.min(len - from);
            // Each row then finds the last one there that is no greater, without branches, since each would be a guess.
            let (mut places, count) = ([from; LANES], group.len() / width);
            while stretch > 1 {
                let half = stretch / 2;
                for (place, row) in places.iter_mut().zip(group.chunks_exact(width)) {
                    let is_reached = compare(stored(*place + half), row, key).is_le();
                    *place = std::hint::select_unpredictable(is_reached, *place + half, *place);
                }
                stretch -= half;
            }
            from = places[count - 1];
            for (at, place) in (start..).step_by(width).zip(&places[..count]) {
                let (row, known) = (&rows[at..][..width], stored(*place));
                let is_new = compare(known, row, key).is_ne()
                    || key < width && self.format.is_better(row, known, memory)?;
                rows.copy_within(at..at + width, kept);
                kept += width * usize::from(is_new);
            }
        }
        rows.truncate(kept);
        Ok(())
    }

    /// Its rows and those of another run.
    pub fn merged(&self, other: &Self, memory: &RunMemory<'_>) -> Flow<Arc<Self>> {
        for_width!(self.format, self.merge(other, memory))
    }

    fn merge<const WORDS: usize>(&self, other: &Self, memory: &RunMemory<'_>) -> Flow<Arc<Self>> {
        let ((width, key), mut left, mut right) =
            (self.format.widths::<WORDS>(), self.words(), other.words());
        let mut out = WordWriter::new(memory, left.len() + right.len());
        let mut chunk = vec![0; CHUNK_WORDS.min(left.len() + right.len()) + width];
        while !left.is_empty() && !right.is_empty() {
            let mut filled = 0;
            while let Some(place) = chunk.get_mut(filled..filled + width)
                && !left.is_empty()
                && !right.is_empty()
            {
                let order = compare(left, right, key);
                place.copy_from_slice(
                    &std::hint::select_unpredictable(order.is_lt(), left, right)[..width],
                );
                if WORDS == 0 && order.is_eq() {
                    self.format.absorb(place, &left[..width], memory)?;
                }
                left = &left[width * usize::from(order.is_le())..];
                right = &right[width * usize::from(order.is_ge())..];
                filled += width;
            }
            memory.context.check()?;
            out.extend(&chunk[..filled])?;
        }
        [left, right].into_iter().try_for_each(|rest| out.extend(rest))?;
        Ok(Self::new(&self.format, out.finish()?))
    }

    /// The directory of its first column, which is made once. Its rows must be plain.
    pub fn directory(&self, memory: &RunMemory<'_>) -> Flow<&Directory> {
        if let Some(directory) = self.directory.get() {
            return Ok(directory);
        }
        let directory = Directory::of(self.words(), self.format.width, memory)?;
        Ok(self.directory.get_or_init(|| directory))
    }

    /// The trie of its rows, which is made once.
    pub fn trie(&self, memory: &RunMemory<'_>) -> Flow<Arc<TemporaryTrie>> {
        if let Some((trie, _)) = self.trie.get() {
            return Ok(trie.clone());
        }
        let (&RowFormat { keep, ref columns, width, key, .. }, kernel) =
            (&*self.format, memory.context.kernel);
        let layout = if keep == Keep::All {
            Layout::interleaved_then_one(key)
        } else {
            self.format.layout.clone()
        };
        let mut bytes = Overflow::new(Space { memory: memory.offer(), ..memory.space.clone() });
        let (mut encoder, mut unchecked) = (TrieEncoder::new(&layout, kernel, &mut bytes), 0);
        let mut encode = |paths: &[u32]| -> Flow {
            unchecked += paths.len();
            if unchecked >= CHUNK_WORDS {
                unchecked = 0;
                memory.context.check()?;
            }
            Ok(encoder.extend(paths)?)
        };
        let mut add = |rows: &[u32]| match keep {
            Keep::All => rows
                .chunks(width)
                .try_for_each(|row| temporary_trie::for_each_copy(row, key, &mut encode)),
            _ => encode(rows),
        };
        let mut chunks = self.words().chunks(CHUNK_WORDS.div_ceil(width) * width);
        if self.format.is_woven || key <= 1 {
            chunks.try_for_each(add)?;
        } else {
            let mut sorter = RowSorter::new(width, Duplicates::Keep, &memory.space.share(2));
            let mut weave = |rows: &RowBatch<'_>| {
                Ok(sorter.extend(&temporary_trie::weave(
                    kernel,
                    &self.format.layout,
                    rows,
                    keep == Keep::All,
                ))?)
            };
            chunks.try_for_each(|words| self.format.read(kernel, words, columns, &mut weave))?;
            sorter.finish(&mut add)?;
        }
        let root = encoder.finish()?;
        let (image, held) = image_of(bytes)?;
        let (share, _lease) = memory.take(held);
        let trie = TemporaryTrie { columns: columns.clone(), image, layout, root, _lease };
        Ok(self.trie.get_or_init(|| (trie.into(), share)).0.clone())
    }
}

/// Adds a newer `run` to some `runs`, and merges them until they are few, or at most `most`. The rows that are
/// about to be `sought` in each run count as rows of the new one.
pub fn push(
    runs: &mut Vec<Arc<SortedRun>>,
    mut run: Arc<SortedRun>,
    (most, sought): (usize, usize),
    memory: &RunMemory<'_>,
) -> Flow {
    while let Some(older) = runs
        .last()
        .filter(|last| last.len() <= MERGE_RATIO * (run.len() + sought) || runs.len() >= most)
    {
        run = older.merged(&run, memory)?;
        runs.pop();
    }
    runs.push(run);
    Ok(())
}
