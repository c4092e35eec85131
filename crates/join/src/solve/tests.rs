//! Moves stop when the allowance is spent, and lockstep gives the matches that are left.
//!
//! Data on which a move outruns a real allowance is large, so these joins are given the least one.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use quadrille_algebra::{Sign, Variable};
use quadrille_format::{Code, Layout, Span, TrieEncoder, TrieRoot};
use quadrille_kernel::Kernel;
use quadrille_reader::{Image, Trie};

use super::*;
use crate::runtime::meter::{CHECK_EVERY, MIN_ALLOWANCE};
use crate::{
    CodeTerm, Filter, InitialDomains, Memory, ScratchPool, ScratchSize, StopConditions, Strategy,
    Trace, TrieAtom,
};

/// A quadtree of pairs of codes.
struct Edges(Image, Layout, TrieRoot);

impl Edges {
    fn new(rows: impl Iterator<Item = (u32, u32)>) -> Self {
        let (layout, mut bytes) = (Layout::interleaved(2), Vec::new());
        let (first, second): (Vec<u32>, Vec<u32>) = rows.unzip();
        let mut paths = vec![0; 2 * first.len()];
        layout.weave(Kernel::detect(), &[first, second], &mut paths);
        paths.as_chunks_mut::<2>().0.sort_unstable();
        let mut encoder = TrieEncoder::new(&layout, Kernel::detect(), &mut bytes);
        encoder.extend(&paths).unwrap();
        let root = encoder.finish().unwrap();
        Self(Image::from_bytes(bytes), layout, root)
    }

    /// Every pair of codes below `side`.
    fn full(side: u32) -> Self {
        Self::new((0..side * side).map(|row| (row / side, row % side)))
    }

    /// The join of one atom for each pair of variables.
    fn join(&self, atoms: &[[usize; 2]]) -> TrieQuery<'_> {
        let variables = atoms.iter().flatten().max().unwrap() + 1;
        let mut join = TrieQuery::new(InitialDomains::new(variables), 20, None);
        for (position, pair) in atoms.iter().enumerate() {
            let arguments = pair.map(|variable| CodeTerm::Variable(Variable(variable))).into();
            let trie = Trie::new(&self.0, 0, &self.1, &self.2);
            join.add_atom(TrieAtom::new(position, trie, arguments, Sign::Positive));
        }
        join
    }
}

fn clique(variables: &[usize]) -> Vec<[usize; 2]> {
    let pairs = (0..variables.len()).flat_map(|last| (0..last).map(move |first| [first, last]));
    pairs.map(|pair| pair.map(|place| variables[place])).collect()
}

#[derive(Debug)]
struct Done {
    matches: u64,
    /// The counted work of lockstep, and of all other moves.
    in_lockstep: u64,
    elsewhere: u64,
    events: Vec<Event>,
}

fn with_context<T>(
    strategy: Strategy,
    scratch: ScratchSize,
    then: impl FnOnce(&Context<'_>) -> T,
) -> T {
    then(&Context {
        kernel: Kernel::detect(),
        strategy,
        scratch,
        pool: &ScratchPool::default(),
        memory: Memory::new(64 << 20, 0),
        spare_threads: 0.into(),
        watch: &StopConditions::default(),
        started: Instant::now(),
        nodes: 0.into(),
        work: 0.into(),
    })
}

/// Runs `join` on one thread, as if `bound` were its AGM bound.
fn run_with_bound(join: TrieQuery<'_>, listed: bool, scratch: ScratchSize, bound: f64) -> Done {
    let (trace, variables) = (Trace::default(), join.start.domains.len());
    let join = TrieQuery { trace: Some(&trace), ..join };
    let output = (0..variables).filter(|_| listed).map(|index| CodeTerm::Variable(Variable(index)));
    let (goal, matches) = (Goal::new(variables, output.collect(), true), AtomicU64::new(0));
    let sink = |found: &Matches<'_>| {
        matches.fetch_add(found.total(), Relaxed);
        ControlFlow::Continue(())
    };
    let bound = || bound;
    let allowance = Allowance::new(&bound);
    let work = with_context(Strategy::Auto, scratch, |context| {
        solve_all(&Account::new(context, &allowance), Cell::root(&join, &goal), &sink).unwrap();
        context.work.load(Relaxed)
    });
    let counts = trace.counts();
    let in_lockstep = counts.get(&Event::LockstepWork).copied().unwrap_or(0);
    Done {
        matches: matches.load(Relaxed),
        in_lockstep,
        elsewhere: work - in_lockstep,
        events: counts.into_keys().collect(),
    }
}

/// Asserts that the moves would go far past the least allowance, and that they stop close to it.
fn assert_stops<'a>(
    join: impl Fn() -> TrieQuery<'a>,
    (listed, scratch): (bool, ScratchSize),
    matches: u64,
) -> Done {
    let [free, held] =
        [f64::INFINITY, 0.0].map(|bound| run_with_bound(join(), listed, scratch, bound));
    assert_eq!((free.matches, held.matches), (matches, matches));
    assert!(free.elsewhere > 2 * MIN_ALLOWANCE && free.in_lockstep == 0, "{free:?}");
    assert!(held.elsewhere < MIN_ALLOWANCE + 3 * CHECK_EVERY, "{held:?}");
    held
}

const COUNTED: (bool, ScratchSize) = (false, ScratchSize::MAX);
const LISTED: (bool, ScratchSize) = (true, ScratchSize::MAX);

#[test]
fn a_scan_is_abandoned() {
    let edges = Edges::new((0..600_000).map(|code| (code, code + 1)));
    let done = assert_stops(|| edges.join(&[[0, 1], [1, 2]]), COUNTED, 599_999);
    assert!(done.events.contains(&Event::OverAllowance));
}

#[test]
fn a_survey_is_abandoned() {
    // The bounds of no subtree decide the filter, so each atom's survey goes down to every leaf.
    let edges = Edges::new((0..600_000).map(|code| (2 * code, 2 * code)));
    let join = || {
        let mut join = edges.join(&[[0, 1]; 150]);
        let odd = (0..1_200_000).filter(|code| code % 128 == 127).map(Code).map(Span::point);
        join.require(Filter::within(Variable(0), odd.collect()));
        join
    };
    let done = assert_stops(join, COUNTED, 0);
    assert!(done.events.contains(&Event::OverAllowance));
}

/// The cliques of five whose first vertex is 0 or 1. Each of those two is long work.
fn cliques(edges: &Edges) -> TrieQuery<'_> {
    let mut join = edges.join(&clique(&[0, 1, 2, 3, 4]));
    join.require(Filter::within(Variable(0), vec![Span::below(Code(2))]));
    TrieQuery { preferred: vec![Variable(0)], ..join }
}

#[test]
fn a_finish_stops_inside_a_count() {
    let edges = Edges::full(32);
    let done = assert_stops(|| cliques(&edges), COUNTED, 2 * 32u64.pow(4));
    assert!(done.events.contains(&Event::Finish));
}

#[test]
fn a_finish_stops_between_rows_and_gives_none_twice() {
    let edges = Edges::full(32);
    let done = assert_stops(|| cliques(&edges), LISTED, 2 * 32u64.pow(4));
    assert!(done.events.contains(&Event::Finish));
}

#[test]
fn splitting_stops() {
    let edges = Edges::full(100);
    let triangles = || edges.join(&clique(&[0, 1, 2]));
    let done = assert_stops(triangles, (false, ScratchSize::MIN), 100u64.pow(3));
    assert!(done.events.iter().any(|event| matches!(event, Event::Split(_))));
}

#[test]
fn a_part_is_given_up_and_not_left_to_lockstep() {
    // The bound of a part alone can be far more than that of the join. Here the larger of two
    // cliques that share a vertex has no match, which lockstep finds in its first leaves.
    let edges = Edges::full(64);
    let cliques = || {
        let mut join = edges.join(&[clique(&[0, 1, 2, 3, 4]), clique(&[0, 5, 6, 7])].concat());
        let tested = vec![CodeTerm::Variable(Variable(1))];
        join.require(Filter::Test(Arc::new(|_| Ok(false)), tested));
        join
    };
    let done = assert_stops(cliques, (false, ScratchSize::MIN), 0);
    assert!(done.events.contains(&Event::FoldPart) && done.in_lockstep < MIN_ALLOWANCE, "{done:?}");
}

/// A queue that always has an idle thread.
struct Hungry<'a>(RefCell<Vec<Cell<'a>>>);

impl<'a> Queue<Cell<'a>> for Hungry<'a> {
    fn next(&mut self) -> Option<Cell<'a>> {
        self.0.get_mut().pop()
    }

    fn offer(&self, cell: Cell<'a>, _: bool) {
        self.0.borrow_mut().push(cell);
    }

    fn idle(&self) -> usize {
        1
    }
}

#[test]
fn lockstep_gives_away_cells_that_are_logarithmic_in_its_work() {
    let edges = Edges::full(256);
    let (join, goal) = (edges.join(&clique(&[0, 1, 2])), Goal::new(3, Vec::new(), true));
    let matches = AtomicU64::new(0);
    let sink = |found: &Matches<'_>| {
        matches.fetch_add(found.total(), Relaxed);
        ControlFlow::Continue(())
    };
    let (cells, work) = with_context(Strategy::Lockstep, ScratchSize::MAX, |context| {
        let allowance = Allowance::unlimited();
        let account = Account::new(context, &allowance);
        let mut worker = Worker::new(&account, &join);
        let mut emitter = Emitter::new(context.scratch, &goal, &sink);
        let (mut queue, mut cells) = (Hungry(vec![Cell::root(&join, &goal)].into()), 0);
        while let Some(cell) = queue.next() {
            solve(&mut worker, &mut emitter, cell, &queue).unwrap();
            cells += 1;
        }
        emitter.flush().unwrap();
        (cells, worker.meter.work())
    });
    assert_eq!(matches.into_inner(), 256u64.pow(3));
    // Up to 2^18, a cell may go after every 2^13 of work.
    let most = 32.0 + (work as f64 / 2f64.powi(18)).log(1.0 + 1.0 / 32.0);
    assert!(cells > 20 && f64::from(cells) <= most, "{cells} cells in {work}");
}
