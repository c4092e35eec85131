//! Intervals: months, days and microseconds, which are kept apart as PostgreSQL keeps them.

use std::fmt;

use quadrille_format::calendar::MICROS_PER_DAY;
use quadrille_format::decimal::{Decimal, power};

use crate::call::{Call, Outcome, checked};

const DAYS_PER_MONTH: i128 = 30;
const DAY: i128 = MICROS_PER_DAY as i128;
pub const SECOND: i128 = 1_000_000;
/// The bits of a word that hold the months, and those that hold the days.
const PART_BITS: u32 = 28;

/// The units that text may name, and an interval of one of each.
const UNITS: [(&[&str], Interval); 13] = [
    (&["millennium", "millennia"], Interval::of(12_000, 0, 0)),
    (&["century", "centurie"], Interval::of(1200, 0, 0)),
    (&["decade"], Interval::of(120, 0, 0)),
    (&["year", "yr", "y"], Interval::of(12, 0, 0)),
    (&["quarter"], Interval::of(3, 0, 0)),
    (&["month", "mon"], Interval::of(1, 0, 0)),
    (&["week", "w"], Interval::of(0, 7, 0)),
    (&["day", "d"], Interval::of(0, 1, 0)),
    (&["hour", "hr", "h"], Interval::of(0, 0, 3600 * SECOND)),
    (&["minute", "min", "m"], Interval::of(0, 0, 60 * SECOND)),
    (&["second", "sec", "s"], Interval::of(0, 0, SECOND)),
    (&["millisecond", "msec", "ms"], Interval::of(0, 0, 1000)),
    (&["microsecond", "usec", "us"], Interval::of(0, 0, 1)),
];

/// The unit that a `name` in lower case names, in the singular or the plural, and its full name.
fn unit_named(name: &str) -> Option<(&'static str, Interval)> {
    let find = |name: &str| UNITS.iter().find(|(names, _)| names.contains(&name));
    find(name).or_else(|| find(name.strip_suffix('s')?)).map(|&(names, unit)| (names[0], unit))
}

/// The name of a field of instants or intervals: in lower case, in the singular, and in full.
pub fn field_name(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    unit_named(&name).map_or(name.strip_suffix('s').unwrap_or(&name), |own| own.0).to_owned()
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Interval {
    pub months: i128,
    pub days: i128,
    pub micros: i128,
}

impl Interval {
    pub const fn of(months: i128, days: i128, micros: i128) -> Self {
        Self { months, days, micros }
    }

    /// One of the unit that `name` names, in the singular or the plural.
    pub fn unit(name: &str) -> Option<Self> {
        unit_named(&name.to_ascii_lowercase()).map(|own| own.1)
    }

    /// The microseconds by which the interval of a word is compared; a month counts as 30 days.
    pub fn length(word: i128) -> i128 {
        word >> (2 * PART_BITS)
    }

    /// Its word: its length, so that words sort as intervals do, and then its months and days.
    pub fn word(self) -> Outcome<i128> {
        let part = |own: i128| {
            checked((own.abs() < 1 << (PART_BITS - 1)).then(|| own + (1 << (PART_BITS - 1))))
        };
        let low = part(self.months)? << PART_BITS | part(self.days)?;
        let micros = i128::from(checked(i64::try_from(self.micros).ok())?);
        let length = (self.months * DAYS_PER_MONTH + self.days) * DAY + micros;
        Ok(checked(length.checked_mul(1 << (2 * PART_BITS)))? | low)
    }

    pub fn of_word(word: i128) -> Self {
        let part = |bits: i128| (bits & ((1 << PART_BITS) - 1)) - (1 << (PART_BITS - 1));
        let (months, days) = (part(word >> PART_BITS), part(word));
        Self::of(months, days, Self::length(word) - (months * DAYS_PER_MONTH + days) * DAY)
    }

    /// Itself, and `other` this many `times`.
    pub fn plus(self, other: Self, times: i128) -> Self {
        let [months, days, micros] =
            [other.months, other.days, other.micros].map(|own| own * times);
        Self::of(self.months + months, self.days + days, self.micros + micros)
    }

    /// Itself times a fraction. Parts of a month become days, and parts of a day microseconds.
    fn scaled(self, Decimal { units, scale }: Decimal) -> Option<Self> {
        let one = power(scale);
        let months = self.months.checked_mul(units)?;
        let days = self.days.checked_mul(units)?.checked_add(months % one * DAYS_PER_MONTH)?;
        let micros = self.micros.checked_mul(units)?.checked_add((days % one).checked_mul(DAY)?)?;
        let own =
            Self::of(months / one, days / one, Decimal { units: micros, scale }.rounded(0).units);
        own.word().ok().map(|_| own)
    }

    /// Itself times a float.
    fn times(self, factor: f64) -> Outcome<i128> {
        let snapped = |own: f64| (own * 1e6).round() / 1e6;
        let months = snapped(self.months as f64 * factor);
        let days = self.days as f64 * factor + snapped(months.fract() * DAYS_PER_MONTH as f64);
        let whole_days =
            if (days - days.round()).abs() < 1e-12 { days.round() } else { days.trunc() };
        let micros = self.micros as f64 * factor + (days - whole_days) * DAY as f64;
        let parts = [months, whole_days, micros.round()];
        let [months, days, micros] =
            checked(parts.iter().all(|own| own.abs() < 1e19).then_some(parts))?;
        Self::of(months as i128, days as i128, micros as i128).word()
    }

    /// Reads `1 year 2 months`, `1.5 hours ago`, `3 days 04:05:06`, or a number of seconds.
    pub fn parse(text: &str) -> Option<Self> {
        let (mut rest, mut sum) = (text.trim().trim_start_matches('@').trim_start(), None);
        while !rest.is_empty() {
            if rest.eq_ignore_ascii_case("ago") {
                return Some(Self::default().plus(sum?, -1));
            }
            let (number, after) = split_where(rest, |c| c.is_ascii_digit() || "+-.:".contains(c));
            let (part, after) = match split_where(after, |c| c.is_ascii_alphabetic()) {
                _ if number.contains(':') => (Self::parse_clock(number)?, after),
                (name, later) => {
                    let bare = if later.contains(':') { "day" } else { "second" };
                    let unit = Self::unit(if name.is_empty() { bare } else { name })?;
                    (unit.scaled(Decimal::parse(number).filter(|own| own.scale < 20)?)?, later)
                }
            };
            (rest, sum) = (after, Some(part.plus(sum.unwrap_or_default(), 1)));
        }
        sum
    }

    fn parse_clock(text: &str) -> Option<Self> {
        let (sign, clock) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
        let mut units = ["hour", "minute", "second"].into_iter();
        clock.split(':').try_fold(Self::default(), |sum, part| {
            let number = Decimal::parse(part).filter(|own| own.units >= 0 && own.scale < 20)?;
            Some(sum.plus(Self::unit(units.next()?)?.scaled(number)?, sign))
        })
    }
}

/// The start of `text` whose characters all `belong`, and what follows the blanks after that.
fn split_where(text: &str, belongs: fn(char) -> bool) -> (&str, &str) {
    let (start, rest) = text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()));
    (start, rest.trim_start())
}

impl fmt::Display for Interval {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")];
        let mut gap = "";
        for (count, unit) in counts.into_iter().filter(|&(count, _)| count != 0) {
            write!(out, "{gap}{count} {unit}{}", if count == 1 { "" } else { "s" })?;
            gap = " ";
        }
        if self.micros == 0 && !gap.is_empty() {
            return Ok(());
        }
        let (sign, seconds) = (if self.micros < 0 { "-" } else { "" }, self.micros.abs() / SECOND);
        write!(
            out,
            "{gap}{sign}{:02}:{:02}:{:02}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        )?;
        let fraction = format!(".{:06}", self.micros.abs() % SECOND);
        out.write_str(fraction.trim_end_matches('0').trim_end_matches('.'))
    }
}

/// The interval of a word, as text.
pub fn spell_interval(word: i128) -> String {
    Interval::of_word(word).to_string()
}

/// The first argument, and the second this many `times`.
pub fn add(call: &mut Call<'_>, times: i128) {
    let [left, right] = call.take();
    call.words(|row| {
        Interval::of_word(left.word(row)).plus(Interval::of_word(right.word(row)), times).word()
    });
}

/// The interval among the arguments, times what `factor` makes of the other, if there is one.
pub fn scale(call: &mut Call<'_>, factor: fn(f64) -> Outcome<f64>) {
    let (own, number) = match *call.arguments {
        [number, own] if number.kind().is_float() => (own, Some(number)),
        _ => (call.arguments[0], call.optional(1)),
    };
    call.words(|row| {
        Interval::of_word(own.word(row)).times(factor(number.map_or(1.0, |own| own.float(row)))?)
    });
}
