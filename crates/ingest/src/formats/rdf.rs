//! RDF, as rows `(s, p, o)` of terms in their N-Triples spelling. N-Quads adds the graph, `g`.

use std::collections::HashMap;
use std::fmt::Write;

use oxrdf::{GraphName, Quad, Term};
use oxttl::{NQuadsParser, NTriplesParser, TurtleParser, TurtleSyntaxError};
use quadrille_format::text::printable;
use quadrille_format::{Type, Value, rdf};

use super::source::{Facts, Source, read_blocks};
use crate::bytes::{Block, Blocks, MAX_ROW_BYTES, Origin, last_line_end};
use crate::error::{At, Stop};
use crate::intake::{Intake, Place, Rows};
use crate::types::Entry;
use crate::{Format, IngestError};

/// The parser labels an anonymous node with this many random digits.
const RANDOM_LABEL_LEN: usize = 32;
/// Up to this many such labels are replaced with a count, which makes the load reproducible.
/// Beyond it they stay as they are, so that memory stays bounded.
const MAX_RENUMBERED: usize = 1 << 18;
/// The most characters quoted of the parser's message, which can hold any amount of the input.
const MAX_MESSAGE_CHARS: usize = 200;

pub struct Rdf<'a> {
    origin: &'a Origin,
    format: Format,
    blank_prefix: &'a str,
    facts: Facts,
}

/// The line-based format that `line` is a statement of.
pub fn format_of_line(line: &str) -> Option<Format> {
    let quad = NQuadsParser::new().for_slice(line).next()?.ok()?;
    Some(if quad.graph_name.is_default_graph() { Format::NTriples } else { Format::NQuads })
}

fn complaint(error: &TurtleSyntaxError) -> String {
    format!(
        "column {}: {}",
        error.location().start.column + 1,
        printable(&error.message().chars().take(MAX_MESSAGE_CHARS).collect::<String>())
    )
}

impl<'a> Rdf<'a> {
    pub fn new(origin: &'a Origin, format: Format, blank_prefix: &'a str) -> Self {
        let (name, columns, layout) = match format {
            Format::NQuads => ("N-Quads", &["s", "p", "o", "g"][..], "p,(s,o),g"),
            Format::Turtle => ("Turtle", &["s", "p", "o"][..], "p,(s,o)"),
            _ => ("N-Triples", &["s", "p", "o"][..], "p,(s,o)"),
        };
        let facts =
            Facts::of(name, "line", columns.iter().map(|&column| (column, Some(Type::Term))));
        Self { origin, format, blank_prefix, facts: Facts { layout: Some(layout.into()), ..facts } }
    }

    fn spell(&self, term: Term, anonymous: &mut HashMap<u128, usize>) -> String {
        match term {
            Term::NamedNode(iri) => ["<", iri.as_str(), ">"].concat(),
            Term::Literal(literal) => match literal.language() {
                Some(language) => rdf::literal(literal.value(), &format!("@{language}")),
                None => rdf::literal(literal.value(), &format!("^^{}", literal.datatype())),
            },
            Term::BlankNode(node) => {
                let label = node.as_str();
                let next = anonymous.len();
                let prefix = self.blank_prefix;
                let random = u128::from_str_radix(label, 16)
                    .ok()
                    .filter(|_| label.len() == RANDOM_LABEL_LEN);
                match random.filter(|id| next < MAX_RENUMBERED || anonymous.contains_key(id)) {
                    _ if self.format != Format::Turtle => format!("_:{prefix}{label}"),
                    Some(id) => format!("_:{prefix}anon.{}", anonymous.entry(id).or_insert(next)),
                    // The file's own labels must not meet the numbered ones.
                    None if label.starts_with("anon.") => format!("_:{prefix}anon.{label}"),
                    None => format!("_:{prefix}{label}"),
                }
            }
        }
    }

    fn push(
        &self,
        quad: Quad,
        place: &impl Place,
        anonymous: &mut HashMap<u128, usize>,
        rows: &mut Rows<'_, '_>,
    ) -> Result<(), Stop> {
        let graph = match quad.graph_name {
            GraphName::NamedNode(iri) => Some(iri.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        let terms =
            [Some(quad.subject.into()), Some(quad.predicate.into()), Some(quad.object), graph];
        rows.push(
            &terms.map(|term| {
                Entry::Value(Value::from(term.map(|term| self.spell(term, anonymous))))
            }),
            place,
        )
    }

    fn parse_lines(&self, block: &Block, rows: &mut Rows<'_, '_>) -> Result<(), Stop> {
        let (mut quads, mut anonymous) = (Vec::new(), HashMap::new());
        for (offset, line) in block.lines() {
            let place = (block, offset..offset + line.len());
            quads.clear();
            match self.format {
                Format::NQuads => quads.extend(NQuadsParser::new().for_slice(line).take(2)),
                _ => quads.extend(
                    NTriplesParser::new()
                        .for_slice(line)
                        .take(2)
                        .map(|triple| Ok(triple?.in_graph(GraphName::DefaultGraph))),
                ),
            }
            match quads.iter().find_map(|quad| quad.as_ref().err()) {
                Some(error) => rows.bad(&place, &complaint(error))?,
                None => quads
                    .drain(..)
                    .flatten()
                    .try_for_each(|quad| self.push(quad, &place, &mut anonymous, rows))?,
            }
        }
        Ok(())
    }

    /// Turtle has statements over many lines, so one thread reads it all,
    /// and no error can be skipped.
    fn read_turtle(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        let label = self.origin.label();
        let mut base = String::from("file:///");
        for byte in self.origin.file_name().bytes() {
            let _ = if byte.is_ascii_alphanumeric() || b".-_".contains(&byte) {
                write!(base, "{}", char::from(byte))
            } else {
                write!(base, "%{byte:02X}")
            };
        }
        let mut parser = TurtleParser::new().with_base_iri(base).at(label)?.low_level();
        let mut blocks = Blocks::new(self.origin, intake.load, intake.block_bytes())?;
        let mut anonymous = HashMap::new();
        let (mut line, mut unparsed) = (1, 0);
        while !parser.is_end() {
            match blocks.next(last_line_end)? {
                Some(_) if unparsed > MAX_ROW_BYTES => {
                    return Err(IngestError::at_line(
                        label,
                        line,
                        "no triple ends within the limit of 32 MiB from here",
                    )
                    .into());
                }
                Some(block) => {
                    parser.extend_from_slice(block.text.as_bytes());
                    if unparsed == 0 {
                        line = block.first_line;
                    }
                    unparsed += block.text.len();
                }
                None => parser.end(),
            }
            intake.take(|rows| {
                while let Some(triple) = parser.parse_next() {
                    let triple = triple.map_err(|error| {
                        IngestError::at_line(
                            label,
                            error.location().start.line + 1,
                            complaint(&error),
                        )
                    })?;
                    self.push(
                        triple.in_graph(GraphName::DefaultGraph),
                        &line,
                        &mut anonymous,
                        rows,
                    )?;
                    unparsed = 0;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Source for Rdf<'_> {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), Stop> {
        match self.format {
            Format::Turtle => self.read_turtle(intake),
            _ => read_blocks(self.origin, intake, last_line_end, |block, rows| {
                self.parse_lines(block, rows)
            }),
        }
    }
}
