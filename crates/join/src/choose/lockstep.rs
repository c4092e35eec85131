//! Where lockstep is the cheapest move.
//!
//! A finish loads each row once for each cell that it lies in, and lockstep visits it once for each
//! combination of leaves. Cells are far larger than leaves, so a finish usually wins. It loses
//! where loading is costly, because rows of three or more variables must be sorted; and where matches
//! are so dense that the first few leaves hold all that are wanted.

use quadrille_algebra::Variable;
use quadrille_format::leaf::MAX_ROWS;

use super::cost::{self, LOAD, MASK, SORT};
use super::forecast::Fit;
use super::split;
use crate::cell::{Cell, CellAtom, Role};
use crate::runtime::scratch::ScratchSize;

/// Whether lockstep can stand in for the other moves. It looks a negated atom up once for each
/// match, and may give a row once for each branch of a wildcard among the keys.
pub fn can_solve(cell: &Cell<'_>) -> bool {
    let mut atoms = cell.atoms.iter().map(|member| member.atom);
    atoms.all(|atom| atom.is_positive() && (cell.goal.weighted || !atom.hides_keys()))
}

/// Whether lockstep would be done with `cell` sooner than a finish, and the splits that it needs.
/// `work` has been done on the join so far.
pub fn is_cheapest(
    cell: &Cell<'_>,
    roles: &[Role],
    fit: Fit,
    scratch: ScratchSize,
    work: u64,
) -> bool {
    if !is_tightly_joined(cell) || !can_solve(cell) || !cell.join.preferred.is_empty() {
        return false;
    }
    // The more work has failed to give the rows that are wanted, the less the estimate is trusted.
    let wanted = cell.goal.rows_wanted().filter(|_| fit == Fit::Now).map(|rows| rows.max(work));
    let share = wanted.map_or(1.0, |rows| (rows as f64 / cell.expected_matches()).min(1.0));
    let is_sorted =
        |member: &CellAtom<'_>| !cell.table_size(roles, member.atom).is_sorted_by_counting;
    let dearness = match cell.atoms.iter().all(is_sorted) {
        true => SORT / LOAD,
        false if share < 1.0 => 1.0,
        false => return false,
    };
    let loading = match fit {
        Fit::Now => cost::of_loading(cell),
        _ => split::cheapest(cell, scratch).map_or(0.0, |(_, cost)| cost),
    };
    let leaf_rows = cell.atoms.iter().map(|member| member.touched.min(MAX_ROWS as u64));
    (share * combinations(cell)).max(1.0) * MASK * (leaf_rows.sum::<u64>() as f64)
        < dearness * loading
}

/// Whether there are several atoms, and each lacks at most one of the open variables. Only then is
/// the work in one combination of leaves about that of reading their rows.
fn is_tightly_joined(cell: &Cell<'_>) -> bool {
    let open = cell.open().count();
    cell.atoms.len() > 1
        && cell.atoms.iter().all(|member| cell.open_in(member.atom).count() + 1 >= open)
}

/// About how many combinations of one leaf from each atom have overlapping bounds. They cut each
/// variable as finely as the narrowest leaves on it do.
fn combinations(cell: &Cell<'_>) -> f64 {
    let pieces = |variable: Variable| {
        let atoms = cell.atoms.iter().map(|member| member.atom);
        let widths = atoms.filter_map(|atom| Some(atom.leaf_width(atom.column_of(variable)?)));
        let codes = cell.domain(variable).span.len() as f64;
        codes / widths.fold(codes, f64::min)
    };
    let leaves = cell.atoms.iter().map(|member| member.touched as f64 / MAX_ROWS as f64);
    leaves.fold(cell.open().map(pieces).product(), f64::max)
}
