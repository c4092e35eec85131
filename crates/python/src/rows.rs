//! The iterator over an answer, which `fetchone`, `fetchmany` and the DB-API's cursors also read.

use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use quadrille::{Batch, Batches, Column};

use crate::signals::Signals;
use crate::values;

/// The rows of an answer as they are found. Dropping it stops the query.
#[pyclass(module = "quadrille")]
pub struct Rows {
    columns: Vec<Column>,
    /// The mutex is never locked. It only makes the type `Sync`, as Python's classes must be.
    batches: Mutex<Batches>,
    signals: Signals,
    batch: Option<Batch>,
    next: usize,
    /// What has cut the answer short. It is raised at every later read.
    failure: Option<PyErr>,
}

impl Rows {
    pub fn new(columns: Vec<Column>, batches: Batches, signals: Signals) -> Self {
        Self { columns, batches: Mutex::new(batches), signals, batch: None, next: 0, failure: None }
    }

    pub fn next_row<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        loop {
            if let Some(batch) = self.batch.as_ref().filter(|batch| self.next < batch.len()) {
                self.next += 1;
                return values::row(py, batch, self.next - 1, &self.columns).map(Some);
            }
            if let Some(failure) = &self.failure {
                return Err(failure.clone_ref(py));
            }
            let batches = self.batches.get_mut();
            let next = self.signals.detached(py, || batches.next().transpose());
            let Some(batch) = next.inspect_err(|error| self.failure = Some(error.clone_ref(py)))?
            else {
                return Ok(None);
            };
            (self.batch, self.next) = (Some(batch), 0);
        }
    }

    /// The next `most` rows, or as many as are left.
    pub fn take<'py>(&mut self, py: Python<'py>, most: usize) -> PyResult<Bound<'py, PyList>> {
        let rows = PyList::empty(py);
        for _ in 0..most {
            let Some(row) = self.next_row(py)? else { break };
            rows.append(row)?;
        }
        Ok(rows)
    }
}

#[pymethods]
impl Rows {
    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        self.next_row(py)
    }
}
