//! Making a union of a join whose parts only an `OR` ties together.
//!
//! `e(a, b), s(v), (a = v or b = v)` would pair every edge with every `v`. It is the union of
//! `e(v, b), s(v)` and `e(a, v), s(v), a != v`, which have no match in common.

use std::collections::BTreeSet;

use super::parts::{Part, connected, steps};
use crate::condition::Condition;
use crate::join::Join;
use crate::operator::Operator;
use crate::query::Query;
use crate::term::Variable;

/// The most joins that one is split into. Each tests all the alternatives before its own.
const MAX_BRANCHES: usize = 16;

/// Splits every join that gains by it.
pub fn split_alternatives(query: &mut Query) {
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
    let branch = |(index, own): (usize, &Condition)| {
        let (mut branch, earlier) = (join.clone(), all[..index].iter().cloned());
        branch
            .conditions
            .extend(earlier.map(|own| Condition::Not(Box::new(own))).chain([own.clone()]));
        branch.tidy();
        branches(branch, most / all.len())
    };
    all.iter().enumerate().flat_map(branch).collect()
}

/// The place of an `OR` of at `most` so many alternatives that is all that ties some parts of `join`,
/// if each alternative joins two parts or keeps to one.
fn loose_alternatives(join: &Join, most: usize) -> Option<usize> {
    let is_candidate =
        |own: &Condition| matches!(own, Condition::Any(all) if (2..=most).contains(&all.len()));
    if join.atoms.len() < 2 || !join.conditions.iter().any(is_candidate) {
        return None;
    }
    let mut parts =
        connected(join.atoms.iter().filter(|own| own.is_positive() && !own.is_attached()).cloned());
    add_results(join, &mut parts);
    let spread = |own: &Condition| {
        let touches = |part: &&Part| own.has_variable(|own| part.variables.contains(&own));
        parts.iter().filter(touches).count()
    };
    let joins = |own: &Condition| own.equated().is_some() && spread(own) == 2;
    let helps = |own: &Condition| {
        spread(own) < 2 || joins(own) || matches!(own, Condition::All(all) if all.iter().any(joins))
    };
    join.conditions
        .iter()
        .position(|own| is_candidate(own) && spread(own) > 1 && own.parts().iter().all(helps))
}

/// Adds to each of the `parts` of `join` what is computed or attached for it alone. What needs no part is a
/// part itself.
fn add_results(join: &Join, parts: &mut Vec<Part>) {
    let mut pending = Vec::from_iter(steps(join));
    let holder = |parts: &[Part], variable: &Variable| {
        parts.iter().position(|part| part.variables.contains(variable))
    };
    while let Some(next) =
        pending.iter().position(|own| own.0.iter().all(|input| holder(parts, input).is_some()))
    {
        let (inputs, outputs) = pending.remove(next);
        let holders =
            BTreeSet::from_iter(inputs.iter().chain(&outputs).filter_map(|own| holder(parts, own)));
        match holders.first() {
            None => {
                parts.push(Part { variables: outputs.into_iter().collect(), ..Part::default() })
            }
            Some(&only) if holders.len() == 1 => parts[only].variables.extend(outputs),
            Some(_) => {}
        }
    }
}
