//! Scalar expressions. Each has a type, and knows its place in the query.

use std::cmp::Ordering;
use std::sync::Arc;

use quadrille_functions::{Class, Conversion, Function, Risk};
use quadrille_value::decimal::Decimal;
use quadrille_value::{Kind, Type, Value};

use crate::comparison::Comparison;
use crate::error::SourceRange;
use crate::term::{Term, Variable};

/// A value that is computed from one row. Two are equal if they compute the same in the same way.
#[derive(Clone, Debug)]
pub struct Expr {
    /// How it is computed.
    pub form: ExprForm,
    /// The type of its values.
    pub kind: Kind,
    /// Where it is written.
    pub place: SourceRange,
    /// Its nodes, and the most of them on one path.
    pub(crate) size: usize,
    pub(crate) depth: usize,
}

/// The forms of an [`Expr`].
#[derive(Clone, Debug, PartialEq)]
pub enum ExprForm {
    /// A variable, or a constant whose value is known only when the query runs.
    Term(Term),
    /// A value.
    Value(Value<'static>),
    /// A number that is written with a point. It is a decimal in arithmetic, and a numeric alone.
    /// These exist only while the query is bound.
    Fraction(Decimal),
    /// An entry of the parameters that has not met a type yet. These exist only while the query is bound.
    Parameter(usize),
    /// An operation on other expressions.
    Apply(Operation, Arc<[Expr]>),
}

/// What is done with some arguments. Logic has three values, and null is the unknown one.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// An entry of the table of functions.
    Function(&'static Function),
    /// The one argument, as the expression's type.
    Cast(Conversion),
    /// A comparison. If just one side is an RDF term, that is the first.
    Compare(Comparison),
    /// Whether two arguments are equal, or both null.
    Same,
    /// Whether the first argument equals one of the others, which are constants.
    Among,
    /// Whether the argument is null.
    IsNull,
    /// The opposite truth.
    Not,
    /// Whether all arguments are true. Where one is false, the others cannot fail.
    All,
    /// Whether any argument is true. Where one is, the others cannot fail.
    Any,
    /// Pairs of a condition and a result, and a last result for where no condition is true.
    Case,
    /// The first argument that is not null.
    Coalesce,
    /// The argument that lies furthest this way, among those that are not null.
    Extreme(Ordering),
    /// The argument, which is a condition; but true where that fails. It lets a condition be tested
    /// early, on rows that may yet be excluded.
    Lenient,
}

impl PartialEq for Operation {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Function(function), Self::Function(other)) => std::ptr::eq(*function, *other),
            (Self::Cast(conversion), Self::Cast(other)) => conversion == other,
            (Self::Compare(comparison), Self::Compare(other)) => comparison == other,
            (Self::Extreme(way), Self::Extreme(other)) => way == other,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.size == other.size && self.kind == other.kind && self.form == other.form
    }
}

impl Expr {
    pub(crate) fn new(form: ExprForm, kind: Kind, place: &SourceRange) -> Self {
        let mut expr = Self { form, kind, place: place.clone(), size: 1, depth: 1 };
        expr.size += expr.arguments().iter().map(|part| part.size).sum::<usize>();
        expr.depth += expr.arguments().iter().map(|part| part.depth).max().unwrap_or(0);
        expr
    }

    /// A term with values of this type.
    pub fn term(term: Term, kind: Kind, place: &SourceRange) -> Self {
        Self::new(ExprForm::Term(term), kind, place)
    }

    /// A value.
    pub fn value(value: impl Into<Value<'static>>, place: &SourceRange) -> Self {
        let value = value.into();
        let kind = Kind::of_value(&value);
        Self::new(ExprForm::Value(value), kind, place)
    }

    /// A column of an operator's input, which is passed on as it is.
    pub fn column(column: usize) -> Self {
        Self::term(Term::Variable(Variable(column)), Kind::default(), &(0..0))
    }

    /// An operation whose result is a truth.
    pub(crate) fn test(
        operation: Operation,
        arguments: impl Into<Arc<[Self]>>,
        place: &SourceRange,
    ) -> Self {
        Self::new(ExprForm::Apply(operation, arguments.into()), Type::Bool.into(), place)
    }

    /// The same, as if it were written at `place`.
    #[must_use]
    pub fn at(self, place: &SourceRange) -> Self {
        Self { place: place.clone(), ..self }
    }

    /// What its operation is applied to.
    pub fn arguments(&self) -> &[Self] {
        if let ExprForm::Apply(_, arguments) = &self.form { arguments } else { &[] }
    }

    /// The variable that it is, if it computes nothing.
    pub fn variable(&self) -> Option<Variable> {
        if let ExprForm::Term(term) = self.form { term.variable() } else { None }
    }

    /// Its value, if that is known.
    pub fn known(&self) -> Option<&Value<'static>> {
        if let ExprForm::Value(value) = &self.form { Some(value) } else { None }
    }

    /// Its type in arithmetic, where a number that is written with a point is a decimal.
    pub(crate) fn operand_kind(&self) -> Kind {
        match self.form {
            ExprForm::Fraction(written) => Kind::widest_decimal(written.scale),
            _ => self.kind,
        }
    }

    /// Whether it divides exact numbers, and gives a numeric.
    pub(crate) fn is_exact_quotient(&self) -> bool {
        matches!(self.form, ExprForm::Apply(Operation::Function(function), _) if function.names[0] == "/")
            && self.kind == Kind::NUMERIC
            && self.arguments().iter().all(|argument| argument.kind.is_exact_number())
    }

    /// Whether it is text that the query itself gives, and so may stand for another type.
    pub fn is_given_text(&self) -> bool {
        self.kind == Type::Text && matches!(self.form, ExprForm::Value(_) | ExprForm::Parameter(_))
    }

    /// Visits each of its terms, with the type that it is read as.
    pub fn each_term(&self, visit: &mut impl FnMut(Term, Kind)) {
        match self.form {
            ExprForm::Term(term) => visit(term, self.kind),
            _ => self.arguments().iter().for_each(|argument| argument.each_term(visit)),
        }
    }

    /// Its variables, as often as they stand in it.
    pub fn variables(&self) -> Vec<Variable> {
        let mut variables = Vec::new();
        self.each_term(&mut |term, _| variables.extend(term.variable()));
        variables
    }

    /// Whether it has the same value in every row.
    pub fn is_constant(&self) -> bool {
        self.variable().is_none() && self.arguments().iter().all(Self::is_constant)
    }

    /// Lets `visit` change each of its terms.
    pub fn visit_terms(&mut self, visit: &mut impl FnMut(&mut Term)) {
        match &mut self.form {
            ExprForm::Term(term) => visit(term),
            ExprForm::Apply(_, arguments) => {
                Arc::make_mut(arguments)
                    .iter_mut()
                    .for_each(|argument| argument.visit_terms(visit));
            }
            _ => {}
        }
    }

    /// Itself, with each largest part that `replace` has another expression for replaced.
    pub(crate) fn replaced(&self, replace: &impl Fn(&Self) -> Option<Self>) -> Self {
        match (replace(self), &self.form) {
            (Some(other), _) => other.at(&self.place),
            (None, ExprForm::Apply(operation, arguments)) => {
                let arguments =
                    arguments.iter().map(|argument| argument.replaced(replace)).collect();
                Self::new(ExprForm::Apply(*operation, arguments), self.kind, &self.place)
            }
            (None, _) => self.clone(),
        }
    }

    /// If it is a random number, the one that the same call draws for another `row`.
    pub(crate) fn redrawn(&self, row: impl Iterator<Item = Self>) -> Option<Self> {
        let ExprForm::Apply(operation @ Operation::Function(function), all) = &self.form else {
            return None;
        };
        let arguments = || all[..2].iter().cloned().chain(row).collect();
        (function.names == ["#random"])
            .then(|| Self::new(ExprForm::Apply(*operation, arguments()), self.kind, &self.place))
    }

    /// The worst way in which it can fail.
    pub fn risk(&self) -> Risk {
        let ExprForm::Apply(operation, arguments) = &self.form else { return Risk::None };
        let operation_risk = match operation {
            Operation::Lenient => return Risk::None,
            Operation::Function(function) => risk_of_call(function, arguments),
            Operation::Cast(Conversion::Cast) => match arguments[0].kind.base {
                _ if self.kind.is_string() && self.kind != Type::List
                    || self.kind == Type::Float && arguments[0].kind.is_number() =>
                {
                    Risk::None
                }
                Type::Text | Type::Term | Type::List => Risk::Invalid,
                _ => Risk::Overflow,
            },
            _ => Risk::None,
        };
        arguments.iter().map(Self::risk).fold(operation_risk, Risk::max)
    }

    /// Whether it is certain to be null where `variable` is.
    pub(crate) fn is_null_with(&self, variable: Variable) -> bool {
        let has = |argument: &Self| argument.is_null_with(variable);
        match &self.form {
            ExprForm::Apply(Operation::Function(function), all) => {
                function.is_strict && all.iter().any(has)
            }
            ExprForm::Apply(
                Operation::Cast(_) | Operation::Compare(_) | Operation::Among | Operation::Not,
                all,
            ) => all.iter().any(has),
            ExprForm::Apply(Operation::All | Operation::Any, all) => {
                !all.is_empty() && all.iter().all(has)
            }
            _ => self.variable() == Some(variable),
        }
    }
}

/// A pattern that comes from the data may be malformed, and a divisor that is written is not 0.
fn risk_of_call(function: &Function, arguments: &[Expr]) -> Risk {
    let mut classes = function.classes(arguments.len()).into_iter().flatten().zip(arguments);
    let is_safe_divisor =
        |divisor: &Value<'_>| !Comparison::Equal.holds_of(divisor, &Value::Int(0));
    match (function.names[0], arguments) {
        _ if classes
            .any(|(class, argument)| class == Class::Setting && argument.known().is_none()) =>
        {
            Risk::Invalid
        }
        ("/" | "%", [dividend, divisor])
            if dividend.kind == Type::Int && matches!(divisor.known(), Some(Value::Int(1..))) =>
        {
            Risk::None
        }
        ("/" | "%", [_, divisor]) if divisor.known().is_some_and(is_safe_divisor) => Risk::Overflow,
        ("substring" | "split_part", [_, _, count])
            if matches!(count.known(), Some(Value::Int(1..))) =>
        {
            Risk::None
        }
        _ => function.risk,
    }
}
