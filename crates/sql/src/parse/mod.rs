//! From SQL text to its syntax tree, which `sqlparser` builds in our `dialect`.
//!
//! Two things happen to its tokens first. They are checked against the `limits`, and we `respell`
//! the few forms that the parser lacks.

mod dialect;
mod limits;
mod respell;
mod source_map;

use quadrille_algebra::{Checked, QueryError};
use quadrille_value::text::printable;
use sqlparser::ast::{self, Statement};
use sqlparser::dialect::Dialect;
use sqlparser::keywords::{Keyword, RESERVED_FOR_COLUMN_ALIAS};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use self::dialect::{Quadrille, keyword};
use self::limits::MAX_NESTING;
pub use self::respell::{StatementKind, base_and_exclusion};
pub use self::source_map::SourceMap;

/// A statement that is ready for the parser.
pub struct Tokenized {
    /// Those of its query.
    pub tokens: Vec<TokenWithSpan>,
    pub kind: StatementKind,
    /// A depth that its tree will not exceed.
    pub depth: usize,
    pub source: SourceMap,
}

/// What is wrong with `token` after the two `earlier` ones, if the parser would take it for an alias.
fn misreading(earlier: [Option<&TokenWithSpan>; 2], token: &TokenWithSpan) -> Option<&'static str> {
    use Keyword::*;
    let ([first, last], word) = ([earlier[0].unwrap_or(token), earlier[1]?], keyword(&token.token));
    let goes_on = |word| {
        RESERVED_FOR_COLUMN_ALIAS.contains(&word)
            || matches!(word, AND | OR | AS | IS | IN | NOT | BETWEEN | THEN | WHEN | ELSE)
            || matches!(word, ASC | DESC | JOIN | INNER | CROSS | LEFT | RIGHT | FULL)
    };
    match (&first.token, &last.token, &token.token) {
        (_, Token::Number(..), _) if last.span.end == token.span.start && !goes_on(word?) => {
            Some("a number must not run into a word")
        }
        (_, Token::SingleQuotedString(_), Token::SingleQuotedString(_))
            if last.span.end.line == token.span.start.line =>
        {
            Some("expected a comma or an operator between two texts")
        }
        (Token::DoubleColon, last, _)
            if keyword(last)? == INTERVAL && Quadrille.is_interval_qualifier(word?) =>
        {
            Some("a cast to interval takes no unit; put it in the text")
        }
        _ => None,
    }
}

pub fn tokenize(text: &str) -> Checked<Tokenized> {
    let mut source = SourceMap::new(text);
    let mut tokens =
        Tokenizer::new(&Quadrille, text).tokenize_with_location().map_err(|error| {
            let place = source.place(Span::new(error.location, error.location));
            QueryError::at(&place, printable(&error.message))
        })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    let depth = limits::check(&tokens, &source)?;
    let mut earlier = [None; 2];
    for token in &tokens {
        if let Some(problem) = misreading(earlier, token) {
            return Err(QueryError::at(&source.place(token.span), problem));
        }
        earlier = [earlier[1], Some(token)];
    }
    source.note(&tokens);
    let kind = respell::statement(&mut tokens, &source)?;
    Ok(Tokenized { tokens, kind, depth, source })
}

/// The query that the `tokens` of `text` spell.
pub fn parse(tokens: Vec<TokenWithSpan>, text: &str, source: &SourceMap) -> Checked<ast::Query> {
    let mut parser = Parser::new(&Quadrille)
        .with_recursion_limit(4 * MAX_NESTING)
        .with_tokens_with_locations(tokens);
    let first = parser.peek_token();
    let starts_query =
        |keyword| matches!(keyword, Keyword::SELECT | Keyword::WITH | Keyword::VALUES);
    if keyword(&first.token).is_some_and(|word| !starts_query(word)) {
        let problem = "only a query is supported, and that starts with SELECT, WITH or VALUES";
        return Err(QueryError::at(&source.place(first.span), problem));
    }
    let mut statements =
        parser.parse_statements().map_err(|error| syntax_error(&error, text, source))?;
    let next = parser.peek_token();
    match statements.pop() {
        _ if next.token != Token::EOF => {
            Err(QueryError::at(&source.place(next.span), "expected the end of the query"))
        }
        Some(Statement::Query(query)) if statements.is_empty() => Ok(*query),
        _ => Err(QueryError::new("more than one statement is not supported")),
    }
}

/// The parser puts the place at the end of its message.
fn syntax_error(error: &ParserError, text: &str, source: &SourceMap) -> QueryError {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return QueryError::new(format!(
            "the query is nested deeper than the limit of {MAX_NESTING}"
        ));
    };
    let located = message.rsplit_once(" at Line: ").and_then(|(problem, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((problem, source.offset(Location::new(line.parse().ok()?, column.parse().ok()?))))
    });
    let (problem, offset) = located.unwrap_or((message, text.trim_end().len()));
    let problem = match problem.starts_with("No infix parser") {
        true => "this operator is not supported".into(),
        false => String::from_iter(problem.chars().take(200)).replacen("Expected:", "expected", 1),
    };
    QueryError::at(&(offset..offset), printable(&problem))
}
