//! One load in progress.

use std::fs::File;

use parking_lot::Mutex;
use quadrille_writer::{WriteSettings, Writer};

use crate::options::ReadOptions;
use crate::stash::Stash;

/// What all the readers of one load share.
pub struct Load<'a> {
    pub options: &'a ReadOptions,
    pub settings: &'a WriteSettings,
    /// `None` in a dry run.
    pub writer: Option<&'a Writer>,
    pub bad_rows: Option<Mutex<File>>,
    pub stash: Stash,
}

impl Load<'_> {
    /// The most memory for a library that holds a whole file: the budget, or 64 MiB if that is more.
    pub fn most_held_bytes(&self) -> u64 {
        (self.settings.space.memory as u64).max(64 << 20)
    }
}
