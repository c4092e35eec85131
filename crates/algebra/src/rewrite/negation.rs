//! Expressing the negation of a simple conjunctive query as one negated atom. This also makes the
//! branches of a union disjoint.

use quadrille_value::Value;

use crate::condition::Condition;
use crate::constant::Constant;
use crate::join::{Atom, Join, Sign, Source};
use crate::query::View;
use crate::term::Term;

/// The most parts of a union that are kept apart by negation; each part tests all before it.
const MAX_NEGATED_PARTS: usize = 8;

/// Whether the join only selects and rearranges the keys of one atom, and perhaps leaves out the
/// rows that have a null.
pub fn is_negatable(join: &Join, constants: &[Constant]) -> bool {
    let [atom @ Atom { terms, sign: Sign::Positive, source, .. }] = &join.atoms[..] else {
        return false;
    };
    let plain = |term: &Term| match *term {
        Term::Constant(index) => {
            matches!(&constants[index], Constant::Value(value) if *value != Value::Null)
        }
        _ => true,
    };
    let variables = terms.iter().filter_map(|term| term.variable()).count();
    let is_not_null = |&term: &Term| join.conditions.contains(&Condition::not_null(term));
    (join.conditions.is_empty()
        || join.conditions.iter().all(Condition::is_not_null) && join.head.iter().all(is_not_null))
        && join.is_plain()
        && !matches!(source, Source::OuterKeys)
        && atom.carried_terms().next().is_none()
        && terms.iter().all(plain)
        && join.is_kept_by(&join.head)
        && [variables, join.head.len()] == [join.variables.len(); 2]
}

/// Joins that give each row of the union of `joins` exactly once, if there are such.
pub fn without_repeats(
    joins: &[&Join],
    views: &[View],
    constants: &[Constant],
) -> Option<Vec<Join>> {
    let (_, earlier) = joins.split_last()?;
    let is_set = |view: usize| views[view].tree.is_set();
    let possible = earlier.len() < MAX_NEGATED_PARTS
        && earlier.iter().all(|join| is_negatable(join, constants))
        && joins.iter().all(|join| join.is_identified_by(&join.head, is_set));
    let apart = joins.iter().enumerate().map(|(index, &join)| {
        let absent = |earlier: &&Join| negation(earlier, &join.head, Sign::Absent);
        let mut apart = join.clone();
        apart.atoms.extend(earlier[..index].iter().map(absent));
        apart
    });
    possible.then(|| apart.collect())
}

/// The atom that says a negatable join does not give the row `arguments`.
pub fn negation(join: &Join, arguments: &[Term], sign: Sign) -> Atom {
    let outer = |&term: &Term| {
        join.head.iter().position(|&head| head == term).map_or(term, |column| arguments[column])
    };
    let Atom { source, terms, .. } = &join.atoms[0];
    let sign = if join.conditions.is_empty() { sign } else { Sign::Negated };
    Atom {
        sign,
        repeats: false,
        ..Atom::positive(source.clone(), terms.iter().map(outer).collect())
    }
}
