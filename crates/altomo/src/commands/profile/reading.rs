//! Ways in which a file's axes and order can differ from what the system file says.

use altomo_geometry::{Point, Sensor, rotate};
use altomo_io::Order;
use altomo_numerics::Matrix;
use altomo_tomography::ranges;

use crate::System;
use crate::data::Survey;

/// A signed swap of the two axes: output axis `i` is `signs[i]` times input axis `i`, or the other one.
#[derive(Clone, Copy, PartialEq)]
struct Symmetry {
    swaps: bool,
    signs: [f64; 2],
}

const SAME: Symmetry = Symmetry { swaps: false, signs: [1.0; 2] };

impl Symmetry {
    fn all() -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(|swaps| {
            [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(|signs| Self { swaps, signs })
        })
    }

    fn source(self, axis: usize) -> usize {
        axis ^ usize::from(self.swaps)
    }

    fn of(self, point: Point) -> Point {
        [0, 1].map(|axis| self.signs[axis] * point[self.source(axis)])
    }

    fn is_mirror(self) -> bool {
        self.swaps != (self.signs[0] != self.signs[1])
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Reading {
    /// Whether slopes said to be in blocks are interleaved, or the other way about.
    regroups: bool,
    /// What is done to the slopes alone.
    slopes: Symmetry,
    /// The map from each star's stated position to its true one.
    sky: Symmetry,
}

pub(super) const STATED: Reading = Reading { regroups: false, slopes: SAME, sky: SAME };

impl Reading {
    /// The other ways to read slopes on the stated grid. Negating all of them changes no covariance.
    pub fn of_slopes() -> Vec<Self> {
        let both = |slopes| [false, true].map(|regroups| Self { regroups, slopes, sky: SAME });
        let readings = Symmetry::all().filter(|slopes| slopes.signs[1] > 0.0).flat_map(both);
        readings.filter(|&reading| reading != STATED).collect()
    }

    /// This reading with the grid turned or mirrored on the sky.
    pub fn on_other_skies(self) -> Vec<Self> {
        Symmetry::all().skip(1).map(|sky| Self { sky, ..self }).collect()
    }

    /// Which of a sensor's values, and with what sign, this reading puts at one place.
    fn source(self, sensor: &Sensor, order: Order, value: usize) -> Option<(usize, f64)> {
        let (cells, last) = (sensor.mask().cells(), sensor.mask().across() - 1);
        let (axis, cell) = (value / cells.len(), cells[value % cells.len()]);
        let moved = [0, 1].map(|axis| {
            if self.sky.signs[axis] > 0.0 {
                cell[self.sky.source(axis)]
            } else {
                last - cell[self.sky.source(axis)]
            }
        });
        let place = sensor.mask().position(moved)?;
        if sensor.channels() == 1 {
            return Some((place, 1.0));
        }
        let turned = self.sky.source(axis);
        let (axis, sign) = (self.slopes.source(turned), self.sky.signs[turned] * self.slopes.signs[turned]);
        let value = match (self.regroups, order) {
            (false, _) => axis * cells.len() + place,
            (true, Order::Xy) => 2 * place + axis,
            (true, Order::Yx) => (2 * place + axis + cells.len()) % (2 * cells.len()),
            (true, Order::Interleaved) => {
                (axis * cells.len() + place) % 2 * cells.len() + (axis * cells.len() + place) / 2
            }
        };
        Some((value, sign))
    }

    /// Frames of the live system, read this way. Values that it finds dead or unlit are zero.
    pub fn applied(self, system: &System, survey: &Survey, frames: &Matrix) -> Matrix {
        let ranges = ranges(&system.optics.guides);
        let source = |&value: &usize| {
            let star = ranges.partition_point(|range| range.end <= value);
            let (own, sign) = self.source(
                &system.optics.guides[star].sensor,
                system.file.stars[star].order,
                value - ranges[star].start,
            )?;
            Some((survey.values.binary_search(&(ranges[star].start + own)).ok()?, sign))
        };
        let sources: Vec<Option<(usize, f64)>> = survey.values.iter().map(source).collect();
        Matrix::from_fn(frames.nrows(), frames.ncols(), |value, frame| {
            sources[value].map_or(0.0, |(source, sign)| sign * frames[(source, frame)])
        })
    }

    /// What is wrong and how to mend it, in the terms of one of the system's stars.
    pub fn describe(self, system: &System, star: usize) -> String {
        let parts = [
            (self.regroups || self.slopes.swaps).then(|| self.grouping(system.file.stars[star].order).into()),
            (self.slopes.signs != SAME.signs)
                .then(|| "one axis of the slopes is flipped (negate all x slopes, or all y slopes)".into()),
            (self.sky != SAME).then(|| {
                format!(
                    "{} between the sensors and the sky (move {})",
                    self.sky_fault(),
                    self.sky_mend(system, star)
                )
            }),
        ];
        parts.into_iter().flatten().collect::<Vec<String>>().join(", and ")
    }

    fn grouping(self, order: Order) -> &'static str {
        let is_interleaved = (order == Order::Interleaved) != self.regroups;
        let is_y_first = (order == Order::Yx && !self.regroups) != self.slopes.swaps;
        match (is_interleaved, is_y_first) {
            (true, false) => "x and y slopes alternate (order = \"interleaved\")",
            (true, true) => {
                "slopes alternate with x and y swapped (swap each pair, and set order = \"interleaved\")"
            }
            (false, true) => "x and y slopes are swapped, with all y first (order = \"yx\")",
            (false, false) if self.regroups => "all x slopes come before all y slopes (order = \"xy\")",
            (false, false) => "x and y slopes are swapped, with all x first (order = \"xy\")",
        }
    }

    fn sky_fault(self) -> &'static str {
        match (self.sky.swaps, self.sky.signs) {
            (true, _) if self.sky.is_mirror() => "x and y are swapped",
            (true, _) => "there is a quarter turn",
            (_, [-1.0, -1.0]) => "both axes are flipped",
            (_, [-1.0, _]) => "the x axis is flipped",
            _ => "the y axis is flipped",
        }
    }

    fn sky_mend(self, system: &System, star: usize) -> String {
        let file = &system.file;
        let turn = (file.stars[star].rotation_deg - file.telescope.field_rotation_deg).to_radians();
        if turn == 0.0 || !self.sky.is_mirror() {
            let [x, y] = [0, 1].map(|axis| {
                let sign = if self.sky.signs[axis] < 0.0 { "-" } else { "" };
                format!("{sign}{}", ["x", "y"][self.sky.source(axis)])
            });
            return format!("each star from (x, y) to ({x}, {y})");
        }
        // The mirror line is the sensors' own, which is no axis of the stars' positions.
        let moved = file.stars.iter().map(|star| {
            let [x, y] = rotate(self.sky.of(rotate([star.x_arcsec, star.y_arcsec], -turn)), turn);
            format!("({x:.2}, {y:.2})")
        });
        format!("the stars to {}", moved.collect::<Vec<_>>().join(", "))
    }
}
