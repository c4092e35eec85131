//! Splitting delimited text into rows and cells.
//!
//! This is not left to a CSV library because those take runs of spaces for empty cells and an
//! unclosed quote for one long cell, and here both must be told apart.

use std::borrow::Cow;
use std::ops::Range;

use crate::bytes::last_line_end;
use crate::formats::MAX_FILE_COLUMNS;
use crate::types::Entry;
use crate::{Delimiter, Escape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: Delimiter,
    pub escape: Escape,
    pub quote: u8,
}

/// What a stretch of text turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    Row,
    /// Nothing but delimiters and spaces.
    Blank,
    /// A line with a quote that the text does not close.
    Unclosed,
    /// A line with a quote whose end is not the end of its cell.
    Stray,
}

impl Dialect {
    /// The length of the whole rows at the start of `text`, which more text will follow.
    pub fn whole_rows(self, text: &str) -> usize {
        let lines = &text[..last_line_end(text)];
        if self.escape == Escape::NoQuotes || memchr::memchr(self.quote, lines.as_bytes()).is_none()
        {
            return lines.len();
        }
        let mut records = Records::new(lines, self);
        let mut cells = Vec::new();
        std::iter::from_fn(|| records.next(&mut cells))
            .find(|(_, split)| *split == Split::Unclosed)
            .map_or(lines.len(), |(bytes, _)| bytes.start)
    }
}

/// Adds a cell, unless the row is already past the limit.
#[inline(always)]
fn push<'t>(cells: &mut Vec<Entry<'t>>, text: Cow<'t, str>) {
    if cells.len() <= MAX_FILE_COLUMNS {
        let cell = cells.push_mut(Entry::NULL);
        if !text.is_empty() {
            *cell = Entry::Spelled(text);
        }
    }
}

pub struct Records<'t> {
    text: &'t str,
    at: usize,
    dialect: Dialect,
    /// For each byte, whether it ends an unquoted cell.
    ends_cell: [bool; 256],
}

impl<'t> Records<'t> {
    pub fn new(text: &'t str, dialect: Dialect) -> Self {
        let delimiters = match dialect.delimiter {
            Delimiter::Byte(byte) => [byte; 2],
            Delimiter::Whitespace => [b' ', b'\t'],
        };
        let mut ends_cell = [false; 256];
        for byte in delimiters.into_iter().chain(*b"\n\r") {
            ends_cell[usize::from(byte)] = true;
        }
        Self { text, at: 0, dialect, ends_cell }
    }

    #[inline(always)]
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// Passes over the spaces around a cell.
    #[inline(always)]
    fn skip_padding(&mut self) {
        while self.peek().is_some_and(|byte| {
            matches!(byte, b' ' | b'\t') && self.dialect.delimiter != Delimiter::Byte(byte)
        }) {
            self.at += 1;
        }
    }

    /// Splits the next row into `cells`, and returns its bytes.
    #[inline(always)]
    pub fn next(&mut self, cells: &mut Vec<Entry<'t>>) -> Option<(Range<usize>, Split)> {
        let (start, mut split) = (self.at, Split::Blank);
        self.peek()?;
        cells.clear();
        self.skip_padding();
        loop {
            let quoted =
                self.peek() == Some(self.dialect.quote) && self.dialect.escape != Escape::NoQuotes;
            // The two kinds of cell are pushed apart: joining them first stalls the common one.
            if quoted {
                match self.quoted() {
                    Ok(text) => push(cells, text),
                    Err(bad) => {
                        // Only this line is given up, so that the rows which the quote swallowed
                        // are kept.
                        self.at += memchr::memchr2(b'\n', b'\r', &self.text.as_bytes()[self.at..])
                            .unwrap_or(self.text.len() - self.at);
                        split = bad;
                        break;
                    }
                }
                split = Split::Row;
            } else {
                let text = self.plain();
                split = if text.is_empty() { split } else { Split::Row };
                push(cells, text.into());
            }
            let separated = self.peek().map(Delimiter::Byte) == Some(self.dialect.delimiter);
            self.at += usize::from(separated);
            self.skip_padding();
            if !separated && matches!(self.peek(), None | Some(b'\n' | b'\r')) {
                break;
            }
        }
        self.at += if self.text.as_bytes()[self.at..].starts_with(b"\r\n") {
            2
        } else {
            usize::from(self.peek().is_some())
        };
        Some((start..self.at, split))
    }

    #[inline(always)]
    fn plain(&mut self) -> &'t str {
        let rest = &self.text[self.at..];
        let len =
            rest.bytes().position(|byte| self.ends_cell[usize::from(byte)]).unwrap_or(rest.len());
        self.at += len;
        match &rest.as_bytes()[..len] {
            [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] => &rest[..len],
            // A file made by joining others has their byte-order marks inside it.
            _ => rest[..len].trim_matches([' ', '\t', '\u{a0}', '\u{feff}']),
        }
    }

    /// Reads the cell that starts with a quote. On failure nothing is consumed.
    fn quoted(&mut self) -> Result<Cow<'t, str>, Split> {
        let bytes = self.text.as_bytes();
        let quote = self.dialect.quote;
        let opening = self.at;
        let escape = if self.dialect.escape == Escape::Backslash { b'\\' } else { quote };
        let mut text = Cow::Borrowed("");
        let mut from = opening + 1;
        let mut search = opening + 1;
        let closing = loop {
            let at =
                search + memchr::memchr2(quote, escape, &bytes[search..]).ok_or(Split::Unclosed)?;
            search = at + 1;
            if bytes[at] == escape
                && bytes.get(at + 1).is_some_and(|&next| next == quote || next == escape)
            {
                text += &self.text[from..at];
                (from, search) = (at + 1, at + 2);
            } else if bytes[at] == quote {
                break at;
            }
        };
        text += &self.text[from..closing];
        self.at = closing + 1;
        let touching = self.peek();
        self.skip_padding();
        if [touching, self.peek()]
            .iter()
            .any(|next| next.is_none_or(|byte| self.ends_cell[usize::from(byte)]))
        {
            return Ok(text);
        }
        // A cell such as `"Weird Al" Yankovic` is not quoted; it only starts with a quote.
        self.at = opening;
        let simple = bytes[closing - 1] != b'\\'
            && !bytes[opening..closing].iter().any(|&byte| self.ends_cell[usize::from(byte)]);
        if simple { Ok(self.plain().into()) } else { Err(Split::Stray) }
    }
}
