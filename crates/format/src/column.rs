//! Types, and named columns.

use std::fmt;

use crate::decimal::MAX_DIGITS;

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
    /// [`Value::Decimal`](crate::Value::Decimal), with the [digits](Column::digits) of its column.
    Decimal,
    /// [`Value::UInt`](crate::Value::UInt).
    UInt,
    /// Single-precision floats, each as the [`Value::Float`](crate::Value::Float) that it prints as.
    Float32,
    /// Half-precision floats, likewise.
    Float16,
    /// [`Value::TimestampNanos`](crate::Value::TimestampNanos).
    TimestampNanos,
    /// UUIDs, as [`Value::Text`](crate::Value::Text) in lower case with hyphens.
    Uuid,
    /// [`Value::Bytes`](crate::Value::Bytes).
    Bytes,
    /// Intervals, whose words pass for decimals. Only a query has them, and it shows them as text.
    #[doc(hidden)]
    Interval,
}

/// Every type that can be stored and its name, in the order of its number in the catalog.
const TYPES: [(Type, &str); 15] = [
    (Type::Null, "null"),
    (Type::Bool, "bool"),
    (Type::Int, "int"),
    (Type::Float, "float"),
    (Type::Date, "date"),
    (Type::Timestamp, "timestamp"),
    (Type::Text, "text"),
    (Type::Term, "term"),
    (Type::Decimal, "decimal"),
    (Type::UInt, "uint"),
    (Type::Float32, "float32"),
    (Type::Float16, "float16"),
    (Type::TimestampNanos, "timestamp_ns"),
    (Type::Uuid, "uuid"),
    (Type::Bytes, "bytes"),
];

/// A [`Type`] with its parameters, which only decimals have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kind {
    /// The type.
    pub base: Type,
    /// The most digits in a decimal.
    pub precision: u8,
    /// How many of them follow the point.
    pub scale: u8,
}

/// The name and type of a column of a relation or an answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    name: String,
    kind: Kind,
}

impl Column {
    /// A column called `name` that holds values of type `kind`.
    /// Decimals get 38 digits and no fraction; [`Column::decimal`] chooses otherwise.
    pub fn new(name: impl Into<String>, kind: Type) -> Self {
        Kind::from(kind).column(name)
    }

    /// A column of decimals with `precision` digits, of which `scale` follow the point.
    /// `None` unless the precision is from 1 to 38, and the scale at most that.
    pub fn decimal(name: impl Into<String>, precision: u8, scale: u8) -> Option<Self> {
        Kind::decimal(precision, scale).map(|kind| kind.column(name))
    }

    /// The column's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of its values.
    pub fn kind(&self) -> Type {
        self.kind.base
    }

    /// The precision and the scale, if it holds decimals.
    pub fn digits(&self) -> Option<(u8, u8)> {
        (self.kind == Type::Decimal).then_some((self.kind.precision, self.kind.scale))
    }
}

impl Kind {
    /// Decimals whose digits are still to be found from the data. No column has this kind.
    pub const ANY_DECIMAL: Self = Self { base: Type::Decimal, precision: 0, scale: 0 };

    /// The kind of `column`.
    pub fn of(column: &Column) -> Self {
        column.kind
    }

    /// A column of this kind.
    pub fn column(self, name: impl Into<String>) -> Column {
        Column { name: name.into(), kind: self }
    }

    /// Decimals with these digits, if there are such.
    pub fn decimal(precision: u8, scale: u8) -> Option<Self> {
        let is_valid = (1..=MAX_DIGITS).contains(&precision) && scale <= precision;
        is_valid.then_some(Self { base: Type::Decimal, precision, scale })
    }

    /// Decimals with this scale, and as many digits as there can be.
    pub fn widest_decimal(scale: u8) -> Self {
        Self { base: Type::Decimal, precision: MAX_DIGITS, scale: scale.min(MAX_DIGITS) }
    }

    /// The type with this number in the catalog.
    pub(crate) fn numbered(number: u8) -> Option<Self> {
        TYPES.get(usize::from(number)).map(|&(base, _)| base.into())
    }

    /// Whether its values are floats of some width.
    #[inline]
    pub fn is_float(self) -> bool {
        matches!(self.base, Type::Float | Type::Float32 | Type::Float16)
    }

    /// Whether its values are integers or decimals.
    pub fn is_exact_number(self) -> bool {
        matches!(self.base, Type::Int | Type::UInt | Type::Decimal)
    }

    /// Whether its values are numbers.
    pub fn is_number(self) -> bool {
        self.is_float() || self.is_exact_number()
    }

    /// Whether its values are dates or timestamps.
    pub fn is_instant(self) -> bool {
        matches!(self.base, Type::Date | Type::Timestamp | Type::TimestampNanos)
    }

    /// Whether its values have no fixed size. Those of all other kinds are held as *words*.
    #[inline]
    pub fn is_string(self) -> bool {
        matches!(self.base, Type::Text | Type::Term | Type::Bytes)
    }

    /// The kind that holds the values of both, or `None` if their values can never be equal.
    pub fn common(self, other: Self) -> Option<Self> {
        let both = |test: fn(Self) -> bool| test(self) && test(other);
        let first_of = |bases: &[Type]| {
            bases.iter().find(|&&base| self == base || other == base).map(|&base| base.into())
        };
        match (self.base, other.base) {
            _ if self == other => Some(self),
            (Type::Null, _) => Some(other),
            (_, Type::Null) => Some(self),
            _ if both(Self::is_exact_number) => {
                Some(Self::widest_decimal(self.scale.max(other.scale)))
            }
            _ if both(Self::is_float) => first_of(&[Type::Float, Type::Float32]),
            _ if both(Self::is_number) => Some(Type::Float.into()),
            _ if both(Self::is_instant) => first_of(&[Type::TimestampNanos, Type::Timestamp]),
            (Type::Text, Type::Term | Type::Uuid) | (Type::Term | Type::Uuid, Type::Text) => {
                Some(Type::Text.into())
            }
            (Type::Text, Type::Bytes) | (Type::Bytes, Type::Text) => Some(Type::Bytes.into()),
            _ => None,
        }
    }
}

impl From<Type> for Kind {
    #[inline]
    fn from(base: Type) -> Self {
        Self { base, precision: if base == Type::Decimal { MAX_DIGITS } else { 0 }, scale: 0 }
    }
}

impl PartialEq<Type> for Kind {
    #[inline]
    fn eq(&self, base: &Type) -> bool {
        self.base == *base
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(TYPES.get(*self as usize).map_or("interval", |&(_, name)| name))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self { base, precision: 0, .. } => write!(out, "{base}"),
            Self { base, precision, scale } => write!(out, "{base}({precision},{scale})"),
        }
    }
}

/// A name that is not that of a [`Type`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "`{0}` is not a type; use bool, int, uint, float, float32, float16, decimal, decimal(P,S) with \
     up to 38 digits, date, timestamp, timestamp_ns, text, bytes, uuid or term"
)]
pub struct UnknownType(String);

impl std::str::FromStr for Type {
    type Err = UnknownType;

    /// Reads the name that `Display` writes, or a usual synonym.
    fn from_str(name: &str) -> Result<Self, UnknownType> {
        name.parse::<Kind>().map(|kind| kind.base)
    }
}

impl std::str::FromStr for Kind {
    type Err = UnknownType;

    fn from_str(name: &str) -> Result<Self, UnknownType> {
        let lower = name.trim().to_ascii_lowercase();
        let (word, digits) = lower.split_at(lower.find('(').unwrap_or(lower.len()));
        let plain = match word.trim_end() {
            "boolean" => "bool",
            "integer" | "bigint" | "int64" => "int",
            "ubigint" | "uint64" => "uint",
            "double" | "real" | "float64" => "float",
            "half" => "float16",
            "numeric" => "decimal",
            "datetime" => "timestamp",
            "string" | "str" | "varchar" => "text",
            "binary" | "blob" | "bytea" => "bytes",
            other => other,
        };
        let read = || match (TYPES.iter().find(|(_, known)| *known == plain)?.0, digits) {
            (Type::Decimal, "") => Some(Self::ANY_DECIMAL),
            (Type::Decimal, _) => {
                let digits = digits.strip_prefix('(')?.strip_suffix(')')?;
                let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
                Self::decimal(precision.trim().parse().ok()?, scale.trim().parse().ok()?)
            }
            (base, _) => digits.is_empty().then(|| base.into()),
        };
        read().ok_or_else(|| UnknownType(crate::text::excerpt(name)))
    }
}
