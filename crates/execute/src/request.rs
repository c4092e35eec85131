//! Running a query once: for its rows, its count or its plan.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use quadrille_algebra::{Count, Operator, Query, QueryError, Window, rewrite};
use quadrille_format::Value;
use quadrille_format::text::{excerpt, suggest};
use quadrille_join::ScratchPool;
use quadrille_reader::Store;

use crate::demand::{Demand, Keys};
use crate::error::{ExecuteError, conclude};
use crate::options::{MIN_MEMORY, Options};
use crate::output::{Output, Sink};
use crate::rows::RowSink;
use crate::session::Session;
use crate::{evaluate, explain, shard};

/// A query, and all that is needed to run it once.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The database that the query was checked against.
    pub store: &'a Store,
    /// The scratch that earlier queries of that database have left.
    pub pool: &'a ScratchPool,
    /// The query.
    pub query: &'a Query,
    /// A value for each of its parameters.
    pub arguments: &'a [Value<'a>],
    /// For each parameter that is a list, its values; or nothing, if none is.
    pub lists: &'a [Vec<Value<'a>>],
    /// How to run it.
    pub options: &'a Options,
}

/// What a query did.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The rows in the answer.
    pub rows: u64,
    /// Inner nodes and leaves visited.
    pub nodes: u64,
    /// Counted work: rows of leaves read, and values tried in joining them.
    pub work: u64,
    /// The most bytes of scratch, key sets and rows held at once.
    pub peak_bytes: u64,
    /// The time taken to plan and run.
    pub elapsed: Duration,
}

impl<'a> Request<'a> {
    /// Passes the answer to `sink`.
    pub fn rows(&self, sink: &Sink<'_>) -> Result<Stats, ExecuteError> {
        let answer = self.answer()?;
        list(&mut self.session(&answer)?, &answer, sink)
    }

    /// Counts the rows of the answer, listing as few as it can.
    pub fn count(&self) -> Result<Stats, ExecuteError> {
        let cheaper = self.query_to_count();
        let request = Request { query: cheaper.as_ref().unwrap_or(self.query), ..*self };
        let answer = request.answer()?;
        count(&mut request.session(&answer)?, &answer)
    }

    /// Describes how the answer would be found, or only counted if `counting`.
    /// With `analyze` the query is run, and what happened is added.
    pub fn explain(&self, counting: bool, analyze: bool) -> Result<String, ExecuteError> {
        let cheaper = counting.then(|| self.query_to_count()).flatten();
        let request = Request { query: cheaper.as_ref().unwrap_or(self.query), ..*self };
        let answer = request.answer()?;
        let mut session = request.session(&answer)?;
        if !analyze {
            return explain::plan(&session, &answer, counting);
        }
        let trees = request.query.views.iter().map(|view| &view.tree).chain([&*answer]);
        trees.for_each(|tree| session.analysis.add(tree));
        let Stats { rows, nodes, work, peak_bytes, elapsed } = if counting {
            count(&mut session, &answer)
        } else {
            list(&mut session, &answer, &|_| true)
        }?;
        let pages = self.store.image().pages_touched();
        let [rows, nodes, work, pages, bytes] =
            [rows, nodes, work, pages, peak_bytes].map(|count| explain::number(count as f64));
        let (plan, time) =
            (explain::plan(&session, &answer, counting)?, elapsed.as_secs_f64() * 1e3);
        Ok(format!(
            "{plan}actual: {rows} rows, {nodes} nodes, {pages} pages, {work} steps of work, \
             {bytes} bytes at peak, {time:.3} ms\n"
        ))
    }

    /// Shards are cut by the query's own atoms, and a limit makes listing cheap,
    /// so both rule this out.
    fn query_to_count(&self) -> Option<Query> {
        let is_whole = self.options.shard.is_none() && self.options.limit.is_none();
        is_whole.then(|| rewrite::for_counting(self.query))?
    }

    /// The tree of the answer, with the order and the limit that the options ask for.
    /// Fails if the options do not suit the query.
    fn answer(&self) -> Result<Cow<'a, Operator>, QueryError> {
        let Options { memory, order, limit, shard, .. } = self.options;
        let mut answer = Cow::Borrowed(&self.query.answer.tree);
        if order.is_some() || limit.is_some() {
            let (tree, own_order, own_window) = self.query.answer.tree.arrangement();
            let order = order.as_deref().unwrap_or(own_order).to_vec();
            let window =
                limit.map(|rows| Window { take: Some(Count::Fixed(rows)), ..Window::default() });
            answer = Cow::Owned(match own_window {
                Some(_) => tree.clone().arranged(order, own_window).arranged(Vec::new(), window),
                None => tree.clone().arranged(order, window),
            });
        }
        if *memory < MIN_MEMORY {
            return Err(QueryError::new("the memory budget must be at least 64 KiB"));
        }
        self.check_variable_order()?;
        shard.map_or(Ok(()), |shard| shard::check(shard, self.query, &answer))?;
        Ok(answer)
    }

    fn check_variable_order(&self) -> Result<(), QueryError> {
        let views = || self.query.views.iter().chain([&self.query.answer]);
        let names = || views().flat_map(|view| view.tree.leaves()).flat_map(|join| &join.variables);
        let is_unknown = |name: &&String| !names().any(|known| **known == ***name);
        let Some(unknown) = self.options.variable_order.iter().find(is_unknown) else {
            return Ok(());
        };
        let (name, hint) = (excerpt(unknown), suggest(unknown, names()));
        Err(QueryError::new(format!(
            "the variable order names `{name}`, which the query neither joins nor returns{hint}"
        )))
    }

    fn session(&self, answer: &Operator) -> Result<Session<'a>, ExecuteError> {
        Session::start(
            (self.store, self.pool),
            (self.query, answer),
            (self.arguments, self.lists),
            self.options,
        )
    }
}

fn list(
    session: &mut Session<'_>,
    answer: &Operator,
    sink: &Sink<'_>,
) -> Result<Stats, ExecuteError> {
    conclude(evaluate::prepare(session, answer))?;
    let output = Output::new(session, sink);
    let columns: Vec<usize> = (0..session.query.visible).collect();
    evaluate_shard(session, answer, &columns, &|rows| output.push(rows))?;
    Ok(stats(session, output.finish()))
}

fn count(session: &mut Session<'_>, answer: &Operator) -> Result<Stats, ExecuteError> {
    conclude(evaluate::prepare(session, answer))?;
    let total = AtomicU64::new(0);
    evaluate_shard(session, answer, &[], &|rows| {
        let _ =
            total.fetch_update(Relaxed, Relaxed, |total| Some(total.saturating_add(rows.total())));
        Ok(())
    })?;
    match total.into_inner() {
        u64::MAX => Err(ExecuteError::overflow("the answer has more rows than 64 bits can count")),
        rows => Ok(stats(session, rows)),
    }
}

/// Passes some columns of the answer, or of the shard of it that is asked for, to `sink`.
fn evaluate_shard(
    session: &Session<'_>,
    answer: &Operator,
    columns: &[usize],
    sink: &RowSink<'_>,
) -> Result<(), ExecuteError> {
    let keys = match session.options.shard {
        Some(shard) => shard::keys(session, answer, shard)?,
        None => Some(Keys::default()),
    };
    let Some(keys) = &keys else { return Ok(()) };
    let demand = Demand { counted: true, ..Demand::of(columns, keys) };
    conclude(evaluate::evaluate(session, answer, demand, sink))
}

fn stats(Session { context, .. }: &Session<'_>, rows: u64) -> Stats {
    Stats {
        rows,
        nodes: context.nodes.load(Relaxed),
        work: context.work.load(Relaxed),
        peak_bytes: context.memory.peak() as u64,
        elapsed: context.started.elapsed(),
    }
}
