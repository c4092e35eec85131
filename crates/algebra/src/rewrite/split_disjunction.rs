//! Making a union of a join whose parts only an `OR` ties together.
//!
//! `e(a, b), s(v), (a = v or b = v)` would pair every edge with every `v`. It is the union of
//! `e(v, b), s(v)` and `e(a, v), s(v), a != v`, which have no match in common.

use std::collections::BTreeSet;

use crate::condition::Condition;
use crate::join::Join;
use crate::operator::Operator;
use crate::query::LogicalQuery;
use crate::term::{Term, Variable};

/// The most joins that one is split into. Each tests all the alternatives before its own.
const MAX_BRANCHES: usize = 16;

/// The variables of some atoms that share variables, directly or through each other.
type ConnectedPart = BTreeSet<Variable>;

/// Splits every join that gains by it.
pub fn split_alternatives(query: &mut LogicalQuery) {
    query.views.iter_mut().chain([&mut query.answer]).for_each(|view| split_in(&mut view.tree));
}

fn split_in(tree: &mut Operator) {
    tree.inputs_mut().iter_mut().for_each(split_in);
    match tree {
        Operator::Join(join) if loose_alternatives(join, MAX_BRANCHES).is_some() => {
            *tree = Operator::of_joins(branches(std::mem::take(join), MAX_BRANCHES));
        }
        Operator::Union(parts) => *tree = Operator::union(std::mem::take(parts)),
        _ => {}
    }
}

/// At `most` so many joins that together have the matches of `join`.
fn branches(mut join: Join, most: usize) -> Vec<Join> {
    let Some(place) = loose_alternatives(&join, most) else { return vec![join] };
    let either = join.conditions.remove(place);
    let all = either.parts();
    let branch = |(index, alternative): (usize, &Condition)| {
        let (mut branch, earlier) = (join.clone(), all[..index].iter().cloned());
        branch.conditions.extend(
            earlier.map(|skipped| Condition::Not(Box::new(skipped))).chain([alternative.clone()]),
        );
        branch.tidy();
        branches(branch, most / all.len())
    };
    all.iter().enumerate().flat_map(branch).collect()
}

/// The place of an `OR` of at `most` so many alternatives that is all that ties some parts of `join`,
/// if each alternative joins two parts or keeps to one.
fn loose_alternatives(join: &Join, most: usize) -> Option<usize> {
    let is_candidate =
        |test: &Condition| matches!(test, Condition::Any(all) if (2..=most).contains(&all.len()));
    if join.atoms.len() < 2 || !join.conditions.iter().any(is_candidate) {
        return None;
    }
    let mut parts = connected(join);
    add_results(join, &mut parts);
    let spread = |condition: &Condition| {
        let touches =
            |part: &&ConnectedPart| condition.has_variable(|variable| part.contains(&variable));
        parts.iter().filter(touches).count()
    };
    let joins = |condition: &Condition| condition.equated().is_some() && spread(condition) == 2;
    let helps = |condition: &Condition| {
        spread(condition) < 2
            || joins(condition)
            || matches!(condition, Condition::All(all) if all.iter().any(joins))
    };
    join.conditions.iter().position(|condition| {
        is_candidate(condition) && spread(condition) > 1 && condition.parts().iter().all(helps)
    })
}

/// Adds to each of the `parts` of `join` what is computed or looked up for it alone. What needs no part is a
/// part itself.
fn add_results(join: &Join, parts: &mut Vec<ConnectedPart>) {
    let mut pending = Vec::from_iter(steps(join));
    let holder = |parts: &[ConnectedPart], variable: &Variable| {
        parts.iter().position(|part| part.contains(variable))
    };
    while let Some(next) =
        pending.iter().position(|step| step.0.iter().all(|input| holder(parts, input).is_some()))
    {
        let (inputs, outputs) = pending.remove(next);
        let holders = BTreeSet::from_iter(
            inputs.iter().chain(&outputs).filter_map(|variable| holder(parts, variable)),
        );
        match holders.first() {
            None => parts.push(outputs.into_iter().collect()),
            Some(&only) if holders.len() == 1 => parts[only].extend(outputs),
            Some(_) => {}
        }
    }
}

/// The parts that the positive atoms of `join` make.
fn connected(join: &Join) -> Vec<ConnectedPart> {
    let mut parts: Vec<ConnectedPart> = Vec::new();
    for atom in join.atoms.iter().filter(|atom| atom.is_positive() && !atom.is_dependent()) {
        let mut part = ConnectedPart::from_iter(atom.variables());
        let met = Vec::from_iter(parts.extract_if(.., |other| !other.is_disjoint(&part)));
        part.extend(met.into_iter().flatten());
        parts.push(part);
    }
    parts
}

/// The inputs and the outputs of each expression and each dependent atom.
fn steps(join: &Join) -> impl Iterator<Item = (Vec<Variable>, Vec<Variable>)> {
    let variables =
        |terms: &[Term]| Vec::from_iter(terms.iter().filter_map(|term| term.variable()));
    let dependent = join.atoms.iter().filter(|atom| atom.is_dependent());
    let dependent = dependent
        .map(move |atom| (variables(&atom.terms[..atom.inputs]), variables(atom.outputs())));
    let computed = join.computed.iter();
    dependent.chain(computed.map(move |step| (step.expr.variables(), variables(&[step.term]))))
}
