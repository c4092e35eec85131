//! A query under construction: the checks of names and types that all front ends share.

use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type, Value};

use crate::bridge::add_bridges;
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::constant::{Constant, Parameter, are_comparable, coerce};
use crate::error::{Place, QueryError};
use crate::join::Source;
use crate::limits::{MAX_RULES, MAX_VARIABLES, check_limit};
use crate::query::{Query, View};
use crate::schema::Schema;
use crate::term::{Term, Variable};

/// The most parameters in a query; they are looked up by name.
const MAX_PARAMETERS: usize = 4096;
/// The most joins, counting those that the front ends make themselves.
const MAX_JOINS: usize = 4 * MAX_RULES;

/// One side of a comparison, or an argument, before its type is settled.
#[derive(Clone, Debug)]
pub enum Operand {
    /// A variable, its type, and how a message names the column that gave it that type.
    Variable(Variable, Kind, String),
    /// A constant.
    Value(Value<'static>),
    /// A parameter, by its name.
    Parameter(String),
}

/// A query under construction.
pub struct Draft<'a> {
    /// The stored relations.
    pub schema: &'a dyn Schema,
    /// The views defined so far.
    pub views: Vec<View>,
    pub(crate) constants: Vec<Constant>,
    parameters: Vec<Parameter>,
    /// For each parameter, the entries of `constants` that stand for it.
    uses: Vec<Vec<usize>>,
    /// The types that the values of parameters are known to have.
    known: &'a [(&'a str, Kind)],
    joins: usize,
}

impl<'a> Draft<'a> {
    /// An empty draft. A parameter that `known` has no type for is taken to fit any.
    pub fn new(schema: &'a dyn Schema, known: &'a [(&'a str, Kind)]) -> Self {
        let (views, constants, parameters, uses) = Default::default();
        Self { schema, views, constants, parameters, uses, known, joins: 0 }
    }

    /// The columns of an atom's relation.
    pub fn columns<'s>(&'s self, source: &'s Source) -> &'s [Column] {
        match source {
            Source::Stored(record) => &record.columns,
            Source::View(index) => &self.views[*index].columns,
        }
    }

    fn constant(&mut self, value: Value<'static>) -> Term {
        self.constants.push(Constant::Value(value));
        Term::Constant(self.constants.len() - 1)
    }

    /// The term for `operand` where it meets `other`, which has type `kind`.
    pub fn meeting(
        &mut self,
        operand: &Operand,
        kind: Kind,
        other: &dyn Fn() -> String,
        place: &Place,
    ) -> Result<Term, QueryError> {
        let clash = |name: &str, own: Kind| {
            QueryError::at(
                place,
                format!("{name} is {own} and {} is {kind}, so they can never match", other()),
            )
        };
        match operand {
            Operand::Variable(variable, own, name) => are_comparable(*own, kind)
                .then_some(Term::Variable(*variable))
                .ok_or_else(|| clash(name, *own)),
            Operand::Value(value) => match coerce(value.clone(), kind) {
                Ok(value) => Ok(self.constant(value)),
                Err(problem) => {
                    Err(QueryError::at(place, format!("{problem}, the type of {}", other())))
                }
            },
            Operand::Parameter(name) => {
                let index = self.parameter(name, place)?;
                let own = &mut self.parameters[index].kind;
                *own = type_meeting_both(*own, kind)
                    .ok_or_else(|| clash(&format!("${}", excerpt(name)), *own))?;
                Ok(self.use_of(index, kind))
            }
        }
    }

    fn parameter(&mut self, name: &str, place: &Place) -> Result<usize, QueryError> {
        if let Some(index) = self.parameters.iter().position(|parameter| parameter.name == name) {
            return Ok(index);
        }
        check_limit(self.parameters.len() + 1, MAX_PARAMETERS, "parameters", place)?;
        let (name, kind) = (name.to_owned(), Kind::default());
        self.parameters.push(Parameter { name, kind, assumed: None, bounds_terms: false });
        self.uses.push(Vec::new());
        Ok(self.parameters.len() - 1)
    }

    fn use_of(&mut self, parameter: usize, kind: Kind) -> Term {
        let (wanted, uses) = (Constant::Parameter(parameter, kind), &mut self.uses[parameter]);
        let known = uses.iter().copied().find(|&entry| self.constants[entry] == wanted);
        Term::Constant(known.unwrap_or_else(|| {
            uses.push(self.constants.len());
            self.constants.push(wanted);
            self.constants.len() - 1
        }))
    }

    /// The type that an operand has before it meets anything.
    fn type_of(&mut self, operand: &Operand, place: &Place) -> Result<Kind, QueryError> {
        Ok(match operand {
            Operand::Variable(_, kind, _) => *kind,
            Operand::Value(value) => Kind::of_value(value),
            Operand::Parameter(name) => {
                let known = self.known.iter().find(|(known, _)| known == name);
                let index = self.parameter(name, place)?;
                *self.parameters[index]
                    .assumed
                    .insert(known.map_or(Kind::default(), |&(_, kind)| kind))
            }
        })
    }

    /// Whether `operand` can match a column of type `kind` only by a comparison, since one of the two
    /// is an RDF term and the other is not.
    pub fn needs_comparing(
        &mut self,
        operand: &Operand,
        kind: Kind,
        place: &Place,
    ) -> Result<bool, QueryError> {
        let is_plain = |own: Kind| !matches!(own.base, Type::Null | Type::Term);
        Ok(match operand {
            Operand::Variable(_, own, _) => {
                *own == Type::Term && is_plain(kind) || kind == Type::Term && is_plain(*own)
            }
            _ if kind != Type::Term => false,
            _ => self.type_of(operand, place).map(|own| is_plain(own) && own != Type::Text)?,
        })
    }

    /// The term for an operand that meets nothing.
    pub fn term(&mut self, operand: &Operand, place: &Place) -> Result<Term, QueryError> {
        self.meeting(operand, Kind::default(), &String::new, place)
    }

    /// The term and type of an operand in a head.
    pub fn output(&mut self, operand: &Operand, place: &Place) -> Result<(Term, Kind), QueryError> {
        Ok((self.term(operand, place)?, self.type_of(operand, place)?))
    }

    /// A comparison. A column decides how the other side is read. Failing that, anything but text
    /// decides how text is.
    pub fn compare(
        &mut self,
        left: &Operand,
        comparison: Comparison,
        right: &Operand,
        place: &Place,
    ) -> Result<Condition, QueryError> {
        let yields = match (left, right) {
            (Operand::Variable(_, own, _), Operand::Variable(_, other, _)) => {
                *other == Type::Term && *own != Type::Term
            }
            (Operand::Variable(..), _) => false,
            (_, Operand::Variable(..)) => true,
            _ => authority(self.type_of(left, place)?) < authority(self.type_of(right, place)?),
        };
        if yields {
            return self.compare(right, comparison.mirrored(), left, place);
        }
        let name = || match left {
            Operand::Variable(_, _, name) => name.clone(),
            _ => "the other side".to_owned(),
        };
        let (term, kind) = self.output(left, place)?;
        let other = self.meeting(right, kind, &name, place)?;
        Ok(match right {
            _ if kind != Type::Term => Condition::Compare(term, comparison, other),
            // Two terms are equal only if they are the same, as in a join.
            Operand::Variable(_, own, _) if *own == kind && comparison.is_identity() => {
                Condition::Compare(term, comparison, other)
            }
            Operand::Variable(_, own, _) => Condition::CompareTerm(term, comparison, other, *own),
            Operand::Value(_) => Condition::CompareTerm(term, comparison, other, kind),
            Operand::Parameter(name) => {
                let index = self.parameter(name, place)?;
                self.parameters[index].bounds_terms |= !comparison.is_identity();
                Condition::CompareTerm(term, comparison, other, kind)
            }
        })
    }

    /// Adds a view, and returns what an atom uses to name it.
    pub fn define(&mut self, mut view: View, place: &Place) -> Result<Source, QueryError> {
        self.joins += view.tree.leaves().len();
        let what = "rules, those made for aggregates and subqueries included,";
        check_limit(self.joins, MAX_JOINS, what, place)?;
        check_limit(view.columns.len(), MAX_VARIABLES, "columns", place)?;
        view.columns = distinct_names(view.columns);
        add_bridges(&mut view.tree, &mut self.views);
        self.views.push(view);
        Ok(Source::View(self.views.len() - 1))
    }

    /// The query whose answer is the last view, with all its columns shown.
    pub fn finish(self) -> Result<Query, QueryError> {
        let Self { mut views, constants, parameters, .. } = self;
        let answer = views.pop().ok_or_else(|| QueryError::new("the query is empty"))?;
        Ok(Query { views, visible: answer.columns.len(), answer, constants, parameters })
    }
}

/// Of two constants that are compared, the one with more authority decides how the other is read.
fn authority(kind: Kind) -> u8 {
    match kind.base {
        Type::Null => 0,
        Type::Text => 1,
        _ => 2,
    }
}

/// The type that a value needs to be compared with both. Text can be read as many.
fn type_meeting_both(first: Kind, second: Kind) -> Option<Kind> {
    let takes_text = |kind: Kind| kind.is_string() || kind.is_instant() || kind == Type::Uuid;
    let as_text = (takes_text(first) && takes_text(second)).then(|| Type::Text.into());
    let plain =
        are_comparable(first, second).then_some(if first == Type::Term { second } else { first });
    first.common(second).or(as_text).or(plain)
}

/// Gives a repeated name a suffix: `a`, `a_2`, `a_3`.
fn distinct_names(mut columns: Vec<Column>) -> Vec<Column> {
    let mut taken = std::collections::BTreeMap::<String, usize>::new();
    for column in &mut columns {
        while let Some(uses) = taken.get_mut(column.name()) {
            *uses += 1;
            *column = Kind::of(column).column(format!("{}_{uses}", column.name()));
        }
        taken.insert(column.name().to_owned(), 1);
    }
    columns
}
