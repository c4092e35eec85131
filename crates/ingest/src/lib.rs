//! Reading the files that people have.
//!
//! `read` has `inputs` sort the files into relations; `folders` finds them, also in `archives`.
//! For each relation, `relation` opens its files through `formats`, which get their text from
//! `bytes`, matches their `columns`, and has them pass rows to an `intake`. That reads each cell as
//! its column's type, which `types` infers from the whole column, and appends it to the writer.
//! Last, `codes` finds the columns that must be text to join with those of other relations.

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
