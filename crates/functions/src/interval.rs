//! Arithmetic on intervals.

use quadrille_format::calendar::NANOS_PER_MICRO;
use quadrille_format::interval::{DAYS_PER_MONTH, IntervalParts};

use crate::arithmetic::BY_ZERO;
use crate::call::{Call, checked, require};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// The word of the interval of which `scale` has multiplied or divided each part. What is left of a month
/// becomes days, and what is left of a day microseconds.
fn scaled(interval: IntervalParts, scale: impl Fn(f64) -> f64) -> Option<i128> {
    let snapped = |number: f64| (number * 1e6).round_ties_even() / 1e6;
    let [months, days, micros] =
        [interval.months as f64, interval.days as f64, interval.nanos as f64 / 1000.0].map(scale);
    let more_days = snapped(months.fract() * DAYS_PER_MONTH as f64);
    let seconds = snapped((days.fract() + more_days - more_days.trunc()) * SECONDS_PER_DAY);
    let days = days.trunc() + more_days.trunc() + (seconds / SECONDS_PER_DAY).trunc();
    let micros = (micros + seconds % SECONDS_PER_DAY * 1e6).round_ties_even();
    let whole = |part: f64| (part.abs() < 1e19).then_some(part as i128);
    IntervalParts::of(whole(months)?, whole(days)?, whole(micros)? * NANOS_PER_MICRO).word()
}

/// The first argument, and the second this many `times`.
pub fn add(call: &mut Call<'_>, times: i128) {
    let [left, right] = call.take();
    call.words(|row| checked(left.interval(row).plus(right.interval(row), times).word()));
}

pub fn negate(call: &mut Call<'_>) {
    let [interval] = call.take();
    call.words(|row| checked(IntervalParts::default().plus(interval.interval(row), -1).word()));
}

/// The interval among the arguments, times the other.
pub fn multiply(call: &mut Call<'_>) {
    let place = usize::from(call.arguments[0].kind().is_float());
    let (interval, factor) = (call.arguments[place], call.arguments[1 - place]);
    call.words(|row| checked(scaled(interval.interval(row), |part| part * factor.float(row))));
}

pub fn divide(call: &mut Call<'_>) {
    let [interval, divisor] = call.take();
    call.words(|row| {
        let divisor = divisor.float(row);
        require(divisor != 0.0, BY_ZERO)?;
        checked(scaled(interval.interval(row), |part| part / divisor))
    });
}
