//! The parameters of the aggregate, sort and limit operators.

use quadrille_value::Kind;

use crate::aggregate::{Aggregate, AggregatePhase};
use crate::error::SourceRange;

/// A value that is computed from one group.
#[derive(Clone, Debug, PartialEq)]
pub enum Measure {
    /// A column that the group's rows share.
    Key(usize),
    /// The number of rows.
    Rows,
    /// A function of a column.
    Of(ColumnAggregate),
}

/// An aggregate of the values of a column that are not null.
#[derive(Clone, Debug)]
pub struct ColumnAggregate {
    /// The function.
    pub function: Aggregate,
    /// The column.
    pub column: usize,
    /// The type of its values.
    pub kind: Kind,
    /// Whether each value counts only once.
    pub is_distinct: bool,
    /// Whether it is only one step of the aggregate.
    pub phase: AggregatePhase,
    /// Where it is written.
    pub place: SourceRange,
}

/// One column of an ordering.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    /// The column.
    pub column: usize,
    /// Whether the greatest value comes first.
    pub descending: bool,
    /// Whether nulls come before all values, rather than after.
    pub nulls_first: bool,
}

/// The rows that a limit keeps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limit {
    /// How many rows are passed over first.
    pub skip: Option<RowCount>,
    /// How many are then kept.
    pub take: Option<RowCount>,
    /// The count starts anew whenever one of this many first columns changes.
    pub per: usize,
}

/// A number of rows.
#[derive(Clone, Copy, Debug)]
pub enum RowCount {
    /// This many.
    Fixed(u64),
    /// An entry of [`LogicalQuery::constants`](crate::LogicalQuery::constants). Null is as if none were given.
    Constant(usize),
}

/// Two are equal if they compute the same, wherever they are written.
impl PartialEq for ColumnAggregate {
    fn eq(&self, other: &Self) -> bool {
        let parts = |of: &Self| (of.function, of.column, of.kind, of.is_distinct, of.phase);
        parts(self) == parts(other)
    }
}

impl ColumnAggregate {
    /// The type of its result.
    pub fn result(&self) -> Kind {
        self.phase.result(self.function, self.kind)
    }
}

impl Measure {
    /// The column that it is, if it is a key.
    pub fn key(&self) -> Option<usize> {
        if let Self::Key(column) = self { Some(*column) } else { None }
    }

    /// The same of another `column`.
    #[must_use]
    pub fn on(&self, column: usize) -> Self {
        match self {
            Self::Key(_) => Self::Key(column),
            Self::Rows => Self::Rows,
            Self::Of(aggregate) => Self::Of(ColumnAggregate { column, ..aggregate.clone() }),
        }
    }

    /// Its partial result, for some of a group's rows. It must not be of distinct values.
    #[must_use]
    pub fn partial(&self) -> Self {
        let Self::Of(aggregate) = self else { return self.clone() };
        let phase = AggregatePhase {
            gives_partial: aggregate.function.has_partial_form(),
            ..aggregate.phase
        };
        Self::Of(ColumnAggregate { phase, ..aggregate.clone() })
    }

    /// The same result, from a `column` of such partial ones.
    #[must_use]
    pub fn merging(&self, column: usize) -> Self {
        let (function, kind, phase, place) = match self {
            Self::Key(_) => return self.on(column),
            Self::Rows => (Aggregate::Count, Kind::default(), AggregatePhase::default(), 0..0),
            Self::Of(aggregate) => {
                (aggregate.function, aggregate.kind, aggregate.phase, aggregate.place.clone())
            }
        };
        let phase = AggregatePhase {
            takes_partial: function.has_partial_form() || function == Aggregate::Count,
            ..phase
        };
        Self::Of(ColumnAggregate { function, column, kind, is_distinct: false, phase, place })
    }

    /// What it is, if it is a function of a column.
    pub fn aggregate(&self) -> Option<&ColumnAggregate> {
        if let Self::Of(aggregate) = self { Some(aggregate) } else { None }
    }
}
