//! What Ctrl-C does.

use std::time::Duration;

use crate::failure::INTERRUPTED;

/// How long the work has to stop and clean up. It can only miss this by waiting on a pipe.
const GRACE: Duration = Duration::from_secs(1);

/// Makes Ctrl-C call `stop`, and end the process if that has not ended it soon after.
pub fn end_with(stop: impl Fn() + Send + 'static) {
    call(move || {
        stop();
        std::thread::sleep(GRACE);
        std::process::exit(INTERRUPTED.into());
    });
}

/// Makes Ctrl-C call `stop`. If no handler can be set, it ends the process as it usually does.
pub fn call(stop: impl Fn() + Send + 'static) {
    drop(ctrlc::set_handler(stop));
}
