//! Whole queries: `VALUES`, set operations, `ORDER BY` and `LIMIT`.

use quadrille_algebra::limits::{MAX_RULES, check_limit};
use quadrille_algebra::{
    Checked, Expr, Join, Limit, OpenQuery, OrderItem, QueryError, RowCount, SetOperation,
    SourceRange,
};
use sqlparser::ast::{
    self, Fetch, LimitClause, OrderBy, OrderByKind, SetExpr, SetOperator, SetQuantifier, Values,
};

use crate::function::ordered;
use crate::items::by_number_or_name;
use crate::lowering::SqlLowering;
use crate::names::NamedTable;
use crate::refusal::{refuse_any, unsupported};

/// A table, and the order and the limit that its query asks for.
pub struct Arranged {
    pub relation: NamedTable,
    pub order: Vec<OrderItem>,
    pub limit: Option<Limit>,
    pub place: SourceRange,
}

impl SqlLowering<'_> {
    /// Lowers a subquery of an expression.
    pub fn query(&mut self, query: &ast::Query) -> Checked<OpenQuery> {
        let name = format!("subquery {}", self.binder.views.len() + 1);
        let lower = |lowering: &mut Self| Ok(lowering.named_query(&name, query)?.table);
        self.for_each_outer_row(None, &self.start_of(&query.body), lower)
    }

    /// Lowers a subquery, which plans call by this `name`.
    pub fn named_query(&mut self, name: &str, query: &ast::Query) -> Checked<NamedTable> {
        let Arranged { mut relation, order, limit, place } = self.arranged(name, query)?;
        if !order.is_empty() || limit.is_some() {
            relation.table = self.binder.arrange(relation.table, order, limit, &place)?;
        }
        Ok(relation)
    }

    pub fn arranged(&mut self, name: &str, query: &ast::Query) -> Checked<Arranged> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let place = self.start_of(body);
        let features = [
            (!locks.is_empty() || for_clause.is_some(), "FOR"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "the operator |>"),
            (order_by.as_ref().is_some_and(|order| order.interpolate.is_some()), "INTERPOLATE"),
        ];
        refuse_any(&place, &features)?;
        let outer = self.named.len();
        with.iter().try_for_each(|with| self.with(with))?;
        let (relation, order) = self.ordered_body(name, body, order_by.as_ref())?;
        let order = self.binder.ordering(order)?;
        self.named.truncate(outer);
        let limit = self
            .in_frame(|lowering| lowering.limit(limit_clause.as_ref(), fetch.as_ref(), &place))?;
        Ok(Arranged { relation, order, limit, place })
    }

    /// The place of the first word of a query.
    pub fn start_of(&self, mut body: &SetExpr) -> SourceRange {
        loop {
            body = match body {
                SetExpr::SetOperation { left, .. } => left,
                SetExpr::Query(inner) => &inner.body,
                SetExpr::Select(select) => return self.source.place(select.select_token.0.span),
                other => return self.place(other),
            };
        }
    }

    fn limit(
        &mut self,
        clause: Option<&LimitClause>,
        fetch: Option<&Fetch>,
        place: &SourceRange,
    ) -> Checked<Option<Limit>> {
        let (limit, offset) = match clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse_any(place, &[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
        };
        let mut count = |expr: Option<&ast::Expr>| match expr {
            Some(expr) => self.expression(expr).and_then(|count| self.binder.count(count)),
            None => Ok(None),
        };
        let (skip, mut take) = (count(offset)?, count(limit)?);
        if let Some(Fetch { with_ties, percent, quantity }) = fetch {
            refuse_any(
                place,
                &[
                    (*with_ties, "WITH TIES"),
                    (*percent, "PERCENT"),
                    (limit.is_some(), "both LIMIT and FETCH"),
                ],
            )?;
            take = if quantity.is_some() {
                count(quantity.as_ref())?
            } else {
                Some(RowCount::Fixed(1))
            };
        }
        Ok(skip.or(take).map(|_| Limit { skip, take, per: 0 }))
    }

    fn ordered_body(
        &mut self,
        name: &str,
        body: &SetExpr,
        order_by: Option<&OrderBy>,
    ) -> Checked<(NamedTable, Vec<OrderItem>)> {
        let keys = match order_by.map(|order| &order.kind) {
            None => &[][..],
            Some(OrderByKind::Expressions(keys)) => keys,
            Some(OrderByKind::All(options)) => {
                let relation = self.body(name, body)?;
                let order = relation
                    .table
                    .fields
                    .iter()
                    .map(|field| ordered(field.expr.clone(), options))
                    .collect::<Checked<_>>()?;
                return Ok((relation, order));
            }
        };
        let written: Vec<&ast::Expr> = keys.iter().map(|key| &key.expr).collect();
        let (relation, values) = match body {
            SetExpr::Select(select) => {
                self.in_frame(|lowering| lowering.select(name, select, keys))?
            }
            _ => {
                let mut relation = self.body(name, body)?;
                let values =
                    self.in_frame(|lowering| lowering.keys_over(&mut relation, &written))?;
                (relation, values)
            }
        };
        let order = values.into_iter().zip(keys).map(|(value, key)| {
            refuse_any(&value.place, &[(key.with_fill.is_some(), "WITH FILL")])?;
            ordered(value, &key.options)
        });
        Ok((relation, order.collect::<Checked<_>>()?))
    }

    /// The values of the `keys` of an order, which see only the columns of `relation`.
    fn keys_over(&mut self, relation: &mut NamedTable, keys: &[&ast::Expr]) -> Checked<Vec<Expr>> {
        let NamedTable { table: OpenQuery { body, fields, .. }, origins } = relation;
        let named = || fields.iter().zip(origins.iter().copied());
        self.frame().aliases = named().map(|(field, origin)| (field.clone(), origin)).collect();
        let value =
            |key: &&ast::Expr| match by_number_or_name(key, named(), |_| false, &self.place(*key))?
            {
                Some(column) => Ok(fields[column].expr.clone()),
                None => self.at(body, |lowering| lowering.value(key)),
            };
        keys.iter().map(value).collect()
    }

    pub fn body(&mut self, name: &str, body: &SetExpr) -> Checked<NamedTable> {
        match body {
            SetExpr::Select(_) => Ok(self.ordered_body(name, body, None)?.0),
            SetExpr::Query(query) => self.named_query(name, query),
            SetExpr::Values(values) => self
                .in_frame(|lowering| lowering.values(values, &lowering.place(body)))
                .map(NamedTable::real),
            SetExpr::SetOperation { .. } => self.set_operations(name, body),
            other => Err(unsupported(
                &self.place(other),
                other.to_string().split_whitespace().next().unwrap_or_default(),
            )),
        }
    }

    fn values(
        &mut self,
        Values { rows, explicit_row: _, value_keyword: _ }: &Values,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (width, mut lowered) = (rows.first().map_or(0, |row| row.len()), Vec::new());
        for row in rows {
            if row.len() != width || width == 0 {
                let message =
                    format!("this row has {} values, and the first has {width}", row.len());
                return Err(QueryError::at(&self.place(row), message));
            }
            let mut body = Join::default();
            let values = self.at(&mut body, |lowering| lowering.expressions(row.iter()))?;
            lowered.push((body, values));
        }
        if !lowered.iter().flat_map(|(_, values)| values).all(Expr::is_constant) {
            check_limit(
                rows.len(),
                MAX_RULES,
                "rows in a VALUES that has columns or subqueries",
                place,
            )?;
        }
        self.binder.values(
            (1..=width).map(|number| format!("column{number}")).collect(),
            lowered,
            place,
        )
    }

    /// A chain of `UNION`, `INTERSECT` and `EXCEPT`, which the parser nests to the left.
    fn set_operations(&mut self, name: &str, mut body: &SetExpr) -> Checked<NamedTable> {
        let mut later = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = body {
            later.push((op, set_quantifier, &**right));
            body = left;
        }
        let (start, NamedTable { mut table, origins }, mut united) =
            (self.start_of(body), self.body(name, body)?, Vec::new());
        for (operator, quantifier, part) in later.into_iter().rev() {
            let place = self.start_of(part);
            let is_distinct = match quantifier {
                SetQuantifier::All => false,
                SetQuantifier::None | SetQuantifier::Distinct => true,
                _ => return Err(unsupported(&place, &format!("{operator} {quantifier}"))),
            };
            let part = self.body(name, part)?.table;
            let operation = match operator {
                SetOperator::Union => {
                    united.push((part, is_distinct, place));
                    continue;
                }
                SetOperator::Intersect => SetOperation::Intersect,
                SetOperator::Except | SetOperator::Minus => SetOperation::Except,
            };
            let left = self.unite(table, std::mem::take(&mut united), &start)?;
            table = self.binder.compare_tables(operation, [left, part], is_distinct, &place)?;
        }
        Ok(NamedTable { table: self.unite(table, united, &start)?, origins })
    }
}
