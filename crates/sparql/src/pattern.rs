//! Graph patterns.
//!
//! Each is translated on its own, with variables of its own, as SPARQL's algebra has it. Conditions
//! then tie it to the rest. Where both sides are certain to be bound that is an equation, and the
//! rewrites make one variable of the two.

use quadrille_algebra::{
    Checked, Condition, Expr, ExprContext, Field, Join, OpenQuery, QueryError,
};
use quadrille_value::{Type, Value};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GroundTerm, Variable};

use crate::filter::having;
use crate::solutions::{Binding, BindingName, Solutions, TermKinds, VariableScope};
use crate::translator::{NEVER, PLACE, Translator, iri, literal, unbound};

/// The pattern that `pattern` adds something to, if it is such.
fn earlier(pattern: &GraphPattern) -> Option<&GraphPattern> {
    use GraphPattern::{Extend, Filter, Join, LeftJoin, Minus};
    match pattern {
        Join { left, .. } | LeftJoin { left, .. } | Minus { left, .. } => Some(left),
        Filter { inner, .. } | Extend { inner, .. } => Some(inner),
        _ => None,
    }
}

impl<'q> Translator<'_, 'q> {
    pub fn pattern(&mut self, mut first: &'q GraphPattern) -> Checked<Solutions<'q>> {
        // A group is as deep as it is long, so its parts are taken in a loop.
        let mut later = Vec::new();
        while let Some(before) = earlier(first) {
            later.push(std::mem::replace(&mut first, before));
        }
        // `HAVING` is taken last, so that it sees the variables that its `SELECT` sets.
        later.sort_by_key(
            |part| !matches!(part, GraphPattern::Filter { expr, .. } if having(expr).is_some()),
        );
        let start = self.nested(|this| this.start(first))?;
        later
            .into_iter()
            .try_rfold(start, |solutions, part| self.nested(|this| this.add(solutions, part)))
    }

    fn start(&mut self, pattern: &'q GraphPattern) -> Checked<Solutions<'q>> {
        let mut matched = match pattern {
            GraphPattern::Union { .. } => return self.union(pattern),
            GraphPattern::Graph { name, inner } => {
                return self.in_graph(name, |this| this.pattern(inner));
            }
            GraphPattern::Group { inner, variables, aggregates } => {
                return self.group(inner, variables, aggregates);
            }
            GraphPattern::Bgp { patterns } => self.triples(patterns)?,
            GraphPattern::Path { subject, path, object } => {
                self.path_pattern(path, [subject, object])?
            }
            GraphPattern::Values { variables, bindings } => self.values(variables, bindings)?,
            GraphPattern::Service { .. } => {
                return Err(QueryError::new("SERVICE is not supported"));
            }
            _ => {
                let outer = std::mem::take(&mut self.outer);
                let inner = self.subquery(pattern);
                self.outer = outer;
                inner?
            }
        };
        self.correlate(&mut matched).map(|()| matched)
    }

    /// The solutions of `part`, given those of the pattern that it adds to.
    fn add(&mut self, mut left: Solutions<'q>, part: &'q GraphPattern) -> Checked<Solutions<'q>> {
        match part {
            GraphPattern::Join { right, .. } => {
                let right = self.pattern(right)?;
                return self.join(left, right);
            }
            GraphPattern::LeftJoin { right, expression, .. } => {
                self.optional(&mut left, right, expression.as_ref())?
            }
            GraphPattern::Minus { right, .. } => self.minus(&mut left, right)?,
            GraphPattern::Filter { expr, .. } => self.filter(&mut left, expr)?,
            GraphPattern::Extend { variable, expression, .. } => {
                self.extend(&mut left, variable.as_str(), expression)?
            }
            _ => {}
        }
        Ok(left)
    }

    /// Ties the variables of a pattern to the parameters and the outer variables of their names.
    pub fn correlate(&mut self, Solutions { body, scope }: &mut Solutions<'q>) -> Checked<()> {
        for binding in &scope.0 {
            if let Some(outer) = self
                .given
                .get(binding.name)
                .or(self.outer.get(binding.name))
                .filter(|outer| outer.value != binding.value)
            {
                self.require_compatible(body, [binding, &outer.clone()])?;
            }
        }
        Ok(())
    }

    pub fn join(
        &mut self,
        mut left: Solutions<'q>,
        right: Solutions<'q>,
    ) -> Checked<Solutions<'q>> {
        left.body.extend(right.body);
        left.scope = self.merged_scope(&mut left.body, left.scope, &right.scope)?;
        Ok(left)
    }

    /// The scope of the matches of `body` in which two others are compatible.
    fn merged_scope(
        &mut self,
        body: &mut Join,
        mut left: VariableScope<'q>,
        right: &VariableScope<'q>,
    ) -> Checked<VariableScope<'q>> {
        for other in &right.0 {
            let merged = match left.get(other.name) {
                Some(earlier) => self
                    .require_compatible(body, [earlier, other])
                    .and_then(|()| self.merged(body, [earlier, other]))?,
                None => other.clone(),
            };
            left.set(merged);
        }
        Ok(left)
    }

    fn optional(
        &mut self,
        left: &mut Solutions<'q>,
        right: &'q GraphPattern,
        condition: Option<&'q Expression>,
    ) -> Checked<()> {
        let Solutions { mut body, scope: mut added } = self.pattern(right)?;
        let scope = self.merged_scope(&mut body, left.scope.clone(), &added)?;
        let mut both = Solutions { body, scope };
        condition.map_or(Ok(()), |test| self.filter(&mut both, test))?;
        added
            .0
            .retain(|binding| !left.scope.get(binding.name).is_some_and(|known| known.is_certain));
        let (table, added) = Solutions { body: both.body, scope: added }.into_table("optional");
        let added = added.in_table(self.binder.optional(table, PLACE)?);
        left.body.extend(added.body);
        for binding in
            added.scope.0.into_iter().map(|binding| Binding { is_certain: false, ..binding })
        {
            let merged = left
                .scope
                .get(binding.name)
                .map(|known| self.merged(&mut left.body, [known, &binding]));
            left.scope.set(merged.transpose()?.unwrap_or(binding));
        }
        Ok(())
    }

    /// Drops the solutions that one of `right` is compatible with, and shares a bound variable with.
    fn minus(&mut self, left: &mut Solutions<'q>, right: &'q GraphPattern) -> Checked<()> {
        let Solutions { mut body, scope } = self.pattern(right)?;
        let shared = Vec::from_iter(
            scope.0.iter().filter_map(|binding| Some([left.scope.get(binding.name)?, binding])),
        );
        if shared.is_empty() {
            return Ok(());
        }
        let mut same = Vec::new();
        for &both in &shared {
            same.push(self.identity(&mut body, both.map(|binding| binding.value.clone()), true)?);
            if shared.len() > 1 {
                self.require_compatible(&mut body, both)?;
            }
        }
        match same.len() {
            1 => body.conditions.append(&mut same),
            _ if shared.iter().any(|both| both.iter().all(|binding| binding.is_certain)) => {}
            _ => body.conditions.push(Condition::Any(same)),
        }
        let found = self.has_match(&mut left.body, body, "minus")?;
        let absent = self.binder.negate_if(true, found, PLACE)?;
        self.binder.require(&mut left.body, absent)
    }

    /// `EXISTS`: whether `pattern` has a solution, with the variables of one solution of the `input` put into it.
    pub fn exists(
        &mut self,
        input: &mut Solutions<'q>,
        pattern: &'q GraphPattern,
    ) -> Checked<Expr> {
        let mut visible = self.outer.clone();
        for binding in &input.scope.0 {
            if let BindingName::Variable(name) = binding.name {
                visible.set(self.look_up(&mut input.body, &input.scope, name)?);
            }
        }
        let around = std::mem::replace(&mut self.outer, visible);
        let inner = self.pattern(pattern);
        self.outer = around;
        self.has_match(&mut input.body, inner?.body, "exists")
    }

    /// For each match of `body`, whether `inner` has one.
    pub fn has_match(&mut self, body: &mut Join, inner: Join, name: &str) -> Checked<Expr> {
        let mut site = ExprContext { body: std::mem::take(body), ..ExprContext::default() };
        let found = self.binder.exists(
            &mut site,
            OpenQuery { name: name.to_owned(), body: inner, fields: Vec::new() },
            PLACE,
        );
        *body = site.body;
        found
    }

    fn extend(
        &mut self,
        input: &mut Solutions<'q>,
        name: &'q str,
        expression: &'q Expression,
    ) -> Checked<()> {
        let binding = self.operand(input, expression)?;
        let value = self.held(&mut input.body, binding.value, name)?;
        let mut added = Solutions {
            body: Join::default(),
            scope: VariableScope(vec![Binding {
                name: BindingName::Variable(name),
                value,
                ..binding
            }]),
        };
        self.correlate(&mut added)?;
        input.body.extend(added.body);
        added.scope.0.into_iter().for_each(|binding| input.scope.set(binding));
        Ok(())
    }

    fn union(&mut self, mut pattern: &'q GraphPattern) -> Checked<Solutions<'q>> {
        let mut parts = Vec::new();
        while let GraphPattern::Union { left, right } = pattern {
            parts.push(&**right);
            pattern = left;
        }
        let parts =
            [pattern].into_iter().chain(parts.into_iter().rev()).map(|part| self.pattern(part));
        let parts = parts.collect::<Checked<Vec<_>>>()?;
        let (mut scope, mut rows) = (VariableScope::default(), vec![Vec::new(); parts.len()]);
        for first in parts.iter().flat_map(|part| &part.scope.0) {
            if scope.get(first.name).is_some() {
                continue;
            }
            let each = || parts.iter().map(|part| part.scope.get(first.name));
            let values = self
                .alike(
                    each()
                        .map(|binding| {
                            binding.map_or(unbound(Type::Term), |binding| binding.value.clone())
                        })
                        .collect(),
                )?
                .0;
            for (row, expr) in rows.iter_mut().zip(values) {
                row.push(Field { name: first.name.shown().to_owned(), expr });
            }
            let terms = if each().flatten().all(|binding| binding.terms == first.terms) {
                first.terms
            } else {
                TermKinds::Any
            };
            scope.0.push(Binding {
                is_certain: each().all(|binding| binding.is_some_and(|binding| binding.is_certain)),
                terms,
                ..first.clone()
            });
        }
        let mut tables = parts.into_iter().zip(rows).map(|(part, fields)| OpenQuery {
            name: "union".into(),
            body: part.body,
            fields,
        });
        let first = tables.next().unwrap_or_default();
        Ok(scope.in_table(self.binder.unite_tables(
            first,
            tables.map(|table| (table, false, PLACE.clone())).collect(),
            PLACE,
        )?))
    }

    fn values(
        &mut self,
        variables: &'q [Variable],
        rows: &[Vec<Option<GroundTerm>>],
    ) -> Checked<Solutions<'q>> {
        let cell = |cell: &Option<GroundTerm>| match cell {
            Some(GroundTerm::NamedNode(node)) => Expr::value(iri(node.as_str()), PLACE),
            Some(GroundTerm::Literal(node)) => Expr::value(literal(node), PLACE),
            None => unbound(Type::Term),
        };
        let binding = |(column, variable): (usize, &'q Variable)| {
            let cells = || rows.iter().map(|row| &row[column]);
            let has_literal = cells().any(|cell| matches!(cell, Some(GroundTerm::Literal(_))));
            Binding {
                name: BindingName::Variable(variable.as_str()),
                value: cell(cells().next().unwrap_or(&None)),
                is_certain: cells().all(Option::is_some),
                terms: if has_literal { TermKinds::Any } else { TermKinds::Resources },
            }
        };
        let scope = VariableScope(variables.iter().enumerate().map(binding).collect());
        if rows.len() < 2 {
            return Ok(Solutions {
                body: Join {
                    conditions: Vec::from_iter(rows.is_empty().then_some(NEVER)),
                    ..Join::default()
                },
                scope,
            });
        }
        // A table needs a column, even if its rows bind nothing.
        let filler = variables.is_empty().then(|| Expr::value(Value::Bool(true), PLACE));
        let names = variables
            .iter()
            .map(Variable::as_str)
            .chain(filler.as_ref().map(|_| "_"))
            .map(str::to_owned)
            .collect();
        let rows = rows
            .iter()
            .map(|row| (Join::default(), row.iter().map(cell).chain(filler.clone()).collect()));
        Ok(scope.in_table(self.binder.values(names, rows.collect(), PLACE)?))
    }
}
