//! Filters, as conditions of a join.
//!
//! Only a true value keeps a solution, so `!` is pushed down to the tests. Those that codes can decide
//! become spans and equations, which prune the join. Any other is computed for its matches.

use quadrille_algebra::{Checked, Comparison, Condition, Expr, Join, Term};
use quadrille_value::rdf::{Literal, Numeric};
use quadrille_value::{Kind, Type, Value};
use spargebra::algebra::{Expression, Function};

use crate::expression::{comparison, junction};
use crate::parse::respell::HAVING;
use crate::solutions::{Binding, Solutions};
use crate::terms::{BLANK_NODES, IRIS, NUMERALS, RESOURCES, Spellings};
use crate::translator::{PLACE, Translator};

/// The number that `constant` is, if every literal compares with it as the dictionary has them. That is so
/// where it is the same as a single float, since it is then the same in every type of number.
fn plain_number(constant: &Value<'_>) -> Option<Value<'static>> {
    let number = match constant {
        &Value::Int(integer) => Value::Int(integer),
        Value::Term(term) => {
            Literal::of(term)
                .filter(|literal| {
                    literal.numeric().is_some_and(|numeric| numeric <= Numeric::Decimal)
                })?
                .value
        }
        _ => return None,
    };
    Some(number).filter(|number| number.borrowed().cast(Type::Float32).is_some())
}

/// The conditions in `expression`, if it is that of a `HAVING`.
pub fn having(expression: &Expression) -> Option<Vec<&Expression>> {
    let (_, mut parts) = junction(expression)?;
    matches!(parts.remove(0), Expression::FunctionCall(Function::Custom(call), _) if call.as_str() == HAVING)
        .then_some(parts)
}

impl<'q> Translator<'_, 'q> {
    pub fn filter(
        &mut self,
        solutions: &mut Solutions<'q>,
        expression: &'q Expression,
    ) -> Checked<()> {
        for test in having(expression).unwrap_or_else(|| vec![expression]) {
            let mut pending = vec![self.condition(solutions, test, true)?];
            while let Some(condition) = pending.pop() {
                match condition {
                    Condition::All(parts) => pending.extend(parts.into_iter().rev()),
                    other => solutions.body.conditions.push(other),
                }
            }
        }
        Ok(())
    }

    /// What holds where `expression` has this `truth`, and so is no error.
    fn condition(
        &mut self,
        input: &mut Solutions<'q>,
        expression: &'q Expression,
        truth: bool,
    ) -> Checked<Condition> {
        let joined = |is_all: bool, parts| {
            if is_all == truth { Condition::All(parts) } else { Condition::Any(parts) }
        };
        if let Some((is_all, parts)) = junction(expression) {
            let parts = parts.into_iter().map(|part| self.condition(input, part, truth));
            return Ok(joined(is_all, parts.collect::<Checked<_>>()?));
        }
        if let Some((comparison, [left, right])) = comparison(expression) {
            let sides = [self.operand(input, left)?, self.operand(input, right)?];
            return self.comparison(&mut input.body, comparison, sides, truth);
        }
        match expression {
            Expression::Not(inner) => self.condition(input, inner, !truth),
            Expression::SameTerm(left, right) => {
                let sides = [self.expression(input, left)?, self.expression(input, right)?];
                self.identity(&mut input.body, sides, truth)
            }
            Expression::In(first, items) if matches!(**first, Expression::Variable(_)) => {
                let (first, mut parts) = (self.operand(input, first)?, Vec::new());
                for item in items {
                    let sides = [first.clone(), self.operand(input, item)?];
                    parts.push(self.comparison(
                        &mut input.body,
                        Comparison::Equal,
                        sides,
                        truth,
                    )?);
                }
                Ok(joined(false, parts))
            }
            Expression::FunctionCall(
                test @ (Function::IsIri | Function::IsBlank | Function::IsLiteral),
                arguments,
            ) if let [variable @ Expression::Variable(_)] = &arguments[..] => {
                let value =
                    self.expression(input, variable).and_then(|operand| self.as_term(operand))?;
                let term = self.term(&mut input.body, value, "term")?;
                let (spellings, is_inside) = match test {
                    Function::IsIri => (IRIS, truth),
                    Function::IsBlank => (BLANK_NODES, truth),
                    _ => (RESOURCES, !truth),
                };
                let inside = self.spelled_within(term, spellings);
                Ok(if is_inside {
                    inside
                } else {
                    Condition::All(vec![
                        Condition::not_null(term),
                        Condition::Not(Box::new(inside)),
                    ])
                })
            }
            Expression::FunctionCall(test @ (Function::StrStarts | Function::Regex), arguments)
                if truth && let [text, prefix] = &arguments[..] =>
            {
                let exact = self
                    .truth(input, expression)
                    .and_then(|test| self.computed(&mut input.body, test, true))?;
                let spans = self.starting_with(input, [text, prefix], *test == Function::Regex)?;
                Ok(Condition::All(spans.into_iter().chain([exact]).collect()))
            }
            _ => self
                .truth(input, expression)
                .and_then(|test| self.computed(&mut input.body, test, truth)),
        }
    }

    fn computed(&mut self, body: &mut Join, test: Expr, truth: bool) -> Checked<Condition> {
        let (test, known) = (self.binder.negate_if(!truth, test, PLACE)?, body.conditions.len());
        self.binder.require(body, test)?;
        Ok(Condition::All(body.conditions.split_off(known)))
    }

    /// A condition on codes that holds wherever a `text` starts with a `prefix`, or with what that is anchored to if
    /// it `is_pattern`. The text must be a variable, or its `STR`.
    fn starting_with(
        &mut self,
        solutions: &mut Solutions<'q>,
        [text, prefix]: [&'q Expression; 2],
        is_pattern: bool,
    ) -> Checked<Option<Condition>> {
        let (variable, openings) = match text {
            Expression::FunctionCall(Function::Str, inner) if inner.len() == 1 => {
                (&inner[0], &["\"", "<"][..])
            }
            _ => (text, &["\""][..]),
        };
        let (Expression::Variable(_), Expression::Variable(_) | Expression::Literal(_)) =
            (variable, prefix)
        else {
            return Ok(None);
        };
        let (value, prefix) =
            (self.expression(solutions, variable)?, self.expression(solutions, prefix)?);
        let Some(term) = value
            .variable()
            .filter(|_| value.kind == Type::Term && prefix.is_constant())
            .map(Term::Variable)
        else {
            return Ok(None);
        };
        let mut spans = Vec::new();
        for &opening in openings {
            let arguments = [Expr::value(opening, PLACE), prefix.clone(), Expr::value(true, PLACE)];
            let start = self.call("#spelled", arguments[..2 + usize::from(is_pattern)].to_vec())?;
            let Some(span) = self.binder.starting_with(term, &start) else { return Ok(None) };
            spans.push(span);
        }
        // Literals with values follow all spellings, in the order of their values.
        let past_spellings = self.constant(Value::Bytes(vec![u8::MAX].into()));
        spans.extend((openings.len() > 1).then_some(Condition::Compare(
            term,
            Comparison::Greater,
            past_spellings,
        )));
        Ok(Some(Condition::Any(spans)))
    }

    pub fn spelled_within(&mut self, term: Term, spellings: Spellings) -> Condition {
        let [start, end] = spellings.map(|spelling| self.constant(Value::Term(spelling.into())));
        Condition::All(vec![
            Condition::Compare(term, Comparison::AtLeast, start),
            Condition::Compare(term, Comparison::Less, end),
        ])
    }

    /// What holds where a `comparison` of two `sides` has this `truth`.
    fn comparison(
        &mut self,
        body: &mut Join,
        mut comparison: Comparison,
        mut sides: [Binding<'q>; 2],
        truth: bool,
    ) -> Checked<Condition> {
        if sides[0].value.is_constant() {
            sides.reverse();
            comparison = comparison.mirrored();
        }
        let is_equation = comparison == Comparison::Equal;
        let values @ [left, right] = &sides.each_ref().map(|side| side.value.clone());
        // A string equals only itself, though it may be an error that it does not equal a literal.
        let is_string = |side: &Expr| side.kind == Type::Text && side.is_constant();
        if is_equation && (truth && is_string(right) || self.has_resource(&sides)) {
            return self.identity(body, values.clone(), truth);
        }
        let variable =
            left.variable().filter(|_| truth && left.kind == Type::Term).map(Term::Variable);
        if let Some((variable, number)) = variable.zip(right.known().and_then(plain_number)) {
            let kind = Kind::of_value(&number);
            return Ok(Condition::CompareTerm(variable, comparison, self.constant(number), kind));
        }
        let is_join = is_equation
            && truth
            && !right.is_constant()
            && values.iter().any(|side| side.kind == Type::Term);
        if is_join {
            return self.join_by_value(body, values.clone());
        }
        let exact = self.compare(comparison, values.to_vec())?;
        let mut all = vec![self.computed(body, exact, truth)?];
        if let Some(variable) = variable.filter(|_| right.is_constant()) {
            all.extend(self.spans(variable, comparison, right)?);
        }
        Ok(Condition::All(all))
    }

    /// What holds where two `values` are equal, in a form that a hash join can answer. Equal terms may have different
    /// codes, so they are joined on a key that they share, and then on a band: their spans of doubles overlap.
    fn join_by_value(&mut self, body: &mut Join, values: [Expr; 2]) -> Checked<Condition> {
        let values = values.map(|side| {
            let kind = side.kind;
            Expr::term(self.binder.bind(body, side, "side"), kind, PLACE)
        });
        let [left, right] = values.clone().map(|side| self.call("#equality", vec![side]));
        let mut tests = vec![
            self.compare(Comparison::Equal, values.to_vec())?,
            self.binder.compare(left?, Comparison::Equal, right?, PLACE)?,
        ];
        for [low, high] in [[0, 1], [1, 0]] {
            let mut end = |side: usize, otherwise: f64| {
                let exact = self.call("#exact", vec![values[side].clone()])?;
                self.binder.call("coalesce", vec![exact, Expr::value(otherwise, PLACE)], PLACE)
            };
            let (low, high) = (end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?);
            tests.push(self.binder.compare(low, Comparison::AtMost, high, PLACE)?);
        }
        let all = tests.into_iter().map(|test| self.computed(body, test, true));
        all.collect::<Checked<_>>().map(Condition::All)
    }

    /// Conditions on codes that hold wherever `variable` compares so with a `constant`, and in few other places.
    fn spans(
        &mut self,
        variable: Term,
        comparison: Comparison,
        constant: &Expr,
    ) -> Checked<Vec<Condition>> {
        let (constant, mut spans) = (self.as_term(constant.clone())?, Vec::new());
        for (name, side, strict) in [
            ("#below", Comparison::AtLeast, Comparison::Greater),
            ("#above", Comparison::AtMost, Comparison::Less),
        ] {
            let bound = self.call(name, vec![constant.clone()])?;
            if [Comparison::Equal, side, strict].contains(&comparison)
                && bound.known() != Some(&Value::Null)
            {
                let Some(bound) = self.binder.term(&bound) else { continue };
                let beyond = Condition::CompareTerm(variable, side, bound, Type::Term.into());
                spans.push(Condition::Any(vec![
                    beyond,
                    self.spelled_within(variable, NUMERALS),
                    Condition::IsNull(bound),
                ]));
            }
        }

        Ok(spans)
    }
}
