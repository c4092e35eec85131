//! Turtle and TriG. Their statements run over many lines, so one thread reads them, and no error
//! can be skipped.

mod scanner;

use oxrdf::{GraphName, Quad};
use oxttl::trig::LowLevelTriGParser;
use oxttl::turtle::LowLevelTurtleParser;
use oxttl::{TriGParser, TurtleParser, TurtleSyntaxError};

use self::scanner::DirectiveScanner;
use super::loose::Masker;
use super::terms::{TermSpeller, complaint, declare_prefix};
use crate::bytes::{InputFile, MAX_ROW_BYTES, TextBlock, TextBlocks, last_line_end};
use crate::error::{At, PassEnd};
use crate::{Format, IngestError};

enum DocumentParser {
    Turtle(LowLevelTurtleParser),
    TriG(LowLevelTriGParser),
}

impl DocumentParser {
    /// Takes more text, or the end of it.
    fn feed(&mut self, text: Option<&str>) {
        match (self, text) {
            (Self::Turtle(parser), Some(text)) => parser.extend_from_slice(text.as_bytes()),
            (Self::TriG(parser), Some(text)) => parser.extend_from_slice(text.as_bytes()),
            (Self::Turtle(parser), None) => parser.end(),
            (Self::TriG(parser), None) => parser.end(),
        }
    }

    fn next(&mut self) -> Option<Result<Quad, TurtleSyntaxError>> {
        match self {
            Self::Turtle(parser) => {
                Some(parser.parse_next()?.map(|triple| triple.in_graph(GraphName::DefaultGraph)))
            }
            Self::TriG(parser) => parser.parse_next(),
        }
    }
}

/// Reads a file. Masking is slow, so it is done only once the file has shown that it `is_loose`.
pub fn read(
    origin: &InputFile,
    format: Format,
    is_loose: bool,
    mut terms: TermSpeller<'_>,
) -> Result<(), PassEnd> {
    let (intake, scope, label, base) = (terms.intake, terms.scope, origin.label(), &terms.base());
    let mut parser = match format {
        Format::TriG => {
            DocumentParser::TriG(TriGParser::new().with_base_iri(base).at(label)?.low_level())
        }
        _ => DocumentParser::Turtle(TurtleParser::new().with_base_iri(base).at(label)?.low_level()),
    };
    let mut blocks = TextBlocks::new(origin, intake.load, intake.block_bytes())?;
    let (mut masker, mut line, mut unparsed) = (Masker::new(true), 1, 0);
    let mut scanner = DirectiveScanner::new(base.clone());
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
            terms.earn(block.text.len());
        }
        let block = block.map(|block| {
            if is_loose { TextBlock { text: masker.mask(&block.text), ..block } } else { block }
        });
        if let Some(block) = &block {
            let scanned = scanner
                .scan(&block.text, &mut |prefix, iri| declare_prefix(intake, scope, prefix, iri));
            scanned.map_err(|(at, problem)| {
                IngestError::at_line(
                    label,
                    block.line_at(block.text.floor_char_boundary(at)),
                    problem,
                )
            })?;
        }
        parser.feed(block.as_ref().map(|block| &*block.text));
        intake.take(|rows| {
            while let Some(quad) = parser.next() {
                let quad = quad.map_err(|error| {
                    let start = error.location().start;
                    let problem =
                        format!("column {}: {}", start.column + 1, complaint(error.message()));
                    if is_loose {
                        IngestError::at_line(label, start.line + 1, problem).into()
                    } else {
                        PassEnd::Misled
                    }
                })?;
                terms.push(quad, &line, rows)?;
                unparsed = 0;
            }
            Ok(())
        })?;
        if block.is_none() {
            return Ok(());
        }
    }
}
