//! Writing a term in N-Triples, and taking that apart.

use std::borrow::Cow;
use std::fmt::Write;

use crate::Value;

/// What the names of XSD's datatypes start with.
pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// What a term is made of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parts<'t> {
    /// An IRI.
    Iri(Cow<'t, str>),
    /// The label of a blank node.
    Blank(Cow<'t, str>),
    /// A string, and its language tag, which may be empty.
    Text(Cow<'t, str>, &'t str),
    /// The text of any other literal, and the IRI of its datatype.
    Typed(Cow<'t, str>, &'t str),
}

impl<'t> Parts<'t> {
    /// The parts of `term`. Text that spells no term is taken for a string.
    #[inline]
    pub fn of(term: &'t str) -> Self {
        Self::split(term).unwrap_or(Self::Text(term.into(), ""))
    }

    #[inline]
    fn split(term: &'t str) -> Option<Self> {
        let Some(quoted) = term.strip_prefix('"') else {
            let iri = term.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
            let blank = || Some(Self::Blank(term.strip_prefix("_:")?.into()));
            return iri.map(|iri| Self::Iri(iri.into())).or_else(blank);
        };
        let end = memchr::memrchr(b'"', quoted.as_bytes())?;
        let (text, suffix) = (unescape(&quoted[..end])?, &quoted[end + 1..]);
        Some(match suffix.strip_prefix("^^<") {
            Some(datatype) => Self::Typed(text, datatype.strip_suffix('>')?),
            // The address of a literal "" is not mapped, and comparing it is then many times slower.
            None if suffix.is_empty() => Self::Text(text, suffix),
            None => Self::Text(text, suffix.strip_prefix('@')?),
        })
    }

    /// The parts of `text`, if N-Triples allows all of it as one term.
    pub fn checked(text: &'t str) -> Option<Self> {
        let is_label = |c: char| c.is_alphanumeric() || "_-.:".contains(c);
        let has_bare_quote = |quoted: &str| {
            let inside = &quoted[1..quoted.rfind('"').unwrap_or(1)];
            inside.split("\\\\").any(|part| part.split("\\\"").any(|piece| piece.contains('"')))
        };
        Self::split(text).filter(|parts| match parts {
            Self::Iri(iri) => is_iri(iri),
            Self::Blank(label) => {
                !label.is_empty() && !label.ends_with('.') && label.chars().all(is_label)
            }
            Self::Text(_, tag) => {
                !has_bare_quote(text) && (text.ends_with('"') || is_language(tag))
            }
            Self::Typed(_, datatype) => !has_bare_quote(text) && is_iri(datatype),
        })
    }

    /// Appends its canonical spelling to `out`.
    pub fn spell(&self, out: &mut String) {
        match self {
            Self::Iri(iri) => out.extend(["<", iri, ">"]),
            Self::Blank(label) => out.extend(["_:", label]),
            Self::Text(text, "") => quote(text, out),
            Self::Text(text, language) => {
                quote(text, out);
                out.push('@');
                out.extend(language.chars().map(|c| c.to_ascii_lowercase()));
            }
            Self::Typed(text, datatype) => {
                quote(text, out);
                if datatype.strip_prefix(XSD) != Some("string") {
                    out.extend(["^^<", datatype, ">"]);
                }
            }
        }
    }

    /// Its canonical spelling.
    pub fn spelled(&self) -> String {
        let mut term = String::new();
        self.spell(&mut term);
        term
    }
}

fn is_iri(text: &str) -> bool {
    !text.contains(|c| c <= ' ' || "<>\"{}|^`\\".contains(c))
}

/// Whether `tag` has the form of a language tag.
pub fn is_language(tag: &str) -> bool {
    let is_part =
        |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric());
    tag.split('-').all(is_part)
        && !tag.split('-').take(1).any(|first| first.contains(char::is_numeric))
}

fn quote(text: &str, out: &mut String) {
    out.push('"');
    let is_plain = |byte: u8| byte >= b' ' && !matches!(byte, b'"' | b'\\' | 0x7f | 0xef);
    if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
        return out.extend([text, "\""]);
    }
    for c in text.chars() {
        match c {
            '"' | '\\' | '\n' | '\r' | '\t' => out.extend(c.escape_default()),
            '\u{8}' => out.push_str("\\b"),
            '\u{c}' => out.push_str("\\f"),
            '\0'..='\u{1f}' | '\u{7f}' | '\u{fffe}' | '\u{ffff}' => {
                let _ = write!(out, "\\u{:04X}", u32::from(c));
            }
            _ => out.push(c),
        }
    }
    out.push('"');
}

#[inline]
fn unescape(mut text: &str) -> Option<Cow<'_, str>> {
    if memchr::memchr(b'\\', text.as_bytes()).is_none() {
        return Some(text.into());
    }
    let mut out = String::with_capacity(text.len());
    while let Some((plain, escaped)) = text.split_once('\\') {
        let numbered = |end| char::from_u32(u32::from_str_radix(escaped.get(1..end)?, 16).ok()?);
        let (c, len) = match escaped.bytes().next()? {
            b'u' => (numbered(5)?, 5),
            b'U' => (numbered(9)?, 9),
            letter => {
                let place = b"tbnrf\"'\\".iter().position(|&escape| escape == letter)?;
                (b"\t\x08\n\r\x0c\"'\\"[place].into(), 1)
            }
        };
        out.push_str(plain);
        out.push(c);
        text = &escaped[len..];
    }
    Some((out + text).into())
}

/// The term that `text` matches: itself if it is spelled as one, and else the plain literal.
pub fn term_of(text: Cow<'_, str>) -> Value<'_> {
    let is_iri = text.starts_with('<') && text.ends_with('>') && !text.contains(' ');
    let suffix =
        text.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')).map(|(_, suffix)| suffix);
    let is_literal =
        suffix.is_some_and(|suffix| suffix.is_empty() || suffix.starts_with(['@', '^']));
    let is_term = is_iri || is_literal || text.starts_with("_:");
    Value::Term(if is_term { text } else { Parts::Text(text, "").spelled().into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_is_spelled_as_it_was_read() {
        for term in ["<a:b>", "_:b.1", r#""a\"\\\n\u0001é""#, r#""a"@en-gb"#, r#""1"^^<a:b>"#] {
            assert_eq!(Parts::checked(term).map(|parts| parts.spelled()).as_deref(), Some(term));
        }
        assert_eq!(Parts::of(r#""\U0001F600\t""#), Parts::Text("😀\t".into(), ""));
    }

    #[test]
    fn text_that_holds_more_than_one_term_is_no_term() {
        let texts = [
            r#""a" . <s> <p> "b""#,
            r#""a\\" "b""#,
            "<a> <b>",
            "_:a <b>",
            r#""a"@"#,
            "\"",
            r#""a"@e n"#,
        ];
        for text in texts {
            assert_eq!(Parts::checked(text), None, "{text}");
        }
    }
}
