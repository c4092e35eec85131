//! A whole query: its answer, and the views and constants that the answer's tree refers to.

use std::sync::Arc;

use quadrille_format::catalog::RelationEntry;
use quadrille_functions::Risk;
use quadrille_value::Column;

use crate::constant::Constant;
use crate::join::{Join, Source};
use crate::operator::Operator;
use crate::parameter::Parameter;

/// A query that has been checked.
#[derive(Clone, Debug)]
pub struct LogicalQuery {
    /// What [`Source::View`] refers to. Each may read those before it.
    pub views: Vec<View>,
    /// Other ways to compute some of them. They are [taken](Self::take_alternative) before any rewrite.
    pub(crate) alternatives: Vec<Alternative>,
    /// The answer.
    pub answer: View,
    /// How many of the answer's columns are shown. The rest only group or order it.
    pub visible: usize,
    /// Whether its own list or head aggregates without groups.
    pub is_ungrouped_aggregate: bool,
    /// What [`Term::Constant`](crate::Term::Constant) refers to.
    pub constants: Vec<Constant>,
    /// What [`Constant::Parameter`] refers to.
    pub parameters: Vec<Parameter>,
}

/// A tree with names for itself and its columns: an earlier rule, a subquery, or the answer.
#[derive(Clone, Debug)]
pub struct View {
    /// Its name, for plans.
    pub name: String,
    /// Its columns.
    pub columns: Vec<Column>,
    /// How many of the first are *inputs*: values from the query around it, which its joins read
    /// as [`Source::OuterKeys`]. It then has rows only for those.
    pub inputs: usize,
    /// Its rows.
    pub tree: Operator,
}

/// A view, and an earlier one that nothing reads, which may stand for it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alternative {
    pub view: usize,
    pub other: usize,
}

impl View {
    /// Whether it has at most one row for any inputs, and just one if it has no inputs.
    pub(crate) fn is_single(&self) -> bool {
        let is_key = |column| self.tree.source_of(column).is_some();
        matches!(self.tree, Operator::Aggregate(..))
            && !(self.inputs..self.columns.len()).any(is_key)
    }
}

impl LogicalQuery {
    /// The query whose answer is a stored relation, before any rewrite.
    pub fn of_relation(record: Arc<RelationEntry>) -> Self {
        let (name, columns) = (record.name.clone(), record.columns.clone());
        let tree = Operator::Join(Join::copy_of(Source::Stored(record), &columns));
        let (views, alternatives, constants, parameters) = Default::default();
        Self {
            views,
            alternatives,
            is_ungrouped_aggregate: false,
            visible: columns.len(),
            answer: View { name, columns, inputs: 0, tree },
            constants,
            parameters,
        }
    }

    /// The same query with the alternative of each view that has one, if any has. Then neither has any.
    pub fn take_alternative(&mut self) -> Option<Self> {
        let alternatives = std::mem::take(&mut self.alternatives);
        let mut query = (!alternatives.is_empty()).then(|| self.clone())?;
        for Alternative { view, other } in alternatives {
            query.views[view] = query.views[other].clone();
        }
        Some(query)
    }

    /// Lets `change` rewrite each tree in turn. It is given the views so far, and may add to them.
    pub(crate) fn rebuild(&mut self, mut change: impl FnMut(&mut Operator, &mut Vec<View>)) {
        let (mut views, mut places) = (Vec::new(), Vec::new());
        for mut view in std::mem::take(&mut self.views) {
            view.tree.renumber_views(&places);
            change(&mut view.tree, &mut views);
            places.push(views.len());
            views.push(view);
        }
        self.answer.tree.renumber_views(&places);
        change(&mut self.answer.tree, &mut views);
        self.views = views;
        self.renumber_scalar_aggregates(&places);
    }

    /// The constants that are scalar aggregates: the number of each, its view and its column.
    pub fn subqueries(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        self.constants.iter().enumerate().filter_map(|(index, constant)| match *constant {
            Constant::Subquery { view, column } => Some((index, view, column)),
            _ => None,
        })
    }

    /// Gives their views new `places`.
    pub(crate) fn renumber_scalar_aggregates(&mut self, places: &[usize]) {
        for constant in &mut self.constants {
            if let Constant::Subquery { view, .. } = constant {
                *view = places[*view];
            }
        }
    }

    /// For each view, the worst way in which it or a view under it can fail.
    pub fn risks_of_views(&self) -> Vec<Risk> {
        let mut risks = Vec::new();
        self.views.iter().for_each(|view| risks.push(view.tree.risk(&risks)));
        risks
    }

    /// For each view, how often it is read.
    pub fn uses_of_views(&self) -> Vec<usize> {
        let mut uses = vec![0; self.views.len()];
        if !uses.is_empty() {
            let read = self.views.iter().chain([&self.answer]).flat_map(|view| view.tree.views());
            read.chain(self.subqueries().map(|scalar| scalar.1)).for_each(|view| uses[view] += 1);
        }
        uses
    }
}
