//! What the fit of moving layers shows that a user should know before trusting its winds.

use altomo_profiling::Winds;
use altomo_telemetry::ProfileFit;
use altomo_turbulence::{Flow, Layer};

use super::Verdict::{Doubtful, Good};
use super::{Caution, Doubt};

/// An interaction matrix is doubted if it is off by more than this factor, and by so many error bars.
const DOUBTFUL_INTERACTION: f64 = 1.15;
const ERROR_BARS: f64 = 2.0;
/// Sound records stay well below this misfit, even with a hundred layers.
const DOUBTFUL_MISFIT: f64 = 0.3;
/// A weaker layer is not spoken of.
const NOTABLE_FRACTION: f64 = 0.03;
/// Real layers that are fitted as one differ by less, in m/s.
const WILD_SPREAD: f64 = 18.0;

/// The frames were taken in closed loop if their open-loop values are rebuilt.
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
    let whole = [calm, unconverged, misfit, interaction, lone_star(fit, winds), too_high(fit, winds)];
    whole.into_iter().flatten().chain(unfollowed(fit, winds, is_rebuilt)).collect()
}

fn too_high(fit: &ProfileFit, winds: &Winds) -> Option<Caution> {
    let highest = fit
        .measurement
        .layers
        .iter()
        .filter(|layer| winds.ceiling > 0.0 && layer.height >= winds.ceiling.floor());
    let share: f64 = highest.map(|layer| layer.fraction).sum();
    (share > NOTABLE_FRACTION).then(|| {
        Good.because(format!(
            "{:.0}% of the turbulence is at {:.0} m, the highest that is fitted, or above: that height and its error bar are nominal",
            100.0 * share,
            winds.ceiling
        ))
    })
}

/// Layers that take up whatever changes from frame to frame in no way that air does.
fn unfollowed(fit: &ProfileFit, winds: &Winds, is_rebuilt: bool) -> Vec<Caution> {
    let (verdict, causes) = match is_rebuilt {
        true => (Doubtful, "a wrong loop.delay_frames, a vibration"),
        false => (Good, "a vibration, a late sensor"),
    };
    let caution = |(layer, flow): (&Layer, &Flow)| {
        (winds.is_found && winds.stars.len() > 1 && layer.fraction > NOTABLE_FRACTION && flow.spread > WILD_SPREAD).then(|| {
            verdict.because(format!(
                "the layer at {:.0} m has no wind that can be followed, but a spread of {:.0} m/s, so the coherence time \
                 is uncertain; the cause may be {causes}, or air too fast for the frame rate",
                layer.height, flow.spread
            ))
        })
    };
    fit.measurement.layers.iter().zip(&winds.flows).filter_map(caution).collect()
}

fn interaction(winds: &Winds) -> Option<Caution> {
    let Some(gain) = winds.interaction else {
        return Some(Good.because(
            "the data cannot tell the gain of the loop's interaction matrix, so it is taken as it is; a wrong one \
             would pass for turbulence at the mirror",
        ));
    };
    (gain.value.ln().abs() > DOUBTFUL_INTERACTION.ln() && (gain.value - 1.0).abs() > ERROR_BARS * gain.error).then(|| {
        Doubtful.because(format!(
            "the gain of the loop's interaction matrix is off: the mirrors do {:.2} ± {:.2} times what it says. This \
             profile allows for that, but nothing else does; multiply the matrix by that factor",
            gain.value, gain.error
        )).on(Doubt::Interaction)
    })
}

fn lone_star(fit: &ProfileFit, winds: &Winds) -> Option<Caution> {
    let [star] = winds.stars[..] else { return None };
    let found =
        winds.unplaced.iter().filter(|(fraction, _)| *fraction > NOTABLE_FRACTION).map(|(fraction, flow)| {
            let direction = flow.wind[1].atan2(flow.wind[0]).to_degrees().rem_euclid(360.0);
            format!("{:.0}% at {:.1} m/s towards {direction:.0}°", 100.0 * fraction, flow.speed())
        });
    (!winds.unplaced.is_empty()).then(|| {
        Good.because(format!(
            "no two sensors are alike, so the winds are from star {} alone and have no heights: {}. Every layer is \
             given their mean and their spread",
            fit.live.stars[star] + 1,
            found.collect::<Vec<_>>().join(", ")
        ))
    })
}
