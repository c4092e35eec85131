//! What can be said of a join without running it.

use quadrille_algebra::Variable;

use crate::agm::{self, Cover};
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::choose::simulate::Preview;
use crate::goal::Goal;
use crate::join::TrieQuery;
use crate::moves::{self, Worker};
use crate::runtime::context::Context;
use crate::runtime::error::{JoinError, conclude};
use crate::runtime::meter::{Account, Allowance};

/// The AGM bound of `join`, and the position of each atom that has a weight in its cover.
pub fn bound(join: &TrieQuery<'_>, goal: &Goal) -> (Cover, Vec<usize>) {
    let root = Cell::root(join, goal);
    (agm::cover_of(&root), root.positive().map(|member| member.atom.position).collect())
}

/// The paper's expansion order. Each component names a variable once for each of its bits in it.
/// A wildcard is a variable past the join's own.
pub fn expansion(join: &TrieQuery<'_>, goal: &Goal) -> Vec<Vec<Variable>> {
    moves::lockstep::expansion(&Cell::root(join, goal))
}

/// The moves that would be made on the whole search space, and their cost. Only inner nodes are
/// read. `None` if those show that there is no match.
pub fn preview(
    context: &Context<'_>,
    join: &TrieQuery<'_>,
    goal: &Goal,
) -> Result<Option<Preview>, JoinError> {
    let allowance = Allowance::unlimited();
    let account = Account::new(context, &allowance);
    let mut cell = Cell::root(join, goal);
    if join.is_empty() || !cell.propagate()? {
        return Ok(None);
    }
    let surveyed = moves::survey::run(&mut Worker::new(&account, join), &mut cell);
    let may_match =
        conclude(surveyed.map(|last_move| last_move != MoveResult::Done))? && cell.propagate()?;
    Ok(may_match.then(|| Preview::of(cell, context.scratch)))
}
