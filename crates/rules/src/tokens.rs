//! The tokens of rules: names, numbers, strings and symbols.

use quadrille_algebra::{Checked, QueryError, SourceRange};
use quadrille_value::Value;
use quadrille_value::rdf::Parts;
use quadrille_value::text::excerpt;

use crate::syntax::Identifier;

/// Whether a name without backticks may have this character.
pub fn is_name_char(c: char) -> bool {
    c == '_' || c.is_alphanumeric()
}

/// `text` without the white space and comments at its start.
pub fn skip_blanks(text: &str) -> &str {
    skip_comments(text, true)
}

/// The same, where `--` starts a comment only if the text `has_dashes` for that.
fn skip_comments(mut text: &str, has_dashes: bool) -> &str {
    loop {
        text = text.trim_ascii_start();
        if text
            .as_bytes()
            .first()
            .is_none_or(|byte| byte.is_ascii_graphic() && !b"/-".contains(byte))
        {
            return text;
        }
        text = text.trim_start();
        text = if text.starts_with("//") || has_dashes && text.starts_with("--") {
            text.split_once('\n').map_or("", |(_, rest)| rest)
        } else if let Some((_, rest)) =
            text.strip_prefix("/*").and_then(|rest| rest.split_once("*/"))
        {
            rest
        } else {
            return text;
        };
    }
}

/// The same where an atom or a value is to come, so that `%` can only start a comment.
fn skip_to_operand(mut text: &str, has_dashes: bool) -> &str {
    while let Some(comment) = skip_comments(text, has_dashes).strip_prefix('%') {
        text = comment.split_once('\n').map_or("", |(_, rest)| rest);
    }
    skip_comments(text, has_dashes)
}

/// Whether `.decl` stands in `text`, outside strings and comments.
pub fn has_declaration(mut text: &str) -> bool {
    let mut is_line_start = true;
    while let Some(stop) = text.find(".decl") {
        let limit = text.len() - stop;
        while text.len() > limit {
            let rest = if is_line_start {
                skip_to_operand(text, true)
            } else {
                skip_comments(text, false)
            };
            if rest.len() < text.len() {
                is_line_start |= text[..text.len() - rest.len()].contains('\n');
                text = rest;
                continue;
            }
            if text.starts_with("/*") {
                return false;
            }
            let mut chars = text.chars();
            if let Some(quote @ ('"' | '\'' | '`')) = chars.next() {
                while let Some(c) = chars.next().filter(|&c| c != quote) {
                    (c == '\\').then(|| chars.next());
                }
            }
            (text, is_line_start) = (chars.as_str(), false);
        }
        if text.len() == limit {
            text = &text[".decl".len()..];
            if text.starts_with(char::is_whitespace) {
                return true;
            }
        }
    }
    false
}

/// How tightly an operator binds, from the loosest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precedence {
    None,
    Or,
    And,
    Not,
    Is,
    Comparison,
    Like,
    Other,
    /// One of Soufflé's logical and bitwise operators.
    Integer(u8),
    Sum,
    Product,
    Power,
    Sign,
}

/// A place in the text of some rules. A clone looks ahead.
#[derive(Clone)]
pub struct RuleParser<'t> {
    text: &'t str,
    /// Starts at a token.
    pub rest: &'t str,
    pub end_of_token: usize,
    /// The expressions that are being read, inside each other.
    pub depth: usize,
    /// Whether the text is a program, and so has Soufflé's operators, names and escapes.
    pub is_souffle: bool,
}

impl<'t> RuleParser<'t> {
    pub fn new(text: &'t str, is_souffle: bool) -> Self {
        Self {
            text,
            rest: skip_to_operand(text, !is_souffle),
            end_of_token: 0,
            depth: 0,
            is_souffle,
        }
    }

    pub fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    pub fn here(&self) -> SourceRange {
        self.offset()..self.offset() + 1
    }

    pub fn take(&mut self, len: usize) -> &'t str {
        let (token, rest) = self.rest.split_at(len);
        self.end_of_token = self.offset() + len;
        let is_separator = matches!(token, "." | "," | ";" | "(" | "{" | ":-" | "?-");
        self.rest =
            if is_separator { skip_to_operand } else { skip_comments }(rest, !self.is_souffle);
        token
    }

    pub fn take_while(&mut self, skip: usize, belongs: impl Fn(char) -> bool) -> &'t str {
        self.take(self.rest[skip..].find(|c| !belongs(c)).map_or(self.rest.len(), |len| skip + len))
    }

    pub fn eat(&mut self, symbol: &str) -> bool {
        self.rest.starts_with(symbol) && !self.take(symbol.len()).is_empty()
    }

    pub fn expected(&self, what: &str) -> QueryError {
        match self.rest.split_whitespace().next() {
            Some(found) => {
                QueryError::at(&self.here(), format!("expected {what}, found `{}`", excerpt(found)))
            }
            None => QueryError::at(
                &(self.end_of_token..self.end_of_token),
                format!("expected {what}, but the query ends"),
            ),
        }
    }

    /// Takes `symbol`, which must be next.
    pub fn expect(&mut self, symbol: &str) -> Checked<()> {
        let is_word = symbol.starts_with(is_name_char);
        let is_next = if is_word { self.eat_word(symbol) } else { self.eat(symbol) };
        if is_next { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    /// The letters and digits that are next. Soufflé counts `?` among them, and any name may start with one.
    pub fn word(&self) -> &'t str {
        &self.rest[..self.word_len(self.rest)]
    }

    fn word_len(&self, text: &str) -> usize {
        let mark =
            usize::from(text.strip_prefix('?').is_some_and(|name| name.starts_with(is_name_char)));
        let end = text[mark..].find(|c| !(is_name_char(c) || self.is_souffle && c == '?'));
        end.map_or(text.len(), |end| mark + end)
    }

    /// The length of the words that are next, with a point between each two, as in `graph.edge`.
    pub fn qualified_len(&self) -> usize {
        let mut len = self.word().len();
        while let Some(more @ 1..) =
            self.rest[len..].strip_prefix('.').map(|rest| self.word_len(rest))
        {
            len += 1 + more;
        }
        len
    }

    /// The length of the name that is next. Only that of a relation in a program may be qualified.
    fn name_len(&self) -> usize {
        let is_relation = |len: &usize| skip_blanks(&self.rest[*len..]).starts_with('(');
        self.is_souffle
            .then(|| self.qualified_len())
            .filter(is_relation)
            .unwrap_or(self.word().len())
    }

    /// Whether `word` is next, in any letter case.
    pub fn is_at(&self, word: &str) -> bool {
        let is_whole = |(found, rest): (&str, &str)| {
            found.eq_ignore_ascii_case(word) && !rest.starts_with(is_name_char)
        };
        self.rest.split_at_checked(word.len()).is_some_and(is_whole)
    }

    /// Takes `word` if it is next.
    pub fn eat_word(&mut self, word: &str) -> bool {
        self.is_at(word) && !self.take(word.len()).is_empty()
    }

    pub fn name(&mut self) -> Checked<Option<Identifier<'t>>> {
        let start = self.offset();
        let text = match self.rest.chars().next() {
            Some('`') => {
                // A doubled backtick stands for one.
                let mut len = 0;
                while self.rest[len..].starts_with('`') {
                    let close = self.rest[len + 1..].find('`');
                    len += 2 + close.ok_or_else(|| {
                        QueryError::at(&self.here(), "this backtick is never closed")
                    })?;
                }
                self.take(len)[1..len - 1].replace("``", "`").into()
            }
            Some(c) if !c.is_ascii_digit() && !self.word().is_empty() => {
                self.take(self.name_len()).into()
            }
            _ => return Ok(None),
        };
        Ok(Some(Identifier { text, place: start..self.end_of_token }))
    }

    /// Takes a name and `symbol` if both are next, and nothing otherwise.
    pub fn name_before(&mut self, symbol: &str) -> Checked<Option<Identifier<'t>>> {
        if !self.rest.starts_with('`')
            && !skip_blanks(&self.rest[self.name_len()..]).starts_with(symbol)
        {
            return Ok(None);
        }
        let mut ahead = self.clone();
        Ok(ahead
            .name()?
            .filter(|_| !ahead.rest.starts_with("::") && ahead.eat(symbol))
            .inspect(|_| *self = ahead))
    }

    /// The spelling of a number.
    pub fn number(&mut self) -> Checked<&'t str> {
        let bytes = self.rest.as_bytes();
        let belongs = |at: usize| match bytes[at] {
            b'+' | b'-' => at == 0 || matches!(bytes[at - 1], b'e' | b'E'),
            // A full stop after a number ends the rule.
            b'.' => bytes.get(at + 1).is_some_and(u8::is_ascii_digit),
            byte => byte.is_ascii_alphanumeric(),
        };
        let len = (0..bytes.len()).take_while(|&at| belongs(at)).count();
        if self.rest[..len].parse::<f64>().is_ok() {
            Ok(self.take(len))
        } else {
            Err(self.expected("a number"))
        }
    }

    pub fn iri(&mut self) -> Checked<&'t str> {
        match self.rest.find(|c: char| c == '>' || c.is_ascii_whitespace()) {
            Some(end) if self.rest[end..].starts_with('>') => Ok(self.take(end + 1)),
            _ => Err(self.expected("a variable, a constant, or an IRI closed by `>`")),
        }
    }

    /// A quoted string; with `@language` or `^^<datatype>` after it, an RDF literal.
    pub fn string(&mut self) -> Checked<Value<'static>> {
        let (opening, mut text) = (self.here(), String::new());
        let (quote, mut rest) = self.rest.split_at(1);
        loop {
            let stop = rest.find(|c| c == '\\' || quote.starts_with(c));
            let (plain, special) = rest.split_at(
                stop.ok_or_else(|| QueryError::at(&opening, "this string is never closed"))?,
            );
            text.push_str(plain);
            if special.starts_with(quote) {
                self.take(self.rest.len() - special.len() + 1);
                break;
            }
            let at = self.text.len() - special.len();
            let message =
                r#"unknown escape; a string may use \\ \" \' \n \r \t \uXXXX and \UXXXXXXXX"#;
            let escape = unescape(&special[1..], self.is_souffle);
            let (escaped, len) = escape.ok_or_else(|| QueryError::at(&(at..at + 2), message))?;
            text.push(escaped);
            rest = &special[1 + len..];
        }
        if self.is_souffle {
            Ok(text.into())
        } else if self.rest.starts_with('@') {
            let language = self.take_while(1, |c| c == '-' || c.is_ascii_alphanumeric());
            Ok(Parts::Text(text.into(), &language[1..]).spelled().into())
        } else if self.eat("^^") {
            let datatype = self.iri()?;
            Ok(Value::Term(
                Parts::Typed(text.into(), &datatype[1..datatype.len() - 1]).spelled().into(),
            ))
        } else {
            Ok(text.into())
        }
    }
}

/// The character that the text after a backslash stands for, and how many bytes spell it.
fn unescape(text: &str, is_souffle: bool) -> Option<(char, usize)> {
    let code_point =
        |len: usize| Some((char::from_u32(u32::from_str_radix(text.get(1..len)?, 16).ok()?)?, len));
    match text.chars().next()? {
        same @ ('\\' | '"' | '\'') => Some((same, 1)),
        'n' => Some(('\n', 1)),
        'r' => Some(('\r', 1)),
        't' => Some(('\t', 1)),
        letter if is_souffle && let Some(index) = "abfv".find(letter) => {
            Some((['\x07', '\x08', '\x0c', '\x0b'][index], 1))
        }
        'u' => code_point(5),
        'U' => code_point(9),
        _ => None,
    }
}
