//! The tree of physical operators.

use quadrille_algebra::{
    Condition, Expr, Limit, Measure, Recursion, RecursiveInput, SortKey, Values, Window,
};
use quadrille_value::Kind;

use super::column::NodeColumn;
use super::hash_join::{HashJoin, JoinKind};
use super::triejoin::{TrieSource, Triejoin};

/// An operator with its inputs, and what is expected of it.
#[derive(Clone, Debug)]
pub struct Node {
    /// What tells it from the other nodes of its plan.
    pub id: usize,
    /// What it does.
    pub operator: PhysicalOperator,
    /// The nodes whose rows it takes.
    pub inputs: Vec<Self>,
    /// Its columns.
    pub columns: Vec<NodeColumn>,
    /// About how many rows it gives.
    pub rows: f64,
    /// About what it costs with its inputs, in nanoseconds of one thread.
    pub cost: f64,
    /// Some columns on which no two of its rows agree, if it has such.
    pub(crate) unique: Option<Vec<usize>>,
    /// Whether it or a node under it reads the rows of a recursion's round.
    pub reads_round: bool,
    /// The most operators that one row passes through, up to this one.
    pub depth: usize,
}

/// A way to make rows, which may repeat. Numbers and variables are columns of the operator's input.
#[derive(Clone, Debug)]
pub enum PhysicalOperator {
    /// One row for each match. With one atom, this is a scan or a lookup.
    Triejoin(Triejoin),
    /// The join of two inputs.
    HashJoin(Box<HashJoin>),
    /// The rows of an entry of [`Plan::views`](crate::Plan::views), which are kept for its other readers.
    View(usize),
    /// On the right of a dependent join, the distinct keys of the left's rows that it is run for.
    OuterKeys,
    /// Rows of constants.
    Values(Values),
    /// The rows of one member of a recursion, once no rule gives any more.
    Fixpoint(Recursion, usize),
    /// In a rule of a recursion, some of the rows so far.
    Round(RecursiveInput),
    /// For each row of the input, a row of these expressions.
    Project(Vec<Expr>),
    /// The rows of the input that pass all these conditions.
    Filter(Vec<Condition>),
    /// The rows of all the inputs.
    Union,
    /// Each row of the input, once.
    Distinct,
    /// Each row of the input, as often as this column of it says; or once for each element, if that is a
    /// list of this type. Two columns are added: the number of the copy, from 1, and the element.
    Repeat(usize, Kind),
    /// Each row of the input, with a column for each function.
    Window(Window),
    /// For each row of the input, one row of each of these lists of its columns.
    Stack(Vec<Vec<usize>>),
    /// One row of these measures for each group of the input's rows that agree on the keys among them.
    Aggregate(Vec<Measure>),
    /// The rows of the input, in this order.
    Sort(Vec<SortKey>),
    /// A stretch of the input's rows.
    Limit(Limit),
}

impl Node {
    /// The number of its columns.
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// The type of a column if it comes as values, or `None` if it comes as codes.
    pub fn value_type(&self, column: usize) -> Option<Kind> {
        self.columns[column].value_type
    }

    /// The same for several.
    pub fn value_types(&self, columns: &[usize]) -> Vec<Option<Kind>> {
        columns.iter().map(|&column| self.value_type(column)).collect()
    }

    /// Whether it is certain that no row repeats.
    pub fn is_set(&self) -> bool {
        self.unique.is_some()
    }

    /// What it does, if it is a triejoin.
    pub fn triejoin(&self) -> Option<&Triejoin> {
        if let PhysicalOperator::Triejoin(join) = &self.operator { Some(join) } else { None }
    }

    /// Visits it and all the nodes under it, but not those of the views that they read.
    pub fn visit<'n>(&'n self, visit: &mut impl FnMut(&'n Self)) {
        visit(self);
        self.inputs.iter().for_each(|input| input.visit(visit));
    }

    pub(crate) fn visit_mut(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        self.inputs.iter_mut().for_each(|input| input.visit_mut(visit));
    }

    /// Whether `test` holds of its operator, or of one under it.
    pub fn has(&self, test: &impl Fn(&PhysicalOperator) -> bool) -> bool {
        test(&self.operator) || self.inputs.iter().any(|input| input.has(test))
    }

    /// Whether it gives its first row only once it has read all of its input.
    pub(crate) fn is_blocking(&self) -> bool {
        match self.operator {
            PhysicalOperator::Project(_) | PhysicalOperator::Filter(_) => {
                self.inputs[0].is_blocking()
            }
            PhysicalOperator::Aggregate(_)
            | PhysicalOperator::Sort(_)
            | PhysicalOperator::Window(_)
            | PhysicalOperator::View(_) => true,
            _ => false,
        }
    }

    /// Whether two runs of it may differ, since a limit or a window has a choice among rows that tie.
    pub fn may_vary(&self) -> bool {
        self.has(&|operator| match operator {
            PhysicalOperator::Window(window) => window.sees_ties(),
            other => matches!(other, PhysicalOperator::Limit(_)),
        })
    }

    /// Whether it reads the keys of a dependent join.
    pub(crate) fn reads_outer_keys(&self) -> bool {
        self.has(&|operator| match operator {
            PhysicalOperator::Triejoin(join) => {
                join.atoms.iter().any(|atom| matches!(atom.source, TrieSource::OuterKeys))
            }
            other => matches!(other, PhysicalOperator::OuterKeys),
        })
    }

    /// The triejoins under it.
    pub fn triejoins(&self) -> Vec<&Triejoin> {
        let mut joins = Vec::new();
        self.visit(&mut |node| joins.extend(node.triejoin()));
        joins
    }

    /// Whether it is a triejoin, or a union of those.
    pub fn is_only_triejoins(&self) -> bool {
        !self.has(&|operator| {
            !matches!(operator, PhysicalOperator::Triejoin(_) | PhysicalOperator::Union)
        })
    }

    /// The inputs that `column` is a copy of, and its number in those; if keeping only some values there
    /// is the same as keeping only those here. A triejoin has all its columns from no input.
    pub fn source_of(&self, column: usize) -> Option<(&[Self], usize)> {
        let source = match &self.operator {
            PhysicalOperator::HashJoin(join) => {
                let (left, right) = self.inputs.split_at(1);
                return match column.checked_sub(left[0].width()) {
                    None => Some((left, column)),
                    Some(column) => (join.kind == JoinKind::Inner).then_some((right, column)),
                };
            }
            PhysicalOperator::Project(expressions) => expressions[column].variable()?.0,
            PhysicalOperator::Aggregate(measures) => measures[column].key()?,
            PhysicalOperator::Repeat(..) if column < self.inputs[0].width() => column,
            PhysicalOperator::Window(window) if window.partition.contains(&column) => column,
            PhysicalOperator::Triejoin(_)
            | PhysicalOperator::Filter(_)
            | PhysicalOperator::Union
            | PhysicalOperator::Distinct
            | PhysicalOperator::Sort(_) => column,
            _ => return None,
        };
        Some((&self.inputs, source))
    }

    /// The [source](Self::source_of) of `column` in one `input`, if it has one there.
    pub fn column_of(&self, input: &Self, column: usize) -> Option<usize> {
        let (inputs, source) = self.source_of(column)?;
        inputs.iter().any(|other| other.id == input.id).then_some(source)
    }

    /// Whether a filter on `column` reaches a triejoin on every way down.
    pub fn passes_filters(&self, column: usize) -> bool {
        let source = self.source_of(column);
        source.is_some_and(|(inputs, at)| inputs.iter().all(|input| input.passes_filters(at)))
    }

    /// The node under any sort and limit at its top, the order of that sort, and that limit.
    pub fn arrangement(&self) -> (&Self, &[SortKey], Option<Limit>) {
        let (sorted, limit) = match self.operator {
            PhysicalOperator::Limit(limit) => (&self.inputs[0], Some(limit)),
            _ => (self, None),
        };
        match &sorted.operator {
            PhysicalOperator::Sort(keys) => (&sorted.inputs[0], keys, limit),
            _ => (sorted, &[], limit),
        }
    }
}

impl PhysicalOperator {
    /// Lets `visit` change the number of each view that it reads.
    pub(crate) fn visit_views(&mut self, visit: &mut impl FnMut(&mut usize)) {
        match self {
            Self::Triejoin(join) => join.atoms.iter_mut().for_each(|atom| {
                if let TrieSource::View(index) = &mut atom.source {
                    visit(index);
                }
            }),
            Self::View(index) => visit(index),
            Self::Fixpoint(recursion, _) => recursion.views_mut().for_each(visit),
            _ => {}
        }
    }
}
