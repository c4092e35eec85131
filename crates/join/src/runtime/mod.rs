//! What the moves run on: threads, memory, and the counting of work.

pub mod context;
pub mod emitter;
pub mod error;
pub mod memory;
pub mod meter;
pub mod scheduler;
pub mod scratch;
pub mod trace;
