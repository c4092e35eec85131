//! The byte string that stands for a value wherever values are sorted.
//!
//! Keys compare as their values do. The first byte is the *class*: null, booleans, numbers,
//! instants, strings, the RDF literals that have values, times of day, intervals, then lists. Equal values have one key,
//! so `1` and `1.0` share theirs, as do a date and its midnight. That is why any column joins any other on
//! codes alone.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::calendar::{MICROS_PER_DAY, NANOS_PER_MICRO};
use crate::decimal::{Decimal, SPARSE_FLOATS};
use crate::rdf::{Literal, typed_literal};
use crate::value::{float_to_word, word_to_float};
use crate::{Interval, Kind, List, Malformed, Type, Value};

const NULL: u8 = 0;
const BOOL: u8 = 1;
const NUMBER: u8 = 2;
const INSTANT: u8 = 3;
pub(crate) const STRING: u8 = 4;
pub(crate) const LITERAL: u8 = 5;
const TIME: u8 = 6;
const INTERVAL: u8 = 7;
const LIST: u8 = 8;

/// Up to here, floats lie close enough for 16 bits to count the integers between two of them.
const COUNTED_FLOATS: f64 = (1u128 << 64) as f64;

/// In a frame, 0 is the end, and this comes before one more than a byte that is not above it.
const ESCAPE: u8 = 1;

/// Maps integers to unsigned words of the same order.
pub fn unsigned(word: i64) -> u64 {
    (word ^ i64::MIN) as u64
}

/// The inverse of [`unsigned`].
pub fn signed(word: u64) -> i64 {
    word as i64 ^ i64::MIN
}

/// Appends the key of `value` to `out`.
pub fn encode(value: &Value<'_>, out: &mut Vec<u8>) {
    match *value {
        Value::Null => out.push(NULL),
        Value::Bool(value) => out.extend([BOOL, value.into()]),
        Value::Float(float) => encode_number(float, 0, out),
        Value::Int(int) if (int as f64).abs() < SPARSE_FLOATS => encode_number(int as f64, 0, out),
        Value::Int(int) => encode_decimal(Decimal::whole(int), out),
        Value::UInt(int) => encode_decimal(Decimal::whole(int), out),
        Value::Decimal(units, scale) => match Decimal::new(units, scale) {
            Some(decimal) => encode_decimal(decimal, out),
            None => encode_number(units as f64 / 10f64.powi(scale.into()), 0, out),
        },
        Value::Timestamp(micros) => encode_word(INSTANT, micros.max(-i64::MAX), out),
        Value::Date(days) => {
            encode(&Value::Timestamp(i64::from(days).saturating_mul(MICROS_PER_DAY)), out);
        }
        Value::TimestampNanos(nanos) => {
            let micros = nanos.div_euclid(NANOS_PER_MICRO).clamp(i64::MIN.into(), i64::MAX.into());
            encode_word(INSTANT, micros as i64, out);
            if let rest @ 1.. = nanos.rem_euclid(NANOS_PER_MICRO) as u16 {
                out.extend(rest.to_be_bytes());
            }
        }
        Value::Time(nanos) => encode_word(TIME, nanos, out),
        Value::Interval(Interval(word)) => {
            out.push(INTERVAL);
            out.extend((word ^ i128::MIN).to_be_bytes());
        }
        Value::Text(ref text) => encode_string(text.as_bytes(), out),
        Value::Bytes(ref bytes) => encode_string(bytes, out),
        Value::List(ref list) => out.extend([LIST].iter().chain(list.bytes())),
        Value::Term(ref term) => match Literal::of(term) {
            Some(literal) => {
                out.extend(literals_from(&of(&literal.value)));
                out.push(literal.datatype);
                out.extend_from_slice(literal.text.as_bytes());
            }
            None => encode_string(term.as_bytes(), out),
        },
    }
}

fn encode_word(class: u8, word: i64, out: &mut Vec<u8>) {
    out.push(class);
    out.extend(unsigned(word).to_be_bytes());
}

fn encode_string(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(STRING);
    out.extend_from_slice(bytes);
}

fn encode_number(floor: f64, integers: u16, out: &mut Vec<u8>) {
    encode_word(NUMBER, float_to_word(floor), out);
    out.extend(integers.to_be_bytes());
}

/// A number is the greatest float that does not exceed it, and the integers between the two. If
/// that leaves something over, the whole number follows.
fn encode_decimal(decimal: Decimal, out: &mut Vec<u8>) {
    let floor = match decimal.nearest_float() {
        (float, Ordering::Equal) => return encode_number(float, 0, out),
        (float, Ordering::Less) => float,
        (float, Ordering::Greater) => float.next_down(),
    };
    let (whole, fraction) = decimal.parts();
    let is_counted = (SPARSE_FLOATS..=COUNTED_FLOATS).contains(&floor.abs());
    encode_number(floor, if is_counted { (whole - floor as i128) as u16 } else { 0 }, out);
    if !is_counted || fraction != 0 {
        out.extend((whole ^ i128::MIN).to_be_bytes());
        out.extend(fraction.to_be_bytes());
    }
}

/// The key of `value`.
pub fn of(value: &Value<'_>) -> Vec<u8> {
    let mut key = Vec::with_capacity(fixed_len(INTERVAL));
    encode(value, &mut key);
    key
}

/// Appends the key that `value` is compared by: for an RDF literal, that of its value.
pub fn encode_by_value(value: &Value<'_>, out: &mut Vec<u8>) {
    let literal = if let Value::Term(term) = value { Literal::of(term) } else { None };
    encode(literal.as_ref().map_or(value, |literal| &literal.value), out);
}

/// The start of the keys of the RDF literals whose value has `key`.
pub(crate) fn literals_from(key: &[u8]) -> Vec<u8> {
    let mut start = vec![LITERAL];
    frame(key, &mut start);
    start
}

/// Whether `key` is that of a number.
pub fn is_number(key: &[u8]) -> bool {
    key.first() == Some(&NUMBER)
}

/// Whether `key` is that of a string or an RDF term, or sorts after those.
pub fn is_string(key: &[u8]) -> bool {
    key.first() >= Some(&STRING)
}

/// The bytes that every key of a class has.
fn fixed_len(class: u8) -> usize {
    match class {
        BOOL => 2,
        NUMBER => 11,
        INSTANT | TIME => 9,
        INTERVAL => 17,
        _ => 1,
    }
}

/// Appends `key` so that it sorts the same whatever follows it.
pub fn frame(key: &[u8], out: &mut Vec<u8>) {
    let (fixed, rest) = key.split_at(fixed_len(key[0]));
    out.extend_from_slice(fixed);
    for part in rest.split_inclusive(|&byte| byte <= ESCAPE) {
        match part {
            [plain @ .., last @ ..=ESCAPE] => out.extend(plain.iter().chain(&[ESCAPE, last + 1])),
            plain => out.extend_from_slice(plain),
        }
    }
    out.push(0);
}

/// Appends the [`frame`] of the key of `value`.
pub fn encode_framed(value: &Value<'_>, out: &mut Vec<u8>) {
    let start = out.len();
    encode(value, out);
    if out[start + fixed_len(out[start])..].iter().all(|&byte| byte > ESCAPE) {
        return out.push(0);
    }
    frame(&out.split_off(start), out);
}

/// The length of the framed key that `bytes` start with.
pub fn frame_len(bytes: &[u8]) -> Option<usize> {
    let fixed = fixed_len(*bytes.first()?);
    Some(fixed + bytes.get(fixed..)?.iter().position(|&byte| byte == 0)? + 1)
}

/// The key in one whole [`frame`].
pub fn unframe(frame: &[u8]) -> Cow<'_, [u8]> {
    let escaped = &frame[..frame.len() - 1];
    let (fixed, rest) = escaped.split_at(fixed_len(frame[0]));
    if !rest.contains(&ESCAPE) {
        return escaped.into();
    }
    let (mut key, mut rest) = (fixed.to_vec(), rest.iter());
    while let Some(&byte) = rest.next() {
        key.push(if byte == ESCAPE {
            rest.next().map_or(0, |next| next.wrapping_sub(1))
        } else {
            byte
        });
    }
    key.into()
}

/// The value of `key`. A number comes back as an integer if it is one, or else as a float if it
/// is one; a date as a timestamp; and a string as text if it is UTF-8.
pub fn decode(key: &[u8]) -> Result<Value<'_>, Malformed> {
    let word = key.get(1..).and_then(<[u8]>::first_chunk);
    let word = word.map(|word| signed(u64::from_be_bytes(*word)));
    let value = match (key, word) {
        ([NULL], _) => Some(Value::Null),
        ([BOOL, value @ (0 | 1)], _) => Some(Value::Bool(*value == 1)),
        ([NUMBER, ..], Some(word)) => decode_number(word_to_float(word), &key[9..]),
        ([INSTANT, ..], Some(micros)) => match key[9..] {
            [] => Some(Value::Timestamp(micros)),
            [high, low] => Some(Value::TimestampNanos(
                i128::from(micros) * NANOS_PER_MICRO + i128::from(u16::from_be_bytes([high, low])),
            )),
            _ => None,
        },
        ([STRING, bytes @ ..], _) => Some(str::from_utf8(bytes).map_or(bytes.into(), Value::from)),
        ([LITERAL, rest @ ..], _) => decode_literal(rest),
        ([LIST, bytes @ ..], _) => Some(Value::List(List::of_bytes(bytes, Kind::default()))),
        ([TIME, ..], Some(nanos)) => Some(Value::Time(nanos)),
        ([INTERVAL, word @ ..], _) => {
            word.try_into().ok().map(|word| Interval(i128::from_be_bytes(word) ^ i128::MIN).into())
        }
        _ => None,
    };
    value.ok_or(Malformed("a value has no known type"))
}

/// The number that `float` stands for, as [`decode`] gives it.
pub fn number_of(float: f64) -> Value<'static> {
    let int = float as i64;
    if int as f64 == float && int != i64::MAX { Value::Int(int) } else { Value::Float(float) }
}

fn decode_number(floor: f64, rest: &[u8]) -> Option<Value<'static>> {
    let (&integers, exact) = rest.split_first_chunk()?;
    let decimal = match (u16::from_be_bytes(integers), exact.as_chunks()) {
        (0, ([], [])) => return Some(number_of(floor)),
        (integers, ([], [])) => Decimal::whole((floor as i128).checked_add(integers.into())?),
        (_, (&[whole, fraction], [])) => {
            let whole = i128::from_be_bytes(whole) ^ i128::MIN;
            Decimal::of_parts(whole, i128::from_be_bytes(fraction))?
        }
        _ => return None,
    };
    let value = Value::Decimal(decimal.units, decimal.scale);
    [Type::Int, Type::UInt].into_iter().find_map(|kind| value.clone().cast(kind)).or(Some(value))
}

fn decode_literal(framed: &[u8]) -> Option<Value<'static>> {
    let rest = framed.get(fixed_len(*framed.first()?)..)?;
    let (&datatype, text) = rest[rest.iter().position(|&byte| byte == 0)? + 1..].split_first()?;
    Some(Value::Term(Cow::Owned(typed_literal(str::from_utf8(text).ok()?, datatype)?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decimal(text: &str) -> Value<'static> {
        let Decimal { units, scale } = Decimal::parse(text).unwrap();
        Value::Decimal(units, scale)
    }

    fn literal(text: &str, datatype: &str) -> Value<'static> {
        Value::Term(format!("\"{text}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>").into())
    }

    #[test]
    fn keys_sort_as_values_do_and_decode_to_them() {
        let ascending: [Value; _] = [
            Value::Null,
            false.into(),
            true.into(),
            f64::NEG_INFINITY.into(),
            decimal("-99999999999999999999999999999999999999"),
            (-1e19).into(),
            decimal("-9223372036854775809"),
            i64::MIN.into(),
            (i64::MIN + 1).into(),
            decimal("-0.50000000000000000001"),
            (-0.5).into(),
            0.into(),
            5e-324.into(),
            decimal("0.09999999999999999999"),
            0.1.into(),
            decimal("0.10000000000000000001"),
            decimal("9007199254740991.5"),
            (1i64 << 53).into(),
            ((1i64 << 53) + 1).into(),
            decimal("9007199254740993.5"),
            i64::MAX.into(),
            2f64.powi(63).into(),
            u64::MAX.into(),
            decimal("18446744073709551617"),
            decimal("100000000000000000000001"),
            Value::Timestamp(-i64::MAX),
            Value::TimestampNanos(-1001),
            Value::Timestamp(-1),
            Value::Timestamp(0),
            Value::TimestampNanos(1),
            "".into(),
            "\0".into(),
            "\0\0".into(),
            "\u{1}".into(),
            "z".into(),
            "é".into(),
            vec![255].into(),
            literal("true", "boolean"),
            literal("09", "integer"),
            literal("9", "integer"),
            literal("9.00000000000000000001", "decimal"),
            literal("1e1", "double"),
            literal("2020-01-01", "date"),
            Value::Time(0),
            Value::Time(1),
            Interval::new(0, 0, -1).into(),
            Interval::new(0, 30, 0).into(),
            Interval::new(1, 0, 0).into(),
            Interval::new(0, 30, 1).into(),
        ];
        assert!(ascending.is_sorted_by(|a, b| of(a) < of(b)));
        let framed = |value, next| {
            let mut framed = Vec::new();
            frame(&of(value), &mut framed);
            [framed, vec![next]].concat()
        };
        assert!(ascending.is_sorted_by(|a, b| framed(a, 255) < framed(b, 0)));
        for value in &ascending {
            assert_eq!(decode(&of(value)), Ok(value.clone()));
        }
    }

    #[test]
    fn decimals_of_any_length_sort_as_their_units_do() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..3000 {
            let (units, scale) = (random.i128(..) >> random.u32(2..128), random.u8(..=38));
            let [low, high] = [units, units + 1].map(|units| of(&Value::Decimal(units, scale)));
            assert!(low < high, "{units} {scale}");
            let kind = crate::Kind::widest_decimal(scale);
            assert_eq!(kind.word(&decode(&low).unwrap()), Some(units));
        }
    }

    #[test]
    fn equal_values_share_a_key() {
        assert_eq!(of(&3.0.into()), of(&3.into()));
        assert_eq!(of(&(-0.0).into()), of(&0.into()));
        assert_eq!(of(&f64::NAN.into()), of(&(-f64::NAN).into()));
        assert_eq!(of(&decimal("0.100000000000000000000")), of(&0.1f32.into()));
        assert_eq!(of(&decimal("9007199254740993.00")), of(&9_007_199_254_740_993u64.into()));
        assert_eq!(of(&Value::Date(1)), of(&Value::TimestampNanos(86_400_000_000_000)));
        assert_eq!(of(&Value::Date(-i32::MAX)), of(&Value::Timestamp(-i64::MAX)));
    }
}
