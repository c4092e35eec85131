//! Running a view, and making a trie or a key set of its rows.

use std::sync::Arc;

use quadrille_join::{Domain, SharedDomainBuilder};
use quadrille_plan::{Node, PhysicalOperator};

use super::materialise::materialise;
use crate::demand::{Demand, PushedFilters};
use crate::error::{Flow, Stop};
use crate::rows::temporary_trie::TemporaryTrie;
use crate::rows::{RowBatch, RowSink};
use crate::session::Session;

/// The views of a query, and the way to run them.
#[derive(Clone, Copy)]
pub struct Views<'a> {
    pub session: &'a Session<'a>,
    /// Passes the rows of any node to a sink.
    pub evaluate: fn(&Session<'_>, &Node, Demand<'_>, &RowSink<'_>) -> Flow,
    /// Gives the trie of a tree that is a fixpoint or a round.
    pub recursive: fn(&Session<'_>, &Node) -> Flow<Arc<TemporaryTrie>>,
}

impl<'a> Views<'a> {
    pub fn tree(self, view: usize) -> &'a Node {
        &self.session.plan.views[view].root
    }

    /// The columns of a view that are read.
    pub fn width(self, view: usize) -> usize {
        self.session.plan.views[view].columns.len()
    }

    /// The trie of a view, if it is a recursion's, which has its rows sorted already.
    pub fn ready(self, view: usize) -> Flow<Option<Arc<TemporaryTrie>>> {
        let tree = Some(self.tree(view)).filter(|node| {
            matches!(node.operator, PhysicalOperator::Fixpoint(..) | PhysicalOperator::Round(_))
        });
        tree.map(|node| (self.recursive)(self.session, node)).transpose()
    }

    /// The trie of what is demanded of a view; `None` if that is more than `most_rows`.
    pub fn trie(
        self,
        view: usize,
        demand: Demand<'_>,
        most_rows: usize,
    ) -> Flow<Option<Arc<TemporaryTrie>>> {
        let fill =
            |sink: &RowSink<'_>| (self.evaluate)(self.session, self.tree(view), demand, sink);
        Ok(materialise(self.session, demand.columns, most_rows, fill)?.map(Arc::new))
    }

    /// The codes of `old` that the one demanded column of a view has; `None` if there is no room
    /// for their key set.
    pub fn key_set(self, view: usize, demand: Demand<'_>, old: &Domain) -> Flow<Option<Domain>> {
        let builder = SharedDomainBuilder::new(&self.session.context, old);
        let add =
            |rows: &RowBatch<'_>| builder.add(rows.codes(0)).then_some(()).ok_or(Stop::Enough);
        match (self.evaluate)(self.session, self.tree(view), demand, &add) {
            Err(Stop::Enough) => Ok(None),
            flow => flow.map(|()| builder.finish()),
        }
    }

    /// The trie of a whole view; `None` if that is more than `most_rows`. It is made once, and kept
    /// for the rest of the query.
    pub fn whole(self, view: usize, most_rows: usize) -> Flow<Option<Arc<TemporaryTrie>>> {
        if let Some(trie) = self.session.view_tries[view].get() {
            return Ok(Some(trie.clone()));
        }
        let columns = Vec::from_iter(0..self.width(view));
        let trie = self.trie(view, Demand::of(&columns, &PushedFilters::default()), most_rows)?;
        Ok(trie.map(|trie| self.session.view_tries[view].get_or_init(|| trie).clone()))
    }
}
