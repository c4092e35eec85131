//! Encoding on one thread what another is still merging.

use std::sync::mpsc::sync_channel;

use crate::WriteError;

/// About how large a parcel should be. Larger ones are handed over less often, but leave the cache.
pub const PARCEL_BYTES: usize = 1 << 17;
/// The parcels that may wait, which evens out the pace of the two threads.
const QUEUED_PARCELS: usize = 4;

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
