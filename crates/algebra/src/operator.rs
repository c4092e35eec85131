//! The operator tree.

use quadrille_format::Kind;
use quadrille_functions::Risk;

use crate::aggregate::{Aggregate, Phase};
use crate::condition::Condition;
use crate::error::Place;
use crate::expression::Expr;
use crate::join::{Atom, Join, Sign, Source};
use crate::recursion::{Keep, Recursion, Round};

/// A way to make rows, which may repeat. Numbers and variables are columns of the operator's input.
#[derive(Clone, Debug)]
pub enum Operator {
    /// One row for each match.
    Join(Join),
    /// Rows of constants.
    Values(Values),
    /// The rows of one member of a recursion, once no rule gives any more.
    Fixpoint(Recursion, usize),
    /// In a rule of a recursion, some of the rows so far.
    Round(Round),
    /// For each row of the input, a row of these expressions.
    Compute(Box<Self>, Vec<Expr>),
    /// The rows of the input that pass all these conditions.
    Filter(Box<Self>, Vec<Condition>),
    /// The rows of the input, each with those of a view that have its keys.
    Attach(Box<Self>, Attachment),
    /// The rows of all the inputs.
    Union(Vec<Self>),
    /// Each row of the input, once.
    Distinct(Box<Self>),
    /// Each row of the input, as often as this column of it says.
    Repeat(Box<Self>, usize),
    /// For each row of the input, one row of each of these lists of its columns.
    Stack(Box<Self>, Vec<Vec<usize>>),
    /// One row of these measures for each group of the input's rows that agree on the keys among
    /// them. Without keys there is one group, even of no rows.
    Group(Box<Self>, Vec<Measure>),
    /// The rows of the input, in this order.
    Sort(Box<Self>, Vec<SortKey>),
    /// A stretch of the input's rows.
    Limit(Box<Self>, Window),
}

/// Where the rows of [`Operator::Values`] come from.
#[derive(Clone, Debug)]
pub enum Values {
    /// Entries of [`Query::constants`](crate::Query::constants), in rows of this many.
    Written(Vec<usize>, usize),
    /// A row for each value of a parameter that is a list, where that meets this type.
    List(usize, Kind),
}

/// A view that is run for batches of another operator's rows: a subquery or an outer join.
#[derive(Clone, Debug)]
pub struct Attachment {
    /// An entry of [`Query::views`](crate::Query::views).
    pub view: usize,
    /// The columns that are matched with the view's first ones. Null matches null.
    pub keys: Vec<usize>,
    /// What else must hold of a row and its match. The view's other columns follow the row's here,
    /// also those that the result lacks.
    pub tests: Vec<Condition>,
    /// A column that must be true for a row to have any match.
    pub guard: Option<usize>,
    /// Whether a row must have a match, may have one, or is only marked if it does.
    pub sign: Sign,
    /// The columns of the input, and those of the result: the view's other ones follow, or the mark.
    pub widths: [usize; 2],
}

impl Attachment {
    /// The column of the view that follows the input's as `column`.
    pub fn in_view(&self, column: usize) -> usize {
        column - self.widths[0] + self.keys.len()
    }
}

/// A value that is computed from one group.
#[derive(Clone, Debug)]
pub enum Measure {
    /// A column that the group's rows share.
    Key(usize),
    /// The number of rows.
    Rows,
    /// A function of a column.
    Of(Summary),
}

/// An aggregate of the values of a column that are not null.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The function.
    pub function: Aggregate,
    /// The column.
    pub column: usize,
    /// The type of its values.
    pub kind: Kind,
    /// Whether each value counts only once.
    pub is_distinct: bool,
    /// Whether it is only one step of the aggregate.
    pub phase: Phase,
    /// Where it is written.
    pub place: Place,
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

/// The rows that a limit keeps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Window {
    /// How many rows are passed over first.
    pub skip: Option<Count>,
    /// How many are then kept.
    pub take: Option<Count>,
    /// The count starts anew whenever one of this many first columns changes.
    pub per: usize,
}

/// A number of rows.
#[derive(Clone, Copy, Debug)]
pub enum Count {
    /// This many.
    Fixed(u64),
    /// An entry of [`Query::constants`](crate::Query::constants). Null is as if none were given.
    Constant(usize),
}

impl Summary {
    /// The type of its result.
    pub fn result(&self) -> Kind {
        self.phase.result(self.function, self.kind)
    }
}

impl Measure {
    /// The column that it is, if it is a key.
    pub fn key(&self) -> Option<usize> {
        if let Self::Key(column) = self { Some(*column) } else { None }
    }

    /// The same of another `column`.
    #[must_use]
    pub fn on(&self, column: usize) -> Self {
        match self {
            Self::Key(_) => Self::Key(column),
            Self::Rows => Self::Rows,
            Self::Of(own) => Self::Of(Summary { column, ..own.clone() }),
        }
    }

    /// Its partial result, for some of a group's rows. It must not be of distinct values.
    #[must_use]
    pub fn partial(&self) -> Self {
        let Self::Of(own) = self else { return self.clone() };
        let phase = Phase { gives_partial: own.function.has_partial_form(), ..own.phase };
        Self::Of(Summary { phase, ..own.clone() })
    }

    /// The same result, from a `column` of such partial ones.
    #[must_use]
    pub fn merging(&self, column: usize) -> Self {
        let (function, kind, phase, place) = match self {
            Self::Key(_) => return self.on(column),
            Self::Rows => (Aggregate::Count, Kind::default(), Phase::default(), 0..0),
            Self::Of(own) => (own.function, own.kind, own.phase, own.place.clone()),
        };
        let phase = Phase {
            takes_partial: function.has_partial_form() || function == Aggregate::Count,
            ..phase
        };
        Self::Of(Summary { function, column, kind, is_distinct: false, phase, place })
    }

    /// What it is, if it is a function of a column.
    pub fn summary(&self) -> Option<&Summary> {
        if let Self::Of(summary) = self { Some(summary) } else { None }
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

    /// Its rows in the order of `keys`, if there are any, and in a window, if there is one.
    #[must_use]
    pub fn arranged(self, keys: Vec<SortKey>, window: Option<Window>) -> Self {
        let sorted = if keys.is_empty() { self } else { Self::Sort(Box::new(self), keys) };
        match window {
            Some(window) => Self::Limit(Box::new(sorted), window),
            None => sorted,
        }
    }

    /// What [`Operator::arranged`] was given.
    pub fn arrangement(&self) -> (&Self, &[SortKey], Option<Window>) {
        let (sorted, window) = match self {
            Self::Limit(input, window) => (&**input, Some(*window)),
            other => (other, None),
        };
        match sorted {
            Self::Sort(input, keys) => (input, keys, window),
            other => (other, &[], window),
        }
    }

    /// The operators whose rows it takes.
    pub fn inputs(&self) -> &[Self] {
        match self {
            Self::Join(_) | Self::Values(_) | Self::Fixpoint(..) | Self::Round(_) => &[],
            Self::Union(parts) => parts,
            Self::Compute(input, _)
            | Self::Filter(input, _)
            | Self::Attach(input, _)
            | Self::Distinct(input)
            | Self::Repeat(input, _)
            | Self::Stack(input, _)
            | Self::Group(input, _)
            | Self::Sort(input, _)
            | Self::Limit(input, _) => std::slice::from_ref(input),
        }
    }

    /// The same, to be changed.
    pub fn inputs_mut(&mut self) -> &mut [Self] {
        match self {
            Self::Join(_) | Self::Values(_) | Self::Fixpoint(..) | Self::Round(_) => &mut [],
            Self::Union(parts) => parts,
            Self::Compute(input, _)
            | Self::Filter(input, _)
            | Self::Attach(input, _)
            | Self::Distinct(input)
            | Self::Repeat(input, _)
            | Self::Stack(input, _)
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

    /// Whether `test` holds of it, or of an operator under it.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.inputs().iter().any(|input| input.has(test))
    }

    /// Whether it keeps only some rows of something, so that two runs of it may differ.
    pub fn has_limit(&self) -> bool {
        self.has(&|own| matches!(own, Self::Limit(..)))
    }

    /// The most operators on a path from it to a leaf.
    pub(crate) fn depth(&self) -> usize {
        1 + self.inputs().iter().map(Self::depth).max().unwrap_or(0)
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

    /// The views that it and the operators under it read or attach, once for each use.
    pub fn views(&self) -> Vec<usize> {
        let mut views = Vec::new();
        self.visit(&mut |operator| match operator {
            Self::Join(join) => views.extend(join.atoms.iter().filter_map(Atom::view)),
            Self::Attach(_, attachment) => views.push(attachment.view),
            Self::Fixpoint(own, _) => views.extend(own.views()),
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
            Self::Attach(_, attachment) => attachment.view = places[attachment.view],
            Self::Fixpoint(own, _) => {
                let rules = own.members.iter_mut().flat_map(|member| &mut member.rules);
                let views = rules
                    .map(|rule| &mut rule.view)
                    .chain(own.walk.as_mut().map(|own| &mut own.view));
                views.for_each(|view| *view = places[*view]);
            }
            _ => {}
        }
        self.inputs_mut().iter_mut().for_each(|input| input.renumber_views(places));
    }

    /// The worst way in which it can fail, given that `of_views`.
    pub(crate) fn risk(&self, of_views: &[Risk]) -> Risk {
        let mut risks: Vec<Risk> = self.views().into_iter().map(|view| of_views[view]).collect();
        self.visit(&mut |operator| match operator {
            Self::Join(join) => risks.push(join.risk()),
            Self::Compute(_, all) => risks.extend(all.iter().map(Expr::risk)),
            Self::Filter(_, all) => risks.extend(all.iter().map(Condition::risk)),
            _ => {}
        });
        risks.into_iter().fold(Risk::None, Risk::max)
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
            Self::Fixpoint(own, member) => own.members[*member].width,
            Self::Round(own) => own.width,
            Self::Compute(_, expressions) => expressions.len(),
            Self::Attach(_, attachment) => attachment.widths[1],
            Self::Group(_, measures) => measures.len(),
            Self::Stack(_, lists) => lists[0].len(),
            other => other.inputs().first().map_or(0, Self::width),
        }
    }

    /// Whether it is certain that no row repeats.
    pub fn is_set(&self) -> bool {
        match self {
            Self::Compute(input, _) => {
                let copied: Vec<_> =
                    (0..self.width()).filter_map(|own| self.source_of(own)).collect();
                let tells_apart = |&own: &usize| {
                    !matches!(**input, Self::Group(..)) || input.source_of(own).is_some()
                };
                input.is_set()
                    && (0..input.width()).filter(tells_apart).all(|own| copied.contains(&own))
            }
            Self::Filter(input, _) | Self::Sort(input, _) | Self::Limit(input, _) => input.is_set(),
            Self::Fixpoint(own, member) => own.members[*member].keep != Keep::All,
            Self::Round(own) => own.is_set,
            _ => matches!(self, Self::Distinct(_) | Self::Group(..)),
        }
    }

    /// Whether the repeated rows of its input will be dropped, given whether its own will.
    pub(crate) fn drops_repeats_of_input(&self, drops_own: bool) -> bool {
        match self {
            Self::Distinct(_) => true,
            Self::Group(..) | Self::Limit(..) => false,
            _ => drops_own,
        }
    }

    /// The column of its input that `column` is a copy of, if keeping only some values of one is
    /// the same as keeping only those of the other. Keys are passed down through such columns.
    pub fn source_of(&self, column: usize) -> Option<usize> {
        match self {
            Self::Compute(_, expressions) => expressions[column].variable().map(|own| own.0),
            Self::Attach(_, attachment) => (column < attachment.widths[0]).then_some(column),
            Self::Group(_, measures) => measures[column].key(),
            Self::Values(_)
            | Self::Fixpoint(..)
            | Self::Round(_)
            | Self::Stack(..)
            | Self::Limit(..) => None,
            _ => Some(column),
        }
    }

    /// Whether keys on `column` are passed down to every one of its joins.
    pub fn passes_keys(&self, column: usize) -> bool {
        let passes = |source| self.inputs().iter().all(|input| input.passes_keys(source));
        self.source_of(column).is_some_and(passes)
    }
}
