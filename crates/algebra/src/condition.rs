//! The predicates of a conjunctive query.

use quadrille_functions::Risk;
use quadrille_value::{Kind, Value, ValueSet};

use crate::comparison::Comparison;
use crate::expression::{Expr, Operation};
use crate::term::{Term, Variable};

/// A test of a match. It is true or false, never unknown. All but [`Condition::Holds`] can be tested
/// on codes.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// False if either side is null.
    Compare(Term, Comparison, Term),
    /// The same for an RDF term on the left, and something of this type on the right.
    /// [`Comparison::holds_of_term`] says when it holds.
    CompareTerm(Term, Comparison, Term, Kind),
    /// The term is null.
    IsNull(Term),
    /// The expression is true. One that can fail is never inside another condition.
    Holds(Box<Expr>),
    /// The condition is false.
    Not(Box<Condition>),
    /// Every condition is true.
    All(Vec<Condition>),
    /// Some condition is true.
    Any(Vec<Condition>),
}

impl Condition {
    /// The term is not null.
    pub fn not_null(term: Term) -> Self {
        Self::Not(Box::new(Self::IsNull(term)))
    }

    /// The terms are equal, or both null.
    pub fn same(left: Term, right: Term) -> Self {
        let both_null = Self::All(vec![Self::IsNull(left), Self::IsNull(right)]);
        Self::Any(vec![Self::Compare(left, Comparison::Equal, right), both_null])
    }

    /// The two variables that it makes the same, and whether they may be null.
    pub(crate) fn equated(&self) -> Option<([Term; 2], bool)> {
        match self {
            &Self::Compare(
                left @ Term::Variable(_),
                Comparison::Equal,
                right @ Term::Variable(_),
            ) => Some(([left, right], false)),
            Self::Any(parts) => {
                let ([left, right], _) = parts.first()?.equated()?;
                (*self == Self::same(left, right)).then_some(([left, right], true))
            }
            _ => None,
        }
    }

    /// The two variables that it puts in order, and how.
    pub fn ordered(&self) -> Option<(Variable, Comparison, Variable)> {
        let &Self::Compare(left, comparison, right) = self else { return None };
        Some((left.variable()?, comparison, right.variable()?))
            .filter(|_| !comparison.is_identity())
    }

    /// Whether it says that something equals a constant.
    pub fn is_equation(&self) -> bool {
        matches!(
            self,
            Self::Compare(_, Comparison::Equal, Term::Constant(_))
                | Self::CompareTerm(_, Comparison::Equal, Term::Constant(_), _)
        )
    }

    /// Whether it says only that a term is not null.
    pub fn is_not_null(&self) -> bool {
        matches!(self, Self::Not(inner) if matches!(**inner, Self::IsNull(_)))
    }

    /// Whether it is certain to be false where `variable` is null.
    pub(crate) fn rejects_null(&self, variable: Variable) -> bool {
        let term = Term::Variable(variable);
        match self {
            Self::Compare(left, _, right) | Self::CompareTerm(left, _, right, _) => {
                [*left, *right].contains(&term)
            }
            Self::IsNull(_) => false,
            Self::Holds(expr) => expr.is_null_with(variable),
            Self::Not(inner) => **inner == Self::IsNull(term),
            Self::All(parts) => parts.iter().any(|part| part.rejects_null(variable)),
            Self::Any(parts) => parts.iter().all(|part| part.rejects_null(variable)),
        }
    }

    /// The conditions that it is made of.
    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::All(parts) | Self::Any(parts) => parts,
            _ => &[],
        }
    }

    /// Whether it needs an expression computed.
    pub fn computes(&self) -> bool {
        matches!(self, Self::Holds(_)) || self.parts().iter().any(Self::computes)
    }

    /// The worst way in which it can fail.
    pub fn risk(&self) -> Risk {
        if let Self::Holds(expr) = self { expr.risk() } else { Risk::None }
    }

    /// A condition that cannot fail, and that holds wherever this one holds or fails.
    #[must_use]
    pub fn lenient(&self) -> Self {
        match self {
            Self::Holds(expr) if expr.risk() > Risk::None => Self::Holds(Box::new(Expr::test(
                Operation::Lenient,
                [(**expr).clone()],
                &expr.place,
            ))),
            other => other.clone(),
        }
    }

    fn each_term(&self, visit: &mut impl FnMut(Term)) {
        match *self {
            Self::Compare(left, _, right) | Self::CompareTerm(left, _, right, _) => {
                [left, right].into_iter().for_each(visit);
            }
            Self::IsNull(term) => visit(term),
            Self::Holds(ref expr) => expr.each_term(&mut |term, _| visit(term)),
            _ => self.parts().iter().for_each(|part| part.each_term(visit)),
        }
    }

    /// Whether `test` holds of any of its terms.
    pub fn has_term(&self, test: &impl Fn(Term) -> bool) -> bool {
        let mut has = false;
        self.each_term(&mut |term| has = has || test(term));
        has
    }

    /// Whether `test` holds of any of its variables.
    pub fn has_variable(&self, test: impl Fn(Variable) -> bool) -> bool {
        self.has_term(&|term| term.variable().is_some_and(&test))
    }

    /// Its variables, as often as they stand in it.
    pub fn variables(&self) -> Vec<Variable> {
        let mut variables = Vec::new();
        self.each_term(&mut |term| variables.extend(term.variable()));
        variables
    }

    /// Its variable, if it has just one.
    pub fn only_variable(&self) -> Option<Variable> {
        let (mut first, mut is_alone) = (None, true);
        self.each_term(&mut |term| {
            is_alone &=
                term.variable().is_none_or(|variable| *first.get_or_insert(variable) == variable)
        });
        first.filter(|_| is_alone)
    }

    /// The values of its [only variable](Self::only_variable) for which it holds, if it just compares
    /// that with some of the `constants`.
    pub fn value_set(&self, constants: &[Value<'_>]) -> Option<ValueSet> {
        let sets = |parts: &[Self]| -> Option<Vec<_>> {
            parts.iter().map(|part| part.value_set(constants)).collect()
        };
        Some(match *self {
            Self::Compare(Term::Variable(_), comparison, Term::Constant(index)) => {
                comparison.values(&constants[index])
            }
            Self::Compare(Term::Constant(index), comparison, Term::Variable(_)) => {
                comparison.mirrored().values(&constants[index])
            }
            Self::CompareTerm(Term::Variable(_), comparison, Term::Constant(index), kind) => {
                comparison.terms(&constants[index], kind)
            }
            Self::IsNull(Term::Constant(index)) => match constants[index] {
                Value::Null => ValueSet::default().complement(),
                _ => ValueSet::default(),
            },
            Self::IsNull(_) => ValueSet::only(&Value::Null),
            Self::Not(ref inner) => inner.value_set(constants)?.complement(),
            Self::All(ref parts) => ValueSet::intersection(sets(parts)?),
            Self::Any(ref parts) => ValueSet::union(sets(parts)?),
            Self::Compare(..) | Self::CompareTerm(..) | Self::Holds(_) => return None,
        })
    }

    /// What it implies of the variables that `replace` has other terms for, in those terms. `None`
    /// if that is nothing. So `(a = 1 and n > 5) or a = 2` gives `a = 1 or a = 2`. It cannot fail.
    pub fn implied(&self, replace: &impl Fn(Variable) -> Option<Term>) -> Option<Self> {
        match self {
            Self::All(parts) => {
                let known: Vec<Self> =
                    parts.iter().filter_map(|part| part.implied(replace)).collect();
                (!known.is_empty()).then_some(Self::All(known))
            }
            Self::Any(parts) => {
                parts.iter().map(|part| part.implied(replace)).collect::<Option<_>>().map(Self::Any)
            }
            _ if self.has_variable(|variable| replace(variable).is_none()) => None,
            _ => {
                let mut renamed = self.lenient();
                renamed.visit_terms(&mut |term| {
                    *term = term.variable().and_then(replace).unwrap_or(*term);
                });
                Some(renamed)
            }
        }
    }

    /// Lets `visit` change each of its terms.
    pub fn visit_terms(&mut self, visit: &mut impl FnMut(&mut Term)) {
        match self {
            Self::Compare(left, _, right) | Self::CompareTerm(left, _, right, _) => {
                [left, right].into_iter().for_each(visit)
            }
            Self::IsNull(term) => visit(term),
            Self::Holds(expr) => expr.visit_terms(visit),
            Self::Not(inner) => inner.visit_terms(visit),
            Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().for_each(|part| part.visit_terms(visit));
            }
        }
    }

    pub(crate) fn size(&self) -> usize {
        let node_size = if let Self::Holds(expr) = self { expr.size } else { 1 };
        node_size + self.parts().iter().map(Self::size).sum::<usize>()
    }
}
