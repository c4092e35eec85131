//! IRIs that the grammar of N-Triples and Turtle allows, and the IRI standard does not.
//!
//! A lenient parser would also let other mistakes pass. So each such IRI is *masked* as a valid one
//! that spells its bytes, for the strict parser, and is unmasked afterwards.

use std::fmt::Write;

use oxrdf::NamedNodeRef;

use super::lexer::Lexer;

const SCHEME: &str = "x-loose:";

/// Whether the grammar has `c` in an IRI only as an escape.
fn is_forbidden(c: char) -> bool {
    c <= ' ' || "<>\"{}|^`\\".contains(c)
}

/// Masks the loose IRIs in some lines, and then in those that follow.
pub struct Masker {
    is_turtle: bool,
    lexer: Lexer,
}

impl Masker {
    pub fn new(is_turtle: bool) -> Self {
        Self { is_turtle, lexer: Lexer::default() }
    }

    pub fn mask(&mut self, text: &str) -> String {
        let (mut masked, mut done) = (String::with_capacity(text.len()), 0);
        for (at, token) in self.lexer.tokens(text).filter(|(_, token)| token[0] == b'<') {
            if let Some(iri) = loose_iri(&text[at..at + token.len()], self.is_turtle) {
                masked.extend([&text[done..at], "<", SCHEME]);
                iri.bytes().for_each(|byte| _ = write!(masked, "{byte:02x}"));
                masked.push_str(";>");
                done = at + token.len();
            }
        }
        masked + &text[done..]
    }
}

/// The canonical spelling of the IRI in a `token`, if it needs a mask.
fn loose_iri(token: &str, is_turtle: bool) -> Option<String> {
    let inner = token.strip_prefix('<')?.strip_suffix('>');
    let mut rest = inner.filter(|inner| !inner.contains(|c| c != '\\' && is_forbidden(c)))?;
    let mut iri = String::new();
    while let Some((plain, escape)) = rest.split_once('\\') {
        let digits =
            [("u", 4), ("U", 8)].into_iter().find(|letter| escape.starts_with(letter.0))?.1;
        let hex = escape
            .get(1..=digits)
            .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        iri.push_str(plain);
        match char::from_u32(u32::from_str_radix(hex, 16).ok()?)? {
            // Turtle's tests rule these out even as escapes.
            '\0'..=' ' | '<' | '>' if is_turtle => return None,
            c if is_forbidden(c) => _ = write!(iri, "\\u{:04X}", u32::from(c)),
            c => iri.push(c),
        }
        rest = &escape[1 + digits..];
    }
    iri.push_str(rest);
    let (scheme, _) = iri.split_once(':')?;
    let is_absolute = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
    (is_absolute && (is_masked(&iri) || NamedNodeRef::new(&iri).is_err())).then_some(iri)
}

pub fn is_masked(iri: &str) -> bool {
    iri.starts_with(SCHEME)
}

/// What a masked IRI stands for, with any local name after it. `None` if resolving has lost that.
pub fn unmask(iri: &str) -> Option<String> {
    let (hex, local) = iri.strip_prefix(SCHEME)?.split_once(';')?;
    let bytes =
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok());
    Some(String::from_utf8(bytes.collect::<Option<_>>()?).ok()? + local)
}
