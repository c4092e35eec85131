//! The search of one cell: down to the leaves, and through the program's steps.

use quadrille_algebra::Variable;
use quadrille_format::Code;
use quadrille_kernel::{Kernel, Mask};

use super::choice::Until;
use super::cursors::Cursors;
use super::hypergraph::{Holder, Hypergraph};
use super::program::{LeafProgram, LeafStep, MatchTest, Sources};
use super::splits::Splits;
use crate::cell::Cell;
use crate::choose::next_move::MoveResult;
use crate::moves::worker::Worker;
use crate::runtime::context::Strategy;
use crate::runtime::emitter::Emitter;
use crate::runtime::error::Outcome;
use crate::runtime::meter::WorkMeter;
use crate::runtime::scheduler::Queue;
use crate::runtime::trace::Event;

/// Emits the matches of a settled cell, but for those of the parts that it leaves in `queue`.
pub fn run<'a>(
    worker: &mut Worker<'a>,
    emitter: &mut Emitter<'a>,
    cell: &Cell<'a>,
    queue: &dyn Queue<Cell<'a>>,
) -> Outcome<MoveResult> {
    cell.join.note(Event::Lockstep, 1);
    emitter.set_final(false)?;
    worker.scratch.release();
    let started = worker.meter.work();
    let (context, meter) = (worker.meter.context(), &mut worker.meter);
    let hypergraph = &Hypergraph::new(cell);
    let program = &LeafProgram::new(hypergraph, meter)?;
    let mut search = CellSearch {
        kernel: context.kernel,
        hypergraph,
        program,
        cursors: Cursors::new(context, hypergraph, &program.tabled),
        splits: Splits::new(hypergraph, meter, queue),
        codes: hypergraph.spans.iter().map(|span| span.min).collect(),
        is_weighted: cell.goal.weighted,
        meter,
        emitter,
    };
    // A trace of this strategy shows the paper's recursion tree, so it takes the paper's steps.
    let bit_by_bit = cell.join.trace.is_some() && context.strategy == Strategy::Lockstep;
    if search.start(bit_by_bit)? {
        if bit_by_bit {
            search.sum_over(Until::LastBit, false, |search| search.steps(0, cell.weight))?;
        } else {
            search.steps(0, cell.weight)?;
        }
    }
    cell.join.note(Event::LockstepWork, search.meter.work() - started);
    Ok(MoveResult::Done)
}

struct CellSearch<'s, 'a> {
    kernel: Kernel,
    hypergraph: &'s Hypergraph<'s, 'a>,
    program: &'s LeafProgram<'a>,
    cursors: Cursors<'s, 'a>,
    splits: Splits<'s, 'a>,
    /// The code of each variable that the steps have fixed. The others are stale.
    codes: Vec<Code>,
    /// Whether matches are counted. If not, one match of an independent part is enough.
    is_weighted: bool,
    meter: &'s mut WorkMeter<'a>,
    emitter: &'s mut Emitter<'a>,
}

impl<'s, 'a> CellSearch<'s, 'a> {
    /// Takes each positive atom as far down as the cell leads. Returns false if one has no row.
    fn start(&mut self, bit_by_bit: bool) -> Outcome<bool> {
        let (cursors, meter) = (&mut self.cursors, &mut *self.meter);
        for atom in self.hypergraph.positive() {
            let root = self.hypergraph.atom(atom).trie.root();
            let may_match = match cursors.follow(meter, atom, root)? {
                Some(subtree) if bit_by_bit => cursors.place(meter, atom, subtree)?,
                Some(subtree) => {
                    cursors.enter(meter, atom, subtree)? && cursors.compare(meter, atom)?
                }
                None => false,
            };
            if !may_match {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Splits the cell until its parts are as `until` says, and adds up what `visit` gives for
    /// each.
    fn sum_over(
        &mut self,
        until: Until<'_>,
        one_is_enough: bool,
        visit: impl Fn(&mut Self) -> Outcome<u64>,
    ) -> Outcome<u64> {
        let mut walk = self.splits.start(&self.cursors, until);
        let mut sum = 0u64;
        while !(one_is_enough && sum > 0)
            && self.splits.advance(self.meter, &mut self.cursors, &mut walk)?
        {
            sum = sum.saturating_add(visit(self)?);
        }
        self.splits.end(&mut self.cursors, walk);
        Ok(sum)
    }

    /// Takes the steps from `first` on, and leaves it to the caller to undo them. Returns the sum
    /// of the weights that reach a [`LeafStep::Sum`].
    fn steps(&mut self, first: usize, weight: u64) -> Outcome<u64> {
        self.kernel.tuned(
            #[inline(always)]
            || self.take_steps(first, weight),
        )
    }

    #[inline(always)]
    fn take_steps(&mut self, mut at: usize, mut weight: u64) -> Outcome<u64> {
        let program = self.program;
        loop {
            let factor = match program.steps[at] {
                LeafStep::Sum => return Ok(weight),
                LeafStep::Emit => return self.emitter.one(&self.codes, weight).map(|()| 0),
                LeafStep::Test(condition) => u64::from(self.holds(condition)?),
                LeafStep::Count(atom) if self.cursors.subtree(atom).is_none() => {
                    self.cursors.count(atom)
                }
                LeafStep::Count(atom) => self.count(atom, !self.is_weighted)?,
                LeafStep::Multiply { then } => {
                    let mark = self.cursors.mark();
                    let matches = self.steps(at + 1, 1)?;
                    self.cursors.undo(mark);
                    at = then - 1;
                    matches
                }
                // The masks fit the span already, and the atoms may be independent from here on.
                LeafStep::Fix { variable, .. } if self.cursors.span(variable).is_point() => {
                    self.codes[variable.0] = self.cursors.span(variable).min;
                    self.count_of(variable)
                }
                _ if !self.cursors.are_in_leaves(program.atoms_from(at)) => {
                    return self.descend(at, weight);
                }
                LeafStep::Fix { variable, ref holders } => {
                    return self.fix(variable, holders, at + 1, weight);
                }
                LeafStep::List { atom, ref columns } => {
                    return self.list(atom, columns, at + 1, weight);
                }
                LeafStep::Absorb { from, into } => u64::from(self.absorb(from, into)?),
                LeafStep::Select { condition, atom, ref columns } => {
                    u64::from(self.select(condition, atom, columns)?)
                }
            };
            if factor == 0 {
                return Ok(0);
            }
            (at, weight) = (at + 1, weight.saturating_mul(factor));
        }
    }

    /// Takes the steps from `at` on, in each combination of leaves that they need.
    fn descend(&mut self, at: usize, weight: u64) -> Outcome<u64> {
        let next = match self.program.steps[at] {
            LeafStep::Fix { variable, .. } => Some(variable),
            _ => None,
        };
        let until = Until::Leaves { atoms: self.program.atoms_from(at), next };
        self.sum_over(until, !self.is_weighted, |search| search.steps(at, weight))
    }

    /// The rows of `atom` in the cell. Whole subtrees are counted by what their parents record.
    fn count(&mut self, atom: usize, one_is_enough: bool) -> Outcome<u64> {
        self.sum_over(Until::Countable(atom), one_is_enough, |search| {
            Ok(search.cursors.count(atom))
        })
    }

    /// How many matches the code of `variable` stands for, which is in its key set if it has one.
    #[inline(always)]
    fn count_of(&self, variable: Variable) -> u64 {
        let Some(domain) = self.hypergraph.keyed(variable) else { return 1 };
        domain.count_of(self.codes[variable.0])
    }

    /// Takes the steps from `next` on, for each code of `variable` that all its holders have.
    #[inline(always)]
    fn fix(
        &mut self,
        variable: Variable,
        holders: &[Holder],
        next: usize,
        weight: u64,
    ) -> Outcome<u64> {
        let Some(mut fewest) = holders.first().copied() else {
            return self.fix_from_domain(variable, next, weight);
        };
        for &holder in holders {
            if self.cursors.rows(holder.atom).len() < self.cursors.rows(fewest.atom).len() {
                fewest = holder;
            }
        }
        let (mark, mut rest, mut sum) = (self.cursors.mark(), self.cursors.rows(fewest.atom), 0u64);
        while let Some(row) = rest.least().filter(|_| self.is_weighted || sum == 0) {
            self.meter.spend(1)?;
            let code = self.cursors.codes(fewest)[row];
            let mut all_have_it = true;
            for &Holder { atom, column } in holders {
                let rows =
                    self.cursors.leaf(atom).column(column).rows_with(code, self.cursors.rows(atom));
                all_have_it &= self.cursors.keep(atom, rows);
            }
            rest = rest - self.cursors.rows(fewest.atom);
            if all_have_it {
                sum = sum.saturating_add(self.steps_with(variable, code, next, weight)?);
            }
            self.cursors.undo(mark);
        }
        Ok(sum)
    }

    /// The same for a variable that no atom holds.
    fn fix_from_domain(&mut self, variable: Variable, next: usize, weight: u64) -> Outcome<u64> {
        let domain = self.hypergraph.cell.domain(variable);
        let (mark, mut sum) = (self.cursors.mark(), 0u64);
        for code in (0..domain.slots).map(|slot| domain.code(slot as u32)) {
            self.meter.spend(1)?;
            sum = sum.saturating_add(self.steps_with(variable, code, next, weight)?);
            self.cursors.undo(mark);
            if sum > 0 && !self.is_weighted {
                break;
            }
        }
        Ok(sum)
    }

    /// Gives `variable` its code, and takes the steps from `next` on.
    #[inline(always)]
    fn steps_with(
        &mut self,
        variable: Variable,
        code: Code,
        next: usize,
        weight: u64,
    ) -> Outcome<u64> {
        self.codes[variable.0] = code;
        self.cursors.fix(variable, code);
        self.steps(next, weight.saturating_mul(self.count_of(variable)))
    }

    /// Takes the steps from `next` on, for each row of `atom`.
    fn list(&mut self, atom: usize, columns: &Sources, next: usize, weight: u64) -> Outcome<u64> {
        let rows = self.cursors.rows(atom);
        self.meter.spend(rows.len() as u64)?;
        columns.iter().for_each(|&(_, holder)| self.cursors.decode(holder));
        let mark = self.cursors.mark();
        for row in rows.rows() {
            for &(variable, holder) in columns {
                self.codes[variable.0] = self.cursors.codes(holder)[row];
            }
            match self.program.steps[next] {
                LeafStep::Emit => self.emitter.one(&self.codes, weight)?,
                _ => drop(self.steps(next, weight)?),
            }
            self.cursors.undo(mark);
        }
        Ok(0)
    }

    /// Keeps the rows of `into` whose code some row of `from` has. Returns false if there are none.
    #[inline(always)]
    fn absorb(&mut self, from: Holder, into: Holder) -> Outcome<bool> {
        let (rows, candidates) = (self.cursors.rows(from.atom), self.cursors.rows(into.atom));
        self.meter.spend(rows.len() as u64)?;
        let (codes, column) =
            (self.cursors.codes(from), self.cursors.leaf(into.atom).column(into.column));
        let found = column.rows_with_any(codes, rows, candidates);
        Ok(self.cursors.keep(into.atom, found))
    }

    /// Keeps the rows of `atom` that pass `condition`. Returns false if there are none.
    fn select(
        &mut self,
        condition: MatchTest<'a>,
        atom: usize,
        columns: &Sources,
    ) -> Outcome<bool> {
        if let MatchTest::Filter(filter) = condition
            && let Some(verdict) = filter.decide(&|variable| self.cursors.span(variable))
        {
            return Ok(verdict);
        }
        let (mark, mut passed) = (self.cursors.mark(), self.cursors.rows(atom));
        self.meter.spend(passed.len() as u64)?;
        columns.iter().for_each(|&(_, holder)| self.cursors.decode(holder));
        for row in passed.rows() {
            for &(variable, holder) in columns {
                self.cursors.fix(variable, self.cursors.codes(holder)[row]);
            }
            if !self.holds(condition)? {
                passed = passed - Mask::only(row);
            }
            self.cursors.undo(mark);
        }
        Ok(self.cursors.keep(atom, passed))
    }

    /// Whether `condition` holds. Each of its variables has one code.
    fn holds(&mut self, condition: MatchTest<'a>) -> Outcome<bool> {
        self.meter.spend(1)?;
        Ok(match condition {
            MatchTest::Filter(filter) => {
                filter.holds(&|variable| self.cursors.span(variable).min)?
            }
            MatchTest::Absent(atom) => self.count(atom, true)? == 0,
        })
    }
}
