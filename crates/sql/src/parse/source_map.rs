//! From the syntax tree back to the text.

use quadrille_algebra::SourceRange;
use sqlparser::ast::{self, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use super::dialect::keyword;

/// Turns the parser's lines and columns into bytes, and knows two things that its tree does not show.
pub struct SourceMap {
    /// The offset of each character, and of the end.
    characters: Vec<u32>,
    /// The first character of each line.
    lines: Vec<usize>,
    /// Where each thing starts that follows `IN` with no parenthesis.
    bare_lists: Vec<Location>,
    /// Whether some call has an argument such as `t.*`.
    pub has_row_argument: bool,
}

impl SourceMap {
    pub fn new(text: &str) -> Self {
        let characters = text
            .char_indices()
            .map(|(offset, _)| offset)
            .chain([text.len()])
            .map(|offset| offset as u32)
            .collect();
        let later_lines =
            text.chars().enumerate().filter(|&(_, c)| c == '\n').map(|(index, _)| index + 1);
        Self {
            characters,
            lines: [0].into_iter().chain(later_lines).collect(),
            bare_lists: Vec::new(),
            has_row_argument: false,
        }
    }

    pub(super) fn note(&mut self, tokens: &[TokenWithSpan]) {
        let is_bare = |[before, first]: &&[TokenWithSpan; 2]| {
            keyword(&before.token) == Some(Keyword::IN) && first.token != Token::LParen
        };
        self.bare_lists =
            tokens.array_windows().filter(is_bare).map(|pair| pair[1].span.start).collect();
        self.has_row_argument = tokens.array_windows().any(|three: &[TokenWithSpan; 3]| {
            three.each_ref().map(|one| &one.token) == [&Token::Period, &Token::Mul, &Token::RParen]
        });
    }

    pub(super) fn offset(&self, location: Location) -> usize {
        let line = self.lines.get(location.line.saturating_sub(1) as usize).copied().unwrap_or(0);
        self.characters
            [(line + location.column.saturating_sub(1) as usize).min(self.characters.len() - 1)]
            as usize
    }

    /// Whether these items of `IN` are one thing that stands for a list.
    pub fn is_bare_list(&self, items: &[ast::Expr]) -> bool {
        let is_at_start =
            |item: &ast::Expr| self.bare_lists.binary_search(&item.span().start).is_ok();
        matches!(items, [only] if matches!(only, ast::Expr::Array(_)) || is_at_start(only))
    }

    pub fn place(&self, span: Span) -> SourceRange {
        self.offset(span.start)..self.offset(span.end)
    }
}
