//! Joins that are not on keys: their answers in any memory, and how their counted work grows.

use std::collections::{HashMap, HashSet};

use quadrille::{BuildOptions, Column, Database, Type, Value};
use quadrille_tests::{database_of, listed};

use crate::common::{listing, prepared};

/// A row of either table, but for its key.
#[derive(Clone, Copy)]
struct Row {
    /// Each number comes twice in a table, and one in seven rows has none.
    number: Option<i64>,
    time: i64,
}

/// The rows of one table. Two `offset`s give tables that share some of their numbers.
fn rows(size: i64, offset: i64) -> impl Iterator<Item = Row> + Clone {
    (0..size).map(move |id| {
        let shuffled = id * 7919 % size;
        let number = (id % 7 > 0).then_some((shuffled + offset) / 2 * 1_000_003);
        Row { number, time: shuffled * 10 + offset % 7 }
    })
}

fn left(size: i64) -> impl Iterator<Item = Row> + Clone {
    rows(size, 0)
}

fn right(size: i64) -> impl Iterator<Item = Row> + Clone {
    rows(size, size / 3)
}

/// `a` and `b`, each with the key `id`, and carrying a `number`, a `name` made of it, and a `time`.
fn tables(size: i64) -> Database {
    let int = |name| Column::new(name, Type::Int);
    let columns = [int("id"), int("number"), Column::new("name", Type::Text), int("time")];
    let values = |(id, row): (i64, Row)| -> [Value<'static>; 4] {
        let name = row.number.map(|number| format!("the name of {number}"));
        [id.into(), row.number.into(), name.into(), row.time.into()]
    };
    database_of(BuildOptions::new().layout("a", "id").layout("b", "id"), |builder| {
        builder.add_rows("a", &columns, (0..).zip(left(size)).map(values))?;
        builder.add_rows("b", &columns, (0..).zip(right(size)).map(values))
    })
}

/// Which rows of the two sides a join gives.
#[derive(Clone, Copy)]
enum Kind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
}

type Condition = fn(Row, Row) -> bool;

fn equal(a: Row, b: Row) -> bool {
    a.number.is_some() && a.number == b.number
}

/// What follows `FROM`, and what that means.
const JOINS: [(&str, Kind, Condition); 16] = [
    ("a JOIN b USING (number)", Kind::Inner, equal),
    ("a JOIN b USING (name)", Kind::Inner, equal),
    ("a JOIN b USING (name, number)", Kind::Inner, equal),
    ("a JOIN b ON upper(a.name) = upper(b.name)", Kind::Inner, equal),
    ("a JOIN b ON a.number + 1 = b.number + 1", Kind::Inner, equal),
    ("a LEFT JOIN b USING (name)", Kind::Left, equal),
    ("a LEFT JOIN b ON substr(a.name, 2, 99) = substr(b.name, 2, 99)", Kind::Left, equal),
    (
        "a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.time > a.time AND b.number < a.number)",
        Kind::Anti,
        |a, b| b.time > a.time && b.number.is_some() && b.number < a.number,
    ),
    ("a FULL JOIN b USING (number)", Kind::Full, equal),
    ("a WHERE name IN (SELECT name FROM b)", Kind::Semi, equal),
    ("a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.name = a.name)", Kind::Anti, equal),
    ("a WHERE time < 0 OR EXISTS (SELECT 1 FROM b WHERE b.name = a.name)", Kind::Semi, equal),
    ("a WHERE (SELECT max(time) FROM b WHERE b.number = a.number) >= 0", Kind::Semi, equal),
    ("a JOIN b ON b.time BETWEEN a.time AND a.time + 25", Kind::Inner, |a, b| {
        (a.time..=a.time + 25).contains(&b.time)
    }),
    ("a JOIN b ON a.name = b.name AND a.time > b.time", Kind::Inner, |a, b| {
        equal(a, b) && a.time > b.time
    }),
    ("a LEFT JOIN b ON b.time > a.time AND b.time < a.time + 12", Kind::Left, |a, b| {
        (a.time + 1..a.time + 12).contains(&b.time)
    }),
];

/// The count of a join's rows and the sum of their left times, by nested loops.
fn expected(size: i64, kind: Kind, condition: Condition) -> String {
    let (mut count, mut sum, others) = (0, 0, Vec::from_iter(right(size)));
    let mut is_matched = vec![false; others.len()];
    for a in left(size) {
        let mut matches = 0;
        for (place, _) in others.iter().enumerate().filter(|(_, b)| condition(a, **b)) {
            matches += 1;
            is_matched[place] = true;
        }
        let copies = match kind {
            Kind::Inner => matches,
            Kind::Left | Kind::Full => matches.max(1),
            Kind::Semi => matches.min(1),
            Kind::Anti => 1 - matches.min(1),
        };
        (count, sum) = (count + copies, sum + copies * a.time);
    }
    if let Kind::Full = kind {
        count += is_matched.iter().filter(|&&is_matched| !is_matched).count() as i64;
    }
    format!("{count}|{sum}")
}

fn query(join: &str) -> String {
    format!("SELECT count(*), sum(a.time) FROM {join}")
}

#[test]
fn each_kind_of_join_agrees_with_nested_loops_in_any_memory_and_on_any_threads() {
    const SIZE: i64 = 4000;
    let database = tables(SIZE);
    for (join, kind, condition) in JOINS {
        let expected = [expected(SIZE, kind, condition)];
        for (memory, threads) in [(64 << 10, 1), (256 << 10, 2), (256 << 20, 3)] {
            let run = prepared(&database, &query(join)).memory(memory).threads(threads);
            assert_eq!(listed(run).unwrap(), expected, "{join} in {memory} bytes");
        }
    }
}

#[test]
fn ten_times_the_rows_take_about_ten_times_the_work_also_when_they_spill() {
    let databases = [5000, 50_000].map(tables);
    for (join, ..) in JOINS {
        // A band with no key cannot be partitioned.
        let least_memory = if join.contains("ON b.time") || join.contains("WHERE b.time") {
            32 << 20
        } else {
            1 << 20
        };
        for memory in [least_memory, 256 << 20] {
            let work = |database| listing(prepared(database, &query(join)).memory(memory)).work;
            let [small, large] = databases.each_ref().map(work);
            assert!(small >= 10_000 && large <= 20 * small, "{join}: {small}, then {large}");
        }
    }
}

#[test]
fn a_full_join_of_a_full_join_takes_linear_work() {
    let text = "SELECT count(*) FROM a x FULL JOIN b y USING (id) FULL JOIN a z USING (id)";
    let [small, large] = [1000, 10_000].map(|size| listing(prepared(&tables(size), text)).work);
    assert!(large <= 20 * small, "{small}, then {large}");
}

#[test]
fn the_pairs_of_a_band_count_as_work() {
    let text = "SELECT max(a.id * b.id) FROM a JOIN b ON b.time > a.time";
    assert!(listing(prepared(&tables(1000), text)).work > 490_000);
}

#[test]
fn the_smaller_side_builds_whichever_is_written_first() {
    let database = tables(20_000);
    for join in ["a JOIN b", "b JOIN a"] {
        let text = format!("SELECT a.time, b.time FROM {join} USING (name) WHERE b.id < 50");
        let stats = listing(prepared(&database, &text));
        // The names alone of all of `a` take more.
        assert!(stats.rows > 0 && stats.peak_bytes < 400_000, "{join}: {stats:?}");
    }
}

#[test]
fn a_plan_shows_estimates_beside_actual_rows() {
    let run = prepared(&tables(1000), "SELECT a.id, b.id FROM a JOIN b ON a.time = b.id");
    let plan = run.explain(true).unwrap();
    let line = plan.lines().find(|line| line.contains("hash join")).expect(&plan);
    assert!(line.contains("[estimate ") && line.contains("; 100 rows"), "{plan}");
}

#[test]
fn a_large_table_of_long_keys_is_the_same_when_threads_fill_it() {
    const SIZE: i64 = 60_000;
    let mut partners = HashMap::new();
    right(SIZE)
        .filter_map(|b| b.number)
        .for_each(|number| *partners.entry(number).or_insert(0) += 1);
    let matches = |a: &Row| a.number.and_then(|number| partners.get(&number).copied()).unwrap_or(0);
    let (count, sum) = left(SIZE)
        .fold((0, 0), |(count, sum), a| (count + matches(&a), sum + matches(&a) * a.time));
    let run = prepared(&tables(SIZE), &query("a JOIN b ON upper(a.name) = upper(b.name)"));
    assert_eq!(listed(run.threads(3)).unwrap(), [format!("{count}|{sum}")]);
}

#[test]
fn distinct_values_and_groups_over_a_join_are_the_same_when_they_spill() {
    const SIZE: i64 = 40_000;
    let numbers = HashSet::<i64>::from_iter(left(SIZE).filter_map(|row| row.number)).len();
    let cases = [
        ("SELECT count(DISTINCT name), count(DISTINCT time) FROM a", format!("{numbers}|{SIZE}")),
        ("SELECT count(*) FROM (SELECT DISTINCT name FROM a)", format!("{}", numbers + 1)),
        (
            "SELECT count(*), sum(n) FROM (SELECT a.id, count(*) AS n FROM a LEFT JOIN b ON b.time = a.id + 0 GROUP BY 1)",
            format!("{SIZE}|{SIZE}"),
        ),
    ];
    let database = tables(SIZE);
    for (text, expected) in cases {
        for (memory, threads) in [(256 << 10, 1), (1 << 20, 2), (256 << 20, 2)] {
            let run = prepared(&database, text).memory(memory).threads(threads);
            assert_eq!(listed(run).unwrap(), [&*expected], "{text} in {memory} bytes");
        }
    }
}

#[test]
fn a_band_within_one_large_key_among_many_small_ones_takes_linear_work() {
    let text = "SELECT count(*) FROM a JOIN b ON a.id * (a.id % 2) = b.id * (b.id % 2)
        AND b.time BETWEEN a.time AND a.time + 25";
    let [small, large] = [2000, 20_000].map(|size| listing(prepared(&tables(size), text)).work);
    assert!(large <= 20 * small, "{small}, then {large}");
}

#[test]
fn a_key_that_may_fail_is_used_beside_one_with_few_values() {
    let number = |table| format!("split_part({table}.name, ' ', 4)::bigint");
    let on = format!("a.id % 2 = b.id % 2 AND {} = {}", number("a"), number("b"));
    let [small, large] = [2000, 20_000]
        .map(|size| listing(prepared(&tables(size), &query(&format!("a JOIN b ON {on}")))).work);
    assert!(large <= 20 * small, "{small}, then {large}");
}
