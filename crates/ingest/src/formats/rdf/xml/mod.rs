//! RDF/XML. No external entity is read, and those of the file itself are limited in size.

use std::collections::HashMap;

use oxrdf::GraphName;
use oxrdfxml::RdfXmlParser;
use quadrille_format::text::excerpt;

use super::feed::{Checks, Feed};
use super::terms::Terms;
use crate::IngestError;
use crate::bytes::{Blocks, MAX_ROW_BYTES, Origin};
use crate::error::{At, Stop};

/// Entities abbreviate namespaces. Longer ones could make a small file fill the memory.
const MAX_ENTITY_BYTES: usize = 1 << 10;
const MAX_ENTITIES: usize = 1 << 12;
/// Enough for the declaration at the start of a file.
const DECLARATION_BYTES: u64 = 256;
const BLOCK_BYTES: usize = 1 << 14;

/// Whether `text` starts as XML does, and not as an IRI.
pub fn is_xml(text: &str) -> bool {
    let Some(tag) = text.trim_start().strip_prefix('<') else { return false };
    tag.starts_with(['?', '!']) || tag.split('>').next().is_some_and(|own| own.contains("xmlns"))
}

/// The encoding that a file declares, unless its bytes tell that better.
fn declared_encoding(start: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(start);
    let (_, rest) = start.strip_prefix("<?xml")?.split_once("?>")?.0.split_once("encoding")?;
    Some(rest.split(['"', '\'']).nth(1)?.to_ascii_lowercase())
        .filter(|own| !own.starts_with("utf-16"))
}

/// The length of each entity that has been declared.
#[derive(Default)]
struct Entities(HashMap<String, usize>);

impl Entities {
    fn expanded(&self, text: &str) -> usize {
        let names = text.split('&').skip(1).filter_map(|own| Some(own.split_once(';')?.0));
        text.len() + names.filter_map(|name| self.0.get(name)).sum::<usize>()
    }

    /// Notes the declarations in `text`, and returns the most bytes that it expands to.
    fn check(&mut self, text: &str) -> Result<usize, String> {
        for declaration in text.split("<!ENTITY").skip(1) {
            let rest = declaration.trim_start().trim_start_matches('%').trim_start();
            let Some((name, rest)) = rest.split_once(char::is_whitespace) else { continue };
            let len = self.expanded(rest.split('"').nth(1).unwrap_or_default());
            if len.max(name.len()) > MAX_ENTITY_BYTES {
                return Err(format!(
                    "the entity `{}` is longer than the limit of {MAX_ENTITY_BYTES} bytes",
                    excerpt(name)
                ));
            }
            let known = self.0.entry(name.to_owned()).or_default();
            *known = len.max(*known);
            if self.0.len() > MAX_ENTITIES {
                return Err(format!("it has more entities than the limit of {MAX_ENTITIES}"));
            }
        }
        Ok(self.expanded(text))
    }
}

/// Counts the elements that are open, since the parser takes a file that is cut off for a whole one.
#[derive(Default)]
struct Elements {
    open: isize,
    /// What ends the comment or the like that the last text ended in.
    closing: Option<&'static str>,
}

impl Elements {
    /// Takes some text that is cut before a `<`.
    fn follow(&mut self, text: &str) {
        const OPAQUE: [(&str, &str); 3] = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        for tag in text.split('<').skip(1) {
            let opened = || OPAQUE.into_iter().find(|own| tag.starts_with(own.0)).map(|own| own.1);
            if let Some(closing) = self.closing.or_else(opened) {
                self.closing = Some(closing).filter(|own| !tag.contains(own));
                continue;
            }
            let mut quote = None;
            let is_end = |c: char| {
                quote = if quote == Some(c) {
                    None
                } else {
                    quote.or(Some(c).filter(|own| "\"'".contains(*own)))
                };
                c == '>' && quote.is_none()
            };
            self.open += match tag.as_bytes()[..tag.find(is_end).unwrap_or(tag.len())] {
                [b'/', ..] => -1,
                [b'!', ..] | [.., b'/'] => 0,
                _ => 1,
            };
        }
    }
}

pub fn read(origin: &Origin, mut terms: Terms<'_>) -> Result<(), Stop> {
    let (label, given) = (origin.label(), terms.intake.load.options.encoding.clone());
    let encoding = given.or(declared_encoding(&origin.start(DECLARATION_BYTES).at(label)?));
    let (mut entities, mut is_first) = (Entities::default(), true);
    let mut elements = Elements::default();
    let mut check = |text: &mut String| {
        // The text is UTF-8 by now, whatever its declaration says.
        if std::mem::take(&mut is_first)
            && text.starts_with("<?xml ")
            && let Some(end) = text.find("?>")
        {
            let blank = text[..end + 2].replace(|c| c != '\n', " ");
            text.replace_range(..end + 2, &blank);
        }

        elements.follow(text);
        entities.check(text)
    };
    let excess = "no triple ends within the limit of 32 MiB from here";
    let checks = Checks {
        whole: |text| text.rfind('<').unwrap_or(0),
        check: &mut check,
        most_bytes: MAX_ROW_BYTES,
        excess,
    };
    let feed = Feed::new(label, Blocks::encoded(origin, encoding.as_deref(), BLOCK_BYTES)?, checks);
    let triples = RdfXmlParser::new().with_base_iri(&terms.scope.base).at(label)?.for_reader(&feed);
    let quads = triples
        .map(|own| Ok(own.map_err(|error| error.to_string())?.in_graph(GraphName::DefaultGraph)));
    let line = feed.drain(quads, &mut terms).map(|()| feed.line())?;
    drop(feed);
    match elements.open {
        1.. => Err(IngestError::at_line(label, line, "the file ends inside an element").into()),
        _ => Ok(()),
    }
}
