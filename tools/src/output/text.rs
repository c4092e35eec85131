//! The formats that have one line for each row. Threads spell their own batches, and only take
//! turns to write them.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::Write;

use parking_lot::Mutex;
use quadrille::{Batch, Column, Run, Stats, Type, Value};
use quadrille_value::Kind;
use quadrille_value::text::printable;

use super::OutputFormat;
use super::batches::for_each_batch;
use crate::failure::Failure;

/// A spreadsheet keeps 15 digits of a number.
const SPREADSHEET_EXACT: u128 = 10u128.pow(15);

struct RowFormatter {
    /// The format whose cells it spells. Those of a JSON array are as in JSON Lines.
    format: OutputFormat,
    terminal: bool,
    /// What comes before each cell.
    prefixes: Vec<String>,
    kinds: Vec<Kind>,
    ending: &'static str,
}

pub fn write(
    format: OutputFormat,
    terminal: bool,
    columns: &[Column],
    run: &Run,
    out: &mut (impl Write + Send),
) -> Result<Stats, Failure> {
    let is_rdf = (3..=4).contains(&columns.len())
        && columns.iter().all(|column| matches!(column.kind(), Type::Term | Type::Null));
    if format == OutputFormat::Ntriples && !is_rdf {
        return Err(Failure::Error(
            "N-Triples needs three columns of RDF terms, and N-Quads four".into(),
        ));
    }
    let (speller, is_array) =
        (RowFormatter::new(format, terminal, columns), format == OutputFormat::Json);
    // The header waits for the first row, so that a query which fails at once writes nothing.
    let shared = Mutex::new((if is_array { "[".into() } else { speller.header(columns) }, out));
    let write = |text: &str| {
        let (header, out) = &mut *shared.lock();
        // Each item of an array is spelled with a comma before it, which the first must lose.
        let text =
            text.strip_prefix(',').filter(|_| is_array && !header.is_empty()).unwrap_or(text);
        out.write_all(std::mem::take(header).as_bytes())
            .and_then(|()| out.write_all(text.as_bytes()))
    };
    let stats = for_each_batch(run, |batch| Ok(write(&speller.rows(batch)?)?))?;
    write(if is_array { "\n]\n" } else { "" })?;
    Ok(stats)
}

/// JSON text with the characters escaped that JSON allows but a terminal would obey.
pub fn escape_json(json: &str) -> Cow<'_, str> {
    let steers =
        |c: char| c >= '\u{7f}' && matches!(printable(c.encode_utf8(&mut [0; 4])), Cow::Owned(_));
    if !json.contains(steers) {
        return json.into();
    }
    json.chars()
        .map(|c| if steers(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() })
        .collect()
}

fn json_string(text: &str) -> String {
    escape_json(&serde_json::Value::from(text).to_string()).into_owned()
}

/// Whether a spreadsheet would round an exact number.
fn is_too_long(value: &Value<'_>) -> bool {
    Kind::of_value(value)
        .word(value)
        .is_none_or(|digits| digits.unsigned_abs() >= SPREADSHEET_EXACT)
}

/// Whether a spreadsheet would take `text` for a formula, a number, a date or a truth value.
fn tempts_spreadsheet(text: &str) -> bool {
    let bare = text.trim_start();
    let letters = bare.chars().filter(|c| c.is_alphabetic()).count();
    text.starts_with(['\t', '\r', '\n', '\''])
        || bare.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        || (bare.starts_with(|c: char| c.is_ascii_digit() || c == '.') && letters <= 3)
        || ["true", "false"].iter().any(|word| bare.eq_ignore_ascii_case(word))
}

impl RowFormatter {
    fn new(format: OutputFormat, terminal: bool, columns: &[Column]) -> Self {
        let (between, ending) = match format {
            OutputFormat::Tsv => ("\t", "\n"),
            OutputFormat::Jsonl => (",", if columns.is_empty() { "{}\n" } else { "}\n" }),
            OutputFormat::Json => (",", if columns.is_empty() { ",\n{}" } else { "}" }),
            OutputFormat::ExcelCsv => (",", "\r\n"),
            OutputFormat::Ntriples => (" ", " .\n"),
            _ => (",", "\n"),
        };
        let prefix = |(index, column): (usize, &Column)| match (format, index) {
            (OutputFormat::Json, 0) => format!(",\n{{{}:", json_string(column.name())),
            (OutputFormat::Json | OutputFormat::Jsonl, _) => {
                format!("{}{}:", if index == 0 { "{" } else { between }, json_string(column.name()))
            }
            (_, 0) => String::new(),
            _ => between.to_owned(),
        };
        Self {
            format: if format == OutputFormat::Json { OutputFormat::Jsonl } else { format },
            terminal,
            prefixes: columns.iter().enumerate().map(prefix).collect(),
            kinds: columns.iter().map(Kind::of).collect(),
            ending,
        }
    }

    fn header(&self, columns: &[Column]) -> String {
        let mut line =
            String::from(if self.format == OutputFormat::ExcelCsv { "\u{feff}" } else { "" });
        if !matches!(self.format, OutputFormat::Jsonl | OutputFormat::Ntriples) {
            for (prefix, column) in self.prefixes.iter().zip(columns) {
                line.push_str(prefix);
                self.text(column.name(), &mut line);
            }
            line.push_str(self.ending);
        }
        line
    }

    fn rows(&self, batch: &Batch) -> Result<String, Failure> {
        let mut out = String::with_capacity(batch.len() * self.prefixes.len() * 10);
        let mut digits = itoa::Buffer::new();
        for row in 0..batch.len() {
            for (column, prefix) in self.prefixes.iter().enumerate() {
                match (batch.value(row, column), self.format) {
                    (Value::Null, OutputFormat::Ntriples) if column == 3 => continue,
                    (Value::Null, OutputFormat::Ntriples) => {
                        return Err(Failure::Error("an RDF statement cannot hold a null".into()));
                    }
                    (Value::Int(int), format) if format != OutputFormat::ExcelCsv => {
                        out.extend([prefix, digits.format(int)]);
                    }
                    (value, _) => {
                        out.push_str(prefix);
                        let all_null = || {
                            column == 0
                                && (0..self.prefixes.len())
                                    .all(|column| batch.value(row, column) == Value::Null)
                        };
                        self.cell(&value, self.kinds[column], all_null, &mut out);
                    }
                }
            }
            out.push_str(self.ending);
        }
        Ok(out)
    }

    fn cell(
        &self,
        value: &Value<'_>,
        kind: Kind,
        starts_empty_row: impl Fn() -> bool,
        out: &mut String,
    ) {
        let (spelled, is_number_or_truth) =
            (kind.spell(value), kind.is_number() || kind == Type::Bool);
        match (value, self.format) {
            (Value::Null, OutputFormat::Jsonl) => out.push_str("null"),
            // A row of nothing but delimiters would be read back as a blank line.
            (Value::Null, _) if starts_empty_row() => out.push_str("\"\""),
            (Value::Text(text), _) => self.text(text, out),
            (Value::List(list), OutputFormat::Jsonl) => out.push_str(&list.to_string()),
            (Value::List(list), _) => self.text(&list.to_string(), out),
            (Value::Int(_) | Value::UInt(_) | Value::Decimal(..), OutputFormat::ExcelCsv)
                if is_too_long(value) =>
            {
                self.text(&value.to_string(), out);
            }
            (_, OutputFormat::Jsonl) if !is_number_or_truth => self.text(&spelled.to_string(), out),
            // A spreadsheet would take the sign of a year, an interval or infinity for a formula.
            (_, OutputFormat::ExcelCsv)
                if !is_number_or_truth && value.to_string().starts_with('-') =>
            {
                self.text(&spelled.to_string(), out);
            }
            (Value::Float(float), OutputFormat::Jsonl | OutputFormat::ExcelCsv)
                if !float.is_finite() =>
            {
                self.text(&value.to_string(), out);
            }
            _ => write!(out, "{spelled}").unwrap_or_default(),
        }
    }

    fn text(&self, text: &str, out: &mut String) {
        let text = if self.terminal && self.format != OutputFormat::Jsonl {
            printable(text)
        } else {
            text.into()
        };
        let marked = self.format == OutputFormat::ExcelCsv && tempts_spreadsheet(&text);
        // Quotes also keep a reader from trimming the cell,
        // or taking it for a comment or another dialect.
        let is_fragile = || {
            let edge = |c: char| c.is_whitespace() || c == '\u{feff}';
            ["", "\\N"].contains(&&*text)
                || text.contains(['"', ',', '\t', ';', '|', '\n', '\r'])
                || text.starts_with(['#', '%', '\''])
                || text.starts_with(edge)
                || text.ends_with(edge)
        };
        match self.format {
            OutputFormat::Jsonl => out.push_str(&json_string(&text)),
            OutputFormat::Ntriples => out.push_str(&text),
            _ if marked || is_fragile() => {
                out.extend(["\"", if marked { "'" } else { "" }, &text.replace('"', "\"\""), "\""]);
            }
            _ => out.push_str(&text),
        }
    }
}
