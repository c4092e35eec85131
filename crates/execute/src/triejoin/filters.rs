//! Turning conditions on values into filters on codes.

use std::cmp::Ordering;
use std::sync::Arc;

use quadrille_algebra::{Comparison, Condition, Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_join::{CodeTerm, Filter, TrieQuery};
use quadrille_reader::{PageError, SearchResult};
use quadrille_value::{Value, key};

use super::term_filters::TermFilterTranslator;
use crate::dictionary::query_dictionary::QueryDictionary;
use crate::session::constants::Constants;

/// What the terms of a condition stand for.
pub struct FilterTranslator<'f, 'a> {
    pub dictionary: &'a QueryDictionary<'a>,
    pub constants: &'a Constants<'a>,
    /// The join, which has its atoms and so knows the spans of its variables.
    pub join: &'f TrieQuery<'a>,
    /// The bytes for putting the values that the query has made in order.
    pub room: usize,
}

impl<'a> FilterTranslator<'_, 'a> {
    /// The variable of `condition` and the codes that pass, if those are one span.
    pub fn span_of(&self, condition: &Condition) -> Result<Option<(Variable, Span)>, PageError> {
        let (dictionary, constants) = (self.dictionary, self.constants);
        let (variable, comparison, index) = match *condition {
            Condition::Compare(Term::Variable(variable), comparison, Term::Constant(index)) => {
                (variable, comparison, index)
            }
            Condition::Compare(Term::Constant(index), comparison, Term::Variable(variable)) => {
                (variable, comparison.mirrored(), index)
            }
            _ => return Ok(None),
        };
        let value = &constants[index];
        let span = match comparison {
            _ if *value == Value::Null => Span::EMPTY,
            Comparison::Equal => dictionary.code(value)?.map_or(Span::EMPTY, Span::point),
            _ if comparison == Comparison::NotEqual || !self.is_ordered(variable) => {
                return Ok(None);
            }
            _ => {
                let SearchResult { rank, present } = constants.find(index, dictionary.stored())?;
                let is_after = matches!(comparison, Comparison::AtMost | Comparison::Greater);
                let cut = Code(rank + u32::from(present && is_after));
                match (comparison.holds(Ordering::Less), dictionary.null()) {
                    (true, Some(null @ Code(0))) => Span::below(cut).meet(Span::above(null)),
                    (true, _) => Span::below(cut),
                    (false, _) => Span { min: cut, ..Span::ALL },
                }
            }
        };
        Ok(Some((variable, span)))
    }

    pub fn of(&self, condition: &Condition) -> Result<Filter<'a>, PageError> {
        if let Some((variable, span)) = self.span_of(condition)? {
            return Ok(Filter::within(variable, vec![span]));
        }
        let parts = |parts: &[Condition]| {
            Result::<Vec<_>, _>::from_iter(parts.iter().map(|part| self.of(part)))
        };
        Ok(match *condition {
            Condition::Not(ref inner) => self.of(inner)?.negated(),
            Condition::All(ref inner) => Filter::all(parts(inner)?),
            Condition::Any(ref inner) => Filter::any(parts(inner)?),
            Condition::IsNull(term) => self.is_null(term),
            Condition::Holds(_) => unreachable!("expressions are tested on the matches"),
            Condition::Compare(left, comparison, right) => Filter::all([
                self.is_null(left).negated(),
                self.is_null(right).negated(),
                self.compare(left, comparison, right)?,
            ]),
            Condition::CompareTerm(left, comparison, right @ Term::Constant(index), _)
                if comparison.needs_no_value(&self.constants[index]) =>
            {
                self.of(&Condition::Compare(left, comparison, right))?
            }
            Condition::CompareTerm(left, comparison, right, kind) => {
                let Self { dictionary, constants, join, .. } = *self;
                TermFilterTranslator { dictionary, constants, join }
                    .compare(left, comparison, right, kind)?
            }
        })
    }

    fn is_null(&self, term: Term) -> Filter<'a> {
        match (term, self.dictionary.null()) {
            (Term::Variable(variable), Some(null)) => {
                Filter::Within(variable, vec![Span::point(null)])
            }
            (Term::Constant(index), _) => Filter::constant(self.constants[index] == Value::Null),
            _ => Filter::constant(false),
        }
    }

    /// Whether the codes of `variable` sort as their values do.
    fn is_ordered(&self, variable: Variable) -> bool {
        self.dictionary.is_ordered(self.join.span(variable))
    }

    fn compare(
        &self,
        left: Term,
        comparison: Comparison,
        right: Term,
    ) -> Result<Filter<'a>, PageError> {
        let dictionary = self.dictionary;
        Ok(match (left, right) {
            (Term::Variable(left), Term::Variable(right)) if left == right => {
                Filter::constant(comparison.holds(Ordering::Equal))
            }
            (Term::Variable(left), Term::Variable(right)) => {
                if comparison.is_identity() || self.is_ordered(left) && self.is_ordered(right) {
                    return Ok(Filter::Codes(left, comparison, right));
                }
                let order = dictionary.order(self.room)?;
                let test = move |code: &dyn Fn(usize) -> Code| match &order {
                    Some(order) => Ok(comparison.holds(order.of(code(0)).cmp(&order.of(code(1))))),
                    None => {
                        dictionary.compare(code(0), code(1)).map(|order| comparison.holds(order))
                    }
                };
                Filter::Test(Arc::new(test), [left, right].map(CodeTerm::Variable).into())
            }
            (Term::Variable(variable), Term::Constant(index)) => {
                self.compare_with(variable, comparison, &self.constants[index])?
            }
            (Term::Constant(_), Term::Variable(_)) => {
                self.compare(right, comparison.mirrored(), left)?
            }
            (Term::Constant(left), Term::Constant(right)) => {
                let [left, right] = [left, right].map(|index| key::of(&self.constants[index]));
                Filter::constant(comparison.holds(left.cmp(&right)))
            }
            (Term::Any, _) | (_, Term::Any) => Filter::constant(false),
        })
    }

    /// The filter for a comparison with a `value` that is no [span](Self::span_of).
    fn compare_with(
        &self,
        variable: Variable,
        comparison: Comparison,
        value: &Value<'_>,
    ) -> Result<Filter<'a>, PageError> {
        let dictionary = self.dictionary;
        if comparison.is_identity() {
            return Ok(match dictionary.code(value)? {
                Some(code) => Filter::against_code(variable, comparison, code),
                None => Filter::constant(comparison == Comparison::NotEqual),
            });
        }
        let place = dictionary.place_of(value)?;
        let test = move |code: &dyn Fn(usize) -> Code| {
            dictionary.compare_with(code(0), &place).map(|order| comparison.holds(order))
        };
        Ok(Filter::Test(Arc::new(test), vec![CodeTerm::Variable(variable)]))
    }
}
