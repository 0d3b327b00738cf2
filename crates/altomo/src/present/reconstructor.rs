//! `reconstructor`, for people.

use altomo_report::{Axis, Chart, Figure, Page, Series, counted};
use altomo_system::System;

use super::mirrors::{command_figure, mirror_table, stroke_and_conditioning, stroke_legend};
use super::parts::{against_height, by_height, from_zero, plane_map};
use super::summary::{Present, Summary};
use crate::{ReconstructorResult, Stability};

impl Present for ReconstructorResult {
    fn summary(&self, system: &System) -> Summary {
        let size = |[rows, columns]: [usize; 2]| format!("{rows} x {columns}");
        let layers = counted(self.model.layers().len(), "layer");
        let (lead, names) = if self.is_applied {
            let frames = counted(self.shape[0], "frame");
            (
                format!("Estimated the wavefronts in {frames}, with a model of {layers}."),
                ["Wavefronts", "Commands"],
            )
        } else {
            let built = if self.filter.is_some() {
                "Designed the Kalman filter"
            } else {
                "Built the minimum-variance matrix"
            };
            let lead = format!("{built} for a model of {layers}.");
            (lead, ["Reconstructor (to wavefront)", "Control matrix (to commands)"])
        };
        let stable = self.stability.as_ref().filter(|own| own.is_stable);
        let gains = stable.map(|own| own.sensor_gain_range).map(|[min, max]| format!("{min:.2} to {max:.2}"));
        let best = "(of least error, in tenths up to 1; the margins are for the gain in use)";
        let shift_unit =
            format!("m on the pupil (a subaperture is {:.3} m)", system.optics().finest().pitch());
        Summary::new(lead)
            .table(mirror_table(&self.mirrors))
            .figure(names[0], self.has_arrays().then(|| size(self.shape)), "")
            .figure(names[1], self.control_shape.filter(|_| self.has_arrays()).map(size), "")
            .filter(self.filter)
            .figure("Stable for optical gains of", gains, "(the sensors' true gain over the assumed one)")
            .number(
                "Stable for a mirror-to-sensor shift up to",
                stable.map(|own| own.shift_margin_m),
                3,
                &shift_unit,
            )
            .figure(
                "Best loop gain",
                self.stability
                    .as_ref()
                    .filter(|_| self.filter.is_none())
                    .map(|own| own.best_gain.to_string()),
                best,
            )
            .notes(stroke_legend(&self.mirrors))
            .notes(&self.layout)
            .notes(
                (!self.is_kept && self.has_arrays())
                    .then_some("Nothing was written: add --out DIR to keep the arrays."),
            )
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let sensor = &system.optics().targets[0].sensor;
        let (title, caption) = match self.is_applied {
            true => ("The first wavefront", "The estimate for the first frame."),
            false => (
                "One column of the matrix",
                "The first wavefront's response to one unit of one of the first star's values.",
            ),
        };
        let across = sensor.mask().across();
        let mut grid = vec![f64::NAN; across * across];
        let cells = sensor.mask().cells().iter().zip(&self.preview.wavefront);
        cells.for_each(|([x, y], &value)| grid[y * across + x] = value);
        let edges = || (0..=across).map(|edge| (edge as f64 - across as f64 / 2.0) * sensor.pitch());
        let map = plane_map(title, [edges(), edges()], grid);
        let bars =
            Series::horizontal_bars("", against_height(&self.model.fractions(), &self.model.heights()));
        let layers = by_height("The model", "Fraction").series(bars);
        let layers = Figure::new("model", layers, "The layers that it assumes.");
        let page = page.section("The reconstructor");
        if !self.has_arrays() {
            return page.figure(layers);
        }
        let page = page.figure(Figure::new("sample", map, caption)).figure(layers);
        let page = self.stability.iter().fold(self.commands(system, page), gain_figure);
        stroke_and_conditioning(&self.mirrors, page)
    }
}

impl ReconstructorResult {
    fn has_arrays(&self) -> bool {
        self.is_applied || self.filter.is_none()
    }

    fn commands(&self, system: &System, mut page: Page) -> Page {
        if !self.actuators.is_empty() {
            page = page.section("The mirrors");
        }
        let cause = if self.is_applied { "for the first frame" } else { "for the same unit value" };
        let mut commands = self.preview.commands.as_slice();
        for (index, (&count, positions)) in self.actuators.iter().zip(&self.preview.positions).enumerate() {
            let own = commands.split_off(..count).unwrap_or_default();
            let range =
                system.optics().mirrors.get(index).map_or(0.0, |mirror| mirror.height * system.airmass());
            let title = format!("Mirror {}, at {:.1} km", index + 1, range / 1e3);
            let caption = format!("Its {} {cause}, which cancel the turbulence.", counted(count, "command"));
            let name = format!("mirror-{}", index + 1);
            page = page.figure(command_figure(name, &title, "Command", own, positions.as_deref(), &caption));
        }
        page
    }
}

fn gain_figure(page: Page, stability: &Stability) -> Page {
    let chart = Chart::new("Error against gain", from_zero("Gain"), Axis::new("Error (nm)"))
        .series(Series::line_markers("", stability.errors_nm.iter().copied()))
        .guide_x(stability.gain, "In use");
    let caption = "Servo lag against noise, over one short simulated record that all the gains share. The curve's shape is more reliable than its level.";
    page.figure(Figure::new("gain", chart, caption))
}
