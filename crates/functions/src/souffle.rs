//! Soufflé's functors, which only a program with `.decl` calls.
//!
//! Its numbers have 32 bits. A `number` and an `unsigned` are both held as an integer, and wrap around.
//! A `float` is held as the double that equals it. Strings are measured and cut in bytes.

use std::collections::HashMap;
use std::fmt::Write;

use quadrille_value::value::float_to_word;
use quadrille_value::{Type, Value};
use regex_automata::meta::Regex;
use regex_automata::util::syntax;
use regex_syntax::ast::{self, ErrorKind};

use crate::arithmetic::BY_ZERO;
use crate::call::{Call, checked, require};
use crate::fault::{Fault, RowResult};
use crate::function::{Function, Risk};

/// One of the four types that all of Soufflé's others come down to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Primitive {
    Number,
    Unsigned,
    Float,
    Symbol,
}

impl Primitive {
    /// All four.
    pub const ALL: [Self; 4] = [Self::Number, Self::Unsigned, Self::Float, Self::Symbol];

    /// What a program calls it.
    pub fn name(self) -> &'static str {
        ["number", "unsigned", "float", "symbol"][self as usize]
    }

    /// The type that holds its values.
    pub fn held_as(self) -> Type {
        [Type::Int, Type::Int, Type::Float, Type::Text][self as usize]
    }

    /// The value that `text` spells, if any. An integer may start with `0x` or `0b`.
    pub fn parse(self, text: &str) -> Option<Value<'_>> {
        let integer = || {
            let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
            let magnitude = match digits.split_at_checked(2) {
                Some(("0x", digits)) => u32::from_str_radix(digits, 16),
                Some(("0b", digits)) => u32::from_str_radix(digits, 2),
                _ => digits.parse(),
            };
            magnitude.ok().map(|magnitude| sign * i64::from(magnitude))
        };
        match self {
            Self::Number => integer().filter(|&int| i32::try_from(int).is_ok()).map(Value::Int),
            Self::Unsigned => integer().filter(|&int| int >= 0).map(Value::Int),
            Self::Float => text.parse::<f32>().ok().map(|float| Value::Float(float.into())),
            Self::Symbol => Some(text.into()),
        }
    }

    /// The functor with this `name` whose first argument is of this type, if there is one.
    pub fn functor(self, name: &str) -> Option<&'static Function> {
        let table = [&NUMBERS[..], &UNSIGNED, &FLOATS, &SYMBOLS][self as usize];
        table.iter().find(|functor| functor.names.contains(&name))
    }
}

const fn functor(
    names: &'static [&'static str],
    gives: Type,
    risk: Risk,
    kernel: fn(&mut Call<'_>),
) -> Function {
    Function { risk, ..Function::unlisted(names, gives, kernel) }
}

static NUMBERS: [Function; 22] = of_integers::<true>();
static UNSIGNED: [Function; 22] = of_integers::<false>();

#[rustfmt::skip]
const fn of_integers<const SIGNED: bool>() -> [Function; 22] {
    use {Risk::{Invalid, Overflow}, Type::Int};
    [
        functor(&["+"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a + b))),
        functor(&["-"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a - b))),
        functor(&["*"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a.wrapping_mul(b)))),
        functor(&["/"], Int, Invalid, |c| integers::<SIGNED>(c, |a, b| a.checked_div(b).ok_or(Fault::Invalid(BY_ZERO)))),
        functor(&["%"], Int, Invalid, |c| integers::<SIGNED>(c, |a, b| a.checked_rem(b).ok_or(Fault::Invalid(BY_ZERO)))),
        functor(&["^"], Int, Overflow, |c| integers::<SIGNED>(c, power)),
        functor(&["negate"], Int, Overflow, |c| integers::<SIGNED>(c, |a, _| Ok(-a))),
        functor(&["band"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a & b))),
        functor(&["bor"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a | b))),
        functor(&["bxor"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a ^ b))),
        functor(&["bnot"], Int, Overflow, |c| integers::<SIGNED>(c, |a, _| Ok(!a))),
        functor(&["bshl"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a << (b & 31)))),
        functor(&["bshr"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(a >> (b & 31)))),
        functor(&["bshru"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(wrap::<false>(a) >> (b & 31)))),
        functor(&["land"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok((a != 0 && b != 0).into()))),
        functor(&["lor"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok((a != 0 || b != 0).into()))),
        functor(&["lxor"], Int, Overflow, |c| integers::<SIGNED>(c, |a, b| Ok(((a != 0) != (b != 0)).into()))),
        functor(&["lnot"], Int, Overflow, |c| integers::<SIGNED>(c, |a, _| Ok((a == 0).into()))),
        functor(&["to_number"], Int, Risk::None, |c| convert(c, wrap::<true>)),
        functor(&["to_unsigned"], Int, Risk::None, |c| convert(c, wrap::<false>)),
        functor(&["to_float"], Type::Float, Risk::None, |c| convert(c, |int| word_of(int as f32))),
        functor(&["to_string"], Type::Text, Risk::None, |c| {
            let [int] = c.take();
            c.texts(|row, out| Ok(_ = write!(out, "{}", int.int(row))));
        }),
    ]
}

#[rustfmt::skip]
static FLOATS: [Function; 10] = [
    functor(&["+"], Type::Float, Risk::None, |c| floats(c, |a, b| word_of(a + b))),
    functor(&["-"], Type::Float, Risk::None, |c| floats(c, |a, b| word_of(a - b))),
    functor(&["*"], Type::Float, Risk::None, |c| floats(c, |a, b| word_of(a * b))),
    functor(&["/"], Type::Float, Risk::None, |c| floats(c, |a, b| word_of(a / b))),
    functor(&["^"], Type::Float, Risk::None, |c| floats(c, |a, b| word_of(a.powf(b)))),
    functor(&["negate"], Type::Float, Risk::None, |c| floats(c, |a, _| word_of(-a))),
    functor(&["to_number"], Type::Int, Risk::None, |c| floats(c, |a, _| (a as i32).into())),
    functor(&["to_unsigned"], Type::Int, Risk::None, |c| floats(c, |a, _| wrap::<false>(a as i64))),
    functor(&["to_float"], Type::Float, Risk::None, |c| floats(c, |a, _| word_of(a))),
    functor(&["to_string"], Type::Text, Risk::None, |c| {
        let [float] = c.take();
        c.texts(|row, out| Ok(_ = write!(out, "{:.6}", float.float(row))));
    }),
];

#[rustfmt::skip]
static SYMBOLS: [Function; 8] = [
    functor(&["cat", "+", "to_string"], Type::Text, Risk::Overflow, |c| {
        let parts = c.arguments;
        c.texts(|row, out| Ok(out.extend(parts.iter().map(|part| part.text(row)))));
    }),
    functor(&["strlen"], Type::Int, Risk::None, |c| {
        let [text] = c.take();
        c.words(|row| Ok(text.bytes(row).len() as i64));
    }),
    functor(&["substr"], Type::Text, Risk::Invalid, substring),
    functor(&["contains"], Type::Bool, Risk::None, |c| {
        let [part, whole] = c.take();
        c.words(|row| Ok(whole.text(row).contains(part.text(row))));
    }),
    functor(&["match"], Type::Bool, Risk::Invalid, matches),
    functor(&["to_number"], Type::Int, Risk::Invalid, |c| parse(c, Primitive::Number)),
    functor(&["to_unsigned"], Type::Int, Risk::Invalid, |c| parse(c, Primitive::Unsigned)),
    functor(&["to_float"], Type::Float, Risk::Invalid, |c| parse(c, Primitive::Float)),
];

/// The integer of 32 bits that has the low bits of `int`.
fn wrap<const SIGNED: bool>(int: i64) -> i64 {
    if SIGNED { (int as i32).into() } else { (int as u32).into() }
}

fn word_of(float: f32) -> i64 {
    float_to_word(float.into())
}

/// Applies `operate` to the first and the last argument. One from a database that has more than 32 bits fails.
#[inline(always)]
fn integers<const SIGNED: bool>(call: &mut Call<'_>, operate: impl Fn(i64, i64) -> RowResult<i64>) {
    let [left, right] = [call.arguments[0], call.arguments[call.arguments.len() - 1]];
    call.words(|row| {
        let (left, right) = (left.int(row), right.int(row));
        let fits = wrap::<SIGNED>(left) == left && wrap::<SIGNED>(right) == right;
        require(fits, "an operand does not fit the 32 bits of its type")?;
        operate(left, right).map(wrap::<SIGNED>)
    });
}

/// Soufflé takes the power of two doubles, and cuts it to an integer.
fn power(base: i64, exponent: i64) -> RowResult<i64> {
    let power = (base as f64).powf(exponent as f64);
    checked((power.abs() < i64::MAX as f64).then_some(power as i64))
}

#[inline(always)]
fn floats(call: &mut Call<'_>, operate: impl Fn(f32, f32) -> i64) {
    let [left, right] = [call.arguments[0], call.arguments[call.arguments.len() - 1]];
    call.words(|row| Ok(operate(left.float(row) as f32, right.float(row) as f32)));
}

#[inline(always)]
fn convert(call: &mut Call<'_>, convert: impl Fn(i64) -> i64) {
    let [int] = call.take();
    call.words(|row| Ok(convert(int.int(row))));
}

/// Reads the number that a string starts with, as C++ does.
fn parse(call: &mut Call<'_>, primitive: Primitive) {
    /// No number needs more bytes than this.
    const MAX_BYTES: usize = 64;
    let ([text], kind) = (call.take(), call.out.kind());
    call.words(|row| {
        let text = text.text(row).trim_start();
        let is_cut = |end: &usize| !text.as_bytes().get(*end).is_some_and(u8::is_ascii_digit);
        let mut starts = (1..=text.len().min(MAX_BYTES)).rev().filter(is_cut);
        let word = starts.find_map(|end| kind.word(&primitive.parse(text.get(..end)?)?));
        word.ok_or(Fault::Invalid("the string is no number of that type"))
    });
}

/// Counts from 0. A start outside the string gives an empty one, and a negative length all the rest.
fn substring(call: &mut Call<'_>) {
    let [text, start, length] = call.take();
    call.slices(|row| {
        let text = text.text(row);
        let start = (start.int(row) as usize).min(text.len());
        let end = start.saturating_add(length.int(row) as usize).min(text.len());
        text.get(start..end).ok_or(Fault::Invalid("it counts bytes, and would cut a character"))
    });
}

/// Whether the pattern matches all of the string. It is null for a malformed pattern, since in Soufflé
/// neither `match` nor `!match` then holds.
fn matches(call: &mut Call<'_>) {
    /// The compiled patterns that one batch keeps.
    const MAX_PATTERNS: usize = 64;
    let ([pattern, text], meter, mut known) = (call.take(), call.meter, HashMap::new());
    call.each(|row, out| {
        let (pattern, text) = (pattern.text(row), text.bytes(row));
        meter.spend(pattern.len() + text.len())?;
        if known.len() > MAX_PATTERNS {
            known.clear();
        }
        match known.entry(pattern).or_insert_with(|| compile(pattern)) {
            Ok(Some(regex)) => Ok(out.push_word(regex.is_match(text).into())),
            Ok(None) => Ok(out.push_null()),
            Err(fault) => Err(*fault),
        }
    });
}

/// A pattern of ECMAScript, on bytes; `None` if it is malformed.
fn compile(pattern: &str) -> RowResult<Option<Regex>> {
    let unsupported =
        Fault::Invalid("the pattern is too large, or has a form that is not supported");
    let pattern = respelled(pattern);
    match ast::parse::Parser::new().parse(&pattern).as_ref().map_err(ast::Error::kind) {
        Ok(_) => {}
        Err(
            ErrorKind::ClassUnclosed
            | ErrorKind::ClassRangeInvalid
            | ErrorKind::EscapeUnexpectedEof
            | ErrorKind::GroupUnclosed
            | ErrorKind::GroupUnopened
            | ErrorKind::RepetitionCountDecimalEmpty
            | ErrorKind::RepetitionCountInvalid
            | ErrorKind::RepetitionCountUnclosed
            | ErrorKind::RepetitionMissing,
        ) => return Ok(None),
        Err(_) => return Err(unsupported),
    }
    let regex = Regex::builder()
        .syntax(syntax::Config::new().unicode(false).utf8(false).crlf(true))
        .build(&format!("^(?:{pattern})$"));
    regex.map(Some).map_err(|_| unsupported)
}

/// `pattern`, where what is plain to ECMAScript and special to the `regex` crates is plain to those too.
fn respelled(pattern: &str) -> String {
    let (mut out, mut is_in_class) = (String::new(), false);
    let mut chars = pattern.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next() {
                Some(angle @ ('<' | '>')) => out.push(angle),
                escaped => out.extend([c].into_iter().chain(escaped)),
            },
            '[' if is_in_class && chars.peek() == Some(&':') => {
                out.extend([c].into_iter().chain(chars.by_ref().take_while(|&c| c != ']')));
                out.push(']');
            }
            '[' | '&' | '~' if is_in_class => out.extend(['\\', c]),
            _ => {
                is_in_class = c == '[' || is_in_class && c != ']';
                out.push(c);
            }
        }
    }
    out
}
