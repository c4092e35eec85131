//! The formats that an answer can be written in.

use std::path::Path;

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Aligned columns, for a person
    Table,
    /// With a header row
    Csv,
    /// The same with tabs
    Tsv,
    /// One JSON object on each line
    Jsonl,
    /// Apache Parquet, compressed with zstd
    Parquet,
    /// An Arrow IPC file
    Arrow,
    /// CSV that a spreadsheet opens correctly, with text kept as text
    ExcelCsv,
    /// RDF terms as N-Triples, or as N-Quads if there are four columns
    #[value(alias = "nt", alias = "nquads", alias = "nq")]
    Ntriples,
}

impl Format {
    pub fn is_binary(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow)
    }

    pub fn of_file(path: &Path) -> Option<Self> {
        match &*path.extension()?.to_str()?.to_ascii_lowercase() {
            "ndjson" => Some(Self::Jsonl),
            "feather" => Some(Self::Arrow),
            ending => Self::from_str(ending, true).ok(),
        }
    }
}
