//! From a parser's statements to rows.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::RangeInclusive;

use oxrdf::{GraphName, NamedNodeRef, Quad, Term};
use quadrille_value::Value;
use quadrille_value::rdf::Parts;
use quadrille_value::text::{excerpt, printable};

use super::limits::RepetitionLimit;
use super::loose;
use crate::error::PassEnd;
use crate::intake::{Intake, RowPlace, ThreadIntake};
use crate::part::{FILE_ROOT, TermScope};
use crate::scopes::RELATIVE_MARK;
use crate::types::RawCell;
use crate::{Format, IngestError};

/// A parser labels an anonymous node with 128 random bits, in this many digits.
const RANDOM_LABEL_LEN: RangeInclusive<usize> = 24..=32;
/// Up to this many such labels are replaced with a count, which makes the load reproducible.
/// Beyond it they stay as they are, so that memory stays bounded.
const MAX_RENUMBERED: usize = 1 << 18;
/// The most characters quoted of a parser's message, which can hold any amount of the input.
const MAX_MESSAGE_CHARS: usize = 200;

/// A parser resolves relative IRIs against this root, which tells them from those that are written in full.
pub const RELATIVE: &str = "x-quadrille-relative:";

/// What `iri` is stored as, if it was relative.
fn rooted(iri: &str, scope: &TermScope) -> Option<String> {
    let rest = iri.strip_prefix(RELATIVE)?;
    Some(
        rest.strip_prefix("///").map_or_else(
            || format!("file:{rest}"),
            |path| [FILE_ROOT, &scope.folder, path].concat(),
        ),
    )
}

/// Keeps a `prefix` that a file declares, if a query can have its `iri`.
pub fn declare_prefix(intake: &Intake<'_>, scope: &TermScope, prefix: &str, iri: &str) {
    if !loose::is_masked(iri) && NamedNodeRef::new(iri).is_ok() {
        intake.declare_prefix(prefix, rooted(iri, scope).as_deref().unwrap_or(iri));
    }
}

pub fn complaint(message: impl ToString) -> String {
    printable(&message.to_string().chars().take(MAX_MESSAGE_CHARS).collect::<String>()).into_owned()
}

/// Spells the terms of one file, or of some lines of it.
pub struct TermSpeller<'a> {
    pub intake: &'a Intake<'a>,
    pub scope: &'a TermScope,
    /// The numbers of the anonymous nodes, if it is a document and not lines.
    anonymous: Option<HashMap<u128, usize>>,
    /// Whether the parser is given text whose loose IRIs are masked.
    pub is_masked: bool,
    has_warned: bool,
    has_relative_iris: bool,
    allowance: RepetitionLimit,
}

impl<'a> TermSpeller<'a> {
    pub fn new(intake: &'a Intake<'a>, scope: &'a TermScope, format: Format) -> Self {
        let anonymous = format.is_rdf_document().then(HashMap::new);
        Self {
            intake,
            scope,
            anonymous,
            is_masked: false,
            has_warned: false,
            has_relative_iris: false,
            allowance: RepetitionLimit::full(),
        }
    }

    /// What the parser is to resolve relative IRIs against.
    pub fn base(&self) -> String {
        format!("{RELATIVE}///{}", self.scope.path)
    }

    /// Notes that the parser has been given some more text.
    pub fn earn(&mut self, bytes: usize) {
        self.allowance.earn(bytes);
    }

    pub fn push(
        &mut self,
        quad: Quad,
        place: &impl RowPlace,
        rows: &mut ThreadIntake<'_, '_>,
    ) -> Result<(), PassEnd> {
        let graph = match quad.graph_name {
            GraphName::NamedNode(iri) => Some(iri.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let terms =
            [Some(quad.subject.into()), Some(quad.predicate.into()), Some(quad.object), graph];
        let (mut cells, mut bytes) = ([RawCell::NULL; 4], 0);
        for (cell, term) in cells.iter_mut().zip(terms.into_iter().flatten()) {
            let Some(spelled) = self.spell(term, place) else {
                let problem =
                    "a relative IRI cannot be resolved against a base that is no valid IRI";
                return Err(IngestError::at_line(self.intake.label, place.number(), problem).into());
            };
            bytes += spelled.len();
            *cell = RawCell::Value(Value::from(spelled));
        }
        if self.anonymous.is_some() {
            let refusal =
                |problem| IngestError::at_line(self.intake.label, place.number(), problem);
            self.allowance.spend(bytes).map_err(refusal)?;
        }
        rows.push(&cells, place)
    }

    fn spell(&mut self, term: Term, place: &impl RowPlace) -> Option<String> {
        Some(match term {
            Term::NamedNode(iri) => ["<", &self.iri(iri.as_str(), place)?, ">"].concat(),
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

    fn iri<'i>(&mut self, iri: &'i str, place: &impl RowPlace) -> Option<Cow<'i, str>> {
        if let Some(rooted) = rooted(iri, self.scope).filter(|_| self.anonymous.is_some()) {
            if !std::mem::replace(&mut self.has_relative_iris, true) {
                self.intake.declare_prefix(RELATIVE_MARK, FILE_ROOT);
            }
            return Some(rooted.into());
        }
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
            // XML allows a dot at the end of a label, and N-Triples does not.
            None if label.ends_with('.') => format!("_:{prefix}anon.dot.{label}_"),
            // The file's own labels must not meet the numbered ones.
            None if label.starts_with("anon.") => format!("_:{prefix}anon.{label}"),
            None => format!("_:{prefix}{label}"),
        }
    }
}
