//! Turning an expression that must be true into the predicates of a conjunctive query.
//!
//! SQL's logic has three values, but only true keeps a row. So `NOT` is pushed down to the
//! comparisons, where it flips the operator, and the resulting predicate is two-valued. Comparisons
//! of variables and constants become predicates on codes, which prune the join. Any other part is
//! computed for the join's matches.

use std::cmp::Ordering;

use quadrille_functions::{Conversion, Risk};
use quadrille_value::{Type, Value};

use super::state::QueryBinder;
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::error::Checked;
use crate::expression::{Expr, ExprForm, Operation};
use crate::join::{Computed, Join};
use crate::term::Term;

/// The junction of some conditions, without those that make no difference.
fn junction(all: bool, parts: Vec<Condition>) -> Condition {
    let mut kept = Vec::new();
    for part in parts {
        match (part, all) {
            (Condition::All(inner), true) | (Condition::Any(inner), false) => kept.extend(inner),
            (Condition::All(inner) | Condition::Any(inner), _) if inner.is_empty() => {
                return junction(!all, Vec::new());
            }
            (part, _) => kept.push(part),
        }
    }
    match kept.len() {
        1 => kept.remove(0),
        _ if all => Condition::All(kept),
        _ => Condition::Any(kept),
    }
}

fn conjuncts(condition: &Condition) -> &[Condition] {
    if let Condition::All(parts) = condition { parts } else { std::slice::from_ref(condition) }
}

/// The equalities of variables that every branch of `condition` has. They can then be joins.
fn shared_equalities(condition: &Condition) -> Vec<Condition> {
    let Condition::Any(branches) = condition else { return Vec::new() };
    let pair = |condition: &Condition| {
        condition.equated().filter(|(_, nulls_match)| !nulls_match).map(|equated| equated.0)
    };
    let is_shared = |condition: &&Condition| {
        pair(condition).is_some_and(|[left, right]| {
            let is_same = |other| [Some([left, right]), Some([right, left])].contains(&pair(other));
            branches.iter().all(|branch| conjuncts(branch).iter().any(is_same))
        })
    };
    branches.iter().take(1).flat_map(conjuncts).filter(is_shared).cloned().collect()
}

impl QueryBinder<'_> {
    /// Lets `body` have only the matches for which `expr` is true.
    pub fn require(&mut self, body: &mut Join, expr: Expr) -> Checked<()> {
        let expr = self.truth(expr)?;
        self.count_nodes(&expr)?;
        self.require_truth(body, &expr, true);
        Ok(())
    }

    fn require_truth(&mut self, body: &mut Join, expr: &Expr, truth: bool) {
        match (&expr.form, truth) {
            (ExprForm::Apply(Operation::Not, inner), _) => {
                self.require_truth(body, &inner[0], !truth)
            }
            (ExprForm::Apply(Operation::All, parts), true)
            | (ExprForm::Apply(Operation::Any, parts), false) => {
                parts.iter().for_each(|part| self.require_truth(body, part, truth));
            }
            (ExprForm::Apply(Operation::Compare(comparison), sides), _)
                if *comparison == if truth { Comparison::Equal } else { Comparison::NotEqual }
                    && sides[0].kind == Type::Term
                    && !matches!(sides[1].kind.base, Type::Term | Type::Null)
                    && !sides[1].is_constant() =>
            {
                self.join_term(body, &sides[0], &sides[1]);
            }
            _ => {
                let condition = self.condition(expr, truth);
                body.conditions.extend(shared_equalities(&condition));
                // What can fail is computed whole, so that one part may shield another.
                let can_fail = condition.computes() && expr.risk() > Risk::None;
                if can_fail {
                    body.conditions
                        .extend(weakened(&condition).filter(|weaker| !weaker.is_not_null()));
                }
                body.conditions.push(if can_fail { holds(expr, truth) } else { condition });
            }
        }
    }

    /// Joins an RDF term with a plain value. They have different codes, so one is computed from the
    /// other: text has one term and a term has one value, but the other way round there may be many.
    fn join_term(&mut self, body: &mut Join, term: &Expr, plain: &Expr) {
        let (from, to) = if plain.kind == Type::Text { (plain, term) } else { (term, plain) };
        let cast = ExprForm::Apply(Operation::Cast(Conversion::Match), [from.clone()].into());
        let sides = [Expr::new(cast, to.kind, &from.place), to.clone()]
            .map(|side| self.bind(body, side, "match"));
        body.conditions.push(Condition::Compare(sides[0], Comparison::Equal, sides[1]));
    }

    /// A term that has the value of a settled expression in each match of `body`.
    pub fn bind(&mut self, body: &mut Join, expr: Expr, name: &str) -> Term {
        self.simple_term(&expr).unwrap_or_else(|| {
            let term = Term::Variable(self.variable(name));
            body.computed.push(Computed { term, expr });
            term
        })
    }

    /// A new variable of `body` with the value of `expr`, even if that is a variable or a constant.
    pub fn copy(&mut self, body: &mut Join, expr: &Expr, name: &str) -> Expr {
        let term = Term::Variable(self.variable(name));
        body.computed.push(Computed { term, expr: expr.clone() });
        Expr::term(term, expr.kind, &expr.place)
    }

    /// The term for a variable, or for a constant that is safe to compute before any row needs it.
    fn simple_term(&mut self, expr: &Expr) -> Option<Term> {
        let is_safe = !matches!(expr.form, ExprForm::Apply(..))
            || expr.risk() < Risk::Invalid && !expr.kind.is_string();
        is_safe.then(|| self.term(expr))?
    }

    /// What holds where `expr` has this `truth`, and so is not null.
    fn condition(&mut self, expr: &Expr, truth: bool) -> Condition {
        let as_wanted =
            |condition| if truth { condition } else { Condition::Not(Box::new(condition)) };
        let simple = match &expr.form {
            ExprForm::Value(value) => Some(junction(*value == Value::Bool(truth), Vec::new())),
            ExprForm::Term(_) => {
                self.comparison(expr, Comparison::Equal, &Expr::value(truth, &expr.place))
            }
            ExprForm::Apply(Operation::Not, inner) => Some(self.condition(&inner[0], !truth)),
            ExprForm::Apply(operation @ (Operation::All | Operation::Any), parts) => {
                let parts = parts.iter().map(|part| self.condition(part, truth)).collect();
                Some(junction((*operation == Operation::All) == truth, parts))
            }
            ExprForm::Apply(Operation::Compare(comparison), sides) => {
                let comparison = if truth { *comparison } else { comparison.negated() };
                self.comparison(&sides[0], comparison, &sides[1]).or_else(|| {
                    let span = self.span_of_day(&sides[0], comparison, &sides[1])?;
                    Some(junction(true, vec![span, holds(expr, truth)]))
                })
            }
            ExprForm::Apply(Operation::Among, all) if all[0].variable().is_some() => {
                let comparison = if truth { Comparison::Equal } else { Comparison::NotEqual };
                let parts = all[1..].iter().map(|item| self.comparison(&all[0], comparison, item));
                parts.collect::<Option<_>>().map(|parts| junction(!truth, parts))
            }
            ExprForm::Apply(Operation::IsNull, inner) => {
                self.simple_term(&inner[0]).map(Condition::IsNull).map(as_wanted)
            }
            ExprForm::Apply(Operation::Same, sides) => {
                match self.comparison(&sides[0], Comparison::Equal, &sides[1]) {
                    Some(Condition::Compare(left, _, right)) => {
                        Some(as_wanted(Condition::same(left, right)))
                    }
                    _ => None,
                }
            }
            _ if truth && let Some((span, is_exact)) = self.span_of_prefix(expr) => {
                Some(if is_exact { span } else { junction(true, vec![span, holds(expr, truth)]) })
            }
            _ => None,
        };
        simple.unwrap_or_else(|| holds(expr, truth))
    }

    /// The span that a column of timestamps lies in where its date, on the `left`, compares so with a constant `day`.
    fn span_of_day(
        &mut self,
        left: &Expr,
        comparison: Comparison,
        day: &Expr,
    ) -> Option<Condition> {
        let ExprForm::Apply(Operation::Cast(_), arguments) = &left.form else { return None };
        let instant = arguments.first().filter(|instant| instant.kind.is_instant())?;
        let is_day = left.kind == Type::Date && day.kind.is_instant() && day.is_constant();
        if !is_day || comparison == Comparison::NotEqual {
            return None;
        }
        let date = self.convert(day.clone(), left.kind, Conversion::Cast).ok()?;
        let next = self.call("+", vec![date, Expr::value(1, &day.place)], &day.place).ok()?;
        let ends = [
            (Ordering::Less, Comparison::AtLeast, day),
            (Ordering::Greater, Comparison::AtMost, &next),
        ];
        let bounds = ends.into_iter().filter(|&(beyond, ..)| !comparison.holds(beyond));
        bounds
            .map(|(_, side, end)| self.comparison(instant, side, end))
            .collect::<Option<_>>()
            .map(Condition::All)
    }

    fn comparison(
        &mut self,
        left: &Expr,
        comparison: Comparison,
        right: &Expr,
    ) -> Option<Condition> {
        // Intervals of one length are equal, but their words may differ.
        if left.kind == Type::Interval || left.variable().is_none() && !left.is_constant() {
            return None;
        }
        let mut side = |expr: &Expr| (expr.risk() < Risk::Invalid).then(|| self.term(expr))?;
        let (term, other) = (side(left)?, side(right)?);
        if let (Some(first), Some(second), false) =
            (left.variable(), right.variable(), comparison.is_identity())
        {
            self.ordered.extend([(first, left.kind), (second, right.kind)]);
        }
        let are_terms = right.kind == Type::Term && other.variable().is_some();
        Some(match left.kind.base {
            Type::Term if !(are_terms && comparison.is_identity()) => {
                Condition::CompareTerm(term, comparison, other, right.kind)
            }
            _ => Condition::Compare(term, comparison, other),
        })
    }
}

fn holds(expr: &Expr, truth: bool) -> Condition {
    let test = expr.clone();
    Condition::Holds(Box::new(if truth {
        test
    } else {
        Expr::test(Operation::Not, [test], &expr.place)
    }))
}

/// What `condition` implies without computing anything.
fn weakened(condition: &Condition) -> Option<Condition> {
    match condition {
        Condition::All(parts) => Some(parts.iter().filter_map(weakened).collect::<Vec<_>>())
            .filter(|known| !known.is_empty())
            .map(Condition::All),
        Condition::Any(parts) => {
            parts.iter().map(weakened).collect::<Option<_>>().map(Condition::Any)
        }
        _ => (!condition.computes()).then(|| condition.clone()),
    }
}
