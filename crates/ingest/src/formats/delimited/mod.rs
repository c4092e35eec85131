//! Delimited text. `records` splits it, `dialect` finds how,
//! and `preamble` finds where the rows start.

mod dialect;
mod preamble;
mod records;

use self::records::{Dialect, Records, Split};
use super::source::{Facts, MAX_FILE_COLUMNS, Source, read_rest};
use crate::bytes::{Block, Blocks, Origin, last_line_end};
use crate::error::Stop;
use crate::intake::{Intake, Rows};
use crate::load::Load;
use crate::types::Entry;
use crate::{Delimiter, Escape, IngestError};

/// The bytes of rows, after any comments, that detection looks at.
const SAMPLE_BYTES: usize = 1 << 15;
/// The most bytes of comments that it looks past.
const MAX_COMMENT_BYTES: usize = 1 << 22;
/// However long the lines are, it wants more than this many.
const MIN_SAMPLE_LINES: usize = 8;
/// With more than one zero in this many bytes, a file is not text.
const BYTES_PER_ZERO: usize = 100;

const UNCLOSED: &str =
    "a quote is never closed; if quotes are plain characters here, use --escape none";
const STRAY: &str =
    "a quote is never closed, or text follows its end; --escape says how quotes are written";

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
        let mut blocks = Blocks::new(origin, load, SAMPLE_BYTES)?;
        let (mut sample, mut whole, mut start) = (String::new(), true, 0);
        while whole && let Some(block) = blocks.next(last_line_end)? {
            sample += &block.text;
            start = preamble::skip_lines(&sample, load.options.skip_lines.unwrap_or(0));
            let rows = preamble::after_comments(&sample[start..]);
            let enough =
                rows.len() >= SAMPLE_BYTES / 2 && rows.lines().nth(MIN_SAMPLE_LINES).is_some();
            whole = !enough && sample.len() <= MAX_COMMENT_BYTES;
        }
        if let Some(at) = sample.find('\0')
            && sample.matches('\0').count() * BYTES_PER_ZERO > sample.len()
        {
            let line = Block { text: sample, first_line: 1 }.line_at(at);
            let problem =
                "this is binary data, not text; if it is text, name its encoding with --encoding";
            return Err(IngestError::at_line(origin.label(), line, problem));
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
            has_repeats: false,
            unit: "line",
            detected,
            warnings: top.warnings,
        };
        Ok(Self { origin, dialect, start: start + top.start, trailing: top.trailing, facts })
    }

    fn parse(&self, block: &Block, nulls: &[String], rows: &mut Rows<'_, '_>) -> Result<(), Stop> {
        let mut records = Records::new(&block.text, self.dialect);
        let mut cells = Vec::new();
        let width = self.facts.kinds.len();
        while let Some((bytes, split)) = records.next(&mut cells) {
            if self.trailing && cells.len() == width + 1 && cells[width].is_null() {
                cells.pop();
            }
            let place = (block, bytes);
            match split {
                Split::Blank => {}
                Split::Row if cells.len() == width => {
                    for cell in &mut cells {
                        if nulls.iter().any(|null| *null == cell.text()) {
                            *cell = Entry::NULL;
                        }
                    }
                    rows.push(&cells, &place)?;
                }
                Split::Row => rows.bad(&place, &self.wrong_width(cells.len()))?,
                Split::Unclosed => rows.bad(&place, UNCLOSED)?,
                Split::Stray => rows.bad(&place, STRAY)?,
            }
        }
        Ok(())
    }

    fn wrong_width(&self, found: usize) -> String {
        let width = self.facts.kinds.len();
        let found = if found > MAX_FILE_COLUMNS { "far more".into() } else { found.to_string() };
        format!("expected {width} cells ({}), found {found}", self.dialect.describe(width))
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
