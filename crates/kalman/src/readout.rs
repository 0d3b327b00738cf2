//! From a filter's state to values on some lattices: wavefronts in science directions, or mirrors' commands.

use std::f64::consts::TAU;
use std::sync::Arc;

use altomo_geometry::{Point, Probe};
use altomo_numerics::{Complex, Context, Result, vectorised};
use rayon::prelude::*;

use crate::Filter;
use crate::components::{Component, Layer};
use crate::lanes::{Pair, WIDTH};
use crate::null_modes::NullMode;
use crate::plane::Plane;
use crate::transform::{Folded, Transform, mirror};

/// A lattice to be read, and those of its cells that are wanted.
pub(crate) struct Output<'a> {
    pub lattice: Folded,
    pub cells: &'a [[usize; 2]],
}

/// What a readout gives for each of a filter's waves and modes.
pub(crate) trait Transfer: Sync {
    fn outputs(&self) -> Vec<Output<'_>>;
    /// Overwrites each output's amplitude, at its centre, for a unit wave of this true frequency in a layer.
    fn of_wave(&self, out: &mut [Complex], layer: &Layer, frequency: Point);
    /// Every output's values for a unit of a mode.
    fn of_mode(&self, mode: &NullMode) -> Vec<f64>;
}

struct Part {
    /// For each component: its factors, chunk by chunk, and its transform.
    components: Vec<(Vec<Pair>, Arc<Transform>)>,
    indices: Vec<u32>,
    lattice: Folded,
}

/// Predicts values from the state of the filter that it was made for.
#[derive(Clone)]
pub struct Readout {
    parts: Arc<[Part]>,
    modes: Arc<[Vec<f32>]>,
    images: Vec<Plane>,
    spectrum: Plane,
    scratch: Plane,
    values: Vec<f32>,
}

impl Readout {
    /// The wavefronts at these `targets`' points, one after another, so many frames `ahead`. They keep their blind modes.
    pub fn of_wavefronts(filter: &Filter, targets: &[Probe], ahead: f64, context: Context) -> Result<Self> {
        Self::new(filter, &Wavefronts(targets), ahead, context)
    }

    pub(crate) fn new(
        filter: &Filter,
        transfer: &dyn Transfer,
        ahead: f64,
        context: Context,
    ) -> Result<Self> {
        let grid = filter.grid;
        let outputs = transfer.outputs();
        let pairs = outputs.len() * filter.state.len();
        context
            .reserve("the Kalman filter's readout", (pairs * size_of::<Pair>() / size_of::<f64>()) as f64)?;
        let of_component = |component: &Component| {
            context.poll()?;
            let Component { layer, band } = *component;
            let mut factors = vec![vec![Pair::ZERO; grid.chunks()]; outputs.len()];
            let mut amplitudes = vec![Complex::ZERO; outputs.len()];
            for (chunk, place) in
                (0..grid.chunks()).flat_map(|chunk| (0..2 * WIDTH).map(move |place| (chunk, place)))
            {
                let [side, lane] = [place / WIDTH, place % WIDTH];
                let Some(frequency) = grid.at(band, chunk, side, lane) else { continue };
                transfer.of_wave(&mut amplitudes, &layer, frequency.map(|own| own / layer.cone));
                let carried = layer.correlation(frequency, ahead * filter.seconds);
                for (factors, amplitude) in factors.iter_mut().zip(&amplitudes) {
                    factors[chunk].0[side].set(lane, carried * amplitude);
                }
            }
            let mut transforms: Vec<Arc<Transform>> = vec![];
            for (index, Output { lattice, .. }) in outputs.iter().enumerate() {
                let own = Folded { pitches: lattice.pitches.map(|pitch| pitch / layer.cone), ..*lattice };
                let is_repeated = index > 0 && outputs[index - 1].lattice == *lattice;
                let new = || Arc::new(Transform::forward(grid, band, own, |_| 1.0));
                transforms.push(if is_repeated { transforms[index - 1].clone() } else { new() });
            }
            Ok(factors.into_iter().zip(transforms))
        };
        let mut by_component: Vec<_> =
            filter.components.par_iter().map(of_component).collect::<Result<_>>()?;
        let part = |Output { lattice, cells }: &Output| Part {
            components: by_component.iter_mut().filter_map(Iterator::next).collect(),
            indices: cells.iter().map(|&cell| lattice.index(cell) as u32).collect(),
            lattice: *lattice,
        };
        let parts: Arc<[Part]> = outputs.iter().map(part).collect();
        let of_mode = |mode| transfer.of_mode(mode).into_iter().map(|value| value as f32).collect();
        Ok(Self {
            modes: filter.low_order.modes.iter().map(of_mode).collect(),
            images: parts.iter().map(|part| part.lattice.image()).collect(),
            spectrum: grid.plane(),
            scratch: Transform::scratch(
                grid,
                parts.iter().map(|part| part.lattice.across).max().unwrap_or(1),
            ),
            values: vec![0.0; parts.iter().map(|part| part.indices.len()).sum()],
            parts,
        })
    }

    /// The values that the `filter`'s present state predicts.
    pub fn read(&mut self, filter: &Filter) -> &mut [f32] {
        let Self { parts, modes, images, spectrum, scratch, values } = self;
        let count = filter.components.len();
        let mut rest = &mut values[..];
        for (Part { components, indices, .. }, image) in parts.iter().zip(images) {
            for (index, (factors, transform)) in components.iter().enumerate() {
                vectorised(
                    #[inline(always)]
                    || {
                        for (chunk, &factor) in factors.iter().enumerate() {
                            spectrum.set_pair(
                                filter.grid.position(chunk),
                                factor * filter.state[chunk * count + index],
                            );
                        }
                    },
                );
                transform.apply(image, spectrum, scratch, index > 0);
            }
            mirror(image);
            let image = image.values();
            let own = rest.split_off_mut(..indices.len()).expect("there is room for every part");
            own.iter_mut().zip(indices).for_each(|(out, &index)| *out = image[index as usize]);
        }
        for (mode, &amplitude) in modes.iter().zip(&filter.low_order.amplitudes) {
            values.iter_mut().zip(mode).for_each(|(out, value)| *out += amplitude as f32 * value);
        }
        values
    }
}

/// The wavefronts in some science directions.
struct Wavefronts<'a>(&'a [Probe]);

impl Transfer for Wavefronts<'_> {
    fn outputs(&self) -> Vec<Output<'_>> {
        let lattice = |Probe { sensor, .. }: &Probe| Folded {
            across: sensor.mask().across(),
            pitches: sensor.pitches(),
        };
        self.0
            .iter()
            .map(|target| Output { lattice: lattice(target), cells: target.sensor.mask().cells() })
            .collect()
    }

    fn of_wave(&self, out: &mut [Complex], layer: &Layer, [x, y]: Point) {
        for (out, Probe { source, .. }) in out.iter_mut().zip(self.0) {
            *out = Complex::cis(TAU * layer.height * (x * source.direction[0] + y * source.direction[1]));
        }
    }

    fn of_mode(&self, mode: &NullMode) -> Vec<f64> {
        self.0.iter().flat_map(|target| mode.seen_by(target)).collect()
    }
}
