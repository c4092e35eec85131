//! Testing the pairs of an attachment, in place of giving its view what is only compared.
//!
//! In `orders LEFT JOIN customer ON o.c = c.id AND c.credit > o.price` the view would be run for
//! each pair of a customer and a price, and every price would need a code. But a key leads to few
//! customers, so the view is run for the keys alone, and the comparison waits for the pairs.

use quadrille_format::{Column, Type};

use super::near::first_leads_to_few;
use crate::condition::Condition;
use crate::join::{Atom, Join, Sign, Source};
use crate::operator::{Attachment, Operator};
use crate::query::{Query, View};
use crate::term::{Term, Variable};

/// Loosens every attachment that has its view to itself.
pub fn loosen(query: &mut Query) {
    if query.views.iter().any(|view| view.inputs > 1) {
        let uses = query.uses_of_views();
        query.rebuild(|tree, views| loosen_in(tree, views, &uses));
    }
}

fn loosen_in(tree: &mut Operator, views: &mut [View], uses: &[usize]) {
    tree.inputs_mut().iter_mut().for_each(|input| loosen_in(input, views, uses));
    if let Operator::Attach(_, own) = tree
        && uses[own.view] == 1
    {
        loosen_one(own, &mut views[own.view]);
    }
}

fn loosen_one(attachment: &mut Attachment, View { tree, columns, inputs, .. }: &mut View) {
    let is_marked = attachment.sign == Sign::Marked;
    let join = match tree {
        Operator::Distinct(input) if is_marked => &mut **input,
        other => other,
    };
    let Operator::Join(join) = join else { return };
    let [Atom { source: Source::Keys, terms: given, .. }, others @ ..] = &join.atoms[..] else {
        return;
    };
    let is_compared_only = |term: &Term| {
        term.variable().is_some()
            && join.head.iter().filter(|&own| own == term).count() == 1
            && !others.iter().any(|atom| atom.terms.contains(term))
    };
    let loose: Vec<usize> = (0..*inputs).filter(|&place| is_compared_only(&given[place])).collect();
    if loose.is_empty() || join.head[..*inputs] != *given || !first_leads_to_few(join) {
        return;
    }
    let keys: Vec<(Term, usize)> =
        loose.iter().map(|&own| (given[own], attachment.keys[own])).collect();
    let key_for = |term: Term| keys.iter().find(|own| own.0 == term).map(|own| own.1);
    let is_moved = |own: &Condition| own.has_term(&|term| key_for(term).is_some());
    // Among keys, the join finds one match without listing the pairs of a hub.
    if is_marked && join.conditions.iter().any(|own| is_moved(own) && is_on_keys(join, own)) {
        return;
    }

    for &place in loose.iter().rev() {
        join.atoms[0].terms.remove(place);
        join.head.remove(place);
        columns.remove(place);
        attachment.keys.remove(place);
        *inputs -= 1;
    }
    attachment.tests = join.conditions.extract_if(.., |own| is_moved(own)).collect();
    let (width, matched) = (attachment.widths[0], attachment.keys.len());
    let mut column_for = |term: Term, variable: Variable| {
        let known = join.head[matched..].iter().position(|&own| own == term);
        width
            + known.unwrap_or_else(|| {
                join.head.push(term);
                columns.push(Column::new(&*join.variables[variable.0], Type::Null));
                join.head.len() - 1 - matched
            })
    };
    for test in &mut attachment.tests {
        test.visit_terms(&mut |term| {
            if let Term::Variable(own) = *term {
                *term = Term::Variable(Variable(
                    key_for(*term).unwrap_or_else(|| column_for(*term, own)),
                ));
            }
        });
    }
    join.tidy();
}

/// Whether `condition` compares keys, and computes nothing.
fn is_on_keys(join: &Join, condition: &Condition) -> bool {
    let carried = || join.atoms.iter().flat_map(Atom::carried_terms);
    let is_carried = |own| carried().any(|term| term == Term::Variable(own));
    !condition.computes() && !condition.is_not_null() && !condition.has_variable(is_carried)
}
