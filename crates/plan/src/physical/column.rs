//! What is known of one column of a node.

use quadrille_value::decimal::MAX_DIGITS;
use quadrille_value::{Kind, Type};

/// The most digits in a 64-bit integer.
const INT_DIGITS: u8 = 20;

/// One column of a node's rows.
#[derive(Clone, Copy, Debug)]
pub struct NodeColumn {
    /// Its type if it comes as values, or `None` if it comes as codes. Only keys are sure to have codes, so what is
    /// carried or computed comes as values.
    pub value_type: Option<Kind>,
    /// What its values are certain to be, in either form.
    pub content: ColumnContent,
    /// Whether it may hold null.
    pub has_nulls: bool,
    /// Whether all its codes exist before it is run. Some operators give codes to new values.
    pub has_fixed_codes: bool,
    /// Whether a filter on it reaches the key of a trie, and so skips rows without reading them.
    pub is_key: bool,
    /// About how many distinct values it has.
    pub distinct: f64,
    /// The same before any condition.
    pub domain: f64,
    /// The rows of the relation that it comes from.
    pub source_rows: f64,
}

/// What the values of a column are certain to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnContent {
    /// Nothing is known.
    Unknown,
    /// Values of this type.
    Of(Kind),
    /// This constant of the query.
    Constant(usize),
}

impl NodeColumn {
    /// A column of codes, of which nothing is known but that there are so many `rows`.
    pub(crate) fn codes(rows: f64) -> Self {
        Self {
            value_type: None,
            content: ColumnContent::Unknown,
            has_nulls: true,
            has_fixed_codes: false,
            is_key: false,
            distinct: rows,
            domain: rows,
            source_rows: rows,
        }
    }

    /// A column of about so many `distinct` values that the query computes.
    pub(crate) fn values(kind: Kind, distinct: f64) -> Self {
        Self { value_type: Some(kind), content: ColumnContent::Of(kind), ..Self::codes(distinct) }
    }

    /// A column that has one of the query's constants.
    pub(crate) fn constant(index: usize) -> Self {
        Self { content: ColumnContent::Constant(index), has_fixed_codes: true, ..Self::codes(1.0) }
    }

    /// The same, where only so many `rows` are left.
    pub(crate) fn within(self, rows: f64) -> Self {
        Self { distinct: self.distinct.min(rows).max(1.0), ..self }
    }

    /// The same, where it must equal `other`.
    pub(crate) fn meeting(self, other: &Self) -> Self {
        Self {
            has_nulls: self.has_nulls && other.has_nulls,
            is_key: self.is_key || self.value_type == other.value_type && other.is_key,
            has_fixed_codes: self.has_fixed_codes
                || other.value_type.is_none() && other.has_fixed_codes,
            distinct: self.distinct.min(other.distinct),
            domain: self.domain.min(other.domain),
            ..self
        }
    }

    /// The same, as a dependent join gives it to its right.
    pub(crate) fn as_outer_key(self) -> Self {
        Self { is_key: false, has_fixed_codes: true, ..self }
    }

    /// The type of its values, if that is certain.
    pub(crate) fn kind(&self) -> Option<Kind> {
        if let ColumnContent::Of(kind) = self.content { Some(kind) } else { None }
    }

    /// Whether it comes as strings.
    pub(crate) fn has_strings(&self) -> bool {
        self.value_type.is_some_and(Kind::is_string)
    }
}

/// A type that is certain to hold every value of two others, unchanged and in their order.
pub fn holding_both(first: Kind, second: Kind) -> Option<Kind> {
    let whole_digits = |kind: Kind| match kind.base {
        Type::Decimal => kind.precision - kind.scale,
        _ => INT_DIGITS,
    };
    match (first.base, second.base) {
        _ if first == second => Some(first),
        (_, Type::Null) => Some(first),
        (Type::Null, _) => Some(second),
        _ if first.is_exact_number() && second.is_exact_number() => {
            let scale = first.scale.max(second.scale);
            let digits = whole_digits(first).max(whole_digits(second)) + scale;
            (digits <= MAX_DIGITS).then(|| Kind::widest_decimal(scale))
        }
        _ => first.has_words_of(second).then(|| first.base.into()),
    }
}
