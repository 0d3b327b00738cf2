//! Whittle's likelihood of stacked frames under moving layers.
//!
//! In closed loop the frames themselves depend on the gain of the interaction matrix, and a smaller
//! covariance would always seem likelier. So `log det S` is then taken off, which leaves a distance
//! between `S` and `Σ` that is zero at the truth.

use altomo_numerics::{ComplexLanes, Context, Lanes, Result, vectorised};
use rayon::prelude::*;

use super::model::{GAIN_UNIT, WindModel};
use super::spectra::{BaselineSpectra, Spectra};
use crate::likelihood::{Evaluation, Likelihood};
use crate::whittle::{Periodogram, Source, Whitening, Whittle, gain_derivative, remove_gains};

/// A large sensor has far more frequencies than a few layers need.
const MAX_CHUNKS: usize = 96;
/// Frequencies below this many cycles across the pupil are left out. They hold the blind modes, whatever
/// a wrong outer scale does, and turbulence too slow to tell from an offset.
const MIN_CYCLES: f64 = 1.2;

/// A statistic as a polynomial in how much more the mirrors did than was thought, from the constant on.
pub(super) type Statistic = Vec<Periodogram>;

/// The chunks of frequencies that are fitted.
pub(super) fn chosen_chunks(form: &Whittle) -> Vec<usize> {
    let all = form.plan.frequencies().chunks();
    // An odd stride does not fall in step with the lines of the spectrum.
    (0..all).step_by(all.div_ceil(MAX_CHUNKS) | 1).collect()
}

pub(super) struct WindLikelihood<'a> {
    pub form: &'a Whittle,
    pub spectra: Spectra<'a>,
    /// For each chosen chunk.
    weights: Vec<Lanes>,
    /// For each entry, the two stars that it is between.
    stars: Vec<(usize, usize)>,
}

impl<'a> WindLikelihood<'a> {
    /// The likelihood of the stacked frames of this many `stars`, at the frequencies of `spectra`.
    pub fn new(form: &'a Whittle, spectra: Spectra<'a>, stars: usize) -> Self {
        let cutoff = MIN_CYCLES / form.cells() as f64;
        let weights = |&chunk: &usize| {
            let (x, y) = form.frequency(chunk);
            form.weights(chunk) * y.map(|y| f64::from(x.hypot(y) > cutoff))
        };
        Self {
            weights: spectra.chunks.iter().map(weights).collect(),
            stars: form.sensors_of_entries().into_iter().map(|(a, b)| (a % stars, b % stars)).collect(),
            spectra,
            form,
        }
    }

    /// Values that it counts in one stacked frame.
    pub fn size(&self) -> f64 {
        self.form.order() as f64 * self.weights.iter().map(|weights| weights.sum()).sum::<f64>()
    }

    pub fn evaluate(
        &self,
        model: &WindModel,
        statistics: &[Statistic],
        context: Context,
    ) -> Result<Evaluation> {
        let spectra = self.spectra.of(model, context)?;
        let chunks = Vec::from_iter(0..self.weights.len());
        // A fixed number of parts, so that the sum does not depend on the threads.
        let parts = chunks.par_chunks(chunks.len().div_ceil(16));
        let part = |chunks: &[usize]| {
            context.poll()?;
            Ok(self.evaluate_chunks(chunks, model, &spectra, statistics))
        };
        Evaluation::sum(&parts.map(part).collect::<Result<Vec<_>>>()?)
    }

    fn evaluate_chunks(
        &self,
        chunks: &[usize],
        model: &WindModel,
        spectra: &[BaselineSpectra],
        statistics: &[Statistic],
    ) -> Evaluation {
        let count = model.count();
        let mut evaluation = Evaluation::zeros(count, statistics.len());
        let mut whitening = Whitening::new(self.form.order(), count + statistics.len());
        let mut by_itself = Whitening::new(self.form.order(), 1);
        let mut pulls = vec![0.0; statistics.len()];
        for &chunk in chunks {
            vectorised(
                #[inline(always)]
                || {
                    let determinant = self.store_derivatives(&mut whitening, chunk, model, spectra);
                    // The whole record's comes last, and stays as the derivative by the interaction's gain.
                    for (index, statistic) in statistics.iter().enumerate().rev() {
                        let [found, change] = self.at_gain(statistic, chunk, model);
                        evaluation.values[index] += determinant + whitening.store(count + index, &found, 1.0);
                        if model.log_interaction.is_some() {
                            evaluation.values[index] -= by_itself.start(&found, self.weights[chunk]);
                            pulls[index] +=
                                whitening.store(count - 1, &change, 0.0) - by_itself.store(0, &change, 0.0);
                        }
                    }
                },
            );
            whitening.add_products(&mut evaluation.products);
        }
        for (index, pull) in pulls.into_iter().enumerate().filter(|_| model.log_interaction.is_some()) {
            evaluation.products[(count + index, count - 1)] = pull;
        }
        evaluation
    }

    /// Starts a chunk, stores the model's derivatives there, and gives its `log det`.
    #[inline(always)]
    fn store_derivatives(
        &self,
        whitening: &mut Whitening,
        chunk: usize,
        model: &WindModel,
        spectra: &[BaselineSpectra],
    ) -> f64 {
        let mut total = vec![ComplexLanes::ZERO; self.stars.len()];
        let mut matrix = total.clone();
        let noises = |baseline: usize| &self.spectra.noises[baseline];
        let star_of = |source: &Source| source.sensor % model.noises.len();
        self.spectra.gather(&mut total, chunk, |own| &spectra[own].total, |own| own.scale);
        self.spectra.gather(&mut matrix, chunk, noises, |own| model.noises[star_of(own)]);
        total.iter_mut().zip(&matrix).for_each(|(sum, &noise)| *sum += noise);
        let determinant = whitening.start(&total, self.weights[chunk]);
        for number in 0..model.first_noise() {
            self.spectra.gather(&mut matrix, chunk, |own| &spectra[own].derivatives[number], |own| own.scale);
            whitening.store(number, &matrix, 0.0);
        }
        for (star, &noise) in model.noises.iter().enumerate() {
            self.spectra.gather(&mut matrix, chunk, noises, |own| noise * f64::from(star_of(own) == star));
            whitening.store(model.first_noise() + star, &matrix, 0.0);
            gain_derivative(&mut matrix, &total, &self.stars, star);
            matrix.iter_mut().for_each(|entry| *entry = *entry * GAIN_UNIT);
            whitening.store(model.gains().start + star, &matrix, 0.0);
        }
        determinant
    }

    /// A statistic at one chunk, without the model's gains, and minus its derivative by the interaction's number.
    #[inline(always)]
    fn at_gain(&self, statistic: &Statistic, chunk: usize, model: &WindModel) -> [Vec<ComplexLanes>; 2] {
        let gain = model.log_interaction.unwrap_or(0.0).exp();
        let excess = gain - 1.0;
        let factors =
            [[1.0, excess, excess * excess], [0.0, 1.0, 2.0 * excess].map(|slope| -GAIN_UNIT * gain * slope)];
        factors.map(|factors| {
            let mut matrix = vec![ComplexLanes::ZERO; self.stars.len()];
            for (field, factor) in statistic.iter().zip(factors) {
                let own = &field[chunk * matrix.len()..];
                matrix.iter_mut().zip(own).for_each(|(sum, &value)| *sum += value * factor);
            }
            remove_gains(&mut matrix, &self.stars, &model.log_gains);
            matrix
        })
    }
}
