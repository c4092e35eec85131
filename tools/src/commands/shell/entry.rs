//! Telling where an entry of several lines ends.

use crate::commands::arguments::is_comment;

/// Whether `text` is a whole entry. A full stop may end just one of several rules, so after a rule
/// with a head the entry goes on until `;` or an empty line. Nothing ends it between SPARQL's braces, or
/// after only its prefixes.
pub fn is_complete(text: &str) -> bool {
    let (mut quote, mut code) = (None, String::new());
    for line in text.lines() {
        for (at, c) in line.char_indices() {
            let (before, rest) = line.split_at(at);
            match quote {
                Some(open) => quote = quote.filter(|_| c != open || before.ends_with('\\')),
                None if is_comment(rest) && !(rest.starts_with("//") && before.ends_with(':')) => {
                    break;
                }
                None if "\"'`".contains(c) => quote = Some(c),
                None if starts_with_iri(rest) => {
                    quote = Some('>');
                    code.push_str("<>");
                }
                None => code.push(c),
            }
        }
    }
    let code = code.trim();
    let is_prologue = code.ends_with("<>")
        && ["prefix", "base"].iter().any(|own| code.to_ascii_lowercase().starts_with(own));
    if is_prologue
        || code.matches('{').count() > code.matches('}').count() && !code.starts_with(".param")
    {
        return false;
    }
    let is_one_line = code.starts_with('.') && !code.ends_with([',', '-']);
    let last_rule = code.trim_end_matches('.').rsplit(").").next().unwrap_or_default();
    code.is_empty()
        || is_one_line
        || text.ends_with("\n\n")
        || (quote.is_none()
            && (code.ends_with(';') || (code.ends_with('.') && !last_rule.contains(":-"))))
}

/// Whether `text` has nothing but comments and empty statements.
pub fn is_blank(text: &str) -> bool {
    let is_blank = |line: &str| matches!(line, "" | ";") || is_comment(line);
    text.lines().map(str::trim).all(is_blank)
}

fn starts_with_iri(text: &str) -> bool {
    let inside =
        text.strip_prefix('<').and_then(|rest| rest.split_once('>')).map_or("", |own| own.0);
    inside.contains(":/") && !inside.contains([' ', '"'])
}
