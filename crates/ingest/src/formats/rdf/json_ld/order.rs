//! Putting the members of each object in the order in which the parser can stream them.
//!
//! That is `@context`, `@type`, `@id`, the rest, and `@graph`. Only the members that end within some bytes
//! of an object's start can be moved. Every token also goes to the meter, and the parser checks the syntax.

use std::borrow::Cow;
use std::ops::Range;

use oxrdf::BlankNode;

use super::contexts::KeyRole;
use super::meter::CostMeter;
use crate::IngestError;
use crate::bytes::TextBlocks;
use crate::formats::json_array::Nesting;

/// How far it looks ahead.
pub const WINDOW_BYTES: usize = 8 << 20;
/// A file that is one object of more bytes gets an `@id` if it has none, so that the parser does not hold it.
const MAX_ANONYMOUS_BYTES: usize = 1 << 20;
/// It passes on about this much at a time.
pub const BLOCK_BYTES: usize = 1 << 14;
pub const MISORDERED: &str = "an object must have `@context`, `@type` and `@id` in its first 8 MiB";

/// Takes a prefix and its IRI.
type Declare<'r> = &'r dyn Fn(&str, &str);

pub struct Reorder<'r> {
    label: &'r str,
    blocks: TextBlocks<'r>,
    meter: CostMeter,
    declare: Declare<'r>,
    /// Text that has been read. It is passed on up to `given`, which is on this `line`, and in order up to `at`.
    window: String,
    given: usize,
    line: u64,
    at: usize,
    /// The opening bracket of each array and object around that.
    open: Vec<u8>,
    is_at_key: bool,
}

/// The text of a string with its quotes.
fn unquoted(string: &str) -> Option<Cow<'_, str>> {
    match string.contains('\\') {
        true => serde_json::from_str(string).ok().map(Cow::Owned),
        false => string.strip_prefix('"')?.strip_suffix('"').map(Cow::Borrowed),
    }
}

/// The key of a `member`, and its value.
fn split(member: &str) -> Option<(Cow<'_, str>, &str)> {
    let mut nesting = Nesting::default();
    let colon = member.bytes().position(|byte| nesting.step(byte) && byte == b':')?;
    Some((unquoted(member[..colon].trim_ascii())?, &member[colon + 1..]))
}

impl<'r> Reorder<'r> {
    pub fn new(
        label: &'r str,
        blocks: TextBlocks<'r>,
        meter: CostMeter,
        declare: Declare<'r>,
    ) -> Self {
        let (window, open) = Default::default();
        Self {
            label,
            blocks,
            meter,
            declare,
            window,
            given: 0,
            line: 1,
            at: 0,
            open,
            is_at_key: false,
        }
    }

    /// The next text, which is empty at the end.
    pub fn next_block(&mut self) -> Result<String, IngestError> {
        if self.given > self.window.len() / 2 {
            self.window.drain(..self.given);
            (self.given, self.at) = (0, 0);
        }
        while self.at < self.given + BLOCK_BYTES && (self.at < self.window.len() || self.read()?) {
            self.token()?;
        }
        self.line = self.line_here();
        Ok(self.window[std::mem::replace(&mut self.given, self.at)..self.at].to_owned())
    }

    fn line_here(&self) -> u64 {
        self.line
            + memchr::memchr_iter(b'\n', &self.window.as_bytes()[self.given..self.at]).count()
                as u64
    }

    fn refusal(&self, problem: impl std::fmt::Display) -> IngestError {
        IngestError::at_line(self.label, self.line_here(), problem)
    }

    fn read(&mut self) -> Result<bool, IngestError> {
        Ok(self.blocks.next(str::len)?.map(|block| self.window.push_str(&block.text)).is_some())
    }

    /// Where the first byte that `is_end` is, unless it is too far ahead or there is none.
    fn find(
        &mut self,
        mut is_end: impl FnMut(usize, u8) -> bool,
    ) -> Result<Option<usize>, IngestError> {
        let mut from = self.at;
        loop {
            let to = self.window.len().min(self.at + WINDOW_BYTES);
            let found = (from..)
                .zip(&self.window.as_bytes()[from..to])
                .find(|&(at, &byte)| is_end(at, byte));
            let found = found.map(|(at, _)| at);
            if found.is_some() || to == self.at + WINDOW_BYTES || !self.read()? {
                return Ok(found);
            }
            from = to;
        }
    }

    fn token(&mut self) -> Result<(), IngestError> {
        let byte = self.window.as_bytes()[self.at];
        match byte {
            b'{' => self.meter.start_object().map_err(|problem| self.refusal(problem))?,
            b'[' => self.meter.start_array().map_err(|problem| self.refusal(problem))?,
            b'}' | b']' => match self.open.pop() {
                Some(b'{') => self.meter.end_object(),
                _ => self.meter.end_array(),
            },
            b',' => self.is_at_key = self.open.last() == Some(&b'{'),
            b':' => self.is_at_key = false,
            _ if byte.is_ascii_whitespace() => {}
            _ => return self.scalar(),
        }
        self.at += 1;
        if matches!(byte, b'{' | b'[') {
            self.open.push(byte);
            self.is_at_key = byte == b'{';
        }
        if byte == b'{' { self.sort_members() } else { Ok(()) }
    }

    fn scalar(&mut self) -> Result<(), IngestError> {
        let mut nesting = Nesting::default();
        let is_end = |_, byte: u8| {
            nesting.step(byte) && (b",:[]{}".contains(&byte) || byte.is_ascii_whitespace())
        };
        let end = match self.find(is_end)? {
            None if self.window.len() >= self.at + WINDOW_BYTES => {
                return Err(self.refusal("a string is longer than the limit of 8 MiB"));
            }
            end => end.unwrap_or(self.window.len()),
        };
        let string = unquoted(&self.window[self.at..end]);
        let outcome = match string.as_deref() {
            Some("@context") if self.is_at_key => Err(MISORDERED.to_owned()),
            Some(key) if self.is_at_key => {
                self.meter.key(key);
                Ok(())
            }
            string => self.meter.scalar(end - self.at, string),
        };
        outcome.map_err(|problem| self.refusal(problem))?;
        self.at = end;
        Ok(())
    }

    /// Sorts the members of the object that has just started, and passes over its context.
    fn sort_members(&mut self) -> Result<(), IngestError> {
        let (mut members, mut start, mut nesting) =
            (Vec::<Range<usize>>::new(), self.at, Nesting::default());
        let end = self.find(|at, byte| {
            if nesting.step(byte) && (nesting.depth < 0 || nesting.depth == 0 && byte == b',') {
                members.push(std::mem::replace(&mut start, at + 1)..at);
            }
            nesting.depth < 0
        })?;
        let parts = |member: &Range<usize>| split(&self.window[member.clone()]);
        let mut contexts_len = 0;
        for member in &members {
            let Some((_, value)) = parts(member).filter(|(key, _)| key == "@context") else {
                continue;
            };
            let context = serde_json::from_str(value)
                .map_err(|_| self.refusal("this context is no valid JSON"))?;
            let prefixes = self.meter.context(context).map_err(|problem| self.refusal(problem))?;
            prefixes.iter().for_each(|(prefix, iri)| (self.declare)(prefix, iri));
            contexts_len += member.len() + usize::from(contexts_len > 0);
        }
        let rank = |member: &Range<usize>| match parts(member)
            .map(|(key, _)| (self.meter.role(&key), key))
        {
            Some((KeyRole::Context, key)) if key == "@context" => KeyRole::Context,
            Some((role @ (KeyRole::Type | KeyRole::Id | KeyRole::Graph), _)) => role,
            _ => KeyRole::Property,
        };
        let is_large_root = self.open.len() == 1
            && end.unwrap_or(self.window.len()) - self.at > MAX_ANONYMOUS_BYTES;
        let unfinished = end.is_none().then_some(start..self.window.len());
        let roles = || {
            members
                .iter()
                .chain(&unfinished)
                .filter_map(parts)
                .map(|(key, _)| self.meter.role(&key))
        };
        let is_plain = |role| {
            matches!(
                role,
                KeyRole::Context | KeyRole::Type | KeyRole::Container | KeyRole::Property
            )
        };
        let needs_id =
            is_large_root && roles().all(is_plain) && roles().any(|role| role > KeyRole::Type);
        if needs_id || !members.is_sorted_by_key(rank) {
            members.sort_by_cached_key(rank);
            let id = format!(r#""@id":"{}""#, BlankNode::default());
            let leading = members.partition_point(|member| rank(member) < KeyRole::Id);
            let mut sorted = Vec::from_iter(members.into_iter().map(|member| &self.window[member]));
            sorted.splice(leading..leading, needs_id.then_some(&*id));
            // What follows is the rest of the object, or its end.
            let after = if end.is_some() { &self.window[start - 1..start] } else { "," };
            let sorted = sorted.join(",") + after;
            self.window.replace_range(self.at..start, &sorted);
        }
        self.at += contexts_len;
        Ok(())
    }
}
