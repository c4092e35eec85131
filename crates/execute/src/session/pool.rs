//! What threads keep from one batch of rows to the next.

use std::thread::{self, ThreadId};

use parking_lot::Mutex;

/// Idle things, each of which goes back to the thread that last had it, and so stays in its cache.
pub struct Pool<T> {
    /// Those, and how many more things may be made. That starts as the number of threads.
    state: Mutex<(Vec<(ThreadId, T)>, usize)>,
}

impl<T> Pool<T> {
    pub fn new(threads: usize) -> Self {
        Self { state: Mutex::new((Vec::new(), threads)) }
    }

    /// This thread's thing. One that has none takes over another's, once each thread has had one.
    pub fn take(&self) -> Option<T> {
        let (this_thread, (idle, unmade)) = (thread::current().id(), &mut *self.state.lock());
        let place = idle.iter().position(|other| other.0 == this_thread);
        *unmade = match place.or((*unmade == 0 && !idle.is_empty()).then_some(0)) {
            Some(place) => return Some(idle.remove(place).1),
            None => unmade.saturating_sub(1),
        };
        None
    }

    pub fn put(&self, thing: T) {
        self.state.lock().0.push((thread::current().id(), thing));
    }

    pub fn take_all(&self) -> Vec<T> {
        self.state.lock().0.drain(..).map(|entry| entry.1).collect()
    }
}
