//! A whole plan: the answer's tree, and the views and constants that it refers to.

use quadrille_algebra::{Constant, Limit, Parameter, RowCount};
use quadrille_value::Column;

use super::node::{Node, PhysicalOperator};

const FEW_ROWS: u64 = 1 << 10;
/// Sixteen times the cost of starting a thread.
const LITTLE_COST: f64 = 16.0 * 50_000.0;

/// A query that is ready to run, any number of times.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The trees that are shared, become tries, or are run apart. Each may read those before it.
    pub views: Vec<ViewPlan>,
    /// The answer. Its root may have more columns than it shows, which only order it.
    pub answer: ViewPlan,
    /// Whether its own list or head aggregates without groups.
    pub is_ungrouped_aggregate: bool,
    /// What [`Term::Constant`](quadrille_algebra::Term::Constant) refers to.
    pub constants: Vec<Constant>,
    /// What [`Constant::Parameter`] refers to.
    pub parameters: Vec<Parameter>,
    /// A plan with as many rows that is cheaper to count, if there is one.
    pub for_counting: Option<Box<Self>>,
    /// The plan of the query as it is written, if this one has a window in place of a subquery. That may not be sharded.
    pub for_shards: Option<Box<Self>>,
    /// Under `EXPLAIN`, the plan whose description gives its rows, and whether that is run for it.
    pub explained: Option<(Box<Self>, bool)>,
    /// The first id that no node has.
    pub(crate) next_id: usize,
}

/// A tree with names for itself and its columns.
#[derive(Clone, Debug)]
pub struct ViewPlan {
    /// Its name, for `explain`.
    pub name: String,
    /// The first columns of its root, which are all that is read.
    pub columns: Vec<Column>,
    /// Its rows.
    pub root: Node,
}

impl Plan {
    /// The estimated cost of its answer and its views.
    pub(crate) fn cost(&self) -> f64 {
        self.roots_with(&self.answer.root).map(|root| root.cost).sum()
    }

    /// The constants that are found by running a view: the number of each, its view and its column.
    pub fn subqueries(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        self.constants.iter().enumerate().filter_map(|(index, constant)| match *constant {
            Constant::Subquery { view, column } => Some((index, view, column)),
            _ => None,
        })
    }

    /// The root of each view, and then an `answer` that reads them.
    pub fn roots_with<'n>(&'n self, answer: &'n Node) -> impl Iterator<Item = &'n Node> {
        self.views.iter().map(|view| &view.root).chain([answer])
    }

    /// Another `answer` on the same views, with ids that none of their nodes has.
    pub fn numbered(&self, mut answer: Node) -> Node {
        number(&mut answer, &mut self.next_id.clone());
        answer
    }

    /// The plan whose one column has the lines of a `text`.
    #[must_use]
    pub fn of_lines(&self, text: &str) -> Self {
        let constants =
            Vec::from_iter(text.lines().map(|line| Constant::Value(line.to_owned().into())));
        let root = self.numbered(Node::written((0..constants.len()).collect(), 1));
        Self {
            answer: ViewPlan { root, ..self.answer.clone() },
            constants,
            explained: None,
            ..self.clone()
        }
    }

    /// Whether the answer has few rows, however long it takes to find them.
    pub fn has_few_rows(&self) -> bool {
        let mut node = &self.answer.root;
        while let PhysicalOperator::Project(_)
        | PhysicalOperator::Sort(_)
        | PhysicalOperator::Filter(_) = node.operator
        {
            node = &node.inputs[0];
        }
        match &node.operator {
            PhysicalOperator::Limit(Limit {
                take: Some(RowCount::Fixed(rows)), per: 0, ..
            }) => *rows <= FEW_ROWS,
            PhysicalOperator::Limit(Limit {
                take: Some(RowCount::Constant(_)), per: 0, ..
            }) => {
                // If it turns out to be long, its first rows have cost little.
                let (input, order, _) = node.arrangement();
                input.walk(order, true).is_some()
            }
            PhysicalOperator::Aggregate(measures) => {
                measures.iter().all(|measure| measure.key().is_none())
            }
            _ => false,
        }
    }

    /// Whether the answer is expected to be found at once.
    pub fn is_cheap(&self) -> bool {
        // Little is known of what a recursion costs.
        let is_cheap = |root: &Node| {
            root.cost <= LITTLE_COST
                && !root.has(&|operator| matches!(operator, PhysicalOperator::Fixpoint(..)))
        };
        self.roots_with(&self.answer.root).all(is_cheap)
    }

    /// Drops the views that nothing reads, and gives each node its id.
    pub(crate) fn prune_and_number(&mut self) {
        let mut is_read = vec![false; self.views.len()];
        self.subqueries().for_each(|(_, view, _)| is_read[view] = true);
        for index in (0..=self.views.len()).rev() {
            if is_read.get(index) != Some(&false) {
                let root = &mut self.views.get_mut(index).unwrap_or(&mut self.answer).root;
                root.visit_mut(&mut |node| node.operator.visit_views(&mut |v| is_read[*v] = true));
            }
        }
        let before = |count: &mut usize, &is_read: &bool| {
            Some(std::mem::replace(count, *count + usize::from(is_read)))
        };
        let places: Vec<usize> = is_read.iter().scan(0, before).collect();
        let mut is_read = is_read.into_iter();
        self.views.retain(|_| is_read.next() == Some(true));
        for ViewPlan { root, .. } in self.views.iter_mut().chain([&mut self.answer]) {
            root.visit_mut(&mut |node| {
                node.operator.visit_views(&mut |view| *view = places[*view])
            });
            number(root, &mut self.next_id);
        }
        for constant in &mut self.constants {
            if let Constant::Subquery { view, .. } = constant {
                *view = places[*view];
            }
        }
    }
}

fn number(root: &mut Node, next_id: &mut usize) {
    root.visit_mut(&mut |node| node.id = std::mem::replace(next_id, *next_id + 1));
}
