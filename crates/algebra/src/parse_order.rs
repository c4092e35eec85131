//! Reading an ordering such as `a, count desc`.

use quadrille_value::Column;
use quadrille_value::text::{excerpt, list_items, suggest};

use crate::error::{Checked, QueryError};
use crate::group_sort_limit::SortKey;

/// The ordering that `text` spells: some of the `columns` by name or by number from 1, each perhaps
/// followed by `asc` or `desc`. Nulls come last.
pub fn parse_order(columns: &[Column], text: &str) -> Checked<Vec<SortKey>> {
    list_items(text).map(|key| sort_key(columns, key)).collect()
}

fn sort_key(columns: &[Column], text: &str) -> Checked<SortKey> {
    let (name, descending) = match text.rsplit_once(char::is_whitespace) {
        Some((name, word)) if word.eq_ignore_ascii_case("desc") => (name.trim_end(), true),
        Some((name, word)) if word.eq_ignore_ascii_case("asc") => (name.trim_end(), false),
        _ => (text, false),
    };
    let (name, names) = (name.trim_matches('`'), || columns.iter().map(Column::name));
    // `max(stars)` is how a head spells the column `max_stars`.
    let aggregate = name.replace("()", "").replace('(', "_").replace([')', ' '], "");
    let numbered = name.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
    let column =
        [name, &aggregate].into_iter().find_map(|name| names().position(|known| known == name));
    match column.or(numbered.filter(|&column| column < columns.len())) {
        Some(column) => Ok(SortKey { column, descending, nulls_first: false }),
        None => {
            let known = names().map(excerpt).collect::<Vec<_>>().join(", ");
            let hint = suggest(name, names());
            Err(QueryError::new(format!(
                "cannot order by `{}`: the answer's columns are {known}{hint}",
                excerpt(name)
            )))
        }
    }
}
