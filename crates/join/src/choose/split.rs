//! Which variable to split a cell on, and where.

use quadrille_algebra::Variable;
use quadrille_format::{Code, Span};

use super::cost::{self, scanned, share_scanned};
use super::forecast::{Forecast, ScratchRoom, forecast};
use super::graph::VariableGraph;
use crate::cell::{Cell, Role};
use crate::runtime::scratch::ScratchSize;

/// The most variables that are considered for being split alone, and the most splits foreseen.
const MAX_CANDIDATES: usize = 6;
const MAX_SPLITS: u32 = 24;
/// With fewer joined variables than this, splitting them all in turn makes few enough cells.
const MIN_VARIABLES_TO_SEPARATE: usize = 5;

/// A split: the parts that a variable's codes are cut into. Some may be empty.
pub struct Cut {
    pub variable: Variable,
    pub parts: [Span; 3],
}

impl Cut {
    /// Where the variable's next bit is 0, and where it is 1.
    pub fn in_half(cell: &Cell<'_>, variable: Variable) -> Self {
        let [low, high] = cell.domain(variable).span.halves();
        Self { variable, parts: [low, high, Span::EMPTY] }
    }

    /// Where the variable is `code`, and either side of that. In the first part it is a constant,
    /// which often breaks a cycle, so that the rest can be folded.
    pub fn around(variable: Variable, code: Code) -> Self {
        Self { variable, parts: [Span::point(code), Span::above(code), Span::below(code)] }
    }
}

/// How to halve the cell. `None` if no variable can vary.
pub fn choose(cell: &Cell<'_>, scratch: ScratchSize) -> Option<Cut> {
    let mut best = cheapest(cell, scratch)?;
    // Cells that differ in the output share no row of it, so each can make its rows final.
    let is_kept = |variable: Variable| cell.goal.kept[variable.0];
    if cell.goal.merges
        && cell.is_whole
        && !is_kept(best.0)
        && cell.positive().all(|member| cell.open_in(member.atom).any(|pair| is_kept(pair.0)))
    {
        let kept =
            cheapest_of(cell, scratch, cell.open().filter(|&variable| is_kept(variable)).collect());
        best = kept
            .filter(|choice| choice.1 < best.1 + cost::MERGE * cell.expected_matches())
            .unwrap_or(best);
    }
    Some(Cut::in_half(cell, best.0))
}

/// The variable to halve first on the cheapest way to cells that can be folded or finished, and the
/// cost of loading all those cells.
pub fn cheapest(cell: &Cell<'_>, scratch: ScratchSize) -> Option<(Variable, f64)> {
    let ways = cheapest_of(cell, scratch, cell.open().collect()).into_iter();
    ways.chain(separating(cell, &cell.roles())).min_by(|a, b| a.1.total_cmp(&b.1))
}

/// The same, by splitting only some `open` variables.
///
/// Two ways there are compared: always splitting the variable that halves the most cost; and
/// splitting one variable only, while probes shrink the rest.
fn cheapest_of(
    cell: &Cell<'_>,
    scratch: ScratchSize,
    mut open: Vec<Variable>,
) -> Option<(Variable, f64)> {
    open.first()?;
    let roles = cell.roles();
    let mut splits = vec![0; cell.domains.len()];
    let room = ScratchRoom::new(cell, &roles, scratch);
    let by_gain = |open: &mut [Variable], splits: &[u32]| {
        let gains = gains(cell, &roles, splits);
        open.sort_by(|a, b| gains[b.0].total_cmp(&gains[a.0]));
    };
    by_gain(&mut open, &splits);
    let candidates: Vec<Variable> = open.iter().copied().take(MAX_CANDIDATES).collect();

    let cost_alone = |variable: Variable| {
        let mut splits = vec![0; cell.domains.len()];
        let most = MAX_SPLITS.min(cell.domain(variable).slots.ilog2() + 1);
        cost_to_fit((1..=most).map(|times| {
            splits[variable.0] = times;
            forecast(cell, &roles, &room, &splits, true)
        }))
    };
    let joined = candidates.iter().filter(|variable| roles[variable.0] == Role::Joined);
    let alone = joined.map(|&variable| (variable, cost_alone(variable)));
    let alone = alone.min_by(|a, b| a.1.total_cmp(&b.1));
    let in_turn = cost_to_fit((0..2 * MAX_SPLITS).map(|_| {
        splits[open[0].0] += 1;
        by_gain(&mut open, &splits);
        forecast(cell, &roles, &room, &splits, false)
    }));
    let ways = [(candidates[0], in_turn)].into_iter().chain(alone);
    ways.min_by(|a, b| a.1.total_cmp(&b.1))
}

/// A variable that helps to separate a long query, and the cost of splitting the variables of a
/// separator down to single codes, after which its sides are folded.
fn separating(cell: &Cell<'_>, roles: &[Role]) -> Option<(Variable, f64)> {
    let mut joined: Vec<Variable> =
        cell.open().filter(|variable| roles[variable.0] == Role::Joined).collect();
    if joined.len() < MIN_VARIABLES_TO_SEPARATE {
        return None;
    }
    let graph = VariableGraph::of(cell);
    let slots = |variable: &Variable| cell.domain(*variable).slots;
    let variable =
        graph.separator(&graph.narrow_order(&joined, 0)?).into_iter().min_by_key(slots)?;
    joined.retain(|&other| other != variable);
    // What is left needs no more constants if it is a tree. Otherwise each halving of it does.
    let width = graph.width(&graph.narrow_order(&joined, 0)?);
    let more = width.saturating_sub(1) * joined.len().ilog2() as usize;
    let most_slots = joined.iter().map(slots).max()? as f64;
    let cells = slots(&variable) as f64 * most_slots.powi(more as i32);
    Some((variable, cells * cost::of_loading(cell)))
}

/// The cost of the first of `forecasts` that fits.
fn cost_to_fit(mut forecasts: impl Iterator<Item = Forecast>) -> f64 {
    forecasts.find(|forecast| forecast.fits).map_or(f64::INFINITY, |forecast| forecast.cost)
}

/// For each variable, how much of the cost of loading a cell one more split would halve.
fn gains(cell: &Cell<'_>, roles: &[Role], splits: &[u32]) -> Vec<f64> {
    let slots = |variable: usize| cell.domains[variable].log_slots - f64::from(splits[variable]);
    // Among the variables of one atom, the widest is the one that its trie branches on next.
    let worth = |variable: usize| {
        if roles[variable] == Role::Joined { slots(variable).exp2() } else { slots(variable) }
    };
    let mut gains: Vec<f64> = (0..splits.len()).map(worth).collect();
    for member in &cell.atoms {
        let halvings: u32 =
            member.atom.variables.iter().map(|(variable, _)| splits[variable.0]).sum();
        let rows = cell.expected(member) * 0.5f64.powi(halvings as i32);
        let scan = scanned(cell, member, splits) / cost::LOAD;
        for (variable, column) in
            cell.open_in(member.atom).filter(|(variable, _)| slots(variable.0) > 0.0)
        {
            let share =
                |more| share_scanned(cell, member, variable, column, splits[variable.0] + more);
            gains[variable.0] += rows + 2.0 * scan * (1.0 - share(1) / share(0));
        }
    }
    gains
}
