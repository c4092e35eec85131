//! Semijoin reduction by the atoms that already have tries. The resulting key sets restrict the
//! views that the join has yet to run.

use crate::cell::Cell;
use crate::choose::forecast::Fit;
use crate::choose::next_move::MoveResult;
use crate::choose::probe;
use crate::goal::Goal;
use crate::join::TrieQuery;
use crate::moves::{self, Worker};
use crate::runtime::context::Context;
use crate::runtime::error::{JoinError, Outcome, conclude};
use crate::runtime::meter::{Account, Allowance};
use crate::start::{InitialDomains, Probed};

/// Makes the probes of `join` that are worthwhile, while they are expected to cost less than
/// `most_cost` in all. The domains that this leaves to the variables that `goal` awaits are a batch
/// of keys.
///
/// Returns what a join of these and more atoms can start from, so that it repeats none of the work.
/// That join must be weighted if this one is. `None` if there is no match.
pub fn semijoin_reduce(
    context: &Context<'_>,
    join: &TrieQuery<'_>,
    goal: &Goal,
    most_cost: f64,
) -> Result<Option<InitialDomains>, JoinError> {
    if join.is_empty() {
        return Ok(None);
    }
    let allowance = Allowance::unlimited();
    let account = Account::new(context, &allowance);
    conclude(probe_while_cheap(&mut Worker::new(&account, join), Cell::root(join, goal), most_cost))
}

fn probe_while_cheap<'a>(
    worker: &mut Worker<'a>,
    mut cell: Cell<'a>,
    mut cost_left: f64,
) -> Outcome<Option<InitialDomains>> {
    let mut summed_out = cell.join.start.summed_out.clone();
    let mut last =
        if cell.propagate()? { moves::survey::run(worker, &mut cell)? } else { MoveResult::Done };
    loop {
        if last == MoveResult::Done || !cell.propagate()? {
            return Ok(None);
        }
        let cheapest = probe::cheapest(&cell, &cell.roles(), &|| Fit::Now);
        let Some(probe) = cheapest.filter(|probe| probe.cost < cost_left) else { break };
        cost_left -= probe.cost;
        let open = cell.open_in(cell.atoms[probe.index].atom).map(|(variable, _)| variable);
        let others: Vec<_> = open.filter(|variable| !probe.targets.contains(variable)).collect();
        last = moves::probe::run(worker, &mut cell, &probe)?;
        match last {
            MoveResult::Narrowed if probe.folds => summed_out.extend(others),
            MoveResult::Narrowed | MoveResult::Done => {}
            _ => break,
        }
    }

    let mut probed = cell.join.start.probed.clone();
    for atom in &cell.join.atoms {
        match cell.atoms.iter().find(|member| member.atom.position == atom.position) {
            Some(member) if !member.measured => continue,
            Some(member) => probed.insert(atom.position, Probed::Reduced(member.log_density)),
            None => probed.insert(atom.position, Probed::Folded),
        };
    }
    Ok(Some(InitialDomains { domains: cell.domains, weight: cell.weight, probed, summed_out }))
}
