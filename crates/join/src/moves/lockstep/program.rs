//! The steps that expand a join's bits, in an order that all its cursors can follow.
//!
//! Within a component, a bit is expanded only when some cursor offers it, so the choices are the
//! children that exist and never all `2^n` assignments. A cursor whose next bit is already fixed
//! follows at once, so that a mismatch is found as early as the layouts allow.

use std::collections::{BTreeMap, VecDeque};

use quadrille_algebra::Variable;

use super::expansion::components;
use crate::atom::{Argument, Atom};
use crate::cell::Cell;
use crate::filter::{Filter, Scoped};

/// The expansion order of a cell: for each component, the variable of each of its bits.
pub fn expansion(cell: &Cell<'_>) -> Vec<Vec<Variable>> {
    let variables = |bits: Vec<Bit>| bits.into_iter().map(|bit| bit.variable).collect();
    Program::new(cell).components.into_iter().map(variables).collect()
}

/// One variable of the Booleanised query. Wildcards are variables too, after the rule's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bit {
    pub variable: Variable,
    /// Which bit of the code; 0 is the lowest.
    pub index: u32,
}

pub enum Step<'a> {
    /// Tries each value of the bit for which all these cursors have a child.
    Expand { bit: Bit, cursors: Vec<usize> },
    /// Moves a cursor by a bit that is already fixed.
    Follow { cursor: usize, bit: Bit },
    /// Moves a cursor by a bit of a constant.
    Constant { cursor: usize, value: bool },
    /// Gives up if the filter cannot hold, when its variables have this many bits still free.
    Prune { filter: &'a Filter<'a>, free: Vec<(Variable, u32)> },
    /// Gives up unless the filter holds; its variables are whole.
    Test(&'a Filter<'a>),
    /// Gives up if the negated atom has a row; its variables are whole.
    Exclude(&'a Atom<'a>),
    /// Counts a cell of the recursion tree that has this many bits fixed.
    Reach(usize),
}

impl Step<'_> {
    /// The cursors that the step moves.
    pub fn cursors(&self) -> &[usize] {
        match self {
            Self::Expand { cursors, .. } => cursors,
            Self::Follow { cursor, .. } | Self::Constant { cursor, .. } => {
                std::slice::from_ref(cursor)
            }
            _ => &[],
        }
    }
}

pub struct Program<'a> {
    /// The positive atoms; each has a cursor.
    pub atoms: Vec<&'a Atom<'a>>,
    /// The bits of a code.
    pub width: u32,
    /// The number of variables, wildcards included.
    pub variables: usize,
    /// The expansion order.
    pub components: Vec<Vec<Bit>>,
    /// The bit that each level of the recursion tree fixes.
    pub levels: Vec<Bit>,
    pub steps: Vec<Step<'a>>,
}

/// What a cursor needs for one step down.
#[derive(Clone, Copy)]
enum Need {
    /// A variable's bit, as its node in the graph of bits.
    Node(usize),
    Constant(bool),
}

impl<'a> Program<'a> {
    /// The program for `cell`. Within each bit position, variables named in `preferred` come first.
    pub fn new(cell: &Cell<'a>) -> Self {
        let names = &cell.domains;
        let width = cell.join.code_bits;
        let atoms: Vec<_> = cell.positive().map(|member| member.atom).collect();
        let wildcards = atoms
            .iter()
            .flat_map(|atom| &atom.arguments)
            .filter(|&&argument| argument == Argument::Any)
            .count();
        let preference =
            |variable: usize| cell.join.preferred.iter().position(|own| own.0 == variable);
        let mut by_place: Vec<usize> = (0..names.len() + wildcards).collect();
        by_place.sort_by_key(|&variable| preference(variable).unwrap_or(usize::MAX));
        let (variables, mut place_of) = (by_place.len(), by_place.clone());
        by_place.iter().enumerate().for_each(|(place, &variable)| place_of[variable] = place);

        // Nodes are numbered by bit position, highest first, then by preference.
        let node = |variable: usize, index: u32| {
            (width - 1 - index) as usize * variables + place_of[variable]
        };
        let bit = |node: usize| Bit {
            variable: Variable(by_place[node % variables]),
            index: width - 1 - (node / variables) as u32,
        };
        let mut fresh = names.len()..;
        let needs = atoms.iter().map(|atom| {
            let columns = atom.arguments.iter().map(|&argument| match argument {
                Argument::Any => Argument::Variable(Variable(fresh.next().unwrap_or_default())),
                other => other,
            });
            let columns: Vec<_> = columns.collect();
            let need = |(column, index): (usize, u32)| match columns[column] {
                _ if index >= width => None,
                Argument::Variable(variable) => Some(Need::Node(node(variable.0, index))),
                Argument::Code(code) => Some(Need::Constant(code.0 >> index & 1 == 1)),
                Argument::Any => None,
            };
            atom.trie.layout().steps().filter_map(need).collect()
        });
        let needs: Vec<VecDeque<Need>> = needs.collect();

        let mut successors = vec![Vec::new(); variables * width as usize];
        let mut chain =
            |nodes: Vec<usize>| nodes.windows(2).for_each(|pair| successors[pair[0]].push(pair[1]));
        for needs in &needs {
            // Only a bit's first place in an atom constrains it; a repeated variable just follows.
            let mut seen = std::collections::BTreeSet::new();
            let first_place = |need: &Need| match *need {
                Need::Node(node) => seen.insert(node).then_some(node),
                Need::Constant(_) => None,
            };
            chain(needs.iter().filter_map(first_place).collect());
        }
        let ordered = by_place.iter().take_while(|&&variable| preference(variable).is_some());
        for index in 0..width {
            chain(ordered.clone().map(|&variable| node(variable, index)).collect());
        }

        let order = components(&successors);
        let components =
            order.iter().map(|nodes| nodes.iter().map(|&node| bit(node)).collect()).collect();
        let mut program =
            Self { atoms, width, variables, components, levels: Vec::new(), steps: Vec::new() };
        program.schedule(cell, needs, &order, bit);
        program
    }

    fn schedule(
        &mut self,
        cell: &Cell<'a>,
        mut needs: Vec<VecDeque<Need>>,
        order: &[Vec<usize>],
        bit: impl Fn(usize) -> Bit,
    ) {
        // A bit's priority is its component, then its place in that.
        let mut priority = vec![(0, 0); self.variables * self.width as usize];
        for (component, nodes) in order.iter().enumerate() {
            nodes.iter().for_each(|&node| priority[node] = (component, node));
        }
        let mut free = vec![self.width; self.variables];
        let mut negated: Vec<_> = cell
            .atoms
            .iter()
            .map(|member| member.atom)
            .filter(|atom| !atom.is_positive())
            .collect();
        // The cursors that wait for each bit, by its priority.
        let mut offers = BTreeMap::<(usize, usize), Vec<usize>>::new();
        for variable in 0..cell.domains.len() {
            if self.atoms.iter().all(|atom| atom.column_of(Variable(variable)).is_none()) {
                let own = (0..priority.len()).filter(|&node| bit(node).variable.0 == variable);
                offers.extend(own.map(|node| (priority[node], Vec::new())));
            }
        }
        let mut moved: Vec<usize> = (0..needs.len()).collect();
        loop {
            let mut fresh = Vec::new();
            for cursor in moved {
                while let Some(need) = needs[cursor].pop_front() {
                    match need {
                        Need::Constant(value) => self.steps.push(Step::Constant { cursor, value }),
                        Need::Node(node) if free[bit(node).variable.0] <= bit(node).index => {
                            self.steps.push(Step::Follow { cursor, bit: bit(node) });
                        }
                        Need::Node(node) => {
                            offers.entry(priority[node]).or_default().push(cursor);
                            fresh.push(priority[node]);
                            break;
                        }
                    }
                }
            }
            let whole = |atom: &mut &Atom<'_>| {
                atom.variables.iter().all(|(variable, _)| free[variable.0] == 0)
            };
            self.steps.extend(negated.extract_if(.., whole).map(Step::Exclude));
            self.steps.push(Step::Reach(self.levels.len()));

            // Going on with a cursor that has just moved ties each bit to those before it. Taking
            // turns with one that shares none of them would multiply their choices.
            let Some(&first) = offers.keys().next() else { return };
            let next = fresh
                .into_iter()
                .filter(|&(component, _)| component == first.0)
                .min()
                .unwrap_or(first);
            let node = next.1;
            let cursors = offers.remove(&next).unwrap_or_default();
            let bit = bit(node);
            free[bit.variable.0] = bit.index;
            self.levels.push(bit);
            moved = cursors.clone();
            self.steps.push(Step::Expand { bit, cursors });
            for Scoped { filter, variables } in
                cell.filters.iter().filter(|scoped| scoped.variables.contains(&bit.variable))
            {
                let free: Vec<_> =
                    variables.iter().map(|&variable| (variable, free[variable.0])).collect();
                self.steps.push(if free.iter().all(|&(_, free)| free == 0) {
                    Step::Test(filter)
                } else {
                    Step::Prune { filter, free }
                });
            }
        }
    }
}
