//! Deformable mirrors.

use std::ops::Range;

use altomo_numerics::{Context, Failure, LinearOperator, Matrix, Result, Sparse};

use crate::{Interpolation, Mask, Point, Probe, Ruler, rotate};

/// A Gaussian's tail is dropped below this logarithm, where it is lost in rounding.
const MIN_EXPONENT: f64 = -40.0;

/// An influence function: the shape that one unit of an actuator's command gives the mirror.
#[derive(Clone, Debug, PartialEq)]
pub enum Influence {
    /// A Gaussian of unit height, with this value at the next actuator.
    Gaussian(f64),
    /// Each actuator's shape, row by row, on a square grid from the first actuator to the last.
    Measured {
        /// Samples along one side of that grid.
        across: usize,
        /// The shapes, one after another.
        shapes: Vec<f64>,
    },
}

/// A square array of actuators, centred on the axis before its anamorphosis, rotation and shift.
#[derive(Clone, Debug, PartialEq)]
pub struct Mirror {
    /// The conjugate height above the site, in metres.
    pub height: f64,
    /// Which actuators exist. [`with_mask`](Self::with_mask) replaces it and keeps the anamorphosis.
    pub mask: Mask,
    /// The distance between actuators along the array's own x.
    pub pitch: f64,
    /// The actuators' influence functions.
    pub influence: Influence,
    /// Metres of path for one unit of command.
    pub stroke: f64,
    /// The array's rotation from x towards y, in radians.
    pub rotation: f64,
    /// The array's shift after that rotation, in metres.
    pub shift: Point,
}

impl Mirror {
    /// Sets the ratio of the mirror's y pitch to its x pitch. The influence functions scale with it.
    pub fn with_anamorphosis(self, anamorphosis: f64) -> Self {
        Self { mask: self.mask.with_anamorphosis(anamorphosis), ..self }
    }

    /// Replaces the mask of actuators, and keeps the anamorphosis.
    pub fn with_mask(self, mask: Mask) -> Self {
        Self { mask: mask.with_anamorphosis(self.anamorphosis()), ..self }
    }

    /// The ratio of the mirror's pitch along its own y to that along its x.
    pub fn anamorphosis(&self) -> f64 {
        self.mask.anamorphosis()
    }

    /// The distances between actuators along its own x and y.
    fn pitches(&self) -> Point {
        [self.pitch, self.pitch * self.anamorphosis()]
    }

    /// The geometric mean of the actuator pitches along x and y, in metres.
    pub fn mean_pitch(&self) -> f64 {
        self.pitch * self.anamorphosis().sqrt()
    }

    fn half_width(&self) -> f64 {
        self.pitch * (self.mask.across() - 1) as f64 / 2.0
    }

    fn grid_position(&self, cell: [usize; 2]) -> Point {
        cell.map(|index| index as f64 * self.pitch - self.half_width())
    }

    /// Where an actuator is, in the mirror's conjugate plane.
    pub fn actuator(&self, cell: [usize; 2]) -> Point {
        let [x, y] = self.grid_position(cell);
        let [x, y] = rotate([x, y * self.anamorphosis()], self.rotation);
        [x + self.shift[0], y + self.shift[1]]
    }

    /// The path that a unit of each command (columns) adds at each point of its plane (rows).
    pub fn influence_at(&self, points: &[Point]) -> Matrix {
        let points: Vec<Point> = points.iter().map(|&point| self.to_grid(point)).collect();
        Matrix::from_fn(points.len(), self.mask.cells().len(), |point, actuator| {
            self.stroke * self.shape(actuator, points[point])
        })
    }

    /// Whether each influence function is a function of x times one of y.
    pub fn is_separable(&self) -> bool {
        matches!(self.influence, Influence::Gaussian(_)) && self.rotation == 0.0
    }

    /// The x and y factors of separable influence functions, at each ruler's marks (rows), for each line of
    /// actuators.
    pub fn factors(&self, rulers: [Ruler; 2]) -> Option<[Matrix; 2]> {
        let Influence::Gaussian(coupling) = self.influence else { return None };
        let along = |axis: usize| {
            let pitch = self.pitches()[axis];
            Matrix::from_fn(rulers[axis].samples, self.mask.across(), |mark, index| {
                let distance = (rulers[axis].mark(mark) - self.actuator([index; 2])[axis]) / pitch;
                let exponent = coupling.ln() * distance * distance;
                if exponent < MIN_EXPONENT { 0.0 } else { [self.stroke, 1.0][axis] * exponent.exp() }
            })
        };
        self.is_separable().then(|| [0, 1].map(along))
    }

    /// The maximum number of actuators that move any one point.
    pub fn max_actuators_in_reach(&self) -> usize {
        ((std::f64::consts::PI * (self.reach() + 1.0).powi(2)) as usize).min(self.mask.cells().len())
    }

    /// A point of its plane, on the square array that it is before its anamorphosis, rotation and shift.
    fn to_grid(&self, [x, y]: Point) -> Point {
        let [x, y] = rotate([x - self.shift[0], y - self.shift[1]], -self.rotation);
        [x, y / self.anamorphosis()]
    }

    /// How many pitches away an actuator still has any effect.
    fn reach(&self) -> f64 {
        match self.influence {
            Influence::Gaussian(coupling) if coupling < 1.0 => (MIN_EXPONENT / coupling.ln()).sqrt(),
            _ => f64::INFINITY,
        }
    }

    /// Adds `weight` times the path that a unit of each command gives a point of its plane, and returns the
    /// actuators beyond which nothing was added.
    fn add_paths(&self, paths: &mut [f64], point: Point, weight: f64) -> Range<usize> {
        let point = self.to_grid(point);
        let weight = weight * self.stroke;
        let Influence::Gaussian(coupling) = self.influence else {
            (0..paths.len()).for_each(|actuator| paths[actuator] += weight * self.shape(actuator, point));
            return 0..paths.len();
        };
        // A Gaussian is a function of the column times one of the row.
        let reach = self.reach();
        let sharpness = coupling.ln();
        let [(left, by_column), (top, by_row)] = point.map(|x| {
            let position = (x + self.half_width()) / self.pitch;
            let first = (position - reach).ceil() as usize;
            let end = ((position + reach + 1.0) as usize).min(self.mask.across());
            let factor = |index: usize| (sharpness * (index as f64 - position).powi(2)).exp();
            (first, Vec::from_iter((first..end).map(factor)))
        });
        let mut touched = 0..0;
        for ([column, row], indices) in self.mask.runs() {
            let Some(factor) = row.checked_sub(top).and_then(|row| by_row.get(row)) else { continue };
            let own = paths[indices.clone()].iter_mut().skip(left.saturating_sub(*column));
            own.zip(by_column.iter().skip(column.saturating_sub(left)))
                .for_each(|(path, x)| *path += weight * factor * x);
            touched = joined(touched, indices.clone());
        }
        touched
    }

    fn shape(&self, actuator: usize, point: Point) -> f64 {
        match &self.influence {
            Influence::Gaussian(coupling) => {
                let centre = self.grid_position(self.mask.cells()[actuator]);
                let squared =
                    ((point[0] - centre[0]).powi(2) + (point[1] - centre[1]).powi(2)) / self.pitch.powi(2);
                let exponent = coupling.ln() * squared;
                if exponent < MIN_EXPONENT { 0.0 } else { exponent.exp() }
            }
            Influence::Measured { across, shapes } => {
                let shape = &shapes[actuator * across * across..][..across * across];
                let nodes = |axis: usize| {
                    let position = (point[axis] / self.half_width() + 1.0) / 2.0 * (across - 1) as f64;
                    let nodes = Interpolation::Linear.around(position);
                    nodes.filter(|&(node, _)| (0..*across as isize).contains(&node))
                };
                let line = |y: isize| {
                    nodes(0).map(|(x, weight)| weight * shape[y as usize * across + x as usize]).sum::<f64>()
                };
                nodes(1).map(|(y, weight)| weight * line(y)).sum()
            }
        }
    }
}

impl Probe {
    /// What a unit of each command (columns) adds to each of the sensor's values (rows), its blind
    /// modes included: wavefronts at points, or slopes.
    ///
    /// Mirrors come one after another, and each one's actuators row by row.
    pub fn response_to(&self, mirrors: &[Mirror], context: Context) -> Result<Sparse> {
        let outline = self.sensor.outline();
        let mut commands = 0;
        let mut crossed = vec![];
        for mirror in mirrors {
            if let Some(footprint) = self.source.footprint(mirror.height) {
                crossed.push((commands, mirror, self.sensor.on_layer(&outline.points, footprint)));
            }
            commands += mirror.mask.cells().len();
        }
        let mut sums = vec![0.0; commands];
        let row = |sum: &Vec<(usize, f64)>| {
            let mut entries = vec![];
            for &(first, mirror, ref points) in &crossed {
                let paths = &mut sums[first..][..mirror.mask.cells().len()];
                let add = |&(point, weight): &(usize, f64)| mirror.add_paths(paths, points[point], weight);
                let touched = sum.iter().map(add).fold(0..0, joined);
                let threshold = mirror.stroke.abs() * MIN_EXPONENT.exp();
                let taken = touched.map(|actuator| (first + actuator, std::mem::take(&mut paths[actuator])));
                entries.extend(taken.filter(|(_, path)| path.abs() >= threshold));
            }
            entries
        };
        let response =
            Sparse::new(commands, outline.rows.iter().take_while(|_| context.poll().is_ok()).map(row));
        if response.shape().0 < outline.rows.len() { Err(Failure::Cancelled) } else { Ok(response) }
    }
}

/// The shortest range that holds both.
fn joined(first: Range<usize>, second: Range<usize>) -> Range<usize> {
    match (first.is_empty(), second.is_empty()) {
        (true, _) => second,
        (_, true) => first,
        _ => first.start.min(second.start)..first.end.max(second.end),
    }
}
