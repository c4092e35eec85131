//! JSON-LD. The parser is given no way to load a remote context.
//!
//! It gets the keys of each object in the `order` that lets it stream. It has no limits, so a `meter` first
//! adds up what it will need, from the values and from the `contexts`.

mod contexts;
mod meter;
mod order;

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use oxjsonld::{JsonLdErrorCode, JsonLdParseError, JsonLdParser, JsonLdProfile};
use oxrdf::{BlankNodeRef, NamedNodeRef, Quad, Term};
use quadrille_value::text::excerpt;

use self::meter::{CostMeter, depth_of};
use self::order::{BLOCK_BYTES, MISORDERED, Reorder, WINDOW_BYTES};
use super::feed::{Gap, ParserInput};
use super::terms::{RELATIVE, TermSpeller, declare_prefix};
use crate::bytes::{InputFile, TextBlocks};
use crate::error::{At, PassEnd};

const GAP: Gap = (
    WINDOW_BYTES + BLOCK_BYTES,
    "no triple ends within the limit of 8 MiB from here; an object without an `@id` is held to its end",
);

/// The most bytes and levels of a file that is not streamed. The parser then recurses for each level.
const MAX_UNSTREAMED_BYTES: usize = 1 << 20;
const MAX_UNSTREAMED_DEPTH: usize = 16;
/// So many of the first statements are read again, to name one that was left out.
const MAX_CHECKED: usize = 1 << 18;

fn problem(error: JsonLdParseError) -> String {
    let code = if let JsonLdParseError::Syntax(syntax) = &error { syntax.code() } else { None };
    match code {
        Some(JsonLdErrorCode::LoadingRemoteContextFailed) => {
            format!("no remote context is fetched, so put it in the file: {error}")
        }
        Some(JsonLdErrorCode::InvalidStreamingKeyOrder) => format!("{MISORDERED}: {error}"),
        _ => error.to_string(),
    }
}

/// The statements that a `parser` finds in some `text`. It panics at a list where a graph belongs.
fn quads(parser: JsonLdParser, text: impl Read) -> impl Iterator<Item = Result<Quad, String>> {
    let mut quads = parser.for_reader(text);
    std::iter::from_fn(move || match catch_unwind(AssertUnwindSafe(|| quads.next())) {
        Ok(quad) => quad.map(|quad| quad.map_err(problem)),
        Err(_) => Some(Err("a list or a set stands where only nodes can".into())),
    })
}

/// Whether the parser is to hold every object of a file with this `start`. It cannot stream a `@type` inside
/// a `@nest`.
fn is_unstreamed(start: &[u8]) -> bool {
    start.len() < MAX_UNSTREAMED_BYTES
        && memchr::memmem::find(start, b"\"@nest\"").is_some()
        && depth_of(start) <= MAX_UNSTREAMED_DEPTH
}

pub fn read(origin: &InputFile, mut terms: TermSpeller<'_>) -> Result<(), PassEnd> {
    let (label, intake, scope) = (origin.label(), terms.intake, terms.scope);
    let holds_all = is_unstreamed(&origin.start(MAX_UNSTREAMED_BYTES as u64).at(label)?);
    let parser = JsonLdParser::new().with_base_iri(terms.base()).at(label)?;
    let parser = if holds_all { parser } else { parser.with_profile(JsonLdProfile::Streaming) };
    let declare = |prefix: &str, iri: &str| declare_prefix(intake, scope, prefix, iri);
    let open = || {
        let blocks = TextBlocks::new(origin, intake.load, BLOCK_BYTES);
        blocks.map(|blocks| Reorder::new(label, blocks, CostMeter::new(holds_all), &declare))
    };

    let (mut text, mut is_empty) = (open()?, true);
    intake.take(|rows| {
        let mut supply = || text.next_block();
        let feed = ParserInput::new(label, 1, &mut supply, GAP);
        quads(parser.clone(), &feed).try_for_each(|quad| {
            is_empty = false;
            feed.push(quad.map_err(|problem| feed.refusal(problem))?, &mut terms, rows)
        })
    })?;

    text = open()?;
    let mut supply = || text.next_block();
    let feed = ParserInput::new(label, 1, &mut supply, GAP);
    match first_left_out(parser, (&feed).take(WINDOW_BYTES as u64)) {
        Some(name) => intake.warn(&format!(
            "`{name}` is no valid IRI or label, and no context makes it one, so its statements were left \
             out, as were those of any others"
        )),
        None if is_empty => intake.warn("it has no statement"),
        None => {}
    }
    Ok(())
}

/// The first key, IRI or label in the `start` of a file for which a statement is left out.
/// The parser says nothing of those, but gives them if it is lenient.
fn first_left_out(parser: JsonLdParser, start: impl Read) -> Option<String> {
    quads(parser.lenient(), start).take(MAX_CHECKED).map_while(Result::ok).find_map(|quad| {
        let terms: [Term; 3] = [quad.predicate.into(), quad.subject.into(), quad.object];
        terms.iter().find_map(|term| match term {
            Term::NamedNode(iri) if NamedNodeRef::new(iri.as_str()).is_err() => {
                Some(excerpt(iri.as_str().trim_start_matches(RELATIVE)))
            }
            Term::BlankNode(node) if BlankNodeRef::new(node.as_str()).is_err() => {
                Some(excerpt(&node.to_string()))
            }
            _ => None,
        })
    })
}
