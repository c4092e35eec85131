//! Which columns of a tree come as values, and not as codes.
//!
//! Only keys are sure to be in the dictionary. What is carried or computed stays a value for as
//! long as nothing joins it.

use quadrille_format::{Kind, Type, Vector};

use crate::constant::Constant;
use crate::join::{Join, Source};
use crate::operator::{Expression, Measure, Operator};
use crate::query::Query;
use crate::term::Term;

impl Query {
    /// The type of a column of `tree`, if it comes as values.
    pub fn value_kind(&self, tree: &Operator, column: usize) -> Option<Kind> {
        match tree {
            Operator::Join(join) => join.fetch(join.head[column]).map(|own| own.kind()),
            Operator::Compute(input, expressions) => match expressions[column] {
                Expression::Column(source) => self.value_kind(input, source),
                Expression::Cast(_, kind) => Some(kind),
            },
            Operator::Group(input, measures) => match measures[column] {
                Measure::Key(source) => self.value_kind(input, source),
                Measure::Constant(_) => None,
                Measure::Rows => Some(Type::Int.into()),
                Measure::Of(function, _, argument) => function.result(argument),
            },
            // Decoding the other parts is cheaper than giving codes to this one, if they agree.
            Operator::Union(parts) => {
                let kind = parts.iter().find_map(|part| self.value_kind(part, column))?;
                let agrees = |part: &Operator| match part {
                    Operator::Join(join) => self.holds_only(join, join.head[column], kind),
                    _ => false,
                };
                parts.iter().all(agrees).then_some(kind)
            }
            Operator::Distinct(input) | Operator::Sort(input, _) | Operator::Limit(input, _) => {
                self.value_kind(input, column)
            }
        }
    }

    /// Whether every value of a term of `join` is certain to be of this `kind`.
    fn holds_only(&self, join: &Join, term: Term, kind: Kind) -> bool {
        if let Term::Constant(index) = term {
            let mut values = Vector::new(kind);
            return matches!(&self.constants[index], Constant::Value(value) if values.push(value));
        }
        if let Some(fetch) = join.fetch(term) {
            return fetch.kind() == kind;
        }
        join.atoms.iter().filter(|atom| atom.is_positive()).any(|atom| {
            atom.terms.iter().position(|&own| own == term).is_some_and(|place| match &atom.source {
                Source::Stored(record) => {
                    record.layout.keys().get(place).is_some_and(|&key| record.kind(key) == kind)
                }
                Source::View(index) => Kind::of(&self.views[*index].columns[place]) == kind,
            })
        })
    }
}
