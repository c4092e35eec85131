//! Giving text to a parser that pulls it, and may hold all that it has pulled since its last
//! statement.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::Quad;

use super::terms::{Terms, complaint};
use crate::IngestError;
use crate::bytes::{Block, Blocks};
use crate::error::Stop;
use crate::formats::text::warn_of_encoding;

/// What is checked of a format's text before its parser sees it.
pub struct Checks<'d> {
    /// The length of the start of some text that can be checked without the rest.
    pub whole: fn(&str) -> usize,
    /// Prepares a block. Returns the most bytes that it expands to, or what is wrong with it.
    pub check: &'d mut dyn FnMut(&mut String) -> Result<usize, String>,
    /// The most bytes between two statements, and the error for more.
    pub most_bytes: usize,
    pub excess: &'static str,
}

pub struct Feed<'f>(RefCell<State<'f>>);

struct State<'f> {
    label: &'f str,
    blocks: Blocks<'f>,
    checks: Checks<'f>,
    block: Block,
    /// The bytes of the block that have been given, and the line that the last of them is on.
    given: usize,
    line: u64,
    is_line_done: bool,
    unparsed: usize,
    failure: Option<IngestError>,
}

impl<'f> Feed<'f> {
    pub fn new(label: &'f str, blocks: Blocks<'f>, checks: Checks<'f>) -> Self {
        let block = Block { text: String::new(), first_line: 1 };
        Self(RefCell::new(State {
            label,
            blocks,
            checks,
            block,
            given: 0,
            line: 1,
            is_line_done: false,
            unparsed: 0,
            failure: None,
        }))
    }

    /// The line that the parser is at.
    pub fn line(&self) -> u64 {
        self.0.borrow().line
    }

    /// Passes on the statements of a parser that reads this feed.
    pub fn drain(
        &self,
        quads: impl Iterator<Item = Result<Quad, String>>,
        terms: &mut Terms<'_>,
    ) -> Result<(), Stop> {
        let intake = terms.intake;
        intake.take(|rows| {
            for quad in quads {
                let state = &mut *self.0.borrow_mut();
                let quad = quad.map_err(|problem| {
                    state.failure.take().unwrap_or_else(|| {
                        IngestError::at_line(state.label, state.line, complaint(problem))
                    })
                })?;
                state.unparsed = 0;
                terms.push(quad, &state.line, rows)?;
            }
            Ok(())
        })?;
        warn_of_encoding(&self.0.borrow().blocks, intake);
        Ok(())
    }
}

impl State<'_> {
    fn next_block(&mut self) -> Result<(), IngestError> {
        let Some(mut block) = self.blocks.next(self.checks.whole)? else { return Ok(()) };
        let refusal = |problem: &str| IngestError::at_line(self.label, self.line, problem);
        self.unparsed += (self.checks.check)(&mut block.text).map_err(|own| refusal(&own))?;
        if self.unparsed > self.checks.most_bytes {
            return Err(refusal(self.checks.excess));
        }
        (self.block, self.given) = (block, 0);
        Ok(())
    }
}

/// It gives a line at a time, so that it knows which one the parser is at.
impl Read for &Feed<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let state = &mut *self.0.borrow_mut();
        if state.given == state.block.text.len()
            && let Err(failure) = state.next_block()
        {
            state.failure = Some(failure);
            return Err(io::ErrorKind::Other.into());
        }
        let rest = &state.block.text.as_bytes()[state.given..];
        let rest = &rest[..rest.len().min(out.len())];
        let end = memchr::memchr(b'\n', rest);
        let len = end.map_or(rest.len(), |at| at + 1);
        out[..len].copy_from_slice(&rest[..len]);
        state.given += len;
        state.line +=
            u64::from(len > 0 && std::mem::replace(&mut state.is_line_done, end.is_some()));
        Ok(len)
    }
}
