//! Playing the executor's choices on the root cell, with estimates in place of scans.

use std::sync::atomic::AtomicBool;

use quadrille_query::Variable;

use super::rule::Report;
use super::spell::{list, number};
use crate::engine::cell::{Cell, Live};
use crate::engine::executor::{Move, Worker, choose};
use crate::engine::moves::probe::Probe;
use crate::engine::moves::{shrink, split};
use crate::engine::{Join, finish};
use crate::error::Outcome;
use crate::meter::Meter;

impl Report<'_, '_> {
    pub(super) fn moves(&mut self, join: &Join<'_>) -> Outcome {
        let context = self.spell.run.context;
        let halted = AtomicBool::new(false);
        let mut worker = Worker::new(Meter::new(context, &halted), join, &|_| Ok(()));
        let mut cell = Cell::root(join);
        if !cell.settle()? || !shrink::run(&mut worker, &mut cell)? || !cell.settle()? {
            self.line("moves: none, since the inner nodes show that there is no match");
            return Ok(());
        }
        let log_volume: f64 = cell.domains.iter().map(|domain| domain.log_slots).sum();
        let log_density: f64 = cell.positive().map(|live| live.log_density).sum();
        let matches = number((log_density + log_volume).exp2());
        self.line(&format!("estimated matches, if the atoms are independent: {matches}"));
        self.line("moves:");
        loop {
            match choose(context, &cell, u64::MAX, 0) {
                Move::Probe(probe) => {
                    self.probe(&cell, &probe);
                    assume_made(&mut cell, &probe);
                    continue;
                }
                Move::Stream => self.stream(&cell),
                Move::Finish => self.finish(&cell),
                Move::Split => {
                    self.split(&cell);
                    self.finish(&cell);
                }
            }
            return Ok(());
        }
    }

    fn variables(&self, variables: &[Variable]) -> String {
        list(variables.iter().map(|&variable| self.spell.variable(variable)))
    }

    fn probe(&mut self, cell: &Cell<'_>, probe: &Probe) {
        let live = &cell.atoms[probe.index];
        let atom = self.atom(live.atom.position);
        let targets = self.variables(&probe.targets);
        let action = match (probe.folds, targets.is_empty()) {
            (true, true) => format!("fold {atom} away"),
            (true, false) => format!("fold {atom} into {targets}"),
            (false, _) => format!("reduce {targets} by {atom}"),
        };
        self.line(&format!("  probe: {action}, about {} rows", number(cell.expected(live))));
    }

    fn stream(&mut self, cell: &Cell<'_>) {
        let live = &cell.atoms[0];
        let atom = self.atom(live.atom.position);
        let rows = number(cell.expected(live));
        self.line(&format!("  probe: stream {atom}, about {rows} rows"));
    }

    fn split(&mut self, cell: &Cell<'_>) {
        if let Some(cut) = split::choose(cell, self.spell.run.context.memory.scratch, None) {
            let variable = self.spell.variable(cut.variable);
            self.line(&format!("  split: on {variable} first, until each cell fits the scratch"));
        }
    }

    fn finish(&mut self, cell: &Cell<'_>) {
        let preferred = &self.spell.run.context.options.variable_order;
        match &finish::order::choose(cell, &cell.roles(), preferred)[..] {
            [] => self.line("  finish: nothing is left to bind"),
            order => self.line(&format!("  finish: bind {}", self.variables(order))),
        }
    }
}

/// Changes `cell` as `probe` would if it found the rows expected. Its targets stay open.
fn assume_made(cell: &mut Cell<'_>, probe: &Probe) {
    let live = cell.atoms[probe.index];
    let rows = cell.expected(&live).max(2.0);
    for target in &probe.targets {
        let domain = &mut cell.domains[target.0];
        domain.slots = domain.slots.min(rows as u64);
        domain.log_slots = (domain.slots as f64).log2();
    }
    let log_density = rows.log2() - cell.log_volume(live.atom);
    cell.atoms[probe.index] = Live { log_density, measured: true, scanned: true, ..live };
    if probe.folds {
        probe.remove_atom(cell);
    }
}
