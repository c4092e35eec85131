//! Cutting the codes of one variable into batches, one after another.

use quadrille_format::Span;
use quadrille_join::Domain;

/// A batch is this many times larger than the last if that went well, and smaller if it did not.
const GROWTH: u64 = 4;
/// Batches that do not fit are cut no smaller than this share of all. Each may have to scan some
/// atoms whole, so beyond that it is cheaper to spill.
const MAX_BATCHES: u64 = 1 << 10;

/// Under a limit, the first batch is meant to cost this much, in rows scanned. Less would give the
/// first rows sooner, but make more batches.
const FIRST_BATCH_COST: f64 = 16_384.0;
/// Or this much for each row wanted, if that is more.
const FIRST_BATCH_COST_PER_ROW: f64 = 64.0;

/// What the first batch should cost, if only this many `rows` are wanted.
pub fn first_batch_cost(rows: u64) -> f64 {
    FIRST_BATCH_COST.max(FIRST_BATCH_COST_PER_ROW * rows as f64)
}

/// Spans that together hold every code once.
pub struct Batches {
    /// The codes that are expected to occur, by which the batches are measured.
    expected: Domain,
    /// The slots of those that are done, and that the next batch is to have.
    done: u64,
    size: u64,
    /// The size that a batch may grow to.
    largest: u64,
}

impl Batches {
    /// Batches of which the first has about this `share` of the `expected` codes.
    pub fn new(expected: Domain, share: f64) -> Self {
        let size = ((share * expected.slots as f64) as u64).max(1);
        Self { largest: expected.slots, expected, done: 0, size }
    }

    /// The same, where no more than that share is known to fit.
    pub fn at_most(expected: Domain, share: f64) -> Self {
        let mut batches = Self::new(expected, share.max(1.0 / MAX_BATCHES as f64));
        batches.largest = batches.size;
        batches
    }

    /// The same, where that share is known not to fit.
    pub fn less_than(expected: Domain, share: f64) -> Self {
        let mut batches = Self::new(expected, share);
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

    /// Whether the current batch can be made smaller.
    pub fn can_shrink(&self) -> bool {
        self.size > (self.expected.slots / MAX_BATCHES).max(1)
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
