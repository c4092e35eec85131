//! The values that a query's constants and parameters have in one run.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::ops::{Deref, Range};
use std::sync::OnceLock;
use std::time::UNIX_EPOCH;

use quadrille_algebra::{
    Checked, Constant, Evaluator, Expr, ExprForm, Limit, QueryError, RowCount, Term, Values,
};
use quadrille_functions::Meter;
use quadrille_join::Context;
use quadrille_plan::{JoinKind, Node, PhysicalOperator, Plan};
use quadrille_reader::{Dictionary, PageError, SearchResult};
use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type, Value};

use super::cancel_check::CancelCheck;
use crate::error::ExecuteError;

/// The value of each of a query's constants, and then those of its lists.
pub struct Constants<'a> {
    values: Vec<Value<'a>>,
    /// Where the values of a list are, for each parameter that is one and each type that it meets.
    lists: Vec<((usize, Kind), Range<usize>)>,
    /// Where the first two that have been searched for lie in the dictionary. A walk asks for each of its boxes.
    found: [OnceLock<(usize, SearchResult)>; 2],
}

impl<'a> Deref for Constants<'a> {
    type Target = [Value<'a>];

    fn deref(&self) -> &Self::Target {
        &self.values
    }
}

impl<'a> Constants<'a> {
    /// Those of a run of `answer`, which reads the views of `plan`. A scalar aggregate is null until it is found,
    /// and so is what is computed from one.
    pub fn new(
        plan: &'a Plan,
        answer: &Node,
        arguments: &'a [Value<'a>],
        lists: &'a [Vec<Value<'a>>],
        context: &Context<'_>,
    ) -> Result<Self, ExecuteError> {
        let mut values = Vec::with_capacity(plan.constants.len());
        for constant in &plan.constants {
            values.push(match *constant {
                Constant::Value(ref value) => value.borrowed(),
                Constant::Parameter(index, kind) => {
                    plan.parameters[index].meeting(arguments[index].borrowed(), kind)?
                }
                Constant::Computed(ref expr) if last_view_of(expr, plan).is_none() => {
                    compute(expr, &values, context)?
                }
                Constant::Computed(_) | Constant::Subquery { .. } => Value::Null,
                Constant::Now => {
                    Value::Timestamp(UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64)
                }
                Constant::Seed => Value::Int(RandomState::new().hash_one(()) as i64),
            });
        }
        let mut uses = Vec::new();
        for root in plan.roots_with(answer).filter(|_| !lists.is_empty()) {
            root.visit(&mut |node| match node.operator {
                PhysicalOperator::Values(Values::List(index, kind))
                    if !uses.contains(&(index, kind)) =>
                {
                    uses.push((index, kind))
                }
                _ => {}
            });
        }
        let mut places = Vec::new();
        for (index, kind) in uses {
            let start = values.len();
            for value in &lists[index] {
                values.push(plan.parameters[index].item_meeting(value.borrowed(), kind)?);
            }
            places.push(((index, kind), start..values.len()));
        }
        Ok(Self { values, lists: places, found: Default::default() })
    }

    /// Where the one at `index`, which is not null, lies in the `dictionary`.
    pub fn find(
        &self,
        index: usize,
        dictionary: Dictionary<'_>,
    ) -> Result<SearchResult, PageError> {
        if let Some(&(_, found)) =
            self.found.iter().filter_map(OnceLock::get).find(|known| known.0 == index)
        {
            return Ok(found);
        }
        let found = dictionary.find(&self[index])?;
        self.found.iter().any(|place| place.set((index, found)).is_ok());
        Ok(found)
    }

    /// Gives the scalar aggregates of a `view` of `plan` the values that have been `found`, each after its number.
    pub fn bind_subqueries(
        &mut self,
        plan: &Plan,
        view: usize,
        found: impl Iterator<Item = (usize, Value<'a>)>,
        context: &Context<'_>,
    ) -> Result<(), ExecuteError> {
        found.for_each(|(index, value)| self.values[index] = value);
        for (index, constant) in plan.constants.iter().enumerate() {
            if let Constant::Computed(expr) = constant
                && last_view_of(expr, plan) == Some(view)
            {
                self.values[index] = compute(expr, &self.values, context)?;
            }
        }
        Ok(())
    }

    /// The places of the constants in the rows of `values`, and how many make a row.
    pub fn places_of<'v>(&self, values: &'v Values) -> (Cow<'v, [usize]>, usize) {
        match *values {
            Values::Written(ref all, width) => (all.into(), width),
            Values::List(index, kind) => {
                let matching = self.lists.iter().filter(|(list, _)| *list == (index, kind));
                (matching.flat_map(|(_, places)| places.clone()).collect(), 1)
            }
        }
    }

    /// The numbers of the rows within a `limit`, from 0.
    pub fn rows_in(&self, limit: &Limit) -> Checked<Range<u64>> {
        let rows = |count: Option<RowCount>, otherwise: u64| match count {
            None => Ok(otherwise),
            Some(RowCount::Fixed(rows)) => Ok(rows),
            Some(RowCount::Constant(index)) => match self[index].borrowed().cast(Type::UInt) {
                Some(Value::UInt(rows)) => Ok(rows),
                Some(_) => Ok(otherwise),
                None => Err(QueryError::new(format!(
                    "{} is not a number of rows",
                    excerpt(&self[index].to_string())
                ))),
            },
        };
        let start = rows(limit.skip, 0)?;
        Ok(start..start.saturating_add(rows(limit.take, u64::MAX)?))
    }

    /// Those that can be output, and null if an outer join can give it.
    pub fn shown(&self, plan: &Plan, answer: &Node) -> Vec<&Value<'a>> {
        let (mut shown, mut null) = (Vec::new(), None);
        let constant =
            |term: &Term| if let Term::Constant(index) = *term { Some(index) } else { None };
        for root in plan.roots_with(answer) {
            root.visit(&mut |node| match &node.operator {
                PhysicalOperator::Triejoin(join) => {
                    shown.extend(join.head.iter().filter_map(constant))
                }
                PhysicalOperator::Values(values) => shown.extend(&*self.places_of(values).0),
                PhysicalOperator::Project(all) => {
                    shown.extend(all.iter().filter_map(|expr| {
                        if let ExprForm::Term(term) = &expr.form { constant(term) } else { None }
                    }));
                }
                PhysicalOperator::HashJoin(join) if join.kind == JoinKind::Left => {
                    null = Some(&Value::Null)
                }
                _ => {}
            });
        }
        shown.into_iter().map(|index| &self[index]).chain(null).collect()
    }
}

/// The last view of `plan` whose scalar aggregates `expr` needs, if it needs any.
fn last_view_of(expr: &Expr, plan: &Plan) -> Option<usize> {
    let mut last = None;
    expr.each_term(&mut |term, _| {
        if let Term::Constant(index) = term
            && let Constant::Subquery { view, .. } = plan.constants[index]
        {
            last = last.max(Some(view));
        }
    });
    last
}

fn compute(
    expr: &Expr,
    constants: &[Value<'_>],
    context: &Context<'_>,
) -> Result<Value<'static>, ExecuteError> {
    let cancel_check = CancelCheck::new(context);
    let watch = || cancel_check.has_stopped();
    cancel_check.outcome(Evaluator::of_constants(constants, &Meter::watched(&watch)).value(expr))
}
