//! `altomo run`: profile, reduce and reconstructor, window after window.
//!
//! A window's result depends only on its frames and on the windows before it as the journal holds
//! them. So a run that is killed and started again gives what it would have given anyway.

mod decision;
mod following;
mod identity;
mod in_force;
mod journal;
mod latest;
mod options;
mod rereading;
mod result;
mod review;
mod state;
mod terms;
mod update;

use self::following::Ending;
pub use self::options::RunOptions;
pub use self::result::{RunResult, Window};
use self::state::Night;
use self::terms::Terms;
use crate::call::Call;
use crate::error::Result;
use crate::{Data, Job, Outcome, System};

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// With [`Job::out`], every window is journalled there, and the same call resumes where it left off.
/// When following a folder it returns once idle, or when the job's watcher cancels it. That is how a
/// night ends, so it is no error: the outcome holds every window that was finished.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    options.check(job)?;
    let call = Call::new("run", system, options).with_data(Some(data)).with_file(&options.pointing);
    let mut terms = Terms::new(system, options, data.first_record(system, job.context()).as_ref())?;
    loop {
        let mut night = Night::new(&call, &terms, data, options, job)?;
        let advance = |night: &mut Night| {
            job.run(&call, |workspace| {
                workspace.pointed = Some(terms.system.clone());
                night.advance(workspace)
            })
        };
        // The first file that opens may bring other terms than the night was set up with.
        let other_terms = |night: &Night| {
            if terms.are_settled || night.record.first_opened().is_none() {
                return Ok(None);
            }
            let own = Terms::new(system, options, Some(&night.record))?;
            Ok((own.system.file != terms.system.file || own.length != terms.length).then_some(own))
        };
        let ending = night.finish(options.stop_when_idle, advance, other_terms)?;
        drop(night);
        match ending {
            Ending::Over(outcome) => return Ok(*outcome),
            Ending::OtherTerms(own) => terms = *own,
        }
    }
}
