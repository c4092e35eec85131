//! The aggregates of a group, and the table that computes them.

use quadrille_functions::Conversion;
use quadrille_value::{Kind, Type, Value};

use super::state::QueryBinder;
use super::table::{Field, OpenQuery, OrderItem};
use crate::aggregate::{Aggregate, AggregatePhase};
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::Expr;
use crate::group_sort_limit::{ColumnAggregate, Measure};
use crate::join::Sign;
use crate::operator::Operator;
use crate::query::View;
use crate::term::Term;

/// The keys and the aggregates of one group.
#[derive(Clone, Default)]
pub struct Grouping {
    /// What the rows of a group agree on.
    pub keys: Vec<Field>,
    /// The places among the keys of those of each *grouping set*. Without any, all keys make the one set.
    pub sets: Vec<Vec<usize>>,
    pub(super) aggregates: Vec<GroupAggregate>,
    /// For each call of `grouping`, the keys that it asks about, and the variable that stands for it.
    pub(super) markers: Vec<(Vec<Expr>, Expr)>,
    pub(super) mentions: usize,
}

#[derive(Clone)]
pub(super) struct GroupAggregate {
    pub function: Aggregate,
    /// Rows are counted without one.
    pub argument: Option<Expr>,
    /// The type of the values, even where the argument is a partial result.
    pub kind: Kind,
    pub is_distinct: bool,
    pub phase: AggregatePhase,
    /// The variable that stands for it.
    pub result: Expr,
}

impl GroupAggregate {
    /// What computes it, given the `column` of any argument.
    pub fn measure(&self, column: Option<usize>) -> Measure {
        let &Self { function, kind, is_distinct, phase, .. } = self;
        let place = self.result.place.clone();
        column.map_or(Measure::Rows, |column| {
            Measure::Of(ColumnAggregate { function, column, kind, is_distinct, phase, place })
        })
    }
}

impl Grouping {
    /// Whether it has any aggregate.
    pub fn has_aggregates(&self) -> bool {
        !self.aggregates.is_empty()
    }

    /// How often an aggregate has been added to it, or found there.
    pub fn mentions(&self) -> usize {
        self.mentions
    }
}

impl QueryBinder<'_> {
    /// The one argument that an aggregate is given for those that a query writes, on the rows that
    /// pass a `filter`, and in an `order`. `None` if it counts all rows.
    pub fn aggregated(
        &mut self,
        function: Aggregate,
        mut arguments: Vec<Expr>,
        (filter, order): (Option<Expr>, Vec<OrderItem>),
        place: &SourceRange,
    ) -> Checked<Option<Expr>> {
        let argument = match (function, arguments.len()) {
            (Aggregate::Count, 0) if filter.is_none() => return Ok(None),
            (Aggregate::Count, 0) => Expr::value(true, place),
            (Aggregate::StringAgg, count @ (1 | 2)) => {
                arguments.extend((count == 1).then(|| Expr::value(",", place)));
                self.piece("#piece", arguments, order, place)?
            }
            (Aggregate::ArrayAgg, 1) => {
                let list = self.call("list_value", arguments, place)?;
                self.piece("#list_piece", vec![list, Expr::value("", place)], order, place)?
            }
            (_, 2) if function.is_covariance() => {
                if let Some(other) =
                    arguments.iter().find(|side| !side.kind.is_number() && side.kind != Type::Null)
                {
                    return Err(QueryError::at(
                        &other.place,
                        format!("a covariance needs numbers, and this is {}", other.kind),
                    ));
                }
                self.call("#pair", arguments, place)?
            }
            (_, 1) if function.is_spread() && arguments[0].kind.is_number() => {
                let kind = function.result(arguments[0].operand_kind()).unwrap_or_default();
                self.coerced(arguments.remove(0), kind)?
            }
            (_, 1) if !function.is_covariance() => self.settle(arguments.remove(0)),
            (_, count) => {
                return Err(QueryError::at(
                    place,
                    format!("{} cannot take {count} arguments", function.name()),
                ));
            }
        };
        match filter {
            Some(filter) => self
                .case(vec![(filter, argument)], Expr::value(Value::Null, place), place)
                .map(Some),
            None => Ok(Some(argument)),
        }
    }

    /// The [piece](quadrille_functions::pieces) that the function with this `name` makes of a value and a separator.
    fn piece(
        &mut self,
        name: &str,
        mut arguments: Vec<Expr>,
        order: Vec<OrderItem>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        for OrderItem { expr, descending, nulls_first } in self.ordering(order)? {
            arguments.extend([
                expr,
                Expr::value(descending, place),
                Expr::value(nulls_first, place),
            ]);
        }
        self.call(name, arguments, place)
    }

    /// Adds an aggregate to `grouping`, and returns what stands for it.
    pub fn aggregate(
        &mut self,
        grouping: &mut Grouping,
        (function, is_distinct): (Aggregate, bool),
        argument: Option<Expr>,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let argument = match (function, argument) {
            (Aggregate::Sum | Aggregate::Avg, Some(interval))
                if interval.kind == Type::Interval && !is_distinct =>
            {
                return self.sum_of_intervals(grouping, function, interval, place);
            }
            (Aggregate::Count, Some(counted)) if is_distinct => Some(self.equality_key(counted)?),
            (_, argument) => argument,
        };
        grouping.mentions += 1;
        let is_distinct = is_distinct && !matches!(function, Aggregate::Min | Aggregate::Max);
        let is_same = |aggregate: &&GroupAggregate| {
            (aggregate.function, aggregate.is_distinct, &aggregate.argument)
                == (function, is_distinct, &argument)
        };
        if let Some(known) = grouping.aggregates.iter().find(is_same) {
            return Ok(known.result.clone().at(place));
        }
        let given = argument.as_ref().map_or(Kind::default(), |argument| argument.kind);
        let kind = function.result(given).ok_or_else(|| {
            let wanted =
                if function.result(Type::Bool.into()).is_some() { "booleans" } else { "numbers" };
            QueryError::at(
                place,
                format!("{} needs {wanted}, and this is {given}", function.name()),
            )
        })?;
        let result = Expr::term(Term::Variable(self.variable(function.name())), kind, place);
        grouping.aggregates.push(GroupAggregate {
            function,
            argument,
            kind: given,
            is_distinct,
            phase: AggregatePhase::default(),
            result: result.clone(),
        });
        Ok(result)
    }

    /// The sum or the mean of an `interval`, whose parts are summed apart.
    fn sum_of_intervals(
        &mut self,
        grouping: &mut Grouping,
        function: Aggregate,
        interval: Expr,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let mut sums = Vec::new();
        for part in ["#months", "#days", "#nanos"] {
            let part = self.call(part, vec![interval.clone()], place)?;
            sums.push(self.aggregate(grouping, (Aggregate::Sum, false), Some(part), place)?);
        }
        let sum = self.call("#interval", sums, place)?;
        let sum = self.convert(sum, interval.kind, Conversion::Cast)?;
        if function == Aggregate::Sum {
            return Ok(sum);
        }
        let count = self.aggregate(grouping, (Aggregate::Count, false), Some(interval), place)?;
        self.call("/", vec![sum, count], place)
    }

    /// A table of the groups of `table`, whose columns are the keys. Its body binds the `aggregates`.
    pub(super) fn groups(
        &mut self,
        mut table: OpenQuery,
        aggregates: &[GroupAggregate],
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let keys = table.fields.len();
        let mut column_for = |argument: &Expr| table.column_for(argument.clone(), "argument");
        let columns: Vec<_> = aggregates
            .iter()
            .map(|aggregate| aggregate.argument.as_ref().map(&mut column_for))
            .collect();
        let inputs = table.inputs();
        let mut view = self.close(table, &inputs, place)?;
        let mut measures: Vec<_> = (0..inputs.len() + keys).map(Measure::Key).collect();
        view.columns.truncate(measures.len());
        for (aggregate, column) in aggregates.iter().zip(columns) {
            view.columns.push(aggregate.result.kind.column(aggregate.function.name()));
            measures.push(aggregate.measure(column.map(|column| inputs.len() + column)));
        }
        // Inputs that have no rows make no group, but without keys each must have its row.
        let may_lack = keys == 0 && !inputs.is_empty();
        let view = View { tree: Operator::Aggregate(Box::new(view.tree), measures), ..view };
        let mut groups = self.open(
            view,
            &inputs,
            if may_lack { Sign::Optional } else { Sign::Positive },
            place,
        )?;
        for (aggregate, Field { expr, .. }) in aggregates.iter().zip(groups.fields.split_off(keys))
        {
            let expr = match may_lack && aggregate.function == Aggregate::Count {
                true => self.call("coalesce", vec![expr, Expr::value(0, place)], place)?,
                false => expr,
            };
            groups.bind_as(&aggregate.result, expr);
        }
        Ok(groups)
    }
}
