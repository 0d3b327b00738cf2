//! The least-squares fit of regular mirrors that have no edge, one frequency at a time.
//!
//! Each mirror gets a rim of actuators that it does not have, whose commands then go to their [real
//! neighbours](crate::edge).

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Influence, Mirror, Modes, Point, orthonormalise};
use altomo_numerics::{Complex, Result, Sparse};
use altomo_tomography::System;

use crate::RegularMirror;
use crate::components::Layer;
use crate::edge::{RIM, missing_actuators};
use crate::linear::dot;
use crate::null_modes::{NullMode, Shape};
use crate::readout::{Output, Transfer};
use crate::small::solve;
use crate::transform::Folded;

/// A mirror with its rim.
struct Extended {
    height: f64,
    shift: Point,
    lattice: Folded,
    /// The real actuators in the order of their commands, and then the missing ones.
    cells: Vec<[usize; 2]>,
    /// The exponent of its influence function at the next actuator, and its path for a command of one on all actuators.
    sharpness: f64,
    piston: f64,
    /// An orthonormal basis of the commands that are left off it.
    blind: Vec<Vec<f32>>,
}

impl Extended {
    fn position(&self, cell: [usize; 2]) -> Point {
        let Folded { across, pitches } = self.lattice;
        [0, 1].map(|axis| (cell[axis] as f64 - (across - 1) as f64 / 2.0) * pitches[axis] + self.shift[axis])
    }

    /// For a unit wave of commands: the amplitude of that wave on the mirror, and the power of it with all its aliases.
    fn response(&self, frequency: Point) -> [f64; 2] {
        let [x, y] = [0, 1].map(|axis| {
            let cycles = frequency[axis] * self.lattice.pitches[axis];
            let at = |cycles: f64| (-PI * PI * cycles * cycles / self.sharpness).exp();
            let folded = cycles - cycles.round();
            [at(cycles), [-1.0, 0.0, 1.0].map(|order| at(folded + order).powi(2)).iter().sum()]
        });
        [self.piston * x[0] * y[0], self.piston * self.piston * x[1] * y[1]]
    }

    /// The mean square of the surface for independent commands of unit variance.
    fn effect(&self) -> f64 {
        self.piston * self.piston * self.sharpness / TAU
    }
}

pub(crate) struct FourierFit {
    mirrors: Vec<Extended>,
    /// Each science direction, with its weight.
    directions: Vec<(Point, f64)>,
    radius: f64,
    penalty: f64,
}

impl FourierFit {
    /// The fit, and the matrix from its outputs to the real mirrors' commands.
    pub fn new(
        field: &System,
        mirrors: &[RegularMirror],
        blind: Modes,
        penalty: f64,
    ) -> Result<(Self, Sparse)> {
        let mut rows = vec![];
        let mut extended = vec![];
        let mut first = 0;
        for &(mirror, cells) in mirrors {
            let Mirror { height, pitch, stroke, shift, influence: Influence::Gaussian(coupling), .. } =
                *mirror
            else {
                panic!("a regular mirror has Gaussian influence functions")
            };
            let mut own = Extended {
                height,
                shift,
                lattice: Folded {
                    across: mirror.mask.across() + 2 * RIM,
                    pitches: [pitch, pitch * mirror.anamorphosis()],
                },
                cells: cells.iter().map(|cell| cell.map(|index| index + RIM)).collect(),
                sharpness: -coupling.ln(),
                piston: stroke * PI / -coupling.ln(),
                blind: vec![],
            };
            let mut own_rows = Vec::from_iter((0..cells.len()).map(|command| vec![(first + command, 1.0)]));
            for (cell, shares) in missing_actuators(field, (mirror, cells), penalty)? {
                shares
                    .into_iter()
                    .for_each(|(command, share)| own_rows[command].push((first + own.cells.len(), share)));
                own.cells.push(cell);
            }
            let shapes =
                [(Modes::Tilt, Shape::Tip), (Modes::Tilt, Shape::Tilt), (Modes::Focus, Shape::Focus)];
            let shapes = shapes.into_iter().filter(|(modes, _)| *modes <= blind);
            let modes =
                shapes.map(|(_, shape)| own.cells.iter().map(|&cell| shape.at(own.position(cell))).collect());
            let basis = orthonormalise([vec![1.0; own.cells.len()]].into_iter().chain(modes));
            own.blind =
                basis.into_iter().map(|mode| mode.into_iter().map(|value| value as f32).collect()).collect();
            first += own.cells.len();
            rows.extend(own_rows);
            extended.push(own);
        }
        let directions =
            field.targets.iter().map(|target| target.source.direction).zip(field.weights.clone());
        let radius = field.targets[0].sensor.pupil().diameter / 2.0;
        Ok((
            Self { mirrors: extended, directions: directions.collect(), radius, penalty },
            Sparse::new(first, rows),
        ))
    }

    /// Takes piston, and any other blind modes, out of each mirror's `values`.
    pub fn remove_blind_modes(&self, mut values: &mut [f32]) {
        for Extended { cells, blind, .. } in &self.mirrors {
            let own = values.split_off_mut(..cells.len()).expect("there are values for every mirror");
            for mode in blind {
                let amplitude = dot(mode, own);
                own.iter_mut().zip(mode).for_each(|(value, share)| *value -= amplitude * share);
            }
        }
    }

    /// The field's mean of the phase with which a wave is seen at a plane so many metres higher.
    fn coherence(&self, [x, y]: Point, rise: f64) -> Complex {
        self.directions
            .iter()
            .map(|([u, v], weight)| Complex::from_polar(*weight, TAU * rise * (x * u + y * v)))
            .sum()
    }
}

impl Transfer for FourierFit {
    fn outputs(&self) -> Vec<Output<'_>> {
        self.mirrors.iter().map(|mirror| Output { lattice: mirror.lattice, cells: &mirror.cells }).collect()
    }

    fn of_wave(&self, out: &mut [Complex], layer: &Layer, frequency: Point) {
        let count = self.mirrors.len();
        let responses = Vec::from_iter(self.mirrors.iter().map(|mirror| mirror.response(frequency)));
        let mut normal = vec![Complex::ZERO; count * count];
        for (row, (mirror, [amplitude, power])) in self.mirrors.iter().zip(&responses).enumerate() {
            out[row] = -amplitude * self.coherence(frequency, layer.height - mirror.height);
            normal[row * count + row] = (power + self.penalty * mirror.effect()).into();
            for (column, other) in self.mirrors[..row].iter().enumerate() {
                let shared = amplitude
                    * responses[column][0]
                    * self.coherence(frequency, other.height - mirror.height);
                normal[row * count + column] = shared;
                normal[column * count + row] = shared.conj();
            }
        }
        solve(&mut normal, out);
        for (out, Extended { shift, .. }) in out.iter_mut().zip(&self.mirrors) {
            *out *= Complex::cis(TAU * (frequency[0] * shift[0] + frequency[1] * shift[1]));
        }
    }

    /// Gaussians on a grid reproduce a polynomial. The mirrors share a curvature so as to match both its sum and the
    /// tilts that it gives across the field, and the lowest mirror takes the tilt in the field's mean direction.
    fn of_mode(&self, NullMode { shape, parts, .. }: &NullMode) -> Vec<f64> {
        let count = self.mirrors.len();
        let lowest = (0..count)
            .min_by(|&a, &b| self.mirrors[a].height.total_cmp(&self.mirrors[b].height))
            .unwrap_or(0);
        let mean =
            [0, 1].map(|axis| self.directions.iter().map(|(own, weight)| weight * own[axis]).sum::<f64>());
        let apart =
            |(own, weight): &(Point, f64)| weight * ((own[0] - mean[0]).powi(2) + (own[1] - mean[1]).powi(2));
        let (order, amplitude) = shape.zernike(self.radius);
        // The variance of the tilts across the field for each metre of height squared, over that of the shape.
        let leverage = self.directions.iter().map(apart).sum::<f64>() * (amplitude * self.radius).powi(2);
        let total: f64 = parts.iter().map(|(_, share)| share).sum();
        let moment: f64 = parts.iter().map(|(height, share)| height * share).sum();
        let mut shares = Vec::from_iter((0..count).map(|mirror| Complex::from(f64::from(mirror == lowest))));
        let heights = || self.mirrors.iter().map(|mirror| mirror.height);
        if order == 2 {
            let mut normal = Vec::from_iter(
                heights().flat_map(|a| heights().map(move |b| Complex::from(1.0 + leverage * a * b))),
            );
            (0..count).for_each(|mirror| {
                normal[mirror * count + mirror] += self.penalty * self.mirrors[mirror].sharpness / TAU
            });
            shares = heights().map(|height| Complex::from(total + leverage * height * moment)).collect();
            solve(&mut normal, &mut shares);
        }
        let rise = moment - heights().zip(&shares).map(|(height, share)| height * share.re).sum::<f64>();
        let mut values = vec![];
        for (index, (mirror, share)) in self.mirrors.iter().zip(shares).enumerate() {
            let offset = mean.map(|slope| if index == lowest { slope * rise } else { 0.0 });
            values.extend(mirror.cells.iter().map(|&cell| {
                let [x, y] = mirror.position(cell);
                let tilt = shape.at([x + offset[0], y + offset[1]]) - shape.at([x, y]);
                -(share.re * shape.at([x, y]) + tilt) / mirror.piston
            }));
        }
        values
    }
}
