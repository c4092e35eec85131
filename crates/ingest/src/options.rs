//! What a caller can say in place of what would be detected.

use std::collections::BTreeMap;

use quadrille_format::Kind;
use quadrille_format::text::{can_delimit, excerpt, suggest};

use crate::IngestError;

/// The format of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// CSV, TSV and their kin.
    Delimited,
    /// One JSON object or array on each line, or one array of them.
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
}

impl Format {
    /// The formats that a user may have to name.
    #[doc(hidden)]
    pub const NAMES: &[(&str, Self)] = &[
        ("csv", Self::Delimited),
        ("facts", Self::Facts),
        ("json", Self::JsonLines),
        ("jsonl", Self::JsonLines),
        ("mtx", Self::MatrixMarket),
        ("dimacs", Self::Dimacs),
        ("metis", Self::Metis),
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
}

/// Overrides for what is detected. The maps are by relation name.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct ReadOptions {
    pub format: Option<Format>,
    pub header: Option<bool>,
    /// Lines to pass over at the top of delimited text,
    /// in place of the comments and titles detected.
    pub skip_lines: Option<u64>,
    pub delimiter: Option<Delimiter>,
    pub escape: Option<Escape>,
    pub encoding: Option<String>,
    pub date_order: Option<DateOrder>,
    pub decimal_comma: Option<bool>,
    /// Cells that mean null, besides empty ones.
    pub nulls: Vec<String>,
    pub keep_spaces: bool,
    /// Whether folders named `key=value` are like any others.
    pub no_partitions: bool,
    pub skip_bad_rows: bool,
    /// `None` leaves a column's type to be inferred.
    pub types: BTreeMap<String, Vec<Option<Kind>>>,
    pub columns: BTreeMap<String, Vec<String>>,
    pub layouts: BTreeMap<String, String>,
    pub keep_duplicates: Option<bool>,
}

impl ReadOptions {
    /// Refuses an option for a relation that is not among `names`.
    pub fn check_relations(&self, names: &[&str]) -> Result<(), IngestError> {
        let mut mentioned = self.types.keys().chain(self.columns.keys()).chain(self.layouts.keys());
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
        match self.delimiter {
            Some(Delimiter::Byte(byte)) if !can_delimit(byte) => Err(IngestError::Input(
                "a delimiter must be one ASCII character other than a quote or a line end".into(),
            )),
            _ => Ok(()),
        }
    }
}
