//! Choosing a plan.
//!
//! `tree` follows the logical operators down, and takes conditions with it as far as they can go.
//! `views` decides whether a view is planned where it is read, or once for all its readers. Most of
//! the work is for a `join`.

mod join;
mod state;
mod tree;
mod views;

use std::cell::OnceCell;

use quadrille_algebra::limits::on_stack;
use quadrille_algebra::{Constant, LogicalQuery, rewrite};
use quadrille_reader::Store;

use self::state::{PlanContext, Planner};
use crate::error::Planned;
use crate::estimate::{KnownConstants, Samples};
use crate::physical::{Plan, ViewPlan};

/// The caller's stack is of unknown size, so it plans no query with more views than this.
const MAX_VIEWS_FOR_CALLER: usize = 24;
const STACK: usize = 2 << 20;
const STACK_PER_VIEW: usize = 48 << 10;

/// The plan of a `query`, which is [rewritten](rewrite::optimise) first. `samples` are those of the `store`.
pub fn plan(mut query: LogicalQuery, store: &Store, samples: &Samples) -> Planned<Plan> {
    let alternative = query.take_alternative();
    let plan = rewrite_and_plan(query, store, samples)?;
    Ok(match alternative.map(|other| rewrite_and_plan(other, store, samples)).transpose()? {
        Some(other) if other.cost() < plan.cost() => {
            Plan { for_shards: Some(Box::new(plan)), ..other }
        }
        _ => plan,
    })
}

fn rewrite_and_plan(query: LogicalQuery, store: &Store, samples: &Samples) -> Planned<Plan> {
    let failure = OnceCell::new();
    let query = rewrite::optimise(query, &|part| {
        // After one failure nothing more is read, since each try may wait long for a server.
        let rows = failure.get().is_none().then(|| with_stack(part, || rows(part, store, samples)));
        rows.and_then(|rows| rows.map_err(|error| failure.set(error)).ok()).unwrap_or(f64::INFINITY)
    });
    failure.into_inner().map_or(Ok(()), Err)?;
    with_stack(&query, || {
        let counting = rewrite::for_counting(&query).map(|other| plan_one(&other, store, samples));
        Ok(Plan {
            for_counting: counting.transpose()?.map(Box::new),
            ..plan_one(&query, store, samples)?
        })
    })
}

/// Does some `work` on a stack that is large enough to plan `query`.
fn with_stack<T: Send>(
    query: &LogicalQuery,
    work: impl FnOnce() -> Planned<T> + Send,
) -> Planned<T> {
    match query.views.len() {
        ..=MAX_VIEWS_FOR_CALLER => work(),
        views => on_stack(STACK + views * STACK_PER_VIEW, || Ok(work()))?,
    }
}

/// About how many rows the answer of `query` has.
fn rows(query: &LogicalQuery, store: &Store, samples: &Samples) -> Planned<f64> {
    let known = KnownConstants::new(&query.constants);
    let mut planner = Planner::new(query, store, samples, &known);
    Ok(planner.tree(&query.answer.tree, Vec::new(), PlanContext::default())?.rows)
}

fn plan_one(query: &LogicalQuery, store: &Store, samples: &Samples) -> Planned<Plan> {
    let (known, mut constants) = (KnownConstants::new(&query.constants), query.constants.clone());
    let mut planner = Planner::new(query, store, samples, &known);
    // Each of these is run before the views that follow it, so they keep their order.
    let mut subqueries = Vec::from_iter(query.subqueries());
    subqueries.sort_by_key(|&(_, view, _)| view);
    for (index, view, column) in subqueries {
        constants[index] = Constant::Subquery { view: planner.shared(view)?, column };
    }
    let root = planner.tree(&query.answer.tree, Vec::new(), PlanContext::default())?;
    let columns = query.answer.columns[..query.visible].to_vec();
    let mut plan = Plan {
        views: planner.views,
        answer: ViewPlan { name: query.answer.name.clone(), columns, root },
        is_ungrouped_aggregate: query.is_ungrouped_aggregate,
        constants,
        parameters: query.parameters.clone(),
        for_counting: None,
        for_shards: None,
        explained: None,
        next_id: 0,
    };
    plan.prune_and_number();
    Ok(plan)
}
