//! `min` and `max` inside a recursion.
//!
//! A head with one of them keeps only the best value for each combination of its other columns. That
//! is well defined if a better value can only ever lead to better ones, and never to fewer rows.

use std::collections::BTreeMap;

use quadrille_algebra::{Aggregate, Comparison, Keep};

use crate::syntax::{Application, Disjunct, Expression, ExpressionForm, OperatorUse, RuleClause};

/// What is wrong, and with which expression.
pub type Violation<'a, 't> = (&'a Expression<'t>, &'static str);

const NOT_BEST: &str = "an aggregate cannot be taken through a cycle, unless it is one `min` or `max` \
                        that stands alone, and in the same column of each rule";
const NOT_MONOTONE: &str = "the `min` or `max` of a recursion may only be added to, compared so that a \
                            better one passes too, or passed on to the like in the same cycle";

/// The argument of `expression`, if it is a `min` or a `max`, and whether it is a `max`.
pub fn extreme<'a, 't>(expression: &'a Expression<'t>) -> Option<(&'a Expression<'t>, bool)> {
    let ExpressionForm::Call(Application { name, arguments, .. }) = &expression.form else {
        return None;
    };
    match (Aggregate::named(&name.text)?, &arguments[..]) {
        (function @ (Aggregate::Min | Aggregate::Max), [only]) => {
            Some((&only.value, function == Aggregate::Max))
        }
        _ => None,
    }
}

/// What a head keeps, given that so far and one more of its recursive rules.
pub fn keep<'a, 't>(mut keep: Keep, rule: &'a RuleClause<'t>) -> Result<Keep, Violation<'a, 't>> {
    for (column, value) in
        rule.results().enumerate().filter(|(_, value)| value.has(&Expression::is_aggregate))
    {
        let wanted = extreme(value)
            .map(|(_, is_max)| if is_max { Keep::Greatest(column) } else { Keep::Least(column) });
        keep = wanted
            .filter(|&wanted| [Keep::Distinct, wanted].contains(&keep))
            .ok_or((value, NOT_BEST))?;
    }
    Ok(keep)
}

/// The variables that change as best values get better, each with whether it then rises.
struct Trends<'a>(BTreeMap<&'a str, bool>);

impl<'a> Trends<'a> {
    fn changes(&self, expression: &Expression<'_>) -> bool {
        expression
            .has(&|part| matches!(&part.form, ExpressionForm::Variable(name) if self.0.contains_key(&**name)))
    }

    /// Whether `expression` is certain to stay as it is, or else to rise or to fall as `rises` says.
    fn moves(&self, expression: &Expression<'_>, rises: bool) -> bool {
        let is_number = |operand: &Expression<'_>| matches!(operand.form, ExpressionForm::Number(text) if !text.starts_with('-'));
        match &expression.form {
            _ if !self.changes(expression) => true,
            ExpressionForm::Variable(name) => self.0[&**name] == rises,
            ExpressionForm::Call(call)
                if ["least", "greatest"].contains(&&*call.name.text.to_lowercase()) =>
            {
                call.arguments.iter().all(|argument| self.moves(&argument.value, rises))
            }
            ExpressionForm::Apply(operator, all) => match (operator, &all[..]) {
                (OperatorUse::Function("+") | OperatorUse::And | OperatorUse::Or, _) => {
                    all.iter().all(|operand| self.moves(operand, rises))
                }
                (
                    OperatorUse::Function("-")
                    | OperatorUse::Compare(Comparison::Greater | Comparison::AtLeast),
                    [more, less],
                )
                | (OperatorUse::Compare(Comparison::Less | Comparison::AtMost), [less, more]) => {
                    self.moves(more, rises) && self.moves(less, !rises)
                }
                (OperatorUse::Function("*" | "/"), [factor, number]) if is_number(number) => {
                    self.moves(factor, rises)
                }
                (OperatorUse::Function("*"), [number, factor]) if is_number(number) => {
                    self.moves(factor, rises)
                }
                _ => false,
            },
            _ => false,
        }
    }
}

/// Checks that a branch of a rule of a head that `keeps` so uses best values only in ways that are well defined.
/// `best_of` gives the argument of an atom that has one, and whether that is a greatest.
pub fn check<'a, 't>(
    rule: &'a RuleClause<'t>,
    branch: &'a Disjunct<'t>,
    keeps: Keep,
    best_of: impl Fn(&'a Application<'t>) -> Option<(&'a Expression<'t>, bool)>,
) -> Result<(), Violation<'a, 't>> {
    let (mut trends, mut sources) = (Trends(BTreeMap::new()), Vec::new());
    for (value, rises) in branch.atoms.iter().filter_map(best_of) {
        match &value.form {
            ExpressionForm::Wildcard => {}
            ExpressionForm::Variable(name) if trends.0.insert(name, rises).is_none() => {
                sources.push(value)
            }
            _ => return Err((value, NOT_MONOTONE)),
        }
    }
    let mut tests: Vec<_> = branch.tests.iter().collect();
    while let Some((place, name, rises)) = tests.iter().enumerate().find_map(|(place, test)| {
        test.assignments().find_map(|(name, value)| {
            let rises = [false, true].into_iter().find(|&rises| trends.moves(value, rises))?;
            (trends.changes(value) && !trends.0.contains_key(&**name))
                .then_some((place, name, rises))
        })
    }) {
        trends.0.insert(name, rises);
        tests.remove(place);
    }
    let given = branch.aggregates.iter().flat_map(|aggregation| &aggregation.outer);
    let in_atoms = branch.atoms.iter().flat_map(Application::values).chain(given);
    let mut joined =
        in_atoms.filter(|&value| !sources.iter().any(|&source| std::ptr::eq(source, value)));
    let mut head = rule.results().enumerate();
    let is_sound = |&(column, value): &(usize, &Expression<'_>)| match keeps.best() == Some(column)
    {
        true => trends.moves(
            extreme(value).map_or(value, |(inner, _)| inner),
            keeps == Keep::Greatest(column),
        ),
        false => !trends.changes(value),
    };
    let fault = joined
        .find(|value| trends.changes(value))
        .or(tests.into_iter().find(|value| !trends.moves(value, true)));
    fault
        .or(head.find(|result| !is_sound(result)).map(|(_, value)| value))
        .map_or(Ok(()), |value| Err((value, NOT_MONOTONE)))
}
