//! The scales that a grid loses when it stands in for a continuous layer.
//!
//! What interpolation misses is nearly independent from one ray to the next, so it acts as noise: on
//! each point of a wavefront sensor, and on each edge of a subaperture, which two slopes share.

use std::ops::Range;

use altomo_geometry::{Age, Footprint, Interpolation, Kind, Lattice, Mask, Modes, Probe, Projection, Sensor};
use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::{Context, Result};
use altomo_turbulence::{Layer, RadialTable};
use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::{Layering, System, ranges};

/// Samples of each sensor over which the loss is averaged.
const SAMPLES: usize = 12;

/// The covariance, in the guides' values as measured, that each layer's grid lacks. By default there is none.
#[derive(Default)]
pub(crate) struct Unresolved {
    guides: Vec<Guide>,
}

struct Guide {
    values: Range<usize>,
    /// Slopes that are the two sides of one edge, by their indices in a frame.
    neighbours: Vec<[usize; 2]>,
    /// For each layer, the variance that one value lacks.
    variances: Vec<f64>,
}

impl Unresolved {
    pub fn new(
        system: &System,
        table: &RadialTable,
        heights: &[f64],
        lattices: &[Lattice],
        context: Context,
    ) -> Result<Self> {
        let covariance = Covariance::new(system, Layering::Continuous);
        let guide = |(probe, values): (&Probe, Range<usize>)| {
            context.poll()?;
            let few = thinned(&probe.sensor);
            let one = [single(probe)];
            let variance = |(&height, &lattice): (&f64, &Lattice)| {
                let Some(footprint) = probe.source.footprint(height) else { return Ok(0.0) };
                let exact = covariance.between(&one, &one, &[Layer { height, fraction: 1.0 }], context)?;
                // Aliasing can leave a grid a little too strong, but a covariance must stay positive.
                Ok((exact[(0, 0)] - variance_on_grid(&few, footprint, lattice, table)).max(0.0))
            };
            let variances = heights.par_iter().zip(lattices).map(variance).collect::<Result<_>>()?;
            Ok(Guide { neighbours: neighbours(&probe.sensor, values.start), values, variances })
        };
        let guides = system.guides.iter().zip(ranges(&system.guides));
        let guides = guides.filter(|(probe, _)| probe.sensor.kind() != Kind::TipTilt);
        Ok(Self { guides: guides.map(guide).collect::<Result<_>>()? })
    }

    /// Adds a layer's lacking covariance, times `frame`, to `out`.
    pub fn add_product(&self, out: &mut [f64], layer: usize, frame: &[f64]) {
        for Guide { values, neighbours, variances } in &self.guides {
            let variance = variances[layer];
            add_scaled(&mut out[values.clone()], variance, &frame[values.clone()]);
            for &[first, second] in neighbours {
                out[first] -= 0.5 * variance * frame[second];
                out[second] -= 0.5 * variance * frame[first];
            }
        }
    }

    /// What a layer's grid lacks of the variance of the guides' values, summed with the weights in `frame`.
    pub fn energy(&self, layer: usize, frame: &[f64]) -> f64 {
        let mut product = vec![0.0; frame.len()];
        self.add_product(&mut product, layer, frame);
        dot(&product, frame)
    }
}

/// The probe with only its first subaperture valid, and no blind mode.
fn single(probe: &Probe) -> Probe {
    let mask = Mask::from_fn(probe.sensor.mask().across(), |column, row| column + row == 0);
    Probe { sensor: probe.sensor.clone().with_mask(mask).blind_to(Modes::None).aged(Age::NOW), ..*probe }
}

/// The sensor with one sample in each of a few columns and rows, which meet the grid at different phases.
fn thinned(sensor: &Sensor) -> Sensor {
    let across = sensor.mask().across();
    // Steps by irrational shares of the side cannot keep time with the grid.
    let cell = |index: usize| {
        [0.618_034, 0.414_214].map(|step| ((index as f64 * step).fract() * across as f64) as usize)
    };
    let cells: Vec<[usize; 2]> = (0..SAMPLES).map(cell).collect();
    sensor.clone().with_mask(Mask::from_fn(across, |column, row| cells.contains(&[column, row])))
}

/// The mean variance of a sensor's values, as the grid gives them.
fn variance_on_grid(sensor: &Sensor, footprint: Footprint, lattice: Lattice, table: &RadialTable) -> f64 {
    let sums = Projection::new(sensor, footprint, lattice, Interpolation::Cubic).weighted_nodes();
    let variance = |row: &Vec<(usize, f64)>| {
        let term = |&(first, left): &(usize, f64), &(second, right): &(usize, f64)| {
            let [x, y] = sums.points[first];
            let [u, v] = sums.points[second];
            left * right * table.at_squared((x - u) * (x - u) + (y - v) * (y - v))
        };
        row.iter().map(|first| row.iter().map(|second| term(first, second)).sum::<f64>()).sum::<f64>()
    };
    sums.rows.iter().map(variance).sum::<f64>() / sums.rows.len() as f64
}

fn neighbours(sensor: &Sensor, start: usize) -> Vec<[usize; 2]> {
    let mask = sensor.mask();
    let axes = if sensor.kind() == Kind::Slopes { 2 } else { 0 };
    let along = |axis: usize| {
        mask.cells().iter().enumerate().filter_map(move |(position, &cell)| {
            let mut next = cell;
            next[axis] += 1;
            Some(
                [position, mask.position(next)?].map(|position| start + axis * mask.cells().len() + position),
            )
        })
    };
    (0..axes).flat_map(along).collect()
}
