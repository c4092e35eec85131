//! Which atoms meet in one triejoin.
//!
//! Atoms that are joined only on key columns do, provided that each has a trie. A view has none if
//! the query uses a value that it computes, such as a count.
//!
//! In `sale(item, ticket), return(item, ticket)`, where only `item` is a key, a triejoin would pair
//! every sale of an item with each of its returns, and test the tickets afterwards. Two such atoms
//! stay apart, and a hash join takes both columns.

use quadrille_algebra::{Atom, Condition, Join, Variable};

use super::input::{JoinInput, Variables};
use super::partial_plan::{are_connected, as_comparison};
use crate::estimate::Estimate;
use crate::physical::cost::FEW_PARTNERS;

/// Some inputs that make one leaf.
pub struct Component {
    pub inputs: Vec<JoinInput>,
    /// The variables that it can join on in a triejoin; `None` if it has no trie.
    pub keys: Option<Variables>,
    pub estimate: Estimate,
}

impl Component {
    /// That of a join of no atoms, which has one match.
    pub fn of_no_atom() -> Self {
        let estimate = Estimate { rows: 1.0, ..Estimate::default() };
        Self { inputs: Vec::new(), keys: Some(Variables::new()), estimate }
    }

    pub fn has(&self, variable: Variable) -> bool {
        self.estimate.variables.contains_key(&variable)
    }

    pub fn has_key(&self, variable: Variable) -> bool {
        self.keys.as_ref().is_some_and(|keys| keys.contains(&variable))
    }

    fn shared_keys(&self, other: &Self) -> impl Iterator<Item = Variable> {
        self.keys.iter().flatten().copied().filter(|&key| other.has_key(key))
    }

    /// Whether its join with `other` on their keys has few more rows than one of them. Keys that repeat on both
    /// sides are most often skewed, so where the `links` offer a hash join more, an estimate is not enough.
    fn join_stays_small(&self, other: &Self, links: &[JoinEdge]) -> bool {
        let [ours, theirs] = [self, other].map(|component| &component.estimate);
        let keys =
            self.shared_keys(other).map(|key| [ours.variables[&key], theirs.variables[&key]]);
        let are_few = ours.sides(theirs, &Vec::from_iter(keys)).excess_pairs() <= 0.0;
        let is_identified = |side: &Self| {
            let keys = || self.shared_keys(other).map(|key| side.estimate.variables[&key]);
            let rows = keys().map(|key| key.source_rows).fold(1.0, f64::max);
            rows <= FEW_PARTNERS * keys().map(|key| key.domain).product::<f64>()
        };
        is_identified(self) || is_identified(other) || are_few && !self.is_linked(other, links)
    }

    /// Whether a hash join with `other` could use something that a triejoin cannot, given the `links`.
    fn is_linked(&self, other: &Self, links: &[JoinEdge]) -> bool {
        let is_key_of_both = |variable| self.has_key(variable) && other.has_key(variable);
        let lies_in = |side: &[Variable], at: &Self| side.iter().all(|&variable| at.has(variable));
        let spans = |JoinEdge { sides: [first, second], computes }: &JoinEdge| {
            [(self, other), (other, self)].into_iter().any(|(one, two)| {
                let is_on_keys = !computes && one.has_key(first[0]) && two.has_key(second[0]);
                let is_within = |at: &Self| lies_in(first, at) && lies_in(second, at);
                lies_in(first, one)
                    && lies_in(second, two)
                    && !is_on_keys
                    && !is_within(one)
                    && !is_within(two)
            })
        };
        self.estimate
            .variables
            .keys()
            .any(|&variable| other.has(variable) && !is_key_of_both(variable))
            || links.iter().any(spans)
    }

    fn absorb(&mut self, other: Self) {
        let (ours, theirs) = (std::mem::take(&mut self.estimate), &other.estimate);
        let keys = ours.shared(theirs);
        let sides = ours.sides(theirs, &keys);
        let (rows, cost) = (sides.pairs().max(1.0), sides.triejoin());
        self.estimate = ours.joined(theirs, rows, cost);
        self.keys.get_or_insert_default().extend(other.keys.into_iter().flatten());
        self.inputs.extend(other.inputs);
    }
}

/// Two things that must be equal or in order, each known by its variables.
struct JoinEdge {
    sides: [Vec<Variable>; 2],
    computes: bool,
}

/// The links that the conditions and the expressions in the `rest` of a join make.
fn links(rest: &Join) -> Vec<JoinEdge> {
    // A variable that is computed stands for those that it is computed from.
    let sources = |variables: Vec<Variable>| {
        let of = |variable| {
            let step = rest.computed.iter().find(|step| step.term.variable() == Some(variable));
            step.map_or(vec![variable], |step| step.expr.variables())
        };
        Vec::from_iter(variables.into_iter().flat_map(of))
    };
    let of_condition = |condition: &Condition| {
        let written = as_comparison(condition)?.0.map(|side| side.variables());
        let sides = written.clone().map(sources);
        Some(JoinEdge { computes: condition.computes() || sides != written, sides })
    };
    let computed = rest.computed.iter().map(|step| JoinEdge {
        sides: [step.expr.variables(), step.term.variable().into_iter().collect()],
        computes: true,
    });
    let links = rest.conditions.iter().filter_map(of_condition).chain(computed);
    links.filter(|link| link.sides.iter().all(|side| !side.is_empty())).collect()
}

/// The components of some `inputs`, given the `rest` of their join.
pub fn of(inputs: Vec<JoinInput>, rest: &Join) -> Vec<Component> {
    let alone = |input: JoinInput| Component {
        keys: input.keys.clone(),
        estimate: input.estimate.clone(),
        inputs: vec![input],
    };
    let (mut all, links) = (Vec::from_iter(inputs.into_iter().map(alone)), links(rest));
    let has_only_keys = |component: &Component| {
        component.keys.as_ref().is_some_and(|keys| keys.len() == component.estimate.variables.len())
    };
    let is_on_keys_alone = links.iter().all(|link| !link.computes) && all.iter().all(has_only_keys)
        || all.iter().all(|component| component.keys.is_some())
            && pairs(all.len()).all(|[a, b]| !all[a].is_linked(&all[b], &links));
    // A subquery or an expression may tie together, or rule out, what would be a cross product here.
    let dependent = rest.atoms.iter().filter(|atom| atom.is_dependent()).flat_map(Atom::outputs);
    let results = dependent.chain(rest.computed.iter().map(|step| &step.term));
    let has_steps = results.filter_map(|term| term.variable()).any(|result| {
        all.iter().any(|component| component.has(result))
            || rest.conditions.iter().any(|test| test.has_variable(|tested| tested == result))
    });
    let terms = || all.iter().map(|component| &component.inputs[0].atom.terms[..]);
    if is_on_keys_alone && all.len() > 1 && (!has_steps || are_connected(terms())) {
        let mut whole = all.remove(0);
        all.into_iter().for_each(|component| whole.absorb(component));
        return vec![whole];
    }
    while let Some([kept, absorbed]) = next_merge(&all, &links) {
        let absorbed = all.remove(absorbed);
        all[kept].absorb(absorbed);
    }
    all
}

fn pairs(count: usize) -> impl Iterator<Item = [usize; 2]> + Clone {
    (0..count).flat_map(move |first| (first + 1..count).map(move |second| [first, second]))
}

/// Two of `all` that should be one, the earlier first.
fn next_merge(all: &[Component], links: &[JoinEdge]) -> Option<[usize; 2]> {
    let mut meeting =
        pairs(all.len()).filter(|&[a, b]| all[a].shared_keys(&all[b]).next().is_some());
    if let near @ Some(_) = meeting.clone().find(|&[a, b]| all[a].join_stays_small(&all[b], links))
    {
        return near;
    }
    meeting.clone().next()?;
    let mut clusters = Vec::from_iter(0..all.len());
    for [a, b] in pairs(all.len()).filter(|&[a, b]| all[a].is_linked(&all[b], links)) {
        let (kept, replaced) = (clusters[a], clusters[b]);
        clusters
            .iter_mut()
            .filter(|cluster| **cluster == replaced)
            .for_each(|cluster| *cluster = kept);
    }
    // Only a triejoin of a whole cycle is worst-case optimal.
    let cyclic = cyclic_core(all);
    meeting.find(|&[a, b]| clusters[a] != clusters[b] || cyclic[a] && cyclic[b])
}

/// For each of `all`, whether it lies on a cycle of keys. Those that do are left by the GYO reduction.
fn cyclic_core(all: &[Component]) -> Vec<bool> {
    let mut is_left = Vec::from_iter(all.iter().map(|component| component.keys.is_some()));
    let ear = |is_left: &[bool]| {
        let others =
            |ear: usize| (0..all.len()).filter(move |&other| other != ear && is_left[other]);
        (0..all.len()).filter(|&ear| is_left[ear]).find(|&ear| {
            let shared = Variables::from_iter(
                others(ear).flat_map(|other| all[ear].shared_keys(&all[other])),
            );
            shared.is_empty()
                || others(ear).any(|other| shared.iter().all(|&key| all[other].has_key(key)))
        })
    };
    while let Some(ear) = ear(&is_left) {
        is_left[ear] = false;
    }
    is_left
}
