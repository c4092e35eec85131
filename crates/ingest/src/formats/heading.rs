//! Telling the titles, the header and the total of a table from its rows, in delimited text and in sheets.
//!
//! A line is passed over only if there is a sign that it is no row. Otherwise it is kept, and if it
//! does not fit it becomes an error that names it.

use std::ops::{Range, RangeInclusive};

use quadrille_value::text::excerpt;

use crate::types::{RawCell, is_instant, is_null_marker, is_typed};

/// The rows below a line that tell whether it is a header.
const WITNESSES: usize = 24;
/// The most lines of titles above a header.
const MAX_TITLES: usize = 20;
/// Numbers that can head a column, as in a table of one column for each year.
const YEARS: RangeInclusive<i32> = 1800..=2100;
/// What may stand for a missing value besides the null markers, and so does not make a row a header.
const MISSING: [&str; 4] = ["none", "nil", "-", "?"];
const TOTAL_LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

/// One of the first rows, which is not blank.
pub struct SampleRow<'t> {
    pub cells: Vec<RawCell<'t>>,
    /// Whether it could be split into cells.
    pub is_sound: bool,
    /// Where it is in its file.
    pub span: Range<usize>,
    pub blank_follows: bool,
}

/// How a line compares with the columns of numbers and dates below it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contrast {
    /// It has words, or a series of years, over all of them.
    Header,
    /// It has numbers that may be the names of their columns, or values.
    Ambiguous,
    /// It has values over some, and words over others that have words further down too.
    Mixed,
    Data,
    /// There are no such columns.
    AllText,
}

fn whole_number(cell: &RawCell<'_>) -> Option<i32> {
    cell.text().parse().ok()
}

fn is_year(number: &i32) -> bool {
    YEARS.contains(number)
}

pub fn contrast(line: &SampleRow<'_>, below: &[SampleRow<'_>]) -> Contrast {
    let is_word = |cell: &RawCell<'_>| {
        let text = cell.text();
        !cell.is_null() && !is_null_marker(&text) && !MISSING.contains(&&*text.to_ascii_lowercase())
    };
    let (mut words, mut values, mut columns, mut has_lone_word) = (0, 0, 0, false);
    // The line's whole numbers, the years below them, and how many of them stand above fractions.
    let (mut numbers, mut years_below, mut above_fractions) = (Vec::new(), 0, 0);
    for (column, cell) in line.cells.iter().enumerate() {
        let cells = below.iter().filter_map(|line| line.cells.get(column));
        let cells = cells.filter(|cell| is_word(cell)).take(WITNESSES);
        let all = cells.clone().count();
        let typed = cells.clone().filter(|cell| is_typed(&cell.text())).count();
        // A date above numbers names their column.
        let is_value = is_typed(&cell.text())
            && (typed == 0
                || !is_instant(&cell.text())
                || cells.clone().any(|cell| is_instant(&cell.text())));
        if 2 * typed >= all.max(1) || (all == 0 && is_value) {
            let is_name = is_word(cell) && !is_value;
            words += usize::from(is_name);
            has_lone_word |= is_name && typed == all;
            values += usize::from(is_value);
            columns += 1;
            if let Some(number) = whole_number(cell) {
                numbers.push(number);
                let fractions = cells.clone().filter(|cell| cell.text().contains(['.', ',']));
                above_fractions += usize::from(2 * fractions.count() > all);
                years_below += cells.filter_map(whole_number).filter(is_year).count();
            }
        }
    }
    let count = numbers.len();
    let steps = || numbers.windows(2).map(|pair| i64::from(pair[1]) - i64::from(pair[0]));
    let is_ordered = steps().all(|step| step > 0) || steps().all(|step| step < 0);
    let is_even = count > 1 && is_ordered && steps().min() == steps().max();
    let is_run = is_even && steps().all(|step| step.abs() == 1);
    let has_label = line.cells.iter().any(|cell| !is_typed(&cell.text()));

    let are_years = count == values && numbers.iter().all(is_year);
    let stand_out = 2 * years_below < count * below.len().min(WITNESSES);
    let is_series = match has_label {
        true => is_run || is_ordered && (count > 2 || count > 1 && above_fractions > 0),
        false => is_even && count > 2 || is_run && above_fractions > 0,
    };
    let names_years = stand_out && (words > 0 || is_series) || has_label && is_run && count > 2;
    let may_name_years =
        words > 0 || has_label && is_ordered && stand_out && (count > 1 || years_below == 0);
    // Such as `name,1,2,3` or `400,410,420` above fractions, or `,0,1` as pandas writes it.
    let counts_up = is_run && numbers[0] <= 1;
    let may_number_columns = count == values
        && (above_fractions == count && (counts_up || is_even && count > 2)
            || counts_up && numbers[0] == 0 && line.cells[0].is_null());
    match (columns, words, values) {
        (0, ..) => Contrast::AllText,
        (_, 0, 0) => Contrast::Data,
        (_, _, 0) => Contrast::Header,
        _ if are_years && names_years => Contrast::Header,
        _ if are_years && may_name_years || has_lone_word || may_number_columns => {
            Contrast::Ambiguous
        }
        (_, 0, _) => Contrast::Data,
        _ => Contrast::Mixed,
    }
}

/// Whether a first row of text looks like the rows below: a cell of it comes again, or is an
/// identifier or address of the same make as those in its column.
fn blends_in(line: &SampleRow<'_>, below: &[SampleRow<'_>]) -> bool {
    let stem = |cell: &RawCell<'_>| {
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
            let (text, make) = (cell.text(), stem(cell));
            let alike = below
                .iter()
                .filter(|line| make.is_some() && line.cells.get(column).and_then(stem) == make)
                .count();
            2 * alike > below.len()
                || text.contains("://")
                || below.iter().flat_map(|line| &line.cells).any(|other| other.text() == text)
        })
}

/// How many of `lines` are titles above the table.
pub fn titles(lines: &[SampleRow<'_>], width: usize) -> usize {
    let filled = |line: &SampleRow<'_>| line.cells.iter().filter(|cell| !cell.is_null()).count();
    let is_words =
        |line: &SampleRow<'_>| line.cells.first().is_none_or(|cell| !is_typed(&cell.text()));
    let is_odd = |line: &SampleRow<'_>| {
        !line.is_sound
            || line.cells.len() != width
            || (width > 1 && filled(line) == 1)
            || 2 * filled(line) < width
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
            Contrast::Ambiguous => are_lone,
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

/// The warning for `count` titles that start with `first`.
pub fn titles_warning(count: usize, first: &str) -> String {
    format!(
        "passed over {count} line(s) above the table, from \"{}\"; --skip-lines sets how many",
        excerpt(first.trim())
    )
}

/// Whether `first` names the columns of the lines `below`, and a warning if that is only likely.
/// It is an error if neither is likely.
pub fn is_header(
    first: &SampleRow<'_>,
    below: &[SampleRow<'_>],
) -> Result<(bool, Option<String>), String> {
    let (is_header, doubt) = match contrast(first, below) {
        Contrast::Header => return Ok((true, None)),
        Contrast::Data => return Ok((false, None)),
        Contrast::Ambiguous => {
            let cells = Vec::from_iter(first.cells.iter().map(RawCell::text));
            return Err(format!(
                "the first row, \"{}\", could be names of columns or values; settle it with \
                 --header or --no-header",
                excerpt(&cells.join(", "))
            ));
        }
        Contrast::Mixed => (false, "the first row has both words and values"),
        Contrast::AllText => (!blends_in(first, below), "all cells are text"),
    };
    let (assumed, other) =
        if is_header { ("a header", "--no-header") } else { ("data", "--header") };
    let warning =
        format!("{doubt}, so the first row was assumed to be {assumed}; if it is not, use {other}");
    Ok((is_header, Some(warning)))
}

/// Why a last row that [`is_ungrouped_aggregate`] is a bad row.
pub const TOTAL: &str = "this last row seems to be the total of the others, so a sum would count \
                         everything twice; --keep-total loads it all the same";

/// Whether a row says that it sums the others, and has a number.
pub fn is_ungrouped_aggregate(cells: &[RawCell<'_>]) -> bool {
    let Some((label, rest)) = cells.split_first() else { return false };
    let label = label.text().trim().trim_end_matches(':').to_lowercase();
    TOTAL_LABELS.contains(&&*label) && rest.iter().any(|cell| is_typed(&cell.text()))
}
