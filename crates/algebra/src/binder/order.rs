//! Binding `ORDER BY` and `LIMIT`.

use quadrille_value::{Type, Value};

use super::state::QueryBinder;
use super::table::{OpenQuery, OrderItem};
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::Expr;
use crate::group_sort_limit::{Limit, RowCount, SortKey};
use crate::join::Sign;
use crate::query::{LogicalQuery, View};
use crate::term::Term;

impl QueryBinder<'_> {
    /// A number of rows, for a limit or an offset; `None` if that is null.
    pub fn count(&mut self, expr: Expr) -> Checked<Option<RowCount>> {
        let expr = self.meeting(expr, Type::Int.into(), &|_| "a number of rows".into())?;
        let misfit =
            || QueryError::at(&expr.place, "this must be a whole number of rows, from no column");
        match expr.known().map(|value| value.clone().cast(Type::UInt)) {
            Some(Some(Value::Null)) => Ok(None),
            Some(Some(Value::UInt(rows))) => Ok(Some(RowCount::Fixed(rows))),
            None if let Some(Term::Constant(index)) = self.term(&expr) => {
                Ok(Some(RowCount::Constant(index)))
            }
            _ => Err(misfit()),
        }
    }

    /// An `order` in which values that are equal, but written differently, are left to the next key.
    pub fn ordering(&mut self, mut order: Vec<OrderItem>) -> Checked<Vec<OrderItem>> {
        for key in order.iter_mut().rev().skip(1) {
            key.expr = self.equality_key(key.expr.clone())?;
        }
        Ok(order)
    }

    /// The rows of `table` in an `order`, and within a `limit`.
    pub fn arrange(
        &mut self,
        table: OpenQuery,
        order: Vec<OrderItem>,
        limit: Option<Limit>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let close =
            |binder: &mut Self, table| binder.sort_and_limit(table, order.clone(), limit, place);
        match (&order[..], limit) {
            ([key], Some(Limit { skip: None, take: Some(RowCount::Fixed(1)), .. })) => {
                self.with_nearest(table, (&key.expr, key.descending), place, close)
            }
            _ => close(self, table),
        }
    }

    fn sort_and_limit(
        &mut self,
        mut table: OpenQuery,
        order: Vec<OrderItem>,
        limit: Option<Limit>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (width, order) = (table.fields.len(), sort_keys(&mut table, order));
        let mut arranged = self.under(table, Sign::Positive, place, |tree, inputs| {
            let by_inputs =
                (0..inputs).map(|column| SortKey { column, descending: false, nulls_first: false });
            let shifted =
                order.into_iter().map(|key| SortKey { column: inputs + key.column, ..key });
            tree.arranged(
                by_inputs.chain(shifted).collect(),
                limit.map(|limit| Limit { per: inputs, ..limit }),
            )
        })?;
        arranged.fields.truncate(width);
        Ok(arranged)
    }

    /// The query whose answer is the rows of `table` in an `order`, and within a `limit`.
    pub fn answer(
        mut self,
        mut table: OpenQuery,
        order: Vec<OrderItem>,
        limit: Option<Limit>,
        place: &SourceRange,
    ) -> Checked<LogicalQuery> {
        let visible = table.fields.len();
        let order = sort_keys(&mut table, order);
        let view = self.close(table, &[], place)?;
        let query = self.finish(View { tree: view.tree.arranged(order, limit), ..view });
        Ok(LogicalQuery { visible, ..query })
    }
}

/// The keys of an `order`, as columns of `table`. Those that it lacks are added.
fn sort_keys(table: &mut OpenQuery, order: Vec<OrderItem>) -> Vec<SortKey> {
    let key = |OrderItem { expr, descending, nulls_first }| SortKey {
        column: table.column_for(expr, "key"),
        descending,
        nulls_first,
    };
    order.into_iter().map(key).collect()
}
