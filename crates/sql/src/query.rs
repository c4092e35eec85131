//! Whole queries: `WITH`, `UNION`, `ORDER BY` and `LIMIT`.

use quadrille_algebra::{Draft, Place, Query, QueryError, SortKey, Source, View};
use quadrille_format::text::excerpt;
use sqlparser::ast::{
    self, Cte, Expr, LimitClause, OrderBy, OrderByExpr, OrderByKind, OrderBySort, SetExpr,
    SetOperator, SetQuantifier, TableAlias,
};

use crate::frame::Frame;
use crate::from::rename;
use crate::lowering::{Block, Lowering, Named};
use crate::names::by_number_or_name;
use crate::refusal::{Lowered, refuse_any, unsupported};
use crate::tokens::{self, Places};

/// The query that some SQL spells.
pub fn translate(text: &str, draft: Draft<'_>) -> Result<Query, QueryError> {
    let places = Places::new(text);
    let statement = tokens::parse(text, &places)?;
    Lowering { places, draft, named: Vec::new(), frames: Vec::new() }.answer(&statement)
}

impl Lowering<'_> {
    fn answer(mut self, query: &ast::Query) -> Lowered<Query> {
        let place = self.enter_query(query, true)?;
        let keys: &[OrderByExpr] = match &query.order_by {
            None => &[],
            Some(OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None }) => keys,
            Some(other) => {
                return Err(unsupported(&self.place(other), &excerpt(&other.to_string())));
            }
        };
        let (block, columns) =
            self.body(&query.body, &keys.iter().map(|key| &key.expr).collect::<Vec<_>>())?;
        let sort_key =
            |(OrderByExpr { expr, options, with_fill }, column): (&OrderByExpr, usize)| {
                let using = matches!(options.sort, Some(OrderBySort::Using(_)));
                refuse_any(
                    &self.place(expr),
                    &[(with_fill.is_some(), "WITH FILL"), (using, "ORDER BY with USING")],
                )?;
                Ok(SortKey {
                    column,
                    descending: options.sort == Some(OrderBySort::Desc),
                    nulls_first: options.nulls_first == Some(true),
                })
            };
        let order = keys.iter().zip(columns).map(sort_key).collect::<Lowered<_>>()?;
        let limit =
            query.limit_clause.as_ref().map(|clause| self.limit(clause)).transpose()?.flatten();
        self.draft
            .define(View { tree: block.view.tree.arranged(order, limit), ..block.view }, &place)?;
        Ok(Query { visible: block.visible, ..self.draft.finish()? })
    }

    fn limit(&self, clause: &LimitClause) -> Lowered<Option<u64>> {
        let place = self.place(clause);
        let LimitClause::LimitOffset { limit, offset: None, limit_by } = clause else {
            return Err(unsupported(&place, "OFFSET"));
        };
        refuse_any(&place, &[(!limit_by.is_empty(), "LIMIT BY")])?;
        let rows = |limit: &Expr| {
            limit
                .to_string()
                .parse()
                .map_err(|_| unsupported(&place, "a LIMIT that is not a plain whole number"))
        };
        limit.as_ref().map(rows).transpose()
    }

    /// Checks the clauses of `query` and defines its `WITH` tables.
    /// Only the `outermost` can be ordered.
    fn enter_query(&mut self, query: &ast::Query, outermost: bool) -> Lowered<Place> {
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
        let mut first = &**body;
        while let SetExpr::SetOperation { left, .. } = first {
            first = left;
        }
        let place = if let SetExpr::Select(select) = first {
            self.places.of(select.select_token.0.span)
        } else {
            self.place(first)
        };
        let features = [
            (with.as_ref().is_some_and(|with| with.recursive), "recursion (WITH RECURSIVE)"),
            (order_by.is_some() && !outermost, "ORDER BY in a subquery"),
            (limit_clause.is_some() && !outermost, "LIMIT in a subquery"),
            (fetch.is_some(), "FETCH"),
            (!locks.is_empty() || for_clause.is_some(), "FOR"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "the operator |>"),
        ];
        refuse_any(&place, &features)?;
        let outer = self.named.len();
        for Cte { alias, query, from, materialized, closing_paren_token: _ } in
            with.iter().flat_map(|with| &with.cte_tables)
        {
            let place = self.places.of(alias.name.span);
            refuse_any(
                &place,
                &[
                    (from.is_some(), "FROM after a WITH table"),
                    (materialized.is_some(), "MATERIALIZED"),
                ],
            )?;
            if self.named[outer..].iter().any(|named| named.name.value == alias.name.value) {
                return Err(QueryError::at(
                    &place,
                    format!("two WITH tables are called `{}`", excerpt(&alias.name.value)),
                ));
            }
            let (source, visible) = self.subquery(&alias.name.value, query, Some(alias))?;
            self.named.push(Named { name: alias.name.clone(), source, visible });
        }
        Ok(place)
    }

    /// Runs `lower` on the body of an inner query, with its `WITH` tables in scope.
    fn within<T>(
        &mut self,
        query: &ast::Query,
        lower: impl FnOnce(&mut Self, &Place) -> Lowered<T>,
    ) -> Lowered<(T, Place)> {
        let outer = self.named.len();
        let place = self.enter_query(query, false)?;
        let lowered = lower(self, &place)?;
        self.named.truncate(outer);
        Ok((lowered, place))
    }

    fn inner_block(&mut self, query: &ast::Query) -> Lowered<(Block, Place)> {
        self.within(query, |lowering, _| Ok(lowering.body(&query.body, &[])?.0))
    }

    /// Defines a query that stands as a table, and so sees no column of the blocks around it.
    pub fn subquery(
        &mut self,
        name: &str,
        query: &ast::Query,
        alias: Option<&TableAlias>,
    ) -> Lowered<(Source, usize)> {
        let frames = std::mem::take(&mut self.frames);
        let (Block { mut view, visible }, place) = self.inner_block(query)?;
        self.frames = frames;
        alias
            .into_iter()
            .try_for_each(|alias| rename(&mut view.columns[..visible], alias, &place))?;
        Ok((self.draft.define(View { name: name.to_owned(), ..view }, &place)?, visible))
    }

    /// The frame of a subquery of `EXISTS`.
    pub fn plain_block(&mut self, query: &ast::Query) -> Lowered<(Frame, Place)> {
        self.within(query, |lowering, place| match &*query.body {
            SetExpr::Select(select) => lowering.plain_select(select, place),
            _ => Err(unsupported(place, "anything but one SELECT inside EXISTS")),
        })
    }

    /// Lowers a block or a union, and finds the column of each of the `order` keys.
    fn body(&mut self, body: &SetExpr, order: &[&Expr]) -> Lowered<(Block, Vec<usize>)> {
        let block = match body {
            SetExpr::Select(select) => return self.select(select, order),
            SetExpr::Query(query) => self.inner_block(query)?.0,
            SetExpr::SetOperation { .. } => self.union(body)?,
            other => {
                return Err(unsupported(
                    &self.place(other),
                    other.to_string().split_whitespace().next().unwrap_or_default(),
                ));
            }
        };
        let names = block.view.columns[..block.visible].iter().map(quadrille_format::Column::name);
        let column = |expr: &&Expr| {
            let place = self.place(*expr);
            by_number_or_name(expr, names.clone(), &place)?.ok_or_else(|| {
                QueryError::at(&place, "here ORDER BY takes a column's name or number")
            })
        };
        let columns = order.iter().map(column).collect::<Lowered<_>>()?;
        Ok((block, columns))
    }

    fn union(&mut self, mut body: &SetExpr) -> Lowered<Block> {
        let mut later = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = body {
            let distinct = match (op, set_quantifier) {
                (SetOperator::Union, SetQuantifier::All) => false,
                (SetOperator::Union, SetQuantifier::None | SetQuantifier::Distinct) => true,
                _ => {
                    return Err(unsupported(
                        &self.place(&**right),
                        format!("{op} {set_quantifier}").trim_end(),
                    ));
                }
            };
            later.push((distinct, &**right));
            body = left;
        }
        let first = self.body(body, &[])?.0;
        let mut view = self.shown(first, &self.place(body))?;
        for (distinct, part) in later.into_iter().rev() {
            let (place, part) = (self.place(part), self.body(part, &[])?.0);
            let part = self.shown(part, &place)?;
            view = self.draft.unite(view, part, distinct, &place)?;
        }
        Ok(Block { visible: view.columns.len(), view })
    }
}
