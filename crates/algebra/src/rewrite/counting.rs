//! Counting a projection without listing it.
//!
//! The rows of `q(x, a, b) :- r(x, a, _), s(x, b), t(b, y), u(y, _)` are the matches of
//! `r'(x, a), s(x, b), t'(b)`, where `r'` and `t'` are projections no larger than `r` and `t`.
//! Matches can be counted by multiplying, so the count makes views of those two, and never lists
//! the answer.

use quadrille_format::MAX_ARITY;
use quadrille_value::{Column, Type};

use crate::condition::Condition;
use crate::join::{Atom, Join, Sign, Source};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::Term;

/// A query with as many rows as `original` that is cheaper to count, if there is one.
pub fn for_counting(original: &LogicalQuery) -> Option<LogicalQuery> {
    let (Operator::Distinct(input), _, None) = original.answer.tree.arrangement() else {
        return None;
    };
    let Operator::Join(mut join) = (**input).clone() else { return None };
    // A constant makes the answer about as cheap to list as its parts.
    let mut selective = false;
    join.visit_terms(|term| selective |= matches!(term, Term::Constant(_)));
    let mut views = join.atoms.iter().filter_map(Atom::view);
    if selective
        || !join.is_plain()
        || join.atoms.iter().any(|atom| atom.carried_terms().next().is_some())
        || join.conditions.iter().any(Condition::computes)
        || views.any(|view| !original.views[view].tree.is_set())
    {
        return None;
    }
    let in_head = join.among(&join.head);
    let shown = |term: &Term| term.variable().is_some_and(|variable| in_head[variable.0]);
    let mut query = original.clone();
    let mut outer =
        Join { head: join.head.clone(), variables: join.variables.clone(), ..Join::default() };
    while let Some(atom) = join.atoms.pop() {
        if atom
            .terms
            .iter()
            .all(|term| shown(term) || (*term == Term::Any && atom.sign != Sign::Positive))
        {
            outer.atoms.push(Atom { repeats: false, ..atom });
            continue;
        }
        let mut part = take_part(&mut join, atom, &in_head);
        let mut head = Vec::new();
        part.visit_terms(|term| {
            head.extend(Some(*term).filter(|term| shown(term) && !head.contains(term)));
        });
        let covers = |atom: &Atom| {
            atom.sign == Sign::Positive && head.iter().all(|term| atom.terms.contains(term))
        };
        if !(1..=MAX_ARITY).contains(&head.len()) || !part.atoms.iter().any(covers) {
            return None;
        }
        outer.atoms.push(Atom::positive(Source::View(query.views.len()), head.clone()));
        // The part's values are never decoded, so its columns need no types.
        let names = head
            .iter()
            .filter_map(|term| term.variable())
            .map(|variable| &*join.variables[variable.0]);
        let columns = names.map(|name| Column::new(name, Type::Null)).collect();
        part.head = head;
        part.tidy();
        query.views.push(View {
            name: format!("part {}", query.views.len() + 1),
            columns,
            inputs: 0,
            tree: Operator::Join(part).distinct(),
        });
    }
    // If one atom holds all the answer's variables, there is nothing to multiply.
    if outer.atoms.iter().any(|atom| outer.head.iter().all(|term| atom.terms.contains(term))) {
        return None;
    }
    outer.conditions = join.conditions;
    outer.tidy();
    query.answer.tree = Operator::Join(outer);
    Some(query)
}

/// Takes from `join` all that is tied to `first` through variables outside the head.
fn take_part(join: &mut Join, first: Atom, in_head: &[bool]) -> Join {
    let mut part =
        Join { atoms: vec![first], variables: join.variables.clone(), ..Join::default() };
    loop {
        let mut hidden = vec![false; in_head.len()];
        part.visit_terms(|term| {
            term.variable()
                .into_iter()
                .for_each(|variable| hidden[variable.0] = !in_head[variable.0]);
        });
        let ties = |term: &Term| term.variable().is_some_and(|variable| hidden[variable.0]);
        let before = part.atoms.len() + part.conditions.len();
        part.atoms.extend(join.atoms.extract_if(.., |atom| atom.terms.iter().any(ties)));
        part.conditions.extend(
            join.conditions.extract_if(.., |condition| condition.has_term(&|term| ties(&term))),
        );
        if part.atoms.len() + part.conditions.len() == before {
            return part;
        }
    }
}
