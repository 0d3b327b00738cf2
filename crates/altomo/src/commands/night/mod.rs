//! `altomo run`: profile, reduce and reconstructor, window after window.
//!
//! A window's result depends only on its frames and on the windows before it as the journal holds
//! them. So a run that is killed and started again gives what it would have given anyway.

mod following;
mod identity;
mod journal;
mod latest;
mod options;
mod rereading;
mod result;
mod setup;
mod state;

use altomo_system::{Result, System};

use self::following::Ending;
pub use self::options::{RunOptions, WindowLength};
pub use self::result::RunResult;
use self::setup::Setup;
use self::state::Night;
use crate::call::Call;
use crate::{Data, Job, Outcome};

/// Measures the profile in window after window, and keeps the best model for it up to date.
///
/// With [`Job::out`], every window is journalled there, and the same call resumes where it left off.
/// When following a folder it returns once idle, or when the job's watcher cancels it. That is how a
/// night ends, so it is no error: the outcome holds every window that was finished.
pub fn run(system: &System, data: &Data, options: &RunOptions, job: &Job) -> Result<Outcome<RunResult>> {
    options.check(job)?;
    let complaint = "`run` chooses layers for a matrix, and not for the Kalman filter; set control.reconstructor to \"matrix\"";
    system.require(!system.has_filter(), complaint)?;
    let call = Call::new("run", system, options).with_data(Some(data)).with_file(&options.pointing);
    let mut setup = Setup::new(system, options, data.first_record(system, job.context()).as_ref())?;
    loop {
        let mut night = Night::new(&call, &setup, data, options, job)?;
        let advance = |night: &mut Night| {
            job.run(&call, |workspace| {
                workspace.pointed = Some(setup.system.clone());
                night.advance(workspace)
            })
        };
        // The first file that opens may have other scales or another rate than the night was set up with.
        let other_setup = |night: &Night| {
            if setup.is_settled || night.record.first_opened().is_none() {
                return Ok(None);
            }
            let own = Setup::new(system, options, Some(&night.record))?;
            Ok((own.system.file() != setup.system.file() || own.length != setup.length).then_some(own))
        };
        let ending = night.finish(options.stop_when_idle, advance, other_setup)?;
        drop(night);
        match ending {
            Ending::Over(outcome) => return Ok(*outcome),
            Ending::OtherSetup(own) => setup = *own,
        }
    }
}
