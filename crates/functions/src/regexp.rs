//! Regular expressions. The `regex` crate matches in linear time, and has no back references.

use std::cell::RefCell;
use std::rc::Rc;

use regex::{Captures, Regex, RegexBuilder};

use crate::call::{Argument, Call, Fault, Outcome, check_length, require};
use crate::like::{check_size, escape_of};

/// The most bytes in a compiled expression.
const MAX_COMPILED_BYTES: usize = 8 << 20;
/// The expressions that a thread keeps compiled from one batch to the next.
const KEPT: usize = 8;

/// The fault of a regular expression that is within the limits, and cannot be compiled.
pub const MALFORMED_EXPRESSION: Fault =
    Fault::Invalid("the regular expression is malformed, or looks around or back");

/// A pattern, its flags, and what they compile to.
type Entry = (String, String, Outcome<Rc<Regex>>);

thread_local! {
    static COMPILED: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

fn compile(pattern: &str, flags: &str) -> Outcome<Rc<Regex>> {
    require(flags.chars().all(|c| "cgimnsx".contains(c)), "the flags are c, g, i, m, n, s and x")?;
    let by_lines = flags.contains(['m', 'n']);
    let built = RegexBuilder::new(&word_edges(pattern))
        .case_insensitive(flags.rfind('i') > flags.rfind('c'))
        .multi_line(by_lines)
        .dot_matches_new_line(!by_lines)
        .ignore_whitespace(flags.contains('x'))
        .size_limit(MAX_COMPILED_BYTES)
        .dfa_size_limit(MAX_COMPILED_BYTES / 32)
        .build();
    built.map(Rc::new).map_err(|error| match error {
        regex::Error::CompiledTooBig(_) => {
            Fault::Invalid("the regular expression compiles to more than the limit of 8 MiB")
        }
        _ => MALFORMED_EXPRESSION,
    })
}

/// `pattern`, with PostgreSQL's escapes for the edges of words as the crate spells them.
fn word_edges(pattern: &str) -> String {
    let (mut out, mut rest) = (String::new(), pattern.chars());
    while let Some(c) = rest.next() {
        out.push(c);
        out.extend(rest.by_ref().take(usize::from(c == '\\')).map(|escaped| match escaped {
            'y' => 'b',
            'Y' => 'B',
            'm' => '<',
            'M' => '>',
            'Z' => 'z',
            other => other,
        }));
    }
    out
}

/// The regular expression of a `pattern` with PostgreSQL's `flags`. Each thread keeps the last few.
pub fn compiled(pattern: &str, flags: &str) -> Outcome<Rc<Regex>> {
    COMPILED.with_borrow_mut(|kept| {
        if let Some((.., regex)) = kept.iter().find(|own| own.0 == pattern && own.1 == flags) {
            return regex.clone();
        }
        check_size(pattern)?;
        let regex = compile(pattern, flags);
        kept.truncate(KEPT - 1);
        kept.insert(0, (pattern.to_owned(), flags.to_owned(), regex.clone()));
        regex
    })
}

fn flags_of(flags: Option<Argument<'_>>, row: usize) -> &str {
    flags.map_or("", |own| own.text(row))
}

/// Applies `function` to the expression in the second argument and the text in the first.
pub fn search<W: Into<i128>>(call: &mut Call<'_>, function: fn(&Regex, &str) -> W) {
    let ([text, pattern], flags) = (call.take(), call.optional(2));
    call.words(|row| {
        Ok(function(&*compiled(pattern.text(row), flags_of(flags, row))?, text.text(row)))
    });
}

/// A group of the first match: that which the third argument numbers, or else the `usual` one.
/// Without a match it is null, or else the text `otherwise`.
pub fn extract(call: &mut Call<'_>, usual: fn(&Regex) -> usize, otherwise: Option<&str>) {
    let ([text, pattern], group) = (call.take(), call.optional(2));
    call.each(|row, out| {
        let regex = compiled(pattern.text(row), "")?;
        let group = group.map_or(usual(&regex), |own| own.int(row) as usize);
        require(group < regex.captures_len(), "the regular expression has no such group")?;
        let found = regex.captures(text.text(row)).and_then(|all| Some(all.get(group)?.as_str()));
        match found.or(otherwise) {
            Some(part) => out.push_text(part),
            None => out.push_null(),
        }
        Ok(())
    });
}

pub fn replace(call: &mut Call<'_>) {
    let ([text, pattern, new], flags) = (call.take(), call.optional(3));
    call.texts(|row, out| {
        let (text, flags, mut done) = (text.text(row), flags_of(flags, row), 0);
        let most = if flags.contains('g') { usize::MAX } else { 1 };
        for groups in compiled(pattern.text(row), flags)?.captures_iter(text).take(most) {
            let whole = groups.get_match();
            out.push_str(&text[done..whole.start()]);
            expand(new.text(row), &groups, out)?;
            done = whole.end();
        }
        out.push_str(&text[done..]);
        Ok(())
    });
}

/// Appends `template`, in which `\1` is a group and `\&` the whole match.
fn expand(mut template: &str, groups: &Captures<'_>, out: &mut String) -> Outcome<()> {
    while let Some((plain, escaped)) = template.split_once('\\') {
        let group = |number| groups.get(number).map_or("", |own| own.as_str());
        let (text, used) = match escaped.bytes().next() {
            Some(digit @ b'0'..=b'9') => (group(usize::from(digit - b'0')), 1),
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

/// `SIMILAR TO`: a regular expression for the whole text, with the wildcards of `LIKE`.
pub fn similar(call: &mut Call<'_>) {
    let ([text, pattern], escape) = (call.take(), call.optional(2));
    call.words(|row| {
        let escape = escape_of(escape.map_or("\\", |own| own.text(row)))?;
        let (mut own, mut rest) = (String::from("^(?:"), pattern.text(row).chars());
        let mut is_in_class = false;
        while let Some(c) = rest.next() {
            match c {
                _ if Some(c) == escape => own.extend(['\\'].into_iter().chain(rest.next())),
                '\\' => own.push_str("\\\\"),
                '%' if !is_in_class => own.push_str(".*"),
                '_' if !is_in_class => own.push('.'),
                '.' | '^' | '$' if !is_in_class => own.extend(['\\', c]),
                _ => own.push(c),
            }
            is_in_class = c == '[' || is_in_class && c != ']';
        }
        Ok(compiled(&(own + ")$"), "")?.is_match(text.text(row)))
    });
}
