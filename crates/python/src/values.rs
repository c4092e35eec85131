//! Values to and from Python objects.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyFloat, PyInt, PyString, PyTuple};
use quadrille::{Batch, Column, Interval, Type, Value};

pub fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    let convert = |name| helper(object.py(), name)?.call1((object,));
    if object.is_none() {
        Ok(Value::Null)
    } else if object.is_instance_of::<PyBool>() {
        object.extract().map(Value::Bool)
    } else if object.is_instance_of::<PyInt>() {
        let whole = Value::Decimal(object.extract()?, 0);
        Ok([Type::Int, Type::UInt]
            .into_iter()
            .find_map(|kind| whole.clone().cast(kind))
            .unwrap_or(whole))
    } else if object.is_instance_of::<PyFloat>() {
        object.extract().map(Value::Float)
    } else if object.is_instance_of::<PyString>() {
        object.extract::<String>().map(Value::from)
    } else if object.is_instance_of::<PyBytes>() || object.is_instance_of::<PyByteArray>() {
        object.extract::<Vec<u8>>().map(Value::from)
    } else if let Some(nanos) = convert("to_nanos")?.extract()? {
        let fine = Value::TimestampNanos(nanos);
        Ok(fine.clone().cast(Type::Timestamp).unwrap_or(fine))
    } else if let Some(nanos) = convert("to_time")?.extract()? {
        Ok(Value::Time(nanos))
    } else if let Some((months, days, nanos)) = convert("to_interval")?.extract()? {
        let too_long = || PyOverflowError::new_err("an interval is longer than 590,000 years");
        Interval::new(months, days, nanos).map(Value::Interval).ok_or_else(too_long)
    } else if let Some((units, scale)) = convert("to_units")?.extract()? {
        Ok(Value::Decimal(units, scale))
    } else {
        from_python(&convert("to_plain")?)
    }
}

/// The same for a parameter of SPARQL, where a date is no instant, and another library's term is a term.
pub fn term_from_python(object: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    from_python(&helper(object.py(), "to_term")?.call1((object,))?)
}

/// The values in `object`, if it is a collection of them.
pub fn list_from_python(object: &Bound<'_, PyAny>) -> PyResult<Option<Vec<Value<'static>>>> {
    if object.is_instance_of::<PyInt>() || object.is_instance_of::<PyString>() {
        return Ok(None);
    }
    let items = helper(object.py(), "to_list")?.call1((object,))?;
    let read = || items.try_iter()?.map(|item| from_python(&item?)).collect();
    (!items.is_none()).then(read).transpose()
}

fn helper<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("quadrille._values")?.getattr(name)
}

fn to_python<'py>(
    py: Python<'py>,
    value: Value<'_>,
    column: &Column,
) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Bool(value) => value.into_bound_py_any(py),
        Value::Int(int) => int.into_bound_py_any(py),
        Value::UInt(int) => int.into_bound_py_any(py),
        Value::Float(float) => float.into_bound_py_any(py),
        Value::Decimal(..) => helper(py, "Decimal")?.call1((value.to_string(),)),
        Value::Text(text) if column.kind() == Type::Uuid => helper(py, "UUID")?.call1((text,)),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Bytes(bytes) => PyBytes::new(py, &bytes).into_bound_py_any(py),
        Value::Date(days) => helper(py, "from_days")?.call1((days,)),
        Value::Timestamp(micros) => helper(py, "from_micros")?.call1((micros, column.is_utc())),
        Value::TimestampNanos(nanos) => helper(py, "from_nanos")?.call1((nanos, column.is_utc())),
        Value::Time(nanos) => helper(py, "from_time")?.call1((nanos,)),
        Value::Interval(interval) => helper(py, "from_interval")?.call1((
            interval.months(),
            interval.days(),
            interval.nanos(),
        )),
        _ => Ok(py.None().into_bound(py)),
    }
}

pub fn row<'py>(
    py: Python<'py>,
    batch: &Batch,
    row: usize,
    columns: &[Column],
) -> PyResult<Bound<'py, PyTuple>> {
    let cells =
        columns.iter().enumerate().map(|(place, own)| to_python(py, batch.value(row, place), own));
    PyTuple::new(py, cells.collect::<PyResult<Vec<_>>>()?)
}

/// The name and type of each column.
pub fn describe(columns: &[Column]) -> Vec<(String, String)> {
    columns.iter().map(|column| (column.name().to_owned(), column.type_name())).collect()
}
