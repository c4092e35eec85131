//! What can go wrong in reading.

use std::io;

use quadrille_format::page::{PageNumber, VERSION};
use quadrille_value::Malformed;

/// A page that cannot be used: its checksum fails, or its contents make no sense. In a remote file
/// it may also not have come, which [`PageError::fetch_failure`] tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("page {} is {}: {problem}", .page.0, if self.fetch_failure().is_some() { "missing" } else { "damaged" })]
pub struct PageError {
    /// Where it was noticed.
    pub page: PageNumber,
    /// What is wrong.
    pub problem: Malformed,
}

/// Why a page of a remote file has not come. Nothing is known to be wrong with the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.describe())]
pub enum FetchFailure {
    /// See [`PageSource::last_failure`](crate::PageSource::last_failure).
    Failed,
    /// The wait was cancelled.
    Cancelled,
    /// The wait's time ran out.
    TimedOut,
}

impl FetchFailure {
    fn describe(self) -> &'static str {
        match self {
            Self::Failed => "it could not be fetched",
            Self::Cancelled => "cancelled while waiting for the server",
            Self::TimedOut => "timed out while waiting for the server",
        }
    }
}

impl PageError {
    /// That `page` fails its checksum.
    pub fn bad_checksum(page: PageNumber) -> Self {
        Self { page, problem: Malformed("its checksum does not match") }
    }

    /// That `page` has not come. This adds no field, since every read returns a `PageError` or its data.
    pub fn absent(page: PageNumber, failure: FetchFailure) -> Self {
        Self { page, problem: Malformed(failure.describe()) }
    }

    /// Why the page has not come, if that is all that is wrong.
    pub fn fetch_failure(&self) -> Option<FetchFailure> {
        let all = [FetchFailure::Failed, FetchFailure::Cancelled, FetchFailure::TimedOut];
        all.into_iter().find(|failure| failure.describe() == self.problem.0)
    }

    /// Damage to the structure at `offset`.
    #[cold]
    pub(crate) fn at(offset: u64, problem: Malformed) -> Self {
        Self { page: PageNumber::at(offset), problem }
    }
}

/// Why a file could not be opened as a database.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// The system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The header of a remote file has not come.
    #[error(transparent)]
    Absent(#[from] FetchFailure),
    /// It is some other kind of file.
    #[error("this is not a Quadrille database")]
    Foreign,
    /// It was written by a later release.
    #[error(
        "its format is version {0}, and this release reads up to version {VERSION}: \
         it needs a newer Quadrille"
    )]
    Version(u32),
    /// The header fails its checksum, and claims another version.
    #[error("page 0 is damaged, or of a format newer than this release: it claims version {0}")]
    DamagedVersion(u32),
    /// It is longer or shorter than its header says.
    #[error(
        "it is damaged at page {}: it has {actual} bytes and should have {expected}{}",
        PageNumber::at(*.actual.min(.expected)).0,
        if .actual < .expected { ", so it was cut short" } else { "" }
    )]
    Size {
        /// The bytes it has.
        actual: u64,
        /// The bytes it should have; at least a page.
        expected: u64,
    },
    /// Its header is damaged.
    #[error(transparent)]
    Damage(#[from] PageError),
}
