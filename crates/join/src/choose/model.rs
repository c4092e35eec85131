//! What it costs a finish to bind the variables in some order, and the search for the cheapest.

use quadrille_algebra::Variable;

use super::cost::BIND;
use crate::cell::{Cell, Role};

/// Orders are compared until this many steps have been weighed; the first one tried is greedy.
const MAX_STEPS: usize = 400;
/// With fewer rows than this, the greedy order is done before a better one could be found.
const MIN_ROWS_TO_SEARCH: f64 = 1000.0;

struct ModelAtom {
    rows: f64,
    variables: Vec<Variable>,
}

/// Estimates that take each atom's rows to be spread evenly over its variables' slots.
pub struct Model<'m, 'a> {
    cell: &'m Cell<'a>,
    atoms: Vec<ModelAtom>,
    negated: Vec<ModelAtom>,
    /// For each variable, the positive atoms that it stands in.
    atoms_of: Vec<Vec<usize>>,
    joined: Vec<Variable>,
    /// The variables that join but are not placed. They prune once their neighbours are.
    last: Vec<Variable>,
    placed: Vec<Variable>,
    is_placed: Vec<bool>,
    steps_left: usize,
    best: Option<BestOrder>,
}

/// The cheapest whole order so far.
struct BestOrder {
    cost: f64,
    order: Vec<Variable>,
}

impl<'m, 'a> Model<'m, 'a> {
    pub fn new(cell: &'m Cell<'a>, roles: &[Role]) -> Self {
        let mut atoms = Vec::new();
        let mut atoms_of = vec![Vec::new(); roles.len()];
        for member in cell.positive() {
            let variables = cell.open_in(member.atom).map(|(variable, _)| variable);
            let variables: Vec<Variable> =
                variables.filter(|&variable| cell.must_bind(roles, variable)).collect();
            variables.iter().for_each(|variable| atoms_of[variable.0].push(atoms.len()));
            atoms.push(ModelAtom { rows: cell.expected(member).max(1.0), variables });
        }
        let joined = cell.open().filter(|variable| roles[variable.0] == Role::Joined).collect();
        let (placed, is_placed) = (Vec::new(), vec![false; roles.len()]);
        let negated =
            cell.atoms.iter().filter(|member| !member.atom.is_positive()).map(|member| ModelAtom {
                rows: cell.expected(member),
                variables: cell.open_in(member.atom).map(|(variable, _)| variable).collect(),
            });
        Self {
            cell,
            atoms,
            negated: negated.collect(),
            atoms_of,
            joined,
            last: Vec::new(),
            placed,
            is_placed,
            steps_left: 0,
            best: None,
        }
    }

    pub fn place(&mut self, variable: Variable) {
        self.placed.push(variable);
        self.is_placed[variable.0] = true;
    }

    pub fn slots(&self, variable: Variable) -> f64 {
        self.cell.domain(variable).slots as f64
    }

    /// The cheapest order of the variables that join, after the `first` ones and without the `last`.
    pub fn best_order(mut self, first: &[Variable], last: &[Variable]) -> Vec<Variable> {
        self.last = self.joined.extract_if(.., |joined| last.contains(joined)).collect();
        first.iter().for_each(|&variable| self.place(variable));
        let rows: f64 = self.atoms.iter().map(|atom| atom.rows).sum();
        self.steps_left = if rows < MIN_ROWS_TO_SEARCH { 0 } else { MAX_STEPS };
        self.extend(1.0, 0.0);
        self.best.map(|best| best.order).unwrap_or_default()
    }

    /// How many values `variable` gets once all others are bound.
    pub fn values_if_last(&mut self, variable: Variable) -> f64 {
        let others = (0..self.is_placed.len()).map(|other| other != variable.0).collect();
        let before = std::mem::replace(&mut self.is_placed, others);
        let (values, _) = self.step(variable);
        self.is_placed = before;
        values
    }

    /// Tries the orders that start with what is placed, which `cost` and yield `bindings`.
    fn extend(&mut self, bindings: f64, cost: f64) {
        let only_counted = self
            .cell
            .open()
            .all(|variable| self.is_placed[variable.0] || !self.cell.goal.kept[variable.0]);
        let entries = if only_counted { self.entries_with_memo(bindings) } else { bindings };
        let next = self.joined.iter().filter(|variable| !self.is_placed[variable.0]);
        let mut next: Vec<_> = next.map(|&variable| (variable, self.step(variable))).collect();
        next.iter_mut()
            .for_each(|(variable, (values, _))| *values *= self.share_foreseen(*variable));
        if next.is_empty() {
            let cost = cost + if only_counted { 0.0 } else { BIND * bindings };
            if self.best.as_ref().is_none_or(|best| cost < best.cost) {
                self.best = Some(BestOrder { cost, order: self.placed.clone() });
            }
            return;
        }
        next.sort_by(|(_, a), (_, b)| a.0.total_cmp(&b.0));
        let is_last = next.len() == 1;
        for (variable, (values, tested)) in next {
            let bound = if is_last && only_counted { 0.0 } else { values };
            let cost = cost + entries * (BIND + tested + BIND * bound);
            if self.best.as_ref().is_some_and(|best| self.steps_left == 0 || cost >= best.cost) {
                continue;
            }
            self.steps_left = self.steps_left.saturating_sub(1);
            self.place(variable);
            self.extend(entries * values, cost);
            self.placed.pop();
            self.is_placed[variable.0] = false;
        }
    }

    /// The share of the bindings of `variable` that leave candidates to the last variables.
    fn share_foreseen(&mut self, variable: Variable) -> f64 {
        self.is_placed[variable.0] = true;
        let neighbours = |center: Variable| {
            self.atoms_of[center.0]
                .iter()
                .flat_map(|&atom| &self.atoms[atom].variables)
                .filter(move |&&other| other != center)
        };
        let is_due = |&&candidate: &&Variable| {
            neighbours(candidate).any(|&other| other == variable)
                && neighbours(candidate).all(|other| self.is_placed[other.0])
        };
        let share = self
            .last
            .iter()
            .filter(is_due)
            .map(|&candidate| self.step(candidate).0.min(1.0))
            .product();
        self.is_placed[variable.0] = false;
        share
    }

    /// How many values `variable` gets if it is bound next, and how many are tested to find them.
    pub fn step(&self, variable: Variable) -> (f64, f64) {
        let slots = self.slots(variable);
        let (mut values, mut lists, mut newest) = (slots, 0, (0, 0.0));
        for atom in self.atoms_of[variable.0].iter().map(|&atom| &self.atoms[atom]) {
            let placed = || atom.variables.iter().copied().filter(|other| self.is_placed[other.0]);
            let length = (atom.rows / placed().map(|other| self.slots(other)).product::<f64>())
                .clamp(1.0, slots);
            values *= length / slots;
            if let Some(depth) = placed()
                .filter_map(|other| self.placed.iter().position(|&known| known == other))
                .max()
            {
                lists += 1;
                newest = if depth >= newest.0 { (depth, length) } else { newest };
            }
        }
        let mut tested = match lists {
            0 => BIND * slots,
            1 => 0.0,
            _ => newest.1,
        };
        // The list of a negated atom must be marked anew whenever it changes.
        let changes = |atom: &&ModelAtom| {
            [Some(&variable), self.placed.last()]
                .iter()
                .all(|recent| recent.is_some_and(|variable| atom.variables.contains(variable)))
        };
        tested += self.negated.iter().filter(changes).map(|_| 2.0 * newest.1).sum::<f64>();
        (values, tested)
    }

    /// How often what is left must be counted, if counts are remembered as a finish does.
    fn entries_with_memo(&self, bindings: f64) -> f64 {
        let matters = |variable: &Variable| {
            let mut atoms = self.atoms_of[variable.0].iter().map(|&atom| &self.atoms[atom]);
            atoms.any(|atom| atom.variables.iter().any(|other| !self.is_placed[other.0]))
        };
        let Some(key) = self.placed.iter().rposition(matters) else { return 1.0 };
        let scope = self.placed[..key].iter().rposition(matters).map_or(0, |depth| depth + 1);
        let distinct: f64 = self.placed[..scope]
            .iter()
            .chain([&self.placed[key]])
            .map(|&variable| self.slots(variable))
            .product();
        // Drawing `bindings` times from `distinct` possibilities.
        if scope + 1 < self.placed.len() {
            1.0 / (1.0 / bindings + 1.0 / distinct)
        } else {
            bindings
        }
    }
}
