//! Planning each component as one input of the hash joins.

use quadrille_algebra::{Atom, Comparison, Condition, Risk, Source as Named, Term, Variable};

use super::assembler::Assembler;
use super::components::Component;
use super::input::{
    JoinInput, Variables, columns_of_trie, local_conditions, lookup_by_neighbours, never_null,
    on_columns,
};
use super::partial_plan::{PartialPlan, as_comparison};
use super::prefilter::Candidate;
use super::triejoin::Lowering;
use crate::error::Planned;
use crate::physical::cost;
use crate::planner::state::{AccessPattern, PlanContext};
use crate::planner::views::ViewRead;

/// A filter is tested before a triejoin if each row would otherwise be tested this often.
const REPEATS: f64 = 2.0;
/// An index is used at up to this many joins from a small table.
const HOPS: usize = 4;

impl Assembler<'_, '_> {
    /// The leaf of each of some `components`, with the conditions that it can test. There is at least one.
    /// Only a few rows may be `sought`, by some variable.
    pub fn leaves(
        &mut self,
        mut components: Vec<Component>,
        sought: Option<(Variable, AccessPattern)>,
    ) -> Planned<Vec<PartialPlan>> {
        if components.is_empty() {
            components.push(Component::of_no_atom());
        }
        let mut holders = vec![0; self.rest.variables.len()];
        components
            .iter()
            .flat_map(|part| part.estimate.variables.keys())
            .for_each(|v| holders[v.0] += 1);
        let negated = components.iter().map(|component| self.take_negated(component));
        let negated = negated.collect::<Planned<Vec<_>>>()?;
        let is_last =
            components.len() == 1 && !self.has_steps() && !components[0].is_lone_view(&negated[0]);

        let mut conditions = Vec::new();
        for component in &components {
            let mut local =
                local_conditions(&self.rest.conditions, &|variable| component.has(variable));
            // A hash join on that variable sees to this, without reading it twice.
            local.retain(|test| {
                never_null(test).is_none_or(|v| holders[v.0] == 1 || component.has_key(v))
            });
            conditions.push(if is_last {
                std::mem::take(&mut self.rest.conditions)
            } else {
                local
            });
        }
        let is_local = |test: &mut Condition| {
            components.iter().any(|part| !test.has_variable(|v| !part.has(v)))
        };
        let tested = self.rest.conditions.extract_if(.., is_local);
        self.doubtful.extend(tested.filter(|test| test.risk() > Risk::None));

        let (uses, sought) = (
            self.uses_left(),
            Vec::from_iter(
                sought.into_iter().chain(index_lookups(&components, &self.rest.conditions)),
            ),
        );
        let mut leaves = Vec::new();
        for ((component, negated), conditions) in
            components.into_iter().zip(negated).zip(conditions)
        {
            let variables = || component.estimate.variables.keys().copied();
            let shared =
                Variables::from_iter(variables().filter(|variable| holders[variable.0] > 1));
            let needed =
                variables().filter(|variable| uses[variable.0] > 0 || shared.contains(variable));
            let head = match is_last && self.shown.is_empty() {
                true => self.rest.head.clone(),
                false => needed.map(Term::Variable).collect(),
            };
            leaves.push(match component.is_lone_view(&negated) {
                true => self.lone_view(component),
                false => self.triejoin(component, negated, conditions, head, &shared, &sought)?,
            });
        }
        Ok(leaves)
    }

    /// Takes the negated atoms that the triejoin of `component` can have, each with its rows if it is no
    /// stored relation.
    fn take_negated(&mut self, component: &Component) -> Planned<Vec<(Atom, Option<ViewRead>)>> {
        let is_within = |atom: &mut Atom| {
            let has_keys = atom.carried_terms().next().is_none()
                && atom.variables().all(|v| component.has_key(v));
            atom.is_negative() && !atom.is_dependent() && component.keys.is_some() && has_keys
        };
        let (mut taken, context) = (Vec::new(), PlanContext { into_set: true, ..self.context });
        for atom in Vec::from_iter(self.rest.atoms.extract_if(.., is_within)) {
            let Named::View(view) = atom.source else {
                taken.push((atom, None));
                continue;
            };
            let sought = lookup_by_neighbours(&atom.terms, [&component.estimate].into_iter());
            let reading = self.planner.read(
                view,
                on_columns(&atom.terms, &[]),
                PlanContext { sought, ..context },
            )?;
            let is_whole = self.planner.has_whole_trie(&reading, context);
            if is_whole || columns_of_trie(&reading.node, &atom.terms, context).is_some() {
                taken.push((
                    atom,
                    Some(ViewRead { shared: reading.shared.filter(|_| is_whole), ..reading }),
                ));
            } else {
                self.planned.push((view, atom.terms.clone(), reading.node));
                self.rest.atoms.push(atom);
            }
        }
        Ok(taken)
    }

    /// The leaf of a `component` that only reads a view, whose plan has most of its conditions.
    fn lone_view(&self, mut component: Component) -> PartialPlan {
        let JoinInput { atom: Atom { mut terms, .. }, reading, .. } = component.inputs.remove(0);
        for column in (0..terms.len()).rev() {
            if terms[column].variable().is_none() || terms[..column].contains(&terms[column]) {
                terms[column] = Term::Any;
            }
        }
        PartialPlan { node: reading.expect("a view has its plan").node, terms }
    }

    /// The triejoin of a component and some negated atoms. Other leaves have the `shared` variables too.
    fn triejoin(
        &mut self,
        component: Component,
        negated: Vec<(Atom, Option<ViewRead>)>,
        conditions: Vec<Condition>,
        head: Vec<Term>,
        shared: &Variables,
        sought: &[(Variable, AccessPattern)],
    ) -> Planned<PartialPlan> {
        let Component { inputs, keys, mut estimate } = component;
        let is_spanning = |test: &&Condition| {
            !inputs
                .iter()
                .any(|input| !test.has_variable(|v| !input.estimate.variables.contains_key(&v)))
        };
        let spanning = Vec::from_iter(conditions.iter().filter(is_spanning).cloned());
        let rows =
            estimate.rows * self.planner.estimator.share(&spanning, &|v| estimate.distinct(v));
        estimate = estimate.leaving(rows.max(1.0));

        let (keys, variables) = (keys.unwrap_or_default(), self.rest.variables.clone());
        let mut join = Lowering { conditions, variables, ..Lowering::default() };
        let (atoms, estimates): (Vec<_>, Vec<_>) =
            inputs.into_iter().map(|input| ((input.atom, input.reading), input.estimate)).unzip();
        let mut reads_round = false;
        for (atom, reading) in atoms.into_iter().chain(negated) {
            let context = PlanContext {
                into_set: self.context.into_set || atom.is_negative(),
                ..self.context
            };
            match (&atom.source, reading) {
                (Named::Stored(record), _) => {
                    join.add_stored(&atom, record, &|v| keys.contains(&v), !context.into_set)
                }
                (_, reading) => {
                    let reading = reading.expect("a view has its plan");
                    reads_round |= reading.node.reads_round;
                    join.atoms.push(self.planner.derived_atom(&atom, reading, context));
                }
            }
        }
        let is_joined = join.atoms.len() > 1;
        for (position, unit) in estimates.iter().enumerate() {
            let saved = self.planner.add_indexes(&mut join, position, unit, sought, &estimate)?;
            estimate.cost = (estimate.cost - saved).max(cost::SEEK);
        }
        let stored = |position: usize| {
            join.atoms[position].record().map_or(0, |record| record.root.rows) as f64
        };
        let sizes = Vec::from_iter((0..estimates.len()).filter(|_| is_joined).map(stored));
        for (position, size) in sizes.iter().enumerate() {
            let is_repeated = sizes.iter().any(|other| *other >= REPEATS * size);
            let filtered = if is_repeated { shared } else { &Variables::new() };
            self.planner.add_prefilter(
                &mut join,
                &Candidate { position, estimate: &estimates[position], filtered },
            );
        }
        let mut node = join.finish(head.clone(), &estimate);
        node.reads_round = reads_round;
        Ok(PartialPlan { node, terms: head })
    }
}

/// Each variable by which a relation with an index meets other inputs of some `components`, directly or by one of some
/// `conditions`, and the fewest values that one of those has for it.
fn index_lookups(
    components: &[Component],
    conditions: &[Condition],
) -> Vec<(Variable, AccessPattern)> {
    let inputs = Vec::from_iter(components.iter().flat_map(|component| &component.inputs));
    let has_index =
        |input: &JoinInput| input.atom.numbered().is_some_and(|record| !record.indexes.is_empty());
    if inputs.len() < 2 || !inputs.iter().any(|input| has_index(input)) {
        return Vec::new();
    }
    let equations =
        conditions.iter().filter_map(as_comparison).filter(|test| test.1 == Comparison::Equal);
    let ways = equations.flat_map(|([left, right], _)| {
        [(left.variable(), right.variables()), (right.variable(), left.variables())]
    });
    let sources = Vec::from_iter(ways.filter_map(|(variable, read)| {
        Some((variable?, *read.first().filter(|_| read.len() == 1)?))
    }));
    let values = |rows: &[f64], place: usize, variable: Variable| {
        let computed = sources.iter().filter(|pair| pair.0 == variable).map(|pair| pair.1);
        let others = (0..inputs.len()).filter(|&other| other != place);
        let of_others = |source| others.clone().map(move |other| (other, source));
        let given = computed.chain([variable]).flat_map(of_others);
        given
            .filter_map(|(other, source)| {
                Some(
                    inputs[other]
                        .estimate
                        .variables
                        .get(&source)?
                        .distinct
                        .min(rows[other].max(1.0)),
                )
            })
            .fold(f64::INFINITY, f64::min)
    };
    // An input with few rows leaves few to its neighbours, and so on.
    let mut rows = Vec::from_iter(inputs.iter().map(|input| input.estimate.rows));
    for place in (0..inputs.len()).cycle().take(HOPS * inputs.len()) {
        let estimate = &inputs[place].estimate;
        let left = |&variable: &Variable| {
            estimate.rows * values(&rows, place, variable) / estimate.distinct(variable)
        };
        rows[place] = estimate.variables.keys().map(left).fold(rows[place], f64::min);
    }
    let mut sought = Vec::new();
    for (place, input) in inputs.iter().enumerate().filter(|(_, input)| has_index(input)) {
        let all = input
            .estimate
            .variables
            .keys()
            .map(|&variable| (variable, values(&rows, place, variable)));
        let few = all.filter(|&(variable, values)| values < input.estimate.distinct(variable));
        sought.extend(few.map(|(variable, values)| (variable, AccessPattern::Among(values))));
    }
    sought
}

impl Component {
    /// Whether it needs no triejoin, with these `negated` atoms, since it only reads one view.
    fn is_lone_view<T>(&self, negated: &[T]) -> bool {
        matches!(self.inputs[..], [JoinInput { reading: Some(_), .. }]) && negated.is_empty()
    }
}
