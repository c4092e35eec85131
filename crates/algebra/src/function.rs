//! The aggregate functions.

use quadrille_format::Type;

use crate::error::{Place, QueryError};

/// An aggregate function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

impl Function {
    const NAMES: [(&str, Self); 5] = [
        ("count", Self::Count),
        ("sum", Self::Sum),
        ("min", Self::Min),
        ("max", Self::Max),
        ("avg", Self::Avg),
    ];

    /// The function with this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .find(|(known, _)| name.eq_ignore_ascii_case(known))
            .map(|&(_, function)| function)
    }

    /// Its name.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// The type of its result.
    pub fn result(self, argument: Type, place: &Place) -> Result<Type, QueryError> {
        match (self, argument) {
            (Self::Count, _) => Ok(Type::Int),
            (Self::Min | Self::Max, _) | (Self::Sum, Type::Null | Type::Int | Type::Float) => {
                Ok(argument)
            }
            (Self::Avg, Type::Null | Type::Int | Type::Float) => Ok(Type::Float),
            _ => Err(QueryError::at(
                place,
                format!("{} needs numbers, and this is {argument}", self.name()),
            )),
        }
    }
}
