//! A recursion as a list of clauses, in which form it can be rewritten.

use quadrille_functions::Risk;
use quadrille_value::{Column, Kind};

use crate::join::{Atom, Join, Source};
use crate::operator::Operator;
use crate::query::View;
use crate::recursion::{ClosureSteps, Keep, Member, Recursion, RecursiveInput, Rule};
use crate::term::Term;

/// Some relations that depend on each other.
#[derive(Clone)]
pub struct ClauseSet {
    pub relations: Vec<ClauseRelation>,
    pub clauses: Vec<Clause>,
}

#[derive(Clone)]
pub struct ClauseRelation {
    pub name: String,
    pub columns: Vec<Column>,
    pub keep: Keep,
}

/// A join that gives rows of one relation.
#[derive(Clone)]
pub struct Clause {
    pub relation: usize,
    /// Its recursive atoms come first. Their sources mean nothing.
    pub join: Join,
    /// The relation that each of those reads.
    pub calls: Vec<usize>,
}

/// The views so far, and the next number that no recursion or slot has.
pub struct ViewList<'v> {
    pub all: &'v mut Vec<View>,
    pub next: &'v mut usize,
}

impl ViewList<'_> {
    pub fn add(&mut self, name: String, columns: Vec<Column>, tree: Operator) -> usize {
        self.all.push(View { name, columns, inputs: 0, tree });
        self.all.len() - 1
    }

    fn number(&mut self) -> usize {
        *self.next += 1;
        *self.next - 1
    }
}

impl Clause {
    /// The relation and the terms of each recursive atom.
    pub fn calls(&self) -> impl Iterator<Item = (usize, &[Term])> {
        self.calls.iter().zip(&self.join.atoms).map(|(&relation, atom)| (relation, &atom.terms[..]))
    }

    /// If it is a *step*, its join without its one recursive atom, and the terms of that. A step only
    /// joins and tests, and carries all but the `moving` columns along unread.
    pub fn step(&self, moving: &[usize]) -> Option<(Join, Vec<Term>)> {
        let mut join = Some(&self.join)
            .filter(|join| self.calls.len() == 1 && join.is_plain() && join.risk() == Risk::None)?
            .clone();
        let (uses, terms) = (join.uses(), join.atoms.remove(0).terms);
        let is_unread = |column: usize| {
            terms[column] == join.head[column]
                && terms[column].variable().is_some_and(|variable| uses[variable.0] == 2)
        };
        let is_bound = |term: Term| {
            term != Term::Any
                && (term.variable().is_none()
                    || join.atoms.iter().any(|atom| atom.outputs().contains(&term)))
        };
        let is_sound = |column: usize| match moving.contains(&column) {
            true => {
                is_bound(terms[column])
                    || moving.iter().any(|&moved| join.head[moved] == terms[column])
            }
            false => is_unread(column),
        };
        (0..terms.len()).all(is_sound).then_some((join, terms))
    }

    /// The other atoms.
    pub fn others(&self) -> &[Atom] {
        &self.join.atoms[self.calls.len()..]
    }
}

pub fn pick(terms: &[Term], columns: &[usize]) -> Vec<Term> {
    columns.iter().map(|&column| terms[column]).collect()
}

/// A recursive atom of a [`Clause`].
pub fn call(terms: Vec<Term>) -> Atom {
    Atom::positive(Source::OuterKeys, terms)
}

impl ClauseSet {
    /// The clauses of `recursion`, if its rules are joins that have their recursive atoms themselves.
    pub fn of(recursion: &Recursion, views: &[View]) -> Option<Self> {
        let (mut relations, mut clauses) = (Vec::new(), Vec::new());
        for (relation, Member { name, keep, rules, .. }) in recursion.members.iter().enumerate() {
            relations.push(ClauseRelation {
                name: name.clone(),
                columns: views[rules.first()?.view].columns.clone(),
                keep: *keep,
            });
            for Rule { view, reads } in rules {
                let member = |atom: &Atom| match views[atom.view()?].tree {
                    Operator::Round(round) => {
                        reads.iter().find(|read| read.0 == round.slot).map(|read| read.1)
                    }
                    _ => None,
                };
                let tree = Some(&views[*view].tree).filter(|tree| tree.is_only_joins())?;
                for mut join in tree.leaves().into_iter().cloned() {
                    join.atoms.sort_by_key(|atom| member(atom).is_none());
                    let calls: Vec<usize> = join.atoms.iter().filter_map(member).collect();
                    if calls.len() != reads.len() {
                        return None;
                    }
                    clauses.push(Clause { relation, join, calls });
                }
            }
        }
        Some(Self { relations, clauses })
    }

    /// The joins that give the first rows of a `member`, with only some `columns`.
    pub fn first_rows(&self, member: usize, columns: &[usize]) -> Vec<Join> {
        let seeds = self
            .clauses
            .iter()
            .filter(|clause| clause.relation == member && clause.calls.is_empty());
        seeds
            .map(|seed| Join { head: pick(&seed.join.head, columns), ..seed.join.clone() })
            .collect()
    }

    /// Whether it is one set whose steps change all these `columns`, and carry the others along unread.
    /// Values there are then followed backwards.
    pub fn is_reversed_for(&self, columns: &[usize]) -> bool {
        let mut steps = self.clauses.iter().filter(|clause| !clause.calls.is_empty());
        matches!(self.relations[..], [ClauseRelation { keep: Keep::Distinct, .. }])
            && !columns.iter().any(|&column| self.carries(column))
            && steps.all(|clause| clause.step(columns).is_some())
    }

    /// Whether it is one relation, each of whose steps leaves this `column` unchanged.
    pub fn carries(&self, column: usize) -> bool {
        let carries = |clause: &Clause| {
            clause.calls().all(|(_, terms)| terms[column] == clause.join.head[column])
        };
        self.relations.len() == 1 && self.clauses.iter().all(carries)
    }

    /// Adds the view of its steps, if they move only one column.
    fn walk(&self, views: &mut ViewList<'_>) -> Option<ClosureSteps> {
        let [ClauseRelation { name, columns, keep: Keep::Distinct }] = &self.relations[..] else {
            return None;
        };
        (0..columns.len()).find_map(|column| {
            let steps =
                self.clauses.iter().filter(|clause| !clause.calls.is_empty()).map(|clause| {
                    let (mut join, terms) = clause.step(&[column])?;
                    join.head = vec![terms[column], join.head[column]];
                    let is_bound =
                        join.atoms.iter().any(|atom| atom.outputs().contains(&terms[column]));
                    join.tidy();
                    is_bound.then_some(join)
                });
            let steps = steps.collect::<Option<Vec<Join>>>().filter(|steps| !steps.is_empty())?;
            let ends = ["from", "to"].map(|name| Kind::of(&columns[column]).column(name)).into();
            Some(ClosureSteps {
                column,
                view: views.add(format!("steps of {name}"), ends, Operator::of_joins(steps)),
            })
        })
    }

    /// Adds the views of its rules, and returns the recursion of them.
    pub fn define(self, views: &mut ViewList<'_>) -> Recursion {
        let walk = self.walk(views);
        let member = |relation: &ClauseRelation| Member {
            name: relation.name.clone(),
            width: relation.columns.len(),
            keep: relation.keep,
            rules: Vec::new(),
        };
        let mut members: Vec<Member> = self.relations.iter().map(member).collect();
        for Clause { relation, mut join, calls } in self.clauses {
            let mut reads = Vec::new();
            for (atom, member) in join.atoms.iter_mut().zip(calls) {
                let (ClauseRelation { name, columns, keep }, slot) =
                    (self.relations[member].clone(), views.number());
                let tree = Operator::Round(RecursiveInput {
                    slot,
                    width: columns.len(),
                    is_set: keep != Keep::All,
                });
                atom.source = Source::View(views.add(name, columns, tree));
                reads.push((slot, member));
            }
            join.tidy();
            let (ClauseRelation { name, columns, .. }, rules) =
                (&self.relations[relation], &mut members[relation].rules);
            let name = format!("rule {} of {name}", rules.len() + 1);
            rules
                .push(Rule { view: views.add(name, columns.clone(), Operator::Join(join)), reads });
        }
        Recursion { id: views.number(), members, closure: walk }
    }
}
