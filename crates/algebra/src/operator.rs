//! The operator tree.

use quadrille_format::Kind;

use crate::function::Function;
use crate::join::Join;

/// A way to make rows, which may repeat. Numbers are columns of the operator's input.
#[derive(Clone, Debug)]
pub enum Operator {
    /// One row for each match.
    Join(Join),
    /// For each row of the input, a row of these expressions.
    Compute(Box<Self>, Vec<Expression>),
    /// The rows of all the inputs.
    Union(Vec<Self>),
    /// Each row of the input, once.
    Distinct(Box<Self>),
    /// One row of these measures for each group of the input's rows that agree on the keys among
    /// them. Without keys there is one group, even of no rows.
    Group(Box<Self>, Vec<Measure>),
    /// The rows of the input, in this order.
    Sort(Box<Self>, Vec<SortKey>),
    /// At most this many of the input's first rows.
    Limit(Box<Self>, u64),
}

/// A value that is computed from one row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expression {
    /// A column, as it is.
    Column(usize),
    /// A column as another type. A number becomes the nearest float, or a decimal if it fits.
    /// Text becomes the RDF term that it matches. A term becomes its spelling, or else its value;
    /// that is null unless it has one of the type.
    Cast(usize, Kind),
}

/// A value that is computed from one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// A column that the group's rows share.
    Key(usize),
    /// An entry of [`Query::constants`](crate::Query::constants), which makes no groups.
    Constant(usize),
    /// The number of rows.
    Rows,
    /// A function of the values of a column that are not null, and the type of those.
    Of(Function, usize, Kind),
}

/// One column of an ordering.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SortKey {
    /// The column.
    pub column: usize,
    /// Whether the greatest value comes first.
    pub descending: bool,
    /// Whether nulls come before all values, rather than after.
    pub nulls_first: bool,
}

impl Expression {
    /// The column that it is, if it computes nothing.
    pub fn copied_column(self) -> Option<usize> {
        if let Self::Column(column) = self { Some(column) } else { None }
    }
}

impl Measure {
    /// The column that it is, if it is a key.
    pub fn key(self) -> Option<usize> {
        if let Self::Key(column) = self { Some(column) } else { None }
    }
}

impl Operator {
    /// The union of `parts`, of which there is at least one, with no union directly inside another.
    pub fn union(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Union(inner) if flat.is_empty() => flat = inner,
                Self::Union(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Self::Union(flat) }
    }

    /// The union of some joins.
    pub fn of_joins(joins: impl IntoIterator<Item = Join>) -> Self {
        Self::union(joins.into_iter().map(Self::Join))
    }

    /// Each of its rows, once.
    #[must_use]
    pub fn distinct(self) -> Self {
        Self::Distinct(Box::new(self))
    }

    /// Its rows in the order of `keys`, if there are any, and up to a limit, if there is one.
    #[must_use]
    pub fn arranged(self, keys: Vec<SortKey>, limit: Option<u64>) -> Self {
        let sorted = if keys.is_empty() { self } else { Self::Sort(Box::new(self), keys) };
        match limit {
            Some(rows) => Self::Limit(Box::new(sorted), rows),
            None => sorted,
        }
    }

    /// What [`Operator::arranged`] was given.
    pub fn arrangement(&self) -> (&Self, &[SortKey], Option<u64>) {
        let (sorted, limit) = match self {
            Self::Limit(input, rows) => (&**input, Some(*rows)),
            other => (other, None),
        };
        match sorted {
            Self::Sort(input, keys) => (input, keys, limit),
            other => (other, &[], limit),
        }
    }

    /// The operators whose rows it takes.
    pub fn inputs(&self) -> &[Self] {
        match self {
            Self::Join(_) => &[],
            Self::Union(parts) => parts,
            Self::Compute(input, _)
            | Self::Distinct(input)
            | Self::Group(input, _)
            | Self::Sort(input, _)
            | Self::Limit(input, _) => std::slice::from_ref(input),
        }
    }

    pub(crate) fn inputs_mut(&mut self) -> &mut [Self] {
        match self {
            Self::Join(_) => &mut [],
            Self::Union(parts) => parts,
            Self::Compute(input, _)
            | Self::Distinct(input)
            | Self::Group(input, _)
            | Self::Sort(input, _)
            | Self::Limit(input, _) => std::slice::from_mut(input),
        }
    }

    /// Visits it and all the operators under it, but not those of the views that they read.
    pub fn visit<'t>(&'t self, visit: &mut impl FnMut(&'t Self)) {
        visit(self);
        self.inputs().iter().for_each(|input| input.visit(visit));
    }

    /// The joins at its leaves.
    pub fn leaves(&self) -> Vec<&Join> {
        let mut joins = Vec::new();
        self.visit(&mut |operator| {
            if let Self::Join(join) = operator {
                joins.push(join);
            }
        });
        joins
    }

    /// Whether it is a join, or a union of joins.
    pub(crate) fn is_only_joins(&self) -> bool {
        matches!(self, Self::Join(_) | Self::Union(_))
            && self.inputs().iter().all(Self::is_only_joins)
    }

    /// The number of its columns.
    pub fn width(&self) -> usize {
        match self {
            Self::Join(join) => join.head.len(),
            Self::Compute(_, expressions) => expressions.len(),
            Self::Group(_, measures) => measures.len(),
            other => other.inputs().first().map_or(0, Self::width),
        }
    }

    /// Whether it is certain that no row repeats.
    pub fn is_set(&self) -> bool {
        match self {
            Self::Compute(input, expressions) => {
                let is_copied = |column| expressions.contains(&Expression::Column(column));
                input.is_set() && (0..input.width()).all(is_copied)
            }
            _ => matches!(self, Self::Distinct(_) | Self::Group(..)),
        }
    }

    /// Whether the repeated rows of its input will be dropped, given whether its own will.
    pub(crate) fn drops_repeats_of_input(&self, drops_own: bool) -> bool {
        match self {
            Self::Distinct(_) => true,
            Self::Group(..) | Self::Limit(..) => false,
            Self::Join(_) | Self::Compute(..) | Self::Union(_) | Self::Sort(..) => drops_own,
        }
    }

    /// The column of its input that `column` is a copy of, if keeping only some values of one is
    /// the same as keeping only those of the other. Keys are passed down through such columns.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Compute(_, expressions) => expressions[column].copied_column(),
            Self::Group(_, measures) => measures[column].key(),
            Self::Limit(..) => None,
            Self::Join(_) | Self::Union(_) | Self::Distinct(_) | Self::Sort(..) => Some(column),
        }
    }
}
