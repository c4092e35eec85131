//! The ways in which one row of a call can fail.

/// Why a row has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// The result does not fit its type.
    Overflow,
    /// The arguments make no sense, for this reason.
    Invalid(&'static str),
    /// The [`Meter`](crate::Meter) has stopped the call.
    Stopped,
}

/// The rows that have faults, which ascend. Such a row is null in the result.
pub type Faults = Vec<(usize, Fault)>;

/// The result for one row.
pub type RowResult<T> = Result<T, Fault>;
