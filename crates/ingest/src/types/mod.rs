//! Finding the type of a column.
//!
//! A [`Reading`] is one way to read every cell of a column: a type, and a way of spelling it.
//! [`Evidence`] records which readings all cells so far allow, and the first of those wins.
//! Text or bytes allow any cell, so nothing is ever lost or rounded to make a type fit.
//! The type is the whole column's, but each file has its own [`Spelling`] of it.

mod dates;
mod evidence;
mod merges;
mod numbers;
mod reading;

use quadrille_format::Type;

pub use self::evidence::{Evidence, Verdict};
pub use self::merges::{Habit, Merges};
pub use self::reading::{Entry, Reading, Spelling};

/// Whether `text` spells anything but text, or is all digits.
pub fn is_typed(text: &str) -> bool {
    // The other types need declaring, or read nothing that is not a numeral.
    let tells = |own: &Reading| {
        own.kind.is_instant() || matches!(own.kind.base, Type::Bool | Type::Int | Type::Float)
    };
    let mut readings = Reading::all().filter(tells);
    numbers::is_numeral(text) || readings.any(|reading| reading.parse(text, None).is_some())
}
