//! A prepared query.

use std::borrow::Cow;
use std::sync::Arc;

use quadrille_algebra::Parameter;
use quadrille_format::{Column, Kind, Type, Value};

use crate::database::Database;
use crate::error::Result;
use crate::language::translate;

/// A query that has been checked against a database. Clones are cheap,
/// and threads may run one at once.
#[derive(Clone, Debug)]
pub struct Query(pub(crate) Arc<Prepared>);

#[derive(Debug)]
pub(crate) struct Prepared {
    pub database: Database,
    pub form: quadrille_algebra::Query,
    /// Its text, for errors to point into, and for when its parameters' values have other types.
    pub text: String,
    depends_on_types: bool,
}

impl Database {
    /// Checks a query, in the rule language or in SQL,
    /// and makes it ready to run any number of times.
    pub fn prepare(&self, text: &str) -> Result<Query> {
        let form = translate(self, text, &[])?;
        let sensitive = form.parameters.iter().filter(|parameter| parameter.assumed.is_some());
        let likely: Vec<_> = sensitive.map(|own| (&*own.name, likely_type(own))).collect();
        let (depends_on_types, database) = (!likely.is_empty(), self.clone());
        let form =
            depends_on_types.then(|| translate(self, text, &likely).ok()).flatten().unwrap_or(form);
        let text = text.trim_start_matches('\u{feff}').to_owned();
        Ok(Query(Arc::new(Prepared { database, form, text, depends_on_types })))
    }
}

/// The type that a parameter's value will probably have.
fn likely_type(parameter: &Parameter) -> Kind {
    match parameter.kind.base {
        Type::Null | Type::Term => Type::Text.into(),
        _ => parameter.kind,
    }
}

impl Query {
    pub(crate) fn of_form(database: Database, form: quadrille_algebra::Query) -> Self {
        Self(Arc::new(Prepared { database, form, text: String::new(), depends_on_types: false }))
    }

    /// The columns of the answer. One that shows a parameter has the type of the value that is
    /// bound to it, which only [`Run::columns`](crate::Run::columns) can know for certain.
    pub fn columns(&self) -> &[Column] {
        self.0.form.columns()
    }

    /// The name of each parameter, without its `$`, and the type that it is compared with.
    /// SQL's `?` are named `1`, `2` and so on.
    pub fn parameters(&self) -> impl ExactSizeIterator<Item = (&str, Type)> {
        self.0.form.parameters.iter().map(|parameter| match parameter.kind.base {
            Type::Null => (&*parameter.name, parameter.assumed.unwrap_or_default().base),
            kind => (&*parameter.name, kind),
        })
    }

    /// The query as it would be with `arguments` written in it as constants.
    pub(crate) fn form_for(
        &self,
        arguments: &[Value<'_>],
    ) -> Result<Cow<'_, quadrille_algebra::Query>> {
        let Prepared { database, form, text, depends_on_types } = &*self.0;
        if !depends_on_types {
            return Ok(Cow::Borrowed(form));
        }
        let pairs = || form.parameters.iter().zip(arguments);
        // Null is a value of every type.
        let type_of = |parameter: &Parameter, value: &Value<'_>| match value {
            Value::Null => parameter.assumed,
            _ => parameter.assumed.and(Some(Kind::of_value(value))),
        };
        if pairs().all(|(parameter, value)| type_of(parameter, value) == parameter.assumed) {
            return Ok(Cow::Borrowed(form));
        }
        let known = pairs().filter_map(|(own, value)| Some((&*own.name, type_of(own, value)?)));
        translate(database, text, &known.collect::<Vec<_>>()).map(Cow::Owned)
    }
}
