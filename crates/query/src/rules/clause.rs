//! Checking one clause: its names, its types, and that each variable stands in a positive atom.

use std::collections::BTreeMap;

use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Column, Type};

use super::syntax::{Argument, Call, Clause, Expression};
use crate::draft::{Draft, Operand, check_limit};
use crate::error::Place;
use crate::*;

/// The relations that a clause may name. A head hides a stored relation of the same name.
pub struct Scope<'a> {
    pub schema: &'a dyn Schema,
    pub defined: BTreeMap<&'a str, Source>,
}

/// What is known of a variable from the columns that it stands in.
struct Binding<'a> {
    variable: Variable,
    kind: Type,
    relation: &'a str,
    source: Source,
    column: usize,
    joined: bool,
}

struct Checker<'a, 'd> {
    scope: &'a Scope<'a>,
    draft: &'d mut Draft,
    bindings: BTreeMap<&'a str, Binding<'a>>,
    rule: Rule,
}

/// The definition that has `clause` as its only rule.
pub fn check(
    clause: &Clause<'_>,
    name: &str,
    scope: &Scope<'_>,
    draft: &mut Draft,
) -> Result<Definition, QueryError> {
    let mut checker = Checker { scope, draft, bindings: BTreeMap::new(), rule: Rule::default() };
    for negated in [false, true] {
        clause
            .atoms
            .iter()
            .filter(|atom| atom.negated == negated)
            .try_for_each(|atom| checker.atom(atom))?;
    }
    for (left, operator, right) in &clause.comparisons {
        let place = left.place.start..right.place.end;
        let sides = [checker.operand(left)?, checker.operand(right)?];
        let condition = checker.draft.compare(&sides[0], *operator, &sides[1], &place)?;
        checker.rule.conditions.push(condition);
    }
    let (columns, kind) = match &clause.head {
        Some(head) => checker.head(head)?,
        None => (checker.all_variables(), Kind::Set),
    };
    Ok(Definition { name: name.to_owned(), columns, rules: vec![checker.rule], kind })
}

fn describe(relation: &str, column: &Column) -> String {
    format!("`{}.{}`", excerpt(relation), excerpt(column.name()))
}

impl<'a> Checker<'a, '_> {
    fn atom(&mut self, call: &'a Call<'_>) -> Result<(), QueryError> {
        let (scope, name) = (self.scope, &*call.name.text);
        let source = scope
            .defined
            .get(name)
            .cloned()
            .or_else(|| scope.schema.relation(name).map(Source::Stored));
        let source = source.ok_or_else(|| {
            let known = scope
                .schema
                .names()
                .into_iter()
                .chain(scope.defined.keys().map(|&name| name.to_owned()));
            QueryError::at(
                &call.name.place,
                format!("there is no relation `{}`{}", excerpt(name), suggest(name, known)),
            )
        })?;
        let mut terms = vec![Term::Any; self.draft.columns(&source).len()];
        for (argument, column) in
            call.arguments.iter().zip(positions(call, self.draft.columns(&source))?)
        {
            terms[column] = self.argument(call, &source, column, argument)?;
        }
        let sign = if call.negated { Sign::Negated } else { Sign::Positive };
        self.rule.atoms.push(Atom { source, terms, sign });
        Ok(())
    }

    fn argument(
        &mut self,
        call: &'a Call<'_>,
        source: &Source,
        column: usize,
        argument: &'a Argument<'_>,
    ) -> Result<Term, QueryError> {
        let relation = &*call.name.text;
        let kind = self.draft.columns(source)[column].kind();
        match &argument.expression {
            Expression::Wildcard => return Ok(Term::Any),
            Expression::Variable(name) if !call.negated && !self.bindings.contains_key(&**name) => {
                let variable = Variable(self.rule.variables.len());
                check_limit(
                    variable.0 + 1,
                    MAX_VARIABLES,
                    "variables in one rule",
                    &argument.place,
                )?;
                self.rule.variables.push(name.as_ref().into());
                self.bindings.insert(
                    name,
                    Binding {
                        variable,
                        kind,
                        relation,
                        source: source.clone(),
                        column,
                        joined: false,
                    },
                );
                return Ok(Term::Variable(variable));
            }
            _ => {}
        }
        let operand = self.operand(argument)?;
        let here = self.draft.columns(source)[column].clone();
        let term =
            self.draft.meeting(&operand, kind, &|| describe(relation, &here), &argument.place)?;
        match &argument.expression {
            _ if call.negated => {}
            Expression::Parameter(_) => self.rule.conditions.push(Condition::not_null(term)),
            Expression::Variable(name) => {
                if let Some(binding) = self.bindings.get_mut(&**name) {
                    // A value that stands in both columns fits the narrower one.
                    if binding.kind == Type::Null || matches!(kind, Type::Int | Type::Date) {
                        let source = source.clone();
                        *binding = Binding { kind, relation, source, column, ..*binding };
                    }
                    if !std::mem::replace(&mut binding.joined, true) {
                        self.rule.conditions.push(Condition::not_null(term));
                    }
                }
            }
            _ => {}
        }
        Ok(term)
    }

    fn operand(&self, argument: &Argument<'_>) -> Result<Operand, QueryError> {
        match &argument.expression {
            Expression::Variable(name) => self.variable(name, &argument.place),
            Expression::Value(value) => Ok(Operand::Value(value.clone())),
            Expression::Parameter(name) => Ok(Operand::Parameter((*name).to_owned())),
            Expression::Wildcard => {
                Err(QueryError::at(&argument.place, "`_` can stand only in an atom of the body"))
            }
            Expression::Aggregate(..) => {
                Err(QueryError::at(&argument.place, "an aggregate can stand only in a head"))
            }
        }
    }

    fn variable(&self, name: &str, place: &Place) -> Result<Operand, QueryError> {
        let Some(binding) = self.bindings.get(name) else {
            let (name, hint) = (excerpt(name), suggest(name, self.bindings.keys()));
            return Err(QueryError::at(
                place,
                format!("variable `{name}` must also stand in a positive atom{hint}"),
            ));
        };
        let origin =
            describe(binding.relation, &self.draft.columns(&binding.source)[binding.column]);
        Ok(Operand::Variable(binding.variable, binding.kind, origin))
    }

    fn all_variables(&mut self) -> Vec<Column> {
        self.rule.head =
            (0..self.rule.variables.len()).map(|index| Term::Variable(Variable(index))).collect();
        self.rule
            .variables
            .iter()
            .map(|name| Column::new(&**name, self.bindings[&**name].kind))
            .collect()
    }

    fn head(&mut self, head: &Call<'_>) -> Result<(Vec<Column>, Kind), QueryError> {
        let (mut columns, mut measures) = (Vec::new(), Vec::new());
        for Argument { column, expression, place } in &head.arguments {
            let (input, index) = (self.rule.head.len(), columns.len());
            let (name, kind, measure) = match expression {
                Expression::Aggregate(function, None) => {
                    (function.name().to_owned(), Type::Int, Measure::Rows)
                }
                Expression::Aggregate(function, Some(variable)) => {
                    let kind =
                        self.output(&self.variable(&variable.text, &variable.place)?, place)?;
                    let name = format!("{}_{}", function.name(), variable.text);
                    (name, function.result(kind, place)?, Measure::Of(*function, input))
                }
                plain => {
                    let kind = self.output(&self.operand(&head.arguments[index])?, place)?;
                    let name = match plain {
                        Expression::Variable(name) => name.to_string(),
                        Expression::Parameter(name) => (*name).to_owned(),
                        _ => format!("c{index}"),
                    };
                    let is_key = matches!(plain, Expression::Variable(_));
                    (
                        name,
                        kind,
                        if is_key { Measure::Key(input) } else { Measure::Constant(input) },
                    )
                }
            };
            columns.push(Column::new(
                column.as_ref().map_or(name, |given| given.text.to_string()),
                kind,
            ));
            measures.push(measure);
        }
        let plain = measures
            .iter()
            .all(|measure| matches!(measure, Measure::Key(_) | Measure::Constant(_)));
        Ok((columns, if plain { Kind::Set } else { Kind::Groups(measures) }))
    }

    fn output(&mut self, operand: &Operand, place: &Place) -> Result<Type, QueryError> {
        let (term, kind) = self.draft.output(operand, place)?;
        self.rule.head.push(term);
        Ok(kind)
    }
}

/// The column of each argument of an atom.
fn positions(call: &Call<'_>, columns: &[Column]) -> Result<Vec<usize>, QueryError> {
    let relation = || excerpt(&call.name.text);
    let names = || columns.iter().map(Column::name);
    let list = || names().map(excerpt).collect::<Vec<_>>().join(", ");
    if call.arguments.iter().all(|argument| argument.column.is_none()) {
        let (given, wanted) = (call.arguments.len(), columns.len());
        if given != wanted {
            let message = format!(
                "`{}` has {wanted} columns ({}), and this atom has {given} arguments",
                relation(),
                list()
            );
            return Err(QueryError::at(&call.name.place, message));
        }
        return Ok((0..given).collect());
    }
    let mut positions = Vec::new();
    for argument in &call.arguments {
        let Some(name) = &argument.column else {
            return Err(QueryError::at(&argument.place, "name every argument of an atom, or none"));
        };
        let problem = match names().position(|known| known == name.text) {
            Some(position) if !positions.contains(&position) => {
                positions.push(position);
                continue;
            }
            Some(_) => format!("column `{}` is named twice", excerpt(&name.text)),
            None => format!(
                "`{}` has no column `{}`, only {}{}",
                relation(),
                excerpt(&name.text),
                list(),
                suggest(&name.text, names())
            ),
        };
        return Err(QueryError::at(&name.place, problem));
    }
    Ok(positions)
}
