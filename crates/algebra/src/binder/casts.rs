//! Casts: those that a query asks for, and those that bring several expressions to one type.

use quadrille_functions::{Conversion, Fault, can_cast};
use quadrille_value::decimal::Decimal;
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Subtype, Type, Value};

use super::state::QueryBinder;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm, Operation};

/// The places of a decimal that is made of text, if the query does not say.
const USUAL_SCALE: u8 = 15;

/// A type that a query names.
#[derive(Clone, Copy)]
pub struct CastTarget {
    kind: Kind,
    /// For text, the most characters.
    pub length: Option<i64>,
}

impl CastTarget {
    /// The type with this name: one of the loader's, or of SQL's.
    pub fn named(name: &str, place: &SourceRange) -> Checked<Self> {
        let lower = name.to_ascii_lowercase();
        if let Some(element) = lower
            .strip_suffix("[]")
            .or(lower.strip_suffix(" array"))
            .filter(|rest| !rest.ends_with(']'))
        {
            let kind =
                Some(Self::named(element, place)?.kind).filter(|&kind| kind != Kind::ANY_DECIMAL);
            return Ok(Self { kind: kind.unwrap_or(Kind::NUMERIC).list(), length: None });
        }
        let (word, digits) = lower.split_at(lower.find('(').unwrap_or(lower.len()));
        let length = digits.trim_matches(['(', ')', ' ']).parse().ok();
        let base = match word.trim() {
            "varchar" | "character varying" | "char varying" | "char" | "character"
                if length.is_some() || digits.is_empty() =>
            {
                let is_fixed = matches!(word.trim(), "char" | "character");
                return Ok(Self {
                    kind: Type::Text.into(),
                    length: length.or(is_fixed.then_some(1)),
                });
            }
            "timestamp with time zone" if digits.is_empty() => {
                return Self::named("timestamptz", place);
            }
            "dec" => return Self::named(&format!("decimal{digits}"), place),
            _ if !digits.is_empty() => None,
            "tinyint" | "smallint" | "int2" | "int4" | "int8" | "signed" => Some(Type::Int),
            "json" | "jsonb" => Some(Type::Text),
            "real" | "float4" => Some(Type::Float32),
            "double precision" | "float8" => Some(Type::Float),
            "timestamp without time zone" => Some(Type::Timestamp),
            "time without time zone" => Some(Type::Time),
            _ => None,
        };
        let kind = base.map(Kind::from).or_else(|| lower.parse().ok());
        let unknown =
            || QueryError::at(place, format!("the type {} is not supported", excerpt(name)));
        Ok(Self { kind: kind.ok_or_else(unknown)?, length: None })
    }
}

/// Whether text that the query gives is read as a value of this type, where it meets one.
pub(super) fn reads_text(kind: Kind) -> bool {
    !matches!(kind.base, Type::Null | Type::Text | Type::Term)
}

/// The type of the decimal that `expr` spells, if it is text that is written in the query.
pub(super) fn spelled_decimal(expr: &Expr) -> Option<Kind> {
    let Some(Value::Text(text)) = expr.known() else { return None };
    Decimal::parse(text.trim()).map(|decimal| Kind::widest_decimal(decimal.scale))
}

impl QueryBinder<'_> {
    /// The cast that a query asks for.
    pub fn cast(
        &mut self,
        expr: Expr,
        to: CastTarget,
        conversion: Conversion,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let expr = self.operand(expr, Type::Text.into());
        let kind = if to.kind != Kind::ANY_DECIMAL {
            to.kind
        } else if expr.kind.is_float() {
            Kind::NUMERIC
        } else if expr.kind.is_exact_number() {
            Kind::widest_decimal(expr.kind.scale)
        } else {
            spelled_decimal(&expr).unwrap_or(Kind::widest_decimal(USUAL_SCALE))
        };
        if !can_cast(expr.kind, kind) {
            let message = format!(
                "{} is {}, which cannot be cast to {kind}",
                self.describe(&expr),
                expr.kind
            );
            return Err(QueryError::at(place, message));
        }
        let cast = self.convert(expr.at(place), kind, conversion)?;
        match to.length {
            Some(length) => self.call("left", vec![cast, Expr::value(length, place)], place),
            None => Ok(cast),
        }
    }

    /// The value that `text` spells in a type, as in `DATE '2024-02-29'`.
    pub fn typed(&mut self, text: String, to: CastTarget, place: &SourceRange) -> Checked<Expr> {
        let cast = self.cast(Expr::value(text.clone(), place), to, Conversion::Cast, place)?;
        if cast.known().is_none() {
            let problem = match self.early(|evaluator| evaluator.fault(&cast)) {
                Some(Fault::Invalid(_)) => "is not a value",
                Some(_) => "is past the limits",
                None => return Ok(cast),
            };
            let message = format!("'{}' {problem} of the type {}", excerpt(&text), cast.kind);
            return Err(QueryError::at(place, message));
        }
        if cast.kind != Type::Timestamp {
            return Ok(cast);
        }
        // A timestamp keeps the nanoseconds that are written.
        let nanos = Kind { base: Type::TimestampNanos, ..cast.kind };
        let fine = self.convert(Expr::value(text, place), nanos, Conversion::Try)?;
        let is_finer = |value: &Value<'_>| value.clone().cast(Type::Timestamp).is_none();
        Ok(if fine.known().is_some_and(is_finer) { fine } else { cast })
    }

    /// A settled expression as another type, which it can be cast to.
    pub(super) fn convert(&self, expr: Expr, kind: Kind, conversion: Conversion) -> Checked<Expr> {
        let place = expr.place.clone();
        match expr.kind.base {
            _ if expr.kind == kind => Ok(expr),
            Type::Null => Ok(Expr::new(ExprForm::Value(Value::Null), kind, &place)),
            _ => {
                let expr = match kind.is_exact_number() && conversion == Conversion::Cast {
                    true => self.before_rounding(expr, kind.scale)?,
                    false => expr,
                };
                self.apply(Operation::Cast(conversion), vec![expr], kind, &place)
            }
        }
    }

    /// An argument as the type that its operation needs. Text that is written must spell one.
    pub(super) fn coerced(&mut self, expr: Expr, kind: Kind) -> Checked<Expr> {
        let is_written = expr.is_given_text() && expr.known().is_some();
        // As in a comparison, an offset in text counts. Only a cast drops it.
        let is_instant = expr.is_given_text() && kind.is_instant() && kind != Type::Date;
        let mut expr = self.operand(expr, kind);
        if is_instant {
            expr = self.convert(expr, Kind { subtype: Subtype::Utc, ..kind }, Conversion::Cast)?;
        }
        let cast = self.convert(expr, kind, Conversion::Cast)?;
        if is_written && cast.known().is_none() {
            self.early(|evaluator| evaluator.value(&cast))?;
        }
        Ok(cast)
    }

    /// Some expressions as the one type that holds them all. `what` they are is for a message.
    pub(super) fn unify(&mut self, all: Vec<Expr>, what: &str) -> Checked<(Vec<Expr>, Kind)> {
        let mut kind = Kind::default();
        let (texts, others): (Vec<_>, Vec<_>) = all.iter().partition(|expr| expr.is_given_text());
        for expr in others.into_iter().chain(texts) {
            let here = match expr.is_given_text() {
                true if kind == Type::Decimal => spelled_decimal(expr).unwrap_or(Kind::NUMERIC),
                true if kind == Type::Interval => Type::Interval.into(),
                true if reads_text(kind) => kind,
                _ => expr.operand_kind(),
            };
            let clash = || format!("this is {here}, and another of {what} is {kind}");
            kind = kind.common(here).ok_or_else(|| QueryError::at(&expr.place, clash()))?;
        }
        Ok((all.into_iter().map(|expr| self.coerced(expr, kind)).collect::<Checked<_>>()?, kind))
    }
}
