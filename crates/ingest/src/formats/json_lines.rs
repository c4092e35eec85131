//! JSON Lines: one object on each line, whose keys are the columns; or one array on each.

use std::borrow::Cow;
use std::fmt;

use quadrille_format::Kind;
use quadrille_format::text::excerpt;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::source::{Facts, MAX_FILE_COLUMNS, Source, read_blocks};
use crate::IngestError;
use crate::bytes::{Blocks, Origin, last_line_end};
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
        std::iter::from_fn(|| map.next_entry().transpose())
            .take(MAX_FILE_COLUMNS)
            .map(|entry| member(entry?))
            .collect()
    }

    fn visit_seq<A: SeqAccess<'t>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .take(MAX_FILE_COLUMNS)
            .map(|value| Ok((None, value?)))
            .collect()
    }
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
fn complaint(text: &str, error: &serde_json::Error) -> String {
    let message = error.to_string();
    let message = excerpt(message.split(" at line ").next().unwrap_or_default());
    let found = excerpt(&text[text.floor_char_boundary(error.column().saturating_sub(1))..]);
    format!("this is not one JSON object or array on one line: {message}, at `{found}`")
}

pub struct JsonLines<'a> {
    origin: &'a Origin,
    facts: Facts,
}

impl<'a> JsonLines<'a> {
    /// Finds the columns in the first lines, or in all of them.
    pub fn open(
        origin: &'a Origin,
        load: &Load<'_>,
        all_columns: bool,
    ) -> Result<Self, IngestError> {
        let mut blocks = Blocks::new(origin, load, SAMPLE_BYTES)?;
        let mut names = Vec::<String>::new();
        let mut width = None;
        let mut first_error = None;
        while let Some(block) = blocks.next(last_line_end)? {
            load.settings.progress.advance(0)?;
            for (offset, line) in block.lines() {
                let members = members(line).inspect_err(|error| {
                    first_error.get_or_insert_with(|| {
                        IngestError::at_line(
                            origin.label(),
                            block.line_at(offset),
                            complaint(line, error),
                        )
                    });
                });
                let members = members.unwrap_or_default();
                if members.len() > 1
                    && members
                        .iter()
                        .all(|(key, value)| key.is_none() && value.get().starts_with('{'))
                {
                    return Err(IngestError::at(
                        origin.label(),
                        "this is one JSON array of objects; write one object on each line",
                    ));
                }
                width = width
                    .or(members.first().filter(|(key, _)| key.is_none()).map(|_| members.len()));
                for key in members.into_iter().filter_map(|(key, _)| key) {
                    if !names.iter().any(|name| *name == key) {
                        names.push(key.into_owned());
                    }
                }
                if names.len() > MAX_FILE_COLUMNS {
                    return Err(IngestError::at(
                        origin.label(),
                        format_args!("it has more keys than the limit of {MAX_FILE_COLUMNS}"),
                    ));
                }
            }
            if !all_columns && (width.is_some() || !names.is_empty() || first_error.is_some()) {
                break;
            }
        }
        let mut facts =
            Facts::of("JSON Lines", "line", names.into_iter().map(|name| (name, None::<Kind>)));
        match (facts.kinds.is_empty(), width, first_error) {
            (true, Some(width), _) => (facts.names, facts.kinds) = (None, vec![None; width]),
            (true, None, Some(error)) => return Err(error),
            _ => {}
        }
        Ok(Self { origin, facts })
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
                    names.iter().position(|name| name == key).ok_or(Stop::NewColumn)?
                }
                (None, None) => place,
                _ => return Ok(Err("lines must be all objects or all arrays".into())),
            };
            match cell(value) {
                Ok(_) if cells[column].is_some() => {
                    return Ok(Err(format!(
                        "the key \"{}\" comes twice",
                        excerpt(&key.unwrap_or_default())
                    )));
                }
                Ok(cell) => cells[column] = Some(cell),
                Err(error) => return Ok(Err(complaint(value.get(), &error))),
            }
        }
        Ok(Ok(()))
    }
}

impl Source for JsonLines<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        read_blocks(self.origin, intake, last_line_end, |block, rows| {
            let (mut found, mut cells) = (Vec::new(), Vec::new());
            for (offset, line) in block.lines() {
                let place = (block, offset..offset + line.len());
                match members(line).map_or_else(
                    |error| Ok(Err(complaint(line, &error))),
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
        })
    }
}
