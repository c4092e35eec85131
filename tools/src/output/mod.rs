//! Writing an answer: where it goes, and in which format.

mod batches;
mod columnar;
mod compression;
mod database;
mod destination;
mod format;
mod rdf;
mod table;
mod text;

pub use self::database::write_database;
pub use self::destination::{OpenOutput, OutputArguments};
pub use self::format::OutputFormat;
pub use self::table::AlignedTable;
pub use self::text::escape_json;
