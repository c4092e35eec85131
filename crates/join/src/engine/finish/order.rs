//! The order in which finishing binds the variables.
//!
//! Variables that join come first, in the order that a cost model likes best. The others follow,
//! since binding them can only multiply.

use quadrille_query::Variable;

use super::is_bound;
use crate::engine::cell::{Cell, Role};

/// Orders are compared until this many steps have been weighed; the first one tried is greedy.
const MAX_STEPS: usize = 400;
/// With fewer rows than this, the greedy order is done before a better one could be found.
const MIN_ROWS_TO_SEARCH: f64 = 1000.0;
/// Binding a variable costs about as much as testing this many values of a list.
const BIND_COST: f64 = 16.0;

/// The variables to bind, in order. Those named in `preferred` come first.
pub fn choose(cell: &Cell<'_>, roles: &[Role], preferred: &[String]) -> Vec<Variable> {
    let mut model = Model::new(cell, roles);
    let names = &cell.join.rule.variables;
    for name in preferred {
        let is_named = |variable: &Variable| *names[variable.0] == **name;
        let named = cell.open().filter(is_named).find(|variable| !model.is_placed[variable.0]);
        if let Some(variable) = named.filter(|&variable| is_bound(cell, roles, variable)) {
            model.place(variable);
        }
    }
    let rows: f64 = model.atoms.iter().map(|atom| atom.rows).sum();
    model.steps_left = if rows < MIN_ROWS_TO_SEARCH { 0 } else { MAX_STEPS };
    model.extend(1.0, 0.0);

    let mut order = model.best.map(|best| best.order).unwrap_or_default();
    let mut rest: Vec<Variable> = cell
        .open()
        .filter(|variable| is_bound(cell, roles, *variable) && !order.contains(variable))
        .collect();
    rest.sort_by_key(|variable| {
        (
            !cell.join.kept[variable.0],
            roles[variable.0] == Role::Private,
            cell.domain(*variable).slots,
        )
    });
    order.extend(rest);
    order
}

struct ModelAtom {
    rows: f64,
    variables: Vec<Variable>,
}

/// Estimates that take each atom's rows to be spread evenly over its variables' slots.
struct Model<'m, 'a> {
    cell: &'m Cell<'a>,
    atoms: Vec<ModelAtom>,
    /// For each variable, the positive atoms that it stands in.
    atoms_of: Vec<Vec<usize>>,
    joined: Vec<Variable>,
    placed: Vec<Variable>,
    is_placed: Vec<bool>,
    steps_left: usize,
    best: Option<Best>,
}

/// The cheapest whole order so far.
struct Best {
    cost: f64,
    order: Vec<Variable>,
}

impl<'m, 'a> Model<'m, 'a> {
    fn new(cell: &'m Cell<'a>, roles: &[Role]) -> Self {
        let mut atoms = Vec::new();
        let mut atoms_of = vec![Vec::new(); roles.len()];
        for live in cell.positive() {
            let variables = cell.open_in(live.atom).map(|(variable, _)| variable);
            let variables: Vec<Variable> =
                variables.filter(|&variable| is_bound(cell, roles, variable)).collect();
            variables.iter().for_each(|variable| atoms_of[variable.0].push(atoms.len()));
            atoms.push(ModelAtom { rows: cell.expected(live).max(1.0), variables });
        }
        let joined = cell.open().filter(|variable| roles[variable.0] == Role::Joined).collect();
        let (placed, is_placed) = (Vec::new(), vec![false; roles.len()]);
        Self { cell, atoms, atoms_of, joined, placed, is_placed, steps_left: 0, best: None }
    }

    fn place(&mut self, variable: Variable) {
        self.placed.push(variable);
        self.is_placed[variable.0] = true;
    }

    fn slots(&self, variable: Variable) -> f64 {
        self.cell.domain(variable).slots as f64
    }

    /// Tries the orders that start with what is placed, which `cost` and yield `bindings`.
    fn extend(&mut self, bindings: f64, cost: f64) {
        let only_counted = self
            .cell
            .open()
            .all(|variable| self.is_placed[variable.0] || !self.cell.join.kept[variable.0]);
        let entries = if only_counted { self.entries_with_memo(bindings) } else { bindings };
        let next = self.joined.iter().filter(|variable| !self.is_placed[variable.0]);
        let mut next: Vec<_> = next.map(|&variable| (variable, self.step(variable))).collect();
        if next.is_empty() {
            let cost = cost + if only_counted { 0.0 } else { BIND_COST * bindings };
            if self.best.as_ref().is_none_or(|best| cost < best.cost) {
                self.best = Some(Best { cost, order: self.placed.clone() });
            }
            return;
        }
        next.sort_by(|(_, a), (_, b)| a.0.total_cmp(&b.0));
        let is_last = next.len() == 1;
        for (variable, (values, tested)) in next {
            let bound = if is_last && only_counted { 0.0 } else { values };
            let cost = cost + entries * (BIND_COST + tested + BIND_COST * bound);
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

    /// How many values `variable` gets if it is bound next, and how many are tested to find them.
    fn step(&self, variable: Variable) -> (f64, f64) {
        let slots = self.slots(variable);
        let (mut values, mut lists, mut newest) = (slots, 0, (0, 0.0));
        for atom in self.atoms_of[variable.0].iter().map(|&atom| &self.atoms[atom]) {
            let placed = || atom.variables.iter().copied().filter(|other| self.is_placed[other.0]);
            let length = (atom.rows / placed().map(|other| self.slots(other)).product::<f64>())
                .clamp(1.0, slots);
            values *= length / slots;
            if let Some(level) = placed()
                .filter_map(|other| self.placed.iter().position(|&known| known == other))
                .max()
            {
                lists += 1;
                newest = if level >= newest.0 { (level, length) } else { newest };
            }
        }
        let tested = match lists {
            0 => BIND_COST * slots,
            1 => 0.0,
            _ => newest.1,
        };
        (values, tested)
    }

    /// How often what is left must be counted, if counts are remembered as `levels` arranges.
    fn entries_with_memo(&self, bindings: f64) -> f64 {
        let matters = |variable: &Variable| {
            let mut atoms = self.atoms_of[variable.0].iter().map(|&atom| &self.atoms[atom]);
            atoms.any(|atom| atom.variables.iter().any(|other| !self.is_placed[other.0]))
        };
        let Some(key) = self.placed.iter().rposition(matters) else { return 1.0 };
        let scope = self.placed[..key].iter().rposition(matters).map_or(0, |level| level + 1);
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
