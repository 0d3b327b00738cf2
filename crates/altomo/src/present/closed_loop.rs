//! `loop`, for people.

use altomo_eval::weighted_mean;
use altomo_report::{Axis, Chart, Figure, Page, Series};
use altomo_system::System;

use super::mirrors::{mirror_table, stroke_and_conditioning, stroke_legend};
use super::parts::{from_zero, has_field, strehl_map};
use super::summary::{Present, Summary};
use crate::LoopResult;

/// The most points in the curve through time.
const MAX_POINTS: usize = 1000;

impl Present for LoopResult {
    fn summary(&self, system: &System) -> Summary {
        let [gain, delay] = self.law;
        let reconstructor = if self.filter.is_some() {
            "with the Kalman filter".into()
        } else {
            format!("at a gain of {gain}")
        };
        let law = format!("{} frames {reconstructor} and a delay of {delay} frames", self.frames);
        let error = format!("{:.1} ± {:.1}", self.error_nm, self.uncertainty_nm);
        let lead = match (self.is_stable, self.diverged_at_frame) {
            (true, _) if self.error_nm > self.uncorrected_nm => format!(
                "The loop is worse than no correction: it leaves {error} nm of {:.0} nm over {law}.",
                self.uncorrected_nm
            ),
            (true, _) => {
                format!("The loop is stable, and leaves a wavefront error of {error} nm rms over {law}.")
            }
            (_, Some(frame)) => format!("The loop is unstable, and ran away at frame {frame} of {law}."),
            _ => format!("The loop is unstable, though it had not yet run away after {law}."),
        };
        let strehl = format!("{} at {} nm", system.strehl_label(), system.file().science.wavelength_nm);
        let scope = if system.includes_tilt() {
            "nm, over the science directions, with tip-tilt"
        } else {
            "nm, over the science directions, without tip-tilt"
        };
        let exposed = (!self.psf_strehl.is_empty())
            .then(|| weighted_mean(self.psf_strehl.iter().copied(), &system.optics().weights));
        Summary::new(lead)
            .table(mirror_table(&self.mirrors))
            .figure("Error", self.is_stable.then_some(error), scope)
            .number(&strehl, self.is_stable.then_some(self.strehl_mean), 3, "by Maréchal's approximation")
            .number(
                &format!("{} of the long-exposure PSF", system.strehl_label()),
                exposed,
                3,
                "at the same wavelength",
            )
            .number("Uncorrected error", self.uncorrected_nm, 0, "nm")
            .number("Largest pole", self.pole_radius, 3, "(modulus; the loop is stable below 1)")
            .filter(self.filter)
            .notes(stroke_legend(&self.mirrors))
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let run = self.by_frame_nm.len().div_ceil(MAX_POINTS);
        let rms = |errors: &[f64]| {
            (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
        };
        let points =
            self.by_frame_nm.chunks(run).enumerate().map(|(index, own)| [(index * run) as f64, rms(own)]);
        let chart = Chart::new(
            "The residual through time",
            from_zero("Frame").integers(),
            Axis::new("Error (nm)").log(),
        )
        .series(Series::line("", points));
        let (chart, ending) = match self.is_stable {
            true => (
                chart.guide_x(self.settling_frames as f64, "Settled"),
                "Only the frames after it has settled are scored.",
            ),
            false => (chart, "The loop is unstable, so it never settles."),
        };
        let caption = format!("The rms error over the field, from flat mirrors on. {ending}");
        let mut page = page.section("The loop").figure(Figure::new("residual", chart, caption));
        if self.is_stable && has_field(system) {
            let map = strehl_map(system, &self.strehl);
            page = page.figure(Figure::new("strehl", map, "Once the loop has settled."));
        }
        stroke_and_conditioning(&self.mirrors, page)
    }
}
