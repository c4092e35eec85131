//! Changes to one rule that keep its matches: substituting, inlining, and tidying.

use quadrille_format::Column;

use crate::*;

impl Condition {
    pub(crate) fn visit_terms(&mut self, visit: &mut impl FnMut(&mut Term)) {
        match self {
            Self::Compare(left, _, right) => [left, right].into_iter().for_each(visit),
            Self::IsNull(term) => visit(term),
            Self::Not(inner) => inner.visit_terms(visit),
            Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().for_each(|part| part.visit_terms(visit));
            }
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::Compare(..) | Self::IsNull(_) => 1,
            Self::Not(inner) => inner.size(),
            Self::All(parts) | Self::Any(parts) => 1 + parts.iter().map(Self::size).sum::<usize>(),
        }
    }
}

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
            (left, right) => {
                let both_null =
                    Condition::All(vec![Condition::IsNull(left), Condition::IsNull(right)]);
                return Some(Condition::Any(vec![
                    Condition::Compare(left, Operator::Equal, right),
                    both_null,
                ]));
            }
        }
        None
    }
}

impl Rule {
    /// The rule that gives the rows of `source` as they are.
    pub(crate) fn copy_of(source: Source, columns: &[Column]) -> Self {
        let head: Vec<Term> =
            (0..columns.len()).map(|index| Term::Variable(Variable(index))).collect();
        let atoms = vec![Atom { source, terms: head.clone(), sign: Sign::Positive }];
        Self {
            head,
            atoms,
            conditions: Vec::new(),
            variables: columns.iter().map(|column| column.name().into()).collect(),
        }
    }

    pub(crate) fn visit_terms(&mut self, mut visit: impl FnMut(&mut Term)) {
        self.atoms
            .iter_mut()
            .flat_map(|atom| &mut atom.terms)
            .chain(&mut self.head)
            .for_each(&mut visit);
        self.conditions.iter_mut().for_each(|condition| condition.visit_terms(&mut visit));
    }

    /// A measure of the memory that a copy takes.
    pub(crate) fn size(&self) -> usize {
        let terms = self.atoms.iter().map(|atom| 1 + atom.terms.len());
        1 + self.head.len()
            + terms.chain(self.conditions.iter().map(Condition::size)).sum::<usize>()
    }

    /// For each variable, whether the head has it.
    pub fn in_head(&self) -> Vec<bool> {
        let mut in_head = vec![false; self.variables.len()];
        self.head
            .iter()
            .filter_map(|term| term.variable())
            .for_each(|variable| in_head[variable.0] = true);
        in_head
    }

    /// Whether the head has every variable, [`Term::Any`] aside.
    pub fn keeps_variables(&self) -> bool {
        !self.in_head().contains(&false)
    }

    /// Whether different matches give different rows.
    pub fn is_injective(&self) -> bool {
        let hides = |atom: &Atom| atom.sign == Sign::Positive && atom.terms.contains(&Term::Any);
        self.keeps_variables() && !self.atoms.iter().any(hides)
    }

    /// This rule with the body of `inner` added, whose head is made equal to `arguments`.
    pub(crate) fn with_inlined(&self, inner: &Self, arguments: &[Term]) -> Self {
        let (mut rule, mut inner) = (self.clone(), inner.clone());
        inner.visit_terms(|term| {
            if let Term::Variable(variable) = term {
                variable.0 += self.variables.len();
            }
        });
        rule.variables.extend(inner.variables);
        rule.atoms.extend(inner.atoms);
        rule.conditions.extend(inner.conditions);
        let mut same = Substitution::new(rule.variables.len());
        rule.conditions.extend(
            arguments.iter().zip(inner.head).filter_map(|(&outer, inner)| same.unify(outer, inner)),
        );
        rule.visit_terms(|term| *term = same.resolve(*term));
        rule
    }

    /// Merges variables that must be equal, turns those that stand once into [`Term::Any`], and
    /// numbers the rest in order of appearance.
    pub(crate) fn tidy(&mut self) {
        let mut same = Substitution::new(self.variables.len());
        for condition in &mut self.conditions {
            if let Condition::Compare(
                left @ Term::Variable(_),
                Operator::Equal,
                right @ Term::Variable(_),
            ) = *condition
            {
                same.unify(left, right);
                *condition = Condition::not_null(left);
            }
        }
        let mut uses = vec![0; self.variables.len()];
        self.visit_terms(|term| {
            *term = same.resolve(*term);
            term.variable().into_iter().for_each(|variable| uses[variable.0] += 1);
        });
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
