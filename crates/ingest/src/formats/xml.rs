//! XML as a stream of elements and text, in bounded memory. No entity of the file's is expanded.

use std::io::{self, BufRead, Read};

use quadrille_value::text::excerpt;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::IngestError;
use crate::bytes::{InputFile, MAX_ROW_BYTES, TextBlock, TextBlocks};
use crate::load::Load;

/// Enough for the declaration at the start of a file.
const DECLARATION_BYTES: u64 = 256;
const BLOCK_BYTES: usize = 1 << 14;
const MAX_DEPTH: usize = 256;
const MAX_ATTRIBUTES: usize = 1 << 10;

pub enum XmlEvent {
    Start(XmlElement),
    Text(String),
    End,
}

pub struct XmlElement {
    /// Without its prefix.
    pub name: String,
    pub attributes: Vec<(String, String)>,
}

impl XmlElement {
    fn new(tag: &BytesStart<'_>) -> Result<Self, String> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.map_err(|error| error.to_string())?;
            attributes.push((attribute.key.as_ref().to_owned(), value.into_owned()));
            if attributes.len() > MAX_ATTRIBUTES {
                return Err(format!(
                    "a tag has more than the limit of {MAX_ATTRIBUTES} attributes"
                ));
            }
        }
        Ok(Self { name: tag.local_name().as_ref().to_owned(), attributes })
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }
}

/// The text that the parser pulls.
struct XmlInput<'a> {
    label: &'a str,
    load: &'a Load<'a>,
    blocks: TextBlocks<'a>,
    block: TextBlock,
    given: usize,
    /// The line at the last place that it was asked for, and that place.
    counted: (u64, usize),
    /// The bytes since the parser last gave anything.
    unparsed: usize,
    failure: Option<IngestError>,
}

impl XmlInput<'_> {
    fn line(&mut self) -> u64 {
        let passed = &self.block.text.as_bytes()[self.counted.1..self.given];
        self.counted =
            (self.counted.0 + memchr::memchr_iter(b'\n', passed).count() as u64, self.given);
        self.counted.0
    }

    fn next_block(&mut self) -> Result<(), IngestError> {
        self.load.settings.progress.advance(0)?;
        let line = self.line();
        if self.unparsed > MAX_ROW_BYTES {
            let problem = "a tag or a text is longer than the limit of 32 MiB";
            return Err(IngestError::at_line(self.label, line, problem));
        }
        if let Some(block) = self.blocks.next(str::len)? {
            (self.block, self.given, self.counted) = (block, 0, (line, 0));
        }
        Ok(())
    }
}

impl Read for XmlInput<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(out).inspect(|&read| self.consume(read))
    }
}

impl BufRead for XmlInput<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.given == self.block.text.len()
            && let Err(failure) = self.next_block()
        {
            self.failure = Some(failure);
            return Err(io::ErrorKind::Other.into());
        }
        Ok(&self.block.text.as_bytes()[self.given..])
    }

    fn consume(&mut self, bytes: usize) {
        self.given += bytes;
        self.unparsed += bytes;
    }
}

pub struct Xml<'a> {
    reader: Reader<XmlInput<'a>>,
    buffer: Vec<u8>,
    depth: usize,
}

/// The encoding that a file declares, unless its byte-order mark must tell that.
pub fn declared_encoding(origin: &InputFile) -> Option<String> {
    let start = &origin.start(DECLARATION_BYTES).ok()?[..];
    let Ok(Event::Decl(declaration)) = Reader::from_reader(start).read_event() else { return None };
    let label = declaration.encoding()?.ok()?.to_ascii_lowercase();
    (!label.starts_with("utf-16")).then_some(label)
}

impl<'a> Xml<'a> {
    /// Reads a file in the `encoding` that is given, or else in the one that it declares.
    pub fn new(
        origin: &'a InputFile,
        load: &'a Load<'a>,
        encoding: Option<&str>,
    ) -> Result<Self, IngestError> {
        let label = origin.label();
        let declared = declared_encoding(origin);
        let mut reader = Reader::from_reader(XmlInput {
            label,
            load,
            blocks: TextBlocks::encoded(origin, encoding.or(declared.as_deref()), BLOCK_BYTES)?,
            block: TextBlock { text: String::new(), first_line: 1 },
            given: 0,
            counted: (1, 0),
            unparsed: 0,
            failure: None,
        });
        reader.config_mut().expand_empty_elements = true;
        Ok(Self { reader, buffer: Vec::new(), depth: 0 })
    }

    /// The line that it has come to.
    pub fn line(&mut self) -> u64 {
        self.reader.get_mut().line()
    }

    /// An error at that line.
    pub fn refusal(&mut self, problem: impl std::fmt::Display) -> IngestError {
        IngestError::at_line(self.reader.get_ref().label, self.line(), problem)
    }

    pub fn next(&mut self) -> Result<Option<XmlEvent>, IngestError> {
        self.parse().map_err(|problem| {
            self.reader.get_mut().failure.take().unwrap_or_else(|| self.refusal(excerpt(&problem)))
        })
    }

    fn parse(&mut self) -> Result<Option<XmlEvent>, String> {
        loop {
            self.buffer.clear();
            self.reader.get_mut().unparsed = 0;
            let event = self.reader.read_event_into(&mut self.buffer);
            return Ok(Some(match event.map_err(|error| error.to_string())? {
                Event::Start(_) if self.depth == MAX_DEPTH => {
                    return Err(format!("elements nest deeper than the limit of {MAX_DEPTH}"));
                }
                Event::Start(tag) => {
                    self.depth += 1;
                    XmlEvent::Start(XmlElement::new(&tag)?)
                }
                Event::End(_) => {
                    self.depth -= 1;
                    XmlEvent::End
                }
                Event::Text(text) => XmlEvent::Text(text.xml10_content().into_owned()),
                Event::CData(text) => XmlEvent::Text(text.xml10_content().into_owned()),
                Event::GeneralRef(name) => {
                    let reference = format!("&{};", &*name);
                    XmlEvent::Text(
                        unescape(&reference).map_err(|error| error.to_string())?.into_owned(),
                    )
                }
                Event::Eof if self.depth > 0 => {
                    return Err("the file ends inside an element".into());
                }
                Event::Eof => return Ok(None),
                _ => continue,
            }));
        }
    }
}
