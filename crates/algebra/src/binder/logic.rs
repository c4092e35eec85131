//! Comparisons, and the logic that combines them.

use quadrille_functions::Conversion;
use quadrille_value::{Kind, Type, Value};

use super::state::QueryBinder;
use crate::comparison::Comparison;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm, Operation};

/// Of two sides of a comparison, the one with more authority decides how the other is read.
fn authority(side: &Expr) -> u8 {
    match (side.is_constant(), side.kind.base) {
        (true, Type::Null) => 0,
        (true, Type::Text) => 1,
        (true, _) => 2,
        (false, Type::Term) => 4,
        (false, _) => 3,
    }
}

impl QueryBinder<'_> {
    /// `expr`, which must be true, false or null.
    pub fn truth(&mut self, expr: Expr) -> Checked<Expr> {
        if !matches!(expr.kind.base, Type::Bool | Type::Null)
            && !matches!(expr.form, ExprForm::Parameter(_))
        {
            // An RDF term is true if it is that literal.
            let place = expr.place.clone();
            return match expr.kind.base {
                Type::Term => {
                    self.compare(expr, Comparison::Equal, Expr::value(true, &place), &place)
                }
                kind => {
                    let message =
                        format!("{} is {kind}, where a condition is needed", self.describe(&expr));
                    Err(QueryError::at(&place, message))
                }
            };
        }
        let met = self.meeting(expr, Type::Bool.into(), &|_| "a condition".into())?;
        self.convert(met, Type::Bool.into(), Conversion::Cast)
    }

    /// `other` where it is compared with `side`, which is settled.
    fn against(&mut self, side: &Expr, other: Expr) -> Checked<Expr> {
        let name = |binder: &Self| {
            if side.is_constant() { "the other side".into() } else { binder.describe(side) }
        };
        self.meeting(other, side.kind, &name)
    }

    /// What is the same for two values of `expr` just where those are equal. That is `expr` itself,
    /// unless it is an interval: `1 day` and `24 hours` are equal, and are two values.
    pub fn equality_key(&mut self, expr: Expr) -> Checked<Expr> {
        let place = &expr.place.clone();
        if expr.kind == Type::Interval { self.call("#length", vec![expr], place) } else { Ok(expr) }
    }

    /// A comparison. A column decides how the other side is read. Failing that, anything but text
    /// decides how text is.
    pub fn compare(
        &mut self,
        left: Expr,
        comparison: Comparison,
        right: Expr,
        place: &SourceRange,
    ) -> Checked<Expr> {
        if authority(&left) < authority(&right) {
            return self.compare(right, comparison.mirrored(), left, place);
        }
        let sides = self.sides(left, comparison, right, place)?;
        self.apply(Operation::Compare(comparison), sides, Type::Bool.into(), place)
    }

    /// The sides of a comparison, of which the first decides how the second is read.
    fn sides(
        &mut self,
        left: Expr,
        comparison: Comparison,
        right: Expr,
        place: &SourceRange,
    ) -> Checked<Vec<Expr>> {
        if left.is_constant() {
            self.type_of(&right);
        }
        let left = self.settle(left);
        if let (ExprForm::Parameter(index), Type::Term) = (&right.form, left.kind.base) {
            self.parameters[*index].bounds_terms |= !comparison.is_identity();
        }
        let right = if matches!(right.form, ExprForm::Apply(..)) { right } else { right.at(place) };
        let right = self.against(&left, right)?;
        if comparison == Comparison::Equal && !right.is_constant() {
            // They can then be joined by looking one up.
            return Ok(vec![self.equality_key(left)?, self.equality_key(right)?]);
        }
        Ok(vec![left, right])
    }

    /// Whether two values are equal, or both null.
    pub fn same(&mut self, left: Expr, right: Expr, place: &SourceRange) -> Checked<Expr> {
        if authority(&left) < authority(&right) {
            return self.same(right, left, place);
        }
        let sides = self.sides(left, Comparison::Equal, right, place)?;
        self.apply(Operation::Same, sides, Type::Bool.into(), place)
    }

    /// Whether `operand` equals one of `items`.
    pub fn among(&mut self, operand: Expr, items: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        let is_plain =
            !operand.is_constant() && !matches!(operand.kind.base, Type::Term | Type::Interval);
        if !is_plain || items.is_empty() || !items.iter().all(Expr::is_constant) {
            let equal = |item: Expr| {
                let place = operand.place.start.min(item.place.start)..item.place.end;
                self.compare(operand.clone(), Comparison::Equal, item, &place)
            };
            let parts = items.into_iter().map(equal).collect::<Checked<_>>()?;
            return self.junction(false, parts, place);
        }
        let mut arguments = vec![operand];
        for item in items {
            arguments.push(self.against(&arguments[0], item)?);
        }
        self.apply(Operation::Among, arguments, Type::Bool.into(), place)
    }

    /// Whether `operand` lies from `low` to `high`.
    pub fn between(
        &mut self,
        operand: Expr,
        [low, high]: [Expr; 2],
        place: &SourceRange,
    ) -> Checked<Expr> {
        let above = self.compare(operand.clone(), Comparison::AtLeast, low, place)?;
        let below = self.compare(operand, Comparison::AtMost, high, place)?;
        self.junction(true, vec![above, below], place)
    }

    /// Whether `expr` is null.
    pub fn is_null(&mut self, expr: Expr, place: &SourceRange) -> Checked<Expr> {
        let expr = match expr.form {
            ExprForm::Parameter(_) => self.meeting(expr, Kind::default(), &|_| String::new())?,
            _ => self.settle(expr),
        };
        self.apply(Operation::IsNull, vec![expr], Type::Bool.into(), place)
    }

    /// Whether `expr` has this `truth`; never null.
    pub fn is(&mut self, expr: Expr, truth: bool, place: &SourceRange) -> Checked<Expr> {
        let sides = vec![self.truth(expr)?, Expr::value(truth, place)];
        self.apply(Operation::Same, sides, Type::Bool.into(), place)
    }

    /// `expr`, or its opposite if that is `negated`.
    pub fn negate_if(&mut self, negated: bool, expr: Expr, place: &SourceRange) -> Checked<Expr> {
        let condition = self.truth(expr)?;
        if negated {
            self.apply(Operation::Not, vec![condition], Type::Bool.into(), place)
        } else {
            Ok(condition)
        }
    }

    /// Whether `all` the parts are true, or else any.
    pub fn junction(&mut self, all: bool, parts: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        let mut parts: Vec<_> =
            parts.into_iter().map(|part| self.truth(part)).collect::<Checked<_>>()?;
        parts.retain(|part| part.known() != Some(&Value::Bool(all)));
        match parts.len() {
            1 => Ok(parts.remove(0)),
            _ => self.apply(
                if all { Operation::All } else { Operation::Any },
                parts,
                Type::Bool.into(),
                place,
            ),
        }
    }

    /// A comparison of two rows: by all their columns, or by the first in which they differ.
    pub fn compare_rows(
        &mut self,
        left: &[Expr],
        comparison: Comparison,
        right: &[Expr],
        place: &SourceRange,
    ) -> Checked<Expr> {
        if left.len() != right.len() {
            let message = format!("{} values are compared with {}", left.len(), right.len());
            return Err(QueryError::at(place, message));
        }
        let strict = match comparison {
            Comparison::AtMost => Comparison::Less,
            Comparison::AtLeast => Comparison::Greater,
            other => other,
        };
        let mut later = None;
        for (left, right) in left.iter().zip(right).rev() {
            let mut compare =
                |comparison| self.compare(left.clone(), comparison, right.clone(), place);
            later = Some(match later {
                None => compare(comparison)?,
                Some(later) if comparison.is_identity() => {
                    let parts = vec![compare(comparison)?, later];
                    self.junction(comparison == Comparison::Equal, parts, place)?
                }
                Some(later) => {
                    let (decided, tied) = (compare(strict)?, compare(Comparison::Equal)?);
                    let tied = self.junction(true, vec![tied, later], place)?;
                    self.junction(false, vec![decided, tied], place)?
                }
            });
        }
        later.ok_or_else(|| QueryError::at(place, "a row needs a value"))
    }
}
