//! Measurements and science wavefronts drawn from phase screens.

mod layers;
mod snapshots;

use std::ops::Range;

use altomo_geometry::{Interpolation, Probe, Projection, Response, Ruler, Taps};
use altomo_numerics::{Claim, Context, Matrix, Random, Result, dense};
use altomo_turbulence::Flow;
use rayon::prelude::*;

use self::layers::{FRAMES_PER_WINDOW, LayerSpec, TrueLayer, max_values, specs};
pub(crate) use self::snapshots::Snapshots;
use crate::probes::{count, remove_blind_modes, seen};
use crate::{System, ranges};

/// How the simulated layers are represented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Truth {
    /// Continuous fields: screens several times finer than the sensors, with cubic interpolation.
    Continuous,
    /// The solver's own grid, with bilinear interpolation. The solver's errors are then optimistic.
    SolverGrid,
}

/// How the atmosphere changes from frame to frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Motion {
    /// Each frame has an atmosphere of its own.
    Independent,
    /// Each layer is blown along. One with a spread is drawn as seven, whose winds have that mean and that spread.
    Flowing {
        /// The flow of each of the profile's layers [in one frame](Flow::per_frame).
        flows: Vec<Flow>,
        /// Frames in the whole record, none of which meets the same turbulence again.
        frames: usize,
    },
}

/// Simulated frames, one a column, without their blind modes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frames {
    /// What the guides' sensors give, noise included.
    pub measurements: Matrix,
    /// The true wavefronts in the science directions, one after another.
    pub science: Matrix,
}

/// Simulates open-loop frames from phase screens. A frame depends only on the seed and its own number.
pub struct Simulator<'a> {
    system: &'a System,
    method: Interpolation,
    random: Random,
    layers: Vec<TrueLayer>,
    _claim: Claim,
}

impl<'a> Simulator<'a> {
    /// Prepares to simulate the system's measurements under its own atmosphere.
    pub fn new(
        system: &'a System,
        truth: Truth,
        motion: &Motion,
        random: Random,
        context: Context,
    ) -> Result<Self> {
        let (flows, frames) = match motion {
            Motion::Independent => (None, 0),
            Motion::Flowing { flows, frames } => (Some(&flows[..]), *frames),
        };
        assert!(
            flows.is_none_or(|flows| flows.len() >= system.profile.layers().len()),
            "each layer has a flow"
        );
        let (refinement, method) = match truth {
            Truth::SolverGrid => (1, Interpolation::Linear),
            Truth::Continuous => (Self::refinement(system), Interpolation::Cubic),
        };
        let probes = || system.guides.iter().chain(&system.targets);
        let lattice = |height| system.lattice(seen(probes(), height), refinement, method.margin());
        let specs = specs(system, flows, frames, lattice);
        let _claim = context.claim("the phase screens", max_values(&specs))?;
        let layer = |spec: &LayerSpec| context.poll().map(|()| spec.drawn(&random));
        let layers = specs.par_iter().map(layer).collect::<Result<_>>()?;
        Ok(Self { system, method, random, layers, _claim })
    }

    /// Screen nodes to each step of the finest sensor: at least four, and more where that is cheap.
    fn refinement(system: &System) -> usize {
        let across = system.finest().mask().across();
        (170 / across).clamp(4, 8).max(64 / across)
    }

    /// The variance, in m², that a continuous truth lacks at points which fall evenly between its screens' nodes.
    ///
    /// It is of scales that no mirror can follow, and so adds to any residual.
    pub fn missed_variance(system: &System) -> f64 {
        const POINTS: usize = 16;
        let ruler = Ruler { first: 0.5, pitch: 1.0, samples: POINTS };
        let taps = Taps::new(ruler, Response::Value, 1.0, [0.0, POINTS as f64], Interpolation::Cubic);
        // The mean, over those points, of the products of weights on nodes so far apart.
        let mut shares = [0.0; 4];
        for (_, weights) in (0..POINTS).map(|point| taps.of(point)) {
            for (first, left) in weights.iter().enumerate() {
                for (second, right) in weights.iter().enumerate() {
                    shares[first.abs_diff(second)] += left * right / POINTS as f64;
                }
            }
        }
        let pitch = system.finest().pitch() / Self::refinement(system) as f64;
        let lost = |[x, y]: [usize; 2]| {
            shares[x] * shares[y] * system.turbulence.structure(pitch * (x as f64).hypot(y as f64)) / 2.0
        };
        (0..16).map(|lag| lost([lag % 4, lag / 4])).sum::<f64>().max(0.0)
    }

    /// Draws the measurements of the frames with these numbers, with no memory limit and no way to cancel.
    pub fn measure(&self, numbers: Range<usize>) -> Matrix {
        self.measurements(numbers, Context::default())
            .expect("the default context neither refuses nor cancels")
    }

    /// Draws the measurements and the science wavefronts of the frames with these numbers.
    pub fn draw(&self, numbers: Range<usize>, context: Context) -> Result<Frames> {
        self.draw_with(numbers, &self.system.targets, context)
    }

    /// Draws the measurements of the frames with these numbers, without their science wavefronts.
    pub fn measurements(&self, numbers: Range<usize>, context: Context) -> Result<Matrix> {
        Ok(self.draw_with(numbers, &[], context)?.measurements)
    }

    fn draw_with(&self, numbers: Range<usize>, targets: &[Probe], context: Context) -> Result<Frames> {
        let values = (self.system.measurements() + count(targets)) as f64;
        let what = format!("{} frames of {values} values", numbers.len());
        context.reserve(&what, numbers.len() as f64 * values)?;
        let mut measurements = Matrix::zeros(self.system.measurements(), numbers.len());
        let mut science = Matrix::zeros(count(targets), numbers.len());
        let columns =
            dense::columns_mut(measurements.as_mut()).into_iter().zip(dense::columns_mut(science.as_mut()));
        let mut frames: Vec<Frame> = numbers
            .zip(columns)
            .map(|(number, (guides, science))| Frame { number, guides, targets, science })
            .collect();
        let is_frozen = self.layers[0].spec.flow.is_some();
        let together =
            |a: &Frame, b: &Frame| is_frozen && a.number / FRAMES_PER_WINDOW == b.number / FRAMES_PER_WINDOW;
        // Threads that keep near each other share the tiles of an infinite screen.
        let batch = 2 * FRAMES_PER_WINDOW * rayon::current_num_threads();
        for frames in frames.chunks_mut(batch) {
            frames.par_chunk_by_mut(together).try_for_each(|frames| self.fill(frames, context))?;
        }
        Ok(Frames { measurements, science })
    }

    fn fill(&self, frames: &mut [Frame], context: Context) -> Result<()> {
        for layer in &self.layers {
            for run in frames.chunk_by_mut(|a, b| layer.run(a.number) == layer.run(b.number)) {
                self.add_layer(run, layer, context)?;
            }
        }
        frames.iter_mut().for_each(|frame| self.finish(frame));
        Ok(())
    }

    fn add_layer(&self, frames: &mut [Frame], layer: &TrueLayer, context: Context) -> Result<()> {
        let first = frames[0].number;
        let anchor = -self.system.finest().pupil().diameter / 2.0;
        layer.show(first..first + frames.len(), anchor, |number, window, field| {
            let frame = &mut frames[number - first];
            for (probes, values) in
                [(self.system.guides.as_slice(), &mut *frame.guides), (frame.targets, &mut *frame.science)]
            {
                for (probe, range) in probes.iter().zip(ranges(probes)) {
                    context.poll()?;
                    let Some(footprint) = probe.source.footprint(layer.spec.height) else { continue };
                    Projection::new(&probe.sensor, footprint.blown(layer.blown(number)), window, self.method)
                        .add_view(&mut values[range], field);
                }
            }
            Ok(())
        })
    }

    fn finish(&self, frame: &mut Frame) {
        let mut random = self.random.branch(2).branch(frame.number);
        self.system.noise_operator().add_draw(frame.guides, &mut random);
        remove_blind_modes(&self.system.guides, frame.guides);
        remove_blind_modes(frame.targets, frame.science);
    }
}

struct Frame<'a> {
    number: usize,
    guides: &'a mut [f64],
    targets: &'a [Probe],
    science: &'a mut [f64],
}
