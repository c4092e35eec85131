//! Answers that need every shard: an aggregate without groups, or the first rows in an order.
//!
//! Such an answer is cut in two. Each shard runs the lower half, and writes its few rows as bytes.
//! The upper half is then run once, on the rows of all shards.

use quadrille_algebra::{Constant, Limit, Measure, QueryError, RowCount};
use quadrille_plan::{JoinKind, Node, PhysicalOperator, Plan};
use quadrille_value::{Value, cells, hash, key};

use crate::error::Flow;
use crate::rows::RowBatch;
use crate::session::Session;

/// How many operators lie above the aggregate without groups that `node` ends in, if it does.
fn depth_of_scalar_aggregate(node: &Node) -> Option<usize> {
    match &node.operator {
        PhysicalOperator::Aggregate(measures) => {
            measures.iter().all(|measure| measure.key().is_none()).then_some(0)
        }
        PhysicalOperator::Union => None,
        PhysicalOperator::HashJoin(join) if join.kind == JoinKind::Inner => None,
        _ => Some(1 + depth_of_scalar_aggregate(node.inputs.first()?)?),
    }
}

/// Whether the shards of `answer` must be merged.
pub fn is_needed(answer: &Node) -> bool {
    depth_of_scalar_aggregate(answer).is_some() || answer.arrangement().2.is_some()
}

/// The lower half of an answer, which each shard runs.
pub struct ShardPlan {
    pub node: Node,
    /// How many operators of that lie above the rows that are cut into shards.
    depth: usize,
}

impl ShardPlan {
    pub fn of(session: &Session<'_>, answer: &Node) -> Result<Self, QueryError> {
        if let Some(Node { operator: PhysicalOperator::Aggregate(measures), inputs, .. }) =
            depth_of_scalar_aggregate(answer).map(|depth| below(answer, depth))
        {
            if measures.iter().filter_map(Measure::aggregate).any(|aggregate| aggregate.is_distinct)
            {
                return Err(QueryError::new(
                    "an aggregate of distinct values without groups cannot be sharded; aggregate a subquery with DISTINCT instead",
                ));
            }
            let partial =
                inputs[0].clone().aggregate(measures.iter().map(Measure::partial).collect());
            return Ok(Self { node: session.plan.numbered(partial), depth: 1 });
        }
        let (mut node, mut rows) = (answer, u64::MAX);
        // A limit that is an option lies on top of the query's own, which then decides.
        while let PhysicalOperator::Limit(limit) = &node.operator {
            (node, rows) = (&node.inputs[0], session.constants.rows_in(limit)?.end);
        }
        let (node, order, _) = node.arrangement();
        let limit = Limit { take: Some(RowCount::Fixed(rows)), ..Limit::default() };
        Ok(Self {
            node: session.plan.numbered(node.clone().arranged(order.to_vec(), Some(limit))),
            depth: 1 + usize::from(!order.is_empty()),
        })
    }

    /// The rows that are cut into shards.
    pub fn input(&self) -> &Node {
        below(&self.node, self.depth)
    }
}

fn below(root: &Node, depth: usize) -> &Node {
    (0..depth).fold(root, |node, _| &node.inputs[0])
}

/// Appends `rows` of a lower half to `out`. A row without columns is written as one null.
pub fn write(session: &Session<'_>, rows: &RowBatch<'_>, out: &mut Vec<u8>) -> Flow {
    let (mut text, mut pace) = (Vec::new(), session.pacer());
    for row in 0..rows.len {
        for _ in 0..rows.weight(row) {
            for &data in &rows.columns {
                cells::put_bytes(&key::of(&session.value_at(data, row, &mut text)?), out);
            }
            if rows.columns.is_empty() {
                cells::put_bytes(&key::of(&Value::Null), out);
            }
            pace(1)?;
        }
    }
    Ok(())
}

/// Ends the bytes of a partial answer with their hash.
pub fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(hash::of_string(&bytes).to_le_bytes());
    bytes
}

/// The plan that gives the answer of `plan` from the partial answers of all its shards.
pub fn merging(plan: &Plan, partials: &[Vec<u8>]) -> Result<Plan, QueryError> {
    let (mut merged, damaged) =
        (plan.clone(), || QueryError::new("the partial answer of a shard is damaged"));
    for partial in partials {
        let is_whole =
            |(bytes, seal): &(&[u8], &[u8; 8])| hash::of_string(bytes).to_le_bytes() == **seal;
        let (mut bytes, _) = partial.split_last_chunk().filter(is_whole).ok_or_else(damaged)?;
        while !bytes.is_empty() {
            let value = cells::take_bytes(&mut bytes)
                .and_then(|encoded| key::decode(encoded).ok())
                .ok_or_else(damaged)?;
            merged.constants.push(Constant::Value(value.into_owned()));
        }
    }
    let constants = Vec::from_iter(plan.constants.len()..merged.constants.len());
    let (depth, mut node) = (depth_of_scalar_aggregate(&plan.answer.root), &mut merged.answer.root);
    for _ in 0..depth.unwrap_or(0) {
        node = &mut node.inputs[0];
    }
    let rows = Node::written(constants, node.width().max(1));
    *node = plan.numbered(match &node.operator {
        PhysicalOperator::Aggregate(measures) if depth.is_some() => rows.aggregate(
            measures.iter().enumerate().map(|(column, measure)| measure.merging(column)).collect(),
        ),
        _ => rows.arranged(node.arrangement().1.to_vec(), node.arrangement().2),
    });
    Ok(merged)
}
