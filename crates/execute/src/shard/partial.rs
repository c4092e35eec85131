//! Answers that need every shard: an aggregate without groups, or the first rows in an order.
//!
//! Such an answer is cut in two. Each shard runs the lower half, and writes its few rows as bytes.
//! The upper half is then run once, on the rows of all shards.

use quadrille_algebra::{Constant, Count, Measure, Operator, Query, QueryError, Values, Window};
use quadrille_format::{Value, cells, hash, key};

use crate::error::Flow;
use crate::rows::Rows;
use crate::session::Session;

/// How many operators lie above the aggregate without groups that `tree` ends in, if it does.
fn depth_of_total(tree: &Operator) -> Option<usize> {
    match tree {
        Operator::Group(_, measures) => measures.iter().all(|own| own.key().is_none()).then_some(0),
        Operator::Union(_) => None,
        _ => Some(1 + depth_of_total(tree.inputs().first()?)?),
    }
}

/// Whether the shards of `answer` must be merged.
pub fn is_needed(answer: &Operator) -> bool {
    depth_of_total(answer).is_some() || answer.arrangement().2.is_some()
}

/// The lower half of an answer.
pub struct Lower {
    pub tree: Operator,
    /// How many operators of that lie above the rows that are cut into shards.
    depth: usize,
}

impl Lower {
    pub fn of(session: &Session<'_>, answer: &Operator) -> Result<Self, QueryError> {
        if let Some(Operator::Group(input, measures)) =
            depth_of_total(answer).map(|depth| below(answer, depth))
        {
            if measures.iter().filter_map(Measure::summary).any(|own| own.is_distinct) {
                return Err(QueryError::new(
                    "an aggregate of distinct values without groups cannot be sharded; aggregate a subquery with DISTINCT instead",
                ));
            }
            return Ok(Self {
                tree: Operator::Group(
                    input.clone(),
                    measures.iter().map(Measure::partial).collect(),
                ),
                depth: 1,
            });
        }
        let (mut tree, mut rows) = (answer, u64::MAX);
        // A limit that is an option lies on top of the query's own, which then decides.
        while let Operator::Limit(input, window) = tree {
            (tree, rows) = (input, session.constants.rows_in(window)?.end);
        }
        let (tree, order, _) = tree.arrangement();
        let window = Window { take: Some(Count::Fixed(rows)), ..Window::default() };
        Ok(Self {
            tree: tree.clone().arranged(order.to_vec(), Some(window)),
            depth: 1 + usize::from(!order.is_empty()),
        })
    }

    /// The rows that are cut into shards.
    pub fn input(&self) -> &Operator {
        below(&self.tree, self.depth)
    }
}

fn below(tree: &Operator, depth: usize) -> &Operator {
    (0..depth).fold(tree, |own, _| &own.inputs()[0])
}

/// Appends `rows` of a lower half to `out`. A row without columns is written as one null.
pub fn write(session: &Session<'_>, rows: &Rows<'_>, out: &mut Vec<u8>) -> Flow {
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

/// The query that gives the answer of `query` from the partial answers of all its shards.
pub fn merging(query: &Query, partials: &[Vec<u8>]) -> Result<Query, QueryError> {
    let (mut merged, damaged) =
        (query.clone(), || QueryError::new("the partial answer of a shard is damaged"));
    for partial in partials {
        let is_whole =
            |(bytes, seal): &(&[u8], &[u8; 8])| hash::of_string(bytes).to_le_bytes() == **seal;
        let (mut bytes, _) = partial.split_last_chunk().filter(is_whole).ok_or_else(damaged)?;
        while !bytes.is_empty() {
            let value = cells::take_bytes(&mut bytes)
                .and_then(|own| key::decode(own).ok())
                .ok_or_else(damaged)?;
            merged.constants.push(Constant::Value(value.into_owned()));
        }
    }
    let constants = Vec::from_iter(query.constants.len()..merged.constants.len());
    let (depth, mut tree) = (depth_of_total(&query.answer.tree), &mut merged.answer.tree);
    for _ in 0..depth.unwrap_or(0) {
        tree = &mut tree.inputs_mut()[0];
    }
    let rows = Operator::Values(Values::Written(constants, tree.width().max(1)));
    *tree = match tree {
        Operator::Group(_, measures) if depth.is_some() => Operator::Group(
            rows.into(),
            measures.iter().enumerate().map(|(column, own)| own.merging(column)).collect(),
        ),
        _ => rows.arranged(tree.arrangement().1.to_vec(), tree.arrangement().2),
    };
    Ok(merged)
}
