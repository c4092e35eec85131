//! A query at each stated limit is answered, and one past it is refused, all under a cap on memory
//! and time. The limits on input are tested beside their formats.

use crate::sandbox::{Ran, Sandbox};

/// What a query of some size is.
type Sized<'t> = &'t dyn Fn(usize) -> String;

fn repeated(count: usize, between: &str, part: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(part)).join(between)
}

fn list(count: usize, part: impl Fn(usize) -> String) -> String {
    repeated(count, ", ", part)
}

/// `inside`, within `depth` pairs of brackets.
fn nested(depth: usize, [open, inside, close]: [&str; 3]) -> String {
    format!("{}{inside}{}", open.repeat(depth), close.repeat(depth))
}

/// Two rows of 64 or more `columns`, as CSV.
fn wide(columns: usize) -> String {
    [0, 1].map(|cell| repeated(columns, ",", |_| cell.to_string()) + "\n").concat()
}

/// Relations of two rows each: the edges `e`, the 64 keys `w`, and the triples `t`.
fn database() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("e.csv", "0,1\n1,0\n").write("w.csv", wide(64));
    sandbox.write("t.ttl", "<a:a> <a:p> <a:b> . <a:b> <a:p> <a:a> .");
    let layout = format!("w=({})", list(64, |i| format!("c{i}")));
    sandbox
        .run(&["load", "r.qdr", "e.csv", "w.csv", "t.ttl", "--no-header", "--layout", &layout])
        .ok();
    sandbox
}

fn ask(sandbox: &Sandbox, text: &str, options: &str) -> Ran {
    sandbox.write("query", text).capped(&format!("query r.qdr --file query {options}"))
}

/// Asserts that each query has `rows` rows at its limit, and is refused past it and far past it.
fn check(rows: usize, cases: &[(Sized<'_>, usize)]) {
    let sandbox = database();
    for &(text, limit) in cases {
        let sample = text(8);
        let ran = ask(&sandbox, &text(limit), "--format jsonl");
        assert!(ran.out.lines().count() == rows, "{sample}, at {limit}: {}", ran.err);
        for past in [limit + 1, 20 * limit] {
            let ran = ask(&sandbox, &text(past), "");
            let is_refused = ran.status == Some(1) && ran.err.contains("limit");
            assert!(is_refused, "{sample}, at {past}: {:?} {}", ran.status, ran.err);
        }
    }
}

#[test]
fn rules_have_their_limits() {
    let wide = |atom: usize| format!("w({})", list(64, |i| format!("v{}", 63 * atom + i)));
    let next_rule = |i| format!("p{}(a) :- p{i}(a), e(a, b), e(b, _).", i + 1);
    let columns = |name: &str, count| format!("{name}({})", list(count, |_| "a".into()));
    check(
        2,
        &[
            (&|bytes| format!("e(a, b){}", " ".repeat(bytes - 7)), 1 << 20),
            (&|atoms| list(atoms, |i| format!("e(v{i}, v{})", i + 1)), 256),
            (&|rules| "q(a) :- e(a, _). ".repeat(rules), 1024),
            (&|rules| format!("p0(a) :- e(a, _). {}", repeated(rules - 1, " ", next_rule)), 1024),
            (&|tests| format!("e(a, b), {}", list(tests, |i| format!("a != {}", i + 2))), 4096),
            // These have 4,096 variables.
            (&|atoms| list(atoms, wide), 65),
            (&|count| format!("{} :- e(a, _).", columns("q", count)), 4096),
            (&|count| format!("{0} :- e(a, _). {0} :- {0}, e(_, a).", columns("u", count)), 63),
            (&|terms| format!("q(a{}) :- e(a, _).", " + 1".repeat(terms)), 511),
            // The equation and the variable count too.
            (&|depth| format!("e(a, _), b = {}", nested(depth, ["abs(", "a", ")"])), 126),
            (
                &|steps| format!("e(a0, _), {}", list(steps, |i| format!("a{} = a{i} + 1", i + 1))),
                255,
            ),
        ],
    );
}

#[test]
fn sql_has_its_limits() {
    let subquery = ", (SELECT max(c1) FROM e WHERE c0 = a.c1)";
    let alternatives = |count| repeated(count, " OR ", |i| format!("c0 = {i}"));
    check(
        2,
        &[
            (
                &|tables| {
                    format!(
                        "SELECT * FROM e{}",
                        repeated(tables - 1, "", |i| format!(" JOIN e t{i} USING (c0)"))
                    )
                },
                256,
            ),
            (&|depth| format!("SELECT * FROM e WHERE {}", nested(depth, ["(", "c0 < 5", ")"])), 32),
            (
                &|depth| {
                    format!("SELECT * FROM {}", nested(depth, ["(SELECT * FROM ", "e", ") t"]))
                },
                32,
            ),
            // These two have 8,192 words and operators.
            (&|count| format!("SELECT * FROM e WHERE {}", alternatives(count)), 2729),
            (&|parts| repeated(parts, " UNION ", |_| "SELECT * FROM e".into()), 1638),
            (&|tests| format!("SELECT {} FROM e", list(tests, |_| "c0 ISNULL".into())), 256),
            (&|count| format!("SELECT 1{} FROM e a", subquery.repeat(count)), 64),
            (&|terms| format!("SELECT c0{} FROM e", " + c1".repeat(terms)), 511),
            (&|casts| format!("SELECT c0{} FROM e", "::int".repeat(casts)), 127),
            (
                &|depth| format!("SELECT c0::text ~ '{}' FROM e", nested(depth, ["(", "1", ")+"])),
                64,
            ),
            (&|bytes| format!("SELECT c0::text LIKE '{}' FROM e", "_".repeat(bytes)), 4096),
        ],
    );
    let values = list(100_000, |i| format!("{}", 1 - i as i64));
    let text = format!("SELECT * FROM e WHERE c0 IN ({values})");
    assert_eq!(ask(&database(), &text, "--count").ok().out, "2\n");
    let rows = list(12_000, |i| format!("(-{i}, NULL, DATE '2024-01-01', '1'::int, true)"));
    let text = format!("SELECT * FROM (VALUES {rows}) v");
    assert_eq!(ask(&database(), &text, "--count").ok().out, "12000\n");
    let text =
        format!("SELECT * FROM e WHERE (c0, c1) IN ({})", list(10_000, |i| format!("({i}, 0)")));
    assert_eq!(ask(&database(), &text, "--count").ok().out, "1\n");
}

#[test]
fn a_function_that_takes_long_obeys_the_timeout() {
    let sandbox = database();
    sandbox.write("long.ttl", format!("<a:a> <a:p> \"{}\" .", "a".repeat(1 << 20)));
    sandbox.write("many.csv", repeated(4000, "\n", |i| i.to_string()));
    sandbox.run(&["load", "r.qdr", "e.csv", "many.csv", "long.ttl", "--no-header", "--force"]).ok();
    let (long, wild) = ("repeat('a', 8000000 + c0)", "_".repeat(4000));
    let patterns = repeated(1000, " OR ", |i| format!(r"repeat('é', 3000 + c0) ~ '\w{{200}}{i}'"));
    for text in [
        format!("SELECT regexp_count({long}, 'a*b|a') FROM e"),
        format!("SELECT regexp_replace({long}, '(a*b|a)', '\\1', 'g') FROM e"),
        format!("SELECT {long} ~ '(a|aa){{200}}\\yb' FROM e"),
        format!("SELECT {long} SIMILAR TO '(%a){{250}}b' FROM e"),
        format!("SELECT {long} LIKE '%{wild}b%' FROM e"),
        format!("SELECT {long} ILIKE '%{wild}b%' FROM e"),
        format!("SELECT {patterns} FROM e"),
        "SELECT c0::text ~ ('(\\w{100}){100}' || c0) FROM many, e a(x), e b(y), e c(z)".into(),
        "SELECT length(translate(c0::text, repeat('é', 8000000), 'x') || upper(repeat('é', 8000000) || c0)) FROM many".into(),
        "SELECT * FROM e WHERE c0 = regexp_count(repeat('a', 8000000), 'a*b|a')".into(),
        format!("SELECT {}", list(1000, |i| format!("length(lpad('', {}, 'é'))", 8_000_000 - i))),
        "q(n) :- e(a, _), n = regexp_count(repeat('a', 8000000 + a), 'a*b|a').".into(),
        format!("q(a) :- e(a, _), b = a::text, b = greatest({}).", list(4000, |i| format!("regexp_substr(b, '(a{{99}}){{99}}{i}')"))),
        "ASK { ?s ?p ?o FILTER(REGEX(?o, '(a|aa){2000}b')) }".into(),
        "SELECT (STRLEN(REPLACE(?o, 'a*b|a', 'x')) AS ?n) { ?s ?p ?o }".into(),
    ] {
        let ran = ask(&sandbox, &text, "--timeout 200ms");
        assert!(ran.status == Some(1) && ran.err.contains("timed out"), "{:.80}: {:?} {:.200}", text, ran.status, ran.err);
    }
}

#[test]
fn sets_of_characters_take_linear_time() {
    let (text, set) = ("repeat('é', 500000 + c0)", "repeat('ü', 500000) || 'é'");
    let query = format!(
        "SELECT length(translate({text}, {set}, '')) + length(btrim({text}, {set})) AS n FROM e"
    );
    assert_eq!(ask(&database(), &query, "").ok().out, "n\n0\n0\n");
}

#[test]
fn sparql_has_its_limits() {
    let within = |start: &'static str, parts: [&'static str; 3], end: &'static str| {
        move |depth| format!("ASK {{ {start} {} {end} }}", nested(depth, parts))
    };
    let variables = |count| repeated(count, " ", |i| format!("?v{i}"));
    check(
        1,
        &[
            (&within("", ["{", "", "}"], ""), 127),
            (&within("FILTER", ["(", "1", ")"], ""), 127),
            (&within("FILTER", ["STR(", "1", ")"], ""), 127),
            (&within("?s", ["(", "<a:p>", ")"], "?o"), 127),
            (&within("?s ?p", ["[ ?p ", "?o", "]"], ""), 127),
            (&within("?s ?p (", ["1 ", "", ""], ")"), 127),
            (&within("FILTER(", ["!(", "1", ")"], ")"), 17),
            (&within("FILTER(", ["?x = 1 || ", "1", ""], ")"), 1022),
            (&within("FILTER(", ["?x + ", "1", ""], ")"), 510),
            (&within("", ["{} UNION ", "{}", ""], ""), 1022),
            (&within("", ["FILTER(1) ", "", ""], ""), 1023),
            (&within("?s", ["<a:p>/", "<a:p>", ""], "?o"), 255),
            (&within("?s <a:p> ?o", ["OPTIONAL { ?s <a:p> ?o }", "", ""], ""), 64),
            (&within("?s <a:p> ?o", ["FILTER(?s = ?o || EXISTS { ?o <a:p> ?x })", "", ""], ""), 64),
            (&|count| format!("SELECT {} {{}}", variables(count)), 4096),
            (
                &|triples| format!("CONSTRUCT {{ {} }} {{}}", "<a:a> <a:p> 1 . ".repeat(triples)),
                4096,
            ),
        ],
    );
}

#[test]
fn what_would_grow_without_bound_is_refused() {
    let sandbox = database();
    let doubling = |step: &str| {
        let tables =
            list(60, |i| format!("t{} AS ({})", i + 1, step.replace("{}", &i.to_string())));
        format!("WITH t0 AS (SELECT c0 FROM e), {tables} SELECT * FROM t60")
    };
    let doubled = nested(25, ["SELECT c0 + c0 AS c0 FROM (", "SELECT c0 FROM e", ") t"]);
    let parameters = repeated(4097, ", ", |i| format!("$p{i}"));
    let stars = list(64, |i| format!("e(a{i}, _)"));
    for (text, options, cause) in [
        (doubling("SELECT * FROM t{} UNION ALL SELECT * FROM t{}"), "", "limit of 2^56"),
        (doubling("SELECT a.* FROM t{} a, t{} b"), "", "limit of 2^56"),
        (doubled, "", "limit of 1048576"),
        (repeated(4000, " INTERSECT ", |_| "SELECT 1".into()), "", "limit of 4096"),
        (
            format!("SELECT * FROM e WHERE c0 IN ({parameters})"),
            "",
            "parameters than the limit of 4096",
        ),
        ("SELECT repeat('ab', 1000000000 + c0) FROM e".into(), "", "limit of 16 MiB"),
        ("SELECT c0::text ~ '(a{1000}){1000}' FROM e".into(), "", "limit of 8 MiB"),
        (format!("SELECT {}.5 + c0 FROM e", "9".repeat(37)), "", "decimal(38,1)"),
        ("s('a'). s(x || x || 'a') :- s(x).".into(), "--count", "limit of 16 MiB"),
        ("n(0). n(x + 1) :- n(x).".into(), "--count --recursion-limit 4MiB", "--recursion-limit"),
        (stars.clone(), "--count", "64 bits"),
        (format!("q(count()) :- {}.", list(63, |i| format!("e(a{i}, _)"))), "", "overflow"),
        (stars, "--memory 63KiB", "at least 64 KiB"),
    ] {
        ask(&sandbox, &text, options).fails_with(&[cause]);
    }
    // These would grow too, if each view were written out for each of its readers.
    let unions = repeated(11, " ", |i| format!("{{ ?s <a:p> ?a{i} }} UNION {{ ?a{i} <a:p> ?s }}"));
    ask(&sandbox, &format!("SELECT * {{ {unions} }}"), "--count").ok();
    let outer_joins = doubling("SELECT DISTINCT x.c0 FROM t{} x LEFT JOIN t{} y ON x.c0 = y.c0");
    ask(&sandbox, &outer_joins, "--count").ok();
    sandbox.capped("load x.qdr e.csv --memory 1023KiB").fails_with(&["at least 1 MiB"]);
}

#[test]
fn rules_that_would_unfold_exponentially_are_run_as_views() {
    let sandbox = database();
    for step in [
        "NEXT(a, b) :- LAST(a, b), LAST(b, a).",
        "NEXT(a, b) :- LAST(a, b). NEXT(a, b) :- LAST(b, a).",
    ] {
        let step =
            |i| step.replace("NEXT", &format!("p{}", i + 1)).replace("LAST", &format!("p{i}"));
        let text = format!("p0(a, b) :- e(a, b). {}", repeated(200, " ", step));
        assert_eq!(ask(&sandbox, &text, "--count").ok().out, "2\n");
    }
}

#[test]
fn a_view_may_be_wider_than_a_trie_but_takes_at_most_64_outer_columns() {
    let names = |count| list(count, |i| format!("v{i}"));
    let all = |count: usize| format!("w({}), e(v64, v0), v0 >= {count} - 99", names(64));
    let outer =
        |count| repeated(count, " + ", |i| format!("{}.c{}", ["a", "b"][i / 64 % 2], i % 64));
    let sandbox = database();
    let cases: [Sized<'_>; _] = [
        &|count| {
            format!(
                "v({}, count()) :- {}. q(n) :- v({0}, n), e(v0, n).",
                names(count - 1),
                all(count)
            )
        },
        &|count| format!("v({}) :- {}. q(v0) :- {1}, !v({0}).", names(count), all(count)),
    ];
    for text in cases {
        ask(&sandbox, &text(64), "").ok();
        ask(&sandbox, &text(65), "").ok();
    }
    let subquery =
        |count| format!("SELECT (SELECT max(c0) FROM e WHERE c1 < {}) FROM w a, w b", outer(count));
    ask(&sandbox, &subquery(64), "").ok();
    ask(&sandbox, &subquery(65), "").fails_with(&["limit", "64"]);
}

#[test]
fn a_relation_has_its_limits_on_keys() {
    let sandbox = Sandbox::new();
    for (columns, most_keys) in [(64, 64), (65, 63)] {
        let load = |keys| {
            let layout = repeated(keys, ",", |i| format!("c{i}"));
            sandbox.capped(&format!("load r.qdr r=f --no-header --force --layout 'r=({layout})'"))
        };
        sandbox.write("f", wide(columns));
        load(most_keys).ok();
        sandbox.write("f", wide(65));
        load(most_keys + 1).fails_with(&["more keys than the limit"]);
    }
}
