//! Cutting a join into the parts that only expressions and subqueries tie together.
//!
//! In `a(x), b(y), y = x + 1` no variable stands in both atoms. Joining them first would pair every
//! row of one with every row of the other. So `b` is a part that *waits*: it is looked up once the
//! values of `y` have been computed. A part also waits if only an inequality of values ties it to
//! the rest, so that those can be sorted.

use std::collections::BTreeSet;

use quadrille_format::Type;

use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::expression::{Expr, Form, Operation};
use crate::join::{Atom, Computed, Join, Source};
use crate::query::View;
use crate::term::{Term, Variable};

/// Positive atoms that share variables, directly or through each other.
#[derive(Default)]
pub struct Part {
    pub atoms: Vec<Atom>,
    pub variables: BTreeSet<Variable>,
}

impl Part {
    fn add(&mut self, mut other: Self) {
        self.atoms.append(&mut other.atoms);
        self.variables.append(&mut other.variables);
    }
}

/// The parts that a value depends on.
type Sources = BTreeSet<usize>;

/// The parts that some `atoms` make.
pub fn connected(atoms: impl Iterator<Item = Atom>) -> Vec<Part> {
    let mut parts: Vec<Part> = Vec::new();
    for atom in atoms {
        let meets = |part: &Part| atom.variables().any(|own| part.variables.contains(&own));
        let place = parts.iter().position(meets).unwrap_or(parts.len());
        parts.extend((place == parts.len()).then(Part::default));
        for other in Vec::from_iter(parts.extract_if(place + 1.., |own| meets(own))) {
            parts[place].add(other);
        }
        parts[place].variables.extend(atom.variables());
        parts[place].atoms.push(atom);
    }
    parts
}

/// Whether `condition` puts two variables of `join` in order, of which one has no code that sorts as
/// its value does, since it is carried or computed.
pub fn orders_values(condition: &Condition, join: &Join, views: &[View]) -> bool {
    let Some((left, _, right)) = condition.ordered() else { return false };
    let has_values = |atom: &Atom, column: usize| match &atom.source {
        Source::Stored(_) => atom.carries(column),
        Source::View(view) => views[*view].tree.source_of(column).is_none(),
        Source::Keys => false,
    };
    let is_compared = |term: &Term| term.variable().is_some_and(|own| own == left || own == right);
    let mut atoms = join.atoms.iter().filter(|atom| atom.is_positive() && !atom.is_attached());
    atoms.any(|atom| {
        atom.terms
            .iter()
            .enumerate()
            .any(|(column, term)| is_compared(term) && has_values(atom, column))
    })
}

/// Takes the positive atoms out of `join`. Returns those to start with, and the parts that wait.
pub fn cut(join: &mut Join, views: &[View]) -> (Part, Vec<Part>) {
    let ranges = join.conditions.iter().filter(|own| orders_values(own, join, views));
    let ranges: Vec<_> = ranges.filter_map(Condition::ordered).collect();
    let parts =
        connected(join.atoms.extract_if(.., |atom| atom.is_positive() && !atom.is_attached()));
    let sources = sources(join, &parts);
    compute_equalities(join, &sources);

    // A step links its own sources with those of whatever else binds its outputs.
    let (mut linked, mut targets, mut starts_alone) = (Sources::new(), Sources::new(), false);
    let holder = |variable| parts.iter().position(|part| part.variables.contains(&variable));
    let mut first_binders = vec![None; join.variables.len()];
    for (inputs, outputs) in steps(join) {
        let own = union(&sources, inputs);
        for output in outputs {
            let target = holder(output).map(|part| Sources::from([part]));
            let other = target.clone().or_else(|| first_binders[output.0].replace(own.clone()));
            if let Some(other) = other.filter(|other| other.is_disjoint(&own)) {
                starts_alone |= own.is_empty();
                linked.extend(own.iter().chain(&other));
                targets.extend(target.into_iter().flatten());
            }
        }
    }
    // Where only the rows are wanted for which a step gives null, the other parts wait for those.
    let is_missed = |own: &Variable| {
        holder(*own).is_none() && join.conditions.contains(&Condition::IsNull(Term::Variable(*own)))
    };
    for (inputs, _) in steps(join).filter(|(_, outputs)| outputs.iter().any(is_missed)) {
        let own = union(&sources, inputs);
        if own.len() <= 1 && own.len() < parts.len() {
            starts_alone |= own.is_empty();
            linked.extend(0..parts.len());
            targets.extend((0..parts.len()).filter(|part| !own.contains(part)));
        }
    }
    for (left, _, right) in ranges {
        linked.extend(
            holder(left)
                .zip(holder(right))
                .filter(|(a, b)| a != b)
                .into_iter()
                .flat_map(<[_; 2]>::from),
        );
    }
    let has_keys =
        |part: &usize| parts[*part].atoms.iter().any(|atom| matches!(atom.source, Source::Keys));
    let first = (linked.iter().copied().find(has_keys))
        .or_else(|| linked.difference(&targets).next().copied())
        .or_else(|| linked.first().copied().filter(|_| !starts_alone));
    let (mut core, mut waiting) = (Part::default(), Vec::new());
    for (place, part) in parts.into_iter().enumerate() {
        if linked.contains(&place) && first != Some(place) {
            waiting.push(part)
        } else {
            core.add(part)
        }
    }
    (core, waiting)
}

/// The inputs and the outputs of each expression and each attached atom.
pub fn steps(join: &Join) -> impl Iterator<Item = (Vec<Variable>, Vec<Variable>)> {
    let variables =
        |terms: &[Term]| Vec::from_iter(terms.iter().filter_map(|term| term.variable()));
    let attached = join.atoms.iter().filter(|atom| atom.is_attached());
    let attached = attached
        .map(move |atom| (variables(&atom.terms[..atom.inputs]), variables(atom.outputs())));
    attached
        .chain(join.computed.iter().map(move |own| (own.expr.variables(), variables(&[own.term]))))
}

fn union(sources: &[Option<Sources>], variables: Vec<Variable>) -> Sources {
    variables
        .into_iter()
        .filter_map(|own| sources.get(own.0)?.as_ref())
        .flatten()
        .copied()
        .collect()
}

/// For each variable, the parts that it comes from.
fn sources(join: &Join, parts: &[Part]) -> Vec<Option<Sources>> {
    let mut sources = vec![None; join.variables.len()];
    for (place, part) in parts.iter().enumerate() {
        part.variables.iter().for_each(|own| sources[own.0] = Some(Sources::from([place])));
    }
    let mut pending: Vec<_> = steps(join).collect();
    while let Some(next) =
        pending.iter().position(|(inputs, _)| inputs.iter().all(|own| sources[own.0].is_some()))
    {
        let (inputs, outputs) = pending.remove(next);
        let own = union(&sources, inputs);
        outputs
            .into_iter()
            .for_each(|output| _ = sources[output.0].get_or_insert_with(|| own.clone()));
    }
    sources
}

/// Gives both sides of an equality one variable, where they come from different parts.
fn compute_equalities(join: &mut Join, sources: &[Option<Sources>]) {
    for place in 0..join.conditions.len() {
        let Condition::Holds(expr) = &join.conditions[place] else { continue };
        let Form::Apply(Operation::Compare(Comparison::Equal), sides) = &expr.form else {
            continue;
        };
        let [left, right] = [sides[0].clone(), sides[1].clone()];
        let is_by_identity =
            left.kind != Type::Interval && (left.kind == Type::Term) == (right.kind == Type::Term);
        let of = |side: &Expr| union(sources, side.variables());
        if is_by_identity
            && !left.is_constant()
            && !right.is_constant()
            && of(&left).is_disjoint(&of(&right))
        {
            let variable =
                left.variable().or(right.variable()).unwrap_or_else(|| join.add_variable("key"));
            let (term, others) = (Term::Variable(variable), [left, right].into_iter());
            join.computed.extend(
                others
                    .filter(|own| own.variable() != Some(variable))
                    .map(|expr| Computed { term, expr }),
            );
            join.conditions[place] = Condition::not_null(term);
        }
    }
}
