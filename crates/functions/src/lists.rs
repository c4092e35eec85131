//! Functions of lists. Equal elements have equal bytes, so most of these decode none.

use std::fmt::Write;

use quadrille_value::list::{self, NULL, frames};
use quadrille_value::{Type, Value};

use crate::call::{Argument, Call, check_length};
use crate::fault::RowResult;

/// Gives each row the list that `write` appends to an empty one. It is null if that returns false.
pub fn build(call: &mut Call<'_>, mut write: impl FnMut(usize, &mut Vec<u8>) -> RowResult<bool>) {
    let mut bytes = Vec::new();
    call.each_row(|row, out| {
        bytes.clear();
        if !write(row, &mut bytes)? {
            return Ok(out.push_null());
        }
        check_length(bytes.len()).map(|()| _ = out.push_string(&bytes))
    });
}

/// The same, but a row with a null argument is null.
pub fn build_strictly(
    call: &mut Call<'_>,
    mut write: impl FnMut(usize, &mut Vec<u8>) -> RowResult<()>,
) {
    let all = call.arguments;
    build(call, |row, out| match all.iter().any(|argument| argument.is_null(row)) {
        true => Ok(false),
        false => write(row, out).map(|()| true),
    });
}

fn framed(argument: Argument<'_>, row: usize) -> Vec<u8> {
    let mut frame = Vec::new();
    list::push(&argument.get(row), &mut frame);
    frame
}

/// The list, or the tuple, of the arguments.
pub fn make(call: &mut Call<'_>) {
    let all = call.arguments;
    build(call, |row, out| {
        for argument in all {
            list::push(&argument.get(row), out);
            check_length(out.len())?;
        }
        Ok(true)
    });
}

/// Lists and elements, one after another. A list that is null counts as empty, unless both are.
pub fn concatenate(call: &mut Call<'_>) {
    let sides = call.take::<2>();
    build(call, |row, out| {
        for side in sides {
            match side.kind().base {
                Type::List => out.extend_from_slice(side.bytes(row)),
                _ => list::push(&side.get(row), out),
            }
        }
        Ok(!sides.iter().all(|side| side.kind() == Type::List && side.is_null(row)))
    });
}

pub fn length(call: &mut Call<'_>) {
    let [list] = call.take();
    call.words(|row| Ok(frames(list.bytes(row)).count() as i64));
}

/// The length along a dimension, of which a list has one, and an empty list none.
pub fn dimension(call: &mut Call<'_>) {
    let [list, dimension] = call.take();
    call.each(|row, out| match frames(list.bytes(row)).count() {
        len @ 1.. if dimension.word(row) == 1 => Ok(out.push_word(len as i128)),
        _ => Ok(out.push_null()),
    });
}

/// The element at a place, from 1.
pub fn subscript(call: &mut Call<'_>) {
    let [list, place] = call.take();
    call.each(|row, out| {
        let before = usize::try_from(place.word(row) - 1).ok();
        Ok(out.push_frame(before.and_then(|before| frames(list.bytes(row)).nth(before))))
    });
}

/// The elements from one place to another.
pub fn slice(call: &mut Call<'_>) {
    let [list, first, last] = call.take();
    build_strictly(call, |row, out| {
        let wanted = first.word(row)..=last.word(row);
        let kept = (1..).zip(frames(list.bytes(row))).filter(|(place, _)| wanted.contains(place));
        Ok(kept.for_each(|(_, frame)| out.extend_from_slice(frame)))
    });
}

/// Where an element first stands. Null is found too.
pub fn position(call: &mut Call<'_>) {
    let [list, element] = call.take();
    call.each_row(|row, out| {
        let wanted = framed(element, row);
        match frames(list.bytes(row)).position(|frame| frame == wanted) {
            Some(before) => Ok(out.push_word(before as i128 + 1)),
            None => Ok(out.push_null()),
        }
    });
}

pub fn contains(call: &mut Call<'_>) {
    let [list, element] = call.take();
    call.words(|row| {
        let wanted = framed(element, row);
        Ok(frames(list.bytes(row)).any(|frame| frame == wanted))
    });
}

/// `= ANY`, which is null where a null might be equal.
pub fn equals_any(call: &mut Call<'_>) {
    let [list, element] = call.take();
    call.each_row(|row, out| {
        let (wanted, all) = (framed(element, row), frames(list.bytes(row)));
        let is_found = wanted != NULL && all.clone().any(|frame| frame == wanted);
        let is_open =
            || list.is_null(row) || all.clone().any(|frame| wanted == NULL || frame == NULL);
        Ok(if !is_found && is_open() { out.push_null() } else { out.push_word(is_found.into()) })
    });
}

fn sorted(list: &[u8]) -> Vec<&[u8]> {
    let mut all = Vec::from_iter(frames(list));
    all.sort_unstable();
    all
}

/// Whether the first list has `all` the elements of the second, or else any. It has no null.
pub fn has(call: &mut Call<'_>, all: bool) {
    let [list, others] = call.take();
    call.words(|row| {
        let (known, mut others) = (sorted(list.bytes(row)), frames(others.bytes(row)));
        let has = |frame: &[u8]| frame != NULL && known.binary_search(&frame).is_ok();
        Ok(if all { others.all(has) } else { others.any(has) })
    });
}

/// The elements in their order. If they are to be `distinct`, that is without repeats and nulls.
pub fn sort(call: &mut Call<'_>, distinct: bool) {
    let [list] = call.take();
    build_strictly(call, |row, out| {
        let mut all = sorted(list.bytes(row));
        all.dedup_by(|a, b| distinct && a == b);
        all.retain(|&frame| !distinct || frame != NULL);
        Ok(all.iter().for_each(|frame| out.extend_from_slice(frame)))
    });
}

/// The elements that are not null, with a separator.
pub fn join(call: &mut Call<'_>) {
    let [list, separator] = call.take();
    let kind = list.kind().element();
    call.texts(|row, out| {
        for (place, frame) in frames(list.bytes(row)).filter(|&frame| frame != NULL).enumerate() {
            out.push_str(if place > 0 { separator.text(row) } else { "" });
            _ = write!(out, "{}", kind.spell(&list::element(frame, kind)));
            check_length(out.len())?;
        }
        Ok(())
    });
}

/// The parts of a text between separators. DuckDB makes one part of empty text, and cuts at every
/// character if the separator is empty. PostgreSQL does neither.
pub fn split(call: &mut Call<'_>, is_postgres: bool) {
    let [text, separator] = call.take();
    build_strictly(call, |row, out| {
        let (text, separator) = (text.text(row), separator.text(row));
        let mut push = |part: &str| {
            list::push(&Value::from(part), out);
            check_length(out.len())
        };
        match (text, separator) {
            ("", _) if is_postgres => Ok(()),
            (_, "") if is_postgres || text.is_empty() => push(text),
            (_, "") => text.split_inclusive(|_| true).try_for_each(push),
            _ => text.split(separator).try_for_each(push),
        }
    });
}
