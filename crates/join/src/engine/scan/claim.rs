//! Sharing one scan between threads.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Threads take subtrees of up to this many rows in turn: an even end against fewer draws.
pub const MAX_PIECE_ROWS: u64 = 1 << 13;

/// One thread's place in a shared scan. All threads meet the same pieces in the same order, and
/// each reads those whose number it has drawn.
pub struct Claim<'t> {
    turns: &'t AtomicU64,
    seen: u64,
    drawn: Option<u64>,
    /// The depth of the piece being read.
    inside: Option<usize>,
}

impl<'t> Claim<'t> {
    pub fn new(turns: &'t AtomicU64) -> Self {
        Self { turns, seen: 0, drawn: None, inside: None }
    }

    /// Whether this thread is to read the next subtree, which has `depth` nodes above it.
    #[inline(always)]
    pub fn takes(&mut self, depth: usize, is_piece: bool) -> bool {
        self.inside = self.inside.filter(|&piece| depth > piece);
        if self.inside.is_some() || !is_piece {
            return true;
        }
        let mine = *self.drawn.get_or_insert_with(|| self.turns.fetch_add(1, Relaxed)) == self.seen;
        self.seen += 1;
        if mine {
            (self.drawn, self.inside) = (None, Some(depth));
        }
        mine
    }
}
