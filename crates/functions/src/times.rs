//! Functions of times of day. Most take a time as the interval since midnight, and are not here.

use quadrille_value::Type;
use quadrille_value::calendar::{NANOS_PER_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND};
use quadrille_value::interval::IntervalParts;

use crate::call::{Argument, Call, checked, require};
use crate::fault::RowResult;

/// The time among the arguments, and the interval this many `times`. It goes round the clock.
pub fn add_interval(call: &mut Call<'_>, times: i128) {
    let place = usize::from(call.arguments[0].kind() == Type::Interval);
    let (time, interval) = (call.arguments[place], call.arguments[1 - place]);
    call.words(|row| {
        Ok((time.word(row) + times * interval.interval(row).nanos).rem_euclid(NANOS_PER_DAY))
    });
}

pub fn difference(call: &mut Call<'_>) {
    let [left, right] = call.take();
    call.words(|row| checked(IntervalParts::of(0, 0, left.word(row) - right.word(row)).word()));
}

/// The nanoseconds since midnight of an hour, a minute and a second.
pub fn nanos_of([hour, minute, second]: [Argument<'_>; 3], row: usize) -> RowResult<i128> {
    let (hour, minute, second) = (hour.word(row), minute.word(row), second.float(row));
    let nanos = (hour * 60 + minute) * 60 * NANOS_PER_SECOND
        + i128::from((second * 1e6).round_ties_even() as i64) * NANOS_PER_MICRO;
    let is_time = hour >= 0 && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    require(is_time && nanos <= NANOS_PER_DAY, "there is no such time").map(|()| nanos)
}

pub fn make(call: &mut Call<'_>) {
    let parts = call.take();
    call.words(|row| nanos_of(parts, row));
}
