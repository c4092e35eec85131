//! Errors that point into the query.

use std::fmt::Write;
use std::ops::Range;

use quadrille_value::text::printable;
use unicode_width::UnicodeWidthStr;

/// Bytes of the query's text.
pub type SourceRange = Range<usize>;

/// Characters of a long line shown on either side of the place.
const CONTEXT: usize = 60;

/// Why a query was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct QueryError {
    message: String,
    place: Option<SourceRange>,
}

impl QueryError {
    /// An error that belongs to no one place.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), place: None }
    }

    /// An error about a place in the text.
    pub fn at(place: &SourceRange, message: impl Into<String>) -> Self {
        Self { message: message.into(), place: Some(place.clone()) }
    }

    /// Adds the line of `text` that the error is about, with a caret under the place.
    pub fn in_text(mut self, text: &str) -> Self {
        let Some(place) = self.place.take() else { return self };
        let (before, rest) = text.split_at(text.floor_char_boundary(place.start));
        let (number, lead) = before.split('\n').enumerate().last().unwrap_or_default();
        let rest = rest.lines().next().unwrap_or_default();
        let column = lead.chars().count();
        let show = |text: &str, skip: usize| {
            printable(&text.chars().skip(skip).take(CONTEXT).collect::<String>().replace('\t', " "))
                .into_owned()
        };
        let lead = if column > CONTEXT {
            format!("…{}", show(lead, column - CONTEXT))
        } else {
            show(lead, 0)
        };
        let carets =
            "^".repeat(show(&rest[..rest.floor_char_boundary(place.len())], 0).width().max(1));
        let number = number + 1;
        let column = column + 1;
        let rest = show(rest, 0);
        let gap = " ".repeat(lead.width());
        let _ = write!(
            self.message,
            "\n  at line {number}, column {column}:\n    {lead}{rest}\n    {gap}{carets}"
        );
        self
    }
}

/// The result of reading, checking or rewriting a query.
pub type Checked<T> = Result<T, QueryError>;
