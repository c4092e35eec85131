//! Cutting one long JSON array into its items, without parsing them.

use std::ops::Range;

use serde::de::IgnoredAny;

/// Follows how deep in arrays and objects some JSON is.
#[derive(Default)]
pub struct Nesting {
    pub depth: isize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    /// Takes the next byte. Returns false if that is in a string.
    #[inline(always)]
    pub fn step(&mut self, byte: u8) -> bool {
        match byte {
            _ if std::mem::take(&mut self.is_escaped) => {}
            b'"' => self.is_in_string ^= true,
            b'\\' => self.is_escaped = self.is_in_string,
            _ if self.is_in_string => {}
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth -= 1,
            _ => {}
        }
        !self.is_in_string
    }
}

/// The bytes up to the first item, if a file that starts with `text` is one array of objects or
/// arrays. It is not if its first line is whole and more follow, nor if it starts with a row of arrays and
/// `is_said_to_be_lines`.
pub fn start(text: &str, is_said_to_be_lines: bool) -> Option<usize> {
    let items = text.trim_start().strip_prefix('[')?;
    if is_said_to_be_lines && items.trim_start_matches(' ').starts_with('[') {
        return None;
    }
    (items.trim_start().starts_with(['{', '[', ']']) && !has_lines(text))
        .then(|| text.len() - items.len())
}

/// Whether the first line of `text` is a whole value, and more follow.
pub fn has_lines(text: &str) -> bool {
    let first = text.trim().split_once(['\n', '\r']);
    first.is_some_and(|(line, _)| serde_json::from_str::<IgnoredAny>(line).is_ok())
}

/// The places in `text`, which starts at an item, of the commas between items and of the array's end.
fn marks(text: &str) -> impl Iterator<Item = usize> {
    let (mut nesting, mut bytes) = (Nesting::default(), text.bytes().enumerate());
    std::iter::from_fn(move || {
        let is_open = nesting.depth >= 0;
        let is_mark = |&(_, byte): &(usize, u8)| {
            nesting.step(byte) && (nesting.depth < 0 || nesting.depth == 0 && byte == b',')
        };
        is_open.then(|| bytes.find(is_mark))?.map(|mark| mark.0)
    })
}

/// The length of the whole items at the start of `text`. The last item waits for the end of the file.
pub fn whole_items(text: &str) -> usize {
    marks(text).filter(|&at| text.as_bytes()[at] == b',').last().map_or(0, |at| at + 1)
}

/// Where an array is not as it should be, and how.
type ArrayError = (usize, &'static str);

/// Where the items in a block are, and whether the array ends there.
pub fn items(text: &str) -> Result<(Vec<Range<usize>>, bool), ArrayError> {
    let (mut items, mut start, mut has_ended) = (Vec::new(), 0, false);
    for end in marks(text) {
        let item = text[start..end].trim_start();
        has_ended = text.as_bytes()[end] == b']';
        match text.as_bytes()[end] {
            b'}' => return Err((end, "this `}` closes nothing")),
            _ if item.is_empty() && has_ended => {}
            _ => items.push(end - item.len()..end - item.len() + item.trim_end().len()),
        }
        start = end + 1;
    }
    match text[start..].trim_start() {
        "" => Ok((items, has_ended)),
        rest if has_ended => Err((text.len() - rest.len(), "text follows the end of the array")),
        rest => Err((text.len() - rest.len(), UNENDED)),
    }
}

pub const UNENDED: &str = "the file ends inside its array";
