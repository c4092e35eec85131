//! Turning comparisons of RDF terms into filters on codes.
//!
//! The dictionary has the literals in the order of their values, so a comparison with a constant
//! comes to a few spans. Where codes say nothing of order, each value is read and tested.

use std::sync::Arc;

use quadrille_algebra::{Comparison, Term, Variable};
use quadrille_format::{Code, Span};
use quadrille_join::{CodeTerm, Filter, TrieQuery};
use quadrille_reader::PageError;
use quadrille_value::{Kind, Type, Value, ValueSet, key};

use crate::dictionary::query_dictionary::QueryDictionary;

/// What the sides of a comparison stand for.
pub struct TermFilterTranslator<'f, 'a> {
    pub dictionary: &'a QueryDictionary<'a>,
    pub constants: &'a [Value<'a>],
    pub join: &'f TrieQuery<'a>,
}

impl<'a> TermFilterTranslator<'_, 'a> {
    /// The filter for an RDF term on the left, and something of type `kind` on the right.
    pub fn compare(
        &self,
        left: Term,
        comparison: Comparison,
        right: Term,
        kind: Kind,
    ) -> Result<Filter<'a>, PageError> {
        let each_pair = || self.test_each_pair([left, right], comparison, kind);
        match (left, right) {
            (Term::Variable(variable), Term::Constant(index)) => {
                self.within(variable, comparison.terms(&self.constants[index], kind))
            }
            (Term::Variable(left), Term::Variable(right))
                if kind == Type::Term && self.is_ordered(left) && self.is_ordered(right) =>
            {
                // The terms that are sure to have no value compare as their codes do. Where the
                // dictionary has the others by their spelling, those start with a quote.
                let first = if self.dictionary.stored().orders_literals() { "" } else { "#" };
                let spans =
                    self.spans(&Comparison::AtLeast.terms(&Value::Term(first.into()), kind))?;
                let covers =
                    |variable| spans.iter().any(|span| span.covers(self.join.span(variable)));
                let by_codes = Filter::Codes(left, comparison, right);
                if covers(left) && covers(right) {
                    return Ok(by_codes);
                }
                let are_names = Filter::all(
                    [left, right].map(|variable| Filter::within(variable, spans.clone())),
                );
                let others = Filter::All(vec![are_names.clone().negated(), each_pair()]);
                Ok(Filter::Any(vec![Filter::all([are_names, by_codes]), others]))
            }
            _ => Ok(each_pair()),
        }
    }

    fn is_ordered(&self, variable: Variable) -> bool {
        self.dictionary.is_ordered(self.join.span(variable))
    }

    fn spans(&self, set: &ValueSet) -> Result<Vec<Span>, PageError> {
        let ranks =
            self.dictionary.stored().ranks(set)?.into_iter().filter(|ranks| !ranks.is_empty());
        Ok(ranks.map(|ranks| Span { min: Code(ranks.start), max: Code(ranks.end - 1) }).collect())
    }

    fn within(&self, variable: Variable, set: ValueSet) -> Result<Filter<'a>, PageError> {
        let dictionary = self.dictionary;
        if self.is_ordered(variable) && dictionary.stored().orders_literals() {
            return Ok(Filter::within(variable, self.spans(&set)?));
        }
        let test = move |code: &dyn Fn(usize) -> Code| {
            Ok(match dictionary.value_in_span(code(0), &mut Vec::new())? {
                Value::Text(term) => set.contains(&key::of(&Value::Term(term))),
                other => set.contains(&key::of(&other)),
            })
        };
        Ok(Filter::Test(Arc::new(test), vec![CodeTerm::Variable(variable)]))
    }

    fn test_each_pair(&self, sides: [Term; 2], comparison: Comparison, kind: Kind) -> Filter<'a> {
        let (dictionary, constants) = (self.dictionary, self.constants);
        let holds = move |code: &dyn Fn(usize) -> Code| {
            let [left, right] = &mut [Vec::new(), Vec::new()];
            let [left, right] = [(0, left), (1, right)].map(|(side, text)| match sides[side] {
                Term::Constant(index) => Ok(constants[index].borrowed()),
                Term::Variable(_) => dictionary.value_in_span(code(side), text),
                Term::Any => Ok(Value::Null),
            });
            Ok(comparison.holds_of_term(&left?, &right?, kind))
        };
        if sides.iter().all(|side| side.variable().is_none()) {
            return Filter::constant(holds(&|_| Code(0)) == Ok(true));
        }
        let argument =
            |side: Term| side.variable().map_or(CodeTerm::Code(Code(0)), CodeTerm::Variable);
        Filter::Test(Arc::new(holds), sides.map(argument).into())
    }
}
