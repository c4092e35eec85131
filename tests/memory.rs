//! What the heap holds, seen by a counting allocator. It counts all threads, so tests that run side
//! by side each start a process of their own.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::process::Command;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use quadrille::{BuildOptions, Builder, Column, Database, Input, Type, Value};
use quadrille_tests::{columns, file_of, integers, random_rows};

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

fn record(from: usize, to: usize) {
    let change = to.wrapping_sub(from);
    PEAK.fetch_max(HELD.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
    ALLOCATIONS.set(ALLOCATIONS.get() + u64::from(to > 0));
}

#[allow(unsafe_code)]
// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        record(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        record(layout.size(), size);
        // SAFETY: as above.
        unsafe { System.realloc(pointer, layout, size) }
    }
}

/// The most bytes that `work` adds to the heap.
fn peak_of(work: impl FnOnce()) -> usize {
    let before = HELD.load(Relaxed);
    PEAK.store(before, Relaxed);
    work();
    PEAK.load(Relaxed) - before
}

/// Runs the calling test in a process of its own, and fails if it fails there. Returns false, and
/// does nothing, if the test is alone in this process.
fn has_run_apart() -> bool {
    const IS_APART: &str = "QUADRILLE_TEST_IS_APART";
    // The harness names a thread after its test. It uses the main one only to run them one by one.
    let thread = std::thread::current();
    let name = thread.name().unwrap();
    if name == "main" || std::env::var_os(IS_APART).is_some() {
        return false;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.args([name, "--exact"]).env(IS_APART, "1").output().unwrap();
    let [out, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && out.contains(" 1 passed"), "{out}{errors}");
    true
}

#[test]
fn probes_do_not_allocate() {
    if has_run_apart() {
        return;
    }
    let relation =
        integers(BuildOptions::new(), random_rows::<2>(200_000, 50_000)).relation("e").unwrap();
    let mut cursor = relation.cursor().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut steps = 0;
    let before = ALLOCATIONS.get();
    for _ in 0..5000 {
        while cursor.rows() > 0 && cursor.children() != [false; 2] {
            steps += u32::from(cursor.descend(random.bool()).unwrap());
        }
        while cursor.ascend() {}
    }
    assert_eq!((ALLOCATIONS.get() - before, steps), (0, 5000 * 32));
}

#[test]
fn a_query_stays_in_its_budget_when_the_relation_grows_tenfold() {
    const BUDGET: usize = 1 << 20;
    if has_run_apart() {
        return;
    }
    for rows in [30_000, 300_000] {
        let edges = random_rows::<2>(rows, rows as i64 / 2);
        let file = file_of(BuildOptions::new(), |builder| {
            builder.add_rows("e", &columns(2, Type::Int), edges)
        });
        let file = file.unwrap();
        for (text, order) in [
            ("e(a, b), e(b, c), e(a, c)", None),
            ("q(count()) :- e(a, b), e(b, c), e(c, d).", None),
            ("q(a, c) :- e(a, b), e(b, c), !e(c, _).", None),
            ("q(a, count(), sum(b)) :- e(a, b).", Some("2 desc, 1")),
            ("d(a, sum(b)) :- e(a, b). q(a, b) :- d(a, n), e(n, b).", None),
        ] {
            // A database keeps scratch from one query to the next, and this one has none yet.
            let database = Database::from_bytes(file.clone()).unwrap();
            let run = database.prepare(text).unwrap().run().threads(2);
            let run = order.into_iter().fold(run, quadrille::Run::order_by);
            let (tight, mut stats) = (run.clone().memory(BUDGET), None);
            let peak = peak_of(|| stats = tight.for_each_batch(|_| true).ok());
            let (stats, expected) = (stats.unwrap(), run.count().unwrap());
            assert!(
                stats.rows == expected && peak <= BUDGET && stats.peak_bytes as usize <= BUDGET,
                "{text} on {rows}: {peak}, {stats:?}"
            );
        }
    }
}

#[test]
fn gathered_values_and_partitions_count_against_the_budget() {
    const BUDGET: usize = 2 << 20;
    if has_run_apart() {
        return;
    }
    // Held whole, the values of each of these would take several times the budget.
    let database =
        integers(BuildOptions::new().layout("e", "c0"), (0..150_000).map(|row| [row, row % 1000]));
    for text in [
        "SELECT string_agg(c1 % 10, '' ORDER BY repeat('x', 40) || c0) FROM e",
        "SELECT string_agg(repeat('x', 60) || c0, ',') FROM e GROUP BY c1",
        "SELECT array_agg(repeat('x', 60) || c0) FROM e GROUP BY c0 % 50000",
        "SELECT median(repeat('x', 60) || c0), median(c0 * 0.7e0) FROM e GROUP BY c1 % 2",
        "SELECT max(repeat('x', 60) || c0) OVER (ORDER BY c1, c0 ROWS 100000 PRECEDING) FROM e",
    ] {
        let run = database.prepare(text).unwrap().run().threads(2).memory(BUDGET);
        let peak = peak_of(|| assert!(run.for_each_batch(|_| true).unwrap().rows > 0));
        assert!(peak <= BUDGET, "{text}: {peak}");
    }
}

#[test]
fn a_large_budget_does_not_become_an_index() {
    if has_run_apart() {
        return;
    }
    // Even one column of these, as plain codes, would not fit in the peak that is allowed.
    let database = integers(BuildOptions::new(), random_rows::<2>(700_000, 70_000));
    let run =
        database.prepare("e(a, b), e(b, c), e(a, c)").unwrap().run().threads(1).memory(1 << 30);
    assert!(peak_of(|| assert!(run.count().unwrap() > 0)) <= 2 << 20);
}

#[test]
fn a_slow_consumer_does_not_make_memory_grow() {
    if has_run_apart() {
        return;
    }
    let query = integers(BuildOptions::new(), random_rows::<2>(100_000, 2000))
        .prepare("e(a, b), e(b, c), e(c, d)")
        .unwrap();
    let peak = peak_of(|| {
        for batch in query.run().threads(2).batches().unwrap().take(20) {
            assert!(!batch.unwrap().is_empty());
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    });
    assert!(peak < 5 << 20, "{peak}");
}

#[test]
fn a_load_stays_in_its_budget_with_its_dictionary() {
    const BUDGET: usize = 4 << 20;
    if has_run_apart() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let text: String = (0..300_000i64)
        .map(|i| format!("http://example.org/resource/{},{}\n", i * 7919 % 300_007, i << 20))
        .collect();
    std::fs::write(folder.path().join("links.csv"), text).unwrap();
    let peak = peak_of(|| {
        let mut builder = Builder::create(
            folder.path().join("a.qdr"),
            BuildOptions::new().memory(BUDGET).threads(2),
        )
        .unwrap();
        builder.load([Input::path(folder.path().join("links.csv"))]).unwrap();
        builder
            .add_rows(
                "more",
                &[Column::new("n", Type::Float)],
                (0..300_000).map(|i| [Value::Float(f64::from(i) / 7.0)]),
            )
            .unwrap();
        assert!(
            builder.finish().unwrap().relations.iter().all(|relation| relation.rows == 300_000)
        );
    });
    assert!(peak <= BUDGET, "{peak}");
}

#[test]
fn carried_columns_are_loaded_and_queried_within_the_budget() {
    const BUDGET: usize = 8 << 20;
    if has_run_apart() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.qdr");
    let kinds = [("id", Type::Int), ("price", Type::Float), ("note", Type::Text)];
    let note = |id: i64| {
        format!("{} ", id * 7919 % 50_021).repeat(if id % 1000 == 0 { 20_000 } else { 30 })
    };
    let peak = peak_of(|| {
        let options = BuildOptions::new().memory(BUDGET).threads(2).layout("t", "id");
        let mut builder = Builder::create(&path, options).unwrap();
        let rows = (0..60_000).map(|id| [Value::Int(id), (id as f64).into(), note(id).into()]);
        builder.add_rows("t", &kinds.map(|(name, kind)| Column::new(name, kind)), rows).unwrap();
        builder.finish().unwrap();
    });
    assert!(peak <= BUDGET, "{peak}");
    for (text, rows) in [
        ("SELECT * FROM t ORDER BY note", 60_000),
        ("SELECT note, sum(price) FROM t WHERE id < 50021 GROUP BY note", 50_021),
        ("SELECT DISTINCT price, note FROM t", 60_000),
        ("SELECT a.note FROM t a JOIN t b ON a.price = b.id", 60_000),
    ] {
        let run =
            Database::open(&path).unwrap().prepare(text).unwrap().run().threads(2).memory(BUDGET);
        let peak = peak_of(|| assert_eq!(run.for_each_batch(|_| true).unwrap().rows, rows));
        assert!(peak <= BUDGET, "{text}: {peak}");
    }
}

#[test]
fn a_dictionary_block_of_long_texts_is_not_held_in_memory() {
    const BUDGET: usize = 4 << 20;
    if has_run_apart() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.qdr");
    let text = |i: usize| format!("{i:03}").repeat(40_000);
    let peak = peak_of(|| {
        let mut builder = Builder::create(&path, BuildOptions::new().memory(BUDGET)).unwrap();
        let rows = (0..100).map(|i| [text(i)]);
        builder.add_rows("long", &[Column::new("t", Type::Text)], rows).unwrap();
        builder.finish().unwrap();
    });
    assert!(peak <= BUDGET, "{peak}");
    let long = Database::open(&path).unwrap().relation("long").unwrap();
    assert!((0..100).all(|i| long.contains(&[text(i).into()]).unwrap()));
}
