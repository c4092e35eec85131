//! A query under construction: the checks of names and types that all front ends share.

use quadrille_format::text::excerpt;
use quadrille_format::{Column, Type, Value, common_type};

use crate::constant::coerce;
use crate::error::Place;
use crate::*;

/// One side of a comparison, or an argument, before its type is settled.
#[derive(Clone, Debug)]
pub enum Operand {
    /// A variable, its type, and how a message names the column that gave it that type.
    Variable(Variable, Type, String),
    Value(Value<'static>),
    Parameter(String),
}

impl Operand {
    /// The type that the operand has before it meets anything.
    fn own_kind(&self) -> Type {
        match self {
            Self::Variable(_, kind, _) => *kind,
            Self::Value(value) => value.kind(),
            Self::Parameter(_) => Type::Null,
        }
    }
}

#[derive(Default)]
pub struct Draft {
    pub definitions: Vec<Definition>,
    constants: Vec<Constant>,
    parameters: Vec<Parameter>,
    /// The entry of `constants` for each parameter.
    parameter_terms: Vec<Term>,
    rules: usize,
}

/// The most parameters in a query; they are looked up by name.
const MAX_PARAMETERS: usize = 4096;

/// The most rules, counting those that the front ends make themselves.
const MAX_DEFINED_RULES: usize = 4 * MAX_RULES;

/// Fails if `count` of something is past its `limit`.
pub fn check_limit(
    count: usize,
    limit: usize,
    what: &str,
    place: &Place,
) -> Result<(), QueryError> {
    if count > limit {
        Err(QueryError::at(place, format!("more {what} than the limit of {limit}")))
    } else {
        Ok(())
    }
}

impl Draft {
    /// The columns of an atom's relation.
    pub fn columns<'a>(&'a self, source: &'a Source) -> &'a [Column] {
        match source {
            Source::Stored(record) => &record.columns,
            Source::Derived(index) => &self.definitions[*index].columns,
        }
    }

    pub fn constant(&mut self, value: Value<'static>) -> Term {
        self.constants.push(Constant::Value(value));
        Term::Constant(self.constants.len() - 1)
    }

    /// The term for `operand` where it meets `other`, which has type `kind`.
    pub fn meeting(
        &mut self,
        operand: &Operand,
        kind: Type,
        other: &dyn Fn() -> String,
        place: &Place,
    ) -> Result<Term, QueryError> {
        let clash = |name: &str, own: Type| {
            QueryError::at(
                place,
                format!("{name} is {own} and {} is {kind}, so they can never match", other()),
            )
        };
        match operand {
            Operand::Variable(variable, own, name) => common_type(*own, kind)
                .map(|_| Term::Variable(*variable))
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
                *own = common_type(*own, kind)
                    .ok_or_else(|| clash(&format!("${}", excerpt(name)), *own))?;
                Ok(self.parameter_terms[index])
            }
        }
    }

    fn parameter(&mut self, name: &str, place: &Place) -> Result<usize, QueryError> {
        if let Some(index) = self.parameters.iter().position(|parameter| parameter.name == name) {
            return Ok(index);
        }
        check_limit(self.parameters.len() + 1, MAX_PARAMETERS, "parameters", place)?;
        self.parameter_terms.push(Term::Constant(self.constants.len()));
        self.constants.push(Constant::Parameter(self.parameters.len()));
        self.parameters.push(Parameter { name: name.to_owned(), kind: Type::Null });
        Ok(self.parameters.len() - 1)
    }

    /// The term for an operand that meets nothing.
    pub fn term(&mut self, operand: &Operand, place: &Place) -> Result<Term, QueryError> {
        self.meeting(operand, Type::Null, &String::new, place)
    }

    /// The term and type of an operand in a head. A parameter that has met nothing so far is text.
    pub fn output(&mut self, operand: &Operand, place: &Place) -> Result<(Term, Type), QueryError> {
        let Operand::Parameter(name) = operand else {
            return Ok((self.term(operand, place)?, operand.own_kind()));
        };
        let index = self.parameter(name, place)?;
        let kind = &mut self.parameters[index].kind;
        if *kind == Type::Null {
            *kind = Type::Text;
        }
        Ok((self.parameter_terms[index], *kind))
    }

    /// A comparison. A column decides how a constant is read, and a constant how a parameter is.
    pub fn compare(
        &mut self,
        left: &Operand,
        operator: Operator,
        right: &Operand,
        place: &Place,
    ) -> Result<Condition, QueryError> {
        let authority = |operand: &Operand| match operand {
            Operand::Variable(..) => 3,
            Operand::Value(Value::Text(_)) => 1,
            Operand::Value(_) => 2,
            Operand::Parameter(_) => 0,
        };
        if authority(right) > authority(left) {
            return self.compare(right, operator.mirrored(), left, place);
        }
        let name = || match left {
            Operand::Variable(_, _, name) => name.clone(),
            _ => "the other side".to_owned(),
        };
        Ok(Condition::Compare(
            self.term(left, place)?,
            operator,
            self.meeting(right, left.own_kind(), &name, place)?,
        ))
    }

    /// Adds a definition, and returns what an atom uses to name it.
    pub fn define(
        &mut self,
        mut definition: Definition,
        place: &Place,
    ) -> Result<Source, QueryError> {
        self.rules += definition.rules.len();
        check_limit(
            self.rules,
            MAX_DEFINED_RULES,
            "rules, those made for aggregates and subqueries included,",
            place,
        )?;
        check_limit(definition.columns.len(), MAX_VARIABLES, "columns", place)?;
        definition.columns = distinct_names(definition.columns);
        self.definitions.push(definition);
        Ok(Source::Derived(self.definitions.len() - 1))
    }

    /// The query whose answer is the last definition.
    pub fn finish(mut self) -> Result<Query, QueryError> {
        let answer = self.definitions.pop().ok_or_else(|| QueryError::new("the query is empty"))?;
        Ok(Query {
            derived: self.definitions,
            constants: self.constants,
            parameters: self.parameters,
            ..Query::of(answer)
        })
    }
}

/// Gives a repeated name a suffix: `a`, `a_2`, `a_3`.
fn distinct_names(mut columns: Vec<Column>) -> Vec<Column> {
    let mut taken = std::collections::BTreeMap::<String, usize>::new();
    for column in &mut columns {
        while let Some(uses) = taken.get_mut(column.name()) {
            *uses += 1;
            *column = Column::new(format!("{}_{uses}", column.name()), column.kind());
        }
        taken.insert(column.name().to_owned(), 1);
    }
    columns
}

/// Widens `columns` to also hold the rows of another part of a union.
pub fn unite(columns: &mut [Column], other: &[Column], place: &Place) -> Result<(), QueryError> {
    if columns.len() != other.len() {
        let message = format!(
            "this has {} columns, and the first part of its union has {}",
            other.len(),
            columns.len()
        );
        return Err(QueryError::at(place, message));
    }
    for (column, other) in columns.iter_mut().zip(other) {
        let kind = common_type(column.kind(), other.kind()).ok_or_else(|| {
            let name = excerpt(column.name());
            let first = column.kind();
            let second = other.kind();
            QueryError::at(
                place,
                format!("column `{name}` is {second} here, and {first} earlier in its union"),
            )
        })?;
        *column = Column::new(column.name(), kind);
    }
    Ok(())
}

impl Function {
    /// The type of its result.
    pub(crate) fn result(self, argument: Type, place: &Place) -> Result<Type, QueryError> {
        match (self, argument) {
            (Self::Count, _) => Ok(Type::Int),
            (Self::Min | Self::Max, _) | (Self::Sum, Type::Null | Type::Int | Type::Float) => {
                Ok(argument)
            }
            (Self::Avg, Type::Null | Type::Int | Type::Float) => Ok(Type::Float),
            _ => Err(QueryError::at(
                place,
                format!("{} needs numbers, and this is {argument}", self.name()),
            )),
        }
    }
}
