//! A parameter behaves as the same constant would, wherever it stands.

use quadrille::{BuildOptions, Column, Database, Type, Value};
use quadrille_tests::{columns, database_of, integers, sorted};

use crate::common::{listing, prepared};

fn database() -> Database {
    database_of(BuildOptions::new(), |builder| {
        builder.add_rows("i", &columns(2, Type::Int), [[1, 10], [2, 20], [3, (1i64 << 53) + 1]])?;
        builder.add_rows("f", &columns(1, Type::Float), [[1.0], [2.5]])?;
        builder.add_rows("t", &columns(1, Type::Text), [["2"], ["Oslo"], ["1970-01-02"]])?;
        builder.add_rows("d", &columns(1, Type::Date), [[Value::Date(1)], [Value::Date(9)]])?;
        let terms = ["<http://example.org/a>", "\"Oslo\"", "\"chat\"@fr"];
        builder.add_rows("r", &columns(1, Type::Term), terms.map(|term| [term]))
    })
}

#[test]
fn a_parameter_gives_the_rows_and_types_of_the_same_constant_or_fails_as_that_does() {
    let database = database();
    let values: [(&str, Value<'_>); 10] = [
        ("2", 2.into()),
        ("7", 7.into()),
        ("2.0", 2.0.into()),
        ("1.5", 1.5.into()),
        ("true", true.into()),
        ("'2'", "2".into()),
        ("'Oslo'", "Oslo".into()),
        ("'1970-01-02'", "1970-01-02".into()),
        ("'1970-01-02 03:00:00'", "1970-01-02 03:00:00".into()),
        ("'<http://example.org/a>'", "<http://example.org/a>".into()),
    ];
    let mut answered = 0;
    for text in [
        "q($p) :- i(_, _).",
        "q(a, $p) :- i(a, _), a < $p.",
        "q(a, $p) :- f(a), a <= $p.",
        "q(a, $p) :- d(a), a >= $p.",
        "q($p) :- r($p).",
        "r($p), t($p)",
        "d($p), t($p)",
        "v(a, $p) :- i(a, _), a < $p. q(sum(x), min(x), count()) :- v(_, x).",
        "v($p). q(x) :- v(x), i(x, _).",
        "v($p). q(x) :- v(x), !f(x).",
        "v($p) :- i(1, _). v(b) :- i(_, b).",
        "v($p) :- i(1, _). v(x) :- t(x).",
        "i(a, _), $p < 2",
        "SELECT sum(x) FROM (SELECT $p AS x FROM i WHERE c0 < $p) s",
        "SELECT $p, c0 FROM r WHERE c0 = $p",
        "SELECT c0 FROM f UNION ALL SELECT $p FROM i WHERE c0 IN ($p, 1)",
        "SELECT $p, count(*) FROM d WHERE c0 BETWEEN $p AND '1999-01-01'",
    ] {
        let outcome = |text: &str, value: Option<&Value<'_>>| {
            let run = database.prepare(text).ok()?.run();
            let run = value.into_iter().fold(run, |run, value| run.bind("p", value.clone()));
            let types = Vec::from_iter(run.columns().ok()?.iter().map(Column::kind));
            Some((types, sorted(run).ok()?))
        };
        for (spelled, value) in &values {
            let expected = outcome(&text.replace("$p", spelled), None);
            assert_eq!(outcome(text, Some(value)), expected, "{text} with {spelled}");
            answered += usize::from(expected.is_some_and(|(_, rows)| !rows.is_empty()));
        }
    }
    assert!(answered > 50, "{answered}");
}

#[test]
fn a_fraction_that_is_compared_with_integers_is_summed_as_a_fraction() {
    let text = "v(a, $p) :- i(a, _), a < $p. q(sum(x)) :- v(_, x).";
    let query = database().prepare(text).unwrap();
    assert_eq!(sorted(query.run().bind("p", 2.25)).unwrap(), ["4.5"]);
    assert_eq!(sorted(query.run().bind_text("p", "3")).unwrap(), ["6"]);
}

#[test]
fn digits_in_text_prune_as_their_number_does() {
    let database = integers(BuildOptions::new(), (0..50_000).map(|i| [i, i % 7]));
    let work = |run| {
        let stats = listing(run);
        assert_eq!(stats.rows, 1);
        stats.work
    };
    let of = |condition: &str| prepared(&database, &format!("SELECT c1 FROM e WHERE {condition}"));
    assert_eq!(work(of("c0 = '777'")), work(of("c0 = 777")));
    assert_eq!(work(of("c0 > $p").bind("p", "49998")), work(of("c0 > 49998")));
    assert_eq!(
        work(of("c0 IN $p").bind_list("p", ["5"])),
        work(of("c0 IN $p").bind_list("p", [5]))
    );
}
