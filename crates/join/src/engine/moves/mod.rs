//! The moves that read atoms straight from their tries. The last move has its own module, `finish`.
//!
//! `shrink` sizes a cell up. `probe` scans one atom through `collect` into `target`s, and `stream`
//! emits the rows of the last. `split` halves a cell, as `forecast` advises.

mod collect;
pub mod forecast;
pub mod probe;
pub mod shrink;
pub mod split;
pub mod stream;
mod target;
