//! Refusing a text whose syntax tree would be too deep, before it is parsed.

use quadrille_algebra::Checked;
use quadrille_algebra::limits::check_limit;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::dialect::{is_word, keyword};
use super::source_map::SourceMap;

/// The most words and operators. A chain of operators is as deep as it is long, and is dropped
/// recursively; the values of a list and the rows of `VALUES` are flat, and do not count.
const MAX_WORDS: usize = 8192;
/// The deepest nesting of parentheses.
pub const MAX_NESTING: usize = 32;
/// The most uses of `ISNULL`, each of which copies what stands before it.
const MAX_ISNULLS: usize = 256;

fn is_literal(token: &Token) -> bool {
    matches!(
        token,
        Token::Number(..)
            | Token::Placeholder(_)
            | Token::SingleQuotedString(_)
            | Token::EscapedStringLiteral(_)
            | Token::DollarQuotedString(_)
            | Token::HexStringLiteral(_)
            | Token::NationalStringLiteral(_)
            | Token::UnicodeStringLiteral(_)
    )
}

/// Whether `token`, after the two `earlier` ones, can be part of a list of values. Such tokens make
/// a tree no deeper than the brackets around them do.
fn is_flat([first, last]: [&Token; 2], token: &Token) -> bool {
    use Keyword::*;
    let starts_item = matches!(last, Token::Comma | Token::LParen | Token::LBracket);
    match token {
        Token::Comma | Token::RParen | Token::RBracket | Token::RBrace => true,
        Token::LParen => *last == Token::Comma,
        Token::Minus | Token::Plus => starts_item,
        Token::DoubleColon => is_literal(last) || keyword(last) == Some(NULL),
        Token::Word(_) if *last == Token::DoubleColon => {
            is_literal(first) || keyword(first) == Some(NULL)
        }
        Token::Word(word) => {
            starts_item
                && matches!(
                    word.keyword,
                    NULL | TRUE | FALSE | DATE | TIME | TIMESTAMP | TIMESTAMPTZ | INTERVAL | UUID
                )
        }
        _ => is_literal(token),
    }
}

/// Returns a depth that no tree of these `tokens` exceeds.
pub fn check(tokens: &[TokenWithSpan], source: &SourceMap) -> Checked<usize> {
    let (mut words, mut depth, mut deepest, mut isnulls) = (0, 0usize, 0, 0);
    let mut earlier = [&Token::EOF; 2];
    for TokenWithSpan { token, span } in tokens {
        isnulls += usize::from(is_word(token, &["isnull"]));
        words += usize::from(!is_flat(earlier, token));
        match token {
            Token::RParen | Token::RBracket | Token::RBrace => depth = depth.saturating_sub(1),
            Token::LParen | Token::LBracket | Token::LBrace => depth += 1,
            _ => {}
        }
        deepest = deepest.max(depth);
        let place = &source.place(*span);
        check_limit(words, MAX_WORDS, "words and operators", place)?;
        check_limit(depth, MAX_NESTING, "nested parentheses", place)?;
        check_limit(isnulls, MAX_ISNULLS, "uses of ISNULL", place)?;
        earlier = [earlier[1], token];
    }
    Ok(words + 2 * deepest)
}
