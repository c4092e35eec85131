//! Planning a tree of logical operators, with predicate pushdown.

use quadrille_algebra::{
    Aggregate, Comparison, Condition, Limit, Measure, Operator as Logical, Recursion, RowCount,
    Term, Values, Variable, Window, WindowOperation,
};

use super::state::{AccessPattern, PlanContext, Planner};
use crate::error::Planned;
use crate::physical::{Node, NodeColumn, PhysicalOperator};

/// The rows that a list parameter and a round of a recursion are taken to have.
const LIST_ROWS: f64 = 16.0;
const ROUND_ROWS: f64 = 256.0;

/// A recursion is taken to have this many times the rows of its rules.
const ROUNDS: f64 = 8.0;

impl Planner<'_> {
    /// The plan for those rows of `tree` that pass some `conditions` on its columns, none of which can fail.
    pub fn tree(
        &mut self,
        tree: &Logical,
        mut conditions: Vec<Condition>,
        context: PlanContext<'_>,
    ) -> Planned<Node> {
        let below = PlanContext {
            into_set: tree.drops_repeats_of_input(context.into_set),
            sought: sought_below(tree, context.sought),
            ..context
        };
        let node = match tree {
            Logical::Join(join) => {
                let mut join = join.clone();
                if !conditions.is_empty() {
                    let in_head = |column: Variable| Some(join.head[column.0]);
                    let pushed =
                        Vec::from_iter(conditions.iter().filter_map(|test| test.implied(&in_head)));
                    join.conditions.extend(pushed);
                    join.tidy();
                }
                return self.join(join, context);
            }
            Logical::Union(parts) => {
                let parts = parts.iter().map(|part| self.tree(part, conditions.clone(), below));
                let parts = parts.collect::<Planned<_>>()?;
                return Ok(Node::union(parts, &self.query.constants));
            }
            Logical::Distinct(input) => return Ok(self.tree(input, conditions, below)?.distinct()),
            Logical::Repeat(input, column, kind) => self
                .tree(input, take_for_input(&mut conditions, tree), below)?
                .repeat(*column, *kind),
            Logical::Window(input, window) => {
                let window = Window {
                    top: greatest_rank(&conditions, window, input.width()),
                    ..window.clone()
                };
                self.tree(input, take_for_input(&mut conditions, tree), below)?.window(window)
            }
            Logical::Sort(input, keys) => {
                return Ok(self.tree(input, conditions, below)?.arranged(keys.clone(), None));
            }
            Logical::Aggregate(input, measures) => {
                // Without keys there is a group even of no rows.
                let has_keys = measures.iter().any(|measure| measure.key().is_some());
                let pushed =
                    if has_keys { take_for_input(&mut conditions, tree) } else { Vec::new() };
                let is_distinct =
                    |measure: &Measure| measure.aggregate().is_some_and(|of| of.is_distinct);
                let is_rerun = context.is_rerun || measures.iter().any(is_distinct);
                self.tree(input, pushed, PlanContext { is_rerun, ..below })?
                    .aggregate(measures.clone())
            }
            Logical::Limit(input, limit) => {
                self.tree(input, Vec::new(), below)?.arranged(Vec::new(), Some(*limit))
            }
            Logical::Stack(input, lists) => {
                self.tree(input, Vec::new(), below)?.stack(lists.clone())
            }
            Logical::Values(Values::Written(constants, width)) => {
                Node::written(constants.clone(), *width)
            }
            Logical::Values(list) => {
                let column = NodeColumn { has_fixed_codes: true, ..NodeColumn::codes(LIST_ROWS) };
                Node::leaf(PhysicalOperator::Values(list.clone()), vec![column], LIST_ROWS, false)
            }
            Logical::Round(round) => of_codes(PhysicalOperator::Round(*round), tree, ROUND_ROWS),
            Logical::Fixpoint(recursion, member) => {
                let recursion = self.recursion(recursion)?;
                let rules = recursion.members[*member].rules.iter();
                let rows = ROUNDS * rules.map(|rule| self.views[rule.view].root.rows).sum::<f64>();
                of_codes(PhysicalOperator::Fixpoint(recursion, *member), tree, rows)
            }
        };
        Ok(self.filtered(node, conditions))
    }

    /// The same `recursion`, on the plan's views.
    fn recursion(&mut self, recursion: &Recursion) -> Planned<Recursion> {
        let mut planned = recursion.clone();
        for view in planned.views_mut() {
            *view = self.shared(*view)?;
        }
        Ok(planned)
    }
}

/// The node of an `operator` that gives the rows of `tree` as codes.
fn of_codes(operator: PhysicalOperator, tree: &Logical, rows: f64) -> Node {
    Node::leaf(operator, vec![NodeColumn::codes(rows); tree.width()], rows, tree.is_set())
}

/// What some `conditions` on the rows of `tree` say of those of its input. Those that say no more than
/// that are taken.
fn take_for_input(conditions: &mut Vec<Condition>, tree: &Logical) -> Vec<Condition> {
    let source =
        |column: Variable| tree.source_of(column.0).map(|key| Term::Variable(Variable(key)));
    let pushed = conditions.iter().filter_map(|test| test.implied(&source)).collect();
    conditions.retain(|test| test.has_variable(|column| source(column).is_none()));
    pushed
}

/// The greatest rank that some `conditions` let through, if a `window` only ranks rows of this `width`.
fn greatest_rank(conditions: &[Condition], window: &Window, width: usize) -> Option<RowCount> {
    let ranks = |column: Variable| {
        let function = column.0.checked_sub(width).map(|place| &window.functions[place].operation);
        matches!(function, Some(WindowOperation::RowNumber | WindowOperation::Rank))
    };
    let bound = conditions.iter().find_map(|condition| match *condition {
        Condition::Compare(
            Term::Variable(column),
            Comparison::Less | Comparison::AtMost | Comparison::Equal,
            Term::Constant(index),
        ) if ranks(column) => Some(RowCount::Constant(index)),
        _ => None,
    });
    bound.filter(|_| (width..width + window.functions.len()).map(Variable).all(ranks))
}

/// What is sought of the input of `tree`, given what is `sought` of `tree`.
fn sought_below(
    tree: &Logical,
    sought: Option<(usize, AccessPattern)>,
) -> Option<(usize, AccessPattern)> {
    let extreme = |measure: &Measure| {
        let aggregate = measure.aggregate()?;
        matches!(aggregate.function, Aggregate::Min | Aggregate::Max).then_some(aggregate.column)
    };
    match (tree, sought) {
        (Logical::Limit(input, Limit { take: Some(_), per: 0, .. }), _) => match &**input {
            Logical::Sort(_, keys) => Some((keys.first()?.column, AccessPattern::First)),
            _ => None,
        },
        (Logical::Aggregate(_, measures), _)
            if let Some(column) = measures.first().and_then(extreme)
                && measures.iter().all(|other| extreme(other) == Some(column)) =>
        {
            Some((column, AccessPattern::First))
        }
        (Logical::Distinct(input), None) if input.width() == 1 => Some((0, AccessPattern::Each)),
        (Logical::Aggregate(_, measures), None)
            if let [Measure::Key(column)] | [Measure::Key(column), Measure::Rows] =
                measures[..] =>
        {
            Some((column, AccessPattern::Each))
        }
        // Only one trie is walked at a time.
        (Logical::Union(_), Some((_, AccessPattern::First))) => None,
        (_, sought) => sought.and_then(|(column, rows)| Some((tree.source_of(column)?, rows))),
    }
}
