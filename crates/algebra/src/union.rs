//! Building the union of two views, whose columns may differ in type.

use quadrille_format::text::excerpt;
use quadrille_format::{Column, Kind, Type};

use crate::constant::Constant;
use crate::draft::Draft;
use crate::error::{Place, QueryError};
use crate::join::{Atom, Join, Source};
use crate::operator::{Expression, Operator};
use crate::query::View;
use crate::term::Term;

/// The most digits in a 64-bit integer.
const INT_DIGITS: u8 = 20;

impl Draft<'_> {
    /// The rows of both views, under the names of the first; each only once if `distinct`.
    pub fn unite(
        &mut self,
        mut first: View,
        mut second: View,
        distinct: bool,
        place: &Place,
    ) -> Result<View, QueryError> {
        self.make_exact(&mut first, &second);
        self.make_exact(&mut second, &first);
        let (name, columns) = (first.name.clone(), united(&first.columns, &second.columns, place)?);
        let mut part =
            |view| self.joins_of(self.converted(view, &columns), columns.len(), distinct, place);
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

    /// Takes the fractions that are written in `view` for decimals, where `other` has exact numbers
    /// that a float would round.
    fn make_exact(&self, view: &mut View, other: &View) {
        for (place, (own, other)) in view.columns.iter_mut().zip(&other.columns).enumerate() {
            if own.kind() == Type::Float
                && matches!(other.kind(), Type::Decimal | Type::UInt)
                && let Some(scale) = self.written_scale(&view.tree, place)
            {
                *own = Kind::widest_decimal(scale).column(own.name());
            }
        }
    }

    /// The most digits after the point in a column, if it holds only constants that are decimals.
    fn written_scale(&self, tree: &Operator, column: usize) -> Option<u8> {
        let Operator::Join(join) = tree else {
            let source = tree.source_of(column)?;
            let mut scales = tree.inputs().iter().map(|input| self.written_scale(input, source));
            return scales.try_fold(0, |most, own| Some(most.max(own?)));
        };
        let Term::Constant(index) = join.head[column] else { return None };
        let Constant::Value(value) = &self.constants[index] else { return None };
        Some(Kind::of_value(&value.borrowed().cast(Type::Decimal)?).scale)
    }

    /// `view` with the types of `columns`. Most values are the same in a wider type, and need no
    /// cast: all but those that may be rounded, may not fit, or are terms.
    fn converted(&self, view: View, columns: &[Column]) -> View {
        let expression = |column: usize| {
            let (own, wanted) = (Kind::of(&view.columns[column]), Kind::of(&columns[column]));
            let is_same = match (own.base, wanted.base) {
                (Type::Int, Type::Float) => self.fits_floats(&view.tree, column),
                (Type::UInt | Type::Decimal, Type::Float) | (Type::Term, Type::Text) => false,
                (Type::Int | Type::UInt | Type::Decimal, Type::Decimal) => {
                    let whole_digits =
                        if own == Type::Decimal { own.precision - own.scale } else { INT_DIGITS };
                    whole_digits + wanted.scale <= wanted.precision
                }
                _ => true,
            };
            if is_same { Expression::Column(column) } else { Expression::Cast(column, wanted) }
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
                let is_key_in = |atom: &Atom| match &atom.source {
                    Source::Stored(record) => {
                        record.layout.keys().iter().any(|&key| atom.terms[key] == term)
                    }
                    Source::View(_) => false,
                };
                join.atoms.iter().any(|atom| atom.is_positive() && is_key_in(atom))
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
