//! Seeing, at little cost, whether a column may spell one value in two ways.

use quadrille_value::{Type, Value};

use super::nulls::is_null_marker;
use super::numbers::Style;
use super::reading::{CellReading, RawCell};

/// What the spellings of a column have in common.
///
/// Values are spelled in one way if they have one pattern, and there is a number of digits to which
/// every shorter fraction is padded, and no longer one.
#[derive(Clone, Copy, Default)]
pub struct SpellingSummary {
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

impl SpellingSummary {
    /// Takes in a cell that has been read as no string.
    #[inline(always)]
    pub fn add(&mut self, cell: &RawCell<'_>, reading: CellReading) {
        match cell {
            RawCell::Spelled(text)
                if reading.kind == Type::Int && reading.style == Style::Plain =>
            {
                self.is_irregular |= matches!(text.as_bytes(), [b'+', ..] | [b'-', b'0']);
            }
            RawCell::Spelled(text) | RawCell::Quoted(text) if !self.is_irregular => {
                self.add_spelled(text, reading)
            }
            // A number that a file has as such stands for its shortest spelling.
            RawCell::Value(Value::Int(_) | Value::Float(_)) => self.fewest = Some(0),
            _ => {}
        }
    }

    fn add_spelled(&mut self, text: &str, reading: CellReading) {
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
            let mut habit = SpellingSummary::default();
            cells
                .split(' ')
                .for_each(|cell| habit.add(&RawCell::Spelled(cell.into()), CellReading::of(kind)));
            assert_eq!(habit.varies(), varies, "{cells}");
        }
    }
}
