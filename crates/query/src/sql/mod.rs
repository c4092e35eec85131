//! SQL, lowered to the same form as rules.
//!
//! `tokens` guards and parses the text. `query` lowers `WITH`, `UNION` and `ORDER BY`; `select` one
//! block, with `from` for its tables, `scope` for its names, `predicate` for its conditions and
//! `operand` for its values. Every syntax node is taken apart field by field, so that whatever is
//! not supported is refused by name.

mod from;
mod operand;
mod predicate;
mod query;
mod scope;
mod select;
mod tokens;

use sqlparser::ast::{Ident, Spanned};

use self::scope::Frame;
use self::tokens::Places;
use crate::draft::Draft;
use crate::error::Place;
use crate::{Query, QueryError, Schema, Source};

type Lowered<T> = Result<T, QueryError>;

/// A `WITH` table, and how many of its columns can be seen.
struct Named {
    name: Ident,
    source: Source,
    visible: usize,
}

struct Lowering<'a> {
    schema: &'a dyn Schema,
    places: Places,
    draft: Draft,
    /// The `WITH` tables in scope, innermost last.
    named: Vec<Named>,
    /// The block being lowered, after those that it is a subquery of.
    frames: Vec<Frame>,
}

pub fn parse(text: &str, schema: &dyn Schema) -> Lowered<Query> {
    let places = Places::new(text);
    let statement = tokens::parse(text, &places)?;
    Lowering { schema, places, draft: Draft::default(), named: Vec::new(), frames: Vec::new() }
        .answer(&statement)
}

fn unsupported(place: &Place, what: &str) -> QueryError {
    QueryError::at(place, format!("{what} is not supported"))
}

/// Refuses the first of `features` that is present.
fn refuse_any(place: &Place, features: &[(bool, &str)]) -> Lowered<()> {
    features
        .iter()
        .find(|(present, _)| *present)
        .map_or(Ok(()), |(_, what)| Err(unsupported(place, what)))
}

/// The items that `ident` names. In quotes it is taken as written; otherwise letter case matters
/// only if it has to.
fn matching<T>(
    ident: &Ident,
    items: impl Iterator<Item = T> + Clone,
    name: impl Fn(&T) -> &str,
) -> Vec<T> {
    let exact: Vec<T> = items.clone().filter(|item| name(item) == ident.value).collect();
    if !exact.is_empty() || ident.quote_style.is_some() {
        return exact;
    }
    let folded = |text: &str| text.to_lowercase();
    let wanted = folded(&ident.value);
    items.filter(|item| folded(name(item)) == wanted).collect()
}

impl Lowering<'_> {
    fn place(&self, node: &impl Spanned) -> Place {
        self.places.of(node.span())
    }
}
