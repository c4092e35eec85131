//! `WHERE` and `ON`.
//!
//! SQL's logic has three values, but only "true" keeps a row. So `NOT` is pushed down to the
//! comparisons, where it flips the operator, and what is left has two. `EXISTS` becomes an atom;
//! under an `OR` that takes several rules, which are kept disjoint so that no row is counted twice.

use quadrille_format::{Column, Type, Value};
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use super::operand::describe;
use super::scope::Frame;
use super::{Lowered, Lowering, unsupported};
use crate::draft::{Operand, check_limit};
use crate::error::Place;
use crate::*;

/// The most rules that the `EXISTS` under `OR`s of one block may need.
const MAX_CASES: usize = 64;

pub enum Predicate {
    Holds(Condition),
    /// Whether the atom has a row; its sign says how nulls match.
    Exists {
        atom: Atom,
        wanted: bool,
    },
    /// All parts hold, or else any.
    Junction {
        all: bool,
        parts: Vec<Predicate>,
    },
}

/// One way for a predicate to come out, as additions to a rule.
type Case = Rule;

fn product(left: &[Case], right: &[Case], place: &Place) -> Lowered<Vec<Case>> {
    check_limit(left.len() * right.len(), MAX_CASES, "cases of EXISTS under OR", place)?;
    let both = |left: &Case, right: &Case| {
        let mut case = left.clone();
        case.atoms.extend_from_slice(&right.atoms);
        case.conditions.extend_from_slice(&right.conditions);
        case
    };
    Ok(left.iter().flat_map(|left| right.iter().map(move |right| both(left, right))).collect())
}

impl Predicate {
    /// Parts without `EXISTS` become one condition.
    fn junction(all: bool, parts: Vec<Self>) -> Self {
        let (mut conditions, mut others) = (Vec::new(), Vec::new());
        for part in parts {
            if let Self::Holds(condition) = part {
                conditions.push(condition);
            } else {
                others.push(part);
            }
        }
        let plain =
            Self::Holds(if all { Condition::All(conditions) } else { Condition::Any(conditions) });
        if others.is_empty() {
            plain
        } else {
            Self::Junction { all, parts: [plain].into_iter().chain(others).collect() }
        }
    }

    /// The disjoint cases in which it comes out as `outcome`.
    fn cases(&self, outcome: bool, place: &Place) -> Lowered<Vec<Case>> {
        let mut case = Case::default();
        match self {
            Self::Holds(condition) if outcome => case.conditions.push(condition.clone()),
            Self::Holds(condition) => {
                case.conditions.push(Condition::Not(Box::new(condition.clone())));
            }
            Self::Exists { atom, wanted } if outcome != *wanted => case.atoms.push(atom.clone()),
            Self::Exists { atom, .. } => {
                let joined = atom.terms.iter().filter(|_| atom.sign == Sign::Negated);
                case.conditions.extend(joined.map(|&term| Condition::not_null(term)));
                case.atoms.push(Atom { sign: Sign::Positive, ..atom.clone() });
            }
            // Either every part goes the junction's way, or some part is the first that does not.
            Self::Junction { all, parts } => {
                let (mut so_far, mut deciding) = (vec![case], Vec::new());
                for (index, part) in parts.iter().enumerate() {
                    if outcome != *all {
                        deciding.extend(product(&so_far, &part.cases(outcome, place)?, place)?);
                        check_limit(deciding.len(), MAX_CASES, "cases of EXISTS under OR", place)?;
                    }
                    if outcome == *all || index + 1 < parts.len() {
                        so_far = product(&so_far, &part.cases(*all, place)?, place)?;
                    }
                }
                return Ok(if outcome == *all { so_far } else { deciding });
            }
        }
        Ok(vec![case])
    }
}

impl Frame {
    /// The rules of the block, whose matches are disjoint.
    pub fn into_rules(self, place: &Place) -> Lowered<Vec<Rule>> {
        let mut cases = vec![self.rule];
        for conjunct in &self.conjuncts {
            match (conjunct, &mut cases[..]) {
                (Predicate::Holds(condition), cases) => {
                    cases.iter_mut().for_each(|case| case.conditions.push(condition.clone()));
                }
                _ => cases = product(&cases, &conjunct.cases(true, place)?, place)?,
            }
        }
        cases.iter().try_for_each(|case| {
            check_limit(case.atoms.len(), MAX_ATOMS, "tables in one join", place)
        })?;
        Ok(cases)
    }

    /// If the block mentions the one around it only in equalities with its own columns, drops those
    /// and the copied tables, and returns the pairs of inner and outer terms that must be equal.
    fn decorrelate(&mut self) -> Option<Vec<(Term, Term)>> {
        let outer_of = |term: Term| {
            self.imports.iter().find(|import| import.inner == term).map(|import| import.outer)
        };
        let pair = |conjunct: &Predicate| match *conjunct {
            Predicate::Holds(Condition::Compare(
                left @ Term::Variable(_),
                Operator::Equal,
                right @ Term::Variable(_),
            )) => match (outer_of(left), outer_of(right)) {
                (None, Some(outer)) => Some((left, outer)),
                (Some(outer), None) => Some((right, outer)),
                _ => None,
            },
            _ => None,
        };
        let pairs: Vec<_> = self.conjuncts.iter().filter_map(pair).collect();
        if pairs.len() != self.imports.len() {
            return None;
        }
        self.conjuncts.retain(|conjunct| pair(conjunct).is_none());
        let mut atoms = 0..;
        self.rule.atoms.retain(|_| {
            atoms.next().is_some_and(|atom| self.imports.iter().all(|import| import.copy != atom))
        });
        Some(pairs)
    }
}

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
    pub(super) fn require(&mut self, expr: &Expr) -> Lowered<()> {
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
                match Operator::SYMBOLS.iter().find(|(symbol, _)| *symbol == op.to_string()) {
                    Some(&(_, operator)) => self.comparison(left, operator, right, truth),
                    None => Err(unsupported(&self.place(expr), &describe(expr))),
                }
            }
            Expr::Between { expr, negated, low, high } => {
                let truth = truth != *negated;
                let parts = vec![
                    self.comparison(expr, Operator::AtLeast, low, truth)?,
                    self.comparison(expr, Operator::AtMost, high, truth)?,
                ];
                Ok(Predicate::junction(truth, parts))
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: false } => {
                let truth = truth != *negated;
                let parts = list
                    .iter()
                    .map(|value| self.comparison(expr, Operator::Equal, value, truth))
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
                    .compare(&operand, Operator::Equal, &Operand::Value(Value::Bool(truth)), &place)
                    .map(Predicate::Holds)
            }
        }
    }

    fn comparison(
        &mut self,
        left: &Expr,
        operator: Operator,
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
        (frame.rule.head, terms) = pairs.into_iter().unzip();
        // Its values are never decoded, so its columns need no types.
        let names = frame
            .rule
            .head
            .iter()
            .filter_map(|term| term.variable())
            .map(|variable| &*frame.rule.variables[variable.0]);
        let columns = names.map(|name| Column::new(name, Type::Null)).collect();
        let name = format!("subquery {}", self.draft.definitions.len() + 1);
        let source = self.draft.define(
            Definition { name, columns, rules: frame.into_rules(&place)?, kind: Kind::Set },
            &place,
        )?;
        Ok(Atom { source, terms, sign })
    }
}
