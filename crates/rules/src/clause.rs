//! Checking one clause, and making the view of its head.

use std::collections::BTreeMap;

use quadrille_algebra::{
    CastTarget, Checked, Conversion, Expr, Field, Grouping, OpenQuery, QueryBinder, QueryError,
    View,
};
use quadrille_value::text::excerpt;
use quadrille_value::{Column, Kind, Type, Value, rdf};

use crate::best::extreme;
use crate::body::DerivedRelations;
use crate::expression::Checker;
use crate::syntax::{
    Application, CallArgument, Disjunct, Expression, ExpressionForm, RuleClause, is_hidden, written,
};

/// The view that has some `branches` of `clause` as its only rules. If its recursion keeps the `best`
/// of a column, that has all its values here.
pub fn check(
    clause: &RuleClause<'_>,
    branches: &[Disjunct<'_>],
    best: Option<usize>,
    scope: &DerivedRelations<'_>,
    binder: &mut QueryBinder<'_>,
) -> Checked<View> {
    let (name, place) = (clause.name(), &clause.place);
    let is_grouped =
        best.is_none() && clause.results().any(|value| value.has(&Expression::is_aggregate));
    let mut tables = Vec::new();
    if let Some(head) = clause.head.as_ref().filter(|_| is_grouped && branches.len() > 1) {
        tables.push(Checker::of_matches(clause, branches, scope, binder)?.head(head, best)?);
    } else {
        for branch in branches {
            let checker = Checker::of_branch(branch, scope, binder)?;
            tables.push(match &clause.head {
                Some(head) => checker.head(head, best)?,
                None => checker.all_variables(name),
            });
        }
    }
    let first = tables.remove(0);
    if clause.head.is_none() {
        tables.iter_mut().try_for_each(|table| align(table, &first))?;
    }
    let view = binder.close(first, &[], place)?;
    tables.into_iter().try_fold(View { tree: view.tree.distinct(), ..view }, |whole, table| {
        let part = binder.close(table, &[], place)?;
        binder.unite(whole, part, true, place)
    })
}

/// Orders the variables of one branch of a bare body as the `first` has them.
fn align(table: &mut OpenQuery, first: &OpenQuery) -> Checked<()> {
    let [ranks, later_ranks] = [first, &*table].map(|table| {
        BTreeMap::from_iter(table.fields.iter().map(|field| field.name.clone()).zip(0usize..))
    });
    let is_shared =
        |field: &&Field| ranks.contains_key(&field.name) && later_ranks.contains_key(&field.name);
    if let Some(field) = first.fields.iter().chain(&table.fields).find(|field| !is_shared(field)) {
        let message = format!(
            "`;` means \"or\", and variable `{}` does not stand on each side of it; a head can leave it out",
            excerpt(&field.name)
        );
        return Err(QueryError::at(&field.expr.place, message));
    }
    table.fields.sort_by_key(|field| ranks[&field.name]);
    Ok(())
}

/// A variable of a body, which tells its matches apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Slot<'a> {
    Named(&'a str),
    /// A column of a branch's first, second or later row of a relation.
    Cell {
        relation: &'a str,
        row: usize,
        column: usize,
    },
}

/// What the column of an argument of a head is called, which is this many from the first.
pub fn column_name(CallArgument { column, value }: &CallArgument<'_>, place: usize) -> String {
    match (column, &value.form) {
        (Some(given), _) => given.text.to_string(),
        (_, ExpressionForm::Variable(name)) => written(name).to_owned(),
        (_, ExpressionForm::Parameter(name)) => (*name).to_owned(),
        (_, ExpressionForm::Call(Application { name, arguments, .. })) => {
            match arguments.first().map(|argument| &argument.value.form) {
                Some(ExpressionForm::Variable(variable)) if value.is_aggregate() => {
                    format!("{}_{variable}", name.text.to_lowercase())
                }
                _ => name.text.to_lowercase(),
            }
        }
        _ => format!("c{place}"),
    }
}

impl<'a, 'd, 's> Checker<'a, 'd, 's> {
    fn of_branch(
        branch: &'a Disjunct<'_>,
        scope: &DerivedRelations<'_>,
        binder: &'d mut QueryBinder<'s>,
    ) -> Checked<Self> {
        let mut checker = Self::new(binder);
        checker.body(branch, Vec::new(), scope).map(|()| checker)
    }

    /// The distinct matches of several branches, for an aggregate to range over. A variable that a branch
    /// lacks is null in its matches, and the head cannot use it.
    fn of_matches(
        clause: &RuleClause<'_>,
        branches: &'a [Disjunct<'_>],
        scope: &DerivedRelations<'_>,
        binder: &'d mut QueryBinder<'s>,
    ) -> Checked<Self> {
        let (place, mut parts, mut uses) = (&clause.place, Vec::new(), BTreeMap::<_, usize>::new());
        for branch in branches {
            let mut checker = Checker::of_branch(branch, scope, binder)?;
            let (mut values, mut counts) = (BTreeMap::new(), BTreeMap::new());
            for (relation, cells) in checker.open_rows(branch, scope)? {
                let row = *counts.entry(relation).and_modify(|count| *count += 1).or_insert(0);
                let slots = (0..).map(|column| Slot::Cell { relation, row, column });
                values.extend(slots.zip(cells));
            }
            let named = checker.bindings.into_iter();
            values.extend(named.map(|(name, binding)| (Slot::Named(name), binding.value)));
            values.keys().for_each(|&slot| *uses.entry(slot).or_default() += 1);
            parts.push((checker.site.body, values));
        }
        let mut whole = None;
        for (body, mut values) in parts {
            let field = |slot: &Slot<'a>| Field {
                name: if let Slot::Named(name) = slot { name } else { "_" }.to_owned(),
                expr: values.remove(slot).unwrap_or_else(|| Expr::value(Value::Null, place)),
            };
            let table = OpenQuery {
                name: "matches".into(),
                body,
                fields: uses.keys().map(field).collect(),
            };
            let part = binder.close(table, &[], place)?;
            whole = Some(match whole {
                Some(whole) => binder.unite(whole, part, true, place)?,
                None => part,
            });
        }
        let source = binder.define(whole.expect("a body has a branch"), place)?;
        let (table, mut checker) =
            (binder.read(source, &[], &str::to_owned, place), Self::new(binder));
        checker.site.body = table.body;
        for ((slot, count), field) in uses.into_iter().zip(table.fields) {
            if let (Slot::Named(name), true) = (slot, count == branches.len()) {
                checker.add_binding(name, field.expr)?;
            }
        }
        Ok(checker)
    }

    fn all_variables(self, name: &str) -> OpenQuery {
        let mut named =
            Vec::from_iter(self.bindings.into_iter().filter(|(name, _)| !is_hidden(name)));
        named.sort_unstable_by_key(|(_, binding)| binding.rank);
        let fields = named
            .into_iter()
            .map(|(name, binding)| Field { name: name.to_owned(), expr: binding.value });
        OpenQuery { name: name.to_owned(), body: self.site.body, fields: fields.collect() }
    }

    /// The table of a head. If it has aggregates, its other arguments make the groups.
    fn head(mut self, head: &Application<'_>, best: Option<usize>) -> Checked<OpenQuery> {
        let name = written(&head.name.text);
        let record = head.is_stored.then(|| self.binder.schema.relation(name)).flatten();
        let stored = |place: usize| Some((name, &record.as_ref()?.columns[place]));
        let is_aggregate = |argument: &CallArgument<'_>| {
            best.is_none() && argument.value.has(&Expression::is_aggregate)
        };
        let (mut table, mut grouping) =
            (OpenQuery { name: name.to_owned(), ..OpenQuery::default() }, Grouping::default());
        for (place, argument) in
            head.arguments.iter().enumerate().filter(|(_, argument)| !is_aggregate(argument))
        {
            let value = extreme(&argument.value).map_or(&argument.value, |(inner, _)| inner);
            table.fields.push(self.field(value, column_name(argument, place), stored(place))?);
        }
        if table.fields.len() == head.arguments.len() {
            return Ok(OpenQuery { body: self.site.body, ..table });
        }
        grouping
            .keys
            .extend(table.fields.iter().filter(|field| !field.expr.is_constant()).cloned());
        self.grouped = Some((grouping, std::mem::take(&mut self.site)));
        for (place, argument) in
            head.arguments.iter().enumerate().filter(|(_, argument)| is_aggregate(argument))
        {
            table.fields.insert(
                place,
                self.field(&argument.value, column_name(argument, place), stored(place))?,
            );
        }
        let (grouping, below) = self.grouped.unwrap_or_default();
        self.binder.group(
            below.body,
            grouping,
            OpenQuery { body: self.site.body, ..table },
            &head.place,
        )
    }

    /// A column of a head, which may add to a `stored` column of a relation.
    fn field(
        &mut self,
        value: &Expression<'_>,
        name: String,
        stored: Option<(&str, &Column)>,
    ) -> Checked<Field> {
        let mut expr = self.expression(value)?;
        if let Some(stored) = stored.filter(|(_, column)| column.kind() != Type::Null) {
            expr = self.adapt(expr, matches!(value.form, ExpressionForm::Parameter(_)), stored)?;
        }
        Ok(Field { name, expr: self.binder.settle(expr) })
    }

    /// Reads `expr` as the type of a stored `column` of a `relation`, if it is a constant or a parameter.
    fn adapt(
        &mut self,
        mut expr: Expr,
        is_parameter: bool,
        (relation, column): (&str, &Column),
    ) -> Checked<Expr> {
        let (kind, place) = (Kind::of(column), &expr.place.clone());
        if kind == Type::Term {
            if !is_parameter && !expr.is_given_text() {
                expr = self.binder.settle(expr);
                let literal =
                    expr.known().filter(|_| expr.kind != Type::Term).and_then(rdf::term_for);
                expr = literal.map_or(expr, |term| Expr::value(term, place));
            }
        } else if is_parameter {
            return match self.binder.type_of(&expr).base {
                Type::Text => self.binder.cast(
                    expr,
                    CastTarget::named(&kind.to_string(), place)?,
                    Conversion::Cast,
                    place,
                ),
                _ => Ok(expr),
            };
        }
        let describe =
            |_: &QueryBinder<'_>| format!("`{}.{}`", excerpt(relation), excerpt(column.name()));
        let met = self.binder.meeting(expr, kind, &describe)?;
        // That is a value to compare with, and may be the timestamp of a date, say.
        let exact = met.known().and_then(|value| value.clone().cast(kind.base));
        Ok(exact.map_or(met, |exact| Expr::value(exact, place)))
    }
}
