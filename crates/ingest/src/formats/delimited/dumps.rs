//! What tells a dump of cells between tabs, which knows no quoting, from a file that has some.

use super::records::{Dialect, Records, Split};
use crate::IngestError;
use crate::bytes::{Blocks, last_line_end};
use crate::load::Load;

fn cells_in(line: &str) -> usize {
    1 + memchr::memchr_iter(b'\t', line.as_bytes()).count()
}

/// Whether a quote in `line` runs past its cell, if it is taken for one in a dialect of tabs.
pub fn has_stray_quote(line: &str, dialect: Dialect) -> bool {
    let mut cells = Vec::new();
    line.as_bytes().contains(&dialect.quote)
        && Records::new(line, dialect)
            .next(&mut cells)
            .is_some_and(|(_, split)| split != Split::Row || cells.len() != cells_in(line))
}

/// The first line in `blocks` that has a stray quote, if every line has one of these `widths`.
pub fn first_stray_quote(
    mut blocks: Blocks<'_>,
    widths: [usize; 2],
    dialect: Dialect,
    load: &Load<'_>,
) -> Result<Option<u64>, IngestError> {
    let mut first = None;
    while let Some(block) = blocks.next(last_line_end)? {
        load.settings.progress.advance(0)?;
        for (offset, line) in block.lines() {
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
