//! Finding the delimiter and the quoting: those under which most rows have one width.

use super::preamble::{after_comments, lines, usual_width};
use super::records::Dialect;
use crate::formats::heading::SampleRow;
use crate::types::is_typed;
use crate::{Delimiter, Escape, Sequence};

/// Where two fit equally well, the earlier wins: it is the less likely to be part of a cell.
const DELIMITERS: [u8; 4] = *b"\t;|,";

/// The lines that must each be one value before a delimiter is taken for a part of it.
const ONE_VALUE_LINES: usize = 64;
/// The last rows of the sample, which tell whether a column holds numbers or dates.
const TYPED_ROWS: usize = 16;

/// The delimiter that a first line such as `sep=;` announces, and the bytes of that line.
pub fn announced(text: &str) -> (Option<Delimiter>, usize) {
    let line = text.split(['\n', '\r']).next().unwrap_or_default();
    match line.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte, ..]
            if line.trim_matches('"').bytes().skip(4).all(|other| other == *byte)
                && byte.is_ascii() =>
        {
            (Some(Delimiter::Byte(*byte)), line.len())
        }
        _ => (None, 0),
    }
}

/// The dialect of `sample`, which is the `whole` file or its start.
pub fn detect(
    sample: &str,
    whole: bool,
    file_name: &str,
    delimiter: Option<Delimiter>,
    escape: Option<Escape>,
) -> Dialect {
    let body =
        Some(after_comments(sample)).filter(|body| !body.trim().is_empty()).unwrap_or(sample);
    if let Some(dialect) =
        of_networkx(body).filter(|found| delimiter.is_none_or(|given| given == found.delimiter))
    {
        return dialect;
    }
    let try_with = |delimiter: Delimiter| {
        let escapes =
            [Escape::Doubled].into_iter().chain(body.contains("\\\"").then_some(Escape::Backslash));
        let dialects = escapes.map(|tried| Dialect::new(delimiter, escape.unwrap_or(tried)));
        let fits =
            dialects.map(|dialect| DialectFit::new(body, whole, with_quote(body, whole, dialect)));
        fits.reduce(|best, next| {
            if next.is_better_than(&best)
                || (next.share >= best.share && next.stray_quotes < best.stray_quotes)
            {
                next
            } else {
                best
            }
        })
    };
    if let Some(fit) = delimiter.and_then(try_with) {
        return fit.dialect;
    }
    let present =
        DELIMITERS.into_iter().filter(|&byte| body.as_bytes().contains(&byte)).map(Delimiter::Byte);
    let is_named = |ending| file_name.to_ascii_lowercase().split('.').any(|part| part == ending);
    // Two colons are also in addresses and in names from programs, so they must show numbers too,
    // unless they are in every row of a file that is named as those of MovieLens are.
    let colons = body.contains("::").then(|| try_with(Delimiter::Sequence(Sequence::TWO_COLONS)));
    let colons = colons.flatten().filter(|fit| {
        fit.share > 0.5 && fit.typed_columns > usize::from(fit.width == 2 && !body.contains(' '))
            || fit.share == 1.0 && is_named("dat")
    });
    let marked = present
        .filter_map(try_with)
        .chain(colons)
        .filter(DialectFit::has_columns)
        .reduce(|best, next| if next.is_better_than(&best) { next } else { best });
    // Spaces are common inside cells, so they must do better than any mark,
    // and show numbers or no flaw.
    let spaced = (marked.as_ref().is_none_or(|fit| fit.share < 1.0) && body.contains(' '))
        .then(|| try_with(Delimiter::Whitespace))
        .flatten();
    let is_csv = is_named("csv");
    let spaced = spaced.filter(|fit| match &marked {
        Some(marked) => {
            fit.share > marked.share && fit.typed_columns > marked.typed_columns.min(fit.width - 1)
        }
        None => {
            fit.width > 1
                && (fit.typed_columns == fit.width
                    || (fit.share == 1.0 && !is_csv)
                    || (fit.typed_columns > 0 && fit.first_width > 1))
        }
    });
    // Lines such as `1,5` under a one-word header, or `2024-01-01 10:00`, are one value each.
    let is_one_value = |fit: &DialectFit| {
        let mut rest = body
            .lines()
            .filter(|line| !line.trim().is_empty())
            .skip(1)
            .take(ONE_VALUE_LINES)
            .peekable();
        let splits_values = fit.first_width == 1
            || (fit.dialect.delimiter == Delimiter::Whitespace && fit.typed_columns < fit.width);
        splits_values && rest.peek().is_some() && rest.all(|line| is_typed(line.trim()))
    };
    let single = match spaced.or(marked) {
        Some(fit) if !is_one_value(&fit) => return fit.dialect,
        None if is_csv => b',',
        _ => b'\t',
    };
    try_with(Delimiter::Byte(single))
        .map_or(Dialect::new(Delimiter::Byte(single), Escape::Doubled), |fit| fit.dialect)
}

/// The dialect of NetworkX's edge lists, if each line of `body` has two vertices and a Python dictionary.
fn of_networkx(body: &str) -> Option<Dialect> {
    let has_edges = |mark: &u8| {
        body.lines().filter(|line| !line.trim().is_empty()).all(|line| {
            let last = line.splitn(3, char::from(*mark)).nth(2).unwrap_or_default().trim_end();
            last == "{}" || last.starts_with("{'") && last.ends_with('}')
        })
    };
    let mark = b" ,;".iter().copied().find(has_edges).filter(|_| !body.trim().is_empty())?;
    let delimiter = if mark == b' ' { Delimiter::Whitespace } else { Delimiter::Byte(mark) };
    Some(Dialect { has_dictionaries: true, ..Dialect::new(delimiter, Escape::Doubled) })
}

/// `dialect`, with single quotes if most rows have a cell wrapped in them and none starts with a
/// double one.
fn with_quote(body: &str, whole: bool, dialect: Dialect) -> Dialect {
    if !body.contains('\'') {
        return dialect;
    }
    let rows = lines(body, whole, Dialect { escape: Escape::NoQuotes, ..dialect });
    let has = |line: &SampleRow<'_>, test: &dyn Fn(&str) -> bool| {
        line.cells.iter().any(|cell| test(&cell.text()))
    };
    let wrapped = rows
        .iter()
        .filter(|line| {
            has(line, &|cell| cell.len() > 1 && cell.starts_with('\'') && cell.ends_with('\''))
        })
        .count();
    let single = 2 * wrapped > rows.len()
        && !rows.iter().any(|line| has(line, &|cell| cell.starts_with('"')));
    if single { Dialect { quote: b'\'', ..dialect } } else { dialect }
}

/// How well a dialect fits.
struct DialectFit {
    dialect: Dialect,
    width: usize,
    first_width: usize,
    /// The share of rows that have the usual width.
    share: f64,
    /// The columns in which most cells are numbers or dates.
    typed_columns: usize,
    /// Cells that start or end with a quote or a backslash,
    /// as they do when split in the wrong place.
    stray_quotes: usize,
}

impl DialectFit {
    fn new(body: &str, whole: bool, dialect: Dialect) -> Self {
        let rows = lines(body, whole, dialect);
        let width = usual_width(&rows);
        let usual: Vec<&SampleRow<'_>> =
            rows.iter().filter(|line| line.is_sound && line.cells.len() == width).collect();
        let last = &usual[usual.len().saturating_sub(TYPED_ROWS)..];
        let is_typed_column = |&column: &usize| {
            2 * last.iter().filter(|line| is_typed(&line.cells[column].text())).count()
                >= last.len().max(1)
        };
        let cells = rows.iter().flat_map(|line| &line.cells);
        Self {
            dialect,
            width,
            first_width: rows.first().map_or(0, |line| line.cells.len()),
            share: usual.len() as f64 / rows.len().max(1) as f64,
            typed_columns: (0..width).filter(is_typed_column).count(),
            stray_quotes: cells
                .filter(|cell| cell.text().starts_with('"') || cell.text().ends_with(['"', '\\']))
                .count(),
        }
    }

    /// A first row with several cells counts even if the rest have one, so that they are reported.
    fn has_columns(&self) -> bool {
        self.width > 1 || (self.first_width > 1 && self.dialect.delimiter != Delimiter::Byte(b';'))
    }

    fn is_better_than(&self, other: &Self) -> bool {
        let score = |fit: &Self| if fit.width > 1 { fit.share } else { fit.share - 1.0 };
        let cleaner = self.stray_quotes < other.stray_quotes
            || self.typed_columns > other.typed_columns && other.typed_columns == 0;
        score(self) > score(other) || (score(self) == score(other) && cleaner)
    }
}
