//! Inlining one conjunctive query in another, and simplifying the result.

use crate::condition::Condition;
use crate::join::{Join, Source};
use crate::term::{Term, Variable};

/// What variables have been found equal to.
struct Substitution(Vec<Term>);

impl Substitution {
    fn new(variables: usize) -> Self {
        Self((0..variables).map(|index| Term::Variable(Variable(index))).collect())
    }

    fn resolve(&self, mut term: Term) -> Term {
        while let Term::Variable(variable) = term
            && self.0[variable.0] != term
        {
            term = self.0[variable.0];
        }
        term
    }

    /// Makes two terms the same. Two constants can only be tested for it, when the query runs.
    fn unify(&mut self, kept: Term, other: Term) -> Option<Condition> {
        match (self.resolve(kept), self.resolve(other)) {
            (Term::Any, _) | (_, Term::Any) => {}
            (term, Term::Variable(variable)) | (Term::Variable(variable), term) => {
                self.0[variable.0] = term;
            }
            (left, right) => return Some(Condition::same(left, right)),
        }
        None
    }
}

impl Join {
    /// This join with the body of `inner` added, whose head is made equal to `arguments`.
    pub(super) fn with_inlined(&self, inner: &Self, arguments: &[Term]) -> Self {
        let (mut join, mut inner) = (self.clone(), inner.clone());
        inner.visit_terms(|term| {
            if let Term::Variable(variable) = term {
                variable.0 += self.variables.len();
            }
        });
        join.variables.append(&mut inner.variables);
        inner.atoms.retain(|atom| !matches!(atom.source, Source::OuterKeys));
        let head = std::mem::take(&mut inner.head);
        join.extend(inner);
        let mut same = Substitution::new(join.variables.len());
        join.conditions.extend(
            arguments.iter().zip(head).filter_map(|(&outer, inner)| same.unify(outer, inner)),
        );
        join.visit_terms(|term| *term = same.resolve(*term));
        join
    }

    fn merge_equated(&mut self) {
        let mut same = Substitution::new(self.variables.len());
        self.conditions.retain_mut(|condition| {
            let Some(([left, right], may_be_null)) = condition.equated() else { return true };
            same.unify(left, right);
            *condition = Condition::not_null(left);
            !may_be_null
        });
        self.visit_terms(|term| *term = same.resolve(*term));
    }

    /// Takes conjunctions apart, merges variables that must be equal, turns those that stand once
    /// into [`Term::Any`], and numbers the rest in order of appearance. What is computed for nothing
    /// is dropped.
    pub fn tidy(&mut self) {
        while self.conditions.iter().any(|condition| matches!(condition, Condition::All(_))) {
            let parts = |condition| {
                if let Condition::All(parts) = condition { parts } else { vec![condition] }
            };
            self.conditions =
                std::mem::take(&mut self.conditions).into_iter().flat_map(parts).collect();
        }
        if self.conditions.iter().any(|condition| condition.equated().is_some()) {
            self.merge_equated();
        }
        let mut uses = self.uses();
        for place in (0..self.computed.len()).rev() {
            if self.computed[place].term.variable().is_some_and(|variable| uses[variable.0] == 1) {
                self.computed
                    .remove(place)
                    .expr
                    .variables()
                    .iter()
                    .for_each(|variable| uses[variable.0] -= 1);
            }
        }
        // One that was passed over may have lost its last use since, and must keep its variable.
        self.computed
            .iter()
            .filter_map(|computed| computed.term.variable())
            .for_each(|variable| uses[variable.0] += 1);
        let old_names = std::mem::take(&mut self.variables);
        let mut names = Vec::new();
        let mut renamed = vec![None; old_names.len()];
        self.visit_terms(|term| match *term {
            Term::Variable(Variable(old)) if uses[old] == 1 => *term = Term::Any,
            Term::Variable(Variable(old)) => {
                *term = Term::Variable(*renamed[old].get_or_insert_with(|| {
                    names.push(old_names[old].clone());
                    Variable(names.len() - 1)
                }));
            }
            _ => {}
        });
        self.variables = names;
    }
}
