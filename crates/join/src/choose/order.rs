//! The order in which finishing binds the variables.
//!
//! Variables that join come first, in the order that the cost model likes best. The others follow,
//! since binding them can only multiply. Last of all come those that can be counted, because no
//! variable of the output hangs on them.

use quadrille_algebra::{Comparison, Variable};

use super::cost;
use super::graph::VariableGraph;
use super::model::Model;
use crate::cell::{Cell, Role};
use crate::filter::{Filter, Scoped};

/// The cost model's order stands unless another is narrower by more than this. The model knows the
/// sizes, but only the width limits what wrong estimates can cost.
const SPARE_WIDTH: usize = 1;
/// Each further variable that is listed for nothing is taken to have this many times the bindings
/// that even data would give it. Skew makes those grow exponentially, and the passes do not.
const SKEW: f64 = 4.0;
/// A variable with more slots than this for each row of its atom is too sparse to be bound first.
const SLOTS_PER_ROW: f64 = 4.0;
/// With fewer `!=` than this, no variables are set aside to be counted together.
const MIN_UNEQUAL: usize = 3;
/// Nor with more atoms than this, since finding those variables would take too long.
const MAX_ATOMS_FOR_ENDS: usize = 256;
/// No cyclic query has a smaller width.
const LEAST_CYCLIC_WIDTH: usize = 2;

/// The variables to bind, in order. Those that the join prefers come first.
pub fn choose(cell: &Cell<'_>, roles: &[Role]) -> Vec<Variable> {
    let is_kept = |variable: &Variable| cell.goal.kept[variable.0];
    let mut first = cell.join.preferred.clone();
    first.retain(|&variable| cell.must_bind(roles, variable));
    if first.is_empty() && cell.goal.merges {
        first = merging_scope(cell).unwrap_or_default();
    }
    if let last @ [_, _, ..] = &unequal_ends(cell, roles)[..]
        && first.is_empty()
    {
        return cheapest(cell, roles, &first, last);
    }
    let mut order = cheapest(cell, roles, &first, &[]);
    if cell.goal.kept.contains(&true) || order.len() > LEAST_CYCLIC_WIDTH + SPARE_WIDTH + 1 {
        let graph = VariableGraph::of(cell);
        order = listed_first(cell, &graph, order, first.len());
        // Weights must be found for every listed binding, where a projection can skip repeats.
        let listed = &order[..order.iter().rposition(is_kept).map_or(0, |last| last + 1)];
        if cell.goal.weighted && is_cheaper_by_groups(cell, roles, listed) {
            let kept: Vec<_> = listed
                .iter()
                .filter(|variable| is_kept(variable) && !first.contains(variable))
                .collect();
            first.extend(kept);
            order = cheapest(cell, roles, &first, &[]);
        }
        if let Some(narrower) = narrower(&graph, roles, &order, first.len()) {
            order = listed_first(cell, &graph, narrower, first.len());
        }
    }
    order
}

/// All the kept variables but one, or the only one, if one atom has them all and has rows for many
/// of the first one's slots. Bound first, they bring the matches of each row together, to be merged.
fn merging_scope(cell: &Cell<'_>) -> Option<Vec<Variable>> {
    let kept: Vec<Variable> = cell.open().filter(|variable| cell.goal.kept[variable.0]).collect();
    let without = |last: &Variable| {
        Vec::from_iter(kept.iter().copied().filter(|variable| variable != last || kept.len() == 1))
    };
    kept.iter().rev().map(without).find(|scope| {
        let fills = |rows: f64| {
            scope
                .first()
                .is_some_and(|&first| cell.domain(first).slots as f64 <= SLOTS_PER_ROW * rows)
        };
        cell.positive()
            .any(|member| cell.covers(member.atom, scope) && fills(cell.expected(member)))
    })
}

/// In a count with many `!=`, which tie every loop to the others: variables that share no atom, and
/// without which the rest stay joined. Bound last, they are counted by inclusion and exclusion.
fn unequal_ends(cell: &Cell<'_>, roles: &[Role]) -> Vec<Variable> {
    let is_unequal =
        |scoped: &&Scoped<'_>| matches!(scoped.filter, Filter::Codes(_, Comparison::NotEqual, _));
    let is_counted = cell.goal.weighted && !cell.goal.kept.contains(&true);
    if !is_counted
        || cell.atoms.len() > MAX_ATOMS_FOR_ENDS
        || cell.crossing().filter(is_unequal).count() < MIN_UNEQUAL
    {
        return Vec::new();
    }
    let mut graph = VariableGraph::of(cell);
    graph.ties.truncate(cell.atoms.len());
    let parts = |graph: &VariableGraph| {
        graph.components(None).into_iter().enumerate().filter(|&(tie, first)| tie == first).count()
    };
    let (mut candidates, mut model) = (Vec::new(), Model::new(cell, roles));
    for variable in cell.open().filter(|variable| roles[variable.0] >= Role::Needed) {
        candidates.push((variable, model.values_if_last(variable)));
    }
    candidates.sort_by(|a, b| b.1.total_cmp(&a.1));
    let (mut ends, most_parts) = (Vec::new(), parts(&graph));
    for (variable, _) in candidates {
        let mut without = VariableGraph { ties: graph.ties.clone(), ..graph };
        let is_apart =
            cell.atoms.iter().filter(|member| member.atom.column_of(variable).is_some()).all(
                |member| {
                    cell.open_in(member.atom).count() == 2
                        && ends.iter().all(|&end| member.atom.column_of(end).is_none())
                },
            );
        without.ties.iter_mut().for_each(|tie| tie.retain(|&other| other != variable));
        if is_apart && parts(&without) <= most_parts {
            ends.push(variable);
            graph = without;
        }
    }
    ends
}

/// The order that the cost model likes best, of those that start with `first`, and in which the
/// `last` ones follow all that join.
fn cheapest(
    cell: &Cell<'_>,
    roles: &[Role],
    first: &[Variable],
    last: &[Variable],
) -> Vec<Variable> {
    let mut order = Model::new(cell, roles).best_order(first, last);
    let is_left =
        |variable: &Variable| cell.must_bind(roles, *variable) && !order.contains(variable);
    let mut rest: Vec<Variable> = cell.open().filter(is_left).collect();
    // A range of a variable that is in no atom is counted by subtraction, if that comes last.
    let is_loose = |variable: Variable| {
        cell.atoms.iter().all(|member| member.atom.column_of(variable).is_none())
    };
    rest.sort_by_key(|&variable| {
        (
            !cell.goal.kept[variable.0],
            last.contains(&variable),
            roles[variable.0] == Role::Private,
            is_loose(variable),
            cell.domain(variable).slots,
        )
    });
    order.extend(rest);
    order
}

/// `order` with the variables that can be counted moved to its end, but for the `fixed` first ones.
fn listed_first(
    cell: &Cell<'_>,
    graph: &VariableGraph,
    order: Vec<Variable>,
    fixed: usize,
) -> Vec<Variable> {
    let mut is_listed: Vec<bool> =
        order.iter().map(|variable| cell.goal.kept[variable.0]).collect();
    is_listed[..fixed].fill(true);
    for (place, inputs) in graph.inputs(&order).iter().enumerate().rev() {
        if let Some(parent) = inputs.last() {
            is_listed[parent] |= is_listed[place];
        }
    }
    let mut marked: Vec<_> = order.into_iter().zip(is_listed).collect();
    marked.sort_by_key(|&(_, is_listed)| !is_listed);
    marked.into_iter().map(|(variable, _)| variable).collect()
}

/// Whether one pass over the atoms for each combination of the kept variables costs less than
/// listing the bindings of `listed`.
fn is_cheaper_by_groups(cell: &Cell<'_>, roles: &[Role], listed: &[Variable]) -> bool {
    let kept = listed.iter().filter(|variable| cell.goal.kept[variable.0]);
    let Some(later_hidden) = (listed.len() - kept.clone().count()).checked_sub(1) else {
        return false;
    };
    let mut model = Model::new(cell, roles);
    let groups: f64 = kept.map(|&variable| model.slots(variable)).product();
    let mut bindings = 1.0;
    for &variable in listed {
        bindings *= model.step(variable).0;
        model.place(variable);
    }
    groups * cost::of_loading(cell) < bindings * SKEW.powi(later_hidden as i32)
}

/// An order that is much narrower than `order` and starts with the same `fixed` variables, if one
/// is found.
fn narrower(
    graph: &VariableGraph,
    roles: &[Role],
    order: &[Variable],
    fixed: usize,
) -> Option<Vec<Variable>> {
    let (first, later) = order.split_at(fixed);
    let (joined, rest): (Vec<_>, Vec<_>) =
        later.iter().partition(|variable| roles[variable.0] == Role::Joined);
    let front = [first, &joined].concat();
    let width =
        Some(graph.width(&front)).filter(|&width| width > LEAST_CYCLIC_WIDTH + SPARE_WIDTH)?;
    let other = graph.narrow_order(&front, fixed)?;
    (graph.width(&other) + SPARE_WIDTH < width).then(|| [other, rest].concat())
}
