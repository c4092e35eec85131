//! Reading the rows of one atom that lie in a cell.
//!
//! An [`AtomSelection`] says which rows are wanted, and a [`Scanner`] finds them.

mod scanner;
mod selection;

pub use scanner::{AtomScan, Ending, ScannedRows, Scanner};
pub use selection::AtomSelection;
