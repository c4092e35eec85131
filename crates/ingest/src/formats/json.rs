//! JSON: objects whose keys are the columns, or arrays. They are one on each line, or the items of
//! one array, which an object may hold.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_value::Kind;
use quadrille_value::text::excerpt;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::source::{FileFacts, MAX_FILE_COLUMNS, RowSource};
use super::text::{check_text, read_rest};
use super::{json_array, json_object};
use crate::bytes::{InputFile, TextBlock, TextBlocks, last_line_end};
use crate::error::PassEnd;
use crate::intake::Intake;
use crate::load::Load;
use crate::types::RawCell;
use crate::warnings::listed_names;
use crate::{Format, IngestError};

/// The bytes at the start of a file in which its keys are first looked for.
const SAMPLE_BYTES: usize = 1 << 15;

/// A line's values as they are spelled, each with its key if the line is an object.
type RowMembers<'t> = Vec<(Option<Cow<'t, str>>, &'t RawValue)>;

struct LineVisitor;

impl<'t> Visitor<'t> for LineVisitor {
    type Value = RowMembers<'t>;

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

fn members(line: &str) -> serde_json::Result<RowMembers<'_>> {
    let mut parser = serde_json::Deserializer::from_str(line.trim_start_matches('\u{feff}'));
    let members = parser.deserialize_any(LineVisitor)?;
    parser.end().map(|()| members)
}

/// The members of a feature of GeoJSON: its properties, and then its `id` and its `geometry`.
/// If a property has such a name and another value, that of the feature starts with `feature_`.
fn flattened(feature: RowMembers<'_>) -> serde_json::Result<RowMembers<'_>> {
    let (mut properties, mut others) = (Vec::new(), Vec::new());
    for (key, value) in feature {
        match (key.as_deref(), value.get()) {
            (Some("type"), "\"Feature\"") | (Some("properties"), "null") => {}
            (Some("properties"), object) if object.starts_with('{') => {
                properties.extend(members(object)?)
            }
            _ => others.push((key, value)),
        }
    }
    let known: HashMap<_, _> =
        properties.iter().map(|(key, value)| (key.clone(), value.get())).collect();
    for (key, value) in others {
        match (known.get(&key), key) {
            (None, key) => properties.push((key, value)),
            (Some(&same), _) if same == value.get() => {}
            (_, key) => properties.push((key.map(|key| format!("feature_{key}").into()), value)),
        }
    }
    Ok(properties)
}

/// A nested value of several lines without the spaces that lay it out.
fn compact(json: &str) -> String {
    let mut nesting = json_array::Nesting::default();
    json.chars()
        .filter(|&c| !(nesting.step(c.try_into().unwrap_or(0)) && c.is_ascii_whitespace()))
        .collect()
}

/// A number stays as it is spelled, so that no digit is lost; a nested value stays JSON text.
fn cell(value: &RawValue) -> serde_json::Result<RawCell<'_>> {
    Ok(match value.get() {
        "null" => RawCell::NULL,
        quoted if quoted.starts_with('"') => RawCell::Quoted(string(quoted)?),
        nested if nested.starts_with(['{', '[']) && nested.contains('\n') => {
            RawCell::Spelled(compact(nested).into())
        }
        other => RawCell::Spelled(other.into()),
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
    origin: &'a InputFile,
    /// Where the items start, and where to stop reading, if they are in one array.
    array: Option<Range<usize>>,
    /// Whether they are the features of GeoJSON.
    has_features: bool,
    facts: FileFacts,
}

impl<'a> Json<'a> {
    /// Finds the columns in the first rows or, to be `thorough`, in all of them.
    pub fn open(
        origin: &'a InputFile,
        format: Format,
        load: &Load<'_>,
        thorough: bool,
    ) -> Result<Self, IngestError> {
        let mut blocks = TextBlocks::new(origin, load, SAMPLE_BYTES)?;
        let head = blocks.next(str::len)?.map(|block| block.text).unwrap_or_default();
        check_text(origin, &head)?;
        let is_lines = format == Format::JsonLines;
        let records = match head.trim_start().starts_with('{') && !is_lines {
            true => json_object::records(origin, load)?,
            false => None,
        };
        let array = records.as_ref().map(|records| records.bytes.clone());
        let array = array.or_else(|| Some(json_array::start(&head, is_lines)?..usize::MAX));
        let is_array = array.is_some();
        if !is_array
            && !is_lines
            && head.trim_start().starts_with('[')
            && !json_array::has_lines(&head)
        {
            let problem = "this JSON array holds no records, which are objects or arrays; \
                           --input-format jsonl reads a line of values as a row";
            return Err(IngestError::at(origin.label(), problem));
        }
        let has_features = records.as_ref().is_some_and(|records| records.are_features);
        let mut json = Self { origin, array, has_features, facts: FileFacts::default() };
        let mut blocks = json.blocks(load, SAMPLE_BYTES)?;
        let (mut names, mut width, mut first_error) = (Vec::<String>::new(), None, None);
        let mut known = HashSet::new();
        while let Some(block) = blocks.next(json.whole_rows())? {
            load.settings.progress.advance(0)?;
            for row in json.rows(&block)?.0 {
                let text = &block.text[row.clone()];
                let refusal = |problem| {
                    IngestError::at_line(origin.label(), block.line_at(row.start), problem)
                };
                let members = json.members(text).unwrap_or_else(|error| {
                    first_error.get_or_insert_with(|| refusal(complaint(text, &error, is_array)));
                    Vec::new()
                });
                let is_object = |(key, value): &(Option<_>, &RawValue)| {
                    key.is_none() && value.get().starts_with('{')
                };
                if !is_array && members.len() > 1 && members.iter().all(is_object) {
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
        let format = match &records {
            _ if has_features => "GeoJSON".into(),
            Some(records) => format!("the array `{}` of a JSON object", records.path),
            None => if is_array { "a JSON array" } else { "JSON Lines" }.into(),
        };
        json.facts =
            FileFacts::of(&format, "line", names.into_iter().map(|name| (name, None::<Kind>)));
        (json.facts.is_untyped, json.facts.has_points) = (true, true);
        if let Some(records) = records.filter(|records| !records.others.is_empty()) {
            let (path, others) = (records.path, listed_names(records.others));
            json.facts
                .warnings
                .push(format!("the rows are those of `{path}`; passed over {others}"));
        }
        match (json.facts.kinds.is_empty(), width, first_error) {
            (true, Some(width), _) => {
                (json.facts.names, json.facts.kinds) = (None, vec![None; width])
            }
            (true, None, Some(error)) => return Err(error),
            _ => {}
        }
        Ok(json)
    }

    fn blocks(&self, load: &Load<'_>, size: usize) -> Result<TextBlocks<'a>, IngestError> {
        TextBlocks::new(self.origin, load, size)?
            .within(self.array.clone().unwrap_or(0..usize::MAX))
    }

    fn members<'t>(&self, row: &'t str) -> serde_json::Result<RowMembers<'t>> {
        if self.has_features { flattened(members(row)?) } else { members(row) }
    }

    fn whole_rows(&self) -> fn(&str) -> usize {
        if self.array.is_some() { json_array::whole_items } else { last_line_end }
    }

    /// Where the rows of a block are, and whether the file may end after them.
    fn rows(&self, block: &TextBlock) -> Result<(Vec<Range<usize>>, bool), IngestError> {
        if self.array.is_none() {
            return Ok((block.lines().map(|(at, line)| at..at + line.len()).collect(), true));
        }
        json_array::items(&block.text).map_err(|(at, problem)| {
            IngestError::at_line(self.origin.label(), block.line_at(at), problem)
        })
    }

    /// Puts the members of a line in `cells`. The inner error is what is wrong with the line.
    fn arrange<'t>(
        &self,
        members: RowMembers<'t>,
        pads: bool,
        cells: &mut Vec<Option<RawCell<'t>>>,
    ) -> Result<Result<(), String>, PassEnd> {
        cells.clear();
        cells.resize(self.facts.kinds.len(), None);
        let fits = members.len() == cells.len() || pads && members.len() < cells.len();
        if self.facts.names.is_none() && !fits {
            return Ok(Err(format!("expected {} values, found {}", cells.len(), members.len())));
        }
        for (place, (key, value)) in members.into_iter().enumerate() {
            let column = match (&key, &self.facts.names) {
                (Some(key), Some(names)) if names.get(place).is_some_and(|name| name == key) => {
                    place
                }
                (Some(key), Some(names)) => {
                    names.iter().position(|name| name == key).ok_or(PassEnd::Misled)?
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
                Err(error) => return Ok(Err(complaint(value.get(), &error, self.array.is_some()))),
            }
        }
        Ok(Ok(()))
    }
}

impl RowSource for Json<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let (mut blocks, may_end) = (
            self.blocks(intake.load, intake.block_bytes())?,
            AtomicBool::new(self.array.is_none()),
        );
        read_rest(&mut blocks, intake, self.whole_rows(), |block, rows| {
            let (mut found, mut cells) = (Vec::new(), Vec::new());
            let (places, is_last) = self.rows(block)?;
            may_end.fetch_or(is_last, Relaxed);
            for bytes in places {
                let (text, place) = (&block.text[bytes.clone()], (block, bytes));
                match self.members(text).map_or_else(
                    |error| Ok(Err(complaint(text, &error, self.array.is_some()))),
                    |members| self.arrange(members, intake.load.options.pad_short_rows, &mut found),
                )? {
                    Ok(()) => {
                        cells.clear();
                        cells.extend(found.drain(..).map(|cell| cell.unwrap_or(RawCell::NULL)));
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
