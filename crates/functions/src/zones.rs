//! Time zones, by the copy of the IANA database that is part of the build.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use quadrille_value::Subtype;
use quadrille_value::calendar::{self, NANOS_PER_SECOND};

use crate::call::{Call, checked};
use crate::fault::{Fault, RowResult};
use crate::instants::moved;

/// The usual abbreviations, each of which stands for so many hours east of Greenwich all the year round.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i8); 16] = [
    ("PST", -8), ("PDT", -7), ("MDT", -6), ("CST", -6), ("CDT", -5), ("EDT", -4), ("WET", 0), ("BST", 1),
    ("CET", 1), ("CEST", 2), ("EET", 2), ("EEST", 3), ("JST", 9), ("KST", 9), ("AEST", 10), ("AEDT", 11),
];

/// The zone with a name, or with a rule of POSIX. There `UTC+3` lies west of Greenwich, and so does `+03`.
fn zone(name: &str) -> RowResult<TimeZone> {
    if let Some(&(_, hours)) = ABBREVIATIONS.iter().find(|known| known.0.eq_ignore_ascii_case(name))
    {
        return Ok(TimeZone::fixed(Offset::constant(hours)));
    }
    let of_offset = || {
        let west = -calendar::parse_time(&format!("00:00{name}"))? / NANOS_PER_SECOND;
        Some(TimeZone::fixed(Offset::from_seconds(-west as i32).ok()?))
    };
    let found = TimeZone::get(name).or_else(|_| TimeZone::posix(name)).ok();
    found
        .or_else(|| name.starts_with(['+', '-']).then(of_offset)?)
        .ok_or(Fault::Invalid("there is no such time zone"))
}

/// What the clocks of a zone show at an instant in UTC, or else the instant at which they show a timestamp.
/// A time that they skip or repeat is taken as the later of its two readings.
pub fn convert(call: &mut Call<'_>) {
    let [name, instant] = call.take();
    let is_utc = instant.kind().subtype == Subtype::Utc;
    let fixed = name.is_constant().then(|| zone(name.text(0)));
    moved(call, 1, |row, at| {
        let zone = fixed.clone().unwrap_or_else(|| zone(name.text(row)))?;
        let second =
            checked(Timestamp::from_second(at.nanos().div_euclid(NANOS_PER_SECOND) as i64).ok())?;
        let shift = match is_utc {
            true => zone.to_offset(second).seconds(),
            false => match zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(second)).offset() {
                AmbiguousOffset::Unambiguous { offset }
                | AmbiguousOffset::Gap { before: offset, .. }
                | AmbiguousOffset::Fold { after: offset, .. } => -offset.seconds(),
            },
        };
        Ok(at.nanos() + i128::from(shift) * NANOS_PER_SECOND)
    });
}
