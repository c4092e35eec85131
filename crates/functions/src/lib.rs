//! The scalar functions and operators that every language shares.
//!
//! [`FUNCTIONS`] is the one table of them. Each [`Function`] has a *kernel*, which is given a
//! [`Call`]: a batch of rows, one column for each argument. A kernel never stops at a bad row. It
//! notes a [`Fault`] and goes on, since a condition may yet exclude that row. A kernel that can
//! take long counts its steps on a [`Meter`], which stops it when the query is given up.
//!
//! So for `60 / n`, the table's first form of `/` that takes two integers is called once for all rows:
//!
//! ```text
//! n         4     0                   null
//! result    15    division by zero    null
//! ```
//!
//! The fault fails the query only if the second row is still there when its value is needed.

#![forbid(unsafe_code)]
#![allow(clippy::unit_arg, reason = "a kernel's last step is often one that cannot fail")]

mod arithmetic;
mod call;
mod cast;
mod compare;
mod digests;
mod fault;
mod formats;
mod function;
mod instants;
mod interval;
mod json;
mod like;
mod lists;
mod maths;
mod meter;
pub mod numeric;
pub mod pattern;
pub mod pieces;
pub mod prefixes;
mod regexp;
mod series;
pub mod souffle;
mod strings;
mod table;
#[cfg(test)]
mod tests;
mod times;
mod tuples;
mod zones;

pub use call::{Argument, Call, MAX_TEXT_BYTES, Narrow};
pub use cast::{Conversion, can_cast, cast, parse_truth};
pub use compare::{compare, is_among, is_comparable};
pub use fault::{Fault, Faults, RowResult};
pub use function::{Class, Function, MAX_ADDED_PLACES, Risk};
pub use meter::Meter;
pub use table::FUNCTIONS;
pub use tuples::floats_of_pair;
