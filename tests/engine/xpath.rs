//! SPARQL's patterns mean what XPath and XML Schema say.

use quadrille::{BuildOptions, Type};
use quadrille_tests::{columns, database_of, listed};

/// The value of an expression, in which a backslash need not be doubled.
fn value(expression: &str) -> Result<String, String> {
    let database = database_of(BuildOptions::new(), |builder| {
        builder.add_rows("g", &columns(3, Type::Term), [["<a:a>"; 3]])
    });
    let expression = expression.replace('\\', r"\\").replace('␍', r"\r");
    let query = database.prepare(&format!("SELECT (STR({expression}) AS ?x) {{}}")).unwrap();
    listed(query.run())
        .map(|rows| rows[0].trim_matches('"').into())
        .map_err(|error| error.to_string())
}

#[test]
fn classes_and_branches_are_those_of_xpath() {
    for (expression, expected) in [
        (r"REPLACE('a1b2', '[\w-[\d]]', '.')", ".1.2"),
        (r"REPLACE('abcd', '[a-d-[b-d-[c]]]', '.')", ".b.d"),
        (r"REPLACE('a-B', '[^a-z-[B]]', '.')", "a.B"),
        (r"REPLACE('é_$+-', '\w', '.')", "._..-"),
        (r"REPLACE('x:1-', '\i\c*', '.')", "."),
        (r"REPLACE('a&b', '[a&&b]', '.')", "..."),
        (r"REPLACE('aé', '\P{IsBasicLatin}', '.')", "a."),
        (r"REPLACE('aB', '\p{Lu}', '.', 'i')", "a."),
        (r"REPLACE('<b>', '\<|\>', '.')", ".b."),
        (r"REPLACE('abc', '(a|ab)(c|bc)', '$2$1$0')", "bcaabc"),
        (r"REPLACE('a.b', '.', '$1', 'q')", "a$1b"),
        ("REGEX('a\u{a0}b', 'a\\sb')", "false"),
        ("REGEX('a␍b', 'a.b')", "false"),
        ("REGEX('a␍b', 'A.B', 'si')", "true"),
        // These are errors, which leave the variable unbound.
        ("REPLACE('abc', 'x*', '.')", "∅"),
        ("REGEX('a', '[[:alpha:]]')", "∅"),
    ] {
        assert_eq!(value(expression).unwrap(), expected, "{expression}");
    }
}

#[test]
fn what_cannot_be_matched_fails_the_query_by_name() {
    assert!(value(r"REGEX('aa', '(a)\1')").unwrap_err().contains("back reference"));
    assert!(value(r"REGEX('a', '\p{IsOgham}')").unwrap_err().contains("block of Unicode"));
}
