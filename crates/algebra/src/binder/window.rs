//! Calls of window functions.
//!
//! As with aggregates, each call is a new variable at first. The table whose columns use those is then
//! extended with them, by one operator for each way to partition and order its rows.

use quadrille_functions::Conversion;
use quadrille_value::{Type, Value};

use super::aggregates::AggregateCall;
use super::group_aggregates::Grouping;
use super::state::QueryBinder;
use super::table::{OpenQuery, OrderItem};
use crate::aggregate::Aggregate;
use crate::comparison::Comparison;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::Expr;
use crate::group_sort_limit::SortKey;
use crate::limits::{MAX_DEPENDENT_ATOMS, check_limit};
use crate::operator::Operator;
use crate::term::Term;
use crate::window::{
    Frame, FrameBound, RowStep, WINDOW_NAMES, Window, WindowFunction, WindowInteger,
    WindowOperation,
};

/// Whether this is the name of a function that needs a window, in any letter case.
pub fn is_window_function(name: &str) -> bool {
    WINDOW_NAMES.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// The window functions of one table.
#[derive(Clone, Default)]
pub struct Windows {
    /// What they read. Their columns are places in this.
    pub columns: Vec<Expr>,
    /// Each window, with the variables that stand for its functions.
    all: Vec<(Window, Vec<Expr>)>,
    mentions: usize,
}

/// The window of one call.
pub struct WindowSpec {
    /// What the rows of a partition agree on.
    pub partition: Vec<Expr>,
    /// Their order.
    pub order: Vec<OrderItem>,
    /// The frame, whose columns are those of the [`Windows`].
    pub frame: Frame,
}

impl Windows {
    /// How often a function has been added to it, or found there.
    pub fn mentions(&self) -> usize {
        self.mentions
    }

    fn column(&mut self, expr: Expr) -> usize {
        self.columns.iter().position(|known| *known == expr).unwrap_or_else(|| {
            self.columns.push(expr);
            self.columns.len() - 1
        })
    }
}

impl QueryBinder<'_> {
    /// An integer that a function or a frame is given.
    pub fn window_number(&mut self, windows: &mut Windows, expr: Expr) -> Checked<WindowInteger> {
        let kind = expr.operand_kind();
        if !(kind.is_exact_number() && kind.scale == 0
            || kind == Type::Null
            || expr.is_given_text())
        {
            return Err(QueryError::at(
                &expr.place,
                format!("this must be an integer, and is {kind}"),
            ));
        }
        let expr = self.coerced(expr, Type::Int.into())?;
        Ok(match expr.known() {
            Some(&Value::Int(number)) => WindowInteger::Fixed(number),
            _ => WindowInteger::Column(windows.column(expr)),
        })
    }

    /// The bound of a frame that lies a `distance` from the current row, by the one key of an `order`.
    pub fn range_bound(
        &mut self,
        windows: &mut Windows,
        order: &[OrderItem],
        distance: Expr,
        backwards: bool,
    ) -> Checked<FrameBound> {
        let place = &distance.place.clone();
        let [OrderItem { expr: key, descending, .. }] = order else {
            return Err(QueryError::at(
                place,
                "RANGE with a distance needs just one key in ORDER BY",
            ));
        };
        // The limit may lie past the integers, and a time must not go round the clock.
        let key = match key.kind.base {
            Type::Int => self.convert(key.clone(), Type::Decimal.into(), Conversion::Cast)?,
            Type::Time => self.convert(key.clone(), Type::Interval.into(), Conversion::Cast)?,
            _ => key.clone(),
        };
        let distance = match distance.is_given_text() && !key.kind.is_number() {
            true => self.coerced(distance, Type::Interval.into())?,
            false => distance,
        };
        let limit = self.call(
            if backwards == *descending { "+" } else { "-" },
            vec![key.clone(), distance.clone()],
            place,
        )?;
        let length = self.equality_key(distance)?;
        let is_sound = self.compare(length, Comparison::AtLeast, Expr::value(0, place), place)?;
        let limit = match is_sound.known() {
            Some(Value::Bool(true)) => limit,
            _ => self.call("#distance", vec![is_sound, limit], place)?,
        };
        let (both, _) = self.unify(vec![key, limit], "the keys of a frame")?;
        let [key, limit] = [0, 1].map(|side| self.equality_key(both[side].clone()));
        let (key, limit) = (key?, limit?);
        Ok(FrameBound::Range {
            kind: key.kind,
            key: windows.column(key),
            limit: windows.column(limit),
        })
    }

    /// Adds a call of a function that [needs a window](is_window_function), and returns what stands for it.
    pub fn call_window(
        &mut self,
        windows: &mut Windows,
        name: &str,
        arguments: Vec<Expr>,
        skips_nulls: bool,
        spec: &WindowSpec,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let (name, int, float) =
            (&*name.to_ascii_lowercase(), Type::Int.into(), Type::Float.into());
        let count = |binder: &mut Self, windows: &mut Windows, given: Option<&Expr>| {
            given.map_or(Ok(WindowInteger::Fixed(1)), |count| {
                binder.window_number(windows, count.clone())
            })
        };
        let (operation, kind) = match (name, &arguments[..]) {
            ("row_number", []) => (WindowOperation::RowNumber, int),
            ("rank", []) => (WindowOperation::Rank, int),
            ("dense_rank", []) => (WindowOperation::DenseRank, int),
            ("percent_rank", []) => (WindowOperation::PercentRank, float),
            ("cume_dist", []) => (WindowOperation::CumeDist, float),
            ("ntile", [parts]) => (WindowOperation::Ntile(count(self, windows, Some(parts))?), int),
            ("lag" | "lead", [value, rest @ ..]) if rest.len() <= 2 => {
                let step = RowStep {
                    count: count(self, windows, rest.first())?,
                    backwards: name == "lag",
                };
                let values = [value].into_iter().chain(rest.get(1)).cloned().collect();
                let (values, kind) = self.unify(values, "the value and the default")?;
                let columns = Vec::from_iter(values.into_iter().map(|value| windows.column(value)));
                let (value, default) = (columns[0], columns.get(1).copied());
                (WindowOperation::Shifted { value, step, default, skips_nulls }, kind)
            }
            ("first_value" | "last_value", [value]) | ("nth_value", [value, _]) => {
                let step = RowStep {
                    count: count(self, windows, arguments.get(1))?,
                    backwards: name == "last_value",
                };
                let value = self.settle(value.clone());
                let kind = value.kind;
                (WindowOperation::Nth { value: windows.column(value), step, skips_nulls }, kind)
            }
            _ => {
                return Err(QueryError::at(
                    place,
                    format!("{name} cannot take {} arguments", arguments.len()),
                ));
            }
        };
        let frame = if matches!(operation, WindowOperation::Nth { .. }) {
            spec.frame
        } else {
            Frame::default()
        };
        let function = WindowFunction { operation, frame, kind, place: place.clone() };
        self.add_function(windows, function, &spec.partition, &spec.order)
    }

    /// The same for an aggregate.
    pub fn call_window_aggregate(
        &mut self,
        windows: &mut Windows,
        mut call: AggregateCall,
        spec: &WindowSpec,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let is_joined = matches!(
            Aggregate::named(&call.name),
            Some(Aggregate::StringAgg | Aggregate::ArrayAgg)
        );
        if is_joined && call.order.is_empty() && !call.is_distinct {
            call.order.clone_from(&spec.order);
        }
        let mut grouping = Grouping::default();
        let result = self.call_aggregate(&mut grouping, call, place)?;
        let (used, mut replacements) = (result.variables(), Vec::new());
        let is_used = |variable| used.contains(&variable);
        for aggregate in grouping
            .aggregates
            .iter()
            .filter(|aggregate| aggregate.result.variable().is_some_and(is_used))
        {
            let has_order = aggregate.is_distinct || aggregate.function.is_holistic();
            let can_move =
                aggregate.function == Aggregate::Count || aggregate.function.is_holistic();
            if aggregate.is_distinct && !can_move && !spec.frame.is_whole() {
                let what = format!(
                    "{} with DISTINCT over a part of a partition",
                    aggregate.function.name()
                );
                return Err(QueryError::at(place, format!("{what} is not supported")));
            }
            // The order of a whole partition makes no difference, so it may be that of the values.
            let by_value = aggregate.argument.clone().filter(|_| has_order).map(|expr| OrderItem {
                expr,
                descending: false,
                nulls_first: false,
            });
            let order = if spec.frame.is_whole() { by_value.as_slice() } else { &spec.order };
            let column = aggregate.argument.clone().map(|argument| windows.column(argument));
            let (operation, kind) =
                (WindowOperation::Aggregate(aggregate.measure(column)), aggregate.result.kind);
            let function =
                WindowFunction { operation, frame: spec.frame, kind, place: place.clone() };
            let known = self.add_function(windows, function, &spec.partition, order)?;
            replacements.push((&aggregate.result, known));
        }
        Ok(result.replaced(&|part| {
            replacements.iter().find(|pair| pair.0 == part).map(|pair| pair.1.clone())
        }))
    }

    fn add_function(
        &mut self,
        windows: &mut Windows,
        function: WindowFunction,
        partition: &[Expr],
        order: &[OrderItem],
    ) -> Checked<Expr> {
        let mut column =
            |expr: &Expr| Checked::Ok(windows.column(self.equality_key(expr.clone())?));
        let varying = partition.iter().filter(|key| !key.is_constant());
        let mut partition = varying.map(&mut column).collect::<Checked<Vec<_>>>()?;
        partition.sort_unstable();
        let key = |&OrderItem { ref expr, descending, nulls_first }| {
            Ok(SortKey { column: column(expr)?, descending, nulls_first })
        };
        let order = order.iter().map(key).collect::<Checked<Vec<_>>>()?;

        let needs_no_order = order.is_empty()
            && function.frame.is_whole()
            && matches!(function.operation, WindowOperation::Aggregate(_));
        let fits = |window: &Window| {
            window.partition == partition && (needs_no_order || window.order == order)
        };
        let place =
            windows.all.iter().position(|known| fits(&known.0)).unwrap_or(windows.all.len());
        if place == windows.all.len() {
            windows
                .all
                .push((Window { partition, order, functions: Vec::new(), top: None }, Vec::new()));
        }
        let (Window { functions, .. }, results) = &mut windows.all[place];
        windows.mentions += 1;
        let is_same = |known: &WindowFunction| {
            (&known.operation, known.frame) == (&function.operation, function.frame)
        };
        if let Some(known) = functions.iter().position(is_same) {
            return Ok(results[known].clone().at(&function.place));
        }
        results.push(Expr::term(
            Term::Variable(self.variable(function.operation.name())),
            function.kind,
            &function.place,
        ));
        functions.push(function);
        Ok(results[results.len() - 1].clone())
    }

    /// `table`, whose columns use the functions of some `windows`, with those computed.
    pub fn windows(
        &mut self,
        table: OpenQuery,
        Windows { columns, all, .. }: Windows,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        if all.is_empty() {
            return Ok(table);
        }
        check_limit(all.len(), MAX_DEPENDENT_ATOMS, "different windows", place)?;
        let (all, results): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        self.extend(table, columns, &results.concat(), place, |tree, inputs| {
            all.into_iter().fold(tree, |tree, mut window: Window| {
                window.visit_columns(|column| *column += inputs);
                window.partition.splice(0..0, 0..inputs);
                Operator::Window(Box::new(tree), window)
            })
        })
    }
}
