//! Finding atoms that can be joined apart from the rest.

use quadrille_algebra::Variable;

use super::graph::VariableGraph;
use crate::cell::{Cell, Role};

/// Some atoms and filters that meet the rest of a cell, and the output, in at most one variable.
/// They can be folded into that variable as a single atom is.
pub struct Part {
    pub anchor: Option<Variable>,
    /// For each atom of the cell, and for each filter, whether the part has it.
    pub atoms: Vec<bool>,
    pub filters: Vec<bool>,
    /// Its other open variables.
    pub variables: Vec<Variable>,
    rows: f64,
}

/// The part with the fewest rows, if the cell has any.
pub fn smallest(cell: &Cell<'_>, roles: &[Role]) -> Option<Part> {
    if cell.atoms.len() < 3 {
        return None;
    }
    let graph = VariableGraph::of(cell);
    let joined = cell.open().filter(|variable| roles[variable.0] == Role::Joined);
    let anchors = [None].into_iter().chain(joined.map(Some));
    let parts = anchors.flat_map(|anchor| {
        let (graph, components) = (&graph, graph.components(anchor));
        (0..cell.atoms.len()).filter_map(move |first| part(cell, graph, anchor, &components, first))
    });
    parts.min_by(|a, b| a.rows.total_cmp(&b.rows))
}

/// The component that starts with the atom `first`, if it is a part.
fn part(
    cell: &Cell<'_>,
    graph: &VariableGraph,
    anchor: Option<Variable>,
    components: &[usize],
    first: usize,
) -> Option<Part> {
    if components[first] != first {
        return None;
    }
    let mut atoms: Vec<bool> = components.iter().map(|&component| component == first).collect();
    let ties = graph.ties.iter().zip(&atoms).filter(|(_, inside)| **inside);
    let mut variables: Vec<Variable> = ties.flat_map(|(tie, _)| tie).copied().collect();
    variables.retain(|&variable| Some(variable) != anchor);
    variables.sort_unstable();
    variables.dedup();
    let filters = atoms.split_off(cell.atoms.len());

    let members =
        || cell.atoms.iter().zip(&atoms).filter_map(|(member, inside)| inside.then_some(member));
    let mut positive = members().map(|member| member.atom).filter(|atom| atom.is_positive());
    let is_part = (2..cell.atoms.len()).contains(&members().count())
        && !variables.iter().any(|variable| cell.goal.kept[variable.0])
        && anchor.is_none_or(|anchor| positive.any(|atom| atom.column_of(anchor).is_some()));
    let rows = members().map(|member| cell.expected(member)).sum();
    is_part.then_some(Part { anchor, atoms, filters, variables, rows })
}
