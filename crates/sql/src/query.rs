//! Whole queries: `WITH`, `VALUES`, set operations, `ORDER BY` and `LIMIT`.

use quadrille_algebra::limits::on_stack;
use quadrille_algebra::{
    Checked, Count, Draft, Expr, Join, Keep, Ordered, Place, Query, QueryError, Recursive,
    SetOperation, Source, Table, Window,
};
use quadrille_format::text::excerpt;
use sqlparser::ast::{
    self, Cte, Fetch, LimitClause, OrderBy, OrderByKind, SetExpr, SetOperator, SetQuantifier,
    Values,
};

use crate::from::rename;
use crate::function::ordered;
use crate::lowering::{Definition, Lowering, Named};
use crate::refusal::{refuse_any, unsupported};
use crate::select::by_number_or_name;
use crate::tokens::{self, Places};

/// The parser's tree is walked and dropped recursively, and a chain of operators is as deep as it
/// is long. So a query of more words than this is translated on a stack that has room for each.
const FEW_WORDS: usize = 64;
const STACK_PER_WORD: usize = 32 << 10;

/// The query that some SQL spells.
pub fn translate(text: &str, draft: Draft<'_>) -> Checked<Query> {
    let mut places = Places::new(text);
    let (tokens, words) = tokens::split(text, &mut places)?;
    let lower = || {
        let statement = tokens::parse(tokens, text, &places)?;
        let mut own = Lowering { places, draft, named: Vec::new(), frames: Vec::new(), depth: 0 };
        let Arranged { table, order, window, place } = own.arranged("select", &statement)?;
        own.draft.answer(table, order, window, &place)
    };
    if words <= FEW_WORDS { lower() } else { on_stack((FEW_WORDS + words) * STACK_PER_WORD, lower) }
}

/// A table, and the order and the window that its query asks for.
struct Arranged {
    table: Table,
    order: Vec<Ordered>,
    window: Option<Window>,
    place: Place,
}

impl Lowering<'_> {
    /// Lowers a subquery of an expression.
    pub fn query(&mut self, query: &ast::Query) -> Checked<Table> {
        self.named_query(&format!("subquery {}", self.draft.views.len() + 1), query)
    }

    /// Lowers a subquery, which plans call by this `name`.
    pub fn named_query(&mut self, name: &str, query: &ast::Query) -> Checked<Table> {
        let Arranged { table, order, window, place } = self.arranged(name, query)?;
        if order.is_empty() && window.is_none() {
            Ok(table)
        } else {
            self.draft.arrange(table, order, window, &place)
        }
    }

    fn arranged(&mut self, name: &str, query: &ast::Query) -> Checked<Arranged> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let place = self.start_of(body);
        let features = [
            (!locks.is_empty() || for_clause.is_some(), "FOR"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "the operator |>"),
            (order_by.as_ref().is_some_and(|own| own.interpolate.is_some()), "INTERPOLATE"),
        ];
        refuse_any(&place, &features)?;
        let outer = self.named.len();
        if let Some(with) = with {
            with.cte_tables
                .iter()
                .try_for_each(|table| self.define(table, outer, with.recursive))?;
        }
        let (table, order) = self.ordered_body(name, body, order_by.as_ref())?;
        self.named.truncate(outer);
        let window =
            self.in_frame(|own| own.window(limit_clause.as_ref(), fetch.as_ref(), &place))?;
        Ok(Arranged { table, order, window, place })
    }

    /// The place of the first word of a query.
    fn start_of(&self, mut body: &SetExpr) -> Place {
        loop {
            body = match body {
                SetExpr::SetOperation { left, .. } => left,
                SetExpr::Query(inner) => &inner.body,
                SetExpr::Select(select) => return self.places.of(select.select_token.0.span),
                other => return self.place(other),
            };
        }
    }

    /// Defines a `WITH` table. Those of the same clause start at `first`.
    fn define(
        &mut self,
        Cte { alias, query, from, materialized: _, closing_paren_token: _ }: &Cte,
        first: usize,
        is_recursive: bool,
    ) -> Checked<()> {
        let (name, place) = (alias.name.clone(), &self.places.of(alias.name.span));
        refuse_any(place, &[(from.is_some(), "FROM after a WITH table")])?;
        if self.named[first..].iter().any(|own| own.name.value == name.value) {
            return Err(QueryError::at(
                place,
                format!("two WITH tables are called `{}`", excerpt(&name.value)),
            ));
        }
        if is_recursive && let Some(source) = self.recursion(alias, query, place)? {
            self.named.push(Named { name, rows: Definition::Done(source), inputs: Vec::new() });
            return Ok(());
        }
        let unready = is_recursive.then(|| Recursive::new(&name.value, Keep::All, place));
        let mut table =
            self.defining(&name, unready, |own| own.named_query(&name.value, query)).0?;
        rename(&mut table, alias, place)?;
        let inputs = table.inputs();
        let view = self.draft.close(table, &inputs, place)?;
        self.named.push(Named {
            name,
            rows: Definition::Done(self.draft.define(view, place)?),
            inputs,
        });
        Ok(())
    }

    /// Runs `lower` with `name` standing for a `relation`, if there is one, and gives that back.
    fn defining<T>(
        &mut self,
        name: &ast::Ident,
        relation: Option<Recursive>,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> (T, Option<Recursive>) {
        let outer = self.named.len();
        self.named.extend(relation.map(|own| Named {
            name: name.clone(),
            rows: Definition::Recursive(own),
            inputs: Vec::new(),
        }));
        let lowered = lower(self);
        match self.named.drain(outer..).next() {
            Some(Named { rows: Definition::Recursive(own), .. }) => (lowered, Some(own)),
            _ => (lowered, None),
        }
    }

    /// Defines a `WITH` table, if it is a union whose last part reads it.
    fn recursion(
        &mut self,
        alias: &ast::TableAlias,
        mut query: &ast::Query,
        place: &Place,
    ) -> Checked<Option<Source>> {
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
        let (name, before) = (&alias.name, self.draft.clone());
        let unready = || Recursive::new(&name.value, keep, place);
        let mut relation = unready();
        loop {
            let (first, _) =
                self.defining(name, Some(unready()), |own| own.body(&name.value, parts[0]));
            let mut first = first?;
            rename(&mut first, alias, place)?;
            let inputs = first.inputs();
            let mut first = self.draft.close(first, &inputs, place)?;
            first.columns.drain(..inputs.len());
            relation.add_rule(first, place)?;
            let (step, own) =
                self.defining(name, Some(relation), |own| own.body(&name.value, parts[1]));
            let (mut step, place) = (step?, &self.start_of(parts[1]));
            let Some(own) = own.filter(Recursive::is_read) else {
                self.draft = before;
                return Ok(None);
            };
            refuse_any(
                place,
                &[(
                    !inputs.is_empty() || !step.inputs().is_empty(),
                    "a column of an outer query in a recursive table",
                )],
            )?;
            relation = own;
            if !relation.add_rule(self.draft.close(step, &[], place)?, place)? {
                return Ok(self.draft.fixpoint(vec![relation])?.pop());
            }
            relation.start_again();
            self.draft = before.clone();
        }
    }

    fn window(
        &mut self,
        clause: Option<&LimitClause>,
        fetch: Option<&Fetch>,
        place: &Place,
    ) -> Checked<Option<Window>> {
        let (limit, offset) = match clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse_any(place, &[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|own| &own.value))
            }
        };
        let mut count = |expr: Option<&ast::Expr>| match expr {
            Some(expr) => self.expression(expr).and_then(|own| self.draft.count(own)),
            None => Ok(None),
        };
        let (skip, mut take) = (count(offset)?, count(limit)?);
        if let Some(Fetch { with_ties, percent, quantity }) = fetch {
            refuse_any(
                place,
                &[
                    (*with_ties, "WITH TIES"),
                    (*percent, "PERCENT"),
                    (limit.is_some(), "both LIMIT and FETCH"),
                ],
            )?;
            take =
                if quantity.is_some() { count(quantity.as_ref())? } else { Some(Count::Fixed(1)) };
        }
        Ok(skip.or(take).map(|_| Window { skip, take, per: 0 }))
    }

    fn ordered_body(
        &mut self,
        name: &str,
        body: &SetExpr,
        order_by: Option<&OrderBy>,
    ) -> Checked<(Table, Vec<Ordered>)> {
        let keys = match order_by.map(|own| &own.kind) {
            None => &[][..],
            Some(OrderByKind::Expressions(keys)) => keys,
            Some(OrderByKind::All(options)) => {
                let table = self.body(name, body)?;
                let order = table
                    .fields
                    .iter()
                    .map(|field| ordered(field.expr.clone(), options))
                    .collect::<Checked<_>>()?;
                return Ok((table, order));
            }
        };
        let written: Vec<&ast::Expr> = keys.iter().map(|key| &key.expr).collect();
        let (table, values) = match body {
            SetExpr::Select(select) => self.in_frame(|own| own.select(name, select, &written))?,
            _ => {
                let mut table = self.body(name, body)?;
                let values = self.in_frame(|own| own.keys_over(&mut table, &written))?;
                (table, values)
            }
        };
        let order = values.into_iter().zip(keys).map(|(value, key)| {
            refuse_any(&value.place, &[(key.with_fill.is_some(), "WITH FILL")])?;
            ordered(value, &key.options)
        });
        Ok((table, order.collect::<Checked<_>>()?))
    }

    /// The values of the `keys` of an order, which see only the columns of `table`.
    fn keys_over(&mut self, table: &mut Table, keys: &[&ast::Expr]) -> Checked<Vec<Expr>> {
        let Table { body, fields, .. } = table;
        self.frame().aliases.clone_from(fields);
        let value =
            |key: &&ast::Expr| match by_number_or_name(key, fields.iter(), &self.place(*key))? {
                Some(column) => Ok(fields[column].expr.clone()),
                None => self.at(body, |own| own.value(key)),
            };
        keys.iter().map(value).collect()
    }

    fn body(&mut self, name: &str, body: &SetExpr) -> Checked<Table> {
        match body {
            SetExpr::Select(_) => Ok(self.ordered_body(name, body, None)?.0),
            SetExpr::Query(query) => self.named_query(name, query),
            SetExpr::Values(values) => self.in_frame(|own| own.values(values, &own.place(body))),
            SetExpr::SetOperation { .. } => self.set_operations(name, body),
            other => Err(unsupported(
                &self.place(other),
                other.to_string().split_whitespace().next().unwrap_or_default(),
            )),
        }
    }

    fn values(
        &mut self,
        Values { rows, explicit_row: _, value_keyword: _ }: &Values,
        place: &Place,
    ) -> Checked<Table> {
        let (width, mut lowered) = (rows.first().map_or(0, |row| row.len()), Vec::new());
        for row in rows {
            if row.len() != width || width == 0 {
                let message =
                    format!("this row has {} values, and the first has {width}", row.len());
                return Err(QueryError::at(&self.place(row), message));
            }
            let mut body = Join::default();
            let values = self.at(&mut body, |own| own.expressions(row.iter()))?;
            lowered.push((body, values));
        }
        self.draft.values(
            (1..=width).map(|number| format!("column{number}")).collect(),
            lowered,
            place,
        )
    }

    /// A chain of `UNION`, `INTERSECT` and `EXCEPT`, which the parser nests to the left.
    fn set_operations(&mut self, name: &str, mut body: &SetExpr) -> Checked<Table> {
        let mut later = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = body {
            later.push((op, set_quantifier, &**right));
            body = left;
        }
        let (start, mut table, mut united) =
            (self.start_of(body), self.body(name, body)?, Vec::new());
        for (operator, quantifier, part) in later.into_iter().rev() {
            let place = self.start_of(part);
            let is_distinct = match quantifier {
                SetQuantifier::All => false,
                SetQuantifier::None | SetQuantifier::Distinct => true,
                _ => return Err(unsupported(&place, &format!("{operator} {quantifier}"))),
            };
            let part = self.body(name, part)?;
            let operation = match operator {
                SetOperator::Union => {
                    united.push((part, is_distinct, place));
                    continue;
                }
                SetOperator::Intersect => SetOperation::Intersect,
                SetOperator::Except | SetOperator::Minus => SetOperation::Except,
            };
            let left = self.draft.unite_tables(table, std::mem::take(&mut united), &start)?;
            table = self.draft.compare_tables(operation, [left, part], is_distinct, &place)?;
        }
        self.draft.unite_tables(table, united, &start)
    }
}
