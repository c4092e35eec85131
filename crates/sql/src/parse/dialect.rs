//! The SQL that is parsed: PostgreSQL's, with backticks and more kinds of parameter.

use std::any::TypeId;

use sqlparser::ast::{Expr, UnaryOperator};
use sqlparser::dialect::{Dialect, GenericDialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

#[derive(Debug)]
pub struct Quadrille;

pub fn keyword(token: &Token) -> Option<Keyword> {
    match token {
        Token::Word(word) if word.quote_style.is_none() => Some(word.keyword),
        _ => None,
    }
}

/// Whether `token` is one of some `words`, without quotes.
pub fn is_word(token: &Token, words: &[&str]) -> bool {
    let Token::Word(word) = token else { return false };
    word.quote_style.is_none() && words.iter().any(|known| word.value.eq_ignore_ascii_case(known))
}

/// Whether `token` is `ISNULL`, which the parser does not know.
fn is_isnull(token: &Token) -> bool {
    is_word(token, &["isnull"])
}

macro_rules! answers {
    ($answer:literal: $($question:ident),* $(,)?) => {
        $(fn $question(&self) -> bool { $answer })*
    };
}

impl Dialect for Quadrille {
    fn dialect(&self) -> TypeId {
        TypeId::of::<GenericDialect>()
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        GenericDialect.is_delimited_identifier_start(c)
    }

    fn is_identifier_start(&self, c: char) -> bool {
        GenericDialect.is_identifier_start(c)
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c != '#' && GenericDialect.is_identifier_part(c)
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        keyword == Keyword::EXISTS
    }

    fn is_interval_qualifier(&self, keyword: Keyword) -> bool {
        GenericDialect.is_interval_qualifier(keyword)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        PostgreSqlDialect {}.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser<'_>) -> Option<Result<u8, ParserError>> {
        let precedence = match parser.peek_token_ref().token {
            ref token if is_isnull(token) => Precedence::Is,
            Token::Tilde
            | Token::TildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk
            | Token::DoubleTilde
            | Token::DoubleTildeAsterisk
            | Token::ExclamationMarkDoubleTilde
            | Token::ExclamationMarkDoubleTildeAsterisk => Precedence::PgOther,
            _ => return PostgreSqlDialect {}.get_next_precedence(parser),
        };
        Some(Ok(self.prec_value(precedence)))
    }

    fn parse_prefix(&self, parser: &mut Parser<'_>) -> Option<Result<Expr, ParserError>> {
        // The parser would first try each name and each value as a type, which is most of its time.
        let is_alone = || {
            !matches!(
                parser.peek_nth_token_ref(1).token,
                Token::LParen | Token::Period | Token::SingleQuotedString(_)
            )
        };
        match &parser.peek_token_ref().token {
            Token::Word(word) if word.keyword == Keyword::NoKeyword && is_alone() => {
                return Some(parser.parse_identifier().map(Expr::Identifier));
            }
            Token::Number(..) | Token::Placeholder(_) => {
                return Some(parser.parse_value().map(Expr::Value));
            }
            _ => {}
        }
        // A sign binds more tightly than a power, and a complement less tightly than a sum.
        let (op, precedence) = match parser.peek_token_ref().token {
            Token::Minus => (UnaryOperator::Minus, Precedence::Caret),
            Token::Tilde => (UnaryOperator::BitwiseNot, Precedence::PgOther),
            _ => return None,
        };
        parser.advance_token();
        let operand = parser.parse_subexpr(self.prec_value(precedence));
        Some(operand.map(|expr| Expr::UnaryOp { op, expr: Box::new(expr) }))
    }

    /// A name may start with `#` or `@`, but after an expression those would be operators.
    fn is_select_item_alias(
        &self,
        explicit: bool,
        keyword: &Keyword,
        parser: &mut Parser<'_>,
    ) -> bool {
        let has_sign = matches!(&parser.get_current_token().token,
            Token::Word(word) if word.quote_style.is_none() && word.value.starts_with(['#', '@']));
        explicit || !has_sign && self.is_column_alias(keyword, parser)
    }

    fn parse_infix(
        &self,
        parser: &mut Parser<'_>,
        left: &Expr,
        _: u8,
    ) -> Option<Result<Expr, ParserError>> {
        is_isnull(&parser.peek_token_ref().token).then(|| {
            parser.advance_token();
            Ok(Expr::IsNull(Box::new(left.clone())))
        })
    }

    answers!(true:
        allow_extract_custom, allow_extract_single_quotes, supports_array_typedef_with_brackets, supports_bitwise_shift_operators,
        supports_comma_separated_trim, supports_cte_materialization, supports_cte_without_as,
        supports_filter_during_aggregation, supports_group_by_expr, supports_in_empty_list,
        supports_in_unparenthesized_expr, supports_limit_comma, supports_nested_comments,
        supports_non_decimal_integer_literals, supports_notnull_operator,
        supports_numeric_literal_underscores, supports_order_by_all,
        supports_parens_around_table_factor, supports_projection_trailing_commas,
        supports_string_escape_constant, supports_string_literal_concatenation_with_newline,
        supports_tilde_like_match_operator, supports_unicode_string_literal,
        supports_values_as_table_factor,
        supports_select_wildcard_except, supports_select_wildcard_exclude,
        supports_select_wildcard_replace, supports_window_clause_named_window_reference,
        supports_window_function_null_treatment_arg,
    );

    // These are parsed so that they can be refused by name.
    answers!(true:
        supports_empty_projections, supports_group_by_with_modifier, supports_select_wildcard_rename,
    );

    answers!(false: supports_left_associative_joins_without_parens);
}
