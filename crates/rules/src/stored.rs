//! Rules for stored relations, which add to their rows.

use std::collections::BTreeSet;

use quadrille_algebra::{Checked, QueryError, Schema};
use quadrille_value::Column;
use quadrille_value::text::excerpt;

use crate::body::positions;
use crate::syntax::{Application, Disjunct, Expression, Identifier, RuleClause};

/// Gives each head that is also a stored relation a first rule, which copies the stored rows.
pub fn include_rows(clauses: &mut Vec<RuleClause<'_>>, schema: &dyn Schema) -> Checked<()> {
    let (mut seen, mut copies) = (BTreeSet::new(), Vec::new());
    for head in clauses.iter_mut().filter_map(|clause| clause.head.as_mut()) {
        let Some(record) = schema.relation(&head.name.text) else { continue };
        align(head, &record.columns)?;
        head.is_stored = true;
        if seen.insert(head.name.text.clone()) {
            copies.push(copy(&head.name, &record.columns));
        }
    }
    clauses.splice(0..0, copies);
    Ok(())
}

/// Puts the arguments of a `head` in the order of the stored `columns`.
fn align(head: &mut Application<'_>, columns: &[Column]) -> Checked<()> {
    if head.arguments.len() != columns.len() {
        let message = format!(
            "a rule for the stored relation `{}` adds to it, and needs an argument for each column, \
             which makes {} and not {}; a new relation needs a new name",
            excerpt(&head.name.text),
            columns.len(),
            head.arguments.len()
        );
        return Err(QueryError::at(&head.name.place, message));
    }
    let order = positions(head, columns)?;
    let mut placed = Vec::from_iter(order.into_iter().zip(head.arguments.drain(..)));
    placed.sort_by_key(|(column, _)| *column);
    head.arguments.extend(placed.into_iter().map(|(_, argument)| argument));
    Ok(())
}

/// The rule `name(a, b) :- name(a, b).`, whose atom reads what is stored.
fn copy<'t>(name: &Identifier<'t>, columns: &[Column]) -> RuleClause<'t> {
    let variable =
        |column: &Column| Expression::variable(column.name().to_owned().into(), &name.place);
    let head = Application {
        is_stored: true,
        ..Application::of(name.clone(), columns.iter().map(variable))
    };
    RuleClause::rule(head.clone(), Disjunct { atoms: vec![head], ..Disjunct::default() })
}
