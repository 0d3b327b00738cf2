//! What `budget` gives.

use altomo_eval::weighted_mean;
use altomo_system::Row;
use altomo_system::plant::omitted_errors;
use altomo_system::units::{rms_nm, signed_nm, uncertainty_nm};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{self as tomography, Errors, Layering};
use schemars::JsonSchema;
use serde::Serialize;

use super::analysis::Analysis;
use super::case::Case;
use super::history::HistoryChoice;
use super::images::Images;
use crate::Percentiles;

/// A variance that exceeds the uncorrected one by a smaller share is the same, within what draws can tell.
const HARM: f64 = 0.02;

/// The expected error of a controller over the whole pupil. With a series, it is that under the mean profile.
///
/// With `[control]` it is the loop's. Without, it is of one instant.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct BudgetResult {
    /// The rms error in each science direction.
    pub errors_nm: Vec<f64>,
    /// The weighted rms of `errors_nm` over the field.
    pub error_nm: f64,
    /// The standard error of `error_nm`, if it comes from Monte Carlo.
    pub uncertainty_nm: Option<f64>,
    /// The error bar that a measured profile's own error bars give `error_nm`.
    pub profile_uncertainty_nm: Option<f64>,
    /// Whether the figures are the Fourier model's quick estimate.
    pub is_approximate: bool,
    /// Whether tip and tilt count, in the errors and in the images.
    pub includes_tilt: bool,
    /// The system's extra error. It is in the Strehl ratios and the images, but in no other error.
    pub extra_error_nm: Option<f64>,
    /// The rms wavefront with no correction: over the whole pupil in a loop, and otherwise at the science points.
    pub uncorrected_nm: f64,
    /// The Maréchal Strehl ratio in each direction.
    pub strehl: Vec<f64>,
    /// The weighted mean of `strehl` over the field.
    pub strehl_mean: f64,
    /// The error terms over the continuous pupil, as rms over the field.
    pub breakdown: Breakdown,
    /// The standard error of each term but the model's, if they come from Monte Carlo.
    pub breakdown_uncertainty: Option<Breakdown>,
    /// The error terms in each direction.
    pub breakdowns: Vec<Breakdown>,
    /// The total of the error terms, which equals `error_nm`.
    pub whole_nm: f64,
    /// The long-exposure images' figures, if they were asked for.
    #[serde(flatten)]
    pub images: Option<Images>,
    /// The matrix's error in each direction at the science points alone, with no servo lag unless it predicts.
    pub errors_at_points_nm: Vec<f64>,
    /// The weighted rms of `errors_at_points_nm` over the field.
    pub error_at_points_nm: f64,
    /// The terms of `error_at_points_nm`.
    pub terms: Terms,
    /// The true layers' heights.
    pub heights_m: Vec<f64>,
    /// The true layers' fractions.
    pub fractions: Vec<f64>,
    /// The error that each true layer leaves. With the propagated noise, they add in quadrature as `terms` do.
    pub errors_by_height_nm: Vec<f64>,
    /// Each profile of a series.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<Row>,
    /// Percentiles of the rows' errors.
    pub percentiles_nm: Option<Percentiles>,
    /// Percentiles of the rows' Strehl ratios.
    pub strehl_percentiles: Option<Percentiles>,
    /// With `history`: the loop with no prediction, and then with each number of frames.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<HistoryChoice>,
    /// What the error does not include.
    pub notes: Vec<String>,
    /// Whether it leaves more than no correction would.
    #[serde(skip)]
    pub(crate) is_harmful: bool,
    #[serde(skip)]
    pub(crate) model: Option<altomo_turbulence::Profile>,
}

/// Parts of an error, which add in quadrature. A negative one lessens the error, and its square is taken off.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Terms {
    /// The sensors' noise, through the best possible reconstructor.
    pub noise_nm: f64,
    /// What the stars cannot see: the rest of that reconstructor's error.
    pub unseen_nm: f64,
    /// What the model costs beyond that; or a given matrix, beyond the best for these mirrors.
    pub model_nm: f64,
    /// What fitting the mirrors adds, if there are any.
    pub mirror_fit_nm: Option<f64>,
    /// With a true system: what it adds that the sensors and the mirrors are not where the matrix has them.
    pub geometry_nm: Option<f64>,
}

/// The error terms over the whole pupil, which add in quadrature.
///
/// A negative term lessens the error, as a wind can, and its square is subtracted.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Breakdown {
    /// Fitting: what the mirrors leave when the wavefront is known exactly.
    pub fitting_nm: f64,
    /// Aliasing: turbulence above the sensors' Nyquist frequency, which they report as lower frequencies.
    pub aliasing_nm: f64,
    /// Tomography: the turbulence below that frequency which the guide stars do not determine.
    pub tomography_nm: f64,
    /// The sensors' noise and the sodium's focus, through the loop's filter.
    pub noise_nm: f64,
    /// Servo lag: what the wind adds during the delay of the loop and its filter.
    pub lag_nm: f64,
    /// What a model, a wrong geometry or a given matrix leaves beyond the true atmosphere's own matrix.
    pub model_nm: f64,
}

impl Breakdown {
    fn new(variances: &tomography::Breakdown) -> Self {
        Self::from_terms(variances.terms().map(signed_nm))
    }

    /// How far each term moves if its variance is one standard error nearer to zero, or beyond it.
    fn uncertainty(variances: &tomography::Breakdown, errors: &tomography::Breakdown) -> Self {
        let sizes = variances.terms().map(f64::abs);
        Self::from_terms(std::array::from_fn(|term| {
            signed_nm(sizes[term]) - signed_nm(sizes[term] - errors.terms()[term])
        }))
    }

    fn from_terms([fitting_nm, aliasing_nm, tomography_nm, noise_nm, lag_nm, model_nm]: [f64; 6]) -> Self {
        Self { fitting_nm, aliasing_nm, tomography_nm, noise_nm, lag_nm, model_nm }
    }
}

impl Terms {
    fn new(case: &Case, Analysis { stages, .. }: &Analysis) -> Self {
        let fractions = stages.truth.profile.fractions();
        let [ideal, modelled, fitted, total] = stages.so_far().map(|residual| residual.under(&fractions));
        let is_given = case.options.matrix.is_some();
        Self {
            noise_nm: rms_nm(stages.ideal.noise),
            unseen_nm: rms_nm(ideal - stages.ideal.noise),
            model_nm: signed_nm(if is_given { total - fitted } else { modelled - ideal }),
            mirror_fit_nm: stages.fitted.is_some().then(|| signed_nm(fitted - modelled)),
            geometry_nm: (stages.mismatched.is_some() && !is_given).then(|| signed_nm(total - fitted)),
        }
    }
}

impl BudgetResult {
    pub(super) fn new(case: &Case, analysis: Analysis, images: Option<Images>) -> Self {
        let notes = notes(case, &analysis);
        let terms = Terms::new(case, &analysis);
        let Analysis { error_terms, stages, rows, history } = analysis;
        let truth = case.budget.truth();
        let fractions = truth.profile.fractions();
        let variance = error_terms.over_field.total();
        let variances = Vec::from_iter(error_terms.by_direction.iter().map(tomography::Breakdown::total));
        let strehl: Vec<f64> = variances.iter().map(|&variance| case.real.strehl(variance)).collect();
        let last = stages.so_far()[3];
        let mut at_points = Errors::of(last, &stages.truth);
        if !stages.has_directions {
            at_points.spread_like(&variances, &truth.weights);
        }
        let uncorrected = Covariance::new(truth, Layering::Continuous).mean_variance(&truth.targets[0]);
        let by_height = last.by_height.iter().zip(&fractions);
        Self {
            errors_nm: variances.into_iter().map(rms_nm).collect(),
            error_nm: rms_nm(variance),
            uncertainty_nm: error_terms.uncertainty.map(|error| uncertainty_nm(variance, error)),
            profile_uncertainty_nm: profile_uncertainty(case, &error_terms.over_field, &last.by_height)
                .map(|error| uncertainty_nm(variance, error)),
            is_approximate: case.is_fourier(),
            includes_tilt: case.real.includes_tilt(),
            extra_error_nm: case.real.file().science.extra_error_nm,
            uncorrected_nm: rms_nm(if case.servo().is_some() { uncorrected } else { last.uncorrected }),
            is_harmful: variance > (1.0 + HARM) * uncorrected,
            strehl_mean: weighted_mean(strehl.iter().copied(), &truth.weights),
            breakdown: Breakdown::new(&error_terms.over_field),
            breakdown_uncertainty: error_terms
                .standard_errors
                .map(|errors| Breakdown::uncertainty(&error_terms.over_field, &errors)),
            breakdowns: error_terms.by_direction.iter().map(Breakdown::new).collect(),
            whole_nm: rms_nm(variance),
            errors_at_points_nm: at_points.by_direction.into_iter().map(rms_nm).collect(),
            error_at_points_nm: rms_nm(at_points.mean),
            errors_by_height_nm: by_height.map(|(variance, fraction)| rms_nm(variance * fraction)).collect(),
            heights_m: truth.profile.heights(),
            percentiles_nm: Percentiles::of(&rows, |row| row.error_nm),
            strehl_percentiles: Percentiles::of(&rows, |row| row.strehl),
            model: case.model.as_ref().map(|model| model.profile.clone()),
            notes,
            terms,
            strehl,
            images,
            fractions,
            rows,
            history,
        }
    }
}

/// The error bar that a measured profile gives the variance, from the variance that a whole atmosphere leaves at each height.
///
/// What the turbulence leaves grows with its strength, which r0 gives. The part that it leaves only because it is high
/// grows with the moment that the isoplanatic angle gives. The two errors are taken to go together.
fn profile_uncertainty(case: &Case, total: &tomography::Breakdown, by_height: &[f64]) -> Option<f64> {
    let [of_r0, of_angle] = case.real.extras().relative_errors;
    let of_r0 = of_r0.filter(|_| case.series.is_none())?;
    let turbulent = (total.total() - total.noise).max(0.0);
    let least = by_height.iter().copied().fold(f64::INFINITY, f64::min);
    let fractions = case.budget.truth().profile.fractions();
    let aloft = by_height
        .iter()
        .zip(fractions)
        .map(|(own, fraction)| fraction * (own - least))
        .sum::<f64>()
        .min(turbulent);
    Some(5.0 / 3.0 * ((turbulent - aloft) * of_r0 + aloft * of_angle.unwrap_or(of_r0)))
}

/// What the error leaves out, and then whatever else its reader should know.
fn notes(case: &Case, Analysis { error_terms, history, .. }: &Analysis) -> Vec<String> {
    let has_loop = case.servo().is_some();
    // A gain of under a nanometre is printed as none.
    let has_gains = |own: &tomography::Breakdown| own.terms().iter().any(|&term| signed_nm(term) < -0.5);
    let notes = [
        (case.is_fourier(), "This is the Fourier model's estimate, which is usually good to 10%."),
        (
            case.plant.mirrors().is_none(),
            "The system has no mirror, so all turbulence that is too fine for the sensors counts as aliasing.",
        ),
        (
            case.filtered.is_some(),
            "The Kalman filter's total is simulated. The first four terms, and the errors at points and by height, are those of the best matrix with no delay. The servo lag is what the filter leaves beyond them: it is negative, and its square is subtracted, where past frames gain more than the delay loses.",
        ),
        (
            case.filtered.is_none() && error_terms.by_direction.iter().any(has_gains),
            "A negative term lessens the error, as when a wind blows from a guide star towards the target. Its square is subtracted.",
        ),
        (
            has_loop && case.truth.profile.lacks_directions(),
            "The winds have no directions, so the servo lag is the mean over all of them.",
        ),
        (
            !has_loop && !history.is_empty(),
            "Only the errors for each history include servo lag; compare them with the first row of that table.",
        ),
    ];
    let others = notes.into_iter().filter(|(holds, _)| *holds).map(|(_, words)| words.to_owned());
    [omitted_errors(&case.plant)].into_iter().chain(others).collect()
}
