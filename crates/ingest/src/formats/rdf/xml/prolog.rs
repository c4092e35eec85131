//! What comes before the root element, and what its document type declares.

use std::collections::HashMap;

use quadrille_value::text::excerpt;
use quick_xml::escape::{resolve_xml_entity, unescape};

use crate::formats::rdf::limits::check_limit;

/// Entities abbreviate namespaces. Longer ones could make a small file fill the memory.
const MAX_ENTITY_BYTES: usize = 1 << 10;
const MAX_DECLARATIONS: usize = 1 << 12;
const MAX_DEFAULTS: usize = 16;

#[derive(Default)]
pub struct Doctype {
    /// The text of each entity, in which only the references to characters are replaced.
    entities: HashMap<String, String>,
    /// The attributes that an element has unless it says otherwise, with their values as written.
    defaults: HashMap<String, Vec<(String, String)>>,
}

/// Cuts the markup of a prolog into words, quoted values and single marks. It leaves out comments and
/// processing instructions, and ends at the root element.
#[derive(Clone)]
struct PrologTokens<'t>(&'t str);

impl<'t> Iterator for PrologTokens<'t> {
    type Item = &'t str;

    fn next(&mut self) -> Option<&'t str> {
        loop {
            self.0 = self.0.trim_ascii_start();
            let skipped = [("<!--", "-->"), ("<?", "?>")];
            let Some((start, end)) =
                skipped.into_iter().find(|(start, _)| self.0.starts_with(start))
            else {
                break;
            };
            self.0 = self.0[start.len()..].split_once(end)?.1;
        }
        let ends_word = |c: char| c.is_ascii_whitespace() || "<>[]()|\"'".contains(c);
        let len = match self.0.chars().next()? {
            quote @ ('"' | '\'') => 2 + self.0[1..].find(quote)?,
            '<' if self.0.starts_with("<!") => 1 + self.0[1..].find(ends_word)?,
            '<' => return None,
            _ => self.0.find(ends_word)?.max(1),
        };
        let token;
        (token, self.0) = self.0.split_at(len);
        Some(token)
    }
}

/// The length of the prolog at the start of `text`, if the root element has begun.
pub fn len(text: &str) -> Option<usize> {
    let mut tokens = PrologTokens(text);
    while tokens.next().is_some() {}
    let next = tokens.0.strip_prefix('<')?.chars().next()?;
    (!"!?".contains(next)).then(|| text.len() - tokens.0.len())
}

fn unquoted(token: &str) -> Option<&str> {
    token.strip_prefix(['"', '\''])?.strip_suffix(['"', '\''])
}

/// The text before each reference in `text`, and the reference with its `&` and `;`. The last is empty.
fn references(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let (plain, rest) = text.split_at(text.find('&').unwrap_or(text.len()));
        let reference;
        (reference, text) = rest.split_at(rest.find(';').map_or(rest.len(), |end| end + 1));
        (plain.len() + reference.len() > 0).then_some((plain, reference))
    })
}

/// The name in a `reference`, if that is to an entity which must be declared.
fn entity_name(reference: &str) -> Option<&str> {
    let name = reference.strip_prefix('&')?.strip_suffix(';')?;
    (!name.starts_with('#') && resolve_xml_entity(name).is_none()).then_some(name)
}

impl Doctype {
    pub fn of(prolog: &str) -> Result<Self, String> {
        let (mut doctype, mut tokens, mut is_inside) =
            (Self::default(), PrologTokens(prolog), false);
        while let Some(token) = tokens.next() {
            let mut body = tokens.by_ref().take_while(|&token| token != ">");
            match token {
                "<!ENTITY" => doctype.declare_entity(&mut body)?,
                "<!ATTLIST" => doctype.declare_defaults(&mut body)?,
                "<!ELEMENT" | "<!NOTATION" => body.for_each(drop),
                _ if token.eq_ignore_ascii_case("<!DOCTYPE") => is_inside = true,
                ">" if is_inside => is_inside = false,
                _ if token.starts_with('%') => {
                    return Err(format!("the parameter entity `{}` is not read", excerpt(token)));
                }
                _ if is_inside => {}
                _ => return Err(format!("`{}` stands before the first element", excerpt(token))),
            }
            let declarations = doctype.entities.len() + doctype.defaults.len();
            check_limit(declarations, MAX_DECLARATIONS, "entities and lists of attributes")?;
        }
        let defaults = doctype.defaults.values().flatten().map(|(name, value)| (name, value));
        let is_long = |&(name, text): &(&String, &String)| {
            name.len() > MAX_ENTITY_BYTES || doctype.room_after(text, MAX_ENTITY_BYTES).is_none()
        };
        match doctype.entities.iter().chain(defaults).filter(is_long).min() {
            Some((name, _)) => Err(format!(
                "`{}` is declared as more than the limit of {MAX_ENTITY_BYTES} bytes, or in terms of itself",
                excerpt(name)
            )),
            None => Ok(doctype),
        }
    }

    fn declare_entity(&mut self, body: &mut dyn Iterator<Item = &str>) -> Result<(), String> {
        let name = body.next().unwrap_or_default();
        if name == "%" {
            body.for_each(drop);
            return Ok(());
        }
        let (Some(value), None) = (body.next().and_then(unquoted), body.next()) else {
            return Err(format!(
                "the entity `{}` is not one quoted value, and nothing is fetched",
                excerpt(name)
            ));
        };
        let mut text = String::new();
        for (plain, reference) in references(value) {
            let character = reference.starts_with("&#").then(|| unescape(reference)).transpose();
            let character = character.map_err(|error| error.to_string())?;
            text.extend([plain, character.as_deref().unwrap_or(reference)]);
        }
        self.entities.entry(name.to_owned()).or_insert(text);
        Ok(())
    }

    /// Each attribute has a name, a type or a list of values, and then a keyword or its default.
    fn declare_defaults(&mut self, body: &mut dyn Iterator<Item = &str>) -> Result<(), String> {
        let defaults = self.defaults.entry(body.next().unwrap_or_default().to_owned()).or_default();
        while let Some(name) = body.next() {
            let mut ends = (&mut *body).filter(|&token| {
                ["#REQUIRED", "#IMPLIED"].contains(&token) || unquoted(token).is_some()
            });
            let value = ends
                .next()
                .and_then(unquoted)
                .filter(|_| defaults.iter().all(|(known, _)| known != name));
            defaults.extend(value.map(|value| (name.to_owned(), value.to_owned())));
            check_limit(defaults.len(), MAX_DEFAULTS, "default attributes of an element")?;
        }
        Ok(())
    }

    /// What is left of some `room` after `text`, and all the entities that it leads to.
    fn room_after(&self, text: &str, room: usize) -> Option<usize> {
        let room = room.checked_sub(text.len())?;
        let mut inner = references(text)
            .filter_map(|(_, reference)| self.entities.get(entity_name(reference)?));
        inner.try_fold(room, |room, text| self.room_after(text, room))
    }

    pub fn entity(&self, name: &str) -> Result<&str, String> {
        let text = self.entities.get(name).map(String::as_str);
        text.ok_or_else(|| format!("the entity `{}` is not declared", excerpt(name)))
    }

    pub fn defaults(&self, element: &str) -> &[(String, String)] {
        self.defaults.get(element).map_or(&[], Vec::as_slice)
    }

    /// Appends to `out` the value of an attribute that is `written` so, until that has `most` bytes.
    pub fn normalize(&self, written: &str, out: &mut String, most: usize) -> Result<(), String> {
        for (plain, reference) in references(written) {
            for (index, word) in plain.split(['\t', '\n', '\r']).enumerate() {
                out.extend([if index == 0 { "" } else { " " }, word]);
            }
            match entity_name(reference) {
                Some(name) => self.normalize(self.entity(name)?, out, most)?,
                None => out.push_str(&unescape(reference).map_err(|error| error.to_string())?),
            }
            check_limit(out.len(), most, "bytes in the tags of the open elements")?;
        }
        Ok(())
    }
}
