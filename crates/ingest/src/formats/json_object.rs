//! Finding the array of records in a JSON object, such as the `features` of GeoJSON.
//!
//! The object is read as a stream. Only its *outline* is held: the object with each array replaced
//! by its number.

use std::ops::Range;

use quadrille_value::text::excerpt;
use serde_json::{Map, Value};

use super::json_array::{Nesting, UNENDED};
use crate::bytes::{InputFile, TextBlocks};
use crate::load::Load;
use crate::warnings::listed_names;
use crate::{Format, IngestError};

const BLOCK_BYTES: usize = 1 << 16;
const MAX_OUTLINE_BYTES: usize = 1 << 20;
/// What GeoJSON says of a whole collection.
const OF_COLLECTION: [&str; 4] = ["type", "bbox", "crs", "name"];
/// Where a Table Schema, which pandas writes, describes the columns of the records beside it.
const FIELDS: &str = "schema.fields";
/// What an object calls its records, even when it has none.
const OF_RECORDS: [&str; 7] = ["data", "entries", "items", "records", "results", "rows", "value"];

const NO_TABLE: &str = "this JSON object has no array of records; a table is one array of objects, \
                        or one object on each line";
const ROW_OR_EMPTY: &str = "this JSON object could be one row, or hold an empty array of records; \
                            settle it with --input-format jsonl or --input-format json";

/// The records of an object.
pub struct RecordArray {
    /// From after the array's `[` to after its `]`.
    pub bytes: Range<usize>,
    pub are_features: bool,
    /// The keys that lead to them, and the object's other keys.
    pub path: String,
    pub others: Vec<String>,
}

struct Array {
    bytes: Range<usize>,
    /// The first byte in it that is no space.
    first: Option<u8>,
    /// The objects around it.
    depth: isize,
}

/// The first value of a file.
#[derive(Default)]
struct Skeleton {
    outline: Vec<u8>,
    arrays: Vec<Array>,
    has_ended: bool,
    is_followed: bool,
    is_one_line: bool,
}

fn scan(origin: &InputFile, load: &Load<'_>) -> Result<Skeleton, IngestError> {
    let mut blocks = TextBlocks::new(origin, load, BLOCK_BYTES)?;
    let (mut scan, mut nesting) =
        (Skeleton { is_one_line: true, ..Skeleton::default() }, Nesting::default());
    // The bytes so far, and the depth around the array that they have come into.
    let (mut offset, mut outside) = (0, None);
    while let Some(block) = blocks.next(str::len)? {
        load.settings.progress.advance(0)?;
        for byte in block.text.bytes() {
            offset += 1;
            let (is_bare, is_space) = (nesting.step(byte), byte.is_ascii_whitespace());
            scan.is_one_line &= byte != b'\n' || scan.outline.is_empty() || scan.has_ended;
            match (outside, scan.arrays.last_mut()) {
                _ if is_bare && is_space => {}
                _ if scan.has_ended => return Ok(Skeleton { is_followed: true, ..scan }),
                (Some(depth), Some(array)) => {
                    array.first.get_or_insert(byte);
                    if nesting.depth == depth {
                        (array.bytes.end, outside) = (offset, None);
                    }
                }
                _ if scan.outline.len() > MAX_OUTLINE_BYTES => return Ok(scan),
                _ if is_bare && byte == b'[' => {
                    let depth = *outside.insert(nesting.depth - 1);
                    scan.outline.extend(format!("[{}]", scan.arrays.len()).bytes());
                    scan.arrays.push(Array { bytes: offset..offset, first: None, depth });
                }
                _ => {
                    scan.outline.push(byte);
                    scan.has_ended = nesting.depth == 0;
                }
            }
        }
    }
    Ok(scan)
}

/// The numbers of the arrays that start with the byte `first` and lie least deep.
fn shallowest(arrays: &[Array], first: u8) -> Vec<usize> {
    let all = || (0..arrays.len()).filter(|&number| arrays[number].first == Some(first));
    let least = all().map(|number| arrays[number].depth).min();
    all().filter(|&number| Some(arrays[number].depth) == least).collect()
}

/// The keys that lead to an array of an outline, unless a later key of the same name hides it.
fn path_to(number: usize, object: &Map<String, Value>) -> Option<String> {
    object.iter().find_map(|(key, value)| match value {
        Value::Object(inner) => {
            path_to(number, inner).map(|rest| format!("{}.{rest}", excerpt(key)))
        }
        _ => (value[0] == number).then(|| excerpt(key)),
    })
}

/// The records of a file that starts with an object. `None` if it is to be read as JSON Lines.
pub fn records(origin: &InputFile, load: &Load<'_>) -> Result<Option<RecordArray>, IngestError> {
    let refuse = |problem: &str| Err(IngestError::at(origin.label(), problem));
    let scan = scan(origin, load)?;
    let has_records = scan.arrays.iter().any(|array| array.first == Some(b'{'));
    let object: Map<String, Value> = match serde_json::from_slice(&scan.outline) {
        _ if scan.is_followed => return Ok(None),
        Ok(object) => object,
        Err(_) if scan.outline.len() > MAX_OUTLINE_BYTES && !scan.is_one_line => {
            return refuse("this JSON object has more than the limit of 1 MiB outside its arrays");
        }
        Err(_) if !has_records => return Ok(None),
        Err(error) if error.is_eof() => return refuse(UNENDED),
        Err(_) => return refuse("the JSON object around its records is not valid"),
    };
    let is_collection = object.get("type").is_some_and(|name| name == "FeatureCollection");
    let mut found = shallowest(&scan.arrays, b'{');
    let is_nested = |value: &Value| value.is_array() || value.is_object();
    if found.is_empty() {
        let has_matrix = scan.arrays.iter().any(|array| array.first == Some(b'['));
        found = shallowest(&scan.arrays, b']');
        if !is_collection && !has_matrix && !object.values().all(is_nested) {
            let holds_records = |&number: &usize| {
                let path = path_to(number, &object).unwrap_or_default().to_lowercase();
                path.rsplit('.').next().is_some_and(|key| OF_RECORDS.contains(&key))
            };
            match found[..] {
                _ if let Some(named) = found.iter().copied().find(holds_records) => {
                    found = vec![named]
                }
                [_] if load.options.format == Some(Format::Json) => {}
                [_] => return refuse(ROW_OR_EMPTY),
                _ if scan.is_one_line => return Ok(None),
                _ => {}
            }
        }
    }
    if is_collection {
        found.retain(|&number| object.get("features").is_some_and(|value| value[0] == number));
    } else if let [only] = found[..] {
        // It may only describe, or link to, a longer table of records or of rows.
        let is_rival = |&number: &usize| {
            let Array { bytes, first, .. } = &scan.arrays[number];
            matches!(first, Some(b'{' | b'['))
                && bytes.len() > scan.arrays[only].bytes.len()
                && path_to(number, &object).is_none_or(|path| path != FIELDS)
        };
        found.extend((0..scan.arrays.len()).find(is_rival));
    }
    let paths = found.iter().take(2).map(|&number| path_to(number, &object));
    let Some(paths) = paths.collect::<Option<Vec<_>>>() else {
        return refuse("a key comes twice in the JSON object around its records");
    };
    match &paths[..] {
        [] => refuse(NO_TABLE),
        [path] => {
            let is_other = |key: &&String| {
                path != *key
                    && !path.starts_with(&format!("{key}."))
                    && !(is_collection && OF_COLLECTION.contains(&key.as_str()))
            };
            let others = object.keys().filter(is_other).cloned().collect();
            let bytes = scan.arrays[found[0]].bytes.clone();
            Ok(Some(RecordArray { bytes, are_features: is_collection, path: path.clone(), others }))
        }
        several => refuse(&format!(
            "this JSON object has several arrays of records, such as {}; save each as a file",
            listed_names(several.iter())
        )),
    }
}
