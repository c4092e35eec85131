//! The columns of a `SELECT` block: those of its list, and the hidden ones that its other clauses need.

use quadrille_algebra::{Checked, Expr, Field, Join, QueryError, SourceRange, is_aggregate};
use quadrille_value::text::excerpt;
use sqlparser::ast::{
    self, ExcludeSelectItem, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectNamePart,
    SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use crate::expression::unwrapped;
use crate::lowering::{QueryBlock, SqlLowering};
use crate::names::{NameOrigin, matching};
use crate::refusal::unsupported;
use crate::scope::{ColumnMatch, columns};

/// A column of the result, shown or not.
pub struct OutputItem<'s> {
    pub field: Field,
    pub origin: NameOrigin,
    written: Option<&'s ast::Expr>,
    /// The atoms of its subqueries. They go below the group if it is a key, and else above.
    pub body: Join,
    pub has_aggregate: bool,
    pub has_window: bool,
    pub has_expansion: bool,
}

pub fn aliases<'i>(
    items: impl IntoIterator<Item = &'i OutputItem<'i>>,
) -> Vec<(Field, NameOrigin)> {
    items.into_iter().map(|item| (item.field.clone(), item.origin)).collect()
}

/// The column of `fields` that a number from 1, or a bare name, picks. A name that is made up picks
/// none if it `is_real` for some other column.
pub fn by_number_or_name<'f>(
    expr: &ast::Expr,
    fields: impl Iterator<Item = (&'f Field, NameOrigin)> + Clone,
    is_real: impl Fn(&ast::Ident) -> bool,
    place: &SourceRange,
) -> Checked<Option<usize>> {
    match unwrapped(expr) {
        ast::Expr::Identifier(name) => {
            let named = |origin| {
                let alike = fields.clone().enumerate().filter(move |(_, field)| field.1 == origin);
                matching(name, alike, |(_, field)| &field.0.name).first().map(|&(column, _)| column)
            };
            Ok(named(NameOrigin::Real)
                .or_else(|| named(NameOrigin::MadeUp).filter(|_| !is_real(name))))
        }
        ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
            let column = digits.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            let missing =
                || QueryError::at(place, format!("there is no column number {}", excerpt(digits)));
            column.filter(|&column| column < fields.count()).map(Some).ok_or_else(missing)
        }
        ast::Expr::Value(ast::ValueWithSpan {
            value: ast::Value::SingleQuotedString(_), ..
        }) => {
            Err(QueryError::at(place, "this is text; the name of a column goes in double quotes"))
        }
        ast::Expr::UnaryOp { op: ast::UnaryOperator::Minus, expr }
            if let ast::Expr::Value(literal) = &**expr
                && let ast::Value::Number(digits, _) = &literal.value =>
        {
            Err(QueryError::at(place, format!("there is no column number -{}", excerpt(digits))))
        }
        _ => Ok(None),
    }
}

impl SqlLowering<'_> {
    pub fn item<'s>(
        &mut self,
        written: &'s ast::Expr,
        (name, origin): (String, NameOrigin),
        lower: impl FnOnce(&mut Self, &ast::Expr) -> Checked<Expr>,
    ) -> Checked<OutputItem<'s>> {
        let mentions = |lowering: &mut Self| {
            let QueryBlock { grouping, late, .. } = lowering.frame();
            let (windows, expansions) =
                late.as_ref().map_or((0, 0), |late| (late.windows.mentions(), late.expansions));
            [grouping.mentions(), windows, expansions]
        };
        let (mut body, before) = (Join::default(), mentions(self));
        let expr = self.at(&mut body, |lowering| lower(lowering, written))?;
        let [has_aggregate, has_window, has_expansion] =
            std::array::from_fn(|kind| mentions(self)[kind] > before[kind]);
        Ok(OutputItem {
            field: Field { name, expr },
            origin,
            written: Some(written),
            body,
            has_aggregate,
            has_window,
            has_expansion,
        })
    }

    pub fn select_item<'s>(
        &mut self,
        item: &'s SelectItem,
        items: &mut Vec<OutputItem<'s>>,
    ) -> Checked<()> {
        let refusal = |lowering: &Self| {
            unsupported(&lowering.place(item), &format!("`{}`", excerpt(&item.to_string())))
        };
        let (qualifier, options) = match item {
            SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => {
                let name = match item {
                    SelectItem::ExprWithAlias { alias, .. } => {
                        (alias.value.clone(), NameOrigin::Real)
                    }
                    _ => self
                        .usual_name(expr)
                        .unwrap_or_else(|| (format!("c{}", items.len()), NameOrigin::MadeUp)),
                };
                items.push(self.item(expr, name, Self::value)?);
                return Ok(());
            }
            SelectItem::Wildcard(options) => (None, options),
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => (Some(self.range_name(name)?), options),
            _ => return Err(refusal(self)),
        };
        let WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike: None,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename: None,
            opt_alias: None,
        } = options
        else {
            return Err(refusal(self));
        };
        let (place, ranges) = (&self.place(item), &self.frames[self.frames.len() - 1].ranges);
        let all = columns(ranges, qualifier).filter(|_| !ranges.is_empty());
        let all = all.ok_or_else(|| QueryError::at(place, "there is no such table in FROM"))?;
        let positions = |table: Option<&ast::Ident>, name: &ast::Ident| {
            let scope = columns(ranges, table.or(qualifier)).into_iter().flatten();
            let found = Vec::from_iter(
                matching(name, scope, |column| column.name).iter().map(|column| column.position),
            );
            let missing = || {
                QueryError::at(
                    &self.source.place(name.span),
                    format!("there is no column `{}`", excerpt(&name.value)),
                )
            };
            if found.is_empty() { Err(missing()) } else { Ok(found) }
        };
        let (mut excluded, mut replaced) = (Vec::new(), Vec::new());
        let names = opt_exclude.iter().flat_map(|exclude| match exclude {
            ExcludeSelectItem::Single(name) => std::slice::from_ref(name),
            ExcludeSelectItem::Multiple(names) => names,
        });
        for name in names {
            excluded.extend(match &name.0[..] {
                [ObjectNamePart::Identifier(table), ObjectNamePart::Identifier(column)] => {
                    positions(Some(table), column)
                }
                _ => positions(None, self.simple_name(name)?),
            }?);
        }
        for name in opt_except.iter().flat_map(|except| {
            [&except.first_element].into_iter().chain(&except.additional_elements)
        }) {
            excluded.extend(positions(None, name)?);
        }
        for replacement in opt_replace.iter().flat_map(|replace| &replace.items) {
            replaced.push((positions(None, &replacement.column_name)?, &replacement.expr));
        }
        let copy = |ColumnMatch { position, name, origin, expr }: ColumnMatch<'_>| {
            let expr =
                if expr.arguments().is_empty() { expr.clone().at(place) } else { expr.clone() };
            (position, Field { name: name.into(), expr }, origin)
        };
        for (position, field, origin) in
            Vec::from_iter(all.filter(|column| !excluded.contains(&column.position)).map(copy))
        {
            let (written, body, has_aggregate, has_window, has_expansion) = Default::default();
            items.push(
                match replaced.iter().find(|replacement| replacement.0.contains(&position)) {
                    Some((_, expr)) => self.item(expr, (field.name, origin), Self::value)?,
                    None => OutputItem {
                        field,
                        origin,
                        written,
                        body,
                        has_aggregate,
                        has_window,
                        has_expansion,
                    },
                },
            );
        }
        Ok(())
    }

    /// The name of the column that `expr` is.
    fn column_name(&self, expr: &ast::Expr) -> Option<(String, NameOrigin)> {
        let (qualifier, name) = match unwrapped(expr) {
            ast::Expr::Identifier(name) => (None, name),
            ast::Expr::CompoundIdentifier(parts) => (parts.iter().nth_back(1), parts.last()?),
            _ => return None,
        };
        let (_, name, origin) = self.column(qualifier, name, &(0..0)).ok()?;
        Some((name.to_owned(), origin))
    }

    /// What the column of `expr` is called if it has no alias, unless by its number.
    fn usual_name(&self, expr: &ast::Expr) -> Option<(String, NameOrigin)> {
        let call = match unwrapped(expr) {
            ast::Expr::Function(call) => call,
            ast::Expr::Cast { expr, .. } => return self.column_name(expr),
            other => return self.column_name(other),
        };
        let name = self.simple_name(&call.name).ok()?.value.to_lowercase();
        let argument = match &call.args {
            FunctionArguments::List(list)
                if is_aggregate(&name) && call.within_group.is_empty() =>
            {
                list.args.first()
            }
            _ => None,
        };
        match argument {
            Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)))
                if let Some((column, _)) = self.column_name(argument) =>
            {
                Some((format!("{name}_{column}"), NameOrigin::MadeUp))
            }
            _ => Some((name, NameOrigin::Real)),
        }
    }

    /// The item that a key of `GROUP BY` or `ORDER BY` means; a hidden one is added if need be.
    /// For `grouping`, a table's column comes before an alias of the same name.
    pub fn item_for<'s>(
        &mut self,
        key: &'s ast::Expr,
        items: &mut Vec<OutputItem<'s>>,
        visible: usize,
        grouping: bool,
    ) -> Checked<usize> {
        let listed = by_number_or_name(
            key,
            items[..visible].iter().map(|item| (&item.field, item.origin)),
            |name| self.is_real_name(name),
            &self.place(key),
        )?;
        let is_written =
            |item: &OutputItem<'_>| item.written.map(unwrapped) == Some(unwrapped(key));
        let is_column = grouping && self.column_name(key).is_some();
        if let Some(column) =
            listed.filter(|_| !is_column).or_else(|| items.iter().position(is_written))
        {
            return Ok(column);
        }
        if !grouping {
            self.frame().aliases = aliases(&items[..visible]);
        }
        let item = self.item(
            key,
            self.usual_name(key).unwrap_or_else(|| ("key".into(), NameOrigin::MadeUp)),
            Self::value,
        );
        self.frame().aliases.clear();
        let item = item?;
        Ok(items.iter().position(|known| known.field.expr == item.field.expr).unwrap_or_else(
            || {
                items.push(item);
                items.len() - 1
            },
        ))
    }
}
