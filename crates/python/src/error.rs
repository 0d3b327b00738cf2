//! The driver's errors as Python's.

use altomo::Error;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(altomo._native, Refusal, PyValueError, "Bad input, in the words of the command line.");

pub(crate) fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) => Refusal::new_err(message),
        Error::Output(message) => PyOSError::new_err(message),
        other => PyRuntimeError::new_err(other.to_string()),
    }
}
