//! From a parser's statements to rows.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use oxrdf::{GraphName, Quad, Term};
use quadrille_format::Value;
use quadrille_format::rdf::Parts;
use quadrille_format::text::{excerpt, printable};
use quadrille_reader::Store;

use super::loose;
use crate::error::Stop;
use crate::intake::{Intake, Place, Rows};
use crate::part::Scope;
use crate::types::Entry;
use crate::{Format, IngestError};

/// A parser labels an anonymous node with 128 random bits, in this many digits.
const RANDOM_LABEL_LEN: RangeInclusive<usize> = 24..=32;
/// Up to this many such labels are replaced with a count, which makes the load reproducible.
/// Beyond it they stay as they are, so that memory stays bounded.
const MAX_RENUMBERED: usize = 1 << 18;
/// The most characters quoted of a parser's message, which can hold any amount of the input.
const MAX_MESSAGE_CHARS: usize = 200;

pub fn complaint(message: impl ToString) -> String {
    printable(&message.to_string().chars().take(MAX_MESSAGE_CHARS).collect::<String>()).into_owned()
}

/// Spells the terms of one file, or of some lines of it.
pub struct Terms<'a> {
    pub intake: &'a Intake<'a>,
    pub scope: &'a Scope,
    /// The numbers of the anonymous nodes, if the format has such.
    anonymous: Option<HashMap<u128, usize>>,
    /// Whether the parser is given text whose loose IRIs are masked.
    pub is_masked: bool,
    has_warned: bool,
    /// The databases in which its relative IRIs are looked for, until one is found.
    databases: &'a [Arc<Store>],
}

impl<'a> Terms<'a> {
    pub fn new(intake: &'a Intake<'a>, scope: &'a Scope, format: Format) -> Self {
        let anonymous = format.is_rdf_document().then(HashMap::new);
        Self {
            intake,
            scope,
            anonymous,
            is_masked: false,
            has_warned: false,
            databases: &scope.databases,
        }
    }

    pub fn push(
        &mut self,
        quad: Quad,
        place: &impl Place,
        rows: &mut Rows<'_, '_>,
    ) -> Result<(), Stop> {
        let graph = match quad.graph_name {
            GraphName::NamedNode(iri) => Some(iri.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let terms =
            [Some(quad.subject.into()), Some(quad.predicate.into()), Some(quad.object), graph];
        let mut cells = [Entry::NULL; 4];
        for (cell, term) in cells.iter_mut().zip(terms.into_iter().flatten()) {
            let Some(spelled) = self.spell(term, place) else {
                let problem =
                    "a relative IRI cannot be resolved against a base that is no valid IRI";
                return Err(IngestError::at_line(self.intake.label, place.number(), problem).into());
            };
            *cell = Entry::Value(Value::from(spelled));
        }
        rows.push(&cells, place)
    }

    fn spell(&mut self, term: Term, place: &impl Place) -> Option<String> {
        Some(match term {
            Term::NamedNode(iri) => {
                let spelled = ["<", &self.iri(iri.as_str(), place)?, ">"].concat();
                if !self.databases.is_empty() {
                    self.warn_if_stored(&spelled);
                }
                spelled
            }
            Term::Literal(literal) => match literal.language() {
                Some(language) => Parts::Text(literal.value().into(), language).spelled(),
                None => {
                    let datatype = self.iri(literal.datatype().as_str(), place)?;
                    Parts::Typed(literal.value().into(), &datatype).spelled()
                }
            },
            Term::BlankNode(node) => self.blank(node.as_str()),
        })
    }

    /// Warns if an IRI has the file's base, and a database has it too. That had a file of the same
    /// name, and does not know whether it was this one.
    fn warn_if_stored(&mut self, spelled: &str) {
        // Damage is reported when the database itself is read.
        let has_it = |store: &Arc<Store>| {
            store.dictionary().find(&Value::Term(spelled.into())).is_ok_and(|own| own.present)
        };
        if spelled[1..].starts_with(&self.scope.base) && self.databases.iter().any(has_it) {
            self.databases = &[];
            self.intake.warn(&format!(
                "a database has {} too, from a file of this name, and they are now one IRI; \
                 if that was another file, give this one an @base of its own",
                excerpt(spelled)
            ));
        }
    }

    fn iri<'i>(&mut self, iri: &'i str, place: &impl Place) -> Option<Cow<'i, str>> {
        if !self.is_masked || !loose::is_masked(iri) {
            return Some(iri.into());
        }
        let iri = loose::unmask(iri)?;
        if !std::mem::replace(&mut self.has_warned, true) {
            let warning = format!(
                "<{}> is not a valid IRI. It and any others were kept as they are written",
                excerpt(&iri)
            );
            self.intake.note("IRIs", place, &warning);
        }
        Some(iri.into())
    }

    fn blank(&mut self, label: &str) -> String {
        let prefix = &self.scope.blank_prefix;
        let Some(numbers) = &mut self.anonymous else { return format!("_:{prefix}{label}") };
        let next = numbers.len();
        let is_random =
            |id: &u128| RANDOM_LABEL_LEN.contains(&label.len()) && format!("{id:x}") == label;
        let random = u128::from_str_radix(label, 16).ok().filter(is_random);
        match random.filter(|id| next < MAX_RENUMBERED || numbers.contains_key(id)) {
            Some(id) => format!("_:{prefix}anon.{}", numbers.entry(id).or_insert(next)),
            // The file's own labels must not meet the numbered ones.
            None if label.starts_with("anon.") => format!("_:{prefix}anon.{label}"),
            None => format!("_:{prefix}{label}"),
        }
    }
}
