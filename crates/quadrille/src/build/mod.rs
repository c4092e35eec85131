//! Building a database.

mod builder;
#[cfg(feature = "ingest")]
mod load;
mod options;
mod progress;
mod report;

pub use self::builder::Builder;
pub use self::options::BuildOptions;
pub use self::progress::Progress;
pub use self::report::{RelationReport, Report};
