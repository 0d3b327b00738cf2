//! One function, one set of options and one result for each command.

mod assumed;
mod budget;
mod init;
mod joint;
mod night;
mod profile;
mod reconstructor;
mod reduce;
mod series;
mod simulate;
mod solve;

pub use self::budget::{BudgetOptions, BudgetResult, Terms};
pub use self::init::{Draft, presets};
pub(crate) use self::joint::nearest_shares;
pub use self::joint::{Fit, InnerSolve, SolveMethod, SolveOptions};
pub use self::night::{RunOptions, RunResult, Window};
pub use self::profile::{GoodnessOfFit, ProfileMethod, ProfileOptions, ProfileResult, Verdict};
pub use self::reconstructor::{ReconstructorOptions, ReconstructorResult};
pub use self::reduce::{Choice, ReduceMethod, ReduceOptions, ReduceResult};
pub use self::series::{Percentiles, Row};
pub use self::simulate::{RadialScore, Scores, SimulateOptions, SimulateResult};
pub use self::solve::{LayerGrid, SolveResult};

pub(crate) mod typed {
    pub use super::budget::budget;
    pub use super::init::init;
    pub use super::night::run;
    pub use super::profile::profile;
    pub use super::reconstructor::reconstructor;
    pub use super::reduce::reduce;
    pub use super::simulate::simulate;
    pub use super::solve::solve;
}

/// Options as the command line has them when no flag is given, so that defaults stand in one place.
fn defaults<Options: clap::Args + clap::FromArgMatches>() -> Options {
    let matches = Options::augment_args(clap::Command::new("")).get_matches_from([""]);
    Options::from_arg_matches(&matches).expect("every option has a default")
}
