//! The text of an `rdf:XMLLiteral`, which is exclusive canonical XML with comments.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use quadrille_format::MAX_TEXT_BYTES;

use super::document::{ResolvedElement, ResolvedEvent};
use crate::formats::rdf::limits::check_limit;

#[derive(Default)]
pub struct Canonical {
    pub text: String,
    /// The name of each open element, and the prefixes that were written on it.
    open: Vec<(String, Vec<String>)>,
    /// What the open elements have written for each prefix.
    written: HashMap<String, Vec<Rc<str>>>,
}

impl Canonical {
    pub fn is_in_element(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn add(&mut self, node: ResolvedEvent<'_>) -> Result<(), String> {
        match node {
            ResolvedEvent::Start(element) => self.start(element)?,
            ResolvedEvent::End => {
                let (name, prefixes) = self.open.pop().unwrap_or_default();
                self.text.extend(["</", &name, ">"]);
                for prefix in prefixes {
                    self.written.entry(prefix).or_default().pop();
                }
            }
            ResolvedEvent::Text(text) => self.escape(text, "&<>\r"),
            ResolvedEvent::Comment(text) => self.text.extend(["<!--", text, "-->"]),
            ResolvedEvent::Instruction { target, data } => {
                self.text.extend([
                    "<?",
                    target,
                    if data.is_empty() { "" } else { " " },
                    data,
                    "?>",
                ]);
            }
        }
        self.check_length()
    }

    fn check_length(&self) -> Result<(), String> {
        check_limit(self.text.len(), MAX_TEXT_BYTES, "bytes in a literal")
    }

    /// An element declares the prefixes that it uses, unless one around it in the literal has done so.
    fn start(
        &mut self,
        ResolvedElement { name, mut attributes, .. }: ResolvedElement<'_>,
    ) -> Result<(), String> {
        self.text.extend(["<", name.written]);
        let prefixed =
            attributes.iter().map(|(name, _)| name).filter(|name| !name.prefix.is_empty());
        let used =
            BTreeMap::from_iter(prefixed.chain([&name]).map(|name| (name.prefix, &name.namespace)));
        let mut prefixes = Vec::new();
        for (prefix, namespace) in used.into_iter().filter(|(prefix, _)| *prefix != "xml") {
            let written = self.written.entry(prefix.to_owned()).or_default();
            if written.last().map_or("", |known| known) != &**namespace {
                written.push(namespace.clone());
                prefixes.push(prefix.to_owned());
                self.attribute(
                    &["xmlns", prefix].join(if prefix.is_empty() { "" } else { ":" }),
                    namespace,
                )?;
            }
        }
        attributes.sort_by(|(a, _), (b, _)| (&a.namespace, a.local).cmp(&(&b.namespace, b.local)));
        attributes.iter().try_for_each(|(name, value)| self.attribute(name.written, value))?;
        self.text.push('>');
        self.open.push((name.written.to_owned(), prefixes));
        Ok(())
    }

    fn attribute(&mut self, name: &str, value: &str) -> Result<(), String> {
        self.text.extend([" ", name, "=\""]);
        self.escape(value, "&<\"\t\n\r");
        self.text.push('"');
        self.check_length()
    }

    /// Appends `text`, with references for some `marks`.
    fn escape(&mut self, text: &str, marks: &str) {
        for c in text.chars() {
            match c {
                _ if !marks.contains(c) => self.text.push(c),
                '&' => self.text.push_str("&amp;"),
                '<' => self.text.push_str("&lt;"),
                '>' => self.text.push_str("&gt;"),
                '"' => self.text.push_str("&quot;"),
                _ => self.text.push_str(&format!("&#x{:X};", u32::from(c))),
            }
        }
    }
}
