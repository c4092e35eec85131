//! A prepared query.

use std::sync::{Arc, Mutex, PoisonError};

use quadrille_algebra::Parameter;
use quadrille_plan::Plan;
use quadrille_value::{Column, Kind, Type, Value};

use crate::database::Database;
use crate::error::Result;
use crate::language::{Language, PrepareOptions, Translation, translate};

/// A query that has been checked against a database. Clones are cheap, and threads may run one at once.
#[derive(Clone, Debug)]
pub struct Query(pub(crate) Arc<Prepared>);

#[derive(Debug)]
pub(crate) struct Prepared {
    pub database: Database,
    pub plan: Arc<Plan>,
    /// Its text, for errors to point into, and for when its parameters' values have other types.
    pub text: String,
    options: PrepareOptions,
    warnings: Vec<String>,
    /// The types of the last such values, and the plan for those.
    other: Mutex<Option<(ParameterTypes, Arc<Plan>)>>,
}

type ParameterTypes = Vec<Option<Kind>>;

impl Database {
    /// Checks a query, in rules, SQL or SPARQL, and makes it ready to run any number of times.
    pub fn prepare(&self, text: &str) -> Result<Query> {
        self.prepare_with(text, &PrepareOptions::new())
    }

    /// The same, with a choice of the language or of SPARQL's dataset.
    pub fn prepare_with(&self, text: &str, options: &PrepareOptions) -> Result<Query> {
        let Translation { plan, language, warnings } = translate(self, text, options, &[])?;
        let options = options.clone().language(language);
        let sensitive = plan.parameters.iter().filter(|parameter| parameter.assumed.is_some());
        let likely: Vec<_> =
            sensitive.map(|parameter| (&*parameter.name, likely_type(parameter))).collect();
        let typed =
            (!likely.is_empty()).then(|| translate(self, text, &options, &likely).ok()).flatten();
        let (plan, text) = (
            typed.map_or(plan, |typed| typed.plan).into(),
            text.trim_start_matches('\u{feff}').to_owned(),
        );
        Ok(Query(Arc::new(Prepared {
            database: self.clone(),
            plan,
            text,
            options,
            warnings,
            other: Mutex::default(),
        })))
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
    pub(crate) fn of_plan(database: Database, plan: Plan, text: &str) -> Self {
        let (text, (options, warnings, other)) = (text.to_owned(), Default::default());
        Self(Arc::new(Prepared { database, plan: plan.into(), text, options, warnings, other }))
    }

    /// The language that it was read as.
    pub fn language(&self) -> Language {
        self.0.options.language.unwrap_or(Language::Rules)
    }

    /// Why it may not give what its author expects: that SPARQL reads an empty default graph, say.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// The columns of the answer. One that shows a parameter has the type of the value that is
    /// bound to it, which only [`Run::columns`](crate::Run::columns) can know for certain.
    pub fn columns(&self) -> &[Column] {
        &self.0.plan.answer.columns
    }

    /// The name of each parameter, without its `$`, and the type that it is compared with, as they are first written.
    /// SQL's `?` are named `1`, `2` and so on. In SPARQL any variable may be given a value, and none must.
    pub fn parameters(&self) -> impl ExactSizeIterator<Item = (&str, Type)> {
        let mut parameters = Vec::from_iter(&self.0.plan.parameters);
        parameters.sort_by_key(|parameter| parameter.start);
        parameters.into_iter().map(|parameter| match parameter.kind.base {
            Type::Null => (&*parameter.name, parameter.assumed.unwrap_or_default().base),
            kind => (&*parameter.name, kind),
        })
    }

    /// The plan that the query would have with `arguments` written in it as constants, if that is another.
    pub(crate) fn plan_for(
        &self,
        arguments: &[Value<'_>],
        kind_of: impl Fn(usize, &Value<'_>) -> Kind,
    ) -> Result<Option<Arc<Plan>>> {
        let Prepared { database, plan, text, options, other, .. } = &*self.0;
        // Null is a value of every type.
        let type_of = |(index, (parameter, value)): (usize, (&Parameter, &Value<'_>))| match value {
            Value::Null => parameter.assumed,
            _ if parameter.is_variable => Some(parameter.kind),
            _ => parameter.assumed.map(|_| kind_of(index, value)),
        };
        let types = || plan.parameters.iter().zip(arguments).enumerate().map(type_of);
        if types().eq(plan.parameters.iter().map(|parameter| parameter.assumed)) {
            return Ok(None);
        }
        let mut other = other.lock().unwrap_or_else(PoisonError::into_inner);
        if other.as_ref().is_none_or(|kept| !types().eq(kept.0.iter().copied())) {
            let known = plan
                .parameters
                .iter()
                .zip(types())
                .filter_map(|(parameter, kind)| Some((&*parameter.name, kind?)));
            *other = Some((
                types().collect(),
                translate(database, text, options, &Vec::from_iter(known))?.plan.into(),
            ));
        }
        Ok(other.as_ref().map(|kept| kept.1.clone()))
    }
}
