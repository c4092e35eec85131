//! Parsing a query with `spargebra`, and saying where it goes wrong.
//!
//! That parser keeps no places and has no limits, so the text is cut into `tokens` first. They show
//! whether it is within the `limits`, and which `prefixes` it uses without declaring them. We
//! `respell` the few that the parser would refuse or misread.

pub mod limits;
pub mod prefixes;
pub mod respell;
pub mod tokens;

use quadrille_algebra::{Checked, QueryError};
use quadrille_value::text::excerpt;
use spargebra::{Query, SparqlParser};

use self::prefixes::{Prefixes, undeclared};
use self::respell::respelled;
use self::tokens::{Token, TokenClass};

/// What a relative IRI is resolved against, if the query has no `BASE`.
const DEFAULT_BASE: &str = "file:///";
const UPDATES: [&str; 10] =
    ["insert", "delete", "load", "clear", "create", "drop", "copy", "move", "add", "with"];
/// More blanks than the longest keyword has letters.
const PADDING: &str = "\n                        ";
/// A start of each of the parser's own complaints, and what we say for it.
const COMPLAINTS: [(&str, &str); 9] = [
    ("Already used blank", "a blank node's label may stand in only one basic graph pattern"),
    ("BIND is overriding", "a BIND in this group sets a variable that the group has already"),
    ("Duplicated variable", "SELECT names a variable twice"),
    ("Repeated variables", "VALUES names a variable twice"),
    ("SELECT * is not", "SELECT * cannot go with groups or aggregates"),
    (
        "The SELECT contains",
        "SELECT uses a variable that is neither in GROUP BY nor in an aggregate",
    ),
    ("The SELECT overrides", "SELECT sets a variable that its pattern has already"),
    ("The VALUES clause rows", "each row of VALUES needs one term for each variable"),
    ("SPARQL 1.2", "this is SPARQL 1.2, and only 1.1 is supported"),
];

/// Refuses updates, `SERVICE`, and what the parser would misread.
pub fn check(tokens: &[Token<'_>]) -> Checked<()> {
    let prologue = tokens
        .iter()
        .take_while(|token| token.is(&["prefix", "base"]) || token.text.ends_with([':', '>']))
        .count();
    if let Some(first) = tokens.get(prologue).filter(|token| token.is(&UPDATES)) {
        let message =
            format!("{} is an update, and a database is never changed", first.text.to_uppercase());
        return Err(QueryError::at(&first.place(), message));
    }
    if let Some([_, service]) = tokens
        .array_windows()
        .find(|[before, token]| token.is(&["service"]) && !before.is(&["@", "-"]))
    {
        return Err(QueryError::at(
            &service.place(),
            "SERVICE is not supported: a query reads only its database",
        ));
    }
    // The parser would take these for two comparisons, which the grammar does not allow.
    let is_misread = |[before, token]: &&[Token<'_>; 2]| {
        token.is_iri() && token.is_in_expression && before.ends_operand()
    };
    if let Some([_, iri]) = tokens.array_windows().find(is_misread) {
        return Err(QueryError::at(
            &iri.place(),
            "this is read as an IRI; put a space after `<` to compare",
        ));
    }
    Ok(())
}

/// The query, in which some `prefixes` need no declaration.
pub fn parse(text: &str, tokens: &[Token<'_>], prefixes: &Prefixes<'_>) -> Checked<Query> {
    let parser = prefixes.iter().try_fold(SparqlParser::new(), |parser, (&prefix, iri)| {
        let invalid = |_| {
            QueryError::new(format!("the dataset's prefix `{}:` is no valid IRI", excerpt(prefix)))
        };
        parser.with_prefix(prefix, iri).map_err(invalid)
    })?;
    let spelled = respelled(text, tokens);
    let query = parser.clone().parse_query(&spelled).or_else(|_| with_base(&parser, &spelled));
    query.map_err(|_| blame(&parser, text, tokens, prefixes))
}

fn with_base(parser: &SparqlParser, text: &str) -> Result<Query, String> {
    let parser = parser.clone().with_base_iri(DEFAULT_BASE).map_err(|error| error.to_string())?;
    parser.parse_query(text).map_err(|error| error.to_string())
}

/// The error of a query that does not parse. The parser's own place may lie a keyword's length too far.
/// So the token to blame is found by halving: it is the first that no sound query has after those before it.
fn blame(
    parser: &SparqlParser,
    text: &str,
    tokens: &[Token<'_>],
    prefixes: &Prefixes<'_>,
) -> QueryError {
    // The parser's complaint about the first tokens, and whether it has read all of them.
    let trial = |count: usize| {
        let start = respelled(text, &tokens[..count]) + PADDING;
        let end = format!("error at {}:{}:", start.matches('\n').count() + 1, PADDING.len());
        with_base(parser, &start).map_or_else(
            |complaint| (complaint.starts_with(&end), complaint),
            |_| (true, String::new()),
        )
    };
    // A keyword may need the next to be sound, as in `ORDER BY`.
    let is_sound = |count: usize| trial(count).0 || count < tokens.len() && trial(count + 1).0;
    let sound = Vec::from_iter(1..=tokens.len()).partition_point(|&count| is_sound(count));
    let culprit = tokens.get(sound);
    let complaints = [sound, tokens.len().min(sound + 1)].map(|count| trial(count).1);
    let ends_part = culprit.is_none_or(|token| token.class == TokenClass::Close);
    let known = COMPLAINTS.iter().find(|(start, _)| {
        complaints[1].contains(start) || ends_part && complaints[0].contains(start)
    });
    let is_unknown = |prefix: &str| {
        !prefixes.contains_key(prefix)
            && undeclared(tokens).iter().any(|name| name.prefix() == Some(prefix))
    };
    let message = match (culprit, known) {
        (_, Some(known)) => known.1.to_owned(),
        (None, _) => "the query ends too soon".to_owned(),
        (Some(token), _) => match token.prefix() {
            Some(prefix) if is_unknown(prefix) => {
                format!("the prefix `{}:` is not declared", excerpt(prefix))
            }
            _ if complaints[1].contains("IRI parsing failed") => {
                "the IRI here is not valid".to_owned()
            }
            _ => format!("SPARQL cannot have `{}` here", excerpt(token.text)),
        },
    };
    let end = tokens.last().map_or(0, |token| token.place().end);
    QueryError::at(&culprit.map_or(end..end, Token::place), message)
}
