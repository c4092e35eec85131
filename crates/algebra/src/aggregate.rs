//! The aggregate functions.

use quadrille_value::{Kind, Type};

/// An aggregate function.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Aggregate {
    Count,
    Sum,
    Min,
    Max,
    Avg,
    BoolAnd,
    BoolOr,
    /// It is given [pieces](quadrille_functions::pieces).
    StringAgg,
    VarSamp,
    VarPop,
    StddevSamp,
    StddevPop,
    /// It is given [pairs](quadrille_functions::floats_of_pair).
    CovarSamp,
    CovarPop,
    /// It is given pieces too.
    ArrayAgg,
    /// The least of the commonest values.
    Mode,
    Quantile(Quantile),
}

/// The value that lies some part of the way through all values, in their order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantile {
    /// The part, from 0 to 1.
    pub fraction: f64,
    /// Whether it may lie between two values.
    pub is_continuous: bool,
    /// Whether the order starts with the greatest.
    pub descending: bool,
}

/// How much of an aggregate one group operator does; by default, all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AggregatePhase {
    /// Whether it is given partial results, and no values. Those of a count are counts.
    pub takes_partial: bool,
    /// Whether it gives a partial result: what it has kept of a group, as bytes, with nothing rounded.
    pub gives_partial: bool,
}

/// The aggregates that a query may call beside those of [`Aggregate::NAMES`].
#[rustfmt::skip]
pub(crate) const COMPOUND_NAMES: [&str; 20] = [
    "median", "percentile_cont", "percentile_disc", "quantile_cont", "quantile_disc", "any_value",
    "arg_min", "arg_max", "min_by", "max_by", "corr", "regr_count", "regr_avgx", "regr_avgy",
    "regr_sxx", "regr_syy", "regr_sxy", "regr_slope", "regr_intercept", "regr_r2",
];

impl Aggregate {
    /// Each one's names. The usual one comes first.
    pub const NAMES: [(&str, Self); 20] = [
        ("count", Self::Count),
        ("sum", Self::Sum),
        ("min", Self::Min),
        ("max", Self::Max),
        ("avg", Self::Avg),
        ("bool_and", Self::BoolAnd),
        ("bool_or", Self::BoolOr),
        ("string_agg", Self::StringAgg),
        ("variance", Self::VarSamp),
        ("var_pop", Self::VarPop),
        ("stddev", Self::StddevSamp),
        ("stddev_pop", Self::StddevPop),
        ("covar_samp", Self::CovarSamp),
        ("covar_pop", Self::CovarPop),
        ("array_agg", Self::ArrayAgg),
        ("mode", Self::Mode),
        ("list", Self::ArrayAgg),
        ("every", Self::BoolAnd),
        ("var_samp", Self::VarSamp),
        ("stddev_samp", Self::StddevSamp),
    ];

    /// The function with this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        let found = Self::NAMES.iter().find(|(known, _)| name.eq_ignore_ascii_case(known));
        found.map(|&(_, function)| function)
    }

    /// Its name.
    pub fn name(self) -> &'static str {
        Self::NAMES
            .iter()
            .find(|(_, function)| *function == self)
            .map_or("quantile", |entry| entry.0)
    }

    /// Whether it measures how far numbers are spread. It is then given floats or numerics.
    pub fn is_spread(self) -> bool {
        matches!(self, Self::VarSamp | Self::VarPop | Self::StddevSamp | Self::StddevPop)
    }

    /// Whether it measures how two numbers vary together.
    pub fn is_covariance(self) -> bool {
        matches!(self, Self::CovarSamp | Self::CovarPop)
    }

    /// Whether it keeps every value of a group, and reads them in their order at the end.
    pub fn is_holistic(self) -> bool {
        matches!(self, Self::StringAgg | Self::ArrayAgg | Self::Mode | Self::Quantile(_))
    }

    /// Whether its results cannot be merged as they are, so that partial ones need a form of their own.
    pub fn has_partial_form(self) -> bool {
        !matches!(self, Self::Count | Self::Min | Self::Max | Self::BoolAnd | Self::BoolOr)
    }

    /// The type of its result, if it takes values of the type `argument`.
    pub fn result(self, argument: Kind) -> Option<Kind> {
        Some(match (self, argument.base) {
            (Self::Count, _) => Type::Int.into(),
            (Self::StringAgg, _) => Type::Text.into(),
            (Self::BoolAnd | Self::BoolOr, Type::Bool | Type::Null) => Type::Bool.into(),
            (Self::BoolAnd | Self::BoolOr, _) => return None,
            (Self::CovarSamp | Self::CovarPop, _)
            | (Self::Quantile(Quantile { is_continuous: true, .. }), Type::Int | Type::UInt) => {
                Type::Float.into()
            }
            (Self::Min | Self::Max | Self::ArrayAgg | Self::Mode | Self::Quantile(_), _)
            | (Self::Sum, Type::Null | Type::Int)
            | (Self::Sum | Self::Avg, Type::Term) => argument,
            (Self::Sum, Type::UInt | Type::Decimal) => Kind::widest_decimal(argument.scale),
            _ if argument.is_exact_number() || argument == Kind::NUMERIC => Kind::NUMERIC,
            _ if argument.is_float() || argument == Type::Null => Type::Float.into(),
            _ => return None,
        })
    }
}

impl AggregatePhase {
    /// The type that this phase of a `function` gives, for values of the type `argument`.
    pub fn result(self, function: Aggregate, argument: Kind) -> Kind {
        if self.gives_partial {
            Type::Bytes.into()
        } else {
            function.result(argument).unwrap_or_default()
        }
    }
}
