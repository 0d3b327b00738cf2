//! The true layers: which screens they need, and what a run of frames sees of each.

use altomo_geometry::{Bounds, Lattice, Point, rotate};
use altomo_numerics::{Random, Result};
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{BoilingScreen, Flow, InfiniteScreen, ScreenPlan, VonKarman, Window};

use crate::{System, busy_threads};

/// The most frames of frozen flow that share one window of each screen.
pub(super) const FRAMES_PER_WINDOW: usize = 16;
/// About the nodes that a screen adds to each side.
const GUARD: usize = 100;
/// The factor by which the coarser levels and the FFT's lengths add to a screen's memory.
const OVERHEAD: f64 = 1.15;
/// Nodes that the wind may add to one screen, and to all, before they are drawn a tile at a time.
const MAX_BLOWN_NODES: f64 = 1e7;
const MAX_BLOWN_NODES_IN_ALL: f64 = 1.5e8;

enum PhaseScreen {
    /// A new one for each frame.
    Fresh(ScreenPlan, Random),
    Frozen(Window),
    Boiling(BoilingScreen),
}

/// A true layer with its phase screen.
pub(super) struct TrueLayer {
    pub spec: LayerSpec,
    screen: PhaseScreen,
}

impl TrueLayer {
    /// The layer's displacement by a frame, in metres.
    pub fn blown(&self, number: usize) -> Point {
        self.spec.step().map(|step| step * number as f64)
    }

    /// A key that is equal for the frames that can share a window.
    pub fn run(&self, number: usize) -> [usize; 2] {
        let block = if let PhaseScreen::Boiling(screen) = &self.screen { screen.block(number) } else { 0 };
        [number / self.spec.frames_per_window(), block]
    }

    /// The lattice that the layer sweeps in the run of frames that holds this one, however few of them are drawn.
    fn swept(&self, number: usize, anchor: f64) -> Lattice {
        let length = self.spec.frames_per_window();
        let run = number / length * length;
        let lattice = self.spec.lattice;
        let corners = [lattice.origin, lattice.node(lattice.nodes() - 1)];
        let ends = [run, run + length - 1].map(|number| self.blown(number));
        let swept = ends.into_iter().flat_map(|[x, y]| corners.map(|[u, v]| [u - x, v - y]));
        // Far downwind, rounding can move a footprint's edge past a node.
        let margin =
            usize::from(self.spec.screen.is_none() || matches!(self.screen, PhaseScreen::Boiling(_)));
        Lattice::covering(Bounds::around(swept), anchor, lattice.pitch, margin)
    }

    /// Shows `visit` the layer in each of some frames of one [run](Self::run). Nodes are counted from `anchor`.
    pub fn show(
        &self,
        numbers: std::ops::Range<usize>,
        anchor: f64,
        mut visit: impl FnMut(usize, Lattice, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let window = self.swept(numbers.start, anchor);
        let first = window.origin.map(|origin| ((origin - anchor) / window.pitch).round() as isize);
        let field = match &self.screen {
            PhaseScreen::Fresh(plan, random) => plan
                .draw(&mut random.branch(numbers.start).branch(self.spec.index))
                .window(first, window.shape),
            PhaseScreen::Frozen(screen) => screen(first, window.shape),
            PhaseScreen::Boiling(screen) => {
                let mixture = screen.mixture(screen.block(numbers.start), first, window.shape);
                let mut field = vec![];
                return numbers.into_iter().try_for_each(|number| {
                    screen.mix(&mut field, &mixture, number);
                    visit(number, window, &field)
                });
            }
        };
        numbers.into_iter().try_for_each(|number| visit(number, window, &field))
    }
}

/// A layer's specification, before anything is allocated for it.
#[derive(Clone, Copy)]
pub(super) struct LayerSpec {
    /// The index of the layer's random stream.
    index: usize,
    pub height: f64,
    turbulence: VonKarman,
    /// The lattice under all footprints while the layer is at rest.
    lattice: Lattice,
    /// The flow in one frame, with no spread; `None` for independent frames.
    pub flow: Option<Flow>,
    /// The shape of a screen that lasts as long as it is seen, unless that would be too long.
    screen: Option<[usize; 2]>,
}

impl LayerSpec {
    fn step(&self) -> Point {
        self.flow.unwrap_or_default().wind
    }

    fn decay(&self) -> Option<f64> {
        self.flow.map(|flow| flow.decay).filter(|&decay| decay > 0.0)
    }

    /// One, if the layer moves so fast that a shared window would be mostly unseen, and perhaps vast.
    fn frames_per_window(&self) -> usize {
        let Lattice { pitch, shape, .. } = self.lattice;
        let is_slow = |axis: usize| {
            FRAMES_PER_WINDOW as f64 * self.step()[axis].abs() < 2.0 * pitch * shape[axis] as f64
        };
        if self.flow.is_some() && is_slow(0) && is_slow(1) { FRAMES_PER_WINDOW } else { 1 }
    }

    /// The shape that a run of frames sweeps.
    fn window(&self) -> [usize; 2] {
        let steps = (self.frames_per_window() - 1) as f64;
        [0, 1].map(|axis| {
            self.lattice.shape[axis] + (steps * self.step()[axis].abs() / self.lattice.pitch) as usize
        })
    }

    /// The memory, in `f64` values, that the layer keeps, and that a thread adds while it draws or reads a screen.
    fn values(&self) -> (f64, f64) {
        let threads = busy_threads();
        let nodes = |shape: [usize; 2]| shape[0] as f64 * shape[1] as f64;
        let screens = self.decay().map_or(1, BoilingScreen::screens_kept) as f64;
        let window = (0.5 + screens.min(4.0)) * nodes(self.window());
        match (self.screen.map(screen_values), self.flow) {
            (None, _) => {
                let tiles = InfiniteScreen::max_values(self.turbulence, self.lattice.pitch, self.window());
                (screens * tiles, window)
            }
            (Some(screen), Some(_)) if screens > 1.0 => {
                ((screens + 0.5 + threads) * screen, window + 2.5 * screen)
            }
            (Some(screen), Some(_)) => (screen, window.max(2.5 * screen)),
            // A plan keeps the scratch space of each thread that has used it.
            (Some(screen), None) => ((0.5 + threads) * screen, window + 2.0 * screen),
        }
    }

    pub fn drawn(self, random: &Random) -> TrueLayer {
        let Self { turbulence, lattice, .. } = self;
        let plan = self.screen.map(|shape| ScreenPlan::new(turbulence, lattice.pitch, shape));
        if self.flow.is_none()
            && let Some(plan) = plan
        {
            return TrueLayer { spec: self, screen: PhaseScreen::Fresh(plan, random.branch(1)) };
        }
        let frozen = move |mut random: Random| -> Window {
            if let Some(plan) = &plan {
                let screen = plan.draw(&mut random);
                return Box::new(move |first, shape| screen.window(first, shape));
            }
            let screen = InfiniteScreen::new(turbulence, lattice.pitch, self.window(), &random);
            Box::new(move |first, shape| screen.window(first, shape))
        };
        let random = random.branch(0).branch(self.index);
        let screen = match self.decay() {
            Some(decay) => PhaseScreen::Boiling(BoilingScreen::new(decay, random, frozen)),
            None => PhaseScreen::Frozen(frozen(random)),
        };
        TrueLayer { spec: self, screen }
    }
}

/// About the values in a screen for windows of this shape.
pub(super) fn screen_values(shape: [usize; 2]) -> f64 {
    OVERHEAD * shape.iter().map(|&side| side as f64 + GUARD as f64).product::<f64>()
}

/// Splits a flow into shares that have no spread. Their winds have its moments, up to the fifth.
fn without_spread(flow: Flow) -> Vec<(f64, Option<Flow>)> {
    let part = |share: f64, offset: Point| {
        (share, Some(Flow::new([0, 1].map(|axis| flow.wind[axis] + offset[axis]), 0.0, flow.decay)))
    };
    if flow.spread == 0.0 {
        return vec![part(1.0, [0.0; 2])];
    }
    let corners = (0..6)
        .map(|corner| rotate([2.0 * flow.spread, 0.0], f64::from(corner) * std::f64::consts::FRAC_PI_3));
    corners.map(|corner| part(1.0 / 12.0, corner)).chain([part(0.5, [0.0; 2])]).collect()
}

/// The layers that hold any turbulence, each on the `lattice` for its height, for a record of so many `frames`.
pub(super) fn specs(
    system: &System,
    flows: Option<&[Flow]>,
    frames: usize,
    lattice: impl Fn(f64) -> Lattice,
) -> Vec<LayerSpec> {
    let layers = system.profile.layers();
    let mut specs = vec![];
    for (index, layer) in layers.iter().enumerate().filter(|(_, layer)| layer.fraction > 0.0) {
        let lattice = lattice(layer.height);
        let parts = flows.map_or(vec![(1.0, None)], |flows| without_spread(flows[index]));
        for (part, (share, flow)) in parts.into_iter().enumerate() {
            let r0 = r0_of_multiple(system.turbulence.r0, share * layer.fraction);
            let turbulence = VonKarman { r0, ..system.turbulence };
            let index = index + part * layers.len();
            specs.push(LayerSpec { index, height: layer.height, turbulence, lattice, flow, screen: None });
        }
    }
    let max_blown = MAX_BLOWN_NODES.min(MAX_BLOWN_NODES_IN_ALL / specs.len() as f64);
    for spec in &mut specs {
        let seen = spec.decay().map_or(frames, |decay| BoilingScreen::lifetime(decay).min(frames));
        let travel = spec.step().map(|step| step.abs() * seen as f64 / spec.lattice.pitch);
        spec.screen = strip(spec.lattice.shape, travel, max_blown);
    }
    specs
}

/// The peak memory of the layers, in `f64` values.
pub(super) fn max_values(specs: &[LayerSpec]) -> f64 {
    let (kept, passing): (Vec<f64>, Vec<f64>) = specs.iter().map(LayerSpec::values).unzip();
    kept.iter().sum::<f64>() + busy_threads() * passing.into_iter().fold(0.0, f64::max)
}

/// The shape of a screen that a window can cross without meeting the same turbulence twice, unless
/// the travel would add more than `max_nodes` to it.
///
/// It need only be long in the direction of most travel. Across that, the window may wrap round.
fn strip(window: [usize; 2], travel: [f64; 2], max_nodes: f64) -> Option<[usize; 2]> {
    let along = usize::from(travel[1] > travel[0]);
    let width = window[1 - along] + (travel[1 - along] as usize).min(window[1 - along]);
    (travel[along] * width as f64 <= max_nodes).then(|| {
        let mut shape = [width; 2];
        shape[along] = window[along] + travel[along] as usize;
        shape
    })
}
