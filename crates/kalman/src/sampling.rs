//! How a high-order sensor's lattice samples the grid's waves.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Bounds, Kind, Point, Sensor, rotate};
use altomo_numerics::{Complex, Sparse};

use crate::Linear;
use crate::grid::{Band, Grid};
use crate::plane::Plane;
use crate::transform::{Folded, Transform, mirror};

/// Nodes to each step of the grid, on the lattice from which a rotated sensor is interpolated by cubic B-splines.
const OVERSAMPLING: f64 = 2.0;

/// What sensors share if they differ only in their shift, their mask and their star.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub samples: Folded,
    pub kind: Kind,
    pub rotation: f64,
}

fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

impl Lattice {
    pub fn of(sensor: &Sensor) -> Self {
        let samples = Folded { across: sensor.mask().across(), pitches: sensor.pitches() };
        Self { samples, kind: sensor.kind(), rotation: sensor.rotation() }
    }

    pub fn channels(self) -> usize {
        if self.kind == Kind::Wavefront { 1 } else { 2 }
    }

    /// Whether the lattice's aliases are the grid's bands.
    pub fn is_on(self, grid: Grid) -> bool {
        self.rotation == 0.0 && self.samples.pitches == [grid.pitch; 2]
    }

    /// The area of a sample, over that of the grid's.
    pub fn area(self, grid: Grid) -> f64 {
        self.samples.pitches[0] * self.samples.pitches[1] / grid.pitch.powi(2)
    }

    /// Whether a frequency is below the lattice's own Nyquist frequency.
    pub fn resolves(self, frequency: Point) -> bool {
        let own = rotate(frequency, -self.rotation);
        (0..2).all(|axis| (own[axis] * self.samples.pitches[axis]).abs() < 0.5)
    }

    /// The distance to the frequency that is so many of the lattice's sampling rates away along its own axes.
    pub fn alias(self, order: [i32; 2]) -> Point {
        rotate([0, 1].map(|axis| f64::from(order[axis]) / self.samples.pitches[axis]), self.rotation)
    }

    /// What a unit wave of the alias of this `order` adds to each channel's coefficient of the `frequency`.
    pub fn response(self, frequency: Point, order: [i32; 2]) -> [Complex; 2] {
        let Folded { across, pitches } = self.samples;
        // With an even number across, the samples are half a pitch from the origin.
        let sign = if across.is_multiple_of(2) && (order[0] + order[1]) % 2 != 0 { -1.0 } else { 1.0 };
        if self.kind == Kind::Wavefront {
            return [Complex::from(sign), Complex::ZERO];
        }
        let own = rotate(frequency, -self.rotation);
        let own = [0, 1].map(|axis| own[axis] + f64::from(order[axis]) / pitches[axis]);
        let mean = sign * sinc(own[0] * pitches[0]) * sinc(own[1] * pitches[1]);
        own.map(|frequency| Complex::new(0.0, TAU * frequency * mean))
    }
}

/// The transforms between a spectrum and a lattice's image.
#[derive(Clone)]
pub(crate) struct Sampler {
    forward: Transform,
    adjoint: Transform,
    scratch: Plane,
    /// For a rotated lattice: a finer, aligned image, the interpolation from it, and the adjoint of that.
    finer: Option<(Plane, [Linear; 2])>,
}

impl Sampler {
    /// For a lattice of which only these `cells` are used.
    pub fn new(grid: Grid, lattice: Lattice, cells: &[[usize; 2]]) -> Self {
        let Folded { across, pitches } = lattice.samples;
        let transforms = |samples: Folded, response: &dyn Fn(f64) -> f64, finer| Self {
            forward: Transform::forward(grid, Band::Base, samples, response),
            adjoint: Transform::adjoint(grid, samples, response),
            scratch: Transform::scratch(grid, samples.across),
            finer,
        };
        if lattice.rotation == 0.0 {
            return transforms(lattice.samples, &|_| 1.0, None);
        }
        let pitch = grid.pitch / OVERSAMPLING;
        let position = |cell: [usize; 2]| {
            let own =
                [0, 1].map(|axis| (cell[axis] as f64 - (across - 1) as f64 / 2.0) * pitches[axis] / pitch);
            rotate(own, lattice.rotation)
        };
        let Bounds { low, high } = Bounds::around(cells.iter().copied().map(position));
        let reach = low.into_iter().chain(high).fold(0.0, |reach, x| x.abs().max(reach)) as usize + 3;
        let finer = Folded { across: 2 * reach + 1, pitches: [pitch; 2] };
        let image = finer.image();
        let mut rows = vec![vec![]; lattice.samples.image().values().len()];
        let mut columns = vec![vec![]; image.values().len()];
        for &cell in cells {
            let [along_x, along_y] = position(cell).map(|x| b_spline(x + reach as f64));
            for ((x, x_weight), (y, y_weight)) in along_y.into_iter().flat_map(|y| along_x.map(|x| (x, y))) {
                let [row, column] = [lattice.samples.index(cell), finer.index([x, y])];
                rows[row].push((column, x_weight * y_weight));
                columns[column].push((row, x_weight * y_weight));
            }
        }
        let maps = [(columns.len(), rows.clone()), (rows.len(), columns)];
        let maps = maps.map(|(width, rows)| Linear::sparse(&Sparse::new(width, rows)));
        transforms(finer, &|frequency| sinc(frequency * pitch).powi(-4), Some((image, maps)))
    }

    /// Overwrites an `image` with the samples of a `spectrum`.
    pub fn sample(&mut self, image: &mut Plane, spectrum: &Plane) {
        let aligned = self.finer.as_mut().map_or(&mut *image, |finer| &mut finer.0);
        self.forward.apply(aligned, spectrum, &mut self.scratch, false);
        mirror(aligned);
        if let Some((finer, [interpolation, _])) = &self.finer {
            interpolation.apply(image.values_mut(), finer.values());
        }
    }

    /// The adjoint of [`sample`](Self::sample). It spoils the image.
    pub fn analyse(&mut self, spectrum: &mut Plane, image: &mut Plane) {
        let aligned = match &mut self.finer {
            Some((finer, [_, adjoint])) => {
                adjoint.apply(finer.values_mut(), image.values());
                finer
            }
            None => image,
        };
        mirror(aligned);
        self.adjoint.apply(spectrum, aligned, &mut self.scratch, false);
    }
}

/// The four nodes around a position that is counted in nodes, with their weights in a cubic B-spline.
fn b_spline(position: f64) -> [(usize, f64); 4] {
    let after = position.fract();
    let before = 1.0 - after;
    let near = |x: f64| 2.0 / 3.0 - x * x * (1.0 - x / 2.0);
    let weights = [before.powi(3) / 6.0, near(after), near(before), after.powi(3) / 6.0];
    std::array::from_fn(|tap| (position as usize + tap - 1, weights[tap]))
}

#[cfg(test)]
mod tests {
    use altomo_numerics::Random;

    use super::*;
    use crate::lanes::WIDTH;

    #[test]
    fn samples_are_the_sum_of_the_waves_and_the_analysis_is_their_adjoint() {
        let grid = Grid { half: 20, pitch: 0.5 };
        let mut random = Random::new(3);
        for (across, pitches, rotation, tolerance) in
            [(9, [0.5; 2], 0.0, 1e-5), (34, [0.4, 0.55], 0.0, 1e-5), (12, [0.5; 2], 0.6, 0.02)]
        {
            let samples = Folded { across, pitches };
            let cells = Vec::from_iter((0..across * across).map(|cell| [cell % across, cell / across]));
            let mut sampler =
                Sampler::new(grid, Lattice { samples, kind: Kind::Wavefront, rotation }, &cells);
            let mut waves = vec![];
            let mut spectrum = grid.plane();
            for chunk in 0..grid.chunks() {
                let wave = |frequency| {
                    waves.push((frequency, Complex::new(random.normal(), random.normal())));
                    waves[waves.len() - 1].1
                };
                spectrum.set_pair(grid.position(chunk), grid.pair(Band::Base, chunk, wave));
            }
            assert!(grid.half > WIDTH && waves.len() == 2 * grid.half * grid.half);
            let mut image = samples.image();
            sampler.sample(&mut image, &spectrum);
            let mut weights = samples.image();
            for &cell in &cells {
                let [x, y] = rotate(
                    [0, 1].map(|axis| (cell[axis] as f64 - (across - 1) as f64 / 2.0) * pitches[axis]),
                    rotation,
                );
                let sum: f64 =
                    waves.iter().map(|([u, v], wave)| (wave * Complex::cis(TAU * (u * x + v * y))).re).sum();
                let found = f64::from(image.values()[samples.index(cell)]);
                assert!((found - sum).abs() < tolerance * (waves.len() as f64).sqrt(), "{found} for {sum}");
                weights.values_mut()[samples.index(cell)] = random.normal() as f32;
            }
            let inner = |a: &Plane, b: &Plane| crate::linear::dot(a.values(), b.values());
            let forth = inner(&image, &weights);
            let mut back = grid.plane();
            sampler.analyse(&mut back, &mut weights);
            assert!((inner(&back, &spectrum) / forth - 1.0).abs() < 1e-3);
        }
    }
}
