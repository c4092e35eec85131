//! The splits above the leaves, made depth first, and shared with idle threads.
//!
//! They wait on a stack of their own, since the tries of a query can be deeper together than a
//! thread's stack allows.

use std::ops::Range;

use quadrille_algebra::Variable;
use quadrille_format::{Code, Span};
use quadrille_reader::Subtree;

use super::choice::{Choice, Chooser, Until};
use super::cursors::{Cursors, Savepoint};
use super::hypergraph::Hypergraph;
use super::order::Bit;
use crate::cell::Cell;
use crate::runtime::error::Outcome;
use crate::runtime::meter::WorkMeter;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;

/// A thread does this much work before it first gives some away. Less would start threads for joins
/// that end sooner than a thread starts, and more would leave them idle.
const WORK_ALONE: u64 = 1 << 16;
/// And this much between offers. Less would make cells that are not worth their setting up.
const WORK_BETWEEN_OFFERS: u64 = 1 << 13;
/// After giving a cell away, a thread adds this share to its work before it gives another. The
/// cells are then only logarithmic in the work, which the bound needs: each may cost as much as the
/// whole.
const GROWTH_BETWEEN_CELLS: u64 = 32;

/// One of the cells that a split makes.
#[derive(Clone, Copy)]
enum Branch<'a> {
    /// Where this atom's row lies in this subtree.
    Child(usize, Subtree<'a>),
    /// Where this variable's code lies in this span.
    Half(Variable, Span),
}

/// A split that has been made. Its branches lie on the stack of branches.
struct Split {
    /// The cell that was split.
    mark: Savepoint,
    branches: Range<usize>,
    /// The branches that are still to come, and have not been given away.
    waiting: Range<usize>,
}

/// One walk from a cell to its branches. Walks nest, and end in the opposite order.
pub struct SplitWalk<'p> {
    until: Until<'p>,
    mark: Savepoint,
    /// The splits that belong to the walks around it.
    outer: usize,
    has_started: bool,
    /// Whether other threads may take some of its branches.
    can_share: bool,
}

/// The splits on the way to the cell at hand.
pub struct Splits<'s, 'a> {
    hypergraph: &'s Hypergraph<'s, 'a>,
    chooser: Chooser<'s, 'a>,
    stack: Vec<Split>,
    branches: Vec<Branch<'a>>,
    queue: &'s dyn Queue<Cell<'a>>,
    next_offer: u64,
}

impl<'s, 'a> Splits<'s, 'a> {
    pub fn new(
        hypergraph: &'s Hypergraph<'s, 'a>,
        meter: &WorkMeter<'_>,
        queue: &'s dyn Queue<Cell<'a>>,
    ) -> Self {
        Self {
            hypergraph,
            chooser: Chooser::new(hypergraph),
            stack: Vec::new(),
            branches: Vec::new(),
            queue,
            next_offer: after_a_pause(meter.work()).max(WORK_ALONE),
        }
    }

    /// Starts a walk from the cell at hand.
    pub fn start<'p>(&self, cursors: &Cursors<'_, 'a>, until: Until<'p>) -> SplitWalk<'p> {
        // Whoever takes a branch must solve the rest of the query too, so the rest must be small.
        let is_all = match until {
            Until::Leaves { atoms, .. } => cursors.all_others_are_in_leaves(atoms),
            Until::Countable(atom) => {
                self.hypergraph.atom(atom).is_positive()
                    && cursors.all_others_are_in_leaves(&[atom])
            }
            // Each branch would count the first levels again.
            Until::LastBit => false,
        };
        let (mark, outer) = (cursors.mark(), self.stack.len());
        SplitWalk { until, mark, outer, has_started: false, can_share: is_all && outer == 0 }
    }

    /// Moves the cursors to the next branch that needs no more splits. Returns false if none is
    /// left.
    pub fn advance(
        &mut self,
        meter: &mut WorkMeter<'_>,
        cursors: &mut Cursors<'_, 'a>,
        walk: &mut SplitWalk<'_>,
    ) -> Outcome<bool> {
        meter.context().kernel.tuned(
            #[inline(always)]
            || {
                let mut may_match = !std::mem::replace(&mut walk.has_started, true);
                loop {
                    if may_match {
                        let depth = self.stack.len() - walk.outer;
                        if let Until::LastBit = walk.until {
                            self.note_prefix(depth);
                        }
                        match self.chooser.choose(meter, cursors, walk.until, depth) {
                            Some(choice) => self.split(meter, cursors, choice)?,
                            None => return Ok(true),
                        }
                    }
                    let Some(branch) = self.next_branch(cursors, walk) else { return Ok(false) };
                    if walk.can_share && meter.work() >= self.next_offer {
                        self.offer(meter.work());
                    }
                    may_match = self.take(meter, cursors, branch, walk.until)?;
                }
            },
        )
    }

    /// Ends a walk, with or without branches left, and takes the cursors back to its start.
    pub fn end(&mut self, cursors: &mut Cursors<'_, 'a>, walk: SplitWalk<'_>) {
        if let Some(first) = self.stack.drain(walk.outer..).next() {
            self.branches.truncate(first.branches.start);
        }
        cursors.undo(walk.mark);
    }

    /// Counts a node of the paper's recursion tree that has `bits` bits fixed.
    fn note_prefix(&mut self, bits: usize) {
        let last = bits.checked_sub(1).map(|last| self.chooser.order().bits[last]);
        let event = Event::Prefix(bits, last.map(|bit| (bit.variable, bit.index)));
        self.hypergraph.cell.join.note(event, 1);
    }

    #[inline(always)]
    fn split(
        &mut self,
        meter: &mut WorkMeter<'_>,
        cursors: &mut Cursors<'_, 'a>,
        choice: Choice<'a>,
    ) -> Outcome {
        let first = self.branches.len();
        match choice {
            // A negated atom starts at its root, which may be a leaf.
            Choice::Children(atom, leaf) if leaf.is_leaf() => {
                self.branches.push(Branch::Child(atom, leaf))
            }
            Choice::Children(atom, node) => {
                let children = cursors.children(meter, atom, node)?;
                self.branches.extend(children.map(|child| Branch::Child(atom, child)));
            }
            Choice::Halves(Bit { variable, index }) => {
                let middle = Code((cursors.span(variable).min.0 >> index | 1) << index);
                let halves = [Span::below(middle), Span { min: middle, ..Span::ALL }];
                self.branches.extend(halves.map(|half| Branch::Half(variable, half)));
            }
        }
        let branches = first..self.branches.len();
        self.stack.push(Split { mark: cursors.mark(), waiting: branches.clone(), branches });
        Ok(())
    }

    /// Backtracks to the last split of `walk` that has a branch waiting, and gives that branch.
    #[inline(always)]
    fn next_branch(
        &mut self,
        cursors: &mut Cursors<'_, 'a>,
        walk: &SplitWalk<'_>,
    ) -> Option<Branch<'a>> {
        loop {
            let split = self.stack[walk.outer..].last_mut()?;
            if let Some(index) = split.waiting.next() {
                cursors.undo(split.mark);
                return Some(self.branches[index]);
            }
            self.branches.truncate(split.branches.start);
            self.stack.pop();
        }
    }

    /// Narrows the cell to `branch`. Returns false if that is seen to have no match.
    #[inline(always)]
    fn take(
        &self,
        meter: &mut WorkMeter<'_>,
        cursors: &mut Cursors<'_, 'a>,
        branch: Branch<'a>,
        until: Until<'_>,
    ) -> Outcome<bool> {
        meter.spend(1)?;
        match (branch, until) {
            (Branch::Child(atom, child), Until::Leaves { .. }) => {
                Ok(cursors.enter(meter, atom, child)? && cursors.compare(meter, atom)?)
            }
            (Branch::Child(atom, child), _) => cursors.enter(meter, atom, child),
            (Branch::Half(variable, half), Until::LastBit) => {
                let mut may_match = cursors.narrow(variable, half);
                for holder in &self.hypergraph.holders[variable.0] {
                    if let Some(node) = cursors.subtree(holder.atom).filter(|_| may_match) {
                        may_match = match cursors.follow(meter, holder.atom, node)? {
                            Some(subtree) => cursors.place(meter, holder.atom, subtree)?,
                            None => false,
                        };
                    }
                }
                Ok(may_match)
            }
            (Branch::Half(variable, half), _) => Ok(cursors.narrow(variable, half)),
        }
    }

    /// If a thread is idle, gives it the last waiting branches of the first split that can spare
    /// any.
    ///
    /// A cell is a box, so it can stand for some branches only if the box around them meets no
    /// other branch. The children of a node may differ in a wildcard alone, and then cannot be told
    /// apart.
    #[cold]
    fn offer(&mut self, work: u64) {
        self.next_offer = work + WORK_BETWEEN_OFFERS;
        if self.queue.idle() == 0 {
            return;
        }
        let mut cell = self.hypergraph.cell.clone();
        cell.depth += 1;
        for depth in 0..self.stack.len() {
            let Split { branches, waiting, .. } = &self.stack[depth];
            let apart = |some: Range<usize>| {
                let sides = self.box_around(some.clone());
                let mut others = (branches.start..some.start).chain(some.end..branches.end);
                others
                    .all(|other| !meet(&sides, &self.box_around(other..other + 1)))
                    .then_some(sides)
            };
            // As near to half of them as can be.
            let mut starts: Vec<usize> = waiting.clone().collect();
            starts.sort_by_key(|start| start.abs_diff(waiting.start + waiting.len() / 2));
            let spare =
                starts.into_iter().find_map(|start| Some((start, apart(start..waiting.end)?)));
            if let Some((start, sides)) = spare {
                self.stack[depth].waiting.end = start;
                self.next_offer = after_a_pause(work);
                narrow(&mut cell, &sides);
                return self.queue.offer(cell, true);
            }
            let Some(sides) = apart(waiting.start - 1..waiting.start) else { return };
            narrow(&mut cell, &sides);
        }
    }

    /// The least box around some branches of one split, on the variables that the cell has.
    fn box_around(&self, branches: Range<usize>) -> Vec<(Variable, Span)> {
        let sides_of = |&branch: &Branch<'a>| match branch {
            Branch::Child(atom, child) => {
                let variables = self.hypergraph.atom(atom).variables.iter();
                variables
                    .map(|&(variable, column)| (variable, child.bounds()[column].span()))
                    .collect()
            }
            Branch::Half(variable, half) => vec![(variable, half)],
        };
        let hull = |a: Vec<(Variable, Span)>, b: Vec<(Variable, Span)>| {
            a.into_iter().zip(b).map(|((variable, a), (_, b))| (variable, a.hull(b))).collect()
        };
        self.branches[branches].iter().map(sides_of).reduce(hull).unwrap_or_default()
    }
}

/// The work at which a thread that has done `work` may next give a cell away.
fn after_a_pause(work: u64) -> u64 {
    work + WORK_BETWEEN_OFFERS.max(work / GROWTH_BETWEEN_CELLS)
}

/// Whether two boxes on the same variables have a point in common.
fn meet(a: &[(Variable, Span)], b: &[(Variable, Span)]) -> bool {
    a.iter().zip(b).all(|(&(_, a), &(_, b))| !a.meet(b).is_empty())
}

fn narrow(cell: &mut Cell<'_>, sides: &[(Variable, Span)]) {
    sides.iter().for_each(|&(variable, span)| cell.domains[variable.0].narrow(span));
}
