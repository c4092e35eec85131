//! Window functions: values of a row that depend on the other rows of its partition.

use quadrille_value::Kind;

use crate::error::SourceRange;
use crate::group_sort_limit::{Measure, RowCount, SortKey};

/// The functions that need a window.
#[rustfmt::skip]
pub(crate) const WINDOW_NAMES: [&str; 11] = [
    "row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile", "lag", "lead",
    "first_value", "last_value", "nth_value",
];

/// Some functions of rows that are partitioned and ordered in one way. Numbers are columns of the input.
#[derive(Clone, Debug)]
pub struct Window {
    /// What the rows of a partition agree on.
    pub partition: Vec<usize>,
    /// Their order. Rows that agree on these keys are *peers*.
    pub order: Vec<SortKey>,
    /// Each of these adds a column.
    pub functions: Vec<WindowFunction>,
    /// If all functions are ranks, the greatest `rank` that is wanted. Other rows may be left out.
    pub top: Option<RowCount>,
}

/// One function of a [`Window`].
#[derive(Clone, Debug)]
pub struct WindowFunction {
    /// What it computes.
    pub operation: WindowOperation,
    /// The rows that it reads, if it is an aggregate or takes the nth of them.
    pub frame: Frame,
    /// The type of its result.
    pub kind: Kind,
    /// Where it is written.
    pub place: SourceRange,
}

/// What a [`WindowFunction`] computes.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum WindowOperation {
    RowNumber,
    /// A number that no other row of the partition gets, in this round of a recursion or in any other.
    CopyNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// The number of the row's part, where the partition is cut into so many.
    Ntile(WindowInteger),
    /// The value so many rows away in the partition, or else that of the column `default`.
    Shifted {
        value: usize,
        step: RowStep,
        default: Option<usize>,
        skips_nulls: bool,
    },
    /// The value so many rows into the frame, from 1. A step backwards starts at its end.
    Nth {
        value: usize,
        step: RowStep,
        skips_nulls: bool,
    },
    Aggregate(Measure),
}

/// An integer that a function or a frame is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum WindowInteger {
    Fixed(i64),
    Column(usize),
}

/// A way from one row to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct RowStep {
    pub count: WindowInteger,
    pub backwards: bool,
}

/// The rows of its partition that belong to a row. Neither bound moves back from one row to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// The first row, and the last.
    pub bounds: [FrameBound; 2],
    /// What is left out between them.
    pub exclusion: Exclusion,
}

/// One end of a [`Frame`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum FrameBound {
    /// That end of the partition.
    #[default]
    Unbounded,
    Rows(RowStep),
    /// That end of a group of peers.
    Groups(RowStep),
    /// That end of the rows whose `key` lies within the current row's `limit`. Both are of this `kind`,
    /// and the key is in the window's order.
    Range {
        key: usize,
        limit: usize,
        kind: Kind,
    },
}

/// The rows around the current one that a [`Frame`] leaves out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Exclusion {
    #[default]
    Nothing,
    CurrentRow,
    /// The row and its peers.
    Group,
    /// Its peers, but not itself.
    Ties,
}

impl WindowOperation {
    /// What SQL calls it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::RowNumber => "row_number",
            Self::CopyNumber => "copy_number",
            Self::Rank => "rank",
            Self::DenseRank => "dense_rank",
            Self::PercentRank => "percent_rank",
            Self::CumeDist => "cume_dist",
            Self::Ntile(_) => "ntile",
            Self::Shifted { step, .. } => {
                if step.backwards {
                    "lag"
                } else {
                    "lead"
                }
            }
            Self::Nth { step, .. } => {
                if step.backwards {
                    "last_value"
                } else {
                    "nth_value"
                }
            }
            Self::Aggregate(measure) => {
                measure.aggregate().map_or("count", |aggregate| aggregate.function.name())
            }
        }
    }
}

impl RowStep {
    /// The way from a row to itself.
    pub const NONE: Self = Self { count: WindowInteger::Fixed(0), backwards: false };
}

impl Frame {
    /// The rows from the start of the partition to the last peer.
    pub const RUNNING: Self = Self {
        bounds: [FrameBound::Unbounded, FrameBound::Groups(RowStep::NONE)],
        exclusion: Exclusion::Nothing,
    };

    /// Whether it is the whole partition.
    pub fn is_whole(&self) -> bool {
        *self == Self::default()
    }
}

impl WindowFunction {
    /// Lets `visit` change each column that it reads.
    pub fn visit_columns(&mut self, visit: &mut impl FnMut(&mut usize)) {
        let (mut columns, mut numbers) = (Vec::new(), Vec::new());
        match &mut self.operation {
            WindowOperation::Ntile(parts) => numbers.push(parts),
            WindowOperation::Shifted { value, step, default, .. } => {
                columns.extend(default.as_mut().into_iter().chain([value]));
                numbers.push(&mut step.count);
            }
            WindowOperation::Nth { value, step, .. } => {
                columns.push(value);
                numbers.push(&mut step.count);
            }
            WindowOperation::Aggregate(Measure::Of(aggregate)) => {
                columns.push(&mut aggregate.column)
            }
            _ => {}
        }
        for bound in &mut self.frame.bounds {
            match bound {
                FrameBound::Unbounded => {}
                FrameBound::Rows(step) | FrameBound::Groups(step) => numbers.push(&mut step.count),
                FrameBound::Range { key, limit, .. } => columns.extend([key, limit]),
            }
        }
        for number in numbers {
            if let WindowInteger::Column(column) = number {
                columns.push(column);
            }
        }
        columns.into_iter().for_each(visit);
    }

    /// Whether its result depends on the order among peers.
    fn sees_ties(&self) -> bool {
        match self.operation {
            WindowOperation::Rank
            | WindowOperation::DenseRank
            | WindowOperation::PercentRank
            | WindowOperation::CumeDist => false,
            WindowOperation::Aggregate(_) => {
                self.frame.bounds.iter().any(|bound| matches!(bound, FrameBound::Rows(_)))
            }
            _ => true,
        }
    }
}

impl Window {
    /// Lets `visit` change each column that it reads.
    pub fn visit_columns(&mut self, mut visit: impl FnMut(&mut usize)) {
        let keys = self.order.iter_mut().map(|key| &mut key.column);
        self.partition.iter_mut().chain(keys).for_each(&mut visit);
        self.functions.iter_mut().for_each(|function| function.visit_columns(&mut visit));
    }

    /// Whether some result depends on the order among peers.
    pub fn sees_ties(&self) -> bool {
        self.functions.iter().any(WindowFunction::sees_ties)
    }
}
