//! The grammar of RDF/XML, in which the elements of nodes and of properties take turns.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode as Subject, Term, Triple};
use quadrille_value::text::excerpt;

use super::attributes::{Attributes, ElementContext, RDF};
use super::document::{QualifiedName, ResolvedElement, ResolvedEvent};
use super::literal::Canonical;
use crate::error::PassEnd;

/// Only this many of `rdf:ID` are remembered to find a repeat, so that memory stays bounded.
const MAX_REMEMBERED_IDS: usize = 1 << 18;

pub enum GrammarError {
    Syntax(String),
    Stopped(PassEnd),
}

impl From<String> for GrammarError {
    fn from(problem: String) -> Self {
        Self::Syntax(problem)
    }
}

fn refuse<T>(problem: &str) -> Result<T, GrammarError> {
    Err(GrammarError::Syntax(problem.to_owned()))
}

/// A statement that waits for its object.
struct PendingStatement {
    subject: Subject,
    predicate: NamedNode,
    /// The node that reifies it.
    id: Option<NamedNode>,
}

/// What an open element may hold.
enum AllowedContent {
    Nodes,
    /// The properties of a subject, of which so many have been `rdf:li`.
    Properties(Subject, u64),
    /// One node; or else text, which may have a datatype.
    Object(PendingStatement, String, Option<NamedNode>),
    /// More items of a list, which this leads to.
    Items(PendingStatement),
    Xml(PendingStatement, Box<Canonical>),
    Nothing,
}

pub struct Grammar<'g> {
    /// That of the document.
    context: ElementContext,
    open: Vec<(ElementContext, AllowedContent)>,
    ids: HashSet<u64>,
    hasher: RandomState,
    emit: &'g mut dyn FnMut(Triple) -> Result<(), PassEnd>,
}

impl<'g> Grammar<'g> {
    pub fn new(
        context: ElementContext,
        emit: &'g mut dyn FnMut(Triple) -> Result<(), PassEnd>,
    ) -> Self {
        Self { context, open: Vec::new(), ids: HashSet::new(), hasher: RandomState::new(), emit }
    }

    pub fn is_in_literal(&self) -> bool {
        matches!(self.open.last(), Some((_, AllowedContent::Xml(..))))
    }

    pub fn take(&mut self, node: ResolvedEvent<'_>) -> Result<(), GrammarError> {
        match (self.open.last_mut().map(|(_, content)| content), node) {
            (Some(AllowedContent::Xml(_, xml)), node)
                if xml.is_in_element() || !matches!(node, ResolvedEvent::End) =>
            {
                xml.add(node)?
            }
            (_, ResolvedEvent::Start(element)) => self.start(element)?,
            (_, ResolvedEvent::End) => self.end()?,
            (Some(AllowedContent::Object(_, text, _)), ResolvedEvent::Text(more)) => {
                text.push_str(more)
            }
            (_, ResolvedEvent::Text(text)) if !text.trim_ascii().is_empty() => {
                return Err(
                    format!("the text `{}` cannot stand here", excerpt(text.trim_ascii())).into()
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn triple(
        &mut self,
        subject: impl Into<Subject>,
        predicate: impl Into<NamedNode>,
        object: impl Into<Term>,
    ) -> Result<(), GrammarError> {
        (self.emit)(Triple::new(subject, predicate, object)).map_err(GrammarError::Stopped)
    }

    fn link(
        &mut self,
        PendingStatement { subject, predicate, id }: PendingStatement,
        object: impl Into<Term>,
    ) -> Result<(), GrammarError> {
        let object = object.into();
        if let Some(id) = &id {
            self.triple(id.clone(), rdf::TYPE, rdf::STATEMENT)?;
            self.triple(id.clone(), rdf::SUBJECT, subject.clone())?;
            self.triple(id.clone(), rdf::PREDICATE, predicate.clone())?;
            self.triple(id.clone(), rdf::OBJECT, object.clone())?;
        }
        self.triple(subject, predicate, object)
    }

    fn start(
        &mut self,
        ResolvedElement { name, attributes, .. }: ResolvedElement<'_>,
    ) -> Result<(), GrammarError> {
        let is_root = self.open.is_empty();
        let (outer, around) =
            self.open.pop().unwrap_or_else(|| (self.context.clone(), AllowedContent::Nodes));
        let attributes = Attributes::of(attributes, outer.clone())?;
        if let Some(id) = &attributes.id {
            let hash = self.hasher.hash_one(id);
            if self.ids.contains(&hash) {
                let (_, fragment) = id.as_str().rsplit_once('#').unwrap_or_default();
                return Err(format!("the rdf:ID `{}` stands twice", excerpt(fragment)).into());
            }
            self.ids.extend((self.ids.len() < MAX_REMEMBERED_IDS).then_some(hash));
        }
        let context = attributes.context.clone();
        let (around, content) = match around {
            _ if is_root && name.in_rdf() == Some("RDF") => (around, AllowedContent::Nodes),
            AllowedContent::Properties(subject, mut items) => {
                let predicate = if name.in_rdf() == Some("li") {
                    items += 1;
                    NamedNode::new_unchecked(format!("{RDF}_{items}"))
                } else {
                    name.iri(&["Description"])?
                };
                let link = PendingStatement {
                    subject: subject.clone(),
                    predicate,
                    id: attributes.id.clone(),
                };
                (AllowedContent::Properties(subject, items), self.property(link, attributes)?)
            }
            around => {
                let subject = self.node(&name, attributes)?;
                (self.place(&subject, around)?, AllowedContent::Properties(subject, 0))
            }
        };
        self.open.extend((!is_root).then_some((outer, around)));
        self.open.push((context, content));
        Ok(())
    }

    /// The subject of the element of a node.
    fn node(
        &mut self,
        name: &QualifiedName<'_>,
        attributes: Attributes<'_>,
    ) -> Result<Subject, GrammarError> {
        if attributes.resource.is_some() || attributes.parse_type.is_some() {
            let name = excerpt(name.written);
            return Err(format!(
                "`{name}` is a node, and only a property takes rdf:resource or rdf:parseType"
            )
            .into());
        }
        let subject: Subject = match (attributes.id, attributes.about, attributes.node_id) {
            (Some(iri), None, None) | (None, Some(iri), None) => iri.into(),
            (None, None, label) => label.unwrap_or_default().into(),
            _ => return refuse("a node takes only one of rdf:ID, rdf:about and rdf:nodeID"),
        };
        if name.in_rdf() != Some("Description") {
            self.triple(subject.clone(), rdf::TYPE, name.iri(&["li"])?)?;
        }
        self.describe(&subject, attributes.properties, &attributes.context).map(|()| subject)
    }

    /// Puts a `node` in the element `around` it. Returns what that may then hold.
    fn place(
        &mut self,
        node: &Subject,
        around: AllowedContent,
    ) -> Result<AllowedContent, GrammarError> {
        match around {
            AllowedContent::Nodes => Ok(around),
            AllowedContent::Object(link, text, _) if text.trim_ascii().is_empty() => {
                self.link(link, node.clone()).map(|()| AllowedContent::Nothing)
            }
            AllowedContent::Items(link) => {
                let cell = BlankNode::default();
                self.link(link, cell.clone())?;
                self.triple(cell.clone(), rdf::FIRST, node.clone())?;
                Ok(AllowedContent::Items(PendingStatement {
                    subject: cell.into(),
                    predicate: rdf::REST.into(),
                    id: None,
                }))
            }
            _ => refuse(
                "this property has its value already; rdf:parseType=\"Literal\" would keep markup as text",
            ),
        }
    }

    fn describe(
        &mut self,
        subject: &Subject,
        properties: Vec<(QualifiedName<'_>, String)>,
        context: &ElementContext,
    ) -> Result<(), GrammarError> {
        for (name, value) in properties {
            let object: Term = match name.in_rdf() {
                Some("type") => context.node(&value)?.into(),
                _ => context.literal(value).into(),
            };
            self.triple(subject.clone(), name.iri(&["li", "Description"])?, object)?;
        }
        Ok(())
    }

    /// What the element of a property may hold.
    fn property(
        &mut self,
        link: PendingStatement,
        attributes: Attributes<'_>,
    ) -> Result<AllowedContent, GrammarError> {
        let Attributes {
            context, node_id, about, resource, datatype, parse_type, properties, ..
        } = attributes;
        let object: Option<Subject> = match (resource, node_id) {
            _ if about.is_some() => {
                return refuse("a property takes rdf:resource, and only a node takes rdf:about");
            }
            (Some(_), Some(_)) => {
                return refuse("a property takes only one of rdf:resource and rdf:nodeID");
            }
            (Some(iri), None) => Some(iri.into()),
            (None, None) if properties.is_empty() => None,
            (None, label) => Some(label.unwrap_or_default().into()),
        };
        match (parse_type.as_deref(), object) {
            (None, None) => Ok(AllowedContent::Object(link, String::new(), datatype)),
            (None, Some(object)) => {
                self.link(link, object.clone())?;
                self.describe(&object, properties, &context).map(|()| AllowedContent::Nothing)
            }
            (Some(_), Some(_)) => refuse("rdf:parseType goes with no other attribute than rdf:ID"),
            (Some("Resource"), None) => {
                let object = BlankNode::default();
                self.link(link, object.clone())
                    .map(|()| AllowedContent::Properties(object.into(), 0))
            }
            (Some("Collection"), None) => Ok(AllowedContent::Items(link)),
            (Some(_), None) => Ok(AllowedContent::Xml(link, Box::default())),
        }
    }

    fn end(&mut self) -> Result<(), GrammarError> {
        match self.open.pop() {
            Some((context, AllowedContent::Object(link, text, None))) => {
                self.link(link, context.literal(text))
            }
            Some((_, AllowedContent::Object(link, text, Some(datatype)))) => {
                self.link(link, Literal::new_typed_literal(text, datatype))
            }
            Some((_, AllowedContent::Items(link))) => self.link(link, rdf::NIL),
            Some((_, AllowedContent::Xml(link, xml))) => {
                self.link(link, Literal::new_typed_literal(xml.text, rdf::XML_LITERAL))
            }
            _ => Ok(()),
        }
    }
}
