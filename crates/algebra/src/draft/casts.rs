//! Casts: those that a query asks for, and those that bring several expressions to one type.

use quadrille_format::text::excerpt;
use quadrille_format::{Kind, Type, Value};
use quadrille_functions::{Conversion, can_cast};

use super::leaves::Draft;
use crate::error::{Checked, Place, QueryError};
use crate::evaluate::Evaluator;
use crate::expression::{Expr, Form, Operation};

/// The places of a decimal that is made of a float or of text, if the query does not say.
const USUAL_SCALE: u8 = 15;

/// A type that a query names.
#[derive(Clone, Copy)]
pub struct Target {
    kind: Kind,
    /// For text, the most characters.
    pub length: Option<i64>,
}

impl Target {
    /// The type with this name: one of the loader's, or of SQL's.
    pub fn named(name: &str, place: &Place) -> Checked<Self> {
        let lower = name.to_ascii_lowercase();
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
            "dec" => return Self::named(&format!("decimal{digits}"), place),
            _ if !digits.is_empty() => None,
            "tinyint" | "smallint" | "int2" | "int4" | "int8" | "signed" => Some(Type::Int),
            "real" | "float4" => Some(Type::Float32),
            "double precision" | "float8" => Some(Type::Float),
            "timestamp without time zone" => Some(Type::Timestamp),
            _ => None,
        };
        let kind = base.map(Kind::from).or_else(|| lower.parse().ok());
        let unknown =
            || QueryError::at(place, format!("the type {} is not supported", excerpt(name)));
        Ok(Self { kind: kind.ok_or_else(unknown)?, length: None })
    }
}

/// Whether text that the query gives is read as a value of this type, where it meets one.
fn reads_text(kind: Kind) -> bool {
    kind.is_instant() || matches!(kind.base, Type::Uuid | Type::Bytes | Type::Interval | Type::Time)
}

impl Draft<'_> {
    /// The cast that a query asks for.
    pub fn cast(
        &mut self,
        expr: Expr,
        to: Target,
        conversion: Conversion,
        place: &Place,
    ) -> Checked<Expr> {
        let expr = self.operand(expr, Type::Text.into());
        let kind = match expr.known() {
            _ if to.kind != Kind::ANY_DECIMAL => to.kind,
            _ if expr.kind.is_exact_number() => Kind::widest_decimal(expr.kind.scale),
            Some(Value::Text(text)) if !text.contains(['e', 'E']) => Kind::widest_decimal(
                text.trim().split_once('.').map_or(0, |own| own.1.len().min(99) as u8),
            ),
            _ => Kind::widest_decimal(USUAL_SCALE),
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
    pub fn typed(&mut self, text: String, to: Target, place: &Place) -> Checked<Expr> {
        let cast = self.cast(Expr::value(text.clone(), place), to, Conversion::Cast, place)?;
        if cast.known().is_none() {
            let message = format!("'{}' is not a {}", excerpt(&text), cast.kind);
            return Err(QueryError::at(place, message));
        }
        // A timestamp keeps the nanoseconds that are written.
        let fine =
            self.convert(Expr::value(text, place), Type::TimestampNanos.into(), Conversion::Try)?;
        let is_finer =
            |own: &Value<'_>| *own != Value::Null && own.clone().cast(Type::Timestamp).is_none();
        Ok(if cast.kind == Type::Timestamp && fine.known().is_some_and(is_finer) {
            fine
        } else {
            cast
        })
    }

    /// A settled expression as another type, which it can be cast to.
    pub(super) fn convert(&self, expr: Expr, kind: Kind, conversion: Conversion) -> Checked<Expr> {
        let place = expr.place.clone();
        match expr.kind.base {
            _ if expr.kind == kind => Ok(expr),
            Type::Null => Ok(Expr::new(Form::Value(Value::Null), kind, &place)),
            _ => self.apply(Operation::Cast(conversion), vec![expr], kind, &place),
        }
    }

    /// An argument as the type that its operation needs. Text that is written must spell one.
    pub(super) fn coerced(&mut self, expr: Expr, kind: Kind) -> Checked<Expr> {
        let is_written = expr.is_given_text() && expr.known().is_some();
        let expr = self.operand(expr, kind);
        let cast = self.convert(expr, kind, Conversion::Cast)?;
        if is_written && cast.known().is_none() {
            Evaluator::of_constants(&[]).value(&cast)?;
        }
        Ok(cast)
    }

    /// Some expressions as the one type that holds them all. `what` they are is for a message.
    pub(super) fn unify(&mut self, all: Vec<Expr>, what: &str) -> Checked<(Vec<Expr>, Kind)> {
        let mut kind = Kind::default();
        let (texts, others): (Vec<_>, Vec<_>) = all.iter().partition(|own| own.is_given_text());
        for own in others.into_iter().chain(texts) {
            let here = match own.form {
                Form::Fraction(written) => Kind::widest_decimal(written.scale),
                _ if own.is_given_text() && reads_text(kind) => kind,
                _ => own.kind,
            };
            let clash = || format!("this is {here}, and another of {what} is {kind}");
            kind = kind.common(here).ok_or_else(|| QueryError::at(&own.place, clash()))?;
        }
        Ok((all.into_iter().map(|own| self.coerced(own, kind)).collect::<Checked<_>>()?, kind))
    }
}
