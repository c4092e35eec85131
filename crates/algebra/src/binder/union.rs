//! Tables that are made of others: unions, intersections, differences, and rows that are written.

use quadrille_functions::Conversion;
use quadrille_value::text::excerpt;
use quadrille_value::{Column, Kind, Type};

use super::group_aggregates::Grouping;
use super::state::QueryBinder;
use super::table::{Field, OpenQuery};
use crate::aggregate::Aggregate;
use crate::comparison::Comparison;
use crate::constant::Constant;
use crate::error::{Checked, QueryError, SourceRange};
use crate::expression::{Expr, ExprForm, Operation};
use crate::join::{Atom, Computed, Join, Sign, Source};
use crate::operator::{Operator, Values};
use crate::query::View;
use crate::term::Term;

/// The operations that compare the rows of two tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperation {
    /// The rows that both have.
    Intersect,
    /// The rows of the first that the second lacks.
    Except,
}

/// The most digits in a 64-bit integer.
const INT_DIGITS: u8 = 20;

impl QueryBinder<'_> {
    /// The rows of both views, under the names of the first; each only once if `distinct`.
    pub fn unite(
        &mut self,
        mut first: View,
        mut second: View,
        distinct: bool,
        place: &SourceRange,
    ) -> Checked<View> {
        self.make_exact(&mut first, &second);
        self.make_exact(&mut second, &first);
        let columns =
            united(&first.columns[first.inputs..], &second.columns[first.inputs..], place)?;
        let columns = [&first.columns[..first.inputs], &columns].concat();
        let (name, inputs) = (first.name.clone(), first.inputs);
        let mut part = |view| self.joins_of(view, &columns, distinct, place);
        let union = Operator::union([part(first)?, part(second)?]);
        Ok(View { name, columns, inputs, tree: if distinct { union.distinct() } else { union } })
    }

    /// The union of `first` with each of the `later` tables in turn. Each of those says whether the
    /// rows so far are then to be distinct, and where it is written.
    pub fn unite_tables(
        &mut self,
        mut first: OpenQuery,
        mut later: Vec<(OpenQuery, bool, SourceRange)>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        if later.is_empty() {
            return Ok(first);
        }
        let mut inputs = first.inputs();
        inputs.extend(later.iter_mut().flat_map(|(table, ..)| table.inputs()));
        inputs.sort_unstable();
        inputs.dedup();
        let mut whole = self.close(first, &inputs, place)?;
        for (table, distinct, place) in later {
            let part = self.close(table, &inputs, &place)?;
            whole = self.unite(whole, part, distinct, &place)?;
        }
        self.open(whole, &inputs, Sign::Positive, place)
    }

    /// An intersection or a difference, in which null equals null. Unless it is `distinct`, it
    /// counts the copies of each row. The rows of both sides are grouped, and counted by their side.
    pub fn compare_tables(
        &mut self,
        operation: SetOperation,
        mut sides: [OpenQuery; 2],
        distinct: bool,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let columns = sides.each_ref().map(|side| {
            Vec::from_iter(side.fields.iter().map(|field| field.expr.kind.column(&*field.name)))
        });
        check_widths(&columns[0], &columns[1], place)?;
        for (side, table) in (0..).zip(&mut sides) {
            table.fields.push(Field { name: "side".into(), expr: Expr::value(side, place) });
        }
        let [left, right] = sides;
        let OpenQuery { name, body, mut fields } =
            self.unite_tables(left, vec![(right, false, place.clone())], place)?;
        let (side, mut grouping) = (fields.pop().map(|field| field.expr), Grouping::default());
        grouping.keys.clone_from(&fields);
        let all = self.aggregate(&mut grouping, (Aggregate::Count, false), None, place)?;
        let right = self.aggregate(&mut grouping, (Aggregate::Sum, false), side, place)?;
        let left = self.call("-", vec![all, right.clone()], place)?;
        let copies = match operation {
            SetOperation::Intersect => self.call("least", vec![left, right], place)?,
            SetOperation::Except if distinct => {
                self.call("-", vec![Expr::value(1, place), right], place)?
            }
            SetOperation::Except => self.call("-", vec![left, right], place)?,
        };
        let is_kept =
            self.compare(copies.clone(), Comparison::Greater, Expr::value(0, place), place)?;
        let mut table =
            self.group(body, grouping, OpenQuery { name, body: Join::default(), fields }, place)?;
        self.require(&mut table.body, is_kept)?;
        if distinct { Ok(table) } else { self.repeat(table, copies, place) }
    }

    /// For each match of `table`, one row of each of the `lists`. There is at least one, and they all have
    /// the types of `columns`.
    pub fn stack(
        &mut self,
        mut table: OpenQuery,
        lists: Vec<Vec<Expr>>,
        columns: &[Column],
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        table.fields.clear();
        let mut column_for = |expr| table.column_for(expr, "value");
        let lists =
            lists.into_iter().map(|list| list.into_iter().map(&mut column_for).collect()).collect();
        let view = self.close(table, &[], place)?;
        let (columns, tree) = (columns.to_vec(), Operator::Stack(Box::new(view.tree), lists));
        self.open(View { columns, tree, ..view }, &[], Sign::Positive, place)
    }

    /// The table of these `rows`, which all have as many values as there are `names`.
    pub fn values(
        &mut self,
        names: Vec<String>,
        rows: Vec<(Join, Vec<Expr>)>,
        place: &SourceRange,
    ) -> Checked<OpenQuery> {
        let (bodies, rows): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        let (mut cells, mut columns) = (Vec::new(), Vec::new());
        for (column, name) in names.iter().enumerate() {
            let (unified, kind) = self.unify(
                rows.iter().map(|row| row[column].clone()).collect(),
                "the values in its column",
            )?;
            cells.push(unified);
            columns.push(kind.column(name));
        }
        let row_at = |row: usize| cells.iter().map(move |column| &column[row]);
        if cells.iter().flatten().all(Expr::is_constant) {
            let terms = (0..rows.len()).flat_map(row_at).filter_map(|cell| self.term(cell));
            let constants =
                terms.filter_map(
                    |term| if let Term::Constant(index) = term { Some(index) } else { None },
                );
            let tree = Operator::Values(Values::Written(constants.collect(), names.len()));
            return self.open(
                View { name: "values".into(), columns, inputs: 0, tree },
                &[],
                Sign::Positive,
                place,
            );
        }
        let mut tables = bodies.into_iter().enumerate().map(|(row, body)| {
            let fields = row_at(row)
                .zip(&names)
                .map(|(expr, name)| Field { name: name.clone(), expr: expr.clone() });
            OpenQuery { name: "values".into(), body, fields: fields.collect() }
        });
        let first = tables.next().unwrap_or_default();
        self.unite_tables(first, tables.map(|table| (table, false, place.clone())).collect(), place)
    }

    /// Joins that give the rows of `view` in the types of `columns`, repeated as they are there
    /// unless `repeats_are_dropped` later. Any other tree becomes a view for one join to read.
    pub(super) fn joins_of(
        &mut self,
        view: View,
        columns: &[Column],
        repeats_are_dropped: bool,
        place: &SourceRange,
    ) -> Checked<Operator> {
        let casts = (0..columns.len())
            .filter(|&column| self.needs_cast(&view, column, Kind::of(&columns[column])));
        let casts: Vec<_> = casts.map(|column| (column, Kind::of(&view.columns[column]))).collect();
        let mut joins = match view.tree {
            Operator::Distinct(input) if repeats_are_dropped => *input,
            tree @ (Operator::Join(_) | Operator::Union(_)) => tree,
            _ => {
                let inputs = view.inputs;
                let mut join = Join::copy_of(self.define(view, place)?, columns);
                join.atoms[0].inputs = inputs;
                join.atoms.splice(0..0, Atom::keys(&join.head[..inputs]));
                Operator::Join(join)
            }
        };
        for (column, old_kind) in casts {
            joins.visit_leaves(&mut |join| {
                let term = Term::Variable(join.add_variable(columns[column].name()));
                let old =
                    Expr::term(std::mem::replace(&mut join.head[column], term), old_kind, place);
                let cast = ExprForm::Apply(Operation::Cast(Conversion::Cast), [old].into());
                join.computed.push(Computed {
                    term,
                    expr: Expr::new(cast, Kind::of(&columns[column]), place),
                });
            });
        }
        Ok(joins)
    }

    /// Takes the fractions that are written in `view` for decimals, where `other` has exact numbers
    /// that a float would round.
    fn make_exact(&self, view: &mut View, other: &View) {
        for (place, (column, other)) in view.columns.iter_mut().zip(&other.columns).enumerate() {
            if column.kind() == Type::Float
                && matches!(other.kind(), Type::Decimal | Type::UInt)
                && let Some(scale) = self.written_scale(&view.tree, place)
            {
                *column = Kind::widest_decimal(scale).column(column.name());
            }
        }
    }

    /// The most digits after the point in a column, if it holds only constants that are decimals.
    fn written_scale(&self, tree: &Operator, column: usize) -> Option<u8> {
        let Operator::Join(join) = tree else {
            let source = tree.source_of(column)?;
            let mut scales = tree.inputs().iter().map(|input| self.written_scale(input, source));
            return scales.try_fold(0, |most, scale| Some(most.max(scale?)));
        };
        let Term::Constant(index) = join.head[column] else { return None };
        let Constant::Value(value) = &self.constants[index] else { return None };
        Some(Kind::of_value(&value.borrowed().cast(Type::Decimal)?).scale)
    }

    /// Whether a column of `view` needs a cast to be of the type that is `wanted`. Most values are
    /// the same in a wider type: all but those that may be rounded, may not fit, or are terms.
    fn needs_cast(&self, view: &View, column: usize, wanted: Kind) -> bool {
        let actual = Kind::of(&view.columns[column]);
        match (actual.base, wanted.base) {
            (Type::Int, Type::Float) => !self.fits_floats(&view.tree, column),
            (Type::UInt | Type::Decimal, Type::Float) | (Type::Term, Type::Text) => true,
            (Type::Int | Type::UInt | Type::Decimal, Type::Decimal) => {
                let whole_digits = if actual == Type::Decimal {
                    actual.precision - actual.scale
                } else {
                    INT_DIGITS
                };
                whole_digits + wanted.scale > wanted.precision
            }
            _ => false,
        }
    }

    /// Whether every integer in a column is certain to have a float of the same value.
    fn fits_floats(&self, tree: &Operator, column: usize) -> bool {
        let Operator::Join(join) = tree else {
            let fits = |source| tree.inputs().iter().all(|input| self.fits_floats(input, source));
            return tree.source_of(column).is_some_and(fits);
        };
        match join.head[column] {
            Term::Constant(index) => match &self.constants[index] {
                Constant::Value(value) => value.borrowed().cast(Type::Float).is_some(),
                _ => false,
            },
            term => {
                let is_key_in = |atom: &Atom| match &atom.source {
                    Source::Stored(record) => {
                        record.layout.keys().iter().any(|&key| atom.terms[key] == term)
                    }
                    _ => false,
                };
                join.atoms.iter().any(|atom| atom.is_positive() && is_key_in(atom))
                    && self.schema.integers_fit_floats()
            }
        }
    }
}

fn check_widths(first: &[Column], second: &[Column], place: &SourceRange) -> Checked<()> {
    let (here, earlier) = (second.len(), first.len());
    let message =
        || format!("this has {here} columns, and the first part of its union has {earlier}");
    if here == earlier { Ok(()) } else { Err(QueryError::at(place, message())) }
}

/// The columns that hold the rows of both parts of a union.
pub(super) fn united(
    first: &[Column],
    second: &[Column],
    place: &SourceRange,
) -> Checked<Vec<Column>> {
    check_widths(first, second, place)?;
    let column = |(first, second): (&Column, &Column)| {
        let (name, earlier, here) = (first.name(), Kind::of(first), Kind::of(second));
        earlier.common(here).map(|kind| kind.column(name)).ok_or_else(|| {
            let name = excerpt(name);
            let message =
                format!("column `{name}` is {here} here, and {earlier} earlier in its union");
            QueryError::at(place, message)
        })
    };
    first.iter().zip(second).map(column).collect()
}
