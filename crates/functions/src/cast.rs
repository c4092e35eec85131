//! Turning values of one type into another.

use std::fmt::Write;

use quadrille_format::calendar::{self, INFINITE_NANOS, NANOS_PER_DAY, NANOS_PER_MICRO};
use quadrille_format::decimal::{Decimal, MAX_DIGITS};
use quadrille_format::interval::IntervalParts;
use quadrille_format::rdf::{self, Literal};
use quadrille_format::text::parse_bytes;
use quadrille_format::value::{float_to_word, uuid_to_word};
use quadrille_format::{Kind, Type, Value, uuid};

use crate::call::{Call, Fault, Outcome, checked};

const MISREAD: Fault = Fault::Invalid("the text spells no such value");

/// What a cast does with a value that has no equal in the other type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    /// It rounds a number, cuts a time, and fails where that does not do.
    Cast,
    /// The same, with null in place of failing.
    Try,
    /// It gives null. This is for an RDF term, which becomes the value that it matches.
    Match,
}

/// Whether some values of one type can be cast to the other.
pub fn can_cast(from: Kind, to: Kind) -> bool {
    let is_truth = |own: Kind, other: Kind| own == Type::Bool && other.is_exact_number();
    let takes_term = |own: Kind| own.is_number() || own.is_instant() || own == Type::Bool;
    from.common(to).is_some()
        || from == Type::Text
        || to == Type::Text
        || is_truth(from, to)
        || is_truth(to, from)
        || from == Type::Term && takes_term(to)
}

/// Casts the one argument to the type of the result.
pub fn cast(call: &mut Call<'_>, conversion: Conversion) {
    let ([own], to) = (call.take(), call.out.kind());
    match (own.kind(), to.base) {
        (from, Type::Text) if !matches!(from.base, Type::Text | Type::Term) => {
            call.texts(|row, out| Ok(_ = write!(out, "{}", from.spell(&own.get(row)))));
        }
        (_, Type::Text) => call.slices(|row| Ok(own.text(row))),
        (_, Type::Term) => {
            call.each(|row, out| Ok(_ = out.push(&rdf::term_of(own.text(row).into()))))
        }
        (_, Type::Bytes) => call.each(|row, out| {
            let is_escaped = own.kind() == Type::Text && own.bytes(row).starts_with(b"\\x");
            let parsed = is_escaped.then(|| parse_bytes(own.text(row)));
            Ok(_ = out.push_string(parsed.as_deref().unwrap_or(own.bytes(row))))
        }),
        (from, _) if from.is_exact_number() && to.is_exact_number() => {
            call.words(|row| rescaled(own.decimal(row), to));
        }
        (from, Type::Float) if from.is_exact_number() => {
            call.floats(|row| Ok(own.decimal(row).nearest_float().0));
        }
        _ if conversion == Conversion::Match => call.words(|row| {
            let literal = Literal::of(own.text(row)).ok_or(MISREAD)?;
            to.word(&literal.value).ok_or(MISREAD)
        }),
        _ => call.words(|row| word(own.get(row), to)),
    }
    if conversion != Conversion::Cast {
        call.faults.clear();
    }
}

#[inline]
fn rescaled(number: Decimal, to: Kind) -> Outcome<i128> {
    checked(
        if number.scale > to.scale { number.rounded(to.scale) } else { number }.units_at(to.scale),
    )
}

/// The word of `value` in a type of a fixed size.
fn word(value: Value<'_>, to: Kind) -> Outcome<i128> {
    match (value, to.base) {
        (Value::Term(term), _) => {
            let literal = Literal::of(&term).filter(|own| can_cast(Kind::of_value(&own.value), to));
            word(literal.ok_or(Fault::Invalid("the term has no such value"))?.value, to)
        }
        (Value::Text(text), _) => read(text.trim(), to),
        (Value::Bool(truth), _) => rescaled(Decimal::whole(truth), to),
        (number, Type::Bool) => Ok((Kind::from(Type::Int).word(&number) != Some(0)).into()),
        (Value::Float(float), Type::Int | Type::UInt) => {
            checked(Decimal::of_float(float.round_ties_even())).map(|own| own.units)
        }
        (Value::Float(float), Type::Decimal) => {
            let places = usize::from(MAX_DIGITS - 1);
            let tiny = || Decimal::parse(&format!("{float:.places$}"));
            rescaled(checked(Decimal::parse(&format!("{float:e}")).or_else(tiny))?, to)
        }
        (number, _) if to.is_float() => match (to.rounded(number.clone()), number) {
            (Value::Float(own), Value::Float(was)) if own == was => Ok(float_to_word(own).into()),
            (Value::Float(own), _) if !own.is_infinite() => Ok(float_to_word(own).into()),
            _ => Err(Fault::Overflow),
        },
        (Value::Decimal(units, scale), _) => rescaled(Decimal { units, scale }, to),
        (interval @ Value::Interval(_), _) => checked(to.word(&interval)),
        (instant, _) => Ok(cut(checked(Kind::from(Type::TimestampNanos).word(&instant))?, to)),
    }
}

/// The word of the last instant of type `to` that is not after this one.
fn cut(nanos: i128, to: Kind) -> i128 {
    match to.base {
        Type::Date if nanos.abs() == INFINITE_NANOS => nanos.signum() * i128::from(i32::MAX),
        Type::Date => nanos.div_euclid(NANOS_PER_DAY),
        Type::Timestamp => nanos.div_euclid(NANOS_PER_MICRO),
        _ => nanos,
    }
}

fn read(text: &str, to: Kind) -> Outcome<i128> {
    const TRUTHS: [[&str; 6]; 2] =
        [["false", "f", "no", "n", "off", "0"], ["true", "t", "yes", "y", "on", "1"]];
    let is_spelled = |words: &[&str; 6]| words.iter().any(|own| own.eq_ignore_ascii_case(text));
    let float = || text.parse().map(Value::Float).or(Err(MISREAD));
    match to.base {
        Type::Bool => TRUTHS.iter().position(is_spelled).map(|own| own as i128).ok_or(MISREAD),
        Type::Int | Type::UInt => text.parse().or(Err(MISREAD)),
        Type::Decimal => {
            Decimal::parse(text).map_or_else(|| word(float()?, to), |own| rescaled(own, to))
        }
        Type::Uuid => uuid::parse(text).map(uuid_to_word).ok_or(MISREAD),
        Type::Interval => {
            word(to.value(checked(IntervalParts::parse(text).ok_or(MISREAD)?.word())?), to)
        }
        Type::Time => calendar::parse_time_of_day(text).map(i128::from).ok_or(MISREAD),
        _ if to.is_float() => match float()? {
            Value::Float(own) if own.is_infinite() && text.contains(char::is_numeric) => {
                Err(Fault::Overflow)
            }
            own => word(own, to),
        },
        _ => calendar::parse_timestamp(text).map(|nanos| cut(nanos, to)).ok_or(MISREAD),
    }
}
