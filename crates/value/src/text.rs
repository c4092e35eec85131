//! Users' text: made safe for a terminal, quoted in a message, or cut into its parts.

use std::borrow::Cow;
use std::path::Path;

/// The most characters of a text that a message quotes, or that a suggestion compares.
const EXCERPT_CHARS: usize = 60;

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
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// The URL that `path` spells, if it starts with `http://`, `https://` or `s3://`.
pub fn url_of(path: &Path) -> Option<&str> {
    let (text, schemes) = (path.to_str()?, ["http", "https", "s3"]);
    let (scheme, _) = text.split_once("://")?;
    schemes.iter().any(|known| known.eq_ignore_ascii_case(scheme)).then_some(text)
}

/// How a message names the file at `path`. A URL of any scheme loses its password and its query,
/// which are secrets.
pub fn label_of(path: &Path) -> String {
    let Some((scheme, rest)) = path.to_str().and_then(|text| text.split_once("://")) else {
        return printable(&path.to_string_lossy()).into_owned();
    };
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    let (authority, file) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let host = authority.rsplit('@').next().unwrap_or_default();
    // What is no port is the start of a password that has a `/`, a `?` or a `#` in it.
    let port = host.rsplit(']').next().and_then(|host| host.split_once(':'));
    match port.is_none_or(|(_, port)| port.parse::<u16>().is_ok()) {
        true => printable(&format!("{scheme}://{host}{file}")).into_owned(),
        false => format!("{scheme}://…"),
    }
}

/// The end of a message that offers the name nearest to `wrong`; empty if none is near.
pub fn suggest<S: AsRef<str>>(wrong: &str, known: impl IntoIterator<Item = S>) -> String {
    let fold = |name: &str| {
        name.chars().take(EXCERPT_CHARS).flat_map(char::to_lowercase).collect::<String>()
    };
    let wrong = fold(wrong);
    // A slip seldom changes the first letter, and most often leaves one out.
    let score = |name: &str| {
        (
            strsim::osa_distance(&wrong, name),
            name.chars().next() != wrong.chars().next(),
            name.len() <= wrong.len(),
        )
    };
    let scored = known.into_iter().map(|name| (score(&fold(name.as_ref())), name));
    // In a short name, two changes make another word: `corr` is no slip for `xor`.
    let most_changes = (wrong.chars().count() + 1) / 3;
    match scored.min_by_key(|(distance, _)| *distance) {
        Some(((distance, ..), name)) if distance <= most_changes.max(1) => {
            format!("; did you mean `{}`?", excerpt(name.as_ref()))
        }
        _ => String::new(),
    }
}

/// The trimmed items of a list with commas between them. A comma inside backticks is no separator.
pub fn list_items(list: &str) -> impl Iterator<Item = &str> {
    items_outside(list, &[('`', '`')])
}

/// The same for a list of types, in which a comma may also stand inside parentheses.
pub fn type_names(list: &str) -> impl Iterator<Item = &str> {
    items_outside(list, &[('`', '`'), ('(', ')')])
}

fn items_outside<'l>(
    list: &'l str,
    brackets: &'static [(char, char)],
) -> impl Iterator<Item = &'l str> {
    let mut closing = None;
    let items = list.split(move |c| {
        closing = match closing {
            None => brackets.iter().find(|pair| pair.0 == c).map(|pair| pair.1),
            Some(_) => closing.filter(|&end| end != c),
        };
        c == ',' && closing.is_none()
    });
    items.map(str::trim)
}

/// The bytes that `text` spells: `\x` and their hexadecimal digits, or else its own.
pub fn parse_bytes(text: &str) -> Vec<u8> {
    let byte = |pair: &[u8]| {
        let digit = |place: usize| char::from(*pair.get(place)?).to_digit(16);
        Some((digit(0)? << 4 | digit(1)?) as u8)
    };
    let digits = text.as_bytes().strip_prefix(b"\\x");
    digits.and_then(|digits| digits.chunks(2).map(byte).collect()).unwrap_or_else(|| text.into())
}

/// Whether a byte can stand between the cells of delimited text.
pub fn can_delimit(byte: u8) -> bool {
    byte.is_ascii() && !b"\"\n\r".contains(&byte)
}
