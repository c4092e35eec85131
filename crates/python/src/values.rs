//! Values to and from Python objects.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString, PyTuple};
use quadrille::{Batch, Column, Value};

pub fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    if object.is_none() {
        Ok(Value::Null)
    } else if object.is_instance_of::<PyBool>() {
        object.extract().map(Value::Bool)
    } else if object.is_instance_of::<PyInt>() {
        object.extract().map(Value::Int)
    } else if object.is_instance_of::<PyFloat>() {
        object.extract().map(Value::Float)
    } else if object.is_instance_of::<PyString>() {
        object.extract::<String>().map(Value::from)
    } else if let Some(micros) = helper(object.py(), "to_micros")?.call1((object,))?.extract()? {
        Ok(Value::Timestamp(micros))
    } else if object.hasattr("item")? && object.hasattr("dtype")? {
        // A NumPy scalar.
        from_python(&object.call_method0("item")?)
    } else {
        Err(PyTypeError::new_err(format!(
            "a parameter cannot be of type {}",
            object.get_type().name()?
        )))
    }
}

fn helper<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("quadrille._instants")?.getattr(name)
}

fn to_python<'py>(py: Python<'py>, value: Value<'_>) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Bool(value) => value.into_bound_py_any(py),
        Value::Int(int) => int.into_bound_py_any(py),
        Value::Float(float) => float.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Date(days) => helper(py, "from_days")?.call1((days,)),
        Value::Timestamp(micros) => helper(py, "from_micros")?.call1((micros,)),
        _ => Ok(py.None().into_bound(py)),
    }
}

pub fn row<'py>(
    py: Python<'py>,
    batch: &Batch,
    row: usize,
    columns: usize,
) -> PyResult<Bound<'py, PyTuple>> {
    PyTuple::new(
        py,
        (0..columns)
            .map(|column| to_python(py, batch.value(row, column)))
            .collect::<PyResult<Vec<_>>>()?,
    )
}

/// The name and type of each column.
pub fn describe(columns: &[Column]) -> Vec<(String, String)> {
    columns.iter().map(|column| (column.name().to_owned(), column.kind().to_string())).collect()
}
