//! Getting the text of a query from an argument, a file or standard input.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use crate::failure::Failure;

/// A little more than a query may have, so that the library is the one to refuse it.
pub const MAX_QUERY_BYTES: u64 = (1 << 20) + 8;

/// The bytes of the file at `path`; `-` is standard input.
pub fn reader(path: &Path) -> Result<Box<dyn Read>, Failure> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    Ok(Box::new(std::fs::File::open(path).map_err(|error| Failure::in_file(path, error))?))
}

#[derive(Args)]
#[group(id = "source_of_text", required = true, multiple = false)]
pub struct QueryText {
    /// The query: rules, SQL or SPARQL
    #[arg(value_name = "QUERY")]
    query: Option<String>,
    /// Read the query from a file; - is standard input
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
}

impl QueryText {
    pub fn read(&self) -> Result<String, Failure> {
        let Some(path) = &self.file else { return Ok(self.query.clone().unwrap_or_default()) };
        let mut bytes = Vec::new();
        reader(path)?
            .take(MAX_QUERY_BYTES)
            .read_to_end(&mut bytes)
            .map_err(|error| Failure::in_file(path, error))?;
        decode(bytes).map_err(|problem| Failure::in_file(path, problem))
    }
}

/// The text in `bytes`. Where they were cut at the limit, a character may have been cut too.
pub fn decode(bytes: Vec<u8>) -> Result<String, &'static str> {
    match String::from_utf8(bytes) {
        Err(error) if error.as_bytes().len() as u64 == MAX_QUERY_BYTES => {
            Ok(String::from_utf8_lossy(error.as_bytes()).into_owned())
        }
        text => text.map_err(|_| "the query is not UTF-8 text"),
    }
}

/// Whether a line of query text, with no space before it, is a comment.
pub fn is_comment(line: &str) -> bool {
    ["--", "//", "#"].iter().any(|mark| line.starts_with(mark))
}
