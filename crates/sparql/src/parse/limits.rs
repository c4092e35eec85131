//! Refusing a query that the parser would need too much stack, time or memory for.

use quadrille_algebra::limits::{MAX_NESTING, MAX_VARIABLES, check_limit};
use quadrille_algebra::{Checked, QueryError};

use super::prefixes::Prefixes;
use super::tokens::{Token, TokenClass};

/// The most operators and parts of patterns that build on each other. The parser's tree is as deep.
const MAX_CHAIN: usize = 1024;
/// Up to these, a query takes under half a MiB of stack. Unless it is optimised, the parser takes 50 KiB for each call.
const SHALLOW_NESTING: usize = 8;
const SHALLOW_CHAIN: usize = 64;
/// The most tokens that the parser may read again.
const MAX_REREAD: usize = 1 << 20;
/// The parser reads the arguments of these twice, and so those of nested ones exponentially often.
const READ_TWICE: [&str; 4] = ["regex", "replace", "substr", "group_concat"];
const AGGREGATES: [&str; 7] = ["count", "sum", "min", "max", "avg", "sample", "group_concat"];
/// The most bytes in a query once its IRIs and its triples are written in full, as the parser holds them.
const MAX_FULL_BYTES: usize = 32 << 20;
/// This many bytes of a long token take as long to read as a short token does.
const TOKEN_BYTES: usize = 64;

/// A pair of brackets that is open.
#[derive(Clone, Copy, Default)]
struct OpenBracket {
    /// Its own links, and the most of any pair inside it.
    links: usize,
    deepest: usize,
    /// How often its tokens are read, as a power of two.
    doublings: u32,
    /// Whether a `!` or a `FILTER` waits for its bracket.
    doubles_next: bool,
    /// Whether it is a parenthesis, which outside expressions may hold a collection.
    is_collection: bool,
    /// The bytes of a pattern since its last `,`, `;` or `.`, and the most that those have been.
    phrase: usize,
    longest_phrase: usize,
    /// Its expressions, or the IRIs of a `DESCRIBE`. The parser's tree may have a level for each.
    entries: usize,
}

/// The bytes of the base and of the longest namespace.
struct Namespaces {
    base: usize,
    longest: usize,
}

impl Namespaces {
    /// The most bytes that the last of some `tokens` stands for. Notes any declaration that it ends.
    fn expand(&mut self, tokens: &[Token<'_>]) -> usize {
        let [earlier @ .., token] = tokens else { return 0 };
        if token.prefix().is_some() {
            return self.longest + token.text.len();
        }
        let has_scheme = || token.text.matches([':', '/', '?', '#']).next() == Some(":");
        let is_relative = token.is_iri() && !has_scheme() || token.is(&["iri", "uri"]);
        let len = token.text.len() + if is_relative { self.base } else { 0 };
        // The parser needs no space after `PREFIX`.
        match earlier.last().filter(|_| token.is_iri()) {
            Some(before) if before.is(&["base"]) => self.base = len,
            Some(before) if before.text.ends_with(':') => self.longest = self.longest.max(len),
            _ => {}
        }
        len
    }
}

/// Returns whether the query is so deep that the caller's stack may not do.
pub fn check(tokens: &[Token<'_>], prefixes: &Prefixes<'_>) -> Checked<bool> {
    let (mut is_deep, mut items, mut full_bytes) = (false, 0, 0);
    let (mut aggregates, mut is_describe) = (0, false);
    let longest = prefixes.values().map(String::len).max().unwrap_or(0);
    let mut namespaces = Namespaces { base: 0, longest };
    let (mut level, mut around, mut reread) =
        (OpenBracket::default(), Vec::<OpenBracket>::new(), 0usize);
    for (index, token) in tokens.iter().enumerate() {
        let before = |steps: usize| index.checked_sub(steps).map(|index| &tokens[index]);
        let is_operator = token.class == TokenClass::Mark
            && match token.text {
                "|" | "&" => before(1).is_none_or(|before| before.text != token.text),
                "+" | "-" | "*" => token.is_in_expression,
                other => other == "/",
            };
        // A path in a list of triples is a part of its group, and so is each group, `FILTER` and `BIND`.
        let is_part = token.text == "{"
            || token.text == "("
                && !token.is_in_expression
                && before(1).is_some_and(|before| before.class == TokenClass::Word);
        level.links += usize::from(is_operator || is_part || token.is(&["as"]));
        // Each item of a collection makes two triples, and each of those takes longer than the last.
        items =
            if token.class == TokenClass::Close || token.is_in_expression || !level.is_collection {
                0
            } else {
                items + 1
            };
        check_limit(items, MAX_VARIABLES, "items in a collection", &token.place())?;
        // The parser compares each of these with those before it.
        is_describe = token.is(&["describe"]) || is_describe && !token.is(&["from", "{"]);
        let opens_expression =
            token.text == "(" && tokens.get(index + 1).is_some_and(|next| next.is_in_expression);
        let is_described = is_describe && (token.is_iri() || token.prefix().is_some());
        level.entries += usize::from(!token.is_in_expression && (opens_expression || is_described));
        check_limit(
            level.entries,
            MAX_VARIABLES,
            "items in the clauses of a query",
            &token.place(),
        )?;
        is_deep |= level.entries > SHALLOW_CHAIN;
        aggregates += usize::from(token.is(&AGGREGATES));
        check_limit(aggregates, MAX_VARIABLES, "aggregates", &token.place())?;
        let len = namespaces.expand(&tokens[..=index]);
        full_bytes += len;
        match token.text {
            _ if token.is_in_expression => {}
            "," | ";" | "." => {
                level.longest_phrase = level.longest_phrase.max(std::mem::take(&mut level.phrase));
                // The next triple repeats a subject and a predicate, and an earlier phrase has each of those.
                full_bytes += if token.text == "." { 0 } else { 2 * level.longest_phrase };
            }
            _ => level.phrase += len + TOKEN_BYTES * usize::from(is_operator),
        }
        let what = "bytes, with each IRI and each triple written in full,";
        check_limit(full_bytes, MAX_FULL_BYTES, what, &token.place())?;
        match token.class {
            TokenClass::Open => {
                let is_call = before(1).is_some_and(|before| before.is(&READ_TWICE))
                    || before(2).is_some_and(|before| before.is(&["filter"]))
                        && before(1).is_some_and(|before| before.text.contains(':'));
                let doublings = level.doublings
                    + u32::from(is_call)
                    + u32::from(std::mem::take(&mut level.doubles_next));
                around.push(std::mem::replace(
                    &mut level,
                    OpenBracket {
                        doublings,
                        is_collection: token.text == "(",
                        ..OpenBracket::default()
                    },
                ));
                check_limit(around.len(), MAX_NESTING, "nested brackets", &token.place())?;
            }
            TokenClass::Close if let Some(outer) = around.pop() => {
                // A path may have parts in parentheses.
                let phrase = outer.phrase + if token.text == ")" { level.phrase } else { 0 };
                level = OpenBracket {
                    deepest: outer.deepest.max(level.links + level.deepest),
                    phrase,
                    ..outer
                };
            }
            TokenClass::Mark | TokenClass::Variable => {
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
        // The blanks and comments before a token are read again with it.
        let gap = token.start - before(1).map_or(0, |before| before.place().end);
        let times = 2usize.saturating_pow(level.doublings) - 1;
        reread = reread.saturating_add(times.saturating_mul(1 + (gap + len) / TOKEN_BYTES));
        if reread > MAX_REREAD {
            let message = "`!`, REGEX, REPLACE, SUBSTR and GROUP_CONCAT are nested past the limit; use BIND for a part";
            return Err(QueryError::at(&token.place(), message));
        }
    }
    Ok(is_deep)
}
