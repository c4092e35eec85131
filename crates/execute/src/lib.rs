//! Running a query's operator tree.
//!
//! A [`Request`] starts a `session`, which divides the `budget`. `evaluate` then walks the tree.
//! Each of the `operators` is given a `demand`, asks its input for no more than that needs, and
//! pushes `rows` on. At the leaves, `join` turns a join of the algebra into one of tries and codes,
//! and runs the views that it reads for batches of keys. `output` turns codes into values last.
//! `shard` cuts an answer into parts, and `explain` describes all this for a person.

#![forbid(unsafe_code)]

mod analysis;
mod budget;
mod checks;
mod coder;
mod constants;
mod demand;
mod encode;
mod error;
mod evaluate;
mod explain;
mod join;
mod layer;
mod materialise;
mod open_layer;
mod operators;
mod options;
mod origin;
mod output;
mod passes;
mod paths;
mod pool;
mod recursions;
mod repeated;
mod request;
mod rows;
mod runs;
mod scalar;
mod schedule;
mod selection;
mod session;
mod shard;
mod table;
mod tags;
mod temporary;
mod threads;
mod universe;
mod watchman;
mod word_cache;

pub use error::ExecuteError;
pub use options::{Options, Shard};
pub use quadrille_join::{Interrupt, JoinError, POLL_INTERVAL, ScratchPool, Strategy};
pub use request::{Request, Stats};
