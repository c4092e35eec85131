//! The operator tree.

use quadrille_functions::Risk;
use quadrille_value::Kind;

use crate::group_sort_limit::{Limit, Measure, SortKey};
use crate::join::{Atom, Join, Source};
use crate::recursion::{Keep, Recursion, RecursiveInput};
use crate::window::Window;

/// A way to make rows, which may repeat. Numbers are columns of the operator's input.
#[derive(Clone, Debug)]
pub enum Operator {
    /// One row for each match.
    Join(Join),
    /// Rows of constants.
    Values(Values),
    /// The rows of one member of a recursion, once no rule gives any more.
    Fixpoint(Recursion, usize),
    /// In a rule of a recursion, some of the rows so far.
    Round(RecursiveInput),
    /// The rows of all the inputs.
    Union(Vec<Self>),
    /// Each row of the input, once.
    Distinct(Box<Self>),
    /// Each row of the input, as often as this column of it says; or once for each element, if that is a
    /// list of this type. Two columns are added: the number of the copy, from 1, and the element.
    Repeat(Box<Self>, usize, Kind),
    /// Each row of the input, with a column for each function.
    Window(Box<Self>, Window),
    /// For each row of the input, one row of each of these lists of its columns.
    Stack(Box<Self>, Vec<Vec<usize>>),
    /// One row of these measures for each group of the input's rows that agree on the keys among
    /// them. Without keys there is one group, even of no rows.
    Aggregate(Box<Self>, Vec<Measure>),
    /// The rows of the input, in this order.
    Sort(Box<Self>, Vec<SortKey>),
    /// A stretch of the input's rows.
    Limit(Box<Self>, Limit),
}

/// Where the rows of [`Operator::Values`] come from.
#[derive(Clone, Debug)]
pub enum Values {
    /// Entries of [`LogicalQuery::constants`](crate::LogicalQuery::constants), in rows of this many.
    Written(Vec<usize>, usize),
    /// A row for each value of a parameter that is a list, where that meets this type.
    List(usize, Kind),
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

    /// Its rows in the order of `keys`, if there are any, and within a limit, if there is one.
    #[must_use]
    pub fn arranged(self, keys: Vec<SortKey>, limit: Option<Limit>) -> Self {
        let sorted = if keys.is_empty() { self } else { Self::Sort(Box::new(self), keys) };
        match limit {
            Some(limit) => Self::Limit(Box::new(sorted), limit),
            None => sorted,
        }
    }

    /// What [`Operator::arranged`] was given.
    pub fn arrangement(&self) -> (&Self, &[SortKey], Option<Limit>) {
        let (sorted, limit) = match self {
            Self::Limit(input, limit) => (&**input, Some(*limit)),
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
            Self::Join(_) | Self::Values(_) | Self::Fixpoint(..) | Self::Round(_) => &[],
            Self::Union(parts) => parts,
            Self::Distinct(input)
            | Self::Repeat(input, ..)
            | Self::Window(input, _)
            | Self::Stack(input, _)
            | Self::Aggregate(input, _)
            | Self::Sort(input, _)
            | Self::Limit(input, _) => std::slice::from_ref(input),
        }
    }

    /// The same, to be changed.
    pub fn inputs_mut(&mut self) -> &mut [Self] {
        match self {
            Self::Join(_) | Self::Values(_) | Self::Fixpoint(..) | Self::Round(_) => &mut [],
            Self::Union(parts) => parts,
            Self::Distinct(input)
            | Self::Repeat(input, ..)
            | Self::Window(input, _)
            | Self::Stack(input, _)
            | Self::Aggregate(input, _)
            | Self::Sort(input, _)
            | Self::Limit(input, _) => std::slice::from_mut(input),
        }
    }

    /// Visits it and all the operators under it, but not those of the views that they read.
    pub fn visit<'t>(&'t self, visit: &mut impl FnMut(&'t Self)) {
        visit(self);
        self.inputs().iter().for_each(|input| input.visit(visit));
    }

    /// Whether `test` holds of it, or of an operator under it.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.inputs().iter().any(|input| input.has(test))
    }

    /// Whether it keeps only some rows of something, so that two runs of it may differ.
    pub fn has_limit(&self) -> bool {
        self.has(&|operator| matches!(operator, Self::Limit(..)))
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

    pub(crate) fn visit_leaves(&mut self, visit: &mut impl FnMut(&mut Join)) {
        match self {
            Self::Join(join) => visit(join),
            _ => self.inputs_mut().iter_mut().for_each(|input| input.visit_leaves(visit)),
        }
    }

    /// The views that it and the operators under it read, once for each use.
    pub fn views(&self) -> Vec<usize> {
        let mut views = Vec::new();
        self.visit(&mut |operator| match operator {
            Self::Join(join) => views.extend(join.atoms.iter().filter_map(Atom::view)),
            Self::Fixpoint(recursion, _) => views.extend(recursion.views()),
            _ => {}
        });
        views
    }

    /// Gives those views their new `places`.
    pub(crate) fn renumber_views(&mut self, places: &[usize]) {
        match self {
            Self::Join(join) => join.atoms.iter_mut().for_each(|atom| {
                if let Source::View(index) = &mut atom.source {
                    *index = places[*index];
                }
            }),
            Self::Fixpoint(recursion, _) => {
                recursion.views_mut().for_each(|view| *view = places[*view])
            }
            _ => {}
        }
        self.inputs_mut().iter_mut().for_each(|input| input.renumber_views(places));
    }

    /// The worst way in which it can fail, given that `of_views`.
    pub fn risk(&self, of_views: &[Risk]) -> Risk {
        let of_views = self.views().into_iter().map(|view| of_views[view]);
        of_views.chain(self.leaves().into_iter().map(Join::risk)).fold(Risk::None, Risk::max)
    }

    /// Whether it is a join, or a union of joins.
    pub fn is_only_joins(&self) -> bool {
        matches!(self, Self::Join(_) | Self::Union(_))
            && self.inputs().iter().all(Self::is_only_joins)
    }

    /// The number of its columns.
    pub fn width(&self) -> usize {
        match self {
            Self::Join(join) => join.head.len(),
            Self::Values(Values::Written(_, width)) => *width,
            Self::Values(Values::List(..)) => 1,
            Self::Fixpoint(recursion, member) => recursion.members[*member].width,
            Self::Round(round) => round.width,
            Self::Aggregate(_, measures) => measures.len(),
            Self::Stack(_, lists) => lists[0].len(),
            Self::Repeat(input, ..) => input.width() + 2,
            Self::Window(input, window) => input.width() + window.functions.len(),
            other => other.inputs().first().map_or(0, Self::width),
        }
    }

    /// Whether it is certain that no row repeats.
    pub fn is_set(&self) -> bool {
        match self {
            Self::Sort(input, _) | Self::Limit(input, _) => input.is_set(),
            Self::Fixpoint(recursion, member) => recursion.members[*member].keep != Keep::All,
            Self::Round(round) => round.is_set,
            _ => matches!(self, Self::Distinct(_) | Self::Aggregate(..)),
        }
    }

    /// Whether the repeated rows of its input will be dropped, given whether its own will.
    pub fn drops_repeats_of_input(&self, drops_repeats: bool) -> bool {
        match self {
            Self::Distinct(_) => true,
            Self::Aggregate(..) | Self::Window(..) | Self::Limit(..) => false,
            _ => drops_repeats,
        }
    }

    /// The column of its input that `column` is a copy of, if keeping only some values of one is
    /// the same as keeping only those of the other.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Aggregate(_, measures) => measures[column].key(),
            Self::Repeat(input, ..) => (column < input.width()).then_some(column),
            Self::Window(_, window) => window.partition.contains(&column).then_some(column),
            Self::Values(_)
            | Self::Fixpoint(..)
            | Self::Round(_)
            | Self::Stack(..)
            | Self::Limit(..) => None,
            _ => Some(column),
        }
    }
}
