//! Giving text to a parser that pulls it, and may hold all that it has pulled since its last
//! statement.

use std::cell::RefCell;
use std::io::{self, Read};

use oxrdf::Quad;

use super::terms::{TermSpeller, complaint};
use crate::IngestError;
use crate::error::PassEnd;
use crate::intake::ThreadIntake;

/// The most bytes between two statements, and the error for more.
pub type Gap = (usize, &'static str);

/// Gives the next text, which is empty at the end.
type Supply<'f> = &'f mut dyn FnMut() -> Result<String, IngestError>;

pub struct ParserInput<'f>(RefCell<InputState<'f>>);

struct InputState<'f> {
    label: &'f str,
    supply: Supply<'f>,
    gap: Gap,
    text: String,
    /// The bytes of the text that have been given, and the line that the last of them is on.
    given: usize,
    line: u64,
    is_line_done: bool,
    /// The bytes since the last statement, with those that they have expanded to and without.
    unparsed: usize,
    unparsed_text: usize,
    failure: Option<IngestError>,
}

impl<'f> ParserInput<'f> {
    /// The text from a `supply`, which starts on this `line`.
    pub fn new(label: &'f str, line: u64, supply: Supply<'f>, gap: Gap) -> Self {
        Self(RefCell::new(InputState {
            label,
            supply,
            gap,
            text: String::new(),
            given: 0,
            line,
            is_line_done: false,
            unparsed: 0,
            unparsed_text: 0,
            failure: None,
        }))
    }

    /// The error for a `problem` that the parser has met, or for the failure of the text that caused it.
    pub fn refusal(&self, problem: impl ToString) -> IngestError {
        let state = &mut *self.0.borrow_mut();
        let failure = state.failure.take();
        failure.unwrap_or_else(|| IngestError::at_line(state.label, state.line, complaint(problem)))
    }

    /// Counts `bytes` that the parser has made of its text, as if it had been given those too.
    pub fn expand(&self, bytes: usize) -> Result<(), IngestError> {
        self.0.borrow_mut().count(bytes)
    }

    /// Passes on a statement of the parser.
    pub fn push(
        &self,
        quad: Quad,
        terms: &mut TermSpeller<'_>,
        rows: &mut ThreadIntake<'_, '_>,
    ) -> Result<(), PassEnd> {
        let state = &mut *self.0.borrow_mut();
        terms.earn(std::mem::take(&mut state.unparsed_text));
        state.unparsed = 0;
        terms.push(quad, &state.line, rows)
    }
}

impl InputState<'_> {
    fn count(&mut self, bytes: usize) -> Result<(), IngestError> {
        self.unparsed += bytes;
        match self.gap {
            (most, excess) if self.unparsed > most => {
                Err(IngestError::at_line(self.label, self.line, excess))
            }
            _ => Ok(()),
        }
    }

    fn give(&mut self, out: &mut [u8]) -> Result<usize, IngestError> {
        if self.given == self.text.len() {
            (self.text, self.given) = ((self.supply)()?, 0);
        }
        let rest = &self.text.as_bytes()[self.given..];
        let rest = &rest[..rest.len().min(out.len())];
        let end = memchr::memchr(b'\n', rest);
        let len = end.map_or(rest.len(), |at| at + 1);
        out[..len].copy_from_slice(&rest[..len]);
        self.given += len;
        self.unparsed_text += len;
        self.line += u64::from(len > 0 && std::mem::replace(&mut self.is_line_done, end.is_some()));
        self.count(len).map(|()| len)
    }
}

/// It gives a line at a time, so that it knows which one the parser is at.
impl Read for &ParserInput<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let state = &mut *self.0.borrow_mut();
        state.give(out).map_err(|failure| {
            state.failure = Some(failure);
            io::ErrorKind::Other.into()
        })
    }
}
