//! What an operator is asked for: some columns, and the filters that are pushed down to it.

pub mod origin;
pub mod tags;

use std::sync::Arc;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::Span;
use quadrille_join::Domain;
use quadrille_plan::Node;
use quadrille_value::Test;

use crate::demand::tags::Tagged;
use crate::error::Flow;
use crate::rows::value_filter::ValueFilter;
use crate::rows::{RowBatch, RowSink};

/// What is needed of an operator's rows.
#[derive(Clone, Copy)]
pub struct Demand<'d> {
    /// The columns to give, in this order.
    pub columns: &'d [usize],
    /// Whether it matters how often each row comes. If not, once or more will do.
    pub weighted: bool,
    /// Whether a triejoin that shows all its variables must give no row twice.
    pub is_set: bool,
    /// How many rows will probably do, if not all.
    pub limit_hint: Option<u64>,
    /// What the wanted rows pass.
    pub filters: &'d PushedFilters,
    /// Whether this is one of many like it, each for another part of some variable's codes.
    pub is_batch: bool,
    /// Whether much work is done on each row, so that even a few thousand are worth sharing among threads.
    pub has_costly_rows: bool,
    /// On the right of a dependent join, the keys that it is run for.
    pub outer_keys: Option<&'d RowBatch<'d>>,
    /// The columns that are to come as tags, and not as strings.
    pub tagged: &'d Tagged<'d>,
    /// Where to pass a row instead, if it is certain to come just once, with all its copies.
    pub finished: Option<&'d RowSink<'d>>,
}

impl<'d> Demand<'d> {
    /// The demand for all rows that pass the `filters`, once or more each.
    pub fn of(columns: &'d [usize], filters: &'d PushedFilters) -> Self {
        Self {
            columns,
            weighted: false,
            is_set: false,
            limit_hint: None,
            filters,
            is_batch: false,
            has_costly_rows: false,
            outer_keys: None,
            tagged: &[],
            finished: None,
        }
    }

    /// Whether rows that were found for another demand might not do for this one.
    pub fn is_narrowed(&self) -> bool {
        self.filters.partitions.is_some()
            || self.filters.top_n_threshold.is_some()
            || !self.tagged.is_empty()
    }
}

/// Runs an operator's input. Any thread may do so.
pub type RowProducer<'i> = dyn Fn(Demand<'_>, &RowSink<'_>) -> Flow + Sync + 'i;

/// An input of an operator: its node in the plan, and the way to run it.
#[derive(Clone, Copy)]
pub struct Input<'i> {
    pub node: &'i Node,
    pub rows: &'i RowProducer<'i>,
}

impl Input<'_> {
    /// Passes what is demanded of its rows to `sink`.
    pub fn run(self, demand: Demand<'_>, sink: &RowSink<'_>) -> Flow {
        (self.rows)(demand, sink)
    }
}

/// The filters that an operator pushes down to its input.
#[derive(Clone, Default)]
pub struct PushedFilters {
    /// Conditions that they pass. Here a variable is a column.
    pub conditions: Vec<Condition>,
    /// For some columns, the codes that they can have. Other rows may come too, and may be wrong.
    pub domains: Vec<(usize, Domain)>,
    /// The same for columns that come as values.
    pub value_filters: Vec<(usize, Arc<ValueFilter>)>,
    /// A column, and the spans of it that are this shard's. No other row may come.
    pub partitions: Option<(usize, Arc<[Span]>)>,
    /// A column that is carried, and a test of its values. No row may come that fails it.
    pub top_n_threshold: Option<(usize, Arc<Test>)>,
}

impl PushedFilters {
    /// Whether all rows are wanted.
    pub fn is_empty(&self) -> bool {
        let Self { conditions, domains, value_filters, partitions, top_n_threshold } = self;
        conditions.is_empty()
            && domains.is_empty()
            && value_filters.is_empty()
            && partitions.is_none()
            && top_n_threshold.is_none()
    }

    /// Takes out the codes that a `column` can have.
    pub fn take_domain(&mut self, column: usize) -> Domain {
        let place = self.domains.iter().position(|(other, _)| *other == column);
        place.map_or(Domain::ALL, |place| self.domains.remove(place).1)
    }

    /// What they say of the rows of an `input` of `node`, when they are asked of `node`.
    pub fn below(&self, node: &Node, input: &Node) -> Self {
        self.renamed(|column| node.column_of(input, column))
    }

    /// The same filters on other columns, as far as `column` has one for each.
    pub fn renamed(&self, column: impl Fn(usize) -> Option<usize>) -> Self {
        let term =
            |variable: Variable| column(variable.0).map(|mapped| Term::Variable(Variable(mapped)));
        let domain = |(source, domain): &(usize, Domain)| Some((column(*source)?, domain.clone()));
        Self {
            conditions: self
                .conditions
                .iter()
                .filter_map(|condition| condition.implied(&term))
                .collect(),
            domains: self.domains.iter().filter_map(domain).collect(),
            value_filters: self
                .value_filters
                .iter()
                .filter_map(|(at, filter)| Some((column(*at)?, filter.clone())))
                .collect(),
            partitions: self
                .partitions
                .clone()
                .and_then(|(source, spans)| Some((column(source)?, spans))),
            top_n_threshold: self
                .top_n_threshold
                .clone()
                .and_then(|(source, test)| Some((column(source)?, test))),
        }
    }
}
