//! The Fourier preconditioner: the inverse of the infinite-aperture spectrum, and the curvature that it gives.
//!
//! Sensors that are nearly alike form a group, and covariances between groups are left out.

use std::f64::consts::PI;
use std::ops::Range;

use altomo_geometry::{Kind, Probe};
use altomo_numerics::dense::{self, Cholesky, column};
use altomo_numerics::{
    ComplexLanes, Context, Failure, LANES, Lanes, Matrix, Pool, Result, View, hermitian, vectorised,
};
use altomo_turbulence::{Flow, Layer};
use rayon::prelude::*;

use super::channels::{BATCH, Channel, Channels, Spectra};
use crate::covariance::Covariance;
use crate::probes::value_indices;
use crate::spectrum::{InfiniteApertureSpectrum, Steering};
use crate::{Layering, Likeness, System};

/// The inverse of a covariance reaches less far than the covariance, so it needs little padding.
/// More saves no step, and this makes each one a third as costly.
const PADDING: f64 = 0.2;

/// The parts of the preconditioner that do not change with the layers' weights.
pub(super) struct PreconditionerPlan<'a> {
    system: &'a System,
    layers: usize,
    groups: Vec<Group<'a>>,
    /// Where the tip-tilt guides' values are in a frame.
    tilt_indices: Vec<usize>,
    /// Each layer's covariance among those values, in units of their noise.
    tilt_kernels: Vec<Matrix>,
    frames: Pool<Vec<f64>>,
}

struct Group<'a> {
    channels: Channels<'a>,
    spectrum: InfiniteApertureSpectrum,
    /// For each layer, each channel's steering; none if the layer is above the stars.
    layers: Vec<Vec<Steering>>,
    /// Each layer's flow, with distances in samples.
    flows: Vec<Flow>,
    /// The distinct lags between channels, in seconds, and which of them each entry of a matrix has.
    lags: (Vec<f64>, Vec<usize>),
    /// False if grid layers had to be taken for continuous ones, which have far more small scales.
    is_faithful: bool,
}

impl<'a> PreconditionerPlan<'a> {
    /// The peak memory, in `f64` values, with one preconditioner.
    pub fn max_values(system: &System, layers: usize) -> f64 {
        let tilts = system.guides.iter().filter(|guide| guide.sensor.kind() == Kind::TipTilt).count() as f64;
        let of_guide = |guide: &Probe| {
            let channels = |probe: &Probe| probe.sensor.channels() as f64;
            let is_alike = |other: &&Probe| Likeness::Preconditioned.holds(guide, other);
            let alike: f64 = system.guides.iter().filter(is_alike).map(channels).sum();
            let period = (1.1 + PADDING) * guide.sensor.mask().across() as f64 + LANES as f64;
            // For each channel: its share of the inverse, its spectra under way, and each layer's steering.
            channels(guide) * period * (period * (alike / 2.0 + 8.0) + 10.0 * layers as f64)
        };
        system.guides.iter().map(of_guide).sum::<f64>() + 4.0 * tilts * tilts * layers as f64
    }

    pub fn new(system: &'a System, heights: &[f64], layering: Layering, context: Context) -> Result<Self> {
        let guides = &system.guides;
        let members = Likeness::Preconditioned.groups(guides);
        let tilts: Vec<usize> =
            (0..guides.len()).filter(|&star| guides[star].sensor.kind() == Kind::TipTilt).collect();
        let group =
            |guides: &Vec<usize>| context.poll().map(|()| Group::new(system, guides, heights, layering));
        let groups = members.iter().map(group).collect::<Result<_, _>>()?;
        let tilt_indices = value_indices(guides, &tilts);
        let covariance = Covariance::new(system, Layering::Continuous);
        let tilt_stars = system.with_guides(&tilts);
        let kernel = |&height: &f64| {
            covariance.whitened(tilt_stars.noise_operator(), &[Layer { height, fraction: 1.0 }], context)
        };
        let tilt_kernels = heights.iter().map(kernel).collect::<Result<_>>()?;
        Ok(Self {
            system,
            layers: heights.len(),
            groups,
            tilt_indices,
            tilt_kernels,
            frames: Pool::default(),
        })
    }

    pub fn preconditioner(&self, weights: &[f64], context: Context) -> Result<Preconditioner<'_>> {
        let inverses =
            self.groups.iter().map(|group| group.inverse(weights, context)).collect::<Result<_, _>>()?;
        let mut tilts = Matrix::identity(self.tilt_indices.len(), self.tilt_indices.len());
        for (kernel, &weight) in self.tilt_kernels.iter().zip(weights) {
            dense::add_matrix(tilts.as_mut(), weight, kernel.as_ref());
        }
        Ok(Preconditioner { plan: self, inverses, tilt_inverse: Cholesky::new(tilts)?.inverse() })
    }
}

fn lags(system: &System, channels: &Channels) -> (Vec<f64>, Vec<usize>) {
    let age = |channel: usize| system.guides[channels.channels[channel].guide].sensor.age().mean();
    let all: Vec<f64> =
        hermitian::positions(channels.count()).map(|(a, b)| (age(a) - age(b)).abs()).collect();
    let mut distinct = all.clone();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    let indices = all.iter().map(|lag| distinct.partition_point(|known| known < lag)).collect();
    (distinct, indices)
}

impl<'a> Group<'a> {
    fn new(system: &'a System, guides: &[usize], heights: &[f64], layering: Layering) -> Self {
        let channels = Channels::new(system, guides, PADDING);
        let leader = &system.guides[guides[0]];
        let spectrum =
            InfiniteApertureSpectrum::new(system.turbulence, leader.sensor.pitch(), channels.layout());
        let is_on_grid = layering == Layering::Grid
            && leader.sensor.rotation() == 0.0
            && leader.sensor.anamorphosis() == 1.0
            && leader.sensor.pitch() == system.finest().pitch();
        let covariance = Covariance::new(system, layering);
        let layer = |&height: &f64| {
            let wind = covariance.flow_at(height).wind;
            let Some(shared) = leader.source.footprint(height) else { return vec![] };
            let steering = |channel: &Channel| {
                let Probe { sensor, source } = &system.guides[channel.guide];
                let centre = [0, 1].map(|axis| {
                    height * source.direction[axis]
                        + shared.scale * sensor.shift()[axis]
                        + wind[axis] * sensor.age().mean()
                });
                let centre = altomo_geometry::rotate(centre, -leader.sensor.rotation());
                let offset = [0, 1].map(|axis| centre[axis] / (shared.scale * sensor.pitches()[axis]));
                // Within the cone a sample spans less of the layer, and the spectrum is nearly a power law.
                let gain = sensor.gains()[channel.index] * shared.scale.powf(5.0 / 6.0)
                    / system.noise_operator().level(channel.guide);
                let responses = sensor.responses().expect("tip-tilt sensors are in no group")[channel.index];
                match is_on_grid {
                    true => spectrum.steering_on_grid(responses, gain, offset),
                    false => spectrum.steering(responses, gain, offset),
                }
            };
            channels.channels.iter().map(steering).collect()
        };
        let is_faithful = is_on_grid || layering == Layering::Continuous;
        let in_samples = |&height: &f64| {
            let flow = covariance.flow_at(height);
            let pitch = leader.sensor.pitch() * leader.source.footprint(height).map_or(1.0, |own| own.scale);
            Flow::new(flow.wind.map(|wind| wind / pitch), flow.spread / pitch, flow.decay)
        };
        let layers = heights.par_iter().map(layer).collect();
        let flows = heights.iter().map(in_samples).collect();
        Self { layers, flows, lags: lags(system, &channels), channels, spectrum, is_faithful }
    }

    /// Adds `power · vector vectorᴴ`, less what a flow loses between the channels' ages at one alias of a chunk.
    #[inline(always)]
    fn add_wave(
        &self,
        matrix: &mut [ComplexLanes],
        power: Lanes,
        vector: &[ComplexLanes],
        flow: Flow,
        [chunk, alias]: [usize; 2],
    ) {
        let (lags, indices) = &self.lags;
        if lags.len() == 1 {
            return hermitian::add_outer(matrix, power, vector);
        }
        let (x, y) = InfiniteApertureSpectrum::frequency(self.channels.layout(), chunk, alias);
        let kept = |&lag: &f64| {
            let blur = 2.0 * (PI * flow.spread * lag).powi(2);
            power * y.map(|y| (-(flow.decay * lag + blur * (x * x + y * y)).min(200.0)).exp())
        };
        let kept: Vec<Lanes> = lags.iter().map(kept).collect();
        for ((entry, (row, column)), &position) in
            matrix.iter_mut().zip(hermitian::positions(vector.len())).zip(indices)
        {
            *entry += vector[row].mul_conj(vector[column]) * kept[position];
        }
    }

    /// `(I + Σ_l weight_l K_l)⁻¹` at each frequency, with the inverse FFT's normalisation.
    fn inverse(&self, weights: &[f64], context: Context) -> Result<Vec<ComplexLanes>> {
        let count = self.channels.count();
        let mut field = self.channels.empty_field();
        let entries = hermitian::entries(count);
        let pixels = self.channels.layout().pixels() as f64;
        let invert = |(batch, inverses): (usize, &mut [ComplexLanes])| {
            context.poll()?;
            let mut matrix = vec![ComplexLanes::ZERO; entries];
            let mut vector = vec![ComplexLanes::ZERO; count];
            let mut determinants = Lanes::ZERO;
            vectorised(
                #[inline(always)]
                || {
                    for (chunk, inverse) in (batch * BATCH..).zip(inverses.chunks_exact_mut(entries)) {
                        matrix.fill(ComplexLanes::ZERO);
                        (0..count)
                            .for_each(|index| matrix[hermitian::at(index, index)].re = Lanes::splat(pixels));
                        for ((layer, &weight), &flow) in self.layers.iter().zip(weights).zip(&self.flows) {
                            if weight == 0.0 || layer.is_empty() {
                                continue;
                            }
                            for (alias, &power) in self.spectrum.powers(chunk).iter().enumerate() {
                                self.spectrum.responses(&mut vector, layer, chunk, alias);
                                let power = power * (weight * pixels);
                                self.add_wave(&mut matrix, power, &vector, flow, [chunk, alias]);
                            }
                        }
                        determinants += hermitian::whiten(&mut matrix, count);
                        hermitian::inverse_from_whitener(inverse, &matrix, count);
                    }
                },
            );
            determinants.sum().is_finite().then_some(()).ok_or(Failure::Singular)
        };
        field.par_chunks_mut(BATCH * entries).enumerate().try_for_each(invert)?;
        Ok(field)
    }

    /// One batch of frequencies' part in `(K_l z)ᵀ Σ⁻¹ (K_k z)`.
    fn curvature(&self, inverse: &[ComplexLanes], spectra: Spectra, chunks: Range<usize>) -> Matrix {
        let count = self.channels.count();
        let layers = self.layers.len();
        let layout = self.channels.layout();
        let entries = hermitian::entries(count);
        let rows = 2 * LANES * count;
        let mut left = vec![0.0; rows * layers];
        let mut right = vec![0.0; rows * layers];
        let [mut z, mut response, mut product, mut solved] =
            [(); 4].map(|()| vec![ComplexLanes::ZERO; count]);
        let mut curvature = Matrix::zeros(layers, layers);
        for chunk in chunks {
            vectorised(
                #[inline(always)]
                || {
                    spectra.read(&mut z, chunk);
                    for (index, layer) in
                        self.layers.iter().enumerate().filter(|(_, layer)| !layer.is_empty())
                    {
                        product.fill(ComplexLanes::ZERO);
                        for (alias, &power) in self.spectrum.powers(chunk).iter().enumerate() {
                            self.spectrum.responses(&mut response, layer, chunk, alias);
                            let amplitude = hermitian::inner(&z, &response) * power;
                            for (sum, &response) in product.iter_mut().zip(&response) {
                                *sum += response * amplitude;
                            }
                        }
                        hermitian::apply(&mut solved, &inverse[chunk * entries..][..entries], &product);
                        hermitian::flatten(&mut left[index * rows..], &product, layout.multiplicity(chunk));
                        hermitian::flatten(&mut right[index * rows..], &solved, Lanes::splat(1.0));
                    }
                },
            );
            let [left, right] = [&left, &right].map(|values| dense::view(values, rows));
            dense::add_product_serial(curvature.as_mut(), left.transpose(), right, 1.0);
        }
        curvature
    }
}

/// An approximation to `Σ⁻¹` for one set of weights.
pub(super) struct Preconditioner<'a> {
    plan: &'a PreconditionerPlan<'a>,
    inverses: Vec<Vec<ComplexLanes>>,
    tilt_inverse: Matrix,
}

impl Preconditioner<'_> {
    /// Overwrites `out` with about `Σ⁻¹ frame`.
    pub fn apply(&self, out: &mut [f64], frame: &[f64]) {
        let PreconditionerPlan { system, groups, tilt_indices, frames, .. } = self.plan;
        frames.with_copy(frame, |seen| {
            system.noise_operator().project(seen);
            // The spectra are for a uniform noise. In its units the turbulence is stationary over the pupil.
            frames.with_copy(seen, |even| {
                system.noise_operator().colour_shapes(even);
                for (group, inverse) in groups.iter().zip(&self.inverses) {
                    group.channels.transformed(even, |spectra| group.channels.filter(out, inverse, spectra));
                }
            });
            system.noise_operator().colour_shapes(out);
            for (index, &position) in tilt_indices.iter().enumerate() {
                let row = self.tilt_inverse.col_as_slice(index);
                out[position] =
                    row.iter().zip(tilt_indices).map(|(weight, &other)| weight * seen[other]).sum();
            }
            system.noise_operator().project(out);
            // In the blind modes Σ is the identity.
            out.iter_mut().zip(frame.iter().zip(seen)).for_each(|(out, (all, seen))| *out += all - *seen);
        });
    }

    /// About `tr((K_l Z)ᵀ Σ⁻¹ K_k Z)`, if one group [with the true spectrum](Group::is_faithful) holds all but the
    /// tip-tilt sensors.
    ///
    /// Large parts of `K_l Z` cancel between groups, so a sum over groups would be many times too high.
    pub fn curvature(&self, z: View, context: Context) -> Result<Option<Matrix>> {
        let ([group @ Group { is_faithful: true, .. }], [inverse]) =
            (&self.plan.groups[..], &self.inverses[..])
        else {
            return Ok(None);
        };
        let mut total = Matrix::zeros(self.plan.layers, self.plan.layers);
        let chunks = group.channels.layout().chunks();
        let batches: Vec<usize> = (0..chunks).step_by(BATCH).collect();
        for frame in 0..z.ncols() {
            let mut even = column(z, frame).to_vec();
            self.plan.system.noise_operator().whiten_shapes(&mut even);
            group.channels.transformed(&even, |spectra| {
                let part =
                    |&first: &usize| group.curvature(inverse, spectra, first..chunks.min(first + BATCH));
                // A few at a time, since each part is a matrix among all the layers.
                for firsts in batches.chunks(2 * rayon::current_num_threads()) {
                    context.poll()?;
                    let parts: Vec<Matrix> = firsts.par_iter().map(part).collect();
                    parts.iter().for_each(|part| dense::add_matrix(total.as_mut(), 1.0, part.as_ref()));
                }
                Ok(())
            })?;
        }
        dense::mirror_lower(&mut total);
        Ok(Some(total))
    }
}
