//! What all the operators of one run share.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::{Instant, UNIX_EPOCH};

use quadrille_algebra::{
    Constant, Count, Evaluator, Fetch, Form, Operator, Query, QueryError, Sign, Term, Values,
    Window,
};
use quadrille_format::text::excerpt;
use quadrille_format::{Code, Kind, Span, Type, Value, key};
use quadrille_join::{Context, Filter, Memory, ScratchPool};
use quadrille_reader::{CarriedColumn, ColumnReader, Damage, Store};
use quadrille_spill::{KeySorter, Space};

use crate::analysis::Analysis;
use crate::budget::Budget;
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
    pub context: Context<'a>,
    pub universe: Universe<'a>,
    /// The value of each of the query's constants, and then those of its lists.
    pub constants: Vec<Value<'a>>,
    /// Where those are, for each parameter that is a list and each type that it meets.
    lists: Vec<((usize, Kind), Range<usize>)>,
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
        let mut constants = Vec::with_capacity(query.constants.len());
        for constant in &query.constants {
            constants.push(match *constant {
                Constant::Value(ref value) => value.borrowed(),
                Constant::Parameter(index, kind) => {
                    query.parameters[index].meeting(arguments[index].borrowed(), kind)?
                }
                Constant::Computed(ref expr) => Evaluator::of_constants(&constants).value(expr)?,
                Constant::Total { .. } => Value::Null,
                Constant::Now => {
                    Value::Timestamp(UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64)
                }
                Constant::Seed => Value::Int(RandomState::new().hash_one(()) as i64),
            });
        }
        let mut session = Self {
            store,
            query,
            options,
            schedule,
            universe: Universe::new(store.dictionary(), budget.readers / 2)?,
            budget,
            context,
            constants,
            lists: Vec::new(),
            whole: vec![OnceLock::new(); query.views.len()],
            recursions: Recursions::default(),
            analysis: Analysis::default(),
            cuts: Vec::new(),
            stripes: None,
        };
        if !lists.is_empty() {
            session.read_lists(answer, lists)?;
        }
        conclude(session.encode_constants(answer))?;
        Ok(session)
    }

    /// Adds the values of the `lists` to the constants, once for each type that a list meets.
    fn read_lists(
        &mut self,
        answer: &Operator,
        lists: &'a [Vec<Value<'a>>],
    ) -> Result<(), QueryError> {
        let mut uses = Vec::new();
        for tree in self.query.views.iter().map(|view| &view.tree).chain([answer]) {
            tree.visit(&mut |operator| match *operator {
                Operator::Values(Values::List(index, kind)) if !uses.contains(&(index, kind)) => {
                    uses.push((index, kind))
                }
                _ => {}
            });
        }
        for (index, kind) in uses {
            let (start, parameter) = (self.constants.len(), &self.query.parameters[index]);
            for value in &lists[index] {
                self.constants.push(parameter.item_meeting(value.borrowed(), kind)?);
            }
            self.lists.push(((index, kind), start..self.constants.len()));
        }
        Ok(())
    }

    /// The constants in the rows of `values`, and how many make a row.
    pub fn constants_of<'v>(&self, values: &'v Values) -> (Cow<'v, [usize]>, usize) {
        match *values {
            Values::Written(ref all, width) => (all.into(), width),
            Values::List(index, kind) => {
                let own = self.lists.iter().filter(|(own, _)| *own == (index, kind));
                (own.flat_map(|(_, places)| places.clone()).collect(), 1)
            }
        }
    }

    /// The numbers of the rows in a `window`, from 0.
    pub fn rows_in(&self, window: &Window) -> Result<Range<u64>, QueryError> {
        let rows = |count: Option<Count>, otherwise: u64| match count {
            None => Ok(otherwise),
            Some(Count::Fixed(rows)) => Ok(rows),
            Some(Count::Constant(index)) => match self.constants[index].borrowed().cast(Type::UInt)
            {
                Some(Value::UInt(rows)) => Ok(rows),
                Some(_) => Ok(otherwise),
                None => Err(QueryError::new(format!(
                    "{} is not a number of rows",
                    excerpt(&self.constants[index].to_string())
                ))),
            },
        };
        let start = rows(window.skip, 0)?;
        Ok(start..start.saturating_add(rows(window.take, u64::MAX)?))
    }

    /// Gives a code to every constant that can be output, and to null if an outer join can give it.
    pub fn encode_constants(&self, answer: &Operator) -> Flow {
        let (mut shown, mut null) = (Vec::new(), None);
        let constant =
            |term: &Term| if let Term::Constant(index) = *term { Some(index) } else { None };
        for tree in self.query.views.iter().map(|view| &view.tree).chain([answer]) {
            tree.visit(&mut |operator| match operator {
                Operator::Join(join) => shown.extend(join.head.iter().filter_map(constant)),
                Operator::Values(values) => shown.extend(&*self.constants_of(values).0),
                Operator::Compute(_, all) => {
                    shown.extend(all.iter().filter_map(|own| {
                        if let Form::Term(term) = &own.form { constant(term) } else { None }
                    }));
                }
                Operator::Attach(_, own) if own.sign == Sign::Optional => null = Some(&Value::Null),
                _ => {}
            });
        }
        if shown.is_empty() && null.is_none() {
            return Ok(());
        }
        let mut absent = KeySorter::new(usize::MAX, &self.space(self.budget.keys));
        for value in shown.into_iter().map(|index| &self.constants[index]).chain(null) {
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
