//! Reading the files that people have.
//!
//! `read` has `inputs` sort the files into relations. For each, `relation` opens its files through
//! `formats`, which get their text from `bytes`, matches their `columns`, and has them pass rows to
//! an `intake`. That reads each cell as its column's type, which `types` infers from the whole
//! column, and appends it to the writer.

#![forbid(unsafe_code)]

mod bytes;
mod columns;
mod error;
mod formats;
mod inputs;
mod intake;
mod load;
mod options;
mod part;
mod read;
mod relation;
mod types;

pub use error::IngestError;
pub use inputs::Input;
pub use options::{DateOrder, Delimiter, Escape, Format, ReadOptions};
pub use read::{Outcome, read};
pub use relation::Ingested;
