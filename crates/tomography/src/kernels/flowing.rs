//! A layer's grid at each of the ages at which it is seen.
//!
//! The footprints stay where they are, and the wind goes into the covariance between two ages. So
//! a field is one copy of the lattice for each age, one after another.

use std::ops::Range;

use altomo_geometry::{Age, Interpolation, Lattice, Probe, StackedProjection};
use altomo_numerics::dense::{add_product_serial, view, view_mut};
use altomo_numerics::{ComplexLanes, Fft2, fast_length, hermitian, vectorised};
use altomo_turbulence::{Flow, Gaussian};

use crate::covariance::Covariance;
use crate::probes::count;

/// Probes that each see the field of their own age.
pub(crate) struct Views<'a>(Vec<Run<'a>>);

/// Consecutive probes of one age.
struct Run<'a> {
    projection: StackedProjection<'a>,
    values: Range<usize>,
    nodes: Range<usize>,
}

impl<'a> Views<'a> {
    pub fn new(
        probes: &'a [Probe],
        ages: &[Age],
        height: f64,
        lattice: Lattice,
        method: Interpolation,
    ) -> Self {
        let mut end = 0;
        let run = |probes: &'a [Probe]| {
            let copy =
                ages.iter().position(|&age| age == probes[0].sensor.age()).expect("every age has a field");
            end += count(probes);
            Run {
                projection: StackedProjection::new(probes, height, lattice, method),
                values: end - count(probes)..end,
                nodes: copy * lattice.nodes()..(copy + 1) * lattice.nodes(),
            }
        };
        Self(probes.chunk_by(|a, b| a.sensor.age() == b.sensor.age()).map(run).collect())
    }

    /// Adds every probe's view of `field` to `values`.
    pub fn add_view(&self, values: &mut [f64], field: &[f64]) {
        for run in &self.0 {
            run.projection.add_view(&mut values[run.values.clone()], &field[run.nodes.clone()]);
        }
    }

    /// The adjoint of [`add_view`](Self::add_view).
    pub fn add_back(&self, field: &mut [f64], values: &[f64]) {
        for run in &self.0 {
            run.projection.add_back(&mut field[run.nodes.clone()], &values[run.values.clone()]);
        }
    }
}

/// The covariance among a lattice's nodes at several ages, applied by FFT.
pub(super) struct FlowingCovariance {
    lattice: Lattice,
    ages: usize,
    plan: Fft2,
    /// A matrix among the ages at each frequency.
    field: Vec<ComplexLanes>,
}

impl FlowingCovariance {
    pub fn new(covariance: &Covariance, flow: Flow, ages: &[Age], lattice: Lattice) -> Self {
        let plan = Fft2::new(lattice.shape.map(|nodes| fast_length(2 * nodes)));
        let period = plan.frequencies().period;
        let spectrum = |(row, column): (usize, usize)| {
            let mut image = vec![0.0; plan.frequencies().pixels()];
            for (lag, share) in ages[row].lags(ages[column]) {
                let terms = covariance.blurred(flow.spread * lag.abs());
                let [mut x, y] = [0, 1].map(|axis| {
                    let apart = move |index: usize| {
                        let wrapped = if 2 * index > period[axis] { period[axis] as f64 } else { 0.0 };
                        (index as f64 - wrapped) * lattice.pitch + flow.wind[axis] * lag
                    };
                    // The floor keeps products of two such values clear of slow, denormal numbers.
                    let at =
                        move |index, width: f64| (-(0.5 * (apart(index) / width).powi(2)).min(200.0)).exp();
                    let column = |term: &Gaussian| {
                        Vec::from_iter((0..period[axis]).map(|index| at(index, term.width)))
                    };
                    Vec::from_iter(terms.iter().flat_map(column))
                });
                for (column, term) in x.chunks_mut(period[0]).zip(&terms) {
                    column.iter_mut().for_each(|value| *value *= term.variance);
                }
                let weight = share * (-flow.decay * lag.abs()).exp() / image.len() as f64;
                let [x, y] = [view(&x, period[0]), view(&y, period[1])];
                add_product_serial(view_mut(&mut image, period[0]), x, y.transpose(), weight);
            }
            let mut spectrum = plan.spectrum();
            plan.forward(&mut spectrum, &image, period[0]);
            spectrum
        };
        let spectra: Vec<Vec<ComplexLanes>> = hermitian::positions(ages.len()).map(spectrum).collect();
        let chunks = 0..plan.frequencies().chunks();
        let field = chunks.flat_map(|chunk| spectra.iter().map(move |spectrum| spectrum[chunk])).collect();
        Self { lattice, ages: ages.len(), plan, field }
    }

    /// Replaces a field by `C` times it.
    pub fn apply(&self, field: &mut [f64]) {
        let width = self.lattice.shape[0];
        let mut spectra = vec![self.plan.spectrum(); self.ages];
        for (spectrum, copy) in spectra.iter_mut().zip(field.chunks(self.lattice.nodes())) {
            self.plan.forward(spectrum, copy, width);
        }
        let mut vector = vec![ComplexLanes::ZERO; self.ages];
        let mut products = vec![ComplexLanes::ZERO; self.ages * spectra[0].len()];
        let matrices = self.field.chunks(hermitian::entries(self.ages));
        vectorised(
            #[inline(always)]
            || {
                for (chunk, (out, matrix)) in products.chunks_mut(self.ages).zip(matrices).enumerate() {
                    vector.iter_mut().zip(&spectra).for_each(|(value, spectrum)| *value = spectrum[chunk]);
                    hermitian::apply(out, matrix, &vector);
                }
            },
        );
        for (age, copy) in field.chunks_mut(self.lattice.nodes()).enumerate() {
            self.plan.inverse(copy, width, &products[age..], self.ages);
        }
    }
}
