//! The formats that an answer can be written in.

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum OutputFormat {
    /// Aligned columns, for a person
    Table,
    /// With a header row
    Csv,
    /// The same with tabs
    Tsv,
    /// One JSON object on each line
    Jsonl,
    /// One JSON array of objects
    Json,
    /// Apache Parquet, compressed with zstd
    Parquet,
    /// An Arrow IPC file
    Arrow,
    /// An Arrow IPC stream
    Arrows,
    /// CSV that a spreadsheet opens correctly, with text kept as text
    ExcelCsv,
    /// RDF terms as N-Triples, or as N-Quads if there are four columns
    #[value(alias = "nt", alias = "nquads", alias = "nq")]
    Ntriples,
    /// Three columns of RDF terms as Turtle
    #[value(alias = "ttl")]
    Turtle,
    /// The W3C's JSON format for SPARQL's results
    #[value(alias = "srj")]
    SparqlJson,
    /// Its XML format
    #[value(alias = "srx")]
    SparqlXml,
    /// Its CSV format, which has only the text of each term
    SparqlCsv,
    /// Its TSV format
    SparqlTsv,
}

impl OutputFormat {
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow | Self::Arrows)
    }

    /// The format of files whose names have this `ending`, in lower case.
    pub fn of_ending(ending: &str) -> Option<Self> {
        match ending {
            "tab" => Some(Self::Tsv),
            "ndjson" => Some(Self::Jsonl),
            "pq" => Some(Self::Parquet),
            "feather" | "ipc" => Some(Self::Arrow),
            ending => Self::from_str(ending, true).ok(),
        }
    }
}
