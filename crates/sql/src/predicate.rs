//! A condition that may hold subqueries.
//!
//! `EXISTS` becomes an atom. Under an `OR` that takes several joins, which are kept disjoint so
//! that no row is counted twice.

use quadrille_algebra::limits::check_limit;
use quadrille_algebra::{Atom, Condition, Join, Place, Sign};

use crate::refusal::Lowered;

/// The most joins that the `EXISTS` under `OR`s of one block may need.
const MAX_CASES: usize = 64;

pub enum Predicate {
    Holds(Condition),
    /// Whether the atom has a row; its sign says how nulls match.
    Exists {
        atom: Atom,
        wanted: bool,
    },
    /// All parts hold, or else any.
    Junction {
        all: bool,
        parts: Vec<Predicate>,
    },
}

/// One way for a predicate to come out, as additions to a join.
type Case = Join;

pub fn product(left: &[Case], right: &[Case], place: &Place) -> Lowered<Vec<Case>> {
    check_limit(left.len() * right.len(), MAX_CASES, "cases of EXISTS under OR", place)?;
    let both = |left: &Case, right: &Case| {
        let mut case = left.clone();
        case.atoms.extend_from_slice(&right.atoms);
        case.conditions.extend_from_slice(&right.conditions);
        case
    };
    Ok(left.iter().flat_map(|left| right.iter().map(move |right| both(left, right))).collect())
}

impl Predicate {
    /// Parts without `EXISTS` become one condition.
    pub fn junction(all: bool, parts: Vec<Self>) -> Self {
        let (mut conditions, mut others) = (Vec::new(), Vec::new());
        for part in parts {
            if let Self::Holds(condition) = part {
                conditions.push(condition);
            } else {
                others.push(part);
            }
        }
        let plain =
            Self::Holds(if all { Condition::All(conditions) } else { Condition::Any(conditions) });
        if others.is_empty() {
            plain
        } else {
            Self::Junction { all, parts: [plain].into_iter().chain(others).collect() }
        }
    }

    /// The disjoint cases in which it comes out as `outcome`.
    pub fn cases(&self, outcome: bool, place: &Place) -> Lowered<Vec<Case>> {
        let mut case = Case::default();
        match self {
            Self::Holds(condition) if outcome => case.conditions.push(condition.clone()),
            Self::Holds(condition) => {
                case.conditions.push(Condition::Not(Box::new(condition.clone())));
            }
            Self::Exists { atom, wanted } if outcome != *wanted => case.atoms.push(atom.clone()),
            Self::Exists { atom, .. } => {
                let joined = atom.terms.iter().filter(|_| atom.sign == Sign::Negated);
                case.conditions.extend(joined.map(|&term| Condition::not_null(term)));
                case.atoms.push(Atom { sign: Sign::Positive, ..atom.clone() });
            }
            // Either every part goes the junction's way, or some part is the first that does not.
            Self::Junction { all, parts } => {
                let (mut so_far, mut deciding) = (vec![case], Vec::new());
                for (index, part) in parts.iter().enumerate() {
                    if outcome != *all {
                        deciding.extend(product(&so_far, &part.cases(outcome, place)?, place)?);
                        check_limit(deciding.len(), MAX_CASES, "cases of EXISTS under OR", place)?;
                    }
                    if outcome == *all || index + 1 < parts.len() {
                        so_far = product(&so_far, &part.cases(*all, place)?, place)?;
                    }
                }
                return Ok(if outcome == *all { so_far } else { deciding });
            }
        }
        Ok(vec![case])
    }
}
