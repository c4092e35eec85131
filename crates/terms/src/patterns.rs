//! `REGEX` and `REPLACE`.

use std::rc::Rc;

use quadrille_functions::pattern::{MALFORMED, MatchCursor, Pattern};
use quadrille_functions::{Call, MAX_TEXT_BYTES, Meter, RowResult};
use quadrille_value::rdf::Parts;

use crate::item::TermValue;
use crate::rows::each;
use crate::xpath;

/// A pattern that is wrong is an error of its expression. One that is past a limit, or that is right
/// and cannot be matched, fails the query.
fn compiled(
    pattern: &TermValue<'_>,
    flags: Option<&TermValue<'_>>,
    meter: &Meter<'_>,
) -> RowResult<Option<Rc<Pattern>>> {
    let Some((pattern, flags)) = pattern.simple().zip(flags.map_or(Some(""), TermValue::simple))
    else {
        return Ok(None);
    };
    match Pattern::cached("xpath", xpath::compile, pattern, flags, meter) {
        Err(fault) if fault == MALFORMED => Ok(None),
        pattern => pattern.map(Some),
    }
}

pub fn matches(call: &mut Call<'_>) {
    let meter = call.meter;
    each(
        call,
        |item| item,
        |all| {
            let both = compiled(&all[1], all.get(2), meter)?.zip(all[0].tagged());
            both.map(|(pattern, (text, _))| pattern.is_match(text, meter).map(TermValue::Bool))
                .transpose()
        },
    );
}

pub fn replace(call: &mut Call<'_>) {
    let meter = call.meter;
    each(call, |item| item, |all| replaced(all, meter));
}

/// `REPLACE` of `all` its arguments. A pattern that matches empty text is an error.
fn replaced<'t>(all: &'t [TermValue<'t>], meter: &Meter<'_>) -> RowResult<Option<TermValue<'t>>> {
    let (Some((text, language)), Some(pattern), Some(template)) =
        (all[0].tagged(), compiled(&all[1], all.get(3), meter)?, all[2].simple())
    else {
        return Ok(None);
    };
    if pattern.is_match("", meter)? {
        return Ok(None);
    }
    let is_plain = all.get(3).and_then(TermValue::simple).is_some_and(|flags| flags.contains('q'));
    let mut matches = pattern.matches(text, if template.contains('$') { 99 } else { 0 }, meter);
    let (mut out, mut done) = (String::new(), 0);
    while let Some(found) = matches.advance()? {
        out.push_str(&text[done..found.start]);
        let before = out.len();
        if is_plain {
            out.push_str(template);
        } else if expand(template, &matches, pattern.groups(), &mut out).is_none() {
            return Ok(None);
        }
        meter.spend(template.len() + out.len() - before)?;
        if out.len() > MAX_TEXT_BYTES {
            return Ok(None);
        }
        done = found.end;
    }
    Ok(Some(TermValue::Term(Parts::Text((out + &text[done..]).into(), language))))
}

/// Appends `template`, in which `$1` is one of so many `groups`, and `\$` and `\\` stand for their
/// second characters.
fn expand(
    mut template: &str,
    matches: &MatchCursor<'_>,
    groups: usize,
    out: &mut String,
) -> Option<()> {
    while let Some(at) = template.find(['$', '\\']).filter(|_| out.len() <= MAX_TEXT_BYTES) {
        let (plain, rest) = (&template[..at], &template[at + 1..]);
        let group = |digits: usize| {
            rest.get(..digits).filter(|number| !number.starts_with('+'))?.parse::<usize>().ok()
        };
        let (text, used) = match &template[at..=at] {
            "\\" => (rest.get(..1).filter(|escaped| ["$", "\\"].contains(escaped))?, 1),
            _ => {
                let digits =
                    if group(2).is_some_and(|number| number <= groups.max(9)) { 2 } else { 1 };
                (matches.group(group(digits)?).unwrap_or_default(), digits)
            }
        };
        out.extend([plain, text]);
        template = &rest[used..];
    }
    out.push_str(template);
    Some(())
}
