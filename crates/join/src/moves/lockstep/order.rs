//! The paper's optimal expansion order.
//!
//! Each trie wants its bits fixed in the order of its layout, which makes a graph of the bits.
//! Bits on a cycle must be expanded together, so the strongly connected components, in topological
//! order, are the finest expansion that every trie can follow.

use std::collections::{BTreeMap, BTreeSet};

use quadrille_algebra::Variable;
use quadrille_format::Span;

use super::components::components;
use super::hypergraph::Hypergraph;
use crate::atom::CodeTerm;
use crate::cell::Cell;

/// The expansion order of a cell: for each component, the variable of each of its bits.
pub fn expansion(cell: &Cell<'_>) -> Vec<Vec<Variable>> {
    let variables = |bits: Vec<Bit>| bits.into_iter().map(|bit| bit.variable).collect();
    ExpansionOrder::new(&Hypergraph::new(cell)).components.into_iter().map(variables).collect()
}

/// One variable of the Booleanised query. Wildcards are variables too, after the join's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bit {
    pub variable: Variable,
    /// Which bit of the code; 0 is the lowest.
    pub index: u32,
}

impl Bit {
    /// The highest bit of `variable` on which the codes in `span` differ, if they do.
    #[inline]
    pub fn first_undecided(variable: Variable, span: Span) -> Option<Self> {
        Some(Self { variable, index: (span.min.0 ^ span.max.0).checked_ilog2()? })
    }
}

/// An order of the bits of all the variables that stand in a positive atom.
pub struct ExpansionOrder {
    /// The sets of bits that must be expanded together.
    components: Vec<Vec<Bit>>,
    /// The bit that each level of the recursion tree fixes.
    pub bits: Vec<Bit>,
    /// For each variable and each of its bits, the place of that in `bits`.
    places: Vec<[u32; u32::BITS as usize]>,
}

impl ExpansionOrder {
    /// The order for a hypergraph. Within each bit position, the preferred variables come first.
    pub fn new(hypergraph: &Hypergraph<'_, '_>) -> Self {
        let join = hypergraph.cell.join;
        let (variables, width) = (hypergraph.spans.len(), join.code_bits);
        let preference =
            |variable: usize| join.preferred.iter().position(|preferred| preferred.0 == variable);
        let is_expanded = |variable: &usize| match hypergraph.holders[*variable].first() {
            Some(holder) => {
                !matches!(hypergraph.atom(holder.atom).arguments[holder.column], CodeTerm::Code(_))
            }
            None => false,
        };
        let mut by_place: Vec<usize> = (0..variables).filter(is_expanded).collect();
        by_place.sort_by_key(|&variable| preference(variable).unwrap_or(usize::MAX));
        let mut place_of = vec![None; variables];
        by_place.iter().enumerate().for_each(|(place, &variable)| place_of[variable] = Some(place));

        // The graph's nodes are numbered by bit position, highest first, and then by preference.
        let node = |place: usize, index: u32| (width - 1 - index) as usize * by_place.len() + place;
        let bit = |&node: &usize| Bit {
            variable: Variable(by_place[node % by_place.len()]),
            index: width - 1 - (node / by_place.len()) as u32,
        };
        // Only a bit's first place in a path constrains it, so a repeated variable adds nothing.
        let path_of = |atom: usize| {
            let mut seen = BTreeSet::new();
            let steps = hypergraph.atom(atom).trie.layout().steps();
            let nodes = steps.filter(|&(_, index)| index < width).filter_map(|(column, index)| {
                Some(node(place_of[hypergraph.columns[atom][column].0]?, index))
            });
            nodes.filter(|&node| seen.insert(node)).collect::<Vec<_>>()
        };
        let paths: Vec<Vec<usize>> = hypergraph.positive().map(path_of).collect();

        let mut successors = vec![Vec::new(); by_place.len() * width as usize];
        for pair in paths.iter().flat_map(|path| path.windows(2)) {
            successors[pair[0]].push(pair[1]);
        }
        let ordered = by_place.iter().take_while(|&&variable| preference(variable).is_some());
        for place in 1..ordered.count() {
            (0..width)
                .for_each(|index| successors[node(place - 1, index)].push(node(place, index)));
        }
        let components = components(&successors);

        let bits: Vec<Bit> = one_by_one(&components, &paths).iter().map(bit).collect();
        let mut places = vec![[u32::MAX; u32::BITS as usize]; variables];
        for (place, bit) in (0..).zip(&bits) {
            places[bit.variable.0][bit.index as usize] = place;
        }
        let components = components.iter().map(|nodes| nodes.iter().map(bit).collect()).collect();
        Self { components, bits, places }
    }

    /// How many bits come before `bit`.
    #[inline]
    pub fn place(&self, bit: Bit) -> u32 {
        self.places[bit.variable.0][bit.index as usize]
    }
}

/// The nodes of `components` in one sequence, in which each is the next node of some path.
///
/// A large component then costs the children that exist, and never all `2^n` assignments.
fn one_by_one(components: &[Vec<usize>], paths: &[Vec<usize>]) -> Vec<usize> {
    let mut component_of = vec![0; components.iter().map(Vec::len).sum()];
    for (component, nodes) in components.iter().enumerate() {
        nodes.iter().for_each(|&node| component_of[node] = component);
    }
    let mut rest: Vec<_> = paths.iter().map(|path| path.iter().copied()).collect();
    let (mut sequence, mut is_fixed) = (Vec::new(), vec![false; component_of.len()]);
    // The paths that wait for each node, by its component and then its number.
    let mut waiting = BTreeMap::<(usize, usize), Vec<usize>>::new();
    let mut moved: Vec<usize> = (0..paths.len()).collect();
    loop {
        let mut offered = Vec::new();
        for path in moved {
            if let Some(node) = rest[path].find(|&node| !is_fixed[node]) {
                waiting.entry((component_of[node], node)).or_default().push(path);
                offered.push((component_of[node], node));
            }
        }
        let Some(&first) = waiting.keys().next() else { return sequence };
        // Going on with a path that has just moved ties each bit to those before it. Taking turns
        // with one that shares none of them would multiply their choices.
        let next = offered.into_iter().filter(|next| next.0 == first.0).min().unwrap_or(first);
        moved = waiting.remove(&next).unwrap_or_default();
        is_fixed[next.1] = true;
        sequence.push(next.1);
    }
}
