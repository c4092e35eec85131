//! `Result`: an answer, found anew each time it is read.

use arrow_array::{RecordBatchIterator, RecordBatchReader};
use parking_lot::Mutex;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyTuple};
use quadrille::{Batch, Batches, Run};

use crate::signals::Signals;
use crate::{arrow, literals, values};

/// The answer to a query. Each way of reading it runs the query, without the GIL.
#[pyclass(frozen, name = "Result", module = "quadrille")]
pub struct Answer {
    pub query: quadrille::Query,
    pub run: Run,
}

impl Answer {
    /// Runs `work` without the GIL, and stops it if a signal's handler raises.
    fn detached<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Run) -> quadrille::Result<T> + Send,
    ) -> PyResult<(T, Signals)> {
        let (run, signals) = Signals::watch(&self.run);
        Ok((signals.conclude(py.detach(|| work(run)))?, signals))
    }
}

#[pymethods]
impl Answer {
    /// The name and type of each column.
    #[getter]
    fn columns(&self) -> Vec<(String, String)> {
        // What is wrong with the parameters is reported when the answer is read.
        values::describe(self.run.columns().as_deref().unwrap_or(self.query.columns()))
    }

    /// The number of rows, found without listing them.
    fn count(&self, py: Python<'_>) -> PyResult<u64> {
        Ok(self.detached(py, |run| run.count())?.0)
    }

    /// The plan, for a person to read. With `analyze` the query is run.
    #[pyo3(signature = (*, analyze = false))]
    fn explain(&self, py: Python<'_>, analyze: bool) -> PyResult<String> {
        Ok(self.detached(py, |run| run.explain(analyze))?.0)
    }

    fn _needs_merging(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.detached(py, |run| run.needs_merging())?.0)
    }

    fn _partial(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        Ok(self.detached(py, |run| run.partial())?.0)
    }

    fn _merging(&self, partials: Vec<Vec<u8>>) -> Self {
        Self { query: self.query.clone(), run: self.run.clone().merging(partials) }
    }

    /// All rows, as tuples.
    fn fetchall<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        let (mut rows, columns) = (Vec::new(), self.query.columns());
        let batches = Mutex::new(Vec::new());
        let keep = |batch: &Batch| (batches.lock().push(batch.clone()), true).1;
        self.detached(py, |run| run.for_each_batch(keep))?;
        for batch in batches.into_inner() {
            py.check_signals()?;
            for row in 0..batch.len() {
                rows.push(values::row(py, &batch, row, columns)?);
            }
        }
        Ok(rows)
    }

    fn __iter__(&self, py: Python<'_>) -> PyResult<Rows> {
        let (batches, signals) = self.detached(py, Run::batches)?;
        Ok(Rows {
            batches: Mutex::new(batches),
            signals,
            query: self.query.clone(),
            batch: None,
            next: 0,
        })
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
        let (batches, signals) = self.detached(py, Run::arrow)?;
        let schema = batches.schema();
        // The interface carries only a message,
        // so an interrupt is raised anew behind the reader's error.
        let batches = batches.inspect(move |_| {
            if signals.take().is_some() {
                drop(Python::attach(|py| {
                    py.import("_thread")?.call_method0("interrupt_main").map(drop)
                }));
            }
        });
        arrow::export(py, RecordBatchIterator::new(batches, schema))
    }

    /// All rows, as a pyarrow Table. With `native`, a column of RDF literals that are all numbers, booleans,
    /// dates, instants or strings without a language has their values.
    #[pyo3(signature = (*, native = false))]
    fn to_arrow<'py>(&self, py: Python<'py>, native: bool) -> PyResult<Bound<'py, PyAny>> {
        let reader = py.import("pyarrow")?.getattr("RecordBatchReader")?;
        let ((mut schema, mut batches), _) = self.detached(py, |run| run.to_arrow())?;
        if native {
            let converted =
                py.detach(|| literals::convert(self.query.columns(), &schema, &batches));
            (schema, batches) =
                converted.map_err(|error| PyValueError::new_err(error.to_string()))?;
        }
        let capsule =
            arrow::export(py, RecordBatchIterator::new(batches.into_iter().map(Ok), schema))?;
        reader.call_method1("from_stream", (Stream(capsule.unbind()),))?.call_method0("read_all")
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
struct Stream(Py<PyCapsule>);

#[pymethods]
impl Stream {
    #[pyo3(signature = (*_arguments))]
    fn __arrow_c_stream__(&self, py: Python<'_>, _arguments: &Bound<'_, PyTuple>) -> Py<PyCapsule> {
        self.0.clone_ref(py)
    }
}

/// The rows of an answer as they are found. Dropping it stops the query.
#[pyclass(module = "quadrille")]
struct Rows {
    batches: Mutex<Batches>,
    signals: Signals,
    query: quadrille::Query,
    batch: Option<Batch>,
    next: usize,
}

#[pymethods]
impl Rows {
    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        while self.batch.as_ref().is_none_or(|batch| self.next == batch.len()) {
            let Some(batch) =
                self.signals.conclude(py.detach(|| self.batches.lock().next().transpose()))?
            else {
                return Ok(None);
            };
            (self.batch, self.next) = (Some(batch), 0);
        }
        self.next += 1;
        self.batch
            .as_ref()
            .map(|batch| values::row(py, batch, self.next - 1, self.query.columns()))
            .transpose()
    }
}
