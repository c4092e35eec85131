//! Cutting the codes of one variable into batches, one after another.

use quadrille_format::Span;
use quadrille_join::Domain;

/// A batch is this many times larger than the last if that went well, and smaller if it did not.
const GROWTH: u64 = 4;
/// The most batches that a join is cut into so that its views fit, however those nest. Each may have
/// to scan some atoms whole, so beyond that it is cheaper to spill.
const MAX_BATCHES: u64 = 1 << 10;
/// The most views of one join whose batches lie inside each other.
const MAX_DEPTH: usize = 3;

/// Under a limit, the first batch is meant to cost this much, in rows scanned. Less would give the
/// first rows sooner, but make more batches.
const FIRST_BATCH_COST: f64 = 16_384.0;
/// Or this much for each row wanted, if that is more.
const FIRST_BATCH_COST_PER_ROW: f64 = 64.0;

/// What the first batch should cost, if only this many `rows` are wanted.
pub fn first_batch_cost(rows: u64) -> f64 {
    FIRST_BATCH_COST.max(FIRST_BATCH_COST_PER_ROW * rows as f64)
}

/// The cuts into batches that a part of a join lies within.
#[derive(Clone, Copy)]
pub struct Cuts {
    depth: usize,
    /// How many batches this part may still be cut into for want of memory.
    most_batches: u64,
}

impl Cuts {
    /// Those of a whole join. One that is itself run for a batch is cut no further.
    pub fn of_join(is_batch: bool) -> Self {
        Self { depth: if is_batch { MAX_DEPTH } else { 0 }, most_batches: MAX_BATCHES }
    }

    /// Whether the part is one of several batches.
    pub fn is_batch(self) -> bool {
        self.depth > 0
    }

    /// Whether it may be cut again.
    pub fn allow_more(self) -> bool {
        self.depth < MAX_DEPTH && self.most_batches >= GROWTH
    }
}

/// Spans that together hold every code once.
pub struct KeyBatches {
    /// The codes that are expected to occur, by which the batches are measured.
    expected: Domain,
    /// The slots of those that are done, and that the next batch is to have.
    done: u64,
    size: u64,
    /// The size that a batch may grow to.
    largest: u64,
    /// Those that all the batches lie within.
    outer: Cuts,
}

impl KeyBatches {
    /// Batches of which the first has about this `share` of the `expected` codes.
    pub fn new(expected: Domain, share: f64, outer: Cuts) -> Self {
        let size = ((share * expected.slots as f64) as u64).max(1);
        Self { largest: expected.slots, expected, done: 0, size, outer }
    }

    /// The same, where that share is known not to fit.
    pub fn less_than(expected: Domain, share: f64, outer: Cuts) -> Self {
        let mut batches = Self::new(expected, share, outer);
        batches.shrink();
        batches
    }

    /// The batch that is to be run next; `None` if all are done.
    pub fn current(&self) -> Option<Span> {
        let Self { expected, done, .. } = self;
        let start = |slot: u64| expected.code(slot as u32);
        let end = done + self.size;
        (*done < expected.slots).then(|| Span {
            min: if *done == 0 { Span::ALL.min } else { start(*done) },
            ..if end < expected.slots { Span::below(start(end)) } else { Span::ALL }
        })
    }

    /// The cuts that the current batch lies within. It has its share of the batches that are left.
    pub fn cuts(&self) -> Cuts {
        let Cuts { depth, most_batches } = self.outer;
        let count = self.expected.slots.div_ceil(self.largest);
        Cuts { depth: depth + 1, most_batches: most_batches / count }
    }

    /// Whether the current batch can be made smaller.
    pub fn can_shrink(&self) -> bool {
        self.size > (self.expected.slots / self.outer.most_batches).max(1)
    }

    /// Makes the current batch smaller, and lets no later one grow past it.
    pub fn shrink(&mut self) {
        self.size = (self.size.min(self.expected.slots - self.done) / GROWTH).max(1);
        self.largest = self.size;
    }

    /// Moves on. The next batch is larger, if there is no sign yet that it would not fit, or if
    /// this one `had_room` for that many times its rows.
    pub fn advance(&mut self, had_room: impl Fn(u64) -> bool) {
        self.done += self.size;
        self.size = match self.size * GROWTH {
            larger if had_room(2 * GROWTH) => larger,
            larger => larger.min(self.largest),
        };
        self.largest = self.largest.max(self.size);
    }
}
