//! The byte string that stands for a value wherever values are sorted.
//!
//! Keys compare as their values do: null, booleans, numbers, instants, then text. Equal values
//! have one key, so `1` and `1.0` share theirs, as do a date and its midnight. That is why any
//! column joins any other on codes alone.

use std::borrow::Cow;

use crate::calendar::MICROS_PER_DAY;
use crate::{Malformed, Type, Value};

const NULL: u8 = 0;
const BOOL: u8 = 1;
const NUMBER: u8 = 2;
const INSTANT: u8 = 3;
const TEXT: u8 = 4;

const SIGN: u64 = 1 << 63;

/// Maps integers to unsigned words of the same order.
pub(crate) fn int_to_word(int: i64) -> u64 {
    int as u64 ^ SIGN
}

pub(crate) fn word_to_int(word: u64) -> i64 {
    (word ^ SIGN) as i64
}

/// Maps floats to unsigned words of the same order, with one zero and one NaN.
pub(crate) fn float_to_word(float: f64) -> u64 {
    let bits = if float.is_nan() { 0x7ff8 << 48 } else { (float + 0.0).to_bits() };
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

pub(crate) fn word_to_float(word: u64) -> f64 {
    f64::from_bits(if word & SIGN == 0 { !word } else { word ^ SIGN })
}

/// Appends the key of `value` to `out`.
pub fn encode(value: &Value<'_>, out: &mut Vec<u8>) {
    let mut word = |class: u8, word: u64, rest: &[u8]| {
        out.push(class);
        out.extend_from_slice(&word.to_be_bytes());
        out.extend_from_slice(rest);
    };
    match *value {
        Value::Int(int) => {
            // A number is the greatest float that does not exceed it, and what is left over.
            let nearest = int as f64;
            let floor = if nearest as i128 > int.into() { nearest.next_down() } else { nearest };
            word(NUMBER, float_to_word(floor), &((int - floor as i64) as u16).to_be_bytes());
        }
        Value::Float(float) => word(NUMBER, float_to_word(float), &[0, 0]),
        Value::Date(days) => {
            word(INSTANT, int_to_word(i64::from(days).saturating_mul(MICROS_PER_DAY)), &[]);
        }
        Value::Timestamp(micros) => word(INSTANT, int_to_word(micros), &[]),
        Value::Null => out.push(NULL),
        Value::Bool(value) => out.extend([BOOL, value.into()]),
        Value::Text(ref text) => {
            out.push(TEXT);
            out.extend_from_slice(text.as_bytes());
        }
    }
}

/// The key of `value`.
pub fn of(value: &Value<'_>) -> Vec<u8> {
    let mut key = Vec::new();
    encode(value, &mut key);
    key
}

/// Whether `key` is that of a number.
pub fn is_number(key: &[u8]) -> bool {
    key.first() == Some(&NUMBER)
}

/// Whether `key` is that of a text.
pub(crate) fn is_text(key: &[u8]) -> bool {
    key.first() == Some(&TEXT)
}

/// Appends `key` so that it sorts the same whatever follows it.
///
/// Only text has no fixed length. UTF-8 never uses the byte 255, so each of its bytes can be raised
/// by one, which leaves 0 free to end it.
pub fn frame(key: &[u8], out: &mut Vec<u8>) {
    match key {
        [TEXT, text @ ..] => {
            out.extend([TEXT].into_iter().chain(text.iter().map(|byte| byte + 1)).chain([0]));
        }
        _ => out.extend_from_slice(key),
    }
}

/// Replaces `key` with the key framed at the start of `bytes`, and returns the length of its frame.
pub fn unframe(bytes: &[u8], key: &mut Vec<u8>) -> usize {
    key.clear();
    let len = match bytes[0] {
        NULL => 1,
        BOOL => 2,
        NUMBER => 11,
        INSTANT => 9,
        _ => {
            let end = bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len());
            key.extend([TEXT].into_iter().chain(bytes[1..end].iter().map(|byte| byte - 1)));
            return end + 1;
        }
    };
    key.extend_from_slice(&bytes[..len]);
    len
}

/// The value of `key`. Whole numbers come back as integers, and dates as timestamps.
pub fn decode(key: &[u8]) -> Result<Value<'_>, Malformed> {
    let word = key.get(1..).and_then(<[u8]>::first_chunk).map(|word| u64::from_be_bytes(*word));
    match (key, word) {
        ([NULL], _) => Ok(Value::Null),
        ([BOOL, value @ (0 | 1)], _) => Ok(Value::Bool(*value == 1)),
        ([NUMBER, .., high, low], Some(word)) if key.len() == 11 => {
            let floor = Value::Float(word_to_float(word));
            Ok(match floor.clone().cast(Type::Int) {
                Some(Value::Int(int)) => {
                    Value::Int(int.wrapping_add(u16::from_be_bytes([*high, *low]).into()))
                }
                _ => floor,
            })
        }
        ([INSTANT, ..], Some(word)) if key.len() == 9 => Ok(Value::Timestamp(word_to_int(word))),
        ([TEXT, text @ ..], _) => match str::from_utf8(text) {
            Ok(text) => Ok(Value::Text(Cow::Borrowed(text))),
            Err(_) => Err(Malformed("text is not UTF-8")),
        },
        _ => Err(Malformed("a value has no known type")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_sort_as_values_do_and_decode_to_them() {
        let ascending: [Value; _] = [
            Value::Null,
            false.into(),
            true.into(),
            f64::NEG_INFINITY.into(),
            (-1e19).into(),
            i64::MIN.into(),
            (i64::MIN + 1).into(),
            (-0.5).into(),
            0.into(),
            5e-324.into(),
            (1i64 << 53).into(),
            ((1i64 << 53) + 1).into(),
            i64::MAX.into(),
            2f64.powi(63).into(),
            Value::Timestamp(-1),
            Value::Timestamp(0),
            "".into(),
            "\0".into(),
            "z".into(),
            "é".into(),
        ];
        assert!(ascending.is_sorted_by(|a, b| of(a) < of(b)));
        let framed = |value, next| {
            let mut framed = Vec::new();
            frame(&of(value), &mut framed);
            [framed, vec![next]].concat()
        };
        assert!(ascending.is_sorted_by(|a, b| framed(a, 255) < framed(b, 0)));
        for value in &ascending {
            let (framed, mut key) = (framed(value, 7), Vec::new());
            assert_eq!((unframe(&framed, &mut key), key), (framed.len() - 1, of(value)));
            assert_eq!(decode(&of(value)), Ok(value.clone()));
        }
    }

    #[test]
    fn equal_values_share_a_key() {
        assert_eq!(of(&3.0.into()), of(&3.into()));
        assert_eq!(of(&(-0.0).into()), of(&0.into()));
        assert_eq!(of(&f64::NAN.into()), of(&(-f64::NAN).into()));
        assert_eq!(of(&Value::Date(1)), of(&Value::Timestamp(86_400_000_000)));
    }
}
