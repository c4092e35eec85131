//! Seeded random databases and programs, against a nested-loop evaluator and Leapfrog Triejoin.

mod data;
mod oracle;
mod program;
mod recursive;

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use quadrille::{BuildOptions, Run, Strategy};
use quadrille_bench::leapfrog::Leapfrog;
use quadrille_bench::pattern::Pattern;
use quadrille_tests::integers;

use self::data::{Data, spell};
use self::program::Program;

/// Ends a run that would hang, so that its seed is shown.
const PATIENCE: Duration = Duration::from_secs(120);

/// The seeds to try. `QUADRILLE_SEEDS=1000..5000` tries others.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    let given = std::env::var("QUADRILLE_SEEDS").ok();
    given
        .as_ref()
        .and_then(|range| range.split_once(".."))
        .map_or(0..usual, |(from, to)| from.parse().unwrap()..to.parse().unwrap())
}

/// `run` under each budget, thread count and kernel.
fn variations(run: &Run) -> impl Iterator<Item = Run> {
    let settings =
        [(256 << 20, 1, false), (64 << 10, 1, true), (200 << 10, 3, false), (16 << 20, 2, true)];
    settings.into_iter().map(|(memory, threads, portable)| {
        run.clone().memory(memory).threads(threads).portable_kernels(portable)
    })
}

fn listed(run: Run, context: &str) -> Vec<String> {
    let spell_row = |row: quadrille::Row| Vec::from_iter(row.values().iter().map(spell)).join("|");
    let rows = run.rows().and_then(|rows| rows.map(|row| row.map(spell_row)).collect());
    rows.unwrap_or_else(|error| panic!("{context}\n{error}"))
}

fn answer_of(run: &Run, context: &str) -> Vec<String> {
    let mut rows = listed(run.clone(), context);
    rows.sort();
    rows
}

fn check(run: Run, expected: &[String], context: &str) {
    let rows = answer_of(&run, context);
    let differing = rows.iter().zip(expected).find(|(got, wanted)| got != wanted);
    assert!(
        rows == expected,
        "{context}\n{} rows for {}; first difference {differing:?}",
        rows.len(),
        expected.len()
    );
    let plan = || run.explain_count(false).unwrap();
    assert_eq!(run.count(), Ok(expected.len() as u64), "{context}\n{}", plan());
}

fn check_parts(run: &Run, expected: &[String], program: &Program, random: &mut Rng, context: &str) {
    let limit = random.usize(..expected.len() + 2);
    let some = answer_of(&run.clone().limit(limit as u64), context);
    assert_eq!(some.len(), limit.min(expected.len()), "{context}");
    assert!(
        some.is_sorted_by(|a, b| a < b)
            && some.iter().all(|row| expected.binary_search(row).is_ok()),
        "{context}"
    );
    assert_eq!(run.clone().limit(limit as u64).count(), Ok(some.len() as u64), "{context}");

    if program.can_be_sharded() {
        let count = random.u32(1..6);
        let shard = |index| {
            let run = run.clone().shard(index, count);
            let rows = answer_of(&run, context);
            assert_eq!(run.memory(1 << 20).count(), Ok(rows.len() as u64), "{context}");
            rows
        };
        let mut together: Vec<String> = (0..count).flat_map(shard).collect();
        together.sort();
        assert!(together == expected, "{context}\nin {count} shards");
    }
}

/// Checks one program on one database, and returns its analysed plan;
/// nothing if the oracle gave up.
fn check_program(data: &Data, seed: u64, random: &mut Rng) -> Option<String> {
    let program = Program::random(data, random);
    let answer = oracle::evaluate(data, &program)?;
    let (text, parameters) = program.spell(data);
    let context = format!("seed {seed}: {text}\n{parameters:?}\n{}", data.describe());
    let query = data.database.prepare(&text).unwrap_or_else(|error| panic!("{context}\n{error}"));
    let run = parameters
        .into_iter()
        .fold(query.run().timeout(PATIENCE), |run, (name, value)| run.bind(&name, value));
    let mut expected: Vec<String> = answer.iter().map(|row| program.spell_row(data, row)).collect();
    expected.sort();

    variations(&run).for_each(|run| check(run, &expected, &context));
    // Lockstep makes no key sets, so it may take quadratic time to join on a carried column.
    let can_step = data.is_small || !data.carries;
    variations(&run).skip(1).take(2).filter(|_| can_step).for_each(|run| {
        check(run.strategy(Strategy::Lockstep), &expected, &format!("lockstep, {context}"));
    });
    let tight = run.clone().memory(64 << 10);
    check_parts(&tight, &expected, &program, random, &context);
    if let Some(order) = program.variable_order(random).filter(|_| can_step) {
        check(
            run.clone().variable_order(order.clone()),
            &expected,
            &format!("order {order:?}, {context}"),
        );
        check(
            run.clone().variable_order(order.clone()).strategy(Strategy::Lockstep),
            &expected,
            &format!("lockstep order {order:?}, {context}"),
        );
    }
    if let Some((order, in_order)) = program.ordering(answer, random) {
        let limit = if random.bool() { usize::MAX } else { random.usize(..20) };
        let wanted: Vec<String> =
            in_order.iter().take(limit).map(|row| program.spell_row(data, row)).collect();
        assert!(
            listed(tight.clone().order_by(&order).limit(limit as u64), &context) == wanted,
            "by {order}, {context}"
        );
    }
    Some(tight.explain(true).unwrap())
}

fn check_databases(
    seeds: std::ops::Range<u64>,
    most_rows: usize,
    carries: bool,
    wanted_events: &[&str],
) {
    let (mut checked, mut events) = (0, BTreeSet::new());
    for seed in seeds.clone() {
        let mut random = Rng::with_seed(seed);
        let data = Data::random(most_rows, carries, &mut random);
        data.database.verify().unwrap();
        for plan in (0..8).filter_map(|_| check_program(&data, seed, &mut random)) {
            checked += 1;
            events.extend(wanted_events.iter().filter(|event| plan.contains(**event)));
        }
    }
    assert!(checked > 3 * seeds.count(), "the oracle gave up on too many programs");
    assert_eq!(events, wanted_events.iter().collect());
}

#[test]
fn programs_on_small_relations_agree_with_nested_loops() {
    check_databases(seeds(120), 24, false, &["materialise", "aggregate", "drop repeats", "!"]);
}

#[test]
fn programs_on_small_carried_columns_agree_with_nested_loops() {
    check_databases(
        seeds(100),
        24,
        true,
        &["fetch by row number", "rows of r", "hash join", "#repeat"],
    );
}

#[test]
fn programs_on_carried_columns_of_many_blocks_agree_with_nested_loops() {
    check_databases(seeds(4), 6000, true, &["fetch by row number", "cells streamed"]);
}

#[test]
fn programs_on_relations_of_many_levels_agree_with_nested_loops() {
    check_databases(
        seeds(16),
        6000,
        false,
        &["actual splits", "actual folds", "actual reduces", "cells streamed", "actual bindings"],
    );
}

#[test]
fn patterns_on_large_graphs_agree_with_leapfrog_triejoin() {
    let patterns = [
        "e(a, b), e(b, c), e(a, c), a < b, b < c",
        "e(a, b), e(b, c), e(c, a)",
        "e(a, b), e(b, c), a < c",
        "e(a, b), e(b, a), e(b, c)",
        "e(a, b), e(a, c), e(a, d), e(b, c), e(b, d), e(c, d), a < b",
        "e(a, b), e(b, c), e(a, c), e(c, d)",
    ];
    for seed in seeds(4) {
        let mut random = Rng::with_seed(seed);
        let spread = 1 + 40 * (seed as u32 % 2);
        let skew = 1.0 + (seed / 2 % 2) as f64;
        let mut vertex = || (random.f64().powf(skew) * 16_000.0) as u32 * spread;
        let edges: Vec<Vec<u32>> =
            Vec::from_iter((0..70_000).map(|_| vec![vertex(), vertex()]).collect::<BTreeSet<_>>());
        let options =
            BuildOptions::new().layout("e", if seed % 4 == 3 { "c1,c0" } else { "(c0,c1)" });
        let database = integers(options, edges.iter().map(|edge| [edge[0].into(), edge[1].into()]));
        for text in patterns {
            let expected = Leapfrog::new(&Pattern::parse(text), |_| &edges).count(1);
            let run = database.prepare(text).unwrap().run();
            assert_eq!(run.clone().threads(4).count(), Ok(expected), "seed {seed}: {text}");
            assert_eq!(
                run.clone().threads(2).memory(2 << 20).for_each_batch(|_| true).unwrap().rows,
                expected,
                "seed {seed}: {text}"
            );
        }
    }
}

#[test]
fn recursive_programs_agree_with_a_naive_evaluator() {
    seeds(120).for_each(recursive::check);
}
