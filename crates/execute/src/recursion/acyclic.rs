//! Testing whether a rule is acyclic, and ordering its atoms along the join tree.

use std::cmp::Reverse;

use quadrille_algebra::{Condition, Rule, Sign, Term, Variable};
use quadrille_plan::{Node, PhysicalOperator, Plan, Triejoin};

/// A rule whose atoms all meet in one triejoin, and form a tree.
pub struct AcyclicRule<'p> {
    pub join: &'p Triejoin,
    pub atoms: Vec<RuleAtom>,
    /// The triejoin's variables, and then one for each constant or repeat in a recursive atom.
    pub variables: usize,
    /// Those that no atom can test alone.
    pub conditions: Vec<Condition>,
    /// For each recursive atom, the order of all atoms that starts with it.
    pub orders: Vec<Vec<Visit>>,
}

pub struct RuleAtom {
    /// If it is recursive, its place among the rule's reads, and the member that it reads.
    pub read: Option<(usize, usize)>,
    /// The variables that matter outside it, each with its column.
    pub variables: Vec<(usize, Variable)>,
    /// What it can test alone, if it is not recursive.
    pub conditions: Vec<Condition>,
}

/// An atom, the variables that are bound when it is reached, and an earlier atom that has all those.
pub struct Visit {
    pub atom: usize,
    pub key: Vec<Variable>,
    pub parent: usize,
}

impl RuleAtom {
    pub fn column_of(&self, variable: Variable) -> Option<usize> {
        self.variables.iter().find(|known| known.1 == variable).map(|known| known.0)
    }
}

impl<'p> AcyclicRule<'p> {
    pub fn of(plan: &'p Plan, rule: &Rule) -> Option<Self> {
        let mut node = &plan.views[rule.view].root;
        while let PhysicalOperator::Project(_) | PhysicalOperator::Filter(_) = node.operator {
            node = &node.inputs[0];
        }
        let join =
            node.triejoin().filter(|join| join.fetched.is_empty() && !rule.reads.is_empty())?;
        let (mut variables, mut conditions, mut atoms) =
            (join.variables.len(), join.conditions.clone(), Vec::new());
        for atom in &join.atoms {
            let (root, mut terms) =
                (atom.view().map(|view| &plan.views[view].root), atom.terms.clone());
            let read = match root {
                Some(Node { operator: PhysicalOperator::Round(round), .. }) => {
                    let place = rule.reads.iter().position(|read| read.0 == round.slot)?;
                    Some((place, rule.reads[place].1))
                }
                Some(root) if root.reads_round => return None,
                None if atom.record().is_none() => return None,
                _ => None,
            };
            let mut bound = Vec::new();
            for (column, term) in terms.iter_mut().enumerate() {
                let is_repeat = atom.terms[..column].contains(term);
                if read.is_some() && *term != Term::Any && (is_repeat || term.variable().is_none())
                {
                    conditions.push(Condition::same(Term::Variable(Variable(variables)), *term));
                    (*term, variables) = (Term::Variable(Variable(variables)), variables + 1);
                } else if is_repeat {
                    continue;
                }
                bound.extend(term.variable().map(|variable| (column, variable)));
            }
            let valued = bound.iter().filter(|_| atom.sign == Sign::Negated);
            let conditions = valued
                .map(|&(_, variable)| Condition::not_null(Term::Variable(variable)))
                .collect();
            atoms.push(RuleAtom { read, variables: bound, conditions });
        }
        conditions.retain(|condition| {
            let mut is_left = true;
            for (atom, written) in atoms.iter_mut().zip(&join.atoms) {
                let is_local =
                    !condition.has_variable(|variable| atom.column_of(variable).is_none());
                if is_local && atom.read.is_none() && written.is_positive() && !condition.computes()
                {
                    atom.conditions.push(condition.clone());
                    is_left = false;
                }
            }
            is_left
        });
        let mut uses = vec![0; variables];
        let outside = conditions
            .iter()
            .flat_map(Condition::variables)
            .chain(join.head.iter().filter_map(|term| term.variable()));
        outside
            .chain(atoms.iter().flat_map(|atom| &atom.variables).map(|known| known.1))
            .for_each(|variable| uses[variable.0] += 1);
        atoms.iter_mut().for_each(|atom| atom.variables.retain(|known| uses[known.1.0] > 1));

        let mut acyclic = Self { join, atoms, variables, conditions, orders: Vec::new() };
        let first = |place| {
            acyclic.atoms.iter().position(|atom| atom.read.is_some_and(|read| read.0 == place))
        };
        acyclic.orders = (0..rule.reads.len())
            .map(|place| acyclic.order(first(place)?))
            .collect::<Option<_>>()?;
        Some(acyclic).filter(|_| !join.atoms.iter().any(|atom| atom.awaits_filter))
    }

    /// Takes next an atom that binds nothing, or else the one with the most bound variables. Those then all
    /// stand in one earlier atom just if the atoms form a tree (Tarjan and Yannakakis, 1984).
    fn order(&self, first: usize) -> Option<Vec<Visit>> {
        let mut order = vec![Visit { atom: first, key: Vec::new(), parent: first }];
        let (mut is_bound, mut rest) = (
            vec![false; self.variables],
            Vec::from_iter((0..self.atoms.len()).filter(|&atom| atom != first)),
        );
        while !rest.is_empty() {
            self.atoms[order[order.len() - 1].atom]
                .variables
                .iter()
                .for_each(|known| is_bound[known.1.0] = true);
            let key = |atom: usize| {
                self.atoms[atom]
                    .variables
                    .iter()
                    .map(|known| known.1)
                    .filter(|variable| is_bound[variable.0])
            };
            let fresh = |atom: usize| self.atoms[atom].variables.len() - key(atom).count();
            let ready = rest
                .iter()
                .copied()
                .filter(|&atom| self.join.atoms[atom].is_positive() || fresh(atom) == 0);
            let atom = ready.min_by_key(|&atom| {
                (
                    fresh(atom) > 0,
                    Reverse(key(atom).count()),
                    self.atoms[atom].read.is_some(),
                    fresh(atom),
                )
            })?;
            let key = Some(Vec::from_iter(key(atom))).filter(|key| !key.is_empty())?;
            let has_key = |&earlier: &usize| {
                self.join.atoms[earlier].is_positive()
                    && key.iter().all(|&variable| self.atoms[earlier].column_of(variable).is_some())
            };
            let parent = order.iter().map(|visit| visit.atom).find(has_key)?;
            rest.retain(|&other| other != atom);
            order.push(Visit { atom, key, parent });
        }
        Some(order)
    }

    /// The triejoin of one atom that is not recursive, which gives some of its `variables`. It has this `id`.
    pub fn scan(&self, atom: usize, variables: &[Variable], id: usize) -> Node {
        let mut join = Triejoin {
            head: variables.iter().copied().map(Term::Variable).collect(),
            atoms: vec![quadrille_plan::PhysicalAtom {
                sign: Sign::Positive,
                ..self.join.atoms[atom].clone()
            }],
            conditions: self.atoms[atom].conditions.clone(),
            ..Triejoin::default()
        };
        let mut used = Vec::from_iter(join.atoms[0].variables());
        used.sort_unstable();
        used.dedup();
        let renumbered =
            |variable: Variable| Variable(used.partition_point(|&other| other < variable));
        let mut renumber = |term: &mut Term| {
            *term = term.variable().map_or(*term, |variable| Term::Variable(renumbered(variable)))
        };
        join.head.iter_mut().chain(&mut join.atoms[0].terms).for_each(renumber);
        join.conditions.iter_mut().for_each(|condition| condition.visit_terms(&mut renumber));
        join.atoms[0].copies = join.atoms[0].copies.map(renumbered);
        join.variables =
            used.iter().map(|variable| self.join.variables[variable.0].clone()).collect();
        let mut scan = Node::written(vec![0; variables.len()], variables.len());
        (scan.id, scan.operator) = (id, PhysicalOperator::Triejoin(join));
        scan
    }
}
