//! Calls of aggregates by name. Most statistics are expressions of a few basic [`Aggregate`]s.

use quadrille_functions::Conversion;
use quadrille_value::{Kind, Type, Value};

use super::group_aggregates::Grouping;
use super::state::QueryBinder;
use super::table::OrderItem;
use crate::aggregate::{Aggregate, COMPOUND_NAMES, Quantile};
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::Expr;

/// Whether there is an aggregate with this name, in any letter case.
pub fn is_aggregate(name: &str) -> bool {
    Aggregate::named(name).is_some()
        || COMPOUND_NAMES.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// An aggregate as a query writes it.
#[derive(Clone, Default)]
pub struct AggregateCall {
    /// Its name.
    pub name: String,
    /// Its arguments. Rows are counted without any.
    pub arguments: Vec<Expr>,
    /// Whether each value counts only once.
    pub is_distinct: bool,
    /// What a row must pass to count.
    pub filter: Option<Expr>,
    /// The order of the values. For `percentile_cont` and its like, its one key is the value.
    pub order: Vec<OrderItem>,
}

/// Adds the basic aggregates of one call to a grouping.
struct BasicAggregates<'p, 'a> {
    binder: &'p mut QueryBinder<'a>,
    grouping: &'p mut Grouping,
    call: AggregateCall,
    place: &'p SourceRange,
}

impl QueryBinder<'_> {
    /// What is the same for two rows just where their `members` are equal or both null. It is never null.
    pub fn row_key(&mut self, members: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        let keys =
            members.into_iter().map(|member| self.equality_key(member)).collect::<Checked<_>>()?;
        self.call("#tuple", keys, place)
    }

    /// Adds what a `call` needs to `grouping`, and returns what stands for it.
    pub fn call_aggregate(
        &mut self,
        grouping: &mut Grouping,
        call: AggregateCall,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let (name, arguments) = (call.name.to_ascii_lowercase(), call.arguments.clone());
        let mut parts = BasicAggregates { binder: self, grouping, call, place };
        let (key, is_distinct) = (parts.call.order.clone(), parts.call.is_distinct);
        match (&*name, &arguments[..], &key[..]) {
            ("mode", [], [OrderItem { expr, descending: false, .. }]) => {
                parts.basic(Aggregate::Mode, vec![expr.clone()])
            }
            ("mode", [], [_]) => {
                Err(QueryError::at(place, "mode in a descending order is not supported"))
            }
            ("count", [_, _, ..], _) if is_distinct => {
                let row = parts.binder.row_key(arguments, place)?;
                parts.basic(Aggregate::Count, vec![row])
            }
            _ if let Some(function) = Aggregate::named(&name) => parts.basic(function, arguments),
            ("percentile_cont" | "percentile_disc", [fraction], [key]) => {
                let value = match name == "percentile_cont" && key.expr.kind.is_number() {
                    true => parts.float(key.expr.clone())?,
                    false => key.expr.clone(),
                };
                parts.quantiles(value, fraction, name == "percentile_cont", key.descending)
            }
            ("percentile_cont" | "percentile_disc", ..) => {
                Err(QueryError::at(place, format!("write {name}(0.5) WITHIN GROUP (ORDER BY x)")))
            }
            (_, _, [_, ..]) => {
                Err(QueryError::at(place, format!("{name} with an order is not supported")))
            }
            ("quantile_cont" | "quantile_disc", [value, fraction], _) => {
                parts.quantiles(value.clone(), fraction, name == "quantile_cont", false)
            }
            ("median", [value], _) => parts.quantiles(
                value.clone(),
                &Expr::value(0.5, place),
                is_continuous(value.kind),
                false,
            ),
            ("any_value", [_], _) => parts.basic(Aggregate::Min, arguments),
            ("arg_min" | "min_by", [value, key], _) => parts.at_extreme(Aggregate::Min, value, key),
            ("arg_max" | "max_by", [value, key], _) => parts.at_extreme(Aggregate::Max, value, key),
            (_, [y, x], _) if !is_distinct && (name == "corr" || name.starts_with("regr_")) => {
                parts.regression(&name, [y.clone(), x.clone()])
            }
            _ if is_distinct => {
                Err(QueryError::at(place, format!("this {name} with DISTINCT is not supported")))
            }
            _ => Err(QueryError::at(
                place,
                format!("{name} cannot take {} arguments", arguments.len()),
            )),
        }
    }
}

/// Whether there are values between two of this `kind`.
fn is_continuous(kind: Kind) -> bool {
    kind.is_number()
        || kind.is_instant()
        || matches!(kind.base, Type::Null | Type::Time | Type::Interval)
}

impl BasicAggregates<'_, '_> {
    fn apply(&mut self, name: &str, arguments: Vec<Expr>) -> Checked<Expr> {
        self.binder.call(name, arguments, self.place)
    }

    fn float(&mut self, number: Expr) -> Checked<Expr> {
        self.binder.coerced(number, Type::Float.into())
    }

    /// One basic aggregate of the rows that the call is for.
    fn basic(&mut self, function: Aggregate, arguments: Vec<Expr>) -> Checked<Expr> {
        let AggregateCall { filter, order, is_distinct, .. } = self.call.clone();
        let argument = self.binder.aggregated(function, arguments, (filter, order), self.place)?;
        self.binder.aggregate(self.grouping, (function, is_distinct), argument, self.place)
    }

    /// Lets only the rows count in which none of some `values` is null.
    fn require_values(&mut self, values: [&Expr; 2]) -> Checked<()> {
        let mut tests = Vec::from_iter(self.call.filter.take());
        for value in values {
            let is_null = self.binder.is_null(value.clone(), self.place)?;
            tests.push(self.binder.negate_if(true, is_null, self.place)?);
        }
        self.call.filter = Some(self.binder.junction(true, tests, self.place)?);
        Ok(())
    }

    /// The quantile of a `fraction`, or the list of those of several.
    fn quantiles(
        &mut self,
        value: Expr,
        fraction: &Expr,
        continuous: bool,
        descending: bool,
    ) -> Checked<Expr> {
        let value = match self.binder.settle(value) {
            value if !continuous => value,
            value if !is_continuous(value.kind) => {
                let message =
                    format!("there is nothing between two values of the type {}", value.kind);
                return Err(QueryError::at(&value.place, message));
            }
            value if value.kind == Type::Date => {
                self.binder.convert(value, Type::Timestamp.into(), Conversion::Cast)?
            }
            value if matches!(value.kind.base, Type::Float32 | Type::Float16) => {
                self.float(value)?
            }
            value => value,
        };
        let fraction = self.binder.settle(fraction.clone());
        let mut quantile = |known: Option<Value<'_>>| match known
            .map(|known| Kind::from(Type::Float).rounded(known))
        {
            Some(Value::Float(fraction @ 0.0..=1.0)) => {
                let quantile = Quantile { fraction, is_continuous: continuous, descending };
                self.basic(Aggregate::Quantile(quantile), vec![value.clone()])
            }
            _ => Err(QueryError::at(
                &fraction.place,
                "this must be a number from 0 to 1, written in the query",
            )),
        };
        let Some(Value::List(list)) = fraction.known() else {
            return quantile(fraction.known().cloned());
        };
        let all = list.iter().map(Some).map(quantile).collect::<Checked<_>>()?;
        let (list, count) =
            (self.apply("list_value", all)?, self.basic(Aggregate::Count, vec![value])?);
        self.unless_zero(count, Value::Null, list)
    }

    /// `otherwise`, but for a `result` where a `number` is 0.
    fn unless_zero(
        &mut self,
        number: Expr,
        result: Value<'static>,
        otherwise: Expr,
    ) -> Checked<Expr> {
        let is_zero = self.binder.same(number, Expr::value(0, self.place), self.place)?;
        self.binder.case(vec![(is_zero, Expr::value(result, self.place))], otherwise, self.place)
    }

    /// The `value` of the row whose `key` is the least or the greatest.
    fn at_extreme(&mut self, extreme: Aggregate, value: &Expr, key: &Expr) -> Checked<Expr> {
        self.require_values([value, key])?;
        let value = self.binder.settle(value.clone());
        let null = self.binder.convert(
            Expr::value(Value::Null, self.place),
            value.kind,
            Conversion::Cast,
        )?;
        let row = self.apply("#tuple", vec![key.clone(), value])?;
        let best = self.basic(extreme, vec![row])?;
        self.apply("#member", vec![best, Expr::value(1, self.place), null])
    }

    /// A statistic of the line that fits some points best.
    fn regression(&mut self, name: &str, [y, x]: [Expr; 2]) -> Checked<Expr> {
        self.binder.aggregated(
            Aggregate::CovarPop,
            vec![y.clone(), x.clone()],
            Default::default(),
            self.place,
        )?;
        self.require_values([&y, &x])?;
        let (y, x) = (self.float(y)?, self.float(x)?);
        // Only the aggregates that the result reads are computed.
        let count = self.basic(Aggregate::Count, Vec::new())?;
        let covariance = self.basic(Aggregate::CovarPop, vec![y.clone(), x.clone()])?;
        let [mean_y, mean_x] = [&y, &x].map(|side| self.basic(Aggregate::Avg, vec![side.clone()]));
        let [variance_y, variance_x] = [y, x].map(|side| self.basic(Aggregate::VarPop, vec![side]));
        let (variance_y, variance_x) = (variance_y?, variance_x?);
        let slope = self.quotient(covariance.clone(), variance_x.clone())?;
        match name {
            "regr_count" => Ok(count),
            "regr_avgx" => mean_x,
            "regr_avgy" => mean_y,
            "regr_sxx" => self.apply("*", vec![variance_x, count]),
            "regr_syy" => self.apply("*", vec![variance_y, count]),
            "regr_sxy" => self.apply("*", vec![covariance, count]),
            "regr_slope" => Ok(slope),
            "regr_intercept" => {
                let rise = self.apply("*", vec![slope, mean_x?])?;
                self.apply("-", vec![mean_y?, rise])
            }
            "regr_r2" => {
                let inverse = self.quotient(covariance, variance_y.clone())?;
                let share = self.apply("*", vec![slope, inverse])?;
                let share = self.unless_zero(variance_y, 1.into(), share)?;
                self.unless_zero(variance_x, Value::Null, share)
            }
            _ => {
                let product = self.apply("*", vec![variance_x, variance_y])?;
                let root = self.apply("sqrt", vec![product])?;
                self.quotient(covariance, root)
            }
        }
    }

    /// Null where the `divisor` is 0.
    fn quotient(&mut self, dividend: Expr, divisor: Expr) -> Checked<Expr> {
        let quotient = self.apply("/", vec![dividend, divisor.clone()])?;
        self.unless_zero(divisor, Value::Null, quotient)
    }
}
