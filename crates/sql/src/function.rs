//! Calls of functions and aggregates, and the functions that have a syntax of their own.

use quadrille_algebra::{
    AggregateCall, Assumed, CastTarget, Checked, Conversion, Expr, OrderItem, QueryError,
    SourceRange, TableFunctionCall, is_aggregate, is_window_function,
};
use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value};
use sqlparser::ast::{
    self, CeilFloorKind, DateTimeField, DuplicateTreatment, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArgumentList, FunctionArguments, NullTreatment, OrderByExpr,
    OrderByOptions, OrderBySort, TrimWhereField,
};

use crate::lowering::SqlLowering;
use crate::names::matching;
use crate::refusal::{refuse_any, unsupported};

const MISPLACED: &str =
    "an aggregate can stand only in SELECT, HAVING and ORDER BY, and not in another";

/// The parts of the call of an aggregate or of a window function.
struct CallSyntax<'e> {
    name: &'e str,
    args: &'e [FunctionArg],
    is_distinct: bool,
    filter: Option<&'e ast::Expr>,
    order: &'e [OrderByExpr],
}

/// Some arguments, if all are expressions without names.
pub fn plain_arguments<'e>(arguments: &'e [FunctionArg]) -> Option<Vec<&'e ast::Expr>> {
    let plain = |argument: &'e FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    };
    arguments.iter().map(plain).collect()
}

/// One key of an ordering, whose value is `expr`.
pub fn ordered(
    expr: Expr,
    OrderByOptions { sort, nulls_first }: &OrderByOptions,
) -> Checked<OrderItem> {
    refuse_any(
        &expr.place,
        &[(matches!(sort, Some(OrderBySort::Using(_))), "ORDER BY with USING")],
    )?;
    Ok(OrderItem {
        expr,
        descending: *sort == Some(OrderBySort::Desc),
        nulls_first: *nulls_first == Some(true),
    })
}

impl SqlLowering<'_> {
    /// Lowers `expr`, if it is a call.
    pub fn function(&mut self, expr: &ast::Expr, place: &SourceRange) -> Checked<Option<Expr>> {
        let (name, arguments) = match expr {
            ast::Expr::Function(call) => return self.call(call, place).map(Some),
            ast::Expr::Extract { field, syntax: _, expr } => {
                let field =
                    Expr::value(field.to_string().trim_matches('\'').to_ascii_lowercase(), place);
                ("date_part", vec![field, self.expression(expr)?])
            }
            ast::Expr::Ceil {
                expr: number,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            } => ("ceil", self.expressions([&**number])?),
            ast::Expr::Floor {
                expr: number,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            } => ("floor", self.expressions([&**number])?),
            ast::Expr::AtTimeZone { timestamp, time_zone } => {
                let mut arguments = self.expressions([&**time_zone, timestamp])?;
                // PostgreSQL takes a text or a date for an instant here, and not for a clock time.
                if matches!(arguments[1].kind.base, Type::Text | Type::Date) {
                    let instant = CastTarget::named("timestamptz", place)?;
                    arguments[1] =
                        self.binder.cast(arguments[1].clone(), instant, Conversion::Cast, place)?;
                }
                ("timezone", arguments)
            }
            ast::Expr::Position { expr, r#in } => ("strpos", self.expressions([&**r#in, expr])?),
            ast::Expr::Substring { expr, substring_from, substring_for, special: _, shorthand } => {
                let start = substring_from
                    .as_ref()
                    .map_or(Ok(Expr::value(1, place)), |start| self.expression(start))?;
                let rest = self.expressions(substring_for.as_deref())?;
                (
                    if *shorthand { "substr" } else { "substring" },
                    [vec![self.expression(expr)?, start], rest].concat(),
                )
            }
            ast::Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    Some(TrimWhereField::Both) | None => "trim",
                };
                let unwanted =
                    trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                (name, self.expressions([&**expr].into_iter().chain(unwanted))?)
            }
            _ => return Ok(None),
        };
        self.binder.call(name, arguments, place).map(Some)
    }

    /// The keys of the `ORDER BY` of a call or of a window.
    pub fn order(&mut self, keys: &[OrderByExpr]) -> Checked<Vec<OrderItem>> {
        keys.iter().map(|key| ordered(self.value(&key.expr)?, &key.options)).collect()
    }

    fn call(&mut self, call: &ast::Function, place: &SourceRange) -> Checked<Expr> {
        let mended = with_nulls_of_argument(call);
        let ast::Function {
            name,
            uses_odbc_syntax: _,
            parameters,
            args,
            within_group,
            filter,
            null_treatment,
            over,
        } = mended.as_ref().unwrap_or(call);
        let written = &self.simple_name(name)?.value;
        let (name, odd) =
            (&*written.to_ascii_lowercase(), format!("this form of {}", excerpt(written)));
        let (treatment, args, clauses) = match args {
            FunctionArguments::List(FunctionArgumentList {
                duplicate_treatment,
                args,
                clauses,
            }) => (*duplicate_treatment, &args[..], &clauses[..]),
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.array_of(query, place);
            }
            FunctionArguments::Subquery(_) => return Err(unsupported(place, &odd)),
            FunctionArguments::None => Default::default(),
        };
        let (order, nulls) = match clauses {
            [] => (within_group, *null_treatment),
            [FunctionArgumentClause::OrderBy(keys)] if within_group.is_empty() => {
                (keys, *null_treatment)
            }
            [FunctionArgumentClause::IgnoreOrRespectNulls(nulls)] => (within_group, Some(*nulls)),
            _ => return Err(unsupported(place, &odd)),
        };
        refuse_any(
            place,
            &[(*parameters != FunctionArguments::None || nulls.is_some() && over.is_none(), &odd)],
        )?;
        let (filter, is_distinct) =
            (filter.as_deref(), treatment == Some(DuplicateTreatment::Distinct));
        let lower = |lowering: &mut Self| {
            lowering.aggregate_call(
                CallSyntax { name: written, args, is_distinct, filter, order },
                place,
            )
        };
        if let Some(over) = over {
            return self.window_call(over, nulls == Some(NullTreatment::IgnoreNulls), place, lower);
        } else if is_aggregate(name) {
            return self.aggregate(place, lower);
        } else if is_window_function(name) {
            return Err(QueryError::at(
                place,
                format!("{name} needs a window: write OVER (…) after it"),
            ));
        }
        let arguments = plain_arguments(args).ok_or_else(|| unsupported(place, &odd))?;
        let (outer, mut lowered) = (self.frame().site.guards.len(), Vec::new());
        for argument in arguments.into_iter().filter(|_| !TableFunctionCall::NAMES.contains(&name))
        {
            let value = self.expression(argument)?;
            let is_fallback = matches!(name, "coalesce" | "ifnull");
            self.frame().site.guards.extend(is_fallback.then(|| (value.clone(), Assumed::Null)));
            lowered.push(value);
        }
        self.frame().site.guards.truncate(outer);
        let result = match name {
            _ if TableFunctionCall::NAMES.contains(&name) => {
                self.expansion_in_list(call, name, args, place)
            }
            "grouping" | "grouping_id" => self.grouping_marker(lowered, place),
            "random" if lowered.is_empty() => self.random(place),
            "random" => Err(unsupported(place, &odd)),
            _ => self.binder.call_named(written, lowered, place),
        }?;
        refuse_any(place, &[(treatment.is_some() || filter.is_some() || !order.is_empty(), &odd)])?;
        Ok(result)
    }

    fn aggregate_call(
        &mut self,
        CallSyntax { name, args, is_distinct, filter, order }: CallSyntax<'_>,
        place: &SourceRange,
    ) -> Checked<AggregateCall> {
        let filter = filter.map(|filter| self.expression(filter)).transpose()?;
        self.frame().site.guards.extend(filter.clone().map(|filter| (filter, Assumed::True)));
        let counts = name.eq_ignore_ascii_case("count");
        let arguments = match args {
            [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if counts && !is_distinct => {
                Vec::new()
            }
            [FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table))] if counts => {
                let (table, ranges) = (self.range_name(table)?, &self.frame().ranges);
                let range = matching(table, ranges.iter(), |range| &range.alias).pop();
                let range =
                    range.ok_or_else(|| QueryError::at(place, "there is no such table in FROM"))?;
                let (presence, row) = (
                    range.presence.clone(),
                    range.columns.iter().map(|column| column.qualified.clone()),
                );
                match is_distinct {
                    true => {
                        let row = row.collect();
                        let row = self.binder.row_key(row, place)?;
                        let branches =
                            presence.map(|presence| (presence, row)).into_iter().collect();
                        vec![self.binder.case(branches, Expr::value(Value::Null, place), place)?]
                    }
                    false => presence.into_iter().collect(),
                }
            }
            [FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::Tuple(row)))] if counts => {
                let row = self.expressions(row)?;
                vec![self.binder.row_key(row, place)?]
            }
            _ => {
                let odd = || unsupported(place, &format!("this form of {}", excerpt(name)));
                self.expressions(plain_arguments(args).ok_or_else(odd)?)?
            }
        };
        let order = self.order(order)?;
        if is_distinct && order.iter().any(|key| !arguments.contains(&key.expr)) {
            return Err(QueryError::at(
                place,
                "with DISTINCT, an aggregate can be ordered only by its arguments",
            ));
        }
        self.frame().site.guards.pop_if(|_| filter.is_some());
        Ok(AggregateCall { name: name.to_owned(), arguments, is_distinct, filter, order })
    }

    /// The aggregate whose call `lower` gives, for the rows below the block's groups.
    fn aggregate(
        &mut self,
        place: &SourceRange,
        lower: impl FnOnce(&mut Self) -> Checked<AggregateCall>,
    ) -> Checked<Expr> {
        let mut below =
            self.frame().below.take().ok_or_else(|| QueryError::at(place, MISPLACED))?;
        let mentions = |lowering: &Self| {
            Vec::from_iter(lowering.frames.iter().map(|frame| frame.mentions.get()))
        };
        let (aliases, late) = (std::mem::take(&mut self.frame().aliases), self.frame().late.take());
        let before = mentions(self);
        let call = self.at(&mut below, lower)?;
        let (after, frame) = (mentions(self), self.frame());
        (frame.below, frame.aliases, frame.late) = (Some(below), aliases, late);
        let is_outer = before != after && before.last() == after.last();
        refuse_any(place, &[(is_outer, "an aggregate of an outer query's columns alone")])?;
        let mut grouping = std::mem::take(&mut frame.grouping);
        let result = self.binder.call_aggregate(&mut grouping, call, place);
        self.frame().grouping = grouping;
        result
    }

    fn grouping_marker(&mut self, keys: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        if self.frame().below.is_none() {
            return Err(QueryError::at(place, MISPLACED));
        }
        let mut grouping = std::mem::take(&mut self.frame().grouping);
        let result = self.binder.grouping_marker(&mut grouping, keys, place);
        self.frame().grouping = grouping;
        result
    }
}

/// In `lag(upper(s) IGNORE NULLS) OVER (…)` the parser gives the clause to `upper`. This gives it back.
fn with_nulls_of_argument(call: &ast::Function) -> Option<ast::Function> {
    let mut call = call.over.is_some().then(|| call.clone())?;
    let FunctionArguments::List(list) = &mut call.args else { return None };
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(last)) = list.args.last_mut()? else {
        return None;
    };
    let mut last = last;
    while let ast::Expr::BinaryOp { right: operand, .. }
    | ast::Expr::UnaryOp { expr: operand, .. } = last
    {
        last = operand;
    }
    let ast::Expr::Function(inner) = last else { return None };
    call.null_treatment = Some(inner.null_treatment.take()?);
    Some(call)
}
