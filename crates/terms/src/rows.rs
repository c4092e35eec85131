//! Calling a function of items for each row of a batch.

use quadrille_functions::{Argument, Call, MAX_TEXT_BYTES, RowResult};
use quadrille_value::rdf::Parts;
use quadrille_value::value::{float_to_word, word_to_float};
use quadrille_value::{Type, Vector};

use crate::item::TermValue;
use crate::number::XsdNumber;

/// A function of some items. `None` is an error.
pub type OfItems = for<'t> fn(&'t [TermValue<'t>]) -> Option<TermValue<'t>>;

/// The item in one row of a column; `None` if that is null.
#[inline]
pub fn item(column: Argument<'_>, row: usize) -> Option<TermValue<'_>> {
    let word = || column.word(row);
    Some(match column.kind().base {
        _ if column.is_null(row) => return None,
        Type::Term => TermValue::Term(Parts::of(column.text(row))),
        Type::Text => TermValue::string(column.text(row)),
        Type::Bool => TermValue::Bool(word() != 0),
        Type::Float32 => TermValue::Number(XsdNumber::Single(word_to_float(word() as i64) as f32)),
        Type::Float => TermValue::Number(XsdNumber::Double(word_to_float(word() as i64))),
        _ => TermValue::integer(word()),
    })
}

/// Appends `item` to a column whose type stands for its datatype. A result past the limit of all
/// strings is an error. `text` is overwritten.
#[inline]
pub fn push(item: Option<TermValue<'_>>, out: &mut Vector, text: &mut String) {
    match (item, out.kind().base) {
        (Some(item), Type::Term) => {
            text.clear();
            item.spell(text);
            if text.len() <= MAX_TEXT_BYTES { out.push_text(text) } else { out.push_null() }
        }
        (Some(TermValue::Term(Parts::Text(text, _))), Type::Text)
            if text.len() <= MAX_TEXT_BYTES =>
        {
            out.push_text(&text)
        }
        (Some(TermValue::Bool(truth)), _) => out.push_word(truth.into()),
        (Some(TermValue::Number(XsdNumber::Integer(integer))), Type::Int) => out.push_word(integer),
        (Some(TermValue::Number(number)), _) => {
            out.push_word(float_to_word(number.double()).into())
        }
        _ => out.push_null(),
    }
}

/// Gives each row what `function` makes of its arguments, after each has been `prepared`. A row with a
/// null argument is null.
#[inline]
pub fn each<'c>(
    call: &mut Call<'c>,
    prepared: fn(TermValue<'c>) -> TermValue<'c>,
    mut function: impl for<'t> FnMut(&'t [TermValue<'t>]) -> RowResult<Option<TermValue<'t>>>,
) {
    let (arguments, mut text) = (call.arguments, String::new());
    let mut items = vec![TermValue::Bool(false); arguments.len()];
    let mut is_first = true;
    call.each_row(|row, out| {
        let has_all = !arguments.iter().any(|column| column.is_null(row));
        if has_all {
            for (held, &column) in
                items.iter_mut().zip(arguments).filter(|pair| is_first || !pair.1.is_constant())
            {
                *held = item(column, row).map_or(TermValue::Bool(false), prepared);
            }
            is_first = false;
        }
        push(if has_all { function(&items)? } else { None }, out, &mut text);
        Ok(())
    });
}

/// The same for a function of terms as they are written.
pub fn of_terms(call: &mut Call<'_>, function: OfItems) {
    each(call, |item| item, |all| Ok(function(all)));
}

/// The same for a function of values.
pub fn of_values(call: &mut Call<'_>, function: OfItems) {
    each(call, TermValue::valued, |all| Ok(function(all)));
}

/// `IF`: the second argument where the first is true, and the third where it is false.
pub fn choose(call: &mut Call<'_>) {
    let all = call.arguments;
    call.choose(|row| all[if all[0].is_null(row) { 3 } else { 2 - all[0].word(row) as usize }]);
}
