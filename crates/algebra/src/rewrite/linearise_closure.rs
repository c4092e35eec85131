//! Making a transitive closure linear: `t(a, c) :- t(a, b), t(b, c)` becomes `t(a, c) :- t(a, b),
//! e(b, c)`.

use super::clauses::{Clause, ClauseRelation, ClauseSet};
use crate::condition::Condition;
use crate::join::Join;
use crate::recursion::Keep;

/// If the one step is `t(a, c) :- t(a, b), t(b, c).`, the same with the first rows for the second
/// atom. That finds each row once for each last step, and not for each vertex on its paths.
pub fn linear(ClauseSet { relations, clauses }: &ClauseSet) -> Option<ClauseSet> {
    let (steps, seeds): (Vec<_>, Vec<_>) =
        clauses.iter().cloned().partition(|clause| !clause.calls.is_empty());
    let ([ClauseRelation { keep: Keep::Distinct, .. }], [Clause { join, calls, .. }]) =
        (&relations[..], &steps[..])
    else {
        return None;
    };
    let (&[from, to], [_, _], [first, second]) = (&join.head[..], &calls[..], &join.atoms[..])
    else {
        return None;
    };
    let (first, second) = if first.terms[0] == from { (first, second) } else { (second, first) };
    let via = first.terms[1];
    let is_closure = first.terms == [from, via]
        && second.terms == [via, to]
        && join.variables.len() == 3
        && join.is_kept_by(&[from, via, to])
        && join.is_plain()
        && join.conditions.iter().all(|condition| *condition == Condition::not_null(via));
    let start = Join { atoms: vec![first.clone()], ..join.clone() };
    let step = |seed: &Clause| Clause {
        relation: 0,
        join: start.with_inlined(&seed.join, &[via, to]),
        calls: vec![0],
    };
    let steps: Vec<_> = seeds.iter().filter(|_| is_closure).map(step).collect();
    is_closure.then(|| ClauseSet { relations: relations.clone(), clauses: [seeds, steps].concat() })
}
