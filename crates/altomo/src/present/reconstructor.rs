//! `reconstructor`, for people.

use altomo_geometry::{Mask, Mirror};
use altomo_report::{Figure, Heatmap, Page, Series};

use super::parts::{against_height, by_height, plane_map};
use super::summary::{Present, Summary};
use crate::words::counted;
use crate::{ReconstructorResult, System};

impl Present for ReconstructorResult {
    fn summary(&self, _system: &System) -> Summary {
        let size = |[rows, columns]: [usize; 2]| format!("{rows} x {columns}");
        let layers = counted(self.model.layers().len(), "layer");
        let (lead, names) = if self.is_applied {
            let frames = counted(self.shape[0], "frame");
            (
                format!("Estimated the wavefronts in {frames}, with a model of {layers}."),
                ["Wavefronts", "Commands"],
            )
        } else {
            let lead = format!("Built the minimum-variance matrix for a model of {layers}.");
            (lead, ["Reconstructor", "Control matrix"])
        };
        Summary::new(lead)
            .figure(names[0], size(self.shape), "")
            .figure(names[1], self.control_shape.map(size), "")
            .notes(&self.layout)
            .notes((!self.is_kept).then_some("Nothing was written: add --out DIR to keep the arrays."))
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let sensor = &system.optics.targets[0].sensor;
        let (title, caption) = match self.is_applied {
            true => ("The first wavefront", "The estimate for the first frame."),
            false => (
                "One column of the matrix",
                "The first wavefront's response to one unit of one of the first star's values.",
            ),
        };
        let map = map_on(sensor.mask(), sensor.pitch(), &self.sample.wavefront, title, "Path (nm)");
        let bars =
            Series::horizontal_bars("", against_height(&self.model.fractions(), &self.model.heights()));
        let layers = by_height("The model", "Fraction").series(bars);
        let page = page
            .section("The reconstructor")
            .figure(Figure::new("sample", map, caption))
            .figure(Figure::new("model", layers, "The layers that it assumes."));
        self.mirrors(system, page)
    }
}

impl ReconstructorResult {
    fn mirrors(&self, system: &System, mut page: Page) -> Page {
        if !system.optics.mirrors.is_empty() {
            page = page.section("The mirrors");
        }
        let mut commands = self.sample.commands.as_slice();
        for (number, mirror) in (1..).zip(&system.optics.mirrors) {
            let own = commands.split_off(..mirror.mask.cells().len()).unwrap_or_default();
            let title = format!("Mirror {number}, at {:.1} km", mirror.height * system.airmass() / 1e3);
            let map = map_on(&mirror.mask, mirror.pitch, own, &title, "Command");
            page = page.figure(Figure::new(format!("mirror-{number}"), map, self.mirror_caption(mirror)));
        }
        page
    }

    fn mirror_caption(&self, mirror: &Mirror) -> String {
        let cause = if self.is_applied { "for the first frame" } else { "for the same unit value" };
        let is_moved = mirror.rotation != 0.0 || mirror.shift != [0.0; 2];
        let axes = if is_moved { " The axes are the mirror's own, before its turn and shift." } else { "" };
        format!(
            "The commands of its {} {cause}, which cancel the turbulence.{axes}",
            counted(mirror.mask.cells().len(), "actuator")
        )
    }
}

/// Values on the lit cells of a square grid about the axis.
fn map_on(mask: &Mask, pitch: f64, values: &[f64], title: &str, label: &str) -> Heatmap {
    let across = mask.across();
    let mut grid = vec![f64::NAN; across * across];
    mask.cells().iter().zip(values).for_each(|([x, y], &value)| grid[y * across + x] = value);
    let edges = || (0..=across).map(|edge| (edge as f64 - across as f64 / 2.0) * pitch);
    plane_map(title, [edges(), edges()], grid, label)
}
