//! Watching a build from another thread.

use quadrille_writer::Phase;

/// A view of a running build, given to it with
/// [`BuildOptions::progress`](crate::BuildOptions::progress). Clones watch the same build.
#[derive(Clone, Debug, Default)]
pub struct Progress(pub(super) quadrille_writer::Progress);

impl Progress {
    /// A view that no build reports to yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The phase, the work done in it, and its total work. The total is 0 if it is unknown, and may
    /// be revised; a phase may also start over.
    pub fn now(&self) -> (Phase, u64, u64) {
        self.0.now()
    }

    /// Makes the build fail soon, leaving no file.
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// Whether [`Progress::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.advance(0).is_err()
    }
}
