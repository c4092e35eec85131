//! Workbooks: Excel's three formats, and OpenDocument. `calamine` parses them, `limits` sees first
//! that it can, and `sheet` finds the table in each sheet.

mod biff;
mod cells;
mod limits;
mod sheet;

use std::io::BufReader;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{
    Data, DataRef, Ods, Reader, SheetType, Sheets, Xls, XlsError, XlsOptions, Xlsb, Xlsx,
};
use quadrille_value::text::excerpt;

use self::sheet::Filler;
use super::extract::{Extracts, narrow};
use super::table_spool::{ExpansionLimit, TableSpool};
use crate::IngestError;
use crate::archives::zip_listing;
use crate::bytes::InputFile;
use crate::error::At;
use crate::extent::FileSlice;
use crate::load::Load;

/// How the container of Excel's old format starts. It also holds other documents, and encrypted ones.
pub const OLD_MAGIC: &[u8] = &[0xd0, 0xcf, 0x11, 0xe0];

const NO_WORKBOOK: &str = "this is a document, or a workbook that is encrypted or damaged";

type Workbook = Sheets<BufReader<FileSlice>>;

fn open(origin: &InputFile, load: &Load<'_>) -> Result<Workbook, IngestError> {
    let (label, extent) = (origin.label(), origin.seekable(load)?);
    let unreadable = format!("{label}: {NO_WORKBOOK}");
    let (room, bytes) = (limits::WorkbookBudget::new(origin, load), BufReader::new(extent));
    if origin.start(OLD_MAGIC.len() as u64).at(label)? == OLD_MAGIC {
        room.check_old_excel()?;
        let mut options = XlsOptions::default();
        options.max_cells = room.cells();
        return match Xls::new_with_options(bytes, options) {
            Err(XlsError::CellLimitExceeded { .. }) => Err(room.refusal()),
            opened => opened.map(Sheets::Xls).at(unreadable),
        };
    }
    let parts = zip_listing(origin, load)?;
    let has = |wanted: &str| parts.iter().any(|(name, _)| name.eq_ignore_ascii_case(wanted));
    if has("mimetype") {
        room.check_open_document()?;
        return Ods::new(bytes).map(Sheets::Ods).at(unreadable);
    }
    room.check_excel(&parts)?;
    if has("xl/workbook.bin") {
        Xlsb::new(bytes).map(Sheets::Xlsb).at(unreadable)
    } else {
        Xlsx::new(bytes).map(Sheets::Xlsx).at(unreadable)
    }
}

/// Gives the cells of a sheet to `filler`. The newer formats of Excel are read as streams.
fn read(
    workbook: &mut Workbook,
    name: &str,
    label: &str,
    filler: &mut Filler<'_, '_>,
) -> Result<(), IngestError> {
    match workbook {
        Sheets::Xlsx(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).at(label)?;
            while let Some(cell) = cells.next_cell_with_formula_metadata().at(label)? {
                filler.lacks_results |= cell.formula.is_some() && cell.value == DataRef::Empty;
                filler.put(cell.pos, &cell.value.into())?;
            }
        }
        Sheets::Xlsb(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).at(label)?;
            while let Some(cell) = cells.next_cell().at(label)? {
                filler.put(cell.get_position(), &Data::from(cell.get_value().clone()))?;
            }
        }
        _ => {
            let range = workbook.worksheet_range(name).at(label)?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, data) in range.used_cells() {
                filler.put((top + row as u32, left + column as u32), data)?;
            }
        }
    }
    filler.end_row()
}

/// Every sheet that is not empty, or only the one that is `wanted` if there is such.
pub fn extract(
    origin: &InputFile,
    load: &Load<'_>,
    wanted: Option<&str>,
) -> Result<Extracts, IngestError> {
    let extract = || {
        let mut workbook = open(origin, load)?;
        let mut sheets = workbook.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        narrow(&mut sheets, wanted, |sheet| &sheet.name);
        let (allowance, mut extracts) =
            (ExpansionLimit::of_file(origin.known_size()), Extracts::default());
        for calamine::Sheet { name, .. } in sheets {
            let label = format!("{}/{}", origin.label(), excerpt(&name));
            let (mut filled, mut lacks_results) = (0, false);
            let spooled = TableSpool::run(&label, load, &allowance, |spool| {
                let mut filler = Filler::new(spool, load);
                read(&mut workbook, &name, &label, &mut filler)?;
                (filled, lacks_results) = (filler.filled, filler.lacks_results);
                Ok(())
            })?;
            limits::check_density(&label, &spooled, filled)?;
            if lacks_results {
                extracts.warnings.push(format!(
                    "formulas of `{}` have no saved result, and were read as null; to compute them, \
                     open it in a spreadsheet program and save it",
                    excerpt(&name)
                ));
            }
            extracts.tables.extend(sheet::table(name, label, spooled, load.options)?);
        }
        Ok(extracts)
    };
    // The library is meant to return errors, but a damaged file may make it panic.
    catch_unwind(AssertUnwindSafe(extract))
        .unwrap_or_else(|_| Err(IngestError::at(origin.label(), NO_WORKBOOK)))
}
