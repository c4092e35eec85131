//! Checking the expressions of one clause.

use std::collections::BTreeMap;

use quadrille_algebra::{
    AggregateCall, CastTarget, Checked, Comparison, Conversion, Expr, ExprContext, Grouping,
    QueryBinder, QueryError, SourceRange, Variable, is_aggregate,
};
use quadrille_value::rdf::Literal;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Type, Value};

use crate::syntax::{self, Application, Expression, ExpressionForm, OperatorUse};

/// What is known of a variable.
pub struct VariableBinding {
    pub value: Expr,
    /// How many others were bound before it.
    pub rank: usize,
    pub joined: bool,
    /// If it stands in plain columns and in those of RDF terms, the variable that the terms share.
    pub twin: Option<Variable>,
}

/// One clause on its way to being a table. `body` and `clause` add to its methods.
pub struct Checker<'a, 'd, 's> {
    pub binder: &'d mut QueryBinder<'s>,
    pub bindings: BTreeMap<&'a str, VariableBinding>,
    /// The body, or what is above the groups.
    pub site: ExprContext,
    /// Present where an aggregate may stand: the aggregates so far, and the body.
    pub grouped: Option<(Grouping, ExprContext)>,
}

impl<'d, 's> Checker<'_, 'd, 's> {
    pub fn new(binder: &'d mut QueryBinder<'s>) -> Self {
        Self { binder, bindings: BTreeMap::new(), site: ExprContext::default(), grouped: None }
    }

    /// Checks an expression. A parameter or a fraction is left to meet a type.
    pub fn expression(&mut self, Expression { form, place, .. }: &Expression<'_>) -> Checked<Expr> {
        match form {
            ExpressionForm::Variable(name) => self.variable(name, place),
            ExpressionForm::Wildcard => {
                Err(QueryError::at(place, "`_` can stand only in an atom of the body"))
            }
            ExpressionForm::Value(Value::Term(term)) => Ok(Expr::value(term.to_string(), place)),
            ExpressionForm::Value(value) => Ok(Expr::value(value.clone(), place)),
            ExpressionForm::Number(digits) => self.binder.numeral(digits, place),
            ExpressionForm::Typed(kind, text) => {
                self.binder.typed(text.clone(), CastTarget::named(kind, place)?, place)
            }
            ExpressionForm::Parameter(name) => self.binder.parameter(name, place),
            ExpressionForm::Call(call) => self.call(call),
            ExpressionForm::Aggregate(_) => {
                unreachable!("a variable takes the place of each aggregate")
            }
            ExpressionForm::Apply(operator, written) => {
                let mut all = Vec::with_capacity(written.len());
                for operand in written {
                    all.push(self.expression(operand)?);
                }
                self.apply(*operator, all, written, place)
            }
        }
    }

    fn variable(&self, name: &str, place: &SourceRange) -> Checked<Expr> {
        match self.bindings.get(name) {
            Some(binding) => Ok(binding.value.clone().at(place)),
            None if name.eq_ignore_ascii_case("null") => Ok(Expr::value(Value::Null, place)),
            None => {
                let (name, known) =
                    (syntax::written(name), self.bindings.keys().map(|name| syntax::written(name)));
                let (name, hint) =
                    (excerpt(name), suggest(name, known.filter(|known| *known != name)));
                Err(QueryError::at(
                    place,
                    format!("variable `{name}` must also stand in a positive atom{hint}"),
                ))
            }
        }
    }

    #[inline(never)]
    pub fn apply(
        &mut self,
        operator: OperatorUse<'_>,
        mut all: Vec<Expr>,
        written: &[Expression<'_>],
        place: &SourceRange,
    ) -> Checked<Expr> {
        let binder = &mut *self.binder;
        match operator {
            OperatorUse::Function(name) => return binder.call(name, all, place),
            OperatorUse::Typed(operation, kind) => {
                return binder.apply(operation, all, kind.into(), place);
            }
            OperatorUse::And | OperatorUse::Or => {
                return binder.junction(operator == OperatorUse::And, all, place);
            }
            OperatorUse::Case { has_operand } => return case(binder, all, has_operand, place),
            // A literal with a datatype is compared with terms by its value.
            OperatorUse::Compare(_) if all.iter().any(|operand| operand.kind == Type::Term) => {
                for (operand, written) in all.iter_mut().zip(written) {
                    if let ExpressionForm::Value(Value::Term(term)) = &written.form
                        && let Some(literal) = Literal::of(term)
                    {
                        *operand = Expr::value(literal.value, &written.place);
                    }
                }
            }
            _ => {}
        }
        let first = all.remove(0);
        match operator {
            OperatorUse::Compare(comparison) => {
                binder.compare(first, comparison, all.remove(0), place)
            }
            OperatorUse::Same => binder.same(first, all.remove(0), place),
            OperatorUse::Between => binder.between(first, [all.remove(0), all.remove(0)], place),
            OperatorUse::In => binder.among(first, all, place),
            OperatorUse::InList(name) => binder.in_list(&mut self.site, first, name, place),
            OperatorUse::IsNull => binder.is_null(first, place),
            OperatorUse::Is(truth) => binder.is(first, truth, place),
            OperatorUse::Cast(kind, is_lenient) => {
                let conversion = if is_lenient { Conversion::Try } else { Conversion::Cast };
                binder.cast(first, CastTarget::named(kind, place)?, conversion, place)
            }
            _ => binder.negate_if(true, first, place),
        }
    }

    fn arguments(&mut self, call: &Application<'_>) -> Checked<Vec<Expr>> {
        if let Some(name) = call.arguments.iter().find_map(|argument| argument.column.as_ref()) {
            return Err(QueryError::at(&name.place, "the arguments of a function have no names"));
        }
        call.arguments.iter().map(|argument| self.expression(&argument.value)).collect()
    }

    /// A call of a function or an aggregate.
    pub fn call(
        &mut self,
        call @ Application { name, place, is_distinct, .. }: &Application<'_>,
    ) -> Checked<Expr> {
        if !is_aggregate(&name.text) {
            return match self.arguments(call)? {
                _ if *is_distinct => {
                    Err(QueryError::at(place, "only an aggregate takes `distinct`"))
                }
                mut only if only.len() == 1 && name.text.eq_ignore_ascii_case("not") => {
                    self.binder.negate_if(true, only.remove(0), place)
                }
                all => self.binder.call_named(&name.text, all, place),
            };
        }
        let misplaced =
            || QueryError::at(place, "an aggregate can stand only in a head, and not in another");
        let (mut grouping, mut site) = self.grouped.take().ok_or_else(misplaced)?;
        std::mem::swap(&mut self.site, &mut site);
        let arguments = self.arguments(call)?;
        std::mem::swap(&mut self.site, &mut site);
        let call = AggregateCall {
            name: name.text.to_string(),
            arguments,
            is_distinct: *is_distinct,
            ..AggregateCall::default()
        };
        let result = self.binder.call_aggregate(&mut grouping, call, place);
        self.grouped = Some((grouping, site));
        result
    }
}

fn case(
    binder: &mut QueryBinder<'_>,
    all: Vec<Expr>,
    has_operand: bool,
    place: &SourceRange,
) -> Checked<Expr> {
    let (mut all, mut branches) = (all.into_iter(), Vec::new());
    let operand = has_operand.then(|| all.next()).flatten();
    let otherwise = all.next_back().unwrap_or_else(|| Expr::value(Value::Null, place));
    while let (Some(test), Some(result)) = (all.next(), all.next()) {
        let place = &test.place.clone();
        branches.push(match &operand {
            Some(operand) => {
                (binder.compare(operand.clone(), Comparison::Equal, test, place)?, result)
            }
            None => (test, result),
        });
    }
    binder.case(branches, otherwise, place)
}
