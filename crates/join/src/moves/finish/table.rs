//! An atom's rows in a cell, sorted by its variables in binding order.
//!
//! A table is an array of offsets, one for each slot of its first variable, and a column for each
//! further variable. A column holds *labels*: slots if the variable is indexed, and codes if not.
//! No row comes twice. If some stand for several of the atom's, one more column has their weights.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use quadrille_algebra::Variable;
use quadrille_format::as_words;
use quadrille_kernel::LANES;

use super::gathered::GatheredRows;
use crate::cell::{Cell, Role};
use crate::runtime::error::Outcome;
use crate::runtime::memory::NoRoom;
use crate::runtime::meter::WorkMeter;
use crate::runtime::scratch::{Scratch, TableSize};
use crate::scan::{AtomScan, AtomSelection, Ending, Scanner};

/// A column being gathered has room for this many times the rows expected, and for this many more.
/// Past that all columns move; more room spreads a small table over more pages.
const STRIDE_SLACK: f64 = 1.25;
const MIN_STRIDE: usize = 16;

/// Which columns of an atom its table holds.
pub struct Columns {
    /// The atom's place in the cell.
    pub index: usize,
    /// The variables in binding order, each with its column.
    pub variables: Vec<(Variable, usize)>,
    pub size: TableSize,
    /// About how many rows it will have.
    pub expected: f64,
}

impl Columns {
    pub fn new(cell: &Cell<'_>, roles: &[Role], index: usize, order: &[Variable]) -> Self {
        let member = &cell.atoms[index];
        let place = |&variable: &Variable| Some((variable, member.atom.column_of(variable)?));
        Self {
            index,
            variables: order.iter().filter_map(place).collect(),
            size: cell.table_size(roles, member.atom),
            expected: cell.expected(member),
        }
    }

    fn slots(&self, cell: &Cell<'_>) -> usize {
        cell.domain(self.variables[0].0).slots as usize
    }
}

/// For each variable, whether arrays are indexed by it. One that is only read from a list is not,
/// so it needs no key set however sparse its codes are.
pub fn indexed(cell: &Cell<'_>, roles: &[Role], wanted: &[Columns]) -> Vec<bool> {
    let mut indexed = vec![true; cell.domains.len()];
    for (variable, _) in wanted.iter().flat_map(|held| &held.variables[1..]) {
        indexed[variable.0] = roles[variable.0] == Role::Joined;
    }
    indexed
}

/// Where a loaded table lies in the scratch.
pub struct ScratchTable<'s> {
    pub held: &'s Columns,
    pub offsets: Range<usize>,
    /// The start of the columns, each `rows` long.
    pub columns: usize,
    pub rows: usize,
    /// The most rows under one slot.
    pub longest: usize,
    /// The greatest weight. If that is 1, there is no column of weights.
    pub heaviest: u32,
}

/// What came of loading a table.
pub enum Loaded<'s> {
    Table(ScratchTable<'s>),
    NoRoom { rows_seen: usize },
    OverAllowance,
}

/// Lays tables out in the scratch, one after another.
pub struct Loader<'l, 'a> {
    cell: &'l Cell<'a>,
    scratch: &'l mut Scratch<'a>,
    indexed: &'l [bool],
    /// The words of `scratch.tables` in use.
    used: usize,
}

impl<'l, 'a> Loader<'l, 'a> {
    /// A loader for `wanted`. Fails at once if their offsets and expected rows will not fit.
    pub fn new(
        cell: &'l Cell<'a>,
        scratch: &'l mut Scratch<'a>,
        indexed: &'l [bool],
        wanted: &[Columns],
    ) -> Result<Self, NoRoom> {
        let words =
            |columns: &Columns| columns.size.words(columns.expected, columns.slots(cell) as f64);
        if wanted.iter().map(words).sum::<f64>() > scratch.tables.limit as f64 {
            return Err(NoRoom);
        }
        Ok(Self { cell, scratch, indexed, used: 0 })
    }

    /// The slot that has the most rows in a loaded table.
    pub fn fullest_slot(&self, table: &ScratchTable<'_>) -> u32 {
        let mut offsets = self.scratch.tables.words[table.offsets.clone()].windows(2);
        offsets.position(|ends| (ends[1] - ends[0]) as usize == table.longest).unwrap_or(0) as u32
    }

    pub fn load<'s>(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut WorkMeter<'_>,
        held: &'s Columns,
    ) -> Outcome<Loaded<'s>> {
        let (rows, stride, ending) = self.gather(scanner, meter, held)?;
        match ending {
            Ending::Complete => {}
            Ending::Abandoned => return Ok(Loaded::OverAllowance),
            Ending::Stopped => return Ok(Loaded::NoRoom { rows_seen: rows }),
        }
        let (size, slots) = (held.size, held.slots(self.cell));
        let (offsets, columns) = (self.used, self.used + slots + 2);
        let no_room = Loaded::NoRoom { rows_seen: rows };
        let Scratch { tables, spare } = &mut *self.scratch;
        if tables.grow(columns + rows * (size.width - 1)).is_err() {
            return Ok(no_room);
        }
        meter.spend((slots / LANES) as u64)?;

        let mut gathered = GatheredRows::new(&mut spare.words, size, rows, stride);
        if !size.is_sorted_by_counting {
            let (starts, room) = tables.words[offsets..].split_at_mut(slots + 2);
            gathered.sort(starts, room);
        }
        let is_counted = self.cell.goal.weighted && self.cell.atoms[held.index].atom.is_positive();
        let Some(heaviest) = gathered.merge(is_counted) else { return Ok(no_room) };
        let rows = gathered.rows;
        self.used = columns + rows * (size.width - 1 + usize::from(heaviest > 1));
        if tables.grow(self.used).is_err() {
            return Ok(no_room);
        }
        let (starts, out) = tables.words[offsets..self.used].split_at_mut(slots + 2);
        let longest = gathered.lay_out(starts, out);
        let offsets = offsets..columns - 1;
        Ok(Loaded::Table(ScratchTable { held, offsets, columns, rows, longest, heaviest }))
    }

    /// Scans the atom into the spare scratch, as labels and then copies. It is stopped if they do not
    /// fit. Returns the rows, and the distance between the columns.
    fn gather(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut WorkMeter<'_>,
        held: &Columns,
    ) -> Outcome<(usize, usize, Ending)> {
        let (cell, spare) = (self.cell, &mut self.scratch.spare);
        let (atom, words_per_row) = (cell.atoms[held.index].atom, held.size.spare_words_per_row());
        let most = spare.limit / words_per_row;
        let copies = atom.copies.filter(|_| held.size.has_copies).map(|copies| cell.domain(copies));
        let copies = atom.tail().zip(copies);
        let columns = held.variables.iter().map(|&(_, column)| column);
        let columns: Vec<usize> = columns.chain(copies.map(|(column, _)| column)).collect();
        let mut stride = ((held.expected * STRIDE_SLACK) as usize + MIN_STRIDE).min(most);
        let mut rows = 0;
        if spare.grow(stride * words_per_row).is_err() {
            return Ok((rows, stride, Ending::Stopped));
        }
        let ending = scanner.scan(
            meter,
            AtomScan::new(&AtomSelection::new(cell, atom), &columns),
            #[inline(always)]
            |found| {
                let end = rows + found.rows as usize;
                if end > stride {
                    let wider = (4 * end).min(most).max(end);
                    if spare.grow(wider * words_per_row).is_err() {
                        return Ok(Break(()));
                    }
                    for depth in (1..columns.len()).rev() {
                        spare
                            .words
                            .copy_within(depth * stride..depth * stride + rows, depth * wider);
                    }
                    stride = wider;
                }
                for (depth, &(variable, column)) in held.variables.iter().enumerate() {
                    let (labels, base) = if self.indexed[variable.0] {
                        found.slots(column, cell.domain(variable))
                    } else {
                        (as_words(found.codes(column)), 0)
                    };
                    let out = &mut spare.words[depth * stride..][rows..end];
                    out.iter_mut().zip(labels).for_each(|(out, label)| *out = label - base);
                }
                if let Some((column, domain)) = copies {
                    found.copies(
                        column,
                        domain,
                        &mut spare.words[held.size.width * stride..][rows..end],
                    );
                }
                rows = end;
                Ok(Continue(()))
            },
        )?;
        Ok((rows, stride, ending))
    }
}
