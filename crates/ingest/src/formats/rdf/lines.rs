//! N-Triples and N-Quads, whose lines are read on all threads.

use oxrdf::{GraphName, Quad};
use oxttl::{NQuadsParser, NTriplesParser, TurtleSyntaxError};

use super::loose::Masker;
use super::terms::{TermSpeller, complaint};
use crate::Format;
use crate::bytes::{InputFile, last_line_end};
use crate::error::PassEnd;
use crate::formats::text::read_blocks;
use crate::intake::Intake;

/// The statement in a line, unless it is a comment.
fn parse(line: &str, format: Format) -> Result<Option<Quad>, TurtleSyntaxError> {
    fn only<T, E>(mut items: impl Iterator<Item = Result<T, E>>) -> Result<Option<T>, E> {
        let first = items.next().transpose()?;
        items.next().transpose().map(|_| first)
    }
    match format {
        Format::NQuads => only(NQuadsParser::new().for_slice(line)),
        _ => Ok(only(NTriplesParser::new().for_slice(line))?
            .map(|triple| triple.in_graph(GraphName::DefaultGraph))),
    }
}

/// The line-based format that `line` is a statement of.
pub fn format_of_line(line: &str) -> Option<Format> {
    let quad = parse(&Masker::new(false).mask(line), Format::NQuads).ok()??;
    Some(if quad.graph_name.is_default_graph() { Format::NTriples } else { Format::NQuads })
}

pub fn read<'t>(
    origin: &InputFile,
    format: Format,
    intake: &Intake<'_>,
    terms: impl Fn() -> TermSpeller<'t> + Sync,
) -> Result<(), PassEnd> {
    read_blocks(origin, intake, last_line_end, |block, rows| {
        let mut terms = terms();
        for (offset, line) in block.lines() {
            let (place, strict) = ((block, offset..offset + line.len()), parse(line, format));
            terms.is_masked = strict.is_err();
            match strict
                .or_else(|error| parse(&Masker::new(false).mask(line), format).map_err(|_| error))
            {
                Ok(Some(quad)) => terms.push(quad, &place, rows)?,
                Ok(None) => {}
                Err(error) => {
                    let column = error.location().start.column + 1;
                    rows.bad(&place, &format!("column {column}: {}", complaint(error.message())))?;
                }
            }
        }
        Ok(())
    })
}
