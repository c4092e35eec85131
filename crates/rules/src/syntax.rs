//! Rules as they are written.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt::Display;

use quadrille_algebra::{Aggregate, Comparison, Operation, SourceRange, is_aggregate};
use quadrille_value::{Type, Value};

pub type VariableNames<'t> = BTreeSet<Cow<'t, str>>;

/// What follows the written part of a name that the translation makes.
const HIDDEN: char = '\0';

/// A name that no rule has: one that is `written`, told from its like by a `mark`.
pub fn hidden(written: &str, mark: impl Display) -> Cow<'static, str> {
    format!("{written}{HIDDEN}{mark}").into()
}

pub fn is_hidden(name: &str) -> bool {
    name.contains(HIDDEN)
}

/// What messages and plans call a name.
pub fn written(name: &str) -> &str {
    name.split(HIDDEN).next().unwrap_or(name)
}

#[derive(Clone, Debug)]
pub struct Identifier<'t> {
    pub text: Cow<'t, str>,
    pub place: SourceRange,
}

#[derive(Clone, Debug)]
pub struct Expression<'t> {
    pub form: ExpressionForm<'t>,
    pub place: SourceRange,
    /// The most operations inside each other.
    pub depth: usize,
}

#[derive(Clone, Debug)]
pub enum ExpressionForm<'t> {
    Variable(Cow<'t, str>),
    Wildcard,
    /// An RDF literal with a datatype is a [`Value::Term`].
    Value(Value<'static>),
    Number(&'t str),
    /// The name of a type, and text that spells a value of it.
    Typed(&'t str, String),
    Parameter(&'t str),
    /// A function or an aggregate.
    Call(Application<'t>),
    Apply(OperatorUse<'t>, Vec<Expression<'t>>),
    Aggregate(Box<Aggregation<'t>>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OperatorUse<'t> {
    /// An entry of the table of functions.
    Function(&'static str),
    /// An operation whose operands have the right types, and the type that it gives.
    Typed(Operation, Type),
    Compare(Comparison),
    And,
    Or,
    Not,
    IsNull,
    Is(bool),
    Same,
    Between,
    In,
    /// `in` a parameter with this name.
    InList(&'t str),
    /// Conditions and their results, and a last result. If it has an operand, that comes first, and
    /// values to compare it with stand for the conditions.
    Case {
        has_operand: bool,
    },
    /// A cast to the type with this name, which may give null in place of failing.
    Cast(&'t str, bool),
}

#[derive(Clone, Debug)]
pub struct CallArgument<'t> {
    pub column: Option<Identifier<'t>>,
    pub value: Expression<'t>,
}

/// An atom, a head, or a call of a function.
#[derive(Clone, Debug)]
pub struct Application<'t> {
    pub name: Identifier<'t>,
    pub arguments: Vec<CallArgument<'t>>,
    pub negated: bool,
    /// Whether `distinct` stands before the arguments.
    pub is_distinct: bool,
    /// Whether it reads only the stored rows of a relation that is also a head; or is a head that adds to such.
    pub is_stored: bool,
    pub place: SourceRange,
}

/// One way for a body to hold: a conjunction.
#[derive(Clone, Debug, Default)]
pub struct Disjunct<'t> {
    /// Also the calls of functions that stand alone, which only their names tell from atoms.
    pub atoms: Vec<Application<'t>>,
    pub tests: Vec<Expression<'t>>,
    /// Those of its expressions and its head, once variables have taken their places there.
    pub aggregates: Vec<Aggregation<'t>>,
}

/// An aggregate with a body of its own, as in `sum x : { r(x, _) }`.
#[derive(Clone, Debug)]
pub struct Aggregation<'t> {
    pub function: Aggregate,
    /// A count has none.
    pub target: Option<Expression<'t>>,
    pub body: Disjunct<'t>,
    pub place: SourceRange,
    /// The variable that stands for it.
    pub result: Cow<'t, str>,
    /// The variables that the rule around it gives it.
    pub outer: Vec<Expression<'t>>,
    /// Whether matches that differ only where a `_` stands count apart.
    pub counts_wildcards: bool,
    /// What brings its result into the range of its type.
    pub rounding: Option<OperatorUse<'t>>,
}

/// A rule, or a bare body.
#[derive(Clone, Debug)]
pub struct RuleClause<'t> {
    pub head: Option<Application<'t>>,
    /// A body without `;` has one.
    pub branches: Vec<Disjunct<'t>>,
    pub place: SourceRange,
}

/// What a bare body is called in plans. No head can have this name without backticks.
const BARE: &str = "the answer";

impl<'t> Application<'t> {
    pub fn new(name: Identifier<'t>, arguments: Vec<CallArgument<'t>>, place: SourceRange) -> Self {
        Self { name, arguments, negated: false, is_distinct: false, is_stored: false, place }
    }

    /// An atom with these arguments, which stands where its name does.
    pub fn of(name: Identifier<'t>, values: impl IntoIterator<Item = Expression<'t>>) -> Self {
        let (arguments, place) = (
            values.into_iter().map(|value| CallArgument { column: None, value }),
            name.place.clone(),
        );
        Self::new(name, arguments.collect(), place)
    }

    pub fn values(&self) -> impl Iterator<Item = &Expression<'t>> {
        self.arguments.iter().map(|argument| &argument.value)
    }
}

impl<'t> Disjunct<'t> {
    pub fn is_empty(&self) -> bool {
        self.atoms.is_empty() && self.tests.is_empty() && self.aggregates.is_empty()
    }

    pub fn append(&mut self, other: Self) {
        self.atoms.extend(other.atoms);
        self.tests.extend(other.tests);
        self.aggregates.extend(other.aggregates);
    }

    /// Its atoms, and those of its `aggregates`.
    pub fn all_atoms(&self) -> impl Iterator<Item = &Application<'t>> {
        let inner = self
            .aggregates
            .iter()
            .flat_map(|aggregation| Vec::from_iter(aggregation.body.all_atoms()));
        self.atoms.iter().chain(inner)
    }

    /// The arguments of its atoms, and its tests.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression<'t>> {
        self.atoms.iter().flat_map(Application::values).chain(&self.tests)
    }

    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expression<'t>> {
        let arguments = self.atoms.iter_mut().flat_map(|atom| &mut atom.arguments);
        arguments.map(|argument| &mut argument.value).chain(&mut self.tests)
    }

    /// The variables that have a value in it, if those that are `known` have one.
    pub fn bound(&self, mut known: VariableNames<'t>) -> VariableNames<'t> {
        let arguments =
            self.atoms.iter().filter(|atom| !atom.negated).flat_map(Application::values);
        known.extend(arguments.filter_map(Expression::name).cloned());
        let mut equations = Vec::from_iter(
            self.tests
                .iter()
                .flat_map(Expression::assignments)
                .map(|(name, value)| (name, value.variables())),
        );
        while let Some(ready) = equations.iter().position(|(_, needed)| needed.is_subset(&known)) {
            known.insert(equations.swap_remove(ready).0.clone());
        }
        known
    }
}

impl<'t> Aggregation<'t> {
    fn expressions(&self) -> impl Iterator<Item = &Expression<'t>> {
        self.target.iter().chain(self.body.expressions())
    }

    pub fn variables(&self) -> VariableNames<'t> {
        self.expressions().flat_map(Expression::variables).collect()
    }

    /// Gives each variable the name that `rename` has for it, if any.
    pub fn rename(&mut self, rename: &dyn Fn(&Cow<'t, str>) -> Option<Cow<'t, str>>) {
        for value in self.target.iter_mut().chain(self.body.expressions_mut()) {
            value.visit_mut(&mut |part| {
                if let Some(name) = part.name().and_then(rename) {
                    part.form = ExpressionForm::Variable(name);
                }
            });
        }
    }
}

impl<'t> RuleClause<'t> {
    pub fn rule(head: Application<'t>, body: Disjunct<'t>) -> Self {
        Self { place: head.place.clone(), head: Some(head), branches: vec![body] }
    }

    /// The atoms of all its branches, and of their aggregates.
    pub fn atoms(&self) -> impl Iterator<Item = &Application<'t>> {
        self.branches.iter().flat_map(Disjunct::all_atoms)
    }

    /// Visits each of its branches, and the body of each aggregate that still stands in an expression.
    pub fn visit_bodies(&mut self, visit: &mut dyn FnMut(&mut Disjunct<'t>)) {
        self.branches.iter_mut().for_each(&mut *visit);
        let results = self
            .head
            .iter_mut()
            .flat_map(|head| &mut head.arguments)
            .map(|argument| &mut argument.value);
        for value in results.chain(self.branches.iter_mut().flat_map(Disjunct::expressions_mut)) {
            value.visit_mut(&mut |part| {
                if let ExpressionForm::Aggregate(aggregation) = &mut part.form {
                    visit(&mut aggregation.body);
                }
            });
        }
    }

    /// The arguments of its head.
    pub fn results(&self) -> impl Iterator<Item = &Expression<'t>> {
        self.head.iter().flat_map(|head| &head.arguments).map(|argument| &argument.value)
    }

    /// The name of its head.
    pub fn name(&self) -> &str {
        self.head.as_ref().map_or(BARE, |head| &head.name.text)
    }
}

impl<'t> Expression<'t> {
    pub fn new(form: ExpressionForm<'t>, place: SourceRange) -> Self {
        let mut whole = Self { form, place, depth: 0 };
        let below = match &whole.form {
            ExpressionForm::Aggregate(aggregation) => {
                aggregation.expressions().map(|part| part.depth).max()
            }
            _ => whole.operands().map(|operand| operand.depth).max(),
        };
        whole.depth = below.map_or(0, |depth| depth + 1);
        whole
    }

    pub fn variable(name: Cow<'t, str>, place: &SourceRange) -> Self {
        Self::new(ExpressionForm::Variable(name), place.clone())
    }

    pub fn compare(left: Self, comparison: Comparison, right: Self) -> Self {
        let place = left.place.clone();
        Self::new(ExpressionForm::Apply(OperatorUse::Compare(comparison), vec![left, right]), place)
    }

    /// What an `operator` makes of it alone.
    pub fn under(self, operator: OperatorUse<'t>) -> Self {
        let place = self.place.clone();
        Self::new(ExpressionForm::Apply(operator, vec![self]), place)
    }

    /// Its name, if it is a variable.
    pub fn name(&self) -> Option<&Cow<'t, str>> {
        if let ExpressionForm::Variable(name) = &self.form { Some(name) } else { None }
    }

    /// If it is an equality, each side that is a variable, with the other side.
    pub fn assignments(&self) -> impl Iterator<Item = (&Cow<'t, str>, &Self)> {
        let sides = match &self.form {
            ExpressionForm::Apply(OperatorUse::Compare(Comparison::Equal), sides) => &sides[..],
            _ => &[],
        };
        sides.iter().zip(sides.iter().rev()).filter_map(|(side, other)| Some((side.name()?, other)))
    }

    /// What a call or an operator is applied to.
    pub fn operands(&self) -> impl Iterator<Item = &Self> {
        let (arguments, operands) = match &self.form {
            ExpressionForm::Call(call) => (&call.arguments[..], &[][..]),
            ExpressionForm::Apply(_, operands) => (&[][..], &operands[..]),
            _ => Default::default(),
        };
        arguments.iter().map(|argument| &argument.value).chain(operands)
    }

    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Self> {
        let (arguments, operands) = match &mut self.form {
            ExpressionForm::Call(call) => (&mut call.arguments[..], &mut [][..]),
            ExpressionForm::Apply(_, operands) => (&mut [][..], &mut operands[..]),
            _ => Default::default(),
        };
        arguments.iter_mut().map(|argument| &mut argument.value).chain(operands)
    }

    pub fn take_operands(&mut self) -> Vec<Self> {
        let take = |operand: &mut Self| {
            std::mem::replace(operand, Self::new(ExpressionForm::Wildcard, 0..0))
        };
        self.operands_mut().map(take).collect()
    }

    /// Visits it, and then each expression inside it, those of aggregates too.
    pub fn visit<'a>(&'a self, visit: &mut dyn FnMut(&'a Self)) {
        visit(self);
        match &self.form {
            ExpressionForm::Aggregate(aggregation) => {
                aggregation.expressions().for_each(|part| part.visit(visit))
            }
            _ => self.operands().for_each(|operand| operand.visit(visit)),
        }
    }

    pub fn visit_mut(&mut self, visit: &mut dyn FnMut(&mut Self)) {
        visit(self);
        if let ExpressionForm::Aggregate(aggregation) = &mut self.form {
            let Aggregation { target, body, .. } = &mut **aggregation;
            target.iter_mut().chain(body.expressions_mut()).for_each(|part| part.visit_mut(visit));
        }
        self.operands_mut().for_each(|operand| operand.visit_mut(visit));
    }

    pub fn variables(&self) -> VariableNames<'t> {
        let mut names = VariableNames::new();
        self.visit(&mut |part| names.extend(part.name().cloned()));
        names
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(&self.form, ExpressionForm::Call(call) if is_aggregate(&call.name.text))
    }

    /// Whether `test` holds of it, or of an operand inside it.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.operands().any(|operand| operand.has(test))
    }
}
