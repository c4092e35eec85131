//! Groups and aggregates.

use quadrille_algebra::{
    Aggregate, Checked, Comparison, Expr, Field, Grouping, OpenQuery, OrderItem,
};
use quadrille_value::Type;
use spargebra::algebra::{AggregateExpression, AggregateFunction, GraphPattern};
use spargebra::term::Variable;

use crate::solutions::{Binding, BindingName, Solutions, TermKinds, VariableScope};
use crate::translator::{PLACE, Translator, unbound};

/// Some solutions that are being grouped.
struct SolutionGroups<'q> {
    below: Solutions<'q>,
    grouping: Grouping,
}

impl<'q> Translator<'_, 'q> {
    pub fn group(
        &mut self,
        inner: &'q GraphPattern,
        keys: &'q [Variable],
        aggregates: &'q [(Variable, AggregateExpression)],
    ) -> Checked<Solutions<'q>> {
        let (mut below, mut scope) = (self.pattern(inner)?, VariableScope::default());
        for key in keys {
            scope.set(self.look_up(&mut below.body, &below.scope, key.as_str())?);
        }
        let mut groups = SolutionGroups { below, grouping: Grouping::default() };
        groups.grouping.keys = scope.fields();
        for (variable, aggregate) in aggregates {
            let value = self.aggregate(&mut groups, aggregate)?;
            let is_certain = matches!(
                aggregate,
                AggregateExpression::CountSolutions { .. }
                    | AggregateExpression::FunctionCall { name: AggregateFunction::Count, .. }
            );
            scope.set(Binding {
                name: BindingName::Variable(variable.as_str()),
                value,
                is_certain,
                terms: TermKinds::Made,
            });
        }
        let above =
            OpenQuery { name: "groups".into(), fields: scope.fields(), ..OpenQuery::default() };
        let mut table = self.binder.group(groups.below.body, groups.grouping, above, PLACE)?;
        for Field { expr, .. } in &mut table.fields {
            *expr = self.held(&mut table.body, expr.clone(), "aggregate")?;
        }
        Ok(scope.in_table(table))
    }

    fn accumulate(
        &mut self,
        groups: &mut SolutionGroups<'q>,
        function: (Aggregate, bool),
        argument: Option<Expr>,
    ) -> Checked<Expr> {
        self.binder.aggregate(&mut groups.grouping, function, argument, PLACE)
    }

    /// The result of an `aggregate`, in terms of those of the algebra.
    fn aggregate(
        &mut self,
        groups: &mut SolutionGroups<'q>,
        aggregate: &'q AggregateExpression,
    ) -> Checked<Expr> {
        let (function, expression, is_distinct) = match aggregate {
            AggregateExpression::FunctionCall { name, expr, distinct } => (name, expr, *distinct),
            &AggregateExpression::CountSolutions { distinct } => {
                let shown = groups
                    .below
                    .scope
                    .0
                    .iter()
                    .filter(|binding| matches!(binding.name, BindingName::Variable(_)));
                let solution = distinct.then(|| {
                    self.call("#tuple", shown.map(|binding| binding.value.clone()).collect())
                });
                return self.accumulate(
                    groups,
                    (Aggregate::Count, distinct),
                    solution.transpose()?,
                );
            }
        };
        let operand = self.operand(&mut groups.below, expression)?;
        let Binding { value, is_certain, .. } = operand.clone();
        let (result, of_none) = match function {
            AggregateFunction::Count => {
                return self.accumulate(
                    groups,
                    (Aggregate::Count, is_distinct),
                    Some(value).filter(|_| is_distinct || !is_certain),
                );
            }
            AggregateFunction::Sample => {
                return self.accumulate(groups, (Aggregate::Min, false), Some(value));
            }
            AggregateFunction::Custom(_) => return Ok(unbound(Type::Term)),
            AggregateFunction::Min => (self.extreme(groups, Aggregate::Min, operand)?, None),
            AggregateFunction::Max => (self.extreme(groups, Aggregate::Max, operand)?, None),
            AggregateFunction::Sum => {
                (self.sum(groups, (Aggregate::Sum, is_distinct), value.clone())?, Some(0.into()))
            }
            AggregateFunction::Avg => {
                (self.sum(groups, (Aggregate::Avg, is_distinct), value.clone())?, Some(0.into()))
            }
            AggregateFunction::GroupConcat { separator } => {
                let separator = Expr::value(separator.as_deref().unwrap_or(" ").to_owned(), PLACE);
                let text = self.call("str", vec![value.clone()])?;
                // Different terms may have one text, and a key of the order keeps them distinct.
                let keys = if is_distinct { vec![text.clone(), value.clone()] } else { Vec::new() };
                let order = keys.into_iter().map(|expr| OrderItem {
                    expr,
                    descending: false,
                    nulls_first: false,
                });
                let piece = self.binder.aggregated(
                    Aggregate::StringAgg,
                    vec![text, separator],
                    (None, order.collect()),
                    PLACE,
                )?;
                (
                    self.accumulate(groups, (Aggregate::StringAgg, is_distinct), piece)?,
                    Some("".into()),
                )
            }
        };
        let mut cases = Vec::new();
        // Only without keys can a group have no solution.
        if let Some(of_none) =
            of_none.filter(|_: &quadrille_value::Value<'_>| groups.grouping.keys.is_empty())
        {
            cases.push((Expr::value(0, PLACE), Comparison::Equal, Expr::value(of_none, PLACE)));
        }
        // One error makes an error of the whole.
        if !is_certain {
            cases.push((
                self.accumulate(groups, (Aggregate::Count, false), Some(value))?,
                Comparison::Less,
                unbound(Type::Term),
            ));
        }
        cases.into_iter().try_fold(result, |result, (count, comparison, otherwise)| {
            let rows = self.accumulate(groups, (Aggregate::Count, false), None)?;
            let (holds, (results, kind)) = (
                self.compare(comparison, vec![count, rows])?,
                self.alike(vec![otherwise, result])?,
            );
            self.call_as(kind, "if", [vec![holds], results, vec![unbound(kind)]].concat())
        })
    }

    /// The least or the greatest value of an `operand`, in the order of `ORDER BY`.
    fn extreme(
        &mut self,
        groups: &mut SolutionGroups<'q>,
        function: Aggregate,
        operand: Binding<'q>,
    ) -> Checked<Expr> {
        let (is_ordered, value) = (self.has_only_values(&operand), operand.value);
        if value.kind != Type::Term || is_ordered {
            return self.accumulate(groups, (function, false), Some(value));
        }
        let rank = self.call("#rank", vec![value])?;
        let best = self.accumulate(groups, (function, false), Some(rank))?;
        self.call("#unrank", vec![best])
    }

    /// A sum or a mean. That of terms has the widest of their types.
    fn sum(
        &mut self,
        groups: &mut SolutionGroups<'q>,
        function: (Aggregate, bool),
        value: Expr,
    ) -> Checked<Expr> {
        match value.kind.base {
            Type::Float => self.accumulate(groups, function, Some(value)),
            Type::Float32 => {
                let double = self.accumulate(groups, function, Some(value))?;
                self.cast("http://www.w3.org/2001/XMLSchema#float", vec![double])
            }
            _ => self.as_term(value).and_then(|term| self.accumulate(groups, function, Some(term))),
        }
    }
}
