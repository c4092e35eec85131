//! Comparisons.

use std::cmp::Ordering;
use std::fmt;

use quadrille_value::value::instant;
use quadrille_value::{Kind, Type, Value, ValueSet, calendar, key, rdf};

/// A comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    /// Each comparison's symbol; none comes after a prefix of itself.
    pub const SYMBOLS: [(&str, Self); 8] = [
        ("!=", Self::NotEqual),
        ("<>", Self::NotEqual),
        ("<=", Self::AtMost),
        (">=", Self::AtLeast),
        ("==", Self::Equal),
        ("=", Self::Equal),
        ("<", Self::Less),
        (">", Self::Greater),
    ];

    /// The comparison that holds of two values just where this one does not.
    #[must_use]
    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::AtLeast,
            Self::AtMost => Self::Greater,
            Self::Greater => Self::AtMost,
            Self::AtLeast => Self::Less,
        }
    }

    /// Whether it holds of two values that compare so.
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::AtMost => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::AtLeast => ordering.is_ge(),
        }
    }

    /// Whether it asks only if two values are the same, which any codes can tell.
    pub fn is_identity(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Whether it holds of two values. It never does of null.
    pub fn holds_of(self, left: &Value<'_>, right: &Value<'_>) -> bool {
        if let (Value::Term(left), Value::Term(right), true) = (left, right, self.is_identity()) {
            // The key of a literal would have to be parsed from it.
            return self.holds(left.cmp(right));
        }
        let are_values = *left != Value::Null && *right != Value::Null;
        are_values && self.holds(key::of(left).cmp(&key::of(right)))
    }

    /// The values of which it holds, with `right` on its right.
    pub fn values(self, right: &Value<'_>) -> ValueSet {
        ValueSet::ordered(right, |order| *right != Value::Null && self.holds(order))
    }

    /// Whether it holds of an RDF `term` and something of type `kind`.
    ///
    /// Text stands for the term that it would match as a constant, and two terms are equal only if
    /// they are the same. Otherwise a literal of a number, a boolean or an instant compares by its
    /// value, and other terms by their spelling. Two of different classes have no order, and are
    /// unequal.
    pub fn holds_of_term(self, term: &Value<'_>, right: &Value<'_>, kind: Kind) -> bool {
        let [left, right] = [as_term(term, Type::Term.into()), as_term(right, kind)];
        if self.needs_no_value(&right) || left == Value::Null {
            return self.holds_of(&left, &right);
        }
        let [left, right] = [left, right].map(|side| {
            let mut key = Vec::new();
            key::encode_by_value(&side, &mut key);
            key
        });
        if left[0] == right[0] { self.holds(left.cmp(&right)) } else { self == Self::NotEqual }
    }

    /// The RDF terms of which it holds, with a constant of type `kind` on its right.
    /// In an ordering, a plain literal that spells an instant stands for that too.
    pub fn terms(self, right: &Value<'_>, kind: Kind) -> ValueSet {
        let right = as_term(right, kind);
        if self.needs_no_value(&right) {
            return self.values(&right);
        }
        if self == Self::NotEqual {
            let others = [Self::Equal.terms(&right, kind), ValueSet::only(&Value::Null)];
            return ValueSet::union(others).complement();
        }
        let spelled = match &right {
            Value::Term(term) => term
                .strip_prefix('"')
                .and_then(|rest| calendar::parse_timestamp(rest.strip_suffix('"')?)),
            _ => None,
        };
        let readings = spelled.map(instant).into_iter().chain([right]);
        ValueSet::union(
            readings.map(|reading| ValueSet::ordered_terms(&reading, |order| self.holds(order))),
        )
    }

    /// Whether the value of a term is beside the point, with `right` on its right.
    pub fn needs_no_value(self, right: &Value<'_>) -> bool {
        *right == Value::Null || self.is_identity() && matches!(right, Value::Term(_))
    }

    /// The comparison that says the same with its sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            symmetric => symmetric,
        }
    }
}

/// `value`, which is of type `kind`, as it is compared with an RDF term.
fn as_term<'v>(value: &'v Value<'_>, kind: Kind) -> Value<'v> {
    match (value.borrowed(), kind.base) {
        (Value::Text(text), Type::Text) => rdf::term_of(text),
        (Value::Text(term), Type::Term) => Value::Term(term),
        (other, _) => other,
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(["=", "!=", "<", "<=", ">", ">="][*self as usize])
    }
}
