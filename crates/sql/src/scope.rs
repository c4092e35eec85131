//! What the names in a block of SQL refer to.

use quadrille_algebra::{Checked, Expr, Place, QueryError};
use quadrille_format::text::{excerpt, suggest};
use sqlparser::ast::Ident;

use crate::lowering::{Lowering, Range};
use crate::names::matching;

/// A column: the place of its range, its place in that, its name and its value.
pub type Found<'r> = (usize, usize, &'r str, &'r Expr);

/// The columns of the range that `qualifier` names, or else all that are seen alone.
/// `None` if it names no range.
pub fn columns<'r>(
    ranges: &'r [Range],
    qualifier: Option<&Ident>,
) -> Option<impl Iterator<Item = Found<'r>> + Clone + use<'r>> {
    let (all, is_qualified) = (ranges.iter().enumerate(), qualifier.is_some());
    let named = qualifier.map_or_else(
        || all.clone().collect(),
        |name| matching(name, all.clone(), |own| &own.1.alias),
    );
    (!is_qualified || !named.is_empty()).then(|| {
        named.into_iter().flat_map(move |(place, range)| {
            range.columns.iter().enumerate().filter_map(move |(column, own)| {
                let expr = if is_qualified { &own.qualified } else { own.alone.as_ref()? };
                Some((place, column, &*own.name, expr))
            })
        })
    })
}

/// The one of `columns` that `name` names, if any.
pub fn find<'r>(
    columns: impl Iterator<Item = Found<'r>> + Clone,
    name: &Ident,
    place: &Place,
) -> Checked<Option<Found<'r>>> {
    match matching(name, columns, |own| own.2)[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        _ => {
            let message =
                format!("`{}` is ambiguous; put its table's name before it", excerpt(&name.value));
            Err(QueryError::at(place, message))
        }
    }
}

impl Lowering<'_> {
    /// The column that a name refers to, in this block or the nearest one around it, and its own
    /// name.
    pub fn column(
        &self,
        qualifier: Option<&Ident>,
        name: &Ident,
        place: &Place,
    ) -> Checked<(Expr, &str)> {
        // Tables before a comma are the last resort of an `ON`.
        let near = self.frames.iter().rev().map(|own| (own, &own.ranges[own.apart..]));
        let apart = self.frames.iter().rev().filter(|own| own.apart > 0);
        for (frame, ranges) in near.chain(apart.map(|own| (own, &own.ranges[..]))) {
            let Some(scope) = columns(ranges, qualifier) else { continue };
            if let Some((.., name, expr)) = find(scope, name, place)? {
                frame.mentions.update(|count| count + 1);
                return Ok((
                    if expr.arguments().is_empty() { expr.clone().at(place) } else { expr.clone() },
                    name,
                ));
            }
            // A table hides those of its name in the blocks around it.
            if qualifier.is_some() {
                break;
            }
            if let Some(field) = matching(name, frame.aliases.iter(), |own| &own.name).first() {
                return Ok((field.expr.clone(), &field.name));
            }
        }
        let ranges = || self.frames.iter().flat_map(|frame| &frame.ranges);
        if let Some(table) = qualifier
            .filter(|_| self.frames.iter().all(|own| columns(&own.ranges, qualifier).is_none()))
        {
            let hint = suggest(&table.value, ranges().map(|range| &range.alias));
            return Err(QueryError::at(
                place,
                format!("there is no table `{}` here{hint}", excerpt(&table.value)),
            ));
        }
        let names = ranges().flat_map(|range| &range.columns).map(|own| &own.name);
        let mut hint = suggest(&name.value, names);
        if hint.is_empty() && qualifier.is_none() && name.quote_style == Some('"') {
            hint.push_str("; text goes in single quotes");
        }
        Err(QueryError::at(place, format!("there is no column `{}`{hint}", excerpt(&name.value))))
    }
}
