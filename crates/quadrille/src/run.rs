//! One run of a prepared query: its parameters and options, and the ways to get its answer.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use quadrille_format::Value;
use quadrille_format::text::{excerpt, suggest};
use quadrille_join::{JoinError, Options, Request, Shard};
use quadrille_kernel::Kernel;
use quadrille_query::{Parameter, QueryError};

use crate::error::refused;
use crate::{Batch, Batches, Query, Result, Rows, Stats, Strategy};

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
    bound: Vec<bool>,
    /// The first thing that was found wrong.
    mistake: Option<QueryError>,
}

impl Run {
    pub(crate) fn new(query: Query) -> Self {
        let count = query.0.form.parameters.len();
        Self {
            query,
            options: Options::default(),
            arguments: vec![Value::Null; count],
            bound: vec![false; count],
            mistake: None,
        }
    }

    /// Gives the parameter `$name` a value. A string for a date or a timestamp is read as one.
    pub fn bind<'v>(self, name: &str, value: impl Into<Value<'v>>) -> Self {
        self.bind_with(name, |parameter| parameter.accept(value.into()))
    }

    /// Gives the parameter `$name` the value that `text` spells in the parameter's type, as a
    /// command line would. The text is never read as part of the query.
    pub fn bind_text(self, name: &str, text: &str) -> Self {
        self.bind_with(name, |parameter| parameter.parse(text))
    }

    fn bind_with<'v>(
        mut self,
        name: &str,
        read: impl FnOnce(&Parameter) -> Result<Value<'v>, QueryError>,
    ) -> Self {
        let parameters = &self.query.0.form.parameters;
        let outcome = match parameters.iter().position(|parameter| parameter.name == name) {
            Some(index) => read(&parameters[index]).map(|value| {
                (self.arguments[index], self.bound[index]) = (value.into_owned(), true);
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
        match self.query.0.form.parse_order(columns) {
            Ok(order) => self.options.order = Some(order),
            Err(mistake) => drop(self.mistake.get_or_insert(mistake)),
        }
        self
    }

    /// Gives only part `index`, from 0, of `count` disjoint parts of the answer. The parts depend
    /// on the database, the query and its parameters alone. A limit, or an aggregate without
    /// groups, cannot be sharded.
    pub fn shard(mut self, index: u32, count: u32) -> Self {
        self.options.shard = Some(Shard { index, count });
        self
    }

    /// Uses at most this many threads, the caller's included. The default is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = threads;
        self
    }

    /// Holds at most this many bytes: 256 MiB by default, and at least 64 KiB.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.options.memory = bytes;
        self
    }

    /// Spills to this folder, and not to the system's temporary one.
    pub fn temp_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.temp_dir = Some(folder.into());
        self
    }

    /// Fails with [`TimedOut`](crate::ErrorKind::TimedOut) if the run lasts longer than this.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.options.timeout = Some(timeout);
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
        self.options.interrupts.push(Arc::new(should_stop));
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

    /// The answer, row by row. Dropping the iterator stops the query.
    pub fn rows(self) -> Result<Rows> {
        self.batches().map(Rows::new)
    }

    /// The answer, batch by batch. Dropping the iterator stops the query.
    pub fn batches(self) -> Result<Batches> {
        Batches::start(self)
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

    /// The plan for listing the answer, for a person to read; its wording may change.
    /// With `analyze` the query is run, and what happened is added.
    pub fn explain(&self, analyze: bool) -> Result<String> {
        self.request(|request| request.explain(false, analyze))
    }

    /// The same for counting the answer.
    pub fn explain_count(&self, analyze: bool) -> Result<String> {
        self.request(|request| request.explain(true, analyze))
    }

    pub(crate) fn request<T>(
        &self,
        answer: impl FnOnce(Request<'_>) -> Result<T, JoinError>,
    ) -> Result<T> {
        let (database, form) = (&self.query.0.database, &self.query.0.form);
        let unbound = self.bound.iter().position(|bound| !bound);
        let unbound = unbound.map(|index| {
            QueryError::new(format!("the parameter ${} has no value", form.parameters[index].name))
        });
        if let Some(mistake) = self.mistake.clone().or(unbound) {
            return Err(refused(mistake));
        }
        answer(Request {
            store: database.store(),
            query: form,
            arguments: &self.arguments,
            options: &self.options,
        })
        .map_err(|error| database.failed(error))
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
