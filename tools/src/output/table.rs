//! Aligned columns, for a person.

use std::io::{self, Write};

use parking_lot::Mutex;
use quadrille::{Column, Run, Stats, Value};
use quadrille_value::Kind;
use quadrille_value::text::printable;
use unicode_width::UnicodeWidthStr;

use super::batches::for_each_batch;
use crate::failure::Failure;
use crate::units::counted;

/// The bytes of the first rows, which are held back to find the widths. Later rows stream.
const MEASURED_BYTES: usize = 1 << 16;
/// A longer cell runs over its column, rather than making every row that wide.
const MAX_WIDTH: usize = 80;

pub struct AlignedTable {
    right_aligned: Vec<bool>,
    /// The header and the rows not yet written.
    held: Vec<Vec<String>>,
    held_bytes: usize,
    widths: Option<Vec<usize>>,
}

impl AlignedTable {
    /// A table with these headings, each saying whether its column is aligned to the right.
    pub fn new<'h>(columns: impl IntoIterator<Item = (&'h str, bool)>) -> Self {
        let (header, right_aligned) =
            columns.into_iter().map(|(name, right)| (printable(name).into_owned(), right)).unzip();
        Self { right_aligned, held: vec![header], held_bytes: 0, widths: None }
    }

    pub fn push(
        &mut self,
        cells: impl IntoIterator<Item = impl AsRef<str>>,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let row: Vec<String> =
            cells.into_iter().map(|cell| printable(cell.as_ref()).into_owned()).collect();
        self.held_bytes += 1 + row.iter().map(|cell| cell.len() + 1).sum::<usize>();
        self.held.push(row);
        if self.held_bytes > MEASURED_BYTES { self.flush(out) } else { Ok(()) }
    }

    /// Writes the rows held.
    pub fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        let widths = self.widths.get_or_insert_with(|| {
            let width = |column: usize| {
                self.held.iter().map(|row| row[column].width()).max().unwrap_or(0).min(MAX_WIDTH)
            };
            let widths: Vec<usize> = (0..self.right_aligned.len()).map(width).collect();
            self.held.insert(1, widths.iter().map(|&width| "─".repeat(width)).collect());
            widths
        });
        for row in self.held.drain(..) {
            let cells =
                row.iter().zip(&*widths).zip(&self.right_aligned).map(|((cell, width), &right)| {
                    let padding = " ".repeat(width.saturating_sub(cell.width()));
                    if right { padding + cell } else { cell.clone() + &padding }
                });
            writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

pub fn write(
    columns: &[Column],
    run: &Run,
    out: &mut (impl Write + Send),
) -> Result<Stats, Failure> {
    let headings = columns.iter().map(|column| (column.name(), Kind::of(column).is_number()));
    let shared = Mutex::new((AlignedTable::new(headings), out));
    let stats = for_each_batch(run, |batch| {
        let (table, out) = &mut *shared.lock();
        let cell = |row, column: usize| match batch.value(row, column) {
            Value::Null => "∅".into(),
            value => Kind::of(&columns[column]).spell(&value).to_string(),
        };
        Ok((0..batch.len()).try_for_each(|row| {
            table.push((0..columns.len()).map(|column| cell(row, column)), out)
        })?)
    })?;
    let (mut table, out) = shared.into_inner();
    if !columns.is_empty() {
        table.flush(out)?;
    }
    writeln!(out, "({})", counted(stats.rows, "row"))?;
    Ok(stats)
}
