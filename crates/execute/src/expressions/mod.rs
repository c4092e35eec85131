//! Computing expressions on batches of rows: as values in `scalar`, and as conditions in `checks`.

pub mod checks;
pub mod scalar;
