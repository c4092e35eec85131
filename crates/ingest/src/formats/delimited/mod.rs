//! Delimited text. `records` splits it, `dialect` finds how, and `preamble` finds where the rows start.

mod dialect;
mod preamble;
mod records;

use self::records::{Dialect, Records, Split};
use super::{Facts, MAX_FILE_COLUMNS, Source, read_rest};
use crate::bytes::{Block, Blocks, Origin, last_line_end};
use crate::error::Stop;
use crate::intake::{Intake, Rows};
use crate::types::Cell;
use crate::{Delimiter, Escape, IngestError, Load};

/// The bytes of rows, after any comments, that detection looks at.
const SAMPLE_BYTES: usize = 1 << 15;
/// The most bytes of comments that it looks past.
const MAX_COMMENT_BYTES: usize = 1 << 22;

pub struct Delimited<'a> {
    origin: &'a Origin,
    dialect: Dialect,
    /// The bytes of text before the first row of data.
    start: usize,
    /// Whether rows end with a delimiter that starts no cell.
    trailing: bool,
    facts: Facts,
}

impl<'a> Delimited<'a> {
    pub fn open(origin: &'a Origin, load: &Load<'_>) -> Result<Self, IngestError> {
        let (mut blocks, mut sample, mut whole) =
            (Blocks::new(origin, load, SAMPLE_BYTES)?, String::new(), true);
        let mut start = 0;
        while let Some(block) = blocks.next(last_line_end)? {
            sample += &block.text;
            start = preamble::skip_lines(&sample, load.options.skip_lines.unwrap_or(0));
            let rows = preamble::after_comments(&sample[start..]);
            if (rows.len() >= SAMPLE_BYTES / 2 && rows.lines().nth(8).is_some())
                || sample.len() > MAX_COMMENT_BYTES
            {
                whole = false;
                break;
            }
        }
        if let Some(at) =
            sample.find('\0').filter(|_| sample.matches('\0').count() * 100 > sample.len())
        {
            let line = Block { text: sample, first_line: 1 }.line_at(at);
            return Err(IngestError::at_line(
                origin.label(),
                line,
                "this is binary data, not text; if it is text, name its encoding with --encoding",
            ));
        }
        let (announced, skipped) = dialect::announced(&sample[start..]);
        start += skipped;
        let dialect = dialect::detect(
            &sample[start..],
            whole,
            origin.file_name(),
            load.options.delimiter.or(announced),
            load.options.escape,
        );
        let top = preamble::find(&sample[start..], whole, dialect, load.options);
        if top.width > MAX_FILE_COLUMNS {
            return Err(IngestError::at(
                origin.label(),
                format_args!("its first row has more cells than the limit of {MAX_FILE_COLUMNS}"),
            ));
        }

        let mut detected = vec![dialect.describe(top.width)];
        detected.extend(blocks.text().encoding().map(|(name, _)| name.to_owned()));
        detected.extend(top.detected);
        let facts = Facts {
            names: top.names,
            kinds: vec![None; top.width],
            layout: None,
            unit: "line",
            detected,
            warnings: top.warnings,
        };
        Ok(Self { origin, dialect, start: start + top.start, trailing: top.trailing, facts })
    }

    fn parse(&self, block: &Block, nulls: &[String], rows: &mut Rows<'_, '_>) -> Result<(), Stop> {
        let (mut records, mut cells, width) =
            (Records::new(&block.text, self.dialect), Vec::new(), self.facts.kinds.len());
        while let Some((bytes, split)) = records.next(&mut cells) {
            if self.trailing && cells.len() == width + 1 && cells[width].is_null() {
                cells.pop();
            }
            let place = (block, bytes);
            match split {
                Split::Blank => {}
                Split::Row if cells.len() == width => {
                    let means_null = |cell: &&mut Cell<'_>| nulls.iter().any(|null| *null == cell.text());
                    cells.iter_mut().filter(means_null).for_each(|cell| *cell = Cell::NULL);
                    rows.push(&cells, &place)?;
                }
                Split::Row => {
                    let count = if cells.len() > MAX_FILE_COLUMNS { "far more".into() } else { cells.len().to_string() };
                    rows.bad(&place, &format!("expected {width} cells ({}), found {count}", self.dialect.describe(width)))?;
                }
                Split::Unclosed => rows.bad(&place, "a quote is never closed; if quotes are plain characters here, use --escape none")?,
                Split::Stray => rows.bad(&place, "a quote is never closed, or text follows its end; --escape says how quotes are written")?,
            }
        }
        Ok(())
    }
}

impl Source for Delimited<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let mut blocks = Blocks::new(self.origin, intake.load, intake.block_bytes())?;
        blocks.skip(self.start)?;
        let nulls = &intake.load.options.nulls;
        read_rest(
            &mut blocks,
            intake,
            |text| self.dialect.whole_rows(text),
            |block, rows| self.parse(block, nulls, rows),
        )
    }
}

impl Dialect {
    fn describe(self, width: usize) -> String {
        let between = match self.delimiter {
            _ if width == 1 => "one column".into(),
            Delimiter::Byte(b',') => "commas".into(),
            Delimiter::Byte(b'\t') => "tabs".into(),
            Delimiter::Byte(b';') => "semicolons".into(),
            Delimiter::Byte(b'|') => "pipes".into(),
            Delimiter::Byte(byte) => format!("delimiter {:?}", char::from(byte)),
            Delimiter::Whitespace => "white space".to_owned(),
        };
        between + if self.escape == Escape::Backslash { " and backslash escapes" } else { "" }
    }
}
