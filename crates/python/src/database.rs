//! `Database`.

use std::borrow::Cow;
use std::ffi::CString;
use std::path::PathBuf;
use std::time::Duration;

use parking_lot::Mutex;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyByteArray, PyBytes, PyDict, PyMemoryView, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, import_exception};
use quadrille::{OpenOptions, PrepareOptions};
use quadrille_value::text::{label_of, url_of};

use crate::error::{DatabaseError, exception, with_keywords};
use crate::options::{choice, duration};
use crate::query::{LANGUAGES, Query};
use crate::result::QueryResult;
use crate::signals::fetching;
use crate::values::describe;

import_exception!(quadrille.errors, QueryWarning);

/// An open database. Any number of threads may query it at once.
#[pyclass(frozen, module = "quadrille")]
pub struct Database {
    /// `None` once it is closed.
    inner: Mutex<Option<quadrille::Database>>,
    /// The file's absolute path, or its URL; `None` if it was opened from bytes.
    path: Option<PathBuf>,
    mmap: bool,
    #[pyo3(get, name = "_cache_dir")]
    cache_dir: Option<PathBuf>,
    #[pyo3(get, name = "_cache_limit")]
    cache_limit: Option<u64>,
}

impl Database {
    fn inner(&self) -> PyResult<quadrille::Database> {
        let inner = self.inner.lock().clone();
        inner.ok_or_else(|| DatabaseError::new_err("the database is closed"))
    }

    /// Reads a little of the database. That is too short to let go of the GIL for, unless it is remote.
    fn consult<T: Send>(
        &self,
        py: Python<'_>,
        timeout: Option<Duration>,
        read: impl FnOnce(&quadrille::Database) -> quadrille::Result<T> + Send,
    ) -> PyResult<T> {
        let inner = self.inner()?;
        match inner.traffic() {
            Some(_) => fetching(py, timeout, || read(&inner)),
            None => read(&inner).map_err(exception),
        }
    }
}

/// A copy of what `source` holds, if it is `bytes` or the like.
fn bytes_of(source: &Bound<'_, PyAny>) -> PyResult<Option<Vec<u8>>> {
    if source.is_instance_of::<PyMemoryView>() {
        return Ok(Some(PyByteArray::from(source)?.to_vec()));
    }
    let is_bytes = source.is_instance_of::<PyBytes>() || source.is_instance_of::<PyByteArray>();
    is_bytes.then(|| source.extract().map(Cow::<[u8]>::into_owned)).transpose()
}

#[pymethods]
impl Database {
    #[new]
    #[pyo3(signature = (path, *, mmap = true, cache_dir = None, cache_limit = None))]
    fn new(
        py: Python<'_>,
        path: &Bound<'_, PyAny>,
        mmap: bool,
        cache_dir: Option<PathBuf>,
        cache_limit: Option<u64>,
    ) -> PyResult<Self> {
        let (inner, path) = match bytes_of(path)? {
            Some(bytes) => (quadrille::Database::from_bytes(bytes).map_err(exception)?, None),
            None => {
                let path: PathBuf = path.extract()?;
                let options = OpenOptions::new().in_memory(!mmap);
                let options = cache_dir.iter().fold(options, OpenOptions::cache_dir);
                let options = cache_limit.into_iter().fold(options, OpenOptions::cache_limit);
                let inner = fetching(py, None, || quadrille::Database::open_with(&path, &options))?;
                let is_url = url_of(&path).is_some();
                (inner, Some(if is_url { path } else { std::path::absolute(path)? }))
            }
        };
        Ok(Self { inner: Mutex::new(Some(inner)), path, mmap, cache_dir, cache_limit })
    }

    /// The file's absolute path, or its URL as a string; None if it was opened from bytes.
    #[getter]
    fn path<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        match self.path.as_deref().and_then(url_of) {
            Some(url) => url.into_bound_py_any(py),
            None => self.path.as_ref().into_bound_py_any(py),
        }
    }

    /// The same for a message, without a URL's secrets.
    #[getter]
    fn _label(&self) -> Option<String> {
        self.path.as_deref().map(label_of)
    }

    /// The `requests` and `bytes_fetched` so far; None unless it was opened from a URL.
    #[getter]
    fn traffic<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let counts = |traffic: &quadrille::Traffic| {
            [("requests", traffic.requests()), ("bytes_fetched", traffic.bytes_fetched())]
                .into_py_dict(py)
        };
        self.inner()?.traffic().map(counts).transpose()
    }

    /// Lets go of the file. Any `Query` or `Result` that was made from it holds the file until that
    /// is dropped too, and can still be read.
    fn close(&self) {
        self.inner.lock().take();
    }

    /// Whether `close` has been called.
    #[getter]
    fn closed(&self) -> bool {
        self.inner.lock().is_none()
    }

    fn __enter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, Self>> {
        this.get().inner().map(|_| this)
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, _exception: &Bound<'_, PyTuple>) {
        self.close();
    }

    /// A pickle holds the arguments that open the database again, and its id.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let Some(path) = &self.path else {
            return Err(PyTypeError::new_err("a database that was opened from bytes has no path"));
        };
        let options = PyDict::new(py);
        options.set_item("mmap", self.mmap)?;
        options.set_item("cache_dir", self.cache_dir.as_deref())?;
        options.set_item("cache_limit", self.cache_limit)?;
        let reopen = py.import("quadrille._pickling")?.getattr("reopen")?;
        (reopen, (path.as_os_str(), self.id()?, options)).into_pyobject(py)
    }

    /// A digest of the contents, which copies of one database share.
    #[getter]
    fn id(&self) -> PyResult<String> {
        Ok(self.inner()?.id())
    }

    /// For each relation: its columns as (name, type), its layout, its indexed columns, its rows and its bytes.
    fn relations<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let all = PyDict::new(py);
        for relation in self.consult(py, None, quadrille::Database::relations)? {
            let facts = PyDict::new(py);
            facts.set_item("columns", describe(relation.columns()))?;
            facts.set_item("layout", relation.layout())?;
            let indexes = relation.indexes().map(|(column, _)| column.name());
            facts.set_item("indexes", Vec::from_iter(indexes))?;
            facts.set_item("rows", relation.rows())?;
            facts.set_item("bytes", relation.bytes())?;
            all.set_item(relation.name(), facts)?;
        }
        Ok(all)
    }

    /// Checks every checksum and structure, and raises DatabaseError at the first damage.
    fn verify(&self, py: Python<'_>) -> PyResult<()> {
        let inner = self.inner()?;
        fetching(py, None, || inner.verify())
    }

    /// Checks a query, in rules, SQL or SPARQL, to be run any number of times. By default its `language` is
    /// told from the text. SPARQL needs a `dataset` only if several relations hold RDF. With `union_graph`
    /// its default graph is the union of all graphs, and with `default_graph` the graph of that IRI.
    /// `timeout` limits the wait for a remote database.
    #[pyo3(signature = (text, *, language = None, dataset = None, union_graph = false, default_graph = None, timeout = None))]
    fn prepare(
        &self,
        text: &Bound<'_, PyString>,
        language: Option<&Bound<'_, PyAny>>,
        dataset: Option<&str>,
        union_graph: bool,
        default_graph: Option<&str>,
        timeout: Option<f64>,
    ) -> PyResult<Query> {
        let options = PrepareOptions::new().union_graph(union_graph);
        let options = default_graph.into_iter().fold(options, PrepareOptions::default_graph);
        let mut options = dataset.into_iter().fold(options, PrepareOptions::dataset);
        if let Some(name) = language {
            options = options.language(choice("language", name, LANGUAGES)?);
        }
        let (source, timeout) = (text.to_cow()?, timeout.map(duration).transpose()?);
        let query =
            self.consult(text.py(), timeout, |inner| inner.prepare_with(&source, &options))?;
        for warning in query.warnings() {
            let message = CString::new(with_keywords(text.py(), warning)?)?;
            PyErr::warn(text.py(), &text.py().get_type::<QueryWarning>(), &message, 1)?;
        }
        Ok(Query(query))
    }

    /// The same as `prepare` with its options, and then `run(params, **options)`.
    #[pyo3(signature = (text, params = None, *, language = None, dataset = None, union_graph = false, default_graph = None, **options))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn query(
        &self,
        text: &Bound<'_, PyString>,
        params: Option<&Bound<'_, PyAny>>,
        language: Option<&Bound<'_, PyAny>>,
        dataset: Option<&str>,
        union_graph: bool,
        default_graph: Option<&str>,
        options: Option<&Bound<'_, PyDict>>,
    ) -> PyResult<QueryResult> {
        let timeout = options.map(|options| options.get_item("timeout")).transpose()?.flatten();
        let timeout = timeout.map(|seconds| seconds.extract()).transpose()?.flatten();
        self.prepare(text, language, dataset, union_graph, default_graph, timeout)?
            .run(params, options)
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        this.py().import("quadrille._display")?.call_method1("database_text", (this,))?.extract()
    }

    fn _repr_html_(this: &Bound<'_, Self>) -> PyResult<String> {
        this.py().import("quadrille._display")?.call_method1("database_html", (this,))?.extract()
    }
}
