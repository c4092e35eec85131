//! `WHERE` and `ON`.
//!
//! SQL's logic has three values, but only "true" keeps a row. So `NOT` is pushed down to the
//! comparisons, where it flips the operator, and what is left has two.

use quadrille_algebra::{Atom, Comparison, Condition, Operand, Sign, View};
use quadrille_format::{Column, Type, Value};
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use crate::lowering::Lowering;
use crate::operand::describe;
use crate::predicate::Predicate;
use crate::refusal::{Lowered, unsupported};

/// The operands of a chain of `operator`, which the parser nests to the left.
fn chain<'e>(mut expr: &'e Expr, operator: &BinaryOperator) -> Vec<&'e Expr> {
    let mut parts = Vec::new();
    while let Expr::BinaryOp { left, op, right } = expr
        && op == operator
    {
        parts.push(&**right);
        expr = left;
    }
    parts.push(expr);
    parts.reverse();
    parts
}

impl Lowering<'_> {
    /// Adds a condition to the block being lowered.
    pub fn require(&mut self, expr: &Expr) -> Lowered<()> {
        for part in chain(expr, &BinaryOperator::And) {
            if let Expr::Nested(inner) = part {
                self.require(inner)?;
            } else {
                let predicate = self.predicate(part, true)?;
                self.frame().conjuncts.push(predicate);
            }
        }
        Ok(())
    }

    /// What holds when `expr` has the value `truth`, and so is not unknown.
    fn predicate(&mut self, expr: &Expr, truth: bool) -> Lowered<Predicate> {
        match expr {
            Expr::Nested(inner) => self.predicate(inner, truth),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => self.predicate(expr, !truth),
            Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let parts = chain(expr, op)
                    .into_iter()
                    .map(|part| self.predicate(part, truth))
                    .collect::<Lowered<_>>()?;
                Ok(Predicate::junction((*op == BinaryOperator::And) == truth, parts))
            }
            Expr::BinaryOp { left, op, right } => {
                match Comparison::SYMBOLS.iter().find(|(symbol, _)| *symbol == op.to_string()) {
                    Some(&(_, operator)) => self.comparison(left, operator, right, truth),
                    None => Err(unsupported(&self.place(expr), &describe(expr))),
                }
            }
            Expr::Between { expr, negated, low, high } => {
                let truth = truth != *negated;
                let parts = vec![
                    self.comparison(expr, Comparison::AtLeast, low, truth)?,
                    self.comparison(expr, Comparison::AtMost, high, truth)?,
                ];
                Ok(Predicate::junction(truth, parts))
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: false } => {
                let truth = truth != *negated;
                let parts = list
                    .iter()
                    .map(|value| self.comparison(expr, Comparison::Equal, value, truth))
                    .collect::<Lowered<_>>()?;
                Ok(Predicate::junction(!truth, parts))
            }
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let (operand, place) = (self.operand(inner)?, self.place(&**inner));
                let term = self.draft.term(&operand, &place)?;
                Ok(Predicate::Holds(if truth == matches!(expr, Expr::IsNull(_)) {
                    Condition::IsNull(term)
                } else {
                    Condition::not_null(term)
                }))
            }
            Expr::Exists { subquery, negated } => {
                Ok(Predicate::Exists { atom: self.exists(subquery)?, wanted: truth != *negated })
            }
            _ => {
                let (operand, place) = (self.operand(expr)?, self.place(expr));
                self.draft
                    .compare(
                        &operand,
                        Comparison::Equal,
                        &Operand::Value(Value::Bool(truth)),
                        &place,
                    )
                    .map(Predicate::Holds)
            }
        }
    }

    fn comparison(
        &mut self,
        left: &Expr,
        operator: Comparison,
        right: &Expr,
        truth: bool,
    ) -> Lowered<Predicate> {
        let sides = [self.operand(left)?, self.operand(right)?];
        let place = self.place(left).start..self.place(right).end;
        self.draft
            .compare(
                &sides[0],
                if truth { operator } else { operator.opposite() },
                &sides[1],
                &place,
            )
            .map(Predicate::Holds)
    }

    /// The negated atom that holds where a subquery has no row.
    fn exists(&mut self, subquery: &ast::Query) -> Lowered<Atom> {
        let (mut frame, place) = self.plain_block(subquery)?;
        let (mut pairs, sign) = match frame.decorrelate() {
            Some(pairs) => (pairs, Sign::Negated),
            None => (
                frame.imports.iter().map(|import| (import.inner, import.outer)).collect(),
                Sign::Absent,
            ),
        };
        pairs.sort_by_key(|(inner, outer)| (inner.variable(), outer.variable()));
        pairs.dedup();
        let terms;
        (frame.join.head, terms) = pairs.into_iter().unzip();
        // Its values are never decoded, so its columns need no types.
        let names = frame
            .join
            .head
            .iter()
            .filter_map(|term| term.variable())
            .map(|variable| &*frame.join.variables[variable.0]);
        let columns = names.map(|name| Column::new(name, Type::Null)).collect();
        let name = format!("subquery {}", self.draft.views.len() + 1);
        let tree = frame.into_joins(&place)?.distinct();
        let source = self.draft.define(View { name, columns, tree }, &place)?;
        Ok(Atom { sign, ..Atom::positive(source, terms) })
    }
}
