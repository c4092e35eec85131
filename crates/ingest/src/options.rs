//! What a caller can say in place of what would be detected.

use std::collections::BTreeMap;
use std::str::FromStr;

use quadrille_value::Kind;
use quadrille_value::text::{can_delimit, excerpt, suggest};

use crate::IngestError;

/// The format of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// CSV, TSV and their kin.
    Delimited,
    /// One JSON object or array on each line, or one array of objects.
    JsonLines,
    /// Matrix Market.
    MatrixMarket,
    /// RDF as N-Triples.
    NTriples,
    /// RDF as N-Quads.
    NQuads,
    /// RDF as Turtle.
    Turtle,
    /// Apache Parquet.
    Parquet,
    /// Arrow IPC, as a file or a stream.
    Arrow,
    /// RDF as TriG.
    TriG,
    /// RDF as XML.
    RdfXml,
    /// RDF as JSON-LD.
    JsonLd,
    /// A graph in a format of the DIMACS or PACE challenges.
    Dimacs,
    /// A graph in the format of METIS.
    Metis,
    /// Soufflé's facts: cells between tabs, with no header, comments or quoting.
    Facts,
    /// One JSON array of records, or an object around one, such as GeoJSON; or else JSON Lines.
    Json,
    /// A graph as GraphML.
    GraphMl,
}

impl Format {
    /// The formats that a user may have to name.
    #[doc(hidden)]
    pub const NAMES: &[(&str, Self)] = &[
        ("csv", Self::Delimited),
        ("facts", Self::Facts),
        ("json", Self::Json),
        ("jsonl", Self::JsonLines),
        ("mtx", Self::MatrixMarket),
        ("dimacs", Self::Dimacs),
        ("metis", Self::Metis),
        ("graphml", Self::GraphMl),
        ("ntriples", Self::NTriples),
        ("nquads", Self::NQuads),
        ("turtle", Self::Turtle),
        ("trig", Self::TriG),
        ("rdfxml", Self::RdfXml),
        ("jsonld", Self::JsonLd),
    ];

    /// Whether it is RDF that may have relative IRIs and nodes without labels.
    pub(crate) fn is_rdf_document(self) -> bool {
        matches!(self, Self::Turtle | Self::TriG | Self::RdfXml | Self::JsonLd)
    }

    pub(crate) fn is_rdf(self) -> bool {
        self.is_rdf_document() || matches!(self, Self::NTriples | Self::NQuads)
    }
}

/// What stands between the cells of delimited text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// One ASCII character, other than a double quote or a line end.
    Byte(u8),
    /// Any run of spaces and tabs.
    Whitespace,
    /// Any other text, such as `::`. Parsing that text gives it.
    Sequence(Sequence),
}

/// A delimiter of several bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    bytes: [u8; Self::MAX_BYTES],
    len: u8,
}

impl Sequence {
    const MAX_BYTES: usize = 15;
    pub(crate) const TWO_COLONS: Self = Self { bytes: *b"::\0\0\0\0\0\0\0\0\0\0\0\0\0", len: 2 };

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl FromStr for Delimiter {
    type Err = String;

    /// Reads a delimiter as it stands in the file, or `tab`, or `space` for any run of spaces and tabs.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Ok(Self::Byte(b'\t')),
            b"space" | b"whitespace" | b" " => Ok(Self::Whitespace),
            &[byte] if can_delimit(byte) => Ok(Self::Byte(byte)),
            given @ [_, _, ..]
                if given.len() <= Sequence::MAX_BYTES && !text.contains(['"', '\n', '\r']) =>
            {
                let mut bytes = [0; Sequence::MAX_BYTES];
                bytes[..given.len()].copy_from_slice(given);
                Ok(Self::Sequence(Sequence { bytes, len: given.len() as u8 }))
            }
            _ => Err(format!(
                "a delimiter is tab, space, or 1 to {} bytes without a quote or a line end",
                Sequence::MAX_BYTES
            )),
        }
    }
}

/// How a quote is written inside a quoted cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Escape {
    /// `"say ""hi"""`
    Doubled,
    /// `"say \"hi\""`
    Backslash,
    /// Cells are never quoted, so a quote is a character like any other.
    NoQuotes,
    /// As PostgreSQL and MySQL dump a table: no quotes, and `\t`, `\n` and `\\` for those
    /// characters. Only `\N` is null, and spaces are kept.
    Dump,
}

impl Escape {
    /// Each with its name.
    #[doc(hidden)]
    pub const NAMES: &[(&str, Self)] = &[
        ("doubled", Self::Doubled),
        ("backslash", Self::Backslash),
        ("none", Self::NoQuotes),
        ("dump", Self::Dump),
    ];
}

/// Which comes first in a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// The first of February.
    DayFirst,
    /// The second of January.
    MonthFirst,
    /// The year, as in `24-02-01`. A year of four digits is known without this.
    YearFirst,
}

impl DateOrder {
    /// Each with its name.
    #[doc(hidden)]
    pub const NAMES: &[(&str, Self)] =
        &[("dmy", Self::DayFirst), ("mdy", Self::MonthFirst), ("ymd", Self::YearFirst)];
}

/// Overrides for what is detected. The maps are by relation name.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct ReadOptions {
    /// How many relations with RDF terms the earlier loads of this build have added.
    pub earlier_rdf: usize,
    pub format: Option<Format>,
    pub header: Option<bool>,
    /// Lines to pass over at the top of delimited text,
    /// in place of the comments and titles detected.
    pub skip_lines: Option<u64>,
    pub delimiter: Option<Delimiter>,
    pub escape: Option<Escape>,
    pub encoding: Option<String>,
    pub date_order: Option<DateOrder>,
    /// The first of the hundred years that a year of two digits names.
    pub first_year: Option<u16>,
    pub decimal_comma: Option<bool>,
    /// Cells that mean null, besides empty ones.
    pub nulls: Vec<String>,
    pub keep_spaces: bool,
    /// Whether folders named `key=value` are like any others.
    pub no_partitions: bool,
    pub skip_bad_rows: bool,
    /// Whether the last cells that a row lacks are null.
    pub pad_short_rows: bool,
    /// Whether a row of only delimiters is a row of nulls, and not blank.
    pub keep_empty_rows: bool,
    /// Whether a last row that calls itself the total is a row like any other, and no bad one.
    pub keep_total: bool,
    /// `None` leaves a column's type to be inferred.
    pub types: BTreeMap<String, Vec<Option<Kind>>>,
    /// Types by the names of columns. These come before those by place.
    pub named_types: BTreeMap<String, Vec<(String, Option<Kind>)>>,
    pub columns: BTreeMap<String, Vec<String>>,
    pub layouts: BTreeMap<String, String>,
    pub indexes: BTreeMap<String, Vec<String>>,
    pub keep_duplicates: Option<bool>,
}

impl ReadOptions {
    /// Refuses an option for a relation that is not among `names`.
    pub fn check_relations(&self, names: &[&str]) -> Result<(), IngestError> {
        let typed = self.types.keys().chain(self.named_types.keys());
        let mut mentioned =
            typed.chain(self.columns.keys()).chain(self.layouts.keys()).chain(self.indexes.keys());
        let Some(unknown) = mentioned.find(|name| !names.contains(&name.as_str())) else {
            return Ok(());
        };
        let (name, hint) = (excerpt(unknown), suggest(unknown, names));
        Err(IngestError::Input(format!(
            "an option names the relation `{name}`, which is not being loaded{hint}"
        )))
    }

    /// Refuses options under which no text could be read.
    pub(crate) fn check(&self) -> Result<(), IngestError> {
        let problem = match (&self.delimiter, self.first_year) {
            (&Some(Delimiter::Byte(byte)), _) if !can_delimit(byte) => {
                "a delimiter must be one ASCII character other than a quote or a line end".into()
            }
            (_, Some(year @ (..1000 | 9901..))) => {
                format!("--first-year must be from 1000 to 9900, and is {year}")
            }
            _ => return Ok(()),
        };
        Err(IngestError::Input(problem))
    }
}
