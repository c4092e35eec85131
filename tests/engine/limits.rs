//! Queries at each stated limit work, and those past it are refused.

use quadrille::{BuildOptions, Database};
use quadrille_tests::{integers, listed};

fn repeated(count: usize, between: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(between)
}

fn count(database: &Database, text: &str) -> quadrille::Result<u64> {
    database.prepare(text)?.run().count()
}

#[test]
fn each_limit_is_reached_and_not_passed() {
    let database = integers(BuildOptions::new(), [[0, 1], [1, 0]]);
    let cases: [(&dyn Fn(usize) -> String, usize); _] = [
        (&|atoms| repeated(atoms, ", ", |i| format!("e(v{i}, v{})", i + 1)), 256),
        (&|rules| repeated(rules, " ", |_| "q(a) :- e(a, _).".into()), 1024),
        (
            &|rules| {
                format!(
                    "p0(a) :- e(a, _). {}",
                    repeated(rules - 1, " ", |i| format!(
                        "p{}(a) :- p{i}(a), e(a, b), e(b, _).",
                        i + 1
                    ))
                )
            },
            1024,
        ),
        (
            &|comparisons| {
                format!("e(a, b), {}", repeated(comparisons, ", ", |i| format!("a != {}", i + 2)))
            },
            4096,
        ),
        (&|bytes| format!("e(a, b){}", " ".repeat(bytes - 7)), 1 << 20),
        (
            &|depth| {
                format!("SELECT * FROM e WHERE {}c0 < 5{}", "(".repeat(depth), ")".repeat(depth))
            },
            32,
        ),
        (
            &|depth| {
                format!("SELECT * FROM {}e{}", "(SELECT * FROM ".repeat(depth), ") t".repeat(depth))
            },
            32,
        ),
        (
            &|terms| {
                format!(
                    "SELECT * FROM e WHERE {}",
                    repeated(terms, " OR ", |i| format!("c0 = {i}"))
                )
            },
            2729,
        ),
        (&|parts| repeated(parts, " UNION ", |_| "SELECT * FROM e".into()), 1638),
    ];
    for (text, limit) in cases {
        assert_eq!(count(&database, &text(limit)), Ok(2), "at {limit}");
        assert!(
            count(&database, &text(limit + 1)).unwrap_err().to_string().contains("limit"),
            "past {limit}"
        );
    }
    assert_eq!(
        count(
            &database,
            &format!(
                "SELECT * FROM e WHERE c0 IN ({})",
                repeated(100_000, ",", |i| (i + 1).to_string())
            )
        ),
        Ok(1)
    );
}

#[test]
fn a_rule_with_4096_variables_runs() {
    let database = integers(BuildOptions::new(), [[0; 64], [1; 64]]);
    let wide = |atoms: usize| {
        repeated(atoms, ", ", |atom| {
            format!("e({})", repeated(64, ", ", |column| format!("v{}", 63 * atom + column)))
        })
    };
    let run = database.prepare(&wide(65)).unwrap().run();
    let small_stack = std::thread::Builder::new().stack_size(512 << 10);
    let listed = small_stack.spawn(move || run.for_each_batch(|_| true).unwrap().rows);
    assert_eq!(listed.unwrap().join().unwrap(), 2);
    assert!(count(&database, &wide(66)).unwrap_err().to_string().contains("limit of 4096"));
}

#[test]
fn rules_that_would_unfold_exponentially_are_materialised_or_refused() {
    let database = integers(BuildOptions::new(), [[0, 1], [1, 0]]);
    let doubling = |step: &dyn Fn(usize) -> String| {
        format!("p0(a, b) :- e(a, b). {}", repeated(200, " ", step))
    };
    assert_eq!(
        count(&database, &doubling(&|i| format!("p{}(a, b) :- p{i}(a, b), p{i}(b, a).", i + 1))),
        Ok(2)
    );
    assert_eq!(
        count(
            &database,
            &doubling(&|i| format!("p{0}(a, b) :- p{i}(a, b). p{0}(a, b) :- p{i}(b, a).", i + 1))
        ),
        Ok(2)
    );
    for step in ["SELECT * FROM t{} UNION ALL SELECT * FROM t{}", "SELECT a.* FROM t{} a, t{} b"] {
        let tables = repeated(60, ", ", |i| {
            format!("t{} AS ({})", i + 1, step.replace("{}", &i.to_string()))
        });
        let error =
            count(&database, &format!("WITH t0 AS (SELECT * FROM e), {tables} SELECT * FROM t60"))
                .unwrap_err();
        assert!(error.to_string().contains("limit"), "{error}");
    }
}

#[test]
fn a_budget_can_be_as_large_as_its_type_allows() {
    for bytes in [usize::MAX, 1 << (usize::BITS - 1)] {
        let options = BuildOptions::new().memory(bytes);
        let database = integers(options, [[1, 2], [1, 3], [2, 3], [3, 1]]);
        let text = "d(a, count()) :- e(a, _). q(n) :- d(a, n), e(a, b), e(b, _).";
        let run = database.prepare(text).unwrap().run().memory(bytes).order_by("n");
        assert_eq!(listed(run).unwrap(), ["1", "2"]);
    }
}
