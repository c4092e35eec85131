//! Which columns of a tree come as values, and not as codes.
//!
//! Only keys are sure to be in the dictionary. What is carried or computed stays a value for as
//! long as nothing joins it.

use quadrille_format::{Kind, Type, Vector};

use crate::constant::Constant;
use crate::expression::Form;
use crate::join::{Join, Sign, Source};
use crate::operator::{Measure, Operator};
use crate::query::Query;
use crate::term::Term;

/// Where a column of an operator gets its values from.
enum Supply<'q> {
    Copy(&'q Operator, usize),
    Own(Kind),
    Constant(usize),
    Elsewhere,
}

impl Query {
    fn supply<'q>(&'q self, tree: &'q Operator, column: usize) -> Supply<'q> {
        match tree {
            Operator::Union(_) | Operator::Stack(..) => Supply::Elsewhere,
            _ if tree.inputs().is_empty() => Supply::Elsewhere,
            Operator::Limit(input, _) => Supply::Copy(input, column),
            _ if let Some(source) = tree.source_of(column) => {
                Supply::Copy(&tree.inputs()[0], source)
            }
            Operator::Compute(_, expressions) => match expressions[column].form {
                Form::Term(Term::Constant(index)) => Supply::Constant(index),
                _ => Supply::Own(expressions[column].kind),
            },
            Operator::Attach(_, own) if own.sign == Sign::Marked => Supply::Own(Type::Bool.into()),
            Operator::Attach(_, own) => {
                Supply::Copy(&self.views[own.view].tree, own.in_view(column))
            }
            Operator::Group(_, measures) if let Measure::Of(own) = &measures[column] => {
                Supply::Own(own.result())
            }
            _ => Supply::Own(Type::Int.into()),
        }
    }

    /// The type of a column of `tree`, if it comes as values.
    pub fn value_kind(&self, tree: &Operator, column: usize) -> Option<Kind> {
        match (self.supply(tree, column), tree) {
            (Supply::Copy(input, source), _) => self.value_kind(input, source),
            (Supply::Own(kind), _) => Some(kind),
            (Supply::Constant(_), _) | (_, Operator::Stack(..)) => None,
            (_, Operator::Join(join)) => join.fetch(join.head[column]).map(|own| own.kind()),
            // Decoding the other parts is cheaper than giving codes to one, if they agree.
            _ => {
                let kind = tree.inputs().iter().find_map(|part| self.value_kind(part, column))?;
                self.holds_only(tree, column, kind).then_some(kind)
            }
        }
    }

    /// Whether every value of a column of `tree` is certain to be of this `kind`.
    fn holds_only(&self, tree: &Operator, column: usize, kind: Kind) -> bool {
        match (self.supply(tree, column), tree) {
            (Supply::Copy(input, source), _) => self.holds_only(input, source, kind),
            (Supply::Own(own), _) => own == kind,
            (Supply::Constant(index), _) => self.is_of_kind(index, kind),
            (_, Operator::Join(join)) => self.term_holds_only(join, join.head[column], kind),
            (_, Operator::Union(parts)) => {
                parts.iter().all(|part| self.holds_only(part, column, kind))
            }
            _ => false,
        }
    }

    fn is_of_kind(&self, constant: usize, kind: Kind) -> bool {
        matches!(&self.constants[constant], Constant::Value(value) if Vector::new(kind).push(value))
    }

    fn term_holds_only(&self, join: &Join, term: Term, kind: Kind) -> bool {
        if let Term::Constant(index) = term {
            return self.is_of_kind(index, kind);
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
                Source::Keys => false,
            })
        })
    }
}
