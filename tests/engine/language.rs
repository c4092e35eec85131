//! What the rule language says about types, names and mistakes. `random` covers its joins.

use quadrille::{BuildOptions, Column, Database, ErrorKind, Value};
use quadrille_tests::{integers, listed, sorted};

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
    ] {
        let error = PEOPLE.prepare(text).unwrap_err().to_string();
        assert!(error.contains(message), "{text}: {error}");
    }
}
