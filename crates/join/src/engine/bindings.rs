//! Turning a rule's terms into codes, and its conditions into filters on codes.

use std::cmp::Ordering;

use quadrille_format::{Span, Value, key};
use quadrille_query::{Condition, Operator, Source, Term, Variable};
use quadrille_reader::{Damage, Found, Store, Trie};

use super::Argument;
use super::filter::{Against, Filter};
use crate::universe::Universe;

/// What the names in a rule stand for in one run.
pub struct Bindings<'a> {
    pub store: &'a Store,
    pub universe: &'a Universe<'a>,
    pub derived: Vec<Trie<'a>>,
    pub constants: &'a [Value<'a>],
}

impl<'a> Bindings<'a> {
    pub(super) fn trie(&self, source: &'a Source) -> Trie<'a> {
        match source {
            Source::Stored(record) => self.store.trie(record),
            Source::Derived(index) => self.derived[*index],
        }
    }

    /// The terms as arguments; `None` if a constant has no code, and so occurs in no relation.
    pub(super) fn arguments(&self, terms: &[Term]) -> Result<Option<Vec<Argument>>, Damage> {
        let argument = |term: &Term| match *term {
            Term::Variable(variable) => Ok(Some(Argument::Variable(variable))),
            Term::Constant(index) => {
                Ok(self.universe.code(&self.constants[index])?.map(Argument::Code))
            }
            Term::Any => Ok(Some(Argument::Any)),
        };
        terms.iter().map(argument).collect()
    }

    /// The filter for `condition`, given the `spans` that the variables lie in.
    pub(super) fn filter(&self, condition: &Condition, spans: &[Span]) -> Result<Filter, Damage> {
        let parts = |parts: &[Condition]| {
            parts.iter().map(|part| self.filter(part, spans)).collect::<Result<Vec<_>, _>>()
        };
        Ok(match *condition {
            Condition::Not(ref inner) => self.filter(inner, spans)?.negated(),
            Condition::All(ref inner) => Filter::all(parts(inner)?),
            Condition::Any(ref inner) => Filter::any(parts(inner)?),
            Condition::IsNull(term) => self.is_null(term),
            Condition::Compare(left, operator, right) => {
                let comparison = self.comparison(left, operator, right, spans)?;
                Filter::all([
                    self.is_null(left).negated(),
                    self.is_null(right).negated(),
                    comparison,
                ])
            }
        })
    }

    fn is_null(&self, term: Term) -> Filter {
        match (term, self.universe.null()) {
            (Term::Variable(variable), Some(null)) => {
                Filter::Within(variable, vec![Span::point(null.0)])
            }
            (Term::Constant(index), _) => Filter::constant(self.constants[index] == Value::Null),
            _ => Filter::constant(false),
        }
    }

    fn comparison(
        &self,
        left: Term,
        operator: Operator,
        right: Term,
        spans: &[Span],
    ) -> Result<Filter, Damage> {
        let ordered = |variable: Variable| self.universe.is_ordered(spans[variable.0]);
        Ok(match (left, right) {
            (Term::Variable(left), Term::Variable(right)) if left == right => {
                Filter::constant(operator.holds(Ordering::Equal))
            }
            (Term::Variable(left), Term::Variable(right)) => {
                if is_identity(operator) || ordered(left) && ordered(right) {
                    Filter::Codes(left, operator, right)
                } else {
                    Filter::Values(left, operator, Against::Variable(right))
                }
            }
            (Term::Variable(variable), Term::Constant(index)) => {
                self.against_value(variable, operator, &self.constants[index], ordered(variable))?
            }
            (Term::Constant(_), Term::Variable(_)) => {
                self.comparison(right, operator.mirrored(), left, spans)?
            }
            (Term::Constant(left), Term::Constant(right)) => {
                let [left, right] = [left, right].map(|index| key::of(&self.constants[index]));
                Filter::constant(operator.holds(left.cmp(&right)))
            }
            (Term::Any, _) | (_, Term::Any) => Filter::constant(false),
        })
    }

    /// Compares `variable` with `value`: by codes if its own are `ordered` as their values are.
    fn against_value(
        &self,
        variable: Variable,
        operator: Operator,
        value: &Value<'_>,
        ordered: bool,
    ) -> Result<Filter, Damage> {
        if is_identity(operator) {
            return Ok(match self.universe.code(value)? {
                Some(code) => Filter::against_code(variable, operator, code.0),
                None => Filter::constant(operator == Operator::NotEqual),
            });
        }
        let stored = self.universe.stored();
        let Found { rank, present } = stored.find(value)?;
        if !ordered {
            let against = if present {
                Against::Code(stored.shape().code(rank))
            } else {
                Against::Absent { key: key::of(value), rank }
            };
            return Ok(Filter::Values(variable, operator, against));
        }
        // An absent value lies just before the code of its rank.
        let operator = match operator {
            _ if present => operator,
            Operator::Less | Operator::AtMost => Operator::Less,
            _ => Operator::AtLeast,
        };
        Ok(Filter::against_code(variable, operator, rank))
    }
}

/// Whether the operator asks only if two values are the same, which any codes can tell.
fn is_identity(operator: Operator) -> bool {
    matches!(operator, Operator::Equal | Operator::NotEqual)
}
