//! Decoding text to UTF-8, whatever it was saved as.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Bytes decoded at a time.
const CHUNK: usize = 1 << 15;

/// A reader of text.
///
/// A byte-order mark or the caller names the encoding. Otherwise the choice waits for the first
/// byte that is not ASCII, since until then UTF-8 and Windows-1252 agree.
pub struct Text<'r> {
    bytes: Box<dyn Read + Send + 'r>,
    /// `None` while all has been ASCII.
    decoder: Option<Decoder>,
    guessed: bool,
    pending: Vec<u8>,
    started: bool,
    ended: bool,
}

fn invalid(problem: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem)
}

/// UTF-16 without a mark shows itself by a zero in every other byte, as long as it is mostly ASCII.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(high, _)| 6 * zeros(high) > start.len() && zeros(1 - high) * 8 < zeros(high))
        .map(|(_, encoding)| encoding)
}

/// Whether bytes that are not UTF-8 can be taken for Western text: accents come singly or in pairs,
/// and never happen to form UTF-8.
fn looks_western(bytes: &[u8]) -> bool {
    bytes
        .split(u8::is_ascii)
        .all(|run| run.len() < 4 && (run.is_empty() || str::from_utf8(run).is_err()))
}

impl<'r> Text<'r> {
    pub fn new(bytes: Box<dyn Read + Send + 'r>, label: Option<&str>) -> io::Result<Self> {
        let named = label.map(|label| {
            let plain = label.to_ascii_lowercase().replace("latin-1", "latin1").replace("-sig", "");
            let unknown = || {
                invalid(format!(
                    "`{label}` is no known encoding; try utf-8, utf-16 or windows-1252"
                ))
            };
            Encoding::for_label_no_replacement(plain.as_bytes()).ok_or_else(unknown)
        });
        let decoder = named.transpose()?.map(Encoding::new_decoder);
        Ok(Self {
            bytes,
            decoder,
            guessed: false,
            pending: Vec::new(),
            started: false,
            ended: false,
        })
    }

    /// The encoding, unless it is UTF-8, and whether it was only guessed.
    pub fn encoding(&self) -> Option<(&'static str, bool)> {
        self.decoder
            .as_ref()
            .map(Decoder::encoding)
            .filter(|&encoding| encoding != UTF_8)
            .map(|encoding| (encoding.name(), self.guessed))
    }

    /// Appends some more text to `out`; false at the end. On an error,
    /// the text before it is appended.
    pub fn read_into(&mut self, out: &mut String) -> io::Result<bool> {
        if self.ended {
            return Ok(false);
        }
        self.pending.clear();
        let read = (&mut self.bytes).take(CHUNK as u64).read_to_end(&mut self.pending);
        self.ended = matches!(read, Ok(0));
        if self.decoder.is_none() {
            self.choose()?;
        }
        self.decode(out)?;
        read.map(|_| true).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                invalid(format!("the archive is cut off here ({error})"))
            }
            _ => error,
        })
    }

    fn choose(&mut self) -> io::Result<()> {
        if !std::mem::replace(&mut self.started, true) {
            if self.pending.starts_with(&[0xff, 0xfe, 0, 0])
                || self.pending.starts_with(&[0, 0, 0xfe, 0xff])
            {
                return Err(invalid(
                    "the text is UTF-32, which is not supported; save it as UTF-8".into(),
                ));
            }
            let marked = Encoding::for_bom(&self.pending).map(|(encoding, _)| encoding);
            self.decoder =
                marked.or_else(|| unmarked_utf16(&self.pending)).map(Encoding::new_decoder);
        }
        if self.decoder.is_none() && !self.pending.is_ascii() {
            // A few bytes more tell a character that the chunk cuts from one that is wrong.
            (&mut self.bytes).take(3).read_to_end(&mut self.pending)?;
            let wrong = str::from_utf8(&self.pending)
                .is_err_and(|error| error.error_len().is_some() || self.pending.len() < CHUNK);
            self.guessed = wrong && looks_western(&self.pending);
            self.decoder = Some(
                if self.guessed { WINDOWS_1252 } else { UTF_8 }.new_decoder_without_bom_handling(),
            );
        }
        Ok(())
    }

    fn decode(&mut self, out: &mut String) -> io::Result<()> {
        let Some(decoder) = &mut self.decoder else {
            out.push_str(str::from_utf8(&self.pending).unwrap_or_default());
            return Ok(());
        };
        out.reserve(
            decoder.max_utf8_buffer_length_without_replacement(self.pending.len()).unwrap_or(0),
        );
        let (result, _) =
            decoder.decode_to_string_without_replacement(&self.pending, out, self.ended);
        if result == DecoderResult::InputEmpty && (!self.guessed || looks_western(&self.pending)) {
            return Ok(());
        }
        let name = if self.guessed {
            "Windows-1252 throughout, nor UTF-8"
        } else {
            decoder.encoding().name()
        };
        Err(invalid(format!("the text is not {name}; name its encoding with --encoding")))
    }
}
