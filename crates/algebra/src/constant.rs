//! Constants, and reading one as the type of what it is compared with.

use quadrille_functions::{is_comparable, parse_truth};
use quadrille_value::decimal::Decimal;
use quadrille_value::interval::IntervalParts;
use quadrille_value::text::{excerpt, parse_bytes};
use quadrille_value::value::instant;
use quadrille_value::{Kind, List, Type, Value, calendar, floats, list, rdf, uuid};

use crate::expression::Expr;

/// A value that is known before the answer is looked for.
#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    /// Written in the query.
    Value(Value<'static>),
    /// An entry of [`LogicalQuery::parameters`](crate::LogicalQuery::parameters), where it meets this type.
    /// Like a constant, it is read anew for each type that it meets.
    Parameter(usize, Kind),
    /// The instant at which the run starts, in microseconds.
    Now,
    /// An integer that is drawn at random for each run.
    Seed,
    /// An expression of earlier constants.
    Computed(Expr),
    /// A column of an entry of [`LogicalQuery::views`](crate::LogicalQuery::views) that has just one row.
    Subquery {
        /// The view. It reads no such constant of a later one.
        view: usize,
        /// The column.
        column: usize,
    },
}

/// The number that `text` spells: an integer if it is written as one, a float if that loses no
/// digit, and else a decimal. Past 38 digits it is the nearest float.
pub fn number(text: &str) -> Option<Value<'static>> {
    if let Ok(int) = text.parse() {
        return Some(Value::Int(int));
    }
    let float = text.parse().ok()?;
    let is_lost =
        |decimal: &Decimal| digits_of(float).is_none_or(|kept| kept.parts() != decimal.parts());
    let exact = Decimal::parse(text)
        .filter(is_lost)
        .map(|decimal| Value::Decimal(decimal.units, decimal.scale));
    Some(exact.map_or(float.into(), |exact| exact.clone().cast(Type::UInt).unwrap_or(exact)))
}

/// The decimal that `float` prints as.
fn digits_of(float: f64) -> Option<Decimal> {
    Decimal::parse(&format!("{float:e}"))
}

/// `value` as something that a column of type `kind` can be compared with.
#[inline]
pub fn coerce(value: Value<'_>, kind: Kind) -> Result<Value<'_>, String> {
    if matches!(value, Value::Int(_)) && kind == Type::Int {
        return Ok(value);
    }
    let misread =
        |text: &str, example| format!("\"{}\" is not a {kind} such as {example}", excerpt(text));
    match (value, kind.base) {
        (Value::Text(text), _) if kind.is_instant() => calendar::parse_timestamp(text.trim())
            .map(instant)
            .ok_or_else(|| misread(&text, "2024-02-29 or 2024-02-29 13:45:00")),
        (Value::Text(text), Type::Time) => calendar::parse_time_of_day(text.trim())
            .map(Value::Time)
            .ok_or_else(|| misread(&text, "13:45:00")),
        (Value::Text(text), Type::Interval) => IntervalParts::parse(&text)
            .and_then(IntervalParts::word)
            .map(|word| kind.value(word))
            .ok_or_else(|| misread(&text, "3 days 04:05:06")),
        (Value::Text(text), Type::Uuid) => uuid::parse(text.trim())
            .map(|uuid| uuid::spell(uuid).into())
            .ok_or_else(|| misread(&text, "123e4567-e89b-12d3-a456-426614174000")),
        (Value::Text(text), Type::Term) => Ok(rdf::term_of(text)),
        (Value::Text(text), Type::Bytes) => Ok(parse_bytes(&text).into()),
        (Value::Text(text), Type::List) => {
            let items = list::parse(&text).ok_or_else(|| misread(&text, "{1,2}"))?;
            let items: Result<Vec<_>, _> =
                items.into_iter().map(|item| coerce(item.into(), kind.element())).collect();
            List::new(items?).map(Value::from).ok_or_else(|| misread(&text, "{1,2}"))
        }
        (Value::Text(text), Type::Bool) if let Some(truth) = parse_truth(text.trim()) => {
            Ok(truth.into())
        }
        (Value::Text(text), _)
            if kind.is_number()
                && let Some(number) = number(text.trim())
                && (kind != Type::Int || !text.contains(['.', 'e', 'E', 'n', 'N'])) =>
        {
            coerce(number, kind)
        }
        (ref value @ (Value::Decimal(..) | Value::TimestampNanos(_)), _)
            if Kind::of_value(value).word(value).is_none() =>
        {
            Err(format!("{} is past the limits of a {}", excerpt(&value.to_string()), value.kind()))
        }
        (value @ (Value::Decimal(..) | Value::UInt(_)), _) if kind.is_float() => {
            coerce(Kind::from(Type::Float).rounded(value), kind)
        }
        (Value::Float(float), Type::UInt | Type::Decimal)
            if let Some(decimal) = digits_of(float) =>
        {
            Ok(Value::Decimal(decimal.units, decimal.scale))
        }
        // The exact value of a narrow float finds it too.
        (value @ (Value::Float(_) | Value::Int(_)), Type::Float32 | Type::Float16) => {
            let Some(Value::Float(float)) = value.clone().cast(Type::Float) else {
                return Ok(value);
            };
            let exact =
                if kind == Type::Float32 { (float as f32).into() } else { floats::to_half(float) };
            Ok(if exact == float { kind.rounded(value) } else { value })
        }
        (value, _) if is_comparable(Kind::of_value(&value), kind) => Ok(value),
        (Value::Text(text), _) => {
            Err(format!("the text \"{}\" can never match {kind}", excerpt(&text)))
        }
        (value, _) => Err(format!(
            "the {} {} can never match {kind}",
            value.kind(),
            excerpt(&value.to_string())
        )),
    }
}
