//! SPARQL: its meaning where that is not SQL's, its errors, and the work that it does.
//! The W3C's suite and the comparison with Oxigraph are among the Python tests.

use quadrille::{
    BitOrder, BuildOptions, Column, Database, Input, Language, PrepareOptions, Run, Type, Value,
};
use quadrille_tests::{database_of, hub_rows, listed, sorted};

use crate::common::{counting, prepared};

const PREFIXES: &str = "PREFIX : <a:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>";
const DATA: &str = r#"
    :a :knows :b, :c ; :n 01 ; :name "Ann" ; :born "1990-01-02"^^xsd:date ; :v1.2.3 true .
    :b :knows :c ; :n 1.0, 2.5e0 ; :name "Bo b"@en, "Bo" ; :born "1990-01-02T00:00:00"^^xsd:dateTime .
    :c :knows :a ; :n "x", "0.1"^^xsd:float ; :born "-13798000000-01-01T00:00:00Z"^^xsd:dateTime .
    :a :n 01 .
    :g { :a :knows :b . :b :knows :d } :h { :a :knows :b . :d :knows :e }"#;

fn loaded(options: BuildOptions) -> Database {
    let input = Input::stream("t.trig", std::io::Cursor::new(format!("{PREFIXES} {DATA}")));
    database_of(options, |builder| builder.load([input]))
}

/// Rows with spaces between them, and without the starts of their IRIs.
fn short(rows: Vec<String>) -> String {
    rows.join(" ")
        .replace("<http://www.w3.org/2001/XMLSchema#", "")
        .replace("<a:", "")
        .replace('>', "")
}

fn run(database: &Database, text: &str) -> Run {
    prepared(database, &format!("{PREFIXES} {text}"))
}

/// Checks each query's rows, in their order if it has one, however the data is stored.
fn check(cases: &[(&str, &str)]) {
    let carried = BuildOptions::new().layout("t", "(s,p)").keep_duplicates(true);
    for options in [BuildOptions::new(), BuildOptions::new().bit_order(BitOrder::Lsb), carried] {
        let database = loaded(options);
        for &(text, expected) in cases {
            let rows =
                if text.contains("ORDER BY") { listed } else { sorted }(run(&database, text))
                    .unwrap();
            assert_eq!(
                run(&database, text).memory(64 << 10).count(),
                Ok(rows.len() as u64),
                "{text}"
            );
            assert_eq!(short(rows), expected, "{text}");
        }
    }
}

#[test]
fn an_unbound_variable_joins_with_anything() {
    check(&[
        ("SELECT * { VALUES (?s ?o) { (:a UNDEF) (UNDEF :a) } ?s :knows ?o }", "a|b a|c c|a"),
        (
            "SELECT ?s ?x { ?s :born [] OPTIONAL { ?s :v1.2.3 ?x } VALUES ?x { 7 } }",
            r#"b|"7"^^integer c|"7"^^integer"#,
        ),
        ("SELECT ?s { ?s :born [] MINUS { ?x :knows :c } }", "a b c"),
        ("SELECT ?s { ?s :born [] FILTER NOT EXISTS { ?x :knows :c } }", ""),
        ("SELECT ?s { ?s :born [] MINUS { ?s :knows :c } }", "c"),
        ("SELECT ?s { ?s :name [] { FILTER(BOUND(?s)) } }", ""),
    ]);
}

#[test]
fn an_error_in_an_expression_is_no_error_of_the_query() {
    check(&[
        (
            "SELECT (1 / 0 AS ?x) (xsd:date(1) AS ?y) (COALESCE(?z + 1, 2) AS ?w) {}",
            r#"∅|∅|"2"^^integer"#,
        ),
        ("SELECT ?s { ?s :n ?n FILTER(!(?n > 1)) }", "a b c"),
        ("SELECT ?s { ?s :n ?n FILTER(?n > 2 || ?n = 'x') }", "b c"),
        (
            "SELECT ?s (SUM(?n) AS ?t) { ?s :n ?n } GROUP BY ?s",
            r#"a|"1"^^integer b|"3.5"^^double c|∅"#,
        ),
        (
            "SELECT (SUM(?n) AS ?t) (MAX(?n) AS ?m) (GROUP_CONCAT(?n) AS ?c) { :d :n ?n }",
            r#""0"^^integer|∅|"""#,
        ),
        (
            "SELECT (REGEX('a', '(') AS ?x) (xsd:byte(300) AS ?y) (xsd:byte(' 3') AS ?z) {}",
            r#"∅|∅|"3"^^byte"#,
        ),
    ]);
}

#[test]
fn a_pattern_past_the_limit_fails_its_own_solution() {
    let database = loaded(BuildOptions::new());
    for values in [r#""a" "(a{1000}){1000}""#, r#""(a{1000}){1000}" "a""#] {
        let text = format!(
            r#"SELECT ((?p = "a" || REGEX("a", ?p)) AS ?r) {{ VALUES ?p {{ {values} }} }}"#
        );
        let error = listed(run(&database, &text)).unwrap_err().to_string();
        assert!(error.contains("limit of 8 MiB") && error.contains("{1000}\")"), "{error}");
    }
}

#[test]
fn groups_tell_terms_apart_and_their_items_build_on_each_other() {
    check(&[
        (
            r#"SELECT (GROUP_CONCAT(DISTINCT ?x) AS ?c) { VALUES ?x { "b" "a"@en "a"@fr "a"@en "b" } }"#,
            r#""a a b""#,
        ),
        (
            "SELECT (COUNT(*) AS ?n) (EXISTS { ?x ?y ?z } AS ?b) (?n + 1 AS ?c) { ?s :knows ?o }",
            r#""4"^^integer|"true"^^boolean|"5"^^integer"#,
        ),
    ]);
}

#[test]
fn literals_keep_their_spelling_and_compare_by_value() {
    check(&[
        ("SELECT (STR(?n) AS ?t) { ?s :n ?n FILTER(?n = 1) }", r#""01" "1.0""#),
        ("SELECT ?s { ?s :n 1 }", ""),
        ("SELECT ?s ?t { ?s :n ?x . ?t :n ?y FILTER(?x = ?y && ?s != ?t) }", "a|b b|a"),
        ("SELECT ?s { ?s :n ?n FILTER(?n = 0.1) }", "c"),
        ("SELECT ?s { ?s :n ?n FILTER(?n > 0.1e0 && ?n < 0.2e0) }", "c"),
        (r#"SELECT ?s { ?s :born ?d FILTER(?d < "2000-01-01T00:00:00Z"^^xsd:dateTime) }"#, "b c"),
        (r#"SELECT ?s { ?s :born ?d FILTER(?d = "1990-01-02"^^xsd:date) }"#, "a"),
        (
            "SELECT ((1 / 3) * 0.5 AS ?x) (ROUND(-2.5) AS ?y) {}",
            r#""0.166666666666666666"^^decimal|"-2"^^decimal"#,
        ),
        ("ASK { :a :v1.2.3 TRUE FILTER('a'@service) }", "true"),
        ("ASK { :a :n +01 }", "false"),
        ("SELECT (-1000 / (2000 / 3) AS ?x) {}", r#""-1.5"^^decimal"#),
        (
            r"ASK { FILTER(REGEX('é', '^\\w{1,60}$') && REGEX('a b', 'a [ ] b', 'x') && !REGEX('a#b', 'a#c', 'x')) }",
            "true",
        ),
        (
            "SELECT ?k (COUNT(*) AS ?c) (?c * 2 AS ?d) { ?s :v1.2.3 ?o } GROUP BY (?s AS ?k)",
            r#"a|"1"^^integer|"2"^^integer"#,
        ),
        (
            "SELECT ?x { VALUES ?x { 'a b' 10 :n10 UNDEF 'a' :n1 9.5 } } ORDER BY ?x",
            r#"∅ n1 n10 "9.5"^^decimal "10"^^integer "a" "a b""#,
        ),
        ("SELECT ?s { ?s :n ?n FILTER(?n = 1) } ORDER BY ?n ?s", "a b"),
        ("SELECT DISTINCT ?s { ?s :n ?n FILTER(isNumeric(?n)) } ORDER BY DESC(?n)", "b a c"),
    ]);
}

#[test]
fn a_decimal_of_many_places_passes_a_filter_or_its_negation_and_not_both() {
    let database = loaded(BuildOptions::new());
    let rows = |filter: &str| {
        let values = "0.0000000000000000001 -0.0000000000000000001 0.00000000000000000000";
        let text = format!("SELECT ?x {{ VALUES ?x {{ {values} }} FILTER({filter}) }}");
        run(&database, &text).count().unwrap()
    };
    assert_eq!(
        ["?x > 0", "!(?x > 0)", "?x = 0", "?x != 0", "!(?x >= 0)"].map(rows),
        [1, 2, 1, 2, 1]
    );
    assert_eq!(["?x * 1 = 0", "!(?x >= 0.000000000000000001)"].map(rows), [3, 3]);
}

#[test]
fn a_signed_number_is_a_literal_unless_it_is_added() {
    check(&[(
        "SELECT (STR(-1.50) AS ?a) (STR(+01) AS ?b) (STR(-1.E0) AS ?c) (3 -1 - -1 AS ?d) (STR(- 1.50) AS ?e) {}",
        r#""-1.50"|"+01"|"-1.E0"|"3"^^integer|"-1.5""#,
    )]);
}

#[test]
fn having_sees_what_its_select_sets() {
    check(&[
        (
            "SELECT ?s (COUNT(*) AS ?n) { ?s :knows ?o } GROUP BY ?s HAVING (?n > 1)",
            r#"a|"2"^^integer"#,
        ),
        (
            "SELECT ?s { { SELECT ?s (COUNT(*) AS ?n) (?n + 1 AS ?m) { ?s :knows ?o } GROUP BY ?s HAVING (?m = 2) (?s != :b) } }",
            "c",
        ),
        ("SELECT (STR(?o) AS ?t) { :a :knows ?o } HAVING (?t = 'a:b')", r#""a:b""#),
        ("SELECT (STR(?o) AS ?t) { :a :knows ?o FILTER(?t = 'a:b') }", ""),
    ]);
}

#[test]
fn a_prefix_is_that_of_the_query_or_else_of_the_files_or_else_the_usual_one() {
    let files = [
        (
            "x.ttl",
            "@prefix e: <a:> . @prefix two: <b:> . @prefix foaf: <c:> . e:s a two:C ; foaf:name 1 ; <https://schema.org/url> 2 .",
        ),
        (
            "y.ttl",
            "PREFIX two: <d:> PREFIX again: <f:> two:s two:p again:o . PREFIX again: <g:> two:s two:p again:o .",
        ),
        ("z.rdf", r#"<x:C xmlns:x="h:" xmlns:e="unused:"/>"#),
    ];
    let inputs = files.map(|(name, text)| Input::stream(name, text.as_bytes()).named("t"));
    let database = database_of(BuildOptions::new(), |builder| builder.load(inputs));
    for (text, rows) in [
        ("SELECT * { e:s rdf:type ?c }", 1),
        ("SELECT * { ?s foaf:name ?n ; schema:url ?u FILTER(xsd:double(?n) = 1) }", 1),
        ("SELECT * { ?s a x:C }", 1),
        ("PREFIX e: <d:> PREFIX two: <d:> SELECT * { e:s two:p ?o }", 2),
        ("PREFIX rdf: <a:> SELECT * { ?s rdf:type ?c }", 0),
    ] {
        assert_eq!(prepared(&database, text).count(), Ok(rows), "{text}");
    }
    for (text, cause) in
        [("ASK { ?s two:p ?o }", "<b:> or <d:>"), ("ASK { ?s ?p again:o }", "<f:> or <g:>")]
    {
        assert!(database.prepare(text).unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn two_loads_of_one_build_keep_their_labels_and_relative_iris_apart() {
    let file = |name| [Input::stream("d.ttl", &b"_:b <a:p> <#me> ."[..]).named(name)];
    let database = database_of(BuildOptions::new(), |builder| {
        builder.load(file("x")).and_then(|()| builder.load(file("y")))
    });
    let joins = ["x(_, p, _), y(_, p, _)", "x(s, _, _), y(s, _, _)", "x(_, _, o), y(_, _, o)"];
    assert_eq!(joins.map(|text| prepared(&database, text).count().unwrap()), [1, 0, 0]);
}

#[test]
fn the_union_of_all_graphs_has_each_triple_once() {
    let (database, union) = (loaded(BuildOptions::new()), PrepareOptions::new().union_graph(true));
    for (text, rows) in [
        ("SELECT * { ?s :knows ?o }", "a|b a|c b|c b|d c|a d|e"),
        ("SELECT * { :b :knows+ ?o }", "a b c d e"),
        ("SELECT * FROM :g { ?s :knows ?o }", "a|b b|d"),
        ("SELECT * { GRAPH ?g { :a :knows ?o } }", "g|b h|b"),
    ] {
        assert_eq!(
            short(sorted(database.prepare_with(text, &union).unwrap().run()).unwrap()),
            rows,
            "{text}"
        );
    }
}

#[test]
fn what_differs_between_runs_is_not_sharded() {
    let database = loaded(BuildOptions::new());
    let calls = ["NOW", "RAND", "UUID", "STRUUID", "BNODE"]
        .map(|name| format!("SELECT ?s ({name}() AS ?x) {{ ?s ?p ?o }}"));
    let others = [
        "CONSTRUCT { ?s ?p [] } { ?s ?p ?o }",
        "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER(RAND() < 0.5) }",
    ];
    for text in calls.iter().map(String::as_str).chain(others) {
        let shard = run(&database, text).shard(0, 2);
        for error in [shard.count().unwrap_err(), shard.partial().unwrap_err()] {
            assert!(error.to_string().contains("the current time"), "{text}: {error}");
        }
    }
}

#[test]
fn graphs_and_paths_keep_to_their_dataset() {
    check(&[
        ("SELECT * { GRAPH ?g { :a :knows+ ?x } }", "g|b g|d h|b"),
        ("SELECT ?x FROM :g FROM :h { :a :knows+ ?x }", "b d e"),
        ("SELECT ?x FROM :g FROM :h { :a :knows ?x }", "b"),
        ("SELECT ?g FROM NAMED :h { GRAPH ?g {} }", "h"),
        ("SELECT * FROM NAMED :h { ?s ?p ?o }", ""),
        (
            "SELECT * { GRAPH ?g { SELECT (COUNT(*) AS ?n) { :b ?p ?o } } }",
            r#"g|"1"^^integer h|"0"^^integer"#,
        ),
        ("SELECT ?x { :z :knows* ?x }", "z"),
        ("SELECT ?x { :a :knows|:knows/:knows ?x }", "a b c c"),
        ("DESCRIBE ?x FROM :h { ?x :knows :e }", "d|knows|e"),
        (
            "CONSTRUCT { ?n :of ?s . ?s :is :named . ?s :has ?z } { ?s :name ?n }",
            "a|is|named b|is|named",
        ),
        ("CONSTRUCT {} { ?s :name ?n }", ""),
        ("CONSTRUCT WHERE {}", ""),
    ]);
}

#[test]
fn what_is_drawn_at_random_differs_between_solutions_and_runs() {
    let database = loaded(BuildOptions::new());
    for call in ["RAND()", "UUID()", "STRUUID()", "BNODE()", "BNODE('a')"] {
        let query =
            run(&database, &format!("SELECT DISTINCT ?x {{ ?s :knows ?o BIND({call} AS ?x) }}"));
        assert_eq!(query.count(), Ok(4), "{call}");
        assert_ne!(sorted(query.clone()), sorted(query), "{call}");
        for copies in ["VALUES ?s { 1 1 1 1 }", "{ SELECT (1 AS ?one) { ?s :knows ?o } }"] {
            let query = format!("SELECT DISTINCT ?x {{ {copies} BIND({call} AS ?x) }}");
            assert_eq!(run(&database, &query).count(), Ok(4), "{query}");
        }
    }
    assert_eq!(
        run(
            &database,
            "SELECT DISTINCT (BNODE('a') AS ?x) { SELECT (STR(?s) AS ?t) { ?s :born [] } }"
        )
        .count(),
        Ok(3)
    );
    assert_eq!(
        run(&database, "CONSTRUCT { [] :from ?s ; :to ?o } { ?s :knows ?o }").count(),
        Ok(8)
    );
    assert_eq!(
        run(
            &database,
            "SELECT * { FILTER(NOW() = NOW() && YEAR(NOW()) > 2000 && RAND() != RAND()) }"
        )
        .count(),
        Ok(1)
    );
}

#[test]
fn any_variable_can_be_given_a_term() {
    let query = run(
        &loaded(BuildOptions::new()),
        "SELECT ?s { ?s :n ?n { SELECT ?s { ?s $p ?o } } FILTER(?n >= $least) }",
    );
    let rows = |run: Run| short(sorted(run).unwrap());
    assert_eq!(rows(query.clone()), "");
    assert_eq!(rows(query.clone().bind("p", "<a:born>").bind("least", 2)), "b");
    assert_eq!(rows(query.clone().bind("p", "<a:born>").bind_text("least", "1.0")), "a b b");
    assert_eq!(rows(query.clone().bind("p", "<a:born>").bind("least", "w")), "c");
    assert!(
        query
            .clone()
            .bind("p", Value::Null)
            .count()
            .unwrap_err()
            .to_string()
            .contains("no RDF term")
    );
    assert!(query.bind("none", 1).count().unwrap_err().to_string().contains("no parameter $none"));
}

#[test]
fn the_language_is_told_from_the_text() {
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("ask", &[Column::new("a", Type::Text)], [["{"]])?;
        builder.load([Input::stream("t.nt", &b"<a:s> <a:p> <a:o> ."[..])])
    });
    let cases = [
        ("ask(x)", Language::Rules),
        ("ask (\"{\")", Language::Rules),
        ("SELECT * FROM ask WHERE a = '{?x}'", Language::Sql),
        ("SELECT /* ?x { */ a FROM ask WHERE a = ?", Language::Sql),
        ("select*{?s ?p ?o};", Language::Sparql),
        ("SELECT ('a' AS ?x) {}", Language::Sparql),
        ("SELECT(\"1\" AS $x){}", Language::Sparql),
        ("SELECT # it's\n$x {}", Language::Sparql),
        ("# a comment\nask {}", Language::Sparql),
        ("DESCRIBE <s>", Language::Sparql),
    ];
    for (text, language) in cases {
        assert_eq!(database.prepare(text).map(|query| query.language()), Ok(language), "{text}");
    }
    assert!(
        database.prepare_with("ASK {}", &PrepareOptions::new().language(Language::Sql)).is_err()
    );
}

#[test]
fn errors_name_their_cause_and_point_at_their_place() {
    let database = loaded(BuildOptions::new());
    let cases = [
        ("SELECT ?x WHERE { ?x ?y } LIMIT 1", "cannot have `}`", 25),
        ("SELECT ?x { ?x foo:a ?y . ?a ?b ?c }", "prefix `foo:` is not declared", 16),
        ("SELECT * { ?s ?p ?o OPTINAL { ?s ?p ?x } }", "cannot have `OPTINAL`", 21),
        ("SELECT * { ?s ?p ?o } ORDER BY ?s LIMIT x", "cannot have `x`", 41),
        ("SELECT * { ?s ?p ?o", "ends too soon", 20),
        ("SELECT * { ?s ?p ?o BIND(1 AS ?s) }", "sets a variable", 35),
        ("SELECT ?s { ?s ?p ?o } GROUP BY ?p", "neither in GROUP BY", 35),
        ("SELECT * { FILTER(?a<1&&?b>2) }", "read as an IRI", 21),
        ("SELECT * { SERVICE <a:s> {} }", "SERVICE is not supported", 12),
        ("PREFIX a: <a:> INSERT DATA { a:s a:p a:o }", "INSERT is an update", 16),
        ("SELECT ('a' AS ?x) { ?s ?p }", "cannot have `}`", 28),
        ("SELECT * { ?s ?p ?o FILTER <a:near>(?o) }", "function <a:near> is not known", 28),
        ("SELECT (xsd:colour(1) AS ?x) {}", "`xsd:colour`", 9),
        ("SELECT * {} ORDER BY xsd:int(1, 2)", "takes one argument", 22),
        ("DROP ALL", "DROP is an update", 1),
        ("LOAD <file:///data.nt>", "LOAD is an update", 1),
    ];
    for (text, cause, column) in cases {
        let error = database.prepare(text).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains(&format!("column {column}:")), "{error}");
    }
}

/// A database of these triples of numbered IRIs, and of each subject's number.
fn numbered(triples: impl Iterator<Item = [i64; 3]>) -> Database {
    let iri = |number: i64| Value::from(format!("<a:{number:07}>"));
    let rows = triples.flat_map(|triple| {
        let number = format!("\"{}\"^^<http://www.w3.org/2001/XMLSchema#integer>", triple[0]);
        [triple.map(iri), [iri(triple[0]), "<a:n>".into(), number.into()]]
    });
    let columns = ["s", "p", "o"].map(|name| Column::new(name, Type::Term));
    database_of(BuildOptions::new().layout("t", "p,(s,o)"), |builder| {
        builder.add_rows("t", &columns, rows)
    })
}

fn work(database: &Database, text: &str) -> u64 {
    counting(run(database, text)).work
}

#[test]
fn large_numbers_are_rounded_to_meet_a_single_float_and_not_to_meet_each_other() {
    let database = loaded(BuildOptions::new());
    // 2²⁴ + 1 rounds to 2²⁴ as a single float. The float equals all three, and each integer two.
    let values = "{ 16777216 16777217 '16777216'^^xsd:float }";
    let rows = |test| {
        let text = format!("SELECT * {{ VALUES ?x {values} VALUES ?y {values} FILTER({test}) }}");
        run(&database, &text).count().unwrap()
    };
    assert_eq!(["?x = ?y", "?x != ?y"].map(rows), [7, 2]);

    let [small, large] =
        [1_000, 10_000].map(|size| numbered((0..size).map(|number| [(1 << 50) + number, 0, 0])));
    let text = "SELECT * { ?s :n ?x . ?t :n ?y FILTER(?x = ?y) }";
    assert!(work(&large, text) < 20 * work(&small, text));
}

#[test]
fn a_pattern_is_one_join_and_constants_prune_it() {
    let [small, large] =
        [2_000, 20_000].map(|size| numbered(hub_rows(size).map(|[from, to]| [from, 0, to])));
    let growth = |text| work(&large, text) as f64 / work(&small, text) as f64;
    // A pattern at a time would take a hundred times the work for ten times the rows.
    assert!(growth("SELECT * { ?a :0000000 ?b { ?b :0000000 ?c } ?a :0000000 ?c }") < 32.0);
    assert!(growth("SELECT * { ?s :n ?n FILTER(?n > 100 && ?n <= 200.5) }") < 2.0);
    assert!(growth("SELECT * { ?s :n ?n FILTER(?n > 1e2 && ?n <= 2e2) }") < 2.0);
    assert!(growth("SELECT * { ?s :n ?x . ?t :n ?y FILTER(?x = ?y) }") < 32.0);
    assert!(growth("SELECT * { :0000005 :n ?n OPTIONAL { :0000005 :0000000 ?x } ?x :n ?m }") < 5.0);

    assert!(growth("SELECT * { ?s :n ?n BIND(?n + 1 AS ?m) ?t :n ?m }") < 32.0);
    assert!(growth("SELECT * { ?s :n ?n OPTIONAL { ?s :n ?m } ?t :n ?m }") < 32.0);

    let chains =
        numbered((0..40_000).filter(|from| from % 10 != 9).map(|from| [from, 0, from + 1]));
    let paths = [
        ":0000010 :0000000* ?x",
        "?x :0000000+ :0000019",
        "?s :n 10 . ?s :0000000/:0000000* ?x",
        "?x :0000000*/:0000000* :0000019",
        "?s :n 10 OPTIONAL { ?s :0000000+ ?x }",
        "?s :n 10 FILTER NOT EXISTS { ?s :0000000+ ?x }",
    ];
    for text in paths {
        assert!(work(&chains, &format!("SELECT * {{ {text} }}")) < 35_000, "{text}");
    }
}

#[test]
fn all_about_one_node_takes_less_than_linear_work_among_many_predicates() {
    let nodes = |triples: usize| {
        let mut random = fastrand::Rng::with_seed(1);
        let rows = (0..triples).map(|_| {
            [30_000, 250, 30_000].map(|limit| Value::from(format!("<a:{}>", random.u32(..limit))))
        });
        let columns = ["s", "p", "o"].map(|name| Column::new(name, Type::Term));
        let database = database_of(BuildOptions::new().layout("t", "p,(s,o)"), |builder| {
            builder.add_rows("t", &columns, rows)
        });
        ["DESCRIBE :777", "SELECT * { ?s ?p :777 }"]
            .map(|text| run(&database, text).count_with_stats().unwrap().nodes)
    };
    // Each predicate has about one leaf of rows, and then six.
    let (small, large) = (nodes(62_500), nodes(375_000));
    assert!(large[0] < 4 * small[0] && large[1] < 4 * small[1], "{small:?} {large:?}");
}
