//! The state of the binder, and the leaves of expressions: variables, constants and parameters.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_functions::{Meter, Risk, is_comparable};
use quadrille_value::decimal::Decimal;
use quadrille_value::text::excerpt;
use quadrille_value::{Column, Kind, Type, Value};

use crate::constant::{Constant, coerce, number};
use crate::error::{Checked, QueryError, SourceRange};
use crate::evaluate::Evaluator;
use crate::expression::{Expr, ExprForm, Operation};
use crate::join::Source;
use crate::limits::{MAX_DEPTH, MAX_NODES, check_limit};
use crate::parameter::Parameter;
use crate::query::{Alternative, View};
use crate::schema::Schema;
use crate::term::{Term, Variable};

/// The most parameters in a query; they are looked up by name.
const MAX_PARAMETERS: usize = 4096;
/// The most steps that are taken for one constant, and for all, before the query runs. No timeout
/// holds until then, so whatever needs more is left for later.
const MAX_EARLY_STEPS: usize = 1 << 15;
const MAX_EARLY_STEPS_IN_ALL: usize = 1 << 22;

type SourceColumn = (Source, usize);

/// Builds one query, and holds its views, variables and constants so far.
#[derive(Clone)]
pub struct QueryBinder<'a> {
    /// The stored relations.
    pub schema: &'a dyn Schema,
    /// The views defined so far.
    pub views: Vec<View>,
    /// For each of them, the worst way in which it or a view under it can fail.
    pub(super) risks: Vec<Risk>,
    /// Whether each may have equal rows.
    pub(super) repeats: Vec<bool>,
    /// And the slot of each recursive atom under it, with whether more of its rows can only give more.
    pub(super) rounds: Vec<Vec<(usize, bool)>>,
    pub(super) constants: Vec<Constant>,
    pub(super) parameters: Vec<Parameter>,
    /// For each parameter, the entries of `constants` that stand for it.
    uses: Vec<Vec<usize>>,
    /// The types that the values of parameters are known to have.
    known: &'a [(&'a str, Kind)],
    /// The name of each variable, and the column that messages call it by, if that is another.
    pub(super) variables: Vec<(Arc<str>, Option<SourceColumn>)>,
    /// The type of each variable that has been put in order with another.
    pub(super) ordered: BTreeMap<Variable, Kind>,
    pub(super) alternatives: Vec<Alternative>,
    /// The joins in the views, and the nodes in the expressions of joins.
    pub(super) joins: usize,
    nodes: usize,
    /// The steps that computing constants has taken, in this binder and in its copies.
    steps: Arc<AtomicUsize>,
}

impl<'a> QueryBinder<'a> {
    /// A binder with nothing bound. A parameter that `known` has no type for is taken to fit any.
    pub fn new(schema: &'a dyn Schema, known: &'a [(&'a str, Kind)]) -> Self {
        let (views, risks, constants, parameters, uses, variables) = Default::default();
        Self {
            schema,
            views,
            risks,
            repeats: Vec::new(),
            rounds: Vec::new(),
            constants,
            parameters,
            uses,
            known,
            variables,
            ordered: BTreeMap::new(),
            alternatives: Vec::new(),
            joins: 0,
            nodes: 0,
            steps: Arc::default(),
        }
    }

    /// The columns of an atom's relation.
    pub fn columns<'s>(&'s self, source: &'s Source) -> &'s [Column] {
        match source {
            Source::Stored(record) => &record.columns,
            Source::View(index) => &self.views[*index].columns,
            Source::OuterKeys => &[],
        }
    }

    /// A new variable.
    pub fn variable(&mut self, name: impl Into<Arc<str>>) -> Variable {
        self.variables.push((name.into(), None));
        Variable(self.variables.len() - 1)
    }

    /// The variable that would be made next. All that exist are less.
    pub fn next_variable(&self) -> Variable {
        Variable(self.variables.len())
    }

    /// Has messages call `variable` by the column that gave it its type.
    pub fn credit(&mut self, variable: Variable, source: &Source, column: usize) {
        self.variables[variable.0].1 = Some((source.clone(), column));
    }

    /// How a message names a column of a relation.
    pub fn describe_column(&self, source: &Source, column: usize) -> String {
        let relation = match source {
            Source::Stored(record) => &record.name,
            Source::View(index) => &self.views[*index].name,
            Source::OuterKeys => "",
        };
        format!("`{}.{}`", excerpt(relation), excerpt(self.columns(source)[column].name()))
    }

    /// How a message names an expression.
    pub(super) fn describe(&self, expr: &Expr) -> String {
        match expr.variable().map(|variable| &self.variables[variable.0]) {
            Some((_, Some((source, column)))) => self.describe_column(source, *column),
            _ => {
                let name = |term: Term| {
                    term.variable().map_or("…", |variable| &self.variables[variable.0].0).into()
                };
                format!("`{}`", excerpt(&expr.spell(&name)))
            }
        }
    }

    /// The number that `text` spells.
    pub fn numeral(&self, text: &str, place: &SourceRange) -> Checked<Expr> {
        let value = number(text)
            .ok_or_else(|| QueryError::at(place, format!("`{}` is not a number", excerpt(text))))?;
        let is_fraction = value.kind() == Type::Float && !text.contains(['e', 'E']);
        Ok(match is_fraction.then(|| Decimal::parse(text)).flatten() {
            Some(written) => Expr::new(ExprForm::Fraction(written), Type::Float.into(), place),
            None => Expr::value(value, place),
        })
    }

    /// The parameter `$name`.
    pub fn parameter(&mut self, name: &str, place: &SourceRange) -> Checked<Expr> {
        let index = self.parameter_index(name, false, place)?;
        let known = self.known.iter().find(|(known, _)| *known == name);
        Ok(Expr::new(
            ExprForm::Parameter(index),
            known.map_or(Kind::default(), |parameter| parameter.1),
            place,
        ))
    }

    /// Lets the variable `name` be a parameter, and returns its term if it is known to be given one.
    pub fn variable_parameter(&mut self, name: &str, place: &SourceRange) -> Checked<Option<Expr>> {
        let (index, kind) = (self.parameter_index(name, false, place)?, Type::Term.into());
        (self.parameters[index].kind, self.parameters[index].is_variable) = (kind, true);
        let is_given = self.known.iter().any(|parameter| parameter.0 == name);
        Ok(is_given.then(|| Expr::term(self.use_of(index, kind), kind, place)))
    }

    /// A `constant` of this type, which gets its value when the query runs.
    pub fn constant(&mut self, constant: Constant, kind: Type, place: &SourceRange) -> Expr {
        self.constants.push(constant);
        Expr::term(Term::Constant(self.constants.len() - 1), kind.into(), place)
    }

    pub(super) fn parameter_index(
        &mut self,
        name: &str,
        is_list: bool,
        place: &SourceRange,
    ) -> Checked<usize> {
        if let Some(index) = self.parameters.iter().position(|parameter| parameter.name == name) {
            let mixed = || format!("${} stands both for a list and for one value", excerpt(name));
            let known = &mut self.parameters[index];
            known.start = known.start.min(place.start);
            let is_alike = known.is_list == is_list;
            return if is_alike { Ok(index) } else { Err(QueryError::at(place, mixed())) };
        }
        check_limit(self.parameters.len() + 1, MAX_PARAMETERS, "parameters", place)?;
        let (name, kind) = (name.to_owned(), Kind::default());
        self.parameters.push(Parameter {
            name,
            start: place.start,
            kind,
            assumed: None,
            bounds_terms: false,
            is_list,
            is_variable: false,
        });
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

    /// The type of `expr`, for a choice that depends on it. If it is a parameter, the query must
    /// then be checked anew for a value of another type.
    pub fn type_of(&mut self, expr: &Expr) -> Kind {
        if let ExprForm::Parameter(index) = expr.form {
            self.parameters[index].assumed = Some(expr.kind);
        }
        expr.kind
    }

    /// `expr` where it stands alone.
    pub fn settle(&mut self, expr: Expr) -> Expr {
        match expr.form {
            ExprForm::Fraction(written) => Expr::new(
                ExprForm::Value(written.nearest_float().0.into()),
                Kind::NUMERIC,
                &expr.place,
            ),
            ExprForm::Parameter(index) => {
                Expr::term(self.use_of(index, Kind::default()), self.type_of(&expr), &expr.place)
            }
            _ => expr,
        }
    }

    /// `expr` where it is an argument of some operation, which would `prefer` this type.
    pub(super) fn operand(&mut self, expr: Expr, prefer: Kind) -> Expr {
        match expr.form {
            ExprForm::Fraction(decimal) => {
                return Expr::value(Value::Decimal(decimal.units, decimal.scale), &expr.place);
            }
            ExprForm::Parameter(index)
                if self.parameters[index].kind == Type::Null && prefer != Type::Interval =>
            {
                self.parameters[index].kind = prefer;
            }
            _ => {}
        }
        self.settle(expr)
    }

    /// `expr` where it is compared with something of type `kind`, which `other` names. A constant
    /// is read as that type.
    pub fn meeting(
        &mut self,
        expr: Expr,
        kind: Kind,
        other: &dyn Fn(&Self) -> String,
    ) -> Checked<Expr> {
        let place = &expr.place.clone();
        let clash = |binder: &Self, name: &str, given: Kind| {
            let other = other(binder);
            QueryError::at(
                place,
                format!("{name} is {given} and {other} is {kind}, so they can never match"),
            )
        };
        if let ExprForm::Parameter(index) = expr.form {
            let Parameter { name, kind: given, .. } = &self.parameters[index];
            let both = type_meeting_both(*given, kind);
            self.parameters[index].kind =
                both.ok_or_else(|| clash(self, &format!("${}", excerpt(name)), *given))?;
            return Ok(Expr::term(self.use_of(index, kind), kind, place));
        }
        match self.settle(expr) {
            Expr { form: ExprForm::Value(value), .. } => {
                let misfit = |problem| {
                    QueryError::at(place, format!("{problem}, the type of {}", other(self)))
                };
                Ok(Expr::value(coerce(value, kind).map_err(misfit)?, place))
            }
            expr if is_comparable(expr.kind, kind) => Ok(expr),
            expr => Err(clash(self, &self.describe(&expr), expr.kind)),
        }
    }

    /// The term for `expr`, if it is a variable or is the same in every row.
    pub fn term(&mut self, expr: &Expr) -> Option<Term> {
        let constant = match &expr.form {
            ExprForm::Term(term) => return Some(*term),
            ExprForm::Value(value) => Constant::Value(value.clone()),
            ExprForm::Apply(..) if expr.is_constant() => Constant::Computed(expr.clone()),
            _ => return None,
        };
        self.constants.push(constant);
        Some(Term::Constant(self.constants.len() - 1))
    }

    /// Lets `compute` evaluate expressions whose arguments are known, if that is quick.
    pub(super) fn early<T>(&self, compute: impl FnOnce(Evaluator<'_>) -> T) -> T {
        let left = MAX_EARLY_STEPS_IN_ALL.saturating_sub(self.steps.load(Relaxed));
        let meter = Meter::bounded(left.min(MAX_EARLY_STEPS));
        let result = compute(Evaluator::of_constants(&[], &meter));
        self.steps.fetch_add(meter.steps(), Relaxed);
        result
    }

    /// An operation on settled arguments; or its value, if theirs are known and it does not fail.
    pub fn apply(
        &self,
        operation: Operation,
        arguments: Vec<Expr>,
        kind: Kind,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let is_known = arguments.iter().all(|argument| argument.known().is_some());
        let expr = Expr::new(ExprForm::Apply(operation, arguments.into()), kind, place);
        check_limit(expr.depth, MAX_DEPTH, "nested operations", place)?;
        check_limit(expr.size, MAX_NODES, "values and operations", place)?;
        // A quotient that is yet to be rounded needs its operands.
        let is_known = is_known && !expr.is_exact_quotient();
        let value = is_known.then(|| self.early(|evaluator| evaluator.value(&expr)).ok()).flatten();
        // A long string is made when it is needed, so that a query stays about as large as its text.
        let is_short = |value: &Value<'_>| {
            !matches!(value, Value::Text(text) if text.len() > MAX_FOLDED_BYTES)
                && !matches!(value, Value::List(list) if list.bytes().len() > MAX_FOLDED_BYTES + 16 * expr.size)
        };
        Ok(value
            .filter(is_short)
            .map_or(expr, |value| Expr::new(ExprForm::Value(value), kind, place)))
    }

    /// Counts an expression that becomes part of a join.
    pub fn count_nodes(&mut self, expr: &Expr) -> Checked<()> {
        self.nodes += expr.size;
        check_limit(self.nodes, MAX_NODES, "values and operations", &expr.place)
    }
}

/// The most bytes of text that an operation on constants is replaced with.
const MAX_FOLDED_BYTES: usize = 1 << 12;

/// The type that a value needs to be compared with both. Text can be read as many.
pub(super) fn type_meeting_both(first: Kind, second: Kind) -> Option<Kind> {
    let takes_text = |kind: Kind| {
        kind.is_string()
            || kind.is_instant()
            || matches!(kind.base, Type::Uuid | Type::Time | Type::Interval)
    };
    let as_text = (takes_text(first) && takes_text(second)).then(|| Type::Text.into());
    let plain =
        is_comparable(first, second).then_some(if first == Type::Term { second } else { first });
    first.common(second).or(as_text).or(plain)
}
