//! Testing one atom's rows before a triejoin, and not on each of its matches.
//!
//! | before | after |
//! | --- | --- |
//! | `order(o, r), item(o, s)`, where the `price` of `r` is over 9 | one more atom, `costly(r)` |
//! | `e(a, b), e(b, c), a % 2 = 0` | one more atom, `even(a)` |
//!
//! The new atom reads a view of one relation, which becomes a key set.

use quadrille_algebra::{Condition, Risk, Sign, Term, Variable};
use quadrille_value::{Column, Type};

use super::input::{Variables, local_conditions};
use super::triejoin::Lowering;
use crate::estimate::Estimate;
use crate::physical::{PhysicalAtom, TrieSource};
use crate::planner::state::Planner;

/// A stored atom of a triejoin of several.
pub struct Candidate<'c> {
    pub position: usize,
    pub estimate: &'c Estimate,
    /// The variables on which a hash join may give a filter that is worth testing early.
    pub filtered: &'c Variables,
}

impl Planner<'_> {
    /// Gives a `candidate` of `join` a prefilter, if it has anything to test.
    pub fn add_prefilter(&mut self, join: &mut Lowering, candidate: &Candidate<'_>) {
        if join.fetched.is_empty() && !join.conditions.iter().any(Condition::computes) {
            return;
        }
        let atom = PhysicalAtom { copies: None, ..join.atoms[candidate.position].clone() };
        let Some(record) = atom.record().cloned() else { return };
        let row =
            atom.terms.last().and_then(|term| term.variable()).filter(|_| record.carried.is_some());
        let fetched = Vec::from_iter(
            join.fetched.iter().filter(|(_, fetch)| Some(fetch.row) == row).cloned(),
        );
        let is_fetched = |variable| fetched.iter().any(|(known, _)| *known == variable);
        let is_local =
            |variable| is_fetched(variable) || atom.terms.contains(&Term::Variable(variable));
        let mut local = local_conditions(&join.conditions, &is_local);
        local.retain(|test| !test.is_not_null() || test.has_variable(is_fetched));

        // That a value is not null leaves too many rows to be worth a view.
        let tests_carried =
            local.iter().any(|test| test.has_variable(is_fetched) && !test.is_not_null());
        let has_values = |&variable: &Variable| {
            fetched.iter().any(|(known, fetch)| *known == variable && fetch.value_type().is_some())
        };
        let awaited = Vec::from_iter(candidate.filtered.iter().copied().filter(has_values));
        let is_early =
            |test: &Condition| test.computes() && test.has_variable(|v| is_worth_testing(join, v));
        let (name, shown, conditions) = match row.filter(|_| tests_carried || !awaited.is_empty()) {
            Some(row) => ("rows", vec![row], local),
            None => {
                let is_on_keys =
                    |test: &Condition| is_early(test) && !test.has_variable(is_fetched);
                let tests = Vec::from_iter(local.into_iter().filter(is_on_keys));
                let tested = Variables::from_iter(tests.iter().flat_map(Condition::variables));
                ("keys", Vec::from_iter(tested), tests)
            }
        };
        if shown.is_empty() {
            return;
        }
        let (position, awaits_filter) = (join.atoms.len(), !tests_carried && !awaited.is_empty());
        let is_moved = |test: &Condition| {
            let is_late = test.computes() || test.has_variable(is_fetched);
            !awaits_filter && is_late && test.risk() == Risk::None && conditions.contains(test)
        };
        join.conditions.retain(|test| !is_moved(test));
        for (variable, fetch) in &mut join.fetched {
            if let Some(place) = awaited.iter().position(|awaited| awaited == variable) {
                fetch.prefilter = Some((position, shown.len() + place));
            }
        }
        let columns = shown
            .iter()
            .map(|variable| Column::new(&*join.variables[variable.0], Type::Null))
            .collect();
        let head = Vec::from_iter(shown.iter().chain(&awaited).copied().map(Term::Variable));
        let view = Lowering {
            atoms: vec![atom],
            conditions,
            variables: join.variables.clone(),
            fetched,
            indexed: Vec::new(),
        };
        let root = view.finish(head.clone(), candidate.estimate).distinct();
        let place = self.add_view(format!("{name} of {}", record.name), columns, root);
        let atom = PhysicalAtom::new(
            TrieSource::View(place),
            head[..shown.len()].to_vec(),
            Sign::Positive,
        );
        join.atoms.push(PhysicalAtom { awaits_filter, ..atom });
    }
}

/// Whether an expression on a key of `join` is worth testing once for each of that key's values.
fn is_worth_testing(join: &Lowering, key: Variable) -> bool {
    let term = Term::Variable(key);
    // An expression on an RDF term that lies in a span mostly confirms what the span has found.
    let is_bounded = join.conditions.iter().any(|condition| bounds(condition, term));
    // Where a constant has left few matches, a variable that joins nothing has hardly fewer values.
    let holders = join.atoms.iter().filter(|atom| atom.terms.contains(&term)).count();
    !is_bounded && (holders > 1 || !join.atoms.iter().any(PhysicalAtom::is_anchor))
}

/// Whether `condition` compares the RDF term in `variable` with a constant.
fn bounds(condition: &Condition, variable: Term) -> bool {
    matches!(*condition, Condition::CompareTerm(term, _, Term::Constant(_), _) if term == variable)
        || condition.parts().iter().any(|part| bounds(part, variable))
}
