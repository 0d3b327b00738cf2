//! One function, one set of options and one result for each command.

mod assumed;
pub(crate) mod budget;
pub(crate) mod closed_loop;

pub(crate) mod init;
mod joint;
mod law;
mod layout;
mod matrices;
mod mirrors;
pub(crate) mod night;
mod plant;
pub(crate) mod profile;
pub(crate) mod reconstructor;
pub(crate) mod reduce;
pub(crate) mod register;
mod residual;
mod series;
pub(crate) mod simulate;
mod simulated;
pub(crate) mod solve;
mod stability;
mod true_system;
mod winds;

pub use self::budget::{Breakdown, BudgetOptions, BudgetResult, HistoryChoice, Images, Terms, budget};
pub use self::closed_loop::{LoopOptions, LoopResult, close_loop};
pub use self::init::{Draft, init, presets};
pub use self::joint::{Fit, InnerSolve, SolveMethod, SolveOptions};
pub use self::mirrors::{FittedMirror, MirrorSummary};
pub use self::night::{RunOptions, RunResult, Window, run};

pub use self::profile::{GoodnessOfFit, ProfileMethod, ProfileOptions, ProfileResult, profile};
pub use self::reconstructor::{ReconstructorOptions, ReconstructorResult, reconstructor};
pub use self::reduce::{Choice, ReduceMethod, ReduceOptions, ReduceResult, reduce};
pub use self::register::{
    MirrorRegistration, Placement, RegisterOptions, RegisterResult, SensorRegistration, register,
};
pub use self::series::{Percentiles, Row};
pub use self::simulate::{RadialScore, Scores, SimulateOptions, SimulateResult, simulate};
pub use self::solve::{LayerGrid, SolveResult, solve};
pub use self::stability::Stability;
pub use self::winds::LayerWinds;
