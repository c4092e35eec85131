//! What all the operators of one run share.

pub mod analysis;
pub mod budget;
pub mod cancel_check;
pub mod constants;
pub mod kept_rows;
pub mod pool;
pub mod recursions;
pub mod schedule;
pub mod shard_filter;
pub mod threads;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use quadrille_algebra::Term;
use quadrille_format::{Code, Span};
use quadrille_join::{Context, Domain, Memory, ScratchPool, SharedDomainBuilder};
use quadrille_plan::{Fetch, Node, Plan};
use quadrille_reader::{CarriedColumn, ColumnReader, PageError, Store};
use quadrille_spill::{KeySorter, Space, TempFolder};
use quadrille_value::{Kind, Value, key};

use crate::dictionary::query_dictionary::QueryDictionary;
use crate::error::{ExecuteError, Flow, conclude};
use crate::key_table::KeyTable;
use crate::key_table::join_table::JoinTable;
use crate::options::Options;
use crate::rows::reservation::Reservation;
use crate::rows::temporary_trie::TemporaryTrie;
use crate::rows::{ColumnSlice, RowBatch, RowBuffer, RowSink};
use crate::runs::memory::RunMemory;
use crate::runs::run::SortedRun;
use crate::session::analysis::Analysis;
use crate::session::budget::Budget;
use crate::session::constants::Constants;
use crate::session::kept_rows::KeptRows;
use crate::session::recursions::Recursions;
use crate::session::schedule::Schedule;
use crate::session::shard_filter::ShardFilter;

/// Rows between looks at the clock, outside a join. They take some tens of microseconds.
const ROWS_PER_CHECK: usize = 1 << 12;

/// The id of a hash join, the columns that are demanded of it, and whether its rows are counted.
type TableId = (usize, Vec<usize>, bool);

pub struct Session<'a> {
    pub store: &'a Store,
    pub plan: &'a Plan,
    pub options: &'a Options,
    pub schedule: Schedule,
    pub budget: Budget,
    temp_folder: TempFolder,
    pub context: Context<'a>,
    pub dictionary: QueryDictionary<'a>,
    pub constants: Constants<'a>,
    /// For each view, the trie of all its rows, and those rows as they came, once either has been needed.
    pub view_tries: Vec<OnceLock<Arc<TemporaryTrie>>>,
    pub kept_views: Vec<Mutex<Option<Arc<KeptRows>>>>,
    /// The tables of hash joins that serve every round of a recursion, or every batch of a dependent join.
    pub kept_tables: Mutex<BTreeMap<TableId, Arc<JoinTable>>>,
    pub recursions: Recursions,
    pub analysis: Analysis,
    /// The nodes that are kept to one shard, by their ids.
    pub shard_filters: BTreeMap<usize, ShardFilter>,
}

impl<'a> Session<'a> {
    /// A session for running `answer`, which reads the views and constants of `plan`.
    pub fn start(
        store: &'a Store,
        pool: &'a ScratchPool,
        plan: &'a Plan,
        answer: &Node,
        arguments: &'a [Value<'a>],
        lists: &'a [Vec<Value<'a>>],
        options: &'a Options,
    ) -> Result<Self, ExecuteError> {
        let schedule = Schedule::new(plan, answer);
        let budget = Budget::new(options.memory, options.threads, &schedule);
        let context = Context {
            kernel: options.kernel,
            strategy: options.strategy,
            scratch: budget.scratch,
            pool,
            memory: Memory::new(budget.keys, budget.tables),
            spare_threads: AtomicUsize::new(budget.threads - 1),
            watch: &options.watch,
            started: Instant::now(),
            nodes: AtomicU64::new(0),
            work: AtomicU64::new(0),
        };
        let constants = Constants::new(plan, answer, arguments, lists, &context)?;
        let session = Self {
            store,
            plan,
            options,
            schedule,
            dictionary: QueryDictionary::new(store.dictionary(), budget.decoded)?,

            budget,
            temp_folder: TempFolder::new(options.temp_dir.clone(), options.temp_limit),
            context,
            constants,
            view_tries: vec![OnceLock::new(); plan.views.len()],
            kept_views: plan.views.iter().map(|_| Mutex::default()).collect(),
            kept_tables: Mutex::default(),
            recursions: Recursions::default(),
            analysis: Analysis::default(),
            shard_filters: BTreeMap::new(),
        };
        conclude(session.encode_constants(answer))?;
        Ok(session)
    }

    /// Gives a code to every constant that can be output, and to null if an outer join can give it.
    pub fn encode_constants(&self, answer: &Node) -> Flow {
        let shown = self.constants.shown(self.plan, answer);
        if shown.is_empty() {
            return Ok(());
        }
        let mut absent = KeySorter::new(usize::MAX, &self.space(self.budget.keys));
        for value in shown {
            if self.dictionary.code(value)?.is_none() {
                absent.push(&key::of(value))?;
            }
        }
        self.dictionary.add_layer(absent, &self.space(self.budget.values))
    }

    /// The code of a constant that can be output.
    pub fn code_of(&self, constant: usize) -> Result<Code, PageError> {
        let code = self.dictionary.code(&self.constants[constant])?;
        Ok(code.expect("the constants that can be output get their codes first"))
    }

    /// The codes that `term` allows by itself: for a constant one or none, and otherwise all.
    pub fn span_of(&self, term: Term) -> Result<Span, PageError> {
        let Term::Constant(index) = term else { return Ok(Span::ALL) };
        Ok(self.dictionary.code(&self.constants[index])?.map_or(Span::EMPTY, Span::point))
    }

    /// The key set of those `codes` that lie `within` a domain, if there is room for it.
    pub fn key_set(&self, codes: &[Code], within: &Domain) -> Option<Domain> {
        let builder = SharedDomainBuilder::new(&self.context, within);
        builder.add(codes).then(|| builder.finish()).flatten()
    }

    /// The value in one row of a column. Text is assembled in `text`.
    pub fn value_at<'v>(
        &self,
        data: ColumnSlice<'v>,
        row: usize,
        text: &'v mut Vec<u8>,
    ) -> Result<Value<'v>, PageError> {
        match data {
            ColumnSlice::Codes(codes) => self.dictionary.value(codes[row], text),
            ColumnSlice::Values(values) => Ok(values.get(row)),
        }
    }

    /// The column that `fetch` reads, which must come as values.
    pub fn carried(&self, fetch: &Fetch) -> CarriedColumn<'a> {
        self.store.carried(&fetch.record, fetch.column).expect("keys come as codes")
    }

    /// A reader of `column`, which is one of so many that a thread has at once.
    pub fn reader<'c>(&self, column: CarriedColumn<'c>, sharers: usize) -> ColumnReader<'c> {
        ColumnReader::new(column, self.context.kernel, self.budget.readers / sharers)
    }

    /// An empty table, for columns with values of these types or else with codes.
    pub fn table(&self, types: &[Option<Kind>], room: usize) -> KeyTable {
        KeyTable::new(self.context.kernel, types, room)
    }

    /// A part of the memory that hash tables and kept views share. It is empty at first.
    pub fn reservation(&self) -> Reservation {
        Reservation::new(&self.context.memory, Some(self.context.memory.lease()))
    }

    /// The same, for a stage that outgrows its own share, and counts what it holds itself.
    pub fn overdraft(&self) -> Reservation {
        Reservation::new(&self.context.memory, None)
    }

    /// How many bytes a stage can expect to hold, with what it may borrow, for each of its own share.
    pub fn leverage(&self) -> usize {
        1 + self.overdraft().room() / self.budget.stage.max(1) / 2
    }

    /// Fails if the query has been cancelled, or has run out of time.
    pub fn check(&self) -> Flow {
        Ok(self.context.check()?)
    }

    /// Counts some `steps` of work outside a join, and fails if the query is to stop.
    pub fn spend(&self, steps: usize) -> Flow {
        self.context.work.fetch_add(steps as u64, Relaxed);
        self.check()
    }

    /// Space of this many bytes. It has one thread, since a join's threads fill it. Once the join
    /// is done, a sort may be given all of them.
    pub fn space(&self, memory: usize) -> Space {
        Space { memory, threads: 1, folder: self.temp_folder.clone() }
    }

    /// The space of one stage that holds rows.
    pub fn stage(&self) -> Space {
        self.space(self.budget.stage)
    }

    /// The memory that the runs of all recursions share.
    pub fn run_memory(&self) -> RunMemory<'_> {
        let used = self.recursions.used.get_or_init(Arc::default);
        RunMemory {
            context: &self.context,
            dictionary: &self.dictionary,
            space: self.stage(),
            used,
        }
    }

    /// Passes some `columns` of the rows of a `run` to `sink`, a batch at a time.
    pub fn read_run(&self, run: &SortedRun, columns: &[usize], sink: &RowSink<'_>) -> Flow {
        let (format, mut pace) = (&run.format, self.pacer());
        run.words()
            .chunks(self.budget.scratch.batch_rows(format.width) * format.width)
            .try_for_each(|words| {
                format.read(self.context.kernel, words, columns, sink)?;
                pace(words.len() / format.width)
            })
    }

    /// An empty buffer for rows of these types.
    pub fn buffer<'s>(&self, types: &[Option<Kind>], sink: &'s RowSink<'s>) -> RowBuffer<'s> {
        RowBuffer::new(types, self.budget.scratch, sink)
    }

    /// Passes each of some `rows` to `sink` as often as its weight says, and without that weight.
    pub fn pass_copies(&self, rows: &RowBatch<'_>, sink: &RowSink<'_>) -> Flow {
        if rows.weights.is_empty() {
            return sink(rows);
        } else if rows.weights.iter().all(|&weight| weight == 1) {
            return sink(&rows.once_each());
        }
        let types = Vec::from_iter(rows.columns.iter().map(|column| column.kind()));
        let pass = |copies: &RowBatch<'_>| self.check().and_then(|()| sink(copies));
        let mut copies = self.buffer(&types, &pass);
        (0..rows.len).try_for_each(|row| copies.push_copies(rows, row, rows.weight(row)))?;
        copies.flush()
    }

    /// For a loop outside a join: to be told of the rows done, and to fail if the query is to stop.
    pub fn pacer(&self) -> impl FnMut(usize) -> Flow {
        let mut unchecked = 0;
        move |rows| {
            unchecked += rows;
            if unchecked >= ROWS_PER_CHECK {
                unchecked = 0;
                self.context.check()?;
            }
            Ok(())
        }
    }
}
