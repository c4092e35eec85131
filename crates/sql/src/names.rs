//! Matching the names in a query with those of tables and columns.

use sqlparser::ast::Ident;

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
