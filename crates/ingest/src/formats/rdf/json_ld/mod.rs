//! JSON-LD. The parser is given no way to load a remote context.

use oxjsonld::{JsonLdErrorCode, JsonLdParseError, JsonLdParser, JsonLdProfile};
use oxrdf::{NamedNodeRef, Term};
use quadrille_format::text::excerpt;

use super::feed::{Checks, Feed};
use super::terms::Terms;
use crate::bytes::{Blocks, Origin};
use crate::error::{At, Stop};
use crate::formats::json_array::Nesting;

/// The parser holds an object whole, in many times its bytes, since its context may come last.
/// A file that is one longer object must have its keys in the order that allows streaming.
const MAX_OBJECT_BYTES: usize = 8 << 20;
/// It recurses, and copies what it holds, for each level.
const MAX_DEPTH: isize = 128;
const BLOCK_BYTES: usize = 1 << 14;

fn problem(error: JsonLdParseError) -> String {
    match &error {
        JsonLdParseError::Syntax(own)
            if matches!(own.code(), Some(JsonLdErrorCode::LoadingRemoteContextFailed)) =>
        {
            format!("no remote context is fetched, so put it in the file: {error}")
        }
        JsonLdParseError::Syntax(own)
            if matches!(own.code(), Some(JsonLdErrorCode::InvalidStreamingKeyOrder)) =>
        {
            format!(
                "an object of over 8 MiB is streamed, so the order of its keys matters: {error}"
            )
        }
        _ => error.to_string(),
    }
}

pub fn read(origin: &Origin, mut terms: Terms<'_>) -> Result<(), Stop> {
    let label = origin.label();
    let mut parser = JsonLdParser::new().with_base_iri(&terms.scope.base).at(label)?;
    let start = origin.start(MAX_OBJECT_BYTES as u64).at(label)?;
    if start.len() == MAX_OBJECT_BYTES
        && start.iter().find(|own| b"[{".contains(own)) == Some(&b'{')
    {
        parser = parser.with_profile(JsonLdProfile::Streaming);
    }
    drop(start);
    let mut nesting = Nesting::default();
    let mut check = |text: &mut String| match text
        .bytes()
        .any(|own| nesting.step(own) && nesting.depth > MAX_DEPTH)
    {
        true => Err(format!("it is nested deeper than the limit of {MAX_DEPTH}")),
        false => Ok(text.len()),
    };
    let excess = "no triple ends within the limit of 8 MiB from here; put `@context`, `@type` and `@id` first in each object";
    let checks =
        Checks { whole: str::len, check: &mut check, most_bytes: MAX_OBJECT_BYTES, excess };
    let feed = Feed::new(label, Blocks::new(origin, terms.intake.load, BLOCK_BYTES)?, checks);
    let mut quads = parser.clone().for_reader(&feed).map(|own| own.map_err(problem)).peekable();
    let is_empty = quads.peek().is_none();
    feed.drain(quads, &mut terms)?;
    // Only now is the text known to keep to the limits.
    match first_left_out(parser, &origin.start(MAX_OBJECT_BYTES as u64).at(label)?) {
        Some(name) => terms.intake.warn(&format!(
            "`{name}` is no valid IRI, and no context makes it one, so its statements were left \
             out, as were those of any others"
        )),
        None if is_empty => terms.intake.warn("it has no statement"),
        None => {}
    }
    Ok(())
}

/// The first key or IRI in the `start` of a file for which the standard leaves a statement out.
/// The parser says nothing of those, but gives them if it is lenient.
fn first_left_out(parser: JsonLdParser, start: &[u8]) -> Option<String> {
    parser.lenient().for_slice(start).map_while(Result::ok).find_map(|quad| {
        let terms: [Term; 3] = [quad.predicate.into(), quad.subject.into(), quad.object];
        terms.iter().find_map(|term| match term {
            Term::NamedNode(iri) if NamedNodeRef::new(iri.as_str()).is_err() => {
                Some(excerpt(iri.as_str()))
            }
            _ => None,
        })
    })
}
