//! Making constants of the aggregates that have no groups.
//!
//! In `t(k, price), mean(m), price > m` the view `mean` has one row. Once that has been found, `m`
//! prunes and is tested as any constant does, and nothing is joined with it. A subquery that stands for a value is such
//! an aggregate too, so `id > (SELECT last_id FROM state)` becomes a span of `id`.

use std::cell::RefCell;

use quadrille_functions::Risk;
use quadrille_value::{Column, Kind, Type, Value};

use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::constant::Constant;
use crate::expression::{Expr, ExprForm, Operation};
use crate::join::{Atom, Join, Sign};
use crate::query::{LogicalQuery, View};
use crate::term::Term;

/// Takes the atoms of such views out of every join that has others which must match.
pub fn make_constants(query: &mut LogicalQuery) {
    let is_term = |column: &Column| Kind::of(column) == Type::Term;
    let is_scalar_aggregate =
        |view: &View| view.inputs == 0 && view.is_single() && !view.columns.iter().any(is_term);
    let is_scalar = Vec::from_iter(query.views.iter().map(is_scalar_aggregate));
    if !is_scalar.contains(&true) {
        return;
    }
    let risks = query.risks_of_views();
    // A subquery that can fail waits until some row needs it.
    let scalar_view_of = |atom: &Atom| {
        let view = atom.view().filter(|&view| is_scalar[view] && atom.guard.is_none())?;
        (atom.is_positive() || atom.sign == Sign::Optional && risks[view] < Risk::Invalid)
            .then_some(view)
    };
    for view in query.views.iter_mut().chain([&mut query.answer]) {
        view.tree.visit_leaves(&mut |join| take_out(join, &scalar_view_of, &mut query.constants));
    }
}

fn take_out(
    join: &mut Join,
    scalar_view_of: &dyn Fn(&Atom) -> Option<usize>,
    constants: &mut Vec<Constant>,
) {
    let atoms = join.atoms.len();
    let is_plain = |atom: &Atom| atom.is_positive() && atom.guard.is_none();
    // An RDF term does not compare with a constant just as it does with a variable.
    while !join.conditions.iter().any(compares_terms)
        && let Some((place, view)) = join.atoms.iter().enumerate().find_map(|(place, atom)| {
            let others = join.atoms.iter().filter(|other| is_plain(other)).count()
                - usize::from(is_plain(atom));
            Some((place, scalar_view_of(atom).filter(|_| others > 0)?))
        })
    {
        for column in 0..join.atoms[place].terms.len() {
            let (term, scalar) =
                (join.atoms[place].terms[column], Constant::Subquery { view, column });
            let index = constants
                .iter()
                .position(|constant| *constant == scalar)
                .unwrap_or(constants.len());
            constants.extend((index == constants.len() && term != Term::Any).then_some(scalar));
            match term {
                Term::Variable(_) => join.visit_terms(|used| {
                    *used = if *used == term { Term::Constant(index) } else { *used }
                }),
                Term::Constant(_) => {
                    join.conditions.push(Condition::same(term, Term::Constant(index)))
                }
                Term::Any => {}
            }
        }
        join.atoms.remove(place);
        join.tidy();
    }
    if join.atoms.len() == atoms {
        return;
    }
    for place in 0..join.conditions.len() {
        match on_codes(&join.conditions[place], constants) {
            Some(exact @ Condition::Compare(..)) => join.conditions[place] = exact,
            weaker => join.conditions.extend(weaker),
        }
    }
}

/// What `condition` says without computing anything for each row, if it compares a variable with an expression of
/// `constants`. Where a subquery in that has several rows, or it overflows, every row passes, and goes on to fail.
fn on_codes(condition: &Condition, constants: &mut Vec<Constant>) -> Option<Condition> {
    let Condition::Holds(test) = condition else { return None };
    let ExprForm::Apply(Operation::Compare(comparison), sides) = &test.form else { return None };
    let (variable, comparison, bound) = match [0, 1].map(|side| sides[side].variable()) {
        [Some(variable), None] => (variable, *comparison, &sides[1]),
        [None, Some(variable)] => (variable, comparison.mirrored(), &sides[0]),
        _ => return None,
    };
    let counts = RefCell::new(Vec::new());
    let bound = bound.replaced(&|part| match &part.form {
        ExprForm::Apply(Operation::Function(function), arguments)
            if let (["#rows"], [Expr { form: ExprForm::Term(count), .. }, value]) =
                (function.names, &arguments[..]) =>
        {
            counts.borrow_mut().push(*count);
            Some(value.clone())
        }
        _ => None,
    });
    let counts = counts.into_inner();
    let has_codes = sides.iter().all(|side| !matches!(side.kind.base, Type::Interval | Type::Term));
    if !has_codes
        || !bound.is_constant()
        || bound.risk() == Risk::Invalid
        || counts.iter().any(|count| count.variable().is_some())
    {
        return None;
    }
    let mut add = |constant| {
        constants.push(constant);
        Term::Constant(constants.len() - 1)
    };
    let may_fail = bound.risk() > Risk::None;
    let bound = add(Constant::Computed(if may_fail { or_null(bound) } else { bound }));
    let mut alternatives = Vec::from_iter(may_fail.then_some(Condition::IsNull(bound)));
    for count in counts {
        alternatives.push(Condition::Compare(
            count,
            Comparison::Greater,
            add(Constant::Value(1.into())),
        ));
    }
    let compared = Condition::Compare(Term::Variable(variable), comparison, bound);
    Some(if alternatives.is_empty() {
        compared
    } else {
        Condition::Any([alternatives, vec![compared]].concat())
    })
}

/// `expr`, but null where that fails.
fn or_null(expr: Expr) -> Expr {
    let (kind, place) = (expr.kind, &expr.place.clone());
    let is_null = Expr::test(Operation::IsNull, [expr.clone()], place);
    let arguments =
        [Expr::test(Operation::Lenient, [is_null], place), Expr::value(Value::Null, place), expr];
    Expr::new(ExprForm::Apply(Operation::Case, arguments.into()), kind, place)
}

fn compares_terms(condition: &Condition) -> bool {
    matches!(condition, Condition::CompareTerm(..)) || condition.parts().iter().any(compares_terms)
}
