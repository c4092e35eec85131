//! `REGEX` and `REPLACE`.

use std::rc::Rc;

use quadrille_functions::{Call, Fault, MALFORMED_EXPRESSION, MAX_TEXT_BYTES, regular_expression};
use regex::{Captures, Regex};

use crate::item::Item;
use crate::rows::each;
use crate::strings::changed;

/// The last pattern and flags that a batch has met, and what they compile to.
#[derive(Default)]
struct Last {
    known: Option<(String, String, Option<Rc<Regex>>)>,
    /// A limit that some pattern has passed.
    fault: Option<Fault>,
}

impl Last {
    fn compiled(&mut self, pattern: &Item<'_>, flags: Option<&Item<'_>>) -> Option<&Regex> {
        let (pattern, flags) = (pattern.simple()?, flags.map_or(Some(""), Item::simple)?);
        if self.known.as_ref().is_none_or(|own| own.0 != pattern || own.1 != flags) {
            let regex = regular_expression(&translated(pattern, flags)?, "");
            self.fault =
                self.fault.or(regex.clone().err().filter(|&own| own != MALFORMED_EXPRESSION));
            self.known = Some((pattern.into(), flags.into(), regex.ok()));
        }
        self.known.as_ref()?.2.as_deref()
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
        |all| Some(Item::Bool(last.compiled(&all[1], all.get(2))?.is_match(all[0].tagged()?.0))),
    );
    call.faults.extend(last.fault.map(|own| (0, own)));
}

pub fn replace(call: &mut Call<'_>) {
    let mut last = Last::default();
    each(
        call,
        |own| own,
        |all| {
            let (regex, template) = (last.compiled(&all[1], all.get(3))?, all[2].simple()?);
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
                    done =
                        Some(groups.get_match().end()).filter(|_| out.len() <= MAX_TEXT_BYTES)?;
                }
                Some((out + &text[done..]).into())
            })
        },
    );
    call.faults.extend(last.fault.map(|own| (0, own)));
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
