//! Types, and named columns.

use std::fmt;

/// What a column holds, besides nulls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// Only nulls, or no rows at all.
    #[default]
    Null,
    /// [`Value::Bool`](crate::Value::Bool).
    Bool,
    /// [`Value::Int`](crate::Value::Int).
    Int,
    /// [`Value::Float`](crate::Value::Float).
    Float,
    /// [`Value::Date`](crate::Value::Date).
    Date,
    /// [`Value::Timestamp`](crate::Value::Timestamp).
    Timestamp,
    /// [`Value::Text`](crate::Value::Text).
    Text,
    /// RDF terms, as [`Value::Text`](crate::Value::Text) in their N-Triples spelling.
    Term,
}

/// The name and type of a column of a relation or an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    name: String,
    kind: Type,
}

impl Column {
    /// A column called `name` that holds values of type `kind`.
    pub fn new(name: impl Into<String>, kind: Type) -> Self {
        Self { name: name.into(), kind }
    }

    /// The column's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of its values.
    pub fn kind(&self) -> Type {
        self.kind
    }
}

impl Type {
    /// Every type, in the order of its number in the catalog.
    pub(crate) const ALL: [Self; 8] = [
        Self::Null,
        Self::Bool,
        Self::Int,
        Self::Float,
        Self::Date,
        Self::Timestamp,
        Self::Text,
        Self::Term,
    ];
}

/// The type that holds the values of both, or `None` if their values can never be equal.
pub fn common_type(left: Type, right: Type) -> Option<Type> {
    match (left, right) {
        _ if left == right => Some(left),
        (Type::Null, kind) | (kind, Type::Null) => Some(kind),
        (Type::Int, Type::Float) | (Type::Float, Type::Int) => Some(Type::Float),
        (Type::Date, Type::Timestamp) | (Type::Timestamp, Type::Date) => Some(Type::Timestamp),
        (Type::Text, Type::Term) | (Type::Term, Type::Text) => Some(Type::Text),
        _ => None,
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Null => "null",
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Float => "float",
            Self::Date => "date",
            Self::Timestamp => "timestamp",
            Self::Text => "text",
            Self::Term => "term",
        })
    }
}

/// A name that is not that of a [`Type`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a type; use bool, int, float, date, timestamp, text or term")]
pub struct UnknownType(String);

impl std::str::FromStr for Type {
    type Err = UnknownType;

    /// Reads the name that `Display` writes, or a usual synonym.
    fn from_str(name: &str) -> Result<Self, UnknownType> {
        let lower = name.trim().to_ascii_lowercase();
        let plain = match &*lower {
            "boolean" => "bool",
            "integer" | "bigint" | "int64" => "int",
            "double" | "real" | "float64" => "float",
            "datetime" => "timestamp",
            "string" | "str" | "varchar" => "text",
            other => other,
        };
        let named = Self::ALL.into_iter().find(|kind| kind.to_string() == plain);
        named.ok_or_else(|| UnknownType(crate::text::excerpt(name)))
    }
}
