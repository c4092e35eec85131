//! Both ends of the Arrow PyCapsule stream interface.

use std::ffi::CStr;

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::error::InputError;

const CAPSULE_NAME: &CStr = c"arrow_array_stream";

/// The batches of an object that has `__arrow_c_stream__`.
pub fn import(object: &Bound<'_, PyAny>) -> PyResult<RecordBatchStreamReader> {
    let capsule = object.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(CAPSULE_NAME))?;
    // SAFETY: the interface promises that a capsule of this name points to an `ArrowArrayStream`.
    // `from_raw` moves it out and leaves a released one, which the capsule's destructor expects.
    #[allow(unsafe_code)]
    let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr().cast()) };
    reader.map_err(|error| InputError::new_err(error.to_string()))
}

/// The capsule that `__arrow_c_stream__` returns.
pub fn export(
    py: Python<'_>,
    batches: impl RecordBatchReader + Send + 'static,
) -> PyResult<Bound<'_, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), CAPSULE_NAME)
}
