//! Counted work: within the AGM bound, and no more than a count, a limit or a union needs.

use std::collections::BTreeSet;

use quadrille::{BuildOptions, Database, Stats, Type};
use quadrille_tests::{all_rows, columns, database_of, hub_rows, integers, random_rows};

fn counted(database: &Database, text: &str) -> Stats {
    database.prepare(text).unwrap().run().threads(1).count_with_stats().unwrap()
}

fn hub(size: i64) -> Database {
    integers(BuildOptions::new(), hub_rows(size))
}

#[test]
fn triangles_on_the_hub_graph_take_linear_work() {
    let runs = [1000, 10_000, 100_000, 1_000_000].map(|size| {
        let stats = counted(&hub(size), "e(a, b), e(b, c), e(a, c)");
        assert_eq!(stats.rows as i64, 3 * (size - 1));
        stats
    });
    for pair in runs.windows(2) {
        assert!(
            pair[1].work <= 15 * pair[0].work && pair[1].nodes <= 15 * pair[0].nodes,
            "{runs:#?}"
        );
    }
}

#[test]
fn other_layouts_of_the_hub_graph_take_a_few_passes_for_each_atom() {
    for size in [10_000, 200_000] {
        let edges = || hub_rows(size);
        let laid_out = |layout| BuildOptions::new().layout("e", layout);
        let trie = integers(laid_out("c0,c1"), edges());
        let triples =
            integers(laid_out("c0,(c1,c2)"), edges().map(|[s, o]| [7, s, o]).chain([[8; 3]]));
        for (database, text, more) in [
            (&trie, "e(a, b), e(b, c), e(a, c)", 0),
            (&triples, "e(7, a, b), e(7, b, c), e(7, a, c)", 0),
            (&triples, "e(p, a, b), e(p, b, c), e(p, a, c)", 1),
        ] {
            let stats = counted(database, text);
            assert_eq!(stats.rows as i64, 3 * (size - 1) + more);
            assert!(stats.work as i64 <= 8 * 3 * (3 * size), "{text}: {stats:?}");
        }
    }
}

#[test]
fn a_join_that_outruns_its_allowance_is_left_to_lockstep() {
    // The keys of the small relation meet most leaves of the huge one, but its rows meet only 400.
    let huge = BTreeSet::from_iter(random_rows::<2>(1_500_000, 1 << 20));
    let small = huge.iter().copied().step_by(huge.len() / 400).take(400);
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("small", &columns(2, Type::Int), small)?;
        builder.add_rows("huge", &columns(2, Type::Int), huge.iter().copied())
    });
    let text = "huge(a, b), small(a, b)";
    let stats = counted(&database, text);
    assert!(stats.rows == 400 && stats.work < 500_000, "{stats:?}");
    let plan = database.prepare(text).unwrap().run().threads(1).explain_count(true).unwrap();
    assert!(
        plan.contains("stopped at the allowance: 1") && plan.contains("to lockstep: 1"),
        "{plan}"
    );
}

/// Asserts that the work is at most `factor` times the bound, and that its share does not grow.
fn assert_within_bound(runs: [(Stats, f64); 2], factor: f64) {
    let shares = runs.each_ref().map(|(stats, bound)| stats.work as f64 / bound);
    assert!(shares[0] <= factor && shares[1] <= 1.5 * shares[0], "{shares:?} in {runs:#?}");
}

#[test]
fn four_cycles_stay_within_the_agm_bound() {
    let text = "e(a, b), e(b, c), e(c, d), e(d, a)";
    // The bound is the square of the rows. Both graphs have a constant share of that many cycles.
    let on_hub = |size: i64| {
        let stats = counted(&hub(size), text);
        assert_eq!(stats.rows as i64, 2 * size * size + 4 * (size - 2));
        (stats, (3.0 * size as f64).powi(2))
    };
    assert_within_bound([300, 3000].map(on_hub), 2.0);
    let on_clique = |side: i64| {
        let stats = counted(&integers(BuildOptions::new(), all_rows::<2>(side)), text);
        assert_eq!(stats.rows as i64, side.pow(4));
        (stats, side.pow(4) as f64)
    };
    assert_within_bound([50, 158].map(on_clique), 2.0);
}

#[test]
fn four_cycles_that_do_not_fit_the_scratch_stay_within_the_agm_bound() {
    let text = "e(a, b), e(b, c), e(c, d), e(a, d)";
    for layout in ["(c0,c1)", "c0,c1"] {
        let split = |rows: Vec<[i64; 2]>, cycles: i64| {
            let bound = (rows.len() as f64).powi(2);
            let database = integers(BuildOptions::new().layout("e", layout), rows);
            let run = database.prepare(text).unwrap().run().threads(1).memory(64 << 10);
            assert!(run.explain_count(true).unwrap().contains("actual splits"));
            let stats = run.count_with_stats().unwrap();
            assert_eq!(stats.rows as i64, cycles);
            (stats, bound)
        };
        let on_star =
            |size: i64| split((1..=size).flat_map(|i| [[0, i], [i, 0]]).collect(), 2 * size * size);
        assert_within_bound([2000, 20_000].map(on_star), 1.0);
        let on_clique = |side: i64| split(all_rows::<2>(side).collect(), side.pow(4));
        assert_within_bound([50, 120].map(on_clique), 1.0);
    }
}

#[test]
fn loomis_whitney_instances_stay_within_the_agm_bound() {
    let text = "e(a, b, c), e(a, b, d), e(a, c, d), e(b, c, d)";
    // Rows with at most one value that is not 0: any two atoms join to `size` squared rows.
    let on_axes = |size: i64| {
        let stats = counted(
            &integers(
                BuildOptions::new(),
                (0..=size).flat_map(|i| [[i, 0, 0], [0, i, 0], [0, 0, i]]),
            ),
            text,
        );
        assert_eq!(stats.rows as i64, 4 * size + 1);
        (stats, (3.0 * size as f64).powf(4.0 / 3.0))
    };
    assert_within_bound([10_000, 100_000].map(on_axes), 4.0);
    let on_cube = |side: i64| {
        let stats = counted(&integers(BuildOptions::new(), all_rows::<3>(side)), text);
        assert_eq!(stats.rows as i64, side.pow(4));
        (stats, side.pow(4) as f64)
    };
    assert_within_bound([22, 47].map(on_cube), 8.0);
}

#[test]
fn the_plan_shows_the_agm_bound_of_the_real_sizes() {
    let database = integers(BuildOptions::new(), (0..10_000).map(|i| [i / 100, i % 100]));
    let plan = database.prepare("e(a, b), e(b, c), e(a, c)").unwrap().run().explain(false).unwrap();
    assert!(
        plan.contains("AGM bound: 1,000,000 matches; cover e(a, b) 0.5, e(b, c) 0.5, e(a, c) 0.5"),
        "{plan}"
    );
}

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
        (format!("q(x, sum(a1), max(a2)) :- {star}."), 2500, 20),
    ] {
        let stats = counted(&database, &text);
        assert!(stats.rows == rows && stats.work <= scans * ROWS, "{text}: {stats:?}");
    }
}

#[test]
fn limits_constants_and_ranges_read_a_small_part() {
    let database = integers(BuildOptions::new(), random_rows::<2>(1 << 20, 1 << 16));
    let listed = |text: &str, limit| {
        database
            .prepare(text)
            .unwrap()
            .run()
            .threads(1)
            .limit(limit)
            .for_each_batch(|_| true)
            .unwrap()
    };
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
