//! How many requests are made at once.

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

/// A lookup in a quadtree needs about this many ranges of one level. More connections would save
/// round trips only in the largest files, and ask more of a small server.
const MAX_CONNECTIONS: usize = 64;
/// Once a server has asked for fewer, one is won back after this many replies. Fewer would have it
/// refuse more requests, and more would make a passing overload slow a long scan.
const REPLIES_PER_CONNECTION: usize = 8;

/// A limit on the requests in flight, which falls to what a server will take and slowly rises again.
pub struct Throttle {
    turns: Semaphore,
    state: Mutex<ThrottleState>,
}

struct ThrottleState {
    limit: usize,
    replies: usize,
}

impl Throttle {
    pub fn new() -> Self {
        let state = ThrottleState { limit: MAX_CONNECTIONS, replies: 0 };
        Self { turns: Semaphore::new(MAX_CONNECTIONS), state: Mutex::new(state) }
    }

    /// Waits until one more request may be made.
    pub async fn turn(&self) -> SemaphorePermit<'_> {
        self.turns.acquire().await.expect("the semaphore is never closed")
    }

    pub fn note_success(&self) {
        let mut state = self.state.lock();
        state.replies += 1;
        if state.replies.is_multiple_of(REPLIES_PER_CONNECTION) && state.limit < MAX_CONNECTIONS {
            state.limit += 1;
            self.turns.add_permits(1);
        }
    }

    /// Lowers the limit to the requests that are in flight beside that of `turn`. If there are none,
    /// the turn is handed back.
    pub fn lower<'t>(&self, turn: SemaphorePermit<'t>) -> Option<SemaphorePermit<'t>> {
        let mut state = self.state.lock();
        if state.limit - self.turns.available_permits() <= 1 {
            return Some(turn);
        }
        state.limit -= self.turns.forget_permits(MAX_CONNECTIONS) + 1;
        turn.forget();
        None
    }
}
