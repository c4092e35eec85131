//! RDF/XML. No external entity is read, and those of the file itself are limited in size.
//!
//! The `prolog` declares entities, with which the `document` turns markup into elements and text. The
//! `grammar` makes statements of those and their `attributes`, and keeps markup in a `literal`.
//! Oxigraph's parser is not used, since it departs from both standards and has no limits.

mod attributes;
mod document;
mod grammar;
mod literal;
mod prolog;

use std::io::BufReader;

use oxiri::Iri;
use oxrdf::{GraphName, Triple};

use self::attributes::ElementContext;
use self::document::{Document, ResolvedEvent};
use self::grammar::{Grammar, GrammarError};
use self::prolog::Doctype;
use super::feed::{Gap, ParserInput};
use super::terms::{TermSpeller, complaint, declare_prefix};
use crate::IngestError;
use crate::bytes::{InputFile, MAX_ROW_BYTES, TextBlock, TextBlocks};
use crate::error::{At, PassEnd};
use crate::formats::xml::declared_encoding;

const GAP: Gap = (MAX_ROW_BYTES, "no triple ends within the limit of 32 MiB from here");
const BLOCK_BYTES: usize = 1 << 14;

/// Whether `text` starts as XML does, and not as an IRI.
pub fn is_xml(text: &str) -> bool {
    let Some(tag) = text.trim_start().strip_prefix('<') else { return false };
    tag.starts_with(['?', '!'])
        || tag.split('>').next().is_some_and(|start| start.contains("xmlns"))
}

/// The text of a `block`, if there is one, with each line end as one LF.
fn text_of(block: Option<TextBlock>) -> String {
    let text = block.map(|block| block.text).unwrap_or_default();
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// The length of the start of `text` that cuts no CR LF in two.
fn whole_line_ends(text: &str) -> usize {
    text.strip_suffix('\r').unwrap_or(text).len()
}

pub fn read(origin: &InputFile, mut terms: TermSpeller<'_>) -> Result<(), PassEnd> {
    let (label, intake, scope) = (origin.label(), terms.intake, terms.scope);
    let declared = declared_encoding(origin);
    let encoding = intake.load.options.encoding.clone().or(declared);
    let mut blocks = TextBlocks::encoded(origin, encoding.as_deref(), BLOCK_BYTES)?;
    let mut prolog =
        text_of(blocks.next(|text| prolog::len(text).map_or(0, |_| whole_line_ends(text)))?);
    let mut first = Some(prolog.split_off(prolog::len(&prolog).unwrap_or(0)));
    let doctype = Doctype::of(&prolog)
        .map_err(|problem| IngestError::at_line(label, 1, complaint(problem)))?;

    let mut supply = || first.take().map_or_else(|| blocks.next(whole_line_ends).map(text_of), Ok);
    let feed = ParserInput::new(label, 1 + prolog.matches('\n').count() as u64, &mut supply, GAP);
    let context =
        ElementContext { base: Iri::parse(terms.base()).at(label)?.into(), language: "".into() };
    intake.take(|rows| {
        let mut emit =
            |triple: Triple| feed.push(triple.in_graph(GraphName::DefaultGraph), &mut terms, rows);
        let mut grammar = Grammar::new(context, &mut emit);
        Document::new(&doctype, &feed).read(&mut BufReader::new(&feed), &mut |node| {
            if let (ResolvedEvent::Start(element), false) = (&node, grammar.is_in_literal()) {
                element
                    .declarations
                    .iter()
                    .for_each(|(prefix, iri)| declare_prefix(intake, scope, prefix, iri));
            }
            grammar.take(node).map_err(|fault| match fault {
                GrammarError::Syntax(problem) => feed.refusal(problem).into(),
                GrammarError::Stopped(stop) => stop,
            })
        })
    })
}
