//! Planning a view where it is read, or once for all its readers.
//!
//! A view that one atom reads is planned in that atom's place, with its conditions. One that several
//! read is run once and kept, unless a reader's conditions leave it so little that a plan of its own is
//! cheaper than its share of the whole.

use quadrille_algebra::{Condition, Operator as Logical, QueryError};
use quadrille_value::{Kind, Type};

use super::state::{PlanContext, Planner};
use crate::error::Planned;
use crate::physical::{ColumnContent, Node, PhysicalOperator};

/// A tree that is deeper than this is run apart, so that chains of views take a bounded stack.
const MAX_INLINED_DEPTH: usize = 48;

/// Once so many atoms have been planned, no reader gets a plan of its own.
const MAX_ATOMS_FOR_COPIES: usize = 1 << 11;

/// Views that each double the one before would otherwise fill the disk before they gave a row.
const MAX_KEPT_ROWS: f64 = (1u64 << 56) as f64;

/// The rows of a view for one reader.
pub struct ViewRead {
    pub node: Node,
    /// The entry of the plan's views that has those rows and perhaps more, if any.
    pub shared: Option<usize>,
}

impl Planner<'_> {
    /// The place among the plan's views of one of the query's, which takes no inputs.
    pub fn shared(&mut self, view: usize) -> Planned<usize> {
        if let Some(place) = self.places[view] {
            return Ok(place);
        }
        let root = self.view(view, Vec::new(), PlanContext::default())?;
        let place = self.add_like(view, root);
        Ok(*self.places[view].insert(place))
    }

    /// Adds a view with this `root` to the plan, under the names of one of the query's.
    fn add_like(&mut self, view: usize, root: Node) -> usize {
        let logical = &self.query.views[view];
        self.add_view(logical.name.clone(), logical.columns.clone(), root)
    }

    /// A new plan for the rows of a view that pass some `conditions` on its columns.
    pub fn view(
        &mut self,
        view: usize,
        conditions: Vec<Condition>,
        context: PlanContext<'_>,
    ) -> Planned<Node> {
        let logical = &self.query.views[view];
        let mut node = self.tree(&logical.tree, conditions, context)?;
        for (column, declared) in node.columns.iter_mut().zip(&logical.columns) {
            if column.content == ColumnContent::Unknown && declared.kind() != Type::Null {
                column.content = ColumnContent::Of(Kind::of(declared));
            }
        }
        self.check_size(&node).map(|()| node)
    }

    /// The rows of a view without inputs that pass some `conditions` on its columns.
    pub fn read(
        &mut self,
        view: usize,
        conditions: Vec<Condition>,
        context: PlanContext<'_>,
    ) -> Planned<ViewRead> {
        let is_recursive =
            matches!(self.query.views[view].tree, Logical::Fixpoint(..) | Logical::Round(_));
        let alone = PlanContext { outer: &[], ..context };
        if self.uses[view] <= 1 && !is_recursive {
            let node = self.view(view, conditions, alone)?;
            return Ok(ViewRead { node: self.settled(view, node, context), shared: None });
        }
        let place = self.shared(view)?;
        let (whole, may_copy) =
            (&self.views[place].root, self.planned_atoms < MAX_ATOMS_FOR_COPIES);
        // A recursion keeps its own rows, and those of a round cannot be kept.
        if is_recursive || whole.reads_round {
            return Ok(ViewRead {
                node: self.filtered(whole.clone(), conditions),
                shared: Some(place),
            });
        }
        if may_copy && !whole.may_vary() && !conditions.iter().all(Condition::is_not_null) {
            let share = whole.cost / self.uses[view] as f64;
            let copy = self.view(view, conditions.clone(), alone)?;
            if copy.cost <= share {
                return Ok(ViewRead { node: self.settled(view, copy, context), shared: None });
            }
        }
        let whole = &self.views[place].root;
        if whole.rows > MAX_KEPT_ROWS && !whole.is_set() {
            let name = quadrille_value::text::excerpt(&self.views[place].name);
            let problem = format!(
                "`{name}` is read several times, and is expected to have more rows than the limit of 2^56"
            );
            return Err(QueryError::new(problem).into());
        }
        Ok(ViewRead { node: self.filtered(self.kept(place), conditions), shared: Some(place) })
    }

    /// `node`, which gives rows of a `view`; but run apart if it is deep, or if two runs could differ.
    fn settled(&mut self, view: usize, node: Node, context: PlanContext<'_>) -> Node {
        let is_apart = node.depth > MAX_INLINED_DEPTH || context.is_rerun && node.may_vary();
        if is_apart { self.run_once(view, node) } else { node }
    }

    /// `node`, which gives rows of a `view` without inputs, made to be run only once if it can be.
    pub fn run_once(&mut self, view: usize, node: Node) -> Node {
        if node.reads_round || matches!(node.operator, PhysicalOperator::View(_)) {
            return node;
        }
        let place = self.add_like(view, node);
        self.kept(place)
    }

    /// The node that reads the entry of the plan's views at `place`.
    fn kept(&self, place: usize) -> Node {
        let Node { columns, rows, unique, .. } = &self.views[place].root;
        Node {
            unique: unique.clone(),
            ..Node::leaf(PhysicalOperator::View(place), columns.clone(), *rows, false)
        }
    }
}
