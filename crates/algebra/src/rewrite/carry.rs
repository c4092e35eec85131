//! Putting atoms into the form that their relations are stored in.
//!
//! The atom of a relation with carried columns becomes one of its trie: the keys, and the row
//! number. What becomes of a carried term depends on its use. With `o` the only key of `order`:
//!
//! | use | before | after |
//! | --- | --- | --- |
//! | output, or a test of one atom | `order(o, price)` | `order(o, r)`, and `price` is fetched by `r` |
//! | a test, in a join | `order(o, price), price > 9, …` | `order(o, r), dear(r), …` |
//! | joined | `order(o, price), s(price)` | `order(o, r), prices(r, price), s(price)` |
//! | negated | `s(price), !order(_, price)` | `s(price), !prices(price)` |
//!
//! The new views read one relation each, and are run for batches of keys as any view is.
//!
//! Where the copies of a row count, the atom of a relation with a count column gets a variable for it.

use std::sync::Arc;

use quadrille_format::catalog::Record;
use quadrille_format::{Column, Type};
use quadrille_functions::Risk;

use super::near::test_near_columns;
use crate::condition::Condition;
use crate::join::{Atom, Fetch, Join, Sign, Source};
use crate::operator::Operator;
use crate::query::{Query, View};
use crate::term::{Term, Variable};

/// Variables that are not joined, and where each is read from.
type Fetched = Vec<(Variable, Fetch)>;

/// Rewrites the atoms of every relation that numbers its rows.
pub fn carry(query: &mut Query) {
    query.rebuild(|tree, views| Carrier { views }.tree(tree, false));
}

struct Carrier<'c> {
    /// The views so far, old and new.
    views: &'c mut Vec<View>,
}

/// The terms of a numbered relation's trie, given those of its columns.
fn in_trie(record: &Record, terms: &[Term], row: Term) -> Vec<Term> {
    record.layout.keys().iter().map(|&key| terms[key]).chain([row]).collect()
}

impl Carrier<'_> {
    /// Rewrites the joins of a tree. `into_set` says that its repeated rows will be dropped.
    fn tree(&mut self, tree: &mut Operator, into_set: bool) {
        let into_set = tree.drops_repeats_of_input(into_set);
        tree.inputs_mut().iter_mut().for_each(|input| self.tree(input, into_set));
        if let Operator::Join(join) = tree {
            self.join(join, into_set);
        }
    }

    fn join(&mut self, join: &mut Join, into_set: bool) {
        if !into_set {
            join.count_copies();
        }
        let numbered = join.atoms.iter().enumerate();
        let numbered: Vec<_> =
            numbered.filter_map(|(at, atom)| Some((at, atom.numbered()?.clone()))).collect();
        if numbered.is_empty() {
            return;
        }
        test_near_columns(join);
        let is_joined = joined_variables(join);
        let (mut fetched, mut rows) = (Fetched::new(), Vec::new());
        for (position, record) in numbered {
            if join.atoms[position].is_positive() {
                let row = join.add_variable(&format!("#{}", record.name));
                let drops_repeats = !into_set && !join.atoms[position].repeats;
                let reading = Reading { position, record, row };
                self.read(join, &reading, (&is_joined, drops_repeats), &mut fetched);
                rows.push(reading);
            } else {
                self.negate(&mut join.atoms[position], &record);
            }
        }
        if join.atoms.len() > 1 {
            rows.iter().for_each(|reading| self.test_apart(join, reading, &fetched));
        }
        join.settle(fetched);
    }

    /// Gives a positive atom the terms of its trie, and finds its carried terms their places.
    fn read(
        &mut self,
        join: &mut Join,
        reading @ &Reading { position, ref record, row }: &Reading,
        (is_joined, drops_repeats): (&[bool], bool),
        fetched: &mut Fetched,
    ) {
        let terms = std::mem::take(&mut join.atoms[position].terms);
        let mut bound = in_trie(record, &terms, Term::Variable(row));
        join.atoms[position].terms.clone_from(&bound);
        (join.atoms[position].repeats, join.atoms[position].is_in_trie) = (false, true);
        for column in record.layout.carried(terms.len()).filter(|&own| terms[own] != Term::Any) {
            let term = terms[column];
            match term.variable().filter(|_| !bound.contains(&term)) {
                Some(variable) if is_joined[variable.0] => {
                    let own = vec![(variable, reading.fetch(column))];
                    let name = format!("{}.{}", record.name, record.columns[column].name());
                    self.add_view(join, reading, name, (own, Vec::new()), Some(variable));
                }
                Some(variable) => fetched.push((variable, reading.fetch(column))),
                None => {
                    let variable = join.add_variable(record.columns[column].name());
                    fetched.push((variable, reading.fetch(column)));
                    join.conditions.push(Condition::same(Term::Variable(variable), term));
                }
            }
            bound.push(term);
        }
        if let Some(column) = record.repeat_column().filter(|_| drops_repeats) {
            let variable = join.add_variable("#repeat");
            fetched.push((variable, reading.fetch(column)));
            join.conditions.push(Condition::IsNull(Term::Variable(variable)));
        }
    }

    /// Moves the tests of one atom's carried columns to a view, so that they narrow the join.
    fn test_apart(&mut self, join: &mut Join, reading: &Reading, fetched: &Fetched) {
        let own: Fetched =
            fetched.iter().filter(|(_, fetch)| fetch.row == reading.row).cloned().collect();
        let is_own = |variable: Variable| own.iter().any(|(known, _)| *known == variable);
        let touches = |condition: &Condition| condition.has_variable(is_own);
        let is_local = |condition: &mut Condition| {
            let can_fail = condition.risk() > Risk::None;
            touches(condition) && !condition.has_variable(|variable| !is_own(variable)) && !can_fail
        };
        let mut tests: Vec<Condition> = join.conditions.extract_if(.., is_local).collect();
        let as_term = |variable| is_own(variable).then_some(Term::Variable(variable));
        let implied = join.conditions.iter().filter_map(|other| other.implied(&as_term));
        tests.extend(implied.filter(touches));
        // That a value is not null leaves too many rows to be worth a view.
        if tests.iter().all(Condition::is_not_null) {
            join.conditions.extend(tests);
        } else {
            self.add_view(
                join,
                reading,
                format!("rows of {}", reading.record.name),
                (own, tests),
                None,
            );
        }
    }

    /// Adds to `join` an atom of a new view: the numbers of those rows of an atom whose fetched
    /// columns pass some tests, and the value of one that is `shown`.
    fn add_view(
        &mut self,
        join: &mut Join,
        reading: &Reading,
        name: String,
        (fetched, conditions): (Fetched, Vec<Condition>),
        shown: Option<Variable>,
    ) {
        let row = Term::Variable(reading.row);
        let mut atom = join.atoms[reading.position].clone();
        for term in atom.terms.iter_mut().filter(|term| term.variable().is_some() && **term != row)
        {
            *term = Term::Any;
        }
        let value = shown.map(|_| reading.record.columns[fetched[0].1.column].clone());
        let columns = [Column::new("#", Type::Null)].into_iter().chain(value).collect();
        let head: Vec<Term> = [row].into_iter().chain(shown.map(Term::Variable)).collect();
        join.atoms.push(Atom::positive(Source::View(self.views.len()), head.clone()));
        let variables = join.variables.clone();
        let mut own = Join { head, atoms: vec![atom], conditions, variables, ..Join::default() };
        own.settle(fetched);
        self.views.push(View { name, columns, inputs: 0, tree: Operator::Join(own).distinct() });
    }

    /// Rewrites a negated atom. If it has a carried term, it becomes one of a view of its columns.
    fn negate(&mut self, atom: &mut Atom, record: &Arc<Record>) {
        if atom.carried_terms().next().is_none() {
            atom.terms = in_trie(record, &atom.terms, Term::Any);
            return;
        }
        let mut own = Join::copy_of(atom.source.clone(), &record.columns);
        let mut terms = atom.terms.iter();
        own.head.retain(|_| terms.next() != Some(&Term::Any));
        let columns =
            own.head.iter().filter_map(|term| Some(record.columns[term.variable()?.0].clone()));
        let columns = columns.collect();
        own.tidy();
        self.join(&mut own, true);
        atom.terms.retain(|&term| term != Term::Any);
        atom.source = Source::View(self.views.len());
        debug_assert_ne!(atom.sign, Sign::Positive);
        let name = format!("columns of {}", record.name);
        self.views.push(View { name, columns, inputs: 0, tree: Operator::Join(own).distinct() });
    }
}

/// A positive atom of a numbered relation, and the variable of its row number.
struct Reading {
    position: usize,
    record: Arc<Record>,
    row: Variable,
}

impl Reading {
    fn fetch(&self, column: usize) -> Fetch {
        Fetch { record: self.record.clone(), column, row: self.row }
    }
}

/// For each variable, whether it stands in more than one atom.
fn joined_variables(join: &Join) -> Vec<bool> {
    let mut holders = vec![None; join.variables.len()];
    let mut is_joined = vec![false; join.variables.len()];
    for (position, atom) in join.atoms.iter().enumerate() {
        for Variable(variable) in atom.terms.iter().filter_map(|term| term.variable()) {
            is_joined[variable] |= *holders[variable].get_or_insert(position) != position;
        }
    }
    is_joined
}

impl Join {
    /// Gives a variable to the count column of each atom that sees every copy of a row.
    fn count_copies(&mut self) {
        for position in 0..self.atoms.len() {
            if let Atom {
                source: Source::Stored(record), sign: Sign::Positive, repeats: true, ..
            } = &self.atoms[position]
                && record.copies.is_some()
            {
                let variable = self.add_variable(&format!("#copies of {}", record.name));
                self.atoms[position].copies = Some(Term::Variable(variable));
            }
        }
    }

    /// Numbers the variables anew: those in atoms, and then those of `fetched` that are used.
    /// A row number that nothing uses becomes a wildcard.
    fn settle(&mut self, mut fetched: Fetched) {
        let mut uses = self.uses();
        fetched.retain(|(variable, _)| uses[variable.0] > 0);
        fetched.iter().for_each(|(_, fetch)| uses[fetch.row.0] += 1);
        let counts = self.atoms.iter().filter_map(|atom| atom.copies?.variable());
        counts.for_each(|variable| uses[variable.0] += 1);
        let in_atoms = self.atoms.iter().flat_map(Atom::variables);
        let mut kept: Vec<Variable> = in_atoms.filter(|own| uses[own.0] > 1).collect();
        kept.sort_unstable();
        kept.dedup();
        kept.extend(fetched.iter().map(|&(variable, _)| variable));

        let mut renamed = vec![Term::Any; self.variables.len()];
        kept.iter()
            .enumerate()
            .for_each(|(new, old)| renamed[old.0] = Term::Variable(Variable(new)));
        self.visit_terms(|term| *term = term.variable().map_or(*term, |old| renamed[old.0]));
        self.variables = kept.iter().map(|old| self.variables[old.0].clone()).collect();
        let rename = |fetch: Fetch| Some(Fetch { row: renamed[fetch.row.0].variable()?, ..fetch });
        self.fetched = fetched.into_iter().filter_map(|(_, fetch)| rename(fetch)).collect();
    }
}
