//! Covariances of any mix of sensors, through layer grids with `C` applied by FFT.
//!
//! For the paper's grid layers this is exact. A continuous layer is stood in for by a finer grid
//! with cubic interpolation, and what that [loses](super::unresolved) is put back.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use altomo_geometry::{Age, Interpolation, Kind, Lattice, Probe, Projection};
use altomo_numerics::dense::{self, column};
use altomo_numerics::{Claim, Context, Matrix, Pool, Result, View, ViewMut};
use altomo_turbulence::{LatticeCovariance, RadialTable};
use rayon::prelude::*;

use super::flowing::{FlowingCovariance, Views};
use super::unresolved::Unresolved;
use crate::covariance::Covariance;
use crate::probes::{ages, count, seen};
use crate::{Layering, Noise, System, busy_threads};

/// Nodes to each step of the finest sensor, where a grid stands in for a continuous layer.
const REFINEMENT: usize = 3;
/// The share of a slope's variance that a grid of one node to each step would lack. It falls as the power −8/3
/// of the nodes.
const UNRESOLVED_AT_ONE: f64 = 0.06;
/// A grid may lack so much of a slope, as a share of its noise's variance, before a reconstructor would notice.
const MAX_UNRESOLVED: f64 = 0.04;
/// The most nodes to a step, and across the pupil, that a low noise can ask for.
const MAX_REFINEMENT: usize = 24;
const MAX_NODES_ACROSS: usize = 1000;
/// Nodes across the pupil at least: tip-tilt sensors alone would leave it with three.
const MIN_NODES_ACROSS: usize = 20;
/// A lattice beyond any memory, for which even the search for an FFT length would be slow.
const MAX_NODES: f64 = 1e11;
/// Values that the layers' parts of one frame may take before they are summed.
const PART_VALUES: usize = 2 << 20;

/// Layers on grids, with their projections onto the guide stars and onto some other probes, the targets.
pub(crate) struct LayerGrids<'a> {
    pub system: &'a System,
    targets: &'a [Probe],
    pub layers: Vec<GridLayer<'a>>,
    ages: Vec<Age>,
    method: Interpolation,
    pub unresolved: Unresolved,
    fields: Pool<Vec<f64>>,
    frames: Pool<Vec<f64>>,
    _claim: Claim,
}

pub(crate) struct GridLayer<'a> {
    height: f64,
    pub lattice: Lattice,
    pub guides: Views<'a>,
    pub targets: Views<'a>,
    covariance: AmongNodes,
}

enum AmongNodes {
    /// Layers of one shape and pitch share it.
    Still(Arc<LatticeCovariance>),
    Flowing(Box<FlowingCovariance>),
}

impl GridLayer<'_> {
    /// Replaces a field by `C` times it.
    pub fn correlate(&self, field: &mut [f64]) {
        match &self.covariance {
            AmongNodes::Still(covariance) => covariance.apply(field, self.lattice.shape[0]),
            AmongNodes::Flowing(covariance) => covariance.apply(field),
        }
    }

    /// Adds to a field the adjoint of what a probe sees now of a continuous layer, applied to `values`.
    pub fn add_back(&self, field: &mut [f64], Probe { sensor, source }: &Probe, values: &[f64]) {
        if let Some(footprint) = source.footprint(self.height) {
            Projection::new(sensor, footprint, self.lattice, Interpolation::Cubic).add_back(field, values);
        }
    }

    /// `fieldᵀ C field`.
    pub fn energy(&self, field: &[f64]) -> f64 {
        if let AmongNodes::Still(covariance) = &self.covariance {
            return covariance.energy(field, self.lattice.shape[0]);
        }
        let mut product = field.to_vec();
        self.correlate(&mut product);
        dense::dot(field, &product)
    }
}

/// Each layer's lattice under the guides and the targets, and how values are continued between its nodes.
fn lattices(
    system: &System,
    targets: &[Probe],
    heights: &[f64],
    layering: Layering,
) -> (Vec<Lattice>, Interpolation) {
    let method = if layering == Layering::Grid { Interpolation::Linear } else { Interpolation::Cubic };
    let coarsest = REFINEMENT.max(MIN_NODES_ACROSS.div_ceil(system.finest().mask().across()));
    let lattice = |&height: &f64| {
        let refinement = match layering {
            Layering::Grid => 1,
            Layering::Continuous if targets.is_empty() => coarsest,
            Layering::Continuous => coarsest.max(refinement_for_noise(system, height)),
        };
        system.lattice(seen(system.guides.iter().chain(targets), height), refinement, method.margin())
    };
    (heights.iter().map(lattice).collect(), method)
}

/// Nodes to a step at which what the layer at a height lacks of the slopes is lost in their noise.
///
/// Low-noise sensors that cross a layer a little apart measure scales far below their pitch, and a
/// reconstructor relies on those.
fn refinement_for_noise(system: &System, height: f64) -> usize {
    let layers = system.profile.layers().iter();
    let fraction: f64 = layers.filter(|layer| layer.height == height).map(|layer| layer.fraction).sum();
    let finest = system.finest().pitch();
    let of_guide = |(guide, Probe { sensor, .. }): (usize, &Probe)| {
        let signal = fraction * system.signal_across_cell(sensor);
        let excess =
            UNRESOLVED_AT_ONE * signal / (MAX_UNRESOLVED * system.noise_operator().level(guide).powi(2));
        if sensor.kind() == Kind::Slopes { excess.powf(3.0 / 8.0) * finest / sensor.pitch() } else { 0.0 }
    };
    let wanted = system.guides.iter().enumerate().map(of_guide).fold(0.0, f64::max);
    (wanted.round() as usize).min(MAX_REFINEMENT).min(MAX_NODES_ACROSS / system.finest().mask().across())
}

/// The period and the pitch, which lattices must have in common to share a plan.
fn plan_key(lattice: &Lattice) -> ([usize; 2], u64) {
    (LatticeCovariance::period_for(lattice.shape), lattice.pitch.to_bits())
}

/// The approximate memory, in `f64` values, of these probes' projections onto a lattice of this `pitch`.
fn projection_values(probes: &[Probe], pitch: f64) -> f64 {
    let of_probe = |Probe { sensor, .. }: &Probe| match sensor.responses() {
        Some(channels) if sensor.rotation() == 0.0 => {
            let taps = 7.0 * sensor.mask().across() as f64 + sensor.pupil().diameter / pitch + 20.0;
            2.0 * channels.len() as f64 * taps
        }
        // Points along each edge, and their weights in each value.
        Some(_) => 60.0 * sensor.values() as f64,
        None => 2000.0,
    };
    probes.iter().map(of_probe).sum()
}

impl<'a> LayerGrids<'a> {
    pub fn new(
        system: &'a System,
        targets: &'a [Probe],
        heights: &[f64],
        layering: Layering,
        context: Context,
    ) -> Result<Self> {
        let values = Self::max_values(system, targets, heights, layering);
        let claim =
            context.claim("the layer grids", values + Self::values_to_aim(system, targets, heights.len()))?;
        let mut grids = Self::covering(system, targets, heights, layering, context)?;
        grids.aim(targets, context)?;
        Ok(Self { _claim: claim, ..grids })
    }

    /// The peak memory, in `f64` values, of grids that cover these targets, before they are aimed at any.
    pub fn max_values(system: &System, targets: &[Probe], heights: &[f64], layering: Layering) -> f64 {
        let (lattices, _) = lattices(system, targets, heights, layering);
        let nodes = |shape: [usize; 2]| shape[0] as f64 * shape[1] as f64;
        let largest = lattices.iter().map(|lattice| nodes(lattice.shape)).fold(0.0, f64::max);
        if largest > MAX_NODES {
            return 16.0 * largest;
        }
        let periods: HashSet<_> = lattices.iter().map(plan_key).collect();
        // A plan keeps its spectrum, and the scratch space of each thread that has used it.
        let plans =
            (0.5 + 2.0 * busy_threads()) * periods.into_iter().map(|(period, _)| nodes(period)).sum::<f64>();
        let guides = lattices.iter().map(|lattice| projection_values(&system.guides, lattice.pitch));
        let ages = ages(&system.guides).len() as f64;
        // Each flowing layer has a plan and a spectrum for each two ages, on four times its nodes.
        let per_node = (ages > 1.0).then(|| 5.0 * (ages * (ages + 1.0) / 2.0 + 4.0 * ages * busy_threads()));
        let flowing =
            per_node.unwrap_or(0.0) * lattices.iter().map(|lattice| nodes(lattice.shape)).sum::<f64>();
        plans + flowing + 3.0 * busy_threads() * largest + guides.sum::<f64>()
    }

    /// The memory, in `f64` values, that aiming at these targets adds.
    pub fn values_to_aim(system: &System, targets: &[Probe], layers: usize) -> f64 {
        layers as f64 * projection_values(targets, system.finest().pitch() / REFINEMENT as f64)
    }

    /// Grids that can be [aimed](Self::aim) at any of the targets. The caller has seen to the memory.
    pub fn covering(
        system: &'a System,
        targets: &[Probe],
        heights: &[f64],
        layering: Layering,
        context: Context,
    ) -> Result<Self> {
        let (lattices, method) = lattices(system, targets, heights, layering);
        let table = RadialTable::new(system.turbulence);
        let mut plans = HashMap::new();
        let ages = ages(&system.guides);
        let covariance = Covariance::new(system, layering);
        let plan = |(&lattice, &height): (&Lattice, &f64)| {
            context.poll()?;
            if ages.len() > 1 {
                let flowing = FlowingCovariance::new(&covariance, covariance.flow_at(height), &ages, lattice);
                return Ok(AmongNodes::Flowing(Box::new(flowing)));
            }
            let period = LatticeCovariance::period_for(lattice.shape);
            let create = || Arc::new(LatticeCovariance::new(&table, lattice.pitch, period));
            Ok(AmongNodes::Still(Arc::clone(plans.entry(plan_key(&lattice)).or_insert_with(create))))
        };
        let covariances: Vec<_> = lattices.iter().zip(heights).map(plan).collect::<Result<_>>()?;
        let unresolved = match layering {
            Layering::Grid => Unresolved::default(),
            Layering::Continuous => Unresolved::new(system, &table, heights, &lattices, context)?,
        };
        let layer = |(&height, lattice, covariance)| {
            context.poll()?;
            let guides = Views::new(&system.guides, &ages, height, lattice, method);
            let targets = Views::new(&[], &ages, height, lattice, method);
            Ok(GridLayer { height, lattice, guides, targets, covariance })
        };
        let layers = (heights, lattices, covariances).into_par_iter().map(layer).collect::<Result<_>>()?;
        Ok(Self {
            system,
            targets: &[],
            layers,
            ages,
            method,
            unresolved,
            fields: Pool::default(),
            frames: Pool::default(),
            _claim: Claim::default(),
        })
    }

    /// Sets the targets, which the grids must cover.
    pub fn aim(&mut self, targets: &'a [Probe], context: Context) -> Result<()> {
        self.targets = targets;
        self.layers.par_iter_mut().try_for_each(|layer| {
            layer.targets = Views::new(targets, &self.ages, layer.height, layer.lattice, self.method);
            context.poll()
        })
    }

    /// Runs `work` on a layer and a field of zeros on its lattice.
    pub fn with_field<R>(&self, layer: usize, work: impl FnOnce(&GridLayer, &mut [f64]) -> R) -> R {
        self.fields.with_zeros(self.ages.len() * self.layers[layer].lattice.nodes(), |field| {
            work(&self.layers[layer], field)
        })
    }

    /// Adds what one layer gives on the side `to` for `frame` on the side `from`, both as measured.
    fn transfer(&self, out: &mut [f64], layer: usize, from: Side, frame: &[f64], to: Side) {
        self.with_field(layer, |layer, field| {
            from.of(layer).add_back(field, frame);
            layer.correlate(field);
            to.of(layer).add_view(out, field);
        });
        if (from, to) == (Side::Guides, Side::Guides) {
            self.unresolved.add_product(out, layer, frame);
        }
    }

    fn noise(&self, side: Side) -> Noise<'a> {
        if side == Side::Guides { self.system.noise_operator() } else { Noise::unit(self.targets) }
    }

    /// Layers whose parts of one frame are held together.
    fn at_once(size: usize) -> usize {
        (PART_VALUES / size.max(1)).max(rayon::current_num_threads())
    }

    /// `Σ weight · covariance(to, from) · frames`, over the given `(layer, weight)`.
    pub fn product(
        &self,
        layers: &[(usize, f64)],
        from: Side,
        frames: View,
        to: Side,
        context: Context,
    ) -> Result<Matrix> {
        let size = count(self.noise(to).probes());
        let parts = Self::at_once(size).min(layers.len()) as f64 * busy_threads().min(frames.ncols() as f64);
        context.reserve("the view through the layers", size as f64 * (frames.ncols() as f64 + parts))?;
        let mut out = Matrix::zeros(size, frames.ncols());
        self.multiply(out.as_mut(), layers, from, frames, to, || context.poll())?;
        Ok(out)
    }

    /// Overwrites `out` with the [`product`](Self::product). `poll` is called for each layer, and can stop it.
    pub fn multiply<Stop: Send>(
        &self,
        out: ViewMut,
        layers: &[(usize, f64)],
        from: Side,
        frames: View,
        to: Side,
        poll: impl Fn() -> Result<(), Stop> + Sync,
    ) -> Result<(), Stop> {
        let size = out.nrows();
        let occupied: Vec<_> = layers.iter().filter(|(_, weight)| *weight != 0.0).collect();
        let add_layers = |out: &mut [f64], layers: &[&(usize, f64)], frame: &[f64]| {
            self.frames.with_zeros(size * layers.len(), |parts| {
                let each = parts.par_chunks_mut(size).zip(layers).with_max_len(1);
                each.try_for_each(|(part, (layer, _))| {
                    poll().map(|()| self.transfer(part, *layer, from, frame, to))
                })?;
                for (part, (_, weight)) in parts.chunks(size).zip(layers) {
                    dense::add_scaled(out, *weight, part);
                }
                Ok(())
            })
        };
        dense::columns_mut(out).into_par_iter().enumerate().try_for_each(|(index, out)| {
            out.fill(0.0);
            self.frames.with_copy(column(frames, index), |frame| {
                self.noise(from).whiten_adjoint(frame);
                occupied.chunks(Self::at_once(size)).try_for_each(|layers| add_layers(out, layers, frame))
            })?;
            self.noise(to).whiten(out);
            Ok(())
        })
    }
}

/// Every layer with its weight.
pub(crate) fn numbered(weights: &[f64]) -> Vec<(usize, f64)> {
    weights.iter().copied().enumerate().collect()
}

/// The probes on one side of a covariance. Guides' values are in units of their noise.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Guides,
    Targets,
}

impl Side {
    fn of<'layer, 'a>(self, layer: &'layer GridLayer<'a>) -> &'layer Views<'a> {
        if self == Self::Guides { &layer.guides } else { &layer.targets }
    }
}
