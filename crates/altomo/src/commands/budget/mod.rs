//! `altomo budget`: the error that a matrix leaves, its causes, and the image that it gives.

mod case;
mod finite;
mod images;
mod options;
mod quick;
mod result;

use self::case::Case;
pub use self::images::Images;
pub(crate) use self::images::Picture;
pub use self::options::BudgetOptions;
pub(super) use self::quick::{expected_strehl, strehl_flattery};
pub use self::result::{Breakdown, BudgetResult, Terms};
use super::series::write_rows;
use super::true_system;
use crate::call::Call;
use crate::cause::Result;
use crate::{Job, Outcome, System};

/// The expected error of a model's reconstructor under the system's atmosphere.
pub fn budget(system: &System, options: &BudgetOptions, job: &Job) -> Result<Outcome<BudgetResult>> {
    let truth = options.truth.as_deref().map(|path| true_system::load(path, system)).transpose()?;
    let call = Call::new("budget", system, options)
        .with_file(&options.model)
        .with_file(&options.profiles)
        .with_file(&options.matrix)
        .with_system(truth.as_ref());
    job.run(&call, |workspace| {
        options.check(system)?;
        if let Some(truth) = &truth {
            true_system::check_values(truth, system)?;
            truth.warnings.iter().for_each(|warning| workspace.warn(warning));
        }
        let real = truth.as_ref().unwrap_or(system);
        let case = Case::new(real, truth.is_some().then_some(system), options, workspace)?;
        let findings =
            if options.quick { quick::score(&case, workspace)? } else { finite::score(&case, workspace)? };
        let images = Images::new(&case, &findings.whole.exposures, workspace)?;
        let result = BudgetResult::new(&case, findings, images);
        write_rows(&result.rows, workspace)?;
        Ok(result)
    })
}
