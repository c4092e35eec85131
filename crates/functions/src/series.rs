//! Stepping from one value to another.

use quadrille_value::interval::IntervalParts;
use quadrille_value::value::instant;
use quadrille_value::{Type, list};

use crate::call::{Call, check_length, checked, require};
use crate::instants::Instant;
use crate::lists::build_strictly;

const NO_STEP: &str = "the step of a series cannot be zero";

/// How many values there are from a start to an end, by a step. Numbers have one scale, and an
/// interval has no months.
pub fn count(call: &mut Call<'_>) {
    let [start, end, step] = call.take();
    call.words(|row| {
        let (distance, step) = match step.kind().base {
            Type::Interval => {
                let [start, end] = [start, end].map(|side| Instant::of(side, row));
                (end?.nanos() - start?.nanos(), IntervalParts::length(step.word(row)))
            }
            _ => (checked(end.word(row).checked_sub(start.word(row)))?, step.word(row)),
        };
        require(step != 0, NO_STEP)?;
        let is_away = distance != 0 && distance.signum() != step.signum();
        if is_away {
            Ok(0)
        } else {
            checked(distance.checked_div(step).and_then(|steps| steps.checked_add(1)))
        }
    });
}

/// The list of the instants from a start to an end. Each is the one before, plus the step.
pub fn instants(call: &mut Call<'_>) {
    let ([start, end, step], meter) = (call.take(), call.meter);
    build_strictly(call, |row, out| {
        let (mut next, end) = (Instant::of(start, row)?, Instant::of(end, row)?.nanos());
        let way = IntervalParts::length(step.word(row)).signum();
        require(way != 0, NO_STEP)?;
        while (end - next.nanos()) * way >= 0 {
            list::push(&instant(next.nanos()), out);
            check_length(out.len())?;
            meter.spend(1)?;
            next = Instant::new(next.plus(step.interval(row))?)?;
        }
        Ok(())
    });
}

/// The value that lies so many words from the first argument. For null it is the last value of the type,
/// or the first if the third argument is negative. Strings have no such neighbours.
pub fn adjacent(call: &mut Call<'_>) {
    let ([value, distance, way], (least, greatest)) =
        (call.take(), call.out.kind().words().into_inner());
    call.each_row(|row, out| {
        if out.kind().is_string() {
            return Ok(out.push_null());
        }
        Ok(out.push_word(match value.is_null(row) {
            true if way.word(row) < 0 => least,
            true => greatest,
            false => value.word(row).saturating_add(distance.word(row)).clamp(least, greatest),
        }))
    });
}
