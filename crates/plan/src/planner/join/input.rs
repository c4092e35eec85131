//! One positive atom of a join, with its cardinality estimate.

use std::collections::BTreeSet;

use quadrille_algebra::{Atom, Condition, Expr, Join, Risk, Source as Named, Term, Variable};
use quadrille_format::MAX_ARITY;
use quadrille_value::{Column, Type};

use crate::error::Planned;
use crate::estimate::Estimate;
use crate::physical::{self, Node, PhysicalOperator, TrieSource};
use crate::planner::state::{AccessPattern, PlanContext, Planner};
use crate::planner::views::ViewRead;

/// Some variables of a join.
pub type Variables = BTreeSet<Variable>;

pub struct JoinInput {
    pub atom: Atom,
    /// Its rows, unless it reads a stored relation.
    pub reading: Option<ViewRead>,
    /// Its variables that a triejoin can join on; `None` if it has no trie.
    pub keys: Option<Variables>,
    pub estimate: Estimate,
}

/// Gives each carried column that is used a variable of its own in its atom, and a condition for the
/// term that it had.
pub fn name_carried_terms(join: &mut Join) {
    for position in 0..join.atoms.len() {
        let atom = &join.atoms[position];
        let Some(record) = atom.numbered().filter(|_| atom.is_positive()).cloned() else {
            continue;
        };
        let mut bound = Variables::from_iter(
            record.layout.keys().iter().filter_map(|&key| atom.terms[key].variable()),
        );
        for column in record.layout.carried(atom.terms.len()) {
            let term = join.atoms[position].terms[column];
            if term != Term::Any && !term.variable().is_some_and(|variable| bound.insert(variable))
            {
                let named = Term::Variable(join.add_variable(record.columns[column].name()));
                join.atoms[position].terms[column] = named;
                join.conditions.push(Condition::same(named, term));
            }
        }
    }
}

/// What some `conditions` say of the variables that are `known`, in a form that cannot fail.
pub fn local_conditions(
    conditions: &[Condition],
    known: &dyn Fn(Variable) -> bool,
) -> Vec<Condition> {
    let same = |variable| known(variable).then_some(Term::Variable(variable));
    let touches = |test: &&Condition| test.has_variable(known) || !test.has_variable(|_| true);
    conditions.iter().filter(touches).filter_map(|test| test.implied(&same)).collect()
}

/// The variable that `condition` says is not null, if that is all that it says.
pub fn never_null(condition: &Condition) -> Option<Variable> {
    condition.only_variable().filter(|_| condition.is_not_null())
}

impl Planner<'_> {
    /// The inputs of some positive `atoms`, which have been taken from the `rest` of a join. A view is
    /// planned with its conditions, and those that concern nothing else are taken too.
    pub fn inputs(
        &mut self,
        atoms: Vec<Atom>,
        rest: &mut Join,
        context: PlanContext<'_>,
    ) -> Planned<Vec<JoinInput>> {
        let mut holders = vec![0; rest.variables.len()];
        atoms
            .iter()
            .flat_map(|atom| Variables::from_iter(atom.variables()))
            .for_each(|v| holders[v.0] += 1);
        // The stored ones come first, since a view may be sought by their values.
        let mut atoms = Vec::from_iter(atoms.into_iter().enumerate());
        atoms.sort_by_key(|(_, atom)| atom.view().is_some());
        let mut inputs = Vec::<(usize, JoinInput)>::new();
        for (place, atom) in atoms {
            let others = inputs.iter().map(|(_, input)| &input.estimate);
            let sought = context
                .sought
                .or_else(|| atom.view().and_then(|_| lookup_by_neighbours(&atom.terms, others)));
            inputs.push((
                place,
                self.input(atom, rest, &holders, PlanContext { sought, ..context })?,
            ));
        }
        inputs.sort_by_key(|(place, _)| *place);
        Ok(inputs.into_iter().map(|(_, input)| input).collect())
    }

    /// The input of `atom`. `holders` says in how many inputs each variable stands.
    fn input(
        &mut self,
        mut atom: Atom,
        rest: &mut Join,
        holders: &[usize],
        context: PlanContext<'_>,
    ) -> Planned<JoinInput> {
        let variables = Variables::from_iter(atom.variables());
        let mut conditions =
            local_conditions(&rest.conditions, &|variable| variables.contains(&variable));
        // The join on such a variable sees to that.
        conditions.retain(|test| never_null(test).is_none_or(|variable| holders[variable.0] == 1));
        let reading = match &atom.source {
            Named::Stored(record) => {
                let estimate = self.estimator.scan(record, &atom.terms, &conditions)?;
                let keys =
                    record.layout.keys().iter().filter_map(|&key| atom.terms[key].variable());
                return Ok(JoinInput { keys: Some(keys.collect()), atom, reading: None, estimate });
            }
            Named::View(view) => self.read(*view, on_columns(&atom.terms, &conditions), context)?,
            Named::OuterKeys => {
                let keys = Node::leaf(
                    PhysicalOperator::OuterKeys,
                    context.outer.to_vec(),
                    context.outer_rows,
                    true,
                );
                ViewRead {
                    node: self.filtered(keys, on_columns(&atom.terms, &conditions)),
                    shared: None,
                }
            }
        };
        let is_whole =
            matches!(atom.source, Named::OuterKeys) || self.has_whole_trie(&reading, context);
        let reading = ViewRead { shared: reading.shared.filter(|_| is_whole), ..reading };
        if !is_whole {
            // Its trie would have only the rows that pass, and the columns that are still needed.
            let is_private =
                |variable: Variable| variables.contains(&variable) && holders[variable.0] == 1;
            let is_done = |test: &Condition| {
                test.risk() == Risk::None
                    && test.has_variable(|_| true)
                    && !test.has_variable(|v| !is_private(v))
            };
            rest.conditions.retain(|test| !is_done(test));
            let uses = rest.uses();
            let is_unused =
                |term: &&mut Term| term.variable().is_some_and(|v| is_private(v) && uses[v.0] == 0);
            atom.terms.iter_mut().filter(is_unused).for_each(|term| *term = Term::Any);
        }
        let has_trie = match atom.source {
            Named::OuterKeys => context.outer.iter().all(|column| column.value_type.is_none()),
            _ => is_whole || columns_of_trie(&reading.node, &atom.terms, context).is_some(),
        };
        let estimate = Estimate::of(&reading.node, &atom.terms);
        Ok(JoinInput {
            keys: has_trie.then(|| atom.variables().collect()),
            atom,
            reading: Some(reading),
            estimate,
        })
    }

    /// Whether the view that a `reading` shares can be a trie as it is.
    pub fn has_whole_trie(&self, reading: &ViewRead, context: PlanContext<'_>) -> bool {
        reading.shared.map(|place| &self.views[place].root).is_some_and(|root| {
            let has_codes = root.width() <= MAX_ARITY
                && root.columns.iter().all(|column| column.value_type.is_none());
            matches!(root.operator, PhysicalOperator::Fixpoint(..) | PhysicalOperator::Round(_))
                || has_codes && (root.is_set() || context.into_set) && !root.may_vary()
        })
    }

    /// The atom of a triejoin for one that has a trie, but not in the database.
    pub fn derived_atom(
        &mut self,
        atom: &Atom,
        reading: ViewRead,
        context: PlanContext<'_>,
    ) -> physical::PhysicalAtom {
        let (Named::View(view), ViewRead { node, shared }) = (&atom.source, reading) else {
            return physical::PhysicalAtom::new(
                TrieSource::OuterKeys,
                atom.terms.clone(),
                atom.sign,
            );
        };
        if let Some(place) = shared {
            let is_bag = !self.views[place].root.is_set();
            return physical::PhysicalAtom {
                is_bag,
                ..physical::PhysicalAtom::new(
                    TrieSource::View(place),
                    atom.terms.clone(),
                    atom.sign,
                )
            };
        }
        let (logical, kept) = (
            &self.query.views[*view],
            columns_of_trie(&node, &atom.terms, context).unwrap_or_default(),
        );
        let names = kept
            .iter()
            .map(|&column| Column::new(logical.columns[column].name(), Type::Null))
            .collect();
        let root = node.project(kept.iter().copied().map(Expr::column).collect());
        let place = self.add_view(logical.name.clone(), names, root);
        physical::PhysicalAtom::new(
            TrieSource::View(place),
            kept.iter().map(|&column| atom.terms[column]).collect(),
            atom.sign,
        )
    }
}

/// The place among some `terms` of the variable for which one of some `others` has the fewest values, and those values.
pub fn lookup_by_neighbours<'e>(
    terms: &[Term],
    others: impl Iterator<Item = &'e Estimate>,
) -> Option<(usize, AccessPattern)> {
    let of = |other: &'e Estimate| {
        let values = move |(place, term): (usize, &Term)| {
            Some((place, other.variables.get(&term.variable()?)?.distinct))
        };
        terms.iter().enumerate().filter_map(values)
    };
    others
        .flat_map(of)
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(place, values)| (place, AccessPattern::Among(values)))
}

/// What an atom with these `terms`, and some `conditions` on those, ask of the columns of its rows.
pub fn on_columns(terms: &[Term], conditions: &[Condition]) -> Vec<Condition> {
    let first = |term: Term| {
        terms.iter().position(|&other| other == term).map(|at| Term::Variable(Variable(at)))
    };
    let required = terms.iter().enumerate().filter_map(|(at, &term)| {
        let column = Term::Variable(Variable(at));
        match term {
            Term::Variable(_) => first(term)
                .filter(|&first| first != column)
                .map(|first| Condition::same(first, column)),
            Term::Constant(_) => Some(Condition::same(column, term)),
            Term::Any => None,
        }
    });
    let renamed = conditions
        .iter()
        .filter_map(|test| test.implied(&|variable| first(Term::Variable(variable))));
    required.chain(renamed).collect()
}

/// The columns of `node` that a trie needs for an atom with these `terms`, if those all have codes. A trie
/// has each row once, so it needs those that tell rows apart, unless their repeats do not matter.
pub fn columns_of_trie(
    node: &Node,
    terms: &[Term],
    context: PlanContext<'_>,
) -> Option<Vec<usize>> {
    let telling = if context.into_set { &[][..] } else { node.unique.as_ref()? };
    let is_needed = |&column: &usize| terms[column] != Term::Any || telling.contains(&column);
    let columns = Vec::from_iter((0..terms.len()).filter(is_needed));
    let has_codes = columns.iter().all(|&column| node.value_type(column).is_none());
    (has_codes && columns.len() <= MAX_ARITY).then_some(columns)
}
