//! Giving a view the atom that its rows must also match.
//!
//! In `e(a, c), !near(a, c)`, where `near(a, c) :- e(a, b), e(c, b)`, key sets on `a` and on `c`
//! leave out nearly nothing, and the view has far more rows than `e`. But only its rows that are in
//! `e` matter, so `e(a, c)` is added to its body.

use crate::join::{Atom, Join, Source};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::Term;

/// Guards every view that only one atom reads, and that is a set which no atom of its own bounds.
pub fn push_semijoins_into_views(query: &mut LogicalQuery) {
    let uses = query.uses_of_views();
    for index in (0..=query.views.len()).rev().filter(|_| !uses.is_empty()) {
        let (views, later) = query.views.split_at_mut(index);
        for join in later.first().unwrap_or(&query.answer).tree.leaves() {
            for atom in join.atoms.iter().filter(|atom| !atom.is_dependent()) {
                if let Some(view) = atom.view().filter(|&view| uses[view] == 1) {
                    guard(&mut views[view], atom, join);
                }
            }
        }
    }
}

/// Whether `atom` is positive and stored, and has each of `terms` as a key.
fn holds_all(atom: &Atom, terms: &[Term]) -> bool {
    let Source::Stored(record) = &atom.source else { return false };
    let is_key = |term: &Term| record.layout.keys().iter().any(|&key| atom.terms[key] == *term);
    atom.is_positive() && terms.iter().all(|term| term.variable().is_some() && is_key(term))
}

fn guard(view: &mut View, reader: &Atom, user: &Join) {
    let Operator::Distinct(input) = &mut view.tree else { return };
    let Operator::Join(body) = &mut **input else { return };
    let is_bounded =
        body.atoms.iter().any(|atom| body.head.iter().all(|term| atom.terms.contains(term)));
    let is_joined =
        |term: &Term| body.atoms.iter().any(|atom| atom.is_positive() && atom.terms.contains(term));
    if is_bounded
        || !body.is_plain()
        || !body.head.iter().all(|term| term.variable().is_some() && is_joined(term))
    {
        return;
    }
    if let Some(atom) = user.atoms.iter().find(|atom| holds_all(atom, &reader.terms)) {
        let in_body = |term: &Term| match reader.terms.iter().position(|read| read == term) {
            Some(column) => body.head[column],
            None if term.variable().is_some() => Term::Any,
            None => *term,
        };
        body.atoms.push(Atom { terms: atom.terms.iter().map(in_body).collect(), ..atom.clone() });
    }
}
