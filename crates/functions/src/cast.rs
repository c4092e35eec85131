//! Turning values of one type into another.

use std::fmt::Write;

use quadrille_value::calendar::{self, INFINITE_NANOS, NANOS_PER_DAY, NANOS_PER_MICRO};
use quadrille_value::decimal::{Decimal, SPARSE_FLOATS};
use quadrille_value::interval::IntervalParts;
use quadrille_value::rdf::{self, Literal};
use quadrille_value::text::parse_bytes;
use quadrille_value::value::{float_to_word, uuid_to_word};
use quadrille_value::{Kind, Subtype, Type, Value, Vector, floats, list, uuid};

use crate::arithmetic::to_nearest;
use crate::call::{Argument, Call, checked};
use crate::fault::{Fault, RowResult};
use crate::lists;
use crate::maths::rounded_units;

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
    let is_truth = |kind: Kind, other: Kind| kind == Type::Bool && other.is_exact_number();
    let takes_term = |kind: Kind| kind.is_number() || kind.is_instant() || kind == Type::Bool;
    from.common(to).is_some()
        || from == Type::List && to == Type::List && can_cast(from.element(), to.element())
        || from == Type::Text
        || to == Type::Text
        || is_truth(from, to)
        || is_truth(to, from)
        || from == Type::Time && to == Type::Interval
        || to == Type::Time && (from == Type::Interval || from.is_instant() && from != Type::Date)
        || from == Type::Term && takes_term(to)
}

/// Casts the one argument to the type of the result.
pub fn cast(call: &mut Call<'_>, conversion: Conversion) {
    let ([argument], to) = (call.take(), call.out.kind());
    match (argument.kind(), to.base) {
        (from, Type::Text) if from.is_float() => {
            call.texts(|row, out| Ok(write_float(argument.float(row), from, out)));
        }
        (from, Type::Text) if !matches!(from.base, Type::Text | Type::Term) => {
            call.texts(|row, out| Ok(_ = write!(out, "{}", from.spell(&argument.get(row)))));
        }
        (_, Type::Text) => call.slices(|row| Ok(argument.text(row))),
        (_, Type::List) => cast_to_lists(call, conversion),
        (_, Type::Term) => {
            call.each(|row, out| Ok(_ = out.push(&rdf::term_of(argument.text(row).into()))))
        }
        (_, Type::Bytes) => call.each(|row, out| {
            let is_escaped =
                argument.kind() == Type::Text && argument.bytes(row).starts_with(b"\\x");
            let parsed = is_escaped.then(|| parse_bytes(argument.text(row)));
            Ok(_ = out.push_string(parsed.as_deref().unwrap_or(argument.bytes(row))))
        }),
        (from, _) if from.is_exact_number() && to.is_exact_number() => {
            call.words(|row| rescaled(argument.decimal(row), to));
        }
        (from, Type::Float) if from.is_exact_number() => {
            call.floats(|row| Ok(argument.decimal(row).nearest_float().0));
        }
        (from, _) if from.is_float() && to.is_exact_number() => {
            call.words(|row| exact_of_float(argument.float(row), from, to));
        }
        (from, _) if from.is_float() && to == Kind::NUMERIC => {
            call.floats(|row| Ok(significant(argument.float(row), from)));
        }
        (Kind::NUMERIC, Type::Float) => call.floats(|row| Ok(argument.float(row))),
        _ if conversion == Conversion::Match => call.words(|row| {
            let literal = Literal::of(argument.text(row)).ok_or(MISREAD)?;
            to.word(&literal.value).ok_or(MISREAD)
        }),
        (from, Type::Date) if from.base == Type::Timestamp => {
            call.words(|row| match argument.word(row) as i64 {
                micros if micros.unsigned_abs() < 1 << 62 => {
                    Ok(micros.div_euclid((NANOS_PER_DAY / NANOS_PER_MICRO) as i64).into())
                }
                _ => word(argument.get(row), to),
            })
        }
        _ => call.words(|row| word(argument.get(row), to)),
    }
    if conversion != Conversion::Cast {
        call.faults.clear();
    }
}

/// Casts the elements of lists, or those that text spells.
fn cast_to_lists(call: &mut Call<'_>, conversion: Conversion) {
    let ([argument], to, kernel, meter) =
        (call.take(), call.out.kind().element(), call.kernel, call.meter);
    let is_text = argument.kind() == Type::Text;
    let mut elements =
        Vector::new(if is_text { argument.kind() } else { argument.kind().element() });
    lists::build_strictly(call, |row, bytes| {
        if !is_text && elements.kind() == Type::Null {
            return Ok(bytes.extend_from_slice(argument.bytes(row)));
        }
        elements.clear();
        match is_text {
            true => list::parse(argument.text(row))
                .ok_or(MISREAD)?
                .into_iter()
                .for_each(|item| _ = elements.push(&item.into())),
            false => {
                list::frames(argument.bytes(row)).for_each(|frame| elements.push_frame(Some(frame)))
            }
        }
        let (arguments, rows, out) =
            (&[Argument::new(&elements, false)], elements.len(), Vector::new(to));
        let mut inner = Call {
            kernel,
            arguments,
            rows,
            out,
            faults: Vec::new(),
            most_bytes: usize::MAX,
            meter,
        };
        cast(&mut inner, conversion);
        inner.out.iter().for_each(|value| list::push(&value, bytes));
        inner.faults.first().map_or(Ok(()), |&(_, fault)| Err(fault))
    });
}

#[inline]
fn rescaled(number: Decimal, to: Kind) -> RowResult<i128> {
    checked(
        if number.scale > to.scale { number.rounded(to.scale) } else { number }.units_at(to.scale),
    )
}

/// The digits that every float of this `kind` has right.
fn sure_digits(kind: Kind) -> usize {
    (if kind == Type::Float { f64::DIGITS } else { f32::DIGITS }) as usize
}

/// The float of the sure digits of `float`, which is of this `kind`.
fn significant(float: f64, kind: Kind) -> f64 {
    let places = sure_digits(kind) - 1;
    format!("{:.places$e}", binary_value(float, kind))
        .parse()
        .ok()
        .filter(|digits: &f64| digits.is_finite())
        .unwrap_or(float)
}

/// The exact value of a float of this `kind`. A single is held as the digits that it prints as.
fn binary_value(float: f64, kind: Kind) -> f64 {
    if kind == Type::Float32 { floats::to_single(float).into() } else { float }
}

/// The word of a float of the kind `from`, as an exact number.
fn exact_of_float(float: f64, from: Kind, to: Kind) -> RowResult<i128> {
    let digits = match from {
        Kind::NUMERIC => float,
        _ if to == Type::Decimal => significant(float, from),
        _ => binary_value(float, from).round_ties_even(),
    };
    // From 2^53 on a float stands for its binary value, which has more digits than are sure.
    if to == Type::Decimal && digits.abs() >= SPARSE_FLOATS {
        return rescaled(checked(Decimal::parse(&format!("{digits:e}")))?, to);
    }
    rounded_units(digits, to.scale.into(), to_nearest, to.scale)
}

/// Appends the shortest digits of a float of this `kind`, in PostgreSQL's notation.
fn write_float(float: f64, kind: Kind, out: &mut String) {
    let is_plain = (1e-4..10f64.powi(sure_digits(kind) as i32)).contains(&float.abs());
    if float.is_infinite() {
        out.push_str(if float < 0.0 { "-Infinity" } else { "Infinity" });
    } else if is_plain || float == 0.0 || float.is_nan() || kind == Kind::NUMERIC {
        _ = write!(out, "{float}");
    } else if let Some((digits, exponent)) = format!("{float:e}").split_once('e') {
        _ = write!(out, "{digits}e{:+03}", exponent.parse().unwrap_or(0));
    }
}

/// The word of `value` in a type of a fixed size.
fn word(value: Value<'_>, to: Kind) -> RowResult<i128> {
    match (value, to.base) {
        (Value::Term(term), _) => {
            let literal =
                Literal::of(&term).filter(|literal| can_cast(Kind::of_value(&literal.value), to));
            word(literal.ok_or(Fault::Invalid("the term has no such value"))?.value, to)
        }
        (Value::Text(text), _) => read(text.trim(), to),
        (Value::Bool(truth), _) => rescaled(Decimal::whole(truth), to),
        (number, Type::Bool) => Ok((Kind::from(Type::Int).word(&number) != Some(0)).into()),
        (Value::Float(float), _) if to.is_exact_number() => {
            exact_of_float(float, Type::Float.into(), to)
        }
        (number, _) if to.is_float() => match (to.rounded(number.clone()), number) {
            (Value::Float(near), Value::Float(was)) if near == was => {
                Ok(float_to_word(near).into())
            }
            (Value::Float(near), _) if !near.is_infinite() => Ok(float_to_word(near).into()),
            _ => Err(Fault::Overflow),
        },
        (Value::Decimal(units, scale), _) => rescaled(Decimal { units, scale }, to),
        (Value::Time(nanos), _) => {
            word(to.value(checked(IntervalParts::of(0, 0, nanos.into()).word())?), to)
        }
        (Value::Interval(interval), Type::Time) => Ok(interval.nanos().rem_euclid(NANOS_PER_DAY)),
        (interval @ Value::Interval(_), _) => checked(to.word(&interval)),
        (instant, _) => Ok(cut(checked(Kind::from(Type::TimestampNanos).word(&instant))?, to)),
    }
}

/// The word of the last instant of type `to` that is not after this one, or of its time of day.
fn cut(nanos: i128, to: Kind) -> i128 {
    match to.base {
        Type::Date if nanos.abs() == INFINITE_NANOS => nanos.signum() * i128::from(i32::MAX),
        Type::Date => nanos.div_euclid(NANOS_PER_DAY),
        Type::Time => nanos.rem_euclid(NANOS_PER_DAY),
        Type::Timestamp => nanos.div_euclid(NANOS_PER_MICRO),
        _ => nanos,
    }
}

/// The truth that `text` spells: `true`, `yes`, `on`, `1`, their opposites, or the start of one.
pub fn parse_truth(text: &str) -> Option<bool> {
    let starts =
        |word: &&str| word.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text));
    let [is_false, is_true] = [["false", "no", "off", "0"], ["true", "yes", "on", "1"]]
        .map(|words| words.iter().any(starts));
    (is_false != is_true).then_some(is_true)
}

fn read(text: &str, to: Kind) -> RowResult<i128> {
    let float = || text.parse().map(Value::Float).or(Err(MISREAD));
    match to.base {
        Type::Bool => parse_truth(text).map(i128::from).ok_or(MISREAD),
        Type::Int | Type::UInt => text.parse().or(Err(MISREAD)),
        Type::Decimal => {
            Decimal::parse(text).map_or_else(|| word(float()?, to), |decimal| rescaled(decimal, to))
        }
        Type::Uuid => uuid::parse(text).map(uuid_to_word).ok_or(MISREAD),
        Type::Interval => {
            word(to.value(checked(IntervalParts::parse(text).ok_or(MISREAD)?.word())?), to)
        }
        Type::Time => {
            let of_instant = || Some(read_instant(text, to)?.rem_euclid(NANOS_PER_DAY));
            let of_clock =
                || calendar::parse_time(text).and(calendar::parse_time_of_day(without_zone(text)));
            calendar::parse_time_of_day(text)
                .or_else(of_clock)
                .map(i128::from)
                .or_else(of_instant)
                .ok_or(MISREAD)
        }
        _ if to.is_float() => match float()? {
            Value::Float(number) if number.is_infinite() && text.contains(char::is_numeric) => {
                Err(Fault::Overflow)
            }
            number => word(number, to),
        },
        Type::Timestamp => {
            let nanos = read_instant(text, to).ok_or(MISREAD)?;
            let is_odd = nanos.div_euclid(NANOS_PER_MICRO) & 1;
            Ok(cut(nanos + NANOS_PER_MICRO / 2 - 1 + is_odd, to))
        }
        _ => read_instant(text, to).map(|nanos| cut(nanos, to)).ok_or(MISREAD),
    }
}

/// A time without the `Z`, the `UTC` or the offset that it may end with.
fn without_zone(time: &str) -> &str {
    time[..time.find(['+', '-', 'Z', 'U']).unwrap_or(time.len())].trim_end()
}

/// The nanoseconds that `text` spells. Only a type in UTC heeds an offset; any other takes the date
/// and the time that are written.
fn read_instant(text: &str, to: Kind) -> Option<i128> {
    let utc = calendar::parse_timestamp(text)?;
    match text.split_once(['T', ' ']).map(|(date, time)| date.len() + 1 + without_zone(time).len())
    {
        Some(end) if end < text.len() && to.subtype != Subtype::Utc => {
            calendar::parse_timestamp(&text[..end])
        }
        _ => Some(utc),
    }
}
