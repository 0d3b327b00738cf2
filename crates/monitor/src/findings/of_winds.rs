//! Findings from the fit of the winds.

use altomo_profiling::Winds;
use altomo_turbulence::{Flow, Layer};

use super::Verdict::{Doubtful, Good};
use super::{Code, Finding};
use crate::ProfileFit;
use crate::limits::{DOUBTFUL_MISFIT, MAX_WIND_SPREAD, NOTABLE_FRACTION};

pub(crate) fn all(fit: &ProfileFit, is_closed_loop: bool) -> Vec<Finding> {
    let Some(winds) = &fit.measurement.winds else { return vec![] };
    let words = "no wind was found: the turbulence is static, boils, or moves too fast for the frame rate. The layers' wind \
                 spreads and decay rates reflect that, so a predictive controller will gain little";
    let calm = (!winds.is_found).then(|| Code::NoWind.found(Good, words));
    let words = "the fit of the winds did not converge";
    let unconverged = (!winds.is_converged).then(|| Code::NotConverged.found(Doubtful, words));
    let words = format!(
        "frozen-flow layers do not explain how the data change with time (misfit {:.2}): check for vibrations, the \
         frames' order, and any loop's delay",
        winds.misfit
    );
    let misfit = (winds.misfit > DOUBTFUL_MISFIT).then(|| Code::WindMisfit.found(Doubtful, words));
    let singles = [calm, unconverged, misfit, lone_star(fit, winds), too_high(fit, winds)];
    singles.into_iter().flatten().chain(wide_spreads(fit, winds, is_closed_loop)).collect()
}

fn too_high(fit: &ProfileFit, &Winds { ceiling, .. }: &Winds) -> Option<Finding> {
    let highest =
        fit.measurement.layers.iter().filter(|layer| ceiling > 0.0 && layer.height >= ceiling.floor());
    let share: f64 = highest.map(|layer| layer.fraction).sum();
    let words = format!(
        "{:.0}% of the turbulence is at or above {ceiling:.0} m, the highest that is fitted, so that layer's height and \
         its error bar are only nominal",
        100.0 * share
    );
    (share > NOTABLE_FRACTION).then(|| Code::AboveCeiling.found(Good, words))
}

/// Layers whose spread of winds is so wide that they only absorb changes that are not frozen flow.
fn wide_spreads(fit: &ProfileFit, winds: &Winds, is_closed_loop: bool) -> Vec<Finding> {
    let (verdict, causes) = match is_closed_loop {
        true => (Doubtful, "a wrong `loop.delay_frames`, a broadband vibration"),
        false => (Good, "a broadband vibration, a late sensor"),
    };
    let has_heights = winds.is_found && winds.stars.len() > 1;
    let found = |(layer, flow): (&Layer, &Flow)| {
        let words = format!(
            "the layer at {:.0} m has no wind that can be followed, only a spread of {:.0} m/s, so the coherence time \
             is uncertain; the cause may be {causes}, or a wind too fast for the frame rate",
            layer.height, flow.spread
        );
        let is_wide = has_heights && layer.fraction > NOTABLE_FRACTION && flow.spread > MAX_WIND_SPREAD;
        is_wide.then(|| Code::WindSpread.found(verdict, words))
    };
    fit.measurement.layers.iter().zip(&winds.flows).filter_map(found).collect()
}

fn lone_star(fit: &ProfileFit, winds: &Winds) -> Option<Finding> {
    let [star] = winds.stars[..] else { return None };
    let described = |(fraction, flow): &(f64, Flow)| {
        let direction = flow.wind[1].atan2(flow.wind[0]).to_degrees().rem_euclid(360.0);
        format!("{:.0}% at {:.1} m/s towards {direction:.0}°", 100.0 * fraction, flow.speed())
    };
    let notable = winds.unplaced.iter().filter(|(fraction, _)| *fraction > NOTABLE_FRACTION);
    let words = format!(
        "no two sensors are alike, so the winds are from star {} alone and have no heights: {}. Every layer is \
         given the mean and the spread of these winds",
        fit.live.stars[star] + 1,
        Vec::from_iter(notable.map(described)).join(", ")
    );
    (!winds.unplaced.is_empty()).then(|| Code::WindUnplaced.found(Good, words))
}
