//! The AGM bound: the most matches that relations of given sizes can have.
//!
//! A fractional edge cover gives each atom a weight, so that the atoms of every variable weigh at
//! least 1 together. The matches are then at most the product of `rows ^ weight`, and the least
//! such product is reached by some data. It is found by the simplex method on the dual problem,
//! which gives each variable as many bits as it can while no atom's variables have more than its
//! rows.

use quadrille_algebra::Variable;

use crate::atom::TrieAtom;
use crate::cell::Cell;

/// Pivots and gains below this are rounding noise.
const EPSILON: f64 = 1e-9;

/// A least fractional edge cover.
#[derive(Debug)]
pub struct Cover {
    /// The weight of each atom.
    pub weights: Vec<f64>,
    /// The bound that it gives.
    pub bound: f64,
}

/// The cover of atoms with these rows and variables.
fn cover(atoms: &[(f64, Vec<usize>)]) -> Cover {
    // Variables that stand in the same atoms are one constraint.
    let mut constraints = Vec::<Vec<usize>>::new();
    for (atom, (_, variables)) in atoms.iter().enumerate() {
        for &variable in variables {
            constraints.resize(constraints.len().max(variable + 1), Vec::new());
            constraints[variable].push(atom);
        }
    }
    constraints.retain(|atoms| !atoms.is_empty());
    constraints.sort_unstable();
    constraints.dedup();

    // Columns: the variables' bits, a slack for each atom, the right side.
    // The last row is the gain.
    let slacks = constraints.len();
    let last = constraints.len() + atoms.len();
    let mut table = vec![vec![0.0; last + 1]; atoms.len() + 1];
    for (column, members) in constraints.iter().enumerate() {
        members.iter().for_each(|&atom| table[atom][column] = 1.0);
        table[atoms.len()][column] = -1.0;
    }
    for (atom, (rows, _)) in atoms.iter().enumerate() {
        (table[atom][slacks + atom], table[atom][last]) = (1.0, rows.max(1.0).log2());
    }
    // Bland's rule, which cannot cycle: the first column that gains,
    // the first variable that limits.
    let mut basis: Vec<usize> = (slacks..last).collect();
    while let Some(column) = (0..last).find(|&column| table[atoms.len()][column] < -EPSILON) {
        let ratio = |row: usize| table[row][last] / table[row][column];
        let limiting = (0..atoms.len()).filter(|&row| table[row][column] > EPSILON);
        let least = limiting.clone().map(ratio).fold(f64::INFINITY, f64::min);
        let Some(row) =
            limiting.filter(|&row| ratio(row) <= least + EPSILON).min_by_key(|&row| basis[row])
        else {
            break;
        };
        let pivot: Vec<f64> = table[row].iter().map(|entry| entry / table[row][column]).collect();
        for other in table.iter_mut().filter(|other| other[column] != 0.0) {
            let factor = other[column];
            other.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        (table[row], basis[row]) = (pivot, column);
    }
    let gain = &table[atoms.len()];
    Cover {
        weights: gain[slacks..last].iter().map(|weight| weight.max(0.0)).collect(),
        bound: gain[last].exp2(),
    }
}

/// The cover of what is left in `cell`: its positive atoms in order, then its key sets.
///
/// A row number or a count that the output lacks is no variable here. Its rows are only counted, so the
/// triangles of edges with properties have the bound of plain edges.
pub fn cover_of(cell: &Cell<'_>) -> Cover {
    let is_tag = |variable: Variable| {
        let tags = |atom: &TrieAtom<'_>| [atom.row_number(), atom.copies].contains(&Some(variable));
        !cell.goal.kept[variable.0] && cell.atoms.iter().any(|member| tags(member.atom))
    };
    let atoms = cell.positive().enumerate().map(|(index, member)| {
        // An atom's wildcards count as one more variable.
        let hidden = member.atom.hides_keys().then_some(cell.domains.len() + index);
        let variables = cell.open_in(member.atom).map(|(variable, _)| variable);
        let variables = variables.filter(|&variable| !is_tag(variable)).map(|variable| variable.0);
        (member.touched as f64, variables.chain(hidden).collect())
    });
    let keyed =
        cell.open().filter(|&variable| cell.domain(variable).tally.is_some() && !is_tag(variable));
    let key_sets = keyed.map(|variable| (cell.domain(variable).slots as f64, vec![variable.0]));
    let Cover { weights, bound } = cover(&atoms.chain(key_sets).collect::<Vec<_>>());
    // Any number of rows may share their keys, and counting them may take a scan.
    let tailed = cell
        .positive()
        .filter(|member| member.atom.hides_tail() || member.atom.row_number().is_some());
    Cover { weights, bound: tailed.map(|member| member.touched as f64).fold(bound, f64::max) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bound(atoms: &[(f64, &[usize])]) -> f64 {
        cover(
            &atoms.iter().map(|&(rows, variables)| (rows, variables.to_vec())).collect::<Vec<_>>(),
        )
        .bound
        .round()
    }

    #[test]
    fn known_queries_have_their_known_bounds() {
        assert_eq!(bound(&[(1e4, &[0, 1]), (1e4, &[1, 2]), (1e4, &[0, 2])]), 1e6);
        assert_eq!(bound(&[(10.0, &[0, 1]), (20.0, &[1, 2]), (1e6, &[0, 2])]), 200.0);
        assert_eq!(bound(&[(1e3, &[0, 1]), (1e3, &[1, 2]), (1e3, &[2, 3]), (1e3, &[3, 0])]), 1e6);
        assert_eq!(
            bound(&[(1e3, &[0, 1, 2]), (1e3, &[0, 1, 3]), (1e3, &[0, 2, 3]), (1e3, &[1, 2, 3])]),
            1e4
        );
        assert_eq!(bound(&[(5.0, &[0]), (7.0, &[1]), (1e3, &[0, 1])]), 35.0);
        assert_eq!(bound(&[]), 1.0);
    }
}
