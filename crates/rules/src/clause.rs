//! Checking one clause: its names, its types, and that each variable stands in a positive atom.

use std::collections::BTreeMap;

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Atom, Comparison, Condition, Draft, Join, Measure, Operand, Operator, Place, QueryError, Sign,
    Source, Term, Variable, View,
};
use quadrille_format::rdf::Literal;
use quadrille_format::text::{excerpt, suggest};
use quadrille_format::{Column, Kind, Type, Value};

use crate::syntax::{Argument, Call, Clause, Expression};

/// The heads defined so far. A head hides a stored relation of the same name.
pub type Scope<'a> = BTreeMap<&'a str, Source>;

/// What is known of a variable from the columns that it stands in.
struct Binding<'a> {
    variable: Variable,
    kind: Kind,
    relation: &'a str,
    source: Source,
    column: usize,
    joined: bool,
    /// If it stands in plain columns and in those of RDF terms, the variable that the terms share.
    twin: Option<Variable>,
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
        let sides = [checker.side(left, right)?, checker.side(right, left)?];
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

/// A value that stands in two columns takes the type that ranks higher, which is the more exact.
fn rank(kind: Kind) -> u8 {
    match kind.base {
        Type::Null => 0,
        Type::Float => 2,
        Type::UInt | Type::Decimal => 3,
        Type::Int | Type::Date => 4,
        _ => 1,
    }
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
        let mut compared = Vec::new();
        for (argument, column) in
            call.arguments.iter().zip(positions(call, self.draft.columns(&source))?)
        {
            match self.argument(call, &source, column, argument)? {
                Some(term) => terms[column] = term,
                None => compared.push((column, argument)),
            }
        }
        let mut atom = Atom { source, terms, sign: Sign::Positive, repeats: false };
        if call.negated && !compared.is_empty() {
            atom = self.view_to_negate(call, atom, &compared)?;
        } else {
            for (column, argument) in compared {
                let operand = self.operand(argument)?;
                let place = (call, column, &argument.place);
                equate(self.draft, &mut self.join, &mut atom, place, &operand)?;
            }
        }
        let sign = if call.negated { Sign::Negated } else { Sign::Positive };
        self.join.atoms.push(Atom { sign, ..atom });
        Ok(())
    }

    /// An atom of a new view that matches where `atom` does, with the arguments that are `compared`
    /// with its columns. The view finds each variable among those in the column that binds it.
    fn view_to_negate(
        &mut self,
        call: &Call<'_>,
        mut atom: Atom,
        compared: &[(usize, &Argument<'_>)],
    ) -> Result<Atom, QueryError> {
        let (mut join, mut columns, mut arguments) = (Join::default(), Vec::new(), Vec::new());
        let mut show = |join: &mut Join, column: Column, argument: Term| {
            let variable = join.add_variable(column.name());
            join.head.push(Term::Variable(variable));
            columns.push(column);
            arguments.push(argument);
            variable
        };
        for (term, column) in atom.terms.iter_mut().zip(self.draft.columns(&atom.source)) {
            if *term != Term::Any {
                *term = Term::Variable(show(&mut join, column.clone(), *term));
            }
        }
        for &(column, argument) in compared {
            let mut operand = self.operand(argument)?;
            if let (Operand::Variable(variable, ..), Expression::Variable(name)) =
                (&mut operand, &argument.expression)
            {
                let Binding { source, column, .. } = &self.bindings[&**name];
                let all = self.draft.columns(source);
                *variable = show(&mut join, all[*column].clone(), Term::Variable(*variable));
                let mut terms = vec![Term::Any; all.len()];
                terms[*column] = Term::Variable(*variable);
                join.atoms.push(Atom::positive(source.clone(), terms));
            }
            equate(self.draft, &mut join, &mut atom, (call, column, &argument.place), &operand)?;
        }
        join.atoms.push(atom);
        let view = View {
            name: call.name.text.to_string(),
            columns,
            tree: Operator::Join(join).distinct(),
        };
        Ok(Atom::positive(self.draft.define(view, &call.name.place)?, arguments))
    }

    /// The term for an argument; `None` if it can match its column only by a comparison.
    fn argument(
        &mut self,
        call: &'a Call<'_>,
        source: &Source,
        column: usize,
        argument: &'a Argument<'_>,
    ) -> Result<Option<Term>, QueryError> {
        let relation = &*call.name.text;
        let kind = Kind::of(&self.draft.columns(source)[column]);
        match &argument.expression {
            Expression::Wildcard => return Ok(Some(Term::Any)),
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
                        twin: None,
                    },
                );
                return Ok(Some(Term::Variable(variable)));
            }
            _ => {}
        }
        let operand = self.operand(argument)?;
        if self.draft.needs_comparing(&operand, kind, &argument.place)? {
            return self.twin(call, (source, column), argument, &operand);
        }
        let here = self.draft.columns(source)[column].clone();
        let term =
            self.draft.meeting(&operand, kind, &|| describe(relation, &here), &argument.place)?;
        match &argument.expression {
            _ if call.negated => {}
            Expression::Parameter(_) => self.join.conditions.push(Condition::not_null(term)),
            Expression::Variable(name) => {
                if let Some(binding) = self.bindings.get_mut(&**name) {
                    if rank(kind) > rank(binding.kind) {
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
        Ok(Some(term))
    }

    /// The term for an argument that is an RDF term where its column is plain, or the other way
    /// round. A variable stands for the plain value, whichever of its columns comes first.
    fn twin(
        &mut self,
        call: &'a Call<'_>,
        (source, column): (&Source, usize),
        argument: &Argument<'_>,
        operand: &Operand,
    ) -> Result<Option<Term>, QueryError> {
        let Expression::Variable(name) = &argument.expression else { return Ok(None) };
        let Some(binding) = self.bindings.get_mut(&**name) else { return Ok(None) };
        if call.negated || binding.twin.is_some() {
            return Ok(binding.twin.map(Term::Variable));
        }
        let (here, relation) = (&self.draft.columns(source)[column], &*call.name.text);
        let (variable, kind) = (self.join.add_variable(name), Kind::of(here));
        let own = Operand::Variable(variable, kind, describe(relation, here));
        let equal = self.draft.compare(&own, Comparison::Equal, operand, &argument.place)?;
        self.join.conditions.push(equal);
        if kind == Type::Term {
            binding.twin = Some(variable);
        } else {
            let (source, twin) = (source.clone(), Some(binding.variable));
            *binding = Binding { variable, kind, relation, source, column, joined: true, twin };
        }
        Ok(Some(Term::Variable(variable)))
    }

    /// One side of a comparison. A literal with a datatype is compared with terms by its value.
    fn side(&self, own: &Argument<'_>, other: &Argument<'_>) -> Result<Operand, QueryError> {
        if let Expression::Value(Value::Term(term)) = &own.expression
            && matches!(self.operand(other)?, Operand::Variable(_, kind, _) if kind == Type::Term)
            && let Some(literal) = Literal::of(term)
        {
            return Ok(Operand::Value(literal.value));
        }
        self.operand(own)
    }

    fn operand(&self, argument: &Argument<'_>) -> Result<Operand, QueryError> {
        match &argument.expression {
            Expression::Value(Value::Term(term)) => Ok(Operand::Value(Value::Text(term.clone()))),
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
        let mut named: Vec<_> = self.bindings.iter().collect();
        named.sort_unstable_by_key(|(_, own)| own.variable.min(own.twin.unwrap_or(own.variable)));
        self.join.head =
            named.iter().map(|(_, binding)| Term::Variable(binding.variable)).collect();
        named.iter().map(|&(&name, binding)| binding.kind.column(name)).collect()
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
                    (function.name().to_owned(), Type::Int.into())
                }
                Expression::Aggregate(function, Some(variable)) => {
                    let operand = self.variable(&variable.text, &variable.place)?;
                    let (term, kind) = self.draft.output(&operand, place)?;
                    measures.push(Measure::Of(*function, self.join.column_for(term), kind));
                    let name = format!("{}_{}", function.name(), variable.text);
                    (name, function.checked_result(kind, place)?)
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
            columns.push(kind.column(column.as_ref().map_or(name, |given| given.text.to_string())));
        }
        let body = Operator::Join(self.join);
        Ok((
            columns,
            if is_grouped { Operator::Group(Box::new(body), measures) } else { body.distinct() },
        ))
    }
}

/// Gives a column of `atom` a variable of its own in `join`, which must equal `operand`.
fn equate(
    draft: &mut Draft<'_>,
    join: &mut Join,
    atom: &mut Atom,
    (call, column, place): (&Call<'_>, usize, &Place),
    operand: &Operand,
) -> Result<(), QueryError> {
    let here = &draft.columns(&atom.source)[column];
    let variable = join.add_variable(here.name());
    atom.terms[column] = Term::Variable(variable);
    let own = Operand::Variable(variable, Kind::of(here), describe(&call.name.text, here));
    join.conditions.push(draft.compare(&own, Comparison::Equal, operand, place)?);
    Ok(())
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
