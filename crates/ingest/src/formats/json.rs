//! JSON: objects whose keys are the columns, or arrays. They are one on each line, or the items of
//! one array.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use quadrille_format::Kind;
use quadrille_format::text::excerpt;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::json_array;
use super::source::{Facts, MAX_FILE_COLUMNS, Source};
use super::text::read_rest;
use crate::IngestError;
use crate::bytes::{Block, Blocks, Origin, ending, last_line_end};
use crate::error::Stop;
use crate::intake::Intake;
use crate::load::Load;
use crate::types::Entry;

/// The bytes at the start of a file in which its keys are first looked for.
const SAMPLE_BYTES: usize = 1 << 15;

/// A line's values as they are spelled, each with its key if the line is an object.
type Members<'t> = Vec<(Option<Cow<'t, str>>, &'t RawValue)>;

struct Line;

impl<'t> Visitor<'t> for Line {
    type Value = Members<'t>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'t>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let member = |(key, value): (&'t RawValue, _)| {
            Ok((Some(string(key.get()).map_err(serde::de::Error::custom)?), value))
        };
        limited(std::iter::from_fn(|| map.next_entry().transpose()).map(|entry| member(entry?)))
    }

    fn visit_seq<A: SeqAccess<'t>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        limited(
            std::iter::from_fn(|| items.next_element().transpose()).map(|value| Ok((None, value?))),
        )
    }
}

/// Collects the members of a line, but stops at the first that is one too many.
fn limited<T, E: serde::de::Error>(
    members: impl Iterator<Item = Result<T, E>>,
) -> Result<Vec<T>, E> {
    let members = members.take(MAX_FILE_COLUMNS + 1).collect::<Result<Vec<_>, _>>()?;
    if members.len() > MAX_FILE_COLUMNS {
        return Err(E::custom(format_args!("more values than the limit of {MAX_FILE_COLUMNS}")));
    }
    Ok(members)
}

fn string(quoted: &str) -> serde_json::Result<Cow<'_, str>> {
    if quoted.contains('\\') {
        serde_json::from_str(quoted).map(Cow::Owned)
    } else {
        Ok(quoted[1..quoted.len() - 1].into())
    }
}

fn members(line: &str) -> serde_json::Result<Members<'_>> {
    let mut parser = serde_json::Deserializer::from_str(line.trim_start_matches('\u{feff}'));
    let members = parser.deserialize_any(Line)?;
    parser.end().map(|()| members)
}

/// A number stays as it is spelled, so that no digit is lost; a nested value stays JSON text.
fn cell(value: &RawValue) -> serde_json::Result<Entry<'_>> {
    Ok(match value.get() {
        "null" => Entry::NULL,
        quoted if quoted.starts_with('"') => Entry::Quoted(string(quoted)?),
        other => Entry::Spelled(other.into()),
    })
}

/// Why `text` was refused, with the part of it where the fault is.
fn complaint(text: &str, error: &serde_json::Error, is_item: bool) -> String {
    let message = error.to_string();
    let message = excerpt(message.split(" at line ").next().unwrap_or_default());
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    let found = excerpt(&line[line.floor_char_boundary(error.column().saturating_sub(1))..]);
    let place = if is_item { "" } else { " on one line" };
    format!("this is not one JSON object or array{place}: {message}, at `{found}`")
}

pub struct Json<'a> {
    origin: &'a Origin,
    /// The bytes before the first item, if it is one array.
    start: Option<usize>,
    facts: Facts,
}

impl<'a> Json<'a> {
    /// Finds the columns in the first rows or, to be `thorough`, in all of them.
    pub fn open(origin: &'a Origin, load: &Load<'_>, thorough: bool) -> Result<Self, IngestError> {
        let head = Blocks::new(origin, load, SAMPLE_BYTES)?.next(str::len)?;
        let is_lines = matches!(ending(origin.file_name()).as_deref(), Some("jsonl" | "ndjson"))
            || load.options.format.is_some();
        let start = head.and_then(|own| json_array::start(&own.text, is_lines));
        let mut own = Self { origin, start, facts: Facts::default() };
        let mut blocks = own.blocks(load, SAMPLE_BYTES)?;
        let (mut names, mut width, mut first_error) = (Vec::<String>::new(), None, None);
        let mut known = HashSet::new();
        while let Some(block) = blocks.next(own.whole_rows())? {
            load.settings.progress.advance(0)?;
            for row in own.rows(&block)?.0 {
                let text = &block.text[row.clone()];
                let refusal = |problem| {
                    IngestError::at_line(origin.label(), block.line_at(row.start), problem)
                };
                let members = members(text).unwrap_or_else(|error| {
                    first_error
                        .get_or_insert_with(|| refusal(complaint(text, &error, start.is_some())));
                    Vec::new()
                });
                let is_object = |(key, value): &(Option<_>, &RawValue)| {
                    key.is_none() && value.get().starts_with('{')
                };
                if start.is_none() && members.len() > 1 && members.iter().all(is_object) {
                    return Err(refusal("this is one of several arrays of objects; write one array, or one object on each line".into()));
                }
                width = width
                    .or(members.first().filter(|(key, _)| key.is_none()).map(|_| members.len()));
                for key in members.into_iter().filter_map(|(key, _)| key) {
                    if !known.contains(&*key) {
                        known.insert(key.to_string());
                        names.push(key.into_owned());
                    }
                }
                if names.len() > MAX_FILE_COLUMNS {
                    return Err(refusal(format!(
                        "it has more keys than the limit of {MAX_FILE_COLUMNS}"
                    )));
                }
            }
            if !thorough && (width.is_some() || !names.is_empty() || first_error.is_some()) {
                break;
            }
        }
        let format = if start.is_some() { "a JSON array" } else { "JSON Lines" };
        own.facts = Facts::of(format, "line", names.into_iter().map(|name| (name, None::<Kind>)));
        own.facts.is_untyped = true;
        match (own.facts.kinds.is_empty(), width, first_error) {
            (true, Some(width), _) => {
                (own.facts.names, own.facts.kinds) = (None, vec![None; width])
            }
            (true, None, Some(error)) => return Err(error),
            _ => {}
        }
        Ok(own)
    }

    fn blocks(&self, load: &Load<'_>, size: usize) -> Result<Blocks<'a>, IngestError> {
        let mut blocks = Blocks::new(self.origin, load, size)?;
        blocks.skip(self.start.unwrap_or(0)).map(|()| blocks)
    }

    fn whole_rows(&self) -> fn(&str) -> usize {
        if self.start.is_some() { json_array::whole_items } else { last_line_end }
    }

    /// Where the rows of a block are, and whether the file may end after them.
    fn rows(&self, block: &Block) -> Result<(Vec<Range<usize>>, bool), IngestError> {
        if self.start.is_none() {
            return Ok((block.lines().map(|(at, line)| at..at + line.len()).collect(), true));
        }
        json_array::items(&block.text).map_err(|(at, problem)| {
            IngestError::at_line(self.origin.label(), block.line_at(at), problem)
        })
    }

    /// Puts the members of a line in `cells`. The inner error is what is wrong with the line.
    fn arrange<'t>(
        &self,
        members: Members<'t>,
        cells: &mut Vec<Option<Entry<'t>>>,
    ) -> Result<Result<(), String>, Stop> {
        cells.clear();
        cells.resize(self.facts.kinds.len(), None);
        if self.facts.names.is_none() && members.len() != cells.len() {
            return Ok(Err(format!("expected {} values, found {}", cells.len(), members.len())));
        }
        for (place, (key, value)) in members.into_iter().enumerate() {
            let column = match (&key, &self.facts.names) {
                (Some(key), Some(names)) if names.get(place).is_some_and(|name| name == key) => {
                    place
                }
                (Some(key), Some(names)) => {
                    names.iter().position(|name| name == key).ok_or(Stop::Misled)?
                }
                (None, None) => place,
                _ => return Ok(Err("rows must be all objects or all arrays".into())),
            };
            match cell(value) {
                Ok(_) if cells[column].is_some() => {
                    return Ok(Err(format!(
                        "the key \"{}\" comes twice",
                        excerpt(&key.unwrap_or_default())
                    )));
                }
                Ok(cell) => cells[column] = Some(cell),
                Err(error) => return Ok(Err(complaint(value.get(), &error, self.start.is_some()))),
            }
        }
        Ok(Ok(()))
    }
}

impl Source for Json<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let (mut blocks, may_end) = (
            self.blocks(intake.load, intake.block_bytes())?,
            AtomicBool::new(self.start.is_none()),
        );
        read_rest(&mut blocks, intake, self.whole_rows(), |block, rows| {
            let (mut found, mut cells) = (Vec::new(), Vec::new());
            let (places, is_last) = self.rows(block)?;
            may_end.fetch_or(is_last, Relaxed);
            for bytes in places {
                let (text, place) = (&block.text[bytes.clone()], (block, bytes));
                match members(text).map_or_else(
                    |error| Ok(Err(complaint(text, &error, self.start.is_some()))),
                    |members| self.arrange(members, &mut found),
                )? {
                    Ok(()) => {
                        cells.clear();
                        cells.extend(found.drain(..).map(|cell| cell.unwrap_or(Entry::NULL)));
                        rows.push(&cells, &place)?;
                    }
                    Err(problem) => rows.bad(&place, &problem)?,
                }
            }
            Ok(())
        })?;
        let unended = || IngestError::at_line(intake.label, blocks.line(), json_array::UNENDED);
        if may_end.into_inner() { Ok(()) } else { Err(unended().into()) }
    }
}
