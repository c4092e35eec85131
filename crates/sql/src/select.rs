//! One `SELECT` block: its list, its groups, and the keys of an `ORDER BY` over it.

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Function, Join, Measure, Operand, Operator, Place, QueryError, Term, Variable, View,
};
use quadrille_format::text::excerpt;
use quadrille_format::{Kind, Type};
use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, Select, SelectFlavor, SelectItem, SelectItemQualifiedWildcardKind,
    WildcardAdditionalOptions,
};

use crate::frame::Frame;
use crate::lowering::{Block, Lowering};
use crate::names::by_number_or_name;
use crate::operand::Item;
use crate::refusal::{Lowered, refuse_any, unsupported};

/// A column of the result, shown or not.
struct Output {
    item: Item,
    name: String,
    place: Place,
}

impl Item {
    fn variable(&self) -> Option<(Option<Function>, Option<Variable>)> {
        match self {
            Self::Plain(Operand::Variable(variable, ..)) => Some((None, Some(*variable))),
            Self::Aggregate(function, Some(Operand::Variable(variable, ..))) => {
                Some((Some(*function), Some(*variable)))
            }
            Self::Aggregate(function, None) => Some((Some(*function), None)),
            _ => None,
        }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        self.variable().is_some() && self.variable() == other.variable()
    }
}

impl Lowering<'_> {
    /// Starts a frame with the tables and conditions of `select`, and returns its list.
    fn enter(&mut self, select: &Select) -> Lowered<Vec<Output>> {
        let Select {
            select_token,
            optimizer_hints,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by: _,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        let place = self.places.of(select_token.0.span);
        if let Some(having) = having {
            return Err(unsupported(&self.place(having), "HAVING (filter a WITH table instead)"));
        }
        let features = [
            (matches!(distinct, Some(Distinct::On(_))), "DISTINCT ON"),
            (!optimizer_hints.is_empty() || select_modifiers.is_some(), "a hint"),
            (top.is_some(), "TOP"),
            (exclude.is_some(), "EXCLUDE"),
            (into.is_some(), "SELECT INTO"),
            (!lateral_views.is_empty(), "LATERAL VIEW"),
            (prewhere.is_some(), "PREWHERE"),
            (!connect_by.is_empty(), "CONNECT BY"),
            (!cluster_by.is_empty(), "CLUSTER BY"),
            (!distribute_by.is_empty(), "DISTRIBUTE BY"),
            (!sort_by.is_empty(), "SORT BY"),
            (!named_window.is_empty(), "WINDOW"),
            (qualify.is_some(), "QUALIFY"),
            (value_table_mode.is_some(), "SELECT AS"),
            (*flavor != SelectFlavor::Standard, "FROM before SELECT"),
            (projection.is_empty(), "an empty SELECT list"),
        ];
        refuse_any(&place, &features)?;
        self.frames.push(Frame::default());
        from.iter().try_for_each(|tables| self.tables(tables))?;
        selection.iter().try_for_each(|condition| self.require(condition))?;
        let mut outputs = Vec::new();
        for item in projection {
            self.select_item(item, &mut outputs)?;
            check_limit(outputs.len(), MAX_VARIABLES, "columns", &place)?;
        }
        Ok(outputs)
    }

    fn select_item(&mut self, item: &SelectItem, outputs: &mut Vec<Output>) -> Lowered<()> {
        let place = self.place(item);
        let refusal = || unsupported(&place, &format!("`{}`", excerpt(&item.to_string())));
        let (qualifier, options) = match item {
            SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => {
                let (own, name) = self.item(expr)?;
                let name = if let SelectItem::ExprWithAlias { alias, .. } = item {
                    Some(alias.value.clone())
                } else {
                    name
                };
                outputs.push(Output {
                    item: own,
                    name: name.unwrap_or_else(|| format!("c{}", outputs.len())),
                    place,
                });
                return Ok(());
            }
            SelectItem::Wildcard(options) => (None, options),
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => (Some(self.simple_name(name)?), options),
            _ => return Err(refusal()),
        };
        if *options != WildcardAdditionalOptions::default() {
            return Err(refusal());
        }
        let frame = &*self.frame();
        let tables = frame.tables_named(qualifier);
        if tables.is_empty() {
            return Err(QueryError::at(&place, "there is no such table in FROM"));
        }
        let output = |(table, column, name): (_, _, &str)| Output {
            item: Item::Plain(frame.operand(table, column)),
            name: name.into(),
            place: place.clone(),
        };
        outputs.extend(frame.columns(tables, qualifier.is_some()).map(output));
        Ok(())
    }

    /// The frame of a block that only joins and filters.
    pub fn plain_select(&mut self, select: &Select, place: &Place) -> Lowered<Frame> {
        let aggregates =
            self.enter(select)?.iter().any(|output| matches!(output.item, Item::Aggregate(..)));
        let groups = select.group_by != GroupByExpr::Expressions(Vec::new(), Vec::new());
        refuse_any(place, &[(aggregates || groups, "grouping inside EXISTS")])?;
        Ok(self.frames.pop().unwrap_or_default())
    }

    /// Lowers a block, and finds the column of each of the `order` keys.
    pub fn select(&mut self, select: &Select, order: &[&Expr]) -> Lowered<(Block, Vec<usize>)> {
        let mut outputs = self.enter(select)?;
        let place = self.places.of(select.select_token.0.span);
        let visible = outputs.len();
        let distinct = select.distinct == Some(Distinct::Distinct);
        let keys = match &select.group_by {
            GroupByExpr::Expressions(keys, modifiers) if modifiers.is_empty() => keys,
            other => return Err(unsupported(&place, &excerpt(&other.to_string()))),
        };
        let order = order
            .iter()
            .map(|expr| self.output_for(expr, &mut outputs, visible, false))
            .collect::<Lowered<Vec<_>>>()?;
        if let Some(hidden) = outputs.get(visible).filter(|_| distinct) {
            return Err(QueryError::at(
                &hidden.place,
                "with DISTINCT, ORDER BY can use only what is selected",
            ));
        }
        let keys = keys
            .iter()
            .map(|expr| self.output_for(expr, &mut outputs, visible, true))
            .collect::<Lowered<Vec<_>>>()?;
        let grouped = !keys.is_empty()
            || outputs.iter().any(|output| matches!(output.item, Item::Aggregate(..)));

        let mut frame = self.frames.pop().unwrap_or_default();
        let mut columns = Vec::new();
        let mut measures = Vec::new();
        for (index, Output { item, name, place }) in outputs.iter().enumerate() {
            let is_key = keys.iter().any(|&key| key == index || outputs[key].item.is_same_as(item));
            let kind = match item {
                Item::Plain(operand) if !grouped => {
                    let (term, kind) = self.draft.output(operand, place)?;
                    frame.join.head.push(term);
                    kind
                }
                _ => {
                    let (measure, kind) = self.measure(item, is_key, &mut frame.join, place)?;
                    measures.push(measure);
                    kind
                }
            };
            columns.push(kind.column(name));
        }
        let joins = frame.into_joins(&place)?;
        let tree = if grouped { Operator::Group(Box::new(joins), measures) } else { joins };
        let mut view = View { name: "select".into(), columns, tree };
        if distinct {
            view = self.shown(Block { view, visible }, &place)?;
            view.tree = view.tree.distinct();
        }
        Ok((Block { view, visible }, order))
    }

    /// The measure and the type of an item of a grouped block, whose rows are those of `body`.
    fn measure(
        &mut self,
        item: &Item,
        is_key: bool,
        body: &mut Join,
        place: &Place,
    ) -> Lowered<(Measure, Kind)> {
        match item {
            Item::Aggregate(..) if is_key => {
                Err(QueryError::at(place, "an aggregate cannot stand in GROUP BY"))
            }
            Item::Aggregate(_, None) => Ok((Measure::Rows, Type::Int.into())),
            Item::Aggregate(function, Some(operand)) => {
                let (term, kind) = self.draft.output(operand, place)?;
                let result = function.checked_result(kind, place)?;
                Ok((Measure::Of(*function, body.column_for(term), kind), result))
            }
            Item::Plain(Operand::Variable(_, _, column)) if !is_key => Err(QueryError::at(
                place,
                format!("{column} must stand in GROUP BY or in an aggregate"),
            )),
            Item::Plain(operand) => Ok(match self.draft.output(operand, place)? {
                (Term::Constant(constant), kind) if !is_key => (Measure::Constant(constant), kind),
                (term, kind) => (Measure::Key(body.column_for(term)), kind),
            }),
        }
    }

    /// The visible columns of `block`, as a view that is not itself grouped.
    pub fn shown(&mut self, Block { view, visible }: Block, place: &Place) -> Lowered<View> {
        if !matches!(view.tree, Operator::Group(..)) {
            return Ok(view);
        }
        let (name, columns) = (view.name.clone(), view.columns[..visible].to_vec());
        Ok(View { name, columns, tree: self.draft.joins_of(view, visible, false, place)? })
    }

    /// The output that a key of `GROUP BY` or `ORDER BY` means; a hidden one is added if need be.
    /// For `grouping`, a table's column comes before an alias of the same name.
    fn output_for(
        &mut self,
        expr: &Expr,
        outputs: &mut Vec<Output>,
        visible: usize,
        grouping: bool,
    ) -> Lowered<usize> {
        let place = self.place(expr);
        let listed =
            by_number_or_name(expr, outputs[..visible].iter().map(|output| &*output.name), &place)?;
        let (item, name) = match (listed, self.item(expr)) {
            (_, Ok(own @ (Item::Plain(Operand::Variable(..)), _))) if grouping => own,
            (Some(column), _) => return Ok(column),
            (None, own) => own?,
        };
        Ok(outputs.iter().position(|output| output.item.is_same_as(&item)).unwrap_or_else(|| {
            outputs.push(Output { item, name: name.unwrap_or_else(|| "key".into()), place });
            outputs.len() - 1
        }))
    }
}
