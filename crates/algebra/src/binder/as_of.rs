//! Joining each row with the nearest one before it, or after it.
//!
//! A window gives each row of the right side the span that it is the nearest for, which ends at the next
//! row. The join is then an ordinary one, on a band.

use std::cmp::Ordering;

use super::state::QueryBinder;
use super::table::{Field, OpenQuery, OrderItem};
use super::window::{WindowSpec, Windows};
use crate::comparison::Comparison;
use crate::error::{Checked, SourceRange};
use crate::expression::Expr;
use crate::join::Join;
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
}
