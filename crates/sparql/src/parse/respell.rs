//! Writing a query as the parser takes it. It refuses or misreads a few things that the standard allows.

use std::borrow::Cow;

use quadrille_value::rdf::shorthand;

use super::tokens::{Token, TokenClass};

/// A call of this IRI, with a name after it, stands for that variable. The parser refuses a variable that
/// an earlier item of a `SELECT` with groups has set.
pub const EARLIER_ITEM: &str = "quadrille:item:";
/// A call of this IRI is the first condition of each `HAVING`, of which the parser makes a plain filter.
pub const HAVING: &str = "quadrille:having";

/// `text` up to the last of its `tokens`, in that form.
pub fn respelled<'t>(text: &'t str, tokens: &[Token<'_>]) -> Cow<'t, str> {
    let (mut out, mut done) = (String::new(), 0);
    // The variables that the list of a `SELECT` has set so far, while that lasts.
    let mut items: Option<Vec<&str>> = None;
    // Those of the lists that an `EXISTS` has interrupted, for each open brace.
    let mut around = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        let near = |steps: isize, words: &[&str]| {
            index
                .checked_add_signed(steps)
                .and_then(|place| tokens.get(place))
                .is_some_and(|token| token.is(words))
        };
        let other = match (token.class, token.text.split_once(':'), &mut items) {
            // Only one run of dots is taken in a local name.
            (TokenClass::Word, Some((prefix, local)), _)
                if prefix != "_" && local.contains('.') =>
            {
                format!("{prefix}:{}", local.replace("\\.", ".").replace('.', "\\."))
            }
            (TokenClass::Word, None, _) if token.is(&["true", "false"]) => {
                token.text.to_ascii_lowercase()
            }
            // After a predicate, the sign would be taken for a path's, and in an expression for an operator.
            (TokenClass::Word, None, _)
                if token.text.starts_with(['+', '-'])
                    && let Some(literal) = shorthand(token.text) =>
            {
                literal
            }
            (TokenClass::Word, None, _)
                if token.is(&["having"])
                    && !near(-1, &["@", "-"])
                    && !near(1, &["order", "limit", "offset", "values", "}"])
                    && index + 1 < tokens.len() =>
            {
                format!("HAVING <{HAVING}>() ")
            }
            (TokenClass::Variable, _, Some(items)) if near(-1, &["as"]) => {
                items.push(&token.text[1..]);
                continue;
            }
            (TokenClass::Variable, _, Some(items))
                if token.is_in_expression
                    && items.contains(&&token.text[1..])
                    && !near(-2, &["bound"]) =>
            {
                format!("<{EARLIER_ITEM}{}>()", &token.text[1..])
            }
            // `GROUP BY (?a AS ?b)` would not set `?b`.
            (TokenClass::Variable, _, None)
                if near(-1, &["("]) && near(1, &["as"]) && !near(-2, &["bind"]) =>
            {
                format!("COALESCE({})", token.text)
            }
            _ => {
                match token.text {
                    "{" => around.push(items.take().filter(|_| token.is_in_expression)),
                    "}" => items = around.pop().flatten(),
                    _ if token.is(&["select"]) => items = Some(Vec::new()),
                    _ => {}
                }
                continue;
            }
        };
        out.extend([&text[done..token.start], &other]);
        done = token.place().end;
    }
    let rest = &text[done..tokens.last().map_or(0, |token| token.place().end)];
    if done == 0 { rest.into() } else { (out + rest).into() }
}
