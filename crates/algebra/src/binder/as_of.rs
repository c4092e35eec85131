//! Joining each row with the nearest one before it, or after it.
//!
//! A window gives each row of the right side the span that it is the nearest for, which ends at the next
//! row. The join is then an ordinary one, on a band.

use std::cmp::Ordering;

use quadrille_functions::Risk;
use quadrille_value::Kind;

use super::state::QueryBinder;
use super::table::{Field, OpenQuery, OrderItem};
use super::window::{WindowSpec, Windows};
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::error::{Checked, SourceRange};
use crate::expression::Expr;
use crate::join::Join;
use crate::operator::Operator;
use crate::query::Alternative;
use crate::term::Term;
use crate::window::Frame;

impl QueryBinder<'_> {
    /// The condition that a match of `left` meets only the nearest row of `right`, among those of one
    /// `partition` whose key compares so with its own.
    pub fn as_of(
        &mut self,
        (left, right): (&mut Join, &mut OpenQuery),
        partition: Vec<Expr>,
        (left_key, comparison, right_key): (Expr, Comparison, Expr),
        place: &SourceRange,
    ) -> Checked<Expr> {
        let (keys, _) = self.unify(vec![left_key, right_key], "the sides of the inequality")?;
        let (left_key, right_key) =
            (self.equality_key(keys[0].clone())?, self.equality_key(keys[1].clone())?);
        let variable = |binder: &mut Self, body: &mut Join, expr: Expr| {
            let kind = expr.kind;
            Expr::term(binder.bind(body, expr, "as of"), kind, place)
        };
        let (left_key, right_key) =
            (variable(self, left, left_key), variable(self, &mut right.body, right_key));
        let descending = matches!(comparison, Comparison::Less | Comparison::AtMost);
        let order = vec![OrderItem { expr: right_key.clone(), descending, nulls_first: false }];
        let (mut windows, spec) =
            (Windows::default(), WindowSpec { partition, order, frame: Frame::default() });
        let next =
            self.call_window(&mut windows, "lead", vec![right_key.clone()], false, &spec, place)?;
        right.fields.push(Field { name: String::new(), expr: right_key.clone() });
        *right = self.windows(std::mem::take(right), windows, place)?;

        let before_next = if next.kind.is_string() {
            // No string is the last, so a flag before each puts null past all others.
            let is_last = self.is_null(next.clone(), place)?;
            let flag = self.negate_if(descending, is_last, place)?;
            let end = self.call("#tuple", vec![flag, next], place)?;
            let key = vec![Expr::value(descending, place), left_key.clone()];
            let key = self.call("#tuple", key, place)?;
            let (key, end) = (variable(self, left, key), variable(self, &mut right.body, end));
            self.compare(key, comparison.negated(), end, place)?
        } else {
            // With a last value in place of null, and its end included, the span is a plain band.
            let way = if descending { -1 } else { 1 };
            let back = if comparison.holds(Ordering::Equal) { -way } else { 0 };
            let end = self.call(
                "#adjacent",
                vec![next, Expr::value(back, place), Expr::value(way, place)],
                place,
            )?;
            let end = variable(self, &mut right.body, end);
            self.compare(
                left_key.clone(),
                if descending { Comparison::AtLeast } else { Comparison::AtMost },
                end,
                place,
            )?
        };
        let has_begun = self.compare(left_key, comparison, right_key, place)?;
        self.junction(true, vec![has_begun, before_next], place)
    }

    /// What `close` makes of a correlated subquery, of which only the first row in the order of a `key` matters.
    ///
    /// `SELECT city FROM block WHERE start <= ip ORDER BY start DESC LIMIT 1` tries half of the blocks for each `ip`.
    /// As an ASOF JOIN it sorts all blocks once. Which is cheaper depends on the outer rows, so the query gets both.
    pub(super) fn with_nearest(
        &mut self,
        table: OpenQuery,
        (key, descending): (&Expr, bool),
        place: &SourceRange,
        close: impl Fn(&mut Self, OpenQuery) -> Checked<OpenQuery>,
    ) -> Checked<OpenQuery> {
        let Some(nearest) = self.nearest(table.clone(), key, descending, place)? else {
            return close(self, table);
        };
        close(self, nearest)?;
        let other = self.views.len() - 1;
        let closed = close(self, table)?;
        self.alternatives.push(Alternative { view: self.views.len() - 1, other });
        Ok(closed)
    }

    /// The nearest row of `table`, if its outer columns stand only in equalities, and in one bound on the `key`.
    fn nearest(
        &mut self,
        mut table: OpenQuery,
        key: &Expr,
        descending: bool,
        place: &SourceRange,
    ) -> Checked<Option<OpenQuery>> {
        let inputs = table.inputs();
        let is_outer = |variable| inputs.contains(&variable);
        let tests = Vec::from_iter(
            table.body.conditions.extract_if(.., |test| test.has_variable(is_outer)),
        );
        let (mut partition, mut bounds) = (Vec::new(), Vec::new());
        for test in &tests {
            let &Condition::Compare(Term::Variable(left), comparison, Term::Variable(right)) = test
            else {
                return Ok(None);
            };
            let (column, comparison, outer) = match is_outer(left) {
                true => (right, comparison.mirrored(), left),
                false => (left, comparison, right),
            };
            match comparison {
                _ if is_outer(column) => return Ok(None),
                Comparison::Equal => {
                    partition.push(Expr::term(Term::Variable(column), Kind::default(), place))
                }
                _ => bounds.push((column, comparison, outer)),
            }
        }
        let [(column, comparison, outer)] = bounds[..] else { return Ok(None) };
        let beyond = if descending { Ordering::Greater } else { Ordering::Less };
        let mut rows = OpenQuery { body: table.body.clone(), ..OpenQuery::default() };
        let body = Operator::Join(table.body.clone());
        if key.variable() != Some(column)
            || comparison.holds(beyond)
            || self.ordered.get(&outer) != Some(&key.kind)
            || !rows.inputs().is_empty()
            || !self.rounds_in(&body).is_empty()
            // It will be run for rows that nothing asks about, so it must not fail on those.
            || body.risk(&self.risks) > Risk::None
        {
            return Ok(None);
        }
        let (width, mut around) = (table.fields.len(), Join::default());
        let kept = partition.iter().map(|expr| Field { name: String::new(), expr: expr.clone() });
        table.fields.extend(kept);
        let outer = Expr::term(Term::Variable(outer), key.kind, place);
        let sides = (outer, comparison.mirrored(), key.clone());
        let is_nearest = self.as_of((&mut around, &mut table), partition, sides, place)?;
        table.fields.truncate(width);
        around.conditions.extend(tests.into_iter().filter(|test| test.ordered().is_none()));
        table.body.extend(around);
        self.require(&mut table.body, is_nearest)?;
        Ok(Some(table))
    }
}
