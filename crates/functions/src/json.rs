//! Reading JSON text. What is taken out keeps its spelling.

use std::borrow::Cow;
use std::collections::BTreeMap;

use quadrille_value::{Type, Value, list};
use serde_json::value::RawValue;

use crate::call::{Call, check_length};
use crate::fault::{Fault, RowResult};
use crate::lists::build_strictly;
use crate::meter::Meter;

const MALFORMED: Fault = Fault::Invalid("the text is not JSON");

fn parse(json: &str) -> RowResult<&str> {
    serde_json::from_str(json).map(RawValue::get).or(Err(MALFORMED))
}

fn elements(json: &str) -> RowResult<Vec<&RawValue>> {
    serde_json::from_str(json)
        .map_err(|_| parse(json).err().unwrap_or(Fault::Invalid("the JSON is not an array")))
}

/// One step into a value.
enum PathStep<'s> {
    Field(&'s str),
    /// From 0; a negative one counts from the end.
    Index(i64),
    /// A step of a path, which is whichever of those the value has.
    Either(&'s str),
}

fn follow<'j>(json: &'j str, step: PathStep<'_>) -> RowResult<Option<&'j str>> {
    let index = match (json.trim_start().bytes().next(), step) {
        (Some(b'{'), PathStep::Field(name) | PathStep::Either(name)) => {
            let fields: BTreeMap<String, &RawValue> =
                serde_json::from_str(json).or(Err(MALFORMED))?;
            return Ok(fields.get(name).map(|value| value.get()));
        }
        (Some(b'['), PathStep::Index(index)) => index,
        (Some(b'['), PathStep::Either(digits)) if let Ok(index) = digits.parse() => index,
        _ => return parse(json).map(|_| None),
    };
    let all = elements(json)?;
    let place = usize::try_from(if index < 0 { index + all.len() as i64 } else { index });
    Ok(place.ok().and_then(|place| Some(all.get(place)?.get())))
}

/// The value at a path such as `$.a[0]."b c"`.
fn follow_path<'j>(
    mut json: &'j str,
    mut path: &str,
    meter: &Meter<'_>,
) -> RowResult<Option<&'j str>> {
    while !path.is_empty() {
        let step = if let Some(rest) = path.strip_prefix(".\"") {
            rest.split_once('"').map(|(name, rest)| (PathStep::Field(name), rest))
        } else if let Some(rest) = path.strip_prefix('.') {
            let (name, rest) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
            (!name.is_empty() && name != "*").then_some((PathStep::Field(name), rest))
        } else {
            let parts = path.strip_prefix('[').and_then(|rest| rest.split_once(']'));
            parts.and_then(|(digits, rest)| Some((PathStep::Index(digits.parse().ok()?), rest)))
        };
        let (step, rest) =
            step.ok_or(Fault::Invalid("a path has only steps such as .name and [0]"))?;
        meter.read(json.len())?;
        let Some(inner) = follow(json, step)? else { return Ok(None) };
        (json, path) = (inner, rest);
    }
    parse(json).map(Some)
}

/// A value as SQL has it: as JSON, or `as_text`, in which a string has no quotes and null is null.
fn shown(json: &str, as_text: bool) -> RowResult<Value<'_>> {
    Ok(match json {
        "null" if as_text => Value::Null,
        _ if as_text && json.starts_with('"') => {
            Value::Text(Cow::Owned(serde_json::from_str(json).or(Err(MALFORMED))?))
        }
        _ => json.into(),
    })
}

/// The value that the second argument leads to: a name, an index, a path, or a list of steps.
pub fn extract(call: &mut Call<'_>, as_text: bool) {
    let ([json, way], meter) = (call.take(), call.meter);
    call.each(|row, out| {
        let json = json.text(row);
        let found = match way.kind().base {
            Type::Int => follow(json, PathStep::Index(way.int(row)))?,
            Type::List => list::frames(way.bytes(row)).try_fold(Some(json), |json, frame| {
                let Some(json) = json.filter(|_| frame != list::NULL) else { return Ok(None) };
                meter.read(json.len())?;
                follow(
                    json,
                    PathStep::Either(&list::element(frame, way.kind().element()).to_string()),
                )
            })?,
            _ => match way.text(row).strip_prefix('$') {
                Some(path) if path.is_empty() || path.starts_with(['.', '[']) => {
                    follow_path(json, path, meter)?
                }
                _ => follow(json, PathStep::Field(way.text(row)))?,
            },
        };
        Ok(_ = out.push(&found.map_or(Ok(Value::Null), |json| shown(json, as_text))?))
    });
}

/// The list of the elements of an array.
pub fn array_elements(call: &mut Call<'_>, as_text: bool) {
    let [json] = call.take();
    build_strictly(call, |row, out| {
        elements(json.text(row))?.iter().try_for_each(|element| {
            list::push(&shown(element.get(), as_text)?, out);
            check_length(out.len())
        })
    });
}

pub fn array_length(call: &mut Call<'_>) {
    let [json] = call.take();
    call.words(|row| Ok(elements(json.text(row))?.len() as i64));
}
