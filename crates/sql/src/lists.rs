//! The syntax of lists: `ARRAY[…]`, subscripts, `ARRAY(query)`, `ANY`, and `unnest` in a `SELECT` list.

use quadrille_algebra::{
    AggregateCall, Checked, Comparison, Expr, Field, Grouping, Join, OpenQuery, QueryError,
    SourceRange,
};
use quadrille_value::Value;
use sqlparser::ast::{self, AccessExpr, FunctionArg, Subscript};

use crate::function::plain_arguments;
use crate::lowering::SqlLowering;
use crate::query::Arranged;
use crate::refusal::unsupported;

impl SqlLowering<'_> {
    /// A column or an expression, and the subscripts that follow it.
    pub fn access(
        &mut self,
        root: &ast::Expr,
        chain: &[AccessExpr],
        place: &SourceRange,
    ) -> Checked<Expr> {
        let (mut value, chain) = match (root, chain) {
            (
                ast::Expr::Identifier(table),
                [AccessExpr::Dot(ast::Expr::Identifier(name)), rest @ ..],
            ) => (self.column(Some(table), name, place)?.0, rest),
            _ => (self.expression(root)?, chain),
        };
        for access in chain {
            let mut bound = |written: &Option<ast::Expr>, otherwise: i64| {
                written
                    .as_ref()
                    .map_or(Ok(Expr::value(otherwise, place)), |bound| self.expression(bound))
            };
            let (name, arguments) = match access {
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => (
                    "list_slice",
                    vec![value, bound(lower_bound, 1)?, bound(upper_bound, i64::MAX)?],
                ),
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    ("list_extract", vec![value, self.expression(index)?])
                }
                AccessExpr::Subscript(_) => return Err(unsupported(place, "a slice with a step")),
                AccessExpr::Dot(_) => {
                    return Err(QueryError::at(
                        place,
                        "a value has no fields; read JSON with -> or ->>",
                    ));
                }
            };
            value = self.binder.call(name, arguments, place)?;
        }
        Ok(value)
    }

    /// The list of the rows of a `query`, in its order.
    pub fn array_of(&mut self, query: &ast::Query, place: &SourceRange) -> Checked<Expr> {
        let Arranged { relation, mut order, limit, .. } = self.arranged("array", query)?;
        let mut table = relation.table;
        if table.fields.len() != 1 {
            return Err(QueryError::at(place, "the query in ARRAY needs just one column"));
        }
        if limit.is_some() {
            table.fields.extend(
                order.iter().map(|key| Field { name: "key".into(), expr: key.expr.clone() }),
            );
            table = self.binder.arrange(table, order.clone(), limit, place)?;
            order
                .iter_mut()
                .zip(&table.fields[1..])
                .for_each(|(key, field)| key.expr = field.expr.clone());
        }
        let call = AggregateCall {
            name: "array_agg".into(),
            arguments: vec![table.fields[0].expr.clone()],
            order,
            ..AggregateCall::default()
        };
        let mut grouping = Grouping::default();
        let lists = vec![
            self.binder.call_aggregate(&mut grouping, call, place)?,
            self.binder.call("list_value", Vec::new(), place)?,
        ];
        let fields =
            vec![Field { name: "array".into(), expr: self.binder.call("coalesce", lists, place)? }];
        let table = self.binder.group(
            table.body,
            grouping,
            OpenQuery { name: table.name, body: Join::default(), fields },
            place,
        )?;
        self.at_site(|binder, site| binder.scalar(site, table, place))
    }

    /// Whether a `value` compares so with any element of a `list`.
    pub fn any_element(
        &mut self,
        value: Expr,
        comparison: Comparison,
        list: Expr,
        place: &SourceRange,
    ) -> Checked<Expr> {
        // The elements of a list that a subquery or a parameter gives are joined, and not searched for each row.
        let is_shared = list.is_constant() && list.known().is_none() && !value.is_constant();
        if comparison == Comparison::Equal && !is_shared {
            return self.binder.call("#any", vec![list, value], place);
        }
        let expansion = self.binder.expansion("unnest", vec![list.clone()], place)?;
        let fields = vec![Field { name: "element".into(), expr: expansion.value.clone() }];
        let elements = self.binder.expand(
            OpenQuery { name: "unnest".into(), body: Join::default(), fields },
            &expansion,
            place,
        )?;
        let found = self
            .at_site(|binder, site| binder.any(site, vec![value], comparison, elements, place))?;
        let is_null = self.binder.is_null(list, place)?;
        self.binder.case(vec![(is_null, Expr::value(Value::Null, place))], found, place)
    }

    /// The value of a `call` in a `SELECT` list that gives several rows for each.
    pub fn expansion_in_list(
        &mut self,
        call: &ast::Function,
        name: &str,
        arguments: &[FunctionArg],
        place: &SourceRange,
    ) -> Checked<Expr> {
        let misplaced = || {
            QueryError::at(
                place,
                format!(
                    "{name} gives rows, so it can stand only in FROM and in the list of SELECT"
                ),
            )
        };
        let mut late = self.frame().late.take().ok_or_else(misplaced)?;
        let expansion = match late.expansion.take() {
            Some((known, expansion)) if known == *call => expansion,
            Some(_) => {
                return Err(unsupported(
                    place,
                    "more than one function that gives rows in one list",
                ));
            }
            None => {
                let arguments =
                    self.expressions(plain_arguments(arguments).ok_or_else(misplaced)?)?;
                self.binder.expansion(name, arguments, place)?
            }
        };
        let value = expansion.value.clone();
        (late.expansion, late.expansions) = (Some((call.clone(), expansion)), late.expansions + 1);
        self.frame().late = Some(late);
        Ok(value)
    }
}
