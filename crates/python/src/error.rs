//! The driver's errors as Python's.

use altomo::Error;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(altomo._native, Refusal, PyValueError, "Bad input.");
create_exception!(altomo._native, MissingInput, Refusal, "An input file does not exist.");

pub(crate) fn exception(cause: Error) -> PyErr {
    let words = cause.spelt(|option| format!("`{}`", if option == "set" { "overrides" } else { option }));
    match cause {
        Error::Cancelled => PyRuntimeError::new_err(words),
        _ if cause.is_missing_file() => MissingInput::new_err(words),
        _ if cause.is_input() => Refusal::new_err(words),
        _ => PyOSError::new_err(words),
    }
}
