//! Writing the batches of an answer until that fails.

use quadrille::{Run, Stats};

use crate::failure::Failure;

/// Runs `run`, passing each batch to `take` until that fails.
pub fn for_each_batch(
    run: &Run,
    take: impl Fn(&quadrille::Batch) -> Result<(), Failure> + Sync,
) -> Result<Stats, Failure> {
    let failure = parking_lot::Mutex::new(None);
    let stats = run
        .for_each_batch(|batch| take(batch).map_err(|error| *failure.lock() = Some(error)).is_ok());
    failure.into_inner().map_or(Ok(stats?), Err)
}
