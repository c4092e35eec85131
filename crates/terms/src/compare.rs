//! SPARQL's `=` and `<`, on items that are valued. `None` is an error.

use std::cmp::Ordering;

use quadrille_value::rdf::Parts;

use crate::item::TermValue;
use crate::moment::Moment;

/// Whether two items are equal. Of a literal whose value is not known, that is an error unless the
/// other is the same term, or is of a sort that no datatype has values of.
pub fn equal(left: &TermValue<'_>, right: &TermValue<'_>) -> Option<bool> {
    let is_unknown = |item: &TermValue<'_>| matches!(item, TermValue::Term(Parts::Typed(..)));
    let is_typed = |item: &TermValue<'_>| {
        item.is_literal() && item.tagged().is_none_or(|tagged| tagged.1.is_empty())
    };
    match (left, right) {
        (TermValue::Number(a), TermValue::Number(b)) => {
            Some(a.compare(*b) == Some(Ordering::Equal))
        }
        (TermValue::Bool(a), TermValue::Bool(b)) => Some(a == b),
        (TermValue::Moment(Moment::Span(a, _)), TermValue::Moment(Moment::Span(b, _))) => {
            Some(a == b)
        }
        (TermValue::Moment(a), TermValue::Moment(b)) if a.is_like(*b) => {
            a.compare(*b).map(Ordering::is_eq)
        }
        (TermValue::Term(a), TermValue::Term(b)) if a == b => Some(true),
        _ if (is_unknown(left) || is_unknown(right)) && is_typed(left) && is_typed(right) => None,
        _ => Some(false),
    }
}

/// Whether the order of two items is one that `holds` takes. NaN is in no order, and that is no error.
#[inline]
pub fn ordered(
    left: &TermValue<'_>,
    right: &TermValue<'_>,
    holds: fn(Ordering) -> bool,
) -> Option<bool> {
    match (left, right) {
        (TermValue::Number(a), TermValue::Number(b)) => Some(a.compare(*b).is_some_and(holds)),
        (TermValue::Bool(a), TermValue::Bool(b)) => Some(holds(a.cmp(b))),
        (TermValue::Moment(a), TermValue::Moment(b)) => a.compare(*b).map(holds),
        (TermValue::Term(Parts::Text(a, first)), TermValue::Term(Parts::Text(b, second)))
            if first == second =>
        {
            Some(holds(a.cmp(b)))
        }
        _ => None,
    }
}
