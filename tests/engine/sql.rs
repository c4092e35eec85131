//! SQL's names and refusals. The Python tests hold its answers to those of SQLite and DuckDB.

use quadrille::Column;
use quadrille_tests::{listed, sorted};

use crate::language::people;

#[test]
fn results_keep_duplicates_and_follow_three_valued_logic() {
    let answer = |text: &str| sorted(people().prepare(text).unwrap().run()).unwrap();
    assert_eq!(answer("SELECT city FROM person"), ["Oslo", "Oslo", "Zürich", "∅"]);
    assert_eq!(answer("SELECT id FROM person WHERE NOT (city = 'Oslo')"), ["2"]);
    assert_eq!(answer("SELECT id FROM person WHERE id NOT IN (1, NULL)"), [""; 0]);
    assert_eq!(
        answer("SELECT 'all', count(*), count(city) FROM person WHERE born >= DATE '1971-01-01'"),
        ["all|2|1"]
    );
    let either = "SELECT id FROM person p WHERE city IS NULL OR EXISTS (SELECT 1 FROM person o WHERE o.city = p.city AND o.id > p.id)";
    assert_eq!(answer(either), ["1", "3"]);
}

#[test]
fn unquoted_names_ignore_case_and_parameters_are_numbered_as_written() {
    let query = people()
        .prepare(
            "select ID, ? AS Tag from PERSON where \"odd name\" = ? order by Born desc, 1 limit 2",
        )
        .unwrap();
    assert!(query.columns().iter().map(Column::name).eq(["id", "Tag"]));
    assert_eq!(listed(query.run().bind("1", "x").bind("2", false)).unwrap(), ["3|x", "2|x"]);
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let database = people();
    for (text, name) in [
        ("SELECT * FROM person LEFT JOIN big ON id = c0", "LEFT JOIN"),
        ("SELECT * FROM person NATURAL JOIN big", "NATURAL"),
        ("SELECT city FROM person GROUP BY city HAVING count(*) > 1", "HAVING"),
        ("SELECT id + 1 FROM person", "operator +"),
        ("SELECT upper(city) FROM person", "upper"),
        ("SELECT count(DISTINCT city) FROM person", "DISTINCT"),
        ("SELECT count(*) OVER () FROM person", "OVER"),
        ("SELECT id FROM person WHERE city LIKE 'O%'", "LIKE"),
        ("SELECT id FROM person WHERE id IN (SELECT c0 FROM big)", "IN with a subquery"),
        ("SELECT id FROM person LIMIT 1 OFFSET 1", "OFFSET"),
        ("SELECT id FROM person EXCEPT SELECT c0 FROM big", "EXCEPT"),
        ("SELECT * FROM (SELECT id FROM person LIMIT 1) t", "LIMIT"),
        ("SELECT * EXCLUDE (id) FROM person", "EXCLUDE"),
        ("WITH RECURSIVE t AS (SELECT 1) SELECT * FROM t", "RECURSIVE"),
        ("SELECT 1; SELECT 2", "more than one statement"),
        ("SELECT id, count(*) FROM person", "must stand in GROUP BY"),
        ("SELECT c0 FROM big, weight", "ambiguous"),
        ("SELECT \"ID\" FROM person", "did you mean `id`?"),
        ("SELECT id FROM person WHERE", "^"),
    ] {
        let error = database.prepare(text).unwrap_err().to_string();
        assert!(
            error.lines().next().unwrap().contains(name) || (name == "^" && error.ends_with(name)),
            "{text}: {error}"
        );
    }
}

#[test]
fn a_query_may_open_with_a_parenthesis() {
    let text =
        "/* both */ ((SELECT id FROM person WHERE id < 2)) UNION (SELECT c0 FROM big WHERE c0 < 1)";
    assert_eq!(sorted(people().prepare(text).unwrap().run()).unwrap(), ["0", "1"]);
}
