//! Turning clauses into views: one for each head, each after those it uses.

use quadrille_algebra::{Checked, Keep, QueryBinder, QueryError, Recursive, Source, SourceRange};
use quadrille_value::text::excerpt;
use quadrille_value::{Column, Kind, Type};

use crate::best;
use crate::body::{DerivedRelations, positions};
use crate::clause::{check, column_name};
use crate::strata::Heads;
use crate::syntax::{Application, Disjunct, RuleClause, written};

/// Defines each head of some `clauses`, and adds it to `scope`.
pub fn define_heads<'a>(
    clauses: &'a [RuleClause<'_>],
    scope: &mut DerivedRelations<'a>,
    binder: &mut QueryBinder<'_>,
) -> Checked<()> {
    let heads = Heads::of(clauses);
    for members in heads.strata() {
        let sources = match heads.is_recursive(&members) {
            true => Stratum { heads: &heads, members: &members }.define(scope, binder)?,
            false => vec![define(&heads.clauses[members[0]], scope, binder)?],
        };
        scope.heads.extend(members.iter().map(|&head| heads.name(head)).zip(sources));
    }
    Ok(())
}

/// The columns of a `head`, without their types.
pub fn columns_of(head: &Application<'_>) -> Vec<Column> {
    let column = |(place, argument)| Column::new(column_name(argument, place), Type::Null);
    head.arguments.iter().enumerate().map(column).collect()
}

pub fn rename(columns: &mut [Column], names: &[Column]) {
    for (column, named) in columns.iter_mut().zip(names) {
        *column = Kind::of(column).column(named.name());
    }
}

/// Defines the union of the clauses that share a head.
fn define(
    union: &[&RuleClause<'_>],
    scope: &DerivedRelations<'_>,
    binder: &mut QueryBinder<'_>,
) -> Checked<Source> {
    let mut whole = check(union[0], &union[0].branches, None, scope, binder)?;
    for clause in &union[1..] {
        let part = check(clause, &clause.branches, None, scope, binder)?;
        whole = binder.unite(whole, part, true, &clause.place)?;
    }
    binder.define(whole, &union[0].place)
}

/// Some heads that depend on each other.
struct Stratum<'s, 'a, 't> {
    heads: &'s Heads<'a, 't>,
    members: &'s [usize],
}

impl<'a, 't> Stratum<'_, 'a, 't> {
    /// The branches that are checked together, with their clause and the member that it is a rule of. Those
    /// of a recursive clause are each a rule.
    fn rules(&self) -> impl Iterator<Item = (usize, &'a RuleClause<'t>, &'a [Disjunct<'t>])> {
        let unions = self.members.iter().map(|&head| &self.heads.clauses[head]).enumerate();
        let clauses =
            unions.flat_map(|(member, union)| union.iter().map(move |&clause| (member, clause)));
        clauses.flat_map(|(member, clause)| {
            let is_recursive = self.calls(&clause.branches).next().is_some();
            let together = if is_recursive { 1 } else { clause.branches.len() };
            clause.branches.chunks(together).map(move |branches| (member, clause, branches))
        })
    }

    fn read_by(&self, atom: &Application<'_>) -> Option<usize> {
        let head = self.heads.read_by(atom)?;
        self.members.iter().position(|&member| member == head)
    }

    /// The recursive atoms of some `branches`, each with the member that it reads.
    fn calls(
        &self,
        branches: &'a [Disjunct<'t>],
    ) -> impl Iterator<Item = (usize, &'a Application<'t>)> {
        let atoms = branches.iter().flat_map(|branch| &branch.atoms);
        atoms.filter_map(|atom| Some((self.read_by(atom)?, atom)))
    }

    /// The columns of a member as its first rule names them, without their types.
    fn names(&self, member: usize) -> Vec<Column> {
        self.heads.clauses[self.members[member]][0].head.as_ref().map_or_else(Vec::new, columns_of)
    }

    /// What each member keeps. Fails if the program has no one meaning.
    fn keeps(&self) -> Checked<Vec<Keep>> {
        let refusal = |[user, used]: [usize; 2], place: &SourceRange, problem: &str| {
            QueryError::at(
                place,
                format!("{problem}: {}", self.heads.cycle(self.members[user], self.members[used])),
            )
        };
        let steps = || {
            self.rules().filter_map(|(user, clause, branches)| {
                Some(([user, self.calls(branches).next()?.0], clause, branches))
            })
        };
        for (user, _, branches) in self.rules() {
            let aggregated = branches.iter().flat_map(|branch| &branch.aggregates);
            let mut atoms = aggregated.flat_map(|aggregation| aggregation.body.all_atoms());
            if let Some((used, atom)) = atoms.find_map(|atom| Some((self.read_by(atom)?, atom))) {
                return Err(refusal(
                    [user, used],
                    &atom.place,
                    "an aggregate in a body cannot be taken through a cycle",
                ));
            }
        }
        let mut keeps = vec![Keep::Distinct; self.members.len()];
        for (edge @ [user, _], clause, branches) in steps() {
            if let Some((used, atom)) = self.calls(branches).find(|(_, atom)| atom.negated) {
                return Err(refusal(
                    [user, used],
                    &atom.place,
                    "a relation cannot be negated through a cycle",
                ));
            }
            keeps[user] = best::keep(keeps[user], clause)
                .map_err(|(value, problem)| refusal(edge, &value.place, problem))?;
        }
        let best_of = |atom: &'a Application<'t>| {
            let (member, keep) = self.read_by(atom).map(|member| (member, keeps[member]))?;
            let column = keep.best()?;
            let place = positions(atom, &self.names(member))
                .ok()?
                .into_iter()
                .position(|position| position == column)?;
            Some((&atom.arguments[place].value, keep == Keep::Greatest(column)))
        };
        for (edge, clause, branches) in steps() {
            best::check(clause, &branches[0], keeps[edge[0]], best_of)
                .map_err(|(value, problem)| refusal(edge, &value.place, problem))?;
        }
        Ok(keeps)
    }

    fn define<'c>(
        &self,
        scope: &mut DerivedRelations<'c>,
        binder: &mut QueryBinder<'_>,
    ) -> Checked<Vec<Source>>
    where
        'a: 'c,
    {
        let (keeps, first) =
            (self.keeps()?, |member: usize| self.heads.clauses[self.members[member]][0]);
        let relation = |member| {
            Recursive::new(written(first(member).name()), keeps[member], &first(member).place)
        };
        let mut relations: Vec<_> = (0..keeps.len()).map(relation).collect();
        loop {
            let (mut trial, mut has_changed) = (binder.clone(), false);
            relations.iter_mut().for_each(Recursive::start_again);
            for (member, clause, branches) in self.rules() {
                if self.calls(branches).any(|(used, _)| !relations[used].has_columns()) {
                    continue;
                }
                let round = |(used, atom): (usize, &'a Application<'t>)| {
                    Ok((atom, trial.round(&mut relations[used], &atom.place)?))
                };
                scope.rounds = self.calls(branches).map(round).collect::<Checked<_>>()?;
                let best = keeps[member].best().filter(|_| self.calls(branches).next().is_some());
                let mut view = check(clause, branches, best, scope, &mut trial)?;
                rename(&mut view.columns, &self.names(member));
                has_changed |= relations[member].add_rule(view, &clause.place)?;
            }
            if has_changed {
                continue;
            }
            if let Some(member) = relations.iter().position(|relation| !relation.has_columns()) {
                let message = format!(
                    "`{}` can have no row, since no rule starts its recursion",
                    excerpt(first(member).name())
                );
                return Err(QueryError::at(&first(member).place, message));
            }
            *binder = trial;
            return binder.fixpoint(relations);
        }
    }
}
