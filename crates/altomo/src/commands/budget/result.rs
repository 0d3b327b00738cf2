//! What `budget` gives.

use altomo_eval::weighted_mean;
use altomo_geometry::Modes;
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{self as tomography, Layering};
use serde::Serialize;

use super::case::{Case, Findings, Stages};
use super::images::Images;
use crate::commands::prediction::HistoryChoice;
use crate::commands::residual::{flattery, left_out, rms_nm, strehl, uncertainty_nm};
use crate::commands::series::{Percentiles, Row};

/// The expected error of a reconstructor. With a series, it is that under the mean profile.
///
/// With `[control]` it is the loop's, over the continuous pupil. Without, it is of one instant at the science points.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BudgetResult {
    /// The rms error in each science direction.
    pub errors_nm: Vec<f64>,
    /// Their weighted rms.
    pub error_nm: f64,
    /// Its uncertainty, where it comes from Monte Carlo: the standard error, with the bias of any layer grids.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncertainty_nm: Option<f64>,
    /// Whether it is the quick estimate.
    pub is_approximate: bool,
    /// Whether tip and tilt count, in the errors and in the images.
    pub includes_tilt: bool,
    /// The system's extra error. It is in the Strehl ratios and the images, but in no other error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra_error_nm: Option<f64>,
    /// The rms wavefront with no correction.
    pub uncorrected_nm: f64,
    /// The Maréchal Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// Its weighted mean.
    pub strehl_mean: f64,
    /// The causes of the error over the continuous pupil, as rms over the field.
    pub breakdown: Breakdown,
    /// The same in each direction.
    pub breakdowns: Vec<Breakdown>,
    /// What the breakdown adds up to. With `[control]` it is `error_nm`.
    pub whole_nm: f64,
    /// The long-exposure images' figures, if they were asked for.
    #[serde(flatten)]
    pub images: Option<Images>,
    /// What the error at the science points is made of.
    pub terms: Terms,
    /// The true layers' heights.
    pub heights_m: Vec<f64>,
    /// Their fractions.
    pub fractions: Vec<f64>,
    /// The error that each leaves. With the noise that the model passes, they add in quadrature as `terms` do.
    pub errors_by_height_nm: Vec<f64>,
    /// Each profile of a series.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<Row>,
    /// Percentiles of their errors.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub percentiles_nm: Option<Percentiles>,
    /// With `history`: the loop with no prediction, and then with each number of frames.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<HistoryChoice>,
    /// What the error does not include.
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(crate) model: Option<altomo_turbulence::Profile>,
}

/// Parts of an error, which add in quadrature.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Terms {
    /// The sensors' noise, through the best possible reconstructor.
    pub noise_nm: f64,
    /// What the stars cannot see: the rest of that reconstructor's error.
    pub unseen_nm: f64,
    /// What the model costs beyond that; or a given matrix, beyond the best for these mirrors.
    pub model_nm: f64,
    /// What fitting the mirrors adds, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirror_fit_nm: Option<f64>,
    /// With a true system: what it adds that the sensors and the mirrors are not where the matrix has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geometry_nm: Option<f64>,
}

/// The causes of the error over the continuous pupil, which add in quadrature.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Breakdown {
    /// What the mirrors leave when they know the wavefront.
    pub fitting_nm: f64,
    /// What they leave beyond that of turbulence finer than the sensors' Nyquist frequency.
    pub aliasing_nm: f64,
    /// What they leave beyond the fitting of the coarser turbulence.
    pub tomography_nm: f64,
    /// The sensors' noise, through the loop's filter.
    pub noise_nm: f64,
    /// What the wind adds during the latency of the loop and its filter.
    pub lag_nm: f64,
    /// What a model, a wrong geometry or a given matrix leaves beyond the true atmosphere's own matrix.
    pub model_nm: f64,
}

impl Breakdown {
    fn new(variances: &tomography::Breakdown) -> Self {
        let [fitting_nm, aliasing_nm, tomography_nm, noise_nm, lag_nm, model_nm] =
            variances.terms().map(rms_nm);
        Self { fitting_nm, aliasing_nm, tomography_nm, noise_nm, lag_nm, model_nm }
    }
}

impl Terms {
    fn new(stages: &Stages, fractions: &[f64]) -> Self {
        let [ideal, modelled, fitted, whole] = stages.so_far().map(|residual| residual.under(fractions));
        Self {
            noise_nm: rms_nm(stages.ideal.noise),
            unseen_nm: rms_nm(ideal - stages.ideal.noise),
            model_nm: rms_nm(if stages.given.is_some() { whole - fitted } else { modelled - ideal }),
            mirror_fit_nm: stages.fitted.is_some().then(|| rms_nm(fitted - modelled)),
            geometry_nm: stages.misplaced.is_some().then(|| rms_nm(whole - fitted)),
        }
    }
}

impl BudgetResult {
    pub(super) fn new(case: &Case, findings: Findings, images: Option<Images>) -> Self {
        let notes = notes(case, &findings);
        let Findings { stages, rows, whole, history } = findings;
        let truth = &case.truth;
        let fractions = truth.profile.fractions();
        let last = stages.so_far()[3];
        let mean = whole.over_field;
        let (variances, variance, uncertainty_nm) = if case.has_loop() {
            let doubt = whole.uncertainty.map(|error| rms_nm(mean.whole() + error) - rms_nm(mean.whole()));
            (whole.by_direction.iter().map(tomography::Breakdown::whole).collect(), mean.whole(), doubt)
        } else {
            (last.by_direction.clone(), last.under(&fractions), uncertainty_nm(last))
        };
        let strehl: Vec<f64> = variances.iter().map(|&variance| strehl(case.real, variance)).collect();
        let over_pupil =
            || Covariance::new(truth, Layering::Continuous).mean_variance(&case.looped.targets[0]);
        let by_height = last.by_height.iter().zip(&fractions);
        Self {
            errors_nm: variances.into_iter().map(rms_nm).collect(),
            error_nm: rms_nm(variance),
            uncertainty_nm,
            is_approximate: case.options.quick,
            includes_tilt: truth.targets[0].sensor.blind() < Modes::Tilt,
            extra_error_nm: case.real.file.science.extra_error_nm,
            uncorrected_nm: rms_nm(if case.has_loop() { over_pupil() } else { last.uncorrected }),
            strehl_mean: weighted_mean(strehl.iter().copied(), &truth.weights),
            breakdown: Breakdown::new(&mean),
            breakdowns: whole.by_direction.iter().map(Breakdown::new).collect(),
            whole_nm: rms_nm(mean.whole()),
            terms: Terms::new(&stages, &fractions),
            errors_by_height_nm: by_height.map(|(variance, fraction)| rms_nm(variance * fraction)).collect(),
            heights_m: truth.profile.heights(),
            notes,
            percentiles_nm: Percentiles::of(&rows),
            model: case.model.as_ref().map(|model| model.profile.clone()),
            strehl,
            images,
            fractions,
            rows,
            history,
        }
    }
}

/// What the error leaves out, and then whatever else its reader should know.
fn notes(case: &Case, Findings { stages, rows, whole, history }: &Findings) -> Vec<String> {
    let has_loop = case.has_loop();
    let has_mirrors = stages.fitted.is_some();
    let atmosphere = &case.real.file.atmosphere;
    let notes = [
        (
            case.options.quick,
            "This is the quick estimate of the error over the whole pupil. Its pupil has no edge, so it is most often too low.",
        ),
        (
            !has_loop && !case.options.quick,
            "The error is at the science points. The breakdown and any images are for the whole pupil.",
        ),
        (
            !has_loop && has_mirrors && !case.options.quick,
            "They take the mirrors to be fitted all over it, as a [control] table has them. Without one, `reconstructor` fits them at the science points, which does worse between coarse ones.",
        ),
        (!has_mirrors, "With no mirror, all that is too fine for the sensors counts as aliasing."),
        (
            whole.has_gains,
            "In some directions a cause lessens the error, as a wind can. It is shown as 0 there, and its gain is taken off the tomography and the fitting.",
        ),
        (
            has_loop && atmosphere.wind_speeds_m_s.is_some() && atmosphere.wind_directions_deg.is_none(),
            "The winds have no directions, so the lag is the mean over all of them.",
        ),
        (
            has_loop && !rows.is_empty(),
            "The series' errors are at the science points, with no lag and unfiltered noise.",
        ),
        (
            !has_loop && !history.is_empty(),
            "Only the errors for each history include the loop's lag; compare them with their first.",
        ),
    ];
    let flattery = flattery(&case.truth).filter(|_| !has_loop && !case.options.quick);
    let others = notes.into_iter().filter(|(holds, _)| *holds).map(|(_, words)| words.to_owned());
    [left_out(&case.truth, has_loop, has_mirrors)].into_iter().chain(flattery).chain(others).collect()
}
