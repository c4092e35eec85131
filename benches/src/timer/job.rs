//! What every task shares: reading its job, and timing its runs.

use std::error::Error;
use std::time::{Duration, Instant};

use serde_json::Value as Json;

pub type Outcome<T> = Result<T, Box<dyn Error>>;

/// Runs are repeated until they have taken this long together, up to `MAX_RUNS`; `compare` has the
/// same rule for the peers.
const ENOUGH: Duration = Duration::from_secs(1);
const MAX_RUNS: usize = 5;

/// The result of `run`, and its least time in seconds.
pub fn best_of<T>(mut run: impl FnMut() -> Outcome<T>) -> Outcome<(T, f64)> {
    let (began, mut least) = (Instant::now(), Duration::MAX);
    for runs in 1.. {
        let started = Instant::now();
        let result = run()?;
        least = least.min(started.elapsed());
        if runs == MAX_RUNS || began.elapsed() > ENOUGH {
            return Ok((result, least.as_secs_f64()));
        }
    }
    unreachable!("the runs are bounded")
}

pub fn text<'j>(job: &'j Json, key: &str) -> Outcome<&'j str> {
    Ok(job[key].as_str().ok_or(format!("the job has no `{key}`"))?)
}
