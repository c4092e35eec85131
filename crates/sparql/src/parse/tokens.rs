//! Cutting a query into tokens. The parser keeps no places and has no limits, so both come from these.

use std::sync::LazyLock;

use quadrille_algebra::SourceRange;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenClass {
    /// `?x` or `$x`.
    Variable,
    /// A keyword, a number, a prefixed name or a blank node's label.
    Word,
    /// An IRI or a string.
    Quoted,
    Open,
    Close,
    /// Any other character.
    Mark,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'t> {
    pub class: TokenClass,
    pub text: &'t str,
    pub start: usize,
    /// Whether it stands in an expression, and not in a pattern or between clauses.
    pub is_in_expression: bool,
}

impl<'t> Token<'t> {
    /// What stands before the colon, if it is a prefixed name.
    pub fn prefix(&self) -> Option<&'t str> {
        let (prefix, _) = self.text.split_once(':')?;
        (self.class == TokenClass::Word && prefix != "_").then_some(prefix)
    }

    pub fn is_iri(&self) -> bool {
        self.class == TokenClass::Quoted && self.text.starts_with('<')
    }

    /// Whether an operator can come after it in an expression.
    pub fn ends_operand(&self) -> bool {
        !matches!(self.class, TokenClass::Open | TokenClass::Mark) && !self.is(&["distinct"])
    }

    pub fn place(&self) -> SourceRange {
        self.start..self.start + self.text.len()
    }

    /// Whether it is one of these `words`, in any letter case.
    pub fn is(&self, words: &[&str]) -> bool {
        words.iter().any(|word| word.eq_ignore_ascii_case(self.text))
    }
}

/// What a pair of brackets holds.
#[derive(Clone, Copy, PartialEq)]
enum BracketContent {
    /// The clauses of a `SELECT`, where every parenthesis holds expressions.
    Clauses,
    Pattern,
    /// A pattern whose next parenthesis belongs to a `FILTER` or a `BIND`.
    Constraint,
    Expression,
}

/// The tokens of `text`, without its comments.
pub fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut all, mut start) = (Vec::<Token<'_>>::new(), 0);
    let (mut content, mut around) = (BracketContent::Clauses, Vec::new());
    while let Some(&first) = text.as_bytes().get(start) {
        let (rest, is_in_expression) = (&text[start..], content == BracketContent::Expression);
        // A sign belongs to its number, unless it adds or subtracts that.
        let is_sign = || match is_in_expression {
            true => all.last().is_some_and(|before| !before.ends_operand()),
            false => first == b'+',
        };
        let (class, len) = match first {
            b' ' | b'\t' | b'\n' | b'\r' | b'#' => {
                start +=
                    if first == b'#' { rest.find(['\n', '\r']).unwrap_or(rest.len()) } else { 1 };
                continue;
            }
            b'(' | b'[' | b'{' => (TokenClass::Open, 1),
            b')' | b']' | b'}' => (TokenClass::Close, 1),
            b'"' | b'\'' => (TokenClass::Quoted, string_len(rest)),
            b'<' if let Some(len) = iri_len(rest) => (TokenClass::Quoted, len),
            b'+' | b'-'
                if is_sign()
                    && let len @ 1.. = number_len(&rest[1..]) =>
            {
                (TokenClass::Word, 1 + len)
            }
            b'?' | b'$' if let len @ 1.. = name_len(&rest[1..]) => (TokenClass::Variable, 1 + len),
            _ if let len @ 1.. = word_len(rest) => (TokenClass::Word, len),
            _ => (TokenClass::Mark, 1),
        };
        let token = Token { class, text: &rest[..len], start, is_in_expression };
        match (class, content) {
            (TokenClass::Open, _) => {
                around.push(if content == BracketContent::Constraint {
                    BracketContent::Pattern
                } else {
                    content
                });
                content = if first == b'(' && content != BracketContent::Pattern {
                    BracketContent::Expression
                } else {
                    BracketContent::Pattern
                };
            }
            (TokenClass::Close, _) => content = around.pop().unwrap_or(BracketContent::Clauses),
            (TokenClass::Word, BracketContent::Pattern) if token.is(&["select"]) => {
                content = BracketContent::Clauses
            }
            (TokenClass::Word, BracketContent::Pattern) if starts_constraint(token.text) => {
                content = BracketContent::Constraint
            }
            _ => {}
        }
        all.push(token);
        start += len;
    }
    all
}

/// The parser needs no space between `FILTER` and the name of a function.
fn starts_constraint(word: &str) -> bool {
    let starts = |keyword: &str| {
        word.get(..keyword.len()).is_some_and(|start| start.eq_ignore_ascii_case(keyword))
    };
    !word.contains(':') && (starts("filter") || starts("bind"))
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

fn name_len(text: &str) -> usize {
    text.bytes().take_while(|&byte| is_name_byte(byte)).count()
}

fn number_len(text: &str) -> usize {
    let digits = |start: usize| text.bytes().skip(start).take_while(u8::is_ascii_digit).count();
    let exponent = |len: usize| {
        let mark = ["e+", "e-", "e", "E+", "E-", "E"]
            .into_iter()
            .find(|mark| text[len..].starts_with(mark));
        let start = mark.map(|mark| len + mark.len()).filter(|&start| digits(start) > 0);
        start.map(|start| start + digits(start))
    };
    let whole = digits(0);
    match text[whole..].starts_with('.').then(|| digits(whole + 1)) {
        None | Some(0) if whole == 0 => 0,
        None => exponent(whole).unwrap_or(whole),
        Some(0) => exponent(whole + 1).unwrap_or(whole),
        Some(places) => exponent(whole + 1 + places).unwrap_or(whole + 1 + places),
    }
}

fn word_len(text: &str) -> usize {
    let bytes = text.as_bytes();
    let longest = text
        .bytes()
        .take_while(|&byte| is_name_byte(byte) || b"-.".contains(&byte))
        .take(MAX_PREFIX_BYTES)
        .count();
    let is_prefix = !bytes[0].is_ascii_digit()
        && !b"-.".contains(&bytes[0])
        && bytes.get(longest) == Some(&b':');
    if !is_prefix {
        return name_len(text);
    }
    let (mut len, mut end) = (longest + 1, longest + 1);
    while let Some(&byte) = bytes.get(len) {
        len += match byte {
            b'\\' if bytes.get(len + 1).is_some_and(u8::is_ascii_punctuation) => 2,
            _ if is_name_byte(byte)
                || b":%".contains(&byte)
                || len > longest + 1 && b"-.".contains(&byte) =>
            {
                1
            }
            _ => break,
        };
        end = if byte == b'.' { end } else { len };
    }
    end
}

/// A colon is looked for this far ahead, which keeps the search linear.
const MAX_PREFIX_BYTES: usize = 256;

/// For each byte, whether an IRI cannot hold it. Most of a query's bytes are in IRIs.
static ENDS_IRI: LazyLock<[bool; 256]> = LazyLock::new(|| {
    std::array::from_fn(|byte| byte <= 32 || b"<>\"{}|^`".contains(&(byte as u8)))
});

fn iri_len(text: &str) -> Option<usize> {
    let end = 1 + text.as_bytes()[1..].iter().position(|&byte| ENDS_IRI[usize::from(byte)])?;
    (text.as_bytes()[end] == b'>').then_some(end + 1)
}

/// A string that is not closed takes the rest of the text.
fn string_len(text: &str) -> usize {
    let bytes = text.as_bytes();
    let quote = &bytes[..if bytes.starts_with(&[bytes[0]; 3]) { 3 } else { 1 }];
    let mut len = quote.len();
    while len < bytes.len() && !bytes[len..].starts_with(quote) {
        len += if bytes[len] == b'\\' { 2 } else { 1 };
    }
    bytes.len().min(len + quote.len())
}
