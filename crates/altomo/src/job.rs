//! How a command runs, and where its files go.

use std::ops::ControlFlow;
use std::path::PathBuf;

use altomo_formats::array::{Encoding, Precision};
use altomo_numerics::{Account, Context, Progress};
use altomo_system::{Error, Result, Warnings, option, require, take_plan};

use crate::call::Call;
use crate::machine;
use crate::out_folder::{self, REPORT, RESULT};
use crate::outcome::Outcome;
use crate::present::{Present, Report};
use crate::workspace::Workspace;

/// The version of the JSON documents.
const FORMAT: u32 = 1;
const MAX_THREADS: usize = 1024;

/// Hears of progress, from any thread, and cancels the job by returning `Break`.
pub type Watcher<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// What a job's listener is told.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// A line about a window, or about the night.
    Status(&'a str),
    /// A warning, which the result will also list.
    Warning(&'a str),
}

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
    /// Hears of each window of a [`run`](crate::run), and of its warnings, as they happen.
    pub listener: Option<&'a (dyn Fn(Event) + Sync)>,
}

impl Job<'_> {
    pub(crate) fn context(&self) -> Context<'_> {
        self.watcher.map_or_else(Context::default, |watcher| Context::default().watched(watcher))
    }

    /// Runs some work on the job's threads, within the machine's memory.
    pub(crate) fn on_threads<T: Send>(
        &self,
        work: impl FnOnce(Context, &Account) -> Result<T> + Send,
    ) -> Result<T> {
        machine::keep_freed_blocks();
        let threads = self.threads.unwrap_or(0);
        require(self.threads != Some(0) && threads <= MAX_THREADS, || {
            option("threads").then(format!(" must be from 1 to {MAX_THREADS}"))
        })?;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        pool.map_err(|error| Error::Machine(format!("cannot start threads: {error}")))?.install(|| {
            let memory = machine::Memory::new();
            let gauge = || memory.left();
            let account = Account::default();
            work(self.context().with_memory(memory.left()).accounted(&account).gauged(&gauge), &account)
        })
    }

    /// Runs a command's work on the job's threads, and writes its files all together or not at all.
    pub(crate) fn run<T: Present + Send>(
        &self,
        call: &Call,
        work: impl FnOnce(&mut Workspace) -> Result<T> + Send,
    ) -> Result<Outcome<T>> {
        self.on_threads(|context, account| {
            let mut workspace = Workspace {
                context,
                account,
                warnings: Warnings::default(),
                folder: self.out.as_deref().map(|out| out_folder::open(out, &call.inputs)).transpose()?,
                pointed: None,
                kept: self.keep_arrays.then(Vec::new),
                encoding: if self.fits { Encoding::Fits } else { Encoding::Npy },
                precision: Precision::Double,
            };
            workspace.warnings.extend(call.system.warnings());
            let result = work(&mut workspace)?;
            let (plan, forced) = take_plan(account);
            workspace.warnings.extend(forced);
            let Workspace { warnings, pointed, folder, kept, encoding, .. } = workspace;
            let system = pointed.unwrap_or_else(|| call.system.clone());
            let mut outcome = Outcome {
                format: FORMAT,
                files: Default::default(),
                warnings: warnings.into(),
                plan,
                settings: call.settings.clone(),
                system: system.file().clone(),
                data_scales: system.extras().data_scales.clone(),
                arrays: kept.unwrap_or_default(),
                report: Report::new(&result, system, call, folder.is_some().then_some(encoding)),
                result,
            };
            if let Some(mut folder) = folder {
                let page = outcome.page();
                let plots =
                    page.figures().map(|figure| (format!("plots/{}.svg", figure.name()), figure.svg()));
                let pictures: Vec<(String, String)> = plots.chain([(REPORT.into(), page.html())]).collect();
                outcome.files = folder.listing()?;
                pictures.iter().for_each(|(name, _)| outcome.files.add(name));
                // The list is in place before the pictures are, so a run that is killed in between can be resumed.
                folder.write(RESULT, outcome.json())?;
                pictures.iter().try_for_each(|(name, text)| folder.write(name, text))?;
                folder.commit()?;
            }
            Ok(outcome)
        })
    }
}
