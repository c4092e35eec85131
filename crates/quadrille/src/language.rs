//! From the text of a query to its tree, through the front end of its language.

use quadrille_algebra::limits::MAX_QUERY_BYTES;
use quadrille_algebra::{LogicalQuery, QueryBinder, QueryError, Schema};
use quadrille_plan::Plan;
use quadrille_rules::{is_name_char, skip_blanks};
use quadrille_value::Kind;

use crate::catalog::Catalog;
use crate::database::Database;
use crate::error::{Result, refused_query};

/// A query language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Datalog rules.
    Rules,
    /// SQL.
    Sql,
    /// SPARQL 1.1.
    Sparql,
}

/// How the text of a query is read.
///
/// ```
/// use quadrille::{Language, PrepareOptions};
///
/// let options = PrepareOptions::new().language(Language::Sparql).dataset("people");
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct PrepareOptions {
    pub(crate) language: Option<Language>,
    dataset: Option<String>,
    union_graph: bool,
    default_graph: Option<String>,
}

impl PrepareOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads it as this language. By default that is told from the text.
    pub fn language(mut self, language: Language) -> Self {
        self.language = Some(language);
        self
    }

    /// Has SPARQL read this relation. That is needed only if several hold RDF.
    pub fn dataset(mut self, relation: impl Into<String>) -> Self {
        self.dataset = Some(relation.into());
        self
    }

    /// Whether SPARQL's default graph is the union of all graphs. By default it has the statements that
    /// name no graph.
    pub fn union_graph(mut self, is_union: bool) -> Self {
        self.union_graph = is_union;
        self
    }

    /// Has the named graph with this IRI be SPARQL's default graph, unless the query has a `FROM`.
    pub fn default_graph(mut self, iri: impl Into<String>) -> Self {
        self.default_graph = Some(iri.into());
        self
    }
}

/// A query that has been read and planned.
pub struct Translation {
    pub plan: Plan,
    pub language: Language,
    pub warnings: Vec<String>,
}

/// Reads and checks a query, given the types that the values of some parameters are `known` to have.
pub fn translate(
    database: &Database,
    text: &str,
    options: &PrepareOptions,
    known: &[(&str, Kind)],
) -> Result<Translation> {
    if text.len() > MAX_QUERY_BYTES {
        return Err(refused_query(QueryError::new("the query is longer than the limit of 1 MiB")));
    }
    if let Some((query, analyze)) = explained(text).filter(|_| {
        options.language != Some(Language::Rules) && options.language != Some(Language::Sparql)
    }) {
        let inner = translate(
            database,
            &query,
            &PrepareOptions { language: None, ..options.clone() },
            known,
        )?;
        let outer = translate(database, "SELECT '' AS plan", &PrepareOptions::new(), &[])?;
        let mut plan = outer.plan;
        plan.parameters.clone_from(&inner.plan.parameters);
        plan.explained = Some((inner.plan.into(), analyze));
        return Ok(Translation { plan, warnings: inner.warnings, ..outer });
    }
    let (text, catalog) = (text.trim_start_matches('\u{feff}'), Catalog::new(database.store()));
    let read_as = |language: Language| {
        let (binder, mut warnings) = (QueryBinder::new(&catalog, known), Vec::new());
        let query = match language {
            Language::Rules => quadrille_rules::translate(text, binder),
            Language::Sql => translate_sql(text, binder),
            Language::Sparql => translate_sparql(text, binder, options, &mut warnings),
        };
        query.map(|query| (query, language, warnings))
    };
    let query = match options.language.map_or_else(|| Guess::of(text), Guess::Only) {
        Guess::Only(language) => read_as(language),
        Guess::Either(first, second) => {
            read_as(first).or_else(|error| read_as(second).map_err(|_| error))
        }
        Guess::RulesOrSql(word) => read_as(Language::Rules).or_else(|error| {
            let is_rule = text.contains(":-") || catalog.relation(word).is_some();
            read_as(Language::Sql).map_err(|other| if is_rule { error } else { other })
        }),
    };
    if let Some(damage) = catalog.into_damage() {
        return Err(database.damaged(damage));
    }
    let (query, language, warnings) = query.map_err(|error| refused_query(error.in_text(text)))?;
    Ok(Translation { plan: database.plan(query)?, language, warnings })
}

/// The query after `EXPLAIN`, with blanks in place of that, and whether `ANALYZE` asks for it to be run.
fn explained(text: &str) -> Option<(String, bool)> {
    fn after<'t>(text: &'t str, word: &str) -> Option<&'t str> {
        let (start, rest) = skip_blanks(text).split_at_checked(word.len())?;
        (start.eq_ignore_ascii_case(word) && rest.starts_with(char::is_whitespace)).then_some(rest)
    }
    let text = text.trim_start_matches('\u{feff}');
    let rest = after(text, "explain")?;
    let run = after(rest, "analyze").or_else(|| after(rest, "(analyze)"));
    let query = run.unwrap_or(rest);
    let blanks =
        text[..text.len() - query.len()].bytes().map(|byte| if byte == b'\n' { '\n' } else { ' ' });
    after(query, "explain")
        .is_none()
        .then(|| (blanks.chain(query.chars()).collect(), run.is_some()))
}

#[cfg(feature = "sql")]
use quadrille_sql::translate as translate_sql;

#[cfg(not(feature = "sql"))]
fn translate_sql(_: &str, _: QueryBinder<'_>) -> Result<LogicalQuery, QueryError> {
    Err(QueryError::new("this is SQL, and Quadrille was built without its `sql` feature"))
}

#[cfg(feature = "sparql")]
fn translate_sparql(
    text: &str,
    binder: QueryBinder<'_>,
    options: &PrepareOptions,
    warnings: &mut Vec<String>,
) -> Result<LogicalQuery, QueryError> {
    let (relation, is_union) = (options.dataset.as_deref(), options.union_graph);
    quadrille_sparql::translate(
        text,
        binder,
        quadrille_sparql::Dataset {
            relation,
            is_union,
            default_graph: options.default_graph.as_deref(),
        },
        warnings,
    )
}

#[cfg(not(feature = "sparql"))]
fn translate_sparql(
    _: &str,
    _: QueryBinder<'_>,
    _: &PrepareOptions,
    _: &mut Vec<String>,
) -> Result<LogicalQuery, QueryError> {
    Err(QueryError::new("this is SPARQL, and Quadrille was built without its `sparql` feature"))
}

/// The first words of SQL that is no query. Its front end can refuse most by name, where that of rules cannot.
const OTHER_STATEMENTS: [&str; 14] = [
    "alter",
    "create",
    "delete",
    "desc",
    "describe",
    "drop",
    "explain",
    "from",
    "insert",
    "pragma",
    "show",
    "summarize",
    "table",
    "update",
];

/// The languages that a text may be in. The first in which it is sound is taken. If it is sound in none,
/// the error is that of the first.
enum Guess<'t> {
    Only(Language),
    Either(Language, Language),
    /// It starts with this word of SQL, which may also be a name in a rule.
    RulesOrSql(&'t str),
}

impl<'t> Guess<'t> {
    /// What the first word suggests, after any comments and parentheses.
    fn of(whole: &'t str) -> Self {
        let first = skip_blanks(whole);
        let mut text = first;
        while let Some(inside) = text.strip_prefix('(') {
            text = skip_blanks(inside);
        }
        let (word, rest) = text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len()));
        let is =
            |keywords: &[&str]| keywords.iter().any(|keyword| word.eq_ignore_ascii_case(keyword));
        let may_be_atom = || rest.starts_with('(') && !rest.to_ascii_lowercase().contains("from");
        let is_sql = is(&["select", "with", "values"]);
        let is_sparql = match word {
            "" => text.starts_with('#'),
            _ if is_sql => has_sparql_mark(rest),
            _ if skip_blanks(rest).starts_with('(') => false,
            _ if is(&[
                "insert", "delete", "load", "clear", "create", "drop", "copy", "move", "add",
            ]) =>
            {
                let words = ["all", "default", "graph", "named", "silent"];
                let next = rest.split_whitespace().next().unwrap_or_default();
                rest.contains('{')
                    || next.starts_with('<')
                    || words.iter().any(|keyword| next.eq_ignore_ascii_case(keyword))
            }
            _ if is(&["describe"]) => {
                let next = skip_blanks(rest).split_whitespace().next().unwrap_or_default();
                next.starts_with(['<', '?', '$', '*'])
                    || next.contains(':') && !next.starts_with(['"', '`'])
            }
            _ => is(&["prefix", "base", "ask", "construct"]),
        };
        let is_statement = is(&OTHER_STATEMENTS)
            && rest.trim_start().starts_with(|c: char| c.is_alphabetic() || "_\"`".contains(c));
        match is_sql {
            _ if is_sparql => {
                Self::Either(Language::Sparql, if is_sql { Language::Sql } else { Language::Rules })
            }
            true if text == first && (is(&["values"]) || may_be_atom()) => Self::RulesOrSql(word),
            true if rest.contains('{') => Self::Either(Language::Sql, Language::Sparql),
            true => Self::Only(Language::Sql),
            false if is_statement => Self::Either(Language::Sql, Language::Rules),
            false => Self::Only(Language::Rules),
        }
    }
}

/// Whether a brace or a variable such as `?x` stands outside quotes, and before any comment.
fn has_sparql_mark(text: &str) -> bool {
    let (mut quote, mut last) = (None, ' ');
    for c in text.chars() {
        match (quote, std::mem::replace(&mut last, c), c) {
            (Some(open), ..) => quote = quote.filter(|_| c != open),
            (_, _, '\'' | '"' | '`') => quote = Some(c),
            (_, '-', '-') | (_, '/', '*') => return false,
            (_, _, '{') | (_, '?', 'a'..='z' | 'A'..='Z') => return true,
            _ => {}
        }
    }
    false
}
