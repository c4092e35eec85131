//! Finding the type of a column.
//!
//! A [`CellReading`] is one way to read every cell of a column: a type, and a way of spelling it.
//! [`Evidence`] records which readings all cells so far allow, and the first of those wins.
//! Text or bytes allow any cell, so nothing is ever lost or rounded to make a type fit.
//! The type is the whole column's, but each file has its own [`Spelling`] of it.

mod dates;
mod evidence;
mod merges;
mod nulls;
mod numbers;
mod reading;
mod signs;
mod spellings;
mod units;

use quadrille_value::{Subtype, Type};

pub use self::dates::broken_limit;
pub use self::evidence::{Evidence, Spoiled, Verdict};
pub use self::merges::{Collision, CollisionFinder};
pub use self::nulls::is_null_marker;
pub use self::numbers::plain_integer;
pub use self::reading::{CellReading, RawCell, Spelling};
pub use self::signs::Example;
pub use self::spellings::SpellingSummary;
use self::units::AmountUnit;

/// Whether `text` spells anything but text, or is all digits.
pub fn is_typed(text: &str) -> bool {
    let usual =
        AmountUnit::split(text).map(|(_, number)| number).or_else(|| numbers::respelled(text));
    let number = usual.as_deref().unwrap_or(text);
    // The other types need declaring, or read nothing that is not a numeral.
    let tells = |reading: &CellReading| {
        matches!(reading.kind.base, Type::Bool | Type::Int | Type::Float | Type::Time)
    };
    let mut readings = CellReading::all().filter(tells);
    numbers::is_numeral(number)
        || readings.any(|reading| reading.parse(number, None).is_some())
        || is_instant(text)
}

/// Whether `text` spells a date or a timestamp.
pub fn is_instant(text: &str) -> bool {
    let reads_any = |reading: &CellReading| {
        reading.kind == Type::TimestampNanos && reading.kind.subtype == Subtype::Utc
    };
    CellReading::all().filter(reads_any).any(|reading| reading.parse(text, None).is_some())
}
