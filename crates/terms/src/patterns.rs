//! `REGEX` and `REPLACE`.

use std::rc::Rc;

use quadrille_functions::{
    Call, MALFORMED_EXPRESSION, MAX_TEXT_BYTES, Outcome, regular_expression,
};
use regex::{Captures, Regex};

use crate::item::Item;
use crate::rows::each;
use crate::strings::changed;

/// The last pattern and flags that a batch has met, and what they compile to.
#[derive(Default)]
struct Last(Option<(String, String, Outcome<Rc<Regex>>)>);

impl Last {
    /// A pattern that is wrong is an error of its expression. One that is past a limit fails the query.
    fn compiled(
        &mut self,
        pattern: &Item<'_>,
        flags: Option<&Item<'_>>,
    ) -> Outcome<Option<&Regex>> {
        let Some((pattern, flags)) = pattern.simple().zip(flags.map_or(Some(""), Item::simple))
        else {
            return Ok(None);
        };
        self.0.take_if(|own| own.0 != pattern || own.1 != flags);
        let (.., regex) = self.0.get_or_insert_with(|| {
            let own = translated(pattern, flags).ok_or(MALFORMED_EXPRESSION);
            (pattern.into(), flags.into(), own.and_then(|own| regular_expression(&own, "")))
        });
        match regex {
            Ok(regex) => Ok(Some(regex)),
            Err(fault) if *fault == MALFORMED_EXPRESSION => Ok(None),
            Err(fault) => Err(*fault),
        }
    }
}

/// A `pattern` with XPath's `flags`, as the `regex` crate writes that.
fn translated(pattern: &str, flags: &str) -> Option<String> {
    flags.chars().all(|flag| "imqsx".contains(flag)).then_some(())?;
    let kept = if flags.contains('q') { "i" } else { "ims" };
    let set = kept.chars().filter(|&flag| flags.contains(flag)).map(|flag| format!("(?{flag})"));
    let mut out = String::from_iter(["(?-s)".to_owned()].into_iter().chain(set));
    if flags.contains('q') {
        return Some(out + &regex::escape(pattern));
    }
    let (mut classes, mut is_escaped) = (0usize, false);
    for c in pattern.chars() {
        match c {
            ' ' | '\t' | '\n' | '\r' if classes == 0 && flags.contains('x') => continue,
            '[' if !is_escaped => classes += 1,
            ']' if !is_escaped => classes = classes.saturating_sub(1),
            _ => {}
        }
        is_escaped = c == '\\' && !is_escaped;
        out.push(c);
    }
    Some(out)
}

pub fn matches(call: &mut Call<'_>) {
    let mut last = Last::default();
    each(
        call,
        |own| own,
        |all| {
            let regex = last.compiled(&all[1], all.get(2))?;
            Ok(regex.and_then(|regex| Some(Item::Bool(regex.is_match(all[0].tagged()?.0)))))
        },
    );
}

pub fn replace(call: &mut Call<'_>) {
    let mut last = Last::default();
    each(
        call,
        |own| own,
        |all| Ok(last.compiled(&all[1], all.get(3))?.and_then(|regex| replaced(regex, all))),
    );
}

/// `REPLACE` of `all` its arguments, whose pattern is `regex`.
fn replaced<'t>(regex: &Regex, all: &'t [Item<'t>]) -> Option<Item<'t>> {
    let template = all[2].simple()?;
    let is_literal = all.get(3).and_then(Item::simple).is_some_and(|own| own.contains('q'));
    changed(&all[0], |text| {
        let (mut out, mut done) = (String::new(), 0);
        for groups in regex.captures_iter(text) {
            out.push_str(&text[done..groups.get_match().start()]);
            if is_literal {
                out.push_str(template)
            } else {
                expand(template, &groups, &mut out)?
            }
            done = Some(groups.get_match().end()).filter(|_| out.len() <= MAX_TEXT_BYTES)?;
        }
        Some((out + &text[done..]).into())
    })
}

/// Appends `template`, in which `$1` is a group, and `\$` and `\\` stand for their second characters.
fn expand(mut template: &str, groups: &Captures<'_>, out: &mut String) -> Option<()> {
    while let Some(at) = template.find(['$', '\\']).filter(|_| out.len() <= MAX_TEXT_BYTES) {
        let (plain, rest) = (&template[..at], &template[at + 1..]);
        let group = |digits: usize| {
            rest.get(..digits).filter(|own| !own.starts_with('+'))?.parse::<usize>().ok()
        };
        let (text, used) = match &template[at..=at] {
            "\\" => (rest.get(..1).filter(|own| ["$", "\\"].contains(own))?, 1),
            _ => {
                let digits = if group(2).is_some_and(|own| own < groups.len()) { 2 } else { 1 };
                (groups.get(group(digits)?).map_or("", |own| own.as_str()), digits)
            }
        };
        out.extend([plain, text]);
        template = &rest[used..];
    }
    out.push_str(template);
    Some(())
}
