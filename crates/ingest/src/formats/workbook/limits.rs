//! Refusing a workbook before it fills the memory. A few bytes of one can stand for many cells.

use std::io::BufReader;

use super::biff;
use crate::IngestError;
use crate::archives::{
    Archive, ArchiveMember, ArchiveUnpacker, ArchiveUsage, MAX_EXPANSION, most_bytes,
};
use crate::bytes::InputFile;
use crate::formats::table_spool::SpooledTable;
use crate::formats::xml::{Xml, XmlElement, XmlEvent};
use crate::load::Load;

/// What the library takes for a cell of a sheet that it holds whole, even an empty one.
const CELL_BYTES: u64 = 128;
/// A sheet's table may have this many cells for each that is filled, and this many more.
const MAX_SPARSENESS: u64 = 100;
const SPARE_CELLS: u64 = 1 << 22;

/// The memory that the library may take for one workbook.
pub struct WorkbookBudget<'a> {
    origin: &'a InputFile,
    load: &'a Load<'a>,
    budget: u64,
    bytes: u64,
}

impl<'a> WorkbookBudget<'a> {
    pub fn new(origin: &'a InputFile, load: &'a Load<'a>) -> Self {
        let budget = load.most_held_bytes();
        Self { origin, load, budget, bytes: budget.min(most_bytes(origin.known_size())) }
    }

    pub fn cells(&self) -> usize {
        (self.bytes / CELL_BYTES) as usize
    }

    pub fn refusal(&self) -> IngestError {
        let problem = if self.bytes == self.budget {
            "the workbook takes more memory than the limit; give more with --memory".into()
        } else {
            format!(
                "the workbook expands to more than the limit of {MAX_EXPANSION} times its size; \
                 clear any cells that lie far from its tables"
            )
        };
        IngestError::at(self.origin.label(), problem)
    }

    fn check(&self, bytes: u64) -> Result<(), IngestError> {
        if bytes <= self.bytes { Ok(()) } else { Err(self.refusal()) }
    }

    /// Of Excel's old format every sheet is held, and the one that is being read twice.
    pub fn check_old_excel(&self) -> Result<(), IngestError> {
        let file = self.origin.seekable(self.load)?;
        let size = file.size();
        self.check(size)?;
        self.check(size + 2 * biff::shared_characters(BufReader::new(file), size).unwrap_or(0))
    }

    /// Of Excel's newer formats, the texts and the styles are held. `parts` has names and sizes.
    pub fn check_excel(&self, parts: &[(String, u64)]) -> Result<(), IngestError> {
        let is_held =
            |name: &str| ["sharedstrings", "styles"].iter().any(|part| name.contains(part));
        let held = parts.iter().filter(|(name, _)| is_held(&name.to_ascii_lowercase()));
        self.check(held.map(|&(_, size)| size).sum())
    }

    /// Of OpenDocument every sheet is held, up to its last row and column, with its repeats written out.
    pub fn check_open_document(&self) -> Result<(), IngestError> {
        const CONTENT: &str = "content.xml";
        let (origin, load, tally) = (self.origin, self.load, &mut ArchiveUsage::default());
        let unpacker = ArchiveUnpacker {
            origin,
            load,
            nesting: 0,
            tally,
            is_wanted: &|path| path == [CONTENT],
        };
        let Some(ArchiveMember::File(content)) = unpacker.unpack(Archive::Zip)?.remove(CONTENT)
        else {
            return Ok(());
        };
        let count = |element: &XmlElement, name| {
            element
                .get(name)
                .and_then(|text| text.parse::<u64>().ok())
                .unwrap_or(1)
                .min(u32::MAX.into())
        };
        let mut xml = Xml::new(&content, load, None)?;
        // The bytes of earlier sheets and of text; how far this sheet has come, and is filled.
        let (mut held, mut row, mut column, mut filled) = (0u64, 0u64, 0u64, [0u64; 2]);
        let mut repeats = [1u64; 2];
        let extent =
            |[rows, columns]: [u64; 2]| rows.saturating_mul(columns).saturating_mul(CELL_BYTES);
        while let Some(item) = xml.next()? {
            let text_bytes = match item {
                XmlEvent::Start(element) => match &*element.name {
                    "table" => {
                        (held, row, filled) = (held + extent(filled), 0, [0; 2]);
                        0
                    }
                    "table-row" => {
                        repeats = [count(&element, "table:number-rows-repeated").max(1), 1];
                        (row, column) = (row.saturating_add(repeats[0]), 0);
                        0
                    }
                    "table-cell" | "covered-table-cell" => {
                        repeats[1] = count(&element, "table:number-columns-repeated");
                        column = column.saturating_add(repeats[1]);
                        let values = element
                            .attributes
                            .iter()
                            .filter(|(name, _)| name.contains("value") || name.contains("formula"));
                        let bytes = values.map(|(_, text)| text.len() as u64 + 1).sum();
                        if bytes > 0 {
                            filled = [row, column.max(filled[1])];
                        }
                        bytes
                    }
                    "s" => count(&element, "text:c"),
                    _ => 0,
                },
                XmlEvent::Text(text)
                    if !text.trim().is_empty() || filled[0] == row && filled[1] >= column =>
                {
                    text.len() as u64
                }
                _ => 0,
            };
            held = held
                .saturating_add(text_bytes.saturating_mul(repeats[0]).saturating_mul(repeats[1]));
            self.check(held.saturating_add(extent(filled)))?;
        }
        Ok(())
    }
}

/// Refuses a sheet whose `filled` cells are so scattered that its table would be nearly all nulls.
pub fn check_density(label: &str, spooled: &SpooledTable, filled: u64) -> Result<(), IngestError> {
    let (rows, columns) =
        (spooled.rows, spooled.columns.iter().filter(|column| column.rows > 0).count());
    if rows * columns as u64 <= filled * MAX_SPARSENESS + SPARE_CELLS {
        return Ok(());
    }
    Err(IngestError::at(
        label,
        format_args!(
            "its {filled} cells are spread over {rows} rows and {columns} columns, and the limit is \
             {MAX_SPARSENESS} empty cells for each"
        ),
    ))
}
