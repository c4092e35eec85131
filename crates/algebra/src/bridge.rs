//! Joining RDF terms with plain values.
//!
//! A term and the value that it matches have different codes, so `t = x` cannot make them one
//! variable. As a test of each pair it would be right, and slow. So a view is added that has each
//! value of one side with its match on the other, and that is joined with both.

use quadrille_format::{Kind, Type};

use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::join::{Atom, Join, Source};
use crate::operator::{Expression, Operator};
use crate::query::View;
use crate::term::{Term, Variable};

/// Turns the equalities of `tree` between terms and plain values into atoms of new `views`.
pub fn add_bridges(tree: &mut Operator, views: &mut Vec<View>) {
    tree.inputs_mut().iter_mut().for_each(|input| add_bridges(input, views));
    let Operator::Join(join) = tree else { return };
    for condition in &mut join.conditions {
        let Condition::CompareTerm(
            term @ Term::Variable(_),
            Comparison::Equal,
            other @ Term::Variable(_),
            kind,
        ) = *condition
        else {
            continue;
        };
        // Text has one term, and a term has one value; the other way round there may be several.
        let (sides, kinds) = match kind.base {
            Type::Text => ([other, term], [kind, Type::Term.into()]),
            _ => ([term, other], [Type::Term.into(), kind]),
        };
        let holder =
            join.atoms.iter().find(|own| own.is_positive() && own.terms.contains(&sides[0]));
        let Some(holder) = holder else { continue };
        views.push(bridge(holder, sides[0], kinds, views.len()));
        join.atoms.push(Atom::positive(Source::View(views.len() - 1), sides.into()));
        *condition = Condition::not_null(sides[1]);
    }
}

/// The view of each value that `from` has in `holder`, with its match of the other kind.
fn bridge(holder: &Atom, from: Term, [own, other]: [Kind; 2], number: usize) -> View {
    let value = Term::Variable(Variable(0));
    let kept = |&term: &Term| match term {
        _ if term == from => value,
        Term::Constant(_) => term,
        _ => Term::Any,
    };
    let atom = Atom { terms: holder.terms.iter().map(kept).collect(), ..holder.clone() };
    let values = Join {
        head: vec![value],
        atoms: vec![atom],
        variables: vec!["value".into()],
        ..Join::default()
    };
    let expressions = vec![Expression::Column(0), Expression::Cast(0, other)];
    View {
        name: format!("matches {}", number + 1),
        columns: vec![own.column("value"), other.column("match")],
        tree: Operator::Compute(Box::new(Operator::Join(values).distinct()), expressions),
    }
}
