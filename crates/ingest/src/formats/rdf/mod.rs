//! RDF, as rows `(s, p, o)` of terms in their N-Triples spelling. Formats with graphs add `g`.
//!
//! The syntaxes are `lines`, `turtle`, `xml` and `json_ld`. The parsers of the last two pull their text from
//! a `feed`. `terms` spells what they all give, within some `limits`, and `loose` gets the first two to take
//! the IRIs that they would refuse.

mod feed;
mod json_ld;
mod lexer;
mod limits;
mod lines;
mod loose;
mod terms;
mod turtle;
mod xml;

use quadrille_value::Type;

pub use self::lines::format_of_line;
use self::terms::TermSpeller;
pub use self::xml::is_xml;
use super::source::{FileFacts, RowSource};
use crate::Format;
use crate::bytes::InputFile;
use crate::error::PassEnd;
use crate::intake::Intake;
use crate::part::TermScope;

pub struct Rdf<'a> {
    origin: &'a InputFile,
    format: Format,
    scope: &'a TermScope,
    /// Whether it may have IRIs that only the grammar allows.
    is_loose: bool,
    facts: FileFacts,
}

impl<'a> Rdf<'a> {
    pub fn new(
        origin: &'a InputFile,
        format: Format,
        scope: &'a TermScope,
        is_loose: bool,
    ) -> Self {
        let (name, has_graphs) = match format {
            Format::NQuads => ("N-Quads", true),
            Format::Turtle => ("Turtle", false),
            Format::TriG => ("TriG", true),
            Format::RdfXml => ("RDF/XML", false),
            Format::JsonLd => ("JSON-LD", true),
            _ => ("N-Triples", false),
        };
        let (columns, layout) = if has_graphs {
            (&["s", "p", "o", "g"][..], "p,(s,o),g")
        } else {
            (&["s", "p", "o"][..], "p,(s,o)")
        };
        let facts =
            FileFacts::of(name, "line", columns.iter().map(|&column| (column, Some(Type::Term))));
        Self {
            origin,
            format,
            scope,
            is_loose,
            facts: FileFacts { layout: Some(layout.into()), ..facts },
        }
    }
}

impl RowSource for Rdf<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let Self { origin, format, scope, is_loose, .. } = *self;
        let terms = || TermSpeller::new(intake, scope, format);
        match format {
            Format::Turtle | Format::TriG => turtle::read(origin, format, is_loose, terms()),
            Format::RdfXml => xml::read(origin, terms()),
            Format::JsonLd => json_ld::read(origin, terms()),
            _ => lines::read(origin, format, intake, terms),
        }
    }
}
