//! The aggregate functions.

use quadrille_format::{Kind, Type};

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

    /// The type of its result, if it takes values of the type `argument`.
    pub fn result(self, argument: Kind) -> Option<Kind> {
        Some(match (self, argument.base) {
            (Self::Count, _) => Type::Int.into(),
            (Self::Min | Self::Max, _) | (Self::Sum, Type::Null | Type::Int) => argument,
            (Self::Sum, Type::UInt | Type::Decimal) => Kind::widest_decimal(argument.scale),
            _ if argument.is_number() || argument == Type::Null => Type::Float.into(),
            _ => return None,
        })
    }

    /// The same, or else the error.
    pub fn checked_result(self, argument: Kind, place: &Place) -> Result<Kind, QueryError> {
        self.result(argument).ok_or_else(|| {
            QueryError::at(place, format!("{} needs numbers, and this is {argument}", self.name()))
        })
    }
}
