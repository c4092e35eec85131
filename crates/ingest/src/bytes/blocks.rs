//! Cutting text into blocks of whole rows, and sharing the blocks between threads.

use std::ops::Range;

use parking_lot::Mutex;

use super::{InputFile, TextDecoder};
use crate::IngestError;
use crate::error::{At, PassEnd};
use crate::load::Load;

/// The most bytes in a row. It is checked as the row is read, so an endless one is refused early.
pub const MAX_ROW_BYTES: usize = 32 << 20;

/// Some whole rows.
pub struct TextBlock {
    pub text: String,
    /// The number of its first line, from 1.
    pub first_line: u64,
}

/// The line ends in `text`: LF, CR LF, or CR alone.
fn count_lines(text: &str) -> u64 {
    let bytes = text.as_bytes();
    let lone_returns =
        memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

impl TextBlock {
    /// The number of the line that the byte at `offset` is on.
    pub fn line_at(&self, offset: usize) -> u64 {
        self.first_line + count_lines(&self.text[..offset])
    }

    /// The lines that are not blank, each with its offset.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        let mut offset = 0;
        let lines = self.text.split(['\n', '\r']).map(move |line| {
            offset += line.len() + 1;
            (offset - line.len() - 1, line)
        });
        lines.filter(|(_, line)| !line.trim().is_empty())
    }
}

/// The length of the whole lines at the start of `text`. A CR at the very end may yet get its LF.
pub fn last_line_end(text: &str) -> usize {
    memchr::memrchr2(b'\n', b'\r', text.strip_suffix('\r').unwrap_or(text).as_bytes())
        .map_or(0, |at| at + 1)
}

pub struct TextBlocks<'r> {
    label: &'r str,
    text: TextDecoder<'r>,
    rest: String,
    line: u64,
    size: usize,
    /// The most bytes of text that are still to be read.
    left: usize,
}

impl<'r> TextBlocks<'r> {
    /// Blocks of about `size` bytes.
    pub fn new(origin: &'r InputFile, load: &Load<'_>, size: usize) -> Result<Self, IngestError> {
        Self::encoded(origin, load.options.encoding.as_deref(), size)
    }

    /// The same, for text that is known to have this `encoding`.
    pub fn encoded(
        origin: &'r InputFile,
        encoding: Option<&str>,
        size: usize,
    ) -> Result<Self, IngestError> {
        let text =
            origin.open().and_then(|bytes| TextDecoder::new(bytes, encoding)).at(origin.label())?;
        Ok(Self {
            label: origin.label(),
            text,
            rest: String::new(),
            line: 1,
            size,
            left: usize::MAX,
        })
    }

    /// The number of the line that the next block starts on.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The same text, but only these `bytes` of it.
    pub fn within(mut self, bytes: Range<usize>) -> Result<Self, IngestError> {
        self.left = bytes.end;
        self.skip(bytes.start).map(|()| self)
    }

    /// Passes over `bytes` of text.
    pub fn skip(&mut self, mut bytes: usize) -> Result<(), IngestError> {
        loop {
            // A CR waits for the LF that may follow it.
            let ready = self.rest.strip_suffix('\r').filter(|_| bytes > self.rest.len());
            let len = ready.map_or(self.rest.floor_char_boundary(bytes), str::len);
            self.line += count_lines(&self.rest[..len]);
            self.rest.drain(..len);
            bytes -= len;
            if bytes == 0 || bytes < self.rest.len() || !self.read()? {
                return Ok(());
            }
        }
    }

    fn read(&mut self) -> Result<bool, IngestError> {
        if self.left == 0 {
            return Ok(false);
        }
        let before = self.rest.len();
        let more = self.text.read_into(&mut self.rest);
        self.rest.truncate(self.rest.floor_char_boundary(before.saturating_add(self.left)));
        self.left -= self.rest.len() - before;
        more.map_err(|error| {
            IngestError::at_line(self.label, self.line + count_lines(&self.rest), error)
        })
    }

    /// Whether the text that is left has no characters but those that are `filler`.
    pub fn has_only(&mut self, filler: fn(char) -> bool) -> Result<bool, IngestError> {
        let mut checked = 0;
        while checked <= MAX_ROW_BYTES && self.rest[checked..].chars().all(filler) {
            checked = self.rest.len();
            if !self.read()? {
                return Ok(self.rest[checked..].chars().all(filler));
            }
        }
        Ok(false)
    }

    /// The next block. `whole_rows` gives the length of the whole rows at the start of some text.
    pub fn next(
        &mut self,
        whole_rows: impl Fn(&str) -> usize,
    ) -> Result<Option<TextBlock>, IngestError> {
        let mut wanted = self.size;
        let len = loop {
            match self.read()? {
                false => break self.rest.len(),
                true if self.rest.len() < wanted => {}
                true => match whole_rows(&self.rest) {
                    0 if self.rest.len() > MAX_ROW_BYTES => {
                        let problem = "this row is longer than the limit of 32 MiB, \
                                       or has a quote that is never closed";
                        return Err(IngestError::at_line(self.label, self.line, problem));
                    }
                    0 => wanted = (2 * self.rest.len()).min(MAX_ROW_BYTES + 1),
                    len => break len,
                },
            }
        };
        let rest = self.rest.split_off(len);
        let block =
            TextBlock { text: std::mem::replace(&mut self.rest, rest), first_line: self.line };
        self.line += count_lines(&block.text);
        Ok((len > 0).then_some(block))
    }
}

/// Runs `work` on each item that `next` gives, on up to `threads` threads of the current pool.
/// If several fail, the failure of the earliest item is the one returned.
pub fn share<T>(
    threads: usize,
    next: impl FnMut() -> Result<Option<T>, IngestError> + Send,
    work: impl Fn(T) -> Result<(), PassEnd> + Sync,
) -> Result<(), PassEnd> {
    let source = Mutex::new((next, 0u64));
    let failure = Mutex::new(None::<(u64, PassEnd)>);
    let fail = |number: u64, stop: PassEnd| {
        let failure = &mut *failure.lock();
        if failure.as_ref().is_none_or(|(earliest, _)| number < *earliest) {
            *failure = Some((number, stop));
        }
    };
    let run = || loop {
        let (number, item) = {
            let (next, taken) = &mut *source.lock();
            if failure.lock().is_some() {
                return;
            }
            *taken += 1;
            match next() {
                Ok(Some(item)) => (*taken, item),
                Ok(None) => return,
                Err(error) => return fail(*taken, error.into()),
            }
        };
        if let Err(stop) = work(item) {
            return fail(number, stop);
        }
    };
    rayon::in_place_scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| run()));
        run();
    });
    failure.into_inner().map_or(Ok(()), |(_, stop)| Err(stop))
}
