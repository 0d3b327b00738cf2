//! Measurements and science wavefronts drawn from phase screens.

use std::ops::Range;

use altomo_geometry::{Bounds, Interpolation, Lattice, Point, Probe, Projection};
use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{Screen, ScreenPlan, VonKarman};
use rayon::prelude::*;

use crate::system::{count, hide, seen};
use crate::{System, ranges};

/// The most frames of frozen flow that share one window of each screen.
const FRAMES_PER_WINDOW: usize = 16;
/// Nodes of all frozen screens together beyond which a record comes round to the same air again.
const MOST_FROZEN_NODES: f64 = 1.5e8;

/// What the true layers are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Truth {
    /// Continuous fields: screens several times finer than the sensors, with cubic interpolation.
    Continuous,
    /// The solver's own grid, with bilinear interpolation. This flatters the solver.
    SolverGrid,
}

/// How the atmosphere changes from frame to frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Motion {
    /// Each frame has an atmosphere of its own.
    Independent,
    /// Each layer is blown along unchanged.
    Frozen {
        /// How far each of the profile's layers moves in one frame.
        steps: Vec<Point>,
        /// Frames in the whole record.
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

/// Draws frames. A frame depends on the seed and its own number, and on nothing else.
pub struct Simulator<'a> {
    system: &'a System,
    method: Interpolation,
    random: Random,
    layers: Vec<Sheet>,
}

struct Sheet {
    height: f64,
    /// The lattice under all footprints while the layer is at rest.
    lattice: Lattice,
    air: Air,
}

impl Sheet {
    /// One, if the air moves so fast that a shared window would be mostly unseen, and perhaps vast.
    fn frames_per_window(&self) -> usize {
        let Air::Frozen(_, step) = &self.air else { return 1 };
        let is_slow = |axis: usize| {
            FRAMES_PER_WINDOW as f64 * step[axis].abs()
                < 2.0 * self.lattice.pitch * self.lattice.shape[axis] as f64
        };
        if is_slow(0) && is_slow(1) { FRAMES_PER_WINDOW } else { 1 }
    }
}

enum Air {
    Fresh(ScreenPlan),
    Frozen(Screen, Point),
}

impl<'a> Simulator<'a> {
    /// Prepares to simulate the system's measurements under its own atmosphere.
    pub fn new(
        system: &'a System,
        truth: Truth,
        motion: &Motion,
        random: Random,
        context: Context,
    ) -> Result<Self, Failure> {
        let (refinement, method) = match truth {
            Truth::SolverGrid => (1, Interpolation::Linear),
            Truth::Continuous => (Self::refinement(system), Interpolation::Cubic),
        };
        let probes = || system.guides.iter().chain(&system.targets);
        let lattice = |height| system.lattice(seen(probes(), height), refinement, method.margin());
        let occupied: Vec<_> =
            system.profile.layers().iter().enumerate().filter(|(_, layer)| layer.fraction > 0.0).collect();
        let screen_shape = |index: usize, lattice: Lattice| match motion {
            Motion::Independent => lattice.shape,
            Motion::Frozen { steps, frames } => {
                let travel = steps[index].map(|step| step.abs() * *frames as f64 / lattice.pitch);
                strip(lattice.shape, travel, MOST_FROZEN_NODES / occupied.len() as f64)
            }
        };
        let sizes = occupied.iter().map(|&(index, layer)| {
            let lattice = lattice(layer.height);
            let [width, height] = screen_shape(index, lattice);
            8.0 * lattice.nodes() as f64 + width as f64 * height as f64
        });
        // Drawing a screen takes about twice its own size again.
        context.reserve("the phase screens", sizes.clone().sum::<f64>() + 2.0 * sizes.fold(0.0, f64::max))?;
        let sheet = |&(index, layer): &(usize, &altomo_turbulence::Layer)| {
            context.poll()?;
            let turbulence =
                VonKarman { r0: r0_of_multiple(system.turbulence.r0, layer.fraction), ..system.turbulence };
            let lattice = lattice(layer.height);
            let plan = ScreenPlan::new(turbulence, lattice.pitch, screen_shape(index, lattice));
            let air = match motion {
                Motion::Independent => Air::Fresh(plan),
                Motion::Frozen { steps, .. } => {
                    Air::Frozen(plan.draw(&mut random.branch(0).branch(index)), steps[index])
                }
            };
            Ok(Sheet { height: layer.height, lattice, air })
        };
        let layers = occupied.par_iter().map(sheet).collect::<Result<_, Failure>>()?;
        Ok(Self { system, method, random, layers })
    }

    /// Screen nodes to each step of the finest sensor: at least four, and more where that is cheap.
    fn refinement(system: &System) -> usize {
        let across = system.finest().mask().across();
        (170 / across).clamp(4, 8).max(64 / across)
    }

    /// Draws the frames with these numbers.
    pub fn draw(&self, numbers: Range<usize>) -> Frames {
        self.draw_with(numbers, &self.system.targets)
    }

    /// Draws the same frames' measurements alone.
    pub fn measure(&self, numbers: Range<usize>) -> Matrix {
        self.draw_with(numbers, &[]).measurements
    }

    fn draw_with(&self, numbers: Range<usize>, targets: &[Probe]) -> Frames {
        let mut measurements = Matrix::zeros(self.system.measurements(), numbers.len());
        let mut science = Matrix::zeros(count(targets), numbers.len());
        let columns =
            dense::columns_mut(measurements.as_mut()).into_iter().zip(dense::columns_mut(science.as_mut()));
        let mut frames: Vec<Frame> = numbers
            .zip(columns)
            .map(|(number, (guides, science))| Frame { number, guides, targets, science })
            .collect();
        let is_frozen = matches!(self.layers[0].air, Air::Frozen(..));
        let together =
            |a: &Frame, b: &Frame| is_frozen && a.number / FRAMES_PER_WINDOW == b.number / FRAMES_PER_WINDOW;
        frames.par_chunk_by_mut(together).for_each(|frames| {
            for (index, sheet) in self.layers.iter().enumerate() {
                let length = sheet.frames_per_window();
                let runs = frames.chunk_by_mut(|a, b| a.number / length == b.number / length);
                runs.for_each(|run| self.add_layer(run, index, sheet));
            }
            frames.iter_mut().for_each(|frame| self.finish(frame));
        });
        Frames { measurements, science }
    }

    fn add_layer(&self, frames: &mut [Frame], index: usize, sheet: &Sheet) {
        let (fresh, first) = (std::cell::OnceCell::new(), frames[0].number);
        let (screen, step) = match &sheet.air {
            Air::Frozen(screen, step) => (screen, *step),
            Air::Fresh(plan) => (
                fresh.get_or_init(|| plan.draw(&mut self.random.branch(1).branch(first).branch(index))),
                [0.0; 2],
            ),
        };
        let blown = |number: usize| step.map(|step| step * number as f64);
        // The window is that of the whole run of frames, however few of them are drawn.
        let length = sheet.frames_per_window();
        let run = first / length * length;
        let Lattice { origin, pitch, .. } = sheet.lattice;
        let corners = [origin, sheet.lattice.node(sheet.lattice.nodes() - 1)];
        let swept = [run, run + length - 1]
            .map(blown)
            .into_iter()
            .flat_map(|[x, y]| corners.map(|[u, v]| [u - x, v - y]));
        let anchor = -self.system.finest().pupil().diameter / 2.0;
        let window = Lattice::covering(Bounds::around(swept), anchor, pitch, 0);
        let field = screen
            .window(window.origin.map(|origin| ((origin - anchor) / pitch).round() as isize), window.shape);
        for frame in frames {
            for (probes, values) in
                [(self.system.guides.as_slice(), &mut *frame.guides), (frame.targets, &mut *frame.science)]
            {
                for (probe, range) in probes.iter().zip(ranges(probes)) {
                    let Some(footprint) = probe.source.footprint(sheet.height) else { continue };
                    let footprint = footprint.blown(blown(frame.number));
                    Projection::new(&probe.sensor, footprint, window, self.method)
                        .add_view(&mut values[range], &field);
                }
            }
        }
    }

    fn finish(&self, frame: &mut Frame) {
        let mut random = self.random.branch(2).branch(frame.number);
        for (range, noise) in ranges(&self.system.guides).into_iter().zip(&self.system.noise) {
            frame.guides[range].iter_mut().for_each(|value| *value += noise * random.normal());
        }
        hide(&self.system.guides, frame.guides);
        hide(frame.targets, frame.science);
    }
}

struct Frame<'a> {
    number: usize,
    guides: &'a mut [f64],
    targets: &'a [Probe],
    science: &'a mut [f64],
}

/// The shape of a screen that a window can cross without meeting the same air twice.
///
/// It need only be long in the direction of most travel. Across that, the window may wrap round.
fn strip(window: [usize; 2], travel: [f64; 2], most_nodes: f64) -> [usize; 2] {
    let along = usize::from(travel[1] > travel[0]);
    let width = window[1 - along] + (travel[1 - along] as usize).min(window[1 - along]);
    let mut shape = [width; 2];
    shape[along] = window[along] + travel[along].min(most_nodes / width as f64) as usize;
    shape
}
