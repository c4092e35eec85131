//! A count, a limit, a constant or a union does no more work than it needs.

use quadrille::BuildOptions;
use quadrille_tests::{integers, random_rows};

use crate::common::{counted, listing, prepared};

#[test]
fn trees_are_counted_grouped_and_projected_in_about_one_scan_for_each_atom() {
    const ROWS: u64 = 50_000;
    let database = integers(BuildOptions::new(), (0..ROWS as i64).map(|i| [i % 2500, i]));
    let star = (1..=9).map(|arm| format!("e(x, a{arm})")).collect::<Vec<_>>().join(", ");
    for (text, rows, scans) in [
        (star.clone(), 2500 * 20u64.pow(9), 10),
        (format!("q(x, count()) :- {star}."), 2500, 10),
        (format!("q(x) :- {star}."), 2500, 10),
        (format!("q(x, a1, a2, a3, a4, a5) :- {star}."), 2500 * 20u64.pow(5), 15),
        (format!("q(x, sum(a1), max(a2)) :- {star}."), 2500, 25),
    ] {
        let stats = counted(&database, &text);
        assert!(stats.rows == rows && stats.work <= scans * ROWS, "{text}: {stats:?}");
    }
}

#[test]
fn limits_constants_and_ranges_read_a_small_part() {
    let database = integers(BuildOptions::new(), random_rows::<2>(1 << 20, 1 << 16));
    let listed = |text: &str, limit| listing(prepared(&database, text).limit(limit));
    let union = "k(a, b) :- e(a, b). k(a, b) :- e(b, a).";
    for (stats, most) in [
        (listed("e(a, b)", 10), 20_000),
        (listed("e(a, b), e(b, c), e(c, d)", 10), 300_000),
        (counted(&database, "e(a, b), a > 100"), 50_000),
        (counted(&database, &format!("{union} q(b) :- k(77, b), !k(78, b).")), 150_000),
    ] {
        assert!(stats.rows > 0 && stats.work < most, "{stats:?}");
    }
    assert_eq!(counted(&database, "e(a, b)").nodes, 0);
}

#[test]
fn joins_of_64_atoms_take_little_work() {
    let database = integers(BuildOptions::new(), (0..64).map(|i| [i, (i + 1) % 64]));
    for (last, rows) in [(64, 64), (0, 64), (1, 0)] {
        let path: Vec<_> =
            (0..64).map(|i| format!("e(v{i}, v{})", if i == 63 { last } else { i + 1 })).collect();
        let stats = counted(&database, &path.join(", "));
        assert!(stats.rows == rows && stats.work < 50_000, "{stats:?}");
    }
}
