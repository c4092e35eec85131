//! A plan for some of the atoms of a conjunctive query.

use quadrille_algebra::{Comparison, Condition, Expr, ExprForm, Operation, Term, Variable};
use quadrille_value::{Kind, Type};

use crate::physical::Node;
use crate::physical::cost::JoinSides;

/// Trying so many pairs takes no time worth saving.
const FEW_PAIRS: f64 = 1e5;

/// A node, and the variable of the join in each of its columns. No variable is in two.
pub struct PartialPlan {
    pub node: Node,
    pub terms: Vec<Term>,
}

/// The expression that is just `term`.
pub fn plain(term: Term) -> Expr {
    Expr::term(term, Kind::default(), &(0..0))
}

/// The two sides of `condition` and how they compare, if a hash join can have them as a key or an
/// inequality.
pub fn as_comparison(condition: &Condition) -> Option<([Expr; 2], Comparison)> {
    let (sides, comparison) = match condition {
        &Condition::Compare(left, comparison, right) => ([left, right].map(plain), comparison),
        Condition::Holds(expr) => {
            let ExprForm::Apply(Operation::Compare(comparison), sides) = &expr.form else {
                return None;
            };
            // Intervals and RDF terms can be equal without being the same.
            let are_terms = [0, 1].map(|side| sides[side].kind == Type::Term);
            let is_by_identity = sides[0].kind != Type::Interval
                && (are_terms == [false; 2] || are_terms == [true; 2] && comparison.is_identity());
            is_by_identity.then(|| ([sides[0].clone(), sides[1].clone()], *comparison))?
        }
        _ => return None,
    };
    (comparison != Comparison::NotEqual && !sides.iter().any(Expr::is_constant))
        .then_some((sides, comparison))
}

impl PartialPlan {
    /// The column of `variable`, if it is bound.
    pub fn column(&self, variable: Variable) -> Option<usize> {
        self.terms.iter().position(|&term| term == Term::Variable(variable))
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.column(variable).is_some()
    }

    /// Whether it binds every variable of `expr`.
    pub fn can_compute(&self, expr: &Expr) -> bool {
        expr.variables().into_iter().all(|variable| self.has(variable))
    }

    /// The pairs of its columns and those of an `other` part that have the same variable.
    pub fn shared_with(&self, other: &Self) -> impl Iterator<Item = (Variable, [usize; 2])> {
        let pair = |(column, term): (usize, &Term)| {
            Some((term.variable()?, [column, other.column(term.variable()?)?]))
        };
        self.terms.iter().enumerate().filter_map(pair)
    }

    /// Whether each row has only a few partners in an `other` part, if these pairs of `columns` must be equal.
    pub fn has_few_partners(
        &self,
        other: &Self,
        columns: impl Iterator<Item = [usize; 2]>,
    ) -> bool {
        let keys = &Vec::from_iter(
            columns.map(|[left, right]| [self.node.columns[left], other.node.columns[right]]),
        );
        let rows = [self.node.rows, other.node.rows];
        JoinSides { rows, costs: [0.0; 2], keys }.excess_pairs() <= FEW_PAIRS
    }

    /// Puts the column of a variable, which is bound, in its place.
    pub fn rename(&self, term: &mut Term) {
        if let Term::Variable(variable) = term {
            variable.0 = self.column(*variable).expect("a step waits for its variables");
        }
    }

    /// The same with the value of `expr` in some column, and that column. A new one has no variable.
    pub fn with_column(mut self, mut expr: Expr) -> (Self, usize) {
        expr.visit_terms(&mut |term| self.rename(term));
        if let Some(Variable(column)) = expr.variable() {
            return (self, column);
        }
        let column = self.terms.len();
        self.terms.push(Term::Any);
        (Self { node: self.node.extended(expr), ..self }, column)
    }
}

/// Whether some `lists` of terms share variables, directly or through each other.
pub fn are_connected<'t>(lists: impl Iterator<Item = &'t [Term]>) -> bool {
    let mut rest = Vec::from_iter(lists);
    let mut reached = Vec::from_iter(rest.pop());
    while let Some(terms) = reached.pop() {
        let meets = |other: &mut &[Term]| {
            other.iter().any(|term| term.variable().is_some() && terms.contains(term))
        };
        reached.extend(rest.extract_if(.., meets));
    }
    rest.is_empty()
}
