//! Stream: emit the rows of a cell's last atom as they are scanned.

use std::ops::ControlFlow;

use quadrille_algebra::Variable;
use quadrille_format::{Code, Span};
use quadrille_kernel::BLOCK_ROWS;

use super::worker::Worker;
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::filter::Filter;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;
use crate::scan::{AtomScan, AtomSelection};

/// A long stream of numbered rows is read in stretches, and an idle thread is given half of the rows
/// that are left. A stretch is this share of those, and has at least so many. Shorter ones would let
/// the threads end closer together, but each costs a way down the trie.
const STRETCH_SHARE: u64 = 16;
const MIN_STRETCH_ROWS: u64 = 1 << 12;
/// Row numbers are made this many at a time.
const NUMBERS_AT_ONCE: u32 = 1 << 10;

struct Stream<'s, 'a> {
    worker: &'s mut Worker<'a>,
    emitter: &'s mut Emitter<'a>,
    cell: &'s Cell<'a>,
    /// The code of each variable that is not open.
    codes: Vec<Code>,
}

pub fn run<'a>(
    worker: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    cell: &Cell<'a>,
    queue: &dyn Queue<Cell<'a>>,
    is_long: bool,
) -> Outcome<MoveResult> {
    cell.join.note(Event::Stream, 1);
    let member = &cell.atoms[0];
    let is_shown = |variable: Variable| cell.goal.kept[variable.0];
    emitter.set_final(cell.is_whole && !member.atom.has_wildcard() && cell.open().all(is_shown))?;
    let codes = cell.domains.iter().map(|domain| domain.span.min).collect();
    let mut stream = Stream { worker, emitter, cell, codes };
    let Some(variable) = member.atom.row_number().filter(|_| is_long) else {
        return stream.rows(Span::ALL).map(|()| MoveResult::Done);
    };
    let mut left = cell.domain(variable).span;
    while !left.is_empty() {
        // A cut falls between blocks of the carried columns.
        let cut_after = |rows: u64| Code(left.at(rows as u32).0 | (MIN_STRETCH_ROWS as u32 - 1));
        let (stretch, middle) = (cut_after(left.len() / STRETCH_SHARE), cut_after(left.len() / 2));
        if left.len() > 4 * MIN_STRETCH_ROWS && queue.idle() > 0 {
            queue.offer(cell.part(variable, left.meet(Span::above(middle))), true);
            left.max = middle;
        }
        stream.rows(left.meet(Span { max: stretch, ..left }))?;
        left = left.meet(Span::above(stretch));
    }
    Ok(MoveResult::Done)
}

impl Stream<'_, '_> {
    /// Emits the rows whose last column lies in `span`.
    fn rows(&mut self, span: Span) -> Outcome {
        let (cell, atom) = (self.cell, self.cell.atoms[0].atom);
        let Some(variable) =
            atom.only_row_number().filter(|&variable| cell.domain(variable).counts().is_none())
        else {
            return self.scan(span);
        };
        let mut spans = vec![cell.domain(variable).span.meet(span)];
        for scoped in &cell.filters {
            let Filter::Within(_, others) = &scoped.filter else { return self.scan(span) };
            let parts = spans.iter().flat_map(|span| {
                let near = &others[others.partition_point(|other| other.max < span.min)..];
                near.iter().map(|other| other.meet(*span)).take_while(|part| !part.is_empty())
            });
            spans = parts.collect();
        }
        spans.into_iter().try_for_each(|span| self.numbers(variable, span))
    }

    /// Emits the row numbers in `span` that `variable` can have, without reading the trie.
    fn numbers(&mut self, variable: Variable, span: Span) -> Outcome {
        let Self { worker, emitter, cell, codes } = self;
        let (keys, mut numbers) = (cell.domain(variable).sparse_keys(), Vec::new());
        let mut left = span;
        while !left.is_empty() {
            let mut part = left
                .meet(Span { max: Code(left.min.0.saturating_add(NUMBERS_AT_ONCE - 1)), ..left });
            numbers.clear();
            if let Some(keys) = keys {
                let slots = keys.slots(left);
                if slots.len() > NUMBERS_AT_ONCE as usize {
                    part.max = keys.code(slots.start + NUMBERS_AT_ONCE - 1);
                } else {
                    part = left;
                }
                keys.for_each(part, |code| numbers.push(code));
            } else {
                numbers.extend((0..part.len() as u32).map(|step| part.at(step)));
            }
            worker.meter.spend(numbers.len() as u64)?;
            let varying = |other| (other == variable).then_some(&numbers[..]);
            emitter.many(numbers.len(), codes, varying, cell.weight, &[])?;
            left = left.meet(Span::above(part.max));
        }
        Ok(())
    }

    fn scan(&mut self, span: Span) -> Outcome {
        let Self { worker: Worker { meter, scanner, .. }, emitter, cell, codes } = self;
        let atom = cell.atoms[0].atom;
        let open = || {
            cell.open_in(atom).map(|(variable, column)| (variable, (column, cell.domain(variable))))
        };
        let factors: Vec<_> =
            open().map(|pair| pair.1).filter(|factor| factor.1.counts().is_some()).collect();
        let slotted: Vec<usize> = factors.iter().map(|&(column, _)| column).collect();
        let read = open()
            .filter(|(variable, factor)| cell.goal.kept[variable.0] || slotted.contains(&factor.0));
        let columns: Vec<usize> = read.map(|(_, (column, _))| column).collect();
        let mut selection = AtomSelection::new(cell, atom);
        selection.last = span;
        let scan = AtomScan {
            slotted: &slotted,
            may_abandon: false,
            skips_repeats: true,
            ..AtomScan::new(&selection, &columns)
        };
        let mut weights = [0; BLOCK_ROWS];
        scanner.scan(meter, scan, |found| {
            let varying = |variable| {
                let column = atom.column_of(variable).filter(|column| columns.contains(column));
                column.map(|column| found.codes(column))
            };
            let weights = &mut weights[..if factors.is_empty() { 0 } else { found.rows as usize }];
            weights.fill(1);
            factors.iter().for_each(|&factor| found.weigh(factor, weights));
            emitter
                .many(
                    found.rows as usize,
                    codes,
                    varying,
                    cell.weight.saturating_mul(found.times),
                    weights,
                )
                .map(ControlFlow::Continue)
        })?;
        Ok(())
    }
}
