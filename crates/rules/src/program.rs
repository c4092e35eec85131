//! Turning clauses into views: one for each head, each after those it uses.

use quadrille_algebra::{Checked, Draft, Keep, Place, Query, QueryError, Recursive, Source};
use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type};

use crate::body::{Scope, positions};
use crate::clause::{check, column_name};
use crate::strata::Heads;
use crate::syntax::{Call, Clause, Expression, Form};
use crate::{best, parse};

/// The query that some rules spell.
pub fn translate(text: &str, mut draft: Draft<'_>) -> Checked<Query> {
    let mut clauses = parse::clauses(text)?;
    let Some((_, earlier)) = clauses.split_last_mut() else {
        return Err(QueryError::new("the query is empty"));
    };
    earlier.iter_mut().filter(|clause| clause.head.is_none()).try_for_each(into_fact)?;

    let (mut scope, answer) = (Scope::default(), clauses[clauses.len() - 1].name());
    // Most queries are one rule, which needs no ordering.
    if let [only] = &clauses[..]
        && only.atoms.iter().all(|atom| atom.name.text != answer)
    {
        let view = check(only, None, &scope, &mut draft)?;
        return Ok(draft.finish(view));
    }
    let heads = Heads::of(&clauses);
    for members in heads.strata() {
        let sources = match heads.is_recursive(&members) {
            true => Stratum { heads: &heads, members: &members }.define(&mut scope, &mut draft)?,
            false => vec![define(&heads.clauses[members[0]], &scope, &mut draft)?],
        };
        scope.heads.extend(members.iter().map(|&own| heads.name(own)).zip(sources));
    }

    // Views after the answer's were checked, and nothing uses them.
    if let Some(Source::View(index)) = scope.heads.get(answer) {
        draft.views.truncate(index + 1);
    }
    let view = draft.views.pop().ok_or_else(|| QueryError::new("the query is empty"))?;
    Ok(draft.finish(view))
}

/// Reads a clause such as `start(1).` as a rule with an empty body.
fn into_fact(clause: &mut Clause<'_>) -> Checked<()> {
    let varies = |own: &Expression<'_>| matches!(own.form, Form::Variable(_) | Form::Wildcard);
    match &clause.atoms[..] {
        [atom]
            if !atom.negated
                && clause.tests.is_empty()
                && !atom.arguments.iter().any(|argument| argument.value.has(&varies)) =>
        {
            clause.head = clause.atoms.pop();
            Ok(())
        }
        _ => Err(QueryError::at(
            &clause.place,
            "only the last rule may be a bare body; give this one a head and `:-`",
        )),
    }
}

/// Defines the union of the clauses that share a head.
fn define(union: &[&Clause<'_>], scope: &Scope<'_>, draft: &mut Draft<'_>) -> Checked<Source> {
    let mut whole = check(union[0], None, scope, draft)?;
    for clause in &union[1..] {
        let part = check(clause, None, scope, draft)?;
        whole = draft.unite(whole, part, true, &clause.place)?;
    }
    draft.define(whole, &union[0].place)
}

/// Some heads that depend on each other.
struct Stratum<'s, 'a, 't> {
    heads: &'s Heads<'a, 't>,
    members: &'s [usize],
}

impl<'a, 't> Stratum<'_, 'a, 't> {
    /// Each clause, with the member that it is a rule of.
    fn clauses(&self) -> impl Iterator<Item = (usize, &'a Clause<'t>)> {
        let all = self.members.iter().map(|&own| &self.heads.clauses[own]).enumerate();
        all.flat_map(|(member, own)| own.iter().map(move |&clause| (member, clause)))
    }

    fn read_by(&self, atom: &Call<'_>) -> Option<usize> {
        let head = self.heads.read_by(atom)?;
        self.members.iter().position(|&own| own == head)
    }

    /// The recursive atoms of a clause, each with the member that it reads.
    fn calls(&self, clause: &'a Clause<'t>) -> impl Iterator<Item = (usize, &'a Call<'t>)> {
        clause.atoms.iter().filter_map(|own| Some((self.read_by(own)?, own)))
    }

    /// The columns of a member as its first rule names them, without their types.
    fn names(&self, member: usize) -> Vec<Column> {
        let arguments =
            self.heads.clauses[self.members[member]][0].head.iter().flat_map(|own| &own.arguments);
        arguments
            .enumerate()
            .map(|(place, own)| Column::new(column_name(own, place), Type::Null))
            .collect()
    }

    /// What each member keeps. Fails if the program has no one meaning.
    fn keeps(&self) -> Checked<Vec<Keep>> {
        let refusal = |[user, used]: [usize; 2], place: &Place, problem: &str| {
            QueryError::at(
                place,
                format!("{problem}: {}", self.heads.cycle(self.members[user], self.members[used])),
            )
        };
        let steps = || {
            self.clauses().filter_map(|(user, own)| Some(([user, self.calls(own).next()?.0], own)))
        };
        let mut keeps = vec![Keep::Distinct; self.members.len()];
        for (edge @ [user, _], clause) in steps() {
            if let Some((used, atom)) = self.calls(clause).find(|own| own.1.negated) {
                return Err(refusal(
                    [user, used],
                    &atom.place,
                    "a relation cannot be negated through a cycle",
                ));
            }
            keeps[user] = best::keep(keeps[user], clause)
                .map_err(|own| refusal(edge, &own.0.place, own.1))?;
        }
        let best_of = |atom: &'a Call<'t>| {
            let (member, keep) = self.read_by(atom).map(|own| (own, keeps[own]))?;
            let column = keep.best()?;
            let place = positions(atom, &self.names(member))
                .ok()?
                .into_iter()
                .position(|own| own == column)?;
            Some((&atom.arguments[place].value, keep == Keep::Greatest(column)))
        };
        for (edge, clause) in steps() {
            best::check(clause, keeps[edge[0]], best_of)
                .map_err(|own| refusal(edge, &own.0.place, own.1))?;
        }
        Ok(keeps)
    }

    fn define(&self, scope: &mut Scope<'_>, draft: &mut Draft<'_>) -> Checked<Vec<Source>> {
        let (keeps, first) =
            (self.keeps()?, |member: usize| self.heads.clauses[self.members[member]][0]);
        let relation =
            |member| Recursive::new(first(member).name(), keeps[member], &first(member).place);
        let mut relations: Vec<_> = (0..keeps.len()).map(relation).collect();
        loop {
            let (mut trial, mut has_changed) = (draft.clone(), false);
            relations.iter_mut().for_each(Recursive::start_again);
            for (member, clause) in self.clauses() {
                if self.calls(clause).any(|own| !relations[own.0].has_columns()) {
                    continue;
                }
                for (used, atom) in self.calls(clause) {
                    scope
                        .rounds
                        .insert(atom.place.start, trial.round(&mut relations[used], &atom.place)?);
                }
                let best = keeps[member].best().filter(|_| self.calls(clause).next().is_some());
                let mut view = check(clause, best, scope, &mut trial)?;
                for (column, named) in view.columns.iter_mut().zip(self.names(member)) {
                    *column = Kind::of(column).column(named.name());
                }
                has_changed |= relations[member].add_rule(view, &clause.place)?;
            }
            if has_changed {
                continue;
            }
            if let Some(member) = relations.iter().position(|own| !own.has_columns()) {
                let name = first(member).name();
                let hint = if draft.schema.relation(name).is_some() {
                    "; a head hides the stored relation of its name"
                } else {
                    ""
                };
                let message = format!(
                    "`{}` can have no row, since no rule starts its recursion{hint}",
                    excerpt(name)
                );
                return Err(QueryError::at(&first(member).place, message));
            }
            *draft = trial;
            return draft.fixpoint(relations);
        }
    }
}
