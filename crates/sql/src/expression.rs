//! Expressions: columns, operators, `CASE`, casts, and subqueries that stand for values.

use quadrille_algebra::limits::{MAX_DEPTH, MAX_NESTING, check_limit};
use quadrille_algebra::{Assumed, CastTarget, Checked, Comparison, Conversion, Expr, SourceRange};
use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value};
use sqlparser::ast::{self, BinaryOperator, CaseWhen, CastKind, UnaryOperator};

use crate::literal::target;
use crate::lowering::SqlLowering;
use crate::names::is_qualifier;
use crate::refusal::{refuse_any, unsupported};

/// `expr` without the parentheses around it.
pub fn unwrapped(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

pub fn comparison_of(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::AtMost,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::AtLeast,
        _ => return None,
    })
}

/// The entry of the table of functions that an operator stands for, the flags to call it with, and
/// whether its result is negated.
fn function_of(operator: &BinaryOperator) -> Option<(&'static str, Option<&'static str>, bool)> {
    use BinaryOperator::*;
    let name = match operator {
        Plus => "+",
        Minus => "-",
        Multiply => "*",
        Divide => "/",
        Modulo => "%",
        DuckIntegerDivide => "/",
        StringConcat => "||",
        BitwiseAnd => "&",
        BitwiseOr => "|",
        // That is what the parser calls `^`.
        BitwiseXor | PGExp => "^",
        Arrow | HashArrow => "->",
        LongArrow | HashLongArrow => "->>",
        AtArrow | ArrowAt => "@>",
        PGOverlap => "&&",
        PGBitwiseShiftLeft => "<<",
        PGBitwiseShiftRight => ">>",
        PGLikeMatch | PGNotLikeMatch => "#like",
        PGILikeMatch | PGNotILikeMatch => "#ilike",
        PGRegexMatch | PGRegexNotMatch | PGRegexIMatch | PGRegexNotIMatch => "regexp_like",
        _ => return None,
    };
    let flags = matches!(operator, PGRegexIMatch | PGRegexNotIMatch).then_some("i");
    Some((
        name,
        flags,
        matches!(operator, PGNotLikeMatch | PGNotILikeMatch | PGRegexNotMatch | PGRegexNotIMatch),
    ))
}

impl SqlLowering<'_> {
    /// Lowers `expr`. A parameter or a fraction is left to meet a type.
    pub fn expression(&mut self, expr: &ast::Expr) -> Checked<Expr> {
        let (expr, depth) = (unwrapped(expr), self.depth + 1);
        match expr {
            ast::Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                self.junction(expr, op)
            }
            ast::Expr::BinaryOp { .. } => self.chain(expr),
            _ => {
                let place = self.place(expr);
                check_limit(depth, MAX_NESTING, "expressions inside each other", &place)?;
                self.depth += 1;
                let lowered = self.unchained(expr, &place);
                self.depth -= 1;
                lowered
            }
        }
    }

    /// Lowers some expressions.
    pub fn expressions<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Checked<Vec<Expr>> {
        all.into_iter().map(|operand| self.expression(operand)).collect()
    }

    /// Lowers `expr` where it stands alone.
    pub fn value(&mut self, expr: &ast::Expr) -> Checked<Expr> {
        self.expression(expr).map(|lowered| self.binder.settle(lowered))
    }

    /// A chain of operators, which the parser nests to the left. It takes no stack for its length.
    fn chain(&mut self, mut expr: &ast::Expr) -> Checked<Expr> {
        let mut later = Vec::new();
        while let ast::Expr::BinaryOp { left, op, right } = expr
            && !matches!(op, BinaryOperator::And | BinaryOperator::Or)
        {
            later.push((op, &**right));
            expr = left;
        }
        let mut row = self.row(expr)?;
        check_limit(later.len(), MAX_DEPTH, "nested operations", &row[0].place)?;
        for (operator, right) in later.into_iter().rev() {
            let mut right = self.row(right)?;
            let place = &(row[0].place.start.min(right[0].place.start)
                ..row[0].place.end.max(right[right.len() - 1].place.end));
            row = vec![match (comparison_of(operator), function_of(operator)) {
                (Some(comparison), _) => {
                    self.binder.compare_rows(&row, comparison, &right, place)?
                }
                (_, Some((name, flags, negated))) if row.len() + right.len() == 2 => {
                    row.extend(
                        right.pop().into_iter().chain(flags.map(|flags| Expr::value(flags, place))),
                    );
                    match operator {
                        BinaryOperator::ArrowAt => row.reverse(),
                        BinaryOperator::HashArrow | BinaryOperator::HashLongArrow => {
                            let steps = CastTarget::named("text[]", place)?;
                            row[1] =
                                self.binder.cast(row[1].clone(), steps, Conversion::Cast, place)?;
                        }
                        _ => {}
                    }
                    let call = self.binder.call(name, row, place)?;
                    if negated { self.binder.negate_if(true, call, place)? } else { call }
                }
                _ => return Err(unsupported(place, &format!("the operator {operator} here"))),
            }];
        }
        Ok(row.remove(0))
    }

    /// The values of a row such as `(a, b)`, or else the one value of `expr`.
    pub fn row(&mut self, expr: &ast::Expr) -> Checked<Vec<Expr>> {
        match unwrapped(expr) {
            ast::Expr::Tuple(all) if !all.is_empty() => self.expressions(all),
            only => self.expressions([only]),
        }
    }

    fn unchained(&mut self, expr: &ast::Expr, place: &SourceRange) -> Checked<Expr> {
        match expr {
            ast::Expr::Identifier(name) => Ok(self.column(None, name, place)?.0),
            ast::Expr::CompoundIdentifier(parts)
                if let [qualifier @ .., table, name] = &parts[..]
                    && is_qualifier(qualifier) =>
            {
                Ok(self.column(Some(table), name, place)?.0)
            }
            ast::Expr::CompoundFieldAccess { root, access_chain } => {
                self.access(root, access_chain, place)
            }
            ast::Expr::Array(ast::Array { elem, named: _ }) => {
                let elements = self.expressions(elem)?;
                refuse_any(
                    place,
                    &[(
                        elements.iter().any(|element| element.kind == Type::List),
                        "a list of lists",
                    )],
                )?;
                self.binder.call("list_value", elements, place)
            }
            ast::Expr::Value(value) => self.literal(&value.value, place),
            ast::Expr::TypedString(typed) => self.typed(typed, place),
            ast::Expr::Interval(interval) => self.interval(interval, place),
            ast::Expr::UnaryOp { op, expr } => self.unary(*op, expr, place),
            ast::Expr::Cast { kind, expr, data_type, format } => {
                refuse_any(place, &[(format.is_some(), "FORMAT in a cast")])?;
                let is_strict = matches!(kind, CastKind::Cast | CastKind::DoubleColon);
                let (operand, conversion) = (
                    self.expression(expr)?,
                    if is_strict { Conversion::Cast } else { Conversion::Try },
                );
                self.binder.cast(operand, target(data_type, place)?, conversion, place)
            }
            ast::Expr::Case { operand, conditions, else_result, case_token: _, end_token: _ } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref(), place)
            }
            ast::Expr::Subquery(query) => {
                let table = self.query(query)?;
                self.at_site(|binder, site| binder.scalar(site, table, place))
            }
            _ if let Some(call) = self.function(expr, place)? => Ok(call),
            _ if let Some(test) = self.predicate(expr, place)? => Ok(test),
            _ => Err(unsupported(place, &format!("`{}`", excerpt(&expr.to_string())))),
        }
    }

    fn unary(
        &mut self,
        operator: UnaryOperator,
        expr: &ast::Expr,
        place: &SourceRange,
    ) -> Checked<Expr> {
        if let (UnaryOperator::Minus, ast::Expr::Value(literal)) = (operator, expr)
            && let ast::Value::Number(digits, false) = &literal.value
        {
            return self.number("-", digits, place);
        }
        let operand = self.expression(expr)?;
        match operator {
            UnaryOperator::Not => self.binder.negate_if(true, operand, place),
            UnaryOperator::Plus => self.binder.call("+", vec![operand], place),
            UnaryOperator::Minus => self.binder.call("-", vec![operand], place),
            UnaryOperator::BitwiseNot => {
                self.binder.call("xor", vec![operand, Expr::value(-1, place)], place)
            }
            _ => Err(unsupported(place, &format!("the operator {operator}"))),
        }
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        all: &[CaseWhen],
        otherwise: Option<&ast::Expr>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let operand = operand.map(|operand| self.expression(operand)).transpose()?;
        let (outer, mut branches) = (self.frame().site.guards.len(), Vec::new());
        for CaseWhen { condition, result } in all {
            let mut test = self.expression(condition)?;
            if let Some(operand) = &operand {
                let place = test.place.clone();
                test = self.binder.compare(operand.clone(), Comparison::Equal, test, &place)?;
            }
            self.frame().site.guards.push((test.clone(), Assumed::True));
            let result = self.expression(result)?;
            self.frame().site.guards.pop();
            self.frame().site.guards.push((test.clone(), Assumed::NotTrue));
            branches.push((test, result));
        }
        let otherwise = otherwise
            .map_or(Ok(Expr::value(Value::Null, place)), |branch| self.expression(branch))?;
        self.frame().site.guards.truncate(outer);
        self.binder.case(branches, otherwise, place)
    }
}
