//! Matching the names in a query with those of tables and columns.

use quadrille_algebra::{Place, QueryError};
use quadrille_format::text::excerpt;
use sqlparser::ast::{self, Expr, Ident};

use crate::refusal::Lowered;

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
    let folded = |text: &str| text.to_lowercase();
    let wanted = folded(&ident.value);
    items.filter(|item| folded(name(item)) == wanted).collect()
}

/// The column that a number from 1, or a bare name, picks out of `names`.
pub fn by_number_or_name<'n>(
    expr: &Expr,
    names: impl Iterator<Item = &'n str> + Clone,
    place: &Place,
) -> Lowered<Option<usize>> {
    match expr {
        Expr::Identifier(name) => Ok(matching(name, names.enumerate(), |(_, name)| name)
            .first()
            .map(|&(column, _)| column)),
        Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
            let column = digits
                .parse::<usize>()
                .ok()
                .and_then(|number| number.checked_sub(1))
                .filter(|&column| column < names.count());
            column.map(Some).ok_or_else(|| {
                QueryError::at(place, format!("there is no column number {}", excerpt(digits)))
            })
        }
        _ => Ok(None),
    }
}
