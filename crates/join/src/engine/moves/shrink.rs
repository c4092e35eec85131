//! What comes before any move: shrinking a cell to where every atom has rows.

use crate::engine::cell::{Cell, Live};
use crate::engine::executor::Worker;
use crate::engine::scan::View;
use crate::error::Outcome;
use crate::meter::NODE_WORK;

/// A lone atom that is expected to have fewer rows than this is a lookup.
const MAX_LOOKUP_ROWS: u64 = 20_000;

/// Surveys each atom, and records its size in `cell`. Returns false if one has no row.
pub fn run<'a>(worker: &mut Worker<'a>, cell: &mut Cell<'a>) -> Outcome<bool> {
    worker.meter.spend(NODE_WORK * (cell.atoms.len() + cell.domains.len()) as u64)?;
    // A lookup has no choice to make, and a survey would be most of its cost.
    if let [only] = &cell.atoms[..]
        && cell.depth == 0
        && cell.expected(only) < MAX_LOOKUP_ROWS as f64
    {
        cell.atoms[0].touched = only.touched.min(MAX_LOOKUP_ROWS);
        worker.meter.end_trial();
        return Ok(true);
    }
    for index in (0..cell.atoms.len()).rev() {
        let live = cell.atoms[index];
        let survey = worker.scanner.survey(&mut worker.meter, &View::new(cell, live.atom)?)?;
        if survey.touched == 0 {
            if live.atom.is_positive() {
                return Ok(false);
            }
            cell.atoms.remove(index);
            continue;
        }
        let mut log_box = 0.0;
        for &(variable, column) in &live.atom.variables {
            let domain = &mut cell.domains[variable.0];
            if live.atom.is_positive() {
                domain.narrow(survey.hull[column]);
            }
            if domain.slots == 0 {
                return Ok(false);
            }
            log_box += (domain.span.len() as f64).log2();
        }
        // A survey does not see key sets, so what a scan has counted is worth more.
        let log_density = if live.measured {
            live.log_density.min(survey.inside.log2() - cell.log_volume(live.atom))
        } else {
            survey.inside.log2() - log_box
        };
        cell.atoms[index] = Live { touched: survey.touched, log_density, scanned: false, ..live };
    }
    Ok(true)
}
