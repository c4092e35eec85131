//! Finding different cells that a type makes one value, such as `1.1` and `1.10`.
//!
//! Most columns spell all their values in one way, which a [`Habit`] sees at little cost. Only the
//! others are read again, and sorted by value in [`Merges`].

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use parking_lot::Mutex;
use quadrille_spill::{KeySorter, Space};
use quadrille_value::{Type, Value, key};

use super::nulls::is_null_marker;
use super::numbers::Style;
use super::reading::{Entry, Reading};

/// What the spellings of a column have in common.
///
/// Values are spelled in one way if they have one pattern, and there is a number of digits to which
/// every shorter fraction is padded, and no longer one.
#[derive(Clone, Copy, Default)]
pub struct Habit {
    /// A hash of what is not a digit in the cells that are not plain numbers.
    pattern: Option<u64>,
    is_irregular: bool,
    /// The most digits in a fraction that ends in a zero, and the fewest in any.
    padded_to: usize,
    fewest: Option<usize>,
}

fn hash(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3) + 1)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Habit {
    /// Takes in a cell that has been read as no string.
    #[inline(always)]
    pub fn add(&mut self, cell: &Entry<'_>, reading: Reading) {
        match cell {
            Entry::Spelled(text) if reading.kind == Type::Int && reading.style == Style::Plain => {
                self.is_irregular |= matches!(text.as_bytes(), [b'+', ..] | [b'-', b'0']);
            }
            Entry::Spelled(text) | Entry::Quoted(text) if !self.is_irregular => {
                self.add_spelled(text, reading)
            }
            // A number that a file has as such stands for its shortest spelling.
            Entry::Value(Value::Int(_) | Value::Float(_)) => self.fewest = Some(0),
            _ => {}
        }
    }

    fn add_spelled(&mut self, text: &str, reading: Reading) {
        if reading.unit.is_some() || is_null_marker(text) {
            return;
        }
        let (pattern, fraction) = if reading.kind.is_number() && is_word(text) {
            (Some(hash(text.trim_start_matches('-').bytes())), None)
        } else if reading.kind.is_number() {
            let unsigned = text.strip_prefix('-').unwrap_or(text);
            let parts = unsigned.split_once(if reading.style == Style::Comma { ',' } else { '.' });
            let (whole, fraction) = parts.unwrap_or((unsigned, ""));
            self.is_irregular |= !is_digits(whole)
                || parts.is_some() && !is_digits(fraction)
                || unsigned.len() < text.len()
                    && whole == "0"
                    && fraction.bytes().all(|digit| digit == b'0');
            (None, Some(fraction))
        } else if reading.kind == Type::Bool {
            let cases = text.bytes().map(|byte| u8::from(byte.is_ascii_uppercase()));
            let last = text.ends_with(char::is_uppercase);
            self.is_irregular |= text.trim() != text;
            (Some(hash(cases.take(4).chain([last.into()]))), None)
        } else {
            // The digits of an offset from UTC belong to the pattern.
            let clock = text.find(':').unwrap_or(text.len());
            let end = text[clock..].find(|c: char| c != ':' && !c.is_ascii_digit());
            let (start, rest) = text.split_at(end.map_or(text.len(), |len| clock + len));
            let rest = rest.strip_prefix('.').unwrap_or(rest);
            let (fraction, zone) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
            let start = start.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
            (Some(hash(start.chain(zone.bytes()))), Some(fraction))
        };
        let padded_to = fraction.filter(|digits| digits.ends_with('0')).map_or(0, str::len);
        self.merge(Self {
            pattern,
            is_irregular: false,
            padded_to,
            fewest: fraction.map(str::len),
        });
    }

    /// Takes in the spellings of other cells of the column.
    pub fn merge(&mut self, other: Self) {
        self.is_irregular |=
            other.is_irregular || self.pattern.zip(other.pattern).is_some_and(|(a, b)| a != b);
        self.pattern = self.pattern.or(other.pattern);
        self.padded_to = self.padded_to.max(other.padded_to);
        self.fewest = self.fewest.into_iter().chain(other.fewest).min();
    }

    /// Whether some value may be spelled in two ways.
    pub fn varies(&self) -> bool {
        self.is_irregular || self.fewest.is_some_and(|fewest| fewest < self.padded_to)
    }
}

/// Whether a number is one such as `NaN`.
fn is_word(text: &str) -> bool {
    text.ends_with(char::is_alphabetic)
}

/// Cells of a column that have become one value.
pub struct Merge {
    /// The two of the least such value.
    pub cells: [String; 2],
    /// Whether the column counts as sections do: it has `1.1`, `1.9` and `1.10`, and no `1.05`.
    pub is_numbering: bool,
}

/// Cells, sorted by their column and their value.
pub struct Merges(Mutex<KeySorter>);

/// A key has the column and the length of the value's key, that key, and the cell.
const HEAD_BYTES: usize = 3;

impl Merges {
    pub fn new(space: &Space) -> Self {
        Self(Mutex::new(KeySorter::new(usize::MAX, space)))
    }

    pub fn add(&self, column: usize, cell: &Entry<'_>, reading: Reading) -> io::Result<()> {
        let is_spelled = !matches!(cell, Entry::Value(value) if !matches!(value, Value::Int(_) | Value::Float(_)));
        let value = reading.read(cell, None).filter(|value| is_spelled && *value != Value::Null);
        let (Some(value), text) = (value, cell.text()) else { return Ok(()) };
        let value =
            key::of(&reading.kind.word(&value).map_or(value, |word| reading.kind.value(word)));
        let column = (column as u16).to_be_bytes();
        self.0.lock().push(&[&column[..], &[value.len() as u8], &value, text.as_bytes()].concat())
    }

    /// What has merged in each column where anything has.
    pub fn finish(self) -> io::Result<BTreeMap<usize, Merge>> {
        let (mut found, mut last) = (BTreeMap::<usize, Merge>::new(), Vec::new());
        let mut with_hundredths = BTreeSet::new();
        self.0.into_inner().finish(|key| -> io::Result<()> {
            let (value, cell) = key.split_at(HEAD_BYTES + usize::from(key[HEAD_BYTES - 1]));
            let column = usize::from(u16::from_be_bytes([key[0], key[1]]));
            with_hundredths.extend(matches!(cell, [.., b'.', b'0', _]).then_some(column));
            if let Some(Merge { cells: [short, long], is_numbering }) = found.get_mut(&column) {
                *is_numbering |= cell.strip_suffix(b".9").is_some_and(|whole| {
                    short.as_bytes() == [whole, b".1"].concat() && *long == format!("{short}0")
                });
            } else if let Some(other) = last.strip_prefix(value).filter(|&other| other != cell) {
                let cells = [other, cell].map(|cell| String::from_utf8_lossy(cell).into_owned());
                found.insert(column, Merge { cells, is_numbering: false });
            }
            key.clone_into(&mut last);
            Ok(())
        })?;
        for (column, merge) in &mut found {
            merge.is_numbering &= !with_hundredths.contains(column);
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_is_read_again_only_if_its_spellings_vary() {
        for (kind, cells, varies) in [
            (Type::Float, "1.50 2.25 -3.00 NaN", false),
            (Type::Float, "1.0 2.25 0.125", false),
            (Type::Float, "1 2.25", false),
            (Type::Float, "1.10 1.2", true),
            (Type::Float, "1e3 5", true),
            (Type::Float, "-0.0 0.5", true),
            (Type::Int, "-5 0 12", false),
            (Type::Int, "+5 1", true),
            (Type::Bool, "True False", false),
            (Type::Bool, "true FALSE", true),
            (Type::Timestamp, "2024-01-01T10:00:00.5Z 2024-03-01T10:00:07Z", false),
            (Type::Timestamp, "2024-01-01T10:00:00+01:00 2024-01-01T11:00:00+02:00", true),
            (Type::Timestamp, "2024-01-01 2024-01-01T00:00", true),
        ] {
            let mut habit = Habit::default();
            cells
                .split(' ')
                .for_each(|cell| habit.add(&Entry::Spelled(cell.into()), Reading::of(kind)));
            assert_eq!(habit.varies(), varies, "{cells}");
        }
    }
}
