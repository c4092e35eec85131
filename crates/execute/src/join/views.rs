//! Running a view, and making a trie or a key set of its rows.

use std::sync::Arc;

use quadrille_algebra::Operator;
use quadrille_join::{Domain, Sieve};

use crate::demand::{Demand, Keys};
use crate::error::{Flow, Stop};
use crate::materialise::materialise;
use crate::rows::{RowSink, Rows};
use crate::session::Session;
use crate::temporary::TemporaryTrie;

/// The views of a query, and the way to run them.
#[derive(Clone, Copy)]
pub struct Views<'a> {
    pub session: &'a Session<'a>,
    /// Passes the rows of any tree to a sink, as codes.
    pub evaluate: fn(&Session<'_>, &Operator, Demand<'_>, &RowSink<'_>) -> Flow,
    /// Gives the trie of a tree that is a fixpoint or a round.
    pub recursive: fn(&Session<'_>, &Operator) -> Flow<Arc<TemporaryTrie>>,
}

impl<'a> Views<'a> {
    pub fn tree(self, view: usize) -> &'a Operator {
        &self.session.query.views[view].tree
    }

    /// The trie of a view, if it is a recursion's, which has its rows sorted already.
    pub fn ready(self, view: usize) -> Flow<Option<Arc<TemporaryTrie>>> {
        let tree = Some(self.tree(view))
            .filter(|own| matches!(own, Operator::Fixpoint(..) | Operator::Round(_)));
        tree.map(|own| (self.recursive)(self.session, own)).transpose()
    }

    /// The trie of what is demanded of a view; `None` if that is more than `most_rows`.
    pub fn trie(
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

    /// The codes of `old` that the one demanded column of a view has; `None` if there is no room
    /// for their key set.
    pub fn key_set(self, view: usize, demand: Demand<'_>, old: &Domain) -> Flow<Option<Domain>> {
        let sieve = Sieve::new(&self.session.context, old);
        let add = |rows: &Rows<'_>| sieve.add(rows.codes(0)).then_some(()).ok_or(Stop::Enough);
        match (self.evaluate)(
            self.session,
            self.tree(view),
            Demand { counted: false, ..demand },
            &add,
        ) {
            Err(Stop::Enough) => Ok(None),
            flow => flow.map(|()| sieve.finish()),
        }
    }

    /// The trie of a whole view; `None` if that is more than `most_rows`. It is made once, and kept
    /// for the rest of the query.
    pub fn whole(self, view: usize, most_rows: usize) -> Flow<Option<Arc<TemporaryTrie>>> {
        if let Some(trie) = self.session.whole[view].get() {
            return Ok(Some(trie.clone()));
        }
        let tree = self.tree(view);
        let columns: Vec<usize> = (0..tree.width()).collect();
        let (counted, keys) = (self.session.query.views[view].has_copies(), Keys::default());
        let demand = Demand { counted, ..Demand::of(&columns, &keys) };
        let trie = self.trie(view, demand, most_rows)?;
        Ok(trie.map(|trie| self.session.whole[view].get_or_init(|| trie).clone()))
    }
}
