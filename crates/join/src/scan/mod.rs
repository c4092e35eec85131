//! Reading the rows of one atom that lie in a cell.
//!
//! A [`Selection`] says which rows are wanted, and a [`Scanner`] finds them.

mod scanner;
mod selection;

pub use scanner::{Ending, Found, Scan, Scanner};
pub use selection::Selection;
