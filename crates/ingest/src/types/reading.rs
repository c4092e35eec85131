//! The ways to read the cells of a column.

use std::borrow::Cow;

use quadrille_value::interval::IntervalParts;
use quadrille_value::text::parse_bytes;
use quadrille_value::{Kind, List, Subtype, Type, Value, list, uuid};

use super::dates::{self, DateStyle};
use super::nulls::is_null_marker;
use super::numbers::{self, Style};
use super::units::AmountUnit;
use crate::DateOrder;

/// Any float can be written out exactly in less than this, so a longer cell is only text.
const MAX_SPELLING_BYTES: usize = 4096;

/// The spellings of true and false. All but the first need the type to be declared.
const BOOLEANS: [[&str; 2]; 6] =
    [["true", "false"], ["1", "0"], ["t", "f"], ["yes", "no"], ["y", "n"], ["on", "off"]];

/// A cell as a format gives it.
#[derive(Clone, Debug)]
pub enum RawCell<'c> {
    /// The format knows its type.
    Value(Value<'c>),
    /// It may spell a value of any type.
    Spelled(Cow<'c, str>),
    /// A JSON string: text, unless it spells what JSON has no other way to say.
    Quoted(Cow<'c, str>),
}

impl RawCell<'_> {
    pub const NULL: Self = Self::Value(Value::Null);

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Value(Value::Null))
    }

    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Spelled(text)
            | Self::Quoted(text)
            | Self::Value(Value::Text(text) | Value::Term(text)) => Cow::Borrowed(text),
            Self::Value(Value::Bytes(bytes)) if let Ok(text) = str::from_utf8(bytes) => text.into(),
            Self::Value(value) => value.to_string().into(),
        }
    }
}

/// A type, and a way of spelling it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellReading {
    pub kind: Kind,
    /// For numbers.
    pub style: Style,
    pub unit: Option<AmountUnit>,
    /// For instants. `None` allows only spellings that need no order of day and month.
    pub order: Option<DateOrder>,
    pub first_year: u16,
    /// For text. Whether its cells were numbers at first, among which `NA` is null.
    pub is_of_numbers: bool,
}

/// How one file spells the numbers and the instants of a column.
#[derive(Clone, Copy)]
pub struct Spelling {
    pub(super) style: Style,
    pub(super) order: Option<DateOrder>,
}

impl CellReading {
    /// The reading of the same type in a `spelling`.
    pub fn spelled(self, spelling: Spelling) -> Self {
        match self.kind {
            kind if kind.is_number() => Self { style: spelling.style, ..self },
            kind if kind.is_instant() => Self { order: spelling.order, ..self },
            _ => self,
        }
    }

    /// The reading of a type in its usual spelling.
    pub fn of(kind: impl Into<Kind>) -> Self {
        Self {
            kind: kind.into(),
            style: Style::Plain,
            unit: None,
            order: None,
            first_year: dates::FIRST_YEAR,
            is_of_numbers: false,
        }
    }

    /// Every reading, the most specific first.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let styled = |kinds: &'static [Type]| {
            let styles = [Style::Plain, Style::Grouped, Style::Comma].into_iter();
            styles.flat_map(move |style| {
                kinds.iter().map(move |&kind| Self { style, ..Self::of(kind) })
            })
        };
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];
        let instants = [None].into_iter().chain(orders.map(Some)).flat_map(|order| {
            let local = [Type::Date, Type::Timestamp, Type::TimestampNanos].map(Kind::from);
            let kinds = local.into_iter().chain([Kind::UTC, Kind::UTC_NANOS]);
            kinds.map(move |kind| Self { order, ..Self::of(kind) })
        });
        let intervals = [Kind::DURATION, Kind::DURATION_NANOS, Type::Interval.into()];
        [Type::Null, Type::Bool]
            .map(Self::of)
            .into_iter()
            .chain(styled(&[Type::Int, Type::UInt, Type::Float]))
            .chain(styled(&[Type::Decimal, Type::Float32, Type::Float16]))
            .chain(instants)
            .chain(intervals.map(Self::of))
            .chain([Type::Time, Type::Uuid, Type::Term, Type::Text, Type::Bytes].map(Self::of))
    }

    /// The value of `cell`, if it can be read this way. If the type was `declared`, leading zeros
    /// may be dropped and numbers rounded. A decimal keeps its own scale, unless it is rounded.
    #[inline(always)]
    pub fn read<'c>(self, cell: &'c RawCell<'_>, declared: Option<Kind>) -> Option<Value<'c>> {
        let is_declared = declared.is_some();
        let text = match (cell, self.kind.base) {
            (RawCell::Spelled(text), Type::Int) => {
                return match numbers::int(text, self.style, is_declared) {
                    Some(int) => Some(Value::Int(int)),
                    None => self.read_marked(text, declared),
                };
            }
            (RawCell::Value(Value::Null), _) => return Some(Value::Null),
            (RawCell::Value(Value::Bytes(bytes)), Type::Text) if !is_declared => {
                return str::from_utf8(bytes).ok().map(Value::from);
            }
            (_, Type::Text) if self.is_of_numbers && is_null_marker(cell.text().trim()) => {
                return Some(Value::Null);
            }
            (_, Type::Text | Type::Term) => return Some(Value::Text(cell.text())),
            (RawCell::Value(Value::Bytes(bytes)), Type::Uuid) if is_declared => {
                let raw = (**bytes).try_into().map(u128::from_be_bytes);
                let uuid = raw.ok().or_else(|| uuid::parse(str::from_utf8(bytes).ok()?.trim()))?;
                return Some(uuid::spell(uuid).into());
            }
            (RawCell::Value(Value::Text(text)), kind) if is_declared && kind != Type::Bytes => text,
            (RawCell::Value(value), Type::Bytes) if !Kind::from(value.kind()).is_string() => {
                return Some(value.to_string().into_bytes().into());
            }
            (RawCell::Value(value), _) => return self.convert(value.borrowed(), declared),
            (RawCell::Spelled(text) | RawCell::Quoted(text), Type::Bytes) => {
                return Some(parse_bytes(text).into());
            }
            (RawCell::Quoted(text), _)
                if self.kind.is_float() && numbers::special(text).is_some() =>
            {
                text
            }
            (RawCell::Quoted(text), _)
                if self.kind.is_instant() && self.order.is_none() && dates::is_iso(text) =>
            {
                text
            }
            (RawCell::Quoted(text), kind)
                if !is_declared && !matches!(kind, Type::Uuid | Type::Time) =>
            {
                return self.read_null(text);
            }
            (RawCell::Spelled(text) | RawCell::Quoted(text), _) => text,
        };
        let text = text.trim();
        if !self.is_percent()
            && let Some(value) = self.parse(text, declared)
        {
            return Some(value);
        }
        self.read_marked(text, declared)
    }

    /// A column of nothing but null markers is text, so they are no cells of the type null.
    fn read_null(self, text: &str) -> Option<Value<'static>> {
        (self.kind != Type::Null && is_null_marker(text.trim())).then_some(Value::Null)
    }

    /// Reads a null marker, a number in a rare spelling, or an amount with this reading's unit. `5%` is 0.05.
    #[cold]
    fn read_marked(self, text: &str, declared: Option<Kind>) -> Option<Value<'static>> {
        self.read_null(text).or_else(|| {
            if self.kind.is_number()
                && !self.is_percent()
                && let Some(value) =
                    numbers::respelled(text).and_then(|usual| self.parse(&usual, declared))
            {
                return Some(value);
            }
            let unit = self.unit?;
            let (_, number) = AmountUnit::split(text).filter(|(found, _)| *found == unit)?;
            if unit != AmountUnit::PERCENT {
                return self.parse(&number, declared);
            }
            let hundredths = format!("{}e-2", numbers::plain(&number, self.style)?);
            Self { style: Style::Plain, ..self }.parse(&hundredths, declared)
        })
    }

    /// The list of some `elements`, if each can be read as one of this reading's.
    fn list<'c>(
        self,
        elements: impl Iterator<Item = RawCell<'c>>,
        declared: Option<Kind>,
    ) -> Option<Value<'static>> {
        let (element, mut bytes) = (self.kind.element(), Vec::new());
        for entry in elements {
            list::push(&Self::of(element).read(&entry, declared.map(|_| element))?, &mut bytes);
        }
        Some(List::of_bytes(&bytes, element).into())
    }

    /// A typed value as one of this reading's type.
    fn convert<'c>(self, value: Value<'c>, declared: Option<Kind>) -> Option<Value<'c>> {
        if let (Value::List(list), Type::List) = (&value, self.kind.base) {
            return self.list(list.iter().map(RawCell::Value), declared);
        }
        if self.kind == Type::Interval {
            return self.kind.word(&value).map(|_| value);
        }
        if declared != Some(self.kind) {
            return value.cast(self.kind.base);
        }
        let rounded = match self.kind.rounded(value.clone()).cast(self.kind.base)? {
            Value::Decimal(units, scale) => numbers::rounded(units, scale, self.kind)?,
            other => other,
        };
        let is_infinite =
            |number: &Value<'_>| matches!(number, Value::Float(float) if float.is_infinite());
        (is_infinite(&rounded) == is_infinite(&value)).then_some(rounded)
    }

    pub(super) fn parse(self, text: &str, declared: Option<Kind>) -> Option<Value<'static>> {
        let (style, is_declared) = (self.style, declared.is_some());
        match self.kind.base {
            Type::List => {
                let entry = |item: Option<String>| {
                    item.map_or(RawCell::NULL, |text| RawCell::Quoted(text.into()))
                };
                self.list(list::parse(text)?.into_iter().map(entry), declared)
            }
            _ if text.len() > MAX_SPELLING_BYTES => None,
            Type::Bool => BOOLEANS[..if is_declared { BOOLEANS.len() } else { 1 }]
                .iter()
                .find_map(|pair| pair.iter().position(|word| text.eq_ignore_ascii_case(word)))
                .map(|place| Value::Bool(place == 0)),
            Type::Int => numbers::int(text, style, is_declared).map(Value::Int),
            Type::UInt => numbers::int(text, style, is_declared).map(Value::UInt),
            Type::Float => numbers::float(text, style, is_declared).map(Value::Float),
            Type::Float32 | Type::Float16 => {
                self.convert(numbers::float(text, style, is_declared)?.into(), declared)
            }
            Type::Decimal => self.convert(numbers::decimal(text, style, is_declared)?, declared),
            Type::Date => dates::date(text, self.date_style(is_declared)).map(Value::Date),
            Type::Timestamp | Type::TimestampNanos => {
                let (nanos, has_offset) = dates::timestamp(text, self.date_style(is_declared))?;
                let fits = !has_offset || is_declared || self.kind.subtype == Subtype::Utc;
                Value::TimestampNanos(nanos).cast(self.kind.base).filter(|_| fits)
            }
            Type::Time => dates::time(text, is_declared).map(Value::Time),
            Type::Interval => {
                self.convert(self.kind.value(IntervalParts::parse(text)?.word()?), declared)
            }
            Type::Uuid => uuid::parse(text).map(|bits| uuid::spell(bits).into()),
            _ => None,
        }
    }

    pub(super) fn date_style(self, is_declared: bool) -> DateStyle {
        DateStyle { order: self.order, first_year: self.first_year, is_declared }
    }

    /// Whether it reads numbers as a program writes them.
    pub fn is_plain(self) -> bool {
        self.style == Style::Plain && self.unit.is_none()
    }

    /// Whether it reads `5%` as 0.05.
    pub fn is_percent(self) -> bool {
        self.unit == Some(AmountUnit::PERCENT)
    }

    /// The two ways to read a cell that is ambiguous under it, and the option that chooses.
    pub fn doubt(self) -> &'static str {
        if self.kind.is_number() {
            "a decimal or a group of thousands; settle it with --decimal comma or --decimal point"
        } else if self.order == Some(DateOrder::YearFirst) {
            "year first or last; settle it with --date-order ymd, dmy or mdy"
        } else {
            "day first or month first; settle it with --date-order dmy or --date-order mdy"
        }
    }

    /// What is worth saying about the spelling that it reads.
    pub fn remark(self) -> Option<&'static str> {
        match (self.style, self.order) {
            _ if self.is_percent() => Some("percentages"),
            _ if self.unit.is_some() => Some("a currency"),
            _ if self.has_decimal_commas() => Some("decimal commas"),
            (Style::Grouped | Style::Comma, _) => Some("digits in groups"),
            (_, Some(DateOrder::DayFirst)) => Some("day before month"),
            (_, Some(DateOrder::MonthFirst)) => Some("month before day"),
            _ => None,
        }
    }

    pub(super) fn has_decimal_commas(self) -> bool {
        self.style == Style::Comma && !matches!(self.kind.base, Type::Int | Type::UInt)
    }
}
