//! Finding the tokens of Turtle and N-Triples, for the two steps that run ahead of their parser.

/// Takes some whole lines at a time.
#[derive(Default)]
pub struct Lexer {
    /// The quotes that end the string which the last lines ended in.
    closing: Option<&'static str>,
}

/// The length of the name, keyword or number that starts `text`.
fn word_len(text: &[u8]) -> usize {
    let (mut len, mut colon) = (0, None);
    while let Some(&byte) = text.get(len) {
        match byte {
            b'\\' => len += 1,
            b':' => colon = colon.or(Some(len)),
            // Only a local name goes on after a dot. The rest of a prefix is taken for another word.
            b'.' if colon.is_some_and(|colon| len > colon + 1) => {}
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'-' | b'%' | 0x80.. => {}
            _ => break,
        }
        len += 1;
    }
    len.clamp(1, text.len())
}

impl Lexer {
    /// The tokens of `text`, each with its offset. A string is only its opening quotes.
    pub fn tokens<'t>(&mut self, text: &'t str) -> impl Iterator<Item = (usize, &'t [u8])> {
        let mut end = 0;
        std::iter::from_fn(move || {
            loop {
                let (start, rest) = (end, text.as_bytes().get(end..)?);
                end += match (self.closing, *rest.first()?) {
                    (Some(quotes), _) => self.string_len(rest, quotes.as_bytes()),
                    (_, b' ' | b'\t' | b'\n' | b'\r') => 1,
                    (_, b'#') => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
                    _ => {
                        let len = self.token_len(rest);
                        end += len;
                        return Some((start, &rest[..len]));
                    }
                };
            }
        })
    }

    /// The length of a part of a string, which may be its last.
    fn string_len(&mut self, text: &[u8], quotes: &[u8]) -> usize {
        match memchr::memchr2(b'\\', quotes[0], text) {
            None => text.len(),
            Some(at) if text[at] == b'\\' => at + 2,
            Some(at) if text[at..].starts_with(quotes) => {
                self.closing = None;
                at + quotes.len()
            }
            Some(at) => at + 1,
        }
    }

    fn token_len(&mut self, text: &[u8]) -> usize {
        match text[0] {
            b'<' => memchr::memchr(b'>', text).map_or(text.len(), |end| end + 1),
            b'"' | b'\'' => {
                let all = ["\"\"\"", "'''", "\"", "'"];
                self.closing = all.into_iter().find(|quotes| text.starts_with(quotes.as_bytes()));
                self.closing.map_or(1, str::len)
            }
            b'@' => 1 + text[1..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count(),
            _ => word_len(text),
        }
    }
}
