//! The examples of "Worst-Case Optimal Radix Triejoin" (Fekete, Franks, Jordan and Scholz).

use quadrille::{BitOrder, BuildOptions, Match, Run, Strategy, Type};
use quadrille_tests::{columns, database_of, integers, random_rows, sorted};

use crate::common::lockstep;

/// The cells at each level of the recursion tree.
fn levels(run: &Run) -> Vec<u64> {
    let plan = run.explain(true).unwrap();
    let counts = plan
        .lines()
        .filter(|line| line.contains("cells at level"))
        .map(|line| line.rsplit(' ').next().unwrap().replace(',', ""));
    counts.map(|count| count.parse().unwrap()).collect()
}

#[test]
fn the_two_recursion_trees_have_eight_and_seven_nodes() {
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("R", &columns(2, Type::Int), [[0, 0], [1, 0], [1, 1]])?;
        builder.add_rows("S", &columns(2, Type::Int), [[0, 1], [1, 0]])?;
        builder.add_rows("T", &columns(2, Type::Int), [[0, 1], [1, 0]])
    });
    let in_order =
        |order: [&str; 3]| lockstep(&database, "R(A, B), S(B, C), T(A, C)").variable_order(order);
    assert_eq!(levels(&in_order(["A", "B", "C"])), [1, 2, 3, 2]);
    assert_eq!(levels(&in_order(["A", "C", "B"])), [1, 2, 2, 2]);
    assert_eq!(sorted(in_order(["A", "C", "B"])).unwrap(), ["0|0|1", "1|1|0"]);
}

#[test]
fn one_index_serves_a_relation_in_both_directions() {
    for (layout, expansion) in
        [("(c0,c1)", "({x, y}) for 2 bits"), ("c0,c1", "{2 bits of x, 2 bits of y}")]
    {
        let database =
            integers(BuildOptions::new().layout("e", layout), [[0, 1], [1, 0], [1, 2], [3, 3]]);
        let run = lockstep(&database, "e(x, y), e(y, x)");
        assert!(
            run.explain(false).unwrap().contains(&format!("expansion order: {expansion}\n")),
            "{layout}"
        );
        assert_eq!(sorted(run).unwrap(), ["0|1", "1|0", "3|3"]);
    }
}

#[test]
fn conflicting_indexes_expand_x_and_y_together_and_then_z() {
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("R", &columns(2, Type::Int), [[0, 1], [1, 1]])?;
        builder.add_rows("S", &columns(3, Type::Int), [[1, 0, 0], [1, 0, 1], [0, 1, 1]])
    });
    let run = lockstep(&database, "R(x, y), S(y, x, z)");
    assert!(run.explain(false).unwrap().contains("expansion order: {x, y} then {z}\n"));
    assert_eq!(sorted(run).unwrap(), ["0|1|0", "0|1|1"]);
}

#[test]
fn a_large_component_costs_only_the_children_that_exist() {
    // Under a trie layout, all 40 bits of x and y are one component.
    let database = integers(
        BuildOptions::new().layout("e", "c0,c1"),
        (0..300_000).map(|i| [3 * i, 3 * i + i % 2]),
    );
    let stats = lockstep(&database, "e(x, y), e(y, x), x < 3000").count_with_stats().unwrap();
    assert_eq!(stats.rows, 500);
    assert!(stats.work < 300_000, "{stats:?}");
}

#[test]
fn x_at_most_4_prunes_the_high_bits() {
    let rows = || (0..1024).map(|x| [x]);
    let database = integers(BuildOptions::new(), rows());
    assert_eq!(levels(&lockstep(&database, "e(x), x <= 4")), [1, 1, 1, 1, 1, 1, 1, 1, 2, 3, 5]);
    let reversed = integers(BuildOptions::new().bit_order(BitOrder::Lsb), rows());
    assert_eq!(sorted(lockstep(&reversed, "e(x), x <= 4")).unwrap(), ["0", "1", "2", "3", "4"]);
}

#[test]
fn a_repeated_variable_is_found_empty_at_once_under_lsb() {
    for size in [10, 1000, 300_000] {
        let database = integers(
            BuildOptions::new().bit_order(BitOrder::Lsb),
            (0..size).map(|i| [2 * i, 2 * i + 1]),
        );
        for strategy in [Strategy::Auto, Strategy::Lockstep] {
            let stats = database
                .prepare("e(x, x)")
                .unwrap()
                .run()
                .strategy(strategy)
                .count_with_stats()
                .unwrap();
            assert!(stats.rows == 0 && stats.nodes <= 8, "{size}: {stats:?}");
        }
    }
}

/// Asserts how the nodes that a scan visits grow with the rows, for each number of given columns.
fn assert_growth_of_partial_matches<const ARITY: usize>() {
    let relations = [1 << 14, 1 << 20].map(|rows| {
        integers(BuildOptions::new(), random_rows::<ARITY>(rows, 1 << 14)).relation("e").unwrap()
    });
    for specified in 1..ARITY {
        let [few, many] = relations.each_ref().map(|relation| {
            let visits = random_rows::<ARITY>(40, 1 << 14).map(|row| {
                let mut pattern = row.map(Match::is);
                pattern[specified..].fill(Match::Any);
                let mut scan = relation.scan(&pattern).unwrap();
                assert!(scan.by_ref().all(|row| row.is_ok()));
                scan.nodes_visited()
            });
            visits.sum::<u64>() as f64
        });
        let (exponent, expected) = ((many / few).log(64.0), 1.0 - specified as f64 / ARITY as f64);
        assert!((exponent - expected).abs() < 0.1, "{exponent} for {expected}");
    }
}

#[test]
fn partial_matches_visit_about_n_to_the_one_minus_s_over_r_nodes() {
    assert_growth_of_partial_matches::<2>();
    assert_growth_of_partial_matches::<3>();
}
