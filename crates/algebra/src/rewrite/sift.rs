//! Testing an expression on the keys of one atom before the join, and not on each of its matches.
//!
//! `e(a, b), e(b, c), a % 2 = 0` gets an atom of a new view, `even(a) :- e(a, _), a % 2 = 0`. That
//! becomes a key set, as any view of one column does.

use std::collections::BTreeSet;

use quadrille_format::{Column, Type};
use quadrille_functions::Risk;

use crate::condition::Condition;
use crate::join::{Atom, Join, Source};
use crate::operator::Operator;
use crate::query::{Query, View};
use crate::term::{Term, Variable};

/// Sifts the atoms of every join of several.
pub fn sift(query: &mut Query) {
    query.rebuild(|tree, views| {
        tree.visit_leaves(&mut |join| {
            if join.atoms.len() > 1 && join.conditions.iter().any(Condition::computes) {
                (0..join.atoms.len()).for_each(|position| sift_atom(join, position, views));
            }
        });
    });
}

fn sift_atom(join: &mut Join, position: usize, views: &mut Vec<View>) {
    let atom = &join.atoms[position];
    let (Source::Stored(record), true) = (&atom.source, atom.is_positive()) else { return };
    let is_key = |own: Variable| {
        record.layout.keys().iter().any(|&key| atom.terms[key] == Term::Variable(own))
    };
    // An expression on a term that lies in a span mostly confirms what the span has found.
    let is_bounded = |variable: Variable| join.conditions.iter().any(|own| bounds(own, variable));
    // Where a constant has left few matches, a variable that joins nothing has hardly fewer values than those.
    let is_late = |variable: Variable| {
        join.is_anchored()
            && join.atoms.iter().flat_map(Atom::variables).filter(|&own| own == variable).count()
                == 1
    };
    let is_local = |own: &Condition| {
        own.computes()
            && own.has_variable(|own| is_key(own) && !is_bounded(own) && !is_late(own))
            && !own.has_variable(|own| !is_key(own))
    };
    let conditions: Vec<_> =
        join.conditions.iter().filter(|own| is_local(own)).map(Condition::lenient).collect();
    if conditions.is_empty() {
        return;
    }
    let tested = BTreeSet::from_iter(conditions.iter().flat_map(Condition::variables));
    let columns =
        tested.iter().map(|own| Column::new(&*join.variables[own.0], Type::Null)).collect();
    let head: Vec<Term> = tested.into_iter().map(Term::Variable).collect();
    let (atoms, variables) = (vec![atom.clone()], join.variables.clone());
    let mut own = Join { head: head.clone(), atoms, conditions, variables, ..Join::default() };
    own.tidy();
    let view = View {
        name: format!("keys of {}", record.name),
        columns,
        inputs: 0,
        tree: Operator::Join(own).distinct(),
    };
    let is_kept = |own: &&Condition| !is_local(own) || own.risk() > Risk::None;
    join.conditions = join.conditions.iter().filter(is_kept).cloned().collect();
    join.atoms.push(Atom::positive(Source::View(views.len()), head));
    views.push(view);
}

/// Whether `condition` compares the RDF term in `variable` with a constant.
fn bounds(condition: &Condition, variable: Variable) -> bool {
    matches!(*condition, Condition::CompareTerm(term, _, Term::Constant(_), _) if term == Term::Variable(variable))
        || condition.parts().iter().any(|own| bounds(own, variable))
}
