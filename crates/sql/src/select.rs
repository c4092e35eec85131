//! One `SELECT` block: its groups, its windows, and the keys of an `ORDER BY` over it.

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Checked, Comparison, Expr, Field, Frame, OpenQuery, OrderItem, QueryError, SourceRange,
    WindowSpec, Windows,
};
use sqlparser::ast::{self, Distinct, GroupByExpr, OrderByExpr, Select, SelectFlavor};

use crate::function::ordered;
use crate::items::{OutputItem, aliases};
use crate::lowering::{LateCalls, SqlLowering};
use crate::names::{NameOrigin, NamedTable};
use crate::refusal::refuse_any;

/// Refuses the clauses of a block that are not supported.
fn check_clauses(select: &Select, place: &SourceRange) -> Checked<()> {
    let Select {
        select_token: _,
        optimizer_hints,
        distinct: _,
        select_modifiers,
        top,
        top_before_distinct: _,
        projection: _,
        exclude,
        into,
        from: _,
        lateral_views,
        prewhere,
        selection: _,
        connect_by,
        group_by,
        cluster_by,
        distribute_by,
        sort_by,
        having: _,
        named_window: _,
        qualify: _,
        window_before_qualify: _,
        value_table_mode,
        flavor,
    } = select;
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = group_by;
    let features = [
        (!optimizer_hints.is_empty() || select_modifiers.is_some(), "a hint"),
        (top.is_some(), "TOP"),
        (exclude.is_some(), "EXCLUDE"),
        (into.is_some(), "SELECT INTO"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (!modifiers.is_empty(), "WITH after GROUP BY, as against GROUP BY ROLLUP (…),"),
        (!cluster_by.is_empty(), "CLUSTER BY"),
        (!distribute_by.is_empty(), "DISTRIBUTE BY"),
        (!sort_by.is_empty(), "SORT BY"),
        (value_table_mode.is_some(), "SELECT AS"),
        (*flavor != SelectFlavor::Standard, "FROM before SELECT"),
    ];
    refuse_any(place, &features)
}

impl SqlLowering<'_> {
    /// Lowers a block, and finds the value of each of the `keys` of its order.
    pub fn select(
        &mut self,
        name: &str,
        select: &Select,
        keys: &[OrderByExpr],
    ) -> Checked<(NamedTable, Vec<Expr>)> {
        let place = &self.source.place(select.select_token.0.span);
        check_clauses(select, place)?;
        let mut body = self.all_tables(&select.from)?;
        self.at(&mut body, |lowering| {
            select.selection.iter().try_for_each(|condition| lowering.require(condition))
        })?;
        self.tell_columns_apart(&select.group_by, &mut body);
        let frame = self.frame();
        (frame.below, frame.late) = (Some(body), Some(LateCalls::default()));
        frame.named_windows.clone_from(&select.named_window);
        let mut items = Vec::new();
        for item in &select.projection {
            self.select_item(item, &mut items)?;
            check_limit(items.len(), MAX_VARIABLES, "columns", place)?;
        }
        let visible = items.len();
        refuse_any(place, &[(visible == 0, "an empty SELECT list")])?;
        let order = keys.iter().map(|key| self.item_for(&key.expr, &mut items, visible, false));
        let order: Vec<usize> = order.collect::<Checked<_>>()?;
        let is_distinct = select.distinct == Some(Distinct::Distinct);
        if let Some(hidden) = items.get(visible).filter(|_| is_distinct) {
            return Err(QueryError::at(
                &hidden.field.expr.place,
                "with DISTINCT, ORDER BY can use only what is selected",
            ));
        }
        let on = if let Some(Distinct::On(on)) = &select.distinct { &on[..] } else { &[] };
        let on = on.iter().map(|key| self.item_for(key, &mut items, visible, false));
        let on: Vec<usize> = on.collect::<Checked<_>>()?;
        let origins = items[..visible].iter().map(|item| item.origin).collect();

        let mut table = self.rows(name, select, items, visible)?;
        if !on.is_empty() {
            let value = |&column: &usize| table.fields[column].expr.clone();
            let later = order.iter().zip(keys).filter(|(column, _)| !on.contains(column));
            let later = later
                .map(|(column, key)| ordered(value(column), &key.options))
                .collect::<Checked<_>>()?;
            let on = on.iter().map(value).collect();
            table = self.first_of_each(table, on, later, place)?;
        }
        if is_distinct {
            table.fields.truncate(visible);
            table = self.distinct(table, place)?;
        }
        let order = order.into_iter().map(|column| table.fields[column].expr.clone()).collect();
        table.fields.truncate(visible);
        let mut relation = NamedTable { table, origins };
        relation.make_names_distinct();
        Ok((relation, order))
    }

    /// The table of the `items`, after any `GROUP BY`, `HAVING`, windows and `QUALIFY`.
    fn rows<'s>(
        &mut self,
        name: &str,
        select: &'s Select,
        mut items: Vec<OutputItem<'s>>,
        visible: usize,
    ) -> Checked<OpenQuery> {
        let place = &self.source.place(select.select_token.0.span);
        let qualify = select
            .qualify
            .as_ref()
            .map(|test| self.condition(test, aliases(&items[..visible])))
            .transpose()?;
        let qualifying = qualify.is_some().then_some(items.len());
        items.extend(qualify);
        let sets = self.sets(&select.group_by, &mut items, visible, place)?;
        let LateCalls { mut windows, expansion, .. } = self.frame().late.take().unwrap_or_default();
        let early =
            aliases(items[..visible].iter().filter(|item| !item.has_window && !item.has_expansion));
        let having = select.having.as_ref().map(|test| self.condition(test, early)).transpose()?;

        let (mut below, mut grouping) = (
            self.frame().below.take().unwrap_or_default(),
            std::mem::take(&mut self.frame().grouping),
        );
        let (mut keys, mut expansion) = (Vec::new(), expansion.map(|call| call.1));
        for &key in sets.iter().flatten() {
            keys.extend((!keys.contains(&key)).then_some(key));
        }
        for &key in &keys {
            let OutputItem { field, body, has_aggregate, has_window, has_expansion, .. } =
                &mut items[key];
            if *has_aggregate || *has_window {
                let what = if *has_aggregate { "an aggregate" } else { "a window function" };
                return Err(QueryError::at(
                    &field.expr.place,
                    format!("{what} cannot stand in GROUP BY"),
                ));
            }
            below.extend(std::mem::take(body));
            if let Some(expansion) = expansion.take_if(|_| *has_expansion) {
                below = self.binder.expand_body(below, &expansion, place)?;
            }
            if sets.len() > 1 && field.expr.is_constant() {
                field.expr = self.binder.copy(&mut below, &field.expr, &field.name);
            }
            grouping.keys.push(field.clone());
        }
        if sets.len() > 1 {
            let places = |set: &Vec<usize>| {
                (0..keys.len()).filter(|&key| set.contains(&keys[key])).collect()
            };
            grouping.sets = sets.iter().map(places).collect();
        }
        refuse_any(
            place,
            &[(
                expansion.is_some() && windows.mentions() > 0,
                "a window function in one list with a function that gives rows",
            )],
        )?;

        // The subqueries of HAVING come first, since they may exclude a group.
        let (having, body) = having.map(|item| (item.field, item.body)).unzip();
        let (mut table, width) = (
            OpenQuery { name: name.to_owned(), body: body.unwrap_or_default(), fields: Vec::new() },
            items.len(),
        );
        for OutputItem { field, body, .. } in items {
            table.body.extend(body);
            table.fields.push(field);
        }
        if !sets.is_empty() || having.is_some() || grouping.mentions() > 0 {
            // What the later steps read is grouped as the items are.
            let mut later = Vec::from_iter(
                windows
                    .columns
                    .iter_mut()
                    .chain(expansion.as_mut().map(|expansion| &mut expansion.source)),
            );
            table.fields.extend(
                later
                    .iter()
                    .map(|expr| Field { name: String::new(), expr: (*expr).clone() })
                    .chain(having),
            );
            table = self.binder.group(below, grouping, table, place)?;
            let mut grouped = table.fields.split_off(width).into_iter().map(|field| field.expr);
            later.iter_mut().zip(&mut grouped).for_each(|(old, new)| **old = new);
            grouped.try_for_each(|having| self.binder.require(&mut table.body, having))?;
        } else {
            below.extend(std::mem::take(&mut table.body));
            table.body = below;
        }
        table = self.binder.windows(table, windows, place)?;
        if let Some(expansion) = expansion {
            table.fields.iter_mut().for_each(|field| field.expr = expansion.redraw(&field.expr));
            table = self.binder.expand(table, &expansion, place)?;
        }
        if let Some(column) = qualifying {
            self.binder.require(&mut table.body, table.fields[column].expr.clone())?;
        }
        Ok(table)
    }

    /// The condition of `HAVING` or of `QUALIFY`. A name that is no column may be one of some `aliases`.
    fn condition<'s>(
        &mut self,
        condition: &'s ast::Expr,
        aliases: Vec<(Field, NameOrigin)>,
    ) -> Checked<OutputItem<'s>> {
        self.frame().aliases = aliases;
        let item =
            self.item(condition, ("condition".into(), NameOrigin::MadeUp), |lowering, expr| {
                lowering.expression(expr).and_then(|value| lowering.binder.truth(value))
            });
        self.frame().aliases.clear();
        item
    }

    /// Of the rows of `table` that agree on a `partition`, the first in an `order`.
    fn first_of_each(
        &mut self,
        table: OpenQuery,
        partition: Vec<Expr>,
        order: Vec<OrderItem>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (mut windows, spec) =
            (Windows::default(), WindowSpec { partition, order, frame: Frame::default() });
        let number =
            self.binder.call_window(&mut windows, "row_number", Vec::new(), false, &spec, place)?;
        let is_first =
            self.binder.compare(number, Comparison::Equal, Expr::value(1, place), place)?;
        let mut table = self.binder.windows(table, windows, place)?;
        self.binder.require(&mut table.body, is_first)?;
        Ok(table)
    }
}
