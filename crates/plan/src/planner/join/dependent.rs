//! Subqueries, outer joins and negated atoms, as hash joins.
//!
//! | the view | is joined |
//! | --- | --- |
//! | takes no inputs | on its first columns |
//! | only compares some inputs | on the others; the comparisons become conditions of the join |
//! | does anything else with them | by a dependent join, which runs it for their distinct values |

use quadrille_algebra::{
    Atom, Condition, Join, Operator as Logical, Risk, Sign, Source as Named, Term, Variable, View,
};

use super::assembler::Assembler;
use super::input::{Variables, local_conditions, lookup_by_neighbours, on_columns};
use super::partial_plan::{PartialPlan, are_connected, as_comparison, plain};
use crate::error::Planned;
use crate::estimate::Estimate;
use crate::physical::{HashJoin, JoinKey, JoinKind, Node};
use crate::planner::state::PlanContext;

/// The right side of a join, and how it meets the left.
struct Right {
    part: PartialPlan,
    /// The terms of the left that its first columns must equal.
    matched: Vec<Term>,
    conditions: Vec<Condition>,
}

impl Right {
    fn of(node: Node, matched: &[Term]) -> Self {
        let terms = vec![Term::Any; node.width()];
        Self {
            part: PartialPlan { node, terms },
            matched: matched.to_vec(),
            conditions: Vec::new(),
        }
    }
}

impl Assembler<'_, '_> {
    /// The kind of join that a dependent or a negated `atom` is. If its mark is only required, or only
    /// its absence is, also the place of that condition.
    fn kind_of(&self, atom: &Atom) -> (JoinKind, Option<usize>) {
        let place_of = |test: fn(Term) -> Condition| {
            let mark = atom.terms[atom.inputs];
            mark.variable().filter(|mark| self.uses[mark.0] == 2)?;
            self.rest.conditions.iter().position(|condition| *condition == test(mark))
        };
        match atom.sign {
            Sign::Positive => (JoinKind::Inner, None),
            Sign::Optional => (JoinKind::Left, None),
            Sign::Negated | Sign::Absent => (JoinKind::Anti, None),
            Sign::Marked if let place @ Some(_) = place_of(Condition::not_null) => {
                (JoinKind::Semi, place)
            }
            Sign::Marked if let place @ Some(_) = place_of(Condition::IsNull) => {
                (JoinKind::Anti, place)
            }
            Sign::Marked => (JoinKind::Mark, None),
        }
    }

    /// Whether a dependent or a negated `atom` only drops rows.
    pub fn excludes_rows(&self, atom: &Atom) -> bool {
        matches!(self.kind_of(atom).0, JoinKind::Semi | JoinKind::Anti)
    }

    /// The join of `left` with a dependent or a negated `atom`.
    pub fn dependent_join(&mut self, mut left: PartialPlan, atom: Atom) -> Planned<PartialPlan> {
        let (kind, requirement) = self.kind_of(&atom);
        requirement.map(|place| self.rest.conditions.remove(place));
        let is_lazy = atom.guard.is_some() || self.risk_of(&atom) == Risk::Invalid;
        let mut join = HashJoin { kind, is_lazy, ..HashJoin::default() };
        let into_set = self.context.into_set || !kind.shows_right();
        let context = PlanContext { into_set, is_rerun: true, ..PlanContext::default() };

        let (query, matched) = (self.planner.query, &atom.terms[..atom.inputs]);
        let given = &Estimate::of(&left.node, &left.terms);
        let mut right = match atom.view().filter(|_| !atom.is_negative()) {
            None => Some(self.negated(&atom, given, context)?),
            Some(view) if query.views[view].inputs == 0 => {
                let bounds = local_conditions(&self.bounds, &|variable| {
                    matched.contains(&Term::Variable(variable))
                });
                let sought = lookup_by_neighbours(matched, [given].into_iter());
                let node = self
                    .planner
                    .read(view, on_columns(matched, &bounds), PlanContext { sought, ..context })?
                    .node;
                Some(Right::of(
                    if is_lazy { self.planner.run_once(view, node) } else { node },
                    matched,
                ))
            }
            Some(view) if atom.guard.is_none() && !atom.is_positive() => {
                join.is_lazy = false;
                self.pulled_up(&query.views[view], &atom, given, context)?
            }
            Some(_) => None,
        };
        let mut columns = Vec::new();
        for &term in
            right.as_ref().map_or(matched, |right| &right.matched).iter().chain(&atom.guard)
        {
            let column;
            (left, column) = left.with_column(plain(term));
            columns.push(column);
        }
        join.guard = atom.guard.and_then(|_| columns.pop());
        if let (None, Some(view)) = (&right, atom.view()) {
            let outer = Vec::from_iter(
                columns.iter().map(|&column| left.node.columns[column].as_outer_key()),
            );
            let outer_rows = left.node.combinations(columns.iter().copied());
            let node = self.planner.view(
                view,
                Vec::new(),
                PlanContext { outer: &outer, outer_rows, ..context },
            )?;
            (right, join.outer_keys, join.is_lazy) =
                (Some(Right::of(node, matched)), columns.len(), true);
        }
        let Right { mut part, matched, conditions } = right.expect("only a view has inputs");
        let matches_null = atom.sign != Sign::Negated;
        join.keys.extend(
            columns.into_iter().zip(0..).map(|pair| JoinKey { columns: pair.into(), matches_null }),
        );
        if !kind.shows_right() {
            part.node = part.node.with_repeats();
        }

        let (mut joined, right_start) = self.hash_join([left, part], join, conditions);
        joined.terms[right_start..].fill(Term::Any);
        let first_output = right_start + if kind == JoinKind::Mark { 0 } else { matched.len() };
        for (column, &term) in
            (first_output..).zip(atom.outputs()).filter(|_| requirement.is_none())
        {
            joined = self.bind(joined, column, term);
        }
        Ok(joined)
    }

    /// The rows that a negated `atom` must not find for those of the `left`.
    fn negated(
        &mut self,
        atom: &Atom,
        left: &Estimate,
        context: PlanContext<'_>,
    ) -> Planned<Right> {
        let is_it = |(view, terms, _): &(usize, Vec<Term>, Node)| {
            atom.view() == Some(*view) && *terms == atom.terms
        };
        if let Some(place) = self.planned.iter().position(is_it) {
            let used = Vec::from_iter(
                (0..atom.terms.len()).filter(|&column| atom.terms[column] != Term::Any),
            );
            let node = self.planned.swap_remove(place).2.with_repeats();
            let node =
                node.project(used.iter().copied().map(quadrille_algebra::Expr::column).collect());
            return Ok(Right::of(
                node,
                &Vec::from_iter(used.into_iter().map(|column| atom.terms[column])),
            ));
        }
        let matched =
            Vec::from_iter(Variables::from_iter(atom.variables()).into_iter().map(Term::Variable));
        let constants = atom
            .terms
            .iter()
            .filter(|term| atom.sign == Sign::Negated && matches!(term, Term::Constant(_)));
        let mut rows = Join {
            head: matched.clone(),
            atoms: vec![Atom { sign: Sign::Positive, ..atom.clone() }],
            conditions: constants.copied().map(Condition::not_null).collect(),
            variables: self.rest.variables.clone(),
            ..Join::default()
        };
        rows.tidy();
        let sought = lookup_by_neighbours(&matched, [left].into_iter());
        Ok(Right::of(self.planner.join(rows, PlanContext { sought, ..context })?, &matched))
    }

    /// The rows of the `view` of an `atom` for all inputs at once, if it only joins, and only compares
    /// those of its inputs that it does not bind.
    fn pulled_up(
        &mut self,
        view: &View,
        atom: &Atom,
        left: &Estimate,
        context: PlanContext<'_>,
    ) -> Planned<Option<Right>> {
        let mut body = match &view.tree {
            Logical::Distinct(input)
                if atom.sign == Sign::Marked
                    && let Logical::Join(join) = &**input =>
            {
                join.clone()
            }
            Logical::Join(join) => join.clone(),
            _ => return Ok(None),
        };
        body.atoms.retain(|atom| !matches!(atom.source, Named::OuterKeys));
        let given = Vec::from_iter(body.head.drain(..view.inputs));
        let mut conditions = std::mem::take(&mut body.conditions);
        let uses = body.uses();
        let is_loose = |term: &Term| term.variable().is_some_and(|variable| uses[variable.0] == 0);
        let free = || body.atoms.iter().filter(|atom| atom.is_positive() && !atom.is_dependent());
        let bound = Vec::from_iter((0..given.len()).filter(|&input| !is_loose(&given[input])));
        let binds_all = |atom: &Atom| bound.iter().all(|&input| atom.terms.contains(&given[input]));
        let pulled = Vec::from_iter(conditions.extract_if(.., |test| {
            test.has_term(&|term| given.contains(&term) && is_loose(&term))
        }));
        let is_repeated = Variables::from_iter(given.iter().filter_map(|term| term.variable()))
            .len()
            < given.len();
        // Trying every pair is cheaper for the distinct inputs than for all rows.
        let is_indexed =
            !bound.is_empty() || pulled.iter().any(|test| as_comparison(test).is_some());
        if is_repeated
            || !is_indexed
            || !free().any(binds_all)
            || !are_connected(free().map(|atom| &atom.terms[..]))
        {
            return Ok(None);
        }
        body.conditions = conditions;
        // What may fail must see no row that another condition, or the lack of a match, would exclude.
        let may_fail = |test: &Condition| test.risk() == Risk::Invalid;
        if body.risk() == Risk::Invalid
            || body.atoms.iter().any(|atom| self.risk_of(atom) == Risk::Invalid)
            || bound.is_empty() && pulled.len() > 1 && pulled.iter().any(may_fail)
        {
            return Ok(None);
        }
        body.head.splice(0..0, bound.iter().map(|&input| given[input]));
        let (mut terms, mut conditions) = (vec![Term::Any; body.head.len()], pulled);
        let mut renamed: Vec<Option<Term>> = vec![None; body.variables.len()];
        for (&term, &outer) in given.iter().zip(&atom.terms).filter(|(term, _)| is_loose(term)) {
            term.variable().into_iter().for_each(|variable| renamed[variable.0] = Some(outer));
        }
        let mut in_outer = |inner: Variable| {
            *renamed[inner.0].get_or_insert_with(|| {
                body.head.push(Term::Variable(inner));
                terms.push(Term::Variable(self.rest.add_variable(&body.variables[inner.0])));
                terms[terms.len() - 1]
            })
        };
        for condition in &mut conditions {
            condition.visit_terms(&mut |term| *term = term.variable().map_or(*term, &mut in_outer));
        }
        body.tidy();
        let matched = Vec::from_iter(bound.into_iter().map(|input| atom.terms[input]));
        let context =
            PlanContext { sought: lookup_by_neighbours(&matched, [left].into_iter()), ..context };
        Ok(Some(Right {
            part: PartialPlan { node: self.planner.join(body, context)?, terms },
            matched,
            conditions,
        }))
    }
}
