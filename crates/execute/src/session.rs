//! What all the operators of one run share.

use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use quadrille_algebra::{Fetch, Operator, Query};
use quadrille_format::{Code, Kind, Span, Value, key};
use quadrille_join::{Context, Filter, Memory, ScratchPool};
use quadrille_reader::{CarriedColumn, ColumnReader, Damage, Store};
use quadrille_spill::{KeySorter, Space, TempFolder};

use crate::analysis::Analysis;
use crate::budget::Budget;
use crate::constants::Constants;
use crate::error::{ExecuteError, Flow, conclude};
use crate::options::Options;
use crate::recursions::Recursions;
use crate::rows::{Data, RowBuffer, RowSink};
use crate::schedule::Schedule;
use crate::table::KeyTable;
use crate::temporary::TemporaryTrie;
use crate::universe::Universe;

/// Rows between looks at the clock, outside a join. They take some tens of microseconds.
const ROWS_PER_CHECK: usize = 1 << 12;

pub struct Session<'a> {
    pub store: &'a Store,
    pub query: &'a Query,
    pub options: &'a Options,
    pub schedule: Schedule,
    pub budget: Budget,
    temp_folder: TempFolder,
    pub context: Context<'a>,
    pub universe: Universe<'a>,
    pub constants: Constants<'a>,
    /// For each view, all its rows, once they have been needed.
    pub whole: Vec<OnceLock<Arc<TemporaryTrie>>>,
    pub recursions: Recursions,
    pub analysis: Analysis,
    /// What keeps some joins, each known by its address, to one shard.
    pub cuts: Vec<(usize, Filter<'static>)>,
    /// Or else the operator that is kept to one, a column of it, and the shard's spans of that.
    pub stripes: Option<(usize, usize, Arc<[Span]>)>,
}

impl<'a> Session<'a> {
    /// A session for running `answer`, which reads the views and constants of `query`.
    pub fn start(
        (store, pool): (&'a Store, &'a ScratchPool),
        (query, answer): (&'a Query, &Operator),
        (arguments, lists): (&'a [Value<'a>], &'a [Vec<Value<'a>>]),
        options: &'a Options,
    ) -> Result<Self, ExecuteError> {
        let schedule = Schedule::new(query, answer);
        let budget = Budget::new(options.memory, options.threads, &schedule);
        let context = Context {
            kernel: options.kernel,
            strategy: options.strategy,
            scratch: budget.scratch,
            pool,
            memory: Memory::new(budget.keys),
            spare_threads: AtomicUsize::new(budget.threads - 1),
            watch: &options.watch,
            started: Instant::now(),
            nodes: AtomicU64::new(0),
            work: AtomicU64::new(0),
        };
        let constants = Constants::new((query, answer), arguments, lists, &context)?;
        let session = Self {
            store,
            query,
            options,
            schedule,
            universe: Universe::new(store.dictionary(), budget.readers / 2)?,
            budget,
            temp_folder: TempFolder::new(options.temp_dir.clone(), options.temp_limit),
            context,
            constants,
            whole: vec![OnceLock::new(); query.views.len()],
            recursions: Recursions::default(),
            analysis: Analysis::default(),
            cuts: Vec::new(),
            stripes: None,
        };
        conclude(session.encode_constants(answer))?;
        Ok(session)
    }

    /// Gives a code to every constant that can be output, and to null if an outer join can give it.
    pub fn encode_constants(&self, answer: &Operator) -> Flow {
        let shown = self.constants.shown(self.query, answer);
        if shown.is_empty() {
            return Ok(());
        }
        let mut absent = KeySorter::new(usize::MAX, &self.space(self.budget.keys));
        for value in shown {
            if self.universe.code(value)?.is_none() {
                absent.push(&key::of(value))?;
            }
        }
        self.universe.add_layer(absent, &self.space(self.budget.values))
    }

    /// The code of a constant that can be output.
    pub fn code_of(&self, constant: usize) -> Result<Code, Damage> {
        let code = self.universe.code(&self.constants[constant])?;
        Ok(code.expect("the constants that can be output get their codes first"))
    }

    /// For some columns of `tree`, the type of each that comes as values.
    pub fn value_kinds(&self, tree: &Operator, columns: &[usize]) -> Vec<Option<Kind>> {
        columns.iter().map(|&column| self.query.value_kind(tree, column)).collect()
    }

    /// The value in one row of a column. Text is assembled in `text`.
    pub fn value_at<'v>(
        &self,
        data: Data<'v>,
        row: usize,
        text: &'v mut Vec<u8>,
    ) -> Result<Value<'v>, Damage> {
        match data {
            Data::Codes(codes) => self.universe.value(codes[row], text),
            Data::Values(values) => Ok(values.get(row)),
        }
    }

    /// The column that `fetch` reads.
    pub fn carried(&self, fetch: &Fetch) -> CarriedColumn<'a> {
        self.store.carried(&fetch.record, fetch.column).expect("only carried columns are fetched")
    }

    /// A reader of `column`, which is one of so many that a thread has at once.
    pub fn reader<'c>(&self, column: CarriedColumn<'c>, sharers: usize) -> ColumnReader<'c> {
        ColumnReader::new(column, self.context.kernel, self.budget.readers / sharers)
    }

    /// An empty table, for columns with values of these types or else with codes.
    pub fn table(&self, types: &[Option<Kind>], room: usize) -> KeyTable {
        KeyTable::new(self.context.kernel, types, room)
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

    /// An empty buffer for rows of these types.
    pub fn buffer<'s>(&self, types: &[Option<Kind>], sink: &'s RowSink<'s>) -> RowBuffer<'s> {
        RowBuffer::new(types, self.budget.scratch, sink)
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
