//! Running a query once: for its rows, its count or its plan.

use std::borrow::Cow;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use quadrille_algebra::{Limit, QueryError, RowCount};
use quadrille_join::ScratchPool;
use quadrille_plan::{Node, Plan};
use quadrille_reader::Store;
use quadrille_value::Value;
use quadrille_value::text::{excerpt, suggest};

use crate::demand::{Demand, PushedFilters};
use crate::error::{ExecuteError, conclude};
use crate::options::{MIN_MEMORY, Options, Shard};
use crate::output::{AnswerSink, AnswerWriter};
use crate::rows::RowSink;
use crate::session::Session;
use crate::shard::partial;
use crate::{evaluate, explain, shard};

/// A query, and all that is needed to run it once.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The database that the query was checked against.
    pub store: &'a Store,
    /// The scratch that earlier queries of that database have left.
    pub pool: &'a ScratchPool,
    /// The query's plan.
    pub plan: &'a Plan,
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
    pub fn rows(&self, sink: &AnswerSink<'_>) -> Result<Stats, ExecuteError> {
        self.with_session(false, |session, answer| list(session, answer, sink))
    }

    /// Whether the answer needs every shard, so that each can only give a [partial](Self::partial) one.
    pub fn needs_merging(&self) -> bool {
        partial::is_needed(&self.arranged())
    }

    /// What the shard of the options gives towards such an answer. Unless it `is_run`, this only
    /// checks that it can.
    pub fn partial(&self, is_run: bool) -> Result<Vec<u8>, ExecuteError> {
        self.check_options()?;
        let (answer, shard) =
            (self.arranged(), self.options.shard.unwrap_or(Shard { index: 0, count: 1 }));
        let (mut session, bytes) = (self.session(&answer)?, Mutex::new(Vec::new()));
        let lower = partial::ShardPlan::of(&session, &answer)?;
        shard::check(shard, self.plan, lower.input(), false)?;
        if is_run && prepare(&mut session, &lower.node, lower.input(), false)? {
            let columns = Vec::from_iter(0..lower.node.width());
            run(&session, &lower.node, &columns, &|rows| {
                partial::write(&session, rows, &mut bytes.lock())
            })?;
        }
        Ok(partial::seal(bytes.into_inner()))
    }

    /// Counts the rows of the answer, listing as few as it can.
    pub fn count(&self) -> Result<Stats, ExecuteError> {
        self.with_session(true, count)
    }

    /// Describes how the answer would be found, or only counted if `counting`.
    /// With `analyze` the query is run, and what happened is added.
    pub fn explain(&self, counting: bool, analyze: bool) -> Result<String, ExecuteError> {
        self.with_session(counting, |session, answer| match analyze {
            true => analysed_plan(session, answer, counting),
            false => explain::plan(session, answer, counting),
        })
    }

    /// Passes on a session and the answer that it is to list, or only to count if `counting`.
    fn with_session<T>(
        &self,
        counting: bool,
        then: impl FnOnce(&mut Session<'_>, &Node) -> Result<T, ExecuteError>,
    ) -> Result<T, ExecuteError> {
        let Options { partials, shard, limit, .. } = self.options;
        if let Some((plan, analyze)) = &self.plan.explained {
            let options = &Options { order: None, limit: None, ..self.options.clone() };
            let lines = Request { plan, options, ..*self }.explain(false, *analyze)?;
            return Request { plan: &self.plan.of_lines(&lines), ..*self }
                .with_session(counting, then);
        }
        let for_shards =
            self.plan.for_shards.as_deref().filter(|_| shard.is_some() || partials.is_some());
        let plan = for_shards.unwrap_or(self.plan);
        let merging =
            partials.as_ref().map(|partials| partial::merging(plan, partials)).transpose()?;
        // Shards are cut by the query's own atoms, and a limit makes listing cheap.
        let for_counting =
            plan.for_counting.as_deref().filter(|_| counting && shard.is_none() && limit.is_none());
        let request = Request { plan: merging.as_ref().or(for_counting).unwrap_or(plan), ..*self };
        let answer = request.answer()?;
        then(&mut request.session(&answer)?, &answer)
    }

    /// The [arranged](Self::arranged) answer. Fails if the options do not suit the query.
    fn answer(&self) -> Result<Cow<'a, Node>, QueryError> {
        let answer = self.check_options().map(|()| self.arranged())?;
        self.options.shard.map_or(Ok(()), |shard| {
            shard::check(shard, self.plan, &answer, self.plan.is_ungrouped_aggregate)
        })?;
        Ok(answer)
    }

    /// The tree of the answer, with the order and the limit that the options ask for.
    fn arranged(&self) -> Cow<'a, Node> {
        let Options { order, limit, .. } = self.options;
        let mut answer = Cow::Borrowed(&self.plan.answer.root);
        if order.is_some() || limit.is_some() {
            let (node, written_order, written_limit) = self.plan.answer.root.arrangement();
            let order = order.as_deref().unwrap_or(written_order).to_vec();
            let limit =
                limit.map(|rows| Limit { take: Some(RowCount::Fixed(rows)), ..Limit::default() });
            answer = Cow::Owned(self.plan.numbered(match written_limit {
                Some(_) => node.clone().arranged(order, written_limit).arranged(Vec::new(), limit),
                None => node.clone().arranged(order, limit),
            }));
        }
        answer
    }

    fn check_options(&self) -> Result<(), QueryError> {
        if self.options.memory < MIN_MEMORY {
            return Err(QueryError::new("the memory budget must be at least 64 KiB"));
        }
        let joins = || self.plan.roots_with(&self.plan.answer.root).flat_map(Node::triejoins);
        let names = || joins().flat_map(|join| &join.variables);
        let is_unknown = |name: &&String| !names().any(|known| **known == ***name);
        let Some(unknown) = self.options.variable_order.iter().find(is_unknown) else {
            return Ok(());
        };
        let (name, hint) = (excerpt(unknown), suggest(unknown, names()));
        Err(QueryError::new(format!(
            "the variable order names `{name}`, which the query neither joins nor returns{hint}"
        )))
    }

    fn session(&self, answer: &Node) -> Result<Session<'a>, ExecuteError> {
        Session::start(
            self.store,
            self.pool,
            self.plan,
            answer,
            self.arguments,
            self.lists,
            self.options,
        )
    }
}

fn list(
    session: &mut Session<'_>,
    answer: &Node,
    sink: &AnswerSink<'_>,
) -> Result<Stats, ExecuteError> {
    let has_rows = prepare(session, answer, answer, true)?;
    let output = AnswerWriter::new(session, sink);
    let columns: Vec<usize> = (0..session.plan.answer.columns.len()).collect();
    if has_rows {
        run(session, answer, &columns, &|rows| output.push(rows))?;
    }
    Ok(stats(session, output.finish()))
}

fn count(session: &mut Session<'_>, answer: &Node) -> Result<Stats, ExecuteError> {
    let total = AtomicU64::new(0);
    if !prepare(session, answer, answer, true)? {
        return Ok(stats(session, 0));
    }
    run(session, answer, &[], &|rows| {
        let _ =
            total.fetch_update(Relaxed, Relaxed, |total| Some(total.saturating_add(rows.total())));
        Ok(())
    })?;
    match total.into_inner() {
        u64::MAX => Err(ExecuteError::overflow("the answer has more rows than 64 bits can count")),
        rows => Ok(stats(session, rows)),
    }
}

/// Runs `answer`, and describes its plan with what happened.
fn analysed_plan(
    session: &mut Session<'_>,
    answer: &Node,
    counting: bool,
) -> Result<String, ExecuteError> {
    session.plan.roots_with(answer).for_each(|root| session.analysis.add(root));
    let Stats { rows, nodes, work, peak_bytes, elapsed } =
        if counting { count(session, answer) } else { list(session, answer, &|_| true) }?;
    let pages = session.store.image().pages_touched();
    let [rows, nodes, pages, work] =
        [(rows, "row"), (nodes, "node"), (pages, "page"), (work, "step")]
            .map(|(count, noun)| explain::counted(count as f64, noun));
    let (bytes, time) = (explain::number(peak_bytes as f64), elapsed.as_secs_f64() * 1e3);
    let plan = explain::plan(session, answer, counting)?;
    Ok(format!(
        "{plan}actual: {rows}, {nodes}, {pages}, {work} of work, {bytes} bytes at peak, {time:.3} ms\n"
    ))
}

/// Runs what must come before `answer`, and keeps `node`, which lies in it, to any shard that is asked
/// for. Returns false if that has no row.
fn prepare(
    session: &mut Session<'_>,
    answer: &Node,
    node: &Node,
    keeps_equals: bool,
) -> Result<bool, ExecuteError> {
    conclude(evaluate::prepare(session, answer))?;
    Ok(session
        .options
        .shard
        .map_or(Ok(true), |shard| shard::keep(session, node, shard, keeps_equals))?)
}

/// Passes some columns of `answer` to `sink`.
fn run(
    session: &Session<'_>,
    answer: &Node,
    columns: &[usize],
    sink: &RowSink<'_>,
) -> Result<(), ExecuteError> {
    conclude(session.on_enough_stack(|| {
        let filters = PushedFilters::default();
        evaluate::evaluate(
            session,
            answer,
            Demand { weighted: true, ..Demand::of(columns, &filters) },
            sink,
        )
    }))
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
