//! Stopping queries, and sharing a database between threads.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quadrille::{BuildOptions, Builder, Cancel, Database, ErrorKind, Run, Strategy, Type};
use quadrille_tests::{columns, integers, random_rows};

/// Queries that would run for days, each in another move or stage.
fn endless() -> impl Iterator<Item = Run> {
    let database = integers(BuildOptions::new(), random_rows::<2>(60_000, 400));
    let clique: Vec<_> =
        (0..8).flat_map(|a| (0..a).map(move |b| format!("e(v{b}, v{a})"))).collect();
    let clique = clique.join(", ");
    let path = "e(a, b), e(b, c), e(c, d), e(d, f), e(f, g)";
    let texts = [
        clique.clone(),
        format!("q(v0, count()) :- {clique}."),
        format!("q(a, c, g) :- {path}."),
        format!("p(a, b, c, g) :- {path}. q(count()) :- p(_, _, _, _)."),
        "SELECT 1 FROM e a, e b, e c".into(),
    ];
    let runs = texts.map(|text| database.prepare(&text).unwrap().run());
    runs.into_iter().flat_map(|run| {
        [run.clone().strategy(Strategy::Lockstep), run.clone().memory(64 << 10), run]
    })
}

#[test]
fn a_timeout_or_a_cancel_handle_stops_any_query() {
    for run in endless() {
        let outcome = run.clone().timeout(Duration::from_millis(20)).for_each_batch(|_| true);
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::TimedOut);
        let cancel = Cancel::new();
        let mut batches = run.cancel_with(&cancel).batches().unwrap();
        cancel.cancel();
        assert_eq!(batches.find_map(Result::err).unwrap().kind(), ErrorKind::Cancelled);
        assert!(batches.next().is_none());
    }
}

#[test]
fn dropping_an_iterator_stops_its_threads() {
    for run in endless() {
        // The query holds its test for as long as any of its threads lives.
        let witness = Arc::new(());
        let held = witness.clone();
        drop(run.cancel_if(move || Arc::strong_count(&held) == 0).rows().unwrap());
        assert_eq!(Arc::strong_count(&witness), 1);
    }
}

#[test]
fn a_scan_is_asked_to_stop_at_short_intervals_of_work() {
    let database = integers(BuildOptions::new(), random_rows::<2>(1 << 19, 1 << 16));
    let asked = Arc::new(AtomicU64::new(0));
    let counter = asked.clone();
    let run = database
        .prepare("e(a, b), e(b, c)")
        .unwrap()
        .run()
        .cancel_if(move || counter.fetch_add(1, Relaxed) == u64::MAX);
    assert!(run.count_with_stats().unwrap().work / asked.load(Relaxed) < 30_000);
}

#[test]
fn no_more_threads_work_at_once_than_were_asked_for() {
    // This is the work of about ten scans. After it, a run only makes more cells of the same kind.
    const MOST_CHECKS: u64 = 750;
    // Cells are shared, and inside them long scans and parts are shared again.
    let database = integers(BuildOptions::new(), random_rows::<2>(1_200_000, 400_000));
    let bowtie = "e(a, b), e(b, c), e(a, c), e(c, d), e(d, f), e(c, f)";
    for (text, strategy) in [
        ("e(a, b), e(b, c), e(c, d), e(d, f)", Strategy::Auto),
        (bowtie, Strategy::Auto),
        ("e(a, b), e(b, a)", Strategy::Lockstep),
    ] {
        for threads in [1, 3] {
            // Each thread waits here for a while, so that those that exist meet.
            let (inside, most) = (AtomicU64::new(0), Arc::new(AtomicU64::new(0)));
            let (seen, asked) = (most.clone(), AtomicU64::new(0));
            let run = database.prepare(text).unwrap().run().strategy(strategy).threads(threads);
            let run = run.memory(4 << 20).cancel_if(move || {
                seen.fetch_max(inside.fetch_add(1, Relaxed) + 1, Relaxed);
                std::thread::sleep(Duration::from_micros(50));
                inside.fetch_sub(1, Relaxed);
                asked.fetch_add(1, Relaxed) >= MOST_CHECKS
            });
            let outcome = run.count().map_err(|error| error.kind());
            assert!(matches!(outcome, Ok(_) | Err(ErrorKind::Cancelled)), "{text}: {outcome:?}");
            let most = most.load(Relaxed) as usize;
            assert!(most <= threads && (most > 1) == (threads > 1), "{text}: {most} of {threads}");
        }
    }
}

#[test]
fn a_stalled_iterator_does_not_hold_up_other_queries() {
    let database = integers(BuildOptions::new(), (0..200_000).map(|i| [i / 100, i % 100]));
    let query = database.prepare("e(a, b), e(b, c)").unwrap();
    let _stalled: Vec<_> = (0..8).map(|_| query.run().rows().unwrap()).collect();
    assert_eq!(query.run().count(), Ok(200_000 * 100));
}

#[test]
fn readers_see_one_whole_version_while_the_file_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.qdr");
    let write = |version: i64| {
        let mut builder = Builder::create(&path, BuildOptions::new().replace(true)).unwrap();
        builder
            .add_rows("e", &columns(2, Type::Int), (0..3000 + version).map(|i| [version, i]))
            .unwrap();
        builder.finish().unwrap();
    };
    write(0);
    let shared = Database::open(&path).unwrap().prepare("q(v, count()) :- e(v, _).").unwrap();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (1..30).for_each(write));
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..100 {
                    for query in [
                        shared.clone(),
                        Database::open(&path)
                            .unwrap()
                            .prepare("q(v, count()) :- e(v, _).")
                            .unwrap(),
                    ] {
                        let rows: Vec<_> =
                            query.run().rows().unwrap().map(Result::unwrap).collect();
                        assert_eq!(
                            (
                                rows.len(),
                                rows[0].get::<i64>(1).unwrap() - rows[0].get::<i64>(0).unwrap()
                            ),
                            (1, 3000)
                        );
                    }
                }
            });
        }
        writer.join().unwrap();
    });
    assert_eq!(shared.run().rows().unwrap().next().unwrap().unwrap().get(0), Ok(0));
}

#[test]
fn a_database_read_into_memory_outlives_the_truncation_of_its_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        quadrille_tests::file_of(BuildOptions::new(), |builder| {
            builder.add_rows("e", &columns(1, Type::Int), [[7]])
        })
        .unwrap(),
    )
    .unwrap();
    let database = Database::read(&file).unwrap();
    file.as_file().set_len(0).unwrap();
    assert_eq!(database.prepare("e(7)").unwrap().run().count(), Ok(1));
}

#[test]
fn a_lookup_that_reads_many_leaves_is_not_started_over_on_another_thread() {
    // Under this layout a lookup on the second column reads every leaf.
    let rows = || random_rows::<2>(300_000, 30_000);
    let database = integers(BuildOptions::new().layout("e", "c0,c1"), rows());
    let caller = std::thread::current().id();
    let run = database.prepare("e(a, 15000)").unwrap().run();
    let mut batches =
        run.cancel_if(move || std::thread::current().id() != caller).batches().unwrap();
    let found: usize = batches.by_ref().map(|batch| batch.unwrap().len()).sum();
    let expected: BTreeSet<_> = rows().filter(|row| row[1] == 15_000).collect();
    assert_eq!(found, expected.len());
    assert!(batches.stats().unwrap().work > 200_000);
}
