//! `Result`: an answer, found anew each time it is read.

use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use arrow_array::{RecordBatchIterator, RecordBatchReader};
use parking_lot::Mutex;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyTuple};
use quadrille::{Batch, Run, Value};
use quadrille_value::text::excerpt;

use crate::error::with_keywords;
use crate::rows::Rows;
use crate::signals::Signals;
use crate::{arrow, literals, values};

/// The answer to a query. Each way of reading it runs the query, without the GIL.
#[pyclass(frozen, name = "Result", module = "quadrille")]
pub struct QueryResult {
    query: quadrille::Query,
    run: Run,
    extent: AnswerPart,
    signals: Signals,
    /// Where `fetchone` and `fetchmany` have got to, once either has been called.
    cursor: OnceLock<Py<Rows>>,
}

/// How much of the whole answer the options of a run ask for.
#[derive(Clone, Copy, Default)]
pub struct AnswerPart {
    pub limit: Option<u64>,
    pub is_shard: bool,
}

impl QueryResult {
    pub fn new(query: quadrille::Query, run: Run, extent: AnswerPart) -> Self {
        let (run, signals) = Signals::watch(run);
        Self { query, run, extent, signals, cursor: OnceLock::new() }
    }

    fn start(&self, py: Python<'_>) -> PyResult<Py<Rows>> {
        let start = || Ok((self.run.columns()?, self.run.clone().batches()?));
        let (columns, batches) = self.signals.detached(py, start)?;
        Py::new(py, Rows::new(columns, batches, self.signals.clone()))
    }

    /// All rows, for a library that reads Arrow.
    fn whole(&self, py: Python<'_>, native: bool) -> PyResult<BufferedBatches> {
        let (mut schema, mut batches) = self.signals.detached(py, || self.run.to_arrow())?;
        if native {
            let converted =
                py.detach(|| literals::convert(self.query.columns(), &schema, &batches));
            (schema, batches) =
                converted.map_err(|error| PyValueError::new_err(error.to_string()))?;
        }
        let batches = RecordBatchIterator::new(batches.into_iter().map(Ok), schema);
        Ok(BufferedBatches(arrow::export(py, batches)?.unbind()))
    }

    fn cursor<'py>(&self, py: Python<'py>) -> PyResult<PyRefMut<'py, Rows>> {
        let rows = match self.cursor.get() {
            Some(rows) => rows,
            None => self.start(py).map(|rows| self.cursor.get_or_init(|| rows))?,
        };
        Ok(rows.bind(py).try_borrow_mut()?)
    }
}

#[pymethods]
impl QueryResult {
    /// The name and type of each column.
    #[getter]
    fn columns(&self, py: Python<'_>) -> Vec<(String, String)> {
        // What is wrong with the parameters is reported when the answer is read.
        values::describe(
            py.detach(|| self.run.columns()).as_deref().unwrap_or(self.query.columns()),
        )
    }

    /// The number of rows, found without listing them.
    fn count(&self, py: Python<'_>) -> PyResult<u64> {
        self.signals.detached(py, || self.run.count())
    }

    /// The plan, for a person to read. With `analyze` the query is run.
    #[pyo3(signature = (*, analyze = false))]
    fn explain(&self, py: Python<'_>, analyze: bool) -> PyResult<String> {
        let plan = self.signals.detached(py, || self.run.explain(analyze))?;
        plan.split_inclusive('\n').map(|line| with_keywords(py, line)).collect()
    }

    fn _needs_merging(&self, py: Python<'_>) -> PyResult<bool> {
        self.signals.detached(py, || self.run.needs_merging())
    }

    fn _partial(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.signals.detached(py, || self.run.partial())
    }

    fn _merging(&self, partials: Vec<Vec<u8>>) -> Self {
        Self::new(self.query.clone(), self.run.clone().merging(partials), self.extent)
    }

    /// Up to `rows` rows that are found within `seconds`, with each cell short and printable.
    fn _preview(
        &self,
        py: Python<'_>,
        rows: usize,
        seconds: u64,
    ) -> PyResult<Vec<Vec<Option<String>>>> {
        let mut run = self.run.clone().timeout(Duration::from_secs(seconds));
        // A shard takes no limit, so it is only stopped.
        if !self.extent.is_shard {
            run = run.limit(self.extent.limit.unwrap_or(u64::MAX).min(rows as u64));
        }
        let shown = Mutex::new(Vec::new());
        let spell =
            |value: &Value<'_>| (*value != Value::Null).then(|| excerpt(&value.to_string()));
        let keep = |batch: &Batch| {
            let mut shown = shown.lock();
            let wanted = 0..batch.len().min(rows - shown.len());
            shown.extend(wanted.map(|row| batch.row(row).values().iter().map(spell).collect()));
            shown.len() < rows
        };
        self.signals.detached(py, || run.for_each_batch(keep))?;
        Ok(shown.into_inner())
    }

    fn __repr__(this: &Bound<'_, Self>) -> PyResult<String> {
        this.py().import("quadrille._display")?.call_method1("result_text", (this,))?.extract()
    }

    fn _repr_html_(this: &Bound<'_, Self>) -> PyResult<String> {
        this.py().import("quadrille._display")?.call_method1("result_html", (this,))?.extract()
    }

    /// The next row, or None after the last.
    fn fetchone<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        self.cursor(py)?.next_row(py)
    }

    /// The next `size` rows, or as many as are left.
    #[pyo3(signature = (size = 1))]
    fn fetchmany<'py>(&self, py: Python<'py>, size: usize) -> PyResult<Bound<'py, PyList>> {
        self.cursor(py)?.take(py, size)
    }

    /// All rows, as tuples; after `fetchone` or `fetchmany`, those that are left.
    fn fetchall<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        if self.cursor.get().is_some() {
            return self.fetchmany(py, usize::MAX);
        }
        let mut batches = Mutex::new(Vec::new());
        let keep = |batch: &Batch| (batches.lock().push(batch.clone()), true).1;
        let read = || self.run.for_each_batch(keep).and_then(|_| self.run.columns());
        let columns = self.signals.detached(py, read)?;
        let rows = PyList::empty(py);
        for batch in batches.get_mut().drain(..) {
            py.check_signals()?;
            for row in 0..batch.len() {
                rows.append(values::row(py, &batch, row, &columns)?)?;
            }
        }
        Ok(rows)
    }

    fn __iter__(&self, py: Python<'_>) -> PyResult<Py<Rows>> {
        self.cursor.get().map_or_else(|| self.start(py), |rows| Ok(rows.clone_ref(py)))
    }

    /// The rows as a stream, for any library that reads Arrow. They keep their own types,
    /// whatever schema is requested, as the interface allows.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let mut batches = self.signals.detached(py, || self.run.clone().arrow())?;
        let (schema, signals, caller) =
            (batches.schema(), self.signals.clone(), thread::current().id());
        let batches = std::iter::from_fn(move || {
            // Another library's thread might wait for the GIL for ever.
            if thread::current().id() != caller {
                return batches.next();
            }
            let (batch, raised) = signals.wait(|| batches.next());
            // The interface carries only a message,
            // so an interrupt is raised anew behind the reader's error.
            if raised.is_some() {
                drop(Python::attach(|py| {
                    py.import("_thread")?.call_method0("interrupt_main").map(drop)
                }));
            }
            batch
        });
        arrow::export(py, RecordBatchIterator::new(batches, schema))
    }

    /// All rows, as a pyarrow Table. With `native`, a column of RDF literals that are all numbers, booleans,
    /// dates, instants or strings without a language has their values.
    #[pyo3(signature = (*, native = false))]
    fn to_arrow<'py>(&self, py: Python<'py>, native: bool) -> PyResult<Bound<'py, PyAny>> {
        let reader = py.import("pyarrow")?.getattr("RecordBatchReader")?;
        reader.call_method1("from_stream", (self.whole(py, native)?,))?.call_method0("read_all")
    }

    /// All rows, as a Polars DataFrame. `native` is as for `to_arrow`.
    #[pyo3(signature = (*, native = false))]
    fn to_polars<'py>(&self, py: Python<'py>, native: bool) -> PyResult<Bound<'py, PyAny>> {
        py.import("polars")?.getattr("DataFrame")?.call1((self.whole(py, native)?,))
    }

    /// All rows, as a pandas DataFrame. Integers and booleans beside nulls get pandas' nullable types.
    /// `native` is as for `to_arrow`.
    #[pyo3(signature = (*, native = false))]
    fn to_pandas<'py>(&self, py: Python<'py>, native: bool) -> PyResult<Bound<'py, PyAny>> {
        py.import("quadrille._frames")?.call_method1("to_pandas", (self.to_arrow(py, native)?,))
    }
}

/// Batches that are already in hand.
#[pyclass(frozen)]
struct BufferedBatches(Py<PyCapsule>);

#[pymethods]
impl BufferedBatches {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__(
        &self,
        py: Python<'_>,
        requested_schema: Option<Py<PyAny>>,
    ) -> Py<PyCapsule> {
        drop(requested_schema);
        self.0.clone_ref(py)
    }
}
