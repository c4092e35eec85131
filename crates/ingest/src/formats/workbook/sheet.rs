//! The table in a sheet: below any titles, and without the rows and columns that are empty.

use calamine::Data;
use quadrille_value::{Type, Value};

use super::cells;
use crate::formats::extract::{ColumnTarget, Extract};
use crate::formats::heading::{self, SampleRow};
use crate::formats::source::FileFacts;
use crate::formats::table_spool::{SpooledTable, TableSpool};
use crate::load::Load;
use crate::types::RawCell;
use crate::{IngestError, ReadOptions};

/// The rows among which the titles and the header are looked for.
const SAMPLE_ROWS: usize = 64;

/// Gathers cells into rows.
pub struct Filler<'f, 's> {
    spool: &'f mut TableSpool<'s>,
    skipped_rows: u64,
    /// The number of the row that has been started, from 1.
    row: Option<u64>,
    pub filled: u64,
    /// Whether some formula was saved without its value.
    pub lacks_results: bool,
}

impl<'f, 's> Filler<'f, 's> {
    pub fn new(spool: &'f mut TableSpool<'s>, load: &Load<'_>) -> Self {
        let skipped_rows = load.options.skip_lines.unwrap_or(0);
        Self { spool, skipped_rows, row: None, filled: 0, lacks_results: false }
    }

    pub fn put(&mut self, (row, column): (u32, u32), data: &Data) -> Result<(), IngestError> {
        let (number, value) = (u64::from(row) + 1, cells::value(data));
        // An error is null, but its row is there.
        if number <= self.skipped_rows || value == Value::Null && !matches!(data, Data::Error(_)) {
            return Ok(());
        }
        if self.row != Some(number) {
            self.end_row()?;
            self.row = Some(number);
        }
        self.filled += 1;
        self.spool.put(column as usize, &value)
    }

    pub fn end_row(&mut self) -> Result<(), IngestError> {
        self.row.take().map_or(Ok(()), |number| self.spool.end_row(number))
    }
}

/// The first rows after some that are `skipped`, with a cell for each column that has a value there
/// or further down, and for each column of the spool its place among those.
fn top(
    spooled: &SpooledTable,
    skipped: usize,
) -> Result<(Vec<SampleRow<'static>>, Vec<Option<usize>>), IngestError> {
    let mut used = 0..;
    let columns = spooled.columns.iter();
    let places: Vec<_> =
        columns.map(|column| (column.rows > skipped as u64).then(|| used.next())?).collect();
    let (mut reader, mut lines) = (spooled.reader(), Vec::<SampleRow<'_>>::new());
    while lines.len() < skipped + SAMPLE_ROWS {
        let mut cells = vec![RawCell::NULL; used.start];
        let put = |column: usize, value| {
            if let Some(place) = places[column] {
                cells[place] = RawCell::Value(value);
            }
        };
        let Some(number) = reader.next(put)?.map(|number| number as usize) else { break };
        if let Some(last) = lines.last_mut() {
            last.blank_follows = last.span.end < number;
        }
        lines.push(SampleRow {
            cells,
            is_sound: true,
            span: number..number + 1,
            blank_follows: false,
        });
    }
    Ok((lines.split_off(skipped), places))
}

/// The table of a sheet, unless that is empty.
pub fn table(
    name: String,
    label: String,
    spooled: SpooledTable,
    options: &ReadOptions,
) -> Result<Option<Extract>, IngestError> {
    let mut facts = FileFacts {
        unit: "row",
        is_untyped: true,
        is_sheet: true,
        detected: vec!["a workbook".into()],
        ..FileFacts::default()
    };
    let (lines, places) = top(&spooled, 0)?;
    let detects = options.skip_lines.is_none() && options.header != Some(false);
    let titles = if detects { heading::titles(&lines, places.iter().flatten().count()) } else { 0 };
    if titles > 0 {
        let title = lines[0].cells.iter().find(|cell| !cell.is_null()).map(RawCell::text);
        facts.warnings.push(heading::titles_warning(titles, &title.unwrap_or_default()));
    }
    let (lines, places) = top(&spooled, titles)?;
    let Some((first, below)) = lines.split_first().filter(|(first, _)| !first.cells.is_empty())
    else {
        return Ok(None);
    };
    let (is_header, doubt) = match options.header {
        Some(given) => (given, None),
        None => {
            heading::is_header(first, below).map_err(|problem| IngestError::at(&label, problem))?
        }
    };
    facts.warnings.extend(doubt);
    facts.detected.push(if is_header { "header" } else { "no header" }.into());
    facts.names =
        is_header.then(|| first.cells.iter().map(|cell| cell.text().trim().to_owned()).collect());
    let used = spooled.columns.iter().zip(&places).filter(|(_, place)| place.is_some());
    facts.kinds =
        used.map(|(column, _)| column.kind().filter(|kind| *kind == Type::Interval)).collect();
    // Numbers and dates are often typed as text, so text is read as in any other table.
    let targets = places
        .iter()
        .map(|&place| Some(ColumnTarget { place: place?, is_spelled: true }))
        .collect();
    let skipped = (titles + usize::from(is_header)) as u64;
    Ok(Some(Extract { name, label, facts, spooled, targets, skipped }))
}
