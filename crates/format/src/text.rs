//! Spelling text so that it stays text: on a terminal, and as an RDF literal.

use std::borrow::Cow;
use std::fmt::Write;

/// `text` with every character that could steer a terminal or reorder a line spelled as an escape.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if steers(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    Cow::Owned(escaped)
}

/// The start of `text`, short and printable enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// The canonical N-Triples spelling of a literal. `suffix` is empty, `@language` or `^^<datatype>`.
pub fn rdf_literal(text: &str, suffix: &str) -> String {
    let mut term = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' | '\n' | '\r' | '\t' => term.extend(c.escape_default()),
            '\u{8}' => term.push_str("\\b"),
            '\u{c}' => term.push_str("\\f"),
            '\0'..='\u{1f}' | '\u{7f}' | '\u{fffe}' | '\u{ffff}' => {
                let _ = write!(term, "\\u{:04X}", u32::from(c));
            }
            _ => term.push(c),
        }
    }
    term.push('"');
    match suffix {
        "^^<http://www.w3.org/2001/XMLSchema#string>" => {}
        _ if suffix.starts_with('@') => term.push_str(&suffix.to_ascii_lowercase()),
        _ => term.push_str(suffix),
    }
    term
}
