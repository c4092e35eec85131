//! Encoding on other threads what one is still merging.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, sync_channel};

use crate::WriteError;

/// About how large a parcel should be. Larger ones are handed over less often, but leave the cache.
pub const PARCEL_BYTES: usize = 1 << 17;
/// The parcels that may wait, which evens out the pace of the two threads.
const QUEUED_PARCELS: usize = 4;
/// The same where any thread may take a parcel.
const PARCELS_PER_THREAD: usize = 2;

/// Takes a parcel.
pub type Deliver<'d, P> = dyn FnMut(P) -> Result<(), WriteError> + 'd;

/// Passes the parcels that `produce` delivers to `consume`, in order. With more than one of
/// `threads`, the two run side by side.
pub fn relay<P: Send, T>(
    threads: usize,
    mut consume: impl FnMut(P) -> Result<(), WriteError> + Send,
    produce: impl FnOnce(&mut Deliver<'_, P>) -> Result<T, WriteError>,
) -> Result<T, WriteError> {
    if threads == 1 {
        return produce(&mut consume);
    }
    std::thread::scope(|scope| {
        let (sender, queue) = sync_channel(QUEUED_PARCELS);
        let consumer = std::thread::Builder::new()
            .spawn_scoped(scope, move || queue.into_iter().try_for_each(consume))?;
        // Sending fails only once the consumer has, and then its error is the one to report.
        let produced = produce(&mut |parcel| sender.send(parcel).or(Err(WriteError::Cancelled)));
        drop(sender);
        consumer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        produced
    })
}

/// Passes the parcels that `produce` delivers to `work`, on any thread of the pool, and the results
/// to `consume` in order.
pub fn in_order<P: Send, R: Send, T>(
    threads: usize,
    work: impl Fn(P) -> R + Sync,
    mut consume: impl FnMut(R) -> Result<(), WriteError>,
    produce: impl FnOnce(&mut Deliver<'_, P>) -> Result<T, WriteError>,
) -> Result<T, WriteError> {
    if threads == 1 {
        return produce(&mut |parcel| consume(work(parcel)));
    }
    let work = &work;
    rayon::in_place_scope(|scope| {
        let mut results = VecDeque::new();
        let produced = produce(&mut |parcel| {
            let (sender, result) = sync_channel(1);
            scope.spawn(move |_| drop(sender.send(work(parcel))));
            results.push_back(result);
            let is_full = results.len() > PARCELS_PER_THREAD * threads;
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
