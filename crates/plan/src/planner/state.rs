//! What the planner keeps while it works on one query.

use quadrille_algebra::limits::MAX_STEPS;
use quadrille_algebra::{Condition, Join, LogicalQuery, QueryError, Risk, Term};
use quadrille_reader::Store;
use quadrille_value::Column;

use crate::error::Planned;
use crate::estimate::{Estimator, KnownConstants, Samples};
use crate::physical::{Node, NodeColumn, ViewPlan};

/// The most atoms that are planned. A subquery that depends on its user is planned for each use, so
/// a short query could have very many.
const MAX_PLANNED_ATOMS: usize = 1 << 15;

pub struct Planner<'p> {
    pub query: &'p LogicalQuery,
    pub estimator: Estimator<'p>,
    /// The samples, even if the estimator does without them.
    pub samples: &'p Samples,
    /// The plan's views so far.
    pub views: Vec<ViewPlan>,
    /// For each view of the query: its place among those, once it has one; how often it is read; and the
    /// worst way in which it can fail.
    pub places: Vec<Option<usize>>,
    pub uses: Vec<usize>,
    pub risks: Vec<Risk>,
    pub planned_atoms: usize,
}

/// What is known of the place where a tree stands.
#[derive(Clone, Copy, Default)]
pub struct PlanContext<'s> {
    /// Whether its repeated rows will be dropped.
    pub into_set: bool,
    /// Whether it may be run several times, which must then agree.
    pub is_rerun: bool,
    /// On the right of a dependent join, the columns of the outer keys, and about how many rows they have.
    pub outer: &'s [NodeColumn],
    pub outer_rows: f64,
    /// A column, if only a few rows will be asked for by their values there.
    pub sought: Option<(usize, AccessPattern)>,
}

/// Which few rows are asked for. An index would find those.
#[derive(Clone, Copy, PartialEq)]
pub enum AccessPattern {
    /// The first in the order of the column.
    First,
    /// Those that have one of about so many values, which the other side of a join gives.
    Among(f64),
    /// One for each value, or only their number.
    Each,
}

impl<'p> Planner<'p> {
    pub fn new(
        query: &'p LogicalQuery,
        store: &'p Store,
        samples: &'p Samples,
        constants: &'p KnownConstants,
    ) -> Self {
        let joins = query.answer.tree.leaves();
        let is_one_triejoin = |join: &&Join| {
            let is_on_keys = join.atoms.iter().all(|atom| atom.carried_terms().next().is_none())
                && join.computed.is_empty()
                && !join.conditions.iter().any(Condition::computes);
            join.atoms.len() <= 1 || is_on_keys
        };
        let has_choices = !query.views.is_empty() || !joins.iter().all(is_one_triejoin);
        Self {
            query,
            estimator: Estimator { store, samples: has_choices.then_some(samples), constants },
            samples,
            views: Vec::new(),
            places: vec![None; query.views.len()],
            uses: query.uses_of_views(),
            risks: query.risks_of_views(),
            planned_atoms: 0,
        }
    }

    /// Adds a view to the plan, and returns its place.
    pub fn add_view(&mut self, name: String, columns: Vec<Column>, root: Node) -> usize {
        self.views.push(ViewPlan { name, columns, root });
        self.views.len() - 1
    }

    /// The rows of `node` that pass some `conditions` on its columns.
    pub fn filtered(&self, node: Node, conditions: Vec<Condition>) -> Node {
        let share = match &conditions[..] {
            [Condition::IsNull(Term::Variable(column))]
                if let Some(share) = node.share_padded(column.0) =>
            {
                share
            }
            _ => self.estimator.share(&conditions, &|column| node.columns[column.0].distinct),
        };
        node.filter(conditions, share)
    }

    /// Fails if the plan has grown too large, or a row would pass through too many operators up to `node`.
    pub fn check_size(&self, node: &Node) -> Planned<()> {
        let problem = if node.depth > MAX_STEPS {
            let what = "expressions, subqueries and outer joins that build on each other";
            format!("{what} take more steps than the limit of {MAX_STEPS}")
        } else if self.planned_atoms > MAX_PLANNED_ATOMS {
            format!("the subqueries read more tables than the limit of {MAX_PLANNED_ATOMS}")
        } else {
            return Ok(());
        };
        Err(QueryError::new(problem).into())
    }
}
