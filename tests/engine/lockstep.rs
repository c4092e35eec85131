//! Splitting alone: its answers, its counted work, and where `auto` uses it.

use std::collections::BTreeSet;

use quadrille::{BuildOptions, Database, Run, Stats, Strategy, Type};
use quadrille_bench::leapfrog::Leapfrog;
use quadrille_bench::pattern::Pattern;
use quadrille_tests::{all_rows, columns, database_of, hub_rows, integers, random_rows, sorted};

const TRIANGLES: &str = "e(a, b), e(b, c), e(a, c)";
/// A quadtree and an ordinary trie. The queries here name their variables in the order of both.
const LAYOUTS: [&str; 2] = ["(c0,c1)", "c0,c1"];

fn lockstep(database: &Database, text: &str) -> Run {
    database.prepare(text).unwrap().run().strategy(Strategy::Lockstep)
}

fn counted(database: &Database, text: &str) -> Stats {
    lockstep(database, text).threads(1).count_with_stats().unwrap()
}

fn laid_out<const ARITY: usize>(
    layout: &str,
    rows: impl Iterator<Item = [i64; ARITY]>,
) -> Database {
    integers(BuildOptions::new().layout("e", layout), rows)
}

/// Asserts that in each run the work is at most `factor` times the bound.
fn assert_within_bound(runs: [(Stats, f64); 2], factor: f64, layout: &str) {
    let shares = runs.each_ref().map(|(stats, bound)| stats.work as f64 / bound);
    assert!(shares.iter().all(|&share| share <= factor), "{layout}: {shares:?} in {runs:#?}");
}

#[test]
fn triangles_on_the_hub_graph_stay_within_the_agm_bound() {
    for layout in LAYOUTS {
        let on_hub = |size: i64| {
            let stats = counted(&laid_out(layout, hub_rows(size)), TRIANGLES);
            assert_eq!(stats.rows as i64, 3 * (size - 1));
            // Far within it: the work is linear in the rows.
            (stats, 3.0 * size as f64)
        };
        assert_within_bound([20_000, 200_000].map(on_hub), 20.0, layout);
    }
}

#[test]
fn triangles_of_one_predicate_or_of_any_stay_within_the_agm_bound() {
    let layout = "c0,(c1,c2)";
    for (text, graphs) in
        [("e(1, a, b), e(1, b, c), e(1, a, c)", 1), ("e(p, a, b), e(p, b, c), e(p, a, c)", 3)]
    {
        let on_hubs = |size: i64| {
            let rows = (0..3).flat_map(|p| hub_rows(size).map(move |[s, o]| [p, s, o]));
            let stats = counted(&laid_out(layout, rows), text);
            assert_eq!(stats.rows as i64, graphs * 3 * (size - 1));
            (stats, (graphs * 3 * size) as f64)
        };
        assert_within_bound([10_000, 100_000].map(on_hubs), 20.0, layout);
    }
}

#[test]
fn four_cycles_stay_within_the_agm_bound() {
    // The bound is the square of the rows. Both graphs have a constant share of that many cycles.
    let text = "e(a, b), e(b, c), e(c, d), e(a, d)";
    for layout in LAYOUTS {
        let on_hub = |size: i64| {
            let stats =
                counted(&laid_out(layout, hub_rows(size).filter(|[a, b]| a * b == 0)), text);
            assert_eq!(stats.rows as i64, 2 * size * size);
            (stats, (2.0 * size as f64).powi(2))
        };
        assert_within_bound([500, 3000].map(on_hub), 1.0, layout);
        let on_clique = |side: i64| {
            let rows = all_rows::<2>(side);
            let stats = counted(&laid_out(layout, rows), text);
            assert_eq!(stats.rows as i64, side.pow(4));
            (stats, side.pow(4) as f64)
        };
        assert_within_bound([30, 70].map(on_clique), 1.0, layout);
    }
}

#[test]
fn loomis_whitney_instances_stay_within_the_agm_bound() {
    let text = "e(a, b, c), e(a, b, d), e(a, c, d), e(b, c, d)";
    for layout in ["(c0,c1,c2)", "c0,c1,c2"] {
        // Rows with at most one value that is not 0: any two atoms join to `size` squared rows.
        let on_axes = |size: i64| {
            let rows = (0..=size).flat_map(|i| [[i, 0, 0], [0, i, 0], [0, 0, i]]);
            let stats = counted(&laid_out(layout, rows), text);
            assert_eq!(stats.rows as i64, 4 * size + 1);
            (stats, (3.0 * size as f64).powf(4.0 / 3.0))
        };
        assert_within_bound([10_000, 100_000].map(on_axes), 4.0, layout);
        let on_cube = |side: i64| {
            let rows = all_rows::<3>(side);
            let stats = counted(&laid_out(layout, rows), text);
            assert_eq!(stats.rows as i64, side.pow(4));
            (stats, side.pow(4) as f64)
        };
        assert_within_bound([22, 47].map(on_cube), 8.0, layout);
    }
}

#[test]
fn a_small_relation_bounds_its_join_with_a_huge_one() {
    const SMALL: usize = 400;
    for layout in LAYOUTS {
        let beside = |rows: usize| {
            let huge = Vec::from_iter(BTreeSet::from_iter(random_rows::<2>(rows, 1 << 20)));
            let small = huge.iter().copied().step_by(huge.len() / SMALL).take(SMALL);
            let options = BuildOptions::new().layout("small", layout).layout("huge", layout);
            let database = database_of(options, |builder| {
                builder.add_rows("small", &columns(2, Type::Int), small)?;
                builder.add_rows("huge", &columns(2, Type::Int), huge.iter().copied())
            });
            let stats = counted(&database, "huge(a, b), small(a, b)");
            assert_eq!(stats.rows, SMALL as u64);
            (stats, SMALL as f64)
        };
        // Each small row costs a leaf of 256 rows, and the way down to it.
        assert_within_bound([150_000, 1_500_000].map(beside), 512.0, layout);
    }
}

#[test]
fn taking_the_smallest_atom_first_is_given_up_at_the_bound() {
    // Every leaf of `wide` spans all of `small`, so each leaf of that would read them all.
    let beside = |size: i64| {
        let database = database_of(BuildOptions::new().layout("wide", "c0,c1"), |builder| {
            builder.add_rows("small", &columns(1, Type::Int), (0..size).map(|b| [b]))?;
            let ends = (0..size).flat_map(|a| [[a, 0], [a, size - 1]]);
            builder.add_rows("wide", &columns(2, Type::Int), ends)
        });
        let stats = counted(&database, "wide(a, b), small(b)");
        assert_eq!(stats.rows as i64, 2 * size);
        (stats, 2.0 * size as f64)
    };
    // The children that are waiting at that moment may each still read them once.
    assert_within_bound([10_000, 100_000].map(beside), 2.0 * 64.0, "c0,c1");
}

#[test]
fn wildcards_and_counts_are_not_enumerated() {
    const ROWS: u64 = 60_000;
    let database = integers(BuildOptions::new(), (0..ROWS as i64).map(|i| [i % 3, i]));
    let star = "e(x, a), e(x, b), e(x, c), e(x, _)";
    for (text, rows) in [
        ("e(x, a), e(x, b), e(x, c), e(x, d)".to_owned(), 3 * (ROWS / 3).pow(4)),
        (format!("q(x) :- {star}."), 3),
        (format!("q(x, count()) :- {star}."), 3),
        ("e(a, b), e(c, d), e(f, g)".to_owned(), ROWS.pow(3)),
    ] {
        let stats = counted(&database, &text);
        assert!(stats.rows == rows && stats.work <= 15 * ROWS, "{text}: {stats:?}");
    }
    assert!(counted(&database, "e(a, b)").work < 100);
}

#[test]
fn patterns_agree_with_leapfrog_triejoin_in_any_layout_and_on_any_threads() {
    let patterns = [
        "e(a, b), e(b, c), e(a, c), a < b, b < c",
        "e(a, b), e(b, c), e(c, a)",
        "e(a, b), e(b, c), a < c",
        "e(a, b), e(b, a), e(b, c)",
        "e(a, b), e(b, c), e(c, d), e(d, a)",
        "e(a, b), e(b, c), e(a, c), e(d, f), e(f, d)",
    ];
    let skewed = random_rows::<2>(5000, 3000).map(|[a, b]| vec![(a * a / 3000) as u32, b as u32]);
    let edges = Vec::from_iter(BTreeSet::from_iter(skewed));
    for layout in ["(c0,c1)", "c0,c1", "c1,c0"] {
        let database = laid_out(layout, edges.iter().map(|edge| [edge[0].into(), edge[1].into()]));
        for text in patterns {
            let expected = Leapfrog::new(&Pattern::parse(text), |_| &edges).count(1);
            let run = lockstep(&database, text);
            assert_eq!(run.clone().threads(8).count(), Ok(expected), "{layout}: {text}");
            let listed = run.threads(3).memory(1 << 20).for_each_batch(|_| true);
            assert_eq!(listed.unwrap().rows, expected, "{layout}: {text}");
        }
    }
}

#[test]
fn threads_share_an_atom_whose_subtrees_differ_only_in_a_wildcard() {
    let rows: BTreeSet<[i64; 3]> = random_rows::<3>(150_000, 200).collect();
    let mut degrees = vec![[0u64; 200]; 200];
    rows.iter().for_each(|&[_, a, b]| degrees[a as usize][b as usize] += 1);
    let pairs = (0..200).flat_map(|a| (0..200).map(move |b| (a, b)));
    let expected: u64 = pairs.map(|(a, b)| degrees[a][b] * degrees[b][a]).sum();
    for layout in ["(c0,c1,c2)", "(c1,c2,c0)", "c1,(c0,c2)"] {
        let database = laid_out(layout, rows.iter().copied());
        let run =
            lockstep(&database, "SELECT count(*) FROM e x, e y WHERE x.c1 = y.c2 AND x.c2 = y.c1");
        assert_eq!(sorted(run.threads(8)).unwrap(), [expected.to_string()], "{layout}");
    }
}

#[test]
fn auto_chooses_lockstep_where_a_finish_would_sort_or_read_more_than_is_wanted() {
    let uses_lockstep = |run: Run| run.explain(true).unwrap().contains("cells left to lockstep");
    let rows: BTreeSet<[i64; 3]> = random_rows(100_000, 60).collect();
    let cube = integers(BuildOptions::new(), rows.iter().copied());
    let rotated = cube.prepare("e(a, b, c), e(b, c, a)").unwrap().run();
    let expected = rows.iter().filter(|&&[a, b, c]| rows.contains(&[b, c, a])).count();
    assert_eq!(rotated.count(), Ok(expected as u64));
    assert!(uses_lockstep(rotated));

    let dense = integers(BuildOptions::new(), random_rows::<2>(20_000, 150));
    let triangles = dense.prepare(TRIANGLES).unwrap().run();
    assert!(uses_lockstep(triangles.clone().limit(100)) && !uses_lockstep(triangles));
}

#[test]
fn the_largest_queries_and_the_deepest_tries_fit_a_small_stack() {
    // Each digit of a path parts one row from the rest, so the trie has a node at every level.
    let one_bit = (0..64 * 9)
        .map(|bit| std::array::from_fn(|column| i64::from(column == bit % 64) << (bit / 64)));
    let filler = (0..512).map(|value| [value; 64]);
    let database = integers::<64>(BuildOptions::new(), one_bit.chain(filler));
    let atom = |name: &dyn Fn(usize) -> String| {
        format!("e({})", Vec::from_iter((0..64).map(name)).join(", "))
    };
    let count = |atoms: Vec<String>| {
        let run = lockstep(&database, &atoms.join(", ")).limit(1);
        let thread = std::thread::Builder::new().stack_size(1 << 20);
        thread.spawn(move || run.for_each_batch(|_| true).unwrap().rows).unwrap().join().unwrap()
    };
    assert_eq!(count(vec![atom(&|column| format!("v{column}")); 256]), 1);
    let in_pairs = |index: usize| atom(&|column| format!("v{}_{column}", index / 2));
    assert_eq!(count((0..128).map(in_pairs).collect()), 1);
}
