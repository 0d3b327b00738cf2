//! `profile`, for people.

use altomo_profiling::CovarianceMaps;
use altomo_report::{Axis, Chart, Figure, Page, Series, counted, significant};
use altomo_system::System;

use super::parts::{against_height, by_height, covariance_maps, cumulative};
use super::summary::{Column, Present, Summary, column, numbers};
use super::winds::{wind_figures, wind_legend, wind_table};
use crate::{ProfileResult, Verdict};

/// The seeing, and as much of the heights as the stars can tell.
fn lead(result: &ProfileResult) -> String {
    let frames = counted(result.frames, "frame");
    if result.verdict == Verdict::Unusable {
        return format!(
            "This profile of {frames} is unusable, for the reason in the first warning. Its figures do not describe the atmosphere."
        );
    }
    // Nothing finer is known than a bin, the lowest of which is half as deep, or than the stars resolve.
    let heights = result.resolution_m.map_or_else(String::new, |resolution| {
        let top = result.bin_m.map_or(resolution, |bin| bin / 2.0);
        let low = result.heights_m.iter().zip(&result.fractions).filter(|(height, _)| **height <= top);
        let share = low.fold(0.0, |share, (_, fraction)| share + fraction);
        format!(", and {:.0}% of the turbulence is below {:.1} km", 100.0 * share, top / 1e3)
    });
    format!(
        "From {frames}, the seeing is {:.2} arcsec{heights}. The verdict is {}.",
        result.seeing_arcsec, result.verdict
    )
}

fn layer_table(result: &ProfileResult) -> [Column; 5] {
    let note = |height: &f64| match result.bin_m.and(result.resolved_up_to_m) {
        Some(top) if *height > top => "unresolved",
        _ if result.ambiguous_heights_m.contains(height) => "ambiguous",
        _ => "",
    };
    [
        numbers("Height (m)", &result.heights_m, 0),
        numbers("Cn² fraction", &result.fractions, 3),
        numbers("Fraction's error bar", &result.fraction_errors, 3),
        column("Cn² dh (m^1/3)", result.cn2dh.iter().map(|&own| significant(own, 3))),
        column("Note", result.heights_m.iter().map(note)),
    ]
}

fn sensor_table(result: &ProfileResult, system: &System) -> [Column; 3] {
    let sensor = |(index, star): (usize, &altomo_io::Star)| {
        let unit = if star.noise_nm.is_some() { "nm" } else { "arcsec" };
        if result.excluded_stars.contains(&(index + 1)) {
            ("left out".into(), "-".into())
        } else if result.unfitted_stars.contains(&(index + 1)) {
            ("not fitted".into(), "-".into())
        } else {
            (format!("{} {unit}", significant(result.noise[index], 3)), format!("{:.3}", result.gains[index]))
        }
    };
    let (noise, gains): (Vec<_>, Vec<_>) = system.file().stars.iter().enumerate().map(sensor).unzip();
    [
        column("Guide star", 1..=noise.len()),
        column("Sensor noise (rms)", noise),
        column("Relative gain", gains),
    ]
}

impl Present for ProfileResult {
    fn summary(&self, system: &System) -> Summary {
        let with_error = |value: Option<f64>, error: Option<f64>| {
            value.zip(error).map(|(value, error)| format!("{value:.2} ± {error:.2}"))
        };
        let angle = with_error(self.isoplanatic_angle_arcsec, self.isoplanatic_angle_error_arcsec);
        let gain = with_error(self.interaction_gain, self.interaction_gain_error);
        let factor = self.outer_scale_error_factor;
        let within = format!("m, within a factor {:.1}", factor.unwrap_or_default());
        let dome = (self.dome_cn2dh > 0.0).then(|| format!("{:.2e}", self.dome_cn2dh));
        let fixes = format!(
            "To correct the system file, make these changes in it, or give each to --set: {}",
            self.mends.join(" ")
        );
        let resolution = self.resolution_m.zip(self.resolved_up_to_m).map(|(step, top)| {
            format!(
                "Heights are above the telescope. The stars resolve {step:.0} m in height, up to {top:.0} m."
            )
        });
        let has_given_heights =
            resolution.is_some() && self.bin_m.is_none() && self.height_errors_m.is_empty();
        let heights = has_given_heights
            .then_some("The heights are the system file's `model.heights_m`, and were not fitted.");
        let noise = "An empty layer may hide as much as the occupied layers' error bars. A sensor's noise is poorly measured \
                     where the turbulence swamps it, and then matters little.";
        let misfit = "(relative rms beyond statistical scatter; over 0.15 may be a poor fit)";
        let reference = "Figures are for 500 nm and the zenith. The truth is within two error bars about nine times in ten.";
        Summary::new(lead(self))
            .table(layer_table(self))
            .table(wind_table(&self.heights_m, &self.winds, [&self.height_errors_m, &self.wind_errors_m_s]))
            .table(sensor_table(self, system))
            .figure("r0", format!("{:.3} ± {:.3}", self.r0_m, self.r0_error_m), "m")
            .number("Seeing", self.seeing_arcsec, 2, "arcsec")
            .figure("Isoplanatic angle", angle, "arcsec")
            .number("Coherence time", self.coherence_time_ms, 1, "ms")
            .figure("Interaction matrix gain", gain, "(true response over the matrix's)")
            .figure("Loop delay", with_error(self.delay_frames, self.delay_frames_error), "frames")
            .number("Outer scale", factor.and(Some(self.outer_scale_m)), 0, &within)
            .number("Outer scale at the ground", self.ground_outer_scale_m, 1, "m")
            .figure("Dome Cn² dh", dome, "m^1/3")
            .number("Covariance misfit", self.goodness_of_fit.misfit, 2, misfit)
            .notes([reference, noise])
            .notes(resolution)
            .notes(heights)
            .notes(wind_legend(&self.winds))
            .notes((!self.mends.is_empty()).then_some(fixes))
    }

    fn illustrate(&self, _system: &System, page: Page) -> Page {
        let bars = Series::horizontal_bars("", against_height(&self.fractions, &self.heights_m))
            .x_errors(self.fraction_errors.clone());
        let mut profile = by_height("The profile", "Cn² fraction").series(bars);
        if let Some(top) = self
            .resolved_up_to_m
            .filter(|top| self.height_errors_m.is_empty() && self.heights_m.iter().any(|height| height > top))
        {
            profile = profile.guide_y(top / 1e3, "unresolved above");
        }
        let below = by_height("Turbulence below each height", "Cumulative fraction")
            .series(Series::line("", cumulative(&self.fractions, &self.heights_m)));
        let of_profile = "The truth lies within two error bars about nine times in ten.";
        let of_below = "Neighbouring layers trade turbulence, so this is better known than any one of them.";
        let page = page
            .section("The profile")
            .figure(Figure::new("profile", profile, of_profile))
            .figure(Figure::new("cumulative", below, of_below));
        self.maps.iter().fold(wind_figures(self, page), maps)
    }
}

fn maps(page: Page, maps: &CovarianceMaps) -> Page {
    let measured = along_baseline(maps, &maps.measured);
    let cut = Chart::new(
        "Along the stars' baseline",
        Axis::new("Separation (subapertures)"),
        Axis::new("Covariance over its peak"),
    )
    .series(Series::markers("Measured", measured))
    .series(Series::line("Fitted", along_baseline(maps, &maps.fitted)));
    let [first, second] = maps.stars.map(|star| star + 1);
    let page = page.section("Measured against fitted covariance").paragraph(format!(
        "Between stars {first} and {second}, the widest pair. Each layer makes a peak, displaced in \
         proportion to its height."
    ));
    covariance_maps(page, "map", maps).figure(Figure::new(
        "map-cut",
        cut,
        "The maps' cells on the line along which the layers' peaks lie.",
    ))
}

/// A map's values in the cells nearest to the line through its middle, against their lag along it.
fn along_baseline(maps: &CovarianceMaps, values: &[f64]) -> Vec<[f64; 2]> {
    let [x, y] = maps.baseline;
    let longer = x.abs().max(y.abs());
    let step = if longer > 0.0 { [x / longer, y / longer] } else { [1.0, 0.0] };
    let middle = (maps.side / 2) as f64;
    let point = |index: usize| {
        let steps = index as f64 - middle;
        let [column, row] = step.map(|step| (middle + steps * step).round() as usize);
        [steps * step[0].hypot(step[1]), values[row * maps.side + column]]
    };
    (0..maps.side).map(point).collect()
}
