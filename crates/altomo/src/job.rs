//! How a command runs, and where its files go.

use std::ops::ControlFlow;
use std::path::PathBuf;

use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::output::OutputFolder;
use altomo_numerics::{Context, Progress};
use serde::Serialize;

use crate::cause::{Cause, Result, option, require};
use crate::outcome::{Array, Outcome};
use crate::present::Present;
use crate::{System, machine};

const MOST_THREADS: usize = 1024;

/// Hears of progress, from any thread, and cancels the job by returning `Break`.
pub type Watcher<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// What all commands share: threads, progress and output. The default writes nothing.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Job<'a> {
    /// A folder for `result.json`, `report.html`, the plots and the arrays.
    pub out: Option<PathBuf>,
    /// Writes arrays as FITS in place of NPY.
    pub fits: bool,
    /// Also returns the arrays, in [`Outcome::arrays`].
    pub keep_arrays: bool,
    /// Threads to use; `None` is one for each core.
    pub threads: Option<usize>,
    /// Hears of progress.
    pub watcher: Option<Watcher<'a>>,
    /// Hears a line for each window of a [`run`](crate::run), as it happens.
    pub listener: Option<&'a (dyn Fn(&str) + Sync)>,
}

/// What a command is, and what it reads besides the system.
pub(crate) struct Call<'a, Options> {
    pub command: &'static str,
    pub system: &'a System,
    pub options: &'a Options,
    /// Data files, which go on the command line.
    pub data: Vec<PathBuf>,
    /// Any other files, which no output may replace either.
    pub inputs: Vec<PathBuf>,
}

impl Job<'_> {
    pub(crate) fn context(&self) -> Context<'_> {
        self.watcher.map_or_else(Context::default, |watcher| Context::default().watched(watcher))
    }

    /// Runs a command's work on the job's threads, and writes its files all together or not at all.
    pub(crate) fn run<Options: Serialize + Sync, T: Present + Send>(
        &self,
        call: Call<Options>,
        work: impl FnOnce(&mut Workspace) -> Result<T> + Send,
    ) -> Result<Outcome<T>> {
        machine::keep_freed_blocks();
        let threads = self.threads.unwrap_or(0);
        require(self.threads != Some(0) && threads <= MOST_THREADS, || {
            option("threads").then(format!(" must be from 1 to {MOST_THREADS}"))
        })?;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| Cause::Machine(format!("cannot start threads: {error}")))?.install(|| {
            let inputs = [call.system.inputs.as_slice(), &call.data, &call.inputs].concat();
            let memory = machine::Memory::new();
            let gauge = || memory.left();
            let mut workspace = Workspace {
                context: self.context().gauged(&gauge),
                warnings: call.system.warnings.clone(),
                folder: self.out.as_deref().map(|out| OutputFolder::create(out, &inputs)).transpose()?,
                pointed: None,
                kept: self.keep_arrays.then(Vec::new),
                encoding: if self.fits { Encoding::Fits } else { Encoding::Npy },
            };
            let result = work(&mut workspace)?;
            let call = Call { system: workspace.pointed.as_ref().unwrap_or(call.system), ..call };
            let outcome =
                Outcome::new(&call, self, result, workspace.warnings, workspace.kept.unwrap_or_default());
            if let Some(mut folder) = workspace.folder {
                for figure in outcome.page().figures() {
                    folder.write(&format!("plots/{}.svg", figure.name()), figure.svg())?;
                }
                folder.write("report.html", outcome.html())?;
                folder.write("result.json", outcome.json())?;
                folder.commit()?;
            }
            Ok(outcome)
        })
    }
}

/// What a running command reports to and writes into.
pub(crate) struct Workspace<'a> {
    pub context: Context<'a>,
    pub warnings: Vec<String>,
    /// The system, if the data have changed its pointing.
    pub pointed: Option<System>,
    folder: Option<OutputFolder>,
    kept: Option<Vec<Array>>,
    encoding: Encoding,
}

impl Workspace<'_> {
    pub fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Whether anybody will receive arrays, or see the report.
    pub fn wants_arrays(&self) -> bool {
        self.folder.is_some() || self.kept.is_some()
    }

    /// Writes a whole array.
    pub fn write_array(&mut self, name: &str, shape: &[usize], unit: &str, values: &[f64]) -> Result<()> {
        let mut sink = self.start(name, shape, unit)?;
        sink.write(values)?;
        self.finish(sink)
    }

    pub fn write_text(&mut self, name: &str, text: &str) -> Result<()> {
        Ok(self.folder.iter_mut().try_for_each(|folder| folder.write(name, text))?)
    }

    /// Starts an array, to be filled in C order and then handed to [`finish`](Self::finish).
    pub fn start(&mut self, name: &str, shape: &[usize], unit: &str) -> Result<ArraySink> {
        if self.kept.is_some() {
            self.context.reserve(
                &format!("the array `{name}`"),
                shape.iter().map(|&length| length as f64).product(),
            )?;
        }
        let file_name = format!("{name}.{}", if self.encoding == Encoding::Fits { "fits" } else { "npy" });
        let create = |folder: &mut OutputFolder| {
            folder.start_array(&file_name, shape, self.encoding, Precision::Double, unit)
        };
        let kept = self.kept.is_some().then(|| Array {
            name: name.into(),
            shape: shape.to_vec(),
            unit: unit.into(),
            // Whole from the start: growth would double it, and later checks would not see it coming.
            values: Vec::with_capacity(shape.iter().product()),
        });
        Ok(ArraySink { writer: self.folder.as_mut().map(create).transpose()?, kept })
    }

    pub fn finish(&mut self, sink: ArraySink) -> Result<()> {
        sink.writer.map(ArrayWriter::finish).transpose()?;
        self.kept.iter_mut().zip(sink.kept).for_each(|(arrays, array)| arrays.push(array));
        Ok(())
    }
}

/// An array on its way to a file, to the caller, to both or to nobody.
pub(crate) struct ArraySink {
    writer: Option<ArrayWriter>,
    kept: Option<Array>,
}

impl ArraySink {
    pub fn write(&mut self, values: &[f64]) -> Result<()> {
        self.kept.iter_mut().for_each(|array| array.values.extend_from_slice(values));
        Ok(self.writer.iter_mut().try_for_each(|writer| writer.write(values))?)
    }

    /// Writes each column, times `factor`, as a row.
    pub fn write_columns(&mut self, columns: &altomo_numerics::Matrix, factor: f64) -> Result<()> {
        let scaled = |column: usize| {
            columns.col_as_slice(column).iter().map(|value| value * factor).collect::<Vec<_>>()
        };
        (0..columns.ncols()).try_for_each(|column| self.write(&scaled(column)))
    }
}
