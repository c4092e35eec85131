//! `range(a, b, step)`, which stands for each of many numbers, as a recursive relation.
//!
//! That has a row `(a, b, step, x)` for each `x` of each range that the rest of the rule asks for.

use quadrille_algebra::Comparison::{AtLeast, AtMost, Equal, Greater, Less, NotEqual};
use quadrille_algebra::limits::{MAX_ATOMS, check_limit};
use quadrille_algebra::{Checked, QueryError, SourceRange};

use crate::syntax::{
    Application, Disjunct, Expression, ExpressionForm, Identifier, OperatorUse, RuleClause,
    VariableNames, hidden,
};

/// A call of `range`, and the variable that has taken its place. Its relation has the same name.
struct RangeCall<'t> {
    name: Identifier<'t>,
    arguments: Vec<Expression<'t>>,
}

/// Replaces the ranges of a rule with atoms.
pub struct Ranges<'t> {
    /// The ranges of the program so far.
    pub count: usize,
    /// The rules of their relations.
    pub rules: Vec<RuleClause<'t>>,
}

impl<'t> Ranges<'t> {
    /// Replaces those of a `rule` that has one branch.
    pub fn replace(&mut self, rule: &mut RuleClause<'t>) -> Checked<()> {
        let arguments = rule.head.iter_mut().flat_map(|head| &mut head.arguments);
        let mut found = Vec::new();
        arguments.for_each(|argument| self.take(&mut argument.value, &mut found));
        self.replace_in(&mut rule.branches[0], found, &Disjunct::default())
    }

    fn take(&mut self, value: &mut Expression<'t>, found: &mut Vec<RangeCall<'t>>) {
        value.operands_mut().for_each(|operand| self.take(operand, found));
        if let ExpressionForm::Call(call) = &mut value.form
            && call.name.text == "range"
            && (2..=3).contains(&call.arguments.len())
        {
            self.count += 1;
            let name = Identifier { text: hidden("range", self.count), place: value.place.clone() };
            let arguments = call.arguments.drain(..).map(|argument| argument.value).collect();
            value.form = ExpressionForm::Variable(name.text.clone());
            found.push(RangeCall { name, arguments });
        }
    }

    /// Replaces the ranges of a `branch`, and some that have been `found`. It may use the variables of a `context`.
    fn replace_in(
        &mut self,
        branch: &mut Disjunct<'t>,
        mut found: Vec<RangeCall<'t>>,
        context: &Disjunct<'t>,
    ) -> Checked<()> {
        branch.expressions_mut().for_each(|value| self.take(value, &mut found));
        if let Some(range) = found.get(MAX_ATOMS) {
            check_limit(found.len(), MAX_ATOMS, "ranges in one rule", &range.name.place)?;
        }
        let mut waiting = std::mem::take(&mut branch.aggregates);
        while !found.is_empty() || !waiting.is_empty() {
            let (known, context) = solvable(context, branch);
            let is_ready = |values: &[Expression<'t>]| {
                values.iter().flat_map(Expression::variables).all(|name| known.contains(&name))
            };
            if let Some(ready) = found.iter().position(|range| is_ready(&range.arguments)) {
                branch.atoms.push(self.define(found.remove(ready), context));
            } else if let Some(ready) = waiting.iter().position(|waiting| is_ready(&waiting.outer))
            {
                let (mut aggregation, mut inner) = (waiting.remove(ready), Vec::new());
                aggregation.target.iter_mut().for_each(|target| self.take(target, &mut inner));
                self.replace_in(&mut aggregation.body, inner, &context)?;
                branch.aggregates.push(aggregation);
            } else if let Some(range) = found.first() {
                return Err(QueryError::at(
                    &range.name.place,
                    "nothing gives this range its bounds",
                ));
            } else {
                branch.aggregates.append(&mut waiting);
            }
        }
        Ok(())
    }

    /// Adds the rules of a range whose bounds a `context` gives, and returns the atom that reads it.
    fn define(
        &mut self,
        RangeCall { name, mut arguments }: RangeCall<'t>,
        mut context: Disjunct<'t>,
    ) -> Application<'t> {
        let place: &SourceRange = &name.place;
        let [start, end, step, last, next] = ["start", "end", "step", "last", "next"]
            .map(|part| Expression::variable(hidden(part, &name.text), place));
        let apply = |operator, operands: [Expression<'t>; 2]| {
            Expression::new(ExpressionForm::Apply(operator, operands.into()), place.clone())
        };
        let test = |left: &Expression<'t>, comparison, right: &Expression<'t>| {
            Expression::compare(left.clone(), comparison, right.clone())
        };
        let number = |digits| Expression::new(ExpressionForm::Number(digits), place.clone());
        let row = |bounds: &[Expression<'t>], value: &Expression<'t>| {
            Application::of(name.clone(), bounds.iter().chain([value]).cloned())
        };

        let (has_step, bounds) = (arguments.len() == 3, [start.clone(), end.clone(), step.clone()]);
        arguments.resize(3, number("1"));
        if arguments.iter().all(|argument| argument.variables().is_empty()) {
            context = Disjunct::default();
        }
        context
            .tests
            .extend(bounds.iter().zip(&arguments).map(|(bound, value)| test(bound, Equal, value)));
        let heads = |way, sign| {
            apply(OperatorUse::And, [test(&start, way, &end), test(&step, sign, &number("0"))])
        };
        context.tests.push(match has_step {
            true => apply(OperatorUse::Or, [heads(Less, AtLeast), heads(Greater, AtMost)]),
            false => test(&start, NotEqual, &end),
        });
        self.rules.push(RuleClause::rule(row(&bounds, &start), context));
        // A step that wraps around, or is too small for a float, ends the range.
        for (operator, way) in [("+", Less), (if has_step { "+" } else { "-" }, Greater)] {
            let moved = apply(OperatorUse::Function(operator), [last.clone(), step.clone()]);
            let tests =
                vec![test(&next, Equal, &moved), test(&last, way, &next), test(&next, way, &end)];
            let body = Disjunct { atoms: vec![row(&bounds, &last)], tests, ..Disjunct::default() };
            self.rules.push(RuleClause::rule(row(&bounds, &next), body));
        }
        row(&arguments, &Expression::variable(name.text.clone(), place))
    }
}

/// The variables that a `context` and a `branch` bind so far, and all that they say of only those.
fn solvable<'t>(
    context: &Disjunct<'t>,
    branch: &Disjunct<'t>,
) -> (VariableNames<'t>, Disjunct<'t>) {
    let mut both = context.clone();
    both.append(branch.clone());
    let known = both.bound(both.aggregates.iter().map(|done| done.result.clone()).collect());
    let is_known = |value: &Expression<'t>| value.variables().is_subset(&known);
    both.tests.retain(is_known);
    both.atoms.retain(|atom| !atom.negated || atom.values().all(is_known));
    for argument in both.atoms.iter_mut().flat_map(|atom| &mut atom.arguments) {
        if !is_known(&argument.value) {
            argument.value.form = ExpressionForm::Wildcard;
        }
    }
    (known, both)
}
