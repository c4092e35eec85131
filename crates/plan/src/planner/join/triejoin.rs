//! Putting atoms into the form that their relations are stored in.
//!
//! The atom of a relation with carried columns becomes one of its trie: the keys, and the row
//! number. With `o` the only key of `order`, `order(o, price)` is `order(o, r)`, and `price` is fetched
//! by `r` for each match. Where the copies of a row count, the atom of a relation with a count column
//! gets a variable for that.

use std::sync::Arc;

use quadrille_algebra::{Comparison, Condition, Term, Variable};
use quadrille_format::catalog::RelationEntry;

use crate::estimate::Estimate;
use crate::physical::{
    ColumnContent, Fetch, Node, NodeColumn, PhysicalAtom, PhysicalOperator, TrieSource, Triejoin,
};

/// A triejoin that is being made. Its variables are numbered as those of its logical join are.
#[derive(Default)]
pub struct Lowering {
    pub atoms: Vec<PhysicalAtom>,
    pub conditions: Vec<Condition>,
    pub variables: Vec<Arc<str>>,
    pub fetched: Vec<(Variable, Fetch)>,
    /// The position of each atom whose row numbers an index gives, and whether those are few.
    pub indexed: Vec<(usize, bool)>,
}

impl Lowering {
    pub fn add_variable(&mut self, name: &str) -> Variable {
        self.variables.push(name.into());
        Variable(self.variables.len() - 1)
    }

    pub fn fetch(&self, variable: Variable) -> Option<&Fetch> {
        self.fetched.iter().find(|(fetched, _)| *fetched == variable).map(|(_, fetch)| fetch)
    }

    /// Adds a stored `atom` of this `record`. `is_key` says of a variable that some atom has it as a
    /// key, and `is_counted` that each match must come as often as its language has it.
    pub fn add_stored(
        &mut self,
        atom: &quadrille_algebra::Atom,
        record: &Arc<RelationEntry>,
        is_key: &dyn Fn(Variable) -> bool,
        is_counted: bool,
    ) {
        let terms = record.layout.keys().iter().map(|&key| atom.terms[key]).collect();
        let mut lowered = PhysicalAtom::new(TrieSource::Stored(record.clone()), terms, atom.sign);
        let is_counted = is_counted && atom.is_positive();
        if is_counted && atom.repeats && record.copies.is_some() {
            lowered.copies = Some(self.add_variable(&format!("#copies of {}", record.name)));
        }
        if record.carried.is_some() {
            let row = self.add_variable(&format!("#{}", record.name));
            lowered.terms.push(Term::Variable(row));
            let fetch = |column| Fetch { record: record.clone(), column, row, prefilter: None };
            for column in record.layout.carried(atom.terms.len()) {
                match atom.terms[column].variable() {
                    Some(variable) if is_key(variable) || self.fetch(variable).is_some() => {
                        self.add_test(variable, fetch(column));
                    }
                    variable => {
                        self.fetched.extend(variable.map(|variable| (variable, fetch(column))))
                    }
                }
            }
            if let Some(column) = record.repeat_column().filter(|_| is_counted && !atom.repeats) {
                let variable = self.add_variable("#repeat");
                self.fetched.push((variable, fetch(column)));
                self.conditions.push(Condition::IsNull(Term::Variable(variable)));
            }
        }
        self.atoms.push(lowered);
    }

    /// Has what a `fetch` reads compared with a `variable` that is bound already.
    fn add_test(&mut self, variable: Variable, fetch: Fetch) {
        let other = self.add_variable(&self.variables[variable.0].clone());
        self.fetched.push((other, fetch));
        let [variable, other] = [variable, other].map(Term::Variable);
        self.conditions.push(match self.conditions.contains(&Condition::not_null(variable)) {
            true => Condition::Compare(other, Comparison::Equal, variable),
            false => Condition::same(other, variable),
        });
    }

    /// Takes out the atom at `position` if it adds nothing to its indexes but keys for the `head`. Those are then
    /// fetched, which is done only if its rows `are_few`.
    fn leave_to_indexes(&mut self, (position, are_few): (usize, bool), head: &[Term]) {
        let atom = &self.atoms[position];
        let (Some(record), Some(row @ Term::Variable(number))) = (atom.record(), atom.row_number())
        else {
            return;
        };
        let mut keys = Vec::new();
        for (&column, &term) in record.layout.keys().iter().zip(&atom.terms) {
            let times = |atoms: &[PhysicalAtom]| {
                atoms.iter().flat_map(|atom| &atom.terms).filter(|&&other| other == term).count()
            };
            let is_tested =
                || self.conditions.iter().any(|test| test.has_term(&|tested| tested == term));
            let is_indexed =
                || self.atoms.iter().any(|other| other.is_index && other.terms == [term, row]);
            match term {
                Term::Any => {}
                Term::Variable(_) if is_indexed() && times(std::slice::from_ref(atom)) == 1 => {}
                Term::Variable(key)
                    if times(&self.atoms) == 1
                        && !is_tested()
                        && (are_few || !head.contains(&term)) =>
                {
                    keys.push((
                        key,
                        Fetch { record: record.clone(), column, row: number, prefilter: None },
                    ));
                }
                _ => return,
            }
        }
        self.atoms.remove(position);
        for (later, _) in self.fetched.iter_mut().filter_map(|(_, fetch)| fetch.prefilter.as_mut())
        {
            *later -= 1;
        }
        self.fetched.extend(keys);
    }

    /// The node that gives a `head` for each match, of which the `estimate` is known.
    pub fn finish(mut self, head: Vec<Term>, estimate: &Estimate) -> Node {
        while let Some(indexed) = self.indexed.pop() {
            self.leave_to_indexes(indexed, &head);
        }
        let column = |&term: &Term| match term {
            Term::Variable(variable) => {
                let known = estimate
                    .variables
                    .get(&variable)
                    .copied()
                    .unwrap_or(NodeColumn::codes(estimate.rows));
                let has_nulls =
                    known.has_nulls && !self.conditions.contains(&Condition::not_null(term));
                let fetch = self.fetch(variable);
                let value_type = fetch.and_then(Fetch::value_type);
                let content = value_type.map_or(known.content, ColumnContent::Of);
                let has_fixed_codes =
                    known.has_fixed_codes || known.value_type.is_some() && value_type.is_none();
                NodeColumn {
                    value_type,
                    content,
                    has_nulls,
                    has_fixed_codes,
                    is_key: fetch.is_none(),
                    ..known
                }
            }
            Term::Constant(index) => NodeColumn::constant(index),
            Term::Any => unreachable!("a head has no wildcard"),
        };
        let (columns, join) = (head.iter().map(column).collect(), self.renumbered(head));
        let is_set = join.is_identified_by(&join.head);
        Node {
            cost: estimate.cost,
            ..Node::leaf(PhysicalOperator::Triejoin(join), columns, estimate.rows, is_set)
        }
    }

    /// Numbers the variables anew: those in atoms, and then the fetched ones that are used. One that
    /// stands only once becomes a wildcard.
    fn renumbered(mut self, mut head: Vec<Term>) -> Triejoin {
        let mut uses = vec![0; self.variables.len()];
        let tested = self.conditions.iter().flat_map(Condition::variables);
        head.iter()
            .filter_map(|term| term.variable())
            .chain(tested)
            .for_each(|used| uses[used.0] += 1);
        self.fetched.retain(|(variable, _)| uses[variable.0] > 0);
        let rows = self.fetched.iter().map(|(_, fetch)| fetch.row);
        let in_atoms = || self.atoms.iter().flat_map(PhysicalAtom::variables);
        let counts = self.atoms.iter().filter_map(|atom| atom.copies);
        rows.chain(counts).chain(in_atoms()).for_each(|used| uses[used.0] += 1);

        let mut kept = Vec::from_iter(in_atoms().filter(|variable| uses[variable.0] > 1));
        kept.sort_unstable();
        kept.dedup();
        kept.extend(self.fetched.iter().map(|&(variable, _)| variable));
        let mut renamed = vec![None; self.variables.len()];
        kept.iter().enumerate().for_each(|(new, old)| renamed[old.0] = Some(Variable(new)));
        let rename = &mut |term: &mut Term| {
            if let Term::Variable(old) = *term {
                *term = renamed[old.0].map_or(Term::Any, Term::Variable);
            }
        };
        self.atoms
            .iter_mut()
            .flat_map(|atom| &mut atom.terms)
            .chain(&mut head)
            .for_each(&mut *rename);
        self.conditions.iter_mut().for_each(|condition| condition.visit_terms(rename));
        self.atoms
            .iter_mut()
            .for_each(|atom| atom.copies = atom.copies.and_then(|old| renamed[old.0]));
        let fetched = self.fetched.into_iter();
        Triejoin {
            head,
            atoms: self.atoms,
            conditions: self.conditions,
            variables: kept.iter().map(|old| self.variables[old.0].clone()).collect(),
            fetched: fetched
                .filter_map(|(_, fetch)| Some(Fetch { row: renamed[fetch.row.0]?, ..fetch }))
                .collect(),
        }
    }
}
