//! Knowing XML, JSON and SQL by how they start, so that none of them is taken for lines of text.

use serde::de::IgnoredAny;

/// How the statements of a dump start.
const STATEMENTS: [&str; 14] = [
    "CREATE TABLE ",
    "CREATE DATABASE ",
    "CREATE SCHEMA ",
    "CREATE SEQUENCE ",
    "CREATE EXTENSION ",
    "DROP TABLE ",
    "DROP DATABASE ",
    "INSERT INTO ",
    "BEGIN;",
    "BEGIN TRANSACTION",
    "START TRANSACTION",
    "PRAGMA ",
    "SET ",
    "USE ",
];

/// The name of the first element, without a prefix, if `text` starts as XML or HTML does. An IRI in
/// brackets does not, nor a table whose first cell has a tag.
pub fn root_element(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let is_declared = text.starts_with("<?xml") || text.starts_with("<!");
    let mut tags = text.strip_prefix('<')?.split('<');
    let tag = tags.find(|tag| !tag.starts_with(['?', '!'])).unwrap_or_default();
    let name = tag.split(|c: char| c.is_whitespace() || c == '>').next()?.trim_end_matches('/');
    let is_name = name.starts_with(char::is_alphabetic) && !name.contains(['/', '@', ',']);
    let line = text.lines().next()?.trim_end();
    let is_markup = (line.ends_with('>') || line.len() == text.len() || line.contains("xmlns"))
        && (text.contains("</") || text.contains("/>") || text.contains("xmlns"));
    (is_declared || is_name && is_markup).then(|| name.rsplit(':').next())?
}

/// Whether `text` starts with an object or an array that has its lines to itself, or goes on.
pub fn is_json(text: &str) -> bool {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    text.trim_start().starts_with(['{', '['])
        && match values.next() {
            Some(Ok(_)) => text[values.byte_offset()..]
                .lines()
                .next()
                .is_none_or(|rest| rest.trim().is_empty()),
            other => other.is_some_and(|value| value.is_err_and(|error| error.is_eof())),
        }
}

/// Whether `text` starts with statements of SQL, or with the comments of a program that dumps them.
pub fn is_sql(text: &str) -> bool {
    let is_comment = |line: &&str| {
        line.is_empty() || ["--", "/*", "*", "\\"].iter().any(|mark| line.starts_with(mark))
    };
    let lines = || text.lines().map(str::trim);
    let is_announced = lines().take_while(is_comment).any(|line| {
        let line = line.to_ascii_lowercase();
        line.starts_with("/*!")
            || line.contains("dump") && (line.contains("sql") || line.contains("mariadb"))
    });
    let first = lines().find(|line| !is_comment(line)).unwrap_or_default().to_ascii_uppercase();
    is_announced
        || STATEMENTS.iter().any(|start| first.starts_with(start))
            && (first.ends_with(';') || first.starts_with("CREATE") || first.starts_with("INSERT"))
}
