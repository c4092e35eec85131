//! Random numbers, UUIDs and blank nodes.
//!
//! The engine may find a solution twice, in two threads or two batches, and must get the same for it.
//! So these are hashes of a tuple: the run's seed, the call's number, and the solution.

use md5::{Digest, Md5};
use quadrille_functions::Call;
use quadrille_value::rdf::Parts;
use quadrille_value::uuid;

use crate::item::TermValue;
use crate::number::XsdNumber;
use crate::rows::{item, push};

/// Gives each row what `make` makes of 128 bits. They depend on a tuple, and on any string after it.
fn drawn(call: &mut Call<'_>, make: fn(u128) -> TermValue<'static>) {
    let (tuple, label, mut text) =
        (call.arguments[0], call.arguments.get(1).copied(), String::new());
    call.each_row(|row, out| {
        let label = label.map_or(Some(TermValue::string("")), |labels| item(labels, row));
        let bits = label
            .as_ref()
            .and_then(TermValue::simple)
            .map(|text| Md5::new().chain_update(tuple.bytes(row)).chain_update(text).finalize());
        push(bits.map(|digest| make(u128::from_be_bytes(digest.into()))), out, &mut text);
        Ok(())
    });
}

/// A UUID of version 4.
fn spelled(bits: u128) -> String {
    uuid::spell(bits & !(0xf << 76 | 0x3 << 62) | 0x4 << 76 | 0x2 << 62)
}

pub fn random(call: &mut Call<'_>) {
    const DIGITS: u32 = f64::MANTISSA_DIGITS;
    drawn(call, |bits| {
        TermValue::Number(XsdNumber::Double(
            (bits >> (128 - DIGITS)) as f64 / (1u64 << DIGITS) as f64,
        ))
    });
}

pub fn uuid_iri(call: &mut Call<'_>) {
    drawn(call, |bits| TermValue::Term(Parts::Iri(format!("urn:uuid:{}", spelled(bits)).into())));
}

pub fn uuid_string(call: &mut Call<'_>) {
    drawn(call, |bits| TermValue::string(spelled(bits)));
}

pub fn blank(call: &mut Call<'_>) {
    drawn(call, |bits| TermValue::Term(Parts::Blank(format!("n{bits:032x}").into())));
}
