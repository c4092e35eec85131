//! Testing a carried column, in place of joining on it, where the keys already pair the rows.
//!
//! In `order(o, state), item(o, state)` each item has one order, so it is cheaper to read both
//! states of each pair than to find the pairs of each state.

use crate::condition::Condition;
use crate::join::{Atom, Join, Source};
use crate::term::{Term, Variable};

/// A key with at most this many rows for each of its codes leads to few rows.
const FEW_ROWS: u64 = 8;

/// The variables among the keys of a positive atom, each with whether it leads to few of its rows.
fn keys_of(atom: &Atom) -> Vec<(Variable, bool)> {
    let record = match &atom.source {
        Source::Stored(record) if atom.is_positive() => record,
        Source::Keys => return atom.variables().map(|own| (own, false)).collect(),
        _ => return Vec::new(),
    };
    let keys = record.layout.keys().iter().zip(&record.root.bounds);
    keys.filter_map(|(&key, bounds)| {
        Some((atom.terms[key].variable()?, record.root.rows <= FEW_ROWS * bounds.span().len()))
    })
    .collect()
}

/// For each atom, the atoms of which one of its rows leads to few.
fn reach(join: &Join) -> Vec<Vec<bool>> {
    let keys: Vec<_> = join.atoms.iter().map(keys_of).collect();
    let from = |root: usize| {
        let (mut reached, mut pending) = (vec![false; keys.len()], vec![root]);
        reached[root] = true;
        while let Some(atom) = pending.pop() {
            for (other, own) in keys.iter().enumerate() {
                if !reached[other]
                    && keys[atom].iter().any(|&(variable, _)| own.contains(&(variable, true)))
                {
                    reached[other] = true;
                    pending.push(other);
                }
            }
        }
        reached
    };
    (0..keys.len()).map(from).collect()
}

/// Whether `join` is one of tables, with about as many matches as one of them has rows.
pub fn is_star(join: &Join) -> bool {
    let is_stored = |atom: &Atom| atom.is_positive() && matches!(atom.source, Source::Stored(_));
    let reaches_all = |from: &Vec<bool>| {
        join.atoms.iter().zip(from).all(|(atom, &is_near)| is_near || !is_stored(atom))
    };
    join.atoms.iter().any(|atom| atom.numbered().is_some()) && reach(join).iter().any(reaches_all)
}

/// Whether a row of the first atom leads to few rows of each other positive one.
pub fn first_leads_to_few(join: &Join) -> bool {
    let others = || join.atoms.iter().skip(1);
    let is_reached = |(atom, &is_near): (&Atom, &bool)| is_near || !atom.is_positive();
    others().any(Atom::is_positive) && others().zip(&reach(join)[0][1..]).all(is_reached)
}

/// Gives a carried column a variable of its own and a test, where its atom is near to that which
/// binds its variable.
pub fn test_near_columns(join: &mut Join) {
    // The atom that binds each variable: one that has it as a key, or else the first.
    let (mut binders, mut carried) = (vec![None; join.variables.len()], Vec::new());
    for (position, atom) in join.atoms.iter().enumerate().filter(|(_, atom)| atom.is_positive()) {
        for (column, term) in atom.terms.iter().enumerate() {
            let Some(variable) = term.variable() else { continue };
            if atom.carries(column) {
                carried.push((position, column, variable));
            } else {
                binders[variable.0].get_or_insert(position);
            }
        }
    }
    let mut reached = None;
    for (position, column, variable) in carried {
        let binder = *binders[variable.0].get_or_insert(position);
        let is_near = |from: &Vec<bool>| from[binder] && from[position];
        if binder != position && reached.get_or_insert_with(|| reach(join)).iter().any(is_near) {
            let name = join.variables[variable.0].clone();
            let own = Term::Variable(join.add_variable(&name));
            join.atoms[position].terms[column] = own;
            join.conditions.push(Condition::same(own, Term::Variable(variable)));
        }
    }
}
