//! Comparing values, of one type or of two.

use std::cmp::Ordering;
use std::collections::HashSet;

use quadrille_value::decimal::power;
use quadrille_value::interval::IntervalParts;
use quadrille_value::value::float_to_word;
use quadrille_value::{Kind, Type, key};

use crate::call::{Argument, Call, Narrow};

/// A value is compared with each of up to this many constants. More are hashed.
const MAX_COMPARED: usize = 16;

/// Whether values of these kinds can be compared. RDF terms can with the values that literals have.
pub fn is_comparable(left: Kind, right: Kind) -> bool {
    let is_literal = |kind: Kind| kind.is_number() || kind.is_instant() || kind == Type::Bool;
    left.common(right).is_some()
        || left == Type::Term && is_literal(right)
        || right == Type::Term && is_literal(left)
}

/// The one of the `verdicts` for less, equal and greater that two words get, without a branch.
#[inline(always)]
fn order_holds([less, equal, greater]: [bool; 3], left: i64, right: i64) -> bool {
    less & (left < right) | equal & (left == right) | greater & (left > right)
}

/// The float of a `word` of more than 64 bits. That is a call, which must not be made for the others too.
#[inline(never)]
fn wide_float(word: i128) -> f64 {
    word as f64
}

/// The words that so many `rows` of two `sides` have as floats, if each is a float or a small integer, which is one exactly.
fn as_floats(sides: [Argument<'_>; 2], rows: usize) -> Option<[Vec<i64>; 2]> {
    let converted = |side: Argument<'_>| {
        let kind = side.kind();
        let narrow = side
            .words_or_zeros()
            .filter(|_| kind.is_float() || kind.is_exact_number() && kind.scale == 0)?;
        let (mut words, mut bits) = (vec![0; rows], 0);
        match kind.is_float() {
            true => narrow.fold_into(&mut words, |_, word| word),
            false => narrow.fold_into(&mut words, |_, word| {
                bits |= word.unsigned_abs();
                float_to_word(word as f64)
            }),
        }
        (bits >> f64::MANTISSA_DIGITS == 0).then_some(words)
    };
    Some([converted(sides[0])?, converted(sides[1])?])
}

/// Whether the order of the two arguments is one that `holds` takes.
pub fn compare(call: &mut Call<'_>, holds: impl Fn(Ordering) -> bool) {
    let sides @ [left, right] = call.take();
    let kinds = sides.map(Argument::kind);
    let both = |test: fn(Kind) -> bool| test(kinds[0]) && test(kinds[1]);
    let verdicts = [Ordering::Less, Ordering::Equal, Ordering::Greater].map(holds);
    let verdict = |order: Ordering| verdicts[(order as i8 + 1) as usize];
    let has_same_words = kinds[0].base == kinds[1].base && !both(Kind::is_string)
        || both(Kind::is_float)
        || both(Kind::is_exact_number);

    if both(|kind| kind == Type::Interval) {
        let length = |side: Argument<'_>, row| IntervalParts::length(side.word(row));
        call.words(|row| Ok(verdict(length(left, row).cmp(&length(right, row)))));
    } else if has_same_words && kinds[0].scale == kinds[1].scale {
        match sides.map(Argument::words_or_zeros) {
            [Some(left), Some(right)] => {
                call.fill(
                    #[inline(always)]
                    |out| left.zip_into(right, out, |a, b| order_holds(verdicts, a, b).into()),
                );
                call.pass_nulls_on();
            }
            _ => call.words(|row| Ok(verdict(left.word(row).cmp(&right.word(row))))),
        }
    } else if has_same_words {
        let scale = kinds[0].scale.max(kinds[1].scale);
        call.words(|row| {
            let sides @ [left, right] = sides.map(|side| side.decimal(row));
            Ok(verdict(match sides.map(|side| side.units_at(scale)) {
                [Some(left), Some(right)] => left.cmp(&right),
                _ => left.parts().cmp(&right.parts()),
            }))
        });
    } else if let Some([left, right]) = as_floats(sides, call.rows) {
        call.fill(
            #[inline(always)]
            |out| {
                Narrow::Column(&left).zip_into(Narrow::Column(&right), out, |a, b| {
                    order_holds(verdicts, a, b).into()
                })
            },
        );
        call.pass_nulls_on();
    } else if both(Kind::is_number) {
        // One is a float. Only where the other is about the same must that be exact.
        let divisors = kinds.map(|kind| power(kind.scale) as f64);
        let roughly = |side: usize, row| {
            if kinds[side].is_float() {
                sides[side].float(row)
            } else {
                let word = sides[side].word(row);
                i64::try_from(word).map_or_else(|_| wide_float(word), |narrow| narrow as f64)
                    / divisors[side]
            }
        };
        call.words(|row| {
            let (a, b) = (roughly(0, row), roughly(1, row));
            let is_clear = (a - b).abs() > 8.0 * f64::EPSILON * a.abs();
            Ok(verdict(if is_clear {
                a.total_cmp(&b)
            } else {
                key::of(&left.get(row)).cmp(&key::of(&right.get(row)))
            }))
        });
    } else if both(Kind::is_instant) {
        call.words(|row| Ok(verdict(left.nanos(row).cmp(&right.nanos(row)))));
    } else if both(|kind| matches!(kind.base, Type::Text | Type::Bytes | Type::List)) {
        // Most strings that differ do so in their length or their first byte.
        let is_identity = verdicts[0] == verdicts[2];
        let rows = 0..call.rows;
        call.out.extend_words(rows.map(|row| {
            let (left, right) = (left.bytes(row), right.bytes(row));
            let differ =
                is_identity && (left.len() != right.len() || left.first() != right.first());
            i64::from(if differ { verdicts[0] } else { verdict(left.cmp(right)) })
        }));
        call.pass_nulls_on();
    } else {
        let mut keys = [Vec::new(), Vec::new()];
        call.words(|row| {
            for (side, key) in sides.iter().zip(&mut keys) {
                key.clear();
                key::encode(&side.get(row), key);
            }
            Ok(verdict(keys[0].cmp(&keys[1])))
        });
    }
}

/// Whether the first argument equals one of the others, which are constants. If it does not, and
/// one of them is null, so is the result.
pub fn is_among(call: &mut Call<'_>) {
    let ([needle], others) = (call.take(), &call.arguments[1..]);
    let is_alike = |other: &Argument<'_>| other.kind() == needle.kind() && !other.is_null(0);
    if others.len() <= MAX_COMPARED && needle.kind() != Type::Term && others.iter().all(is_alike) {
        return call.words(|row| {
            let is_equal = |other: &Argument<'_>| match needle.kind().is_string() {
                true => other.bytes(0).iter().eq(needle.bytes(row)),
                false => other.word(0) == needle.word(row),
            };
            Ok(others.iter().any(is_equal))
        });
    }
    let keys: HashSet<Vec<u8>> = others.iter().map(|other| key::of(&other.get(0))).collect();
    let (has_null, mut key) = (others.iter().any(|other| other.is_null(0)), Vec::new());
    call.each_row(|row, out| {
        key.clear();
        key::encode(&needle.get(row), &mut key);
        match keys.contains(&key) {
            is_found if needle.is_null(row) || has_null && !is_found => out.push_null(),
            is_found => out.push_word(is_found.into()),
        }
        Ok(())
    });
}
