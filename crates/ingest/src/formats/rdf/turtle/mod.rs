//! Turtle and TriG. Their statements run over many lines, so one thread reads them, and no error
//! can be skipped.

use oxrdf::{GraphName, Quad};
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{TriGParser, TurtleParser, TurtleSyntaxError};

use super::loose::Masker;
use super::terms::{Terms, complaint};
use crate::bytes::{Blocks, MAX_ROW_BYTES, Origin, last_line_end};
use crate::error::{At, Stop};
use crate::formats::text::warn_of_encoding;
use crate::{Format, IngestError};

enum Parser {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
}

impl Parser {
    /// Takes more text, or the end of it.
    fn feed(&mut self, text: Option<&str>) {
        match (self, text) {
            (Self::Turtle(own), Some(text)) => own.extend_from_slice(text.as_bytes()),
            (Self::TriG(own), Some(text)) => own.extend_from_slice(text.as_bytes()),
            (Self::Turtle(own), None) => own.end(),
            (Self::TriG(own), None) => own.end(),
        }
    }

    fn next(&mut self) -> Option<Result<Quad, TurtleSyntaxError>> {
        match self {
            Self::Turtle(own) => {
                Some(own.parse_next()?.map(|own| own.in_graph(GraphName::DefaultGraph)))
            }
            Self::TriG(own) => own.parse_next(),
        }
    }
}

/// Reads a file. Masking is slow, so it is done only once the file has shown that it `is_loose`.
pub fn read(
    origin: &Origin,
    format: Format,
    is_loose: bool,
    mut terms: Terms<'_>,
) -> Result<(), Stop> {
    let (intake, label, base) = (terms.intake, origin.label(), &terms.scope.base);
    let mut parser = match format {
        Format::TriG => Parser::TriG(TriGParser::new().with_base_iri(base).at(label)?.low_level()),
        _ => Parser::Turtle(TurtleParser::new().with_base_iri(base).at(label)?.low_level()),
    };
    let mut blocks = Blocks::new(origin, intake.load, intake.block_bytes())?;
    let (mut masker, mut line, mut unparsed) = (Masker::new(true), 1, 0);
    terms.is_masked = is_loose;
    loop {
        let block = blocks.next(last_line_end)?;
        if let Some(block) = &block {
            if unparsed > MAX_ROW_BYTES {
                let problem = "no triple ends within the limit of 32 MiB from here";
                return Err(IngestError::at_line(label, line, problem).into());
            }
            line = if unparsed == 0 { block.first_line } else { line };
            unparsed += block.text.len();
        }
        let text = block.map(|own| if is_loose { masker.mask(&own.text) } else { own.text });
        parser.feed(text.as_deref());
        intake.take(|rows| {
            while let Some(quad) = parser.next() {
                let quad = quad.map_err(|error| {
                    let start = error.location().start;
                    let problem =
                        format!("column {}: {}", start.column + 1, complaint(error.message()));
                    if is_loose {
                        IngestError::at_line(label, start.line + 1, problem).into()
                    } else {
                        Stop::Misled
                    }
                })?;
                terms.push(quad, &line, rows)?;
                unparsed = 0;
            }
            Ok(())
        })?;
        if text.is_none() {
            warn_of_encoding(&blocks, intake);
            return Ok(());
        }
    }
}
