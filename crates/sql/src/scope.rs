//! What the names in a block of SQL refer to.

use quadrille_algebra::{Checked, Expr, QueryError, SourceRange};
use quadrille_value::text::{excerpt, suggest};
use sqlparser::ast::Ident;

use crate::lowering::{RangeVariable, SqlLowering};
use crate::names::{NameOrigin, matching};

/// A column that a name may mean.
#[derive(Clone, Copy)]
pub struct ColumnMatch<'r> {
    /// The place of its range, and its place in that.
    pub position: (usize, usize),
    pub name: &'r str,
    pub origin: NameOrigin,
    pub expr: &'r Expr,
}

/// The columns of the range that `qualifier` names, or else all that are seen alone.
/// `None` if it names no range.
pub fn columns<'r>(
    ranges: &'r [RangeVariable],
    qualifier: Option<&Ident>,
) -> Option<impl Iterator<Item = ColumnMatch<'r>> + Clone + use<'r>> {
    let (all, is_qualified) = (ranges.iter().enumerate(), qualifier.is_some());
    let named = qualifier.map_or_else(
        || all.clone().collect(),
        |name| matching(name, all.clone(), |(_, range)| &range.alias),
    );
    (!is_qualified || !named.is_empty()).then(|| {
        named.into_iter().flat_map(move |(place, range)| {
            range.columns.iter().enumerate().filter_map(move |(column, visible)| {
                let expr =
                    if is_qualified { &visible.qualified } else { visible.alone.as_ref()? };
                Some(ColumnMatch {
                    position: (place, column),
                    name: &visible.name,
                    origin: visible.origin,
                    expr,
                })
            })
        })
    })
}

/// The one of `columns` that `name` names, if any, among those whose names have this `origin`.
pub fn find<'r>(
    columns: impl Iterator<Item = ColumnMatch<'r>> + Clone,
    name: &Ident,
    origin: NameOrigin,
    place: &SourceRange,
) -> Checked<Option<ColumnMatch<'r>>> {
    match matching(name, columns.filter(|column| column.origin == origin), |column| column.name)[..]
    {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        _ => {
            let message =
                format!("`{}` is ambiguous; put its table's name before it", excerpt(&name.value));
            Err(QueryError::at(place, message))
        }
    }
}

impl SqlLowering<'_> {
    /// The column that a name of this `origin` refers to, in this block or the nearest one around it.
    fn lookup(
        &self,
        qualifier: Option<&Ident>,
        name: &Ident,
        origin: NameOrigin,
        place: &SourceRange,
    ) -> Checked<Option<(Expr, &str, NameOrigin)>> {
        // Tables before a comma are the last resort of an `ON`.
        let near = self.frames.iter().rev().map(|frame| (frame, &frame.ranges[frame.apart..]));
        let apart = self.frames.iter().rev().filter(|frame| frame.apart > 0);
        for (frame, ranges) in near.chain(apart.map(|frame| (frame, &frame.ranges[..]))) {
            let Some(scope) = columns(ranges, qualifier) else { continue };
            if let Some(ColumnMatch { name, expr, .. }) = find(scope, name, origin, place)? {
                frame.mentions.update(|count| count + 1);
                let expr =
                    if expr.arguments().is_empty() { expr.clone().at(place) } else { expr.clone() };
                return Ok(Some((expr, name, origin)));
            }
            // A table hides those of its name in the blocks around it.
            if qualifier.is_some() {
                break;
            }
            let aliases = frame.aliases.iter().filter(|alias| alias.1 == origin);
            if let Some((field, _)) = matching(name, aliases, |alias| &alias.0.name).first() {
                return Ok(Some((field.expr.clone(), &field.name, origin)));
            }
        }
        Ok(None)
    }

    /// Whether some column in scope has this real `name`.
    pub fn is_real_name(&self, name: &Ident) -> bool {
        !matches!(self.lookup(None, name, NameOrigin::Real, &(0..0)), Ok(None))
    }

    /// The column that a name refers to, the name as that column spells it, and its origin.
    pub fn column(
        &self,
        qualifier: Option<&Ident>,
        name: &Ident,
        place: &SourceRange,
    ) -> Checked<(Expr, &str, NameOrigin)> {
        for origin in NameOrigin::ALL {
            if let Some(column) = self.lookup(qualifier, name, origin, place)? {
                return Ok(column);
            }
        }
        let ranges = || self.frames.iter().flat_map(|frame| &frame.ranges);
        let functions =
            matching(name, ranges().filter(|range| range.is_function), |range| &range.alias);
        if let Some(range) = functions.last().filter(|_| qualifier.is_none()) {
            return Ok((range.columns[0].qualified.clone(), &range.alias, NameOrigin::Real));
        }
        if let Some(table) = qualifier
            .filter(|_| self.frames.iter().all(|frame| columns(&frame.ranges, qualifier).is_none()))
        {
            let hint = suggest(&table.value, ranges().map(|range| &range.alias));
            return Err(QueryError::at(
                place,
                format!("there is no table `{}` here{hint}", excerpt(&table.value)),
            ));
        }
        let names = ranges().flat_map(|range| &range.columns).map(|column| &column.name);
        let mut hint = suggest(&name.value, names);
        if hint.is_empty() && qualifier.is_none() && name.quote_style == Some('"') {
            hint.push_str("; text goes in single quotes");
        }
        Err(QueryError::at(place, format!("there is no column `{}`{hint}", excerpt(&name.value))))
    }
}
