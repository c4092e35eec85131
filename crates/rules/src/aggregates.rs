//! Aggregates in a body, such as `n = count : { e(x, _) }`, and the scopes of their variables.
//!
//! [`resolve`] moves each from its expression to a list of its branch, and leaves a variable in its place.
//! A variable of the aggregate is then one of three things:
//!
//! | it is | if | as in |
//! | --- | --- | --- |
//! | *outer* | the rule gives it a value, and it is not what is aggregated | `x` in `v(x), n = count : e(x, _)` |
//! | a *witness* | the rule uses it, but only a `min` or a `max` gives it a value | `x` in `q(x) :- _ = max w : e(x, w)` |
//! | local | otherwise | `w` there |
//!
//! Locals get names that stand nowhere else. For witnesses, the rule gets a copy of the aggregate's body.

use std::borrow::Cow;
use std::collections::BTreeSet;

use quadrille_algebra::limits::{MAX_RULES, check_limit};
use quadrille_algebra::{Aggregate, Checked, Comparison, QueryError};
use quadrille_value::text::excerpt;

use crate::syntax::{
    self, Aggregation, Disjunct, Expression, ExpressionForm, OperatorUse, RuleClause,
    VariableNames, hidden,
};

/// Gives each branch of `clause` its aggregates. The query has had `count` before them.
pub fn resolve(clause: &mut RuleClause<'_>, count: &mut usize) -> Checked<()> {
    let mut of_head = Vec::new();
    for argument in clause.head.iter_mut().flat_map(|head| &mut head.arguments) {
        hoist(&mut argument.value, &mut of_head, count)?;
    }
    let used = VariableNames::from_iter(clause.results().flat_map(Expression::variables));
    clause.branches.iter_mut().try_for_each(|branch| {
        branch.aggregates.clone_from(&of_head);
        resolve_branch(branch, &VariableNames::new(), &used, count)
    })
}

/// Moves the outermost aggregates of `value` to `out`.
fn hoist<'t>(
    value: &mut Expression<'t>,
    out: &mut Vec<Aggregation<'t>>,
    count: &mut usize,
) -> Checked<()> {
    let ExpressionForm::Aggregate(aggregation) = &mut value.form else {
        return value.operands_mut().try_for_each(|operand| hoist(operand, out, count));
    };
    *count += 1;
    check_limit(*count, MAX_RULES, "aggregates in bodies", &value.place)?;
    aggregation.result = hidden(aggregation.function.name(), *count);
    let result = ExpressionForm::Variable(aggregation.result.clone());
    if let ExpressionForm::Aggregate(aggregation) = std::mem::replace(&mut value.form, result) {
        out.push(*aggregation);
    }
    Ok(())
}

/// The same for a branch in which some variables are `given`, and some others `used` around it.
fn resolve_branch<'t>(
    branch: &mut Disjunct<'t>,
    given: &VariableNames<'t>,
    used: &VariableNames<'t>,
    count: &mut usize,
) -> Checked<()> {
    let mut all = std::mem::take(&mut branch.aggregates);
    branch.expressions_mut().try_for_each(|value| hoist(value, &mut all, count))?;
    if all.is_empty() {
        return Ok(());
    }
    name_wildcards(branch);
    let bound = |branch: &Disjunct<'t>, all: &[Aggregation<'t>]| {
        let results = all.iter().map(|aggregation| aggregation.result.clone());
        branch.bound(results.chain(given.iter().cloned()).collect())
    };
    let (mut known, mut used, written) = (bound(branch, &all), used.clone(), all.len());
    used.extend(branch.expressions().flat_map(Expression::variables));
    let mut next = 0;
    while next < all.len() {
        // The aggregates in a copy are given the witnesses.
        if next >= written {
            known = bound(branch, &all);
        }
        let aggregation = &mut all[next];
        next += 1;
        let inside = VariableNames::from_iter(
            aggregation.body.expressions().flat_map(Expression::variables),
        );
        let aggregated =
            VariableNames::from_iter(aggregation.target.iter().flat_map(Expression::variables));
        let is_extreme = matches!(aggregation.function, Aggregate::Min | Aggregate::Max);
        let is_witness = |name: &Cow<'t, str>| used.contains(name) && !known.contains(name);
        let witnesses =
            BTreeSet::from_iter(inside.iter().filter(|&name| is_extreme && is_witness(name)));
        if let Some(name) = inside
            .iter()
            .find(|&name| is_witness(name) && !is_extreme && !aggregated.contains(name))
        {
            let message = format!(
                "`{}` has a value only inside this aggregate, and such a witness is not supported outside `min` and `max`",
                excerpt(syntax::written(name))
            );
            return Err(QueryError::at(&aggregation.place, message));
        }
        let shadows = |name: &Cow<'t, str>| aggregated.contains(name) && inside.contains(name);
        let mut copy = (!witnesses.is_empty()).then(|| aggregation.clone());
        let local = aggregation.result.clone();
        aggregation.rename(&|name| {
            (shadows(name) || witnesses.contains(name)).then(|| hidden(name, &local))
        });
        if let Some(copy) = &mut copy {
            copy.rename(&|name| {
                let is_shared = witnesses.contains(name) || known.contains(name) && !shadows(name);
                (!is_shared).then(|| hidden(name, format_args!("{local} witness")))
            });
            let result = Expression::variable(local, &copy.place);
            copy.body.tests.extend(
                copy.target
                    .take()
                    .map(|target| Expression::compare(target, Comparison::Equal, result)),
            );
            copy.body.expressions_mut().try_for_each(|value| hoist(value, &mut all, count))?;
            branch.atoms.append(&mut copy.body.atoms);
            branch.tests.append(&mut copy.body.tests);
        }
    }
    let known = bound(branch, &all);
    for aggregation in &mut all {
        let local = aggregation.result.clone();
        let outer: VariableNames<'t> =
            aggregation.variables().intersection(&known).cloned().collect();
        aggregation.rename(&|name| (!outer.contains(name)).then(|| hidden(name, &local)));
        let Aggregation { target, body, place, .. } = aggregation;
        target.iter_mut().try_for_each(|target| hoist(target, &mut body.aggregates, count))?;
        resolve_branch(
            body,
            &outer,
            &target.iter().flat_map(Expression::variables).collect(),
            count,
        )?;
        aggregation.outer =
            outer.into_iter().map(|name| Expression::variable(name, place)).collect();
    }
    branch.aggregates = all;
    Ok(())
}

/// Makes a variable of the `_` in `_ = min x : r(x, y)`.
fn name_wildcards(branch: &mut Disjunct<'_>) {
    for test in &mut branch.tests {
        if let ExpressionForm::Apply(OperatorUse::Compare(Comparison::Equal), sides) =
            &mut test.form
        {
            for side in
                sides.iter_mut().filter(|side| matches!(side.form, ExpressionForm::Wildcard))
            {
                side.form = ExpressionForm::Variable(hidden("_", side.place.start));
            }
        }
    }
}
