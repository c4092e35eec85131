//! Windows and holistic aggregates on more rows than fit in memory, against plain loops.

use quadrille::{BuildOptions, Database, Run};
use quadrille_tests::{integers, sorted};

use crate::common::counted;

const ROWS: i64 = 6000;

/// A row's partition, of which one has most rows; its place in the order; and its value.
fn row(place: i64) -> [i64; 3] {
    [if place % 4 == 0 { place % 100 } else { 1 }, place, place * place % 1009 - 500]
}

fn database(layout: &str) -> Database {
    integers(BuildOptions::new().layout("e", layout), (0..ROWS).map(row))
}

fn column(run: Run) -> Vec<Option<i64>> {
    run.rows().unwrap().map(|row| row.unwrap().get(0).unwrap()).collect()
}

fn lower_median(values: &[i64]) -> Option<i64> {
    let mut values = values.to_vec();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

#[test]
fn long_frames_have_the_same_results_in_any_memory() {
    type Oracle = fn(&[i64], usize) -> Option<i64>;
    let cases: [(&str, &str, Oracle); 6] = [
        ("sum(c2)", "", |all, at| Some(all[..=at].iter().sum())),
        ("max(c2 + c1)", "ROWS BETWEEN 2 FOLLOWING AND 1 FOLLOWING", |_, _| None),
        (
            "sum(c2)",
            "ROWS BETWEEN 2500 PRECEDING AND 700 FOLLOWING EXCLUDE CURRENT ROW",
            |all, at| {
                Some(
                    all[at.saturating_sub(2500)..all.len().min(at + 701)].iter().sum::<i64>()
                        - all[at],
                )
            },
        ),
        ("min(c2)", "ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING", |all, at| {
            all[at + 1..].iter().min().copied()
        }),
        ("quantile_disc(c2, 0.5)", "ROWS 30 PRECEDING", |all, at| {
            lower_median(&all[at.saturating_sub(30)..=at])
        }),
        ("lead(c2, 2000)", "", |all, at| all.get(at + 2000).copied()),
    ];
    let mut partitions = vec![Vec::new(); 100];
    let places = Vec::from_iter((0..ROWS).map(row).map(|[key, _, value]| {
        partitions[key as usize].push(value);
        (key as usize, partitions[key as usize].len() - 1)
    }));
    for (function, frame, oracle) in cases {
        let expected = Vec::from_iter(places.iter().map(|&(key, at)| oracle(&partitions[key], at)));
        let text = format!(
            "SELECT {function} OVER (PARTITION BY c0 ORDER BY c1 {frame}) FROM e ORDER BY c1"
        );
        for (layout, memory) in [("(c0,c1,c2)", 64 << 10), ("c1", 64 << 10), ("c1", 64 << 20)] {
            let run = database(layout).prepare(&text).unwrap().run().memory(memory);
            assert!(column(run) == expected, "{text} in {memory}");
        }
    }
}

#[test]
fn ties_are_broken_in_one_way_whatever_the_memory_and_the_threads() {
    let text = "SELECT row_number() OVER (PARTITION BY c0 ORDER BY c2 / 100) FROM e ORDER BY c1";
    let run = database("c1").prepare(text).unwrap().run();
    assert!(column(run.clone().threads(1).memory(64 << 10)) == column(run.threads(3)));
}

#[test]
fn quantiles_and_lists_that_spill_keep_their_order() {
    let values =
        |key| Vec::from_iter((0..ROWS).map(row).filter(|row| row[0] == key).map(|row| row[2]));
    let keys = || (0..100).filter(|key| key % 4 == 0 || *key == 1);
    let run = |aggregate: &str| {
        let text = format!("SELECT {aggregate} FROM e GROUP BY c0 ORDER BY c0");
        column(database("c1").prepare(&text).unwrap().run().memory(64 << 10))
    };
    assert_eq!(
        run("quantile_disc(c2, 0.5)"),
        Vec::from_iter(keys().map(|key| lower_median(&values(key))))
    );
    let seventh_last = keys().map(|key| values(key).into_iter().nth_back(6));
    assert_eq!(run("(array_agg(c2 ORDER BY c1 DESC))[7]"), Vec::from_iter(seventh_last));
}

#[test]
fn the_first_rows_of_each_partition_hold_little_more_than_themselves() {
    let database = integers(BuildOptions::new(), (0..200_000).map(|place| [place % 3, place]));
    let peak = |test: &str| {
        let text = format!(
            "SELECT c1 FROM e QUALIFY row_number() OVER (PARTITION BY c0 ORDER BY c1 DESC) {test}"
        );
        let run = database.prepare(&text).unwrap().run().threads(1);
        assert_eq!(sorted(run.clone()).unwrap(), ["199997", "199998", "199999"]);
        run.for_each_batch(|_| true).unwrap().peak_bytes
    };
    assert!(peak("= 1") + 1_000_000 < peak("+ 0 = 1"));
}

#[test]
fn many_groups_of_several_threads_are_each_given_once() {
    // The keys are too sparse for an array, and each comes in both halves of the table.
    let database = integers(
        BuildOptions::new().layout("e", "c0"),
        (0..120_000).map(|row| [row, row % 60_000 * 1_000_003]),
    );
    let text = "SELECT count(*) FROM (SELECT max(c0) - min(c0) AS gap FROM e GROUP BY c1 + 1) t WHERE gap = 60000";
    for memory in [2 << 20, 64 << 20] {
        assert_eq!(
            column(database.prepare(text).unwrap().run().threads(3).memory(memory)),
            [Some(60_000)]
        );
    }
}

#[test]
fn an_asof_join_tries_few_pairs_whatever_the_type_of_its_key() {
    let [small, large] = [1000, 10_000]
        .map(|rows| integers(BuildOptions::new(), (0..rows).map(|row| [row, row * 7919 % rows])));
    for key in ["c1", "lpad(c1::text, 5, '0')"] {
        for (comparison, unmatched) in [(">=", 0), (">", 1), ("<=", 0), ("<", 1)] {
            let text = format!(
                "WITH t AS (SELECT c0, {key} AS k FROM e) SELECT a.c0, b.c0 FROM t a ASOF JOIN t b ON a.k {comparison} b.k"
            );
            let [few, many] = [&small, &large].map(|database| counted(database, &text));
            assert_eq!([few.rows, many.rows], [1000 - unmatched, 10_000 - unmatched], "{text}");
            assert!(many.work < 20 * few.work, "{text}: {} {}", few.work, many.work);
        }
    }
}

#[test]
fn a_subquery_for_the_nearest_row_tries_few_pairs() {
    let [small, large] = [1000, 10_000]
        .map(|rows| integers(BuildOptions::new(), (0..rows).map(|row| [row % 2, 3 * row])));
    for (subquery, distance, unmatched) in [
        ("max(c1) FROM e WHERE c1 < a.c1", -3, 1),
        ("min(c1) FROM e WHERE c0 = a.c0 AND a.c1 < c1", 6, 2),
        ("c1 FROM e WHERE c1 <= a.c1 ORDER BY c1 DESC LIMIT 1", 0, 0),
        ("2 * c1 - a.c1 FROM e WHERE c0 = a.c0 AND c1 > a.c1 ORDER BY c1 LIMIT 1", 12, 2),
    ] {
        let text = format!("SELECT * FROM e a WHERE (SELECT {subquery}) - c1 = {distance}");
        let [few, many] = [&small, &large].map(|database| counted(database, &text));
        assert_eq!([few.rows, many.rows], [1000 - unmatched, 10_000 - unmatched], "{text}");
        assert!(many.work < 20 * few.work, "{text}: {} {}", few.work, many.work);
    }
}

#[test]
fn the_nearest_rows_of_a_few_are_looked_up_and_those_of_many_can_be_sharded() {
    let rows = (0..100_000).map(|row| [row / 10, row]);
    let database = integers(BuildOptions::new().layout("e", "c0,c1"), rows);
    let few = "SELECT (SELECT max(c1) FROM e WHERE c0 = a.c0 AND c1 < a.c1) FROM e a WHERE c0 = 7";
    assert!(counted(&database, few).work < 20_000);
    let many =
        "SELECT c1, (SELECT max(c1) FROM e WHERE c1 < a.c1 AND c0 < 50) FROM e a WHERE c0 < 50";
    let run = || database.prepare(many).unwrap().run();
    assert!(run().explain(false).unwrap().contains("lead"));
    assert_eq!(run().shard(0, 2).count().unwrap() + run().shard(1, 2).count().unwrap(), 500);
}
