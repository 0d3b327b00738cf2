//! Measurements and science wavefronts drawn from phase screens.

use std::ops::Range;

use altomo_geometry::{Bounds, Interpolation, Lattice, Point, Probe, Projection};
use altomo_numerics::{Claim, Context, Failure, Matrix, Random, dense};
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{EndlessScreen, Layer, Screen, ScreenPlan, VonKarman};
use rayon::prelude::*;

use crate::probes::{count, remove_blind_modes, seen};
use crate::{System, busy_threads, ranges, uncancelled};

/// The most frames of frozen flow that share one window of each screen.
const FRAMES_PER_WINDOW: usize = 16;
/// About what a screen adds to each side, and the factor by which coarser levels and FFT lengths add to it.
const GUARD: usize = 100;
const LADDER: f64 = 1.15;
/// Nodes that the wind may add to one screen, and to all, before they are drawn a tile at a time.
const MOST_BLOWN_NODES: f64 = 1e7;
const MOST_BLOWN_NODES_IN_ALL: f64 = 1.5e8;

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

/// Draws frames. A frame depends on the seed and its own number, and on nothing else.
pub struct Simulator<'a> {
    system: &'a System,
    method: Interpolation,
    random: Random,
    layers: Vec<TrueLayer>,
    _claim: Claim,
}

struct TrueLayer {
    height: f64,
    /// The lattice under all footprints while the layer is at rest.
    lattice: Lattice,
    screen: PhaseScreen,
}

impl TrueLayer {
    /// How far it moves in one frame.
    fn step(&self) -> Option<Point> {
        match self.screen {
            PhaseScreen::Fresh(_) => None,
            PhaseScreen::Frozen(_, step) | PhaseScreen::Endless(_, step) => Some(step),
        }
    }

    /// How far it has moved by a frame.
    fn blown(&self, number: usize) -> Point {
        self.step().unwrap_or_default().map(|step| step * number as f64)
    }

    fn frames_per_window(&self) -> usize {
        self.step().map_or(1, |step| frames_per_window(self.lattice, step))
    }
}

/// One, if the layer moves so fast that a shared window would be mostly unseen, and perhaps vast.
fn frames_per_window(lattice: Lattice, step: Point) -> usize {
    let is_slow = |axis: usize| {
        FRAMES_PER_WINDOW as f64 * step[axis].abs() < 2.0 * lattice.pitch * lattice.shape[axis] as f64
    };
    if is_slow(0) && is_slow(1) { FRAMES_PER_WINDOW } else { 1 }
}

enum PhaseScreen {
    Fresh(ScreenPlan),
    /// One screen for the whole record, and how far it moves in a frame.
    Frozen(Screen, Point),
    /// The same for a record too long for that.
    Endless(EndlessScreen, Point),
}

/// A layer before anything is allocated for it.
struct Draft {
    /// Its place in the profile.
    index: usize,
    height: f64,
    turbulence: VonKarman,
    lattice: Lattice,
    step: Option<Point>,
    /// The shape of one screen for the whole record, unless that would be too long.
    screen: Option<[usize; 2]>,
}

impl Draft {
    /// The shape that a run of frames sweeps.
    fn window(&self) -> [usize; 2] {
        let step = self.step.unwrap_or_default();
        let steps = (frames_per_window(self.lattice, step) - 1) as f64;
        [0, 1].map(|axis| self.lattice.shape[axis] + (steps * step[axis].abs() / self.lattice.pitch) as usize)
    }

    /// Values that it keeps, and those that a thread adds while it draws the screen or looks at it.
    fn values(&self, threads: f64) -> [f64; 2] {
        let nodes = |shape: [usize; 2]| shape[0] as f64 * shape[1] as f64;
        let window = 1.5 * nodes(self.window());
        match (self.screen.map(|shape| LADDER * nodes(shape.map(|side| side + GUARD))), self.step) {
            (None, _) => {
                [EndlessScreen::most_values(self.turbulence, self.lattice.pitch, self.window()), window]
            }
            (Some(screen), Some(_)) => [screen, window.max(2.5 * screen)],
            // A plan keeps the scratch space of each thread that has used it.
            (Some(screen), None) => [(0.5 + threads) * screen, window + 2.0 * screen],
        }
    }

    fn drawn(&self, random: &Random) -> TrueLayer {
        let Self { turbulence, lattice, .. } = *self;
        let mut random = random.branch(0).branch(self.index);
        let screen =
            match (self.screen.map(|shape| ScreenPlan::new(turbulence, lattice.pitch, shape)), self.step) {
                (Some(plan), None) => PhaseScreen::Fresh(plan),
                (Some(plan), Some(step)) => PhaseScreen::Frozen(plan.draw(&mut random), step),
                (None, step) => PhaseScreen::Endless(
                    EndlessScreen::new(turbulence, lattice.pitch, self.window(), &random),
                    step.unwrap_or_default(),
                ),
            };
        TrueLayer { height: self.height, lattice, screen }
    }
}

/// The layers that hold any turbulence, each on the `lattice` for its height.
fn drafts(system: &System, motion: &Motion, lattice: impl Fn(f64) -> Lattice) -> Vec<Draft> {
    let most_blown = MOST_BLOWN_NODES.min(MOST_BLOWN_NODES_IN_ALL / system.occupied_layers().len() as f64);
    let draft = |(index, layer): (usize, &Layer)| {
        let lattice = lattice(layer.height);
        let (step, screen) = match motion {
            Motion::Independent => (None, Some(lattice.shape)),
            Motion::Frozen { steps, frames } => {
                let travel = steps[index].map(|step| step.abs() * *frames as f64 / lattice.pitch);
                (Some(steps[index]), strip(lattice.shape, travel, most_blown))
            }
        };
        let r0 = r0_of_multiple(system.turbulence.r0, layer.fraction);
        let turbulence = VonKarman { r0, ..system.turbulence };
        Draft { index, height: layer.height, turbulence, lattice, step, screen }
    };
    system.profile.layers().iter().enumerate().filter(|(_, layer)| layer.fraction > 0.0).map(draft).collect()
}

/// The most values that the layers take at once.
fn most_values(drafts: &[Draft]) -> f64 {
    let threads = busy_threads();
    let values = || drafts.iter().map(|draft| draft.values(threads));
    values().map(|[kept, _]| kept).sum::<f64>() + threads * values().map(|[_, work]| work).fold(0.0, f64::max)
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
        let drafts = drafts(system, motion, lattice);
        let _claim = context.claim("the phase screens", most_values(&drafts))?;
        let layer = |draft: &Draft| context.poll().map(|()| draft.drawn(&random));
        let layers = drafts.par_iter().map(layer).collect::<Result<_, Failure>>()?;
        Ok(Self { system, method, random, layers, _claim })
    }

    /// Screen nodes to each step of the finest sensor: at least four, and more where that is cheap.
    fn refinement(system: &System) -> usize {
        let across = system.finest().mask().across();
        (170 / across).clamp(4, 8).max(64 / across)
    }

    /// Draws the frames with these numbers.
    pub fn draw(&self, numbers: Range<usize>) -> Frames {
        uncancelled(self.try_draw(numbers, Context::default()))
    }

    /// Draws the same frames' measurements alone.
    pub fn measure(&self, numbers: Range<usize>) -> Matrix {
        uncancelled(self.try_measure(numbers, Context::default()))
    }

    /// [`draw`](Self::draw), which `context` can refuse or cancel.
    pub fn try_draw(&self, numbers: Range<usize>, context: Context) -> Result<Frames, Failure> {
        self.draw_with(numbers, &self.system.targets, context)
    }

    /// [`measure`](Self::measure), which `context` can refuse or cancel.
    pub fn try_measure(&self, numbers: Range<usize>, context: Context) -> Result<Matrix, Failure> {
        Ok(self.draw_with(numbers, &[], context)?.measurements)
    }

    fn draw_with(
        &self,
        numbers: Range<usize>,
        targets: &[Probe],
        context: Context,
    ) -> Result<Frames, Failure> {
        let values = (self.system.measurements() + count(targets)) as f64;
        context.reserve(
            &format!("{} frames of {values} values", numbers.len()),
            numbers.len() as f64 * values,
        )?;
        let mut measurements = Matrix::zeros(self.system.measurements(), numbers.len());
        let mut science = Matrix::zeros(count(targets), numbers.len());
        let columns =
            dense::columns_mut(measurements.as_mut()).into_iter().zip(dense::columns_mut(science.as_mut()));
        let mut frames: Vec<Frame> = numbers
            .zip(columns)
            .map(|(number, (guides, science))| Frame { number, guides, targets, science })
            .collect();
        let is_frozen = self.layers[0].step().is_some();
        let together =
            |a: &Frame, b: &Frame| is_frozen && a.number / FRAMES_PER_WINDOW == b.number / FRAMES_PER_WINDOW;
        // Threads that keep near each other share the tiles of an endless screen.
        let stretch = 2 * FRAMES_PER_WINDOW * rayon::current_num_threads();
        for frames in frames.chunks_mut(stretch) {
            frames.par_chunk_by_mut(together).try_for_each(|frames| self.fill(frames, context))?;
        }
        Ok(Frames { measurements, science })
    }

    fn fill(&self, frames: &mut [Frame], context: Context) -> Result<(), Failure> {
        for (index, layer) in self.layers.iter().enumerate() {
            let length = layer.frames_per_window();
            for run in frames.chunk_by_mut(|a, b| a.number / length == b.number / length) {
                self.add_layer(run, index, context)?;
            }
        }
        frames.iter_mut().for_each(|frame| self.finish(frame));
        Ok(())
    }

    /// The lattice that a layer sweeps in the run of frames that holds this one, and its values there.
    fn window(&self, index: usize, number: usize) -> (Lattice, Vec<f64>) {
        let layer = &self.layers[index];
        // The window is that of the whole run of frames, however few of them are drawn.
        let length = layer.frames_per_window();
        let run = number / length * length;
        let Lattice { origin, pitch, .. } = layer.lattice;
        let corners = [origin, layer.lattice.node(layer.lattice.nodes() - 1)];
        let swept = [run, run + length - 1]
            .map(|number| layer.blown(number))
            .into_iter()
            .flat_map(|[x, y]| corners.map(|[u, v]| [u - x, v - y]));
        let anchor = -self.system.finest().pupil().diameter / 2.0;
        // Far downwind, rounding can move a footprint's edge past a node.
        let margin = usize::from(matches!(layer.screen, PhaseScreen::Endless(..)));
        let window = Lattice::covering(Bounds::around(swept), anchor, pitch, margin);
        let first = window.origin.map(|origin| ((origin - anchor) / pitch).round() as isize);
        let field = match &layer.screen {
            PhaseScreen::Fresh(plan) => {
                plan.draw(&mut self.random.branch(1).branch(number).branch(index)).window(first, window.shape)
            }
            PhaseScreen::Frozen(screen, _) => screen.window(first, window.shape),
            PhaseScreen::Endless(screen, _) => screen.window(first, window.shape),
        };
        (window, field)
    }

    fn add_layer(&self, frames: &mut [Frame], index: usize, context: Context) -> Result<(), Failure> {
        let layer = &self.layers[index];
        let (window, field) = self.window(index, frames[0].number);
        for frame in frames {
            for (probes, values) in
                [(self.system.guides.as_slice(), &mut *frame.guides), (frame.targets, &mut *frame.science)]
            {
                for (probe, range) in probes.iter().zip(ranges(probes)) {
                    context.poll()?;
                    let Some(footprint) = probe.source.footprint(layer.height) else { continue };
                    let footprint = footprint.blown(layer.blown(frame.number));
                    Projection::new(&probe.sensor, footprint, window, self.method)
                        .add_view(&mut values[range], &field);
                }
            }
        }
        Ok(())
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

/// The shape of a screen that a window can cross without meeting the same turbulence twice, unless
/// the travel would add more than `most_nodes` to it.
///
/// It need only be long in the direction of most travel. Across that, the window may wrap round.
fn strip(window: [usize; 2], travel: [f64; 2], most_nodes: f64) -> Option<[usize; 2]> {
    let along = usize::from(travel[1] > travel[0]);
    let width = window[1 - along] + (travel[1 - along] as usize).min(window[1 - along]);
    (travel[along] * width as f64 <= most_nodes).then(|| {
        let mut shape = [width; 2];
        shape[along] = window[along] + travel[along] as usize;
        shape
    })
}
