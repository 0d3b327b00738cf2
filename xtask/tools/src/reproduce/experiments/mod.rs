//! The experiments, in the paper's order.

mod alternating;
mod best_layer;
mod choices;
mod closed_loop;
mod cost;
mod many_layers;
mod radial;
mod real_time;
mod setting;
mod shrinkage;
mod shrinkage_steps;
mod thresholding;

use anyhow::Result;

use super::findings::Findings;
use super::scale::Scale;

type Experiment = fn(&Scale) -> Result<Findings>;

pub const ALL: [(&str, Experiment); 11] = [
    ("The telescope and the atmospheres", setting::run),
    ("AMA against the gradient method", radial::run),
    ("AMA against α", alternating::run),
    ("ISTA against α", shrinkage::run),
    ("The best layer of a cluster", best_layer::run),
    ("Many layers", many_layers::run),
    ("The cost of an iteration", cost::run),
    ("A sparse inverse covariance", thresholding::run),
    ("Other values for what the paper leaves out", choices::run),
    ("Beyond the paper: a closed loop with laser stars", closed_loop::run),
    ("Beyond the paper: the speed-ups of a real-time reconstructor", real_time::run),
];
