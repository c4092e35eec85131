//! Errors that point into the query.

use std::fmt::Write;
use std::ops::Range;

use quadrille_format::text::{excerpt, printable};
use unicode_width::UnicodeWidthStr;

/// Bytes of the query's text.
pub(crate) type Place = Range<usize>;

/// Characters of a long line shown on either side of the place.
const CONTEXT: usize = 60;

/// Why a query was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct QueryError {
    message: String,
    place: Option<Place>,
}

impl QueryError {
    /// An error that belongs to no one place.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), place: None }
    }

    pub(crate) fn at(place: &Place, message: impl Into<String>) -> Self {
        Self { message: message.into(), place: Some(place.clone()) }
    }

    /// Adds the line of `text` that the error is about, with a caret under the place.
    pub(crate) fn in_text(mut self, text: &str) -> Self {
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
        let (number, column, rest, gap) =
            (number + 1, column + 1, show(rest, 0), " ".repeat(lead.width()));
        let _ = write!(
            self.message,
            "\n  at line {number}, column {column}:\n    {lead}{rest}\n    {gap}{carets}"
        );
        self
    }
}

/// The end of a message that offers the name nearest to `wrong`; empty if none is near.
pub fn suggest<S: AsRef<str>>(wrong: &str, known: impl IntoIterator<Item = S>) -> String {
    let fold = |name: &str| name.chars().take(64).flat_map(char::to_lowercase).collect::<String>();
    let wrong = fold(wrong);
    let scored =
        known.into_iter().map(|name| (strsim::osa_distance(&wrong, &fold(name.as_ref())), name));
    match scored.min_by_key(|(distance, _)| *distance) {
        Some((distance, name)) if distance <= wrong.chars().count().div_ceil(2) => {
            format!("; did you mean `{}`?", excerpt(name.as_ref()))
        }
        _ => String::new(),
    }
}
