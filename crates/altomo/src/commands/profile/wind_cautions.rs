//! What the fit of moving layers shows that a user should know before trusting its winds.

use altomo_profiling::Winds;
use altomo_telemetry::ProfileFit;

use super::Caution;
use super::Verdict::{Doubtful, Good};

/// An interaction matrix is doubted if it is off by more than this factor, and by so many error bars.
const DOUBTFUL_INTERACTION: [f64; 2] = [1.15, 2.0];
/// Sound records stay well below this misfit, even with a hundred layers.
const DOUBTFUL_MISFIT: f64 = 0.3;

/// The frames were taken in closed loop if their open-loop values are `rebuilt`.
pub(super) fn all(fit: &ProfileFit, is_rebuilt: bool) -> Vec<Caution> {
    let Some(winds) = &fit.measurement.winds else { return vec![] };
    let calm = (!winds.is_found).then(|| {
        Good.because(
            "no wind was found: the air is still, boils away, or changes between frames too fast to follow. \
             The spreads and decay rates say so, and a matrix made from them will hardly predict",
        )
    });
    let unconverged =
        (!winds.is_converged).then(|| Doubtful.because("the fit of the winds did not converge"));
    let misfit = (winds.misfit > DOUBTFUL_MISFIT).then(|| {
        Doubtful.because(format!(
            "the moving layers do not explain how the data change (misfit {:.2}): check for vibrations, the \
             frames' order, and any loop's delay",
            winds.misfit
        ))
    });
    let interaction = is_rebuilt.then(|| interaction(winds)).flatten();
    [calm, unconverged, misfit, interaction, lone_star(fit, winds)].into_iter().flatten().collect()
}

fn interaction(winds: &Winds) -> Option<Caution> {
    let Some(gain) = winds.interaction else {
        return Some(Good.because(
            "the data cannot tell the gain of the loop's interaction matrix, so it is taken as it is; a wrong one \
             would pass for turbulence at the mirror",
        ));
    };
    let [factor, bars] = DOUBTFUL_INTERACTION;
    (gain.value.ln().abs() > factor.ln() && (gain.value - 1.0).abs() > bars * gain.error).then(|| {
        Doubtful.because(format!(
            "the gain of the loop's interaction matrix is off: the mirrors do {:.2} ± {:.2} times what it says. This \
             profile allows for that, but nothing else does; multiply the matrix by that factor",
            gain.value, gain.error
        ))
    })
}

fn lone_star(fit: &ProfileFit, winds: &Winds) -> Option<Caution> {
    let [star] = winds.stars[..] else { return None };
    fit.profiler.resolution().map(|_| {
        Good.because(format!(
            "no two sensors are alike, so the winds are from star {} alone and have no heights: every layer is \
             given their mean and their spread",
            fit.live.stars[star] + 1
        ))
    })
}
