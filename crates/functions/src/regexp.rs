//! The functions of SQL and of rules that take a regular expression.

use std::rc::Rc;

use crate::call::{Argument, Call, check_length, require};
use crate::fault::RowResult;
use crate::like::escape_of;
use crate::meter::Meter;
use crate::pattern::{MatchCursor, Pattern, postgres};

/// Makes an expression of its text and of the argument after that, if there is one.
type ReadPattern = fn(&str, Option<&str>, &Meter<'_>) -> RowResult<Rc<Pattern>>;

/// A regular expression with its flags.
pub fn regular(text: &str, flags: Option<&str>, meter: &Meter<'_>) -> RowResult<Rc<Pattern>> {
    Pattern::cached("postgres", postgres::compile, text, flags.unwrap_or_default(), meter)
}

/// A pattern of `SIMILAR TO` with its escape.
pub fn similar(text: &str, escape: Option<&str>, meter: &Meter<'_>) -> RowResult<Rc<Pattern>> {
    let escape = escape.unwrap_or("\\");
    escape_of(escape)?;
    Pattern::cached("similar", postgres::compile_similar, text, escape, meter)
}

fn text_of(argument: Option<Argument<'_>>, row: usize) -> Option<&str> {
    argument.map(|argument| argument.text(row))
}

/// Whether the second argument matches in the first.
pub fn is_match(call: &mut Call<'_>, read: ReadPattern) {
    let ([text, pattern], option, meter) = (call.take(), call.optional(2), call.meter);
    call.words(|row| {
        read(pattern.text(row), text_of(option, row), meter)?.is_match(text.text(row), meter)
    });
}

pub fn count(call: &mut Call<'_>) {
    let ([text, pattern], meter) = (call.take(), call.meter);
    call.words(|row| {
        let (pattern, mut count) = (regular(pattern.text(row), None, meter)?, 0);
        let mut matches = pattern.matches(text.text(row), 0, meter);
        while matches.advance()?.is_some() {
            count += 1;
        }
        Ok(count)
    });
}

/// A group of the first match: that which a third argument numbers, or else the `usual` one if there
/// is such. Without a match it is null, or else the text `otherwise`.
pub fn extract(call: &mut Call<'_>, read: ReadPattern, usual: usize, otherwise: Option<&str>) {
    let ([text, pattern], third, meter) = (call.take(), call.optional(2), call.meter);
    let [option, group] =
        [true, false].map(|is_text| third.filter(|third| third.kind().is_string() == is_text));
    call.each(|row, out| {
        let pattern = read(pattern.text(row), text_of(option, row), meter)?;
        let group = group.map_or(usual.min(pattern.groups()), |group| group.int(row) as usize);
        require(group <= pattern.groups(), "the regular expression has no such group")?;
        let mut matches = pattern.matches(text.text(row), group, meter);
        match matches.advance()?.and_then(|_| matches.group(group)).or(otherwise) {
            Some(part) => out.push_text(part),
            None => out.push_null(),
        }
        Ok(())
    });
}

pub fn replace(call: &mut Call<'_>) {
    let ([text, pattern, template], flags, meter) = (call.take(), call.optional(3), call.meter);
    call.texts(|row, out| {
        let (text, template, flags) =
            (text.text(row), template.text(row), text_of(flags, row).unwrap_or_default());
        let pattern = regular(pattern.text(row), Some(&flags.replace('g', "")), meter)?;
        let (mut matches, mut done) =
            (pattern.matches(text, if template.contains('\\') { 9 } else { 0 }, meter), 0);
        let is_global = flags.contains('g');
        while let Some(found) = matches.advance()? {
            out.push_str(&text[done..found.start]);
            let before = out.len();
            expand(template, &matches, out)?;
            meter.spend(template.len() + out.len() - before)?;
            done = found.end;
            if !is_global {
                break;
            }
        }
        Ok(out.push_str(&text[done..]))
    });
}

/// Appends `template`, in which `\1` is a group and `\&` the whole match.
fn expand(mut template: &str, matches: &MatchCursor<'_>, out: &mut String) -> RowResult<()> {
    while let Some((plain, escaped)) = template.split_once('\\') {
        let group = |number| matches.group(number).unwrap_or_default();
        let (text, used) = match escaped.bytes().next() {
            Some(digit @ b'1'..=b'9') => (group(usize::from(digit - b'0')), 1),
            Some(b'&') => (group(0), 1),
            next => ("\\", usize::from(next == Some(b'\\'))),
        };
        out.extend([plain, text]);
        check_length(out.len())?;
        template = &escaped[used..];
    }
    out.push_str(template);
    check_length(out.len())
}
