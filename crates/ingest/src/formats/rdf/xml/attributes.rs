//! What the attributes of one element mean in RDF/XML.

use std::rc::Rc;

use oxiri::Iri;
use oxrdf::{BlankNode, Literal, NamedNode};
use quadrille_value::text::excerpt;

use super::document::{QualifiedName, XML};
use crate::formats::rdf::limits::check_namespace;

pub const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// The names in that namespace which are no types and no properties.
const SYNTAX: [&str; 10] = [
    "RDF",
    "ID",
    "about",
    "parseType",
    "resource",
    "nodeID",
    "datatype",
    "aboutEach",
    "aboutEachPrefix",
    "bagID",
];
/// The attributes that early files have without a namespace.
const UNQUALIFIED: [&str; 5] = ["ID", "about", "resource", "parseType", "type"];

/// What an element inherits, and may change.
#[derive(Clone)]
pub struct ElementContext {
    pub base: Rc<Iri<String>>,
    /// Empty if there is none.
    pub language: Rc<str>,
}

impl ElementContext {
    fn resolve(&self, iri: &str) -> Result<Iri<String>, String> {
        self.base
            .resolve(iri)
            .map_err(|error| format!("`{}` is no valid IRI: {error}", excerpt(iri)))
    }

    pub fn node(&self, iri: &str) -> Result<NamedNode, String> {
        Ok(NamedNode::new_unchecked(self.resolve(iri)?.into_inner()))
    }

    pub fn literal(&self, text: String) -> Literal {
        match &*self.language {
            "" => Literal::new_simple_literal(text),
            language => Literal::new_language_tagged_literal_unchecked(text, language),
        }
    }
}

impl QualifiedName<'_> {
    /// Its local part, if it is in RDF's namespace.
    pub fn in_rdf(&self) -> Option<&str> {
        (*self.namespace == *RDF).then_some(self.local)
    }

    /// Its IRI, unless it belongs to the syntax or is one of some more names of RDF that are `barred`.
    pub fn iri(&self, barred: &[&str]) -> Result<NamedNode, String> {
        let name = || excerpt(self.written);
        if self.in_rdf().is_some_and(|local| SYNTAX.contains(&local) || barred.contains(&local)) {
            return Err(format!("`{}` cannot stand here", name()));
        }
        NamedNode::new([&self.namespace, self.local].concat())
            .map_err(|_| format!("`{}` and its namespace make no valid IRI", name()))
    }
}

pub struct Attributes<'t> {
    pub context: ElementContext,
    pub id: Option<NamedNode>,
    pub node_id: Option<BlankNode>,
    pub about: Option<NamedNode>,
    pub resource: Option<NamedNode>,
    pub datatype: Option<NamedNode>,
    pub parse_type: Option<String>,
    /// Those that make statements.
    pub properties: Vec<(QualifiedName<'t>, String)>,
}

/// `name`, if XML allows it as a name without a prefix. A blank node's label is much the same, but may
/// start with a digit and not end in a dot.
fn checked_name(name: &str) -> Result<&str, String> {
    let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
        && !name.contains(':')
        && BlankNode::new(format!("{name}_")).is_ok();
    if is_name {
        Ok(name)
    } else {
        Err(format!("`{}` is no valid rdf:ID or rdf:nodeID", excerpt(name)))
    }
}

impl<'t> Attributes<'t> {
    pub fn of(
        all: Vec<(QualifiedName<'t>, String)>,
        mut context: ElementContext,
    ) -> Result<Self, String> {
        for (name, value) in all.iter().filter(|(name, _)| *name.namespace == *XML) {
            match name.local {
                "base" => context.base = context.resolve(value)?.into(),
                "lang" if value.is_empty() => context.language = Rc::default(),
                "lang" => {
                    let tagged = Literal::new_language_tagged_literal("", value);
                    let tagged = tagged
                        .map_err(|_| format!("`{}` is no valid language tag", excerpt(value)))?;
                    context.language = tagged.language().unwrap_or_default().into();
                }
                _ => {}
            }
            check_namespace(&context.base)?;
        }
        let (id, node_id, about, resource, datatype, parse_type, properties) = Default::default();
        let mut sorted =
            Self { context, id, node_id, about, resource, datatype, parse_type, properties };
        for (mut name, value) in all {
            if name.prefix.is_empty() && UNQUALIFIED.contains(&name.local) {
                name.namespace = RDF.into();
            }
            let is_reserved =
                name.written.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml"));
            match name.in_rdf() {
                _ if is_reserved => {}
                Some("ID") => {
                    sorted.id = Some(sorted.context.node(&format!("#{}", checked_name(&value)?))?)
                }
                Some("nodeID") => {
                    sorted.node_id = Some(BlankNode::new_unchecked(checked_name(&value)?))
                }
                Some("about") => sorted.about = Some(sorted.context.node(&value)?),
                Some("resource") => sorted.resource = Some(sorted.context.node(&value)?),
                Some("datatype") => sorted.datatype = Some(sorted.context.node(&value)?),
                Some("parseType") => sorted.parse_type = Some(value),
                // The first standard had it, and it makes no statement of the graph.
                Some("bagID") => _ = checked_name(&value)?,
                _ => sorted.properties.push((name, value)),
            }
        }
        Ok(sorted)
    }
}
