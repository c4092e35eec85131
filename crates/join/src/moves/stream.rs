//! Stream: emit the rows of a cell's last atom as they are scanned.

use std::ops::ControlFlow;

use quadrille_format::Code;

use super::worker::Worker;
use crate::cell::Cell;
use crate::plan::choose::Happened;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::trace::Event;
use crate::scan::{Scan, Selection};

pub fn run<'a>(
    Worker { meter, scanner, .. }: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    cell: &Cell<'a>,
) -> Outcome<Happened> {
    cell.join.note(Event::Stream, 1);
    let atom = cell.atoms[0].atom;
    let counted = cell.open_in(atom).filter_map(|(variable, column)| {
        Some((column, cell.domain(variable), cell.domain(variable).counts()?))
    });
    let counted: Vec<_> = counted.collect();
    let read = cell.open_in(atom).filter(|&(variable, _)| {
        cell.goal.kept[variable.0] || cell.domain(variable).counts().is_some()
    });
    let columns: Vec<usize> = read.map(|(_, column)| column).collect();
    let codes: Vec<Code> = cell.domains.iter().map(|domain| domain.span.min).collect();
    let selection = Selection::new(cell, atom);
    let scan = Scan { may_abandon: false, ..Scan::new(&selection, &columns) };
    scanner.scan(meter, scan, |found| {
        let varying = |variable| {
            atom.column_of(variable)
                .filter(|column| columns.contains(column))
                .map(|column| found.codes(column))
        };
        let weight = |row: usize| {
            let counts = counted.iter().map(|(column, domain, counts)| {
                counts[(found.slots(*column, domain).0[row] - domain.first) as usize]
            });
            counts.fold(cell.weight, u64::saturating_mul)
        };
        emitter.many(found.rows as usize, &codes, varying, weight).map(ControlFlow::Continue)
    })?;
    Ok(Happened::Done)
}
