//! A set of codes as a small radix trie of bitmaps.

use std::sync::Arc;

use quadrille_format::{Code, Span, as_words};
use quadrille_kernel::{BLOCK_ROWS, Block, EMPTY_BLOCK, Kernel, LANES, Mask};
use quadrille_reader::LeafRows;

/// The bits of a code that one word of a lower tier decides.
const WORD_BITS: u32 = 5;
/// With this many tiers under it, the top one has at most four words.
const MAX_LOWER_TIERS: u32 = 5;
/// A top tier of this many words costs nothing worth saving.
const FREE_WORDS: usize = 32;
/// One more tier costs as much as clearing and counting this many words for each code.
const WORDS_PER_TIER: usize = 4;
/// Up to this size, which stays in the first-level cache, the top tier is made finer than it need
/// be, so that it alone turns most codes away.
const SHARP_WORDS: usize = 2048;
/// With more than one live row in this many, all rows of a block are looked up, without branches.
const DENSE_ROWS: usize = 8;

/// The slots that [`KeySet::select`] has found for the rows of one block.
#[derive(Clone)]
pub struct Slots {
    pub slots: Block,
    /// Whether many rows were keys. The next block is then likely the same,
    /// and needs no first test.
    was_dense: bool,
    /// Whether any was.
    pub had_key: bool,
}

impl Slots {
    pub const EMPTY: Self = Self { slots: EMPTY_BLOCK, was_dense: false, had_key: false };
}

/// The codes that a variable can still have. A key's *slot* is its place among them.
///
/// The top tier is one bitmap over the whole span, as coarse as it must be to stay small. Under
/// each of its set bits the next tier has one word, found by popcount, and so on down to single
/// codes. A dense set is just the bitmap. Building takes a pass for each tier,
/// and no sort or hash.
pub struct KeySet {
    span: Span,
    /// A subset shares all but the last.
    tiers: Vec<Arc<Tier>>,
}

struct Tier {
    /// Each bit stands for `1 << shift` codes.
    shift: u32,
    /// Each word's bits, and the set bits before it. An empty word ends the tier.
    words: Vec<[u32; 2]>,
}

impl Tier {
    /// Fills in the counts of `words`, and adds the empty one.
    #[inline(always)]
    fn new(shift: u32, mut words: Vec<[u32; 2]>) -> Self {
        let mut ones = 0;
        for [bits, before] in &mut words {
            (*before, ones) = (ones, ones + bits.count_ones());
        }
        words.push([0, ones]);
        Self { shift, words }
    }

    /// How many bits are set before a bit of a word, and whether it is set.
    #[inline(always)]
    fn rank(&self, word: u32, offset: u32) -> (u32, bool) {
        let [bits, before] = self.words[word as usize];
        let bit = offset >> self.shift & 31;
        (before + (bits & ((1 << bit) - 1)).count_ones(), bits >> bit & 1 == 1)
    }

    fn ones(&self) -> u32 {
        self.words[self.words.len() - 1][1]
    }
}

/// The shift of each tier, and the words in the top one.
fn shifts(codes: usize, span: Span) -> (impl Iterator<Item = u32>, usize) {
    let words = |shift: u32| (span.distance(span.max) >> shift >> WORD_BITS) as usize + 1;
    let affordable = (WORDS_PER_TIER * codes).max(FREE_WORDS);
    let lower = (0..MAX_LOWER_TIERS).find(|lower| words(lower * WORD_BITS) <= affordable);
    let lower = lower.unwrap_or(MAX_LOWER_TIERS);
    let coarsest = lower * WORD_BITS;
    let sharp = (2 * codes).clamp(FREE_WORDS, SHARP_WORDS);
    let mut finer = coarsest.saturating_sub(WORD_BITS - 1)..coarsest;
    let top = finer.find(|&shift| words(shift) <= sharp).unwrap_or(coarsest);
    ([top].into_iter().chain((0..lower).rev().map(|tier| tier * WORD_BITS)), words(top))
}

/// Sets the bit of each code in the word at its place.
///
/// The bits of a block are made first, by vector. Neighbours in the list often share a word, and
/// each update would wait for the last, so four parts of the block are then taken in turn. These
/// are plain loops, which stay in the caller, where they get the processor's instructions.
#[inline(always)]
fn set_bits(words: &mut [[u32; 2]], codes: &[u32], places: &[u32], bit: impl Fn(u32) -> u32) {
    const QUARTER: usize = BLOCK_ROWS / 4;
    let (blocks, last_codes) = codes.as_chunks::<BLOCK_ROWS>();
    let (place_blocks, last_places) = places.as_chunks::<BLOCK_ROWS>();
    let mut bits = [0; BLOCK_ROWS];
    for (codes, places) in blocks.iter().zip(place_blocks) {
        for (bits, &code) in bits.iter_mut().zip(codes) {
            *bits = 1 << (bit(code) & 31);
        }
        for row in 0..QUARTER {
            for row in [row, row + QUARTER, row + 2 * QUARTER, row + 3 * QUARTER] {
                words[places[row] as usize][0] |= bits[row];
            }
        }
    }
    for (&code, &place) in last_codes.iter().zip(last_places) {
        words[place as usize][0] |= 1 << (bit(code) & 31);
    }
}

impl KeySet {
    /// The most bytes that building from this many codes in `span` takes.
    pub fn bytes_to_build(codes: usize, span: Span) -> usize {
        let (shifts, top_words) = shifts(codes, span);
        let lower_words = shifts
            .skip(1)
            .map(|shift| codes.min((span.len() >> shift >> WORD_BITS) as usize * 16 + 16) + 16);
        8 * (top_words + 16 + lower_words.sum::<usize>()) + 4 * codes
    }

    /// The set of `codes`, which lie in `span`. If it `needs_slots`, given its number of keys, also the slot of each.
    pub fn build(
        kernel: Kernel,
        codes: &[Code],
        span: Span,
        needs_slots: &dyn Fn(usize) -> bool,
    ) -> (Self, Vec<u32>) {
        let (codes, Code(least)) = (as_words(codes), span.min);
        kernel.tuned(
            #[inline(always)]
            || {
                let (shifts, mut len) = shifts(codes.len(), span);
                let (mut tiers, mut places) = (Vec::new(), Vec::new());
                for shift in shifts {
                    if tiers.is_empty() {
                        places
                            .extend(codes.iter().map(|code| (code - least) >> shift >> WORD_BITS));
                    }
                    // Zeroed, and with capacity for the empty word that ends the tier.
                    let mut words = vec![[0; 2]; len + 1];
                    words.pop();
                    set_bits(&mut words, codes, &places, |code| (code - least) >> shift);
                    let tier = Tier::new(shift, words);
                    if shift > 0 || needs_slots(tier.ones() as usize) {
                        kernel.rank(&tier.words, codes, least, shift, &mut places);
                    }
                    len = tier.ones() as usize;
                    tiers.push(Arc::new(tier));
                }
                (Self { span, tiers }, places)
            },
        )
    }

    /// The codes of `span` whose bits are set in `marks`.
    pub fn from_marks(kernel: Kernel, span: Span, marks: &[u32]) -> Self {
        let mut words = Vec::with_capacity(marks.len() + 1);
        words.extend(marks.iter().map(|&bits| [bits, 0]));
        let tier = kernel.tuned(
            #[inline(always)]
            || Tier::new(0, words),
        );
        Self { span, tiers: vec![Arc::new(tier)] }
    }

    /// The keys whose slots' bits are set in `marks`.
    pub fn subset(&self, kernel: Kernel, marks: &[u32]) -> Self {
        let mut tiers = self.tiers.clone();
        let last = self.tiers.len() - 1;
        let old = &self.tiers[last].words;
        let mark = |word: u32| u64::from(marks.get(word as usize).copied().unwrap_or(0));
        tiers[last] = Arc::new(kernel.tuned(
            #[inline(always)]
            || {
                let mut words = Vec::with_capacity(old.len());
                for &[bits, before] in &old[..old.len() - 1] {
                    let marked = (mark(before / 32 + 1) << 32 | mark(before / 32)) >> (before % 32);
                    words.push([kernel.deposit(marked as u32, bits), 0]);
                }
                Tier::new(0, words)
            },
        ));
        Self { span: self.span, tiers }
    }

    pub fn len(&self) -> u32 {
        self.tiers.last().map_or(0, |tier| tier.ones())
    }

    pub fn bytes(&self) -> usize {
        self.tiers.iter().map(|tier| 8 * tier.words.len() + 64).sum()
    }

    /// How many keys are less than `code`, and whether it is one. It must lie in the set's span.
    #[inline(always)]
    pub fn find(&self, code: Code) -> (u32, bool) {
        let (offset, top) = (self.span.distance(code), &self.tiers[0]);
        let (mut rank, mut present) = top.rank(offset >> top.shift >> WORD_BITS, offset);
        for tier in &self.tiers[1..] {
            // Under an absent prefix, the next word's first bit has the same keys before it.
            let (lower, found) = tier.rank(rank, if present { offset } else { 0 });
            (rank, present) = (lower, present & found);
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

    /// The slot of each of `codes`, which must be keys.
    pub fn slots_of(&self, kernel: Kernel, codes: &[Code]) -> Vec<u32> {
        let (codes, least, top) =
            (as_words(codes), self.span.min.0, self.tiers[0].shift + WORD_BITS);
        let mut places: Vec<u32> = codes.iter().map(|code| (code - least) >> top).collect();
        self.tiers
            .iter()
            .for_each(|tier| kernel.rank(&tier.words, codes, least, tier.shift, &mut places));
        places
    }

    /// Which of the codes from `first` on are keys, if the set is one plain bitmap.
    #[inline(always)]
    pub fn window(&self, first: Code) -> Option<Mask> {
        let (top, offset) = (&self.tiers[0], first.0.checked_sub(self.span.min.0)?);
        let word = |step: usize| {
            u128::from(
                top.words.get((offset >> WORD_BITS) as usize + step).map_or(0, |word| word[0]),
            )
        };
        let bits =
            |part: usize| word(2 * part) | word(2 * part + 1) << 32 | word(2 * part + 2) << 64;
        (top.shift == 0)
            .then(|| Mask::of_words([0, 1, 2, 3].map(|part| (bits(part) >> (offset % 32)) as u64)))
    }

    /// The key in a slot.
    pub fn code(&self, mut slot: u32) -> Code {
        let mut offset = 0;
        for tier in self.tiers.iter().rev() {
            let word = tier.words.partition_point(|&[_, before]| before <= slot) - 1;
            let [bits, before] = tier.words[word];
            offset |= (before..slot).fold(bits, |bits, _| bits & (bits - 1)).trailing_zeros()
                << tier.shift;
            slot = word as u32;
        }
        self.span.at(offset | slot << self.tiers[0].shift << WORD_BITS)
    }

    /// Whether any of the first `count` of some `codes` is a key.
    #[inline(always)]
    pub fn has_any(&self, kernel: Kernel, codes: &Block, count: usize) -> bool {
        let top = &self.tiers[0];
        let mut marked = kernel.marked(codes, count, &top.words, self.span.min.0, top.shift).rows();
        marked.any(
            #[inline(always)]
            |row| self.span.contains(Code(codes[row])) && self.find(Code(codes[row])).1,
        )
    }

    /// The live rows whose code in a decoded `column` is a key; their codes must lie in the set's
    /// span. With `find_slots`, their entries in `found` are set.
    #[inline(always)]
    pub fn select(
        &self,
        kernel: Kernel,
        leaf: &LeafRows<'_>,
        column: usize,
        found: &mut Slots,
        find_slots: bool,
    ) -> Mask {
        let codes = leaf.block(column);
        let rows = leaf.rows();
        let mut live = leaf.live();
        let (top, slots) = (&self.tiers[0], &mut found.slots);
        let is_enough = top.shift == 0 && !find_slots;
        if is_enough || !found.was_dense {
            live &= kernel.marked(codes, rows, &top.words, self.span.min.0, top.shift);
        }
        if is_enough {
            return live;
        }
        if live.len() * DENSE_ROWS <= rows {
            return live.filter(
                #[inline(always)]
                |row| {
                    let present;
                    (slots[row], present) = self.find(leaf.codes(column)[row]);
                    present
                },
            );
        }
        let padded = rows.next_multiple_of(LANES);
        let coarse = top.shift + WORD_BITS;
        for (place, code) in slots[..padded].iter_mut().zip(codes) {
            *place = code.wrapping_sub(self.span.min.0) >> coarse;
        }
        // A miss goes to the next tier's empty word, and so misses again.
        for tier in &self.tiers {
            kernel.rank(
                &tier.words,
                &codes[..padded],
                self.span.min.0,
                tier.shift,
                &mut slots[..padded],
            );
        }
        live &= kernel.within(slots, rows, 0, self.len() - 1);
        found.was_dense = live.len() * DENSE_ROWS > rows;
        live
    }

    /// Visits the keys in `span`, which lies in the set's span, in ascending order.
    pub fn for_each(&self, span: Span, mut visit: impl FnMut(Code)) {
        let offsets = [span.min, span.max].map(|code| self.span.distance(code));
        let shift = self.tiers[0].shift + WORD_BITS;
        for word in offsets[0].unbounded_shr(shift)..=offsets[1].unbounded_shr(shift) {
            if self.tiers[0].words[word as usize][0] != 0 {
                self.visit_word(0, word, word.unbounded_shl(shift), offsets, &mut visit);
            }
        }
    }

    fn visit_word(
        &self,
        depth: usize,
        word: u32,
        prefix: u32,
        offsets: [u32; 2],
        visit: &mut impl FnMut(Code),
    ) {
        let tier = &self.tiers[depth];
        let [mut bits, mut child] = tier.words[word as usize];
        while bits != 0 {
            let first = prefix | bits.trailing_zeros() << tier.shift;
            if first <= offsets[1] && first | ((1 << tier.shift) - 1) >= offsets[0] {
                if tier.shift == 0 {
                    visit(self.span.at(first));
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
            let mut draw = || Code(base.wrapping_add(random.u32(..) >> spread >> random.u32(..3)));
            let codes: Vec<Code> = (0..1 + draw().0 % 700).map(|_| draw()).collect();
            let whole = Span::around(&codes);
            let (set, slots) = KeySet::build(Kernel::detect(), &codes, whole, &|_| true);
            let mut sorted = codes.clone();
            sorted.sort_unstable();
            sorted.dedup();

            assert!(set.bytes() <= KeySet::bytes_to_build(codes.len(), whole));
            assert!(slots.iter().map(|&slot| sorted[slot as usize]).eq(codes));
            assert!((0..set.len()).map(|slot| set.code(slot)).eq(sorted.iter().copied()));
            let thirds =
                set.subset(Kernel::detect(), &[0x4924_9249, 0x9249_2492, 0x2492_4924].repeat(8));
            assert!(
                (0..thirds.len())
                    .map(|slot| thirds.code(slot))
                    .eq(sorted.iter().copied().step_by(3))
            );
            let part = Span::around(&[draw(), draw()].map(|code| code.clamp(whole.min, whole.max)));
            let mut visited = Vec::new();
            set.for_each(part, |code| visited.push(code));
            let std::ops::Range { start, end } = set.slots(part);
            assert_eq!(visited, sorted[start as usize..end as usize]);
            sorted.retain(|&code| part.contains(code));
            assert_eq!(visited, sorted);
        }
    }
}
