//! Choosing the atoms that tell a recursion where to start.
//!
//! In `kind(q, "book"), wrote("Ada", p), cites(p, q)`, where `cites` is a closure, one chain of atoms leads to `q` and one
//! to `p`. The chain that is estimated to leave the fewest values is taken. This is sideways information passing.

use std::collections::VecDeque;

use quadrille_functions::Risk;

use super::clauses::{ClauseSet, pick};
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::join::{Atom, Join, Source};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::Term;

/// The most estimates that are asked for in one query. After those, the first chain that is found is taken.
const MAX_ESTIMATES: usize = 256;

/// A search backwards is counted as so many forwards. Its rows are held and joined, and it may reach far more values.
const BACKWARDS: f64 = 32.0;

/// About how many rows the answer of a query has.
pub type RowEstimate<'e> = dyn Fn(&LogicalQuery) -> f64 + 'e;

/// An atom of a join that reads one member of a recursion.
#[derive(Clone, Copy)]
pub struct RecursionUse<'r> {
    pub join: &'r Join,
    pub terms: &'r [Term],
    /// The columns that may be given.
    pub open: &'r [usize],
    pub program: &'r ClauseSet,
    pub member: usize,
}

pub struct StartChooser<'e> {
    estimate: &'e RowEstimate<'e>,
    estimates: usize,
    /// The query that is estimated. It has the constants, and borrows the views.
    query: LogicalQuery,
    /// For each view so far, the worst way in which it can fail, and whether it is or reads a recursion.
    risks: Vec<Risk>,
    recurses: Vec<bool>,
}

impl<'e> StartChooser<'e> {
    pub fn new(query: &LogicalQuery, estimate: &'e RowEstimate<'e>) -> Self {
        let query = LogicalQuery {
            views: Vec::new(),
            alternatives: Vec::new(),
            answer: query.answer.clone(),
            constants: query.constants.clone(),
            parameters: query.parameters.clone(),
            ..*query
        };
        Self { estimate, estimates: 0, query, risks: Vec::new(), recurses: Vec::new() }
    }

    /// Whether `atom` can be read alone, before any recursion, and for rows that nothing asks about.
    pub fn is_given(&mut self, atom: &Atom, views: &[View]) -> bool {
        for View { tree, .. } in &views[self.risks.len()..] {
            self.risks.push(tree.risk(&self.risks));
            let reads_one = tree.views().into_iter().any(|view| self.recurses[view]);
            self.recurses
                .push(reads_one || matches!(tree, Operator::Fixpoint(..) | Operator::Round(_)));
        }
        match atom.source {
            _ if !atom.is_positive() || atom.is_dependent() => false,
            Source::Stored(_) => true,
            Source::View(view) => !self.recurses[view] && self.risks[view] < Risk::Invalid,
            Source::OuterKeys => false,
        }
    }

    /// Some of the `usable` atoms of `join` that leave few values to some columns of a recursion, and those columns.
    pub fn chain(
        &mut self,
        reader: &RecursionUse<'_>,
        usable: &[&Atom],
        views: &mut Vec<View>,
    ) -> Option<(Vec<usize>, Join)> {
        let (join, wanted) = (reader.join, &pick(reader.terms, reader.open));
        let keys = |atoms: Vec<Atom>| {
            let is_bound = |column: &usize| binds(&atoms, reader.terms[*column]);
            let columns = Vec::from_iter(reader.open.iter().copied().filter(is_bound));
            let head = pick(reader.terms, &columns);
            (columns, Join { head, ..with_conditions(join, atoms) })
        };
        let chains = usable.iter().enumerate().filter_map(|(place, start)| {
            let is_sure = self.is_anchor(join, start, wanted, views);
            let may_be_few = start.view().is_some()
                || start.variables().any(|variable| is_tested(join, Term::Variable(variable)));
            (is_sure || may_be_few)
                .then(|| Some((shortest_chain(usable, place, wanted)?, is_sure)))?
        });
        let mut chains = Vec::from_iter(chains);
        chains.sort_by_key(|(atoms, _)| atoms.len());
        let (has_choice, mut best) = (chains.len() > 1, None);
        for (atoms, is_sure) in chains {
            let (columns, keys) = keys(atoms);
            let cost = match has_choice || !is_sure || reader.program.is_reversed_for(&columns) {
                true => self.cost(reader, &columns, vec![keys.clone()], is_sure, views),
                false => Some(0.0),
            };
            if let Some(cost) =
                cost.filter(|&cost| best.as_ref().is_none_or(|&(_, least)| cost < least))
            {
                best = Some((keys.atoms, cost));
            }
        }
        let (mut atoms, _) = best?;
        let only_filters = |atom: &&&Atom| {
            let is_known = |term: Term| {
                binds(&atoms, term) || !wanted.contains(&term) && is_tested(join, term)
            };
            atom.view().is_none()
                && meets(&atoms, &atom.terms)
                && !atoms.iter().any(|known| known.terms == atom.terms)
                && atom.variables().map(Term::Variable).all(is_known)
        };
        let filters = Vec::from_iter(usable.iter().filter(only_filters).map(|&atom| atom.clone()));
        atoms.extend(filters);
        Some(keys(atoms))
    }

    /// The joins that give those values of a `column` that pass the reader's conditions on it, if they are few.
    /// A value comes from the first rows, or from another atom of a rule that changes the column.
    pub fn passing(
        &mut self,
        reader: &RecursionUse<'_>,
        column: usize,
        views: &mut Vec<View>,
    ) -> Option<Vec<Join>> {
        let (RecursionUse { join, program, member, .. }, term) = (*reader, reader.terms[column]);
        let conditions = join.conditions.iter().filter(|condition| tests(condition, term));
        let conditions = Vec::from_iter(conditions.map(Condition::lenient));
        let test = (!conditions.is_empty()).then(|| Join {
            head: vec![term],
            conditions,
            variables: join.variables.clone(),
            ..Join::default()
        })?;
        let mut sources = program.first_rows(member, &[column]);
        for clause in program
            .clauses
            .iter()
            .filter(|clause| clause.relation == member && !clause.calls.is_empty())
        {
            let value = clause.join.head[column];
            if !clause.calls().any(|(called, terms)| called == member && terms[column] == value) {
                let holder = clause.others().iter().find(|atom| {
                    binds(std::slice::from_ref(atom), value) && self.is_given(atom, views)
                })?;
                sources.push(Join {
                    head: vec![value],
                    ..with_conditions(&clause.join, vec![holder.clone()])
                });
            }
        }
        let mut passing =
            Vec::from_iter(sources.iter().map(|source| source.with_inlined(&test, &source.head)));
        passing.iter_mut().for_each(Join::tidy);
        self.cost(reader, &[column], passing.clone(), false, views).map(|_| passing)
    }

    /// How many searches it takes to start from some `keys` in these `columns`; or `None` if the whole recursion is
    /// likely to be cheaper. Where the keys are `sure` to be few by their form, that must be so by far.
    fn cost(
        &mut self,
        RecursionUse { program, member, terms, .. }: &RecursionUse<'_>,
        columns: &[usize],
        keys: Vec<Join>,
        is_sure: bool,
        views: &mut Vec<View>,
    ) -> Option<f64> {
        let keys = self.distinct_rows(keys, views);
        let mut first =
            |columns: &[usize]| self.distinct_rows(program.first_rows(*member, columns), views);
        if !program.is_reversed_for(columns) {
            return (is_sure || 2.0 * keys < first(columns)).then_some(keys);
        }
        // Forwards there is one search for each combination of the other columns, and backwards one for each key.
        let forwards =
            first(&Vec::from_iter((0..terms.len()).filter(|column| !columns.contains(column))));
        let is_cheaper =
            if is_sure { keys <= BACKWARDS * forwards } else { BACKWARDS * keys < forwards };
        is_cheaper.then_some(BACKWARDS * keys)
    }

    /// Whether the form of a usable `atom` shows that it picks few rows. It has a constant or lists a `wanted` term,
    /// or its rows are written in the query, or are those of a recursion that has been narrowed.
    fn is_anchor(&self, join: &Join, atom: &Atom, wanted: &[Term], views: &[View]) -> bool {
        let is_written = |tree: &Operator| tree.leaves().iter().all(|join| join.atoms.is_empty());
        match atom.view() {
            Some(view) => self.recurses[view] || is_written(&views[view].tree),
            None => {
                atom.terms.iter().any(|&term| choices(join, term).is_some())
                    || matches!(atom.terms[..], [only] if wanted.contains(&only))
            }
        }
    }

    /// About how many distinct rows some `joins` have.
    fn distinct_rows(&mut self, mut joins: Vec<Join>, views: &mut Vec<View>) -> f64 {
        self.estimates += 1;
        if joins.is_empty() {
            return 0.0;
        } else if self.estimates > MAX_ESTIMATES {
            return f64::INFINITY;
        }
        joins.iter_mut().for_each(Join::tidy);
        self.query.answer.tree = Operator::of_joins(joins).distinct();
        std::mem::swap(&mut self.query.views, views);
        let rows = (self.estimate)(&self.query);
        std::mem::swap(&mut self.query.views, views);
        rows
    }
}

/// Whether a condition of `join` on `term` alone may leave it few values.
fn is_tested(join: &Join, term: Term) -> bool {
    join.conditions.iter().any(|condition| tests(condition, term))
}

fn tests(condition: &Condition, term: Term) -> bool {
    !condition.is_not_null() && condition.only_variable().map(Term::Variable) == Some(term)
}

/// The shortest chain of some `atoms` that leads from the one at `start` to a `wanted` term.
fn shortest_chain(atoms: &[&Atom], start: usize, wanted: &[Term]) -> Option<Vec<Atom>> {
    let mut rest = atoms.to_vec();
    let mut chains = VecDeque::from([vec![rest.remove(start).clone()]]);
    loop {
        let chain = chains.pop_front()?;
        if meets(&chain, wanted) {
            return Some(chain);
        }
        let next = rest.extract_if(.., |atom| meets(&chain, &atom.terms));
        chains.extend(next.map(|atom| [&chain[..], std::slice::from_ref(atom)].concat()));
    }
}

fn meets(atoms: &[Atom], terms: &[Term]) -> bool {
    terms.iter().any(|&term| binds(atoms, term))
}

/// The fewest constants of which `term` must be one in `join`, if there are such.
pub fn choices(join: &Join, term: Term) -> Option<Vec<Term>> {
    let constant = |condition: &Condition| match *condition {
        Condition::Compare(compared, Comparison::Equal, constant @ Term::Constant(_))
            if compared == term =>
        {
            Some(constant)
        }
        _ => None,
    };
    let listed = |condition: &Condition| match condition {
        Condition::Any(parts) if !parts.is_empty() => parts.iter().map(constant).collect(),
        _ => constant(condition).map(|only| vec![only]),
    };
    match term {
        Term::Constant(_) => Some(vec![term]),
        _ => join.conditions.iter().filter_map(listed).min_by_key(Vec::len),
    }
}

pub fn binds(atoms: &[Atom], term: Term) -> bool {
    term.variable().is_some() && atoms.iter().any(|atom| atom.terms.contains(&term))
}

/// A join of some `atoms` of `join`, with the conditions on those, and no head.
pub fn with_conditions(join: &Join, atoms: Vec<Atom>) -> Join {
    let is_foreign = |term: Term| term.variable().is_some() && !binds(&atoms, term);
    let conditions = join.conditions.iter().filter(|condition| !condition.has_term(&is_foreign));
    let conditions = conditions.map(Condition::lenient).collect();
    Join { atoms, conditions, variables: join.variables.clone(), ..Join::default() }
}
