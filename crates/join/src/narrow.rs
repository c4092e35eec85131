//! Finding a batch of keys: the first moves of a join whose other atoms are not there yet.

use crate::cell::Cell;
use crate::goal::Goal;
use crate::join::Join;
use crate::moves::{self, Worker};
use crate::plan::choose::Happened;
use crate::plan::forecast::Fit;
use crate::plan::probe;
use crate::runtime::context::Context;
use crate::runtime::error::{JoinError, Outcome, conclude};
use crate::runtime::meter::{Account, Allowance};
use crate::start::{Probed, Start};

/// Makes the probes of `join` that are worthwhile, while they are expected to cost less than
/// `most_cost` in all. The domains that this leaves to the variables that `goal` awaits are a batch
/// of keys.
///
/// Returns what a join of these and more atoms can start from, so that it repeats none of the work.
/// That join must be weighted if this one is. `None` if there is no match.
pub fn narrow(
    context: &Context<'_>,
    join: &Join<'_>,
    goal: &Goal,
    most_cost: f64,
) -> Result<Option<Start>, JoinError> {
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
) -> Outcome<Option<Start>> {
    let mut summed_out = cell.join.start.summed_out.clone();
    let mut last =
        if cell.settle()? { moves::survey::run(worker, &mut cell)? } else { Happened::Done };
    loop {
        if last == Happened::Done || !cell.settle()? {
            return Ok(None);
        }
        let cheapest = probe::cheapest(&cell, &cell.roles(), &|| Fit::Now);
        let Some(probe) = cheapest.filter(|probe| probe.cost < cost_left) else { break };
        cost_left -= probe.cost;
        let open = cell.open_in(cell.atoms[probe.index].atom).map(|(variable, _)| variable);
        let others: Vec<_> = open.filter(|variable| !probe.targets.contains(variable)).collect();
        last = moves::probe::run(worker, &mut cell, &probe)?;
        match last {
            Happened::Narrowed if probe.folds => summed_out.extend(others),
            Happened::Narrowed | Happened::Done => {}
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
    Ok(Some(Start { domains: cell.domains, weight: cell.weight, probed, summed_out }))
}
