//! One step of Fisher scoring in the sensors' registration, with the profile held.
//!
//! A shift changes the phase of a sensor's cross-spectra with the others. A rotation, magnification or anamorphosis
//! is a shift that grows across the pupil, so its gradient is that of a shift, in frames weighted by position.

use altomo_geometry::{Displacement, Point, Probe, Sensor, rotate};
use altomo_numerics::dense::{self, Cholesky, dot};
use altomo_numerics::{Matrix, Result, View};
use altomo_tomography::System;
use altomo_turbulence::Layer;
use rayon::prelude::*;

use crate::components::{Component, Parameters};
use crate::likelihood::{Detail, Evaluation, Likelihood};
use crate::moments::Moments;
use crate::scoring::dither;
use crate::whittle::{CellWeight, Expectation, Periodogram, Whittle, remove_gains};

/// The change of weight across the pupil from which the weighted statistics are differenced.
const SLOPE: f64 = 0.4;
/// Those statistics fade out over this many samples at the rim. A rim that moves with the sensor would
/// otherwise hide half of a magnification.
const TAPER: f64 = 1.5;
/// A motion common to all sensors changes nothing. This share of the curvature keeps it at zero.
const RIDGE: f64 = 1e-9;

/// The record's statistics, each followed by the jackknife's.
pub(super) struct Statistics {
    pub plain: Vec<Periodogram>,
    /// With each product weighted by its x position, and by its y.
    by_position: [Vec<Periodogram>; 2],
}

/// A change in the sensors' registration and in the field's rotation: a step of the fit, or the sum of its steps.
#[derive(Clone)]
pub(super) struct Adjustment {
    pub sensors: Vec<Displacement>,
    /// The rotation of the stars about the axis, in radians.
    pub field_rotation: f64,
}

/// What may change besides the sensors' registration against each other.
#[derive(Clone, Copy)]
pub(super) struct Freedom {
    pub field_rotation: bool,
    /// Shifts in proportion to the stars' directions, which move every height alike.
    pub heights: bool,
}

/// Sensors, and the form in which their frames are compared. Vectors are along that form's axes.
pub(super) struct Linearisation<'a> {
    pub system: &'a System,
    pub form: &'a Whittle,
}

impl Linearisation<'_> {
    /// The rotation of the form's axes on the pupil.
    fn rotation(&self) -> f64 {
        self.form.axes(self.system).0
    }

    fn directions(&self) -> Vec<Point> {
        self.system.guides.iter().map(|guide| rotate(guide.source.direction, -self.rotation())).collect()
    }

    /// A cell's position relative to its sensor's centre, and its taper there, which is the same for all sensors.
    fn position(&self, sensor: &Sensor, cell: [usize; 2]) -> (Point, f64) {
        let [x, y] = rotate(sensor.centre(cell), sensor.rotation() - self.rotation());
        let first = &self.system.guides[0].sensor;
        let radius = first.pupil().diameter / 2.0 * first.anamorphosis().min(1.0);
        ([x, y], ((radius - x.hypot(y)) / (TAPER * first.pitch())).clamp(0.0, 1.0))
    }

    /// For each axis, what some `statistic` of tapered frames gains if each product is weighted by its position along it.
    ///
    /// The statistic is given the weight of a sensor's cell. It is quadratic in that, so the difference is exact.
    fn by_position(
        &self,
        statistic: impl Fn(CellWeight) -> Vec<Periodogram> + Sync,
    ) -> [Vec<Periodogram>; 2] {
        let slope = SLOPE / self.system.guides[0].sensor.pupil().diameter;
        [0, 1].map(|axis| {
            let sloping = |slope: f64| {
                statistic(&|sensor, cell| {
                    let (position, taper) = self.position(sensor, cell);
                    taper * (1.0 + slope * position[axis])
                })
            };
            let (rising, falling) = rayon::join(|| sloping(slope), || sloping(-slope));
            let change = |(rising, falling): (&Periodogram, &Periodogram)| {
                self.form.combination([(rising, 0.25 / slope), (falling, -0.25 / slope)])
            };
            rising.par_iter().zip(&falling).map(change).collect()
        })
    }

    pub fn statistics(&self, frames: View) -> Statistics {
        let of = |frames: View| {
            let mut moments = Moments::new(self.form, frames.nrows(), frames.ncols());
            moments.add(frames);
            moments.statistics()
        };
        let by_position = self.by_position(|weight| {
            let mut weights = vec![];
            for Probe { sensor, .. } in &self.system.guides {
                let cells = sensor.mask().cells().iter().cycle().take(sensor.values());
                weights.extend(cells.map(|&cell| weight(sensor, cell)));
            }
            let weighted = |row: usize, frame| weights[row] * frames[(row, frame)];
            of(Matrix::from_fn(frames.nrows(), frames.ncols(), weighted).as_ref())
        });
        let mut plain = of(frames);
        plain.iter_mut().for_each(|statistic| dither(self.form, statistic));
        Statistics { plain, by_position }
    }

    /// Subtracts from the weighted statistics what correctly registered sensors give. The aliases of two rotated
    /// lattices drift apart across the pupil, and would make the fitted rotation too small by a sixth.
    pub fn debias(&self, statistics: &mut Statistics, profile: &Parameters) {
        let layer = |(component, &fraction): (&Component, &f64)| match *component {
            Component::Layer(height) if fraction > 0.0 => Some(Layer { height, fraction }),
            _ => None,
        };
        let layers: Vec<Layer> =
            self.form.components.iter().zip(&profile.strengths).filter_map(layer).collect();
        let expected = self.by_position(|weight| {
            vec![Expectation::new(self.system, self.form, Some(weight)).of_layers(&layers, false)]
        });
        let sensors = self.form.sensors_of_entries();
        let losses: Vec<f64> = profile.log_gains.iter().map(|gain| -gain).collect();
        for (statistics, mut expected) in
            statistics.by_position.iter_mut().zip(expected.into_iter().flatten())
        {
            expected.chunks_mut(sensors.len()).for_each(|matrix| remove_gains(matrix, &sensors, &losses));
            statistics.iter_mut().for_each(|statistic| self.form.add(statistic, -1.0, &expected));
        }
    }

    /// The model, and its derivatives by each sensor's x, each sensor's y, and the field's rotation.
    fn terms(&self, profile: &Parameters) -> Vec<Periodogram> {
        let model = self.form.expected(profile);
        let mut terms = self.form.by_shifts(self.system, &model);
        // The field's rotation shifts a star's view of each layer by the layer's lever.
        let lever = |(component, strength): (&Component, &f64)| match component.height() {
            Some(height) => strength * height / (1.0 - height / self.system.guides[0].source.altitude),
            _ => 0.0,
        };
        let strengths = self.form.components.iter().zip(&profile.strengths).map(lever).collect();
        let levered = self.form.expected(&Parameters { strengths, ..profile.clone() });
        let directions = self.directions();
        let across = |star: usize| [-directions[star][1], directions[star][0]];
        terms.push(self.form.shifted(self.system, &levered, across));
        terms.insert(0, model);
        terms
    }

    /// The step for each statistic, along the pupil's axes.
    ///
    /// The sensors' displacements sum to zero, but for their anamorphoses, which are relative to the first sensor's.
    pub fn steps(
        &self,
        statistics: &Statistics,
        profile: &Parameters,
        freedom: Freedom,
    ) -> Result<Vec<Adjustment>> {
        let terms = self.terms(profile);
        let strengths = (0..terms.len()).map(|term| f64::from(term == 0)).collect();
        let [by_x, by_y] = &statistics.by_position;
        let all: Vec<&Periodogram> = statistics.plain.iter().chain(by_x).chain(by_y).collect();
        let parameters = Parameters { strengths, ..profile.clone() };
        let parts = self.form.evaluate_parts(&Vec::from_iter(&terms), &parameters, &all, Detail::Full)?;
        let evaluation = Evaluation::sum(&parts)?;
        let count = statistics.plain.len();
        let shifts = self.shifts(&evaluation, count, freedom)?;
        let [rotations, magnifications, anamorphoses] = self.distortions(&evaluation, count)?;
        let stars = self.system.guides.len();
        let step = |index: usize| {
            let of_star = |star: usize| Displacement {
                rotation: rotations[(star, index)],
                log_magnification: magnifications[(star, index)],
                anamorphosis: anamorphoses[(star, index)],
                shift: rotate([shifts[(star, index)], shifts[(stars + star, index)]], self.rotation()),
            };
            let field_rotation = if freedom.field_rotation { shifts[(2 * stars, index)] } else { 0.0 };
            Adjustment { sensors: (0..stars).map(of_star).collect(), field_rotation }
        };
        Ok((0..count).map(step).collect())
    }

    /// For each statistic, a column of each sensor's x, each sensor's y, and any rotation of the field.
    fn shifts(&self, evaluation: &Evaluation, count: usize, freedom: Freedom) -> Result<Matrix> {
        let stars = self.system.guides.len();
        let size = 2 * stars + usize::from(freedom.field_rotation);
        let fisher = evaluation.fisher().submatrix(1, 1, size, size);
        let gradients: Vec<Vec<f64>> = (0..count).map(|index| evaluation.gradient(index)).collect();
        let mut steps =
            solved(fisher.to_owned(), Matrix::from_fn(size, count, |row, index| -gradients[index][1 + row]))?;
        let directions = self.directions();
        let lift = Matrix::from_fn(size, 1, |row, _| {
            if row < 2 * stars { directions[row % stars][row / stars] } else { 0.0 }
        });
        let pull = dense::product(fisher, lift.as_ref());
        let curvature = dot(lift.col_as_slice(0), pull.col_as_slice(0));
        if !freedom.heights && curvature > RIDGE * fisher[(0, 0)] * lift.squared_norm_l2() {
            for step in dense::columns_mut(steps.as_mut()) {
                dense::add_scaled(step, -dot(step, pull.col_as_slice(0)) / curvature, lift.col_as_slice(0));
            }
        }
        Ok(steps)
    }

    /// The sensors' rotations, magnifications and anamorphoses, each with a column for each statistic.
    fn distortions(&self, evaluation: &Evaluation, count: usize) -> Result<[Matrix; 3]> {
        let stars = self.system.guides.len();
        let sensor = &self.system.guides[0].sensor;
        let positions = sensor.mask().cells().iter().map(|&cell| self.position(sensor, cell));
        let lever = positions.map(|([x, y], taper)| taper * taper * (x * x + y * y)).sum::<f64>()
            / (2 * sensor.mask().cells().len()) as f64;
        let along = |axis: usize, a: usize, b: usize| {
            evaluation.fisher()[(1 + axis * stars + a, 1 + axis * stars + b)]
        };
        let gradients: Vec<Vec<f64>> = (count..3 * count).map(|index| evaluation.gradient(index)).collect();
        // For a unit of a distortion, `rates` gives how a sensor's shift in x, and then in y, grows with x and y.
        let steps = |rates: &dyn Fn(usize) -> [f64; 4]| {
            let fisher = |a, b| lever * (along(0, a, b) + along(1, a, b)) * dot(&rates(a), &rates(b)) / 2.0;
            let downhill = |star: usize, index: usize| {
                let [by_x, by_y] = [index, count + index].map(|position| &gradients[position]);
                let [x, y] = [1 + star, 1 + stars + star];
                -dot(&rates(star), &[by_x[x], by_y[x], by_x[y], by_y[y]])
            };
            solved(Matrix::from_fn(stars, stars, fisher), Matrix::from_fn(stars, count, downhill))
        };
        // Each sensor's is along its own axes, so equal ones need not cancel. The first is held instead.
        let of_anamorphosis = |star: usize| {
            let angle = self.system.guides[star].sensor.rotation() - self.rotation();
            let [cos, sin] = rotate([if star == 0 { 0.0 } else { 0.5 }, 0.0], 2.0 * angle);
            [-cos, -sin, -sin, cos]
        };
        Ok([steps(&|_| [0.0, -1.0, 1.0, 0.0])?, steps(&|_| [1.0, 0.0, 0.0, 1.0])?, steps(&of_anamorphosis)?])
    }
}

fn solved(mut fisher: Matrix, mut sides: Matrix) -> Result<Matrix> {
    for index in 0..fisher.nrows() {
        fisher[(index, index)] += RIDGE * (1.0 + fisher[(index, index)]);
    }
    Cholesky::new(fisher)?.solve(sides.as_mut());
    Ok(sides)
}
