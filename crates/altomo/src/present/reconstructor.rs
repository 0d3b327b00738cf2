//! `reconstructor`, for people.

use altomo_report::{Axis, Figure, Heatmap, Page, Series};

use super::parts::{against_height, by_height};
use super::{Present, Summary, counted};
use crate::{ReconstructorResult, System};

impl Present for ReconstructorResult {
    fn summary(&self, _system: &System) -> Summary {
        let (size, layers) = (
            |[rows, columns]: [usize; 2]| format!("{rows} x {columns}"),
            counted(self.model.layers().len(), "layer"),
        );
        let (lead, names) = match self.is_applied {
            true => (
                format!(
                    "Estimated the wavefronts in {}, with a model of {layers}.",
                    counted(self.shape[0], "frame")
                ),
                ["Wavefronts", "Commands"],
            ),
            false => (
                format!("Built the minimum-variance matrix for a model of {layers}."),
                ["Reconstructor", "Control matrix"],
            ),
        };
        let summary = Summary::new(lead).figure(names[0], size(self.shape), "");
        let summary = self
            .control_shape
            .iter()
            .fold(summary, |summary, &shape| summary.figure(names[1], size(shape), ""));
        let summary = self.layout.iter().fold(summary, Summary::note);
        if self.is_kept {
            summary
        } else {
            summary.note("Nothing was written: add --out DIR to keep the arrays.")
        }
    }

    fn illustrate(&self, system: &System, page: Page) -> Page {
        let sensor = &system.optics.targets[0].sensor;
        let mut grid = vec![f64::NAN; sensor.mask().across().pow(2)];
        sensor
            .mask()
            .cells()
            .iter()
            .zip(&self.sample)
            .for_each(|([x, y], &value)| grid[y * sensor.mask().across() + x] = value);
        let edges =
            || (0..=sensor.mask().across()).map(|edge| sensor.centre([edge, 0])[0] - sensor.pitch() / 2.0);
        let (title, caption) = match self.is_applied {
            true => ("The first wavefront", "The estimate for the first frame."),
            false => (
                "One column of the matrix",
                "The first wavefront's response to one unit of one of the first star's values.",
            ),
        };
        let map =
            Heatmap::grid(title, Axis::new("x (m)"), Axis::new("y (m)"), edges(), edges(), grid, "Path (nm)")
                .diverging()
                .equal_aspect();
        let layers = by_height("The model", "Fraction").series(Series::horizontal_bars(
            "",
            against_height(&self.model.fractions(), &self.model.heights()),
        ));
        page.section("The reconstructor").figure(Figure::new("sample", map, caption)).figure(Figure::new(
            "model",
            layers,
            "The layers that it assumes.",
        ))
    }
}
