//! Telling which format a file has, and opening it.

use quadrille_format::page::MAGIC;

use super::extract::{Extract, Extracts};
use super::parquet::Parquet;
use super::source::RowSource;
use super::{
    arrow, database, delimited, dimacs, graphml, json, matrix_market, metis, rdf, sniff, sqlite,
    workbook,
};
use crate::bytes::{InputFile, TextDecoder, ending};
use crate::error::At;
use crate::load::Load;
use crate::part::{InputPart, PartContents};
use crate::{Format, IngestError};

/// The bytes at the start of a file by which its format is told.
const SNIFFED_BYTES: u64 = 4096;

const SQL_DUMP: &str =
    "this is a SQL dump; restore it, and load its tables from SQLite, Parquet or CSV";

/// What a file is.
pub enum Detected {
    Database,
    Table(Format),
    Tables(Container),
}

/// A format whose files hold several tables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Workbook,
    Sqlite,
    GraphMl,
}

impl Container {
    /// The tables of a file; only the one that is `wanted`, if it has that.
    pub fn extract(
        self,
        origin: &InputFile,
        load: &Load<'_>,
        wanted: Option<&str>,
    ) -> Result<Extracts, IngestError> {
        match self {
            Self::Workbook => workbook::extract(origin, load, wanted),
            Self::Sqlite => sqlite::extract(origin, load, wanted),
            Self::GraphMl => graphml::extract(origin, load, wanted),
        }
    }
}

/// Opens `part`. If it is to be `thorough`, a format judges the whole file and not only its start.
pub fn open<'a>(
    part: &'a InputPart,
    load: &Load<'_>,
    thorough: bool,
) -> Result<Box<dyn RowSource + 'a>, IngestError> {
    let (origin, format) = match &part.contents {
        PartContents::File(origin, format) => (origin, *format),
        PartContents::Extract { table, .. } => return Ok(Box::new(&**table)),
        PartContents::Stored { store, record, .. } => {
            return Ok(Box::new(database::StoredRelation::new(store, record, &part.scope)));
        }
    };
    Ok(match format {
        Format::Delimited => {
            Box::new(delimited::Delimited::open(origin, load, load.options, thorough)?)
        }
        Format::Facts => Box::new(delimited::open_facts(origin, load)?),
        Format::JsonLines | Format::Json => {
            Box::new(json::Json::open(origin, format, load, thorough)?)
        }
        Format::GraphMl => unreachable!("its tables are extracted as it is detected"),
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
        "jsonl" | "ndjson" => Format::JsonLines,
        "json" | "geojson" => Format::Json,
        "graphml" => Format::GraphMl,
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

/// Whether a file's name is that of a workbook or of SQLite. What it is, only its bytes say.
pub fn is_container_name(file_name: &str) -> bool {
    let known = ["xlsx", "xlsm", "xlsb", "xls", "ods", "sqlite", "sqlite3"];
    ending(file_name).is_some_and(|ending| known.contains(&&*ending))
}

/// What a file is, by its first bytes, its name, or its first lines. Zip archives have been
/// unpacked by now, so one that is left is a document.
pub fn detect(origin: &InputFile, load: &Load<'_>) -> Result<Detected, IngestError> {
    let start = origin.start(SNIFFED_BYTES).at(origin.label())?;
    let refuse = |problem: &str| Err(IngestError::at(origin.label(), problem));
    let format = match &start[..] {
        _ if start.starts_with(&MAGIC) => return Ok(Detected::Database),
        _ if start.starts_with(sqlite::MAGIC) => return Ok(Detected::Tables(Container::Sqlite)),
        _ if start.starts_with(workbook::OLD_MAGIC) || start.starts_with(b"PK\x03\x04") => {
            return Ok(Detected::Tables(Container::Workbook));
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => Format::Parquet,
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..] => Format::Arrow,
        [b'P', b'G', b'D', b'M', b'P', 1, ..] => return refuse(SQL_DUMP),
        [b'%', b'P', b'D', b'F', b'-', ..] => return refuse("this is a PDF document, not a table"),
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
            return refuse("7z and RAR archives are not supported; unpack it, or use zip or tar");
        }
        [0x02, 0x21, 0x4c, 0x18, ..] | [0x5d, 0, 0, ..] => {
            return refuse(
                "the old formats of lz4 and LZMA are not supported; decompress it first",
            );
        }
        _ if let Some(given) = load.options.format => given,
        _ => {
            let mut text = String::new();
            let reader = TextDecoder::new(Box::new(&start[..]), load.options.encoding.as_deref());
            // Reading the file will report what is wrong with it.
            drop(reader.and_then(|mut reader| reader.read_into(&mut text)));
            of_text(origin, &text, load).at(origin.label())?
        }
    };
    Ok(match format {
        Format::GraphMl => Detected::Tables(Container::GraphMl),
        format => Detected::Table(format),
    })
}

/// The format of a file that starts with `text`, or why it cannot be loaded.
fn of_text(origin: &InputFile, text: &str, load: &Load<'_>) -> Result<Format, String> {
    let ending = ending(origin.file_name()).unwrap_or_default();
    // Several of these endings are also used for other things.
    let format = match by_name(origin.file_name()) {
        _ if matrix_market::has_banner(text) => Format::MatrixMarket,
        None | Some(Format::Delimited | Format::Dimacs | Format::Metis)
            if dimacs::has_problem(text) =>
        {
            Format::Dimacs
        }
        Some(Format::Dimacs) if !dimacs::has_comment(text) => by_content(text),
        Some(Format::Metis) if !metis::suits(origin, text, load) => by_content(text),
        Some(Format::RdfXml) if !rdf::is_xml(text) && by_content(text).is_rdf() => by_content(text),
        Some(_) if ending == "json" && is_json_ld(text) => Format::JsonLd,
        Some(Format::Delimited) if sniff::is_json(text) => by_content(text),
        Some(format) => format,
        None => by_content(text),
    };
    if format != Format::Delimited {
        return Ok(format);
    }
    let what = match sniff::root_element(text) {
        Some("graphml") => return Ok(Format::GraphMl),
        Some("RDF") => return Ok(Format::RdfXml),
        root if ["html", "htm"].contains(&&*ending) || root.is_some_and(is_of_html) => {
            "this is HTML; save its table as CSV or as a workbook"
        }
        root if root.is_some() || ending == "xml" => {
            "this is XML, of which only GraphML and RDF/XML can be loaded"
        }
        _ if ending == "sql" || sniff::is_sql(text) => SQL_DUMP,
        _ => return Ok(format),
    };
    Err(format!("{what}. If it is delimited text after all, give --input-format csv"))
}

fn is_of_html(element: &str) -> bool {
    ["html", "head", "body", "meta", "table", "div"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(element))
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
        _ if line.starts_with("{\"")
            || line.starts_with("{ \"")
            || is_array
            || sniff::is_json(text) =>
        {
            Format::Json
        }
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

/// The vertices that a file of edges describes beside those, if it does.
pub fn vertices(
    origin: &InputFile,
    format: Format,
    load: &Load<'_>,
) -> Result<Option<Extract>, IngestError> {
    match format {
        Format::Dimacs => dimacs::Dimacs::open(origin, load)?.vertex_table(load),
        Format::Metis => metis::vertex_table(origin, load),
        _ => Ok(None),
    }
}
