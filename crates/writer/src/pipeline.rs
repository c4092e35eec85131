//! Encoding blocks on worker threads while the merge is still producing rows.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, sync_channel};

use crate::WriteError;

/// About how large a piece of work should be. Larger ones are handed over less often, but no
/// longer fit the cache.
pub const PIECE_BYTES: usize = 1 << 17;
/// The pieces that may wait, which evens out the pace of the two threads.
const QUEUED_PIECES: usize = 4;
/// The same where any thread may take a piece.
const PIECES_PER_THREAD: usize = 2;

/// Takes a piece.
pub type Deliver<'d, P> = dyn FnMut(P) -> Result<(), WriteError> + 'd;

/// Passes the pieces that `produce` delivers to `consume`, in order. With more than one of
/// `threads`, the two run side by side.
pub fn pipeline<P: Send, T>(
    threads: usize,
    mut consume: impl FnMut(P) -> Result<(), WriteError> + Send,
    produce: impl FnOnce(&mut Deliver<'_, P>) -> Result<T, WriteError>,
) -> Result<T, WriteError> {
    if threads == 1 {
        return produce(&mut consume);
    }
    std::thread::scope(|scope| {
        let (sender, queue) = sync_channel(QUEUED_PIECES);
        let consumer = std::thread::Builder::new()
            .spawn_scoped(scope, move || queue.into_iter().try_for_each(consume))?;
        // Sending fails only once the consumer has, and then its error is the one to report.
        let produced = produce(&mut |piece| sender.send(piece).or(Err(WriteError::Cancelled)));
        drop(sender);
        consumer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        produced
    })
}

/// Passes the pieces that `produce` delivers to `work`, on any thread of the pool, and the results
/// to `consume` in order.
pub fn in_order<P: Send, R: Send, T>(
    threads: usize,
    work: impl Fn(P) -> R + Sync,
    mut consume: impl FnMut(R) -> Result<(), WriteError>,
    produce: impl FnOnce(&mut Deliver<'_, P>) -> Result<T, WriteError>,
) -> Result<T, WriteError> {
    if threads == 1 {
        return produce(&mut |piece| consume(work(piece)));
    }
    let work = &work;
    rayon::in_place_scope(|scope| {
        let mut results = VecDeque::new();
        let produced = produce(&mut |piece| {
            let (sender, result) = sync_channel(1);
            scope.spawn(move |_| drop(sender.send(work(piece))));
            results.push_back(result);
            let is_full = results.len() > PIECES_PER_THREAD * threads;
            results.pop_front_if(|_| is_full).map_or(Ok(()), |oldest| consume(wait_for(oldest)?))
        })?;
        results.into_iter().try_for_each(|result| consume(wait_for(result)?)).map(|()| produced)
    })
}

/// Does the work that no other thread has taken, until `result` is there.
fn wait_for<R>(result: Receiver<R>) -> Result<R, WriteError> {
    loop {
        if let Ok(ready) = result.try_recv() {
            return Ok(ready);
        }
        if rayon::yield_local() != Some(rayon::Yield::Executed) {
            // The work fails to send only if it panics, and then the scope passes that on.
            return result.recv().or(Err(WriteError::Cancelled));
        }
    }
}
