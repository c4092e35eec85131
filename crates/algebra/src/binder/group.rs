//! Binding `GROUP BY`.
//!
//! A front end builds the expressions above a grouping as if they were on the rows below it, with a
//! new variable for each aggregate. Each subexpression that equals a grouping key is then replaced
//! by that key's column.

use quadrille_functions::Conversion;
use quadrille_value::{Kind, Type, Value};

use super::group_aggregates::{GroupAggregate, Grouping};
use super::quotients::rounded_numeric;
use super::state::QueryBinder;
use super::table::{Field, OpenQuery};
use crate::aggregate::Aggregate;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm, Operation};
use crate::join::Join;
use crate::term::{Term, Variable};

impl QueryBinder<'_> {
    /// `expr`, with a sum over a count for each mean of exact numbers that it rounds.
    fn with_means_as_quotients(&mut self, grouping: &mut Grouping, expr: &Expr) -> Checked<Expr> {
        let ExprForm::Apply(operation, arguments) = &expr.form else { return Ok(expr.clone()) };
        let place = &expr.place;
        let is_rounded =
            |aggregate: &&GroupAggregate| rounded_numeric(expr) == Some(&aggregate.result);
        if let Some(GroupAggregate {
            function: Aggregate::Avg,
            argument: Some(number),
            is_distinct,
            ..
        }) = grouping.aggregates.iter().find(is_rounded).cloned()
            && number.kind.is_exact_number()
        {
            // A sum of integers would overflow sooner.
            let term = match number.kind.base {
                Type::Int => {
                    self.convert(number.clone(), Type::Decimal.into(), Conversion::Cast)?
                }
                _ => number.clone(),
            };
            let sum = self.aggregate(grouping, (Aggregate::Sum, is_distinct), Some(term), place)?;
            let count =
                self.aggregate(grouping, (Aggregate::Count, is_distinct), Some(number), place)?;
            let mean = self.call("/", vec![sum, count], place)?;
            return self.round_instead(expr, mean);
        }
        let arguments = arguments.iter().map(|part| self.with_means_as_quotients(grouping, part));
        Ok(Expr::new(
            ExprForm::Apply(*operation, arguments.collect::<Checked<_>>()?),
            expr.kind,
            place,
        ))
    }

    /// Groups the matches of `below`. `above` is a table of the keys and the aggregates, with no
    /// conditions yet. It is returned as a table of the groups.
    pub fn group(
        &mut self,
        below: Join,
        mut grouping: Grouping,
        mut above: OpenQuery,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        for expr in above.expressions_mut() {
            *expr = self.with_means_as_quotients(&mut grouping, expr)?;
        }
        let mut table = OpenQuery { name: above.name.clone(), body: below, fields: Vec::new() };
        let ungrouped = table.bound();
        // Where equal keys may be several values, a group shows the least of them.
        let (mut columns, mut shown) = (Vec::new(), Vec::new());
        for Field { name, expr } in std::mem::take(&mut grouping.keys) {
            let key = self.equality_key(expr.clone())?;
            if key != expr {
                let least = self.aggregate(
                    &mut grouping,
                    (Aggregate::Min, false),
                    Some(expr.clone()),
                    place,
                )?;
                shown.push((expr, key.clone(), least));
            }
            columns.push((table.column_for(key.clone(), &name), key));
        }
        let groups = match &grouping.aggregates[..] {
            _ if !grouping.sets.is_empty() || !grouping.markers.is_empty() => {
                self.grouping_sets(table, &grouping, &columns, place)?
            }
            all @ [
                GroupAggregate {
                    function: function @ (Aggregate::Min | Aggregate::Max),
                    argument: Some(key),
                    ..
                },
            ] if columns.is_empty() => {
                let order = (key, *function == Aggregate::Max);
                self.with_nearest(table, order, place, |binder, table| {
                    binder.groups(table, all, place)
                })?
            }
            all => self.groups(table, all, place)?,
        };
        let keys = Vec::from_iter(
            columns.into_iter().map(|(column, key)| (key, groups.fields[column].expr.clone())),
        );
        let mut shown = shown
            .into_iter()
            .map(|(expr, key, least)| {
                // A grouping set that lacks the key shows none.
                let lacking = keys.iter().filter(|known| known.0 == key).map(|known| {
                    (
                        Expr::test(Operation::IsNull, [known.1.clone()], place),
                        Expr::value(Value::Null, place),
                    )
                });
                Ok((expr, self.case(lacking.collect(), least, place)?))
            })
            .collect::<Checked<Vec<_>>>()?;
        shown.extend(keys.iter().cloned());
        let key_for = |is_wanted: &dyn Fn(&Expr) -> bool| {
            shown
                .iter()
                .find(|(key, _)| is_wanted(key) && !key.is_constant())
                .map(|(_, value)| value)
        };
        for expr in above.expressions_mut() {
            *expr = expr.replaced(&|part| {
                // A random number is drawn for each group, and not for each of its rows.
                let redrawn = || part.redrawn(keys.iter().map(|key| key.1.clone()));
                key_for(&|key| key == part).cloned().or_else(redrawn)
            });
            self.check_grouped(expr, &ungrouped)?;
        }
        for term in above
            .body
            .atoms
            .iter_mut()
            .flat_map(|atom| atom.terms.iter_mut().chain(&mut atom.guard))
        {
            let key = key_for(&|key| key.form == ExprForm::Term(*term)).and_then(Expr::variable);
            *term = key.map_or(*term, Term::Variable);
            self.check_grouped(&Expr::term(*term, Kind::default(), place), &ungrouped)?;
        }
        let mut body = groups.body;
        body.extend(above.body);
        Ok(OpenQuery { body, ..above })
    }

    fn check_grouped(&self, expr: &Expr, ungrouped: &[Variable]) -> Checked<()> {
        if expr.variable().is_some_and(|variable| ungrouped.binary_search(&variable).is_ok()) {
            let message = format!(
                "{} must stand in GROUP BY (in a rule, alone in the head) or in an aggregate",
                self.describe(expr)
            );
            return Err(QueryError::at(&expr.place, message));
        }
        expr.arguments().iter().try_for_each(|argument| self.check_grouped(argument, ungrouped))
    }
}
