//! Pushing the constants of an atom into the recursion that it reads.
//!
//! Take `t(a, c) :- e(a, c).` and `t(a, c) :- t(a, b), e(b, c).` The atom gets a specialised copy.
//!
//! | it reads | since | the copy |
//! | --- | --- | --- |
//! | `t(1, c)` | each step leaves `a` unchanged | starts from `e(1, c)` |
//! | `t(a, 1)` | each step leaves all else unchanged and unread | follows the edges back from 1 |
//! | other constants | | finds first which rows can be needed (*magic sets*), and then only those |

use quadrille_value::Column;

use super::adornment::{Adornment, contexts, informed};
use super::clauses::{Clause, ClauseRelation, ClauseSet, ViewList, call, pick};
use super::linearise_closure::linear;
use super::starts::{RowEstimate, StartChooser};
use crate::join::{Atom, Join, Source};
use crate::operator::Operator;
use crate::query::LogicalQuery;
use crate::recursion::Keep;
use crate::term::{Term, Variable};

/// The most clauses that are copied in one query. Further readers read the whole relation.
const MAX_COPIED_CLAUSES: usize = 512;

struct Pusher<'v, 'e> {
    views: ViewList<'v>,
    chooser: &'v mut StartChooser<'e>,
    copied: &'v mut usize,
}

/// Makes closures linear and finds their steps, and gives each atom that knows some columns of a recursion its own copy.
pub fn push_constants(query: &mut LogicalQuery, estimate: &RowEstimate<'_>) {
    let mut next = 0;
    for view in query.views.iter().chain([&query.answer]) {
        if let Operator::Fixpoint(recursion, _) = &view.tree {
            next = next.max(recursion.id + 1);
        }
    }
    let (next, copied) = (&mut next, &mut 0);
    if *next > 0 {
        let mut contexts = contexts(query).into_iter();
        let chooser = &mut StartChooser::new(query, estimate);
        query.rebuild(|tree, all| {
            let mut pusher = Pusher { views: ViewList { all, next }, chooser, copied };
            if let Operator::Fixpoint(recursion, _) = tree
                && let Some(program) = ClauseSet::of(recursion, pusher.views.all)
                    .filter(|program| program.relations.len() == 1)
            {
                let program = linear(&program).unwrap_or(program);
                *recursion = program.define(&mut pusher.views);
            }
            let context = contexts.next().flatten();
            tree.visit_leaves(&mut |join| pusher.join(join, 0, context.as_ref()));
        });
    }
}

impl Pusher<'_, '_> {
    /// Gives the atoms of `join`, but for its first few `calls`, their copies. Those with a constant come first,
    /// and may then lead to the others.
    fn join(&mut self, join: &mut Join, calls: usize, context: Option<&Join>) {
        let (mut positions, mut narrowed) = (Vec::from_iter(calls..join.atoms.len()), Vec::new());
        positions.sort_by_key(|&position| {
            !join.atoms[position].terms.iter().any(|term| matches!(term, Term::Constant(_)))
        });
        for position in positions {
            let Some(view) = join.atoms[position].view().map(|view| &self.views.all[view]) else {
                continue;
            };
            let Operator::Fixpoint(recursion, member) = &view.tree else { continue };
            let (name, columns, member) = (view.name.clone(), view.columns.clone(), *member);
            if *self.copied < MAX_COPIED_CLAUSES
                && let Some(program) = ClauseSet::of(recursion, self.views.all)
                && let Some(known) = Adornment::of(
                    &informed(join, context),
                    [calls, position],
                    &narrowed,
                    (&program, member),
                    self.chooser,
                    &mut self.views,
                )
            {
                *self.copied += program.clauses.len();
                let tree =
                    self.carried(&program, &known).or_else(|| self.reversed(&program, &known));
                if let Some(tree) = tree.or_else(|| self.magic(program, member, &known)) {
                    join.atoms[position].source = Source::View(self.views.add(name, columns, tree));
                    narrowed.push(position);
                }
            }
        }
    }

    /// The tree of one `member` of a program, whose clauses may now know more of lower strata.
    fn define(&mut self, mut program: ClauseSet, member: usize) -> Operator {
        for Clause { join, calls, .. } in &mut program.clauses {
            join.tidy();
            self.join(join, calls.len(), None);
        }
        Operator::Fixpoint(program.define(&mut self.views), member)
    }

    /// A relation that starts only from the known values of the columns that every step carries.
    fn carried(&mut self, program: &ClauseSet, known: &Adornment) -> Option<Operator> {
        let is_carried = |&column: &usize| program.carries(column);
        // Keys that lose a column may repeat, and would then multiply the copies of a row.
        let may_pick = program.relations[0].keep != Keep::All
            || known.keys.atoms.is_empty()
            || known.columns.iter().all(is_carried);
        let places =
            (0..known.columns.len()).filter(|&place| may_pick && is_carried(&known.columns[place]));
        let (columns, head): (Vec<_>, Vec<_>) =
            places.map(|place| (known.columns[place], known.keys.head[place])).unzip();
        let (keys, mut program) =
            (Join { head, ..known.keys.clone() }, (!columns.is_empty()).then(|| program.clone())?);
        for Clause { join, .. } in
            program.clauses.iter_mut().filter(|clause| clause.calls.is_empty())
        {
            *join = join.with_inlined(&keys, &pick(&join.head, &columns));
        }
        Some(self.define(program, 0))
    }

    /// A linear relation whose steps only carry the unknown columns, found by taking them backwards.
    fn reversed(
        &mut self,
        program: &ClauseSet,
        Adornment { columns, keys }: &Adornment,
    ) -> Option<Operator> {
        let [ClauseRelation { name, columns: all, keep: Keep::Distinct }] = &program.relations[..]
        else {
            return None;
        };
        // Each row says from which keys the walk has come, unless they are constants, and where it is.
        let origins: Vec<usize> =
            (0..columns.len()).filter(|&place| keys.head[place].variable().is_some()).collect();
        let walked = |join: &mut Join| {
            let from =
                Vec::from_iter(origins.iter().map(|_| Term::Variable(join.add_variable("start"))));
            join.atoms.insert(0, call([&from[..], &pick(&join.head, columns)].concat()));
            from
        };
        let first =
            Join { head: [pick(&keys.head, &origins), keys.head.clone()].concat(), ..keys.clone() };
        let (mut clauses, mut ends) =
            (vec![Clause { relation: 0, join: first, calls: Vec::new() }], Vec::new());
        for clause in &program.clauses {
            if clause.calls.is_empty() {
                let mut join = clause.join.clone();
                let (from, mut keys) = (walked(&mut join), keys.head.clone());
                origins.iter().zip(from).for_each(|(&place, term)| keys[place] = term);
                columns.iter().zip(keys).for_each(|(&column, term)| join.head[column] = term);
                ends.push(join);
                continue;
            }
            let (mut join, terms) = clause.step(columns)?;
            join.head = [walked(&mut join), pick(&terms, columns)].concat();
            clauses.push(Clause { relation: 0, join, calls: vec![0] });
        }
        let places = origins.iter().map(|&place| &columns[place]).chain(columns);
        let (name, columns) = (
            format!("walk of {name}"),
            Vec::<Column>::from_iter(places.map(|&column| all[column].clone())),
        );
        let relations = vec![ClauseRelation {
            name: name.clone(),
            columns: columns.clone(),
            keep: Keep::Distinct,
        }];
        let walk = self.define(ClauseSet { relations, clauses }, 0);
        let walk = Source::View(self.views.add(name, columns, walk));
        for join in &mut ends {
            join.atoms[0].source = walk.clone();
            join.tidy();
        }
        Some(Operator::of_joins(ends).distinct())
    }

    /// A `member` whose rules, and those of the others, give only the rows that it can need.
    fn magic(
        &mut self,
        mut program: ClauseSet,
        member: usize,
        known: &Adornment,
    ) -> Option<Operator> {
        let bound = bound_columns(&program, member, &known.columns);
        if bound[member].is_empty() {
            return None;
        }
        let wanted: Vec<usize> =
            (0..bound.len()).filter(|&relation| !bound[relation].is_empty()).collect();
        let place = |relation: usize| wanted.binary_search(&relation).ok();
        let head =
            (0..known.columns.len()).filter(|&index| bound[member].contains(&known.columns[index]));
        let first =
            Join { head: head.map(|index| known.keys.head[index]).collect(), ..known.keys.clone() };
        let mut clauses = vec![Clause { relation: place(member)?, join: first, calls: Vec::new() }];
        for clause in &program.clauses {
            let given = pick(&clause.join.head, &bound[clause.relation]);
            let (calls, passing) =
                (Vec::from_iter(place(clause.relation)), passing(clause, &given).0);
            let atoms: Vec<Atom> =
                calls.iter().map(|_| call(given.clone())).chain(passing).collect();
            for (callee, terms) in clause.calls() {
                let (head, variables) =
                    (pick(terms, &bound[callee]), clause.join.variables.clone());
                let join = Join { head, atoms: atoms.clone(), variables, ..Join::default() };
                clauses.extend(place(callee).map(|relation| Clause {
                    relation,
                    join,
                    calls: calls.clone(),
                }));
            }
        }
        let relation = |&index: &usize| {
            let ClauseRelation { name, columns, .. } = &program.relations[index];
            let columns = bound[index].iter().map(|&column| columns[column].clone()).collect();
            ClauseRelation { name: format!("wanted of {name}"), columns, keep: Keep::Distinct }
        };
        let relations: Vec<ClauseRelation> = wanted.iter().map(relation).collect();
        let recursion = ClauseSet { relations: relations.clone(), clauses }.define(&mut self.views);
        for (index, (ClauseRelation { name, columns, .. }, &relation)) in
            relations.into_iter().zip(&wanted).enumerate()
        {
            let view = Source::View(self.views.add(
                name,
                columns,
                Operator::Fixpoint(recursion.clone(), index),
            ));
            for Clause { join, .. } in
                program.clauses.iter_mut().filter(|clause| clause.relation == relation)
            {
                join.atoms.push(Atom::positive(view.clone(), pick(&join.head, &bound[relation])));
            }
        }
        Some(Operator::Fixpoint(program.define(&mut self.views), member))
    }
}

/// The atoms of lower strata that `given` terms lead to in a clause, and the variables then known.
fn passing(clause: &Clause, given: &[Term]) -> (Vec<Atom>, Vec<bool>) {
    let (mut known, mut reached) = (clause.join.among(given), Vec::new());
    let mut rest: Vec<&Atom> =
        clause.others().iter().filter(|atom| atom.is_positive() && !atom.is_dependent()).collect();
    while let Some(place) =
        rest.iter().position(|atom| atom.variables().any(|variable| known[variable.0]))
    {
        rest[place].variables().for_each(|Variable(variable)| known[variable] = true);
        reached.push(rest.swap_remove(place).clone());
    }
    (reached, known)
}

/// For each relation, the columns that are known wherever it is read, if these `columns` of a
/// `member` are.
fn bound_columns(program: &ClauseSet, member: usize, columns: &[usize]) -> Vec<Vec<usize>> {
    let all = |relation: &ClauseRelation| {
        (0..relation.columns.len()).filter(|&column| relation.keep.best() != Some(column)).collect()
    };
    let mut bound: Vec<Vec<usize>> = program.relations.iter().map(all).collect();
    bound[member] = columns.to_vec();
    loop {
        let before: usize = bound.iter().map(Vec::len).sum();
        for clause in &program.clauses {
            let (_, known) = passing(clause, &pick(&clause.join.head, &bound[clause.relation]));
            for (callee, terms) in clause.calls() {
                bound[callee].retain(|&column| {
                    terms[column] != Term::Any
                        && terms[column].variable().is_none_or(|variable| known[variable.0])
                });
            }
        }
        if bound.iter().map(Vec::len).sum::<usize>() == before {
            return bound;
        }
    }
}
