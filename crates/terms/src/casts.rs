//! Casts, and the other functions that make a term of another sort.

use std::ops::RangeInclusive;

use oxiri::Iri;
use quadrille_value::rdf::{self, Numeric, Parts, XSD};

use crate::item::TermValue;
use crate::moment;
use crate::number::XsdNumber;

/// The integers of the XSD datatype with this `name`.
fn integers_of(name: &str) -> RangeInclusive<i128> {
    let bits = match name.trim_start_matches("unsigned") {
        "long" | "Long" => 64,
        "int" | "Int" => 32,
        "short" | "Short" => 16,
        "byte" | "Byte" => 8,
        "nonNegativeInteger" => return 0..=i128::MAX,
        "positiveInteger" => return 1..=i128::MAX,
        "nonPositiveInteger" => return i128::MIN..=0,
        "negativeInteger" => return i128::MIN..=-1,
        _ => return i128::MIN..=i128::MAX,
    };
    if name.starts_with("unsigned") {
        0..=(1 << bits) - 1
    } else {
        -(1 << (bits - 1))..=(1 << (bits - 1)) - 1
    }
}

/// Whether there is a cast to the XSD datatype with this `name`.
pub fn has_cast(name: &str) -> bool {
    matches!(name, "string" | "boolean")
        || Numeric::named(name).is_some()
        || moment::DATATYPES.contains(&name)
}

/// The cast of a valued item to the datatype whose IRI is the second.
pub fn cast<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let [operand, TermValue::Term(Parts::Iri(datatype))] = all else { return None };
    let name = datatype.strip_prefix(XSD)?;
    let cast = match (operand, Numeric::named(name)) {
        _ if name == "string" => TermValue::string(operand.text()?),
        (TermValue::Term(_), _) => TermValue::parse(operand.simple()?.trim_ascii(), name)?,
        (&TermValue::Bool(truth), Some(numeric)) => {
            TermValue::Number(XsdNumber::Integer(truth.into()).cast(numeric)?)
        }
        (TermValue::Number(number), Some(numeric)) => TermValue::Number(number.cast(numeric)?),
        (TermValue::Moment(moment), _) => TermValue::Moment(moment.cast(name)?),
        _ => TermValue::Bool(operand.truth().filter(|_| name == "boolean")?),
    };
    match cast {
        TermValue::Number(XsdNumber::Integer(integer)) if name != "integer" => integers_of(name)
            .contains(&integer)
            .then(|| TermValue::Term(Parts::Typed(integer.to_string().into(), datatype))),
        TermValue::Number(number) if Some(number.numeric()) != Numeric::named(name) => None,
        _ => Some(cast),
    }
}

/// `IRI`: the IRI of a string, which is resolved against any second one.
pub fn iri<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    if let TermValue::Term(Parts::Iri(_)) = all[0] {
        return Some(all[0].clone());
    }
    let text = all[0].simple()?;
    let iri = match all.get(1).and_then(TermValue::simple) {
        Some(base) => Iri::parse_unchecked(base).resolve(text).ok()?.into_inner().into(),
        None => Iri::parse(text).ok()?.into_inner().into(),
    };
    Some(TermValue::Term(Parts::Iri(iri)))
}

/// `STRDT`.
pub fn with_datatype<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let [text, TermValue::Term(Parts::Iri(datatype))] = all else { return None };
    Some(TermValue::Term(Parts::Typed(text.simple()?.into(), datatype)))
}

/// `STRLANG`.
pub fn with_language<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    Some(TermValue::Term(Parts::Text(
        all[0].simple()?.into(),
        all[1].simple().filter(|language| rdf::is_language(language))?,
    )))
}
