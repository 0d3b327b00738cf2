//! A controller, for Python to hold.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use altomo::Job;
use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::exception;
use crate::supervision::{Audience, supervise};
use crate::system::System;

/// Python's threads take turns, and a design that is being cancelled may outlive its call.
#[pyclass(frozen, module = "altomo._native")]
pub(crate) struct Controller(Arc<Mutex<altomo::Controller>>);

#[derive(FromPyObject)]
enum Frame<'py> {
    Single(PyReadonlyArray1<'py, f32>),
    Double(PyReadonlyArray1<'py, f64>),
}

fn locked(controller: &Mutex<altomo::Controller>) -> MutexGuard<'_, altomo::Controller> {
    controller.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does a design without the GIL, until Ctrl-C.
fn design<T: Send + 'static>(
    python: Python,
    threads: Option<usize>,
    work: impl FnOnce(&Job) -> altomo::Result<T> + Send + 'static,
) -> PyResult<T> {
    let mut job = Job::default();
    job.threads = threads;
    supervise(python, &Audience { watcher: None, listener: None }, job, work)?.map_err(exception)
}

impl Controller {
    fn commands_for<Value: Element + Copy + Into<f64>>(
        &self,
        frame: &PyReadonlyArray1<Value>,
    ) -> PyResult<Vec<f64>> {
        let values = frame.as_slice()?;
        frame.py().detach(|| locked(&self.0).step(values).map(<[f64]>::to_vec)).map_err(exception)
    }
}

#[pymethods]
impl Controller {
    #[new]
    fn new(
        python: Python,
        system: Py<System>,
        model: Option<PathBuf>,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let controller = design(python, threads, move |job| {
            altomo::Controller::new(&system.get().0, model.as_deref(), job)
        })?;
        Ok(Self(Arc::new(Mutex::new(controller))))
    }

    fn step<'py>(&self, python: Python<'py>, frame: Frame<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let commands = match &frame {
            Frame::Single(frame) => self.commands_for(frame),
            Frame::Double(frame) => self.commands_for(frame),
        };
        Ok(commands?.into_pyarray(python))
    }

    fn set_model(&self, python: Python, model: Option<PathBuf>, threads: Option<usize>) -> PyResult<()> {
        let controller = self.0.clone();
        design(python, threads, move |job| locked(&controller).set_model(model.as_deref(), job))
    }

    fn reset(&self, python: Python) {
        python.detach(|| locked(&self.0).reset());
    }

    fn is_cautious(&self, python: Python) -> bool {
        python.detach(|| locked(&self.0).is_cautious())
    }

    fn commands(&self, python: Python) -> usize {
        python.detach(|| locked(&self.0).commands())
    }

    fn warnings(&self, python: Python) -> Vec<String> {
        python.detach(|| locked(&self.0).warnings().to_vec())
    }
}
