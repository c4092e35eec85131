//! Tables, which are queries that can still be added to, and closing one into a view.

use std::borrow::Cow;
use std::collections::BTreeMap;

use quadrille_format::MAX_ARITY;
use quadrille_value::{Column, Kind, Subtype, Type};

use super::state::QueryBinder;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm};
use crate::join::{Atom, Computed, Join, Sign, Source};
use crate::limits::{MAX_ATOMS, MAX_RULES, MAX_VARIABLES, check_limit};
use crate::operator::Operator;
use crate::query::{LogicalQuery, View};
use crate::term::{Term, Variable};
use crate::window::WindowOperation;

/// The most joins, counting those that the front ends make themselves.
const MAX_JOINS: usize = 4 * MAX_RULES;

/// A row of some expressions for each match of a body.
#[derive(Clone, Debug, Default)]
pub struct OpenQuery {
    /// What it is called in plans.
    pub name: String,
    /// A join without a head, on the binder's variables.
    pub body: Join,
    /// Its columns.
    pub fields: Vec<Field>,
}

/// A column of an [`OpenQuery`].
#[derive(Clone, Debug)]
pub struct Field {
    /// Its name.
    pub name: String,
    /// Its value, which is settled.
    pub expr: Expr,
}

/// One key of an ordering.
#[derive(Clone, Debug)]
pub struct OrderItem {
    /// The key.
    pub expr: Expr,
    /// Whether the greatest value comes first.
    pub descending: bool,
    /// Whether nulls come before all values.
    pub nulls_first: bool,
}

impl OpenQuery {
    /// The table with a column for each variable that `body` binds, so that all stay in use.
    pub(super) fn of_all(name: &str, body: Join, place: &SourceRange) -> Self {
        let table = Self { name: name.into(), body, fields: Vec::new() };
        let field = |variable| Field {
            name: String::new(),
            expr: Expr::term(Term::Variable(variable), Kind::default(), place),
        };
        Self { fields: table.bound().into_iter().map(field).collect(), ..table }
    }

    /// Those of its columns, and of its body's computed variables.
    pub(super) fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let computed = self.body.computed.iter_mut().map(|computed| &mut computed.expr);
        self.fields.iter_mut().map(|field| &mut field.expr).chain(computed)
    }

    /// The variables that it binds, in order.
    pub(super) fn bound(&self) -> Vec<Variable> {
        let Join { atoms, computed, .. } = &self.body;
        let bound = atoms
            .iter()
            .flat_map(Atom::outputs)
            .chain(computed.iter().map(|computed| &computed.term));
        let mut bound: Vec<Variable> = bound.filter_map(|term| term.variable()).collect();
        bound.sort_unstable();
        bound
    }

    /// The variables that it uses and does not bind, in order.
    pub fn inputs(&mut self) -> Vec<Variable> {
        let bound = self.bound();
        let mut free = Vec::new();
        let mut note = |term: Term| {
            free.extend(term.variable().filter(|variable| bound.binary_search(variable).is_err()))
        };
        self.body.visit_terms(|term| note(*term));
        self.fields.iter().for_each(|field| field.expr.each_term(&mut |term, _| note(term)));
        free.sort_unstable();
        free.dedup();
        free
    }

    /// Has the variable that is `wanted` stand for a `value` of its rows, which nothing else names.
    pub(super) fn bind_as(&mut self, wanted: &Expr, value: Expr) {
        match (&wanted.form, &value.form) {
            (&ExprForm::Term(term), &ExprForm::Term(old @ Term::Variable(_))) => {
                self.body.visit_terms(|used| *used = if *used == old { term } else { *used });
            }
            (&ExprForm::Term(term), _) => self.body.computed.push(Computed { term, expr: value }),
            _ => {}
        }
    }

    /// The place of a column with this value, which is added if there is none.
    pub(super) fn column_for(&mut self, expr: Expr, name: &str) -> usize {
        self.fields.iter().position(|field| field.expr == expr).unwrap_or_else(|| {
            self.fields.push(Field { name: name.to_owned(), expr });
            self.fields.len() - 1
        })
    }
}

impl QueryBinder<'_> {
    /// The table of the rows of `source` that have these `inputs`. `name` makes the name of each
    /// column's variable.
    pub fn read(
        &mut self,
        source: Source,
        inputs: &[Variable],
        name: &dyn Fn(&str) -> String,
        place: &SourceRange,
    ) -> OpenQuery {
        let (first, columns) = (self.variables.len(), &self.columns(&source)[inputs.len()..]);
        let field = |(column, index): (&Column, usize)| Field {
            name: column.name().to_owned(),
            expr: Expr::term(Term::Variable(Variable(index)), Kind::of(column), place),
        };
        let fields: Vec<Field> = columns.iter().zip(first..).map(field).collect();
        let outputs = fields.iter().map(|field| self.variable(name(&field.name)));
        let terms = inputs.iter().copied().chain(outputs).map(Term::Variable).collect();
        let atoms = vec![Atom { inputs: inputs.len(), ..Atom::positive(source, terms) }];
        OpenQuery { name: String::new(), body: Join { atoms, ..Join::default() }, fields }
    }

    /// The view of the rows of `table`, each after the `inputs` that it is for.
    pub fn close(
        &mut self,
        table: OpenQuery,
        inputs: &[Variable],
        place: &SourceRange,
    ) -> Checked<View> {
        let OpenQuery { name, body: mut join, fields } = table;
        check_limit(inputs.len(), MAX_ARITY, "outer columns in one subquery or outer join", place)?;
        check_limit(join.atoms.len(), MAX_ATOMS, "tables in one join", place)?;
        check_limit(inputs.len() + fields.len(), MAX_VARIABLES, "columns", place)?;
        // An input is read by the types of the expressions that it stands in.
        let input = |variable: &Variable| Column::new(&*self.variables[variable.0].0, Type::Null);
        let mut columns: Vec<Column> = inputs.iter().map(input).collect();
        join.head = inputs.iter().copied().map(Term::Variable).collect();
        join.atoms.splice(0..0, Atom::keys(&join.head));
        for Field { name, expr } in fields {
            self.count_nodes(&expr)?;
            let kind = expr.kind;
            let term = self.bind(&mut join, expr, &name);
            join.head.push(term);
            columns.push(kind.column(name));
        }

        let mut used = Vec::new();
        join.visit_terms(|term| used.extend(term.variable()));
        used.sort_unstable();
        used.dedup();
        check_limit(used.len(), 2 * MAX_VARIABLES, "columns in one join", place)?;
        join.visit_terms(|term| {
            if let Term::Variable(variable) = term {
                variable.0 = used.partition_point(|other| other < variable);
            }
        });
        join.variables = used.iter().map(|variable| self.variables[variable.0].0.clone()).collect();
        Ok(View { name, columns, inputs: inputs.len(), tree: Operator::Join(join) })
    }

    /// Adds a view, and returns what an atom uses to name it.
    pub fn define(&mut self, mut view: View, place: &SourceRange) -> Checked<Source> {
        self.joins += view.tree.leaves().len();
        let what = "joins, with those made for aggregates and subqueries,";
        check_limit(self.joins, MAX_JOINS, what, place)?;
        make_names_distinct(&mut view.columns[view.inputs..]);
        self.risks.push(view.tree.risk(&self.risks));
        self.repeats.push(self.may_repeat(&view.tree));
        self.rounds.push(self.rounds_in(&view.tree));
        self.views.push(view);
        Ok(Source::View(self.views.len() - 1))
    }

    /// The entry of `rounds` for a view with this `tree`. Past a limit, it has only some of them.
    pub(super) fn rounds_in(&self, tree: &Operator) -> Vec<(usize, bool)> {
        let of_atom = |atom: &Atom| {
            let is_plain = atom.is_positive();
            let rounds = atom.view().into_iter().flat_map(|view| &self.rounds[view]);
            rounds.map(move |&(slot, is_monotone)| (slot, is_monotone && is_plain))
        };
        match tree {
            Operator::Round(round) => vec![(round.slot, true)],
            Operator::Join(join) => join.atoms.iter().flat_map(of_atom).take(MAX_ATOMS).collect(),
            _ => {
                let is_plain = match tree {
                    Operator::Window(_, window) => {
                        window.functions[0].operation == WindowOperation::CopyNumber
                    }
                    _ => matches!(
                        tree,
                        Operator::Union(_) | Operator::Distinct(_) | Operator::Repeat(..)
                    ),
                };
                let rounds =
                    tree.inputs().iter().flat_map(|input| self.rounds_in(input)).take(MAX_ATOMS);
                rounds.map(|(slot, is_monotone)| (slot, is_monotone && is_plain)).collect()
            }
        }
    }

    /// Defines `view`, and returns the table of its rows for these `inputs`.
    pub(super) fn open(
        &mut self,
        view: View,
        inputs: &[Variable],
        sign: Sign,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (name, columns) = (view.name.clone(), view.columns[inputs.len()..].to_vec());
        let source = self.define(view, place)?;
        let mut table = self.read(source, inputs, &str::to_owned, place);
        table.body.atoms[0].sign = sign;
        table
            .fields
            .iter_mut()
            .zip(columns)
            .for_each(|(field, column)| column.name().clone_into(&mut field.name));
        Ok(OpenQuery { name, ..table })
    }

    /// The table of the rows that `operate` makes of those of `table`. It is told how many inputs
    /// come before the columns.
    pub(super) fn under(
        &mut self,
        mut table: OpenQuery,
        sign: Sign,
        place: &SourceRange,
        operate: impl FnOnce(Operator, usize) -> Operator,
    ) -> Checked<OpenQuery> {
        let inputs = table.inputs();
        let view = self.close(table, &inputs, place)?;
        self.open(View { tree: operate(view.tree, inputs.len()), ..view }, &inputs, sign, place)
    }

    /// The table of the rows that `operate` makes of those of `table`, to which it adds a column for each of
    /// some variables. The table's columns may use those that are `added`. The operator is given the
    /// columns that it `reads` after the inputs, and is told how many those are.
    pub(super) fn extend(
        &mut self,
        mut table: OpenQuery,
        reads: Vec<Expr>,
        added: &[Expr],
        place: &SourceRange,
        operate: impl FnOnce(Operator, usize) -> Operator,
    ) -> Checked<OpenQuery> {
        let upper = table.body.split_off(added.iter().filter_map(Expr::variable).collect());
        let body = std::mem::replace(&mut table.body, upper);
        let fields = reads.into_iter().map(|expr| Field { name: "value".into(), expr }).collect();
        let mut lower = OpenQuery { name: table.name.clone(), body, fields };
        let (bound, mut terms) = (lower.bound(), vec![Term::Any; lower.fields.len()]);
        for variable in table.inputs().into_iter().filter(|used| bound.binary_search(used).is_ok())
        {
            let (term, name) = (Term::Variable(variable), self.variables[variable.0].0.to_string());
            let known =
                lower.fields.iter().position(|field| field.expr.variable() == Some(variable));
            if let Some(column) = known {
                (terms[column], lower.fields[column].name) = (term, name);
            } else {
                terms.push(term);
                lower.fields.push(Field { name, expr: Expr::term(term, Kind::default(), place) });
            }
        }
        let (inputs, later) = (lower.inputs(), table.bound());
        let is_late = |used: &Variable| {
            later.contains(used) || added.iter().any(|expr| expr.variable() == Some(*used))
        };
        if inputs.iter().any(is_late) {
            return Err(QueryError::at(
                place,
                "a window function cannot use the result of another in its block",
            ));
        }
        let mut view = self.close(lower, &inputs, place)?;
        for (expr, variable) in added.iter().filter_map(|expr| Some((expr, expr.variable()?))) {
            view.columns.push(expr.kind.column(&*self.variables[variable.0].0));
            terms.push(Term::Variable(variable));
        }
        let source = self.define(View { tree: operate(view.tree, inputs.len()), ..view }, place)?;
        terms.splice(0..0, inputs.iter().copied().map(Term::Variable));
        table.body.atoms.insert(0, Atom { inputs: inputs.len(), ..Atom::positive(source, terms) });
        Ok(table)
    }

    /// Each row of `table`, once.
    pub fn distinct(&mut self, table: OpenQuery, place: &SourceRange) -> Checked<OpenQuery> {
        self.under(table, Sign::Positive, place, |tree, _| tree.distinct())
    }

    /// The rows of `table`; or one row of nulls, where it has none. This is the right side of a left
    /// join, whose condition is in its body.
    pub fn optional(&mut self, table: OpenQuery, place: &SourceRange) -> Checked<OpenQuery> {
        self.under(table, Sign::Optional, place, |tree, _| tree)
    }

    /// The query whose answer is the rows of the view `answer`.
    pub fn finish(self, mut answer: View) -> LogicalQuery {
        let Self { views, mut alternatives, constants, parameters, .. } = self;
        // A front end may have dropped the last views.
        alternatives.retain(|alternative| alternative.view < views.len());
        make_names_distinct(&mut answer.columns);
        for column in &mut answer.columns {
            if Kind::of(column).subtype == Subtype::Numeric {
                *column =
                    Kind { subtype: Subtype::Plain, ..Kind::of(column) }.column(column.name());
            }
        }
        // The groups of a block or a rule are a view of the same name.
        let is_answer_aggregate =
            |view: usize| views[view].is_single() && views[view].name == answer.name;
        let is_ungrouped_aggregate = !views.is_empty()
            && matches!(answer.tree.leaves()[..], [only] if only.atoms.iter().filter_map(Atom::view).any(is_answer_aggregate));
        let visible = answer.columns.len();
        LogicalQuery {
            views,
            alternatives,
            visible,
            is_ungrouped_aggregate,
            answer,
            constants,
            parameters,
        }
    }
}

fn make_names_distinct(columns: &mut [Column]) {
    if columns.len() > 1 {
        for (place, name) in repeated_names(columns.iter().map(Column::name)) {
            columns[place] = Kind::of(&columns[place]).column(name);
        }
    }
}

/// The place of each name that an earlier one has taken, and its new name: `a`, `a_2`, `a_3`.
fn repeated_names<'n>(names: impl Iterator<Item = &'n str>) -> Vec<(usize, String)> {
    let (mut taken, mut renamed) = (BTreeMap::<Cow<'_, str>, usize>::new(), Vec::new());
    for (place, name) in names.enumerate() {
        let mut name = Cow::Borrowed(name);
        while let Some(uses) = taken.get_mut(&name) {
            *uses += 1;
            name = format!("{name}_{uses}").into();
        }
        renamed.extend(matches!(name, Cow::Owned(_)).then(|| (place, name.to_string())));
        taken.insert(name, 1);
    }
    renamed
}
