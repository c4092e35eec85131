//! Checking one clause, and making the view of its head.

use std::collections::BTreeMap;

use quadrille_algebra::{Checked, Draft, Field, Grouping, Site, Table, View};

use crate::best::extreme;
use crate::body::Scope;
use crate::expression::Checker;
use crate::syntax::{Argument, Call, Clause, Expression, Form};

/// The view that has `clause` as its only rule. If its recursion keeps the `best` of a column, that
/// has all its values here.
pub fn check(
    clause: &Clause<'_>,
    best: Option<usize>,
    scope: &Scope<'_>,
    draft: &mut Draft<'_>,
) -> Checked<View> {
    let mut checker =
        Checker { draft, bindings: BTreeMap::new(), site: Site::default(), grouped: None };
    checker.body(clause, scope)?;
    let name = clause.name();
    let table = match &clause.head {
        Some(head) => checker.head(head, name, best)?,
        None => checker.all_variables(name),
    };

    let view = draft.close(table, &[], &clause.place)?;
    Ok(View { tree: view.tree.distinct(), ..view })
}

/// What the column of an argument of a head is called, which is this many from the first.
pub fn column_name(Argument { column, value }: &Argument<'_>, place: usize) -> String {
    match (column, &value.form) {
        (Some(given), _) => given.text.to_string(),
        (_, Form::Variable(name)) => name.to_string(),
        (_, Form::Parameter(name)) => (*name).to_owned(),
        (_, Form::Call(Call { name, arguments, .. })) => {
            match arguments.first().map(|own| &own.value.form) {
                Some(Form::Variable(own)) if value.is_aggregate() => {
                    format!("{}_{own}", name.text.to_lowercase())
                }
                _ => name.text.to_lowercase(),
            }
        }
        _ => format!("c{place}"),
    }
}

impl Checker<'_, '_, '_> {
    fn all_variables(self, name: &str) -> Table {
        let mut named = Vec::from_iter(self.bindings);
        named.sort_unstable_by_key(|(_, binding)| binding.rank);
        let fields = named
            .into_iter()
            .map(|(name, binding)| Field { name: name.to_owned(), expr: binding.value });
        Table { name: name.to_owned(), body: self.site.body, fields: fields.collect() }
    }

    /// The table of a head. If it has aggregates, its other arguments make the groups.
    fn head(mut self, head: &Call<'_>, name: &str, best: Option<usize>) -> Checked<Table> {
        let is_total = |argument: &Argument<'_>| {
            best.is_none() && argument.value.has(&Expression::is_aggregate)
        };
        let (mut table, mut grouping) =
            (Table { name: name.to_owned(), ..Table::default() }, Grouping::default());
        for (place, argument) in head.arguments.iter().enumerate().filter(|own| !is_total(own.1)) {
            let value = extreme(&argument.value).map_or(&argument.value, |own| own.0);
            table.fields.push(self.field(value, column_name(argument, place))?);
        }
        if table.fields.len() == head.arguments.len() {
            return Ok(Table { body: self.site.body, ..table });
        }
        grouping.keys.extend(table.fields.iter().filter(|own| !own.expr.is_constant()).cloned());
        self.grouped = Some((grouping, std::mem::take(&mut self.site)));
        for (place, argument) in head.arguments.iter().enumerate().filter(|own| is_total(own.1)) {
            table.fields.insert(place, self.field(&argument.value, column_name(argument, place))?);
        }
        let (grouping, below) = self.grouped.unwrap_or_default();
        self.draft.group(below.body, grouping, Table { body: self.site.body, ..table }, &head.place)
    }

    fn field(&mut self, value: &Expression<'_>, name: String) -> Checked<Field> {
        let expr = self.expression(value)?;
        Ok(Field { name, expr: self.draft.settle(expr) })
    }
}
