//! Putting the leaves of a join together, with all else that the join has.
//!
//! A *step* adds columns or drops rows once its variables are bound: it is an expression, a subquery,
//! an outer join or a negated atom. A step whose result is joined on is taken at once, and one that may
//! fail last of all. Any other is taken where the rows are fewest.

use quadrille_algebra::{Atom, Comparison, Computed, Condition, Join, Risk, Term, Variable};

use super::input::{Variables, never_null};
use super::order::{self, JoinStep, Predicate};
use super::partial_plan::{PartialPlan, are_connected, as_comparison, plain};
use super::triejoin::Lowering;
use crate::error::Planned;
use crate::estimate::Estimate;
use crate::physical::{
    HashJoin, Inequality, JoinKey, JoinKind, LEFT, Node, PhysicalOperator, RIGHT,
};
use crate::planner::state::{PlanContext, Planner};

/// A join on its way to being a plan.
pub struct Assembler<'a, 'p> {
    pub planner: &'a mut Planner<'p>,
    pub context: PlanContext<'a>,
    /// The steps and the conditions that are still to come, and the head.
    pub rest: Join,
    /// The expressions that only the head uses. They are computed last.
    pub shown: Vec<Computed>,
    /// The conditions that have been tested leniently, and are to be tested again at the end.
    pub doubtful: Vec<Condition>,
    /// Negated views that have their plans already: each one's number, its terms and its rows.
    pub planned: Vec<(usize, Vec<Term>, Node)>,
    /// How often each variable stood in the whole join.
    pub uses: Vec<usize>,
    /// Its comparisons of one variable with constants. They hold of whatever that variable is matched with.
    pub bounds: Vec<Condition>,
    never_null: Variables,
    /// The results of the steps that are taken at once.
    urgent: Variables,
}

/// Which steps are taken at some place of the plan.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Due {
    Urgent,
    Safe,
    All,
}

impl<'a, 'p> Assembler<'a, 'p> {
    /// For a join whose inputs have been taken from the `rest`, which had these `bounds`, and so many
    /// `uses` of each variable.
    pub fn new(
        planner: &'a mut Planner<'p>,
        mut rest: Join,
        uses: Vec<usize>,
        bounds: Vec<Condition>,
        context: PlanContext<'a>,
    ) -> Self {
        let mut hidden = uses.clone();
        rest.head.iter().filter_map(|term| term.variable()).for_each(|shown| hidden[shown.0] -= 1);
        let is_only_shown =
            |step: &mut Computed| step.term.variable().is_some_and(|result| hidden[result.0] == 1);
        let shown = rest.computed.extract_if(.., is_only_shown).collect();
        let never_null = rest.conditions.iter().filter_map(never_null).collect();
        let (doubtful, planned, urgent) = Default::default();
        Self { planner, context, rest, shown, doubtful, planned, uses, bounds, never_null, urgent }
    }

    pub fn has_steps(&self) -> bool {
        !self.rest.atoms.is_empty() || !self.rest.computed.is_empty()
    }

    /// How often each variable stands in what is still to come.
    pub fn uses_left(&mut self) -> Vec<usize> {
        let mut uses = self.rest.uses();
        let shown = self.shown.iter().flat_map(|step| step.expr.variables());
        self.doubtful
            .iter()
            .flat_map(Condition::variables)
            .chain(shown)
            .for_each(|used| uses[used.0] += 1);
        uses
    }

    /// The plan of the whole join, given its `leaves`.
    pub fn assemble(mut self, mut leaves: Vec<PartialPlan>) -> Planned<Node> {
        if let [only] = &leaves[..]
            && only.terms == self.rest.head
            && only.node.triejoin().is_some()
            && !self.has_steps()
            && self.doubtful.is_empty()
        {
            return Ok(leaves.remove(0).node);
        }
        if self.find_urgent(&leaves) {
            let node = Lowering::default()
                .finish(Vec::new(), &Estimate { rows: 1.0, ..Estimate::default() });
            leaves.insert(0, PartialPlan { node, terms: Vec::new() });
        }
        // Of the leaves that can take a step, the smallest does.
        let mut by_size = Vec::from_iter(leaves.into_iter().enumerate());
        by_size.sort_by(|a, b| a.1.node.rows.max(1.0).total_cmp(&b.1.node.rows.max(1.0)));
        let taken = by_size
            .into_iter()
            .map(|(place, leaf)| Ok((place, self.take_steps(leaf, Due::Urgent)?)));
        let mut leaves = taken.collect::<Planned<Vec<_>>>()?;
        leaves.sort_by_key(|(place, _)| *place);

        let estimates =
            Vec::from_iter(leaves.iter().map(|(_, leaf)| Estimate::of(&leaf.node, &leaf.terms)));
        let mut rows = Vec::from_iter(estimates.iter().map(|estimate| estimate.rows));
        let predicates = self.predicates(&estimates);
        let merges = order::of(estimates, &predicates);
        rows.extend(merges.iter().map(|merge| merge.rows));
        let mut due = when_due(&merges, &rows).into_iter();
        let mut parts = Vec::new();
        for ((_, leaf), due) in leaves.into_iter().zip(&mut due) {
            parts.push(Some(self.take_steps(leaf, due)?));
        }
        for (JoinStep { inputs, .. }, due) in merges.into_iter().zip(due) {
            let joined = self.inner_join(
                inputs.map(|input| parts[input].take().expect("each part is joined once")),
            );
            parts.push(Some(self.take_steps(joined, due)?));
        }
        Ok(self.finish(parts.pop().flatten().expect("a join has a leaf")))
    }

    /// The conditions that are left, as they bear on the order of some `leaves`.
    fn predicates(&self, leaves: &[Estimate]) -> Vec<Predicate> {
        let distinct = |variable| {
            let columns = leaves.iter().filter_map(|leaf| leaf.variables.get(&variable));
            columns.map(|column| column.distinct).fold(1.0, f64::max)
        };
        let predicate = |condition: &Condition| Predicate {
            variables: condition.variables(),
            share: self.planner.estimator.constants.guess(condition, &distinct),
            is_indexed: as_comparison(condition).is_some(),
        };
        self.rest.conditions.iter().map(predicate).collect()
    }

    /// The variables that each step needs and binds, and the worst way in which it can fail.
    fn steps(&self) -> Vec<(Vec<Variable>, Vec<Variable>, Risk)> {
        let of_atom = |atom: &Atom| {
            let bound = atom.outputs().iter().filter_map(|term| term.variable()).collect();
            (needed_by(atom).collect(), bound, self.risk_of(atom))
        };
        let of_expr = |step: &Computed| {
            (step.expr.variables(), Vec::from_iter(step.term.variable()), step.expr.risk())
        };
        self.rest.atoms.iter().map(of_atom).chain(self.rest.computed.iter().map(of_expr)).collect()
    }

    pub fn risk_of(&self, atom: &Atom) -> Risk {
        atom.view().map_or(Risk::None, |view| self.planner.risks[view])
    }

    /// Notes the steps whose results a hash join of some `leaves` can use. Returns whether one of those
    /// needs no variable, and so no leaf.
    fn find_urgent(&mut self, leaves: &[PartialPlan]) -> bool {
        let (steps, mut binders) = (self.steps(), vec![0; self.rest.variables.len()]);
        let in_leaves =
            leaves.iter().flat_map(|leaf| &leaf.terms).filter_map(|term| term.variable());
        in_leaves
            .chain(steps.iter().flat_map(|step| step.1.clone()))
            .for_each(|bound| binders[bound.0] += 1);
        let compared = self
            .rest
            .conditions
            .iter()
            .filter(|test| leaves.len() > 1 && as_comparison(test).is_some());
        let mut wanted = Variables::from_iter(compared.flat_map(Condition::variables));
        wanted.extend((0..binders.len()).map(Variable).filter(|variable| binders[variable.0] > 1));
        // What may fail waits for all that may exclude its rows, unless the leaves meet in no other way that is quick.
        let is_slow = |(left, right): (&PartialPlan, &PartialPlan)| {
            let keys = || left.shared_with(right).map(|shared| shared.1);
            keys().next().is_some() && !left.has_few_partners(right, keys())
        };
        let mut pairs = (0..leaves.len())
            .flat_map(|last| leaves[..last].iter().map(move |leaf| (leaf, &leaves[last])));
        let may_fail = steps.iter().any(|step| step.2 == Risk::Invalid)
            && (!are_connected(leaves.iter().map(|leaf| &leaf.terms[..])) || pairs.any(is_slow));
        // Nor does what reads no row, as in `id = (SELECT last_id FROM state)`.
        let roots = steps.iter().filter(|(needed, ..)| needed.is_empty());
        let is_fixed = |variable: &Variable| {
            binders[variable.0] == 1 && roots.clone().any(|(_, bound, _)| bound.contains(variable))
        };
        // If a test of that fails, no row need be read at all.
        let gates = self.rest.conditions.iter().map(Condition::variables);
        wanted.extend(gates.filter(|tested| tested.iter().all(is_fixed)).flatten());
        // And what must equal it can be looked up.
        let equations = self
            .rest
            .conditions
            .iter()
            .filter(|test| matches!(as_comparison(test), Some((_, Comparison::Equal))));
        let is_constant = |variable: &Variable| {
            steps
                .iter()
                .any(|(needed, bound, _)| bound.contains(variable) && needed.iter().all(is_fixed))
        };
        wanted.extend(equations.flat_map(Condition::variables).filter(is_constant));
        let mut waiting = Vec::from_iter(steps.iter().filter(|(needed, _, risk)| {
            may_fail || *risk < Risk::Invalid || needed.iter().all(is_fixed)
        }));
        let mut is_rootless = false;
        while let Some(place) =
            waiting.iter().position(|step| step.1.iter().any(|bound| wanted.contains(bound)))
        {
            let (needed, bound, _) = waiting.swap_remove(place);
            is_rootless |= needed.is_empty();
            wanted.extend(needed);
            self.urgent.extend(bound);
        }
        is_rootless
    }

    /// Takes the steps that are `due` and that `part` has the variables for. Those that may exclude rows
    /// come before those that may fail on them.
    fn take_steps(&mut self, mut part: PartialPlan, due: Due) -> Planned<PartialPlan> {
        loop {
            let conditions = self.take_conditions(&|variable| part.has(variable));
            let conditions = self.made_lenient(conditions, due == Due::All);
            part = self.filtered(part, conditions);
            self.planner.check_size(&part.node)?;
            let is_due = |bound: &[Term], is_safe: bool| {
                let is_urgent = bound
                    .iter()
                    .filter_map(|term| term.variable())
                    .any(|v| self.urgent.contains(&v));
                is_urgent || due == Due::All || due == Due::Safe && is_safe
            };
            let computed = |most: Risk| {
                self.rest.computed.iter().position(|Computed { term, expr }| {
                    expr.risk() <= most
                        && is_due(&[*term], expr.risk() == Risk::None)
                        && part.can_compute(expr)
                })
            };
            let is_unsafe = |atom: &Atom| self.risk_of(atom) == Risk::Invalid;
            let ready = self.rest.atoms.iter().enumerate().filter(|(_, atom)| {
                is_due(atom.outputs(), !is_unsafe(atom))
                    && needed_by(atom).all(|variable| part.has(variable))
            });
            let atom = ready
                .min_by_key(|(_, atom)| (is_unsafe(atom), !self.excludes_rows(atom)))
                .map(|(at, _)| at);
            part = match (computed(Risk::Overflow), atom, computed(Risk::Invalid)) {
                (Some(place), ..) | (None, None, Some(place)) => {
                    let Computed { term, expr } = self.rest.computed.remove(place);
                    let (part, column) = part.with_column(expr);
                    self.bind(part, column, term)
                }
                (None, Some(place), _) => {
                    let atom = self.rest.atoms.remove(place);
                    self.dependent_join(part, atom)?
                }
                (None, None, None) => return Ok(part),
            };
        }
    }

    /// Takes the conditions that have only variables which are `known`.
    pub fn take_conditions(&mut self, known: &dyn Fn(Variable) -> bool) -> Vec<Condition> {
        self.rest
            .conditions
            .extract_if(.., |test| !test.has_variable(|variable| !known(variable)))
            .collect()
    }

    /// The same `conditions`; but those that can fail are lenient, unless this `is_top` of the plan and
    /// nothing is left that may exclude their rows.
    fn made_lenient(&mut self, mut conditions: Vec<Condition>, is_top: bool) -> Vec<Condition> {
        if !is_top || self.has_steps() || !self.rest.conditions.is_empty() {
            for condition in conditions.iter_mut().filter(|condition| condition.risk() > Risk::None)
            {
                self.doubtful.push(std::mem::replace(condition, condition.lenient()));
            }
        }
        conditions
    }

    fn filtered(&self, part: PartialPlan, mut conditions: Vec<Condition>) -> PartialPlan {
        conditions
            .iter_mut()
            .for_each(|condition| condition.visit_terms(&mut |term| part.rename(term)));
        PartialPlan { node: self.planner.filtered(part.node, conditions), ..part }
    }

    /// Notes that a `column` of `part` has the value of `term`. If that is bound already, or is a
    /// constant, the two must be the same.
    pub fn bind(&mut self, mut part: PartialPlan, column: usize, term: Term) -> PartialPlan {
        match term {
            Term::Any => {}
            Term::Variable(variable) if !part.has(variable) && part.terms[column] == Term::Any => {
                part.terms[column] = term;
            }
            Term::Variable(variable) if !part.has(variable) => {
                part.node = part.node.extended(quadrille_algebra::Expr::column(column));
                part.terms.push(term);
            }
            _ => {
                if part.terms[column] == Term::Any {
                    part.terms[column] = Term::Variable(self.rest.add_variable("other"));
                }
                self.rest.conditions.push(Condition::same(part.terms[column], term));
            }
        }
        part
    }

    /// The join of two `parts` on the variables that both have.
    fn inner_join(&mut self, mut parts: [PartialPlan; 2]) -> PartialPlan {
        // Where one only says which keys there are, its repeats do no harm.
        let only_selects = |side: usize| {
            let is_shared =
                |term: &Term| term.variable().is_some_and(|variable| parts[1 - side].has(variable));
            matches!(parts[side].node.operator, PhysicalOperator::Distinct)
                && parts[side].terms.iter().all(is_shared)
        };
        let selecting = [RIGHT, LEFT].into_iter().find(|&side| only_selects(side));
        if selecting == Some(LEFT) {
            parts.reverse();
        }
        let [left, mut right] = parts;
        let mut join = HashJoin::default();
        if selecting.is_some() {
            (join.kind, right.node) = (JoinKind::Semi, right.node.with_repeats());
        }
        let key = |(variable, columns)| JoinKey {
            columns,
            matches_null: !self.never_null.contains(&variable),
        };
        join.keys.extend(left.shared_with(&right).map(key));
        let conditions =
            self.take_conditions(&|variable| left.has(variable) || right.has(variable));
        let shared = join.keys.clone();
        let (mut joined, right_start) = self.hash_join([left, right], join, conditions);
        let PhysicalOperator::HashJoin(join) = &joined.node.operator else { return joined };
        // A shared variable stays in the column that needs no copying, unless the other has its codes.
        for JoinKey { columns: [left, right], .. } in
            shared.into_iter().filter(|_| selecting.is_none())
        {
            let columns = [left, right_start + right];
            let [built, probed] = [join.build.side, 1 - join.build.side].map(|side| columns[side]);
            let is_dear = joined.node.columns[probed].has_strings()
                && joined.node.value_type(built).is_none();
            joined.terms[if is_dear { probed } else { built }] = Term::Any;
        }
        joined
    }

    /// A hash `join` of two `parts`, whose rows must also pass some `conditions`; and its first column of
    /// the right. What can be is made a key or an inequality.
    pub fn hash_join(
        &mut self,
        mut parts: [PartialPlan; 2],
        mut join: HashJoin,
        mut conditions: Vec<Condition>,
    ) -> (PartialPlan, usize) {
        let (mut residual, mut computed, mut share) = (Vec::new(), Vec::new(), 1.0);
        conditions.sort_by_key(|condition| condition.risk() == Risk::Invalid);
        for condition in conditions {
            let distinct = |variable| {
                let columns =
                    parts.iter().filter_map(|part| Some(part.node.columns[part.column(variable)?]));
                columns.map(|column| column.distinct).fold(1.0, f64::max)
            };
            let passing = self.planner.estimator.constants.guess(&condition, &distinct);
            let is_across = |sides: &[_; 2]| {
                parts[LEFT].can_compute(&sides[LEFT]) && parts[RIGHT].can_compute(&sides[RIGHT])
            };
            let across = as_comparison(&condition).and_then(|([first, second], comparison)| {
                let ways = [
                    ([first.clone(), second.clone()], comparison),
                    ([second, first], comparison.mirrored()),
                ];
                ways.into_iter().find(|(sides, _)| is_across(sides))
            });
            // An expression that may fail is computed for rows that have no match only if nothing else finds them quickly.
            // How many values a computed key has is not known.
            let keys = join
                .keys
                .iter()
                .map(|key| key.columns)
                .filter(|columns| !computed.contains(columns));
            let is_safe = condition.risk() < Risk::Invalid
                || join.keys.is_empty() && join.inequalities.is_empty()
                || !parts[LEFT].has_few_partners(&parts[RIGHT], keys);
            let Some(([left_side, right_side], comparison)) = across.filter(|_| is_safe) else {
                share *= passing;
                residual.push(condition);
                continue;
            };
            let ([left, right], computes) = (parts, condition.computes());
            let ((left, first), (right, second)) =
                (left.with_column(left_side), right.with_column(right_side));
            let columns = [first, second];
            computed.extend(computes.then_some(columns));
            parts = [left, right];
            if comparison == Comparison::Equal {
                join.keys.push(JoinKey { columns, matches_null: false });
            } else {
                share *= passing;
                join.inequalities.push(Inequality { columns, comparison, kind: None });
            }
        }
        let [left, right] = parts;
        let (right_start, kind) = (left.terms.len(), join.kind);
        let mut terms = [left.terms, right.terms].concat();
        // Only the conditions of an inner join can wait for the end.
        join.residual =
            if kind == JoinKind::Inner { self.made_lenient(residual, false) } else { residual };
        let column_of = |term: Term| {
            terms.iter().position(|&bound| bound == term).map(Variable).map(Term::Variable)
        };
        for condition in &mut join.residual {
            condition.visit_terms(&mut |term| {
                *term = term.variable().and(column_of(*term)).unwrap_or(*term)
            });
        }
        let node = Node::hash_join([left.node, right.node], join, share);
        if !kind.shows_right() {
            terms.truncate(right_start);
            terms.resize(node.width(), Term::Any);
        }
        (PartialPlan { node, terms }, right_start)
    }

    /// The node that gives the head, from the `part` that has all the rest.
    fn finish(mut self, part: PartialPlan) -> Node {
        let doubtful = std::mem::take(&mut self.doubtful);
        let part = self.filtered(part, doubtful);
        let expression = |&term: &Term| {
            let computed = self.shown.iter().find(|step| step.term == term);
            let mut expr = computed.map_or_else(|| plain(term), |step| step.expr.clone());
            expr.visit_terms(&mut |term| part.rename(term));
            expr
        };
        let head = self.rest.head.iter().map(expression).collect();
        part.node.project(head)
    }
}

/// The variables that must be bound before a dependent or a negated `atom` is joined.
fn needed_by(atom: &Atom) -> impl Iterator<Item = Variable> {
    let inputs = &atom.terms[..atom.terms.len() - atom.outputs().len()];
    inputs.iter().chain(&atom.guard).filter_map(|term| term.variable())
}

/// For each leaf and each of some `merges`, which have so many `rows`, the steps that are taken there.
fn when_due(merges: &[JoinStep], rows: &[f64]) -> Vec<Due> {
    let (leaves, mut fewest_above) = (rows.len() - merges.len(), vec![f64::INFINITY; rows.len()]);
    for (number, merge) in merges.iter().enumerate().rev().map(|(at, merge)| (leaves + at, merge)) {
        merge
            .inputs
            .iter()
            .for_each(|&input| fewest_above[input] = fewest_above[number].min(rows[number]));
    }
    let due = |number: usize| match rows[number] < fewest_above[number] {
        _ if number + 1 == rows.len() => Due::All,
        true => Due::Safe,
        false => Due::Urgent,
    };
    (0..rows.len()).map(due).collect()
}
