//! From the markup of XML to elements and text, with entities, defaults and namespaces resolved.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;
use std::rc::Rc;

use quadrille_value::text::excerpt;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::prolog::Doctype;
use crate::bytes::MAX_ROW_BYTES;
use crate::error::PassEnd;
use crate::formats::rdf::feed::ParserInput;
use crate::formats::rdf::limits::{MAX_DEPTH, check_limit, check_namespace};

pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
/// The most attributes of an element and those around it.
const MAX_ATTRIBUTES: usize = 1 << 17;

pub struct QualifiedName<'t> {
    pub written: &'t str,
    pub prefix: &'t str,
    pub local: &'t str,
    /// Empty if it has none.
    pub namespace: Rc<str>,
}

pub struct ResolvedElement<'t> {
    pub name: QualifiedName<'t>,
    pub attributes: Vec<(QualifiedName<'t>, String)>,
    /// The prefixes that it declares, with their namespaces.
    pub declarations: Vec<(&'t str, Rc<str>)>,
}

pub enum ResolvedEvent<'t> {
    Start(ResolvedElement<'t>),
    End,
    /// Some of the text between two tags.
    Text(&'t str),
    Comment(&'t str),
    Instruction {
        target: &'t str,
        data: &'t str,
    },
}

/// An element that has not ended. The counts include those of the elements around it.
#[derive(Default)]
struct OpenElement {
    prefixes: Vec<String>,
    attributes: usize,
    bytes: usize,
}

pub struct Document<'d, 'f> {
    doctype: &'d Doctype,
    feed: &'d ParserInput<'f>,
    /// What each prefix is declared as, from the outermost element.
    namespaces: HashMap<String, Vec<Rc<str>>>,
    open: Vec<OpenElement>,
}

impl<'d, 'f> Document<'d, 'f> {
    pub fn new(doctype: &'d Doctype, feed: &'d ParserInput<'f>) -> Self {
        let namespaces =
            [("", ""), ("xml", XML)].map(|(prefix, iri)| (prefix.to_owned(), vec![iri.into()]));
        Self { doctype, feed, namespaces: namespaces.into(), open: Vec::new() }
    }

    /// Passes the nodes of a file, or of an entity in it, to `take`.
    pub fn read(
        &mut self,
        markup: &mut dyn BufRead,
        take: &mut dyn FnMut(ResolvedEvent<'_>) -> Result<(), PassEnd>,
    ) -> Result<(), PassEnd> {
        let (mut reader, mut buffer) = (Box::new(Reader::from_reader(markup)), Vec::new());
        reader.config_mut().expand_empty_elements = true;
        let depth = self.open.len();
        loop {
            buffer.clear();
            let event =
                reader.read_event_into(&mut buffer).map_err(|error| self.feed.refusal(error))?;
            if matches!(event, Event::Eof) {
                let is_whole = self.open.len() == depth;
                return if is_whole {
                    Ok(())
                } else {
                    Err(self.feed.refusal("the text ends inside an element").into())
                };
            }
            if let Some(entity) = self.pass_on(event, take)? {
                self.feed.expand(entity.len())?;
                self.read(&mut entity.as_bytes(), take)?;
            }
        }
    }

    /// Passes an `event` to `take`; or returns the markup that it stands for.
    #[inline(never)]
    fn pass_on(
        &mut self,
        event: Event<'_>,
        take: &mut dyn FnMut(ResolvedEvent<'_>) -> Result<(), PassEnd>,
    ) -> Result<Option<&'d str>, PassEnd> {
        let feed = self.feed;
        match &event {
            Event::Start(tag) => {
                let element = self.start(tag).map_err(|problem| feed.refusal(problem))?;
                let values: usize = element.attributes.iter().map(|(_, value)| value.len()).sum();
                feed.expand(values.saturating_sub(tag.len()))?;
                take(ResolvedEvent::Start(element))?;
            }
            Event::End(_) => {
                self.end();
                take(ResolvedEvent::End)?;
            }
            Event::Text(text) | Event::Comment(text) => {
                take(if matches!(event, Event::Text(_)) {
                    ResolvedEvent::Text(text)
                } else {
                    ResolvedEvent::Comment(text)
                })?;
            }
            Event::CData(text) => take(ResolvedEvent::Text(text))?,
            Event::PI(text) => take(ResolvedEvent::Instruction {
                target: text.target(),
                data: text.content().trim_ascii_start(),
            })?,
            Event::GeneralRef(name) => {
                match name.resolve_char_ref().map_err(|error| feed.refusal(error))? {
                    Some(c) => take(ResolvedEvent::Text(c.encode_utf8(&mut [0; 4])))?,
                    None if let Some(text) = resolve_xml_entity(name) => {
                        take(ResolvedEvent::Text(text))?
                    }
                    None => {
                        return Ok(Some(
                            self.doctype.entity(name).map_err(|problem| feed.refusal(problem))?,
                        ));
                    }
                }
            }
            _ => {
                return Err(feed
                    .refusal("a declaration can stand only before the first element")
                    .into());
            }
        }
        Ok(None)
    }

    fn start<'t>(&mut self, tag: &'t BytesStart<'_>) -> Result<ResolvedElement<'t>, String>
    where
        'd: 't,
    {
        check_limit(self.open.len() + 1, MAX_DEPTH, "nested elements")?;
        let (count, bytes) =
            self.open.last().map_or((0, 0), |outer| (outer.attributes, outer.bytes));
        let mut open = OpenElement {
            prefixes: Vec::new(),
            attributes: count,
            bytes: bytes + tag.name().0.len(),
        };
        let (mut seen, mut attributes, mut declarations) = (HashSet::new(), Vec::new(), Vec::new());
        let mut add = |name: &'t str, written: &str| {
            let mut value = String::new();
            self.doctype.normalize(
                written,
                &mut value,
                MAX_ROW_BYTES.saturating_sub(open.bytes),
            )?;
            open.bytes += name.len() + value.len();
            open.attributes += 1;
            match name.strip_prefix("xmlns:").or((name == "xmlns").then_some("")) {
                Some(prefix) => declarations
                    .push((prefix, check_namespace(&value).map(|()| Rc::<str>::from(value))?)),
                None => attributes.push((name, value)),
            }
            check_limit(open.attributes, MAX_ATTRIBUTES, "attributes in the open elements")
        };
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| error.to_string())?;
            if !seen.insert(attribute.key.0) {
                return Err(format!("the attribute `{}` stands twice", excerpt(attribute.key.0)));
            }
            add(attribute.key.0, &attribute.value)?;
        }
        let mut defaults =
            self.doctype.defaults(tag.name().0).iter().filter(|(name, _)| !seen.contains(&**name));
        defaults.try_for_each(|(name, value)| add(name, value))?;

        for (prefix, namespace) in &declarations {
            self.namespaces.entry((*prefix).to_owned()).or_default().push(namespace.clone());
            open.prefixes.push((*prefix).to_owned());
        }
        self.open.push(open);
        let attributes =
            attributes.into_iter().map(|(name, value)| Ok((self.resolve(name, false)?, value)));
        Ok(ResolvedElement {
            name: self.resolve(tag.name().0, true)?,
            attributes: attributes.collect::<Result<_, String>>()?,
            declarations,
        })
    }

    fn end(&mut self) {
        for prefix in self.open.pop().unwrap_or_default().prefixes {
            let declared = self.namespaces.get_mut(&prefix);
            if declared.is_some_and(|declared| declared.pop().is_some() && declared.is_empty()) {
                self.namespaces.remove(&prefix);
            }
        }
    }

    /// Only the name of an element can be in the default namespace.
    fn resolve<'t>(&self, written: &'t str, is_element: bool) -> Result<QualifiedName<'t>, String> {
        let (prefix, local) = written.split_once(':').unwrap_or(("", written));
        let namespace = match self.namespaces.get(prefix).and_then(|declared| declared.last()) {
            Some(_) if prefix.is_empty() && !is_element => Rc::default(),
            Some(namespace) => namespace.clone(),
            None => return Err(format!("the prefix `{}:` is not declared", excerpt(prefix))),
        };
        Ok(QualifiedName { written, prefix, local, namespace })
    }
}
