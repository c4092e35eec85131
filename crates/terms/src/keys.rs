//! Bytes and bounds that let the engine's own sorts, joins and spans do what SPARQL asks of terms.

use quadrille_functions::Call;
use quadrille_value::rdf::{DECIMAL_PLACES, Literal, Parts};
use quadrille_value::value::float_to_word;
use quadrille_value::{Type, Value, cells, key, rdf};

use crate::item::TermValue;
use crate::number::{XsdNumber, units_of};
use crate::rows::item;

/// The most that a zone, or the lack of one, can move an instant, in microseconds.
const ZONE_MICROS: i64 = 14 * 3_600_000_000;

/// The first byte of a number in an order. The literals with values come as they do in the dictionary.
const NUMBERS: u8 = 4;

/// Gives each row the bytes that `write` appends for it.
fn bytes(call: &mut Call<'_>, mut write: impl FnMut(usize, &mut Vec<u8>) -> Option<()>) {
    let mut bytes = Vec::new();
    call.each_row(|row, out| {
        bytes.clear();
        if write(row, &mut bytes).is_none() || !out.push_string(&bytes) {
            out.push_null();
        }
        Ok(())
    });
}

/// Appends bytes that sort as `ORDER BY` sorts `item`, whatever follows them.
fn write_order(item: Option<&TermValue<'_>>, out: &mut Vec<u8>) {
    let decimal =
        |decimal: oxsdatatypes::Decimal| Value::Decimal(units_of(decimal), DECIMAL_PLACES);
    let (sort, value, last): (u8, Value<'_>, &str) = match item {
        None => return out.push(0),
        Some(TermValue::Term(Parts::Blank(label))) => (1, label.as_ref().into(), ""),
        Some(TermValue::Term(Parts::Iri(iri))) => (2, iri.as_ref().into(), ""),
        Some(&TermValue::Number(XsdNumber::Integer(integer))) => {
            (NUMBERS, i64::try_from(integer).map_or(Value::Decimal(integer, 0), Value::Int), "")
        }
        Some(&TermValue::Number(XsdNumber::Decimal(exact, _))) => (NUMBERS, decimal(exact), ""),
        Some(TermValue::Number(number)) => (NUMBERS, number.double().into(), ""),
        Some(&TermValue::Bool(truth)) => (3, truth.into(), ""),
        Some(TermValue::Moment(moment)) => {
            out.push(5);
            return out.extend(
                moment
                    .seconds()
                    .map_or([0xff; 16], |seconds| (units_of(seconds) ^ i128::MIN).to_be_bytes()),
            );
        }
        Some(TermValue::Term(Parts::Text(text, language))) => (6, text.as_ref().into(), language),
        Some(TermValue::Term(Parts::Typed(text, datatype))) => (6, text.as_ref().into(), datatype),
    };
    out.push(sort);
    let start = out.len();
    key::encode(&value, out);
    if sort == NUMBERS || out[start..].iter().any(|&byte| byte <= 1) {
        key::frame(&out.split_off(start), out);
    } else {
        out.push(0);
    }
    out.extend(last.bytes().chain([0]));
}

/// Bytes that sort as some keys do. Each argument is followed by whether it descends.
pub fn order(call: &mut Call<'_>) {
    let keys = call.arguments.as_chunks().0;
    bytes(call, |row, out| {
        for &[key, descends] in keys {
            let start = out.len();
            write_order(item(key, row).map(TermValue::valued).as_ref(), out);
            if descends.word(row) == 1 {
                out[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        Some(())
    });
}

/// Bytes that sort as a term does, and that end with it and its length.
pub fn rank(call: &mut Call<'_>) {
    let terms = call.arguments[0];
    bytes(call, |row, out| {
        write_order(Some(&item(terms, row)?.valued()), out);
        out.extend_from_slice(terms.bytes(row));
        out.extend((terms.bytes(row).len() as u32).to_be_bytes());
        Some(())
    });
}

/// The term at the end of a [`rank`].
pub fn unrank(call: &mut Call<'_>) {
    let ranks = call.arguments[0];
    bytes(call, |row, out| {
        let (rest, &len) = ranks.bytes(row).split_last_chunk()?;
        out.extend_from_slice(
            rest.get(rest.len().checked_sub(u32::from_be_bytes(len) as usize)?..)?,
        );
        Some(())
    });
}

/// Bytes that two rows share only if they have the same arguments.
pub fn tuple(call: &mut Call<'_>) {
    let all = call.arguments;
    bytes(call, |row, out| {
        for column in all {
            match column.kind().is_string() {
                _ if column.is_null(row) => out.push(0),
                true => cells::put_bytes(column.bytes(row), out),
                false => cells::put_word(column.word(row), out),
            }
        }
        Some(())
    });
}

/// Bytes that any two equal terms share. Numbers can be equal as single floats, so they are rounded to those.
pub fn equality(call: &mut Call<'_>) {
    let terms = call.arguments[0];
    bytes(call, |row, out| {
        let item = item(terms, row)?.valued();
        let single = item.number().map(|number| XsdNumber::Single(number.double() as f32));
        write_order(Some(&single.map_or(item, TermValue::Number)), out);
        Some(())
    });
}

/// Thousands of large integers share the bytes of their [`equality`]. This tells them apart: it is the argument
/// as a double. It is null for a single float, which can equal any of them, and for what is no number.
pub fn exact(call: &mut Call<'_>) {
    let terms = call.arguments[0];
    call.each_row(|row, out| {
        match item(terms, row).and_then(|item| item.valued().number()) {
            None | Some(XsdNumber::Single(_)) => out.push_null(),
            Some(number) => out.push_word(float_to_word(number.double()).into()),
        }
        Ok(())
    });
}

/// A literal that the dictionary has beyond all that can equal the argument, or have no order with it:
/// above them if `is_upper`, and else below. Null if the dictionary does not order such terms by value.
pub fn bound(call: &mut Call<'_>, is_upper: bool) {
    let (terms, sign) = (call.arguments[0], if is_upper { 1 } else { -1 });
    let beyond = |term: &str| match Literal::of(term)?.value {
        Value::Bool(_) => Some(term.into()),
        Value::Timestamp(micros) => {
            rdf::term_for(&Value::Timestamp(micros.saturating_add(sign * ZONE_MICROS)))
        }
        Value::TimestampNanos(_) => None,
        _ => {
            let single = TermValue::Term(Parts::of(term)).valued().number()?.double() as f32;
            rdf::term_for(
                &f64::from(if is_upper { single.next_up() } else { single.next_down() }).into(),
            )
        }
    };
    debug_assert_eq!(terms.kind(), Type::Term);
    bytes(call, |row, out| {
        out.extend(beyond((!terms.is_null(row)).then(|| terms.text(row))?)?.bytes());
        Some(())
    });
}
