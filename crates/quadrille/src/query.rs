//! A prepared query.

use std::sync::Arc;

use quadrille_format::{Column, Type};

use crate::{Database, Run};

/// A query that has been checked against a database. Clones are cheap,
/// and threads may run one at once.
#[derive(Clone, Debug)]
pub struct Query(pub(crate) Arc<Prepared>);

#[derive(Debug)]
pub(crate) struct Prepared {
    pub database: Database,
    pub form: quadrille_query::Query,
}

impl Query {
    pub(crate) fn new(database: Database, form: quadrille_query::Query) -> Self {
        Self(Arc::new(Prepared { database, form }))
    }

    /// The columns of the answer.
    pub fn columns(&self) -> &[Column] {
        self.0.form.columns()
    }

    /// The name of each parameter, without its `$`, and the type that it is compared with.
    /// SQL's `?` are named `1`, `2` and so on.
    pub fn parameters(&self) -> impl ExactSizeIterator<Item = (&str, Type)> {
        self.0.form.parameters.iter().map(|parameter| (&*parameter.name, parameter.kind))
    }

    /// Sets up one run, with the default options and no parameter bound.
    pub fn run(&self) -> Run {
        Run::new(self.clone())
    }
}
