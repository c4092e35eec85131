//! An atom's rows in a cell, sorted by its variables in binding order.
//!
//! A table is an array of offsets, one for each slot of its first variable, and a column for each
//! further variable. A column holds *labels*: slots if the variable is indexed, and codes if not.

use std::ops::ControlFlow::{Break, Continue};
use std::ops::Range;

use quadrille_algebra::Variable;
use quadrille_format::as_words;
use quadrille_kernel::LANES;

use crate::cell::{Cell, Role};
use crate::runtime::error::Outcome;
use crate::runtime::memory::NoRoom;
use crate::runtime::meter::Meter;
use crate::runtime::scratch::{Scratch, TableSize};
use crate::scan::{Ending, Scan, Scanner, Selection};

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
pub struct Table<'s> {
    pub held: &'s Columns,
    pub offsets: Range<usize>,
    /// The start of the columns, each `rows` long.
    pub columns: usize,
    pub rows: usize,
    /// The most rows under one slot.
    pub longest: usize,
}

/// What came of loading a table.
pub enum Loaded<'s> {
    Table(Table<'s>),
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

/// An atom's labels in the spare scratch, one column after another.
struct Gathered {
    rows: usize,
    /// The distance between the columns.
    stride: usize,
    ending: Ending,
}

impl<'l, 'a> Loader<'l, 'a> {
    /// A loader for `wanted`. Fails at once if their offsets and expected rows will not fit.
    pub fn new(
        cell: &'l Cell<'a>,
        scratch: &'l mut Scratch<'a>,
        indexed: &'l [bool],
        wanted: &[Columns],
    ) -> Result<Self, NoRoom> {
        let words = |own: &Columns| own.size.words(own.expected, own.slots(cell) as f64);
        if wanted.iter().map(words).sum::<f64>() > scratch.tables.limit as f64 {
            return Err(NoRoom);
        }
        Ok(Self { cell, scratch, indexed, used: 0 })
    }

    /// The slot that has the most rows in a loaded table.
    pub fn fullest_slot(&self, table: &Table<'_>) -> u32 {
        let mut offsets = self.scratch.tables.words[table.offsets.clone()].windows(2);
        offsets.position(|ends| (ends[1] - ends[0]) as usize == table.longest).unwrap_or(0) as u32
    }

    pub fn load<'s>(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'_>,
        held: &'s Columns,
    ) -> Outcome<Loaded<'s>> {
        let Gathered { rows, stride, ending } = self.gather(scanner, meter, held)?;
        let (width, slots) = (held.size.width, held.slots(self.cell));
        let (offsets, end) =
            (self.used, self.used + held.size.words(rows as f64, slots as f64) as usize);
        match ending {
            Ending::Complete if self.scratch.tables.grow(end).is_ok() => self.used = end,
            Ending::Abandoned => return Ok(Loaded::OverAllowance),
            _ => return Ok(Loaded::NoRoom { rows_seen: rows }),
        }
        let columns = offsets + slots + 2;
        meter.spend((slots / LANES) as u64)?;

        let (starts, out) = self.scratch.tables.words[offsets..self.used].split_at_mut(slots + 2);
        let (labels, places) = self.scratch.spare.words.split_at_mut(stride * width);
        let column = |depth: usize| &labels[depth * stride..][..rows];
        let longest = count(column(0), starts);
        match width {
            1 => starts.copy_within(1.., 0),
            2 if held.size.is_sorted_by_counting() => {
                place(column(0), starts, column(1).iter().copied(), out)
            }
            _ => {
                let places = &mut places[..rows];
                place(column(0), starts, 0.., places);
                let rest = |row: u32| (1..width).map(move |depth| column(depth)[row as usize]);
                for ends in starts[..=slots].windows(2).filter(|ends| ends[1] - ends[0] > 1) {
                    places[ends[0] as usize..ends[1] as usize]
                        .sort_unstable_by(|&a, &b| rest(a).cmp(rest(b)));
                }
                for (depth, out) in (1..).zip(out.chunks_exact_mut(rows.max(1))) {
                    out.iter_mut()
                        .zip(&*places)
                        .for_each(|(label, &row)| *label = column(depth)[row as usize]);
                }
            }
        }
        Ok(Loaded::Table(Table { held, offsets: offsets..columns - 1, columns, rows, longest }))
    }

    /// Scans the atom into the spare scratch, as labels. It is stopped if they do not fit.
    fn gather(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'_>,
        held: &Columns,
    ) -> Outcome<Gathered> {
        let (cell, spare) = (self.cell, &mut self.scratch.spare);
        let (width, words_per_row) = (held.size.width, held.size.spare_words_per_row());
        let most = spare.limit / words_per_row;
        let columns: Vec<usize> = held.variables.iter().map(|&(_, column)| column).collect();
        let mut stride = ((held.expected * STRIDE_SLACK) as usize + MIN_STRIDE).min(most);
        let mut rows = 0;
        if spare.grow(stride * words_per_row).is_err() {
            return Ok(Gathered { rows, stride, ending: Ending::Stopped });
        }
        let ending = scanner.scan(
            meter,
            Scan::new(&Selection::new(cell, cell.atoms[held.index].atom), &columns),
            #[inline(always)]
            |found| {
                let end = rows + found.rows as usize;
                if end > stride {
                    let wider = (4 * end).min(most).max(end);
                    if spare.grow(wider * words_per_row).is_err() {
                        return Ok(Break(()));
                    }
                    for depth in (1..width).rev() {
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
                rows = end;
                Ok(Continue(()))
            },
        )?;
        Ok(Gathered { rows, stride, ending })
    }
}

/// Sets `starts[slot + 1]` to the number of rows before that slot. Returns the most rows in a slot.
fn count(slots: &[u32], starts: &mut [u32]) -> usize {
    starts.fill(0);
    let counts = &mut starts[2..];
    slots.iter().for_each(|&slot| counts[slot as usize] += 1);
    let (mut total, mut longest) = (0, 0);
    for count in counts {
        longest = longest.max(*count);
        total += *count;
        *count = total;
    }
    longest as usize
}

/// Puts each item under its slot, in order. Afterwards `starts[slot]` is where the slot starts.
fn place(slots: &[u32], starts: &mut [u32], items: impl Iterator<Item = u32>, out: &mut [u32]) {
    let next = &mut starts[1..];
    for (&slot, item) in slots.iter().zip(items) {
        let place = &mut next[slot as usize];
        out[*place as usize] = item;
        *place += 1;
    }
}
