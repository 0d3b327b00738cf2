//! `altomo budget`: the error that a matrix leaves, its terms, and the image that it gives.

mod analysis;
mod at_points;
mod case;
mod filter;
mod history;
mod images;
mod options;
mod result;

use altomo_system::{Result, System, true_system};

use self::analysis::Analysis;
use self::case::Case;
pub use self::history::HistoryChoice;
pub use self::images::Images;
pub(crate) use self::images::Picture;
pub use self::options::BudgetOptions;
pub use self::result::{Breakdown, BudgetResult, Terms};
use crate::call::Call;
use crate::commands::rows::write_rows;
use crate::{Job, Outcome};

/// The expected error of a model's controller under the system's atmosphere.
pub fn budget(system: &System, options: &BudgetOptions, job: &Job) -> Result<Outcome<BudgetResult>> {
    let truth = options.truth.as_deref().map(|path| true_system::load(path, system)).transpose()?;
    let call = Call::new("budget", system, options)
        .with_file(&options.model)
        .with_file(&options.profiles)
        .with_file(&options.matrix)
        .with_system(truth.as_ref());
    job.run(&call, |workspace| {
        options.check()?;
        truth.iter().try_for_each(|truth| true_system::check_values(truth, system))?;
        let case = Case::new(system, truth.as_ref(), options, workspace)?;
        let analysis = Analysis::new(&case, workspace)?;
        let images = Images::new(&case, &analysis.error_terms.exposures, workspace)?;
        let result = BudgetResult::new(&case, analysis, images);
        write_rows(&result.rows, workspace)?;
        Ok(result)
    })
}
