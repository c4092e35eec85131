//! `Query`, and the parameters and options of its runs.

use std::borrow::Cow;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyMapping, PyString, PyTuple};
use quadrille::{Language, Run, Strategy};

use crate::error::QueryError;
use crate::options::{choice, duration, unknown_option};
use crate::result::{AnswerPart, QueryResult};
use crate::values::{describe, from_python, kind_from_python, list_from_python, term_from_python};

pub const LANGUAGES: &[(&str, Language)] =
    &[("rules", Language::Rules), ("sql", Language::Sql), ("sparql", Language::Sparql)];

/// A prepared query. Threads may run it at once.
#[pyclass(frozen, module = "quadrille")]
pub struct Query(pub quadrille::Query);

#[pymethods]
impl Query {
    /// The name and type of each column of the answer.
    #[getter]
    fn columns(&self) -> Vec<(String, String)> {
        describe(self.0.columns())
    }

    /// The language that it was read as.
    #[getter]
    fn language(&self) -> &str {
        let named = LANGUAGES.iter().find(|(_, language)| *language == self.0.language());
        named.expect("every language has a name").0
    }

    /// The names of the parameters.
    #[getter]
    fn parameters(&self) -> Vec<String> {
        self.0.parameters().map(|(name, _)| name.to_owned()).collect()
    }

    /// Binds `params`: a mapping by name, or a sequence for SQL's `?`. A list, a set or an array is the
    /// value of a parameter such as that of `IN $ids`. The query runs when the
    /// result is read.
    #[pyo3(signature = (params = None, **options))]
    pub fn run(
        &self,
        params: Option<&Bound<'_, PyAny>>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<QueryResult> {
        let (mut run, mut extent) = (self.0.run(), AnswerPart::default());
        if let Some(params) = params {
            run = bind(run, self.0.language(), params)?;
        }
        for (name, value) in options.into_iter().flatten().filter(|(_, value)| !value.is_none()) {
            run = set_option(run, &mut extent, name.extract()?, &value)?;
        }
        Ok(QueryResult::new(self.0.clone(), run, extent))
    }
}

fn bind(run: Run, language: Language, params: &Bound<'_, PyAny>) -> PyResult<Run> {
    let bind_one = |run: Run, name: &str, value: &Bound<'_, PyAny>| {
        PyResult::Ok(match list_from_python(value)? {
            Some(values) => run.bind_list(name, values),
            None if language == Language::Sparql => run.bind(name, term_from_python(value)?),
            None => {
                let cell = from_python(value)?;
                let kind = kind_from_python(value, &cell)?;
                run.bind_cell(name, cell, kind)
            }
        })
    };
    let by_name = |run: Run, (name, value): (Bound<'_, PyAny>, Bound<'_, PyAny>)| {
        bind_one(run, name.extract()?, &value)
    };
    let by_place = |run: Run, (place, value): (usize, Bound<'_, PyAny>)| {
        bind_one(run, &name_of(place), &value)
    };
    // The built-in types come first, since asking whether an object is a mapping runs Python code.
    if let Ok(params) = params.cast::<PyList>() {
        params.iter().enumerate().try_fold(run, by_place)
    } else if let Ok(params) = params.cast::<PyTuple>() {
        params.iter().enumerate().try_fold(run, by_place)
    } else if let Ok(params) = params.cast::<PyDict>() {
        params.iter().try_fold(run, by_name)
    } else if let Ok(params) = params.cast::<PyMapping>() {
        params.items()?.iter().try_fold(run, |run, item| by_name(run, item.extract()?))
    } else if params.is_instance_of::<PyString>() {
        Err(QueryError::new_err("params must be a mapping or a sequence, not one string"))
    } else {
        let mut values = params.try_iter()?.enumerate();
        values.try_fold(run, |run, (place, value)| by_place(run, (place, value?)))
    }
}

/// The name of the `?` at this place, from 0.
fn name_of(place: usize) -> Cow<'static, str> {
    "123456789".get(place..=place).map_or_else(|| (place + 1).to_string().into(), Cow::Borrowed)
}

fn set_option(
    run: Run,
    extent: &mut AnswerPart,
    name: &str,
    value: &Bound<'_, PyAny>,
) -> PyResult<Run> {
    Ok(match name {
        "limit" => run.limit(*extent.limit.insert(value.extract()?)),
        "order_by" => run.order_by(value.extract()?),
        "threads" => run.threads(value.extract()?),
        "memory" => run.memory(value.extract()?),
        "temp_limit" => run.temp_limit(value.extract()?),
        "temp_dir" => run.temp_dir(value.extract::<PathBuf>()?),
        "recursion_limit" => run.recursion_limit(value.extract()?),
        "shard" => {
            let (index, count) = value.extract()?;
            extent.is_shard = true;
            run.shard(index, count)
        }
        "timeout" => run.timeout(duration(value.extract()?)?),
        "strategy" => run.strategy(choice(
            name,
            value,
            &[("auto", Strategy::Auto), ("lockstep", Strategy::Lockstep)],
        )?),
        _ => return Err(unknown_option(name)),
    })
}
