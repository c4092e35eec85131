//! The steps that join one leaf of each atom, planned once for a cell.
//!
//! Only variables that tie atoms together, or that the output needs, are ever fixed. The rest is
//! counted. The triangles `e(a,b), e(b,c), e(a,c)` are counted by:
//!
//! ```text
//! Fix a                         for each code of a, narrow the masks of e(a,b) and e(a,c)
//! Absorb e(a,b) into e(b,c)     keep the rows of e(b,c) whose b is left in e(a,b)
//! Absorb e(a,c) into e(b,c)     and whose c is left in e(a,c)
//! Count e(b,c)                  each row that is left is a triangle
//! ```

use std::cmp::Reverse;
use std::ops::Range;

use quadrille_algebra::Variable;

use super::hypergraph::{Holder, Hypergraph};
use crate::choose::graph::VariableGraph;
use crate::filter::{Filter, Scoped};
use crate::runtime::error::Outcome;
use crate::runtime::meter::WorkMeter;

/// What a match must pass that no positive atom decides alone.
#[derive(Clone, Copy)]
pub enum MatchTest<'a> {
    Filter(&'a Filter<'a>),
    /// This negated atom has no row.
    Absent(usize),
}

/// The columns of one atom that give some variables their codes.
pub type Sources = Vec<(Variable, Holder)>;

/// Each step goes on to the next, once or for each of several codes, with a weight.
pub enum LeafStep<'a> {
    /// Goes on for each code of the variable that all its holders have.
    Fix { variable: Variable, holders: Vec<Holder> },
    /// Goes on for each row of an atom, all of whose open variables are kept and its own.
    List { atom: usize, columns: Sources },
    /// Finishes an atom that has one open variable, by keeping the rows of another atom whose code
    /// it has.
    Absorb { from: Holder, into: Holder },
    /// Keeps the rows of an atom that pass a condition, whose open variables are in these columns.
    Select { condition: MatchTest<'a>, atom: usize, columns: Sources },
    /// Goes on if a condition holds, whose variables are all fixed.
    Test(MatchTest<'a>),
    /// Multiplies the weight by the rows of an atom, all of whose open variables are its own.
    Count(usize),
    /// Multiplies the weight by the matches of an independent part of the query, whose steps come
    /// next, and goes on at the step `then`.
    Multiply { then: usize },
    /// Ends an independent part, whose matches are the sum of the weights that get here.
    Sum,
    /// Emits a match.
    Emit,
}

pub struct LeafProgram<'a> {
    pub steps: Vec<LeafStep<'a>>,
    /// For each atom, a bit for each column that is asked for the rows with a code.
    pub tabled: Vec<u64>,
    /// The positive atoms, in the order in which the steps finish them.
    finished: Vec<usize>,
    /// For each step, those of `finished` that it and the rest of its part need.
    needed: Vec<Range<usize>>,
}

impl<'a> LeafProgram<'a> {
    pub fn new(hypergraph: &Hypergraph<'_, 'a>, meter: &mut WorkMeter<'_>) -> Outcome<Self> {
        let cell = hypergraph.cell;
        let open = |variables: &[Variable]| {
            let mut open = variables.to_vec();
            open.retain(|variable| !hypergraph.spans[variable.0].is_point());
            open.sort_unstable();
            open.dedup();
            open
        };
        let mut items = Vec::new();
        let mut tabled = vec![0; hypergraph.columns.len()];
        for (atom, columns) in hypergraph.columns.iter().enumerate() {
            if hypergraph.atom(atom).is_positive() {
                let joined =
                    (0..columns.len()).filter(|&column| hypergraph.is_joined(columns[column]));
                tabled[atom] = joined.fold(0, |bits, column| bits | 1 << column);
                items
                    .push(OpenConstraint { kind: ConstraintKind::Atom(atom), open: open(columns) });
            } else {
                let named: Vec<_> =
                    hypergraph.atom(atom).variables.iter().map(|named| named.0).collect();
                items.push(OpenConstraint {
                    kind: ConstraintKind::Condition(MatchTest::Absent(atom)),
                    open: open(&named),
                });
            }
        }
        items.extend(cell.crossing().map(|Scoped { filter, variables }| OpenConstraint {
            kind: ConstraintKind::Condition(MatchTest::Filter(filter)),
            open: open(variables),
        }));
        let needs_codes = |&variable: &Variable| {
            hypergraph.holders[variable.0].is_empty()
                || (cell.goal.weighted && cell.domain(variable).counts().is_some())
        };
        items.extend(
            cell.open().filter(needs_codes).map(|variable| OpenConstraint {
                kind: ConstraintKind::Domain,
                open: vec![variable],
            }),
        );

        let program = Self { steps: Vec::new(), tabled, finished: Vec::new(), needed: Vec::new() };
        let mut planner = StepPlanner { hypergraph, program, meter };
        planner.plan(items, LeafStep::Emit)?;
        Ok(planner.program)
    }

    /// The atoms that a step and the rest of its part need.
    #[inline(always)]
    pub fn atoms_from(&self, step: usize) -> &[usize] {
        &self.finished[self.needed[step].clone()]
    }
}

/// Something that the steps so far have not dealt with, and its variables that are not fixed.
struct OpenConstraint<'a> {
    kind: ConstraintKind<'a>,
    open: Vec<Variable>,
}

#[derive(Clone, Copy)]
enum ConstraintKind<'a> {
    Atom(usize),
    Condition(MatchTest<'a>),
    /// A variable that must be fixed: its keys have counts, or no atom holds it.
    Domain,
}

impl OpenConstraint<'_> {
    fn atom(&self) -> Option<usize> {
        if let ConstraintKind::Atom(atom) = self.kind { Some(atom) } else { None }
    }
}

struct StepPlanner<'p, 'm, 'a> {
    hypergraph: &'p Hypergraph<'p, 'a>,
    program: LeafProgram<'a>,
    meter: &'p mut WorkMeter<'m>,
}

impl<'a> StepPlanner<'_, '_, 'a> {
    /// Appends the steps for `items`, and then `end`.
    fn plan(&mut self, mut items: Vec<OpenConstraint<'a>>, end: LeafStep<'a>) -> Outcome {
        let first = self.program.steps.len();
        loop {
            self.meter.spend(items.iter().map(|item| item.open.len() as u64).sum())?;
            self.test(&mut items);
            if self.absorb(&mut items) || self.select(&mut items) {
                continue;
            }
            items = self.multiply(items, matches!(end, LeafStep::Sum))?;
            if items.is_empty() {
                break;
            }
            self.enumerate(&mut items);
        }
        self.push(end);
        let end = self.program.finished.len();
        self.program.needed[first..].iter_mut().for_each(|needed| needed.end = needed.end.min(end));
        Ok(())
    }

    fn push(&mut self, step: LeafStep<'a>) {
        let program = &mut self.program;
        program.needed.push(program.finished.len()..usize::MAX);
        match step {
            LeafStep::Absorb { from: Holder { atom, .. }, .. }
            | LeafStep::List { atom, .. }
            | LeafStep::Count(atom) => {
                program.finished.push(atom);
            }
            _ => {}
        }
        program.steps.push(step);
    }

    fn holder(&self, atom: usize, variable: Variable) -> Holder {
        Holder { atom, column: self.hypergraph.atom(atom).column_of(variable).unwrap_or_default() }
    }

    fn columns(&self, atom: usize, variables: &[Variable]) -> Sources {
        variables.iter().map(|&variable| (variable, self.holder(atom, variable))).collect()
    }

    /// For each variable, how many of `items` have it.
    fn mentions(&self, items: &[OpenConstraint<'a>]) -> Vec<u32> {
        let mut mentions = vec![0; self.hypergraph.spans.len()];
        items.iter().flat_map(|item| &item.open).for_each(|variable| mentions[variable.0] += 1);
        mentions
    }

    /// Tests the conditions whose variables are all fixed.
    fn test(&mut self, items: &mut Vec<OpenConstraint<'a>>) {
        for item in items.extract_if(.., |item| item.open.is_empty() && item.atom().is_none()) {
            if let ConstraintKind::Condition(condition) = item.kind {
                self.push(LeafStep::Test(condition));
            }
        }
    }

    /// Absorbs an atom that is no more than a set of codes, if there is one.
    fn absorb(&mut self, items: &mut Vec<OpenConstraint<'a>>) -> bool {
        let found = items.iter().enumerate().find_map(|(index, item)| {
            let (from, &[variable]) = (item.atom()?, &item.open[..]) else { return None };
            let others = items.iter().filter(|other| other.atom().is_some_and(|atom| atom != from));
            let holders = others.filter(|other| other.open.contains(&variable));
            let into = holders.max_by_key(|other| other.open.len())?.atom()?;
            Some((index, self.holder(from, variable), self.holder(into, variable)))
        });
        let Some((index, from, into)) = found else { return false };
        items.remove(index);
        self.push(LeafStep::Absorb { from, into });
        true
    }

    /// Applies a condition to the rows of an atom that has all its open variables, if there is one.
    fn select(&mut self, items: &mut Vec<OpenConstraint<'a>>) -> bool {
        let found = items.iter().enumerate().find_map(|(index, item)| {
            let ConstraintKind::Condition(condition) = item.kind else { return None };
            let covers = |other: &&OpenConstraint<'a>| {
                item.open.iter().all(|variable| other.open.contains(variable))
            };
            Some((index, condition, items.iter().filter(covers).find_map(OpenConstraint::atom)?))
        });
        let Some((index, condition, atom)) = found else { return false };
        let columns = self.columns(atom, &items.remove(index).open);
        self.push(LeafStep::Select { condition, atom, columns });
        true
    }

    /// Counts the independent parts of `items` that have no kept variable, and returns the rest.
    /// If `is_counted`, nothing is kept, and the largest part is left to be the rest.
    fn multiply(
        &mut self,
        items: Vec<OpenConstraint<'a>>,
        is_counted: bool,
    ) -> Outcome<Vec<OpenConstraint<'a>>> {
        let mut parts = independent_parts(items, self.hypergraph.spans.len());
        parts.sort_by_key(Vec::len);
        let (mut rest, count) = (Vec::new(), parts.len());
        for (index, mut part) in parts.into_iter().enumerate() {
            let mut variables = part.iter().flat_map(|item| &item.open);
            if variables.any(|&variable| self.hypergraph.is_kept(variable)) {
                rest.append(&mut part);
            } else if let [OpenConstraint { kind: ConstraintKind::Atom(atom), .. }] = part[..] {
                self.push(LeafStep::Count(atom));
            } else if is_counted && index + 1 == count {
                rest = part;
            } else {
                let start = self.program.steps.len();
                self.push(LeafStep::Multiply { then: start });
                self.plan(part, LeafStep::Sum)?;
                self.program.steps[start] = LeafStep::Multiply { then: self.program.steps.len() };
            }
        }
        Ok(rest)
    }

    /// Fixes the variable that ties the most items together. If none does, lists an atom's rows.
    fn enumerate(&mut self, items: &mut Vec<OpenConstraint<'a>>) {
        let (hypergraph, mentions) = (self.hypergraph, self.mentions(items));
        let variables = items.iter().flat_map(|item| &item.open).copied();
        let worth = |&variable: &Variable| {
            (mentions[variable.0], hypergraph.is_kept(variable), Reverse(variable))
        };
        let Some(variable) = variables.max_by_key(worth) else { return };
        let is_all_kept = |item: &OpenConstraint<'a>| {
            item.open.iter().all(|&variable| hypergraph.is_kept(variable))
        };
        if mentions[variable.0] == 1
            && let Some(index) = items.iter().position(|item| item.open.contains(&variable))
            && let Some(atom) = items[index].atom().filter(|_| is_all_kept(&items[index]))
        {
            let columns = self.columns(atom, &items.remove(index).open);
            return self.push(LeafStep::List { atom, columns });
        }
        let mut holders = Vec::new();
        for item in items {
            if let Ok(place) = item.open.binary_search(&variable) {
                item.open.remove(place);
                holders.extend(item.atom().map(|atom| self.holder(atom, variable)));
            }
        }
        holders.iter().for_each(|holder| self.program.tabled[holder.atom] |= 1 << holder.column);
        self.push(LeafStep::Fix { variable, holders });
    }
}

/// `items` in groups that share no open variable.
fn independent_parts(
    items: Vec<OpenConstraint<'_>>,
    variables: usize,
) -> Vec<Vec<OpenConstraint<'_>>> {
    let ties = items.iter().map(|item| item.open.clone()).collect();
    let mut parts: Vec<Vec<_>> = items.iter().map(|_| Vec::new()).collect();
    for (item, first) in items.into_iter().zip(VariableGraph { ties, variables }.components(None)) {
        parts[first].push(item);
    }
    parts.retain(|part| !part.is_empty());
    parts
}
