//! What tells a dump of cells between tabs, which knows no quoting, from a file that has some.

use super::preamble::lines;
use super::records::{Dialect, END, NULL, RecordKind, RecordSplitter};
use crate::IngestError;
use crate::bytes::{TextBlocks, last_line_end};
use crate::load::Load;
use crate::types::{RawCell, is_typed};

fn cells_in(line: &str) -> usize {
    1 + memchr::memchr_iter(b'\t', line.as_bytes()).count()
}

/// Whether a quote in `line` starts a cell and does not end with it, in a dialect of tabs.
pub fn has_stray_quote(line: &str, dialect: Dialect) -> bool {
    if !line.as_bytes().contains(&dialect.quote) {
        return false;
    }
    let (mut records, mut cells) = (RecordSplitter::new(line, dialect), Vec::new());
    let split = records.next(&mut cells).map(|row| row.1);
    split != Some(RecordKind::Row) || cells.len() != cells_in(line) || records.has_plain_quote
}

/// The columns of a `sample` that have only numbers or dates below its first row.
pub fn typed_columns(sample: &str, whole: bool, dialect: Dialect) -> usize {
    let rows = lines(sample, whole, dialect);
    let Some((first, below @ [_, ..])) = rows.split_first() else { return 0 };
    let is_typed =
        |cell: &RawCell<'_>| cell.is_null() || cell.text() == NULL || is_typed(&cell.text());
    let is_all = |&column: &usize| {
        below.iter().all(|line| line.is_sound && line.cells.get(column).is_some_and(is_typed))
    };
    (0..first.cells.len()).filter(is_all).count()
}

/// The first line in `blocks` that has a stray quote, if every line has one of these `widths`.
pub fn first_stray_quote(
    mut blocks: TextBlocks<'_>,
    widths: [usize; 2],
    dialect: Dialect,
    load: &Load<'_>,
) -> Result<Option<u64>, IngestError> {
    let mut first = None;
    while let Some(block) = blocks.next(last_line_end)? {
        load.settings.progress.advance(0)?;
        for (offset, line) in block.lines().filter(|line| line.1 != END) {
            if !widths.contains(&cells_in(line)) {
                return Ok(None);
            }
            if first.is_none() && has_stray_quote(line, dialect) {
                first = Some(block.line_at(offset));
            }
        }
    }
    Ok(first)
}

/// The place in `text` of the first backslash that a database could have written for a character.
pub fn first_escape(text: &str) -> Option<usize> {
    let is_escape = |&at: &usize| {
        matches!(text.as_bytes().get(at + 1), Some(b't' | b'n' | b'r' | b'\\' | b'\t' | b'\n'))
    };
    memchr::memchr_iter(b'\\', text.as_bytes()).find(is_escape)
}
