//! Functions of dates and timestamps. Those of an instant in UTC go by the clock there.

use std::borrow::Cow;

use quadrille_value::Type;
use quadrille_value::calendar::{
    self, INFINITE_NANOS, MICROS_PER_DAY, NANOS_PER_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND,
};
use quadrille_value::decimal::Decimal;
use quadrille_value::interval::{IntervalParts, field_name};

use crate::call::{Argument, Call, checked, require};
use crate::fault::{Fault, RowResult};
use crate::times;

const NOT_FINITE: &str = "the instant is infinite";
const NO_FIELD: Fault = Fault::Invalid("there is no such field");
const NO_UNIT: Fault = Fault::Invalid("there is no such unit");

/// A finite instant: days since 1970, and nanoseconds since midnight.
#[derive(Clone, Copy)]
pub struct Instant {
    pub days: i32,
    pub time: i64,
}

impl Instant {
    #[inline]
    pub fn new(nanos: i128) -> RowResult<Self> {
        require(nanos.abs() < INFINITE_NANOS, NOT_FINITE)?;
        // Dividing 128 bits is slow, and most instants do without.
        let (days, time) = match i64::try_from(nanos) {
            Ok(narrow) => {
                (narrow.div_euclid(NANOS_PER_DAY as i64), narrow.rem_euclid(NANOS_PER_DAY as i64))
            }
            Err(_) => {
                (nanos.div_euclid(NANOS_PER_DAY) as i64, nanos.rem_euclid(NANOS_PER_DAY) as i64)
            }
        };
        Ok(Self { days: days as i32, time })
    }

    /// The instant in one row of an argument.
    #[inline(always)]
    pub fn of(argument: Argument<'_>, row: usize) -> RowResult<Self> {
        if argument.kind().base != Type::Date {
            return Self::new(argument.nanos(row));
        }
        let days = argument.int(row);
        require(days.abs() <= i64::MAX / MICROS_PER_DAY, NOT_FINITE)?;
        Ok(Self { days: days as i32, time: 0 })
    }

    /// The nanoseconds of the instant that is a `step` later.
    pub fn plus(mut self, step: IntervalParts) -> RowResult<i128> {
        if step.months != 0 {
            self.days = day_in(self.months() + step.months, self.civil()[2])?;
        }
        Ok(self.nanos() + step.days * NANOS_PER_DAY + step.nanos)
    }

    pub fn nanos(self) -> i128 {
        i128::from(self.days) * NANOS_PER_DAY + i128::from(self.time)
    }

    #[inline]
    pub fn civil(self) -> [i128; 3] {
        let (year, month, day) = calendar::civil(self.days);
        [year.into(), month.into(), day.into()]
    }

    /// Months since the start of the year 0.
    fn months(self) -> i128 {
        let [year, month, _] = self.civil();
        year * 12 + month - 1
    }

    /// From 0 for Monday.
    pub fn weekday(self) -> i32 {
        (self.days + 3).rem_euclid(7)
    }

    /// The Thursday of its week, which decides the week's year.
    pub fn thursday(self) -> Self {
        Self { days: self.days - self.weekday() + 3, time: 0 }
    }

    /// The number of its week in that year.
    pub fn week(self) -> RowResult<i128> {
        Ok((self.thursday().day_of_year()? + 6) / 7)
    }

    pub fn day_of_year(self) -> RowResult<i128> {
        Ok(i128::from(self.days - day_in(self.civil()[0] * 12, 1)?) + 1)
    }
}

/// That day of the month which is this many after the start of the year 0, or else its last.
fn day_in(months: i128, day: i128) -> RowResult<i32> {
    let (year, month) =
        (checked(months.div_euclid(12).try_into().ok())?, months.rem_euclid(12) + 1);
    let days = |day: i128| calendar::days(year, month as u32, day as u32);
    checked((day.min(28)..=day).rev().find_map(days))
}

/// The word of an instant in a column of this type.
fn word(nanos: i128, kind: Type) -> i128 {
    if kind == Type::TimestampNanos { nanos } else { nanos.div_euclid(NANOS_PER_MICRO) }
}

/// Gives each row what `change` makes of its instant in the argument at `place`, if that is finite.
pub fn moved(
    call: &mut Call<'_>,
    place: usize,
    change: impl Fn(usize, Instant) -> RowResult<i128>,
) {
    let (instants, kind) = (call.arguments[place], call.out.kind().base);
    call.words(|row| {
        let Ok(instant) = Instant::new(instants.nanos(row)) else {
            return Ok(word(instants.nanos(row), kind));
        };
        let nanos = change(row, instant)?;
        checked((nanos.abs() < INFINITE_NANOS).then(|| word(nanos, kind)))
    });
}

/// The instant among the arguments, and the interval this many `times`.
pub fn add_interval(call: &mut Call<'_>, times: i128) {
    let place = usize::from(call.arguments[0].kind() == Type::Interval);
    let interval = call.arguments[1 - place];
    moved(call, place, |row, instant| {
        instant.plus(IntervalParts::default().plus(interval.interval(row), times))
    });
}

/// The first argument less the second, in years, months and days. A month that is borrowed has the days
/// of the earlier instant's month.
pub fn age(call: &mut Call<'_>) {
    let [left, right] = call.take();
    call.words(|row| {
        let (left, right) = (Instant::of(left, row)?, Instant::of(right, row)?);
        let (later, earlier, sign) =
            if left.nanos() < right.nanos() { (right, left, -1) } else { (left, right, 1) };
        let nanos = i128::from(later.time - earlier.time);
        let days = later.civil()[2] - earlier.civil()[2] - i128::from(nanos < 0);
        let months = later.months() - earlier.months() - i128::from(days < 0);
        let borrowed = if days < 0 {
            day_in(earlier.months() + 1, 1)? - day_in(earlier.months(), 1)?
        } else {
            0
        };
        let age =
            IntervalParts::of(months, days + i128::from(borrowed), nanos.rem_euclid(NANOS_PER_DAY));
        checked(IntervalParts::default().plus(age, sign).word())
    });
}

/// The date among the arguments, and the days this many `times`.
pub fn add_days(call: &mut Call<'_>, times: i128) {
    let place = usize::from(call.arguments[0].kind() != Type::Date);
    let (date, count) = (call.arguments[place], call.arguments[1 - place]);
    call.words(|row| match date.word(row) {
        infinite if infinite.abs() == i32::MAX.into() => Ok(infinite),
        days => Some(days + times * count.word(row))
            .filter(|days| (days * NANOS_PER_DAY).abs() < INFINITE_NANOS)
            .ok_or(Fault::Overflow),
    });
}

/// The first argument less the second: days if they are dates, and else an interval.
pub fn difference(call: &mut Call<'_>) {
    let ([left, right], in_days) = (call.take(), call.out.kind() == Type::Int);
    call.words(|row| {
        let (left, right) = (Instant::of(left, row)?, Instant::of(right, row)?);
        if in_days {
            return Ok((left.days - right.days).into());
        }
        checked(IntervalParts::of_duration(left.nanos() - right.nanos()).word())
    });
}

type DatePart = fn(Instant) -> RowResult<Decimal>;

/// Counts periods of this many `years` as the calendar does, which has no year 0.
pub fn period(year: i128, years: i128) -> i128 {
    if year > 0 { (year + years - 1) / years } else { (year - years) / years }
}

fn field_named(name: &str) -> RowResult<DatePart> {
    fn whole(number: impl Into<i128>) -> RowResult<Decimal> {
        Ok(Decimal::whole(number))
    }
    fn seconds(at: Instant, scale: u8) -> RowResult<Decimal> {
        Ok(Decimal { units: (at.time % (60 * NANOS_PER_SECOND as i64)).into(), scale })
    }
    Ok(match &*field_name(name) {
        "millennium" => |at| whole(period(at.civil()[0], 1000)),
        "century" => |at| whole(period(at.civil()[0], 100)),
        "decade" => |at| whole(at.civil()[0].div_euclid(10)),
        "year" => |at| whole(at.civil()[0]),
        "isoyear" => |at| whole(at.thursday().civil()[0]),
        "quarter" => |at| whole((at.civil()[1] + 2) / 3),
        "month" => |at| whole(at.civil()[1]),
        "week" => |at| whole(at.week()?),
        "day" => |at| whole(at.civil()[2]),
        "doy" | "dayofyear" => |at| whole(at.day_of_year()?),
        "dow" | "dayofweek" => |at| whole((at.weekday() + 1) % 7),
        "isodow" => |at| whole(at.weekday() + 1),
        "hour" => |at| whole(at.time / (3600 * NANOS_PER_SECOND as i64)),
        "minute" => |at| whole(at.time / (60 * NANOS_PER_SECOND as i64) % 60),
        "second" => |at| seconds(at, 9),
        "millisecond" => |at| seconds(at, 6),
        "microsecond" => |at| seconds(at, 3),
        "epoch" => |at| Ok(Decimal { units: at.nanos(), scale: 9 }),
        "timezone" | "timezone_hour" | "timezone_minute" => |_| whole(0),
        _ => return Err(NO_FIELD),
    })
}

/// The units of `number` at this `scale`, cut towards zero.
#[inline]
fn cut(number: Decimal, scale: u8) -> RowResult<i128> {
    checked(
        number.units_at(scale).or_else(|| {
            number.units.checked_div(10i128.pow(number.scale.checked_sub(scale)?.into()))
        }),
    )
}

/// A field of the last argument: that with this `name`, or else that which the first one names.
pub fn extract(call: &mut Call<'_>, name: Option<&str>) {
    let (first, instants) = (call.arguments[0], call.arguments[call.arguments.len() - 1]);
    let name = name.or_else(|| first.is_constant().then(|| first.text(0)));
    let (fixed, scale) = (name.map(field_named), call.out.kind().scale);
    // The commonest fields of dates are found in a plain loop.
    let part = ["year", "month", "day"]
        .iter()
        .position(|part| name.is_some_and(|name| name.eq_ignore_ascii_case(part)));
    if let (Some(part), Type::Date, 0) = (part, instants.kind().base, scale) {
        return call.words(|row| Ok(Instant::of(instants, row)?.civil()[part]));
    }
    call.words(|row| {
        let field = fixed.unwrap_or_else(|| field_named(first.text(row)))?;
        cut(field(Instant::of(instants, row)?)?, scale)
    });
}

pub fn extract_of_interval(call: &mut Call<'_>) {
    let ([name, interval], scale) = (call.take(), call.out.kind().scale);
    let fixed = name.is_constant().then(|| field_name(name.text(0)));
    call.words(|row| {
        let IntervalParts { months, days, nanos } = interval.interval(row);
        let seconds = nanos % (60 * NANOS_PER_SECOND);
        let field = fixed.as_deref().map_or_else(|| field_name(name.text(row)).into(), Cow::from);
        let (units, places) = match &*field {
            "millennium" => (months / 12_000, 0),
            "century" => (months / 1200, 0),
            "decade" => (months / 120, 0),
            "year" => (months / 12, 0),
            "quarter" => (months % 12 / 3 + 1, 0),
            "month" => (months % 12, 0),
            "day" => (days, 0),
            "hour" => (nanos / (3600 * NANOS_PER_SECOND), 0),
            "minute" => (nanos / (60 * NANOS_PER_SECOND) % 60, 0),
            "second" => (seconds, 9),
            "millisecond" => (seconds, 6),
            "microsecond" => (seconds, 3),
            // A year counts as 365.25 days, and a month as 30.
            "epoch" => {
                let quarter_days = months / 12 * 1461 + (months % 12 * 30 + days) * 4;
                (quarter_days * (NANOS_PER_DAY / 4) + nanos, 9)
            }
            _ => return Err(NO_FIELD),
        };
        cut(Decimal { units, scale: places }, scale)
    });
}

/// How many whole `unit`s lie between some fixed start of one and an instant, and that start: in
/// months if the unit has any, and else in nanoseconds.
fn count_of(unit: IntervalParts, instant: Instant) -> (i128, i128) {
    // Centuries start with their year 1, and weeks on Monday.
    let start = match (unit.months, unit.days) {
        (1200.., _) => 12,
        (_, 7) => -3 * NANOS_PER_DAY,
        _ => 0,
    };
    let place = if unit.months > 0 { instant.months() } else { instant.nanos() };
    ((place - start).div_euclid(size_of_unit(unit)), start)
}

fn size_of_unit(unit: IntervalParts) -> i128 {
    unit.months + unit.days * NANOS_PER_DAY + unit.nanos
}

pub fn truncate(call: &mut Call<'_>) {
    let [name] = call.take();
    let unit_of = |row| IntervalParts::unit(name.text(row)).ok_or(NO_UNIT);
    let fixed = name.is_constant().then(|| unit_of(0));
    moved(call, 1, |row, instant| {
        let unit = fixed.unwrap_or_else(|| unit_of(row))?;
        let (count, start) = count_of(unit, instant);
        let place = start + count * size_of_unit(unit);
        Ok(if unit.months > 0 { i128::from(day_in(place, 1)?) * NANOS_PER_DAY } else { place })
    });
}

/// The starts of a unit that are passed from the second argument to the third.
pub fn boundaries(call: &mut Call<'_>) {
    let [name, from, to] = call.take();
    call.words(|row| {
        let unit = IntervalParts::unit(name.text(row)).ok_or(NO_UNIT)?;
        let [from, to] = [from, to].map(|instants| Instant::new(instants.nanos(row)));
        Ok(count_of(unit, to?).0 - count_of(unit, from?).0)
    });
}

/// A date of a year, a month and a day; or a timestamp, if an hour, a minute and a second follow.
pub fn make(call: &mut Call<'_>) {
    let ([year, month, day], time) = (call.take(), &call.arguments[3..]);
    call.words(|row| {
        let days = || {
            let [month, day] = [month, day].map(|part| part.int(row).try_into().ok());
            calendar::days(year.int(row).try_into().ok()?, month?, day?)
        };
        let days = i128::from(days().ok_or(Fault::Invalid("there is no such date"))?);
        let Ok(time) = time.try_into() else { return Ok(days) };
        Ok((days * NANOS_PER_DAY + times::nanos_of(time, row)?) / NANOS_PER_MICRO)
    });
}

pub fn from_epoch(call: &mut Call<'_>) {
    let [seconds] = call.take();
    call.words(|row| {
        let micros = (seconds.float(row) * 1e6).round_ties_even();
        checked((micros.abs() < i64::MAX as f64).then_some(micros as i64))
    });
}
