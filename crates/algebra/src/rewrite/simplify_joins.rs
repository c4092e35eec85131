//! Making joins of subqueries and outer joins, where the conditions on them allow that.
//!
//! | an atom that is | and | becomes |
//! | --- | --- | --- |
//! | optional | a condition rejects its nulls | positive |
//! | marked | the mark is required, or its absence | positive, or absent |
//! | either, with just one match | nothing uses what it binds | nothing |

use crate::condition::Condition;
use crate::join::{Join, Sign};
use crate::query::View;
use crate::term::Term;

/// Tidies `join`, and simplifies its dependent atoms.
pub fn simplify(join: &mut Join, views: &[View]) {
    join.tidy();
    while join.atoms.iter().any(|atom| atom.is_dependent()) && simplify_some(join, views) {
        join.tidy();
    }
}

fn simplify_some(join: &mut Join, views: &[View]) -> bool {
    let (uses, mut has_changed) = (join.uses(), false);
    let Join { atoms, conditions, .. } = join;
    atoms.retain_mut(|atom| {
        let Some(view) = atom.view().map(|index| &views[index]) else { return true };
        let mut outputs = atom.outputs().iter().filter_map(|term| term.variable());
        let is_unused = atom.outputs().iter().all(|&term| term == Term::Any);
        match atom.sign {
            Sign::Marked | Sign::Optional
                if is_unused && (atom.sign == Sign::Marked || view.is_single()) =>
            {
                has_changed = true;
                return false;
            }
            _ if atom.guard.is_some() => {}
            Sign::Optional
                if outputs
                    .any(|output| conditions.iter().any(|test| test.rejects_null(output))) =>
            {
                (atom.sign, has_changed) = (Sign::Positive, true);
            }
            Sign::Marked if view.inputs == 0 && outputs.any(|mark| uses[mark.0] == 2) => {
                let mark = atom.terms[atom.inputs];
                let tests = [Condition::not_null(mark), Condition::IsNull(mark)];
                if let Some(place) =
                    conditions.iter().position(|condition| tests.contains(condition))
                {
                    atom.sign = if conditions.remove(place) == tests[0] {
                        Sign::Positive
                    } else {
                        Sign::Absent
                    };
                    atom.terms.pop();
                    (atom.inputs, has_changed) = (0, true);
                }
            }
            _ => {}
        }
        true
    });
    has_changed
}
