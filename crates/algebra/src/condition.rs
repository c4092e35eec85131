//! Tests of a match.

use quadrille_format::Kind;

use crate::comparison::Comparison;
use crate::term::{Term, Variable};

/// A test of a match. It is true or false, never unknown.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// False if either side is null.
    Compare(Term, Comparison, Term),
    /// The same for an RDF term on the left, and something of this type on the right.
    /// [`Comparison::holds_of_term`] says when it holds.
    CompareTerm(Term, Comparison, Term, Kind),
    /// The term is null.
    IsNull(Term),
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

    /// Whether `test` holds of any of its terms.
    pub fn has_term(&self, test: &impl Fn(Term) -> bool) -> bool {
        match self {
            Self::Compare(left, _, right) | Self::CompareTerm(left, _, right, _) => {
                test(*left) || test(*right)
            }
            Self::IsNull(term) => test(*term),
            Self::Not(inner) => inner.has_term(test),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.has_term(test)),
        }
    }

    /// Whether `test` holds of any of its variables.
    pub fn has_variable(&self, test: impl Fn(Variable) -> bool) -> bool {
        self.has_term(&|term| term.variable().is_some_and(&test))
    }

    /// Its variables, as often as they stand in it.
    pub fn variables(&self) -> Vec<Variable> {
        let mut variables = Vec::new();
        self.clone().visit_terms(&mut |term| variables.extend(term.variable()));
        variables
    }

    /// What it implies of the variables that `replace` has other terms for, in those terms. `None`
    /// if that is nothing. So `(a = 1 and n > 5) or a = 2` gives `a = 1 or a = 2`.
    pub fn implied(&self, replace: &impl Fn(Variable) -> Option<Term>) -> Option<Self> {
        match self {
            Self::All(parts) => {
                let known: Vec<Self> =
                    parts.iter().filter_map(|own| own.implied(replace)).collect();
                (!known.is_empty()).then_some(Self::All(known))
            }
            Self::Any(parts) => {
                parts.iter().map(|own| own.implied(replace)).collect::<Option<_>>().map(Self::Any)
            }
            _ if self.has_variable(|variable| replace(variable).is_none()) => None,
            _ => {
                let mut renamed = self.clone();
                renamed.visit_terms(&mut |term| {
                    *term = term.variable().and_then(replace).unwrap_or(*term);
                });
                Some(renamed)
            }
        }
    }

    pub(crate) fn visit_terms(&mut self, visit: &mut impl FnMut(&mut Term)) {
        match self {
            Self::Compare(left, _, right) | Self::CompareTerm(left, _, right, _) => {
                [left, right].into_iter().for_each(visit)
            }
            Self::IsNull(term) => visit(term),
            Self::Not(inner) => inner.visit_terms(visit),
            Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().for_each(|part| part.visit_terms(visit));
            }
        }
    }

    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Compare(..) | Self::CompareTerm(..) | Self::IsNull(_) => 1,
            Self::Not(inner) => inner.size(),
            Self::All(parts) | Self::Any(parts) => 1 + parts.iter().map(Self::size).sum::<usize>(),
        }
    }
}
