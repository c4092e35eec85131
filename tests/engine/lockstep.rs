//! Splitting alone: its answers, what it only counts, and where `auto` uses it. `optimality` has its
//! work against the AGM bound.

use std::collections::BTreeSet;

use quadrille::{BuildOptions, Run};
use quadrille_bench::leapfrog::Leapfrog;
use quadrille_bench::pattern::Pattern;
use quadrille_tests::{integers, random_rows, sorted};

use crate::common::{counting, laid_out, lockstep};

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
        let stats = counting(lockstep(&database, &text));
        assert!(stats.rows == rows && stats.work <= 15 * ROWS, "{text}: {stats:?}");
    }
    assert!(counting(lockstep(&database, "e(a, b)")).work < 100);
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
    let triangles = dense.prepare("e(a, b), e(b, c), e(a, c)").unwrap().run();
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
