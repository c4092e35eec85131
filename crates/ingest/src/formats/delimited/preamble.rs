//! Finding where the data starts: past comments, titles and the header.
//!
//! A line is passed over only if there is a sign that it is no row. Otherwise it is kept, and if it
//! does not fit it becomes an error that names it.

use std::ops::{Range, RangeInclusive};

use quadrille_format::text::excerpt;

use super::records::{Dialect, Records, Split};
use crate::ReadOptions;
use crate::types::{Entry, is_typed};

/// The rows that detection looks at.
const SAMPLE_ROWS: usize = 1000;
/// The rows below a line that tell whether it is a header.
const WITNESSES: usize = 24;
/// The most lines of titles above a header.
const MAX_TITLES: usize = 20;
/// Numbers that can head a column, as in a table of one column for each year.
const YEARS: RangeInclusive<u32> = 1800..=2200;
/// Words that stand for a missing value, and so do not make a row a header.
const MISSING: [&str; 9] = ["na", "n/a", "#n/a", "null", "none", "nil", "\\n", "-", "?"];

/// A row of the sample that is not blank.
pub struct Line<'t> {
    pub cells: Vec<Entry<'t>>,
    pub split: Split,
    bytes: Range<usize>,
    blank_follows: bool,
}

/// The first rows of `text`. Unless that is the `whole` file, a quote may be closed beyond it.
pub fn lines(text: &str, whole: bool, dialect: Dialect) -> Vec<Line<'_>> {
    let mut records = Records::new(text, dialect);
    let mut cells = Vec::new();
    let mut lines = Vec::<Line<'_>>::new();
    while let Some((bytes, split)) = records.next(&mut cells).filter(|_| lines.len() < SAMPLE_ROWS)
    {
        match split {
            Split::Blank => lines.last_mut().into_iter().for_each(|line| line.blank_follows = true),
            Split::Unclosed if !whole && !lines.is_empty() => break,
            _ => lines.push(Line { cells: cells.clone(), split, bytes, blank_follows: false }),
        }
    }
    lines
}

/// The commonest number of cells in a row; of two as common, the larger.
pub fn usual_width(lines: &[Line<'_>]) -> usize {
    let mut widths: Vec<usize> =
        lines.iter().filter(|line| line.split == Split::Row).map(|line| line.cells.len()).collect();
    widths.sort_unstable();
    widths.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(1, |same| same[0])
}

/// The lines of `text`, each with its line end.
fn physical_lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let end = text
            .find(['\n', '\r'])
            .map_or(text.len(), |at| at + if text[at..].starts_with("\r\n") { 2 } else { 1 });
        let (line, rest) = text.split_at(end);
        text = rest;
        (end > 0).then_some(line)
    })
}

/// The bytes in the first `count` lines of `text`.
pub fn skip_lines(text: &str, count: u64) -> usize {
    physical_lines(text).take(count as usize).map(str::len).sum()
}

/// `text` from its first line that is neither blank nor starts like a comment.
pub fn after_comments(text: &str) -> &str {
    let leading = physical_lines(text)
        .take_while(|line| line.trim_start().starts_with(['#', '%']) || line.trim().is_empty());
    &text[leading.map(str::len).sum::<usize>()..]
}

/// What the top of a file holds.
#[derive(Default)]
pub struct Top {
    /// The bytes before the first row of data.
    pub start: usize,
    pub names: Option<Vec<String>>,
    /// 0 if there is no row at all.
    pub width: usize,
    pub trailing: bool,
    pub detected: Vec<String>,
    pub warnings: Vec<String>,
}

/// How a line compares with the columns of numbers and dates below it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Contrast {
    /// It has words over all of them.
    Header,
    /// It has words over some, and values over others.
    Mixed,
    Data,
    /// There are no such columns.
    AllText,
}

fn contrast(line: &Line<'_>, below: &[Line<'_>]) -> Contrast {
    let is_word = |cell: &Entry<'_>| {
        !cell.is_null() && !MISSING.contains(&&*cell.text().to_ascii_lowercase())
    };
    let (mut words, mut values, mut columns) = (0, 0, 0);
    for (column, cell) in line.cells.iter().enumerate() {
        let cells = below
            .iter()
            .filter_map(|line| line.cells.get(column))
            .filter(|cell| is_word(cell))
            .take(WITNESSES);
        let (typed, all) = cells.fold((0, 0), |(typed, all), cell| {
            (typed + usize::from(is_typed(&cell.text())), all + 1)
        });
        let is_value = is_typed(&cell.text());
        if 2 * typed >= all.max(1) || (all == 0 && is_value) {
            words += usize::from(is_word(cell) && !is_value);
            values += usize::from(is_value);
            columns += 1;
        }
    }
    match (columns, words, values) {
        (0, ..) => Contrast::AllText,
        (_, 0, _) => Contrast::Data,
        (_, _, 0) => Contrast::Header,
        _ => Contrast::Mixed,
    }
}

/// Whether a first row of text looks like the rows below: a cell of it comes again, or is an
/// identifier or address of the same make as those in its column.
fn blends_in(line: &Line<'_>, below: &[Line<'_>]) -> bool {
    let stem = |cell: &Entry<'_>| {
        let text = cell.text();
        text.find(|c: char| c.is_ascii_digit() || c == ':')
            .map(|end| text[..=end].replace(|c: char| c.is_ascii_digit(), "0"))
    };
    let is_ours =
        line.cells.iter().enumerate().all(|(column, cell)| cell.text() == format!("c{column}"));
    let mut cells =
        line.cells.iter().enumerate().filter(|(_, cell)| !cell.is_null()).take(WITNESSES);
    !is_ours
        && cells.any(|(column, cell)| {
            let (text, own) = (cell.text(), stem(cell));
            let alike = below
                .iter()
                .filter(|line| own.is_some() && line.cells.get(column).and_then(stem) == own)
                .count();
            2 * alike > below.len()
                || text.contains("://")
                || below.iter().flat_map(|line| &line.cells).any(|other| other.text() == text)
        })
}

/// The bytes of the comments at the top of `text`, and how many they are.
///
/// The last lines that start with `#` or `%` are rows after all if they have the width of the rows
/// below and either match their types, or have no space after the mark and no header below them.
fn comments(text: &str, whole: bool, dialect: Dialect) -> (usize, usize) {
    let body = after_comments(text);
    let below = lines(body, whole, dialect);
    let leading = &text[..text.len() - body.len()];
    let leading: Vec<&str> = physical_lines(leading).collect();
    let header_follows =
        below.split_first().is_some_and(|(first, rest)| contrast(first, rest) == Contrast::Header);
    let is_row = |text: &str| {
        let own = lines(text, true, dialect);
        let Some(line) = own.first().filter(|line| line.split == Split::Row) else {
            return text.trim().is_empty();
        };
        let spaced =
            text.trim().trim_start_matches(['#', '%']).chars().next().is_none_or(|c| c == ' ')
                || text.starts_with("##");
        match below.first() {
            Some(first)
                if line.cells.len() != usual_width(&below)
                    && line.cells.len() != first.cells.len() =>
            {
                false
            }
            Some(_) => !header_follows && (contrast(line, &below) == Contrast::Data || !spaced),
            None => !spaced,
        }
    };
    let count = leading.len() - leading.iter().rev().take_while(|line| is_row(line)).count();
    (
        leading[..count].iter().map(|line| line.len()).sum(),
        leading[..count].iter().filter(|line| !line.trim().is_empty()).count(),
    )
}

/// How many of `lines` are titles above the table.
fn titles(lines: &[Line<'_>], width: usize) -> usize {
    let filled = |line: &Line<'_>| line.cells.iter().filter(|cell| !cell.is_null()).count();
    let is_words = |line: &Line<'_>| line.cells.first().is_none_or(|cell| !is_typed(&cell.text()));
    let is_odd = |line: &Line<'_>| {
        line.split != Split::Row || line.cells.len() != width || (width > 1 && filled(line) == 1)
    };
    let candidates = lines
        .iter()
        .take(MAX_TITLES)
        .take_while(|line| is_words(line) && (is_odd(line) || line.blank_follows))
        .count();
    let is_table_top = |&count: &usize| {
        let Some((first, below)) = lines[count..].split_first() else { return false };
        let (above, last) = (&lines[..count], &lines[count - 1]);
        let are_lone =
            above.iter().all(|line| is_odd(line) && (filled(line) == 1 || line.blank_follows));
        match contrast(first, below) {
            _ if first.cells.len() + 1 < width
                || first.cells.len() > width
                || (width > 1 && filled(first) < 2) =>
            {
                false
            }
            Contrast::Header => true,
            Contrast::AllText => {
                are_lone
                    && !below.is_empty()
                    && (last.blank_follows || last.cells.len() == 1 || width > 2)
            }
            Contrast::Data | Contrast::Mixed => {
                are_lone && last.blank_follows && last.cells.len() != width
            }
        }
    };
    (1..=candidates).rfind(is_table_top).unwrap_or(0)
}

/// Reads the top of `text`, which is the `whole` file or its start.
pub fn find(text: &str, whole: bool, dialect: Dialect, options: &ReadOptions) -> Top {
    let mut top = Top::default();
    let detects = options.skip_lines.is_none();
    let (skipped, count) = if detects { comments(text, whole, dialect) } else { (0, 0) };
    top.detected.extend(
        (count > 0).then(|| format!("{count} comment line{}", if count == 1 { "" } else { "s" })),
    );
    let text = &text[skipped..];
    let mut lines = lines(text, whole, dialect);
    let count = if detects && options.header != Some(false) {
        titles(&lines, usual_width(&lines))
    } else {
        0
    };
    if let Some(title) = lines.drain(..count).next() {
        let title = excerpt(text[title.bytes].trim());
        top.warnings.push(format!(
            "passed over {count} line(s) above the table, from \"{title}\"; \
             --skip-lines sets how many"
        ));
    }
    let Some((first, below)) = lines.split_first() else { return top };

    let is_year = |cell: &Entry<'_>| {
        !is_typed(&cell.text()) || cell.text().parse().is_ok_and(|year: u32| YEARS.contains(&year))
    };
    let (is_header, doubt) = match (options.header, contrast(first, below)) {
        _ if first.split != Split::Row => (false, None),
        (Some(given), _) => (given, None),
        (None, _) if dialect.has_dictionaries => (false, None),
        (None, Contrast::Header) => (true, None),
        (None, Contrast::Data) => (false, None),
        (None, Contrast::Mixed) => {
            (first.cells.iter().all(is_year), Some("the first row has both names and values"))
        }
        (None, Contrast::AllText) => (!blends_in(first, below), Some("all cells are text")),
    };
    let (assumed, other) =
        if is_header { ("a header", "--no-header") } else { ("data", "--header") };
    top.warnings.extend(doubt.map(|doubt| {
        format!("{doubt}, so the first row was assumed to be {assumed}; if it is not, use {other}")
    }));
    top.detected.push(if is_header { "header" } else { "no header" }.into());
    top.start = skipped + if is_header { first.bytes.end } else { first.bytes.start };

    // A first row with a broken quote says nothing of the width, and will be reported.
    top.width = if first.split == Split::Row { first.cells.len() } else { usual_width(&lines) };
    let ends_bare = |line: &Line<'_>| {
        let unquoted =
            !dialect.has_quotes() || !text[line.bytes.clone()].trim_end().ends_with("\"\"");
        line.cells.last().is_some_and(Entry::is_null) && unquoted
    };
    if below.iter().all(ends_bare)
        && (is_header || (ends_bare(first) && top.width > 2 && !below.is_empty()))
    {
        top.trailing = true;
        top.width -= usize::from(ends_bare(first));
    }
    top.names = is_header.then(|| {
        first.cells[..top.width].iter().map(|cell| cell.text().trim().to_owned()).collect()
    });
    top
}
