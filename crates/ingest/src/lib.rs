//! The bulk loader's front half: from the files that people have to typed rows for the writer.
//!
//! It infers what a file does not declare, and loses nothing by doing so. Take this `price.csv`:
//!
//! ```text
//! item;zip;cost
//! tea;01234;1,50
//! jam;20095;NA
//! ```
//!
//! 1. `inputs` puts the file in the relation `price`. `folders` and `archives` find such files.
//! 2. `formats` detects the semicolons and the header, in text that `bytes` has decompressed and decoded.
//! 3. `types` keeps, for each column, the readings that all its cells allow. As an integer `01234`
//!    would lose a digit, so `zip` is text. `cost` is a float with a decimal comma, and `NA` is null.
//! 4. `relation` reads the file with those types, through an `intake` that appends batches to the
//!    writer. The types came from a sample, so if a later cell does not fit, it starts again.
//! 5. `codes` makes text of any column of integers that must join with `zip` from another relation.
//!
//! Where two readings remain, as for the date `01/02/2024`, the error names the option that chooses.

#![forbid(unsafe_code)]

mod archives;
mod bytes;
mod codes;
mod columns;
mod error;
mod extent;
mod folders;
mod formats;
mod inputs;
mod intake;
mod load;
mod options;
mod part;
mod read;
mod relation;
mod remarks;
mod scopes;
mod stash;
mod types;
mod warnings;

pub use error::IngestError;
pub use formats::{kind_of, values_of};
pub use inputs::Input;
pub use options::{DateOrder, Delimiter, Escape, Format, ReadOptions, Sequence};
pub use read::{ReadInputs, read};
pub use relation::Ingested;
