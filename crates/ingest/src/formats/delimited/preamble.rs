//! Finding where the data of delimited text starts: past comments, titles and the header.

use quadrille_value::text::excerpt;

use super::records::{Dialect, RecordKind, RecordSplitter};
use crate::ReadOptions;
use crate::formats::heading::{self, Contrast, SampleRow, contrast};
use crate::types::RawCell;

/// The rows that detection looks at.
const SAMPLE_ROWS: usize = 1000;

/// The first rows of `text`. Unless that is the `whole` file, a quote may be closed beyond it.
pub fn lines(text: &str, whole: bool, dialect: Dialect) -> Vec<SampleRow<'_>> {
    let mut records = RecordSplitter::new(text, dialect);
    let mut cells = Vec::new();
    let mut lines = Vec::<SampleRow<'_>>::new();
    while let Some((bytes, split)) = records.next(&mut cells).filter(|_| lines.len() < SAMPLE_ROWS)
    {
        match split {
            RecordKind::Blank => {
                lines.last_mut().into_iter().for_each(|line| line.blank_follows = true)
            }
            RecordKind::Unclosed if !whole && !lines.is_empty() => break,
            _ => lines.push(SampleRow {
                cells: cells.clone(),
                is_sound: split == RecordKind::Row,
                span: bytes,
                blank_follows: false,
            }),
        }
    }
    lines
}

/// The commonest number of cells in a row; of two as common, the larger.
pub fn usual_width(lines: &[SampleRow<'_>]) -> usize {
    let mut widths: Vec<usize> =
        lines.iter().filter(|line| line.is_sound).map(|line| line.cells.len()).collect();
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
    /// Why the first row cannot be told from a header, if so. It is then taken for data.
    pub ambiguity: Option<String>,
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
        let split = lines(text, true, dialect);
        let Some(line) = split.first().filter(|line| line.is_sound) else {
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

/// The names in the last of some `comments`, if that is a header such as NumPy writes: `# a,b`.
/// It is not if the lines `below` start with a header. If they are all text, nothing shows that, so
/// `warnings` get what was assumed: that it is one, unless it reads as a sentence.
fn commented_header(
    comments: &str,
    below: &[SampleRow<'_>],
    dialect: Dialect,
    warnings: &mut Vec<String>,
) -> Option<Vec<String>> {
    let last = physical_lines(comments).filter(|line| !line.trim().is_empty()).last()?;
    let names = last.trim_start().trim_start_matches(['#', '%']).trim_start_matches(' ');
    let (first, rest) = below.split_first()?;
    let header = lines(names, true, dialect)
        .pop()
        .filter(|line| line.is_sound && line.cells.len() == first.cells.len())?;
    let is_header = match contrast(first, rest) {
        Contrast::Header => false,
        Contrast::AllText => {
            let is_sentence = names.contains(if header.cells.len() == 1 { " " } else { ", " });
            let (assumed, comment) =
                (if is_sentence { "a comment" } else { "the header" }, excerpt(last.trim()));
            warnings.push(format!(
                "all cells are text, so \"{comment}\" was assumed to be {assumed}; \
                 --skip-lines sets how many lines are above the header"
            ));
            !is_sentence
        }
        _ => true,
    };
    is_header.then(|| header.cells.iter().map(|cell| cell.text().trim().to_owned()).collect())
}

/// Reads the top of `text`, which is the `whole` file or its start.
pub fn find(text: &str, whole: bool, dialect: Dialect, options: &ReadOptions) -> Top {
    let mut top = Top::default();
    let detects = options.skip_lines.is_none();
    let (skipped, count) = if detects { comments(text, whole, dialect) } else { (0, 0) };
    top.detected.extend(
        (count > 0).then(|| format!("{count} comment line{}", if count == 1 { "" } else { "s" })),
    );
    let (comments, text) = text.split_at(skipped);
    let mut lines = lines(text, whole, dialect);
    if options.header == Some(true)
        && let Some(names) = commented_header(comments, &lines, dialect, &mut top.warnings)
    {
        top.detected.push("header in a comment".into());
        return Top { start: skipped, width: names.len(), names: Some(names), ..top };
    }
    let count = if detects && options.header != Some(false) {
        heading::titles(&lines, usual_width(&lines))
    } else {
        0
    };
    if let Some(title) = lines.drain(..count).next() {
        top.warnings.push(heading::titles_warning(count, &text[title.span]));
    }
    let Some((first, below)) = lines.split_first() else { return top };

    let (is_header, doubt) = match options.header {
        _ if !first.is_sound => (false, None),
        Some(given) => (given, None),
        None if dialect.has_dictionaries => (false, None),
        None => heading::is_header(first, below).unwrap_or_else(|problem| {
            top.ambiguity = Some(problem);
            (false, None)
        }),
    };
    top.warnings.extend(doubt);
    top.detected.push(if is_header { "header" } else { "no header" }.into());
    top.start = match is_header {
        true => skipped + first.span.end,
        false if options.keep_empty_rows && count == 0 => skipped,
        false => skipped + first.span.start,
    };

    // A first row with a broken quote says nothing of the width, and will be reported.
    top.width = if first.is_sound { first.cells.len() } else { usual_width(&lines) };
    if options.pad_short_rows && !is_header {
        top.width = lines.iter().map(|line| line.cells.len()).fold(top.width, usize::max);
    }
    let ends_bare = |line: &SampleRow<'_>| {
        let unquoted =
            !dialect.has_quotes() || !text[line.span.clone()].trim_end().ends_with("\"\"");
        line.cells.last().is_some_and(RawCell::is_null) && unquoted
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
