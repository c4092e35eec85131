//! Building the union of two views, whose columns may differ in type.

use quadrille_format::text::excerpt;
use quadrille_format::{Column, Type, common_type};

use crate::constant::Constant;
use crate::draft::Draft;
use crate::error::{Place, QueryError};
use crate::join::{Atom, Join};
use crate::operator::{Expression, Operator};
use crate::query::View;
use crate::term::Term;

impl Draft<'_> {
    /// The rows of both views, under the names of the first; each only once if `distinct`.
    pub fn unite(
        &mut self,
        first: View,
        second: View,
        distinct: bool,
        place: &Place,
    ) -> Result<View, QueryError> {
        let (name, columns) = (first.name.clone(), united(&first.columns, &second.columns, place)?);
        let mut part =
            |view| self.joins_of(self.rounded(view, &columns), columns.len(), distinct, place);
        let union = Operator::union([part(first)?, part(second)?]);
        Ok(View { name, columns, tree: if distinct { union.distinct() } else { union } })
    }

    /// Joins that give the first `width` columns of `view`, repeated as they are there unless
    /// `repeats_are_dropped` later. Any other tree becomes a view for one join to read.
    pub fn joins_of(
        &mut self,
        view: View,
        width: usize,
        repeats_are_dropped: bool,
        place: &Place,
    ) -> Result<Operator, QueryError> {
        let is_whole = width == view.columns.len();
        match view.tree {
            Operator::Distinct(input) if is_whole && repeats_are_dropped => Ok(*input),
            tree @ (Operator::Join(_) | Operator::Union(_)) if is_whole => Ok(tree),
            _ => {
                let columns = view.columns.clone();
                let mut join = Join::copy_of(self.define(view, place)?, &columns);
                join.head.truncate(width);
                Ok(Operator::Join(join))
            }
        }
    }

    /// `view` with floats in place of its integers where `columns` has floats. An integer is the
    /// same value as its float, so this is only needed if some integer may have none.
    fn rounded(&self, view: View, columns: &[Column]) -> View {
        let expression = |column: usize| match (view.columns[column].kind(), columns[column].kind())
        {
            (Type::Int, Type::Float) if !self.fits_floats(&view.tree, column) => {
                Expression::ToFloat(column)
            }
            _ => Expression::Column(column),
        };
        let expressions: Vec<_> = (0..columns.len()).map(expression).collect();
        if expressions.iter().all(|expression| matches!(expression, Expression::Column(_))) {
            return view;
        }
        let tree = Operator::Compute(Box::new(view.tree), expressions);
        View { name: view.name, columns: columns.to_vec(), tree }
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
                Constant::Parameter(..) => false,
            },
            term => {
                let is_stored = |atom: &&Atom| atom.is_positive() && atom.view().is_none();
                join.atoms.iter().filter(is_stored).any(|atom| atom.terms.contains(&term))
                    && self.schema.integers_fit_floats()
            }
        }
    }
}

/// The columns that hold the rows of both parts of a union.
fn united(first: &[Column], second: &[Column], place: &Place) -> Result<Vec<Column>, QueryError> {
    if first.len() != second.len() {
        let (here, earlier) = (second.len(), first.len());
        let message =
            format!("this has {here} columns, and the first part of its union has {earlier}");
        return Err(QueryError::at(place, message));
    }
    let column = |(first, second): (&Column, &Column)| {
        let (name, earlier, here) = (first.name(), first.kind(), second.kind());
        common_type(earlier, here).map(|kind| Column::new(name, kind)).ok_or_else(|| {
            let name = excerpt(name);
            let message =
                format!("column `{name}` is {here} here, and {earlier} earlier in its union");
            QueryError::at(place, message)
        })
    };
    first.iter().zip(second).map(column).collect()
}
