//! Expressions that are true, false or null.

use quadrille_algebra::{Assumed, Checked, Comparison, Expr, SourceRange};
use sqlparser::ast::{self, BinaryOperator, InTarget};

use crate::expression::{comparison_of, unwrapped};
use crate::literal::parameter_name;
use crate::lowering::SqlLowering;
use crate::refusal::{refuse_any, unsupported};

/// The operands of a chain of `operator`, which the parser nests to the left.
pub fn operands<'e>(mut expr: &'e ast::Expr, operator: &BinaryOperator) -> Vec<&'e ast::Expr> {
    let mut parts = Vec::new();
    while let ast::Expr::BinaryOp { left, op, right } = expr
        && op == operator
    {
        parts.push(&**right);
        expr = left;
    }
    parts.push(expr);
    parts.reverse();
    parts
}

/// What `IN` and `ANY` look in.
#[derive(Clone, Copy)]
enum Collection<'e> {
    Query(&'e ast::Query),
    List(&'e [ast::Expr]),
    Parameter(&'e str),
    /// An expression whose values are lists.
    Value(&'e ast::Expr),
}

impl<'e> Collection<'e> {
    fn of(expr: &'e ast::Expr) -> Self {
        match unwrapped(expr) {
            ast::Expr::Subquery(query) => Self::Query(query),
            ast::Expr::Array(ast::Array { elem, named: _ }) => Self::List(elem),
            ast::Expr::Cast { expr, .. } if let Some(name) = parameter_name(expr) => {
                Self::Parameter(name)
            }
            other => parameter_name(other).map_or(Self::Value(other), Self::Parameter),
        }
    }
}

impl SqlLowering<'_> {
    /// Adds a condition to the body at the current site.
    pub fn require(&mut self, expr: &ast::Expr) -> Checked<()> {
        for part in operands(unwrapped(expr), &BinaryOperator::And) {
            if matches!(part, ast::Expr::Nested(_)) {
                self.require(part)?;
            } else {
                let test = self.expression(part)?;
                self.at_site(|binder, site| binder.require(&mut site.body, test))?;
            }
        }
        Ok(())
    }

    /// A chain of `AND` or of `OR`.
    pub fn junction(&mut self, expr: &ast::Expr, operator: &BinaryOperator) -> Checked<Expr> {
        let (all, outer) = (*operator == BinaryOperator::And, self.frame().site.guards.len());
        let mut parts = Vec::new();
        for part in operands(expr, operator) {
            let test = self.expression(part)?;
            self.frame()
                .site
                .guards
                .push((test.clone(), if all { Assumed::NotFalse } else { Assumed::NotTrue }));
            parts.push(test);
        }
        self.frame().site.guards.truncate(outer);
        let place = parts[0].place.start..parts[parts.len() - 1].place.end;
        self.binder.junction(all, parts, &place)
    }

    /// Lowers `expr`, if it is a test that has a syntax of its own.
    pub fn predicate(&mut self, expr: &ast::Expr, place: &SourceRange) -> Checked<Option<Expr>> {
        use ast::Expr::*;
        let (test, negated) = match expr {
            IsNull(operand) | IsNotNull(operand) | IsUnknown(operand) | IsNotUnknown(operand) => {
                let mut tested = self.expression(operand)?;
                if matches!(expr, IsUnknown(_) | IsNotUnknown(_)) {
                    tested = self.binder.truth(tested)?;
                }
                (
                    self.binder.is_null(tested, place)?,
                    matches!(expr, IsNotNull(_) | IsNotUnknown(_)),
                )
            }
            IsTrue(operand) | IsNotTrue(operand) | IsFalse(operand) | IsNotFalse(operand) => {
                let (tested, truth) =
                    (self.expression(operand)?, matches!(expr, IsTrue(_) | IsNotTrue(_)));
                (
                    self.binder.is(tested, truth, place)?,
                    matches!(expr, IsNotTrue(_) | IsNotFalse(_)),
                )
            }
            IsDistinctFrom(left, right) | IsNotDistinctFrom(left, right) => {
                let (left, right) = (self.expression(left)?, self.expression(right)?);
                (self.binder.same(left, right, place)?, matches!(expr, IsDistinctFrom(..)))
            }
            Between { expr, negated, low, high } => {
                let (tested, ends) =
                    (self.expression(expr)?, [self.expression(low)?, self.expression(high)?]);
                (self.binder.between(tested, ends, place)?, *negated)
            }
            Like { negated, any, expr: text, pattern, escape_char }
            | ILike { negated, any, expr: text, pattern, escape_char } => {
                refuse_any(place, &[(*any, "LIKE ANY")])?;
                let arguments = self.expressions(
                    [text, pattern].into_iter().chain(escape_char).map(|operand| &**operand),
                )?;
                (
                    self.binder.call(
                        if matches!(expr, Like { .. }) { "#like" } else { "#ilike" },
                        arguments,
                        place,
                    )?,
                    *negated,
                )
            }
            SimilarTo { negated, expr, pattern, escape_char } => {
                let arguments = self.expressions(
                    [expr, pattern].into_iter().chain(escape_char).map(|operand| &**operand),
                )?;
                (self.binder.call("#similar", arguments, place)?, *negated)
            }
            RLike { negated, expr, pattern, regexp: _ } => {
                let arguments = self.expressions([&**expr, pattern])?;
                (self.binder.call("regexp_like", arguments, place)?, *negated)
            }
            Exists { subquery, negated } => {
                let table = self.query(subquery)?;
                (self.at_site(|binder, site| binder.exists(site, table, place))?, *negated)
            }
            In { expr, target, negated, global: false } => {
                let collection = match target {
                    InTarget::Subquery(query) => Collection::Query(query),
                    InTarget::List(all) if self.source.is_bare_list(all) => Collection::of(&all[0]),
                    InTarget::List(all) => Collection::List(all),
                    _ => return Ok(None),
                };
                (self.any(expr, Comparison::Equal, collection, place)?, *negated)
            }
            AnyOp { left, compare_op, right, is_some: _ } | AllOp { left, compare_op, right } => {
                let Some(comparison) = comparison_of(compare_op) else { return Ok(None) };
                let (is_all, collection) = (matches!(expr, AllOp { .. }), Collection::of(right));
                (
                    self.any(
                        left,
                        if is_all { comparison.negated() } else { comparison },
                        collection,
                        place,
                    )?,
                    is_all,
                )
            }
            _ => return Ok(None),
        };
        self.binder.negate_if(negated, test, place).map(Some)
    }

    /// Whether `left` compares so with any member of a `collection`.
    fn any(
        &mut self,
        left: &ast::Expr,
        comparison: Comparison,
        collection: Collection<'_>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let mut row = self.row(left)?;
        let is_lookup = comparison == Comparison::Equal && row.len() == 1;
        match collection {
            Collection::Query(query) => {
                let table = self.query(query)?;
                self.at_site(|binder, site| binder.any(site, row, comparison, table, place))
            }
            Collection::Parameter(name) if is_lookup => {
                self.at_site(|binder, site| binder.in_list(site, row.remove(0), name, place))
            }
            Collection::Parameter(_) => Err(unsupported(
                place,
                "a list parameter outside IN, = ANY and <> ALL of one value",
            )),
            Collection::Value(list) if row.len() == 1 => {
                let list = self.expression(list)?;
                self.any_element(row.remove(0), comparison, list, place)
            }
            Collection::Value(_) => Err(unsupported(place, "a row among the elements of a list")),
            Collection::List(all) if is_lookup => {
                let items = self.expressions(all)?;
                self.binder.among(row.remove(0), items, place)
            }
            Collection::List(all) => {
                let compare = |item| {
                    self.row(item)
                        .and_then(|other| self.binder.compare_rows(&row, comparison, &other, place))
                };
                let parts = all.iter().map(compare).collect::<Checked<_>>()?;
                self.binder.junction(false, parts, place)
            }
        }
    }
}
