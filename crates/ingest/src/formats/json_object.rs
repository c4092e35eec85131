//! Finding the array of records in a JSON object, such as the `features` of GeoJSON.
//!
//! The object is read as a stream. Only its *outline* is held: the object with each array replaced
//! by its number.

use std::ops::Range;

use serde_json::{Map, Value};

use super::json_array::{Nesting, UNENDED};
use crate::IngestError;
use crate::bytes::{Blocks, Origin};
use crate::load::Load;
use crate::warnings::listed_names;

const BLOCK_BYTES: usize = 1 << 16;
const MAX_OUTLINE_BYTES: usize = 1 << 20;
/// What GeoJSON says of a whole collection.
const OF_COLLECTION: [&str; 4] = ["type", "bbox", "crs", "name"];

const NO_TABLE: &str = "this JSON object has no array of records; a table is one array of objects, \
                        or one object on each line";

/// The records of an object.
pub struct Records {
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
}

/// The first value of a file.
#[derive(Default)]
struct Scan {
    outline: Vec<u8>,
    arrays: Vec<Array>,
    has_ended: bool,
    is_followed: bool,
    is_one_line: bool,
}

fn scan(origin: &Origin, load: &Load<'_>) -> Result<Scan, IngestError> {
    let mut blocks = Blocks::new(origin, load, BLOCK_BYTES)?;
    let (mut scan, mut nesting) =
        (Scan { is_one_line: true, ..Scan::default() }, Nesting::default());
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
                _ if scan.has_ended => return Ok(Scan { is_followed: true, ..scan }),
                (Some(depth), Some(array)) => {
                    array.first.get_or_insert(byte);
                    if nesting.depth == depth {
                        (array.bytes.end, outside) = (offset, None);
                    }
                }
                _ if scan.outline.len() > MAX_OUTLINE_BYTES => return Ok(scan),
                _ if is_bare && byte == b'[' => {
                    outside = Some(nesting.depth - 1);
                    scan.outline.extend(format!("[{}]", scan.arrays.len()).bytes());
                    scan.arrays.push(Array { bytes: offset..offset, first: None });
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

/// The arrays in `object` that start with the byte `first` and lie least deep, each with its keys.
fn shallowest<'s>(
    object: &Map<String, Value>,
    arrays: &'s [Array],
    first: u8,
) -> Vec<(String, &'s Array)> {
    let (mut level, mut found) = (vec![(String::new(), object)], Vec::new());
    while found.is_empty() && !level.is_empty() {
        for (path, object) in std::mem::take(&mut level) {
            for (key, value) in object {
                let path = || format!("{path}{}", quadrille_format::text::excerpt(key));
                match (value, value[0].as_u64().map(|number| &arrays[number as usize])) {
                    (Value::Object(inner), _) => level.push((path() + ".", inner)),
                    (_, Some(array)) if array.first == Some(first) => found.push((path(), array)),
                    _ => {}
                }
            }
        }
    }
    found
}

/// The records of a file that starts with an object. `None` if it is to be read as JSON Lines.
pub fn records(origin: &Origin, load: &Load<'_>) -> Result<Option<Records>, IngestError> {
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
    let mut found = shallowest(&object, &scan.arrays, b'{');
    let is_nested = |value: &Value| value.is_array() || value.is_object();
    if found.is_empty() {
        let has_matrix = scan.arrays.iter().any(|array| array.first == Some(b'['));
        if scan.is_one_line && !is_collection && !has_matrix && !object.values().all(is_nested) {
            return Ok(None);
        }
        found = shallowest(&object, &scan.arrays, b']');
    }
    if is_collection {
        found.retain(|(path, _)| path == "features");
    }
    match &found[..] {
        [] => refuse(NO_TABLE),
        [(path, array)] => {
            let is_other = |key: &&String| {
                path != *key
                    && !path.starts_with(&format!("{key}."))
                    && !(is_collection && OF_COLLECTION.contains(&key.as_str()))
            };
            let (bytes, others) =
                (array.bytes.clone(), object.keys().filter(is_other).cloned().collect());
            Ok(Some(Records { bytes, are_features: is_collection, path: path.clone(), others }))
        }
        several => refuse(&format!(
            "this JSON object has several arrays of records, {}; save each as a file",
            listed_names(several.iter().map(|(path, _)| path))
        )),
    }
}
