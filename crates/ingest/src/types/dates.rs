//! Dates and times as people write them.

use quadrille_format::calendar::{self, NANOS_PER_DAY, NANOS_PER_MICRO, digits};

use crate::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// The longest spelling of a timestamp, with room to spare.
const MAX_LEN: usize = 64;

fn month_named(name: &str) -> Option<u32> {
    let starts = |month: &&str| {
        name.len() >= 3
            && month.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
    };
    MONTHS.iter().position(starts).map(|place| place as u32 + 1)
}

/// Whether `text` starts as `2024-02-29` does, or is infinite.
pub fn is_iso(text: &str) -> bool {
    matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, ..]) && text.trim() == text
        || calendar::parse_infinity(text).is_some()
}

/// Reads `2024-02-29`, `29 Feb 2024`, `Feb 29, 2024` and, given an order, `29/02/2024`.
/// The year always has four digits, since two would need a guess at the century.
/// Only a `declared` date may have more, or a sign, since many codes look like that.
pub fn date(text: &str, order: Option<DateOrder>, declared: bool) -> Option<i32> {
    let unusual =
        || if declared { calendar::parse_date(text) } else { calendar::parse_infinity(text) };
    usual_date(text, order).or_else(unusual)
}

fn usual_date(text: &str, order: Option<DateOrder>) -> Option<i32> {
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
    let year = |part| digits(part, 4..=4).map(|year| year as i32);
    let short = |part| digits(part, 1..=2);
    // Bare numbers need one separator throughout, or lists and sizes would pass for dates.
    let separated = ['-', '/', '.'].into_iter().any(|mark| {
        text.matches(mark).count() == 2
            && text.len() == first.len() + second.len() + third.len() + 2
    });
    match (month_named(first), month_named(second)) {
        _ if !text.starts_with(first) || !text.ends_with(third) => None,
        (Some(month), _) => calendar::days(year(third)?, month, short(second)?),
        (_, Some(month)) if first.len() == 4 => calendar::days(year(first)?, month, short(third)?),
        (_, Some(month)) => calendar::days(year(third)?, month, short(first)?),
        _ if !separated => None,
        _ if first.len() == 4 => calendar::days(year(first)?, short(second)?, short(third)?),
        _ if order? == DateOrder::DayFirst => {
            calendar::days(year(third)?, short(second)?, short(first)?)
        }
        _ => calendar::days(year(third)?, short(first)?, short(second)?),
    }
}

/// Reads a date, alone or followed by a time; the time may end in `AM` or `PM`, or have an offset.
pub fn timestamp(text: &str, order: Option<DateOrder>, declared: bool) -> Option<i128> {
    let midnight = |text| {
        Some(i128::from(calendar::midnight(date(text, order, declared)?)?) * NANOS_PER_MICRO)
    };
    let Some(colon) = text.find(':') else { return midnight(text) };
    let start = text[..colon].rfind([' ', 'T'])?;
    let day = midnight(text[..start].trim_end_matches([',', ' ']))?;
    let clock = &text[start + 1..];
    let half = [("AM", 0), ("PM", 1), ("am", 0), ("pm", 1)]
        .into_iter()
        .find_map(|(mark, half)| Some((clock.strip_suffix(mark)?, half)));
    let time = match half {
        Some((clock, half)) => {
            let time = calendar::parse_time(clock.trim_end())?;
            let hour = NANOS_PER_DAY / 24;
            (hour..13 * hour).contains(&time).then_some(time % (12 * hour) + half * 12 * hour)?
        }
        None => calendar::parse_time(clock)?,
    };
    Some(day + time).filter(|nanos| nanos.abs() < calendar::INFINITE_NANOS)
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
            "01-FEB-1970",
            "February 1, 1970",
            "1. February 1970",
        ] {
            assert_eq!(usual_date(text, None), Some(31), "{text}");
        }
        assert_eq!(usual_date("01.02.1970", None), None);
        assert_eq!(usual_date("01.02.1970", Some(DateOrder::DayFirst)), Some(31));
        assert_eq!(usual_date("01/02/1970", Some(DateOrder::MonthFirst)), Some(1));
        for text in ["1970 2 1", "1/2/70", "1970-02-01-", "1970-02/01"] {
            assert_eq!(usual_date(text, Some(DateOrder::DayFirst)), None, "{text}");
        }
    }

    #[test]
    fn twelve_hour_clocks_wrap_at_noon_and_midnight() {
        assert_eq!(timestamp("1 Jan 1970 12:01 AM", None, false), Some(60_000_000_000));
        assert_eq!(timestamp("Jan 1, 1970, 1:00 PM", None, false), Some(13 * 3_600_000_000_000));
        assert_eq!(timestamp("1970-01-01 13:00 PM", None, false), None);
    }
}
