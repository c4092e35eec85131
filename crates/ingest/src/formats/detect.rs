//! Telling which format a file has, and opening it.

use quadrille_format::page::MAGIC;

use super::parquet::Parquet;
use super::source::Source;
use super::{arrow, database, delimited, dimacs, json, matrix_market, metis, rdf};
use crate::bytes::{Origin, Text, ending};
use crate::error::At;
use crate::load::Load;
use crate::part::{Contents, Part};
use crate::{Format, IngestError};

/// The bytes at the start of a file by which its format is told.
const SNIFFED_BYTES: u64 = 4096;

/// Opens `part`. If it is to be `thorough`, a format judges the whole file and not only its start.
pub fn open<'a>(
    part: &'a Part,
    load: &Load<'_>,
    thorough: bool,
) -> Result<Box<dyn Source + 'a>, IngestError> {
    let (origin, format) = match &part.contents {
        Contents::File(origin, format) => (origin, *format),
        Contents::Stored { store, record, .. } => {
            return Ok(Box::new(database::Stored::new(store, record, &part.scope)));
        }
    };
    Ok(match format {
        Format::Delimited => {
            Box::new(delimited::Delimited::open(origin, load, load.options, thorough)?)
        }
        Format::Facts => Box::new(delimited::open_facts(origin, load)?),
        Format::JsonLines => Box::new(json::Json::open(origin, load, thorough)?),
        Format::MatrixMarket => Box::new(matrix_market::Matrix::open(origin, load)?),
        Format::Dimacs => Box::new(dimacs::Dimacs::open(origin, load)?),
        Format::Metis => Box::new(metis::Metis::open(origin, load)?),
        Format::NTriples
        | Format::NQuads
        | Format::Turtle
        | Format::TriG
        | Format::RdfXml
        | Format::JsonLd => Box::new(rdf::Rdf::new(origin, format, &part.scope, thorough)),
        Format::Parquet => Box::new(Parquet::open(origin, load)?),
        Format::Arrow => Box::new(arrow::Arrow::open(origin, load)?),
    })
}

/// The format that a file's name suggests.
pub fn by_name(file_name: &str) -> Option<Format> {
    Some(match &*ending(file_name)? {
        "csv" | "tsv" | "tab" | "txt" | "psv" | "tbl" | "dat" | "edges" | "edgelist" => {
            Format::Delimited
        }
        "facts" => Format::Facts,
        "jsonl" | "ndjson" | "json" => Format::JsonLines,
        "mtx" => Format::MatrixMarket,
        "gr" | "col" | "clq" | "dimacs" => Format::Dimacs,
        "graph" | "metis" => Format::Metis,
        "nt" => Format::NTriples,
        "nq" => Format::NQuads,
        "ttl" => Format::Turtle,
        "trig" => Format::TriG,
        "rdf" | "owl" => Format::RdfXml,
        "jsonld" => Format::JsonLd,
        "parquet" | "pq" => Format::Parquet,
        "arrow" | "arrows" | "feather" | "ipc" => Format::Arrow,
        _ => return None,
    })
}

/// The format of a file, by its first bytes, its name, or its first line. `None` for a database.
pub fn detect(origin: &Origin, load: &Load<'_>) -> Result<Option<Format>, IngestError> {
    let start = origin.start(SNIFFED_BYTES).at(origin.label())?;
    let refuse = |problem: &str| Err(IngestError::at(origin.label(), problem));
    match &start[..] {
        _ if start.starts_with(&MAGIC) => return Ok(None),
        [b'P', b'A', b'R', b'1', 0x15, ..] => return Ok(Some(Format::Parquet)),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => {
            return Ok(Some(Format::Arrow));
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("this is a spreadsheet or a document; save it as CSV");
        }
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
            return refuse("7z and RAR archives are not supported; unpack it, or use zip or tar");
        }
        [0x02, 0x21, 0x4c, 0x18, ..] | [0x5d, 0, 0, ..] => {
            return refuse(
                "the old formats of lz4 and LZMA are not supported; decompress it first",
            );
        }
        _ if load.options.format.is_some() => return Ok(load.options.format),
        _ => {}
    }
    let mut text = String::new();
    drop(Text::new(Box::new(&start[..]), None).and_then(|mut reader| reader.read_into(&mut text)));
    // Several of these endings are also used for other things.
    Ok(Some(match by_name(origin.file_name()) {
        _ if matrix_market::has_banner(&text) => Format::MatrixMarket,
        None | Some(Format::Delimited | Format::Dimacs | Format::Metis)
            if dimacs::has_problem(&text) =>
        {
            Format::Dimacs
        }
        Some(Format::Dimacs) if !dimacs::has_comment(&text) => by_content(&text),
        Some(Format::Metis) if !metis::suits(origin, &text, load) => by_content(&text),
        Some(Format::RdfXml) if !rdf::is_xml(&text) && by_content(&text).is_rdf() => {
            by_content(&text)
        }
        Some(_) if ending(origin.file_name()).as_deref() == Some("json") && is_json_ld(&text) => {
            Format::JsonLd
        }
        Some(format) => format,
        None => by_content(&text),
    }))
}

/// Whether `text` starts an object of several lines that has a context.
fn is_json_ld(text: &str) -> bool {
    let line = text.trim_start().lines().next().unwrap_or_default().trim_end();
    line.starts_with('{')
        && !line.ends_with('}')
        && text.lines().nth(1).is_some()
        && text.contains("\"@context\"")
}

fn by_content(text: &str) -> Format {
    let mut lines = text.lines().map(str::trim);
    let line = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
    let is_array =
        text.trim_start().strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
    match line {
        _ if is_json_ld(text) => Format::JsonLd,
        _ if line.starts_with("{\"") || line.starts_with("{ \"") || is_array => Format::JsonLines,
        _ if ["@prefix ", "@base ", "PREFIX ", "BASE "]
            .iter()
            .any(|start| line.starts_with(start)) =>
        {
            Format::Turtle
        }
        _ if rdf::is_xml(text) && text.contains("22-rdf-syntax-ns#") => Format::RdfXml,
        _ => rdf::format_of_line(line).unwrap_or(Format::Delimited),
    }
}
