//! Running a view, and making a trie of its rows.

use std::sync::Arc;

use quadrille_algebra::Operator;

use crate::demand::{Demand, Keys};
use crate::error::Flow;
use crate::materialise::materialise;
use crate::rows::RowSink;
use crate::session::Session;
use crate::temporary::TemporaryTrie;

/// The views of a query, and the way to run them.
#[derive(Clone, Copy)]
pub struct Views<'a> {
    pub session: &'a Session<'a>,
    /// Passes the rows of any tree to a sink, as codes.
    pub evaluate: fn(&Session<'_>, &Operator, Demand<'_>, &RowSink<'_>) -> Flow,
}

impl<'a> Views<'a> {
    pub fn tree(self, view: usize) -> &'a Operator {
        &self.session.query.views[view].tree
    }

    /// The trie of what is demanded of a view; `None` if that is more than `most_rows`.
    pub fn part(
        self,
        view: usize,
        demand: Demand<'_>,
        most_rows: usize,
    ) -> Flow<Option<Arc<TemporaryTrie>>> {
        let tree = self.tree(view);
        // The whole rows of a set need no counting: the trie holds each of them once.
        let demand = Demand { counted: demand.counted && !tree.is_set(), ..demand };
        let input = |demand: Demand<'_>, sink: &RowSink<'_>| {
            (self.evaluate)(self.session, tree, demand, sink)
        };
        Ok(materialise(self.session, &input, demand, most_rows)?.map(Arc::new))
    }

    /// The trie of a whole view. It is made once, and kept for the rest of the query.
    pub fn whole(self, view: usize) -> Flow<Arc<TemporaryTrie>> {
        if let Some(trie) = self.session.whole[view].get() {
            return Ok(trie.clone());
        }
        let tree = self.tree(view);
        let columns: Vec<usize> = (0..tree.width()).collect();
        // Joins are unfolded wherever their repeats count, so only computed rows need be.
        let (counted, keys) = (matches!(tree, Operator::Compute(..)), &Keys::default());
        let demand = Demand { columns: &columns, counted, enough: None, keys, is_batch: false };
        let trie = self.part(view, demand, usize::MAX)?.expect("no view has usize::MAX rows");
        Ok(self.session.whole[view].get_or_init(|| trie).clone())
    }
}
