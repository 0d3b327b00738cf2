//! The residual spectrum of a reconstructor at one chunk of frequencies.

use altomo_numerics::{ComplexLanes, Lanes, hermitian};

use super::grid::FourierGrid;
use super::layers::{LayerSpectra, Moments};
use super::mirrors::{FourierFit, FourierMirrors};
use crate::Breakdown;
use crate::spectrum::invert;

/// The true and the assumed atmosphere, and any mirrors, on one grid of frequencies.
pub(super) struct Scene<'a> {
    pub grid: &'a FourierGrid,
    pub truth: &'a LayerSpectra,
    /// `None` if the model is the truth.
    pub model: Option<&'a LayerSpectra>,
    pub mirrors: Option<&'a FourierMirrors>,
    /// The directions' weights.
    pub weights: &'a [f64],
}

/// The residual spectrum in one direction.
#[derive(Clone, Copy, Default)]
pub(super) struct ResidualSpectrum {
    /// The residual of the wave itself, and the part of that which is fitting error.
    pub coarse: Lanes,
    pub fitting: Lanes,
    /// What the wave's aliases and the noise add.
    pub aliased: Lanes,
    pub noise: Lanes,
}

impl ResidualSpectrum {
    pub fn total(&self) -> Lanes {
        self.coarse + self.aliased + self.noise
    }

    /// The error terms, summed over the frequencies with these weights.
    pub fn summed(&self, weights: Lanes) -> Breakdown {
        let parts = [self.fitting, self.aliased, self.coarse - self.fitting, self.noise];
        let [fitting, aliasing, tomography, noise] = parts.map(|part| (part * weights).sum());
        Breakdown { fitting, aliasing, tomography, noise, ..Breakdown::default() }
    }
}

pub(super) struct ChunkResidual {
    pub by_direction: Vec<ResidualSpectrum>,
    /// The field's mean for each layer, as if it held all the turbulence.
    pub by_height: Vec<Lanes>,
}

/// Propagates the true cross-spectra of the sensors through a reconstructor's rows.
struct Propagation {
    among: [Vec<ComplexLanes>; 2],
    /// The field's mean of the weights' outer products.
    outer: Vec<ComplexLanes>,
}

impl Scene<'_> {
    #[inline(always)]
    pub fn residual(&self, chunk: usize) -> ChunkResidual {
        let Self { grid, truth, weights, .. } = *self;
        let responses = grid.responses(chunk);
        let moments = truth.moments(&responses, chunk);
        let assumed = self.model.map(
            #[inline(always)]
            |model| model.moments(&responses, chunk),
        );
        let model = self.model.unwrap_or(truth);
        let assumed = assumed.as_ref().unwrap_or(&moments);
        let inverse = inverse(model, assumed);
        let fit = self.mirrors.map(
            #[inline(always)]
            |mirrors| mirrors.fit(grid, chunk),
        );
        let wanted = self.wanted(model, fit.as_ref(), chunk);

        let count = truth.noise.len();
        let layers = truth.fractions.len();
        let judged = grid.phases(&truth.judged, chunk);
        let among = [truth.summed(&moments.among[0]), truth.summed(&moments.among[1])];
        let mut propagation =
            Propagation { outer: vec![ComplexLanes::ZERO; hermitian::entries(count)], among };
        let mut left = ChunkResidual {
            by_direction: vec![ResidualSpectrum::default(); weights.len()],
            by_height: moments.powers.clone(),
        };
        let share = 1.0 / truth.cone_offsets.len() as f64;
        let offsets = [grid.phases(&truth.cone_offsets, chunk), grid.phases(&model.cone_offsets, chunk)];
        let mut row = vec![ComplexLanes::ZERO; count];
        for (offset, assumed_offset) in
            offsets[0].chunks(layers).zip(offsets[1].chunks(model.fractions.len()))
        {
            let rows = rows(model, &with_offset(&assumed.cross, assumed_offset), &wanted, &inverse);
            let cross = with_offset(&moments.cross, offset);
            let mut spurious = ResidualSpectrum::default();
            for (own, &power) in rows.chunks(count).zip(fit.iter().flat_map(|fit| &fit.spurious)) {
                propagation.add(&mut spurious, truth, own, power * share, 1.0);
            }
            // For each mirror, or else each direction: the covariance of its estimate with each layer.
            let mut gains = Vec::with_capacity(rows.len() / count * layers);
            for own in rows.chunks(count) {
                for cross in cross.chunks(count) {
                    gains.push(hermitian::inner(cross, own));
                }
            }
            let mut gain = vec![ComplexLanes::ZERO; layers];
            for (direction, (sums, &weight)) in left.by_direction.iter_mut().zip(weights).enumerate() {
                in_direction(&mut row, &rows, fit.as_ref(), direction, true);
                in_direction(&mut gain, &gains, fit.as_ref(), direction, false);
                propagation.add(sums, truth, &row, Lanes::splat(share), weight);
                for (layer, (&gain, &phase)) in gain.iter().zip(&judged[direction * layers..]).enumerate() {
                    let gained = gain.dot(phase) * (2.0 * share);
                    sums.coarse += (moments.powers[layer] * share - gained) * truth.fractions[layer];
                    left.by_height[layer] -= gained * weight;
                }
                sums.coarse += spurious.coarse;
                sums.aliased += spurious.aliased;
                sums.noise += spurious.noise;
            }
        }
        propagation.add_by_height(&mut left.by_height, &moments, count);
        if let Some(fit) = &fit {
            let projection = if self.model.is_some() { self.wanted(truth, Some(fit), chunk) } else { wanted };
            add_fitting(&mut left.by_direction, truth, &moments, fit, &projection, &judged);
        }
        left
    }

    /// What is estimated, as weights on the layers: each mirror's command, or else each direction's wavefront.
    #[inline(always)]
    fn wanted(&self, layers: &LayerSpectra, fit: Option<&FourierFit>, chunk: usize) -> Vec<ComplexLanes> {
        match self.mirrors.zip(fit) {
            Some((mirrors, fit)) => mirrors.projection(fit, &self.grid.phases(&layers.fitted, chunk)),
            None => self.grid.phases(&layers.judged, chunk),
        }
    }
}

/// The inverse of the matrix among the sensors that a model assumes.
#[inline(always)]
fn inverse(model: &LayerSpectra, moments: &Moments) -> Vec<ComplexLanes> {
    let count = model.noise.len();
    let mut matrix = model.summed(&moments.among[0]);
    for (entry, aliased) in matrix.iter_mut().zip(model.summed(&moments.among[1])) {
        *entry += aliased;
    }
    for (sensor, &noise) in model.noise.iter().enumerate() {
        let diagonal = &mut matrix[hermitian::at(sensor, sensor)].re;
        // Twin sensors with next to no noise must not make it singular.
        *diagonal += *diagonal * 1e-12 + Lanes::splat(noise);
    }
    invert(matrix, count)
}

/// Each layer's covariances with the sensors, for a science direction that is moved by a cone offset.
#[inline(always)]
fn with_offset(cross: &[ComplexLanes], offset: &[ComplexLanes]) -> Vec<ComplexLanes> {
    let mut moved = cross.to_vec();
    for (own, &phase) in moved.chunks_mut(cross.len() / offset.len()).zip(offset) {
        for entry in own {
            *entry = entry.mul_conj(phase);
        }
    }
    moved
}

/// For each thing that is `wanted`, the weights `w` whose `wᴴy` estimates it.
#[inline(always)]
fn rows(
    model: &LayerSpectra,
    cross: &[ComplexLanes],
    wanted: &[ComplexLanes],
    inverse: &[ComplexLanes],
) -> Vec<ComplexLanes> {
    let count = model.noise.len();
    let layers = model.fractions.len();
    let mut rows = vec![ComplexLanes::ZERO; wanted.len() / layers * count];
    let mut sum = vec![ComplexLanes::ZERO; count];
    for (row, wanted) in rows.chunks_mut(count).zip(wanted.chunks(layers)) {
        sum.fill(ComplexLanes::ZERO);
        for ((cross, &weight), &fraction) in cross.chunks(count).zip(wanted).zip(&model.fractions) {
            let weight = weight * fraction;
            for (sum, &cross) in sum.iter_mut().zip(cross) {
                *sum += cross.mul_conj(weight);
            }
        }
        hermitian::apply(row, inverse, &sum);
    }
    rows
}

/// Overwrites `out` with one direction's entry of `lists`. With a `fit` the entries are the mirrors', and are summed
/// with their phases in that direction.
#[inline(always)]
fn in_direction(
    out: &mut [ComplexLanes],
    lists: &[ComplexLanes],
    fit: Option<&FourierFit>,
    direction: usize,
    conjugates: bool,
) {
    let Some(fit) = fit else { return out.copy_from_slice(&lists[direction * out.len()..][..out.len()]) };
    out.fill(ComplexLanes::ZERO);
    for (list, &phase) in lists.chunks(out.len()).zip(&fit.judged[direction * fit.spurious.len()..]) {
        let phase = if conjugates { phase.conj() } else { phase };
        for (out, &entry) in out.iter_mut().zip(list) {
            *out += entry * phase;
        }
    }
}

/// Adds the fitting error of mirrors that take this `projection` of the true layers.
#[inline(always)]
fn add_fitting(
    by_direction: &mut [ResidualSpectrum],
    truth: &LayerSpectra,
    moments: &Moments,
    fit: &FourierFit,
    projection: &[ComplexLanes],
    judged: &[ComplexLanes],
) {
    let layers = truth.fractions.len();
    let power = |layer: usize| moments.powers[layer] * truth.fractions[layer];
    let mut spurious = Lanes::ZERO;
    for (own, &share) in projection.chunks(layers).zip(&fit.spurious) {
        for (layer, &taken) in own.iter().enumerate() {
            spurious += taken.dot(taken) * share * power(layer);
        }
    }
    let mut taken = vec![ComplexLanes::ZERO; layers];
    for (direction, (sums, phases)) in by_direction.iter_mut().zip(judged.chunks(layers)).enumerate() {
        in_direction(&mut taken, projection, Some(fit), direction, false);
        sums.fitting = spurious;
        for (layer, (&taken, &phase)) in taken.iter().zip(phases).enumerate() {
            sums.fitting += (phase - taken).dot(phase - taken) * power(layer);
        }
    }
}

impl Propagation {
    /// Adds `share` of what passes through a `row` of weights, in a direction that has this `weight` in the field.
    #[inline(always)]
    fn add(
        &mut self,
        sums: &mut ResidualSpectrum,
        truth: &LayerSpectra,
        row: &[ComplexLanes],
        share: Lanes,
        weight: f64,
    ) {
        let mut passed = [Lanes::ZERO; 2];
        for (index, (&value, &noise)) in row.iter().zip(&truth.noise).enumerate() {
            sums.noise += value.dot(value) * share * noise;
            for (column, &other) in row[..=index].iter().enumerate() {
                let position = hermitian::at(index, column);
                let product = value.mul_conj(other) * (share * if column < index { 2.0 } else { 1.0 });
                passed[0] += self.among[0][position].dot(product);
                passed[1] += self.among[1][position].dot(product);
                self.outer[position] += product * weight;
            }
        }
        sums.coarse += passed[0];
        sums.aliased += passed[1];
    }

    /// Adds what passes of each layer, over the field.
    #[inline(always)]
    fn add_by_height(&self, by_height: &mut [Lanes], moments: &Moments, count: usize) {
        for among in &moments.among {
            for (sum, own) in by_height.iter_mut().zip(among.chunks(hermitian::entries(count))) {
                *sum += hermitian::inner(own, &self.outer).re;
            }
        }
    }
}
