//! The arguments that say which database to open, and how to run a query.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueEnum};
use quadrille::{
    BuildOptions, Cancel, Database, Language, OpenOptions, PrepareOptions, Query, Run, Strategy,
    Traffic, WaitLimit,
};
use quadrille_value::text::url_of;

use crate::failure::{Failure, tell};
use crate::fetching;
use crate::units::{parse_duration, parse_size};

#[derive(Args)]
pub struct DatabaseArguments {
    /// The database: a file, or an http://, https:// or s3:// URL
    #[arg(value_name = "DB")]
    pub path: PathBuf,
    /// Read the file into memory, so that no other program's changing it can matter
    #[arg(long)]
    no_mmap: bool,
    #[command(flatten)]
    cache: CacheArguments,
}

/// Where the pages of a remote database are kept.
#[derive(Args)]
pub struct CacheArguments {
    /// Keep a remote database's pages in this folder between runs
    #[arg(long, value_name = "FOLDER")]
    cache_dir: Option<PathBuf>,
    /// The most that this folder may hold [default: 4GiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, requires = "cache_dir")]
    cache_limit: Option<usize>,
}

impl DatabaseArguments {
    pub fn open(&self) -> Result<Database, Failure> {
        let options = self.cache.for_opening(&self.path).in_memory(self.no_mmap);
        Ok(Database::open_with(&self.path, &options)?)
    }
}

impl CacheArguments {
    /// The options for opening the database at `path`. If that is a URL, long fetches will be shown.
    pub fn for_opening(&self, path: &Path) -> OpenOptions {
        let traffic = Traffic::new();
        if url_of(path).is_some() {
            fetching::show(&traffic);
        }
        let options = OpenOptions::new().traffic(&traffic);
        let options = apply(options, self.cache_dir.as_ref(), OpenOptions::cache_dir);
        apply(options, self.cache_limit.map(|bytes| bytes as u64), OpenOptions::cache_limit)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum LanguageName {
    Rules,
    Sql,
    Sparql,
}

/// How the text of a query is read.
#[derive(Args, Clone)]
pub struct LanguageArguments {
    /// The query's language [default: told from its text]
    #[arg(long, value_enum)]
    language: Option<LanguageName>,
    /// The relation that SPARQL reads; needed only if several hold RDF
    #[arg(long, value_name = "RELATION")]
    pub dataset: Option<String>,
    /// Make SPARQL's default graph the union of all graphs
    #[arg(long)]
    pub union_graph: bool,
}

impl LanguageArguments {
    pub fn prepare(&self, database: &Database, text: &str) -> Result<Query, Failure> {
        let language = self.language.map(|name| match name {
            LanguageName::Rules => Language::Rules,
            LanguageName::Sql => Language::Sql,
            LanguageName::Sparql => Language::Sparql,
        });
        let options = PrepareOptions::new().union_graph(self.union_graph);
        let options = apply(options, language, PrepareOptions::language);
        let query = database
            .prepare_with(text, &apply(options, self.dataset.as_ref(), PrepareOptions::dataset))?;
        query.warnings().iter().for_each(|warning| tell(format_args!("warning: {warning}")));
        Ok(query)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum StrategyName {
    /// Make whichever move is cheapest for each cell, with lockstep as the safeguard
    Auto,
    /// Only split: Radix Triejoin as its paper gives it
    Lockstep,
}

/// A load cannot do with as little as a query can.
const MIN_BUILD_MEMORY: usize = 1 << 20;

/// What a query may use, whatever it asks.
#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// The most threads to use [default: all cores]
    #[arg(long, short_alias = 'j', value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    threads: Option<u32>,
    /// The memory budget [default: 256MiB, or a quarter of a container's limit]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<usize>,
    /// Where to spill what does not fit [default: a temporary folder that is not in memory]
    #[arg(long, value_name = "FOLDER")]
    temp_dir: Option<PathBuf>,
    /// Fail when the temporary files pass this size
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    temp_limit: Option<usize>,
    /// The most new values and copies of rows that a recursion may make [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    recursion_limit: Option<usize>,
    /// Give up after this long, such as 10s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Which moves the executor may make
    #[arg(long, value_enum, default_value = "auto")]
    strategy: StrategyName,
    /// Do not use vector instructions
    #[arg(long)]
    portable_kernels: bool,
}

/// Applies an option that may not have been given.
pub fn apply<T, U>(target: T, option: Option<U>, set: impl FnOnce(T, U) -> T) -> T {
    match option {
        Some(value) => set(target, value),
        None => target,
    }
}

impl Resources {
    pub fn run(&self, query: &Query, cancel: &Cancel) -> Run {
        self.configure(query.run(), cancel)
    }

    pub fn configure(&self, run: Run, cancel: &Cancel) -> Run {
        let strategy = match self.strategy {
            StrategyName::Auto => Strategy::Auto,
            StrategyName::Lockstep => Strategy::Lockstep,
        };
        let run =
            run.strategy(strategy).portable_kernels(self.portable_kernels).cancel_with(cancel);
        let run = apply(run, self.threads, |run, threads| run.threads(threads as usize));
        let run = apply(run, self.memory, Run::memory);
        let run = apply(run, self.temp_limit, |run, bytes| run.temp_limit(bytes as u64));
        let run = apply(run, self.recursion_limit, |run, bytes| run.recursion_limit(bytes as u64));
        apply(apply(run, self.temp_dir.as_ref(), Run::temp_dir), self.timeout, Run::timeout)
    }

    /// What makes the timeout, counted from now, and `cancel` end a wait for a remote database.
    pub fn wait_limit(&self, cancel: &Cancel) -> WaitLimit {
        let cancel = cancel.clone();
        let limit = WaitLimit::new().cancel_if(move || cancel.is_cancelled());
        apply(limit, self.timeout, WaitLimit::timeout)
    }

    /// The options for building a database beside a run.
    pub fn for_building(&self) -> BuildOptions {
        let options = apply(BuildOptions::new(), self.memory, |options, bytes| {
            options.memory(bytes.max(MIN_BUILD_MEMORY))
        });
        let options =
            apply(options, self.temp_limit, |options, bytes| options.temp_limit(bytes as u64));
        let options =
            apply(options, self.threads, |options, threads| options.threads(threads as usize));
        apply(options, self.temp_dir.as_ref(), BuildOptions::temp_dir)
    }
}

/// Which part of an answer is wanted.
#[derive(Args)]
#[command(next_help_heading = "Answer")]
pub struct AnswerArguments {
    /// Give at most this many rows
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Sort by these columns, such as 'a, b desc'; nulls come last
    #[arg(long, value_name = "COLUMNS")]
    order_by: Option<String>,
    /// Give only the I-th of N disjoint parts of the answer, I from 0
    #[arg(long, value_name = "I/N", value_parser = parse_shard)]
    shard: Option<(u32, u32)>,
}

impl AnswerArguments {
    pub fn narrow(&self, run: Run) -> Run {
        let run =
            apply(apply(run, self.limit, Run::limit), self.order_by.as_deref(), Run::order_by);
        apply(run, self.shard, |run, (index, count)| run.shard(index, count))
    }
}

fn parse_shard(text: &str) -> Result<(u32, u32), String> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| Some((index.trim().parse().ok()?, count.trim().parse().ok()?)));
    numbers
        .filter(|(index, count)| index < count)
        .ok_or_else(|| "expected I/N with I from 0 to N-1, such as 0/4".into())
}

pub fn parse_assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

/// All that `query` and `explain` say about a run.
#[derive(Args)]
pub struct RunRequest {
    #[command(flatten)]
    reading: LanguageArguments,
    /// Only count the rows of the answer
    #[arg(long)]
    pub count: bool,
    /// Give $NAME, or SPARQL's ?NAME, a value; it is never read as part of the query
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = parse_assignment)]
    parameters: Vec<(String, String)>,
    /// Bind these variables first, such as 'b,a', as far as the layouts allow
    #[arg(long, value_name = "VARIABLES", value_delimiter = ',')]
    variable_order: Vec<String>,
    #[command(flatten)]
    selection: AnswerArguments,
    #[command(flatten)]
    pub resources: Resources,
}

impl RunRequest {
    pub fn prepare(
        &self,
        database: &Database,
        text: &str,
        cancel: &Cancel,
    ) -> Result<Query, Failure> {
        self.resources.wait_limit(cancel).apply(|| self.reading.prepare(database, text))
    }

    /// The run of `query`. If it is one of `several`, it takes only the parameters that it has.
    pub fn run(&self, query: &Query, several: bool, cancel: &Cancel) -> Run {
        let run = self.selection.narrow(self.resources.run(query, cancel));
        let parameters = self
            .parameters
            .iter()
            .map(|(name, value)| (name.trim_start_matches(['$', '?']), value));
        let parameters = parameters
            .filter(|(name, _)| !several || query.parameters().any(|(known, _)| known == *name));
        parameters
            .fold(run, |run, (name, value)| run.bind_text(name, value))
            .variable_order(self.variable_order.iter().map(|name| name.trim()))
    }
}
