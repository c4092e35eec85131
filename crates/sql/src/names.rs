//! Matching the names in a query with those of tables and columns.

use std::collections::{HashMap, HashSet};

use quadrille_algebra::OpenQuery;
use sqlparser::ast::Ident;

/// Where the name of a column comes from. One that is made up is found only if no real one is.
#[derive(Clone, Copy, PartialEq)]
pub enum NameOrigin {
    /// The column has this name in PostgreSQL too.
    Real,
    /// It is `c0`, `sum_x` or `a_2`.
    MadeUp,
}

impl NameOrigin {
    /// Both, in the order in which a name is looked for.
    pub const ALL: [Self; 2] = [Self::Real, Self::MadeUp];
}

/// The result of a query, and the origin of the name of each column.
pub struct NamedTable {
    pub table: OpenQuery,
    pub origins: Vec<NameOrigin>,
}

impl NamedTable {
    /// A table whose names are all real.
    pub fn real(table: OpenQuery) -> Self {
        Self { origins: vec![NameOrigin::Real; table.fields.len()], table }
    }

    /// Gives a suffix to each name that another column has a better claim to: `a`, `a_2`, `a_3`.
    pub fn make_names_distinct(&mut self) {
        let Self { table: OpenQuery { fields, .. }, origins } = self;
        if fields.len() < 2 {
            return;
        }
        let (mut taken, mut losers) = (HashSet::new(), Vec::new());
        for origin in NameOrigin::ALL {
            let alike = (0..fields.len()).filter(|&column| origins[column] == origin);
            losers.extend(alike.filter(|&column| !taken.insert(fields[column].name.clone())));
        }
        let mut suffixes = HashMap::<String, usize>::new();
        for column in losers {
            let stem = std::mem::take(&mut fields[column].name);
            let suffix = suffixes.entry(stem.clone()).or_insert(1);
            while fields[column].name.is_empty() || !taken.insert(fields[column].name.clone()) {
                *suffix += 1;
                fields[column].name = format!("{stem}_{suffix}");
            }
            origins[column] = NameOrigin::MadeUp;
        }
    }
}

/// The items that `ident` names. In quotes it is taken as written; otherwise letter case matters
/// only if it has to.
pub fn matching<T>(
    ident: &Ident,
    items: impl Iterator<Item = T> + Clone,
    name: impl Fn(&T) -> &str,
) -> Vec<T> {
    let exact: Vec<T> = items.clone().filter(|item| name(item) == ident.value).collect();
    if !exact.is_empty() || ident.quote_style.is_some() {
        return exact;
    }
    let wanted = ident.value.to_lowercase();
    items.filter(|item| name(item).to_lowercase() == wanted).collect()
}

/// The name of the one catalog.
pub const CATALOG: &str = "quadrille";

/// The names of the one schema, which has every stored table. It is listed under the first.
pub const SCHEMAS: [&str; 2] = ["public", "main"];

pub fn is_schema(name: &Ident) -> bool {
    !matching(name, SCHEMAS.iter(), |known| known).is_empty()
}

/// Whether the `parts` of a name that come before that of a table name its schema, or are none.
pub fn is_qualifier(parts: &[Ident]) -> bool {
    match parts {
        [] => true,
        [schema] => is_schema(schema),
        [catalog, schema] => is_catalog(catalog) && is_schema(schema),
        _ => false,
    }
}

pub fn is_catalog(name: &Ident) -> bool {
    !matching(name, [CATALOG].iter(), |known| known).is_empty()
}
