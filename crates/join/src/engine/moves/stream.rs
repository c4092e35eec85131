//! The last probe of a cell with one atom left: its rows are the matches.

use crate::engine::Argument;
use crate::engine::cell::{Cell, Role};
use crate::engine::executor::Worker;
use crate::engine::scan::View;
use crate::error::Outcome;
use crate::trace::Event;

/// Whether each row of the cell's only atom can be emitted as it is.
pub fn applies(cell: &Cell<'_>, roles: &[Role]) -> bool {
    let [only] = &cell.atoms[..] else { return false };
    let needed = roles.iter().filter(|&&role| role == Role::Needed).count();
    let hides = roles.contains(&Role::Private) || only.atom.arguments.contains(&Argument::Any);
    // Hidden columns make equal rows. Weights may add up later, unless a fold can add them now.
    only.atom.is_positive()
        && cell.open_in(only.atom).count() == cell.open().count()
        && (!hides || (cell.join.weighted && needed > 1))
}

pub fn run<'a>(worker: &mut Worker<'a>, cell: &Cell<'a>) -> Outcome {
    let Worker { meter, scanner, emitter, .. } = worker;
    meter.context.note(Event::Stream, 1);
    meter.allow_all();
    let atom = cell.atoms[0].atom;
    let counted = cell.open_in(atom).filter_map(|(variable, column)| {
        Some((column, cell.domain(variable), cell.domain(variable).counts()?))
    });
    let counted: Vec<_> = counted.collect();
    let read = cell.open_in(atom).filter(|&(variable, _)| {
        cell.join.kept[variable.0] || cell.domain(variable).counts().is_some()
    });
    let columns: Vec<usize> = read.map(|(_, column)| column).collect();
    let codes: Vec<u32> = cell.domains.iter().map(|domain| domain.span.min).collect();
    scanner.scan(meter, &View::new(cell, atom)?, &columns, None, |found| {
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
        emitter.many(found.rows as usize, &codes, varying, weight)
    })
}
