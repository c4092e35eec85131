//! Delimited text. `records` splits it, `dialect` and `dumps` find how,
//! and `preamble` finds where the rows start.

mod dialect;
mod dumps;
mod preamble;
mod records;

use quadrille_value::Value;

use self::records::{Dialect, END, RecordKind, RecordSplitter, TAB};
use super::heading::{TOTAL, is_ungrouped_aggregate};
use super::source::{FileFacts, MAX_FILE_COLUMNS, RowSource};
use super::text::check_text;
use crate::bytes::{InputFile, TextBlock, TextBlocks, ending, last_line_end, share};
use crate::error::PassEnd;
use crate::intake::{Intake, ThreadIntake};
use crate::load::Load;
use crate::types::{RawCell, is_null_marker};
use crate::{Delimiter, Escape, IngestError, ReadOptions};

/// The bytes of rows, after any comments, that detection looks at.
const SAMPLE_BYTES: usize = 1 << 15;
/// The most bytes of comments that it looks past.
const MAX_COMMENT_BYTES: usize = 1 << 22;
/// However long the lines are, it wants more than this many.
const MIN_SAMPLE_LINES: usize = 8;

const UNCLOSED: &str =
    "a quote is never closed; if quotes are plain characters here, use --escape none";
const STRAY: &str =
    "a quote is never closed, or text follows its end; --escape says how quotes are written";
const MISENCODED: &str = "its octal or hexadecimal escapes do not spell UTF-8";
const TRIMMED: &str = "spaces around cells were trimmed, first here; --keep-spaces keeps them";
const EMPTY: &str =
    "rows of only delimiters were passed over, first here; --keep-empty-rows loads them as nulls";
const ESCAPED: &str = "backslashes were kept as they are; if PostgreSQL or MySQL wrote this file, \
                       and \\t, \\n and \\\\ stand for single characters, give --escape dump";

pub struct Delimited<'a> {
    origin: &'a InputFile,
    dialect: Dialect,
    /// The bytes of text before the first row of data.
    start: usize,
    /// Whether rows end with a delimiter that starts no cell.
    trailing: bool,
    /// Whether it has tabs, and no option says how its cells are escaped.
    may_be_dump: bool,
    /// Whether its quotes may yet prove to be plain characters.
    doubts_quotes: bool,
    /// Whether words such as `null` are text even among numbers.
    has_symbols: bool,
    facts: FileFacts,
}

/// Opens a file of Soufflé's facts, in which nothing is detected.
pub fn open_facts<'a>(
    origin: &'a InputFile,
    load: &Load<'_>,
) -> Result<Delimited<'a>, IngestError> {
    let given = load.options;
    let options = ReadOptions {
        header: given.header.or(Some(false)),
        skip_lines: given.skip_lines.or(Some(0)),
        delimiter: given.delimiter.or(Some(TAB)),
        escape: given.escape.or(Some(Escape::NoQuotes)),
        keep_spaces: true,
        pad_short_rows: given.pad_short_rows,
        keep_empty_rows: true,
        ..ReadOptions::default()
    };
    Ok(Delimited { has_symbols: true, ..Delimited::open(origin, load, &options, false)? })
}

/// Whether a character may stand in the blank rows at the end of a file.
fn is_filler(c: char) -> bool {
    c.is_whitespace() || matches!(c, ',' | ';' | '|')
}

impl<'a> Delimited<'a> {
    /// Detects what the `options` do not say. To be `thorough`, it looks for stray quotes everywhere.
    pub fn open(
        origin: &'a InputFile,
        load: &Load<'_>,
        options: &ReadOptions,
        thorough: bool,
    ) -> Result<Self, IngestError> {
        let mut blocks = TextBlocks::new(origin, load, SAMPLE_BYTES)?;
        let (mut sample, mut whole, mut start) = (String::new(), true, 0);
        while whole && let Some(block) = blocks.next(last_line_end)? {
            sample += &block.text;
            start = preamble::skip_lines(&sample, options.skip_lines.unwrap_or(0));
            let rows = preamble::after_comments(&sample[start..]);
            let enough =
                rows.len() >= SAMPLE_BYTES / 2 && rows.lines().nth(MIN_SAMPLE_LINES).is_some();
            whole = !enough && sample.len() <= MAX_COMMENT_BYTES;
        }
        check_text(origin, &sample)?;
        let (announced, skipped) = dialect::announced(&sample[start..]);
        start += skipped;
        let (sample, delimiter) = (&sample[start..], options.delimiter.or(announced));
        let mut dialect =
            dialect::detect(sample, whole, origin.file_name(), delimiter, options.escape);
        dialect.keeps_spaces |= options.keep_spaces;
        dialect.keeps_null_marks = options.escape == Some(Escape::Doubled);
        let mut top = preamble::find(sample, whole, dialect, options);

        let is_named_so = delimiter.is_none()
            && matches!(ending(origin.file_name()).as_deref(), Some("tsv" | "tab"));
        let may_have_tabs = options.escape.is_none()
            && (dialect.delimiter == TAB || is_named_so)
            && sample.contains('\t');
        let quoted = Dialect { delimiter: TAB, ..dialect };
        let is_searched = may_have_tabs
            && (thorough || sample.lines().any(|line| dumps::has_stray_quote(line, quoted)));
        let bare = Dialect { escape: Escape::NoQuotes, ..quoted };
        if is_searched
            && let unquoted = preamble::find(sample, whole, bare, options)
            && unquoted.width > 1
            // A quoted cell with a line end and a tab may leave lines of the full width too.
            && dumps::typed_columns(sample, whole, bare) >= dumps::typed_columns(sample, whole, quoted)
        {
            let mut rows = TextBlocks::new(origin, load, SAMPLE_BYTES)?;
            rows.skip(start + unquoted.start)?;
            let widths = [unquoted.width, unquoted.width + usize::from(unquoted.trailing)];
            if let Some(line) = dumps::first_stray_quote(rows, widths, quoted, load)? {
                (dialect, top) = (bare, unquoted);
                top.warnings.push(format!(
                    "a quote on line {line} does not end with its cell, and every line has all its cells, so \
                     quotes were read as plain characters; if they are not, give --escape doubled"
                ));
            }
        }
        if options.format.is_none() && ending(origin.file_name()).as_deref() == Some("graph") {
            top.warnings.push(
                "it was read as a table, since it is no sound METIS; --input-format metis says why"
                    .into(),
            );
        }
        if top.width > MAX_FILE_COLUMNS {
            return Err(IngestError::at(
                origin.label(),
                format_args!("its first row has more cells than the limit of {MAX_FILE_COLUMNS}"),
            ));
        }

        if let Some(problem) = top.ambiguity {
            return Err(IngestError::at(origin.label(), problem));
        }

        let mut detected = vec![dialect.describe(top.width)];
        detected.extend(top.detected);
        let facts = FileFacts {
            names: top.names,
            kinds: vec![None; top.width],
            is_untyped: true,
            suggests_commas: dialect.delimiter == Delimiter::Byte(b';'),
            unit: "line",
            detected,
            warnings: top.warnings,
            ..FileFacts::default()
        };
        let may_be_dump = may_have_tabs && dialect.delimiter == TAB;
        let doubts_quotes = may_be_dump && !is_searched;
        Ok(Self {
            origin,
            dialect,
            start: start + top.start,
            trailing: top.trailing,
            may_be_dump,
            doubts_quotes,
            has_symbols: false,
            facts,
        })
    }

    fn parse(
        &self,
        block: &TextBlock,
        is_last: bool,
        intake: &Intake<'_>,
        rows: &mut ThreadIntake<'_, '_>,
    ) -> Result<(), PassEnd> {
        let ReadOptions { nulls, pad_short_rows, keep_empty_rows, keep_total, .. } =
            intake.load.options;
        let width = self.facts.kinds.len();
        if self.doubts_quotes
            && block.text.as_bytes().contains(&self.dialect.quote)
            && block.lines().any(|(_, line)| dumps::has_stray_quote(line, self.dialect))
        {
            return Err(PassEnd::Misled);
        }
        if self.may_be_dump
            && let Some(at) = dumps::first_escape(&block.text)
        {
            intake.note("escapes", &block.line_at(at), ESCAPED);
        }
        let mut records = RecordSplitter::of_rows(&block.text, self.dialect);
        let keeps_empty_rows = *keep_empty_rows || self.has_symbols && width > 1;
        let may_have_total = is_last && !keep_total && !self.has_symbols;
        let last_row_end =
            if may_have_total { block.text.trim_end_matches(is_filler).len() } else { usize::MAX };
        let (mut cells, mut has_warned, mut has_empty_rows) = (Vec::new(), false, false);
        while let Some((bytes, split)) = records.next(&mut cells) {
            if std::mem::take(&mut records.has_trimmed) && split == RecordKind::Row && !has_warned {
                intake.note("spaces", &(block, bytes.clone()), TRIMMED);
                has_warned = true;
            }
            if self.trailing && cells.len() == width + 1 && cells[width].is_null() {
                cells.pop();
            }
            let place = (block, bytes);
            match split {
                RecordKind::Blank if cells.len() == width && keeps_empty_rows => {
                    rows.push(&cells, &place)?
                }
                RecordKind::Blank if cells.len() == width && width > 1 && !has_empty_rows => {
                    intake.note("empty rows", &place, EMPTY);
                    has_empty_rows = true;
                }
                RecordKind::Blank => {}
                RecordKind::Row
                    if place.1.end >= last_row_end && is_ungrouped_aggregate(&cells) =>
                {
                    rows.bad(&place, TOTAL)?
                }
                RecordKind::Row
                    if cells.len() < width
                        && self.may_be_dump
                        && matches!(&cells[..], [only] if only.text() == END) => {}
                RecordKind::Row
                    if cells.len() == width || cells.len() < width && *pad_short_rows =>
                {
                    if cells.len() < width {
                        cells.resize(width, RawCell::NULL);
                    }
                    for cell in &mut cells {
                        if nulls.iter().any(|null| *null == cell.text()) {
                            *cell = RawCell::NULL;
                        } else if self.has_symbols
                            && let RawCell::Spelled(word) = cell
                            && is_null_marker(word.trim())
                        {
                            *cell = RawCell::Value(Value::Text(std::mem::take(word)));
                        }
                    }
                    rows.push(&cells, &place)?;
                }
                RecordKind::Row => rows.bad(&place, &self.wrong_width(cells.len()))?,
                RecordKind::Unclosed => rows.bad(&place, UNCLOSED)?,
                RecordKind::Stray => rows.bad(&place, STRAY)?,
                RecordKind::Misencoded => rows.bad(&place, MISENCODED)?,
            }
        }
        Ok(())
    }

    fn wrong_width(&self, found: usize) -> String {
        let width = self.facts.kinds.len();
        let cure = if found < width { "; --pad-short-rows fills in nulls" } else { "" };
        let found = if found > MAX_FILE_COLUMNS { "far more".into() } else { found.to_string() };
        format!("expected {width} cells ({}), found {found}{cure}", self.dialect.describe(width))
    }
}

impl RowSource for Delimited<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let mut blocks = TextBlocks::new(self.origin, intake.load, intake.block_bytes())?;
        blocks.skip(self.start)?;
        // A quote that runs past its line ends a pass that doubts them, so it need not be followed.
        let whole_rows = |text: &str| {
            if self.doubts_quotes { last_line_end(text) } else { self.dialect.whole_rows(text) }
        };
        let next = || {
            let block = blocks.next(whole_rows)?;
            block.map(|block| Ok((block, blocks.has_only(is_filler)?))).transpose()
        };
        share(intake.threads(), next, |(block, is_last)| {
            intake.take(|rows| self.parse(&block, is_last, intake, rows))
        })
    }
}
