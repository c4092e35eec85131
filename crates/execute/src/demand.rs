//! What an operator is asked for.

use std::sync::Arc;

use quadrille_algebra::{Condition, Term, Variable};
use quadrille_format::{Span, Test};
use quadrille_join::Domain;

use crate::error::Flow;
use crate::rows::RowSink;
use crate::tags::Tagged;
use crate::temporary::TemporaryTrie;

/// What is needed of an operator's rows.
#[derive(Clone, Copy)]
pub struct Demand<'d> {
    /// The columns to give, in this order.
    pub columns: &'d [usize],
    /// Whether it matters how often each row comes. If not, once or more will do.
    pub counted: bool,
    /// How many rows will probably do, if not all.
    pub enough: Option<u64>,
    /// The rows that are wanted.
    pub keys: &'d Keys,
    /// Whether this is one of many like it, each for another part of some variable's codes.
    pub is_batch: bool,
    /// Whether much work is done on each row, so that even a few thousand are worth sharing among threads.
    pub is_dear: bool,
    /// Inside a view that has inputs, the batch of those that it is run for.
    pub inputs: Option<&'d Arc<TemporaryTrie>>,
    /// The columns that are to come as tags, and not as strings.
    pub tagged: &'d Tagged<'d>,
    /// Where to pass a row instead, if it is certain to come just once, with all its copies.
    pub finished: Option<&'d RowSink<'d>>,
}

impl<'d> Demand<'d> {
    /// The demand for all rows that have the `keys`, once or more each.
    pub fn of(columns: &'d [usize], keys: &'d Keys) -> Self {
        Self {
            columns,
            counted: false,
            enough: None,
            keys,
            is_batch: false,
            is_dear: false,
            inputs: None,
            tagged: &[],
            finished: None,
        }
    }
}

/// Runs an operator's input. Any thread may do so.
pub type Input<'i> = dyn Fn(Demand<'_>, &RowSink<'_>) -> Flow + Sync + 'i;

/// A batch of keys: what the wanted rows have in some columns.
#[derive(Clone, Default)]
pub struct Keys {
    /// Conditions that they pass. Here a variable is a column.
    pub conditions: Vec<Condition>,
    /// For some columns, the codes that they can have. Other rows may come too, and may be wrong.
    pub domains: Vec<(usize, Domain)>,
    /// A column, and the spans of it that are this shard's. No other row may come.
    pub stripes: Option<(usize, Arc<[Span]>)>,
    /// A column that is carried, and a test of its values. No row may come that fails it.
    pub reach: Option<(usize, Arc<Test>)>,
}

impl Keys {
    /// The same keys on other columns, as far as `column` has one for each.
    pub fn renamed(&self, column: impl Fn(usize) -> Option<usize>) -> Self {
        let term = |variable: Variable| column(variable.0).map(|own| Term::Variable(Variable(own)));
        let domain = |(own, domain): &(usize, Domain)| Some((column(*own)?, domain.clone()));
        Self {
            conditions: self.conditions.iter().filter_map(|own| own.implied(&term)).collect(),
            domains: self.domains.iter().filter_map(domain).collect(),
            stripes: self.stripes.clone().and_then(|(own, spans)| Some((column(own)?, spans))),
            reach: self.reach.clone().and_then(|(own, test)| Some((column(own)?, test))),
        }
    }
}
