//! Asking a remote file for all that a descent has waiting, so that a level costs one round trip.
//!
//! When a descent comes to a subtree that has not been asked for, it looks ahead: it goes on through
//! the nodes that it has, and collects the subtrees that it lacks. Those are fetched together. The
//! next miss is then a level further down.

use std::ops::Range;

use quadrille_format::page::PAGE_SIZE;

use crate::image::{GROWTH, MAX_BYTES_AHEAD};
use crate::{PageError, Subtree};

/// A subtree is fetched whole, which saves the round trip for its node, if it has at most this many
/// bytes, or the second number if it lies in the box.
const WHOLE_BYTES: u64 = 32 << 10;
const WHOLE_ENCLOSED_BYTES: u64 = 128 << 10;
/// What a first look may ask for. More would be wasted under a limit, and less would cost a lookup
/// in a large quadtree another round trip.
const FIRST_BYTES: u64 = 1 << 20;

/// What a descent will do with a subtree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SubtreeUse {
    Skip,
    /// It will read those parts that meet its box.
    Search,
    /// The same, where all of the subtree lies in the box.
    Scan,
}

/// How far one descent looks. That grows with what it has used.
#[derive(Default)]
pub(crate) struct LookAhead {
    requested: u64,
}

impl LookAhead {
    /// Asks for the first subtrees that are lacking, in or under those that are `waiting`, of which
    /// the last comes first. Returns about how many bytes they have.
    #[cold]
    pub fn request<'a>(
        &mut self,
        mut waiting: Vec<Subtree<'a>>,
        use_of: &mut dyn FnMut(&Subtree<'a>) -> SubtreeUse,
    ) -> Result<u64, PageError> {
        let Some(image) = waiting.last().map(|subtree| subtree.image) else { return Ok(0) };
        let earlier = self.requested;
        let mut left = (FIRST_BYTES + GROWTH * self.requested).min(MAX_BYTES_AHEAD);
        let mut lacking: Vec<Range<u64>> = Vec::new();
        while left > 0
            && let Some(subtree) = waiting.pop()
        {
            let whole = match use_of(&subtree) {
                SubtreeUse::Skip => continue,
                SubtreeUse::Search => WHOLE_BYTES,
                SubtreeUse::Scan => WHOLE_ENCLOSED_BYTES,
            };
            let entrance = subtree.entrance();
            if image.is_cold(entrance.start) || image.is_cold(entrance.end.saturating_sub(1)) {
                let start = if subtree.size <= whole { subtree.start } else { entrance.start };
                // Neighbours share their pages, and what lies apart costs at least one.
                let is_apart = lacking.last().is_none_or(|last| last.end != start);
                let cost = (entrance.end - start).max(if is_apart { PAGE_SIZE as u64 } else { 1 });
                (left, self.requested) = (left.saturating_sub(cost), self.requested + cost);
                lacking.push(start..entrance.end);
            } else if !subtree.is_leaf() {
                // This bounds the walk through a part that is all here.
                left = left.saturating_sub(entrance.end - entrance.start);
                let inner = subtree.open()?;
                for index in (0..inner.len()).rev() {
                    waiting.push(inner.child(index)?);
                }
            }
        }
        lacking.into_iter().for_each(|bytes| image.request(bytes));
        Ok(self.requested - earlier)
    }
}
