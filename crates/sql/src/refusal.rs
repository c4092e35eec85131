//! Refusing what is not supported, by name.

use quadrille_algebra::{Checked, QueryError, SourceRange};

pub fn unsupported(place: &SourceRange, what: &str) -> QueryError {
    QueryError::at(place, format!("{what} is not supported"))
}

/// Refuses the first of `features` that is present.
pub fn refuse_any(place: &SourceRange, features: &[(bool, &str)]) -> Checked<()> {
    features
        .iter()
        .find(|(present, _)| *present)
        .map_or(Ok(()), |(_, what)| Err(unsupported(place, what)))
}
