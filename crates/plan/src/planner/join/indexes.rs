//! Reading a relation through its declared indexes. An index is one more atom, of a code and a row number.
//!
//! | query on `account(id, #row)`, with indexes on `name` and `email` | added |
//! | --- | --- |
//! | `WHERE name > 'c'` | `account#name(n, #row)` with `n > 'c'` |
//! | `ORDER BY name LIMIT 5` | `account#name(name, #row)`, so that `name` is a key, and is not fetched |
//! | `JOIN lead USING (email)`, of few leads | `account#email(email, #row)`, so that the join's filter reaches a key |
//! | `WHERE name = 'x' OR id = 7` | a view of the row numbers that each alternative finds |
//!
//! If that leaves few rows, and nothing else is asked of `id`, the atom of `account` goes, and `id` is fetched too.

use std::sync::Arc;

use quadrille_algebra::{Condition, Sign, Term, Variable};
use quadrille_format::catalog::RelationEntry;
use quadrille_value::{Column, Type};

use super::input::local_conditions;
use super::triejoin::Lowering;
use crate::error::Planned;
use crate::estimate::{Estimate, Estimator};
use crate::physical::{Node, PhysicalAtom, TrieSource, cost};
use crate::planner::state::{AccessPattern, Planner};

/// The first rows in some order are taken to be this many.
const FIRST_ROWS: f64 = 32.0;

/// A condition that leaves this share of the rows probably only drops nulls.
const ALMOST_ALL: f64 = 0.9;
/// Up to so many rows, finding the keys of each costs less than a pass down the trie for them all.
const FEW_ROWS: f64 = 64.0;

/// An index that an atom could be read through.
struct Access {
    index: Arc<RelationEntry>,
    /// What the atom has in that column.
    term: Term,
}

impl Access {
    fn atom(&self, terms: [Term; 2]) -> PhysicalAtom {
        PhysicalAtom {
            is_index: true,
            ..PhysicalAtom::new(
                TrieSource::Stored(self.index.clone()),
                terms.into(),
                Sign::Positive,
            )
        }
    }
}

/// What some `conditions` say of a `term` that codes can tell, if that is more than that it is not null.
fn bounds_on(term: Term, conditions: &[Condition]) -> Vec<Condition> {
    let mut bounds = local_conditions(conditions, &|variable| term == Term::Variable(variable));
    bounds.retain(|test| !test.computes() && test.has_variable(|_| true));
    if bounds.iter().all(Condition::is_not_null) { Vec::new() } else { bounds }
}

/// Whether the rows of `atom` that pass some `conditions` lie in its trie in the order of a `variable`.
fn is_stored_by(atom: &PhysicalAtom, variable: Variable, conditions: &[Condition]) -> bool {
    let is_fixed = |column: usize| match atom.terms[column] {
        Term::Variable(key) => {
            conditions.iter().any(|test| test.is_equation() && test.only_variable() == Some(key))
        }
        term => term != Term::Any,
    };
    let column = atom.terms.iter().position(|&term| term == Term::Variable(variable));
    column
        .zip(atom.record())
        .is_some_and(|(column, record)| record.layout.leads_with(column, is_fixed))
}

impl Planner<'_> {
    /// Adds to `join` those indexes of the atom at `position` that cost less than reading it as its `estimate` says,
    /// and returns what they save. Of the matches of the `whole` join, only a few may be `sought`.
    pub fn add_indexes(
        &mut self,
        join: &mut Lowering,
        position: usize,
        estimate: &Estimate,
        sought: &[(Variable, AccessPattern)],
        whole: &Estimate,
    ) -> Planned<f64> {
        let atom = &join.atoms[position];
        let (Some(record), Some(row)) =
            (atom.record().filter(|record| !record.indexes.is_empty()), atom.row_number())
        else {
            return Ok(0.0);
        };
        let access = |column: usize| {
            let fetched = join
                .fetched
                .iter()
                .find(|(_, fetch)| (fetch.column, Term::Variable(fetch.row)) == (column, row));
            let key = record.layout.place_of(column).map(|key| atom.terms[key]);
            let term = key.or(fetched.map(|&(variable, _)| Term::Variable(variable)))?;
            let is_of_use = match term {
                Term::Variable(variable) => {
                    join.conditions
                        .iter()
                        .any(|test| test.has_variable(|tested| tested == variable))
                        || sought.iter().any(|(wanted, _)| *wanted == variable)
                }
                other => other != Term::Any,
            };
            Some(Access { index: is_of_use.then(|| record.index(column))??.into(), term })
        };
        let accesses =
            Vec::from_iter(record.indexes.iter().filter_map(|index| access(index.column)));
        if accesses.is_empty() {
            return Ok(0.0);
        }
        let (atom, all_rows, mut cheapest) = (atom.clone(), record.root.rows as f64, estimate.cost);
        let (mut found, atoms) = (Vec::new(), join.atoms.len());
        for access in &accesses {
            let bounds = bounds_on(access.term, &join.conditions);
            let is_bounded = !bounds.is_empty() || access.term.variable().is_none();
            let rows =
                if is_bounded { self.measured(access, row, &bounds)?.rows } else { all_rows };
            found.push((access, bounds, rows));
        }
        found.sort_by(|a, b| a.2.total_cmp(&b.2));
        let mut fewest = found[0].2;
        let cost_of_seeking = |&(variable, wanted): &(Variable, AccessPattern)| {
            let (_, _, rows) =
                *found.iter().find(|found| found.0.term == Term::Variable(variable))?;
            let cost = match wanted {
                AccessPattern::First => {
                    Some(cost::SEEK * (FIRST_ROWS * rows / whole.rows).min(rows))
                        .filter(|&cost| cost <= whole.cost + cost::SORT * whole.rows)?
                }
                AccessPattern::Each if atoms > 1 || whole.rows < ALMOST_ALL * rows => return None,
                AccessPattern::Each => cost::SEEK * estimate.distinct(variable),
                AccessPattern::Among(values) => {
                    values
                        * (cost::SEARCH
                            + cost::SEEK * (rows / estimate.distinct(variable)).max(1.0))
                }
            };
            // If a lookup by another index is cheaper, the few rows that it finds are sorted or joined.
            let rival = if fewest < rows { cheapest.min(fewest * cost::SEEK) } else { cheapest };
            (cost <= rival && !is_stored_by(&atom, variable, &join.conditions))
                .then_some((variable, cost))
        };
        let seeking = sought.iter().filter_map(cost_of_seeking).min_by(|a, b| a.1.total_cmp(&b.1));
        for (access, bounds, rows) in found {
            let cost = cost::SEEK + rows * cost::INDEX;
            let is_sought =
                seeking.is_some_and(|(variable, _)| access.term == Term::Variable(variable));
            let mut term = access.term;
            match term.variable().filter(|&variable| join.fetch(variable).is_some()) {
                _ if !is_sought && (rows >= all_rows || cost >= cheapest) => continue,
                Some(variable) if is_sought => {
                    join.fetched.retain(|(fetched, _)| *fetched != variable)
                }
                // The column is still fetched if it is shown, since that is quicker than decoding its codes.
                Some(variable) => {
                    term = Term::Variable(join.add_variable(&join.variables[variable.0].clone()));
                    join.conditions.retain(|test| !bounds.contains(test));
                    join.conditions
                        .extend(bounds.iter().filter_map(|test| test.implied(&|_| Some(term))));
                }
                None => {}
            }
            join.atoms.push(access.atom([term, row]));
            cheapest = cheapest.min(cost);
        }
        for place in (0..join.conditions.len()).rev() {
            let condition = &join.conditions[place];
            let (Condition::Any(parts), None) = (condition, condition.only_variable()) else {
                continue;
            };
            let is_exact =
                parts.iter().all(|part| part.only_variable().is_some() && !part.computes());
            let parts =
                parts.iter().map(|part| self.alternative(join, &atom, row, &accesses, part));
            let parts =
                parts.collect::<Planned<Option<Vec<_>>>>()?.filter(|parts| !parts.is_empty());
            let rows = parts.map(|parts| Node::union(parts, &self.query.constants));
            if let Some(rows) = rows.filter(|rows| rows.cost < cheapest) {
                (cheapest, fewest) = (rows.cost, rows.rows);
                let view = self.add_view(
                    "alternatives".into(),
                    vec![Column::new("#row", Type::Null)],
                    rows.distinct(),
                );
                join.atoms.push(PhysicalAtom::new(
                    TrieSource::View(view),
                    vec![row],
                    Sign::Positive,
                ));
                is_exact.then(|| join.conditions.remove(place));
            }
        }
        if join.atoms.len() > atoms {
            join.indexed.push((position, fewest <= FEW_ROWS || seeking.is_some()));
        }
        Ok(estimate.cost - cheapest)
    }

    /// The rows of an index that pass some `bounds`, as its inner nodes show them.
    fn measured(&self, access: &Access, row: Term, bounds: &[Condition]) -> Planned<Estimate> {
        let estimator = Estimator { samples: Some(self.samples), ..self.estimator };
        Ok(estimator.scan(&access.index, &[access.term, row], bounds)?)
    }

    /// The cheapest way to find the numbers of some rows of an `atom`, among them all that pass a `condition`, by
    /// one of its `accesses` or by its keys. `None` if there is no such way.
    fn alternative(
        &self,
        join: &Lowering,
        atom: &PhysicalAtom,
        row: Term,
        accesses: &[Access],
        condition: &Condition,
    ) -> Planned<Option<Node>> {
        let (condition, mut ways) = (std::slice::from_ref(condition), Vec::new());
        for access in accesses {
            let bounds = bounds_on(access.term, condition);
            if !bounds.is_empty() {
                ways.push((
                    self.measured(access, row, &bounds)?.rows,
                    access.atom([access.term, row]),
                    bounds,
                ));
            }
        }
        let rows = atom.record().map_or(0.0, |record| record.root.rows as f64);
        for bounds in atom
            .terms
            .iter()
            .map(|&term| bounds_on(term, condition))
            .filter(|bounds| !bounds.is_empty())
        {
            ways.push((rows * self.estimator.share(&bounds, &|_| rows), atom.clone(), bounds));
        }
        Ok(ways.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(rows, atom, conditions)| {
            let lowering = Lowering {
                atoms: vec![atom],
                conditions,
                variables: join.variables.clone(),
                ..Lowering::default()
            };
            lowering.finish(
                vec![row],
                &Estimate { rows, cost: cost::SEEK + rows * cost::INDEX, ..Estimate::default() },
            )
        }))
    }
}
