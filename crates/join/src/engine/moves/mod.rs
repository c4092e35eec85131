//! The moves that read atoms straight from their tries. The last move has its own module, `finish`.

mod collect;
pub mod forecast;
pub mod probe;
pub mod split;
pub mod stream;
mod target;
