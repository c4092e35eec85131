//! What each key keeps of the few rows of an atom that have it.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use quadrille_algebra::Variable;
use quadrille_format::Code;

use crate::cell::Cell;
use crate::choose::look_up::LookUpStep;
use crate::choose::next_move::MoveResult;
use crate::domain::Domain;
use crate::moves::domain_builder::DomainBuilder;
use crate::moves::worker::Worker;
use crate::runtime::error::Outcome;
use crate::runtime::memory::{Lease, NoRoom};
use crate::scan::{AtomScan, AtomSelection, Ending};

/// The most rows that a key may keep. With more, the table would be a sorted copy of the atom, and
/// the rows that a check turns away could be most of the work.
const MAX_ROWS_PER_KEY: usize = 16;

/// The rows of an atom in the order of their keys' slots.
pub struct KeyedRows {
    pub key: Variable,
    pub keys: Domain,
    /// Where the rows of each slot start, and where the last ones end. Empty if each has one row.
    starts: Vec<u32>,
    /// The most rows of one slot.
    pub longest: usize,
    /// The columns of the variables that it checks, and then of those that it gives.
    pub columns: Vec<(Variable, Vec<Code>)>,
    pub checked: usize,
    /// How many matches each row stands for. Empty if that is 1 for all.
    pub weights: Vec<u64>,
    lease: Lease,
}

/// What came of loading a table.
pub enum KeyedLoad {
    Table(KeyedRows),
    Other(MoveResult),
}

fn permuted<T: Copy>(items: &[T], order: &[u32]) -> Vec<T> {
    order.iter().map(|&row| items[row as usize]).collect()
}

impl KeyedRows {
    /// Reads the atom of a `step` for the variables that are `needed`, and narrows its key's domain.
    pub fn load<'a>(
        worker: &mut Worker<'a>,
        cell: &mut Cell<'a>,
        step: &LookUpStep,
        needed: &[bool],
    ) -> Outcome<KeyedLoad> {
        let (context, no_room) =
            (worker.meter.context(), KeyedLoad::Other(MoveResult::NoRoom(Some(step.key))));
        let variables =
            step.checks.iter().chain(step.gives.iter().filter(|variable| needed[variable.0]));
        let mut table = Self {
            key: step.key,
            keys: Domain::ALL,
            starts: Vec::new(),
            longest: 1,
            columns: variables.map(|&variable| (variable, Vec::new())).collect(),
            checked: step.checks.len(),
            weights: Vec::new(),
            lease: context.memory.lease_for_keys(),
        };
        let codes = match table.gather(worker, cell, step)? {
            (Ending::Complete, codes) if codes.is_empty() => {
                return Ok(KeyedLoad::Other(MoveResult::Done));
            }
            (Ending::Complete, codes) => codes,
            (Ending::Abandoned, _) => return Ok(KeyedLoad::Other(MoveResult::OverAllowance)),
            (Ending::Stopped, _) if !cell.domain(step.key).is_open() => {
                return Ok(Self::refuse(cell, step));
            }
            (Ending::Stopped, _) => return Ok(no_room),
        };
        let target =
            DomainBuilder::new(cell.domain(step.key), false, codes.len() as f64, &context.memory);
        match target.and_then(|mut target| {
            target.add_codes(&codes, &[]).and_then(|()| target.into_domain(context.kernel))
        }) {
            Ok(keys) => (table.keys, cell.domains[step.key.0]) = (keys.clone(), keys),
            Err(NoRoom) if !cell.domain(step.key).is_open() => return Ok(Self::refuse(cell, step)),
            Err(NoRoom) => return Ok(no_room),
        }
        cell.measure(step.index, codes.len() as f64);
        let slots = table.keys.slots_of(context.kernel, &codes);
        drop(codes);
        if !table.arrange(&slots, !cell.goal.weighted) {
            return Ok(Self::refuse(cell, step));
        }
        let bytes = size_of::<u32>() * (table.starts.len() + slots.len() * table.columns.len());
        table.lease.set(bytes + size_of_val(&table.weights[..]));
        Ok(KeyedLoad::Table(table))
    }

    fn refuse(cell: &mut Cell<'_>, step: &LookUpStep) -> KeyedLoad {
        cell.atoms[step.index].fans_out = true;
        KeyedLoad::Other(MoveResult::Narrowed)
    }

    /// Fills the columns in the order of the scan, and returns the key of each row. The scan is
    /// stopped if there is no room.
    fn gather<'a>(
        &mut self,
        worker: &mut Worker<'a>,
        cell: &Cell<'a>,
        step: &LookUpStep,
    ) -> Outcome<(Ending, Vec<Code>)> {
        let (member, Self { columns, weights, lease, .. }) = (&cell.atoms[step.index], self);
        let column = |variable: Variable| {
            member.atom.column_of(variable).expect("a step has its atom's variables")
        };
        let factors = step.gives.iter().map(|&variable| (column(variable), cell.domain(variable)));
        let factors: Vec<_> =
            factors.filter(|factor| cell.goal.weighted && factor.1.counts().is_some()).collect();
        let slotted: Vec<usize> = factors.iter().map(|factor| factor.0).collect();
        let held: Vec<usize> =
            [step.key].into_iter().chain(columns.iter().map(|entry| entry.0)).map(column).collect();
        let read: Vec<usize> = held
            .iter()
            .chain(slotted.iter().filter(|column| !held.contains(column)))
            .copied()
            .collect();
        // Arranging takes a slot, a place, a start and a copy of one column for each row.
        let row_bytes =
            size_of::<u32>() * (held.len() + 4) + if factors.is_empty() { 0 } else { 16 };
        let (mut keys, expected) = (Vec::new(), cell.expected(member) as usize);
        let selection = AtomSelection::new(cell, member.atom);
        let scan = AtomScan { slotted: &slotted, ..AtomScan::new(&selection, &read) };
        let ending = worker.scanner.scan(&mut worker.meter, scan, |found| {
            let (start, end) = (keys.len(), keys.len() + found.rows as usize);
            if end > keys.capacity() {
                let more = (end + end / 2).max(expected + expected / 8) - keys.capacity();
                if lease.grow(more * row_bytes).is_err() {
                    return Ok(Break(()));
                }
                let lists = columns.iter_mut().map(|entry| &mut entry.1).chain([&mut keys]);
                lists.for_each(|list| list.reserve_exact(list.capacity() + more - start));
            }
            let lists = [&mut keys].into_iter().chain(columns.iter_mut().map(|entry| &mut entry.1));
            lists
                .zip(&held)
                .for_each(|(list, &column)| list.extend_from_slice(found.codes(column)));
            for &factor in &factors {
                weights.resize(end, 1);
                found.weigh(factor, &mut weights[start..]);
            }
            Ok(Continue(()))
        })?;
        Ok((ending, keys))
    }

    /// Puts the rows in the order of their `slots`. Returns false if some key has too many.
    fn arrange(&mut self, slots: &[u32], drops_repeats: bool) -> bool {
        let mut order = vec![0; slots.len()];
        if slots.len() as u64 == self.keys.slots {
            (0..).zip(slots).for_each(|(row, &slot)| order[slot as usize] = row);
        } else {
            self.starts = vec![0; self.keys.slots as usize + 1];
            slots.iter().for_each(|&slot| self.starts[slot as usize] += 1);
            self.longest = self.starts.iter().max().map_or(0, |&rows| rows as usize);
            if self.longest > MAX_ROWS_PER_KEY {
                return false;
            }
            (1..self.starts.len()).for_each(|slot| self.starts[slot] += self.starts[slot - 1]);
            for (row, &slot) in (0..).zip(slots) {
                self.starts[slot as usize] -= 1;
                order[self.starts[slot as usize] as usize] = row;
            }
            if drops_repeats {
                self.drop_repeats(&mut order);
            }
        }
        self.columns.iter_mut().for_each(|(_, codes)| *codes = permuted(codes, &order));
        if !self.weights.is_empty() {
            self.weights = permuted(&self.weights, &order);
        }
        true
    }

    /// Takes out of `order` the rows that equal another of their key's.
    fn drop_repeats(&mut self, order: &mut Vec<u32>) {
        let mut kept = 0;
        for slot in 0..self.keys.slots as usize {
            let (rows, start) = (self.rows(slot as u32), kept);
            for place in rows {
                let row = order[place];
                let is_same = |&other: &u32| {
                    self.columns
                        .iter()
                        .all(|(_, codes)| codes[row as usize] == codes[other as usize])
                };
                let is_new = !order[start..kept].iter().any(is_same);
                (order[kept], kept) = (row, kept + usize::from(is_new));
            }
            self.starts[slot] = start as u32;
        }
        self.starts[self.keys.slots as usize] = kept as u32;
        order.truncate(kept);
    }

    /// Whether each key has just one row, whose number is then its slot.
    pub fn is_unique(&self) -> bool {
        self.starts.is_empty()
    }

    /// The rows of a slot, unless the table is unique.
    #[inline(always)]
    pub fn rows(&self, slot: u32) -> Range<usize> {
        self.starts[slot as usize] as usize..self.starts[slot as usize + 1] as usize
    }
}
