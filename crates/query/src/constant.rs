//! Reading a constant or a parameter as the type of what it is compared with.

use quadrille_format::text::{excerpt, rdf_literal};
use quadrille_format::{Type, Value, calendar, common_type};

use crate::QueryError;

/// A value that is supplied each time the query runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its name, without the `$`.
    pub name: String,
    /// The type of what it meets in the query; [`Type::Null`] if any will do.
    pub kind: Type,
}

impl Parameter {
    /// `value` as this parameter takes it.
    #[inline]
    pub fn accept<'v>(&self, value: Value<'v>) -> Result<Value<'v>, QueryError> {
        coerce(value, self.kind)
            .map_err(|problem| QueryError::new(format!("parameter ${}: {problem}", self.name)))
    }

    /// The value that `text` spells for this parameter. It is never read as part of a query.
    pub fn parse<'v>(&self, text: &'v str) -> Result<Value<'v>, QueryError> {
        let value = match self.kind {
            Type::Int | Type::Float => number(text.trim()),
            Type::Bool => text.trim().to_ascii_lowercase().parse().ok().map(Value::Bool),
            _ => None,
        };
        self.accept(value.unwrap_or(text.into()))
    }
}

/// The integer or float that `text` spells. An integer too long for 64 bits becomes a float that
/// lies beyond every integer, so comparisons with it stay right.
pub(crate) fn number(text: &str) -> Option<Value<'static>> {
    let beyond = |float: f64| {
        if float == i64::MIN as f64 && !text.contains(['.', 'e', 'E']) {
            float.next_down()
        } else {
            float
        }
    };
    text.parse().map(Value::Int).ok().or_else(|| text.parse().ok().map(beyond).map(Value::Float))
}

/// `value` as something that a column of type `kind` can be compared with.
#[inline]
pub fn coerce(value: Value<'_>, kind: Type) -> Result<Value<'_>, String> {
    match (value, kind) {
        (Value::Text(text), Type::Date | Type::Timestamp) => {
            match calendar::parse_timestamp(text.trim()) {
                Some(micros) => Ok(Value::Timestamp(micros)),
                None => Err(format!(
                    "\"{}\" is not a {kind} such as 2024-02-29 or 2024-02-29 13:45:00",
                    excerpt(&text)
                )),
            }
        }
        (Value::Text(text), Type::Term) if !is_term(&text) => Ok(rdf_literal(&text, "").into()),
        (value, _) if common_type(value.kind(), kind).is_some() => Ok(value),
        (Value::Text(text), _) => {
            Err(format!("the text \"{}\" can never match {kind}", excerpt(&text)))
        }
        (value, _) => Err(format!("the {} {value} can never match {kind}", value.kind())),
    }
}

/// Whether `text` already has the N-Triples spelling of an IRI, a blank node or a literal.
fn is_term(text: &str) -> bool {
    let is_iri = text.starts_with('<') && text.ends_with('>') && !text.contains(' ');
    let suffix =
        text.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')).map(|(_, suffix)| suffix);
    is_iri
        || text.starts_with("_:")
        || suffix.is_some_and(|suffix| suffix.is_empty() || suffix.starts_with(['@', '^']))
}
