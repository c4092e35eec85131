//! Planning one conjunctive query.
//!
//! `input` estimates each positive atom. `components` groups the atoms that join on key columns,
//! and `triejoin` makes one triejoin of each group, with any `indexes` that help. These are the
//! `leaves`, and `order` chooses the order of the hash joins between them. `assembler` applies each
//! predicate as soon as its variables are bound, and each expression, subquery and outer join where
//! the rows are fewest.

mod assembler;
mod components;
mod dependent;
mod indexes;
mod input;
mod leaves;
mod order;
mod partial_plan;
mod prefilter;
mod triejoin;

use quadrille_algebra::limits::MAX_DEPENDENT_ATOMS;
use quadrille_algebra::{Atom, Condition, Join, QueryError};

use self::assembler::Assembler;
use super::state::{PlanContext, Planner};
use crate::error::Planned;
use crate::physical::Node;

impl Planner<'_> {
    /// The plan for a `join` that is [tidy](Join::tidy).
    pub fn join(&mut self, mut join: Join, context: PlanContext<'_>) -> Planned<Node> {
        if join.atoms.iter().filter(|atom| atom.is_dependent()).count() > MAX_DEPENDENT_ATOMS {
            let what = "subqueries and outer joins in one query";
            return Err(QueryError::new(format!(
                "more {what} than the limit of {MAX_DEPENDENT_ATOMS}"
            ))
            .into());
        }
        self.planned_atoms += join.atoms.len();
        let sought =
            context.sought.and_then(|(column, rows)| Some((join.head[column].variable()?, rows)));
        let context = PlanContext {
            is_rerun: context.is_rerun || join.atoms.len() > 1,
            sought: None,
            ..context
        };
        input::name_carried_terms(&mut join);
        let is_unit = |atom: &mut Atom| atom.is_positive() && !atom.is_dependent();
        let uses = join.uses();
        let is_bound = |test: &&Condition| {
            test.only_variable().is_some() && !test.computes() && !test.is_not_null()
        };
        let bounds = join.conditions.iter().filter(is_bound).cloned().collect();
        let atoms = Vec::from_iter(join.atoms.extract_if(.., is_unit));
        let of_lone_view = |(variable, rows)| match &atoms[..] {
            [only] => {
                Some((only.terms.iter().position(|term| term.variable() == Some(variable))?, rows))
            }
            _ => None,
        };
        let of_units = PlanContext { sought: sought.and_then(of_lone_view), ..context };
        let inputs = self.inputs(atoms, &mut join, of_units)?;
        let components = components::of(inputs, &join);
        let mut assembler = Assembler::new(self, join, uses, bounds, context);
        let leaves = assembler.leaves(components, sought)?;
        assembler.assemble(leaves)
    }
}
