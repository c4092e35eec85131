//! The hash join, which combines inputs that do not share a triejoin.

use quadrille_algebra::{Comparison, Condition};
use quadrille_value::Kind;

/// The first input of a hash join.
pub const LEFT: usize = 0;

/// The second input.
pub const RIGHT: usize = 1;

/// One input is read into a hash table, and each row of the other is looked up there.
///
/// Two rows *match* if they agree on the keys, and pass the inequalities and the residual conditions.
#[derive(Clone, Debug, Default)]
pub struct HashJoin {
    /// Which rows it gives.
    pub kind: JoinKind,
    /// The columns that must be equal.
    pub keys: Vec<JoinKey>,
    /// The columns that must be in some order. The table answers these by binary search.
    pub inequalities: Vec<Inequality>,
    /// What else must hold. The right's columns follow the left's here.
    pub residual: Vec<Condition>,
    /// A column of the left that must be true for its row to match any.
    pub guard: Option<usize>,
    /// How many of the first keys the right reads as [`OuterKeys`](crate::PhysicalOperator::OuterKeys). With
    /// any, this is a *dependent* join.
    pub outer_keys: usize,
    /// Whether the right must not be run before the left has asked for it, since it depends on that or
    /// may fail. The left then builds one table after another, and the right is run for each.
    pub is_lazy: bool,
    /// Whether its table is the same in every round of a recursion, and so is kept.
    pub is_kept: bool,
    /// Which input builds the table.
    pub build: Build,
    /// Which builds small tables instead, one after another, if only a few rows are wanted.
    pub under_limit: Option<Build>,
}

/// Which rows a join gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum JoinKind {
    /// Each pair that matches.
    #[default]
    Inner,
    /// The same, and each row of the left that has no match, with nulls.
    Left,
    /// Each row of the left that has a match.
    Semi,
    /// Each row of the left that has none.
    Anti,
    /// Each row of the left, and a column that is true if it has a match, and else null.
    Mark,
}

/// A column of each input that must be equal.
#[derive(Clone, Copy, Debug)]
pub struct JoinKey {
    /// That of the left, and that of the right.
    pub columns: [usize; 2],
    /// Whether null equals null.
    pub matches_null: bool,
}

/// A column of each input that must be in some order.
#[derive(Clone, Copy, Debug)]
pub struct Inequality {
    /// That of the left, and that of the right.
    pub columns: [usize; 2],
    /// How the first must compare with the second.
    pub comparison: Comparison,
    /// A type that holds the values of both, if one is known.
    pub kind: Option<Kind>,
}

/// A way to make the table.
#[derive(Clone, Debug, Default)]
pub struct Build {
    /// The input that it holds: [`LEFT`] or [`RIGHT`].
    pub side: usize,
    /// For each key, the type that both sides are compared as, unless they are compared as codes.
    pub value_types: Vec<Option<Kind>>,
}

impl JoinKind {
    /// Whether its rows have the columns of the right.
    pub fn shows_right(self) -> bool {
        matches!(self, Self::Inner | Self::Left)
    }

    /// Whether the rows of this `side` that have no match make a difference.
    pub fn preserves(self, side: usize) -> bool {
        side == LEFT && matches!(self, Self::Left | Self::Anti | Self::Mark)
    }
}
