//! Variables and terms.

/// A variable of one join.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Variable(pub usize);

/// An argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// A variable.
    Variable(Variable),
    /// An entry of [`LogicalQuery::constants`](crate::LogicalQuery::constants).
    Constant(usize),
    /// A variable that stands nowhere else.
    Any,
}

impl Term {
    /// The variable, if it is one.
    pub fn variable(self) -> Option<Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}
