//! Turning clauses into views: one for each head, each after those it uses.

use std::collections::BTreeMap;

use quadrille_algebra::{Draft, Query, QueryError, Source};
use quadrille_format::text::excerpt;

use crate::body::Scope;
use crate::clause::check;
use crate::parse;
use crate::syntax::{Clause, Expression, Form, Name};

/// What a bare body is called in plans. No head can have this name without backticks.
const BARE: &str = "the answer";

fn head_name<'a>(clause: &'a Clause<'_>) -> &'a str {
    clause.head.as_ref().map_or(BARE, |head| &head.name.text)
}

/// The query that some rules spell.
pub fn translate(text: &str, mut draft: Draft<'_>) -> Result<Query, QueryError> {
    let mut clauses = parse::clauses(text)?;
    let Some((_, earlier)) = clauses.split_last_mut() else {
        return Err(QueryError::new("the query is empty"));
    };
    earlier.iter_mut().filter(|clause| clause.head.is_none()).try_for_each(into_fact)?;

    let (mut scope, answer) = (Scope::new(), head_name(&clauses[clauses.len() - 1]));
    // Most queries are one rule, which needs no ordering.
    if let [only] = &clauses[..]
        && only.atoms.iter().all(|atom| atom.name.text != answer)
    {
        let view = check(only, answer, &scope, &mut draft)?;
        return draft.finish(view, &only.place);
    }
    for union in in_order_of_use(&clauses)? {
        let source = define(&union, &scope, &mut draft)?;
        scope.insert(head_name(union[0]), source);
    }
    // Views after the answer's were checked, and nothing uses them.
    if let Some(Source::View(index)) = scope.get(answer) {
        draft.views.truncate(index + 1);
    }
    let view = draft.views.pop().ok_or_else(|| QueryError::new("the query is empty"))?;
    draft.finish(view, &clauses[clauses.len() - 1].place)
}

/// Reads a clause such as `start(1).` as a rule with an empty body.
fn into_fact(clause: &mut Clause<'_>) -> Result<(), QueryError> {
    let varies = |own: &Expression<'_>| matches!(own.form, Form::Variable(_) | Form::Wildcard);
    match &clause.atoms[..] {
        [atom]
            if !atom.negated
                && clause.tests.is_empty()
                && !atom.arguments.iter().any(|argument| argument.value.has(&varies)) =>
        {
            clause.head = clause.atoms.pop();
            Ok(())
        }
        _ => Err(QueryError::at(
            &clause.place,
            "only the last rule may be a bare body; give this one a head and `:-`",
        )),
    }
}

/// The clauses of each head, with no head before one that it uses.
fn in_order_of_use<'a, 't>(
    clauses: &'a [Clause<'t>],
) -> Result<Vec<Vec<&'a Clause<'t>>>, QueryError> {
    let mut numbers = BTreeMap::new();
    let mut unions: Vec<Vec<&Clause<'_>>> = Vec::new();
    for clause in clauses {
        let number = *numbers.entry(head_name(clause)).or_insert(unions.len());
        unions.resize_with(numbers.len(), Vec::new);
        unions[number].push(clause);
    }
    let uses = |union: &Vec<&'a Clause<'t>>| -> Vec<(usize, &'a Name<'t>)> {
        let names = union.iter().flat_map(|clause| &clause.atoms).map(|atom| &atom.name);
        names.filter_map(|name| Some((*numbers.get(&*name.text)?, name))).collect()
    };
    let mut waiting: Vec<_> = unions.iter().map(uses).collect();

    // A depth-first walk, with the heads that it is inside of on `path`.
    let mut order = Vec::new();
    let mut done = vec![false; unions.len()];
    let mut too_early = None;
    for start in 0..unions.len() {
        let mut path = vec![start];
        while let Some(&user) = path.last() {
            let Some((used, name)) = waiting[user].pop() else {
                if !std::mem::replace(&mut done[user], true) {
                    order.push(unions[user].clone());
                }
                path.pop();
                continue;
            };
            if name.place.start < unions[used][0].place.start {
                too_early = Some(name);
            }
            if path.contains(&used) {
                let message = format!(
                    "`{}` depends on itself, and recursion is not supported",
                    excerpt(&name.text)
                );
                return Err(QueryError::at(&name.place, message));
            }
            path.push(used);
        }
    }
    match too_early {
        Some(name) => Err(QueryError::at(
            &name.place,
            format!("`{}` is used before its first rule", excerpt(&name.text)),
        )),
        None => Ok(order),
    }
}

/// Defines the union of the clauses that share a head.
fn define(
    union: &[&Clause<'_>],
    scope: &Scope<'_>,
    draft: &mut Draft<'_>,
) -> Result<Source, QueryError> {
    let name = head_name(union[0]);
    let mut whole = check(union[0], name, scope, draft)?;
    for clause in &union[1..] {
        let part = check(clause, name, scope, draft)?;
        whole = draft.unite(whole, part, true, &clause.place)?;
    }
    draft.define(whole, &union[0].place)
}
