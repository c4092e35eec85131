//! Constants and parameters, and reading one as the type of what it is compared with.

use quadrille_format::text::{excerpt, rdf_literal};
use quadrille_format::{Type, Value, calendar, common_type};

use crate::error::QueryError;

/// A value that is known before the query runs.
#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    /// Written in the query.
    Value(Value<'static>),
    /// An entry of [`Query::parameters`](crate::Query::parameters), where it meets this type.
    /// Like a constant, it is read anew for each type that it meets.
    Parameter(usize, Type),
}

/// A value that is supplied each time the query runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its name, without the `$`.
    pub name: String,
    /// The type of what it is compared with; [`Type::Null`] if any will do.
    pub kind: Type,
    /// If the query's types depend on that of its value, the type that they were settled for.
    /// They do if it is output, or is compared with anything but a column.
    pub assumed: Option<Type>,
}

impl Parameter {
    /// The value that `text` spells for this parameter. It is never read as part of a query.
    pub fn parse<'v>(&self, text: &'v str) -> Result<Value<'v>, QueryError> {
        Ok(match self.kind {
            Type::Int | Type::Float | Type::Bool => Self::literal(text).unwrap_or(text.into()),
            Type::Date | Type::Timestamp => {
                let instant = self.meeting(text.into(), self.kind)?;
                instant.clone().cast(self.kind).unwrap_or(instant)
            }
            _ => text.into(),
        })
    }

    /// The number or boolean that `text` spells.
    pub fn literal(text: &str) -> Option<Value<'static>> {
        let text = text.trim();
        number(text).or_else(|| text.to_ascii_lowercase().parse().ok().map(Value::Bool))
    }

    /// Its `value` where it meets something of type `kind`.
    #[inline]
    pub fn meeting<'v>(&self, value: Value<'v>, kind: Type) -> Result<Value<'v>, QueryError> {
        coerce(value, kind)
            .map_err(|problem| QueryError::new(format!("parameter ${}: {problem}", self.name)))
    }
}

/// The integer or float that `text` spells. An integer too long for 64 bits becomes a float that
/// lies beyond every integer, so comparisons with it stay right.
pub fn number(text: &str) -> Option<Value<'static>> {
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
