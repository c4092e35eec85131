//! Tables that stand in expressions: `EXISTS`, `IN`, `ANY`, and a subquery as a value.
//!
//! Each becomes atoms that have just one match, and an expression of what those bind. Where that
//! expression is then required, a rewrite turns the atoms into joins.

use quadrille_functions::Risk;
use quadrille_value::{Type, Value};

use super::group_aggregates::Grouping;
use super::state::{QueryBinder, type_meeting_both};
use super::table::{Field, OpenQuery};
use crate::aggregate::Aggregate;
use crate::comparison::Comparison;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm};
use crate::join::{Atom, Join, Sign, Source};
use crate::operator::{Operator, Values};
use crate::query::View;
use crate::term::Term;

/// Where in a query an expression stands.
#[derive(Clone, Default)]
pub struct ExprContext {
    /// The body whose matches it is computed for.
    pub body: Join,
    /// What must be so for its value to matter, such as that the condition of a `CASE` is true.
    pub guards: Vec<(Expr, Assumed)>,
}

/// What is assumed of an expression.
#[derive(Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub enum Assumed {
    True,
    NotTrue,
    NotFalse,
    Null,
}

/// Whether `join` binds `term` without being given any inputs.
fn is_grounded(join: &Join, term: Term) -> bool {
    let is_in_atom = |term: Term| {
        let is_free = |atom: &&Atom| {
            atom.is_positive() && !atom.is_dependent() && !matches!(atom.source, Source::OuterKeys)
        };
        join.atoms.iter().filter(is_free).any(|atom| atom.terms.contains(&term))
    };
    let is_of_atoms =
        |expr: &Expr| expr.variables().into_iter().map(Term::Variable).all(is_in_atom);
    is_in_atom(term)
        || join.computed.iter().any(|computed| computed.term == term && is_of_atoms(&computed.expr))
}

impl QueryBinder<'_> {
    /// Whether a value at `site` matters.
    fn matters(&mut self, site: &ExprContext, place: &SourceRange) -> Checked<Expr> {
        let holds = |(expr, assumed): (Expr, Assumed)| match assumed {
            Assumed::True => Ok(expr),
            Assumed::Null => self.is_null(expr, place),
            _ => self
                .is(expr, assumed == Assumed::NotTrue, place)
                .and_then(|test| self.negate_if(true, test, place)),
        };
        let all = site.guards.iter().cloned().map(holds).collect::<Checked<_>>()?;
        self.junction(true, all, place)
    }

    /// The guard for an atom at `site`, if it has a `risk` that calls for one.
    fn guard(
        &mut self,
        site: &mut ExprContext,
        risk: Risk,
        place: &SourceRange,
    ) -> Checked<Option<Term>> {
        if risk < Risk::Invalid || site.guards.is_empty() {
            return Ok(None);
        }
        let all = self.matters(site, place)?;
        self.count_nodes(&all)?;
        Ok(Some(self.bind(&mut site.body, all, "guard")))
    }

    /// A variable or a constant that has the value of `expr`, wherever that matters.
    fn held(&mut self, site: &mut ExprContext, expr: Expr) -> Checked<Expr> {
        if !matches!(expr.form, ExprForm::Apply(..)) {
            return Ok(expr);
        }
        let (kind, place) = (expr.kind, &expr.place.clone());
        let expr = match expr.risk() {
            Risk::Overflow | Risk::Invalid if !site.guards.is_empty() => {
                let matters = self.matters(site, place)?;
                self.case(vec![(matters, expr)], Expr::value(Value::Null, place), place)?
            }
            _ => expr,
        };
        self.count_nodes(&expr)?;
        Ok(Expr::term(self.bind(&mut site.body, expr, "value"), kind, place))
    }

    /// Whether `table` has a row.
    pub fn exists(
        &mut self,
        site: &mut ExprContext,
        mut table: OpenQuery,
        place: &SourceRange,
    ) -> Checked<Expr> {
        table.fields.clear();
        let inputs = table.inputs();
        let mut view = self.close(table, &inputs, place)?;
        let risk = view.tree.risk(&self.risks);
        // A view that needs no inputs can also give keys to the join that reads it. But it may then
        // be run for rows that nothing asks about, so it must not fail on them.
        if let (Operator::Join(join), true) =
            (&mut view.tree, !inputs.is_empty() && risk < Risk::Invalid)
        {
            join.tidy();
            if join.head.iter().all(|&term| is_grounded(join, term)) {
                join.atoms.retain(|atom| !matches!(atom.source, Source::OuterKeys));
                view.inputs = 0;
            }
        }
        let source = self.define(View { tree: view.tree.distinct(), ..view }, place)?;
        let (mark, guard) = (self.variable("found"), self.guard(site, risk, place)?);
        let terms = inputs.iter().chain([&mark]).copied().map(Term::Variable).collect();
        site.body.atoms.push(Atom {
            sign: Sign::Marked,
            inputs: inputs.len(),
            guard,
            ..Atom::positive(source, terms)
        });
        let is_absent =
            self.is_null(Expr::term(Term::Variable(mark), Type::Bool.into(), place), place)?;
        self.negate_if(true, is_absent, place)
    }

    /// The value in the one row of `table`; null if it has none.
    pub fn scalar(
        &mut self,
        site: &mut ExprContext,
        table: OpenQuery,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let [Field { expr, .. }] = &table.fields[..] else {
            let message = format!(
                "a subquery that stands for a value needs one column, and this has {}",
                table.fields.len()
            );
            return Err(QueryError::at(place, message));
        };
        let has_one_match = |atom: &Atom| {
            atom.sign == Sign::Marked
                || atom.view().is_some_and(|view| self.views[view].is_single())
        };
        let expr = expr.clone();
        if table.body.conditions.is_empty() && table.body.atoms.iter().all(has_one_match) {
            self.merge_single(site, table.body, place)?;
            return Ok(expr);
        }
        let parts = self.scalar_aggregates(
            site,
            table,
            [(Aggregate::Count, None), (Aggregate::Min, Some(expr))],
            place,
        )?;
        self.call("#rows", parts.into(), place)
    }

    /// Adds to `site` a body that has just one match.
    fn merge_single(
        &mut self,
        site: &mut ExprContext,
        mut body: Join,
        place: &SourceRange,
    ) -> Checked<()> {
        for atom in &mut body.atoms {
            let risk = atom.view().map_or(Risk::None, |view| self.risks[view]);
            atom.sign = if atom.is_positive() { Sign::Optional } else { atom.sign };
            atom.guard = atom.guard.or(self.guard(site, risk, place)?);
        }
        site.body.extend(body);
        Ok(())
    }

    /// Some aggregates of all rows of `table`.
    fn scalar_aggregates<const COUNT: usize>(
        &mut self,
        site: &mut ExprContext,
        table: OpenQuery,
        wanted: [(Aggregate, Option<Expr>); COUNT],
        place: &SourceRange,
    ) -> Checked<[Expr; COUNT]> {
        let (mut grouping, mut results) = (Grouping::default(), Vec::new());
        for (function, argument) in wanted {
            results.push(self.aggregate(&mut grouping, (function, false), argument, place)?);
        }
        let groups = self.group(
            table.body,
            grouping,
            OpenQuery { name: table.name, ..OpenQuery::default() },
            place,
        )?;
        self.merge_single(site, groups.body, place)?;
        Ok(std::array::from_fn(|place| results[place].clone()))
    }

    /// Whether a `row` compares so with any row of `table`. It is null if it may, but for nulls.
    pub fn any(
        &mut self,
        site: &mut ExprContext,
        row: Vec<Expr>,
        comparison: Comparison,
        table: OpenQuery,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let row: Vec<Expr> =
            row.into_iter().map(|value| self.held(site, value)).collect::<Checked<_>>()?;
        let (found, is_open) = match (&row[..], &table.fields[..]) {
            ([operand], [Field { expr, .. }]) => {
                let other = || Some(expr.clone());
                let (count, least, greatest) = (Aggregate::Count, Aggregate::Min, Aggregate::Max);
                let wanted =
                    [(count, None), (count, other()), (least, other()), (greatest, other())];
                let [rows, values, least, greatest] =
                    self.scalar_aggregates(site, table.clone(), wanted, place)?;
                // Terms of different kinds have no order, so no end stands for the others.
                let has_terms = operand.kind == Type::Term || expr.kind == Type::Term;
                let found = match comparison == Comparison::Equal || has_terms {
                    true => self.has_match(site, &row, comparison, true, table, place)?,
                    // If it holds of any value, it holds of one of the ends.
                    false => {
                        let ends = [least, greatest]
                            .map(|end| self.compare(operand.clone(), comparison, end, place));
                        let either =
                            self.junction(false, ends.into_iter().collect::<Checked<_>>()?, place)?;
                        self.is(either, true, place)?
                    }
                };
                let has_rows =
                    self.compare(rows.clone(), Comparison::Greater, Expr::value(0, place), place)?;
                let is_null = vec![self.is_null(operand.clone(), place)?, has_rows];
                let has_null = self.compare(rows, Comparison::Greater, values, place)?;
                let doubts = vec![self.junction(true, is_null, place)?, has_null];
                (found, self.junction(false, doubts, place)?)
            }
            _ => {
                let found = self.has_match(site, &row, comparison, true, table.clone(), place)?;
                // No key finds the pairs that leave it open. But one of the two has a null, as few do.
                let mut doubts = Vec::new();
                for paired in self.paired_with_nulls(&row, table, place)? {
                    doubts.push(self.has_match(site, &row, comparison, false, paired, place)?);
                }
                (found, self.junction(false, doubts, place)?)
            }
        };
        let unknown = self.junction(true, vec![is_open, Expr::value(Value::Null, place)], place)?;
        self.junction(false, vec![found, unknown], place)
    }

    /// All rows of `table` if `row` has a null, and those of its rows that have one.
    fn paired_with_nulls(
        &mut self,
        row: &[Expr],
        table: OpenQuery,
        place: &SourceRange,
    ) -> Checked<[OpenQuery; 2]> {
        let columns: Vec<Expr> = table.fields.iter().map(|field| field.expr.clone()).collect();
        let [mut all, mut few] = [table.clone(), table];
        for (side, table) in [(row, &mut all), (&columns, &mut few)] {
            let nulls = side
                .iter()
                .map(|expr| self.is_null(expr.clone(), place))
                .collect::<Checked<_>>()?;
            let has_null = self.junction(false, nulls, place)?;
            self.require(&mut table.body, has_null)?;
        }
        // As groups they are found first, whatever it takes to compute them.
        let (mut grouping, below) = (Grouping::default(), std::mem::take(&mut few.body));
        grouping.keys.clone_from(&few.fields);
        Ok([all, self.group(below, grouping, few, place)?])
    }

    /// Whether `table` has a row of which the comparison is true; or, unless it `is_sure`, null.
    fn has_match(
        &mut self,
        site: &mut ExprContext,
        row: &[Expr],
        comparison: Comparison,
        is_sure: bool,
        mut table: OpenQuery,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let mut columns = Vec::new();
        for Field { name, expr } in std::mem::take(&mut table.fields) {
            let kind = expr.kind;
            let is_plain = expr.is_constant();
            columns.push(if is_plain {
                expr
            } else {
                Expr::term(self.bind(&mut table.body, expr, &name), kind, place)
            });
        }
        let holds = self.compare_rows(row, comparison, &columns, place)?;
        let wanted = if is_sure { holds } else { self.is_null(holds, place)? };
        self.require(&mut table.body, wanted)?;
        self.exists(site, table, place)
    }

    /// Whether `expr` equals a value of the parameter `$name`, which is a list.
    pub fn in_list(
        &mut self,
        site: &mut ExprContext,
        expr: Expr,
        name: &str,
        place: &SourceRange,
    ) -> Checked<Expr> {
        let expr = self.settle(expr);
        let (index, kind) = (self.parameter_index(name, true, place)?, expr.kind);
        let both = type_meeting_both(self.parameters[index].kind, kind);
        self.parameters[index].kind =
            both.ok_or_else(|| QueryError::at(place, format!("this list cannot hold {kind}")))?;
        let tree = Operator::Values(Values::List(index, kind)).distinct();
        let view =
            View { name: format!("${name}"), columns: vec![kind.column(name)], inputs: 0, tree };
        let table = self.open(view, &[], Sign::Positive, place)?;
        self.any(site, vec![expr], Comparison::Equal, table, place)
    }
}
