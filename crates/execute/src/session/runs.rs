//! The rows of a recursive relation, as a few sorted *runs* of paths.
//!
//! New rows are found by walking sorted ones past each run. A run is merged with the one before it
//! once that is not much longer, so there are few, and each row is copied few times. A run gets a
//! trie only when a join reads it. Runs and tries for which there is no room go to temporary files.

use std::cmp::Ordering;
use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use quadrille_algebra::{Keep, Member};
use quadrille_format::{Code, Layout, TrieEncoder};
use quadrille_join::{Context, Lease};
use quadrille_reader::Image;
use quadrille_spill::{Overflow, Space, TempFile, weight_of, weight_words};
use zerocopy::{FromBytes, IntoBytes};

use crate::error::Flow;
use crate::rows::paths;
use crate::rows::temporary::{TemporaryTrie, image_of};

/// A run is merged with an older one that is at most this many times as long. More would copy rows
/// more often, and fewer would leave more runs to search and to join.
const MERGE_RATIO: usize = 4;
/// A run of up to this many bytes stays in memory even if there is no room. There are few of them.
const SMALL_BYTES: usize = 1 << 11;
/// The search for a row in a run first looks this many rows ahead, and then twice as far each time.
const STRIDE: usize = 16;
/// The words that are handled between looks at the clock.
pub const CHUNK_WORDS: usize = 1 << 13;

/// How the rows of one relation are written.
pub struct Form {
    pub keep: Keep,
    /// The relation's column in each of a path's. A best value comes last.
    pub columns: Vec<usize>,
    /// Of a path. That of a trie also numbers copies, where all are kept.
    pub layout: Layout,
    /// The words in a row: its path, and then its weight if all copies are kept.
    pub width: usize,
    /// The first words, in which no two rows of a run agree.
    pub key: usize,
}

/// The memory that the runs of a query share.
pub struct Room<'a> {
    pub context: &'a Context<'a>,
    pub space: Space,
    pub used: &'a Arc<AtomicUsize>,
}

/// Some bytes of that.
struct Share(Arc<AtomicUsize>, usize);

enum Words {
    Memory(Vec<u32>),
    Mapped(Image),
}

/// Rows in ascending order.
pub struct Run {
    pub form: Arc<Form>,
    words: Words,
    trie: OnceLock<(Arc<TemporaryTrie>, Share)>,
    _held: (Share, Lease),
}

pub struct RunWriter<'r> {
    room: &'r Room<'r>,
    words: Vec<u32>,
    most_words: usize,
    file: Option<TempFile>,
}

impl Form {
    pub fn of(&Member { width, keep, .. }: &Member) -> Self {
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
        Self { keep, columns, layout, width: arity + 2 * usize::from(keep == Keep::All), key }
    }
}

impl Room<'_> {
    /// The bytes that one more holder may have. Its buffer grows by doubling.
    fn offer(&self) -> usize {
        (self.space.memory.saturating_sub(self.used.load(Relaxed)) / 4).max(SMALL_BYTES)
    }

    fn take(&self, bytes: usize) -> (Share, Lease) {
        let mut lease = self.context.memory.lease();
        lease.set(bytes);
        self.used.fetch_add(bytes, Relaxed);
        (Share(self.used.clone(), bytes), lease)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

impl<'r> RunWriter<'r> {
    /// A writer that expects this many `words`.
    pub fn new(room: &'r Room<'r>, words: usize) -> Self {
        let most_words = room.offer() / size_of::<u32>();
        Self { room, words: Vec::with_capacity(words.min(most_words)), most_words, file: None }
    }

    pub fn extend(&mut self, rows: &[u32]) -> Flow {
        if self.file.is_none() && self.words.len() + rows.len() <= self.most_words {
            self.words.extend_from_slice(rows);
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.room.space.folder.create()?),
        };
        let written = [&std::mem::take(&mut self.words)[..], rows]
            .iter()
            .try_for_each(|part| file.write_all(part.as_bytes()));
        Ok(written?)
    }

    pub fn finish(mut self, form: &Arc<Form>) -> Flow<Arc<Run>> {
        self.words.shrink_to_fit();
        let _held = self.room.take(size_of_val(&self.words[..]));
        let words = match self.file {
            Some(file) => Words::Mapped(Image::map_owned(file)?),
            None => Words::Memory(self.words),
        };
        Ok(Arc::new(Run { form: form.clone(), words, trie: OnceLock::new(), _held }))
    }
}

impl Form {
    /// Its width and its key. Both are the constant `WORDS`, unless that is 0.
    #[inline(always)]
    fn widths<const WORDS: usize>(&self) -> (usize, usize) {
        if WORDS == 0 { (self.width, self.key) } else { (WORDS, WORDS) }
    }
}

#[inline(always)]
fn compare(left: &[u32], right: &[u32], key: usize) -> Ordering {
    let number = |row: &[u32]| row[..key].iter().fold(0, |all, &word| all << 32 | u128::from(word));
    if key <= 4 { number(left).cmp(&number(right)) } else { left[..key].cmp(&right[..key]) }
}

impl Run {
    pub fn words(&self) -> &[u32] {
        match &self.words {
            Words::Memory(words) => words,
            Words::Mapped(image) => {
                FromBytes::ref_from_bytes(image.bytes()).expect("a mapping starts a page")
            }
        }
    }

    pub fn len(&self) -> usize {
        self.words().len() / self.form.width
    }

    /// Drops those of some ascending `rows` that it has, unless their last word `is_better`. It has
    /// none of them before the row `next`, which moves on.
    pub fn remove_from(
        &self,
        rows: &mut Vec<u32>,
        next: &mut usize,
        is_better: &dyn Fn(Code, Code) -> Flow<bool>,
    ) -> Flow {
        match (self.form.width, self.form.key) {
            (1, 1) => self.remove::<1>(rows, next, is_better),
            (2, 2) => self.remove::<2>(rows, next, is_better),
            (3, 3) => self.remove::<3>(rows, next, is_better),
            _ => self.remove::<0>(rows, next, is_better),
        }
    }

    fn remove<const WORDS: usize>(
        &self,
        rows: &mut Vec<u32>,
        next: &mut usize,
        is_better: &dyn Fn(Code, Code) -> Flow<bool>,
    ) -> Flow {
        let ((width, key), words, len) = (self.form.widths::<WORDS>(), self.words(), self.len());
        let (mut kept, mut at) = (0, *next);
        for start in (0..rows.len()).step_by(width) {
            let row = &rows[start..][..width];
            let mut step = STRIDE;
            while at + step <= len && compare(&words[(at + step - 1) * width..], row, key).is_lt() {
                (at, step) = (at + step, 2 * step);
            }
            // A search without branches, since each would be a guess.
            while step > 1 {
                step /= 2;
                let is_before =
                    compare(&words[((at + step).min(len) - 1) * width..], row, key).is_lt();
                at = std::hint::select_unpredictable(is_before, (at + step).min(len), at);
            }
            let stored = &words[at.min(len - 1) * width..][..width];
            let is_new = compare(stored, row, key).is_ne()
                || key < width && is_better(Code(row[key]), Code(stored[key]))?;
            for word in 0..width {
                rows[kept + word] = rows[start + word];
            }
            kept += width * usize::from(is_new);
        }
        rows.truncate(kept);
        *next = at;
        Ok(())
    }

    /// Its rows and those of a `newer` run, whose best values are the better ones.
    fn merged<const WORDS: usize>(&self, newer: &Self, room: &Room<'_>) -> Flow<Arc<Self>> {
        let ((width, key), mut old, mut new) =
            (self.form.widths::<WORDS>(), self.words(), newer.words());
        let mut out = RunWriter::new(room, old.len() + new.len());
        let mut chunk = vec![0; CHUNK_WORDS.min(old.len() + new.len()) + width];
        while !old.is_empty() && !new.is_empty() {
            let mut filled = 0;
            while let Some(place) = chunk.get_mut(filled..filled + width)
                && !old.is_empty()
                && !new.is_empty()
            {
                let order = compare(old, new, key);
                place.copy_from_slice(
                    &std::hint::select_unpredictable(order.is_lt(), old, new)[..width],
                );
                if WORDS == 0 && order.is_eq() && self.form.keep == Keep::All {
                    let weight = weight_of(&old[..width]).saturating_add(weight_of(place));
                    place[key..].copy_from_slice(&weight_words(weight));
                }
                old = &old[width * usize::from(order.is_le())..];
                new = &new[width * usize::from(order.is_ge())..];
                filled += width;
            }
            room.context.check()?;
            out.extend(&chunk[..filled])?;
        }
        [old, new].into_iter().try_for_each(|rest| out.extend(rest))?;
        out.finish(&self.form)
    }

    /// The trie of its rows, which is made once.
    pub fn trie(&self, room: &Room<'_>) -> Flow<Arc<TemporaryTrie>> {
        if let Some((trie, _)) = self.trie.get() {
            return Ok(trie.clone());
        }
        let Form { keep, ref columns, ref layout, width, key } = *self.form;
        let layout =
            if keep == Keep::All { Layout::interleaved_then_one(key) } else { layout.clone() };
        let mut bytes = Overflow::new(Space { memory: room.offer(), ..room.space.clone() });
        let mut encoder = TrieEncoder::new(&layout, room.context.kernel, &mut bytes);
        for rows in self.words().chunks(CHUNK_WORDS.div_ceil(width) * width) {
            room.context.check()?;
            if keep != Keep::All {
                encoder.extend(rows)?;
                continue;
            }
            for row in rows.chunks(width) {
                paths::for_each_copy(row, key, |path| {
                    if (path[key] as usize + 1).is_multiple_of(CHUNK_WORDS) {
                        room.context.check()?;
                    }
                    Ok(encoder.extend(path)?)
                })?;
            }
        }
        let root = encoder.finish()?;
        let (image, held) = image_of(bytes)?;
        let (share, _lease) = room.take(held);
        let trie = TemporaryTrie { columns: columns.clone(), image, layout, root, _lease };
        Ok(self.trie.get_or_init(|| (trie.into(), share)).0.clone())
    }
}

/// Adds a newer `run` to some `runs`, and merges them until they are few, or at most `most`.
pub fn push(runs: &mut Vec<Arc<Run>>, mut run: Arc<Run>, most: usize, room: &Room<'_>) -> Flow {
    while let Some(older) =
        runs.last().filter(|last| last.len() <= MERGE_RATIO * run.len() || runs.len() >= most)
    {
        run = match (run.form.width, run.form.key) {
            (1, 1) => older.merged::<1>(&run, room),
            (2, 2) => older.merged::<2>(&run, room),
            (3, 3) => older.merged::<3>(&run, room),
            _ => older.merged::<0>(&run, room),
        }?;
        runs.pop();
    }
    runs.push(run);
    Ok(())
}
