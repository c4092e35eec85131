//! From the matches of rules to the answer of a query.
//!
//! `run` evaluates definitions: it joins each rule and passes the matches through `distinct` or
//! `groups`. The rows of a derived relation go to `derived`, which makes a trie of them. Those of
//! the answer go through `sorted`, if an order is asked for, to `output`.

mod derived;
mod distinct;
pub mod groups;
mod output;
mod rows;
pub mod run;
mod shard;
mod sorted;
mod totals;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Batch, Value};
use quadrille_query::{Kind, Query, QueryError, SortKey};
use quadrille_reader::Store;

use self::output::Output;
use self::run::Run;
use self::sorted::Sorted;
use crate::context::Context;
use crate::error::{Halt, Outcome};
use crate::{JoinError, MIN_MEMORY, Options, Stats};

/// The stages that hold rows at once in a query with derived relations: those relations, and either
/// the two sorts that make the next one or the answer's two stages.
const DERIVING_STAGES: usize = 3;

/// Takes the rows of an answer, and returns whether it wants more. Threads call it at once, unless
/// the answer is ordered. It may take the batch away.
pub type Sink<'s> = dyn Fn(&mut Batch) -> bool + Sync + 's;

/// A query, and all that is needed to run it once.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The database that the query was checked against.
    pub store: &'a Store,
    /// The query.
    pub query: &'a Query,
    /// A value for each of its parameters, as
    /// [`Parameter::accept`](quadrille_query::Parameter::accept) gave it.
    pub arguments: &'a [Value<'a>],
    /// How to run it.
    pub options: &'a Options,
}

/// An outcome as the caller sees it: having had enough rows is no failure.
pub fn conclude(outcome: Outcome) -> Result<(), JoinError> {
    match outcome {
        Err(Halt::Failed(error)) => Err(*error),
        _ => Ok(()),
    }
}

impl<'a> Request<'a> {
    /// Passes the answer to `sink`.
    pub fn rows(&self, sink: &Sink<'_>) -> Result<Stats, JoinError> {
        let context = self.context()?;
        self.rows_in(&context, sink).map(|rows| context.stats(rows))
    }

    /// Counts the rows of the answer, listing as few as it can.
    pub fn count(&self) -> Result<Stats, JoinError> {
        let cheaper = self.query_to_count();
        let request = Request { query: cheaper.as_ref().unwrap_or(self.query), ..*self };
        let context = request.context()?;
        request.count_in(&context).map(|rows| context.stats(rows))
    }

    /// Shards are cut by the query's own atoms, and a limit makes listing cheap,
    /// so both rule this out.
    pub(crate) fn query_to_count(&self) -> Option<Query> {
        (self.options.shard.is_none() && self.limit().is_none())
            .then(|| self.query.for_counting())?
    }

    pub(crate) fn rows_in(&self, context: &Context<'_>, sink: &Sink<'_>) -> Result<u64, JoinError> {
        let limit = self.limit();
        let order = self.order();
        let given = AtomicU64::new(0);
        conclude(Run::start(*self, context).and_then(|run| {
            let output = Output::new(&run, limit, &given, sink);
            if limit == Some(0) {
                Ok(())
            } else if order.is_empty() {
                run.answer(limit, &|rows| output.push(rows))
            } else {
                let sorted = Sorted::new(&run, order, limit);
                run.answer(None, &|rows| sorted.push(rows))?;
                sorted.finish(&|rows| output.push(rows))
            }
        }))?;
        Ok(given.into_inner().min(limit.unwrap_or(u64::MAX)))
    }

    pub(crate) fn count_in(&self, context: &Context<'_>) -> Result<u64, JoinError> {
        let (limit, total) = (self.limit(), AtomicU64::new(0));
        let add = |rows: u64| {
            let before = total
                .fetch_update(Relaxed, Relaxed, |total| Some(total.saturating_add(rows)))
                .unwrap_or(0);
            if limit.is_some_and(|limit| before.saturating_add(rows) >= limit) {
                Err(Halt::Enough)
            } else {
                Ok(())
            }
        };
        conclude(Run::start(*self, context).and_then(|run| match self.query.answer.kind {
            Kind::Bag => {
                run.count_matches(limit, &|matches| {
                    matches.weights.iter().copied().try_for_each(add)
                })
            }
            _ => run.answer(limit, &|rows| add(rows.len as u64)),
        }))?;
        match total.into_inner().min(limit.unwrap_or(u64::MAX)) {
            u64::MAX => Err(JoinError::Overflow("the answer has more rows than 64 bits can count")),
            rows => Ok(rows),
        }
    }

    pub(crate) fn limit(&self) -> Option<u64> {
        self.query.limit.into_iter().chain(self.options.limit).min()
    }

    pub(crate) fn order(&self) -> &'a [SortKey] {
        self.options.order.as_deref().unwrap_or(&self.query.order)
    }

    /// Checks the options against the query, and divides the budget.
    pub(crate) fn context(&self) -> Result<Context<'a>, QueryError> {
        let (query, options) = (self.query, self.options);
        if options.memory < MIN_MEMORY {
            return Err(QueryError::new("the memory budget must be at least 64 KiB"));
        }
        let names = || {
            query
                .derived
                .iter()
                .chain([&query.answer])
                .flat_map(|definition| &definition.rules)
                .flat_map(|rule| &rule.variables)
        };
        if let Some(unknown) =
            options.variable_order.iter().find(|&name| !names().any(|known| **known == **name))
        {
            let (name, hint) = (excerpt(unknown), suggest(unknown, names()));
            return Err(QueryError::new(format!(
                "the variable order names `{name}`, which the query does not bind{hint}"
            )));
        }
        if let Some(shard) = options.shard {
            shard::check(shard, &query.answer, self.limit())?;
        }
        let holds_rows =
            usize::from(query.answer.kind != Kind::Bag) + usize::from(!self.order().is_empty());
        Ok(Context::new(
            options,
            if query.derived.is_empty() { holds_rows } else { DERIVING_STAGES },
        ))
    }
}
