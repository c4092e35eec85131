//! Finding the type of a column.
//!
//! A [`Reading`] is one way to read every cell of a column: a type, and a way of spelling it.
//! [`Evidence`] records which readings all cells so far allow, and the first of those wins.
//! Text allows any cell, so nothing is ever lost or rounded to make a type fit.

mod dates;
mod evidence;
mod numbers;

use std::borrow::Cow;

use quadrille_format::{Type, Value};

pub use self::evidence::{Evidence, Verdict};
use self::numbers::Style;
use crate::DateOrder;

/// A cell as a format gives it.
#[derive(Clone, Debug)]
pub enum Entry<'c> {
    /// The format knows its type.
    Value(Value<'c>),
    /// It may spell a value of any type.
    Spelled(Cow<'c, str>),
    /// A JSON string: text, unless it spells what JSON has no other way to say.
    Quoted(Cow<'c, str>),
}

impl Entry<'_> {
    pub const NULL: Self = Self::Value(Value::Null);

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Value(Value::Null))
    }

    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Spelled(text) | Self::Quoted(text) | Self::Value(Value::Text(text)) => {
                Cow::Borrowed(text)
            }
            Self::Value(value) => value.to_string().into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Null,
    Bool,
    Int(Style),
    Float(Style),
    /// `None` allows only spellings that need no order of day and month.
    Date(Option<DateOrder>),
    Timestamp(Option<DateOrder>),
    Term,
    Text,
}

impl Reading {
    /// Every reading, the most specific first.
    const ALL: [Self; 16] = [
        Self::Null,
        Self::Bool,
        Self::Int(Style::Plain),
        Self::Float(Style::Plain),
        Self::Int(Style::Grouped),
        Self::Float(Style::Grouped),
        Self::Int(Style::Comma),
        Self::Float(Style::Comma),
        Self::Date(None),
        Self::Timestamp(None),
        Self::Date(Some(DateOrder::DayFirst)),
        Self::Timestamp(Some(DateOrder::DayFirst)),
        Self::Date(Some(DateOrder::MonthFirst)),
        Self::Timestamp(Some(DateOrder::MonthFirst)),
        Self::Term,
        Self::Text,
    ];

    pub fn kind(self) -> Type {
        match self {
            Self::Null => Type::Null,
            Self::Bool => Type::Bool,
            Self::Int(_) => Type::Int,
            Self::Float(_) => Type::Float,
            Self::Date(_) => Type::Date,
            Self::Timestamp(_) => Type::Timestamp,
            Self::Term => Type::Term,
            Self::Text => Type::Text,
        }
    }

    /// The value of `cell`, if it can be read this way. If the type was `declared`, leading zeros
    /// may be dropped and decimals rounded.
    #[inline(always)]
    pub fn read<'c>(self, cell: &'c Entry<'_>, declared: bool) -> Option<Value<'c>> {
        let text = match (cell, self) {
            (Entry::Spelled(text), Self::Int(style)) => {
                return numbers::int(text, style, declared).map(Value::Int);
            }
            (Entry::Value(Value::Null), _) => return Some(Value::Null),
            (_, Self::Text | Self::Term) => return Some(Value::Text(cell.text())),
            (Entry::Value(Value::Text(text)), _) if declared => text,
            (&Entry::Value(Value::Int(int)), Self::Float(_)) if declared => {
                return Some(Value::Float(int as f64));
            }
            (Entry::Value(value), _) => return value.borrowed().cast(self.kind()),
            (Entry::Quoted(text), Self::Float(_)) if numbers::special(text).is_some() => text,
            (Entry::Quoted(text), Self::Date(None) | Self::Timestamp(None))
                if dates::is_iso(text) =>
            {
                text
            }
            (Entry::Quoted(_), _) if !declared => return None,
            (Entry::Spelled(text) | Entry::Quoted(text), _) => text,
        };
        self.parse(text.trim(), declared)
    }

    fn parse(self, text: &str, declared: bool) -> Option<Value<'static>> {
        match self {
            Self::Bool => [("true", "1"), ("false", "0")]
                .iter()
                .position(|(word, digit)| {
                    text.eq_ignore_ascii_case(word) || (declared && text == *digit)
                })
                .map(|place| Value::Bool(place == 0)),
            Self::Int(style) => numbers::int(text, style, declared).map(Value::Int),
            Self::Float(style) => numbers::float(text, style, declared).map(Value::Float),
            Self::Date(order) => dates::date(text, order).map(Value::Date),
            Self::Timestamp(order) => dates::timestamp(text, order).map(Value::Timestamp),
            Self::Null | Self::Term | Self::Text => None,
        }
    }
}

/// Whether `text` spells anything but text, or is all digits.
pub fn is_typed(text: &str) -> bool {
    numbers::is_numeral(text)
        || Reading::ALL.iter().any(|reading| reading.parse(text, false).is_some())
}
