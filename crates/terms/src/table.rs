//! The table of functions, under SPARQL's names in lower case. A name with `#` stands for no call of a query's.

use std::cmp::Ordering;

use oxsdatatypes::{Decimal, Double};
use quadrille_functions::{Call, Function};
use quadrille_value::Type::{self, Bool, Bytes, Float, Int, Term, Text};
use quadrille_value::rdf::{self, Parts};

use crate::compare::{equal, ordered};
use crate::item::TermValue;
use crate::moment::Moment;
use crate::number::{ADD, Arithmetic, DIVIDE, MULTIPLY, SUBTRACT, XsdNumber};
use crate::rows::{choose, of_terms, of_values};
use crate::strings::{changed, hash, side, test};
use crate::{casts, fresh, keys, patterns, strings};

/// The function with this name.
///
/// # Panics
/// If there is none. The names come from the translator, and never from a query.
pub fn function(name: &str) -> &'static Function {
    FUNCTIONS
        .iter()
        .find(|function| function.names[0] == name)
        .expect("the table has each function that SPARQL has")
}

const fn entry(name: &'static [&'static str], gives: Type, kernel: fn(&mut Call<'_>)) -> Function {
    Function::unlisted(name, gives, kernel)
}

fn of_numbers<'t>(all: &[TermValue<'_>], operator: &Arithmetic) -> Option<TermValue<'t>> {
    all[0].number()?.combine(all[1].number()?, operator).map(TermValue::Number)
}

fn of_number<'t>(
    all: &[TermValue<'_>],
    function: impl Fn(XsdNumber) -> Option<XsdNumber>,
) -> Option<TermValue<'t>> {
    function(all[0].number()?).map(TermValue::Number)
}

fn of_moments<'t>(
    all: &[TermValue<'_>],
    function: fn(Moment, Moment) -> Option<Moment>,
) -> Option<TermValue<'t>> {
    function(all[0].moment()?, all[1].moment()?).map(TermValue::Moment)
}

fn in_order<'t>(all: &[TermValue<'_>], holds: fn(Ordering) -> bool) -> Option<TermValue<'t>> {
    ordered(&all[0], &all[1], holds).map(TermValue::Bool)
}

/// The `xsd:dateTime` of a timestamp in UTC.
fn now(call: &mut Call<'_>) {
    let timestamps = call.arguments[0];
    call.each_row(|row, out| {
        out.push_text(
            &rdf::term_for(&timestamps.get(row)).unwrap_or_default().replace("\"^", "Z\"^"),
        );
        Ok(())
    });
}

#[rustfmt::skip]
static FUNCTIONS: &[Function] = &[
    entry(&["#term"], Term, |c| of_terms(c, |all| Some(all[0].clone()))),
    entry(&["#truth"], Bool, |c| of_values(c, |all| all[0].truth().map(TermValue::Bool))),
    entry(&["="], Bool, |c| of_values(c, |all| equal(&all[0], &all[1]).map(TermValue::Bool))),
    entry(&["<"], Bool, |c| of_values(c, |all| in_order(all, Ordering::is_lt))),
    entry(&["<="], Bool, |c| of_values(c, |all| in_order(all, Ordering::is_le))),
    entry(&[">"], Bool, |c| of_values(c, |all| in_order(all, Ordering::is_gt))),
    entry(&[">="], Bool, |c| of_values(c, |all| in_order(all, Ordering::is_ge))),
    entry(&["+"], Term, |c| of_values(c, |all| of_numbers(all, &ADD).or_else(|| of_moments(all, Moment::add)))),
    entry(&["-"], Term, |c| of_values(c, |all| of_numbers(all, &SUBTRACT).or_else(|| of_moments(all, Moment::subtract)))),
    entry(&["*"], Term, |c| of_values(c, |all| of_numbers(all, &MULTIPLY))),
    entry(&["/"], Term, |c| of_values(c, |all| of_numbers(all, &DIVIDE))),
    entry(&["#plus"], Term, |c| of_values(c, |all| of_number(all, Some))),
    entry(&["#minus"], Term, |c| of_values(c, |all| of_number(all, |number| number.map(i128::checked_neg, Decimal::checked_neg, |float| -float)))),
    entry(&["abs"], Term, |c| of_values(c, |all| of_number(all, |number| number.map(i128::checked_abs, Decimal::checked_abs, Double::abs)))),
    entry(&["ceil"], Term, |c| of_values(c, |all| of_number(all, |number| number.map(Some, Decimal::checked_ceil, Double::ceil)))),
    entry(&["floor"], Term, |c| of_values(c, |all| of_number(all, |number| number.map(Some, Decimal::checked_floor, Double::floor)))),
    entry(&["round"], Term, |c| of_values(c, |all| of_number(all, |number| number.map(Some, Decimal::checked_round, Double::round)))),
    entry(&["if"], Term, choose).seeing_nulls(),

    entry(&["isiri"], Bool, |c| of_terms(c, |all| Some(TermValue::Bool(matches!(all[0], TermValue::Term(Parts::Iri(_))))))),
    entry(&["isblank"], Bool, |c| of_terms(c, |all| Some(TermValue::Bool(matches!(all[0], TermValue::Term(Parts::Blank(_))))))),
    entry(&["isliteral"], Bool, |c| of_terms(c, |all| Some(TermValue::Bool(all[0].is_literal())))),
    entry(&["isnumeric"], Bool, |c| of_values(c, |all| Some(TermValue::Bool(all[0].number().is_some())))),
    entry(&["str"], Text, |c| of_terms(c, |all| all[0].text().map(TermValue::string))),
    entry(&["lang"], Text, |c| of_terms(c, |all| all[0].is_literal().then(|| TermValue::string(all[0].tagged().map_or("", |tagged| tagged.1))))),
    entry(&["datatype"], Term, |c| of_terms(c, |all| all[0].datatype().map(|iri| TermValue::Term(Parts::Iri(iri))))),
    entry(&["iri"], Term, |c| of_terms(c, casts::iri)),
    entry(&["strdt"], Term, |c| of_terms(c, casts::with_datatype)),
    entry(&["strlang"], Term, |c| of_terms(c, casts::with_language)),
    entry(&["#cast"], Term, |c| of_values(c, casts::cast)),

    entry(&["strlen"], Int, |c| of_terms(c, |all| Some(TermValue::integer(all[0].tagged()?.0.chars().count() as u64)))),
    entry(&["substr"], Term, |c| of_values(c, strings::part)),
    entry(&["ucase"], Term, |c| of_terms(c, |all| changed(&all[0], |text| Some(text.to_uppercase().into())))),
    entry(&["lcase"], Term, |c| of_terms(c, |all| changed(&all[0], |text| Some(text.to_lowercase().into())))),
    entry(&["strstarts"], Bool, |c| of_terms(c, |all| test(all, |text, part| text.starts_with(part)))),
    entry(&["strends"], Bool, |c| of_terms(c, |all| test(all, |text, part| text.ends_with(part)))),
    entry(&["contains"], Bool, |c| of_terms(c, |all| test(all, |text, part| text.contains(part)))),
    entry(&["strbefore"], Term, |c| of_terms(c, |all| side(all, false))),
    entry(&["strafter"], Term, |c| of_terms(c, |all| side(all, true))),
    entry(&["concat"], Term, |c| of_terms(c, strings::concat)),
    entry(&["encode_for_uri"], Text, |c| of_terms(c, strings::encode_for_uri)),
    entry(&["langmatches"], Bool, |c| of_terms(c, strings::language_matches)),
    entry(&["regex"], Bool, patterns::matches).with_pattern(),
    entry(&["replace"], Term, patterns::replace).with_pattern(),
    entry(&["md5"], Text, |c| of_terms(c, hash::<md5::Md5>)),
    entry(&["sha1"], Text, |c| of_terms(c, hash::<sha1::Sha1>)),
    entry(&["sha256"], Text, |c| of_terms(c, hash::<sha2::Sha256>)),
    entry(&["sha384"], Text, |c| of_terms(c, hash::<sha2::Sha384>)),
    entry(&["sha512"], Text, |c| of_terms(c, hash::<sha2::Sha512>)),

    entry(&["now"], Term, now),
    entry(&["year"], Int, |c| of_values(c, |all| all[0].moment()?.calendar()[0].map(TermValue::integer))),
    entry(&["month"], Int, |c| of_values(c, |all| all[0].moment()?.calendar()[1].map(TermValue::integer))),
    entry(&["day"], Int, |c| of_values(c, |all| all[0].moment()?.calendar()[2].map(TermValue::integer))),
    entry(&["hours"], Int, |c| of_values(c, |all| Some(TermValue::integer(all[0].moment()?.time()?.hour())))),
    entry(&["minutes"], Int, |c| of_values(c, |all| Some(TermValue::integer(all[0].moment()?.time()?.minute())))),
    entry(&["seconds"], Term, |c| of_values(c, |all| Some(TermValue::Number(XsdNumber::decimal(all[0].moment()?.time()?.second()))))),
    entry(&["timezone"], Term, |c| of_values(c, |all| Some(TermValue::Moment(Moment::days(all[0].moment()?.zone()??.into()))))),
    entry(&["tz"], Text, |c| of_values(c, |all| Some(TermValue::string(all[0].moment()?.zone()?.map_or(String::new(), |zone| zone.to_string()))))),

    entry(&["rand"], Float, fresh::random),
    entry(&["uuid"], Term, fresh::uuid_iri),
    entry(&["struuid"], Text, fresh::uuid_string),
    entry(&["bnode"], Term, fresh::blank),

    entry(&["#order"], Bytes, keys::order).seeing_nulls(),
    entry(&["#rank"], Bytes, keys::rank),
    entry(&["#unrank"], Term, keys::unrank),
    entry(&["#tuple"], Bytes, keys::tuple).seeing_nulls(),
    entry(&["#equality"], Bytes, keys::equality),
    entry(&["#exact"], Float, keys::exact),
    entry(&["#spelled"], Text, |c| of_terms(c, strings::start_of_spelling)),
    entry(&["#below"], Term, |c| keys::bound(c, false)),
    entry(&["#above"], Term, |c| keys::bound(c, true)),
];
