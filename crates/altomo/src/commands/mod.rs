//! One function, one set of options and one result for each command.

pub(crate) mod budget;
mod closed_loop;
mod filter;
mod init;
mod joint;
mod layout;
pub(crate) mod mirrors;
mod night;
mod profile;
mod reconstructor;
mod reduce;
mod register;
mod rows;
mod simulate;
mod solve;
mod stability;

pub use self::budget::{Breakdown, BudgetOptions, BudgetResult, HistoryChoice, Images, Terms, budget};
pub use self::closed_loop::{LoopOptions, LoopResult, close_loop};
pub use self::filter::FilterSummary;
pub use self::init::{Draft, init, presets};
pub use self::joint::{Fit, InnerSolve, SolveMethod, SolveOptions};
pub use self::mirrors::MirrorSummary;
pub use self::night::{RunOptions, RunResult, WindowLength, run};
pub use self::profile::{ProfileMethod, ProfileOptions, profile};
pub use self::reconstructor::{ReconstructorOptions, ReconstructorResult, reconstructor};
pub use self::reduce::{LayerCounts, ReduceOptions, ReduceResult, reduce};
pub use self::register::{RegisterOptions, register};
pub use self::rows::Percentiles;
pub use self::simulate::{RadialScore, Scores, SimulateOptions, SimulateResult, simulate};
pub use self::solve::{LayerGrid, SolveResult, solve};
pub use self::stability::Stability;
