//! From the text of a query to its tree, through the front end of its language.

use std::sync::{Arc, OnceLock};

use quadrille_algebra::limits::MAX_QUERY_BYTES;
use quadrille_algebra::{Draft, Query, QueryError, Schema, rewrite};
use quadrille_format::catalog::Record;
use quadrille_format::{Kind, Value};
use quadrille_reader::{Damage, Store};
use quadrille_rules::{is_name_char, skip_blanks};

use crate::database::Database;
use crate::error::{Result, refused_query};

/// Every integer up to this, and down to its negative, has a float of the same value.
const MAX_EXACT_INT: i64 = 1 << f64::MANTISSA_DIGITS;

/// Reads and checks a query, given the types that the values of some parameters are `known` to
/// have.
pub fn translate(database: &Database, text: &str, known: &[(&str, Kind)]) -> Result<Query> {
    if text.len() > MAX_QUERY_BYTES {
        return Err(refused_query(QueryError::new("the query is longer than the limit of 1 MiB")));
    }
    let text = text.trim_start_matches('\u{feff}');
    let catalog = Catalog { store: database.store(), damage: OnceLock::new() };
    let as_rules = || quadrille_rules::translate(text, Draft::new(&catalog, known));
    let as_sql = || translate_sql(text, Draft::new(&catalog, known));
    let query = match language_of(text) {
        Language::Rules => as_rules(),
        Language::Sql => as_sql(),
        Language::Either(word) => as_rules().or_else(|error| {
            let is_rule = text.contains(":-") || catalog.relation(word).is_some();
            as_sql().map_err(|other| if is_rule { error } else { other })
        }),
    };
    let query = query.and_then(rewrite::optimise);
    match catalog.damage.into_inner() {
        Some(damage) => Err(database.damaged(damage)),
        None => query.map_err(|error| refused_query(error.in_text(text))),
    }
}

#[cfg(feature = "sql")]
use quadrille_sql::translate as translate_sql;

#[cfg(not(feature = "sql"))]
fn translate_sql(_: &str, _: Draft<'_>) -> Result<Query, QueryError> {
    Err(QueryError::new("this is SQL, and Quadrille was built without its `sql` feature"))
}

enum Language<'t> {
    Rules,
    Sql,
    /// It starts with this word of SQL, which may also be a name in a rule. If it is a sound rule,
    /// it is that.
    Either(&'t str),
}

/// The language that the first word suggests, after any comments and parentheses.
fn language_of(text: &str) -> Language<'_> {
    let first = skip_blanks(text);
    let mut text = first;
    while let Some(inside) = text.strip_prefix('(') {
        text = skip_blanks(inside);
    }
    let (word, rest) = text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len()));
    let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
    let may_be_atom = || rest.starts_with('(') && !rest.to_ascii_lowercase().contains("from");
    match is("select") || is("with") || is("values") {
        false => Language::Rules,
        true if text == first && (is("values") || may_be_atom()) => Language::Either(word),
        true => Language::Sql,
    }
}

/// The database as a front end sees it. Damage met on the way outranks what that concludes.
struct Catalog<'a> {
    store: &'a Store,
    damage: OnceLock<Damage>,
}

impl Catalog<'_> {
    fn unless_damaged<T: Default>(&self, result: Result<T, Damage>) -> T {
        result.inspect_err(|&damage| _ = self.damage.set(damage)).unwrap_or_default()
    }
}

impl Schema for Catalog<'_> {
    fn relation(&self, name: &str) -> Option<Arc<Record>> {
        self.unless_damaged(self.store.relation(name))
    }

    fn names(&self) -> Vec<String> {
        self.unless_damaged(self.store.relations()).into_iter().map(|record| record.name).collect()
    }

    fn integers_fit_floats(&self) -> bool {
        let find = |int| self.store.dictionary().find(&Value::Int(int));
        let is_empty = |least, greatest| {
            let (least, greatest) = (find(least)?, find(greatest)?);
            Ok(least.rank == greatest.rank && !greatest.present)
        };
        self.unless_damaged(is_empty(i64::MIN, -MAX_EXACT_INT - 1))
            && self.unless_damaged(is_empty(MAX_EXACT_INT + 1, i64::MAX))
    }
}
