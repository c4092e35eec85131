//! What all the operators of one run share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use quadrille_algebra::{Constant, Join, Measure, Operator, Query, Term};
use quadrille_format::{Code, Kind, Value, key};
use quadrille_join::{Context, Memory, ScratchPool, Trace};
use quadrille_reader::{Damage, Store};
use quadrille_spill::{KeySorter, Space};

use crate::budget::Budget;
use crate::error::{ExecuteError, Flow, conclude};
use crate::options::Options;
use crate::rows::{Data, RowBuffer, RowSink};
use crate::schedule::Schedule;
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
    pub context: Context<'a>,
    pub universe: Universe<'a>,
    /// The value of each of the query's constants.
    pub constants: Vec<Value<'a>>,
    /// For each view, all its rows, once they have been needed.
    pub whole: Vec<OnceLock<Arc<TemporaryTrie>>>,
    /// What has happened in the joins that are traced, each known by its address.
    traces: BTreeMap<usize, Trace>,
}

impl<'a> Session<'a> {
    /// A session for running `answer`, which reads the views and constants of `query`.
    pub fn start(
        (store, pool): (&'a Store, &'a ScratchPool),
        (query, answer): (&'a Query, &Operator),
        arguments: &'a [Value<'a>],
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
        let constants = query.constants.iter().map(|constant| match *constant {
            Constant::Value(ref value) => Ok(value.borrowed()),
            Constant::Parameter(index, kind) => {
                query.parameters[index].meeting(arguments[index].borrowed(), kind)
            }
        });
        let session = Self {
            store,
            query,
            options,
            schedule,
            budget,
            context,
            universe: Universe::new(store.dictionary())?,
            constants: constants.collect::<Result<_, _>>()?,
            whole: vec![OnceLock::new(); query.views.len()],
            traces: BTreeMap::new(),
        };
        conclude(session.encode_constants(answer))?;
        Ok(session)
    }

    /// Gives a code to every constant that can be output.
    fn encode_constants(&self, answer: &Operator) -> Flow {
        let mut shown = Vec::new();
        for tree in self.query.views.iter().map(|view| &view.tree).chain([answer]) {
            tree.visit(&mut |operator| match operator {
                Operator::Join(join) => {
                    shown.extend(join.head.iter().filter_map(|term| match term {
                        Term::Constant(index) => Some(index),
                        _ => None,
                    }))
                }
                Operator::Group(_, all) => {
                    shown.extend(all.iter().filter_map(|measure| match measure {
                        Measure::Constant(index) => Some(index),
                        _ => None,
                    }))
                }
                _ => {}
            });
        }
        if shown.is_empty() {
            return Ok(());
        }
        let mut absent = KeySorter::new(usize::MAX, &self.space(self.budget.keys));
        for value in shown.into_iter().map(|&index| &self.constants[index]) {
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

    /// Counts what happens in `join` from now on.
    pub fn start_trace(&mut self, join: &Join) {
        self.traces.insert(std::ptr::from_ref(join).addr(), Trace::default());
    }

    pub fn trace(&self, join: &Join) -> Option<&Trace> {
        self.traces.get(&std::ptr::from_ref(join).addr())
    }

    /// Space of this many bytes. It has one thread, since a join's threads fill it. Once the join
    /// is done, a sort may be given all of them.
    pub fn space(&self, memory: usize) -> Space {
        Space { memory, threads: 1, folder: self.options.temp_dir.clone() }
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
