//! Running a recursion by semi-naive evaluation.
//!
//! Each *round* runs the rules on the rows that the last one has found. A rule with several recursive atoms is
//! run with each of them in turn on the new rows, the earlier ones on older rows, and the later ones on
//! all, so that no combination of rows is met twice. For a triejoin the new rows are a trie like any other, and so
//! a batch of keys for the stored relations. A rule whose atoms form a tree is left to its chains, and a closure to
//! `closure`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use quadrille_algebra::{Keep, Member, QueryError, Recursion, Rule};
use quadrille_join::Strategy;
use quadrille_plan::{Node, PhysicalAtom, PhysicalOperator, Triejoin};
use quadrille_value::text::excerpt;

use super::acyclic::AcyclicRule;
use super::closure::ClosureGraph;
use super::key_scan::Evaluate;
use super::lookups::{Chains, Lookups};
use super::relation::{GrowingRelation, RoundCollector};
use super::report::Reporter;
use crate::demand::{Demand, PushedFilters, RowProducer};
use crate::error::{Flow, Stop};
use crate::operators::assign_codes::assign_codes;
use crate::rows::temporary_trie::TemporaryTrie;
use crate::rows::{RowBatch, RowSink};
use crate::runs::memory::RunMemory;
use crate::runs::run::{self, RowFormat, SortedRun};
use crate::session::Session;
use crate::session::recursions::History;

/// Against the limit on recursions that make values, a round counts as this many bytes or more.
const ROUND_BYTES: u64 = 1 << 10;
/// A triejoin is run for each combination of runs, of which there are to be no more than this.
const MAX_COMBINATIONS: f64 = 64.0;
/// A rule is worth a thread of its own from this many new rows, and a chain all threads past that many.
const MIN_ROWS_FOR_TASK: usize = 1 << 9;
const MAX_ROWS_FOR_TASK: usize = 1 << 15;

struct Rounds<'r> {
    session: &'r Session<'r>,
    evaluate: Evaluate,
    recursion: &'r Recursion,
    memory: RunMemory<'r>,
    members: Vec<GrowingRelation>,
    /// Those of each rule that has any, by its view.
    chains: BTreeMap<usize, Chains<'r>>,
    lookups: Lookups<'r>,
    /// The views of the rules whose chains have given up in this round.
    given_up: Mutex<Vec<usize>>,
    /// For each member, the most recursive atoms in a triejoin that will always read it.
    joined: Vec<usize>,
    history: History,
    reporter: Reporter<'r>,
    /// The bytes that count against the limit: of earlier rounds, and of what this one has derived.
    spent: u64,
    derived: AtomicU64,
}

/// Passes on the rows of `node`, which is a fixpoint or a round. Those of a recursion that has not
/// ended come as they are found, so a limit can stop it.
pub fn run(
    session: &Session<'_>,
    node: &Node,
    evaluate: Evaluate,
    demand: Demand<'_>,
    sink: &RowSink<'_>,
) -> Flow {
    let unweighted = |rows: &RowBatch<'_>| sink(&rows.once_each());
    let pass = |run: &SortedRun| {
        session.read_run(run, demand.columns, if demand.weighted { sink } else { &unweighted })
    };
    match &node.operator {
        PhysicalOperator::Fixpoint(recursion, member)
            if recursion.members[*member].keep.best().is_none() =>
        {
            let ended = session
                .recursions
                .ended
                .lock()
                .get(&recursion.id)
                .map(|members| members[*member].clone());
            if let Some(runs) = ended {
                return runs.iter().try_for_each(|run| pass(run));
            }
            let mut rounds = Rounds::new(session, recursion, evaluate);
            // A walk finds all steps before it gives a row.
            let graph = if demand.limit_hint.is_none() { rounds.graph()? } else { None };
            match graph {
                Some(graph) => graph.search(session, demand.columns, &mut rounds.history, sink),
                None => rounds
                    .run(&|producer, run| if producer == *member { pass(run) } else { Ok(()) }),
            }
        }
        _ => pass(&*whole(session, node, evaluate)?),
    }
}

/// The trie of `node`, which is a fixpoint or a round.
pub fn trie(session: &Session<'_>, node: &Node, evaluate: Evaluate) -> Flow<Arc<TemporaryTrie>> {
    whole(session, node, evaluate)?.trie(&session.run_memory())
}

/// Runs `recursion` to its end, unless that has been done.
pub fn run_to_end(session: &Session<'_>, recursion: &Recursion, evaluate: Evaluate) -> Flow {
    if session.recursions.ended.lock().contains_key(&recursion.id) {
        return Ok(());
    }
    let mut rounds = Rounds::new(session, recursion, evaluate);
    let Some(graph) = rounds.graph()? else { return rounds.run(&|_, _| Ok(())) };
    let closure =
        GrowingRelation::new(RowFormat::new(recursion.members[0].width, Keep::Distinct, true));
    let (memory, history) = (session.run_memory(), &mut rounds.history);
    // The graph has the stage, so the sort takes half of the memory for runs.
    let run = closure.unknown((session, &memory), session.budget.stage / 2, |sink| {
        graph.search(session, &closure.format.columns, history, sink)
    })?;
    session.recursions.ended.lock().insert(recursion.id, vec![Vec::from_iter(run)]);
    Ok(())
}

/// All the rows of a fixpoint or a round, as one run.
fn whole(session: &Session<'_>, node: &Node, evaluate: Evaluate) -> Flow<Arc<SortedRun>> {
    let (recursion, member) = match &node.operator {
        PhysicalOperator::Fixpoint(recursion, member) => (recursion, *member),
        PhysicalOperator::Round(round) => {
            return Ok(session.recursions.slots.lock()[&round.slot].clone());
        }
        _ => unreachable!("only a recursion has runs"),
    };
    run_to_end(session, recursion, evaluate)?;
    let (memory, mut ended) = (session.run_memory(), session.lock(&session.recursions.ended)?);
    let runs = &mut ended.entry(recursion.id).or_default()[member];
    let last = match (runs.pop(), &recursion.members[member]) {
        (Some(last), _) => last,
        (None, empty) => {
            SortedRun::of(&RowFormat::new(empty.width, empty.keep, true), Vec::new(), &[], &memory)?
        }
    };
    run::push(runs, last, (1, 0), &memory)?;
    Ok(runs[0].clone())
}

/// However a recursion ends, it leaves its history and no rows in its slots.
impl Drop for Rounds<'_> {
    fn drop(&mut self) {
        let recursions = &self.session.recursions;
        recursions.histories.lock().insert(self.recursion.id, std::mem::take(&mut self.history));
        self.recursion
            .rules()
            .flat_map(|rule| &rule.reads)
            .for_each(|read| _ = recursions.slots.lock().remove(&read.0));
    }
}

impl<'r> Rounds<'r> {
    fn new(session: &'r Session<'r>, recursion: &'r Recursion, evaluate: Evaluate) -> Self {
        Self {
            session,
            evaluate,
            recursion,
            memory: session.run_memory(),
            members: Vec::new(),

            chains: BTreeMap::new(),
            lookups: Lookups::new(session, evaluate),
            given_up: Mutex::default(),
            joined: vec![0; recursion.members.len()],
            history: History::new(recursion.members.len()),
            reporter: Reporter::new(session, recursion),
            spent: 0,
            derived: 0.into(),
        }
    }

    fn graph(&self) -> Flow<Option<ClosureGraph<'r>>> {
        ClosureGraph::find(self.session, self.recursion, self.evaluate, self.reporter)
    }

    /// Lets each member have the form that its readers need, and gives chains to the rules that can have them.
    fn start(&mut self) -> Flow {
        let mut trees = Vec::new();
        let (plan, may_chain) =
            (self.session.plan, self.session.context.strategy == Strategy::Auto);
        for rule in self.recursion.rules() {
            if let Some(acyclic) = AcyclicRule::of(plan, rule).filter(|_| may_chain) {
                trees.push((rule.view, acyclic));
                continue;
            }
            let joins = plan.views[rule.view].root.triejoins();
            for view in joins.iter().flat_map(|join| &join.atoms).filter_map(|atom| atom.view()) {
                let PhysicalOperator::Round(round) = plan.views[view].root.operator else {
                    continue;
                };
                for &(_, member) in rule.reads.iter().filter(|read| read.0 == round.slot) {
                    self.joined[member] = self.joined[member].max(rule.reads.len());
                }
            }
        }
        let members = self.recursion.members.iter().zip(&self.joined);
        self.members = members
            .map(|(member, &joined)| {
                GrowingRelation::new(RowFormat::new(member.width, member.keep, joined > 0))
            })
            .collect();
        for (view, acyclic) in trees {
            self.chains.insert(view, self.lookups.add(&acyclic, &self.members)?);
            self.history.chained.push(view);
        }
        Ok(())
    }

    /// Runs the rounds, and gives `take` each member's new rows in each.
    fn run(&mut self, take: &dyn Fn(usize, &SortedRun) -> Flow) -> Flow {
        self.start()?;
        loop {
            self.session.check()?;
            let (round, made) = (self.history.rounds, self.session.dictionary.made_bytes());
            let is_first = round == 0;
            self.session.recursions.rounds.fetch_add(1, Relaxed);
            let new = self.new_rows(is_first)?;

            let (made, mut bytes) = (self.session.dictionary.made_bytes() - made, 0u64);
            for (member, new) in new.iter().enumerate() {
                let rows = new.as_deref().map_or(0, SortedRun::copies);
                self.history.add(member, round, rows);
                bytes = bytes.saturating_add(
                    rows.saturating_mul(4 * self.members[member].format.width as u64),
                );
                new.iter().try_for_each(|run| take(member, run))?;
            }
            if new.iter().all(Option::is_none) {
                let runs = self.members.drain(..).map(|member| member.runs).collect();
                self.session.recursions.ended.lock().insert(self.recursion.id, runs);
                return Ok(());
            }
            // Sets of the values that there are cannot grow for ever.
            if !is_first && (made > 0 || self.members[0].format.keep == Keep::All) {
                self.spent = self.spent.saturating_add(bytes.saturating_add(made).max(ROUND_BYTES));
            }
            let rows =
                self.history.new_rows.iter().fold(0u64, |all, rows| all.saturating_add(rows.0));
            self.reporter.report(self.history.rounds, rows);
            self.derived.store(0, Relaxed);
            self.check_limit(0)?;
            self.advance(&new)?;
        }
    }

    /// Makes ready for the round that reads these `new` rows of each member.
    fn advance(&mut self, new: &[Option<Arc<SortedRun>>]) -> Flow {
        for view in self.given_up.get_mut().drain(..) {
            self.chains.remove(&view).iter().for_each(|chains| self.lookups.remove(chains));
            self.history.chained.retain(|&chained| chained != view);
        }
        let rows: usize = new.iter().flatten().map(|run| run.len()).sum();
        let unchained = self.recursion.rules().filter(|rule| !self.chains.contains_key(&rule.view));
        let most_runs = match unchained.map(|rule| rule.reads.len()).max() {
            Some(atoms @ 2..) => {
                (MAX_COMBINATIONS.powf(((atoms - 1) as f64).recip()) as usize - 1).max(1)
            }
            _ => usize::MAX,
        };
        // Merging a member's old rows, encoding its new ones and feeding the tables are each a task for one thread.
        let (lookups, caller) = (Mutex::new(Some(&mut self.lookups)), std::thread::current().id());
        let (memory, members) =
            (&self.memory, Mutex::new(self.members.iter_mut().zip(&self.joined)));
        let fresh = new
            .iter()
            .zip(&self.joined)
            .filter_map(|(run, &joined)| run.as_ref().filter(|_| joined > 0));
        let fresh = Mutex::new(fresh);
        let work = || {
            // A probe may run a view, for which only this thread is sure to have the stack.
            if std::thread::current().id() == caller {
                std::iter::from_fn(|| lookups.lock().take())
                    .try_for_each(|lookups| lookups.advance(new))?;
            }
            for (member, &joined) in std::iter::from_fn(|| members.lock().next()) {
                member.age((most_runs, 0), memory)?;
                member
                    .runs
                    .iter()
                    .filter(|_| joined > 1)
                    .try_for_each(|run| run.trie(memory).map(drop))?;
            }
            std::iter::from_fn(|| fresh.lock().next())
                .try_for_each(|run| run.trie(memory).map(drop))
        };
        let has_tasks = new.len() > 1 || self.joined[0] > 0 || !self.chains.is_empty();
        if has_tasks && rows >= MIN_ROWS_FOR_TASK {
            self.session.in_parallel(&work)
        } else {
            work()
        }?;
        self.members
            .iter_mut()
            .zip(new)
            .for_each(|(member, new)| member.add(new.clone(), &self.memory));
        Ok(())
    }

    /// Counts more `bytes` as derived in this round, and fails if that passes the limit.
    fn check_limit(&self, bytes: u64) -> Flow {
        let (limit, before) =
            (self.session.options.recursion_limit, self.derived.fetch_add(bytes, Relaxed));
        if self.spent.saturating_add(before).saturating_add(bytes) <= limit {
            return Ok(());
        }
        let name = excerpt(&self.recursion.members[0].name);
        Err(QueryError::new(format!(
            "the recursion of `{name}` has computed values or made copies past the limit of {limit} bytes, \
             and may never end; give it a condition that stops it, or raise --recursion-limit"
        )).into())
    }

    /// For each member, the rows that this round finds and no earlier one has.
    fn new_rows(&self, is_first: bool) -> Flow<Vec<Option<Arc<SortedRun>>>> {
        let (session, bytes) = (self.session, self.session.budget.stage / self.members.len());
        let collectors = Vec::from_iter(
            self.members.iter().map(|member| member.collector((session, &self.memory), bytes)),
        );
        let apply = |(member, rule): (usize, &Rule)| {
            self.apply(rule, &self.members[member].format, &|rows| collectors[member].add(rows))
        };
        let mut tasks = Vec::new();
        for (member, Member { rules, .. }) in self.recursion.members.iter().enumerate() {
            for rule in rules {
                let new = rule.reads.iter().filter_map(|read| self.members[read.1].newest());
                match new.map(|run| run.len()).max() {
                    Some(rows) if self.is_task(rule, rows) => tasks.push((member, rule)),
                    None if !(is_first && rule.reads.is_empty()) => {}
                    _ => apply((member, rule))?,
                }
            }
        }
        // Those with more recursive atoms tend to take longer, and so start first.
        tasks.sort_by_key(|(_, rule)| rule.reads.len());
        let (is_shared, tasks) = (tasks.len() > 1, Mutex::new(tasks));
        let work = || std::iter::from_fn(|| tasks.lock().pop()).try_for_each(apply);
        if is_shared { session.in_parallel(&work) } else { work() }?;
        collectors.into_iter().map(RoundCollector::finish).collect()
    }

    /// Whether a `rule` with so many new `rows` is run beside others. It must hold no rows itself, since the budget
    /// has room for those of only one. A chain with many rows is better shared among all threads.
    fn is_task(&self, rule: &Rule, rows: usize) -> bool {
        let (plan, root) = (self.session.plan, &self.session.plan.views[rule.view].root);
        let has_trie = |view: usize| {
            matches!(plan.views[view].root.operator, PhysicalOperator::Round(_))
                || self.session.view_tries[view].get().is_some()
        };
        let has_tries =
            |join: &Triejoin| join.atoms.iter().filter_map(PhysicalAtom::view).all(has_trie);
        rows >= MIN_ROWS_FOR_TASK
            && root.columns.iter().all(|column| column.value_type.is_none())
            && match self.chains.contains_key(&rule.view) {
                true => rows <= MAX_ROWS_FOR_TASK,
                false => root.triejoin().is_some_and(has_tries),
            }
    }

    /// Passes all that a rule gives in this round to `sink`.
    fn apply(&self, rule: &Rule, format: &RowFormat, sink: &RowSink<'_>) -> Flow {
        let root = &self.session.plan.views[rule.view].root;
        if let Some(chains) = self.chains.get(&rule.view) {
            let rows = |demand: Demand<'_>, sink: &RowSink<'_>| {
                self.lookups.evaluate(root, chains, &self.members, demand, sink)
            };
            match self.derive(rule, &rows, format, sink) {
                Err(Stop::Enough) => self.given_up.lock().push(rule.view),
                flow => return flow,
            }
        }
        let rows = |demand: Demand<'_>, sink: &RowSink<'_>| {
            (self.evaluate)(self.session, root, demand, sink)
        };
        let run = || self.derive(rule, &rows, format, sink);
        match rule.reads.len() {
            0 => run(),
            count => (0..count).try_for_each(|newest| self.bind(&rule.reads, newest, 0, &run)),
        }
    }

    /// Calls `run` for each way to give runs to the atoms that make these `reads`, from the `next` one
    /// on, where the one at `newest` is the first to read new rows.
    fn bind(
        &self,
        reads: &[(usize, usize)],
        newest: usize,
        next: usize,
        run: &dyn Fn() -> Flow,
    ) -> Flow {
        let Some(&(slot, member)) = reads.get(next) else { return run() };
        let (older, new) = (self.members[member].older(), self.members[member].newest());
        let is_due = self.members[reads[newest].1].newest().is_some();
        let runs = older.iter().filter(|_| next != newest).chain(new.filter(|_| next >= newest));
        runs.filter(|_| is_due).try_for_each(|bound_run| {
            self.session.recursions.slots.lock().insert(slot, bound_run.clone());
            self.bind(reads, newest, next + 1, run)
        })
    }

    /// Passes the rows of a rule, which `input` runs, to `sink` as codes, in the columns of their `format`.
    fn derive(
        &self,
        rule: &Rule,
        input: &RowProducer<'_>,
        format: &RowFormat,
        sink: &RowSink<'_>,
    ) -> Flow {
        let (filters, weighted) = (PushedFilters::default(), format.keep == Keep::All);
        let value_types = self.session.plan.views[rule.view].root.value_types(&format.columns);
        let demand = Demand { weighted, ..Demand::of(&format.columns, &filters) };
        if rule.reads.is_empty() || !weighted && value_types.iter().all(Option::is_none) {
            return assign_codes(self.session, &value_types, input, demand, sink);
        }
        // One round can be endless too.
        let watched = |demand: Demand<'_>, sink: &RowSink<'_>| {
            input(demand, &|rows| {
                let strings: usize = (0..rows.len).map(|row| rows.string_bytes(row)).sum();
                self.check_limit((strings + size_of::<u32>() * format.width * rows.len) as u64)
                    .and_then(|()| sink(rows))
            })
        };
        assign_codes(self.session, &value_types, &watched, demand, sink)
    }
}
