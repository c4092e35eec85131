//! Functions of strings. Most results keep the language of the first argument.

use std::borrow::Cow;
use std::fmt::Write;

use oxsdatatypes::Double;
use quadrille_functions::MAX_TEXT_BYTES;
use quadrille_value::rdf::Parts;
use sha2::Digest;

use crate::item::TermValue;

/// What `change` makes of the text of a string, in its language.
pub fn changed<'t>(
    string: &'t TermValue<'t>,
    change: impl FnOnce(&'t str) -> Option<Cow<'t, str>>,
) -> Option<TermValue<'t>> {
    let (text, language) = string.tagged()?;
    Some(TermValue::Term(Parts::Text(change(text)?, language)))
}

/// The texts of two strings, if the second has no language or that of the first.
fn compatible<'t>(all: &'t [TermValue<'t>]) -> Option<[&'t str; 2]> {
    let ((text, language), (part, other)) = (all[0].tagged()?, all[1].tagged()?);
    (other.is_empty() || other == language).then_some([text, part])
}

pub fn test<'t>(all: &'t [TermValue<'t>], holds: fn(&str, &str) -> bool) -> Option<TermValue<'t>> {
    compatible(all).map(|[text, part]| TermValue::Bool(holds(text, part)))
}

/// `STRBEFORE`, or `STRAFTER`.
pub fn side<'t>(all: &'t [TermValue<'t>], is_after: bool) -> Option<TermValue<'t>> {
    let [text, part] = compatible(all)?;
    let Some((before, after)) = text.split_once(part) else { return Some(TermValue::string("")) };
    changed(&all[0], |_| Some(if is_after { after } else { before }.into()))
}

/// `SUBSTR`: the characters from a place on, counted from 1, and perhaps only so many.
pub fn part<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let rounded =
        |item: &TermValue<'_>| Some(f64::from(Double::from(item.number()?.double()).round()));
    let start = rounded(&all[1])?;
    let end = all.get(2).map_or(Some(f64::INFINITY), |len| Some(start + rounded(len)?))?;
    changed(&all[0], |text| {
        let at = |place: f64| {
            text.char_indices().nth((place - 1.0) as usize).map_or(text.len(), |found| found.0)
        };
        Some(if start < end { &text[at(start)..at(end)] } else { "" }.into())
    })
}

pub fn concat<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let (mut whole, mut shared) = (String::new(), None);
    for string in all {
        let (text, language) = string.tagged().filter(|_| whole.len() <= MAX_TEXT_BYTES)?;
        whole.push_str(text);
        shared = Some(if shared.is_none_or(|earlier| earlier == language) { language } else { "" });
    }
    Some(TermValue::Term(Parts::Text(whole.into(), shared.unwrap_or_default())))
}

pub fn encode_for_uri<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let mut encoded = String::new();
    for byte in all[0].tagged()?.0.bytes() {
        match byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
            true => encoded.push(byte.into()),
            false => write!(encoded, "%{byte:02X}").ok()?,
        }
    }
    Some(TermValue::string(encoded))
}

/// `LANGMATCHES`: whether a tag lies in a range.
pub fn language_matches<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let (tag, range) = (all[0].simple()?, all[1].simple()?);
    let starts_so = |(start, rest): (&str, &str)| {
        start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    };
    Some(TermValue::Bool(if range == "*" {
        !tag.is_empty()
    } else {
        tag.split_at_checked(range.len()).is_some_and(starts_so)
    }))
}

/// A hash of a string, in hexadecimal.
pub fn hash<'t, Hash: Digest>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let mut digits = String::new();
    Hash::digest(all[0].simple()?).iter().try_for_each(|byte| write!(digits, "{byte:02x}")).ok()?;
    Some(TermValue::string(digits))
}

/// How a term is spelled from its start, if it opens with the first item and its text starts with the second, or with
/// what that is anchored to if there is a third. This stops where an escape may stand.
pub fn start_of_spelling<'t>(all: &'t [TermValue<'t>]) -> Option<TermValue<'t>> {
    let (opening, text) = (all[0].simple()?, all[1].tagged()?.0);
    let text = if all.len() > 2 { quadrille_functions::prefixes::of_regexp(text) } else { text };
    let is_escaped = |c: char| {
        c.is_control()
            || c == '"'
            || c == '\\'
            || opening == "<" && " <>{}|^`".contains(c)
            || c >= '\u{fffe}'
    };
    Some(TermValue::string(
        [opening, &text[..text.find(is_escaped).unwrap_or(text.len())]].concat(),
    ))
}
