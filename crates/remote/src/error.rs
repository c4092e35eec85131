//! Why a fetch failed.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

/// A failure, in words that hold no URL's query, no credential and no body of a reply.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct FetchError {
    pub kind: ErrorKind,
    pub message: String,
    pub remedy: Remedy,
}

/// What may get past a failure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Remedy {
    Nothing,
    Retry,
    /// To ask for less at once, and not before this much time has passed.
    SlowDown(Duration),
    /// To ask for the rest. These are the first bytes of the range, which did come.
    Resume(Vec<u8>),
}

impl FetchError {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), remedy: Remedy::Nothing }
    }

    pub fn with(self, remedy: Remedy) -> Self {
        Self { remedy, ..self }
    }

    pub fn garbled() -> Self {
        let message = "the server sends different bytes each time, and they fail their checksums";
        Self::new(ErrorKind::InvalidData, message)
    }

    pub fn replaced() -> Self {
        let message = "the file was replaced on the server while it was open; open it again";
        Self::new(ErrorKind::StaleNetworkFileHandle, message)
    }

    pub fn mixed() -> Self {
        let message = "the server, or a cache before it, sends parts of two versions of the file; \
                       purge the cache, or give the new version another name";
        Self::new(ErrorKind::StaleNetworkFileHandle, message)
    }

    /// What lies behind a library's `error`. Its outer layers quote the URL, so they are left out.
    pub fn cause_of(context: &str, error: &(dyn Error + 'static)) -> Self {
        let causes = || std::iter::successors(Some(error), |&error| error.source());
        if let Some(known) = causes().find_map(<dyn Error>::downcast_ref::<Self>) {
            return known.clone();
        }
        let kind = causes().filter_map(<dyn Error>::downcast_ref).map(io::Error::kind).last();
        let innermost = causes().last().unwrap_or(error);
        Self::new(kind.unwrap_or(ErrorKind::Other), format!("{context}: {innermost}"))
    }
}

impl From<io::Error> for FetchError {
    fn from(error: io::Error) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

impl From<FetchError> for io::Error {
    fn from(error: FetchError) -> Self {
        Self::new(error.kind, error.message)
    }
}
