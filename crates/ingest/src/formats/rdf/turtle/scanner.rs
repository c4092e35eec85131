//! Following the brackets and the directives of Turtle, ahead of its parser.
//!
//! The parser has no limits, and tells only what a prefix was last declared as.

use std::collections::HashSet;

use oxttl::TurtleParser;

use crate::formats::rdf::limits::{MAX_DEPTH, check_limit, check_namespace};

const MAX_PREFIXES: usize = 1 << 14;

/// Where in some text a limit is passed, and which.
pub type Excess = (usize, String);

pub struct Scanner {
    depth: usize,
    /// The quotes that end the string which the last text ended in.
    closing: Option<&'static str>,
    /// The tokens so far of a directive, with its keyword as SPARQL has it.
    directive: String,
    base: String,
    prefixes: HashSet<String>,
}

/// The length of the name, keyword or number that starts `text`.
fn word_len(text: &[u8]) -> usize {
    let (mut len, mut colon) = (0, None);
    while let Some(&byte) = text.get(len) {
        match byte {
            b'\\' => len += 1,
            b':' => colon = colon.or(Some(len)),
            // Only a local name goes on after a dot. The rest of a prefix is taken for another word.
            b'.' if colon.is_some_and(|colon| len > colon + 1) => {}
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'-' | b'%' | 0x80.. => {}
            _ => break,
        }
        len += 1;
    }
    len.clamp(1, text.len())
}

impl Scanner {
    pub fn new(base: String) -> Self {
        Self { depth: 0, closing: None, directive: String::new(), base, prefixes: HashSet::new() }
    }

    /// Takes some whole lines, and passes each prefix in them to `declare`, with its IRI.
    pub fn scan(&mut self, text: &str, declare: &mut dyn FnMut(&str, &str)) -> Result<(), Excess> {
        let mut at = 0;
        while at < text.len() {
            let rest = &text.as_bytes()[at..];
            at += match self.closing {
                Some(quotes) => self.string_len(rest, quotes.as_bytes()),
                None => self.token_len(rest, declare).map_err(|problem| (at, problem))?,
            };
        }
        Ok(())
    }

    /// The length of a part of a string, which may be its last.
    fn string_len(&mut self, text: &[u8], quotes: &[u8]) -> usize {
        match memchr::memchr2(b'\\', quotes[0], text) {
            None => text.len(),
            Some(at) if text[at] == b'\\' => at + 2,
            Some(at) if text[at..].starts_with(quotes) => {
                self.closing = None;
                at + quotes.len()
            }
            Some(at) => at + 1,
        }
    }

    fn token_len(
        &mut self,
        text: &[u8],
        declare: &mut dyn FnMut(&str, &str),
    ) -> Result<usize, String> {
        let len = match text[0] {
            b' ' | b'\t' | b'\n' | b'\r' => return Ok(1),
            b'#' => return Ok(memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len())),
            b'<' => memchr::memchr(b'>', text).map_or(text.len(), |end| end + 1),
            b'"' | b'\'' => {
                let all = ["\"\"\"", "'''", "\"", "'"];
                self.closing = all.into_iter().find(|quotes| text.starts_with(quotes.as_bytes()));
                self.closing.map_or(1, str::len)
            }
            b'(' | b'[' | b'{' => {
                self.depth += 1;
                check_limit(self.depth, MAX_DEPTH, "nested brackets").map(|()| 1)?
            }
            b')' | b']' | b'}' => {
                self.depth = self.depth.saturating_sub(1);
                1
            }
            b'@' => 1 + text[1..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count(),
            _ => word_len(text),
        };
        if self.depth == 0 {
            self.follow(&text[..len], declare)?;
        }
        Ok(len)
    }

    /// Takes a `token` outside all brackets.
    fn follow(&mut self, token: &[u8], declare: &mut dyn FnMut(&str, &str)) -> Result<(), String> {
        if self.directive.is_empty() {
            let word = token.strip_prefix(b"@").unwrap_or(token);
            let keyword = ["base ", "prefix "]
                .into_iter()
                .find(|known| word.eq_ignore_ascii_case(known.trim_end().as_bytes()));
            self.directive.extend(keyword);
        } else if self.directive == "prefix "
            || self.directive.starts_with('p') && !self.directive.ends_with(':')
        {
            // A dot cannot start a prefix, so it ends a statement such as `<s> <p> "x"@prefix .`
            match token[0] == b'.' && self.directive == "prefix "
                || token[0].is_ascii_punctuation() && !b".:_-".contains(&token[0])
            {
                true => self.directive.clear(),
                false => self.directive.push_str(&String::from_utf8_lossy(token)),
            }
        } else {
            let directive = std::mem::take(&mut self.directive);
            if token[0] == b'<' {
                return self.apply(&(directive + &String::from_utf8_lossy(token)), declare);
            }
        }
        Ok(())
    }

    /// Has a parser read one `directive`. If that is wrong, the parser of the file will say so.
    fn apply(
        &mut self,
        directive: &str,
        declare: &mut dyn FnMut(&str, &str),
    ) -> Result<(), String> {
        let Ok(parser) = TurtleParser::new().with_base_iri(&self.base) else { return Ok(()) };
        let mut parser = parser.for_slice(directive);
        parser.next();
        if let Some((prefix, iri)) = parser.prefixes().next() {
            check_namespace(iri)?;
            declare(prefix, iri);
            self.prefixes.insert(prefix.to_owned());
        }
        parser.base_iri().unwrap_or_default().clone_into(&mut self.base);
        check_namespace(&self.base)?;
        check_limit(self.prefixes.len(), MAX_PREFIXES, "prefixes")
    }
}
