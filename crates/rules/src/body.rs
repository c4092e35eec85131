//! Checking the body of a clause: its atoms, and that each variable gets a value.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadrille_algebra::limits::{MAX_VARIABLES, check_limit};
use quadrille_algebra::{
    Aggregate, Atom, Checked, Comparison, Condition, Expr, Field, Grouping, Join, OpenQuery,
    QueryBinder, QueryError, Sign, Source, SourceRange, Term, is_function,
};
use quadrille_value::text::{excerpt, suggest};
use quadrille_value::{Column, Kind, Type};

use crate::expression::{Checker, VariableBinding};
use crate::syntax::{Aggregation, Application, Disjunct, Expression, ExpressionForm, written};

/// What atoms can read besides the stored relations.
#[derive(Default)]
pub struct DerivedRelations<'a> {
    /// The heads defined so far. Each has the stored rows of its name too.
    pub heads: BTreeMap<&'a str, Source>,
    /// What each recursive atom of the present rule reads.
    pub rounds: Vec<(&'a Application<'a>, Source)>,
}

/// A column's variable, and the argument that it must equal.
type Equation<'a> = (Expr, &'a Expression<'a>);

/// A value that stands in two columns takes the more exact type.
fn exactness(kind: Kind) -> u8 {
    match kind.base {
        Type::Null => 0,
        Type::Float => 2,
        Type::UInt | Type::Decimal => 3,
        Type::Int | Type::Date => 4,
        _ => 1,
    }
}

impl<'a> Checker<'a, '_, '_> {
    /// Checks a `branch`, some of whose variables are `given` by the rule around it.
    pub fn body(
        &mut self,
        branch: &'a Disjunct<'_>,
        given: Vec<(&'a str, Expr)>,
        scope: &DerivedRelations<'_>,
    ) -> Checked<()> {
        let (mut equations, mut later) = (Vec::new(), Vec::new());
        for call in &branch.atoms {
            match self.source(call, scope)? {
                Some(source) if !call.negated => self.positive(call, source, &mut equations)?,
                source => later.push((call, source)),
            }
        }
        for (name, value) in given {
            self.assign(name, value)?;
        }
        let (mut tests, mut aggregates) =
            (Vec::from_iter(&branch.tests), Vec::from_iter(&branch.aggregates));
        loop {
            let is_ready = |waiting: &&Aggregation<'_>| {
                !waiting.outer.iter().any(|outer| self.is_unbound(outer))
            };
            let assignment = tests
                .iter()
                .enumerate()
                .find_map(|(place, test)| Some((place, self.assignment(test)?)));
            let (name, value) = if let Some((place, (name, value))) = assignment {
                tests.remove(place);
                (name, self.expression(value)?)
            } else if !aggregates.is_empty() {
                // One that can never be ready says which variable it lacks.
                let next = aggregates.remove(aggregates.iter().position(is_ready).unwrap_or(0));
                (&*next.result, self.aggregation(next, scope)?)
            } else {
                break;
            };
            self.assign(name, value)?;
        }
        let mut conditions = self.equalities(equations)?;
        for (call, source) in later {
            match source {
                Some(source) => conditions.extend(self.negated(call, source)?),
                None => conditions.push(
                    self.call(call)
                        .and_then(|test| self.binder.negate_if(call.negated, test, &call.place))?,
                ),
            }
        }
        for test in tests {
            conditions.push(self.expression(test)?);
        }
        conditions.into_iter().try_for_each(|test| self.binder.require(&mut self.site.body, test))
    }

    /// The rows of the positive atoms that leave some column open, each with its relation's name.
    /// Those columns get variables.
    pub fn open_rows(
        &mut self,
        branch: &'a Disjunct<'_>,
        scope: &DerivedRelations<'_>,
    ) -> Checked<Vec<(&'a str, Vec<Expr>)>> {
        let (mut rows, mut index) = (Vec::new(), 0);
        // The positive atoms are the first of the body, in their order.
        for call in branch.atoms.iter().filter(|call| !call.negated) {
            let Some(source) = self.source(call, scope)? else { continue };
            if self.site.body.atoms[index].terms.contains(&Term::Any) {
                let mut row = Vec::new();
                for column in 0..self.binder.columns(&source).len() {
                    let kind = Kind::of(&self.binder.columns(&source)[column]);
                    let term = match self.site.body.atoms[index].terms[column] {
                        Term::Any => self.fresh((&source, column), None, &call.place).0,
                        term => term,
                    };
                    self.site.body.atoms[index].terms[column] = term;
                    row.push(Expr::term(term, kind, &call.place));
                }
                rows.push((&*call.name.text, row));
            }
            index += 1;
        }
        Ok(rows)
    }

    /// The relation that `call` reads; `None` if it calls a function.
    fn source(
        &self,
        call: &Application<'_>,
        scope: &DerivedRelations<'_>,
    ) -> Checked<Option<Source>> {
        let (schema, name) = (self.binder.schema, &*call.name.text);
        let round = scope.rounds.iter().find(|(atom, _)| std::ptr::addr_eq(*atom, call));
        let source = round
            .map(|(_, source)| source)
            .or(scope.heads.get(name))
            .filter(|_| !call.is_stored)
            .cloned()
            .or_else(|| schema.relation(name).map(Source::Stored));
        if source.is_some() && !call.is_distinct
            || is_function(name)
            || name.eq_ignore_ascii_case("not")
        {
            return Ok(source);
        }
        let hint = suggest(
            name,
            schema.names().into_iter().chain(scope.heads.keys().map(|&name| name.to_owned())),
        );
        Err(QueryError::at(
            &call.name.place,
            match source {
                Some(_) => "only an aggregate takes `distinct`".to_owned(),
                None => format!("there is no relation `{}`{hint}", excerpt(name)),
            },
        ))
    }

    fn is_unbound(&self, value: &Expression<'_>) -> bool {
        value.name().is_some_and(|name| !self.has_value(name))
    }

    fn has_value(&self, name: &str) -> bool {
        self.bindings.contains_key(name) || name.eq_ignore_ascii_case("null")
    }

    /// The variable that `test` gives a value, if it equates one that has none with what has one.
    fn assignment(&self, test: &'a Expression<'a>) -> Option<(&'a str, &'a Expression<'a>)> {
        let mut assignments = test.assignments().map(|(name, value)| (&**name, value));
        assignments.find(|(name, value)| {
            !self.has_value(name) && !value.has(&|part| self.is_unbound(part))
        })
    }

    /// Gives a variable a `value`; or requires that it equals that, if it has one.
    fn assign(&mut self, name: &'a str, value: Expr) -> Checked<()> {
        let (value, place) = (self.binder.settle(value.clone()), &value.place);
        if let Some(binding) = self.bindings.get(name) {
            let equal =
                self.binder.compare(binding.value.clone(), Comparison::Equal, value, place)?;
            return self.binder.require(&mut self.site.body, equal);
        }
        let (kind, term) =
            (value.kind, self.binder.bind(&mut self.site.body, value, written(name)));
        self.site.body.conditions.push(Condition::not_null(term));
        self.add_binding(name, Expr::term(term, kind, place))
    }

    /// The value of an aggregate, as a subquery. A sum of nothing is 0.
    fn aggregation(
        &mut self,
        aggregation: &'a Aggregation<'_>,
        scope: &DerivedRelations<'_>,
    ) -> Checked<Expr> {
        let Aggregation { function, target, body, place, outer, .. } = aggregation;
        let names = outer.iter().filter_map(|variable| Some((&**variable.name()?, variable)));
        let given = names
            .map(|(name, variable)| Ok((name, self.expression(variable)?)))
            .collect::<Checked<_>>()?;
        let mut inner = Checker::new(self.binder);
        inner.body(body, given, scope)?;
        let mut target = target.as_ref().map(|target| inner.expression(target)).transpose()?;
        let (name, Checker { bindings, site, .. }) = (function.name().to_owned(), inner);
        let mut matches = OpenQuery { name: name.clone(), body: site.body, fields: Vec::new() };
        if !aggregation.counts_wildcards {
            let values = bindings.into_values().map(|binding| binding.value).chain(target);
            matches.fields = values.map(|expr| Field { name: name.clone(), expr }).collect();
            matches = self.binder.distinct(matches, place)?;
            target = matches.fields.pop().map(|field| field.expr);
        }
        let mut grouping = Grouping::default();
        let argument =
            self.binder.aggregated(*function, Vec::from_iter(target), (None, Vec::new()), place)?;
        let expr = self.binder.aggregate(&mut grouping, (*function, false), argument, place)?;
        let result = OpenQuery {
            fields: vec![Field { name: name.clone(), expr }],
            name,
            ..OpenQuery::default()
        };
        let result = self.binder.group(matches.body, grouping, result, place)?;
        let mut value = self.binder.scalar(&mut self.site, result, place)?;
        if *function == Aggregate::Sum {
            value = self.binder.call("coalesce", vec![value, Expr::value(0, place)], place)?;
        }
        match aggregation.rounding {
            Some(rounding) => self.apply(rounding, vec![value], &[], place),
            None => Ok(value),
        }
    }

    pub fn add_binding(&mut self, name: &'a str, value: Expr) -> Checked<()> {
        let rank = self.bindings.len();
        check_limit(rank + 1, MAX_VARIABLES, "variables in one rule", &value.place)?;
        self.bindings.insert(name, VariableBinding { value, rank, joined: false, twin: None });
        Ok(())
    }

    /// A new variable for a column.
    fn fresh(
        &mut self,
        (source, column): (&Source, usize),
        name: Option<&str>,
        place: &SourceRange,
    ) -> (Term, Expr) {
        let stored = &self.binder.columns(source)[column];
        let (kind, name) =
            (Kind::of(stored), Arc::<str>::from(name.map_or(stored.name(), written)));
        let variable = self.binder.variable(name);
        self.binder.credit(variable, source, column);
        (Term::Variable(variable), Expr::term(Term::Variable(variable), kind, place))
    }

    fn equalities(&mut self, equations: Vec<Equation<'_>>) -> Checked<Vec<Expr>> {
        let equal = |(held, other): Equation<'_>| {
            let value = self.expression(other)?;
            self.binder.compare(held, Comparison::Equal, value, &other.place)
        };
        equations.into_iter().map(equal).collect()
    }

    fn positive(
        &mut self,
        call: &'a Application<'_>,
        source: Source,
        equations: &mut Vec<Equation<'a>>,
    ) -> Checked<()> {
        let mut terms = vec![Term::Any; self.binder.columns(&source).len()];
        for (argument, column) in
            call.arguments.iter().zip(positions(call, self.binder.columns(&source))?)
        {
            let (given, here) = (&argument.value, (&source, column));
            terms[column] = match &given.form {
                ExpressionForm::Variable(name) => self.occurrence(name, here, &given.place)?,
                ExpressionForm::Call(_) | ExpressionForm::Apply(..) => {
                    self.equate(here, given, equations)
                }
                _ => match self.term(given, here)? {
                    Some(term) if matches!(given.form, ExpressionForm::Parameter(_)) => {
                        self.site.body.conditions.push(Condition::not_null(term));
                        term
                    }
                    term => term.unwrap_or_else(|| self.equate(here, given, equations)),
                },
            };
        }
        self.site.body.atoms.push(Atom { repeats: false, ..Atom::positive(source, terms) });
        Ok(())
    }

    /// Gives a column a variable of its own, which must equal an argument.
    fn equate(
        &mut self,
        here: (&Source, usize),
        argument: &'a Expression<'a>,
        equations: &mut Vec<Equation<'a>>,
    ) -> Term {
        let (term, held) = self.fresh(here, None, &argument.place);
        equations.push((held, argument));
        term
    }

    /// The term for a variable in a column of a positive atom.
    fn occurrence(
        &mut self,
        name: &'a str,
        here @ (source, column): (&Source, usize),
        place: &SourceRange,
    ) -> Checked<Term> {
        let kind = Kind::of(&self.binder.columns(source)[column]);
        let Some(mut binding) = self.bindings.remove(name) else {
            let (term, held) = self.fresh(here, Some(name), place);
            return self.add_binding(name, held).map(|()| term);
        };
        let (known, body) = (binding.value.clone().at(place), &mut self.site.body);
        let term = match binding.twin {
            _ if !needs_comparing(self.binder, &known, kind) => {
                let term = meeting(self.binder, body, known, here)?;
                if let Some(variable) =
                    term.variable().filter(|_| exactness(kind) > exactness(binding.value.kind))
                {
                    self.binder.credit(variable, source, column);
                    binding.value.kind = kind;
                }
                body.conditions.extend(
                    (!std::mem::replace(&mut binding.joined, true))
                        .then(|| Condition::not_null(term)),
                );
                term
            }
            Some(twin) => Term::Variable(twin),
            // It stands for the plain value, whichever of its columns comes first.
            None => {
                let (term, held) = self.fresh(here, Some(name), place);
                let equal =
                    self.binder.compare(held.clone(), Comparison::Equal, known.clone(), place)?;
                self.binder.require(&mut self.site.body, equal)?;
                (binding.value, binding.twin) = if kind == Type::Term {
                    (known, held.variable())
                } else {
                    (held, known.variable())
                };
                term
            }
        };
        self.bindings.insert(name, binding);
        Ok(term)
    }

    /// The term for an argument that binds nothing; `None` if only a comparison can match it with
    /// its column.
    fn term(
        &mut self,
        argument: &Expression<'_>,
        here @ (source, column): (&Source, usize),
    ) -> Checked<Option<Term>> {
        if matches!(argument.form, ExpressionForm::Wildcard) {
            return Ok(Some(Term::Any));
        }
        let (given, kind) =
            (self.expression(argument)?, Kind::of(&self.binder.columns(source)[column]));
        if !needs_comparing(self.binder, &given, kind) {
            return meeting(self.binder, &mut self.site.body, given, here).map(Some);
        }
        let ExpressionForm::Variable(name) = &argument.form else { return Ok(None) };
        Ok(self.bindings.get(&**name).and_then(|binding| binding.twin).map(Term::Variable))
    }

    /// Adds a negated atom; or returns the condition that stands for it, if it needs comparisons.
    fn negated(&mut self, call: &'a Application<'_>, source: Source) -> Checked<Option<Expr>> {
        let (mut terms, mut equations) =
            (vec![Term::Any; self.binder.columns(&source).len()], Vec::new());
        let arguments = Vec::from_iter(
            call.arguments.iter().zip(positions(call, self.binder.columns(&source))?),
        );
        let plain = arguments.iter().map(|&(argument, column)| {
            Ok(self.term(&argument.value, (&source, column))?.map(|term| terms[column] = term))
        });
        if plain.collect::<Checked<Option<()>>>()?.is_some() {
            self.site.body.atoms.push(Atom {
                sign: Sign::Negated,
                repeats: false,
                ..Atom::positive(source, terms)
            });
            return Ok(None);
        }
        for (argument, column) in arguments
            .into_iter()
            .filter(|(argument, _)| !matches!(argument.value.form, ExpressionForm::Wildcard))
        {
            terms[column] = self.equate((&source, column), &argument.value, &mut equations);
        }
        let mut body = Join { atoms: vec![Atom::positive(source, terms)], ..Join::default() };
        self.equalities(equations)?
            .into_iter()
            .try_for_each(|equality| self.binder.require(&mut body, equality))?;
        let table = OpenQuery { name: call.name.text.to_string(), body, fields: Vec::new() };
        let has_match = self.binder.exists(&mut self.site, table, &call.place)?;
        self.binder.negate_if(true, has_match, &call.place).map(Some)
    }
}

/// Whether `given` can match a column of type `kind` only by a comparison, since one of the two is an
/// RDF term and the other is not. Text that the query gives is read as a term.
fn needs_comparing(binder: &mut QueryBinder<'_>, given: &Expr, kind: Kind) -> bool {
    let is_plain = |kind: Kind| !matches!(kind.base, Type::Null | Type::Term);
    match kind.base {
        Type::Term => is_plain(binder.type_of(given)) && !given.is_given_text(),
        _ => given.kind == Type::Term && is_plain(kind),
    }
}

/// The term for what is `given` in a column.
fn meeting(
    binder: &mut QueryBinder<'_>,
    body: &mut Join,
    given: Expr,
    (source, column): (&Source, usize),
) -> Checked<Term> {
    let kind = Kind::of(&binder.columns(source)[column]);
    let met = binder.meeting(given, kind, &|binder| binder.describe_column(source, column))?;
    Ok(binder.bind(body, met, "value"))
}

/// The column of each argument of an atom.
pub fn positions(call: &Application<'_>, columns: &[Column]) -> Checked<Vec<usize>> {
    let relation = || excerpt(&call.name.text);
    let names = || columns.iter().map(Column::name);
    let list = || names().map(excerpt).collect::<Vec<_>>().join(", ");
    if call.arguments.iter().all(|argument| argument.column.is_none()) {
        let (given, wanted) = (call.arguments.len(), columns.len());
        if given != wanted {
            let message = format!(
                "`{}` takes an argument for each column ({}), which makes {wanted} and not {given}",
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
            return Err(QueryError::at(
                &argument.value.place,
                "name every argument of an atom, or none",
            ));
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
