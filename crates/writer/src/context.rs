//! One writing of a file.

use quadrille_spill::{Space, Spool};

use crate::progress::Progress;

/// What the passes of the writer share.
pub struct WriteContext<'a> {
    pub spool: &'a Spool,
    /// What a pass may use.
    pub space: Space,
    /// How large a batch should grow.
    pub batch_bytes: usize,
    pub progress: &'a Progress,
}
