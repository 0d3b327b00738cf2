//! A system's profile from some frames, in the units that users quote.

mod result;

use std::ops::Range;

use altomo_numerics::Context;
use altomo_system::{Result, System};
use altomo_telemetry::{Fault, Record};

pub use self::result::{GoodnessOfFit, ProfileResult};
use crate::{Diagnosis, Examination, Fitter, Subject};

/// A profile with its findings, and the fit behind it.
pub struct MeasuredProfile {
    /// The profile in users' units.
    pub result: ProfileResult,
    /// The fit behind it.
    pub diagnosis: Diagnosis,
}

impl MeasuredProfile {
    /// Fits some frames. Unless `tries_conventions` is set, other conventions are tried only if the fit is poor.
    pub fn new(
        fitter: &mut Fitter,
        system: &System,
        record: &Record,
        frames: Range<usize>,
        tries_conventions: bool,
        wants_winds: bool,
        context: Context,
    ) -> Result<Self> {
        let subject = Subject::new(system, record, frames);
        let examined = Examination::new(fitter, &subject, tries_conventions, wants_winds, context);
        let examined = examined.map_err(|fault| match fault {
            Fault::Covariances(failure) => system.failure(failure),
            fault => fault.into(),
        })?;
        Ok(Self { result: ProfileResult::new(system, &subject, &examined), diagnosis: examined.diagnosis })
    }
}
