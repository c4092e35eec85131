//! What the rule language says about types, names and mistakes. `random` covers its joins.

use quadrille::{BuildOptions, Column, Database, ErrorKind, Input, Value};
use quadrille_tests::{database_of, integers, listed, sorted};

use crate::common::{self, PEOPLE};

fn answer(text: &str) -> Vec<String> {
    common::answer(&PEOPLE, text)
}

#[test]
fn numbers_and_instants_join_and_compare_by_value() {
    assert_eq!(answer("person(id: n), weight(n)"), ["1"]);
    assert_eq!(answer("weight(n), big(n)"), ["0"]);
    assert_eq!(
        answer("big(n), n > 9007199254740992.0, n < 9223372036854775808"),
        ["9007199254740993", "9223372036854775807"]
    );
    assert_eq!(answer("person(id: n), n > 1.5, n <= 3e0"), ["2", "3"]);
    assert_eq!(answer("person(id: p, born: t), seen(t)"), ["1|1970-01-01", "4|1970-01-01"]);
    assert_eq!(answer("person(id: p, born: t), t > '1971-01-01 00:00:01'"), ["3|1971-02-05"]);
}

#[test]
fn a_union_of_integers_and_floats_rounds_the_integers() {
    // 2^53 + 1 rounds to 2^53, which `weight` has too. Its zero is also that of `big`.
    let union = "u(n) :- big(n). u(n) :- weight(n).";
    assert_eq!(answer(&format!("{union} q(count()) :- u(_).")), ["5"]);
    assert_eq!(answer(&format!("{union} q(count()) :- u(n), big(n).")), ["1"]);
    let query = PEOPLE.prepare(union).unwrap();
    let floats = query.run().order_by("1").rows().unwrap().map(|row| row.unwrap().get::<f64>(0));
    assert!(floats.map(Result::unwrap).eq([0.0, 1.0, 2.5, 2f64.powi(53), 2f64.powi(63)]));
}

#[test]
fn null_is_returned_and_never_joins_or_compares() {
    assert_eq!(answer("person(city: c)"), ["Oslo", "Zürich", "∅"]);
    assert_eq!(answer("person(city: c), c != 'Oslo'"), ["Zürich"]);
    assert_eq!(answer("q(p) :- person(id: p, city: c), !person(city: c)."), ["3"]);
    let query = PEOPLE.prepare("person(id: p, city: $city)").unwrap();
    assert_eq!(query.run().bind("city", Value::Null).count(), Ok(0));
}

#[test]
fn heads_take_constants_facts_and_names() {
    assert_eq!(
        answer("start(2). start(99). q(n, 'new', 0.25) :- start(n), !person(id: n)."),
        ["99|new|0.25"]
    );
    assert_eq!(answer("person(id: p, `odd name`: true) // a comment"), ["1"]);
    assert_eq!(answer("q(count(), min(p)) :- person(id: p), p > 9."), ["0|∅"]);
    let query =
        PEOPLE.prepare("q(town: c, count(), max(p), max(p)) :- person(id: p, city: c).").unwrap();
    assert!(query.columns().iter().map(Column::name).eq(["town", "count", "max_p", "max_p_2"]));
    assert_eq!(
        listed(query.run().order_by("count() desc, max(p) desc").limit(2)).unwrap(),
        ["Oslo|2|4|4", "∅|1|3|3"]
    );
}

/// Checks the rows of some queries on the edges 1 → 2, 2 → 3, 3 → 2 and 5 → 5.
#[track_caller]
fn check_on_edges(cases: &[(&str, &str)]) {
    let database = integers(BuildOptions::new(), [[1, 2], [2, 3], [3, 2], [5, 5]]);
    for (text, rows) in cases {
        assert_eq!(common::answer(&database, text).join(" "), *rows, "{text}");
    }
}

#[test]
fn a_semicolon_is_or_and_binds_less_tightly_than_a_comma() {
    check_on_edges(&[
        ("q(x) :- e(x, 3); e(5, x).", "2 5"),
        ("q(x) :- e(x, _), x < 2; e(_, x), x > 4;", "1 5"),
        ("q(x) :- e(x, y), (y = 3; x > 2, (x = y; x = 9)).", "2 5"),
        ("q(x) :- e(x, _), (x + 1) * 2 < 5; (x = 7).", "1 7"),
        ("q(x) :- e(x, _), !(e(x, 3); x = 1).", "3 5"),
        ("q(x) :- e(x, y), !(e(y, x), x < y).", "1 3 5"),
        ("e(a, b), a = 1; e(b, a), a = 3", "1|2 3|2"),
        ("r(x) :- x = 1; r(y), e(y, x).", "1 2 3"),
        ("d(x, min(n)) :- x = 3, n = 0; d(y, m), (e(y, x); e(x, y)), n = m + 1.", "1|2 2|1 3|0"),
    ]);
}

#[test]
fn an_aggregate_ranges_over_the_matches_of_all_branches() {
    check_on_edges(&[
        ("q(count(), sum(x)) :- e(x, 2); e(2, x); e(x, 5).", "3|9"),
        ("neighbours(x, count()) :- e(x, y); e(y, x).", "1|1 2|2 3|1 5|1"),
        ("degree(x, count()) :- e(x, _); e(_, x).", "1|1 2|3 3|2 5|1"),
        ("q(count()) :- e(x, _); e(x, _).", "4"),
        ("q(count()) :- e(3, _); e(_, 2); e(2.5, _).", "2"),
        ("t(1, 1, 5). t(1, 2, 5). t(2, 2, 7). q(sum(p)) :- t(1, _, p); t(_, 2, p).", "17"),
        ("q(count()) :- e(_, y), (y < 3; y < 4).", "3"),
        ("q(count()) :- e(9, x); e(x, 9).", "0"),
    ]);
}

#[test]
fn a_rule_or_a_fact_adds_to_a_stored_relation() {
    check_on_edges(&[
        ("e(7, 8). q(a) :- e(a, _).", "1 2 3 5 7"),
        ("e(a, b) :- e(b, a).", "1|2 2|1 2|3 3|2 5|5"),
        ("e(a, c) :- e(a, b), e(b, c). q(c) :- e(1, c).", "2 3"),
        ("n(1). n(4). n(7). e(7, 0). q(a) :- n(a), !e(a, _).", "4"),
        ("e(1, 2). e(1, 9). q(count()) :- e(_, _).", "5"),
        ("n(4). n(6). e(0, sum(x)) :- n(x).", "0|10 1|2 2|3 3|2 5|5"),
        ("e(a, min(b - 1)) :- e(a, b), a = 5, 0 = 1.", "1|2 2|3 3|2 5|5"),
    ]);
    let fact = "person(born: '2001-02-03', `odd name`: null, city: 'Bern', id: 9).";
    assert_eq!(
        answer(&format!("{fact} person(id: p, born: d), p > 3")),
        ["4|1970-01-01", "9|2001-02-03"]
    );
    let query = PEOPLE.prepare("big(n) :- person(id: n).").unwrap();
    assert_eq!((query.columns()[0].name(), query.run().count()), ("n", Ok(7)));

    let query = PEOPLE
        .prepare(
            "weight($w). person(7, 'Bern', $d, true). person(id: 7, born: d), weight(w), w < 0",
        )
        .unwrap();
    assert_eq!(
        sorted(query.run().bind("d", "2001-02-03").bind("w", -2)).unwrap(),
        ["2001-02-03|-2.0"]
    );

    let input = Input::stream("g.nt", &b"<a:s> <a:p> <a:o> ."[..]);
    let graph = database_of(BuildOptions::new(), |builder| builder.load([input]));
    let text = "g(<a:s>, <a:n>, 5). g(o, <a:q>, s) :- g(s, <a:p>, o). q(s, p) :- g(s, p, _).";
    assert_eq!(common::answer(&graph, text), ["<a:o>|<a:q>", "<a:s>|<a:n>", "<a:s>|<a:p>"]);
}

#[test]
fn a_textbook_program_has_comments_and_a_question() {
    check_on_edges(&[
        (
            "% closure\nt(X, Y) :- e(X, Y). % it's\n?- t(1, Z).\nt(X, Z) :- t(X, Y), % on\n e(Y, Z).",
            "2 3",
        ),
        ("odd(X) :- e(X, _), X % 2 = 1. q(x) :- odd(x), e(x, y).", "1 3 5"),
        ("q(x, Next) :- e(x, Next), x > 4.", "5|5"),
    ]);
}

#[test]
fn a_parameter_is_a_value_and_never_query_text() {
    let query = PEOPLE.prepare("person(id: p, city: $city), p < $most").unwrap();
    let with = |city: &str, most: &str| {
        sorted(query.run().bind_text("city", city).bind_text("most", most))
    };
    assert_eq!(with("Oslo", "4").unwrap(), ["1"]);
    assert_eq!(with("Oslo\"), person(id: q", "4").unwrap(), [""; 0]);
    assert_eq!(
        with("Oslo", "p").unwrap_err().to_string(),
        "parameter $most: the text \"p\" can never match int"
    );
    assert_eq!(
        query.run().bind("city", "Oslo").count().unwrap_err().to_string(),
        "the parameter $most has no value"
    );
}

#[test]
fn overflow_is_an_error() {
    let overflows = |database: &Database, text: &str| {
        sorted(database.prepare(text).unwrap().run()).unwrap_err().kind() == ErrorKind::Overflow
    };
    assert!(overflows(&PEOPLE, "q(sum(n)) :- big(n)."));
    let database = integers(BuildOptions::new(), (0..1 << 16).map(|i| [i]));
    assert!(overflows(&database, "q(count()) :- e(a), e(b), e(c), e(d)."));
    assert_eq!(
        database.prepare("e(a), e(b), e(c), e(d)").unwrap().run().count().unwrap_err().kind(),
        ErrorKind::Overflow
    );
    assert_eq!(
        database.prepare("e(a), e(b), e(c), e(d), d < 32768").unwrap().run().count(),
        Ok(1 << 63)
    );
}

#[test]
fn an_error_points_at_its_place_and_suggests_a_name() {
    let error = PEOPLE.prepare("person(id: p),\n  persno(city: 'é', id: p)").unwrap_err();
    let expected = "there is no relation `persno`; did you mean `person`?\n  at line 2, column 3:\n      persno(city: 'é', id: p)\n      ^^^^^^";
    assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::Query, expected));
}

#[test]
fn each_mistake_is_named() {
    for (text, message) in [
        ("person(ctiy: c)", "did you mean `city`?"),
        ("person(a, b)", "which makes 4 and not 2"),
        ("person(id: x), person(city: x)", "`person.id` is int and `person.city` is text"),
        ("person(id: x, city: c), x < c", "`person.city` is text and `person.id` is int"),
        ("person(born: 'soon')", "\"soon\" is not a date"),
        ("q(y) :- big(x).", "`y` must also stand in a positive atom"),
        ("big(x), !weight(y)", "`y` must also stand in a positive atom"),
        ("p(x) :- big(x). p(c) :- person(city: c).", "earlier in its union"),
        ("q(sum(c)) :- person(city: c).", "sum needs numbers"),
        ("big(count())", "only in a head"),
        ("big(x) weight(x)", "expected `,` or `.`"),
        ("person(city: 'Oslo)", "never closed"),
        ("  // nothing", "empty"),
        ("p(x) :- big(x); q(x) :- p(x).", "`;` means \"or\""),
        ("big(x); weight(y)", "`x` does not stand on each side"),
        ("q(x) :- big(x); weight(y).", "`x` must also stand in a positive atom"),
        ("q(sum(x)) :- big(x); weight(y).", "`x` must also stand in a positive atom"),
        ("person(x) :- big(x).", "stored relation `person` adds to it"),
        ("big(c) :- person(city: c).", "`big.c0` is int"),
        ("q(P) :- person(id: P, city: oslo).", "`oslo` stands once"),
        ("q(P) :- person(id: P, city: C), C = oslo.", "`oslo` stands once"),
        ("c(C) :- person(city: C). ?- c(oslo).", "`oslo` stands once"),
        ("?- big(x). ?- weight(x).", "only one `?-`"),
    ] {
        let error = PEOPLE.prepare(text).unwrap_err().to_string();
        assert!(error.contains(message), "{text}: {error}");
    }
}
