//! Splitting delimited text into rows and cells.
//!
//! This is not left to a CSV library because those take runs of spaces for empty cells and an
//! unclosed quote for one long cell, and here both must be told apart.

use std::borrow::Cow;
use std::ops::Range;

use crate::bytes::last_line_end;
use crate::formats::source::MAX_FILE_COLUMNS;
use crate::types::RawCell;
use crate::{Delimiter, Escape};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub delimiter: Delimiter,
    pub escape: Escape,
    pub quote: u8,
    /// Whether a cell without quotes keeps the spaces around it.
    pub keeps_spaces: bool,
    /// Whether `\N` is text even without quotes.
    pub keeps_null_marks: bool,
    /// Whether a cell that starts with `{` runs to the end of its line.
    pub has_dictionaries: bool,
}

pub const TAB: Delimiter = Delimiter::Byte(b'\t');
/// How databases write null.
pub const NULL: &str = "\\N";
/// The line that PostgreSQL may end its rows with.
pub const END: &str = "\\.";

/// What a stretch of text turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Row,
    /// Nothing but delimiters and spaces.
    Blank,
    /// A line with a quote that the text does not close.
    Unclosed,
    /// A line with a quote whose end is not the end of its cell.
    Stray,
    /// A row of a dump whose escapes give bytes that are not UTF-8.
    Misencoded,
}

impl Dialect {
    pub fn new(delimiter: Delimiter, escape: Escape) -> Self {
        Self {
            delimiter,
            escape,
            quote: b'"',
            keeps_spaces: escape == Escape::Dump,
            keeps_null_marks: false,
            has_dictionaries: false,
        }
    }

    #[inline(always)]
    pub fn has_quotes(self) -> bool {
        matches!(self.escape, Escape::Doubled | Escape::Backslash)
    }

    /// What a load says of it, for rows of this `width`.
    pub fn describe(self, width: usize) -> String {
        let between = match self.delimiter {
            _ if width == 1 => "one column".into(),
            Delimiter::Byte(b',') => "commas".into(),
            Delimiter::Byte(b'\t') => "tabs".into(),
            Delimiter::Byte(b';') => "semicolons".into(),
            Delimiter::Byte(b'|') => "pipes".into(),
            Delimiter::Byte(byte) => format!("delimiter {:?}", char::from(byte)),
            Delimiter::Sequence(text) => {
                format!("delimiter {:?}", String::from_utf8_lossy(text.as_bytes()))
            }
            Delimiter::Whitespace => "white space".to_owned(),
        };
        between
            + match self.escape {
                _ if self.has_dictionaries => " and NetworkX's dictionaries",
                Escape::Doubled => "",
                Escape::NoQuotes => " and no quoting",
                Escape::Backslash | Escape::Dump => " and backslash escapes",
            }
    }

    /// The length of the whole rows at the start of `text`, which more text will follow.
    pub fn whole_rows(self, text: &str) -> usize {
        let mut lines = &text[..last_line_end(text)];
        // MySQL writes a line end in a cell as itself, after a backslash.
        while self.escape == Escape::Dump
            && let Some(line) = lines.strip_suffix(['\n', '\r'])
            && (line.len() - line.trim_end_matches('\\').len()) % 2 == 1
        {
            lines = &line[..last_line_end(line)];
        }
        if !self.has_quotes() || memchr::memchr(self.quote, lines.as_bytes()).is_none() {
            return lines.len();
        }
        let mut records = RecordSplitter::new(lines, self);
        let mut cells = Vec::new();
        std::iter::from_fn(|| records.next(&mut cells))
            .find(|(_, split)| *split == RecordKind::Unclosed)
            .map_or(lines.len(), |(bytes, _)| bytes.start)
    }
}

/// Adds a cell, unless the row is already past the limit.
#[inline(always)]
fn push<'t>(cells: &mut Vec<RawCell<'t>>, text: Cow<'t, str>) {
    if cells.len() <= MAX_FILE_COLUMNS {
        let cell = cells.push_mut(RawCell::NULL);
        if !text.is_empty() {
            *cell = RawCell::Spelled(text);
        }
    }
}

/// The byte that a backslash of a dump stands for, and how many of the bytes `after` it say so.
fn unescape(after: &[u8]) -> Option<(u8, usize)> {
    let number = |digits: &[u8], most: usize, radix: u8| {
        let digits =
            digits.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix.into()));
        digits
            .fold((0u8, 0), |(byte, len), digit| (byte.wrapping_mul(radix) | digit as u8, len + 1))
    };
    Some(match after {
        [] => return None,
        [b'0', b'0'..=b'7', b'0'..=b'7', ..] | [b'1'..=b'7', ..] => number(after, 3, 8),
        // MySQL writes a zero byte so, and a digit may follow it.
        [b'0', ..] => (0, 1),
        [b'x', digits @ ..] if let (byte, len @ 1..) = number(digits, 2, 16) => (byte, 1 + len),
        [b'b', ..] => (0x08, 1),
        [b'f', ..] => (0x0c, 1),
        [b'n', ..] => (b'\n', 1),
        [b'r', ..] => (b'\r', 1),
        [b't', ..] => (b'\t', 1),
        [b'v', ..] => (0x0b, 1),
        [b'Z', ..] => (0x1a, 1),
        [other, ..] => (*other, 1),
    })
}

pub struct RecordSplitter<'t> {
    text: &'t str,
    at: usize,
    dialect: Dialect,
    /// The delimiter, if it is one byte.
    separator: Option<u8>,
    /// For each byte, whether it ends an unquoted cell by itself.
    ends_cell: [bool; 256],
    /// Whether `\N` is null. Detection takes it for a word, so that it fills its cell.
    has_nulls: bool,
    /// Whether a cell has lost spaces.
    pub has_trimmed: bool,
    /// Whether a cell has started with a quote, and was not quoted.
    pub has_plain_quote: bool,
}

impl<'t> RecordSplitter<'t> {
    pub fn new(text: &'t str, dialect: Dialect) -> Self {
        let delimiters = match dialect.delimiter {
            Delimiter::Byte(byte) => [byte; 2],
            Delimiter::Whitespace => [b' ', b'\t'],
            Delimiter::Sequence(_) => *b"\n\r",
        };
        let mut ends_cell = [false; 256];
        for byte in delimiters.into_iter().chain(*b"\n\r") {
            ends_cell[usize::from(byte)] = true;
        }
        Self {
            text,
            at: 0,
            dialect,
            separator: if let Delimiter::Byte(byte) = dialect.delimiter {
                Some(byte)
            } else {
                None
            },
            ends_cell,
            has_nulls: false,
            has_trimmed: false,
            has_plain_quote: false,
        }
    }

    /// The same, for rows that are to be stored.
    pub fn of_rows(text: &'t str, dialect: Dialect) -> Self {
        Self { has_nulls: !dialect.keeps_null_marks, ..Self::new(text, dialect) }
    }

    #[inline(always)]
    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// The length of the delimiter at `at`, if it is one of several bytes.
    #[inline(always)]
    fn sequence_at(&self, at: usize) -> Option<usize> {
        let Delimiter::Sequence(sequence) = &self.dialect.delimiter else { return None };
        let sequence = sequence.as_bytes();
        self.text.as_bytes()[at..].starts_with(sequence).then_some(sequence.len())
    }

    /// Whether a cell without quotes ends at `at`.
    fn ends_cell_at(&self, at: usize) -> bool {
        self.text.as_bytes().get(at).is_none_or(|&byte| self.ends_cell[usize::from(byte)])
            || self.sequence_at(at).is_some()
    }

    /// Passes over the spaces around a cell.
    #[inline(always)]
    fn skip_padding(&mut self) {
        while matches!(self.peek(), Some(b' ' | b'\t'))
            && self.peek() != self.separator
            && self.sequence_at(self.at).is_none()
        {
            self.at += 1;
        }
    }

    /// Splits the next row into `cells`, and returns its bytes.
    #[inline(always)]
    pub fn next(&mut self, cells: &mut Vec<RawCell<'t>>) -> Option<(Range<usize>, RecordKind)> {
        let (start, mut split) = (self.at, RecordKind::Blank);
        self.peek()?;
        cells.clear();
        let mut cell_start = self.at;
        self.skip_padding();
        loop {
            // The kinds of cell are pushed apart: joining them first stalls the common one.
            if self.peek() == Some(self.dialect.quote) && self.dialect.has_quotes() {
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
                split = RecordKind::Row;
            } else if self.dialect.escape == Escape::Dump {
                split = self.dumped(cell_start, cells, split);
            } else {
                let text = self.plain(cell_start);
                split = if text.is_empty() { split } else { RecordKind::Row };
                push(cells, if self.has_nulls && text == NULL { "" } else { text }.into());
            }
            let separator = match self.peek() {
                next @ Some(_) if next == self.separator => Some(1),
                _ => self.sequence_at(self.at),
            };
            self.at += separator.unwrap_or(0);
            cell_start = self.at;
            self.skip_padding();
            if separator.is_none() && matches!(self.peek(), None | Some(b'\n' | b'\r')) {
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

    /// Reads a cell without quotes, whose padding has been passed from `start`.
    #[inline(always)]
    fn plain(&mut self, start: usize) -> &'t str {
        let (rest, is_padded) = (&self.text[self.at..], start < self.at);
        let len = match self.dialect.delimiter {
            Delimiter::Sequence(_) => (0..rest.len()).find(|len| self.ends_cell_at(self.at + len)),
            _ => rest.bytes().position(|byte| self.ends_cell[usize::from(byte)]),
        };
        let len = len.unwrap_or(rest.len());
        self.at += len;
        match &rest.as_bytes()[..len] {
            [b'{', ..] if self.dialect.has_dictionaries => self.rest_of_line(self.at - len),
            [] | [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~'] if !is_padded => &rest[..len],
            _ if self.dialect.delimiter == Delimiter::Whitespace => self.trimmed(&rest[..len]),
            _ => self.trimmed(&self.text[start..self.at]),
        }
    }

    fn trimmed(&mut self, cell: &'t str) -> &'t str {
        if self.dialect.keeps_spaces {
            return cell;
        }
        // A file made by joining others has their byte-order marks inside it.
        let trimmed = cell.trim_matches([' ', '\t', '\u{a0}', '\u{feff}']);
        self.has_trimmed |= trimmed.len() < cell.trim_matches('\u{feff}').len();
        trimmed
    }

    fn rest_of_line(&mut self, start: usize) -> &'t str {
        self.at += self.text[self.at..].find(['\n', '\r']).unwrap_or(self.text.len() - self.at);
        self.text[start..self.at].trim_end()
    }

    /// Adds the cell of a database's dump that is at `start`. Given what the row was `so_far`, says
    /// what it is now.
    #[inline(never)]
    fn dumped(
        &mut self,
        start: usize,
        cells: &mut Vec<RawCell<'t>>,
        so_far: RecordKind,
    ) -> RecordKind {
        let (bytes, mut unescaped, mut from) = (self.text.as_bytes(), Vec::new(), start);
        while let Some(byte) = self.peek().filter(|_| !self.ends_cell_at(self.at)) {
            self.at += 1;
            if byte == b'\\'
                && let Some((meant, len)) = unescape(&bytes[self.at..])
            {
                unescaped.extend_from_slice(&bytes[from..self.at - 1]);
                unescaped.push(meant);
                self.at += len;
                from = self.at;
            }
        }
        let spelled = &self.text[start..self.at];
        let is_alone = cells.is_empty() && matches!(self.peek(), None | Some(b'\n' | b'\r'));
        let cell = match spelled {
            NULL if self.has_nulls => RawCell::NULL,
            _ if from == start || spelled == NULL => RawCell::Spelled(spelled.into()),
            _ => {
                unescaped.extend_from_slice(&bytes[from..self.at]);
                let Ok(text) = String::from_utf8(unescaped) else { return RecordKind::Misencoded };
                RawCell::Spelled(text.into())
            }
        };
        if cells.len() <= MAX_FILE_COLUMNS {
            cells.push(cell);
        }
        match so_far {
            RecordKind::Misencoded => so_far,
            _ if is_alone && ["", END].contains(&spelled) => RecordKind::Blank,
            _ => RecordKind::Row,
        }
    }

    /// Reads the cell that starts with a quote. On failure nothing is consumed.
    fn quoted(&mut self) -> Result<Cow<'t, str>, RecordKind> {
        let bytes = self.text.as_bytes();
        let quote = self.dialect.quote;
        let opening = self.at;
        let escape = if self.dialect.escape == Escape::Backslash { b'\\' } else { quote };
        let mut text = Cow::Borrowed("");
        let mut from = opening + 1;
        let mut search = opening + 1;
        let closing = loop {
            let at = search
                + memchr::memchr2(quote, escape, &bytes[search..]).ok_or(RecordKind::Unclosed)?;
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
        let is_touching = self.ends_cell_at(self.at);
        self.skip_padding();
        if is_touching || self.ends_cell_at(self.at) {
            return Ok(text);
        }
        // A cell such as `"Weird Al" Yankovic` is not quoted; it only starts with a quote.
        self.at = opening;
        let simple =
            bytes[closing - 1] != b'\\' && !(opening..closing).any(|at| self.ends_cell_at(at));
        self.has_plain_quote = true;
        if simple { Ok(self.plain(opening).into()) } else { Err(RecordKind::Stray) }
    }
}
