//! Arrow's nested types. All but lists of scalars become JSON text.

use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, OffsetSizeTrait, StringViewArray};
use arrow_schema::{ArrowError, DataType, Field, FieldRef};
use quadrille_format::MAX_TEXT_BYTES;
use quadrille_value::{Kind, Value, Vector};

/// Gives the values of an array that is not nested, and whether their text spells numbers.
pub type Leaves<'l> = dyn Fn(&ArrayRef, &Field) -> Result<(Vector, bool), ArrowError> + 'l;

/// The type of the values, where they may be in a dictionary or in runs.
pub fn plain(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain(values),
        DataType::RunEndEncoded(_, values) => plain(values.data_type()),
        _ => data_type,
    }
}

/// The fields directly inside a type, if it is nested.
pub fn children(data_type: &DataType) -> Option<&[FieldRef]> {
    use DataType::*;
    match plain(data_type) {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
        | Map(item, _) => Some(std::slice::from_ref(item)),
        Struct(fields) => Some(fields),
        _ => None,
    }
}

/// The field of the elements, if this is a list of scalars.
pub fn element(data_type: &DataType) -> Option<&FieldRef> {
    let is_list = !matches!(plain(data_type), DataType::Struct(_) | DataType::Map(..));
    children(data_type)?.first().filter(|item| is_list && children(item.data_type()).is_none())
}

/// The JSON of each row of a nested `array`, which is null where the row is.
pub fn to_json(
    array: &ArrayRef,
    field: &Field,
    leaves: &Leaves<'_>,
) -> Result<ArrayRef, ArrowError> {
    let texts = spell(array, field, leaves)?;
    let rows = (0..array.len()).map(|row| Some(texts.get(row)).filter(|&text| text != "null"));
    Ok(Arc::new(StringViewArray::from_iter(rows)))
}

/// The JSON of each row of an array.
struct JsonTexts {
    all: String,
    /// Where each starts, and where the last ends.
    bounds: Vec<usize>,
}

impl JsonTexts {
    fn of(array: &dyn Array, mut write: impl FnMut(usize, &mut String)) -> Self {
        let (mut all, mut bounds) = (String::new(), vec![0]);
        for row in 0..array.len() {
            if array.is_null(row) {
                all.push_str("null")
            } else {
                write(row, &mut all)
            }
            bounds.push(all.len());
        }
        Self { all, bounds }
    }

    fn get(&self, row: usize) -> &str {
        &self.all[self.bounds[row]..self.bounds[row + 1]]
    }
}

fn quote(text: &str, out: &mut String) {
    _ = write!(out, "{}", serde_json::Value::from(text));
}

/// Writes some `items` between `brackets`, with commas.
fn join(
    brackets: [char; 2],
    items: Range<usize>,
    out: &mut String,
    mut write: impl FnMut(usize, &mut String),
) {
    out.push(brackets[0]);
    for item in items.clone() {
        out.extend((item > items.start).then_some(','));
        write(item, out);
    }
    out.push(brackets[1]);
}

/// The part of `items` that some lists use, and the bounds of those in it.
pub fn used<O: OffsetSizeTrait>(items: &ArrayRef, offsets: &[O]) -> (ArrayRef, Vec<usize>) {
    let bounds: Vec<usize> =
        offsets.iter().map(|offset| offset.as_usize() - offsets[0].as_usize()).collect();
    (items.slice(offsets[0].as_usize(), bounds[bounds.len() - 1]), bounds)
}

fn spell(array: &ArrayRef, field: &Field, leaves: &Leaves<'_>) -> Result<JsonTexts, ArrowError> {
    let Some(fields) = children(array.data_type()) else {
        let (values, is_spelled) = leaves(array, field)?;
        return Ok(JsonTexts::of(array, |row, out| {
            spell_value(&values.get(row), values.kind(), is_spelled, out)
        }));
    };
    let array = &arrow_cast::cast(array, plain(array.data_type()))?;
    let (items, bounds) = match array.data_type() {
        DataType::Struct(_) => {
            let columns = array.as_struct().columns().iter().zip(fields);
            let columns = columns
                .map(|(column, field)| spell(column, field, leaves))
                .collect::<Result<Vec<_>, _>>()?;
            return Ok(JsonTexts::of(array, |row, out| {
                join(['{', '}'], 0..fields.len(), out, |column, out| {
                    quote(fields[column].name(), out);
                    out.extend([":", columns[column].get(row)]);
                });
            }));
        }
        DataType::Map(..) => return spell_map(array, leaves),
        DataType::List(_) => {
            used(array.as_list::<i32>().values(), array.as_list::<i32>().offsets())
        }
        _ => {
            let lists = arrow_cast::cast(array, &DataType::LargeList(fields[0].clone()))?;
            used(lists.as_list::<i64>().values(), lists.as_list::<i64>().offsets())
        }
    };
    if bounds.windows(2).any(|ends| ends[1] - ends[0] > MAX_TEXT_BYTES / 2) {
        return Err(ArrowError::CastError("a list is longer than the limit of 16 MiB".into()));
    }
    let items = spell(&items, &fields[0], leaves)?;
    Ok(JsonTexts::of(array, |row, out| {
        join(['[', ']'], bounds[row]..bounds[row + 1], out, |item, out| {
            out.push_str(items.get(item))
        });
    }))
}

/// A map is an object, so a key that is no string is quoted.
fn spell_map(array: &ArrayRef, leaves: &Leaves<'_>) -> Result<JsonTexts, ArrowError> {
    let (entries, bounds) =
        used(&(Arc::new(array.as_map().entries().clone()) as ArrayRef), array.as_map().offsets());
    let side = |side: usize| {
        spell(entries.as_struct().column(side), &entries.as_struct().fields()[side], leaves)
    };
    let (keys, values) = (side(0)?, side(1)?);
    Ok(JsonTexts::of(array, |row, out| {
        join(['{', '}'], bounds[row]..bounds[row + 1], out, |entry, out| {
            match keys.get(entry) {
                key if key.starts_with('"') => out.push_str(key),
                key => quote(key, out),
            }
            out.extend([":", values.get(entry)]);
        });
    }))
}

fn spell_value(value: &Value<'_>, kind: Kind, is_spelled: bool, out: &mut String) {
    match value {
        Value::Null => out.push_str("null"),
        Value::Text(digits) if is_spelled => out.push_str(digits),
        Value::Text(text) => quote(text, out),
        // Some writers do not mark their text as such.
        Value::Bytes(bytes) if let Ok(text) = str::from_utf8(bytes) => quote(text, out),
        Value::Float(float) if !float.is_finite() => quote(&value.to_string(), out),
        Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_) | Value::Decimal(..) => {
            _ = write!(out, "{value}")
        }
        _ => quote(&kind.spell(value).to_string(), out),
    }
}
