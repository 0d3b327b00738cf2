//! A measured profile in the units that users quote.

use altomo_formats::profile::MEASURED_COLUMNS;
use altomo_geometry::ARCSEC;
use altomo_profiling::{Calibration, CovarianceMaps};
use altomo_report::Table;
use altomo_system::{Flaws, LayerWinds, System, status_name};
use altomo_telemetry::Defect;
use altomo_turbulence::strength::{cn2dh_from_r0, r0_of_multiple, seeing_from_r0};
use altomo_turbulence::{Layer, Profile};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::fix::arguments;
use crate::{Examination, Finding, ProfileFit, Subject, Verdict};

/// A loop's gain that is known less well than this says nothing.
const MAX_GAIN_ERROR: f64 = 0.3;

/// A measured profile, at 500 nm and at zenith. As JSON it serves as a `--model` or a `--profile`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ProfileResult {
    /// How far the profile can be trusted.
    #[serde(default)]
    pub verdict: Verdict,
    /// What the user should know, the most severe first.
    #[serde(default)]
    pub findings: Vec<Finding>,
    /// The heights that were given, or each bin's mean height. Turbulence that is too high to
    /// resolve is a last layer, at a nominal height.
    pub heights_m: Vec<f64>,
    /// Each layer's share of the turbulence.
    pub fractions: Vec<f64>,
    /// The error bar of each fraction. The truth is within two error bars about nine times in ten.
    pub fraction_errors: Vec<f64>,
    /// Each layer's integral of Cn², in m^(1/3).
    pub cn2dh: Vec<f64>,
    /// With `wind`: how each layer moves.
    #[serde(flatten)]
    pub winds: LayerWinds,
    /// With `wind`: each height's error bar.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub height_errors_m: Vec<f64>,
    /// With `wind`: the error bar of each wind, as a vector.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub wind_errors_m_s: Vec<f64>,
    /// With `wind`, if any was found: the coherence time, for this r0 and these winds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coherence_time_ms: Option<f64>,
    /// With `wind`: the ages of the frames that were compared.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub wind_lags_frames: Vec<usize>,
    /// In closed loop, if the data can tell: the true response of the sensors to the mirrors, over the interaction matrix's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interaction_gain: Option<f64>,
    /// The error bar of `interaction_gain`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interaction_gain_error: Option<f64>,
    /// In closed loop, if the data can tell: the frames from a recorded command to the measurement that sees it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_frames: Option<f64>,
    /// The error bar of `delay_frames`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_frames_error: Option<f64>,
    /// The Fried parameter.
    pub r0_m: f64,
    /// The error bar of `r0_m`. It does not include any error in the sensors' `scale`.
    pub r0_error_m: f64,
    /// The seeing, `0.98 λ / r0`.
    pub seeing_arcsec: f64,
    /// The isoplanatic angle; `None` if all the turbulence is at the ground.
    pub isoplanatic_angle_arcsec: Option<f64>,
    /// The error bar of the isoplanatic angle.
    pub isoplanatic_angle_error_arcsec: Option<f64>,
    /// The outer scale: the system's, unless it was fitted.
    pub outer_scale_m: f64,
    /// The error bar of a fitted outer scale, as a factor either way.
    pub outer_scale_error_factor: Option<f64>,
    /// The ground layer's own outer scale, if the data show that it differs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ground_outer_scale_m: Option<f64>,
    /// The fraction of the turbulence that is too high for the guide stars to resolve.
    pub unresolved_fraction: f64,
    /// The error bar of the height that is assigned to the unresolved turbulence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unresolved_height_error_m: Option<f64>,
    /// The height above which the guide stars resolve no layers.
    pub resolved_up_to_m: Option<f64>,
    /// The least difference in height that the stars resolve.
    pub resolution_m: Option<f64>,
    /// The width of the bins, if the heights were not given.
    pub bin_m: Option<f64>,
    /// Given heights that the stars cannot tell from others.
    pub ambiguous_heights_m: Vec<f64>,
    /// Turbulence inside the dome, if it was fitted, in m^(1/3). It is no part of the profile.
    pub dome_cn2dh: f64,
    /// Each sensor's noise, in nm or arcsec. One that took no part keeps the system's.
    pub noise: Vec<f64>,
    /// Each sensor's gain, relative to the others'.
    pub gains: Vec<f64>,
    /// By how many frames each sensor is behind the others.
    #[serde(default)]
    pub lags_frames: Vec<isize>,
    /// Frames used.
    pub frames: usize,
    /// Frames left out, because a sensor gave nothing in them.
    pub dropped_frames: usize,
    /// Frames left out as outlying, dark, repeated or inconsistent, or for want of their commands.
    #[serde(default)]
    pub rejected_frames: usize,
    /// Values of the frames used that were left out as missing or as outliers.
    #[serde(default)]
    pub rejected_values: usize,
    /// Stars left out as faulty, counted from 1.
    #[serde(default)]
    pub excluded_stars: Vec<usize>,
    /// Half-open ranges of the measurements that were left out. A matrix made from this profile ignores them.
    #[serde(default)]
    pub dead_values: Vec<[usize; 2]>,
    /// The number of measurements in a frame. A journal of release 0.1 does not say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_values: Option<usize>,
    /// Stars whose noise and gain were not fitted, counted from 1. The excluded ones are among them.
    #[serde(default)]
    pub unfitted_stars: Vec<usize>,
    /// Subapertures or points left out, because they never changed or were often missing.
    pub dead_subapertures: usize,
    /// How well the model describes the data.
    pub goodness_of_fit: GoodnessOfFit,
    /// A convention for the data that fits far better than the system file's. It is never applied.
    pub better_convention: Option<String>,
    /// Overrides of the system file, such as `star.2.axes=-x,-y`, that fix what the findings name.
    #[serde(default)]
    pub mends: Vec<String>,
    /// Whether the fit reached the greatest likelihood.
    #[serde(default = "assume_converged")]
    pub scoring_converged: bool,
    /// Why the fit stopped: `converged`, `iteration_limit` or `stalled`. A journal of release 0.1 does not say.
    pub scoring_status: Option<String>,
    /// The measured and fitted covariance maps of the widest pair of stars, if they were asked for.
    #[serde(skip)]
    pub maps: Option<CovarianceMaps>,
    /// With winds: the maps of one sensor against itself at the longest time lag.
    #[serde(skip)]
    pub lagged_maps: Option<CovarianceMaps>,
}

/// A stored result that lacks `scoring_converged` counts as converged.
fn assume_converged() -> bool {
    true
}

/// How well a profile describes the data.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GoodnessOfFit {
    /// The squared residual over what the scatter between parts of the record explains: near 1 if all.
    pub reduced_chi_square: f64,
    /// The rms relative error of the covariance beyond that scatter.
    pub misfit: f64,
    /// Whether both are large, in a record that is long enough to tell.
    pub is_poor: bool,
}

impl ProfileResult {
    pub(super) fn new(system: &System, subject: &Subject, examined: &Examination) -> Self {
        let Examination { diagnosis, findings, .. } = examined;
        let ProfileFit { measurement: measured, screen, counts, profiler, corrections, frames, .. } =
            &diagnosis.fit;
        let stated = &system.file().atmosphere;
        let resolution = profiler.resolution();
        let fitted = diagnosis.fit.stars();
        let left_out = |is_dropped: bool| {
            let counts = screen
                .rejected()
                .into_iter()
                .filter(|(defect, _)| (*defect == Defect::Dropped) == is_dropped);
            counts.map(|(_, count)| count).sum::<usize>()
        };
        let (heights_m, fractions): (Vec<f64>, Vec<f64>) =
            measured.layers.iter().map(|layer| (layer.height, layer.fraction)).unzip();
        let r0_m = r0_of_multiple(stated.r0_m, measured.strength);
        let (noise, gains) = diagnosis.fit.sensors(&system.file().stars);
        let unresolved: Option<&Layer> = measured.layers.last().filter(|_| measured.has_unresolved);
        let angle =
            Profile::new(&heights_m, &fractions).map(|profile| profile.isoplanatic_angle(r0_m) / ARCSEC);
        let winds = measured.winds.as_ref();
        let angle = angle.ok().filter(|angle| angle.is_finite() && resolution.is_some());
        let interaction =
            diagnosis.fit.interaction_gain().filter(|gain| gain.is_applied || gain.error < MAX_GAIN_ERROR);
        let delay = corrections.response.zip(subject.record.delay_frames(subject.frames.start));
        let delay = delay.map(|(found, stated)| {
            Calibration::new(
                stated + found.extra_delay.value,
                found.extra_delay.error,
                found.extra_delay.is_applied,
            )
        });
        let coherence_time = |moment: f64| {
            Some(1e3 * Profile::new(&[0.0], &[1.0]).ok()?.coherence_time(r0_m, &[moment.powf(0.6)]))
        };
        let mut lagged_maps = winds.and_then(|winds| winds.maps.clone());
        lagged_maps
            .iter_mut()
            .for_each(|maps| maps.stars = maps.stars.map(|star| diagnosis.fit.live.stars[star]));
        Self {
            winds: winds.map(|winds| LayerWinds::new(&winds.flows)).unwrap_or_default(),
            height_errors_m: winds.map(|winds| winds.height_errors.clone()).unwrap_or_default(),
            wind_errors_m_s: winds.map(|winds| winds.wind_errors.clone()).unwrap_or_default(),
            coherence_time_ms: winds
                .filter(|winds| winds.is_found)
                .and_then(|winds| coherence_time(winds.speed_moment)),
            wind_lags_frames: winds.map(|winds| winds.ages[1..].to_vec()).unwrap_or_default(),
            interaction_gain: interaction.map(|gain| gain.value),
            interaction_gain_error: interaction.map(|gain| gain.error),
            lagged_maps,
            cn2dh: fractions.iter().map(|fraction| fraction * cn2dh_from_r0(r0_m)).collect(),
            fraction_errors: measured.fraction_errors.clone(),
            r0_error_m: 0.6 * r0_m * measured.strength_error / measured.strength,
            seeing_arcsec: seeing_from_r0(r0_m) / ARCSEC,
            isoplanatic_angle_arcsec: angle,
            isoplanatic_angle_error_arcsec: angle.map(|angle| 0.6 * angle * measured.moment_error),
            delay_frames: delay.map(|delay| delay.value),
            delay_frames_error: delay.map(|delay| delay.error),
            ground_outer_scale_m: measured.ground_outer_scale.map(|scale| scale.value),
            unresolved_height_error_m: unresolved.map(|_| measured.unresolved_height_error.round()),
            lags_frames: (0..noise.len()).map(|star| diagnosis.fit.lag(star)).collect(),
            outer_scale_m: measured.outer_scale.map_or(stated.outer_scale_m, |scale| scale.value),
            outer_scale_error_factor: measured.outer_scale.map(|scale| scale.error_factor),
            unresolved_fraction: unresolved.map_or(f64::from(resolution.is_none()), |layer| layer.fraction),
            resolved_up_to_m: resolution.map(|resolution| resolution.top.round()),
            resolution_m: resolution.map(|resolution| resolution.step.round()),
            bin_m: measured.bin,
            ambiguous_heights_m: diagnosis.fit.ambiguous_heights(),
            dome_cn2dh: measured.dome_strength * cn2dh_from_r0(stated.r0_m),
            frames: *frames,
            dropped_frames: left_out(true),
            rejected_frames: left_out(false) + screen.frames() - frames,
            rejected_values: counts.iter().map(|counts| counts.missing + counts.outliers).sum(),
            excluded_stars: diagnosis.excluded.iter().map(|(star, _)| star + 1).collect(),
            dead_values: Flaws::leaving(&diagnosis.fit.live.values, &system.optics().guides).dead_values,
            frame_values: Some(system.measurements()),
            unfitted_stars: (1..=noise.len()).filter(|star| !fitted.contains(&(star - 1))).collect(),
            dead_subapertures: screen.dead_subapertures(),
            goodness_of_fit: GoodnessOfFit {
                reduced_chi_square: measured.goodness.reduced_chi_square,
                misfit: measured.goodness.misfit,
                is_poor: diagnosis.fit.is_poor(),
            },
            better_convention: diagnosis.convention.as_ref().map(|advice| advice.words()),
            scoring_converged: measured.goodness.is_converged && winds.is_none_or(|winds| winds.is_converged),
            scoring_status: Some(status_name(measured.goodness.status).into()),
            verdict: examined.verdict(),
            mends: findings.iter().flat_map(|finding| arguments(&finding.fix)).collect(),
            findings: findings.clone(),
            maps: None,
            heights_m,
            fractions,
            r0_m,
            noise,
            gains,
        }
    }

    /// The text of `profile.csv`, for data that gave their own `scales` or not. What is true of the whole profile is
    /// repeated in each row.
    pub fn csv(&self, scales: Option<&[f64]>) -> String {
        let plain = |values: &[f64]| values.iter().map(f64::to_string).collect::<Vec<_>>();
        let verdicts = if self.verdict == Verdict::Good { 0 } else { self.heights_m.len() };
        let repeated =
            |cell: String| vec![cell.clone(); if cell.is_empty() { 0 } else { self.heights_m.len() }];
        let dead_values = self.dead_values.iter().map(|[start, end]| format!("{start}..{end}"));
        let share = |error: Option<f64>, value: Option<f64>| {
            Vec::from_iter(error.zip(value).map(|(error, value)| format!("{}", error / value)))
        };
        let of_measurement = [
            plain(&self.noise),
            plain(&self.gains),
            self.excluded_stars.iter().map(usize::to_string).collect(),
            dead_values.collect(),
            self.frame_values.iter().map(usize::to_string).collect(),
            plain(scales.unwrap_or_default()),
            share(Some(self.r0_error_m), Some(self.r0_m)),
            share(self.isoplanatic_angle_error_arcsec, self.isoplanatic_angle_arcsec),
        ];
        let mut columns = vec![
            ("height_m", plain(&self.heights_m)),
            ("fraction", plain(&self.fractions)),
            ("fraction_error", plain(&self.fraction_errors)),
            ("cn2dh", self.cn2dh.iter().map(|strength| format!("{strength:e}")).collect()),
            ("wind_speed_m_s", plain(&self.winds.wind_speeds_m_s)),
            ("wind_direction_deg", plain(&self.winds.wind_directions_deg)),
            ("wind_spread_m_s", plain(&self.winds.wind_spreads_m_s)),
            ("decay_rate_per_s", plain(&self.winds.decay_rates_per_s)),
            ("height_error_m", plain(&self.height_errors_m)),
            ("wind_error_m_s", plain(&self.wind_errors_m_s)),
            ("verdict", vec![self.verdict.to_string(); verdicts]),
        ];
        columns.push(("outer_scale_m", repeated(self.outer_scale_m.to_string())));
        columns
            .extend(MEASURED_COLUMNS.into_iter().zip(of_measurement.map(|items| repeated(items.join(" ")))));
        columns.retain(|(_, cells)| !cells.is_empty());
        let row = |layer: usize| columns.iter().map(move |(_, cells)| &cells[layer]);
        (0..self.heights_m.len())
            .map(row)
            .fold(Table::new(columns.iter().map(|(name, _)| name)), Table::row)
            .csv()
    }
}
