//! Refusing a query that the parser would need too much stack or time for.

use quadrille_algebra::limits::{MAX_NESTING, MAX_VARIABLES, check_limit};
use quadrille_algebra::{Checked, QueryError};

use crate::tokens::{Class, Token};

/// The most operators and parts of patterns that build on each other. The parser's tree is as deep.
const MAX_CHAIN: usize = 1024;
/// Up to these, a query takes under half a MiB of stack. Unless it is optimised, the parser takes 50 KiB for each call.
const SHALLOW_NESTING: usize = 8;
const SHALLOW_CHAIN: usize = 64;
/// The most tokens that the parser may read again.
const MAX_REREAD: usize = 1 << 20;
/// The parser reads the arguments of these twice, and so those of nested ones exponentially often.
const READ_TWICE: [&str; 4] = ["regex", "replace", "substr", "group_concat"];

/// A pair of brackets that is open.
#[derive(Clone, Copy, Default)]
struct Level {
    /// Its own links, and the most of any pair inside it.
    links: usize,
    deepest: usize,
    /// How often its tokens are read, as a power of two.
    doublings: u32,
    /// Whether a `!` or a `FILTER` waits for its bracket.
    doubles_next: bool,
    /// Whether it is a parenthesis, which outside expressions may hold a collection.
    is_collection: bool,
}

/// Returns whether the query is so deep that the caller's stack may not do.
pub fn check(tokens: &[Token<'_>]) -> Checked<bool> {
    let (mut is_deep, mut items) = (false, 0);
    let (mut level, mut around, mut reread) = (Level::default(), Vec::<Level>::new(), 0usize);
    for (index, token) in tokens.iter().enumerate() {
        let before = |steps: usize| index.checked_sub(steps).map(|own| &tokens[own]);
        let is_operator = token.class == Class::Mark
            && match token.text {
                "|" | "&" => before(1).is_none_or(|own| own.text != token.text),
                "+" | "-" | "*" => token.is_in_expression,
                other => other == "/",
            };
        // A path in a list of triples is a part of its group, and so is each group, `FILTER` and `BIND`.
        let is_part = token.text == "{"
            || token.text == "("
                && !token.is_in_expression
                && before(1).is_some_and(|own| own.class == Class::Word);
        level.links += usize::from(is_operator || is_part || token.is(&["as"]));
        // Each item of a collection makes two triples, and each of those takes longer than the last.
        items = if token.class == Class::Close || token.is_in_expression || !level.is_collection {
            0
        } else {
            items + 1
        };
        check_limit(items, MAX_VARIABLES, "items in a collection", &token.place())?;
        match token.class {
            Class::Open => {
                let is_call = before(1).is_some_and(|own| own.is(&READ_TWICE))
                    || before(2).is_some_and(|own| own.is(&["filter"]))
                        && before(1).is_some_and(|own| own.text.contains(':'));
                let doublings = level.doublings
                    + u32::from(is_call)
                    + u32::from(std::mem::take(&mut level.doubles_next));
                around.push(std::mem::replace(
                    &mut level,
                    Level { doublings, is_collection: token.text == "(", ..Level::default() },
                ));
                check_limit(around.len(), MAX_NESTING, "nested brackets", &token.place())?;
            }
            Class::Close if let Some(outer) = around.pop() => {
                level = Level { deepest: outer.deepest.max(level.links + level.deepest), ..outer };
            }
            Class::Mark | Class::Variable => {
                level.doubles_next = token.text == "!" && token.is_in_expression
            }
            _ => {}
        }
        check_limit(
            level.links + level.deepest,
            MAX_CHAIN,
            "operators and patterns that build on each other",
            &token.place(),
        )?;
        is_deep |= around.len() > SHALLOW_NESTING || level.links + level.deepest > SHALLOW_CHAIN;
        reread = reread.saturating_add(2usize.saturating_pow(level.doublings) - 1);
        if reread > MAX_REREAD {
            let message = "`!`, REGEX, REPLACE, SUBSTR and GROUP_CONCAT are nested past the limit; use BIND for a part";
            return Err(QueryError::at(&token.place(), message));
        }
    }
    Ok(is_deep)
}
