//! A body with `,`, `;` and `!`, and its disjunctive normal form.
//!
//! `a(x), (b(x); !c(x))` has the two branches `a(x), b(x)` and `a(x), !c(x)`. Each counts as a rule,
//! and as text, towards the limits on a query.

use quadrille_algebra::limits::{
    MAX_ATOMS, MAX_QUERY_BYTES, MAX_RULES, MAX_VARIABLES, check_limit,
};
use quadrille_algebra::{Checked, SourceRange};

use crate::syntax::{Application, Disjunct, Expression, ExpressionForm, OperatorUse};

#[derive(Clone)]
pub enum Formula<'t> {
    /// An atom or a condition.
    Leaf(Expression<'t>),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// The size of some rules once each branch is written as a rule.
#[derive(Clone, Copy, Default)]
pub struct Size {
    rules: usize,
    bytes: usize,
}

impl Size {
    fn plus(self, other: Self) -> Self {
        Self { rules: self.rules + other.rules, bytes: self.bytes + other.bytes }
    }

    /// The size of each of these branches followed by each of the `other`.
    fn times(self, other: Self) -> Self {
        let bytes = self.bytes * other.rules + other.bytes * self.rules;
        Self { rules: self.rules * other.rules, bytes }
    }

    fn checked(self, place: &SourceRange) -> Checked<Self> {
        check_limit(self.rules, MAX_RULES, "rules, with one for each choice of `;`,", place)?;
        let what = "bytes, with a rule for each choice of `;`,";
        check_limit(self.bytes, MAX_QUERY_BYTES, what, place).map(|()| self)
    }
}

impl<'t> Formula<'t> {
    /// An atom or a condition. `not p(x)` negates the atom, as `!p(x)` does.
    pub fn of(mut leaf: Expression<'t>) -> Self {
        let is_negation = match &leaf.form {
            ExpressionForm::Call(call) => {
                call.name.text.eq_ignore_ascii_case("not") && call.arguments.len() == 1
            }
            form => matches!(form, ExpressionForm::Apply(OperatorUse::Not, _)),
        };
        if is_negation
            && leaf.operands().all(|operand| matches!(operand.form, ExpressionForm::Call(_)))
        {
            return Self::Not(Box::new(Self::Leaf(leaf.take_operands().remove(0))));
        }
        Self::Leaf(leaf)
    }

    /// Its atoms, if it is nothing but those, as the heads of a rule are.
    pub fn heads(&self) -> Option<Vec<Application<'t>>> {
        let head = |part: &Self| match part {
            Self::Leaf(Expression { form: ExpressionForm::Call(head), .. }) => Some(head.clone()),
            _ => None,
        };
        match self {
            Self::All(parts) => parts.iter().map(head).collect(),
            only => head(only).map(|head| vec![head]),
        }
    }

    /// The branches of a body that stands at `place` with its `head`. Their size is added to the `total`.
    pub fn branches(
        self,
        head: Option<&Application<'_>>,
        place: &SourceRange,
        total: &mut Size,
    ) -> Checked<Vec<Disjunct<'t>>> {
        let head = Size { rules: 1, bytes: head.map_or(0, |head| head.place.len()) };
        *total = total.plus(self.size(false, place)?.times(head)).checked(place)?;
        let branches = self.expand(false);
        for Disjunct { atoms, tests, .. } in &branches {
            if let Some(atom) = atoms.get(MAX_ATOMS) {
                check_limit(atoms.len(), MAX_ATOMS, "atoms in one rule", &atom.name.place)?;
            }
            if let Some(test) = tests.get(MAX_VARIABLES) {
                check_limit(tests.len(), MAX_VARIABLES, "comparisons in one rule", &test.place)?;
            }
        }
        Ok(branches)
    }

    /// Whether it needs all of its parts to hold, or to fail if it is `negated`.
    fn is_conjunction(&self, negated: bool) -> bool {
        matches!(self, Self::All(_)) != negated
    }

    fn size(&self, negated: bool, place: &SourceRange) -> Checked<Size> {
        match self {
            Self::Leaf(leaf) => Ok(Size { rules: 1, bytes: leaf.place.len() }),
            Self::Not(inner) => inner.size(!negated, place),
            Self::All(parts) | Self::Any(parts) => {
                let combine = if self.is_conjunction(negated) { Size::times } else { Size::plus };
                parts[1..].iter().try_fold(parts[0].size(negated, place)?, |size, part| {
                    combine(size, part.size(negated, place)?).checked(place)
                })
            }
        }
    }

    fn expand(self, negated: bool) -> Vec<Disjunct<'t>> {
        let is_conjunction = self.is_conjunction(negated);
        match self {
            Self::Leaf(Expression { form: ExpressionForm::Call(call), .. }) => {
                vec![Disjunct {
                    atoms: vec![Application { negated, ..call }],
                    ..Disjunct::default()
                }]
            }
            Self::Leaf(test) => {
                let test = if negated { test.under(OperatorUse::Not) } else { test };
                vec![Disjunct { tests: vec![test], ..Disjunct::default() }]
            }
            Self::Not(inner) => inner.expand(!negated),
            Self::All(parts) | Self::Any(parts) => {
                let parts = parts.into_iter().map(|part| part.expand(negated));
                match is_conjunction {
                    true => parts.reduce(product).unwrap_or_default(),
                    false => parts.flatten().collect(),
                }
            }
        }
    }
}

/// Each of the `firsts` followed by each of the `seconds`.
fn product<'t>(firsts: Vec<Disjunct<'t>>, seconds: Vec<Disjunct<'t>>) -> Vec<Disjunct<'t>> {
    let (widths, mut branches) = ([firsts.len(), seconds.len()], Vec::new());
    for (first, seconds) in firsts.into_iter().zip(std::iter::repeat_n(seconds, widths[0])) {
        for (mut branch, second) in std::iter::repeat_n(first, widths[1]).zip(seconds) {
            branch.append(second);
            branches.push(branch);
        }
    }
    branches
}
