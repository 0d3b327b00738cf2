//! One high-order sensor's innovation: what it saw beyond the prediction, weighted, and without its low modes.

use std::ops::Range;

use altomo_geometry::{Kind, Modes, Point, Sensor, rotate};
use altomo_numerics::{Complex, vectorised};

use crate::lanes::{Floats, WIDTH};
use crate::plane::Plane;
use crate::sampling::Lattice;
use crate::small::solve;

/// No sensor measures so many metres or radians. A larger value is missing, as NaN is.
pub const MAX_VALUE: f32 = 0.01;
/// The greatest weight of a cell. One of two would overshoot by as much as it corrects.
const MAX_WEIGHT: f64 = 1.3;
/// Tilt along x and y, focus, and piston.
const MODES: usize = 4;

/// What a frame has beyond the prediction.
#[derive(Clone, Copy)]
pub(crate) struct Residual {
    /// Its tilt along the pupil's axes.
    pub tilt: Point,
    /// The mean square of the weighted values, without their low modes.
    pub variance: f64,
}

/// Some cells that follow each other both in a frame and in an image, where they may go backwards.
#[derive(Clone)]
struct Run {
    cells: Range<usize>,
    /// The lowest of their indices in the image.
    first: usize,
    is_reversed: bool,
}

/// Each cell's weights xx, xy and yy, which are zero where there is no valid cell, and what follows from them.
#[derive(Clone)]
struct Weights {
    planes: [Plane; 3],
    /// The matrix of the normal equations for the low modes.
    normal: [Complex; MODES * MODES],
}

#[derive(Clone)]
pub(crate) struct Innovation {
    /// The index in a frame of the sensor's first value, and the number of its cells.
    first: usize,
    cells: usize,
    runs: Vec<Run>,
    is_slopes: bool,
    /// The open-loop values, with zeros for the missing ones.
    data: [Plane; 2],
    /// The weights when every value is there, and those of the present frame if it lacks any.
    usual: Weights,
    present: Weights,
    is_complete: bool,
    /// Whether the weights are the same along x and y, so that the first plane says all.
    is_round: bool,
    /// The coordinates of an image's columns and rows.
    columns: Plane,
    rows: Vec<f32>,
    is_removed: [bool; MODES],
    rotation: f64,
}

/// The weights of a sensor's cells, and the noise variance of a value of unit weight.
///
/// Aliasing acts as a noise that is the same in all cells, and so evens the weights out.
pub(crate) fn weights(sensor: &Sensor, noise: f64, floor: f64, aliasing: f64) -> (Vec<[f64; 3]>, f64) {
    let cells = sensor.mask().cells().len();
    let Some(shape) = sensor.uneven_noise() else { return (vec![[1.0, 0.0, 1.0]; cells], noise + floor) };
    let inverse = |&[xx, xy, yy]: &[f64; 3]| {
        let [xx, xy, yy] = [noise * xx + floor + aliasing, noise * xy, noise * yy + floor + aliasing];
        [yy, -xy, xx].map(|entry| entry / (xx * yy - xy * xy))
    };
    let inverses = Vec::from_iter(shape.covariances().iter().map(inverse));
    let mean = inverses.iter().map(|[xx, _, yy]| (xx + yy) / 2.0).sum::<f64>() / cells as f64;
    let greatest = |[xx, xy, yy]: &[f64; 3]| (xx + yy) / 2.0 + xy.hypot((xx - yy) / 2.0);
    let unit = mean.max(inverses.iter().map(greatest).fold(0.0, f64::max) / MAX_WEIGHT);
    (inverses.iter().map(|own| own.map(|entry| entry / unit)).collect(), unit.recip() - aliasing)
}

impl Innovation {
    /// For a sensor whose values start at index `first` of a frame, with these weights for its cells.
    pub fn new(sensor: &Sensor, first: usize, weights: &[[f64; 3]]) -> Self {
        let samples = Lattice::of(sensor).samples;
        let image = samples.image();
        let indices = Vec::from_iter(sensor.mask().cells().iter().map(|&cell| samples.index(cell)));
        let entry = |entry: usize| {
            let mut image = image.clone();
            let values = image.values_mut();
            indices.iter().zip(weights).for_each(|(&index, own)| values[index] = own[entry] as f32);
            image
        };
        let mut runs = vec![];
        for ([column, _], cells) in sensor.mask().runs() {
            let middle = cells.start + (samples.across / 2).saturating_sub(*column).min(cells.len());
            for (cells, is_reversed) in [(cells.start..middle, true), (middle..cells.end, false)] {
                runs.extend(indices[cells.clone()].iter().min().map(|&first| Run {
                    cells,
                    first,
                    is_reversed,
                }));
            }
        }
        let usual = Weights { planes: [0, 1, 2].map(entry), normal: Default::default() };
        let mut innovation = Self {
            first,
            cells: indices.len(),
            runs,
            is_slopes: sensor.channels() == 2,
            data: [image.clone(), image.clone()],
            present: usual.clone(),
            usual,
            is_complete: true,
            is_round: weights.iter().all(|[xx, xy, yy]| *xy == 0.0 && xx == yy),
            columns: Plane::from_fn(1, image.width(), |_, column| samples.coordinate(0, column)),
            rows: (0..image.rows()).map(|row| samples.coordinate(1, row) as f32).collect(),
            is_removed: [true, true, sensor.blind() == Modes::Focus, sensor.kind() == Kind::Wavefront],
            rotation: sensor.rotation(),
        };
        innovation.usual.normal = innovation.normal(&innovation.usual.planes);
        innovation
    }

    /// The index in a frame of the sensor's first value.
    pub fn first(&self) -> usize {
        self.first
    }

    /// The values that were last loaded, as images.
    pub fn images(&self) -> [Plane; 2] {
        self.data.clone()
    }

    /// Takes the sensor's values from an open-loop `frame`.
    pub fn load(&mut self, frame: &[f32]) {
        let values = &frame[self.first..][..self.cells * (1 + usize::from(self.is_slopes))];
        self.is_complete = vectorised(
            #[inline(always)]
            || {
                for (values, data) in values.chunks_exact(self.cells).zip(&mut self.data) {
                    let data = data.values_mut();
                    for Run { cells, first, is_reversed } in &self.runs {
                        copy(&mut data[*first..][..cells.len()], &values[cells.clone()], *is_reversed);
                    }
                }
                values.iter().fold(true, |is_complete, value| is_complete & (value.abs() < MAX_VALUE))
            },
        );
        if !self.is_complete {
            self.drop_missing();
        }
    }

    /// Takes the weight off each cell in which a value is missing.
    fn drop_missing(&mut self) {
        let Self { data, usual, present, .. } = self;
        vectorised(
            #[inline(always)]
            || {
                for index in (0..data[0].values().len()).step_by(WIDTH) {
                    let [x, y] = [data[0].load(index), data[1].load(index)];
                    let kept = |values: Floats| {
                        let is_there =
                            |lane: usize| (x.0[lane].abs() < MAX_VALUE) & (y.0[lane].abs() < MAX_VALUE);
                        Floats::from_fn(|lane| if is_there(lane) { values.0[lane] } else { 0.0 })
                    };
                    data[0].store(index, kept(x));
                    data[1].store(index, kept(y));
                    for (present, usual) in present.planes.iter_mut().zip(&usual.planes) {
                        present.store(index, kept(usual.load(index)));
                    }
                }
            },
        );
        self.present.normal = self.normal(&self.present.planes);
    }

    /// The matrix of the normal equations for the modes that are removed, with ones for the others.
    fn normal(&self, [xx, xy, yy]: &[Plane; 3]) -> [Complex; MODES * MODES] {
        let mut sums = [[Floats::ZERO; MODES]; MODES];
        vectorised(
            #[inline(always)]
            || {
                for (row, &y) in self.rows.iter().enumerate() {
                    for column in (0..xx.width()).step_by(WIDTH) {
                        let index = row * xx.width() + column;
                        let weights = [xx.load(index), xy.load(index), yy.load(index)];
                        let modes = modes(self.is_slopes, self.columns.load(column), Floats::splat(y));
                        for (mode, sums) in sums.iter_mut().enumerate() {
                            let weighted = weigh(weights, modes[mode]);
                            for (sum, other) in sums.iter_mut().zip(&modes).take(mode + 1) {
                                *sum = sum.plus(weighted[0], other[0]).plus(weighted[1], other[1]);
                            }
                        }
                    }
                }
            },
        );
        std::array::from_fn(|entry| {
            let [row, column] = [entry / MODES, entry % MODES];
            Complex::from(match self.is_removed[row] && self.is_removed[column] {
                // A few cells may not tell the modes apart.
                true if row == column => (1.0 + 1e-6) * sums[row][row].sum(),
                true => sums[row.max(column)][row.min(column)].sum(),
                false => f64::from(row == column),
            })
        })
    }

    /// The share of the sensor's weight that the present frame lacks.
    pub fn missing(&self) -> f64 {
        if self.is_complete { 0.0 } else { 1.0 - self.present.normal[0].re / self.usual.normal[0].re }
    }

    /// Replaces the predicted `images` by the innovation, and describes that unless every value is missing.
    pub fn subtract(&self, images: &mut [Plane; 2]) -> Option<Residual> {
        let found = vectorised(
            #[inline(always)]
            || match (self.is_slopes, self.is_round) {
                (true, true) => self.subtract_with::<true, true>(images),
                (true, false) => self.subtract_with::<true, false>(images),
                (false, _) => self.subtract_with::<false, true>(images),
            },
        );
        let values = self.cells * (1 + usize::from(self.is_slopes));
        found.map(|([x, y, ..], sum)| Residual {
            tilt: rotate([x, y], self.rotation),
            variance: sum / values as f64,
        })
    }

    #[inline(always)]
    fn subtract_with<const SLOPES: bool, const ROUND: bool>(
        &self,
        images: &mut [Plane; 2],
    ) -> Option<([f64; MODES], f64)> {
        let Weights { planes, normal } = if self.is_complete { &self.usual } else { &self.present };
        let weights = planes.each_ref().map(Plane::vectors);
        let [data_x, data_y] = self.data.each_ref().map(Plane::vectors);
        let [first, second] = images.each_mut().map(Plane::vectors_mut);
        let columns = &self.columns.vectors()[..self.columns.width() / WIDTH];
        let mut sums = [Floats::ZERO; MODES];
        for (row, &y) in self.rows.iter().enumerate() {
            for (index, &x) in (row * columns.len()..).zip(columns) {
                let along_y =
                    if SLOPES { Floats(data_y[index]) - Floats(second[index]) } else { Floats::ZERO };
                let residual = weigh_cells::<ROUND>(
                    weights,
                    index,
                    [Floats(data_x[index]) - Floats(first[index]), along_y],
                );
                first[index] = residual[0].0;
                second[index] = residual[1].0;
                for (sum, mode) in sums.iter_mut().zip(modes(SLOPES, Floats(x), Floats::splat(y))) {
                    *sum = sum.plus(mode[0], residual[0]).plus(mode[1], residual[1]);
                }
            }
        }
        let amplitudes = self.amplitudes(*normal, sums)?;
        let mut squares = Floats::ZERO;
        for (row, &y) in self.rows.iter().enumerate() {
            for (index, &x) in (row * columns.len()..).zip(columns) {
                let mut fitted = [Floats::ZERO; 2];
                for (amplitude, mode) in
                    amplitudes.into_iter().zip(modes(SLOPES, Floats(x), Floats::splat(y)))
                {
                    let amplitude = Floats::splat(amplitude as f32);
                    fitted = [fitted[0].plus(amplitude, mode[0]), fitted[1].plus(amplitude, mode[1])];
                }
                let fitted = weigh_cells::<ROUND>(weights, index, fitted);
                let [along_x, along_y] =
                    [Floats(first[index]) - fitted[0], Floats(second[index]) - fitted[1]];
                squares = squares.plus(along_x, along_x).plus(along_y, along_y);
                first[index] = along_x.0;
                second[index] = along_y.0;
            }
        }
        Some((amplitudes, squares.sum()))
    }

    /// The least-squares amplitudes of the modes that are removed, unless no value is there.
    fn amplitudes(
        &self,
        mut normal: [Complex; MODES * MODES],
        sums: [Floats; MODES],
    ) -> Option<[f64; MODES]> {
        let mut amplitudes: [Complex; MODES] =
            std::array::from_fn(|mode| if self.is_removed[mode] { sums[mode].sum() } else { 0.0 }.into());
        solve(&mut normal, &mut amplitudes);
        amplitudes
            .iter()
            .all(|amplitude| amplitude.is_finite())
            .then(|| amplitudes.map(|amplitude| amplitude.re))
    }
}

/// Copies a few values, perhaps backwards. The last vector overlaps the one before it, so that no value goes alone.
#[inline(always)]
fn copy(out: &mut [f32], values: &[f32], is_reversed: bool) {
    const STEP: usize = WIDTH / 2;
    let Some(last) = values.len().checked_sub(STEP) else {
        for (index, out) in out.iter_mut().enumerate() {
            *out = values[if is_reversed { values.len() - 1 - index } else { index }];
        }
        return;
    };
    for start in (0..values.len()).step_by(STEP).map(|start| start.min(last)) {
        let from = if is_reversed { last - start } else { start };
        let mut own: [f32; STEP] = *values[from..].first_chunk().expect("a whole step is left");
        if is_reversed {
            own.reverse();
        }
        out[start..start + STEP].copy_from_slice(&own);
    }
}

/// Each low mode's values in both channels.
#[inline(always)]
fn modes(is_slopes: bool, x: Floats, y: Floats) -> [[Floats; 2]; MODES] {
    let [zero, one] = [Floats::ZERO, Floats::splat(1.0)];
    match is_slopes {
        true => [[one, zero], [zero, one], [x, y], [zero, zero]],
        false => [[x, zero], [y, zero], [(x * x).plus(y, y), zero], [one, zero]],
    }
}

#[inline(always)]
fn weigh([xx, xy, yy]: [Floats; 3], [x, y]: [Floats; 2]) -> [Floats; 2] {
    [(xx * x).plus(xy, y), (xy * x).plus(yy, y)]
}

/// Weighs the values of the vector of cells with this index.
#[inline(always)]
fn weigh_cells<const ROUND: bool>(
    [xx, xy, yy]: [&[[f32; WIDTH]]; 3],
    index: usize,
    [x, y]: [Floats; 2],
) -> [Floats; 2] {
    match ROUND {
        true => [Floats(xx[index]) * x, Floats(xx[index]) * y],
        false => weigh([Floats(xx[index]), Floats(xy[index]), Floats(yy[index])], [x, y]),
    }
}
