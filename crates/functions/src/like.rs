//! `LIKE` and `ILIKE`.

use std::cell::OnceCell;
use std::ops::Range;

use foldhash::HashMap;
use memchr::memmem::Finder;
use quadrille_value::Vector;

use crate::call::{Call, require};
use crate::fault::{Fault, RowResult};
use crate::meter::Meter;
use crate::strings::{lower, small};

/// The most bytes in a pattern. Matching one takes at most its length times that of the text.
const MAX_PATTERN_BYTES: usize = 1 << 12;

/// Fails if `pattern` is past the limit.
pub fn check_size(pattern: &str) -> RowResult<()> {
    require(
        pattern.len() <= MAX_PATTERN_BYTES,
        "the pattern is longer than the limit of 4,096 bytes",
    )
}

/// The one character of an `ESCAPE` clause, if it has any.
pub fn escape_of(text: &str) -> RowResult<Option<char>> {
    let mut all = text.chars();
    let first = all.next();
    require(all.next().is_none(), "the escape must be one character, or none").map(|()| first)
}

/// What stands between two `%`.
struct Segment {
    /// Finds the text before its first `_`.
    head: Finder<'static>,
    /// The text after each `_`.
    tails: Vec<String>,
    characters: usize,
}

impl Segment {
    fn new(mut parts: Vec<String>) -> Self {
        let characters = parts.iter().map(|part| part.chars().count() + 1).sum::<usize>() - 1;
        Self { head: Finder::new(&parts.remove(0)).into_owned(), tails: parts, characters }
    }

    /// What follows it, if `text` starts with it.
    #[inline]
    fn strip<'t>(&self, text: &'t str) -> Option<&'t str> {
        let head = self.head.needle();
        let rest = text.as_bytes().starts_with(head).then(|| &text[head.len()..])?;
        self.tails.iter().try_fold(rest, |rest, tail| {
            rest[rest.chars().next()?.len_utf8()..].strip_prefix(&**tail)
        })
    }

    /// What follows its first place in `text`; or nothing, once the `meter` has stopped the call.
    #[inline]
    fn skip<'t>(&self, mut text: &'t str, meter: &Meter<'_>) -> Option<&'t str> {
        loop {
            text = &text[self.head.find(text.as_bytes())?..];
            if let Some(rest) = self.strip(text) {
                return Some(rest);
            }
            meter.spend(self.characters).ok()?;
            text = &text[text.chars().next()?.len_utf8()..];
        }
    }

    #[inline]
    fn ends(&self, text: &str) -> bool {
        if self.tails.is_empty() {
            return text.as_bytes().ends_with(self.head.needle());
        }
        let start = text.char_indices().nth_back(self.characters - 1);
        start.is_some_and(|(start, _)| self.strip(&text[start..]).is_some())
    }
}

fn compile(pattern: &str, escape: Option<char>, folds: bool) -> RowResult<Vec<Segment>> {
    check_size(pattern)?;
    let (mut segments, mut parts, mut part) = (Vec::new(), Vec::new(), String::new());
    let mut rest = pattern.chars();
    while let Some(c) = rest.next() {
        let plain = match c {
            _ if Some(c) == escape => {
                rest.next().ok_or(Fault::Invalid("the pattern ends with its escape"))?
            }
            '_' | '%' => {
                parts.push(std::mem::take(&mut part));
                segments.extend((c == '%').then(|| Segment::new(std::mem::take(&mut parts))));
                continue;
            }
            _ => c,
        };
        part.push(if folds { small(plain) } else { plain });
    }
    parts.push(part);
    segments.push(Segment::new(parts));
    Ok(segments)
}

#[inline]
fn matches(segments: &[Segment], text: &str, meter: &Meter<'_>) -> bool {
    match segments {
        [first, middle @ .., last] => first
            .strip(text)
            .and_then(|rest| {
                middle.iter().try_fold(rest, |rest, segment| segment.skip(rest, meter))
            })
            .is_some_and(|rest| last.ends(rest)),
        _ => segments.iter().all(|only| only.strip(text) == Some("")),
    }
}

/// Where some text that every match holds is next found, among the strings of all rows. One long
/// search costs far less than a short one in each row.
#[derive(Default)]
struct Clue {
    /// It starts nowhere in this range, but at its end.
    absent: Option<Range<usize>>,
}

impl Clue {
    #[inline(always)]
    fn is_in(&mut self, segments: &[Segment], strings: &Vector, row: usize) -> bool {
        let [_, middle @ .., _] = segments else { return true };
        let end = strings.ends()[row] as usize;
        let start = end - strings.string(row).len();
        if self.absent.as_ref().is_none_or(|stretch| start < stretch.start || stretch.end < start) {
            let Some(longest) = middle.iter().max_by_key(|part| part.head.needle().len()) else {
                return true;
            };
            let found = longest.head.find(&strings.heap()[start..]);
            self.absent = Some(start..found.map_or(usize::MAX, |place| start + place));
        }
        self.absent.as_ref().is_some_and(|stretch| stretch.end <= end)
    }
}

/// Matches the first argument with the second; in any letter case if it `folds`.
pub fn like(call: &mut Call<'_>, folds: bool) {
    let ([text, pattern], escape, meter) = (call.take(), call.optional(2), call.meter);
    let is_fixed = call.arguments[1..].iter().all(|argument| argument.is_constant());
    let (mut folded, mut clue) = (String::new(), Clue::default());
    let compile_row = |row| {
        let escape = escape_of(escape.map_or("\\", |escape| escape.text(row)))?;
        compile(pattern.text(row), escape, folds)
    };
    // In a join the same few patterns come again and again.
    let (fixed, mut known, mut known_bytes) = (OnceCell::new(), HashMap::default(), 0);
    call.words(|row| {
        let segments = if is_fixed {
            fixed.get_or_init(|| compile_row(row))
        } else {
            meter.spend(pattern.bytes(row).len())?;
            if known_bytes > MAX_PATTERN_BYTES {
                (known, known_bytes) = Default::default();
            }
            let key = (pattern.bytes(row), escape.map(|escape| escape.bytes(row)));
            &*known.entry(key).or_insert_with(|| {
                known_bytes += key.0.len();
                compile_row(row)
            })
        };
        let segments = segments.as_ref().map_err(|&fault| fault)?;
        if !folds {
            let may_match =
                !is_fixed || text.is_constant() || clue.is_in(segments, text.vector(), row);
            return Ok(may_match && matches(segments, text.text(row), meter));
        }
        folded.clear();
        lower(text.text(row), &mut folded);
        Ok(matches(segments, &folded, meter))
    });
}
