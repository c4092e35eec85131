//! Dates, times and durations.

use std::cmp::Ordering;
use std::fmt;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Duration, GYear, GYearMonth, Time, YearMonthDuration,
};

#[derive(Clone, Copy, Debug)]
pub enum Moment {
    DateTime(DateTime),
    Date(Date),
    Time(Time),
    Month(GYearMonth),
    Year(GYear),
    /// A duration, and the name of its datatype.
    Span(Duration, &'static str),
}

const DAYS: &str = "dayTimeDuration";
const MONTHS: &str = "yearMonthDuration";
/// The names of the datatypes that [`Moment::parse`] reads.
pub const DATATYPES: [&str; 9] =
    ["dateTime", "dateTimeStamp", "date", "time", "gYearMonth", "gYear", "duration", DAYS, MONTHS];

impl Moment {
    /// The value that `text` spells in the XSD datatype with this `name`.
    pub fn parse(text: &str, name: &str) -> Option<Self> {
        Some(match name {
            "dateTime" | "dateTimeStamp" => Self::DateTime(text.parse().ok()?),
            "date" => Self::Date(text.parse().ok()?),
            "time" => Self::Time(text.parse().ok()?),
            "gYearMonth" => Self::Month(text.parse().ok()?),
            "gYear" => Self::Year(text.parse().ok()?),
            "duration" => Self::Span(text.parse().ok()?, "duration"),
            DAYS => Self::days(text.parse().ok()?),
            MONTHS => Self::Span(text.parse::<YearMonthDuration>().ok()?.into(), MONTHS),
            _ => return None,
        })
    }

    pub fn days(duration: DayTimeDuration) -> Self {
        Self::Span(duration.into(), DAYS)
    }

    /// The name of its datatype.
    pub fn datatype(self) -> &'static str {
        match self {
            Self::DateTime(_) => "dateTime",
            Self::Date(_) => "date",
            Self::Time(_) => "time",
            Self::Month(_) => "gYearMonth",
            Self::Year(_) => "gYear",
            Self::Span(_, name) => name,
        }
    }

    /// Its cast to the datatype with this `name`.
    pub fn cast(self, name: &str) -> Option<Self> {
        Some(match (self, name) {
            _ if self.datatype() == name => self,
            (Self::Span(span, _), "duration") => Self::Span(span, "duration"),
            (Self::Span(span, _), DAYS) => Self::days(span.try_into().ok()?),
            (Self::Span(span, _), MONTHS) => {
                Self::Span(YearMonthDuration::try_from(span).ok()?.into(), MONTHS)
            }
            (Self::Date(date), "dateTime") => Self::DateTime(date.try_into().ok()?),
            (Self::DateTime(instant), "time") => Self::Time(instant.into()),
            (Self::DateTime(instant), _) => Self::Date(instant.try_into().ok()?).cast(name)?,
            (Self::Date(date), "gYearMonth") => Self::Month(date.into()),
            (Self::Date(date), "gYear") => Self::Year(date.try_into().ok()?),
            _ => return None,
        })
    }

    /// Whether it can be compared with `other`.
    pub fn is_like(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }

    /// How it compares with `other`. One with a zone and one without have no order within 14 hours.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::DateTime(a), Self::DateTime(b)) => a.partial_cmp(&b),
            (Self::Date(a), Self::Date(b)) => a.partial_cmp(&b),
            (Self::Time(a), Self::Time(b)) => a.partial_cmp(&b),
            (Self::Month(a), Self::Month(b)) => a.partial_cmp(&b),
            (Self::Year(a), Self::Year(b)) => a.partial_cmp(&b),
            (Self::Span(a, _), Self::Span(b, _)) => a.partial_cmp(&b),
            _ => None,
        }
    }

    pub fn add(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::DateTime(own), Self::Span(span, _)) => {
                own.checked_add_duration(span).map(Self::DateTime)
            }
            (Self::Date(own), Self::Span(span, _)) => {
                own.checked_add_duration(span).map(Self::Date)
            }
            (Self::Time(own), Self::Span(span, _)) => {
                own.checked_add_duration(span).map(Self::Time)
            }
            (Self::Span(a, first), Self::Span(b, second)) => Some(Self::Span(
                a.checked_add(b)?,
                if first == second { first } else { "duration" },
            )),
            (Self::Span(..), _) => other.add(self),
            _ => None,
        }
    }

    pub fn subtract(self, other: Self) -> Option<Self> {
        match (self, other) {
            (_, Self::Span(span, name)) => self.add(Self::Span(span.checked_neg()?, name)),
            (Self::DateTime(a), Self::DateTime(b)) => a.checked_sub(b).map(Self::days),
            (Self::Date(a), Self::Date(b)) => a.checked_sub(b).map(Self::days),
            (Self::Time(a), Self::Time(b)) => a.checked_sub(b).map(Self::days),
            _ => None,
        }
    }

    /// Its year, month and day, as far as it has them.
    pub fn calendar(self) -> [Option<i64>; 3] {
        match self {
            Self::DateTime(own) => [own.year(), own.month().into(), own.day().into()].map(Some),
            Self::Date(own) => [own.year(), own.month().into(), own.day().into()].map(Some),
            Self::Month(own) => [Some(own.year()), Some(own.month().into()), None],
            Self::Year(own) => [Some(own.year()), None, None],
            Self::Time(_) | Self::Span(..) => [None; 3],
        }
    }

    pub fn time(self) -> Option<Time> {
        match self {
            Self::DateTime(own) => Some(own.into()),
            Self::Time(own) => Some(own),
            _ => None,
        }
    }

    /// Its zone, if it has one; `None` for a duration.
    pub fn zone(self) -> Option<Option<oxsdatatypes::TimezoneOffset>> {
        Some(match self {
            Self::DateTime(own) => own.timezone_offset(),
            Self::Date(own) => own.timezone_offset(),
            Self::Time(own) => own.timezone_offset(),
            Self::Month(own) => own.timezone_offset(),
            Self::Year(own) => own.timezone_offset(),
            Self::Span(..) => return None,
        })
    }

    /// Seconds that sort as it does among its like. Without a zone it is in UTC, and a duration starts in 1970.
    pub fn seconds(self) -> Option<oxsdatatypes::Decimal> {
        let timestamp = match self {
            Self::DateTime(own) => own.to_be_bytes(),
            Self::Date(own) => own.to_be_bytes(),
            Self::Time(own) => own.to_be_bytes(),
            Self::Month(own) => own.to_be_bytes(),
            Self::Year(own) => own.to_be_bytes(),
            Self::Span(own, _) => "1970-01-01T00:00:00Z"
                .parse::<DateTime>()
                .ok()?
                .checked_add_duration(own)?
                .to_be_bytes(),
        };
        timestamp.first_chunk().copied().map(oxsdatatypes::Decimal::from_be_bytes)
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::DateTime(own) => own.fmt(out),
            Self::Date(own) => own.fmt(out),
            Self::Time(own) => own.fmt(out),
            Self::Month(own) => own.fmt(out),
            Self::Year(own) => own.fmt(out),
            Self::Span(own, MONTHS) if let Ok(months) = YearMonthDuration::try_from(own) => {
                months.fmt(out)
            }
            Self::Span(own, _) => own.fmt(out),
        }
    }
}
