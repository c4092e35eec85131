//! Rewriting the tokens of the forms that the parser lacks, as forms that it has.
//!
//! | written | parsed as |
//! | --- | --- |
//! | `SHOW TABLES`, `DESCRIBE t`, `SUMMARIZE t` | the query that it is about |
//! | `?` | `?1`, `?2` and so on, since lowering does not follow the order of the text |
//! | `user`, `top` and other dialects' keywords | names |
//! | `ASOF JOIN` | `GLOBAL JOIN`; the parser's `ASOF` is Snowflake's, which needs a `MATCH_CONDITION` |
//! | `(w ROWS … EXCLUDE TIES)` | a window whose name is `w`, a separator, and a number |

use quadrille_algebra::{Checked, Exclusion};
use sqlparser::ast::{Ident, WindowSpec};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::dialect::{Quadrille, is_word};
use super::source_map::SourceMap;
use crate::refusal::unsupported;

#[rustfmt::skip]
const PLAIN_WORDS: [Keyword; 31] = {
    use Keyword::*;
    [
        USER, CURRENT_USER, SESSION_USER, CURRENT_CATALOG, TOP, SORT, VIEW, START, SAMPLE, CLUSTER,
        DISTRIBUTE, EXPLAIN, ANALYZE, FORMAT, SETTINGS, OPEN, OUTPUT, GLOBAL, CONNECT, STRUCT, MAP,
        PRIOR, MATCH, GLOB, MEMBER, OPERATOR, XOR, DIV, RLIKE, PREWHERE, MINUS,
    ]
};
const SHOW_TABLES: &str = "SELECT table_name AS name FROM information_schema.tables ORDER BY name";
const SEPARATOR: char = '\0';
const EXCLUSIONS: [(&[&str], Exclusion); 4] = [
    (&["CURRENT", "ROW"], Exclusion::CurrentRow),
    (&["GROUP"], Exclusion::Group),
    (&["TIES"], Exclusion::Ties),
    (&["NO", "OTHERS"], Exclusion::Nothing),
];

/// What a statement asks about its query.
#[derive(Clone, Copy, PartialEq)]
pub enum StatementKind {
    Query,
    Describe,
    Summarize,
}

/// Respells the `tokens` of a statement, among which is no white space.
pub fn statement(tokens: &mut Vec<TokenWithSpan>, source: &SourceMap) -> Checked<StatementKind> {
    single_tokens(tokens);
    exclusions(tokens);
    let (kind, taken, start) = match &tokens[..] {
        [show, next, ..]
            if is_word(&show.token, &["show"]) && is_word(&next.token, &["tables"]) =>
        {
            (StatementKind::Query, 2, SHOW_TABLES)
        }
        [show, ..] if is_word(&show.token, &["show"]) => {
            return Err(unsupported(&source.place(show.span), "SHOW of anything but TABLES"));
        }
        [verb, next, ..] if is_word(&verb.token, &["describe", "desc", "summarize"]) => {
            let is_summary = is_word(&verb.token, &["summarize"]);
            let kind = if is_summary { StatementKind::Summarize } else { StatementKind::Describe };
            let is_query =
                is_word(&next.token, &["select", "with", "values"]) || next.token == Token::LParen;
            (kind, 1, if is_query { "" } else { "SELECT * FROM" })
        }
        _ => return Ok(StatementKind::Query),
    };
    let (start, span) = (Tokenizer::new(&Quadrille, start).tokenize(), tokens[0].span);
    tokens
        .splice(..taken, start.into_iter().flatten().map(|token| TokenWithSpan::new(token, span)));
    Ok(kind)
}

fn single_tokens(tokens: &mut [TokenWithSpan]) {
    let mut parameters = 0;
    for place in 0..tokens.len() {
        let starts_join = |next: &TokenWithSpan| {
            is_word(&next.token, &["JOIN", "LEFT", "INNER", "RIGHT", "FULL"])
        };
        let joins = tokens.get(place + 1).is_some_and(starts_join);
        match &mut tokens[place].token {
            Token::Word(word) if word.keyword == Keyword::ASOF && joins => {
                word.keyword = Keyword::GLOBAL
            }
            Token::Word(word)
                if word.keyword == Keyword::ASOF || PLAIN_WORDS.contains(&word.keyword) =>
            {
                word.keyword = Keyword::NoKeyword;
            }
            Token::Placeholder(name) if name == "?" => {
                parameters += 1;
                *name = format!("?{parameters}");
            }
            _ => {}
        }
    }
}

/// The number of the exclusion that some `tokens` start with, if a window ends after it.
fn exclusion_at(tokens: &[TokenWithSpan]) -> Option<usize> {
    let [bound, exclude, rest @ ..] = tokens else { return None };
    let is_next = |words: &[&str]| {
        rest.get(words.len()).is_some_and(|end| end.token == Token::RParen)
            && words.iter().zip(rest).all(|(word, token)| is_word(&token.token, &[word]))
    };
    let follows_frame = is_word(&bound.token, &["ROW", "PRECEDING", "FOLLOWING"])
        && is_word(&exclude.token, &["EXCLUDE"]);
    EXCLUSIONS.iter().position(|(words, _)| follows_frame && is_next(words))
}

fn exclusions(tokens: &mut Vec<TokenWithSpan>) {
    let (mut open, mut place) = (Vec::new(), 0);
    while place < tokens.len() {
        match tokens[place].token {
            Token::LParen => open.push(place),
            Token::RParen => _ = open.pop(),
            _ => {}
        }
        if let (Some(number), Some(&start)) = (exclusion_at(&tokens[place..]), open.last()) {
            tokens.drain(place + 1..place + 2 + EXCLUSIONS[number].0.len());
            let first = &tokens[start + 1];
            if is_word(&first.token, &["PARTITION", "ORDER", "ROWS", "RANGE", "GROUPS"]) {
                tokens
                    .insert(start + 1, TokenWithSpan::new(Token::make_word("", None), first.span));
                place += 1;
            }
            if let Token::Word(name) = &mut tokens[start + 1].token {
                name.value = format!("{}{SEPARATOR}{number}", name.value);
            }
        }
        place += 1;
    }
}

/// The name of the window that a `spec` builds on, and what its frame excludes.
pub fn base_and_exclusion(spec: &WindowSpec) -> (Option<Ident>, Exclusion) {
    let marked = spec.window_name.as_ref().and_then(|name| {
        let (base, number) = name.value.rsplit_once(SEPARATOR)?;
        let base = (!base.is_empty()).then(|| Ident { value: base.into(), ..name.clone() });
        Some((base, EXCLUSIONS.get(number.parse::<usize>().ok()?)?.1))
    });
    marked.unwrap_or_else(|| (spec.window_name.clone(), Exclusion::Nothing))
}
