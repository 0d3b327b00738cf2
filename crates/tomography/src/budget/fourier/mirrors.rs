//! Deformable mirrors of infinite extent, for the Fourier model.
//!
//! A lattice of actuators that makes one wave also makes its aliases. They are an error, which grows steeply
//! beyond the mirror's Nyquist frequency, and that is all that stops it there.

use std::f64::consts::PI;

use altomo_geometry::{Influence, Mirror};
use altomo_numerics::{ComplexLanes, Lanes, hermitian};

use super::grid::FourierGrid;
use crate::System;
use crate::spectrum::{InfiniteApertureSpectrum, Steering, UNALIASED, invert};

/// The inter-actuator coupling that measured influence functions are taken to have.
const USUAL_COUPLING: f64 = 0.25;
/// The penalty on strokes, as in a loop.
const PENALTY: f64 = 1e-3;

pub(super) struct FourierMirrors {
    lattices: Vec<ActuatorLattice>,
    /// For each direction that is fitted, and then for each that is judged: the phase on each mirror.
    fitted: Vec<Vec<Steering>>,
    judged: Vec<Vec<Steering>>,
    weights: Vec<f64>,
}

struct ActuatorLattice {
    /// The actuator pitch, in samples of the sensors.
    pitch: f64,
    /// A shape's power falls as `exp(−steepness · frequency²)`, in cycles per pitch.
    steepness: f64,
}

/// The fit at one chunk of frequencies.
pub(super) struct FourierFit {
    /// The inverse of the normal matrix.
    inverse: Vec<ComplexLanes>,
    /// For each fitted direction, each mirror's phase.
    fitted: Vec<ComplexLanes>,
    pub judged: Vec<ComplexLanes>,
    /// For each mirror, the power in its aliases for a unit of the wave.
    pub spurious: Vec<Lanes>,
}

impl ActuatorLattice {
    /// For a wave of unit power: the power in its aliases, and the penalty on its strokes.
    fn costs(&self, x: f64, y: Lanes) -> [Lanes; 2] {
        let along = |frequency: f64| {
            let own = frequency * self.pitch;
            let growth = |alias: f64| (self.steepness * (own * own - alias * alias)).min(30.0).exp();
            let nearest = own - own.round();
            [[-1.0, 0.0, 1.0].iter().map(|step| growth(nearest + step)).sum::<f64>().max(1.0), growth(0.0)]
        };
        let [all, stroke] = along(x);
        let along_y = y.0.map(along);
        // A shape's square has this integral, over that of its own squared.
        let penalty = PENALTY * PI / self.steepness;
        [
            Lanes::from_fn(|lane| all * along_y[lane][0] - 1.0),
            Lanes::from_fn(|lane| penalty * stroke * along_y[lane][1]),
        ]
    }
}

impl FourierMirrors {
    pub fn new(grid: &FourierGrid, fitted: &System, truth: &System) -> Self {
        let lattice = |mirror: &Mirror| {
            let coupling =
                if let Influence::Gaussian(coupling) = mirror.influence { coupling } else { USUAL_COUPLING };
            ActuatorLattice {
                pitch: mirror.mean_pitch() / grid.finest.pitch(),
                steepness: -2.0 * PI * PI / coupling.ln(),
            }
        };
        let heights = Vec::from_iter(fitted.mirrors.iter().map(|mirror| mirror.height));
        Self {
            lattices: fitted.mirrors.iter().map(lattice).collect(),
            fitted: grid.steerings(fitted.directions(), &heights),
            judged: grid.steerings(truth.directions(), &heights),
            weights: fitted.weights.clone(),
        }
    }

    /// The variance beyond the sensors' Nyquist frequency that the finest mirror could follow.
    pub fn followed(&self, grid: &FourierGrid) -> f64 {
        let Some(finest) = self.lattices.iter().min_by(|a, b| a.pitch.total_cmp(&b.pitch)) else {
            return 0.0;
        };
        grid.aliased_variance(|x, y| {
            // Nothing is followed far beyond the mirror's Nyquist frequency.
            if x.abs().max(y.0[0].abs().min(y.0[7].abs())) * finest.pitch > 0.75 {
                return Lanes::ZERO;
            }
            let [spurious, penalty] = finest.costs(x, y);
            (spurious + penalty).map(|cost| 1.0 / (1.0 + cost))
        })
    }

    #[inline(always)]
    pub fn fit(&self, grid: &FourierGrid, chunk: usize) -> FourierFit {
        let count = self.lattices.len();
        let fitted = grid.phases(&self.fitted, chunk);
        // The normal matrix's conjugate, whose inverse then acts on conjugates.
        let mut normal = vec![ComplexLanes::ZERO; hermitian::entries(count)];
        for (phases, &weight) in fitted.chunks(count).zip(&self.weights) {
            hermitian::add_outer(&mut normal, Lanes::splat(weight), phases);
        }
        let (x, y) = InfiniteApertureSpectrum::frequency(grid.layout(), chunk, UNALIASED);
        let mut spurious = vec![];
        for (mirror, lattice) in self.lattices.iter().enumerate() {
            let [aliases, penalty] = lattice.costs(x, y);
            normal[hermitian::at(mirror, mirror)].re += aliases + penalty;
            spurious.push(aliases);
        }
        FourierFit {
            inverse: invert(normal, count),
            fitted,
            judged: grid.phases(&self.judged, chunk),
            spurious,
        }
    }

    /// For each mirror, what it takes of each layer, given each fitted direction's phase on each layer.
    #[inline(always)]
    pub fn projection(&self, fit: &FourierFit, phases: &[ComplexLanes]) -> Vec<ComplexLanes> {
        let count = self.lattices.len();
        let layers = phases.len() / self.weights.len();
        let mut projection = vec![ComplexLanes::ZERO; count * layers];
        let mut shares = vec![ComplexLanes::ZERO; count];
        for ((on_mirrors, on_layers), &weight) in
            fit.fitted.chunks(count).zip(phases.chunks(layers)).zip(&self.weights)
        {
            hermitian::apply(&mut shares, &fit.inverse, on_mirrors);
            for (row, &share) in projection.chunks_mut(layers).zip(&shares) {
                for (entry, &phase) in row.iter_mut().zip(on_layers) {
                    *entry += phase.mul_conj(share * weight);
                }
            }
        }
        projection
    }
}
