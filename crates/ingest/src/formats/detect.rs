//! Telling which format a file has, and opening it.

use quadrille_format::page::MAGIC;

use super::parquet::Parquet;
use super::source::Source;
use super::{arrow, database, delimited, json_lines, matrix_market, rdf};
use crate::bytes::{Origin, Text};
use crate::error::At;
use crate::load::Load;
use crate::part::Part;
use crate::{Format, IngestError};

/// The bytes at the start of a file by which its format is told.
const SNIFFED_BYTES: u64 = 4096;

/// Opens `part`. With `all_columns`, a format whose rows may add columns is read to its end for
/// them.
pub fn open<'a>(
    part: &'a Part,
    load: &Load<'_>,
    all_columns: bool,
) -> Result<Box<dyn Source + 'a>, IngestError> {
    Ok(match part {
        Part::Stored { store, record, .. } => Box::new(database::Stored::new(store, record)),
        Part::File { origin, format, blank_prefix } => match format {
            Format::Delimited => Box::new(delimited::Delimited::open(origin, load)?),
            Format::JsonLines => Box::new(json_lines::JsonLines::open(origin, load, all_columns)?),
            Format::MatrixMarket => Box::new(matrix_market::Matrix::open(origin, load)?),
            Format::NTriples | Format::NQuads | Format::Turtle => {
                Box::new(rdf::Rdf::new(origin, *format, blank_prefix))
            }
            Format::Parquet => Box::new(Parquet::open(origin, load)?),
            Format::Arrow => Box::new(arrow::Arrow::open(origin, load)?),
        },
    })
}

/// The format that a file's name ends in, before any ending for compression.
pub fn by_name(file_name: &str) -> Option<Format> {
    let name = file_name.to_ascii_lowercase();
    let ending =
        name.rsplit('.').find(|part| !["gz", "gzip", "zst", "zstd", "bz2"].contains(part))?;
    Some(match ending {
        _ if !name.contains('.') => return None,
        "csv" | "tsv" | "tab" | "txt" | "psv" | "tbl" | "dat" | "edges" | "edgelist" => {
            Format::Delimited
        }
        "jsonl" | "ndjson" | "json" => Format::JsonLines,
        "mtx" => Format::MatrixMarket,
        "nt" => Format::NTriples,
        "nq" => Format::NQuads,
        "ttl" => Format::Turtle,
        "parquet" | "pq" => Format::Parquet,
        "arrow" | "arrows" | "feather" | "ipc" => Format::Arrow,
        _ => return None,
    })
}

/// The format of a file, by its first bytes, its name, or its first line. `None` for a database.
pub fn detect(origin: &Origin, load: &Load<'_>) -> Result<Option<Format>, IngestError> {
    let start = origin.start(SNIFFED_BYTES).at(origin.label())?;
    let refuse = |what: &str| {
        Err(IngestError::at(origin.label(), format_args!("this is {what}, which is not supported")))
    };
    let by_magic = match &start[..] {
        _ if start.starts_with(&MAGIC) => return Ok(None),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Format::Parquet),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
            Some(Format::Arrow)
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("a zip archive or a spreadsheet; unpack it or save it as CSV");
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            return refuse("an xz archive; use gzip, zstd or bzip2");
        }
        _ if start.get(257..262) == Some(b"ustar") => {
            return refuse("a tar archive; unpack it first");
        }
        _ => None,
    };
    let mut text = String::new();
    drop(Text::new(Box::new(&start[..]), None).and_then(|mut reader| reader.read_into(&mut text)));
    let banner = text
        .get(..14)
        .is_some_and(|banner| banner.eq_ignore_ascii_case("%%MatrixMarket"))
        .then_some(Format::MatrixMarket);
    let line = text
        .lines()
        .map(str::trim)
        .find(|line| !line.is_empty() && !line.starts_with('#'))
        .unwrap_or_default();
    let by_content = || match line {
        _ if line.starts_with("{\"") || line.starts_with("{ \"") => Format::JsonLines,
        _ if ["@prefix ", "@base ", "PREFIX ", "BASE "]
            .iter()
            .any(|start| line.starts_with(start)) =>
        {
            Format::Turtle
        }
        _ => rdf::format_of_line(line).unwrap_or(Format::Delimited),
    };
    Ok(Some(
        by_magic
            .or(load.options.format)
            .or(banner)
            .or_else(|| by_name(origin.file_name()))
            .unwrap_or_else(by_content),
    ))
}
