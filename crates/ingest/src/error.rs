//! What can go wrong in reading input.

use std::fmt::Display;
use std::io;

use quadrille_value::text::printable;
use quadrille_writer::WriteError;

/// Why the input could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum IngestError {
    /// An input is not what it should be. The text names the place and the cause.
    #[error("{0}")]
    Input(String),
    /// The writer refused.
    #[error(transparent)]
    Write(#[from] WriteError),
}

impl From<io::Error> for IngestError {
    fn from(error: io::Error) -> Self {
        Self::Write(error.into())
    }
}

impl IngestError {
    /// A problem at `place`, such as a file or a line of it.
    pub(crate) fn at(place: impl Display, problem: impl Display) -> Self {
        Self::Input(format!("{place}: {problem}"))
    }

    pub(crate) fn at_line(file: &str, line: u64, problem: impl Display) -> Self {
        Self::at(format_args!("{file}, line {line}"), problem)
    }
}

/// What ends a pass over a file.
#[derive(Debug)]
pub enum PassEnd {
    /// The pass has seen what it needs.
    Enough,
    /// A cell does not fit the type that a sample suggested.
    Contradiction,
    /// The file is not as its start suggested, and must be opened thoroughly.
    Misled,
    Failed(IngestError),
}

impl<E: Into<IngestError>> From<E> for PassEnd {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Names the place of any error.
pub(crate) trait At<T> {
    fn at(self, place: impl Display) -> Result<T, IngestError>;
}

impl<T, E: Display> At<T> for Result<T, E> {
    fn at(self, place: impl Display) -> Result<T, IngestError> {
        self.map_err(|error| IngestError::at(place, printable(&error.to_string())))
    }
}
