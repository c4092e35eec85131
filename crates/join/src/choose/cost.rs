//! The cost model. The unit is the scanning of one row of a leaf.

use quadrille_algebra::Variable;
use quadrille_format::leaf::MAX_ROWS;

use crate::cell::{Cell, CellAtom};

/// Making a row number, where no leaf is read, costs about this much.
const NUMBER: f64 = 0.125;
/// Having the stage after the join bring a row together with its equals costs about this much.
pub const MERGE: f64 = 16.0;
/// Putting a row into a table, or its keys into sets, costs about as much as scanning this many.
pub const LOAD: f64 = 6.0;
/// Putting it into a table that must be sorted by comparing rows costs about this many.
pub const SORT: f64 = 120.0;
/// Lockstep costs about this many for each row that the leaves of one combination can hold.
pub const MASK: f64 = 12.0;
/// Binding a variable in a finish costs about as much as scanning this many rows, or testing this
/// many labels of a list.
pub const BIND: f64 = 16.0;

/// The cost of scanning an atom, and loading the rows found into `tables` tables or key sets.
///
/// One key meets about the square root of a quadtree's leaves. Sampling their real width, as
/// [`scanned`] does, would cost a small query more than it saved.
pub fn of_scan(cell: &Cell<'_>, member: &CellAtom<'_>, tables: usize) -> f64 {
    if member.atom.only_row_number().is_some() {
        return NUMBER * cell.expected(member);
    }
    let side = (member.touched as f64 / MAX_ROWS as f64).sqrt().max(1.0);
    let domains = cell.open_in(member.atom).map(|(variable, _)| cell.domain(variable));
    let shares = domains.filter(|domain| domain.has_gaps()).map(|keys| keys.slots as f64 / side);
    let read = shares.fold(member.touched as f64, |rows, share| rows * share.min(1.0));
    read + LOAD * tables as f64 * cell.expected(member)
}

/// The cost of loading each atom of the cell once.
pub fn of_loading(cell: &Cell<'_>) -> f64 {
    cell.atoms.iter().map(|member| of_scan(cell, member, 1)).sum()
}

/// The share of an atom's leaves that still meet the cell after one of its variables is split
/// `times` more. However narrow a cell is, it meets whole leaves.
pub fn share_scanned(
    cell: &Cell<'_>,
    member: &CellAtom<'_>,
    variable: Variable,
    column: usize,
    times: u32,
) -> f64 {
    if times == 0 {
        return 1.0;
    }
    let leaves_across = cell.domain(variable).span.len() as f64 / member.atom.leaf_width(column);
    0.5f64.powi(times as i32).max(1.0 / leaves_across).min(1.0)
}

/// The rows that a scan of an atom reads after `splits` more splits of each variable.
pub fn scanned(cell: &Cell<'_>, member: &CellAtom<'_>, splits: &[u32]) -> f64 {
    let share = |&(variable, column): &(Variable, usize)| {
        share_scanned(cell, member, variable, column, splits[variable.0])
    };
    member.touched as f64 * member.atom.variables.iter().map(share).product::<f64>()
}
