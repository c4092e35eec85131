//! Dates and timestamps as day and microsecond counts, and their ISO 8601 spelling.

use std::fmt;
use std::ops::RangeInclusive;

use jiff::SignedDuration;
use jiff::civil::{Date, date};

/// Microseconds in a day.
pub const MICROS_PER_DAY: i64 = 86_400_000_000;
/// The days a database holds: the years 0000 to 9999, which have a four-digit spelling.
pub const DAYS: RangeInclusive<i64> = -719_528..=2_932_896;

const EPOCH: Date = date(1970, 1, 1);

/// Days since 1970-01-01, if the date exists.
pub fn days(year: u32, month: u32, day: u32) -> Option<i32> {
    let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    Some((date.ok()?.duration_since(EPOCH).as_hours() / 24) as i32)
}

/// The number that `text` spells with digits alone, as many as `length` allows.
pub fn digits(text: &str, length: RangeInclusive<usize>) -> Option<u32> {
    let plain = length.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| plain)
}

/// Reads `2024-02-29` as days.
pub fn parse_date(text: &str) -> Option<i32> {
    let (year, rest) = text.split_once('-')?;
    let (month, day) = rest.split_once('-')?;
    days(digits(year, 4..=4)?, digits(month, 1..=2)?, digits(day, 1..=2)?)
}

/// Reads `13:45`, `13:45:10.5` or either with `Z` or an offset, as microseconds after midnight UTC.
/// A time finer than a microsecond is refused, since it would have to be rounded.
pub fn parse_time(text: &str) -> Option<i64> {
    let text = text.strip_suffix('Z').or(text.strip_suffix(" UTC")).unwrap_or(text);
    let (clock, offset) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let (clock, fraction) = clock.trim_end().split_once('.').unwrap_or((clock.trim_end(), "0"));
    let mut parts = clock.splitn(3, ':');
    let hour = digits(parts.next()?, 1..=2).filter(|&hour| hour < 24)?;
    let minute = digits(parts.next()?, 2..=2).filter(|&minute| minute < 60)?;
    let second = digits(parts.next().unwrap_or("00"), 2..=2).filter(|&second| second < 60)?;
    let nanos = digits(fraction, 1..=9)? * 10u32.pow(9 - fraction.len() as u32);
    let seconds = i64::from(hour * 3600 + minute * 60 + second) - parse_offset(offset)?;
    nanos.is_multiple_of(1000).then_some(seconds * 1_000_000 + i64::from(nanos / 1000))
}

/// Reads nothing, `+01`, `+0130` or `-01:30` as seconds.
fn parse_offset(text: &str) -> Option<i64> {
    let Some((sign, rest)) = text.split_at_checked(1) else { return Some(0) };
    let (hours, minutes) = rest.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { "00" } else { minutes.trim_start_matches(':') };
    let seconds = i64::from(digits(hours, 2..=2)? * 3600 + digits(minutes, 2..=2)? * 60);
    Some(if sign == "-" { -seconds } else { seconds })
}

/// Reads a date, alone or with a time after `T` or a space, as microseconds.
pub fn parse_timestamp(text: &str) -> Option<i64> {
    let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, "00:00"));
    Some(i64::from(parse_date(date)?) * MICROS_PER_DAY + parse_time(time)?)
}

pub(crate) fn write_date(out: &mut fmt::Formatter<'_>, days: i32) -> fmt::Result {
    match EPOCH.checked_add(SignedDuration::from_hours(i64::from(days) * 24)) {
        Ok(date) => write!(out, "{date}"),
        Err(_) => write!(out, "{days} days from 1970-01-01"),
    }
}

pub(crate) fn write_timestamp(out: &mut fmt::Formatter<'_>, micros: i64) -> fmt::Result {
    write_date(out, micros.div_euclid(MICROS_PER_DAY) as i32)?;
    let time = micros.rem_euclid(MICROS_PER_DAY);
    let (seconds, fraction) = (time / 1_000_000, time % 1_000_000);
    write!(out, " {:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    match fraction {
        0 => Ok(()),
        _ => out.write_str(format!(".{fraction:06}").trim_end_matches('0')),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Value;

    #[test]
    fn dates_count_days_from_1970() {
        assert_eq!(parse_date("1969-12-31"), Some(-1));
        assert_eq!(parse_date("2000-03-01"), Some(11_017));
        assert_eq!(parse_date("0000-01-01").map(i64::from), Some(*DAYS.start()));
        assert_eq!(parse_date("9999-12-31").map(i64::from), Some(*DAYS.end()));
        assert_eq!(parse_date("2023-02-29"), None);
    }

    #[test]
    fn timestamps_convert_to_utc_and_are_never_rounded() {
        assert_eq!(parse_timestamp("1970-01-01T01:00:00.25+01:00"), Some(250_000));
        assert_eq!(parse_timestamp("1970-01-01 00:00:00.000000001"), None);
        assert_eq!(Value::Timestamp(-750_000).to_string(), "1969-12-31 23:59:59.25");
    }
}
