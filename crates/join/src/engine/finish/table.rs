//! An atom's rows in a cell, sorted by its variables in binding order.
//!
//! A table is an array of offsets, one for each slot of its first variable, and a column for each
//! further variable. A column holds *labels*: slots if the variable is indexed, and codes if not.

use std::ops::Range;

use quadrille_kernel::LANES;
use quadrille_query::Variable;

use super::{Scratch, grow};
use crate::engine::Argument;
use crate::engine::cell::{Cell, Role};
use crate::engine::scan::{Scanner, View};
use crate::error::{Halt, Outcome};
use crate::meter::Meter;

/// A column being gathered has room for this many times the rows expected, and for this many more.
/// Past that all columns move; more room spreads a small table over more pages.
const STRIDE_SLACK: f64 = 1.25;
const MIN_STRIDE: usize = 16;

/// Which columns of an atom its table holds.
pub struct Shape {
    /// The atom's place in the cell.
    pub index: usize,
    /// The variables in binding order, each with its column.
    pub variables: Vec<(Variable, usize)>,
    /// Whether a column is left out, so that rows can repeat.
    pub repeats: bool,
}

impl Shape {
    pub fn new(cell: &Cell<'_>, index: usize, order: &[Variable]) -> Self {
        let atom = cell.atoms[index].atom;
        let variables: Vec<_> = order
            .iter()
            .filter_map(|&variable| Some((variable, atom.column_of(variable)?)))
            .collect();
        let repeats =
            atom.arguments.contains(&Argument::Any) || variables.len() < cell.open_in(atom).count();
        Self { index, variables, repeats }
    }
}

/// For each variable, whether arrays are indexed by it. One that is only read from a list is not,
/// so it needs no key set however sparse its codes are.
pub fn indexed(cell: &Cell<'_>, roles: &[Role], shapes: &[Shape]) -> Vec<bool> {
    let mut indexed = vec![true; cell.domains.len()];
    for (variable, _) in shapes.iter().flat_map(|shape| &shape.variables[1..]) {
        indexed[variable.0] = roles[variable.0] == Role::Joined;
    }
    indexed
}

/// Where a loaded table lies in the scratch.
pub struct Table<'s> {
    pub shape: &'s Shape,
    pub offsets: Range<usize>,
    /// The start of the columns, each `rows` long.
    pub columns: usize,
    pub rows: usize,
    /// The most rows under one slot.
    pub longest: usize,
}

/// The words of spare scratch that loading takes for each row: its labels and, if they cannot be
/// placed by counting alone, its place in the sort.
pub fn spare_words_per_row(width: usize) -> usize {
    width + usize::from(width > 2)
}

/// Lays tables out in the scratch, one after another.
pub struct Loader<'l, 'a> {
    cell: &'l Cell<'a>,
    scratch: &'l mut Scratch<'a>,
    indexed: &'l [bool],
    /// The words of `scratch.tables` in use.
    used: usize,
    rows_seen: usize,
}

impl<'l, 'a> Loader<'l, 'a> {
    /// A loader for `shapes`. Fails at once if their offsets and expected rows will not fit.
    pub fn new(
        cell: &'l Cell<'a>,
        scratch: &'l mut Scratch<'a>,
        indexed: &'l [bool],
        shapes: &[Shape],
    ) -> Outcome<Self> {
        let words = |shape: &Shape| {
            let columns =
                (shape.variables.len() - 1) as f64 * cell.expected(&cell.atoms[shape.index]);
            cell.domain(shape.variables[0].0).slots as f64 + columns
        };
        if shapes.iter().map(words).sum::<f64>() > scratch.half_words as f64 {
            return Err(Halt::Outgrown);
        }
        Ok(Self { cell, scratch, indexed, used: 0, rows_seen: 0 })
    }

    /// The slot that has the most rows in a loaded table.
    pub fn fullest_slot(&self, table: &Table<'_>) -> u32 {
        let mut offsets = self.scratch.tables[table.offsets.clone()].windows(2);
        offsets.position(|ends| (ends[1] - ends[0]) as usize == table.longest).unwrap_or(0) as u32
    }

    /// The rows that the last load had read when it ended.
    pub fn rows_seen(&self) -> usize {
        self.rows_seen
    }

    pub fn load<'s>(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'_>,
        shape: &'s Shape,
    ) -> Outcome<Table<'s>> {
        let stride = self.gather(scanner, meter, shape)?;
        let (width, rows) = (shape.variables.len(), self.rows_seen);
        let slots = self.cell.domain(shape.variables[0].0).slots as usize;
        // One offset more than the table needs lets the counting sort run in place.
        let (offsets, columns) = (self.used, self.used + slots + 2);
        self.used = columns + rows * (width - 1);
        grow(&mut self.scratch.tables, self.used, self.scratch.half_words)?;
        meter.spend((slots / LANES) as u64)?;

        let (starts, out) = self.scratch.tables[offsets..self.used].split_at_mut(slots + 2);
        let (labels, places) = self.scratch.spare.split_at_mut(stride * width);
        let column = |depth: usize| &labels[depth * stride..][..rows];
        let longest = count(column(0), starts);
        match width {
            1 => starts.copy_within(1.., 0),
            // A scan yields rows that agree on all columns but one in the order of that one.
            2 if !shape.repeats => place(column(0), starts, column(1).iter().copied(), out),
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
        Ok(Table { shape, offsets: offsets..columns - 1, columns, rows, longest })
    }

    /// Scans the atom into the spare scratch, as labels. Returns the distance between its columns.
    fn gather(
        &mut self,
        scanner: &mut Scanner<'a>,
        meter: &mut Meter<'_>,
        shape: &Shape,
    ) -> Outcome<usize> {
        let cell = self.cell;
        let live = &self.cell.atoms[shape.index];
        let width = shape.variables.len();
        let Scratch { spare, half_words, .. } = &mut *self.scratch;
        let words_per_row = spare_words_per_row(width).max(width + usize::from(shape.repeats));
        let most = *half_words / words_per_row;
        let columns: Vec<usize> = shape.variables.iter().map(|&(_, column)| column).collect();
        let mut stride = ((cell.expected(live) * STRIDE_SLACK) as usize + MIN_STRIDE).min(most);
        let rows = &mut self.rows_seen;
        *rows = 0;
        grow(spare, stride * words_per_row, *half_words)?;
        scanner.scan(
            meter,
            &View::new(cell, live.atom)?,
            &columns,
            None,
            #[inline(always)]
            |found| {
                let end = *rows + found.rows as usize;
                if end > stride {
                    let wider = (4 * end).min(most).max(end);
                    grow(spare, wider * words_per_row, *half_words)?;
                    for depth in (1..width).rev() {
                        spare.copy_within(depth * stride..depth * stride + *rows, depth * wider);
                    }
                    stride = wider;
                }
                for (depth, &(variable, column)) in shape.variables.iter().enumerate() {
                    let (labels, base) = if self.indexed[variable.0] {
                        found.slots(column, cell.domain(variable))
                    } else {
                        (found.codes(column), 0)
                    };
                    let out = &mut spare[depth * stride..][*rows..end];
                    out.iter_mut().zip(labels).for_each(|(out, label)| *out = label - base);
                }
                *rows = end;
                Ok(())
            },
        )?;
        Ok(stride)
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
