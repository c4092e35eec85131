//! Bytes as text: UTF-8, unless a byte-order mark or the caller names another encoding.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use quadrille_value::text::excerpt;

/// Bytes decoded at a time.
const CHUNK: u64 = 1 << 15;

/// A reader of text.
pub struct TextDecoder<'r> {
    utf8: DecodeReaderBytes<Box<dyn Read + Send + 'r>, Vec<u8>>,
    encoding: &'static Encoding,
    /// What has been read, from the start of a character that is not yet whole.
    pending: Vec<u8>,
    ended: bool,
}

fn invalid(problem: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem)
}

fn named(label: &str) -> io::Result<&'static Encoding> {
    let plain = label.to_ascii_lowercase().replace("latin-1", "latin1").replace("-sig", "");
    Encoding::for_label_no_replacement(plain.as_bytes()).ok_or_else(|| {
        let label = excerpt(label);
        invalid(format!("`{label}` is no known encoding; try utf-8, utf-16 or windows-1252"))
    })
}

impl<'r> TextDecoder<'r> {
    pub fn new(bytes: Box<dyn Read + Send + 'r>, label: Option<&str>) -> io::Result<Self> {
        let encoding = label.map_or(Ok(UTF_8), named)?;
        // UTF-8 passes through, so that a fault in it is found here and not replaced.
        let utf8 = DecodeReaderBytesBuilder::new()
            .encoding(Some(encoding).filter(|&encoding| encoding != UTF_8))
            .utf8_passthru(encoding == UTF_8)
            .bom_override(true)
            .strip_bom(true)
            .build(bytes);
        Ok(Self { utf8, encoding, pending: Vec::new(), ended: false })
    }

    /// Appends some more text to `out`; false at the end. On an error,
    /// the text before it is appended.
    pub fn read_into(&mut self, out: &mut String) -> io::Result<bool> {
        if self.ended {
            return Ok(false);
        }
        let read = (&mut self.utf8).take(CHUNK).read_to_end(&mut self.pending);
        self.ended = matches!(read, Ok(0));
        let (mut text, mut is_sound) = match str::from_utf8(&self.pending) {
            Ok(text) => (text, true),
            Err(error) => (
                str::from_utf8(&self.pending[..error.valid_up_to()]).unwrap_or_default(),
                error.error_len().is_none() && !self.ended,
            ),
        };
        // The decoder writes this character for what the encoding does not have.
        if ![UTF_8, UTF_16LE, UTF_16BE].contains(&self.encoding)
            && let Some(fault) = text.find(char::REPLACEMENT_CHARACTER)
        {
            (text, is_sound) = (&text[..fault], false);
        }
        out.push_str(text);
        self.pending.drain(..text.len());
        if !is_sound {
            return Err(invalid(format!(
                "the text is not {}; name its encoding with --encoding, such as windows-1252 \
                 for Western Europe",
                self.encoding.name()
            )));
        }
        read.map(|_| true).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                invalid(format!("the archive is cut off here ({error})"))
            }
            _ => error,
        })
    }
}
