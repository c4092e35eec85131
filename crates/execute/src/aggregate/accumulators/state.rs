//! What an aggregate keeps of each group.

use std::cmp::Ordering;

use quadrille_algebra::{Aggregate, AggregatePhase, ColumnAggregate, QueryError, SourceRange};
use quadrille_format::Code;
use quadrille_value::{Kind, Type};

use super::holistic::{Finaliser, GroupValues, OrderedValue};
use super::literals::LiteralSum;
use super::sums::{CovarianceSums, ExactSums, FloatSum};
use crate::error::{ExecuteError, Flow};
use crate::rows::RowBatch;

/// What has been seen of one column in each group.
#[derive(Clone)]
pub struct Accumulator {
    pub(super) function: Aggregate,
    pub(super) phase: AggregatePhase,
    place: Option<SourceRange>,
    /// The type of the column.
    pub(super) kind: Kind,
    /// The rows whose value is not null. A count stays at `u64::MAX` once it overflows.
    pub(super) counts: Vec<u64>,
    pub(super) state: AggregateState,
}

/// The state of each group that is specific to the aggregate function.
#[derive(Clone)]
pub(super) enum AggregateState {
    Nothing,
    Exact(ExactSums),
    Floats(Vec<FloatSum>),
    Literals(Vec<LiteralSum>),
    /// The least or the greatest code.
    Codes(Vec<Option<Code>>),
    /// The least or the greatest word; without any, the word furthest the other way.
    Words(Vec<i128>),
    /// The key of the least or the greatest string, or nothing; and the bytes in all of those.
    Keys(Vec<Vec<u8>>, usize),
    Covariances(Vec<CovarianceSums>),
    Gathered(GroupValues),
}

impl Accumulator {
    /// About the most bytes that it keeps for a group, beside any strings.
    pub const BYTES_PER_GROUP: usize = 64;

    /// An accumulator of no group, for a column that comes as values or else as codes.
    pub fn new(
        &ColumnAggregate { function, phase, kind, ref place, .. }: &ColumnAggregate,
        comes_as_values: bool,
    ) -> Self {
        let state = match function {
            Aggregate::Count => AggregateState::Nothing,
            Aggregate::Sum | Aggregate::Avg if kind.is_float() => {
                AggregateState::Floats(Vec::new())
            }
            Aggregate::Sum | Aggregate::Avg if kind == Type::Term => {
                AggregateState::Literals(Vec::new())
            }
            Aggregate::Sum | Aggregate::Avg => AggregateState::Exact(ExactSums::default()),
            _ if function.is_holistic() => AggregateState::Gathered(GroupValues::default()),
            _ if function.is_spread() || function.is_covariance() => {
                AggregateState::Covariances(Vec::new())
            }
            _ if comes_as_values && kind.is_string() => AggregateState::Keys(Vec::new(), 0),
            _ if comes_as_values => AggregateState::Words(Vec::new()),
            _ => AggregateState::Codes(Vec::new()),
        };
        Self { function, phase, place: Some(place.clone()), kind, counts: Vec::new(), state }
    }

    /// An accumulator of no group, which counts rows.
    pub fn of_rows() -> Self {
        let (kind, counts) = Default::default();
        Self {
            function: Aggregate::Count,
            phase: AggregatePhase::default(),
            place: None,
            kind,
            counts,
            state: AggregateState::Nothing,
        }
    }

    /// The same, of one group for each of `rows`.
    pub fn of_weights(rows: &RowBatch<'_>) -> Self {
        let mut counts = rows.weights.to_vec();
        counts.resize(rows.len, 1);
        Self { counts, ..Self::of_rows() }
    }

    /// An accumulator of the same function, and of no group.
    pub(super) fn emptied(&self) -> Self {
        let state = match self.state {
            AggregateState::Nothing => AggregateState::Nothing,
            AggregateState::Exact(_) => AggregateState::Exact(ExactSums::default()),
            AggregateState::Floats(_) => AggregateState::Floats(Vec::new()),
            AggregateState::Literals(_) => AggregateState::Literals(Vec::new()),
            AggregateState::Codes(_) => AggregateState::Codes(Vec::new()),
            AggregateState::Words(_) => AggregateState::Words(Vec::new()),
            AggregateState::Keys(..) => AggregateState::Keys(Vec::new(), 0),
            AggregateState::Covariances(_) => AggregateState::Covariances(Vec::new()),
            AggregateState::Gathered(_) => AggregateState::Gathered(GroupValues::default()),
        };
        Self { counts: Vec::new(), state, place: self.place.clone(), ..*self }
    }

    /// Adds empty groups, until it has this many.
    #[inline]
    pub fn resize(&mut self, groups: usize) {
        let worst = if self.direction().is_lt() { i128::MAX } else { i128::MIN };
        self.counts.resize(groups, 0);
        match &mut self.state {
            AggregateState::Nothing => {}
            AggregateState::Exact(sums) => sums.resize(groups),
            AggregateState::Floats(sums) => sums.resize(groups, FloatSum::default()),
            AggregateState::Literals(sums) => sums.resize(groups, LiteralSum::default()),
            AggregateState::Codes(codes) => codes.resize(groups, None),
            AggregateState::Words(words) => words.resize(groups, worst),
            AggregateState::Keys(all, _)
            | AggregateState::Gathered(GroupValues { lists: all, .. }) => {
                all.resize(groups, Vec::new())
            }
            AggregateState::Covariances(all) => all.resize(groups, CovarianceSums::default()),
        }
    }

    /// The bytes held. Its lists may have twice the room that they need.
    pub fn bytes(&self) -> usize {
        let (lists, strings) = match &self.state {
            AggregateState::Nothing => (0, 0),
            AggregateState::Exact(sums) => (sums.bytes(), 0),
            AggregateState::Floats(all) => (size_of_val(&all[..]), 0),
            AggregateState::Literals(all) => (size_of_val(&all[..]), 0),
            AggregateState::Codes(all) => (size_of_val(&all[..]), 0),
            AggregateState::Words(all) => (size_of_val(&all[..]), 0),
            AggregateState::Keys(all, bytes) => (size_of_val(&all[..]), *bytes),
            AggregateState::Gathered(all) => (0, all.bytes()),
            AggregateState::Covariances(all) => (size_of_val(&all[..]), 0),
        };
        2 * (size_of_val(&self.counts[..]) + lists) + strings
    }

    /// The rows that its last group has counted.
    pub fn last_count(&self) -> u64 {
        self.counts.last().copied().unwrap_or(0)
    }

    /// What makes its results from sorted values, if it is holistic.
    pub fn fold(&self) -> Option<Finaliser> {
        let (&Self { function, kind, phase, .. }, place) = (self, self.place.clone()?);
        function.is_holistic().then(|| {
            Finaliser::new(ColumnAggregate {
                function,
                column: 0,
                kind,
                is_distinct: false,
                phase,
                place,
            })
        })
    }

    /// Passes the values that it has gathered for a `group` to `visit`, with their copies.
    pub fn items(&self, group: usize, visit: impl FnMut(OrderedValue<'_>, u64) -> Flow) -> Flow {
        let AggregateState::Gathered(all) = &self.state else { return Ok(()) };
        all.in_order(group, self.counts[group], self.kind, visit)
    }

    /// Which way the wanted extreme lies.
    pub(super) fn direction(&self) -> Ordering {
        if matches!(self.function, Aggregate::Min | Aggregate::BoolAnd) {
            Ordering::Less
        } else {
            Ordering::Greater
        }
    }

    pub(super) fn overflow<T>(&self, what: &str) -> Flow<T> {
        let message = format!("overflow: {what}");
        let error = self
            .place
            .as_ref()
            .map_or(QueryError::new(&*message), |place| QueryError::at(place, &*message));
        Err(ExecuteError::Overflow(error).into())
    }
}
