//! One run of a prepared query: its parameters and options, and the ways to get its answer.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use quadrille_algebra::{Parameter, QueryError, parse_order};
use quadrille_execute::{ExecuteError, Options, Request, Shard, Stats, Strategy};
use quadrille_kernel::Kernel;
use quadrille_plan::Plan;
use quadrille_reader::WaitLimit;
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Column, Kind, Type, Value};

use crate::error::{Result, refused_query};
use crate::query::Query;
use crate::row::Batch;

/// Stops queries from another thread. Clones share one flag, which stays set.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A handle that has not been used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every run that was given this handle fail soon, with
    /// [`Cancelled`](crate::ErrorKind::Cancelled).
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Whether [`Cancel::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// The parameters and options of one run of a [`Query`]. Nothing happens until the answer is asked
/// for, which is also when a wrong parameter or option is reported.
///
/// The answer depends on none of `threads`, `memory`, `strategy`, `variable_order` and
/// `portable_kernels`, though without an order the rows may come in any.
#[derive(Clone)]
#[must_use = "a run does nothing until its answer is asked for"]
pub struct Run {
    pub(crate) query: Query,
    pub(crate) options: Options,
    arguments: Vec<Value<'static>>,
    /// The values of each parameter that is a list, once one has been bound.
    lists: Vec<Vec<Value<'static>>>,
    bound: Vec<BoundParameter>,
    /// The first thing that was found wrong.
    mistake: Option<QueryError>,
}

/// How a parameter has been given its value.
#[derive(Clone, Copy, PartialEq)]
enum BoundParameter {
    Not,
    AsValue,
    /// As a value of a column of this kind.
    AsCell(Kind),
    AsText,
}

/// What a parameter is given.
enum Given {
    One(Value<'static>),
    List(Vec<Value<'static>>),
}

impl Query {
    /// Sets up one run, with the default options and no parameter bound.
    pub fn run(&self) -> Run {
        let count = self.0.plan.parameters.len();
        Run {
            query: self.clone(),
            options: Options::default(),
            arguments: vec![Value::Null; count],
            lists: Vec::new(),
            bound: vec![BoundParameter::Not; count],
            mistake: None,
        }
    }
}

impl Run {
    /// Gives the parameter `$name` a value, which behaves as the same constant would. So a string
    /// is read as a date or a timestamp where it meets one. In SPARQL a string is the term that it spells
    /// in N-Triples, if it spells one, and any other value is its literal.
    pub fn bind<'v>(self, name: &str, value: impl Into<Value<'v>>) -> Self {
        self.bind_with(name, BoundParameter::AsValue, |_| Ok(Given::One(value.into().into_owned())))
    }

    /// The same for a value of a column of this `kind`, which may say more than the value does.
    #[doc(hidden)]
    pub fn bind_cell(self, name: &str, value: Value<'static>, kind: Kind) -> Self {
        self.bind_with(name, BoundParameter::AsCell(kind), |_| Ok(Given::One(value)))
    }

    /// Gives the parameter of `IN $name` or `= ANY($name)` its values. However many they are, they
    /// are looked up together.
    pub fn bind_list<'v>(
        self,
        name: &str,
        values: impl IntoIterator<Item = impl Into<Value<'v>>>,
    ) -> Self {
        let values = values.into_iter().map(|value| value.into().into_owned());
        self.bind_with(name, BoundParameter::AsValue, |_| Ok(Given::List(values.collect())))
    }

    /// Gives the parameter `$name` the value that `text` spells in the parameter's type, as a
    /// command line would. The text is never read as part of the query. The values of a list have
    /// commas between them, and double quotes around any that hold a comma.
    pub fn bind_text(self, name: &str, text: &str) -> Self {
        self.bind_with(name, BoundParameter::AsText, |parameter| match parameter.is_list {
            true => parameter.parse_list(text).map(Given::List),
            false => parameter.parse(text).map(|value| Given::One(value.into_owned())),
        })
    }

    fn bind_with(
        mut self,
        name: &str,
        how: BoundParameter,
        read: impl FnOnce(&Parameter) -> Result<Given, QueryError>,
    ) -> Self {
        let parameters = &self.query.0.plan.parameters;
        let outcome = match parameters.iter().position(|parameter| parameter.name == name) {
            Some(index) => read(&parameters[index]).and_then(|given| {
                match (given, parameters[index].is_list) {
                    (Given::One(Value::Null), _) if parameters[index].is_variable => {
                        return Err(QueryError::new(format!(
                            "null is no RDF term; give ?{} no value to leave it free",
                            excerpt(name)
                        )));
                    }
                    (Given::One(value), false) => self.arguments[index] = value,
                    (Given::List(values), true) => {
                        self.lists.resize(parameters.len(), Vec::new());
                        self.lists[index] = values;
                    }
                    (_, is_list) => {
                        let wanted =
                            if is_list { "a list" } else { "one value; a list needs `IN $name`" };
                        return Err(QueryError::new(format!(
                            "the parameter ${} takes {wanted}",
                            excerpt(name)
                        )));
                    }
                }
                self.bound[index] = how;
                Ok(())
            }),
            None => {
                let hint = suggest(name, parameters.iter().map(|parameter| &parameter.name));
                Err(QueryError::new(format!("the query has no parameter ${}{hint}", excerpt(name))))
            }
        };
        self.mistake = self.mistake.or(outcome.err());
        self
    }

    /// Gives at most this many rows, and does only the work that they need.
    pub fn limit(mut self, rows: u64) -> Self {
        self.options.limit = Some(rows);
        self
    }

    /// Sorts the answer by columns such as `"city, count desc"`, in place of any `ORDER BY`.
    /// Nulls come last.
    pub fn order_by(mut self, columns: &str) -> Self {
        match parse_order(self.query.columns(), columns) {
            Ok(order) => self.options.order = Some(order),
            Err(mistake) => drop(self.mistake.get_or_insert(mistake)),
        }
        self
    }

    /// Gives only part `index`, from 0, of `count` disjoint parts of the answer. The parts depend
    /// on the database, the query and its parameters alone. A limit, an aggregate without
    /// groups, and SPARQL's `NOW` and random values cannot be sharded.
    pub fn shard(mut self, index: u32, count: u32) -> Self {
        self.options.shard = Some(Shard { index, count });
        self
    }

    /// Uses at most this many threads, the caller's included. The default is one for each core.
    /// An iterator's query runs beside the thread that reads it, and that one is not counted.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = threads;
        self
    }

    /// Holds at most this many bytes: at least 64 KiB. The default is 256 MiB, or a quarter of the
    /// limit of the process's container if that is less.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.options.memory = bytes;
        self
    }

    /// Spills to this folder. The default is the system's temporary one or, if that is in memory,
    /// one that is not.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.temp_dir = Some(folder.into());
        self
    }

    /// Fails if its temporary files would have more than this many bytes at once.
    pub fn temp_limit(mut self, bytes: u64) -> Self {
        self.options.temp_limit = Some(bytes);
        self
    }

    /// Lets a recursion make this many bytes of new values and of copies of rows, 1 GiB by default,
    /// before it is taken to be endless and fails. A round that makes any counts as 1 KiB or more.
    pub fn recursion_limit(mut self, bytes: u64) -> Self {
        self.options.recursion_limit = bytes;
        self
    }

    /// Fails with [`TimedOut`](crate::ErrorKind::TimedOut) if the run lasts longer than this.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.watch.timeout = Some(timeout);
        self
    }

    /// Stops when `cancel` is used.
    pub fn cancel_with(self, cancel: &Cancel) -> Self {
        let cancel = cancel.clone();
        self.cancel_if(move || cancel.is_cancelled())
    }

    /// Stops when `should_stop` says so. It is asked often and on any thread; the thread that waits
    /// for the answer asks it at least every 50 ms.
    pub fn cancel_if(mut self, should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.options.watch.interrupts.push(Arc::new(should_stop));
        self
    }

    /// Tells `report` how each recursion is going: at most ten times a second, on any of the run's threads.
    pub fn on_round(
        mut self,
        report: impl Fn(&quadrille_execute::Round<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.options.on_round = Some(Arc::new(report));
        self
    }

    /// Chooses which moves the executor may make.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.options.strategy = strategy;
        self
    }

    /// Binds these variables first and in this order, as far as the relations' layouts allow.
    pub fn variable_order(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.variable_order = names.into_iter().map(Into::into).collect();
        self
    }

    /// Uses the portable kernels, even where the processor has vector instructions.
    pub fn portable_kernels(mut self, portable: bool) -> Self {
        self.options.kernel = if portable { Kernel::PORTABLE } else { Kernel::detect() };
        self
    }

    /// The number of rows in the answer. It multiplies where it can, and does not list them.
    pub fn count(&self) -> Result<u64> {
        self.count_with_stats().map(|stats| stats.rows)
    }

    /// The same, as [`Stats::rows`], with what it took.
    pub fn count_with_stats(&self) -> Result<Stats> {
        self.request(|request| request.count())
    }

    /// Passes the answer to `take` until it returns false. This is the fastest way to get many
    /// rows: the query's own threads call `take`, several at once unless the answer is ordered.
    pub fn for_each_batch(&self, take: impl Fn(&Batch) -> bool + Sync) -> Result<Stats> {
        self.request(|request| {
            request.rows(&|lent| {
                let batch = Batch(std::mem::take(lent));
                let more = take(&batch);
                *lent = batch.0;
                more
            })
        })
    }

    /// Whether shards can only give partial answers, which must be merged. Fails if they cannot
    /// give those either. This and the next two are for `quadrille.dask`, and may change.
    #[doc(hidden)]
    pub fn needs_merging(&self) -> Result<bool> {
        self.request(|request| Ok(request.needs_merging() && request.partial(false).map(|_| true)?))
    }

    #[doc(hidden)]
    pub fn partial(&self) -> Result<Vec<u8>> {
        self.request(|request| request.partial(true))
    }

    #[doc(hidden)]
    pub fn merging(mut self, partials: Vec<Vec<u8>>) -> Self {
        self.options.partials = Some(partials.into());
        self
    }

    /// The plan for listing the answer, for a person to read; its wording may change.
    /// With `analyze` the query is run, and what happened is added.
    pub fn explain(&self, analyze: bool) -> Result<String> {
        self.request(|request| request.explain(false, analyze))
    }

    /// The same for counting the answer.
    pub fn explain_count(&self, analyze: bool) -> Result<String> {
        self.request(|request| request.explain(true, analyze))
    }

    /// The columns of the answer, given the values of the parameters.
    pub fn columns(&self) -> Result<Vec<Column>> {
        self.with_plan(|plan, _| Ok(plan.answer.columns.clone()))
    }

    pub(crate) fn request<T>(
        &self,
        answer: impl FnOnce(Request<'_>) -> Result<T, ExecuteError>,
    ) -> Result<T> {
        let (database, options) = (&self.query.0.database, &self.options);
        let (store, pool) = (database.store(), database.pool());
        self.with_plan(|plan, arguments| {
            answer(Request { store, pool, plan, arguments, lists: &self.lists, options })
                .map_err(|error| database.failed(error.in_text(&self.query.0.text)))
        })
    }

    /// What ends this run's waits for a remote database.
    fn wait_limit(&self) -> WaitLimit {
        let watch = &self.options.watch;
        let limit = watch.timeout.into_iter().fold(WaitLimit::new(), WaitLimit::timeout);
        let interrupts = watch.interrupts.iter().cloned();
        interrupts.fold(limit, |limit, interrupt| limit.cancel_if(move || interrupt()))
    }

    /// Passes on the query as it is for these arguments, and the arguments.
    fn with_plan<T>(&self, then: impl FnOnce(&Plan, &[Value<'_>]) -> Result<T>) -> Result<T> {
        let parameters = &self.query.0.plan.parameters;
        let unbound = parameters
            .iter()
            .zip(&self.bound)
            .find(|(parameter, bound)| **bound == BoundParameter::Not && !parameter.is_variable);
        let unbound = unbound.map(|(parameter, _)| {
            QueryError::new(format!("the parameter ${} has no value", parameter.name))
        });
        if let Some(mistake) = self.mistake.clone().or(unbound) {
            return Err(refused_query(mistake));
        }
        let is_remote = self.query.0.database.store().image().is_remote();
        let _limit = is_remote.then(|| self.wait_limit().enter());
        let kind_of = |index: usize, value: &Value<'_>| match self.bound[index] {
            BoundParameter::AsCell(kind) => kind.of_cell(value),
            _ => Kind::of_value(value),
        };
        let as_text = match self.query.plan_for(&self.arguments, kind_of) {
            Ok(plan) => return then(plan.as_ref().unwrap_or(&self.query.0.plan), &self.arguments),
            Err(error) => error,
        };
        // Text that meets no column stays text, unless the query only makes sense with a number.
        let mut arguments = self.arguments.clone();
        for ((argument, &bound), parameter) in arguments.iter_mut().zip(&self.bound).zip(parameters)
        {
            if let (Value::Text(text), BoundParameter::AsText, Type::Null) =
                (&*argument, bound, parameter.kind.base)
                && let Some(value) = Parameter::literal(text)
            {
                *argument = value;
            }
        }
        let plan = self.query.plan_for(&arguments, kind_of).map_err(|_| as_text)?;
        then(plan.as_ref().unwrap_or(&self.query.0.plan), &arguments)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Run")
            .field("query", &self.query)
            .field("arguments", &self.arguments)
            .finish_non_exhaustive()
    }
}
