//! How the variables of a cell are tied together, and which few of them separate the rest.
//!
//! Bind the variables of the cycle `e(a,b), e(b,c), e(c,d), e(d,f), e(f,a)` in that order. How many
//! ways there are to bind `d` and `f` depends on `a` and `c`, but not on `b`. So `a` and `c` are
//! the *separator* of `d`, and that count need only be found once for each pair of their codes. The size
//! of the largest separator is the order's *width*. The least width of any order is the
//! query's treewidth, and the work is polynomial with about that degree.

use std::collections::BTreeSet;

use quadrille_algebra::Variable;

use crate::cell::Cell;

/// The most inputs that are told apart. Remembering a count for more would never pay.
const MAX_KEYS: usize = 16;
/// With more variables than this, looking for a narrow order would take too long.
const MAX_VARIABLES_TO_ORDER: usize = 256;

/// Places in an order of variables: all those before `scope`, and the `keys` after it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Separator {
    pub scope: usize,
    /// Ascending.
    pub keys: Vec<usize>,
}

impl Separator {
    pub fn len(&self) -> usize {
        self.scope + self.keys.len()
    }

    pub fn last(&self) -> Option<usize> {
        self.keys.last().copied().or(self.scope.checked_sub(1))
    }

    /// Adds the places of `more` that come before `end`.
    pub fn add(&mut self, more: &Self, end: usize) {
        self.scope = self.scope.max(more.scope.min(end));
        self.keys.extend(more.keys.iter().filter(|&&key| key < end));
        self.keys.sort_unstable();
        self.keys.dedup();
        self.keep_keys(MAX_KEYS);
    }

    /// Widens the scope until it leaves at most `most` keys, and none that follows it directly.
    pub fn keep_keys(&mut self, most: usize) {
        if let Some(surplus) = self.keys.len().checked_sub(most + 1) {
            self.scope = self.scope.max(self.keys[surplus] + 1);
        }
        self.keys.retain(|&key| {
            self.scope += usize::from(key == self.scope);
            key >= self.scope
        });
    }
}

/// The sets of open variables that must be looked at together.
pub struct VariableGraph {
    /// One for each atom of the cell, and then one for each filter.
    pub ties: Vec<Vec<Variable>>,
    /// How many variables there are, open or not.
    pub variables: usize,
}

impl VariableGraph {
    pub fn of(cell: &Cell<'_>) -> Self {
        let is_open = |variable: &Variable| cell.domain(*variable).is_open();
        let atoms = cell.atoms.iter().map(|member| cell.open_in(member.atom));
        let atoms = atoms.map(|open| open.map(|(variable, _)| variable).collect());
        let filters = cell.filters.iter().map(|scoped| scoped.variables.iter().copied());
        let filters = filters.map(|variables| variables.filter(is_open).collect());
        Self { ties: atoms.chain(filters).collect(), variables: cell.domains.len() }
    }

    /// Each tie as its ascending places in `order`. Other variables count as constants.
    fn ties_in(&self, order: &[Variable]) -> impl Iterator<Item = Vec<usize>> {
        let mut place_of = vec![None; self.variables];
        order.iter().enumerate().for_each(|(place, variable)| place_of[variable.0] = Some(place));
        self.ties.iter().map(move |tie| {
            let mut places: Vec<usize> =
                tie.iter().filter_map(|variable| place_of[variable.0]).collect();
            places.sort_unstable();
            places
        })
    }

    /// The inputs of each variable of `order`. The last of them is its *parent*, which makes a
    /// forest in which no tie joins two branches.
    pub fn inputs(&self, order: &[Variable]) -> Vec<Separator> {
        let mut inputs = vec![Separator::default(); order.len()];
        for keys in self.ties_in(order) {
            if let Some(&last) = keys.last() {
                inputs[last].add(&Separator { scope: 0, keys }, last);
            }
        }
        for place in (0..order.len()).rev() {
            let (earlier, [read, ..]) = inputs.split_at_mut(place) else { continue };
            if let Some(parent) = read.last() {
                earlier[parent].add(read, parent);
            }
        }
        inputs
    }

    pub fn width(&self, order: &[Variable]) -> usize {
        self.inputs(order).iter().map(Separator::len).max().unwrap_or(0)
    }

    /// The variables of `order` in an order of small width that starts with the same `fixed` ones.
    /// `None` if they are too many.
    ///
    /// The one with the fewest neighbours goes last, its neighbours are tied to each other, and so
    /// on. Where that leaves a choice, the given order is kept.
    pub fn narrow_order(&self, order: &[Variable], fixed: usize) -> Option<Vec<Variable>> {
        if order.len() > MAX_VARIABLES_TO_ORDER {
            return None;
        }
        let mut neighbours = vec![BTreeSet::new(); order.len()];
        let tie = |neighbours: &mut [BTreeSet<usize>], places: &[usize]| {
            for &place in places {
                neighbours[place].extend(places.iter().filter(|&&other| other != place));
            }
        };
        self.ties_in(order).for_each(|places| tie(&mut neighbours, &places));
        let mut left: Vec<usize> = (fixed..order.len()).collect();
        let mut backwards = Vec::new();
        while let Some(next) = (0..left.len()).rev().min_by_key(|&at| neighbours[left[at]].len()) {
            let place = left.remove(next);
            let around = Vec::from_iter(std::mem::take(&mut neighbours[place]));
            for &other in &around {
                neighbours[other].remove(&place);
            }
            tie(&mut neighbours, &around);
            backwards.push(order[place]);
        }
        Some(order[..fixed].iter().copied().chain(backwards.into_iter().rev()).collect())
    }

    /// Some variables that cut the others into sides of at most half their number. If `order` is
    /// narrow, they are few.
    pub fn separator(&self, order: &[Variable]) -> Vec<Variable> {
        let inputs = self.inputs(order);
        let mut sizes = vec![1; order.len()];
        for place in (0..order.len()).rev() {
            let Separator { scope, keys } = &inputs[place];
            match inputs[place].last() {
                _ if 2 * sizes[place] > order.len() => {
                    let places = (0..*scope).chain(keys.iter().copied()).chain([place]);
                    return places.map(|place| order[place]).collect();
                }
                Some(parent) => sizes[parent] += sizes[place],
                None => {}
            }
        }
        Vec::new()
    }

    /// For each tie, the number of the first tie that it is connected with, through variables other
    /// than `without`.
    pub fn components(&self, without: Option<Variable>) -> Vec<usize> {
        let mut leaders: Vec<usize> = (0..self.ties.len()).collect();
        let leader = |leaders: &mut [usize], mut tie: usize| {
            while leaders[tie] != tie {
                leaders[tie] = leaders[leaders[tie]];
                tie = leaders[tie];
            }
            tie
        };
        let mut first_tie = vec![None; self.variables];
        for (tie, variables) in self.ties.iter().enumerate() {
            for variable in variables.iter().filter(|&&variable| Some(variable) != without) {
                let earlier = *first_tie[variable.0].get_or_insert(tie);
                let (a, b) = (leader(&mut leaders, earlier), leader(&mut leaders, tie));
                leaders[a.max(b)] = a.min(b);
            }
        }
        (0..self.ties.len()).map(|tie| leader(&mut leaders, tie)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graph(edges: impl IntoIterator<Item = [usize; 2]>, variables: usize) -> VariableGraph {
        VariableGraph {
            ties: edges.into_iter().map(|edge| edge.map(Variable).into()).collect(),
            variables,
        }
    }

    #[test]
    fn a_cycle_is_separated_by_its_first_variable_and_the_latest() {
        let cycle = graph((0..5).map(|i| [i, (i + 1) % 5]), 5);
        let inputs = cycle.inputs(&[0, 1, 2, 3, 4].map(Variable));
        assert_eq!(inputs[3], Separator { scope: 1, keys: vec![2] });
        assert!(inputs.iter().map(Separator::len).eq([0, 1, 2, 2, 2]));
    }

    #[test]
    fn a_ladder_gets_an_order_of_its_treewidth() {
        let rails = (0..7).chain(8..15).map(|i| [i, i + 1]);
        let ladder = graph(rails.chain((0..8).map(|i| [i, i + 8])), 16);
        let rail_by_rail: Vec<_> = (0..16).map(Variable).collect();
        assert_eq!(ladder.width(&rail_by_rail), 8);
        assert_eq!(ladder.width(&ladder.narrow_order(&rail_by_rail, 0).unwrap()), 2);
    }
}
