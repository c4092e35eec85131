//! Dates and times as people write them.

use std::ops::RangeInclusive;

use jiff::civil::Time;
use jiff::fmt::strtime;
use quadrille_value::calendar::{self, NANOS_PER_DAY, NANOS_PER_MICRO, digits};

use crate::DateOrder;

/// The longest spelling of a timestamp, with room to spare.
const MAX_LEN: usize = 64;

/// The first of the hundred years that two digits name, unless another is given. It is that of POSIX.
pub const FIRST_YEAR: u16 = 1969;
/// Programs disagree on the century of these two digits: 55 is 1955 in a spreadsheet, and 2055 in POSIX.
const DISPUTED_YEARS: RangeInclusive<i32> = 2030..=2068;

/// What must be known to read a date.
#[derive(Clone, Copy)]
pub struct DateStyle {
    /// `None` allows only spellings that need no order of day and month.
    pub order: Option<DateOrder>,
    /// The first of the hundred years that two digits name.
    pub first_year: u16,
    /// Whether the type was declared, which allows spellings that could also be codes.
    pub is_declared: bool,
}

impl DateStyle {
    /// The style of a column whose type is inferred.
    pub fn inferred(order: Option<DateOrder>) -> Self {
        Self { order, first_year: FIRST_YEAR, is_declared: false }
    }
}

fn month_named(name: &str) -> Option<u32> {
    let (format, name) = match name.len() {
        _ if !name.starts_with(|c: char| c.is_ascii_alphabetic()) => return None,
        3 => ("%b", name),
        _ if name.eq_ignore_ascii_case("sept") => ("%b", &name[..3]),
        _ => ("%B", name),
    };
    strtime::parse(format, name).ok()?.month().map(|month| month as u32)
}

/// A year of four digits, or one of two in the hundred years from the `first`.
fn year(text: &str, first: u16) -> Option<i32> {
    let (number, first) = (digits(text, 2..=4)? as i32, i32::from(first));
    match text.len() {
        2 => Some(first + (number - first).rem_euclid(100)),
        4 => Some(number),
        _ => None,
    }
}

/// Whether `text` starts as `2024-02-29` does, or is infinite.
pub fn is_iso(text: &str) -> bool {
    matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, ..]) && text.trim() == text
        || calendar::parse_infinity(text).is_some()
}

/// Whether `text` starts with a date such as `24-02-29`, which may have its year first or last.
pub fn may_start_with_short_year(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [_, _, b'-', b'0' | b'1', _, b'-', _, _]
            | [_, _, b'-', b'0' | b'1', _, b'-', _, _, b' ' | b'T', ..]
    ) && timestamp(text, DateStyle::inferred(Some(DateOrder::YearFirst))).is_some()
}

/// Whether a date or a timestamp has a year of two digits.
pub fn has_short_year(text: &str) -> bool {
    let numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty());
    numbers.take(3).map(str::len).max().is_some_and(|longest| longest < 4)
}

/// Whether the short year of a date or a timestamp may as well be of the century before.
pub fn is_century_disputed(text: &str, style: DateStyle) -> bool {
    let new_year = |year| calendar::days(year, 1, 1).map(|day| i128::from(day) * NANOS_PER_DAY);
    let disputed = new_year(*DISPUTED_YEARS.start())..new_year(DISPUTED_YEARS.end() + 1);
    disputed.contains(&timestamp(text, style).map(|(nanos, _)| nanos))
}

/// The end of a message that says that `text` is no date: the limit, if its year is beyond that.
pub fn broken_limit(text: &str) -> &'static str {
    let text = text.trim();
    let year = text.trim_start_matches('-').split_once('-').map_or("", |parts| parts.0);
    let new_year = &format!("{}{year}-01-01", if text.starts_with('-') { "-" } else { "" });
    let is_far = year.len() > 5
        && year.bytes().all(|byte| byte.is_ascii_digit())
        && calendar::parse_date(new_year).is_none();
    if is_far { " (the limit is 292,000 years either side of 1970)" } else { "" }
}

/// Reads `2024-02-29`, `29 Feb 2024`, `Feb 29, 24` and, given an order, `29/02/2024` or `2/29/24`.
/// Only a declared date may have a longer year, or a sign, since many codes look like that.
pub fn date(text: &str, style: DateStyle) -> Option<i32> {
    if let [b'0'..=b'9', _, _, _, b'-', b'0' | b'1', _, b'-', _, _] = text.as_bytes() {
        return calendar::parse_date(text);
    }
    let unusual = || {
        if style.is_declared { calendar::parse_date(text) } else { calendar::parse_infinity(text) }
    };
    usual_date(text, style).or_else(unusual)
}

fn usual_date(text: &str, style: DateStyle) -> Option<i32> {
    let mut parts = text
        .get(..MAX_LEN)
        .unwrap_or(text)
        .split(['-', '/', '.', ' ', ','])
        .filter(|part| !part.is_empty());
    let ([first, second, third], None) =
        ([parts.next()?, parts.next()?, parts.next()?], parts.next())
    else {
        return None;
    };
    let short = |part| digits(part, 1..=2);
    let year = |part| year(part, style.first_year);
    // Bare numbers need one separator throughout, or lists and sizes would pass for dates.
    let separated = ['-', '/', '.'].into_iter().any(|mark| {
        text.matches(mark).count() == 2
            && text.len() == first.len() + second.len() + third.len() + 2
    });
    // `1.2.10` is more likely a version, and `1-2-10` a score.
    let is_code =
        || third.len() == 2 && text.len() < 8 && !text.contains('/') && !style.is_declared;
    match (month_named(first), month_named(second)) {
        _ if !text.starts_with(first) || !text.ends_with(third) => None,
        (Some(month), _) => calendar::days(year(third)?, month, short(second)?),
        (_, Some(month)) if first.len() == 4 => calendar::days(year(first)?, month, short(third)?),
        (_, Some(month)) => calendar::days(year(third)?, month, short(first)?),
        _ if !separated => None,
        _ if first.len() == 4 => calendar::days(year(first)?, short(second)?, short(third)?),
        _ if is_code() => None,
        _ => match style.order? {
            DateOrder::DayFirst => calendar::days(year(third)?, short(second)?, short(first)?),
            DateOrder::MonthFirst => calendar::days(year(third)?, short(first)?, short(second)?),
            DateOrder::YearFirst => calendar::days(year(first)?, short(second)?, short(third)?),
        },
    }
}

/// Reads a time that ends in `AM` or `PM`, as nanoseconds.
fn twelve_hour_time(text: &str) -> Option<i128> {
    if !text.ends_with(['M', 'm']) {
        return None;
    }
    let mut formats = ["%I:%M %p", "%I:%M:%S%.f %p"].into_iter();
    let time = formats.find_map(|format| Time::strptime(format, text).ok())?;
    Some(time.duration_since(Time::midnight()).as_nanos())
}

/// Reads `13:45:10` or `1:45 PM`. Unless it is `declared`, `13:45` may as well be minutes and
/// seconds, a score or a verse.
pub fn time(text: &str, declared: bool) -> Option<i64> {
    let is_clock = declared || text.bytes().filter(|&byte| byte == b':').count() == 2;
    let twelve_hour = twelve_hour_time(text).map(|nanos| nanos as i64);
    twelve_hour.or_else(|| is_clock.then(|| calendar::parse_time_of_day(text))?)
}

/// Reads a date, alone or followed by a time; the time may end in `AM` or `PM`, or have an offset.
/// Returns nanoseconds, and whether it had an offset.
pub fn timestamp(text: &str, style: DateStyle) -> Option<(i128, bool)> {
    let midnight =
        |text| Some(i128::from(calendar::midnight(date(text, style)?)?) * NANOS_PER_MICRO);
    let Some(colon) = text.find(':') else { return Some((midnight(text)?, false)) };
    let start = text[..colon].rfind([' ', 'T'])?;
    let day = midnight(text[..start].trim_end_matches([',', ' ']))?;
    let clock = &text[start + 1..];
    let nanos = day + twelve_hour_time(clock).or_else(|| calendar::parse_time(clock))?;
    let has_offset = clock.bytes().any(|byte| matches!(byte, b'+' | b'-' | b'Z' | b'U'));
    (nanos.abs() < calendar::INFINITE_NANOS).then_some((nanos, has_offset))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_spellings_give_one_date() {
        for text in [
            "1970-02-01",
            "1970/2/1",
            "1 Feb 1970",
            "01-FEB-70",
            "February 1, 1970",
            "1. February 1970",
        ] {
            assert_eq!(date(text, DateStyle::inferred(None)), Some(31), "{text}");
        }
        assert_eq!(date("01.02.1970", DateStyle::inferred(None)), None);
        assert_eq!(date("01.02.70", DateStyle::inferred(Some(DateOrder::DayFirst))), Some(31));
        assert_eq!(date("01/02/1970", DateStyle::inferred(Some(DateOrder::MonthFirst))), Some(1));
        for text in ["1970 2 1", "1.2.70", "1/2/970", "1970-02-01-", "1970-02/01"] {
            assert_eq!(date(text, DateStyle::inferred(Some(DateOrder::DayFirst))), None, "{text}");
        }
    }

    #[test]
    fn twelve_hour_clocks_wrap_at_noon_and_midnight() {
        let read = |text| timestamp(text, DateStyle::inferred(None)).map(|(nanos, _)| nanos);
        assert_eq!(read("1 Jan 1970 12:01 AM"), Some(60_000_000_000));
        assert_eq!(read("Jan 1, 1970, 1:00:00pm"), Some(13 * 3_600_000_000_000));
        assert_eq!(read("1970-01-01 13:00 PM"), None);
    }
}
