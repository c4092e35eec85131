//! The modifiers of a query or a subquery: order, projection, `DISTINCT` and slice.

use quadrille_algebra::{Aggregate, Checked, Expr, Field, Grouping, Limit, OrderItem, RowCount};
use quadrille_value::Type;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};
use spargebra::term::Variable;

use crate::solutions::{Binding, Solutions, VariableScope};
use crate::translator::{PLACE, Translator};

/// A pattern, and what is done with its solutions.
pub struct Select<'q> {
    pub pattern: &'q GraphPattern,
    pub order: &'q [OrderExpression],
    /// The variables that are kept, if not all.
    pub variables: Option<&'q [Variable]>,
    pub is_distinct: bool,
    pub limit: Option<Limit>,
}

impl<'q> Select<'q> {
    pub fn of(pattern: &'q GraphPattern) -> Self {
        let mut select =
            Self { pattern, order: &[], variables: None, is_distinct: false, limit: None };
        if let GraphPattern::Slice { inner, start, length } = select.pattern {
            let count = |rows: usize| RowCount::Fixed(rows as u64);
            select.limit = Some(Limit {
                skip: (*start > 0).then(|| count(*start)),
                take: length.map(count),
                per: 0,
            });
            select.pattern = inner;
        }
        // `REDUCED` may keep any repeats, but is written by those who would rather have none.
        if let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = select.pattern {
            (select.pattern, select.is_distinct) = (inner, true);
        }
        if let GraphPattern::Project { inner, variables } = select.pattern {
            (select.pattern, select.variables) = (inner, Some(&variables[..]));
        }
        if let GraphPattern::OrderBy { inner, expression } = select.pattern {
            (select.pattern, select.order) = (inner, expression);
        }
        select
    }

    fn keys(&self) -> impl Iterator<Item = (&'q Expression, bool)> + use<'q> {
        self.order.iter().map(|key| match key {
            OrderExpression::Asc(expression) => (expression, false),
            OrderExpression::Desc(expression) => (expression, true),
        })
    }

    /// Whether it is ordered only by variables that it keeps.
    fn keeps_keys(&self) -> bool {
        self.keys().all(|(key, _)| matches!(key, Expression::Variable(variable) if self.variables.is_none_or(|all| all.contains(variable))))
    }
}

impl<'q> Translator<'_, 'q> {
    pub fn subquery(&mut self, pattern: &'q GraphPattern) -> Checked<Solutions<'q>> {
        self.sliced(Select::of(pattern))
    }

    /// The solutions of `select`, in no order.
    pub fn sliced(&mut self, select: Select<'q>) -> Checked<Solutions<'q>> {
        let Some(limit) = select.limit else {
            return Ok(self.select(&Select { order: &[], ..select })?.0);
        };
        let (selected, order) = self.select(&select)?;
        let (table, scope) = selected.into_table("slice");
        Ok(scope.in_table(self.binder.arrange(table, order, Some(limit), PLACE)?))
    }

    /// The solutions of `select` before its slice, and the order that they are to have.
    pub fn select(&mut self, select: &Select<'q>) -> Checked<(Solutions<'q>, Vec<OrderItem>)> {
        let mut matched = self.pattern(select.pattern)?;
        if select.is_distinct && select.keeps_keys() {
            self.project(&mut matched, select)?;
            let (table, scope) = matched.into_table("distinct");
            matched = scope.in_table(self.binder.distinct(table, PLACE)?);
        }
        let mut keys = Vec::new();
        for (key, descending) in select.keys() {
            keys.push((self.operand(&mut matched, key)?, descending));
        }
        self.project(&mut matched, select)?;
        if select.is_distinct && !select.keeps_keys() {
            return self.first_of_each(matched, keys);
        }
        let mut order = Vec::new();
        for (place, (key, descending)) in (1..).zip(keys) {
            // Codes tell equal values apart, which a later key is to do.
            let is_ordered = key.value.kind != Type::Term
                || place == select.order.len() && self.has_only_values(&key);
            let expr = if is_ordered {
                key.value
            } else {
                self.call("#order", vec![key.value, Expr::value(false, PLACE)])?
            };
            order.push(OrderItem { expr, descending, nulls_first: !descending && !key.is_certain });
        }
        Ok((matched, order))
    }

    fn project(&mut self, input: &mut Solutions<'q>, select: &Select<'q>) -> Checked<()> {
        if let Some(variables) = select.variables {
            let kept = variables
                .iter()
                .map(|variable| self.look_up(&mut input.body, &input.scope, variable.as_str()));
            input.scope = VariableScope(kept.collect::<Checked<_>>()?).detached();
        }

        Ok(())
    }

    /// Each solution once, at the first place that any of its copies has by some `keys`.
    fn first_of_each(
        &mut self,
        input: Solutions<'q>,
        keys: Vec<(Binding<'q>, bool)>,
    ) -> Checked<(Solutions<'q>, Vec<OrderItem>)> {
        let keys = keys
            .into_iter()
            .flat_map(|(key, descending)| [key.value, Expr::value(descending, PLACE)]);
        let (place, (mut table, scope)) =
            (self.call("#order", keys.collect())?, input.into_table("distinct"));
        let mut grouping = Grouping::default();
        // Without a key there would be a group even of no solutions.
        table.fields.extend(
            scope.0.is_empty().then(|| Field { name: "_".into(), expr: Expr::value(true, PLACE) }),
        );
        grouping.keys.clone_from(&table.fields);
        let first =
            self.binder.aggregate(&mut grouping, (Aggregate::Min, false), Some(place), PLACE)?;
        let below = std::mem::take(&mut table.body);
        let groups = self.binder.group(below, grouping, table, PLACE)?;
        Ok((
            scope.in_table(groups),
            vec![OrderItem { expr: first, descending: false, nulls_first: true }],
        ))
    }
}
