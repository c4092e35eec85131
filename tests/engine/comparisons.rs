//! Every comparison between every two small sets. Here cells shrink to single codes, and to codes
//! that no value has, which random programs reach only once in thousands.

use std::cmp::Ordering;

use quadrille::{BitOrder, BuildOptions, Database, Type};
use quadrille_tests::{columns, database_of, sorted};

/// Five values leave three of the eight three-bit codes unused.
const VALUES: i64 = 5;
const SETS: std::ops::Range<u32> = 1..1 << VALUES;
const OPERATORS: [(&str, &[Ordering]); 5] = [
    ("<", &[Ordering::Less]),
    ("<=", &[Ordering::Less, Ordering::Equal]),
    (">", &[Ordering::Greater]),
    (">=", &[Ordering::Greater, Ordering::Equal]),
    ("!=", &[Ordering::Less, Ordering::Greater]),
];

fn members(set: u32) -> impl Iterator<Item = i64> {
    (0..VALUES).filter(move |value| set >> value & 1 == 1)
}

/// For each bit order, a database in which the relation `sN` holds the set N. So does the first
/// column of `wN`, which has more rows and is therefore probed later.
fn databases() -> [Database; 2] {
    [BitOrder::Msb, BitOrder::Lsb].map(|order| {
        database_of(BuildOptions::new().bit_order(order), |builder| {
            SETS.into_iter().try_for_each(|set| {
                let rows = members(set).map(|value| [value]);
                builder.add_rows(&format!("s{set}"), &columns(1, Type::Int), rows)?;
                let rows =
                    members(set).flat_map(|value| (0..VALUES).map(move |other| [value, other]));
                builder.add_rows(&format!("w{set}"), &columns(2, Type::Int), rows)
            })
        })
    })
}

#[test]
fn a_comparison_between_two_atoms_holds_in_every_row() {
    for database in databases() {
        for (left, right) in SETS.flat_map(|left| SETS.map(move |right| (left, right))) {
            for (symbol, passing) in OPERATORS {
                let pairs = members(left).flat_map(|x| members(right).map(move |y| (x, y)));
                let pairs = pairs.filter(|(x, y)| passing.contains(&x.cmp(y)));
                let expected: Vec<_> = pairs.map(|(x, y)| format!("{x}|{y}")).collect();
                let text = format!("w{left}(x, _), s{right}(y), x {symbol} y");
                let run = database.prepare(&text).unwrap().run();
                assert_eq!(run.count(), Ok(expected.len() as u64), "{text}");
                assert_eq!(sorted(run), Ok(expected), "{text}");
            }
        }
    }
}

#[test]
fn a_code_that_no_value_has_is_not_taken_for_damage() {
    for database in databases() {
        for (set, holes) in SETS.flat_map(|set| SETS.map(move |holes| (set, holes))) {
            let unequal: String = members(holes).map(|hole| format!(", x != {hole}")).collect();
            for (bound, least) in [("1", 2), ("0.5", 1)] {
                let expected = members(set & !holes).filter(|&x| x >= least).count() as u64;
                let text = format!("s{set}(x), x > {bound}{unequal}");
                assert_eq!(database.prepare(&text).unwrap().run().count(), Ok(expected), "{text}");
            }
        }
    }
}

#[test]
fn the_keys_that_a_negation_leaves_are_not_taken_for_damage() {
    for database in databases() {
        for (set, holes) in SETS.flat_map(|set| SETS.map(move |holes| (set, holes))) {
            let text = format!(
                "v(y + 3) :- s31(y). q(x) :- w{set}(x, z), w31(z, x), !s{holes}(x), !v(x)."
            );
            let expected = members(set & !holes).filter(|&x| x < 3).count() as u64;
            assert_eq!(database.prepare(&text).unwrap().run().count(), Ok(expected), "{text}");
        }
    }
}
