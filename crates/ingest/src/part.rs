//! What a relation is read from.

use std::sync::Arc;

use quadrille_format::catalog::Record;
use quadrille_reader::Store;

use crate::bytes::Origin;
use crate::options::Format;

/// One source of a relation's rows.
pub enum Part {
    File {
        origin: Origin,
        format: Format,
        /// What keeps its blank nodes apart from those of other inputs.
        blank_prefix: String,
    },
    Stored {
        label: String,
        store: Arc<Store>,
        record: Record,
    },
}

impl Part {
    /// The bytes to read, if that is known.
    pub fn size(&self) -> Option<u64> {
        match self {
            Self::File { origin, .. } => origin.size(),
            Self::Stored { record, .. } => Some(record.size()),
        }
    }

    pub fn label(&self) -> &str {
        match self {
            Self::File { origin, .. } => origin.label(),
            Self::Stored { label, .. } => label,
        }
    }
}
