//! Which atoms to take out of a cell, and to look up for each match of the others.
//!
//! In `item(o, i), order(o, c, r)` each `o` has one order. So the orders can be folded into `o`,
//! if each key keeps what the output needs of its row. The items are then streamed past those
//! keys, and `c` and `r` are looked up by `o`. Nothing is sorted, and no leaf is read twice.

use quadrille_algebra::Variable;

use super::cost;
use super::forecast::Fit;
use crate::cell::{Cell, CellAtom, Role};

/// A key leads to few rows of an atom that has at most this many for each code in its bounds.
const FEW_ROWS: u64 = 8;
/// With fewer rows than this in the largest atom, a finish is as fast.
const MIN_ROWS: f64 = 2048.0;
/// An atom with more rows than this is halved first, if the largest atom is then halved too. Its
/// keys stay in the cache, and each thread loads a part.
const MAX_CACHED_ROWS: f64 = 300_000.0;
/// It must then have this many times the rows of the other atoms, which each half loads again.
const RELOAD_FACTOR: f64 = 4.0;

/// One atom that is looked up.
pub struct LookUpStep {
    /// Its place in the cell.
    pub index: usize,
    /// The variable that it is looked up by.
    pub key: Variable,
    /// Its other variables: those that it binds, and those that are bound before it.
    pub gives: Vec<Variable>,
    pub checks: Vec<Variable>,
}

/// Some atoms, in the order in which they are looked up.
pub struct LookUp {
    pub steps: Vec<LookUpStep>,
    /// The place in the cell of the largest atom, which stays.
    pub root: usize,
    /// The cost of loading all the others.
    pub cost: f64,
}

/// The atoms to look up, if any are worth it.
///
/// An atom that meets the rest in one variable is taken alone, the smallest first. If there is none,
/// all but the largest are taken at once, as long as its rows lead to few rows of each.
pub fn choose(cell: &Cell<'_>, roles: &[Role], fit: Fit) -> Option<LookUp> {
    let mut others: Vec<usize> =
        (0..cell.atoms.len()).filter(|&index| cell.atoms[index].atom.is_positive()).collect();
    others.sort_by_key(|&index| cell.atoms[index].atom.trie.root().rows());
    let root = others.pop()?;
    let largest = &cell.atoms[root];
    if fit == Fit::Now && cell.expected(largest) < MIN_ROWS || cell.goal.is_yes_or_no() {
        return None;
    }
    let cost = others.iter().map(|&index| cost::of_scan(cell, &cell.atoms[index], 2)).sum();
    let step = |index: usize, is_bound: &dyn Fn(Variable) -> bool| {
        let member = &cell.atoms[index];
        let (bound, free): (Vec<_>, Vec<_>) =
            cell.open_in(member.atom).partition(|pair| is_bound(pair.0));
        let few = bound.iter().filter(|&&(_, column)| leads_to_few(largest, member, column));
        let key =
            few.max_by_key(|(_, column)| member.atom.trie.root().bounds()[*column].span().len())?.0;
        let checks = bound.iter().map(|pair| pair.0).filter(|&other| other != key).collect();
        Some(LookUpStep { index, key, gives: free.iter().map(|pair| pair.0).collect(), checks })
    };
    let is_joined = |variable: Variable| roles[variable.0] == Role::Joined;
    if let Some(only) = others
        .iter()
        .filter_map(|&index| step(index, &is_joined))
        .find(|step| step.checks.is_empty())
    {
        return Some(LookUp { steps: vec![only], root, cost });
    }
    let (mut bound, mut steps) =
        (Vec::from_iter(cell.open_in(largest.atom).map(|pair| pair.0)), Vec::new());
    let mut negated = cell.atoms.iter().filter(|member| !member.atom.is_positive());
    if negated
        .any(|member| cell.open_in(member.atom).any(|(variable, _)| !bound.contains(&variable)))
    {
        return None;
    }
    while !others.is_empty() {
        let next =
            others.iter().find_map(|&index| step(index, &|variable| bound.contains(&variable)))?;
        others.retain(|&index| index != next.index);
        bound.extend(&next.gives);
        steps.push(next);
    }
    (!steps.is_empty()).then_some(LookUp { steps, root, cost })
}

/// Whether a code of `column` is likely to have few rows of an atom. The bounds of stored edges say
/// little of that, since some vertices have most of them.
fn leads_to_few(largest: &CellAtom<'_>, member: &CellAtom<'_>, column: usize) -> bool {
    let (trie, is_table) =
        (member.atom.trie, |table: &CellAtom<'_>| table.atom.trie.layout().is_numbered());
    !member.fans_out
        && (is_table(member) || is_table(largest) || !trie.is_stored())
        && trie.root().rows() <= FEW_ROWS * trie.root().bounds()[column].span().len()
}

impl LookUp {
    /// The variable that the cell should be halved on first, if any.
    pub fn variable_to_halve(&self, cell: &Cell<'_>) -> Option<Variable> {
        let rows = |step: &&LookUpStep| cell.expected(&cell.atoms[step.index]);
        let (step, root) =
            (self.steps.iter().max_by(|a, b| rows(a).total_cmp(&rows(b)))?, &cell.atoms[self.root]);
        let others = cell.positive().map(|member| cell.expected(member)).sum::<f64>()
            - cell.expected(root)
            - rows(&step);
        let column = root.atom.column_of(step.key)?;
        let pays = rows(&step) > MAX_CACHED_ROWS.max(RELOAD_FACTOR * others)
            && cost::share_scanned(cell, root, step.key, column, 1) <= 0.5;
        pays.then_some(step.key)
    }
}
