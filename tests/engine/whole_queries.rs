//! The counted work and the memory of what lies around a join: sums, groups, first rows and ranges.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use quadrille::{BuildOptions, Column, Database, Stats, Type, Value};
use quadrille_tests::{database_of, hub_rows, integers, listed, random_rows, sorted};

use crate::common::{listing, prepared};

const ITEMS: i64 = 200_000;

fn price(item: i64) -> i64 {
    item * 7919 % 1_000_003
}

/// `item(id, o, price, rate)` with four items in each order, and `orders(o, kind)`.
static SHOP: LazyLock<Database> = LazyLock::new(|| {
    let options = BuildOptions::new().layout("item", "(id,o)").layout("orders", "o");
    database_of(options, |builder| {
        let [id, o, cost] = ["id", "o", "price"].map(|name| Column::new(name, Type::Int));
        let item = |id: i64| {
            [id.into(), (id / 4).into(), price(id).into(), Value::Float(1.0 / (id + 1) as f64)]
        };
        builder.add_rows(
            "item",
            &[id, o.clone(), cost, Column::new("rate", Type::Float)],
            (0..ITEMS).map(item),
        )?;
        let order = |o: i64| [Value::Int(o), format!("kind {}", o % 3).into()];
        builder.add_rows("orders", &[o, Column::new("kind", Type::Text)], (0..ITEMS / 4).map(order))
    })
});

/// The rows of a query in their order, and what it took on one thread.
fn run(database: &Database, text: &str) -> (Vec<String>, Stats) {
    let run = prepared(database, text).threads(1);
    (listed(run.clone()).unwrap(), listing(run))
}

#[test]
fn a_join_of_tables_reads_each_row_about_once() {
    let text = "SELECT kind, sum(price) FROM item JOIN orders USING (o) GROUP BY 1 ORDER BY 1";
    let (rows, stats) = run(&SHOP, text);
    let sum = |kind| (0..ITEMS).filter(|id| id / 4 % 3 == kind).map(price).sum::<i64>();
    assert_eq!(rows, [0, 1, 2].map(|kind| format!("kind {kind}|{}", sum(kind))));
    // Each item is scanned, and then added to its group.
    assert!(stats.work < 5 * ITEMS as u64 / 2, "{stats:?}");
}

#[test]
fn extremes_and_first_rows_read_few_blocks() {
    let mut prices = Vec::from_iter((0..ITEMS).map(price));
    prices.sort_unstable_by(|a, b| b.cmp(a));
    for (text, expected) in [
        (
            "SELECT max(price), min(price), max(id) FROM item",
            vec![format!("{}|0|{}", prices[0], ITEMS - 1)],
        ),
        (
            "SELECT price FROM item ORDER BY 1 DESC LIMIT 3",
            Vec::from_iter(prices[..3].iter().map(i64::to_string)),
        ),
        ("SELECT id FROM item ORDER BY 1 LIMIT 2", vec!["0".into(), "1".into()]),
    ] {
        let (rows, stats) = run(&SHOP, text);
        assert_eq!(rows, expected);
        assert!(stats.work < ITEMS as u64 / 10, "{text}: {stats:?}");
    }
    // No row that the bounds point to passes here, so all are read after all.
    let least = prices.iter().rfind(|&&price| price > 900_000).unwrap();
    assert_eq!(
        run(&SHOP, "SELECT min(price) FROM item WHERE price / 2 > 450000").0,
        [least.to_string()]
    );
}

#[test]
fn a_sum_of_floats_is_the_same_whatever_the_threads_and_the_budget() {
    let text = "SELECT kind, b.id % 7, sum(a.rate), avg(a.rate) FROM item a JOIN orders USING (o) JOIN item b USING (o) GROUP BY 1, 2";
    let run = SHOP.prepare(text).unwrap().run();
    let expected = sorted(run.clone().threads(1)).unwrap();
    assert_eq!(expected.len(), 21);
    assert_eq!(sorted(run.clone().threads(4)).unwrap(), expected);
    assert_eq!(sorted(run.threads(2).memory(1 << 20)).unwrap(), expected);
}

#[test]
fn a_sum_over_the_far_end_of_paths_does_not_list_them() {
    let edges: BTreeSet<[i64; 2]> = hub_rows(20_000).collect();
    let mut sums: BTreeMap<i64, i64> = (0..=20_001).map(|vertex| (vertex, vertex)).collect();
    for _ in 0..3 {
        let onwards = std::mem::take(&mut sums);
        edges.iter().for_each(|[from, to]| {
            *sums.entry(*from).or_default() += onwards.get(to).unwrap_or(&0)
        });
    }
    let text = "SELECT x.c0, sum(z.c1) FROM e x, e y, e z WHERE x.c1 = y.c0 AND y.c1 = z.c0 GROUP BY 1 ORDER BY 1";
    let (rows, stats) = run(&integers(BuildOptions::new(), edges.iter().copied()), text);
    assert_eq!(rows, Vec::from_iter(sums.iter().map(|(from, sum)| format!("{from}|{sum}"))));
    assert!(stats.work < 20 * edges.len() as u64, "{stats:?}");
}

#[test]
fn pairs_are_made_distinct_and_counted_without_a_table() {
    let edges: BTreeSet<[i64; 2]> = random_rows(40_000, 2000).collect();
    let onwards = |via: i64| edges.range([via, 0]..[via + 1, 0]).map(|edge| edge[1]);
    let pairs: BTreeSet<_> =
        edges.iter().flat_map(|&[a, b]| onwards(b).map(move |c| [a, c])).collect();
    let paths: usize = edges.iter().map(|edge| onwards(edge[1]).count()).sum();
    let database = integers(BuildOptions::new(), edges.iter().copied());
    let text = "SELECT count(*), sum(n) FROM (SELECT x.c0, y.c1, count(*) AS n FROM e x, e y WHERE x.c1 = y.c0 GROUP BY 1, 2) t";
    let (rows, stats) = run(&database, text);
    assert_eq!(rows, [format!("{}|{paths}", pairs.len())]);
    assert!(stats.peak_bytes < 2 * pairs.len() as u64, "{stats:?}");
}

#[test]
fn alternatives_inequalities_and_negation_do_not_pair_every_row() {
    const SIZE: i64 = 100_000;
    let database = integers(BuildOptions::new(), (0..SIZE).map(|from| [from, from + 10]));
    for (from, expected) in [
        ("e x, e y WHERE x.c0 = y.c0 OR x.c1 = y.c0", 2 * SIZE - 10),
        ("e x, e y WHERE x.c0 < y.c0", SIZE * (SIZE - 1) / 2),
        ("e x, e y WHERE y.c0 BETWEEN x.c0 AND x.c1", 11 * SIZE - 55),
        ("e x WHERE NOT EXISTS (SELECT 1 FROM e y WHERE y.c0 = x.c1)", 10),
    ] {
        let (rows, stats) = run(&database, &format!("SELECT count(*) FROM {from}"));
        assert_eq!(rows, [expected.to_string()], "{from}");
        assert!(stats.work < 40 * SIZE as u64, "{from}: {stats:?}");
    }
}

#[test]
fn counts_under_an_inequality_of_carried_values_pass_on_no_pairs() {
    // No two items have one price.
    for (text, expected) in [
        ("SELECT count(*) FROM item a, item b WHERE a.price < b.price", ITEMS * (ITEMS - 1) / 2),
        (
            "SELECT max((SELECT count(*) FROM item b WHERE b.price > a.price)) FROM item a",
            ITEMS - 1,
        ),
    ] {
        let run = prepared(&SHOP, text).timeout(std::time::Duration::from_secs(60));
        assert_eq!(listed(run).unwrap(), [expected.to_string()]);
    }
}

#[test]
fn variables_that_must_all_differ_are_counted_without_listing_them() {
    // Vertex `v` has the neighbours 0 to 99 + v.
    let edges = (0..20).flat_map(|from| (0..100 + from).map(move |to| [from, to]));
    let database = integers(BuildOptions::new(), edges);
    let text = "q(count()) :- e(v, a), e(v, b), e(v, c), e(v, d), \
                a != b, a != c, a != d, b != c, b != d, c != d, a != v, b != v, c != v, d != v.";
    let (rows, stats) = run(&database, text);
    let expected: u64 =
        (99..119).map(|others| (0..4).map(|chosen| others - chosen).product::<u64>()).sum();
    assert_eq!(rows, [expected.to_string()]);
    assert!(stats.work < 100_000, "{stats:?}");

    let text = "q(count()) :- e(0, a), e(1, b), e(2, c), a != b, a != c, b != c.";
    let (rows, stats) = run(&database, text);
    assert_eq!(rows, ["1000000"]);
    assert!(stats.work < 10_000, "{stats:?}");
}

#[test]
fn groups_that_no_key_narrows_are_found_once_however_small_the_budget() {
    let text = "SELECT count(*) FROM item a JOIN (SELECT price, count(*) AS n FROM item GROUP BY 1) g \
                ON a.price = g.price WHERE g.n = 1";
    let plan = SHOP.prepare(text).unwrap().run().threads(1).memory(5 << 20).explain(true).unwrap();
    let groups = plan.lines().find(|line| line.contains("aggregate item.price")).unwrap();
    assert!(groups.contains("; 200,000 rows, "), "{plan}");
}

#[test]
fn the_distinct_values_of_one_key_are_counted_without_a_table() {
    let rows = (0..300_000).map(|row| [row % 3, row / 2, row % 1000]);
    let database = integers(BuildOptions::new().layout("e", "c0,(c1,c2)"), rows);
    let (rows, stats) =
        run(&database, "SELECT c0, count(*), count(DISTINCT c1) FROM e GROUP BY c0");
    assert_eq!(rows, ["0|100000|100000", "1|100000|100000", "2|100000|100000"]);
    assert!(stats.peak_bytes < 2 << 20, "{stats:?}");
}

#[test]
fn the_rows_of_one_day_are_looked_up_by_their_timestamps() {
    const HOUR: i64 = 3_600_000_000;
    let database = database_of(BuildOptions::new(), |builder| {
        let hours = (0..100_000).map(|hour| [Value::Timestamp(hour * HOUR)]);
        builder.add_rows("e", &[Column::new("at", Type::Timestamp)], hours)
    });
    for (test, count) in
        [("= '1971-02-03'", "24"), ("< '1970-01-03'", "48"), ("> '1981-05-28'", "16")]
    {
        let (rows, stats) =
            run(&database, &format!("SELECT count(*) FROM e WHERE at::date {test}"));
        assert!(rows == [count] && stats.work < 20_000, "{test}: {rows:?} {stats:?}");
    }
}
