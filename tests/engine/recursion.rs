//! Recursive rules and `WITH RECURSIVE`: their meaning, their counted work, and their limits.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use quadrille::{BuildOptions, Cancel, Column, Database, ErrorKind, Input, Strategy, Type, Value};
use quadrille_tests::{database_of, integers, listed, random_rows, sorted};

use crate::common::counted;

fn chain(len: i64) -> Database {
    integers(BuildOptions::new(), (0..len).map(|from| [from, from + 1]))
}

#[test]
fn a_constant_at_either_end_of_any_closure_costs_what_it_reaches() {
    // Paths of 20 edges, side by side.
    let edges = (0..400_000).filter(|from| from % 21 != 20).map(|from| [from, from + 1]);
    let database = integers(BuildOptions::new(), edges);
    for step in ["t(a, b), e(b, c)", "e(a, b), t(b, c)", "t(a, b), t(b, c)"] {
        for (reader, rows) in [
            ("t(2100, x)", 20),
            ("t($end, x)", 5),
            ("t(x, $end)", 15),
            ("e(2100, s), t(s, x)", 19),
            ("t(x, s), e(s, $end)", 14),
            ("t(x, y), y = $end", 15),
            ("e(2100, r), e(r, s), t(s, x)", 18),
            ("t(s, x), s >= 2118, s < 2120", 2),
            ("e(r, s), r >= 2117, r < 2119, t(s, x)", 2),
            ("t(x, s), e(s, r), r > 2100, r < 2103", 1),
        ] {
            let query = database
                .prepare(&format!("t(a, b) :- e(a, b). t(a, c) :- {step}. q(x) :- {reader}."))
                .unwrap();
            let run = query.parameters().fold(query.run(), |run, (name, _)| run.bind(name, 2115));
            let stats = run.count_with_stats().unwrap();
            assert!(stats.rows == rows && stats.work < 30_000, "{step}, {reader}: {stats:?}");
        }
    }
    for (union, reader, rows) in [
        ("UNION", "t WHERE c1 = 2115", 15),
        ("UNION", "t WHERE c1 IN (2115, 2115.0, 2115.5, 4201)", 16),
        ("UNION", "t JOIN e ON e.c0 = t.c1 WHERE e.c1 = 2115", 14),
        ("UNION", "t WHERE c0 IN (SELECT c1 FROM e WHERE c0 = 2115)", 4),
        ("UNION", "t JOIN (SELECT c0 FROM e WHERE c0 > 2117 ORDER BY c0 LIMIT 2) s USING (c0)", 3),
        ("UNION ALL", "t WHERE c0 BETWEEN 2118 AND 2121", 23),
        ("UNION ALL", "t WHERE c0 = 2115", 5),
        ("UNION ALL", "t WHERE c1 = 2115", 15),
        ("UNION ALL", "t WHERE c0 IN (2115, 2115, 2116)", 9),
        ("UNION ALL", "t JOIN e ON e.c1 = t.c0 WHERE e.c0 = 2115", 4),
    ] {
        let step = "SELECT t.c0, e.c1 FROM t, e WHERE t.c1 = e.c0";
        let text =
            format!("WITH RECURSIVE t AS (SELECT * FROM e {union} {step}) SELECT * FROM {reader}");
        let stats = counted(&database, &text);
        assert!(stats.rows == rows && stats.work < 100_000, "{text}: {stats:?}");
    }
    for (text, rows) in [
        (
            "odd(a, b) :- e(a, b). odd(a, c) :- even(a, b), e(b, c). even(a, c) :- odd(a, b), e(b, c). q(x) :- even(2100, x).",
            10,
        ),
        ("g(x, x) :- e(x, _). g(x, y) :- e(x, a), g(a, b), e(y, b). q(y) :- g(2100, y).", 1),
    ] {
        let stats = counted(&database, text);
        assert!(stats.rows == rows && stats.work < 100_000, "{text}: {stats:?}");
    }
}

#[test]
fn a_closure_starts_from_the_constant_that_leaves_fewest_values_wherever_it_is_written() {
    // Paths of 20 edges have the label 0. Each vertex has an edge with the label 1 to -1, and one has one to -2.
    let paths = (0..100_000).filter(|from| from % 21 != 20).map(|from| [0, from, from + 1]);
    let kinds = (0..100_000).map(|vertex| [1, vertex, -1]).chain([[1, 2115, -2]]);
    let database = integers(BuildOptions::new().layout("e", "c0,(c1,c2)"), paths.chain(kinds));
    for (common, rare, rows) in [("x", "x", 5), ("y", "x", 5), ("x", "y", 15)] {
        let atoms = [format!("e(1, {common}, -1)"), format!("e(1, {rare}, -2)")];
        for [first, second] in [[0, 1], [1, 0]].map(|order| order.map(|place| &atoms[place])) {
            let text = format!(
                "t(a, b) :- e(0, a, b). t(a, c) :- t(a, b), e(0, b, c). q(x, y) :- {first}, {second}, t(x, y)."
            );
            let stats = counted(&database, &text);
            assert!(stats.rows == rows && stats.work < 100_000, "{text}: {stats:?}");
        }
    }
}

#[test]
fn a_search_from_one_start_is_not_taken_backwards_from_many_ends() {
    let database = integers(BuildOptions::new(), (0..3000).map(|from| [from, (from + 1) % 3000]));
    let work = |reader: &str| {
        counted(&database, &format!("t(5). t(b) :- t(a), e(a, b). q(a) :- t(a){reader}.")).work
    };
    for reader in [", a < 100", ", e(a, b), b < 100", ", e(a, b), e(b, _), a % 7 = 0"] {
        assert!(work(reader) < 3 * work(""), "{reader}");
    }
}

#[test]
fn a_closure_is_searched_in_the_memory_that_its_groups_leave() {
    let edges = (0..60_000).filter(|from| from % 21 != 20).map(|from| [from, from + 1]);
    let database = integers(BuildOptions::new(), edges);
    let text = "t(a, b) :- e(a, b). t(a, c) :- t(a, b), e(b, c). q(a, count()) :- t(a, _).";
    let plan =
        database.prepare(text).unwrap().run().threads(1).memory(24 << 20).explain(true).unwrap();
    assert!(plan.contains("steps remembered"), "{plan}");
}

#[test]
fn a_closure_far_larger_than_the_budget_is_whole() {
    let database = chain(1000);
    for (step, memory) in [
        ("t(a, b), e(b, c)", 1 << 17),
        ("t(a, b), e(b, c)", 1 << 22),
        ("t(a, b), e(b, c), a < c", 1 << 20),
    ] {
        let text = format!(
            "t(a, b) :- e(a, b). t(a, c) :- {step}. q(count(), sum(b)) :- t(a, b), e(a, _)."
        );
        let run = database.prepare(&text).unwrap().run().memory(memory);
        let stats = run.for_each_batch(|batch| {
            assert_eq!(
                [0, 1].map(|column| batch.ints(column)),
                [Some(&[500_500][..]), Some(&[333_833_500][..])]
            );
            true
        });
        let stats = stats.unwrap();
        assert!(stats.rows == 1 && stats.peak_bytes <= memory as u64, "{step}: {stats:?}");
    }
}

#[test]
fn shortest_paths_and_components_are_those_of_the_usual_algorithms() {
    let edges = Vec::from_iter(random_rows::<3>(700, 400));
    let database = integers(BuildOptions::new(), edges.iter().copied());
    let mut distances = BTreeMap::from([(edges[0][0], 0)]);
    let mut labels: BTreeMap<i64, i64> = edges.iter().map(|edge| (edge[0], edge[0])).collect();
    for &[from, to, weight] in edges.iter().cycle().take(400 * edges.len()) {
        if let Some(way) = distances.get(&from).map(|distance| distance + weight) {
            distances.entry(to).and_modify(|known| *known = way.min(*known)).or_insert(way);
        }
        let label = labels[&from];
        labels.entry(to).and_modify(|known| *known = label.max(*known)).or_insert(label);
    }
    for (text, expected) in [
        (format!("d({}, 0). d(y, min(n + w)) :- d(x, n), e(x, y, w).", edges[0][0]), distances),
        ("c(x, x) :- e(x, _, _). c(y, max(l)) :- c(x, l), e(x, y, _).".into(), labels),
    ] {
        let expected =
            Vec::from_iter(expected.iter().map(|(vertex, value)| format!("{vertex}|{value}")));
        assert!(expected.len() > 100);
        for memory in [1 << 16, 1 << 26] {
            let run = database.prepare(&text).unwrap().run().memory(memory).order_by("1");
            assert_eq!(listed(run).unwrap(), expected, "{text}");
        }
    }
}

#[test]
fn what_has_no_one_meaning_is_refused_with_its_cycle() {
    let (database, start) = (chain(3), "d(0, 0). d(y, min(n + 1)) :- d(x, n), e(x, y).");
    for (text, problem) in [
        ("p(x) :- e(x, _), !q(x). q(x) :- r(x). r(x) :- p(x).".into(), "negated through a cycle: p -> q -> r -> p"),
        ("p(x, 1) :- e(x, _). p(x, count()) :- p(x, _).".into(), "through a cycle, unless it is one `min` or `max`"),
        (format!("{start} d(y, max(n)) :- d(y, n)."), "same column of each rule: d -> d"),
        (format!("{start} d(y, min(9 - n)) :- d(y, n)."), "may only be added to"),
        (format!("{start} d(y, 1) :- d(y, n), n > 2."), "may only be added to"),
        (format!("{start} d(y, 1) :- d(y, n), e(n, _)."), "may only be added to"),
        (format!("{start} d(y, 1) :- all(y, _). all(y, m) :- d(y, n), m = n + 1."), "all -> d -> all"),
        ("t(a, c) :- t(a, b), e(b, c).".into(), "no rule starts its recursion"),
        ("e(a, b) :- e(b, a), !e(a, a).".into(), "negated through a cycle: e -> e"),
        ("e(a, count()) :- e(a, _); e(_, a).".into(), "an aggregate cannot be taken through a cycle"),
        ("WITH RECURSIVE t(n) AS (SELECT n FROM t UNION SELECT 1) SELECT * FROM t".into(), "only in the last part"),
        ("WITH RECURSIVE t(n) AS (SELECT 1 UNION SELECT a.n FROM t a, t b) SELECT * FROM t".into(), "only once"),
        ("WITH RECURSIVE t(n) AS (SELECT 1 UNION SELECT max(n) + 1 FROM t) SELECT * FROM t".into(), "under an aggregate"),
        ("WITH RECURSIVE t(n) AS (SELECT 1 UNION SELECT c0 FROM e WHERE c0 NOT IN (SELECT n FROM t)) SELECT * FROM t".into(), "in a subquery"),
    ] {
        let error = database.prepare(&text).unwrap_err().to_string();
        assert!(error.contains(problem), "{text}: {error}");
    }
}

#[test]
fn an_endless_recursion_stops_at_a_limit_a_timeout_or_its_own_limit() {
    let database = integers(BuildOptions::new(), [[0, 0], [0, 1], [1, 0], [1, 1]]);
    let run = |text: &str| database.prepare(text).unwrap().run();
    let numbers = "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT * FROM t";
    assert_eq!(
        listed(run(&format!("{numbers} WHERE n % 2 = 0 LIMIT 3"))).unwrap(),
        ["2", "4", "6"]
    );
    assert_eq!(run("n(0). n(x + 1) :- n(x).").limit(5).count(), Ok(5));
    assert_eq!(
        run(numbers).timeout(Duration::from_millis(20)).count().unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    for text in [
        numbers,
        "n(1). n(x + y) :- n(x), n(y).",
        "s('a'). s(x || 'a') :- s(x).",
        "d(0, 0). d(y, min(n - 1)) :- d(x, n), e(x, y).",
        "WITH RECURSIVE t(v) AS (SELECT 0 UNION ALL SELECT c1 FROM t, e WHERE v = c0) SELECT * FROM t",
    ] {
        let error = run(text).recursion_limit(1 << 18).count().unwrap_err().to_string();
        assert!(error.contains("--recursion-limit"), "{text}: {error}");
    }
}

#[test]
fn values_made_in_many_rounds_keep_their_codes_in_any_budget() {
    let text = "n(0, 'a'). n((x + 7) % 3000, 'v' || (x % 1500)::text) :- n(x, _). q(count(), sum(x), count(distinct t)) :- n(x, t).";
    for memory in [1 << 16, 1 << 17, 1 << 20, 1 << 26] {
        assert_eq!(
            listed(chain(1).prepare(text).unwrap().run().memory(memory)).unwrap(),
            ["3001|4498500|1501"]
        );
    }
}

#[test]
fn explain_shows_strata_rounds_and_new_rows() {
    for step in ["t(a, b), e(b, c)", "t(a, b), e(b, c), a < c"] {
        let text = format!("t(a, b) :- e(a, b). t(a, c) :- {step}.");
        let plan = chain(3).prepare(&text).unwrap().run().explain(true).unwrap();
        for line in [
            "stratum 1: fixpoint of t",
            "actual rounds: 4",
            "actual new rows of t: 6 = 3 + 2 + 1 + 0",
        ] {
            assert!(plan.contains(line), "{plan}");
        }
    }
}

#[test]
fn a_derived_relation_can_be_kept_and_its_shards_add_up() {
    let run = chain(60)
        .prepare("t(a, b) :- e(a, b). t(a, c) :- t(a, b), e(b, c). q(a, b) :- t(a, b), e(b, _).")
        .unwrap()
        .run();
    let kept = database_of(BuildOptions::new(), |builder| {
        builder.load([Input::arrow("t", run.clone().arrow()?)])
    });
    let whole = BTreeSet::from_iter(sorted(kept.prepare("t(a, b)").unwrap().run()).unwrap());
    let shards = [0, 1, 2].map(|shard| listed(run.clone().shard(shard, 3)).unwrap()).concat();
    assert_eq!((whole.len(), shards.len()), (59 * 60 / 2, whole.len()));
    assert_eq!(BTreeSet::from_iter(shards), whole);
}

/// Rules whose atoms form trees, over `e(a, b)` and `f(a, b, c)`, which have nulls and repeated rows.
const TREES: [&str; 12] = [
    "p(a, b) :- e(a, b). p(a, d) :- f(a, b, _), p(b, c), p(c, d). p(c, d) :- f(a, 3, b), p(a, c), p(b, d).",
    "g(x, y) :- e(p, x), e(p, y), x != y. g(x, y) :- e(a, x), g(a, b), e(b, y), x != y.",
    "p(a, b) :- e(a, b). p(a, c) :- p(b, a), p(b, c), !f(b, _, c), !e(a, _), a < c.",
    "p(a, b) :- e(a, b). p(a, d) :- p(a, b), e(b, c), f(c, d, k), !e(k, k), a + d < 90.",
    "p(a, b, 0) :- e(a, b). p(a, c, 1) :- p(a, b, 0), e(b, c). p(c, c, 0) :- p(a, a, _), p(c, a, 1). p(b, a, 1) :- p(a, b, 1).",
    "o(a, b) :- e(a, b). v(a, c) :- o(a, b), o(c, b), e(c, _). o(a, c) :- v(b, a), f(b, c, 2), v(c, _). q(a, b) :- o(a, b); v(a, b).",
    "s(a, b) :- e(a, b); f(a, b, _), a > b. p(a, b) :- f(a, b, _). p(b, c) :- p(a, b), s(b, c), s(a, _), !s(c, b).",
    "d(a, a, 0) :- e(a, _). d(a, c, min(n + w)) :- d(a, b, n), f(b, c, w).",
    "d(a, b, w) :- f(a, b, w), w is not null. d(a, c, min(n + m)) :- d(a, b, n), d(b, c, m).",
    "p(a, b, c) :- f(a, b, c). p(a, d, c) :- p(a, b, c), p(d, c, b). p(a, b, k) :- p(a, b, _), f(b, a, k).",
    "WITH RECURSIVE t(a, b, n) AS (SELECT c0, c1, 0 FROM e UNION ALL SELECT a, f.c1, n + 1 FROM t, e, f
        WHERE b = e.c0 AND a = f.c0 AND n < 2) SELECT * FROM t",
    "WITH RECURSIVE t(a, b) AS (SELECT c0, c1 FROM e UNION ALL SELECT b, c1 FROM t JOIN e ON b = c0 WHERE c1 > a + 25 AND c1 > b
        AND NOT EXISTS (SELECT 1 FROM f WHERE f.c0 = e.c1 AND f.c2 = 1)) SELECT * FROM t",
];

#[test]
fn chains_give_what_triejoins_give() {
    for (seed, spread) in [(1, 1), (2, 1000)] {
        let mut random = fastrand::Rng::with_seed(seed);
        let database = database_of(BuildOptions::new(), |builder| {
            // Other values between those of the rules make their codes sparse.
            let padding = (0..60 * spread).map(|value| [value as f64 / spread as f64]);
            builder.add_rows("padding", &[Column::new("c0", Type::Float)], padding)?;
            for (name, bounds) in [("e", &[60, 60][..]), ("f", &[60, 60, 5])] {
                let columns = Vec::from_iter(
                    (0..bounds.len()).map(|place| Column::new(format!("c{place}"), Type::Int)),
                );
                let mut cell = |&bound| {
                    if random.u8(..30) == 0 {
                        Value::Null
                    } else {
                        Value::Int(random.i64(0..bound))
                    }
                };
                let rows =
                    Vec::from_iter((0..70).map(|_| Vec::from_iter(bounds.iter().map(&mut cell))));
                builder.add_rows(name, &columns, rows.iter().chain(&rows[..9]).cloned())?;
            }
            Ok(())
        });
        for text in TREES {
            let run = database.prepare(text).unwrap().run();
            let expected = sorted(run.clone().strategy(Strategy::Lockstep)).unwrap();
            assert!(run.explain(true).unwrap().contains("chain of look-ups"), "{text}");
            for memory in [1 << 16, 1 << 26] {
                assert!(
                    sorted(run.clone().memory(memory)).unwrap() == expected,
                    "{seed}, {memory}: {text}"
                );
            }
        }
    }
}

#[test]
fn a_chain_that_lists_far_more_than_it_reads_gives_way_to_the_triejoin() {
    // Between any two of the 40 vertices there are 40³ paths of four edges.
    let database = integers(BuildOptions::new(), (0..1600).map(|edge| [edge / 40, edge % 40]));
    let text = "p(a, a) :- e(a, _). p(y, x) :- p(x, a), e(a, b), e(b, c), e(c, d), e(d, y).";
    let stats = counted(&database, text);
    assert!(stats.rows == 1600 && stats.work < 20_000_000, "{stats:?}");
}

#[test]
fn the_rounds_of_a_rule_with_two_recursive_atoms_read_only_what_their_new_rows_lead_to() {
    // A round finds one more row for each of 50 scattered paths, among 100,000 rows that it has no use for.
    let paths = (0..50 * 200)
        .map(|edge| [edge / 200 + 50 * (edge % 200), edge / 200 + 50 * (edge % 200 + 1)]);
    let idle = (0..100_000).map(|edge| [20_000 + edge, edge * 7919 % 10_000]);
    let database = integers(BuildOptions::new(), paths.chain(idle));
    let text = "p(a, a) :- e(a, _), a < 50. p(a, b) :- e(a, b), a >= 20000.
        p(a, c) :- p(a, a), p(a, b), e(b, c).";
    let stats = counted(&database, text);
    assert!(stats.rows == 100_000 + 50 * 201 && stats.work < 2_000_000, "{stats:?}");
}

#[test]
fn a_long_recursion_reports_its_rounds() {
    let (cancel, seen) = (Cancel::new(), Arc::new(Mutex::new(None)));
    let (stopper, noted) = (cancel.clone(), seen.clone());
    let text = "s(a) :- e(a, _). s(a) :- s(b), e(a, b), a < b. n(x) :- s(x). n(x + 1) :- n(x), s(0), s(_).";
    let run = chain(1).prepare(text).unwrap().run().cancel_with(&cancel).on_round(move |round| {
        if round.relations == ["n"] {
            *noted.lock().unwrap() = Some((round.stratum, round.number as u64, round.rows));
            stopper.cancel();
        }
    });
    assert_eq!(run.count().unwrap_err().kind(), ErrorKind::Cancelled);
    let (stratum, rounds, rows) = seen.lock().unwrap().unwrap();
    assert!(stratum > 1 && rounds > 0 && rows == rounds, "{stratum}, {rounds}, {rows}");
}
