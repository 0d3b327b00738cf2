//! Independent draws of the atmosphere, each as any probes see it at their own ages.

use altomo_geometry::{Bounds, Interpolation, Lattice, Point, Probe, Projection, rotate};
use altomo_numerics::dense::{self, add_scaled};
use altomo_numerics::{Claim, Context, Matrix, Random, Result};
use altomo_turbulence::strength::r0_of_multiple;
use altomo_turbulence::{Flow, Layer, ScreenPlan, VonKarman};
use rayon::prelude::*;

use super::Simulator;
use super::layers::screen_values;
use crate::probes::{count, parts, remove_blind_modes, seen};
use crate::{System, busy_threads};

/// Standard deviations of a wind's spread that a screen has room for.
const MAX_SPREAD: f64 = 4.0;
/// Sublayers that share out the layers' wind spreads. With too few, draws of little wind would raise the Strehl ratio.
const SUBLAYERS: f64 = 8.0;

pub(crate) struct Snapshots {
    layers: Vec<MovingLayer>,
    /// All the instants at which any probe looks. A layer boils from each to the next.
    instants: Vec<f64>,
    _claim: Claim,
}

struct MovingLayer {
    height: f64,
    flow: Flow,
    lattice: Lattice,
    /// The number of sublayers, which are equally strong and each have a wind of their own.
    sublayers: usize,
    plan: ScreenPlan,
}

impl Snapshots {
    /// Prepares screens for the system's guides and targets, and for some `others`.
    pub fn new(system: &System, others: &[Probe], context: Context) -> Result<Self> {
        let probes = || system.guides.iter().chain(&system.targets).chain(others);
        let instants = instants(probes());
        let oldest = instants.last().copied().unwrap_or(0.0);
        let occupied = system.occupied_layers();
        let flows =
            system.profile.flows_at(&system.occupied().0).unwrap_or(vec![Flow::default(); occupied.len()]);
        let lattice = |(layer, flow): (&Layer, &Flow)| {
            let Bounds { low, high } = seen(probes(), layer.height);
            let upwind = |corner: Point, side: f64| {
                [0, 1].map(|axis| corner[axis] + oldest * (flow.wind[axis] + side * MAX_SPREAD * flow.spread))
            };
            let swept = Bounds::around([low, high, upwind(low, -1.0), upwind(high, 1.0)]);
            system.lattice(swept, Simulator::refinement(system), Interpolation::Cubic.margin() + 1)
        };
        let lattices: Vec<Lattice> = occupied.iter().zip(&flows).map(lattice).collect();
        let sizes = || lattices.iter().map(|lattice| screen_values(lattice.shape));
        let values = (0.5 + busy_threads()) * sizes().sum::<f64>()
            + 5.0 * busy_threads() * sizes().fold(0.0, f64::max);
        let _claim = context.claim("the phase screens", values)?;
        let spread = |layer: &Layer, flow: &Flow| layer.fraction * flow.spread.powi(2);
        let all_spread: f64 = occupied.iter().zip(&flows).map(|(layer, flow)| spread(layer, flow)).sum();
        let layer = |(layer, flow, lattice): (Layer, Flow, Lattice)| {
            context.poll()?;
            let sublayers = ((SUBLAYERS * spread(&layer, &flow) / all_spread).ceil() as usize).max(1);
            let r0 = r0_of_multiple(system.turbulence.r0, layer.fraction / sublayers as f64);
            let plan = ScreenPlan::new(VonKarman { r0, ..system.turbulence }, lattice.pitch, lattice.shape);
            Ok(MovingLayer { height: layer.height, flow, lattice, sublayers, plan })
        };
        let layers = (occupied, flows, lattices).into_par_iter().map(layer).collect::<Result<_>>()?;
        Ok(Self { layers, instants, _claim })
    }

    /// The probes' values in the atmospheres of these numbers, without noise or blind modes.
    ///
    /// With a `cutoff`, in cycles per metre, they are of only the turbulence that is finer than that.
    pub fn measure(
        &self,
        probes: &[Probe],
        numbers: std::ops::Range<usize>,
        cutoff: Option<f64>,
        context: Context,
    ) -> Result<Matrix> {
        let mut frames = Matrix::zeros(count(probes), numbers.len());
        let frame = |(frame, number): (&mut [f64], usize)| {
            let sublayers = self
                .layers
                .iter()
                .flat_map(|layer| (0..layer.sublayers).map(move |sublayer| (layer, sublayer)));
            for (index, (layer, sublayer)) in sublayers.enumerate() {
                let random = Random::new(0).branch(number).branch(index);
                let wind = layer.wind(sublayer, &mut random.branch(0));
                layer.add_view(frame, (probes, &self.instants), wind, &random, cutoff, context)?;
            }
            remove_blind_modes(probes, frame);
            Ok(())
        };
        dense::columns_mut(frames.as_mut()).into_par_iter().zip(numbers).try_for_each(frame)?;
        Ok(frames)
    }
}

/// Now, and then every instant at which the probes look, in seconds ago.
fn instants<'a>(probes: impl Iterator<Item = &'a Probe>) -> Vec<f64> {
    let own = probes.flat_map(|probe| probe.sensor.age().instants());
    let mut instants: Vec<f64> = own.map(|(seconds, _)| seconds.max(0.0)).chain([0.0]).collect();
    instants.sort_by(f64::total_cmp);
    instants.dedup();
    instants
}

impl MovingLayer {
    /// A sublayer's wind. Each has its own share of the Gaussian's radii, so that together they always have its
    /// spread.
    fn wind(&self, sublayer: usize, random: &mut Random) -> Point {
        let beyond = 1.0 - (sublayer as f64 + random.uniform(0.0, 1.0)) / self.sublayers as f64;
        let radius = self.flow.spread * (-2.0 * beyond.ln()).sqrt().min(MAX_SPREAD);
        let gust = rotate([radius, 0.0], random.uniform(0.0, std::f64::consts::TAU));
        [0, 1].map(|axis| self.flow.wind[axis] + gust[axis])
    }

    fn add_view(
        &self,
        frame: &mut [f64],
        (probes, instants): (&[Probe], &[f64]),
        wind: Point,
        random: &Random,
        cutoff: Option<f64>,
        context: Context,
    ) -> Result<()> {
        let screen = |index: usize| {
            let random = &mut random.branch(1 + index);
            let finer = cutoff.map(|cutoff| self.plan.draw_beyond(random, cutoff * self.lattice.pitch));
            finer.unwrap_or_else(|| self.plan.draw(random)).window([0; 2], self.lattice.shape)
        };
        let mut field = screen(0);
        for (index, &instant) in instants.iter().enumerate() {
            if index > 0 && self.flow.decay > 0.0 {
                let kept = (-self.flow.decay * (instant - instants[index - 1])).exp();
                field.iter_mut().for_each(|value| *value *= kept);
                add_scaled(&mut field, (1.0 - kept * kept).sqrt(), &screen(index));
            }
            for (Probe { sensor, source }, values) in probes.iter().zip(parts(probes, frame)) {
                let Some(footprint) = source.footprint(self.height) else { continue };
                for (_, share) in sensor.age().instants().filter(|(seconds, _)| seconds.max(0.0) == instant) {
                    context.poll()?;
                    let footprint = footprint.blown(wind.map(|wind| -wind * instant));
                    let mut view = vec![0.0; values.len()];
                    Projection::new(sensor, footprint, self.lattice, Interpolation::Cubic)
                        .add_view(&mut view, &field);
                    add_scaled(values, share, &view);
                }
            }
        }
        Ok(())
    }
}
