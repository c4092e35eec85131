//! The tables of `WITH` and `WITH RECURSIVE`.

use quadrille_algebra::limits::{MAX_RULES, check_limit};
use quadrille_algebra::{Checked, Keep, QueryError, Recursive, SourceRange};
use quadrille_value::text::excerpt;
use sqlparser::ast::{self, Cte, SetExpr, SetOperator, SetQuantifier, With};

use crate::from::rename;
use crate::lowering::{CteDefinition, Named, SqlLowering};
use crate::names::{NameOrigin, NamedTable};
use crate::refusal::refuse_any;

/// A table that uses no column of an outer query.
fn closed(name: &ast::Ident, rows: CteDefinition, origins: Vec<NameOrigin>) -> Named {
    Named { name: name.clone(), rows, inputs: Vec::new(), origins }
}

impl SqlLowering<'_> {
    /// Brings the tables of a clause into scope.
    pub fn with(
        &mut self,
        With { with_token: _, recursive, cte_tables: tables }: &With,
    ) -> Checked<()> {
        let first = self.named.len();
        for table in tables {
            let name = &table.alias.name;
            if self.named[first..].iter().any(|named| named.name.value == name.value) {
                let message = format!("two WITH tables are called `{}`", excerpt(&name.value));
                return Err(QueryError::at(&self.source.place(name.span), message));
            }
            let named = if *recursive {
                closed(name, CteDefinition::Pending, Vec::new())
            } else {
                self.define(table, false)?
            };
            self.named.push(named);
        }
        // A table that reads a pending one is put aside, and lowered again after that.
        let (end, mut waiting) = (self.named.len(), Vec::new());
        for next in first..end {
            waiting.extend(matches!(self.named[next].rows, CteDefinition::Pending).then_some(next));
            while let Some(&index) = waiting.last() {
                let (table, before) = (&tables[index - first], self.binder.clone());
                match self.define(table, true) {
                    Ok(named) => {
                        self.named[index] = named;
                        waiting.pop();
                    }
                    Err(error) => {
                        let is_next =
                            |wanted: &mut usize| *wanted >= first && !waiting.contains(wanted);
                        waiting.push(self.wanted.take_if(is_next).ok_or(error)?);
                        (self.binder, self.retries) = (before, self.retries + 1);
                        self.named.truncate(end);
                        let place = &self.source.place(table.alias.name.span);
                        check_limit(self.retries, MAX_RULES, "uses of a later WITH table", place)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn define(
        &mut self,
        Cte { alias, query, from, materialized: _, closing_paren_token: _ }: &Cte,
        is_recursive: bool,
    ) -> Checked<Named> {
        let (name, place) = (&alias.name, &self.source.place(alias.name.span));
        refuse_any(place, &[(from.is_some(), "FROM after a WITH table")])?;
        if is_recursive && let Some(named) = self.recursion(alias, query, place)? {
            return Ok(named);
        }
        let unready =
            is_recursive.then(|| (Recursive::new(&name.value, Keep::All, place), Vec::new()));
        let mut relation =
            self.defining(name, unready, |lowering| lowering.named_query(&name.value, query)).0?;
        rename(&mut relation, alias, place)?;
        let NamedTable { mut table, origins } = relation;
        let inputs = table.inputs();
        let view = self.binder.close(table, &inputs, place)?;
        Ok(Named {
            inputs,
            ..closed(name, CteDefinition::Done(self.binder.define(view, place)?), origins)
        })
    }

    /// Runs `lower` with `name` standing for a `relation`, if there is one, and gives that back.
    fn defining<T>(
        &mut self,
        name: &ast::Ident,
        relation: Option<(Recursive, Vec<NameOrigin>)>,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> (T, Option<Recursive>) {
        let outer = self.named.len();
        self.named.extend(
            relation.map(|(rows, origins)| closed(name, CteDefinition::Recursive(rows), origins)),
        );
        let lowered = lower(self);
        match self.named.drain(outer..).next() {
            Some(Named { rows: CteDefinition::Recursive(rows), .. }) => (lowered, Some(rows)),
            _ => (lowered, None),
        }
    }

    /// Defines a `WITH` table, if it is a union whose last part reads it.
    fn recursion(
        &mut self,
        alias: &ast::TableAlias,
        mut query: &ast::Query,
        place: &SourceRange,
    ) -> Checked<Option<Named>> {
        let (parts, keep) = loop {
            if query.with.is_some()
                || query.order_by.is_some()
                || query.limit_clause.is_some()
                || query.fetch.is_some()
            {
                return Ok(None);
            }
            match &*query.body {
                SetExpr::Query(inner) => query = inner,
                SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } => {
                    match set_quantifier {
                        SetQuantifier::All => break ([left, right], Keep::All),
                        SetQuantifier::None | SetQuantifier::Distinct => {
                            break ([left, right], Keep::Distinct);
                        }
                        _ => return Ok(None),
                    }
                }
                _ => return Ok(None),
            }
        };
        let (name, before) = (&alias.name, self.binder.clone());
        let unready = || Recursive::new(&name.value, keep, place);
        let mut relation = unready();
        loop {
            let lower = |part| move |lowering: &mut Self| lowering.body(&name.value, part);
            let mut first = self.defining(name, Some((unready(), Vec::new())), lower(parts[0])).0?;
            rename(&mut first, alias, place)?;
            let NamedTable { table: mut first, origins } = first;
            let inputs = first.inputs();
            let mut first = self.binder.close(first, &inputs, place)?;
            first.columns.drain(..inputs.len());
            relation.add_rule(first, place)?;
            let (step, read) =
                self.defining(name, Some((relation, origins.clone())), lower(parts[1]));
            let (mut step, place) = (step?.table, &self.start_of(parts[1]));
            let Some(read) = read.filter(Recursive::is_read) else {
                self.binder = before;
                return Ok(None);
            };
            let is_correlated = !inputs.is_empty() || !step.inputs().is_empty();
            refuse_any(
                place,
                &[(is_correlated, "a column of an outer query in a recursive table")],
            )?;
            relation = read;
            if !relation.add_rule(self.binder.close(step, &[], place)?, place)? {
                let source = self.binder.fixpoint(vec![relation])?.pop();
                return Ok(source.map(|source| closed(name, CteDefinition::Done(source), origins)));
            }
            relation.start_again();
            self.binder = before.clone();
        }
    }
}
