//! A measured profile in the units that users quote.

use altomo_geometry::ARCSEC;
use altomo_profiling::{CovarianceMaps, Measurement, Profiler};
use altomo_report::Table;
use altomo_turbulence::strength::{cn2dh_from_r0, r0_of_multiple, seeing_from_r0};
use altomo_turbulence::{Layer, Profile};
use serde::{Deserialize, Serialize};

use crate::System;
use crate::data::Survey;

/// A fit is poor if its residual is both well beyond the record's own scatter and large in itself.
const POOR_CHI_SQUARE: f64 = 3.0;
const POOR_MISFIT: f64 = 0.2;

/// A measured profile, at 500 nm and at zenith. As JSON it serves as a `--model` or a `--profile`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProfileResult {
    /// The heights that were given, or each bin's mean height. Turbulence that is too high to
    /// place is a last layer, at a nominal height.
    pub heights_m: Vec<f64>,
    /// Each layer's share of the turbulence.
    pub fractions: Vec<f64>,
    /// Their error bars: the truth is within two of them about nine times in ten.
    pub fraction_errors: Vec<f64>,
    /// Each layer's integral of Cn², in m^(1/3).
    pub cn2dh: Vec<f64>,
    /// The Fried parameter.
    pub r0_m: f64,
    /// Its error bar, which knows nothing of errors in `scale`.
    pub r0_error_m: f64,
    /// `0.98 λ / r0`.
    pub seeing_arcsec: f64,
    /// The isoplanatic angle; `None` if all the turbulence is at the ground.
    pub isoplanatic_angle_arcsec: Option<f64>,
    /// The outer scale: the system's, unless it was fitted.
    pub outer_scale_m: f64,
    /// If it was fitted, its error bar as a factor either way.
    pub outer_scale_error_factor: Option<f64>,
    /// The share of the turbulence that is too high to place.
    pub unresolved_fraction: f64,
    /// The height above which that is so.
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
    /// Frames used.
    pub frames: usize,
    /// Frames left out, because a sensor gave nothing in them.
    pub dropped_frames: usize,
    /// Subapertures or points left out, because they never changed or were often missing.
    pub dead_subapertures: usize,
    /// How well the model describes the data.
    pub goodness_of_fit: GoodnessOfFit,
    /// A reading of the data that fits far better than the system file's. It is never applied.
    pub better_convention: Option<String>,
    #[serde(skip)]
    pub(crate) maps: Option<CovarianceMaps>,
}

/// How well a profile describes the data.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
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
    pub(super) fn new(
        system: &System,
        survey: &Survey,
        profiler: &Profiler,
        measured: &Measurement,
        frames: usize,
    ) -> Self {
        let (air, resolution, fit) = (&system.file.atmosphere, profiler.resolution(), measured.goodness);
        let (heights_m, fractions): (Vec<f64>, Vec<f64>) =
            measured.layers.iter().map(|layer| (layer.height, layer.fraction)).unzip();
        let r0_m = r0_of_multiple(air.r0_m, measured.strength);
        let mut noise: Vec<f64> = system.file.stars.iter().map(altomo_io::Star::noise).collect();
        let mut gains = vec![1.0; noise.len()];
        for (place, star) in profiler.selection().stars.iter().map(|&live| survey.stars[live]).enumerate() {
            (noise[star], gains[star]) = (noise[star] * measured.noise[place], measured.gains[place]);
        }
        let unresolved: Option<&Layer> = measured.layers.last().filter(|_| measured.has_unresolved);
        let angle =
            Profile::new(&heights_m, &fractions).map(|profile| profile.isoplanatic_angle(r0_m) / ARCSEC);
        Self {
            cn2dh: fractions.iter().map(|fraction| fraction * cn2dh_from_r0(r0_m)).collect(),
            fraction_errors: measured.fraction_errors.clone(),
            r0_error_m: 0.6 * r0_m * measured.strength_error / measured.strength,
            seeing_arcsec: seeing_from_r0(r0_m) / ARCSEC,
            isoplanatic_angle_arcsec: angle.ok().filter(|angle| angle.is_finite() && resolution.is_some()),
            outer_scale_m: measured.outer_scale.map_or(air.outer_scale_m, |scale| scale.value),
            outer_scale_error_factor: measured.outer_scale.map(|scale| scale.error_factor),
            unresolved_fraction: unresolved.map_or(f64::from(resolution.is_none()), |layer| layer.fraction),
            resolved_up_to_m: resolution.map(|resolution| resolution.top.round()),
            resolution_m: resolution.map(|resolution| resolution.step.round()),
            bin_m: measured.bin,
            ambiguous_heights_m: resolution
                .filter(|_| measured.bin.is_none())
                .map(|resolution| resolution.ambiguous(&heights_m))
                .unwrap_or_default(),
            dome_cn2dh: measured.dome_strength * cn2dh_from_r0(air.r0_m),
            frames: survey.frames,
            dropped_frames: frames - survey.frames,
            dead_subapertures: survey.dead_samples,
            goodness_of_fit: GoodnessOfFit {
                reduced_chi_square: fit.reduced_chi_square,
                misfit: fit.misfit,
                is_poor: !fit.is_brief
                    && fit.reduced_chi_square > POOR_CHI_SQUARE
                    && fit.misfit > POOR_MISFIT,
            },
            better_convention: None,
            maps: None,
            heights_m,
            fractions,
            r0_m,
            noise,
            gains,
        }
    }

    /// The text of `profile.csv`.
    pub(super) fn csv(&self) -> String {
        let row = |layer: usize| {
            let [height, fraction, error] = [&self.heights_m, &self.fractions, &self.fraction_errors]
                .map(|column| column[layer].to_string());
            [height, fraction, error, format!("{:e}", self.cn2dh[layer])]
        };
        (0..self.heights_m.len())
            .map(row)
            .fold(Table::new(["height_m", "fraction", "fraction_error", "cn2dh"]), Table::row)
            .csv()
    }
}
