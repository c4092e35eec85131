//! Checking one clause: its names, its types, and that each variable stands in a positive atom.

use std::collections::BTreeMap;

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Atom, Condition, Draft, Join, Measure, Operand, Operator, Place, QueryError, Sign, Source,
    Term, Variable, View,
};
use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Column, Type};

use crate::syntax::{Argument, Call, Clause, Expression};

/// The heads defined so far. A head hides a stored relation of the same name.
pub type Scope<'a> = BTreeMap<&'a str, Source>;

/// What is known of a variable from the columns that it stands in.
struct Binding<'a> {
    variable: Variable,
    kind: Type,
    relation: &'a str,
    source: Source,
    column: usize,
    joined: bool,
}

struct Checker<'a, 'd, 's> {
    scope: &'a Scope<'a>,
    draft: &'d mut Draft<'s>,
    bindings: BTreeMap<&'a str, Binding<'a>>,
    join: Join,
}

/// The view that has `clause` as its only rule.
pub fn check(
    clause: &Clause<'_>,
    name: &str,
    scope: &Scope<'_>,
    draft: &mut Draft<'_>,
) -> Result<View, QueryError> {
    let mut checker = Checker { scope, draft, bindings: BTreeMap::new(), join: Join::default() };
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
        checker.join.conditions.push(condition);
    }
    let (columns, tree) = match &clause.head {
        Some(head) => checker.with_head(head)?,
        None => (checker.all_variables(), Operator::Join(checker.join).distinct()),
    };
    Ok(View { name: name.to_owned(), columns, tree })
}

fn describe(relation: &str, column: &Column) -> String {
    format!("`{}.{}`", excerpt(relation), excerpt(column.name()))
}

impl<'a> Checker<'a, '_, '_> {
    fn atom(&mut self, call: &'a Call<'_>) -> Result<(), QueryError> {
        let (scope, schema, name) = (self.scope, self.draft.schema, &*call.name.text);
        let source = scope.get(name).cloned().or_else(|| schema.relation(name).map(Source::Stored));
        let source = source.ok_or_else(|| {
            let known = schema.names().into_iter().chain(scope.keys().map(|&name| name.to_owned()));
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
        self.join.atoms.push(Atom { source, terms, sign });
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
                let variable = Variable(self.join.variables.len());
                check_limit(
                    variable.0 + 1,
                    MAX_VARIABLES,
                    "variables in one rule",
                    &argument.place,
                )?;
                self.join.variables.push(name.as_ref().into());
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
            Expression::Parameter(_) => self.join.conditions.push(Condition::not_null(term)),
            Expression::Variable(name) => {
                if let Some(binding) = self.bindings.get_mut(&**name) {
                    // A value that stands in both columns fits the narrower one.
                    if binding.kind == Type::Null || matches!(kind, Type::Int | Type::Date) {
                        let source = source.clone();
                        *binding = Binding { kind, relation, source, column, ..*binding };
                    }
                    if !std::mem::replace(&mut binding.joined, true) {
                        self.join.conditions.push(Condition::not_null(term));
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
        self.join.head =
            (0..self.join.variables.len()).map(|index| Term::Variable(Variable(index))).collect();
        self.join
            .variables
            .iter()
            .map(|name| Column::new(&**name, self.bindings[&**name].kind))
            .collect()
    }

    /// The columns of a head, and the tree that gives its rows.
    fn with_head(mut self, head: &Call<'_>) -> Result<(Vec<Column>, Operator), QueryError> {
        let is_aggregate = |own: &Argument<'_>| matches!(own.expression, Expression::Aggregate(..));
        let is_grouped = head.arguments.iter().any(is_aggregate);
        let (mut columns, mut measures) = (Vec::new(), Vec::new());
        for argument @ Argument { column, expression, place } in &head.arguments {
            let (name, kind) = match expression {
                Expression::Aggregate(function, None) => {
                    measures.push(Measure::Rows);
                    (function.name().to_owned(), Type::Int)
                }
                Expression::Aggregate(function, Some(variable)) => {
                    let operand = self.variable(&variable.text, &variable.place)?;
                    let (term, kind) = self.draft.output(&operand, place)?;
                    let kind = function.result(kind, place)?;
                    measures.push(Measure::Of(*function, self.join.column_for(term), kind));
                    (format!("{}_{}", function.name(), variable.text), kind)
                }
                plain => {
                    let (term, kind) = self.draft.output(&self.operand(argument)?, place)?;
                    match term {
                        _ if !is_grouped => self.join.head.push(term),
                        Term::Constant(constant) => measures.push(Measure::Constant(constant)),
                        _ => measures.push(Measure::Key(self.join.column_for(term))),
                    }
                    let name = match plain {
                        Expression::Variable(name) => name.to_string(),
                        Expression::Parameter(name) => (*name).to_owned(),
                        _ => format!("c{}", columns.len()),
                    };
                    (name, kind)
                }
            };
            columns.push(Column::new(
                column.as_ref().map_or(name, |given| given.text.to_string()),
                kind,
            ));
        }
        let body = Operator::Join(self.join);
        Ok((
            columns,
            if is_grouped { Operator::Group(Box::new(body), measures) } else { body.distinct() },
        ))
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
