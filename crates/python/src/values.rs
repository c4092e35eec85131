//! Values to and from Python objects.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyFloat, PyInt, PyString, PyTuple};
use quadrille::{Batch, Column, Interval, Type, Value};
use quadrille_value::Kind;

use crate::arrow;

/// Calls a function of `quadrille._values`, which is looked up once.
macro_rules! call {
    ($py:expr, $name:literal, $($argument:expr),+) => {{
        static FUNCTION: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        FUNCTION.import($py, "quadrille._values", $name)?.call1(($($argument,)+))
    }};
}

pub fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    let py = object.py();
    if object.is_none() {
        Ok(Value::Null)
    } else if object.is_instance_of::<PyBool>() {
        object.extract().map(Value::Bool)
    } else if object.is_instance_of::<PyInt>() {
        object.extract().map(Value::Int).or_else(|_: PyErr| {
            let whole = Value::Decimal(object.extract()?, 0);
            Ok(whole.clone().cast(Type::UInt).unwrap_or(whole))
        })
    } else if object.is_instance_of::<PyFloat>() {
        object.extract().map(Value::Float)
    } else if object.is_instance_of::<PyString>() {
        object.extract::<String>().map(Value::from)
    } else if object.is_instance_of::<PyBytes>() || object.is_instance_of::<PyByteArray>() {
        object.extract::<Vec<u8>>().map(Value::from)
    } else if let Some(nanos) = call!(py, "to_nanos", object)?.extract()? {
        let fine = Value::TimestampNanos(nanos);
        let is_date = call!(py, "is_date", object)?.is_truthy()?;
        Ok(fine.clone().cast(if is_date { Type::Date } else { Type::Timestamp }).unwrap_or(fine))
    } else if let Some(nanos) = call!(py, "to_time", object)?.extract()? {
        Ok(Value::Time(nanos))
    } else if let Some((months, days, nanos)) = call!(py, "to_interval", object)?.extract()? {
        let too_long = || PyOverflowError::new_err("an interval is longer than 590,000 years");
        Interval::new(months, days, nanos).map(Value::Interval).ok_or_else(too_long)
    } else if let Some((units, scale)) = call!(py, "to_units", object)?.extract()? {
        Ok(Value::Decimal(units, scale))
    } else {
        from_python(&call!(py, "to_plain", object)?)
    }
}

/// What `object` says of its type, and its `value` does not: that it has a zone, or is a UUID.
pub fn kind_from_python(object: &Bound<'_, PyAny>, value: &Value<'_>) -> PyResult<Kind> {
    Ok(match value {
        Value::Text(_)
            if !object.is_instance_of::<PyString>()
                && call!(object.py(), "is_uuid", object)?.is_truthy()? =>
        {
            Type::Uuid.into()
        }
        Value::Timestamp(_) | Value::TimestampNanos(_)
            if call!(object.py(), "has_zone", object)?.is_truthy()? =>
        {
            Kind::UTC
        }
        _ => Kind::default(),
    })
}

/// The value of a parameter of SPARQL, where a date is no instant, and another library's term is a term.
pub fn term_from_python(object: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    from_python(&call!(object.py(), "to_term", object)?)
}

/// The values in `object`, if it is a collection of them.
pub fn list_from_python(object: &Bound<'_, PyAny>) -> PyResult<Option<Vec<Value<'static>>>> {
    if object.is_instance_of::<PyInt>()
        || object.is_instance_of::<PyString>()
        || object.is_instance_of::<PyFloat>()
    {
        return Ok(None);
    }
    if call!(object.py(), "is_arrow_array", object)?.is_truthy()? {
        return arrow::values(object).map(Some);
    }
    let items = call!(object.py(), "to_list", object)?;
    let read = || items.try_iter()?.map(|item| from_python(&item?)).collect();
    (!items.is_none()).then(read).transpose()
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
        Value::Decimal(..) => call!(py, "Decimal", value.to_string()),
        Value::Text(text) if column.kind() == Type::Uuid => call!(py, "UUID", text),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Bytes(bytes) => PyBytes::new(py, &bytes).into_bound_py_any(py),
        Value::List(list) if let Some(element) = column.element() => {
            let items = list.iter().map(|item| to_python(py, item, &element));
            items.collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
        Value::Date(days) => call!(py, "from_days", days),
        Value::Timestamp(micros) => call!(py, "from_micros", micros, column.is_utc()),
        Value::TimestampNanos(nanos) => call!(py, "from_nanos", nanos, column.is_utc()),
        Value::Time(nanos) => call!(py, "from_time", nanos),
        Value::Interval(interval) => {
            call!(py, "from_interval", interval.months(), interval.days(), interval.nanos())
        }
        _ => Ok(py.None().into_bound(py)),
    }
}

/// A value of a column. A tuple takes these one by one, so a row needs no vector on its way.
struct TupleItem<'a>(Value<'a>, &'a Column);

impl<'py> IntoPyObject<'py> for TupleItem<'_> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        to_python(py, self.0, self.1)
    }
}

pub fn row<'py>(
    py: Python<'py>,
    batch: &Batch,
    row: usize,
    columns: &[Column],
) -> PyResult<Bound<'py, PyTuple>> {
    let cell = |(place, column)| TupleItem(batch.value(row, place), column);
    PyTuple::new(py, columns.iter().enumerate().map(cell))
}

/// The name and type of each column.
pub fn describe(columns: &[Column]) -> Vec<(String, String)> {
    columns.iter().map(|column| (column.name().to_owned(), column.type_name())).collect()
}
