//! A set of codes as a small radix trie of bitmaps.

use quadrille_format::Span;
use quadrille_kernel::{Block, Kernel, Mask};

/// The bits of a code that one word of a lower level decides.
const WORD_BITS: u32 = 5;
/// The top level may have this many words for each code given: a sharper first test and fewer
/// levels, against memory to clear.
const TOP_WORDS_PER_CODE: usize = 2;

/// The codes that a variable can still have. A key's *slot* is its place among them.
///
/// The top level is one bitmap over the whole span, as coarse as it must be to stay small. Under
/// each of its set bits the next level has one word, found by popcount, and so on down to single
/// codes. A dense set is just the bitmap. Building takes a pass for each level, and no sort or hash.
pub struct KeySet {
    span: Span,
    levels: Vec<Level>,
}

struct Level {
    /// Each bit stands for `1 << shift` codes.
    shift: u32,
    words: Vec<u32>,
    /// The set bits before each word, and then all of them.
    before: Vec<u32>,
}

impl Level {
    /// How many bits are set before a bit of a word, and whether it is set.
    #[inline(always)]
    fn rank(&self, word: u32, offset: u32) -> (u32, bool) {
        let (bits, bit) = (self.words[word as usize], offset >> self.shift & 31);
        (self.before[word as usize] + (bits & ((1 << bit) - 1)).count_ones(), bits >> bit & 1 == 1)
    }

    fn ones(&self) -> u32 {
        self.before[self.words.len()]
    }
}

/// The shift of each level, and the words in the top one.
fn shape(codes: usize, span: Span) -> (impl Iterator<Item = u32>, usize) {
    let words = |shift: u32| ((span.max - span.min) >> shift) as usize / 32 + 1;
    let top =
        (0..32).find(|&shift| words(shift) <= (TOP_WORDS_PER_CODE * codes).max(32)).unwrap_or(0);
    (
        [top].into_iter().chain((0..top.div_ceil(WORD_BITS)).rev().map(|level| level * WORD_BITS)),
        words(top),
    )
}

impl KeySet {
    /// The most bytes that building from this many codes in `span` takes.
    pub fn bytes_to_build(codes: usize, span: Span) -> usize {
        let (shifts, top_words) = shape(codes, span);
        8 * (top_words + (shifts.count() - 1) * codes) + 4 * codes + 256
    }

    /// The set of `codes`, which lie in `span`, and the slot of each.
    pub fn build(kernel: Kernel, codes: &[u32], span: Span) -> (Self, Vec<u32>) {
        kernel.tuned(
            #[inline(always)]
            || {
                let (shifts, mut words) = shape(codes.len(), span);
                let (mut levels, mut places) = (Vec::<Level>::new(), Vec::new());
                for shift in shifts {
                    if levels.is_empty() {
                        places.extend(
                            codes.iter().map(|code| (code - span.min) >> shift >> WORD_BITS),
                        );
                    }
                    let mut level =
                        Level { shift, words: vec![0; words], before: vec![0; words + 1] };
                    for (code, &word) in codes.iter().zip(&places) {
                        level.words[word as usize] |= 1 << ((code - span.min) >> shift & 31);
                    }
                    let mut ones = 0;
                    for (word, before) in level.words.iter().zip(&mut level.before[1..]) {
                        ones += word.count_ones();
                        *before = ones;
                    }
                    for (code, place) in codes.iter().zip(&mut places) {
                        *place = level.rank(*place, code - span.min).0;
                    }
                    words = ones as usize;
                    levels.push(level);
                }
                (Self { span, levels }, places)
            },
        )
    }

    pub fn len(&self) -> u32 {
        self.levels.last().map_or(0, Level::ones)
    }

    pub fn bytes(&self) -> usize {
        self.levels.iter().map(|level| 8 * level.words.len() + size_of::<Level>()).sum()
    }

    /// How many keys are less than `code`, and whether it is one. It must lie in the set's span.
    #[inline(always)]
    pub fn find(&self, code: u32) -> (u32, bool) {
        let (offset, top) = (code - self.span.min, &self.levels[0]);
        let (mut rank, mut present) = top.rank(offset >> top.shift >> WORD_BITS, offset);
        for level in &self.levels[1..] {
            (rank, present) = if present {
                level.rank(rank, offset)
            } else {
                (level.before[rank as usize], false)
            };
        }
        (rank, present)
    }

    /// The slots of the keys in `span`.
    #[inline(always)]
    pub fn slots(&self, span: Span) -> std::ops::Range<u32> {
        let span = span.meet(self.span);
        if span.is_empty() {
            return 0..0;
        }
        let (last, present) = self.find(span.max);
        self.find(span.min).0..last + u32::from(present)
    }

    /// The key in a slot.
    pub fn code(&self, mut slot: u32) -> u32 {
        let mut offset = 0;
        for level in self.levels.iter().rev() {
            let word = level.before.partition_point(|&before| before <= slot) - 1;
            let bits =
                (level.before[word]..slot).fold(level.words[word], |bits, _| bits & (bits - 1));
            offset |= bits.trailing_zeros() << level.shift;
            slot = word as u32;
        }
        self.span.min + (offset | slot << self.levels[0].shift << WORD_BITS)
    }

    /// The rows among `live` whose code is a key. Their codes must lie in the set's span.
    #[inline(always)]
    pub fn select(&self, kernel: Kernel, codes: &Block, rows: usize, live: Mask) -> Mask {
        let top = &self.levels[0];
        let likely = live & kernel.marked(codes, rows, &top.words, self.span.min, top.shift);
        if top.shift == 0 {
            return likely;
        }
        likely.filter(
            #[inline(always)]
            |row| self.find(codes[row]).1,
        )
    }

    /// Visits the keys in `span`, which lies in the set's span, in ascending order.
    pub fn for_each(&self, span: Span, mut visit: impl FnMut(u32)) {
        let offsets = Span { min: span.min - self.span.min, max: span.max - self.span.min };
        let shift = self.levels[0].shift + WORD_BITS;
        for word in offsets.min.unbounded_shr(shift)..=offsets.max.unbounded_shr(shift) {
            self.visit_word(0, word, word.unbounded_shl(shift), offsets, &mut visit);
        }
    }

    fn visit_word(
        &self,
        depth: usize,
        word: u32,
        prefix: u32,
        offsets: Span,
        visit: &mut impl FnMut(u32),
    ) {
        let level = &self.levels[depth];
        let (mut bits, mut child) = (level.words[word as usize], level.before[word as usize]);
        while bits != 0 {
            let first = prefix | bits.trailing_zeros() << level.shift;
            if first <= offsets.max && first | ((1 << level.shift) - 1) >= offsets.min {
                if level.shift == 0 {
                    visit(self.span.min + first);
                } else {
                    self.visit_word(depth + 1, child, first, offsets, visit);
                }
            }
            (bits, child) = (bits & (bits - 1), child + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_set_answers_as_a_sorted_list_does() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..400 {
            let (spread, base) = (random.u32(..32), random.u32(..));
            let mut draw = || base.wrapping_add(random.u32(..) >> spread >> random.u32(..3));
            let codes: Vec<u32> = (0..1 + draw() % 700).map(|_| draw()).collect();
            let whole = Span::around(&codes);
            let (set, slots) = KeySet::build(Kernel::detect(), &codes, whole);
            let mut sorted = codes.clone();
            sorted.sort_unstable();
            sorted.dedup();

            assert!(set.bytes() <= KeySet::bytes_to_build(codes.len(), whole) + 256);
            assert!(slots.iter().map(|&slot| sorted[slot as usize]).eq(codes));
            assert!((0..set.len()).map(|slot| set.code(slot)).eq(sorted.iter().copied()));
            let part = Span::around(&[draw(), draw()].map(|code| code.clamp(whole.min, whole.max)));
            let mut visited = Vec::new();
            set.for_each(part, |code| visited.push(code));
            let std::ops::Range { start, end } = set.slots(part);
            assert_eq!(visited, sorted[start as usize..end as usize]);
            sorted.retain(|&code| part.covers(Span::point(code)));
            assert_eq!(visited, sorted);
        }
    }
}
