//! One entry for every command: options as JSON in, each form of the outcome out.

use std::path::PathBuf;

use altomo::{Array, Data, Job, Outcome};
use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::error::{Refusal, exception};
use crate::supervision::{Audience, supervise};
use crate::system::System;

#[derive(FromPyObject)]
pub(crate) enum Piece<Held> {
    Memory(Held),
    File(PathBuf),
}

type Owned = Piece<Py<PyArrayDyn<f64>>>;
type Borrowed<'py> = Piece<PyReadonlyArrayDyn<'py, f64>>;

/// The attributes of the package's `Job`.
#[derive(FromPyObject)]
pub(crate) struct Request<'py> {
    out: Option<PathBuf>,
    fits: bool,
    threads: Option<usize>,
    keep_arrays: bool,
    clock: Option<Owned>,
    watcher: Option<Bound<'py, PyAny>>,
    listener: Option<Bound<'py, PyAny>>,
}

/// The JSON document, the table, the report's fragment and the arrays.
type Forms<Item> = (String, String, String, Vec<Item>);
/// An array's name, its shape and its values.
type FlatArray<'py> = (String, Vec<usize>, Bound<'py, PyArray1<f64>>);

/// Runs a command without the GIL.
#[pyfunction]
pub(crate) fn execute<'py>(
    python: Python<'py>,
    command: String,
    system: Py<System>,
    pieces: Option<Vec<Owned>>,
    options: String,
    request: Request<'py>,
) -> PyResult<Forms<FlatArray<'py>>> {
    let mut job = Job::default();
    job.out = request.out;
    job.fits = request.fits;
    job.threads = request.threads;
    job.keep_arrays = request.keep_arrays;
    let audience = Audience { watcher: request.watcher, listener: request.listener };
    let clock = request.clock;
    let work = move |job: &Job| {
        with_data(pieces, clock, |data| dispatch(&command, &system.get().0, data, &options, job))
    };
    let (document, table, report, arrays) = supervise(python, &audience, job, work)??;
    let flat = |array: Array| (array.name, array.shape, array.values.into_pyarray(python));
    Ok((document, table, report, arrays.into_iter().map(flat).collect()))
}

/// Arrays are borrowed, since a record may fill much of the memory, and by the job's own thread, since
/// that may outlive the call.
fn with_data<T: Send>(
    pieces: Option<Vec<Owned>>,
    clock: Option<Owned>,
    work: impl FnOnce(Option<&Data>) -> PyResult<T> + Send,
) -> PyResult<T> {
    Python::attach(|python| {
        let borrow = |piece: Owned| match piece {
            Piece::Memory(array) => Ok(Piece::Memory(array.bind(python).try_readonly()?)),
            Piece::File(path) => Ok(Piece::File(path)),
        };
        let pieces: Option<Vec<Borrowed>> =
            pieces.map(|pieces| pieces.into_iter().map(borrow).collect::<PyResult<_>>()).transpose()?;
        let clock: Option<Borrowed> = clock.map(borrow).transpose()?;
        let data = pieces.as_deref().map(|pieces| timed(data(pieces)?, clock.as_ref())).transpose()?;
        python.detach(|| work(data.as_ref()))
    })
}

/// The package has put the arrays in C order.
fn data<'a>(pieces: &'a [Borrowed]) -> PyResult<Data<'a>> {
    pieces.iter().try_fold(no_data(), |data, piece| {
        Ok(data.and(match piece {
            Piece::Memory(array) => Data::array(array.as_slice()?, array.shape()),
            Piece::File(path) => Data::files([path]),
        }))
    })
}

fn timed<'a>(data: Data<'a>, clock: Option<&'a Borrowed>) -> PyResult<Data<'a>> {
    Ok(match clock {
        None => data,
        Some(Piece::Memory(array)) => data.with_clock_array(array.as_slice()?, array.shape()),
        Some(Piece::File(path)) => data.with_clock(path),
    })
}

fn no_data() -> Data<'static> {
    Data::files(Vec::<PathBuf>::new())
}

fn dispatch(
    command: &str,
    system: &altomo::System,
    data: Option<&Data>,
    options: &str,
    job: &Job,
) -> PyResult<Forms<Array>> {
    let empty = no_data();
    let record = data.unwrap_or(&empty);
    let outcome = match command {
        "simulate" => altomo::simulate(system, &parse(options)?, job).map(forms),
        "solve" => altomo::solve(system, record, &parse(options)?, job).map(forms),
        "profile" => altomo::profile(system, record, &parse(options)?, job).map(forms),
        "register" => altomo::register(system, data, &parse(options)?, job).map(forms),
        "budget" => altomo::budget(system, &parse(options)?, job).map(forms),
        "reduce" => altomo::reduce(system, &parse(options)?, job).map(forms),
        "reconstructor" => altomo::reconstructor(system, data, &parse(options)?, job).map(forms),
        "loop" => altomo::close_loop(system, &parse(options)?, job).map(forms),
        "run" => altomo::run(system, record, &parse(options)?, job).map(forms),
        _ => return Err(Refusal::new_err(format!("there is no command `{command}`"))),
    };
    outcome.map_err(exception)
}

fn parse<Options: DeserializeOwned>(text: &str) -> PyResult<Options> {
    let refusal = |error: serde_json::Error| Refusal::new_err(error.to_string());
    let options: Map<String, Value> = serde_json::from_str(text).map_err(refusal)?;
    // Neither serde nor `serde_path_to_error` names a refused key among flattened options, so each is tried alone.
    for (name, value) in &options {
        if let Err(error) = serde_json::from_value::<Options>(json!({ name: value })) {
            return Err(Refusal::new_err(format!("`{name}`: {}", without_rust_types(&error.to_string()))));
        }
    }
    serde_json::from_value(Value::Object(options)).map_err(refusal)
}

fn without_rust_types(message: &str) -> String {
    const WHOLE: &str = "a whole number that is not negative";
    message
        .replace("usize", WHOLE)
        .replace("u64", WHOLE)
        .replace("f64", "a number")
        .replace("variant", "choice")
}

fn forms<T: Serialize>(outcome: Outcome<T>) -> Forms<Array> {
    (outcome.json(), outcome.to_string(), outcome.html_fragment(), outcome.arrays)
}
