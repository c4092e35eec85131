//! `Database` and `Query`.

use std::ffi::CString;
use std::path::PathBuf;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString};
use quadrille::{Language, PrepareOptions, Run, Strategy};

use crate::error::{QueryError, exception};
use crate::options::{choice, unknown_option};
use crate::result::Answer;
use crate::values::{describe, from_python, list_from_python, term_from_python};

import_exception!(quadrille.errors, QueryWarning);

const LANGUAGES: &[(&str, Language)] =
    &[("rules", Language::Rules), ("sql", Language::Sql), ("sparql", Language::Sparql)];

/// An open database. Any number of threads may query it at once.
#[pyclass(frozen, module = "quadrille")]
pub struct Database {
    inner: quadrille::Database,
    /// The file's absolute path.
    #[pyo3(get)]
    path: PathBuf,
}

#[pymethods]
impl Database {
    #[new]
    #[pyo3(signature = (path, *, mmap = true))]
    fn new(py: Python<'_>, path: PathBuf, mmap: bool) -> PyResult<Self> {
        let inner = py.detach(|| {
            if mmap { quadrille::Database::open(&path) } else { quadrille::Database::read(&path) }
        });
        Ok(Self { inner: inner.map_err(exception)?, path: std::path::absolute(path)? })
    }

    /// A digest of the contents, which copies of one database share.
    #[getter]
    fn id(&self) -> String {
        self.inner.id()
    }

    /// For each relation: its columns as (name, type), its layout, its rows and its bytes.
    fn relations<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let all = PyDict::new(py);
        for relation in self.inner.relations().map_err(exception)? {
            let facts = PyDict::new(py);
            facts.set_item("columns", describe(relation.columns()))?;
            facts.set_item("layout", relation.layout())?;
            facts.set_item("rows", relation.rows())?;
            facts.set_item("bytes", relation.bytes())?;
            all.set_item(relation.name(), facts)?;
        }
        Ok(all)
    }

    /// Checks every checksum and structure, and raises DatabaseError at the first damage.
    fn verify(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.inner.verify()).map_err(exception)
    }

    /// Checks a query, in rules, SQL or SPARQL, to be run any number of times. By default its `language` is
    /// told from the text. SPARQL needs a `dataset` only if several relations hold RDF. With `union_graph`
    /// its default graph is the union of all graphs.
    #[pyo3(signature = (text, *, language = None, dataset = None, union_graph = false))]
    fn prepare(
        &self,
        text: &Bound<'_, PyString>,
        language: Option<&Bound<'_, PyAny>>,
        dataset: Option<&str>,
        union_graph: bool,
    ) -> PyResult<Query> {
        let options = PrepareOptions::new().union_graph(union_graph);
        let mut options = dataset.into_iter().fold(options, PrepareOptions::dataset);
        if let Some(name) = language {
            options = options.language(choice("language", name, LANGUAGES)?);
        }
        let query = self.inner.prepare_with(&text.to_cow()?, &options).map_err(exception)?;
        for warning in query.warnings() {
            let message = CString::new(warning.replace("--union-graph", "union_graph=True"))?;
            PyErr::warn(text.py(), &text.py().get_type::<QueryWarning>(), &message, 1)?;
        }
        Ok(Query(query))
    }

    /// The same as `prepare` with its options, and then `run(params, **options)`.
    #[pyo3(signature = (text, params = None, *, language = None, dataset = None, union_graph = false, **options))]
    fn query(
        &self,
        text: &Bound<'_, PyString>,
        params: Option<&Bound<'_, PyAny>>,
        language: Option<&Bound<'_, PyAny>>,
        dataset: Option<&str>,
        union_graph: bool,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Answer> {
        self.prepare(text, language, dataset, union_graph)?.run(params, options)
    }

    fn __repr__(&self) -> String {
        format!("<quadrille.Database {:?}>", self.path)
    }
}

/// A prepared query. Threads may run it at once.
#[pyclass(frozen, module = "quadrille")]
pub struct Query(quadrille::Query);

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
        let named = LANGUAGES.iter().find(|(_, own)| *own == self.0.language());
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
    fn run(
        &self,
        params: Option<&Bound<'_, PyAny>>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<Answer> {
        let mut run = self.0.run();
        if let Some(params) = params {
            run = bind(run, self.0.language(), params)?;
        }
        for (name, value) in options.into_iter().flatten().filter(|(_, value)| !value.is_none()) {
            run = set_option(run, &name.extract::<String>()?, &value)?;
        }
        Ok(Answer { query: self.0.clone(), run })
    }
}

fn bind(run: Run, language: Language, params: &Bound<'_, PyAny>) -> PyResult<Run> {
    let bind_one = |run: Run, name: &str, value: &Bound<'_, PyAny>| {
        PyResult::Ok(match list_from_python(value)? {
            Some(values) => run.bind_list(name, values),
            None if language == Language::Sparql => run.bind(name, term_from_python(value)?),
            None => run.bind(name, from_python(value)?),
        })
    };
    let by_name = |run: Run, (name, value): (Bound<'_, PyAny>, Bound<'_, PyAny>)| {
        bind_one(run, name.extract()?, &value)
    };
    if let Ok(params) = params.cast::<PyDict>() {
        return params.iter().try_fold(run, by_name);
    }
    if let Ok(params) = params.cast::<PyMapping>() {
        return params.items()?.iter().try_fold(run, |run, item| by_name(run, item.extract()?));
    }
    if params.is_instance_of::<PyString>() {
        return Err(QueryError::new_err("params must be a mapping or a sequence, not one string"));
    }
    (1u32..)
        .zip(params.try_iter()?)
        .try_fold(run, |run, (number, value)| bind_one(run, &number.to_string(), &value?))
}

fn set_option(run: Run, name: &str, value: &Bound<'_, PyAny>) -> PyResult<Run> {
    Ok(match name {
        "limit" => run.limit(value.extract()?),
        "order_by" => run.order_by(value.extract()?),
        "threads" => run.threads(value.extract()?),
        "memory" => run.memory(value.extract()?),
        "temp_limit" => run.temp_limit(value.extract()?),
        "temp_dir" => run.temp_dir(value.extract::<PathBuf>()?),
        "recursion_limit" => run.recursion_limit(value.extract()?),
        "shard" => {
            let (index, count) = value.extract()?;
            run.shard(index, count)
        }
        "timeout" => run.timeout(
            Duration::try_from_secs_f64(value.extract()?)
                .map_err(|error| PyValueError::new_err(error.to_string()))?,
        ),
        "strategy" => run.strategy(choice(
            name,
            value,
            &[("auto", Strategy::Auto), ("lockstep", Strategy::Lockstep)],
        )?),
        _ => return Err(unknown_option(name)),
    })
}
