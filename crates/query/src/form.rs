//! The checked form of a query, which every front end produces and the executor runs.
//!
//! In this form a variable matches by identity, so null matches null. Where a language says
//! otherwise, its front end adds a condition.

use std::sync::Arc;

use quadrille_format::catalog::Record;
use quadrille_format::{Column, Value};

use crate::{Operator, Parameter};

/// A query, ready to run.
#[derive(Clone, Debug)]
pub struct Query {
    /// Relations to materialise in turn; each may use those before it.
    pub derived: Vec<Definition>,
    /// The answer.
    pub answer: Definition,
    /// How many of the answer's columns are shown. The rest only group or order it.
    pub visible: usize,
    /// What [`Term::Constant`] refers to.
    pub constants: Vec<Constant>,
    /// What [`Constant::Parameter`] refers to.
    pub parameters: Vec<Parameter>,
    /// The order of the answer; empty for any.
    pub order: Vec<SortKey>,
    /// The most rows to give.
    pub limit: Option<u64>,
}

/// One column of an ordering.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    /// The answer's column.
    pub column: usize,
    /// Whether the greatest value comes first.
    pub descending: bool,
    /// Whether nulls come before all values, rather than after.
    pub nulls_first: bool,
}

/// A relation given by rules.
#[derive(Clone, Debug)]
pub struct Definition {
    /// Its name, for plans.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// Each match of a rule's body gives one row, the rule's head.
    pub rules: Vec<Rule>,
    /// What becomes of those rows.
    pub kind: Kind,
}

/// What a [`Definition`] makes of the rows that its rules give.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Each distinct row, once.
    Set,
    /// Every row.
    Bag,
    /// One row for each group, with one measure for each column.
    Groups(Vec<Measure>),
}

/// A column of a grouped definition. Numbers are places in the rules' heads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// A value that the group's rows share.
    Key(usize),
    /// A constant, which does not make groups of its own.
    Constant(usize),
    /// The number of rows.
    Rows,
    /// A function of the values that are not null.
    Of(Function, usize),
}

/// An aggregate function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

/// A conjunction of atoms and conditions, and the row that each of its matches gives.
#[derive(Clone, Debug, Default)]
pub struct Rule {
    /// The row; never [`Term::Any`].
    pub head: Vec<Term>,
    /// The atoms. Every variable stands in a positive one.
    pub atoms: Vec<Atom>,
    /// What must also hold.
    pub conditions: Vec<Condition>,
    /// The name of each variable.
    pub variables: Vec<Arc<str>>,
}

/// A variable of one rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Variable(pub usize);

/// An argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// A variable.
    Variable(Variable),
    /// An entry of [`Query::constants`].
    Constant(usize),
    /// A variable that stands nowhere else.
    Any,
}

/// A value that is known before the query runs.
#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    /// Written in the query.
    Value(Value<'static>),
    /// An entry of [`Query::parameters`].
    Parameter(usize),
}

/// A relation with one term for each column.
#[derive(Clone, Debug)]
pub struct Atom {
    /// The relation.
    pub source: Source,
    /// Its arguments.
    pub terms: Vec<Term>,
    /// Whether a row must match, or none may.
    pub sign: Sign,
}

/// Where an atom's rows come from.
#[derive(Clone, Debug)]
pub enum Source {
    /// The database.
    Stored(Arc<Record>),
    /// An entry of [`Query::derived`].
    Derived(usize),
}

/// How an atom constrains a match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    /// A row matches.
    Positive,
    /// No row matches, where null matches nothing.
    Negated,
    /// No row matches, where null matches null.
    Absent,
}

/// A test of a match. It is true or false, never unknown.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// False if either side is null.
    Compare(Term, Operator, Term),
    /// The term is null.
    IsNull(Term),
    /// The condition is false.
    Not(Box<Condition>),
    /// Every condition is true.
    All(Vec<Condition>),
    /// Some condition is true.
    Any(Vec<Condition>),
}

impl Function {
    const NAMES: [(&str, Self); 5] = [
        ("count", Self::Count),
        ("sum", Self::Sum),
        ("min", Self::Min),
        ("max", Self::Max),
        ("avg", Self::Avg),
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::NAMES
            .iter()
            .find(|(known, _)| name.eq_ignore_ascii_case(known))
            .map(|&(_, function)| function)
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

impl Term {
    /// The variable, if it is one.
    pub fn variable(self) -> Option<Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Condition {
    pub(crate) fn not_null(term: Term) -> Self {
        Self::Not(Box::new(Self::IsNull(term)))
    }
}

impl Query {
    /// The query whose answer is a stored relation.
    pub fn of_relation(record: Arc<Record>) -> Self {
        let (name, columns) = (record.name.clone(), record.columns.clone());
        let rules = vec![Rule::copy_of(Source::Stored(record), &columns)];
        Self::of(Definition { name, columns, rules, kind: Kind::Bag })
    }

    /// The query that has `answer` and nothing else.
    pub(crate) fn of(answer: Definition) -> Self {
        let (derived, constants, parameters, order) = Default::default();
        Self {
            derived,
            visible: answer.columns.len(),
            answer,
            constants,
            parameters,
            order,
            limit: None,
        }
    }

    /// The columns that the answer shows.
    pub fn columns(&self) -> &[Column] {
        &self.answer.columns[..self.visible]
    }
}
