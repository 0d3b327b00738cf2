//! AMA with gradient steps (the paper's algorithm 1), and the fixed-weight gradient method.

use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Matrix, Result};
use rayon::prelude::*;

use crate::conjugate::ratio;
use crate::iterate::{self, Iterate, Layer, Scalars, inner_products, total_image};
use crate::iteration::Iteration;
use crate::{Estimate, Method, NodalLayer, Settings, Step};

/// The paper's `ε`, which keeps `1 / ρ` finite as a layer empties.
const EPSILON: f64 = 1e-10;

pub(crate) struct Alternating<'a> {
    iterate: Iterate<'a>,
    settings: &'a Settings,
    /// For each realisation, each layer's fraction.
    fractions: Vec<Vec<f64>>,
}

/// One layer's part in a descent direction.
struct Descent {
    direction: Layer,
    /// Half the rate at which the objective falls along it.
    slope: Scalars,
    /// Half the prior's second derivative along it.
    stiffness: Scalars,
}

impl<'a> Alternating<'a> {
    pub(crate) fn new(iterate: Iterate<'a>, settings: &'a Settings, start: Vec<f64>) -> Self {
        Self { fractions: vec![start; iterate.realisations()], iterate, settings }
    }

    fn each(&self, layer: usize, value: impl Fn(f64) -> f64) -> Scalars {
        self.fractions.iter().map(|fractions| value(fractions[layer])).collect()
    }

    /// `ρ_l C A_lᵀ r − α Φ_l`, from `C A_lᵀ r`.
    fn preconditioned(&self, layer: usize, mut direction: Layer) -> Descent {
        let alpha = self.iterate.problem.alpha;
        direction.scale(&self.each(layer, |fraction| fraction));
        direction.add(&[-alpha], &self.iterate.layers[layer]);
        let squares = direction.squared_norms(self.iterate.frames).into_iter();
        let slope: Scalars =
            squares.zip(&self.fractions).map(|(square, all)| ratio(square, all[layer])).collect();
        Descent { direction, stiffness: slope.iter().map(|slope| alpha * slope).collect(), slope }
    }

    /// `A_lᵀ r − α C⁻¹ Φ_l / ρ_l`.
    fn plain(&self, layer: usize, nodes: &NodalLayer, residual: &Matrix) -> Descent {
        let alpha = self.iterate.problem.alpha;
        let frames = self.iterate.frames;
        let rates = self.each(layer, |fraction| -alpha / (fraction + EPSILON));
        let mut gradient = nodes.projection.adjoint_times(residual.as_ref());
        if let Some(sources) = &self.iterate.layers[layer].sources {
            iterate::add(&mut gradient, &rates, sources);
        }
        let mut slope = inner_products(&gradient, &gradient, frames);

        let is_weighted = self.settings.weighted;
        let weights =
            self.each(layer, |fraction| if is_weighted { fraction } else { f64::from(fraction > 0.0) });
        iterate::scale(&mut gradient, &weights);
        slope.iter_mut().zip(&weights).for_each(|(slope, weight)| *slope *= weight);
        let mut direction = Layer::on_nodes(nodes, gradient);
        direction.find_sources(nodes);
        let stiffness =
            direction.squared_norms(frames).iter().zip(&rates).map(|(square, rate)| -rate * square).collect();
        Descent { direction, slope, stiffness }
    }

    /// One step on the layers. Returns the fall in each realisation's objective at fixed fractions.
    fn descend(&mut self) -> Scalars {
        let residual = self.iterate.residual();
        let descents: Vec<Descent> = match self.iterate.nodes {
            Some(nodes) => {
                let descent = |(layer, nodes)| self.plain(layer, nodes, &residual);
                nodes.par_iter().enumerate().map(descent).collect()
            }
            None => {
                let pulled = self.iterate.pull_back(&residual).into_iter().enumerate();
                pulled.map(|(layer, direction)| self.preconditioned(layer, direction)).collect()
            }
        };
        let mut slopes = vec![0.0; self.fractions.len()];
        let mut stiffnesses = slopes.clone();
        for descent in &descents {
            add_scaled(&mut slopes, 1.0, &descent.slope);
            add_scaled(&mut stiffnesses, 1.0, &descent.stiffness);
        }
        let directions: Vec<Layer> = descents.into_iter().map(|descent| descent.direction).collect();
        let image = total_image(&directions);
        let misfits = inner_products(&image, &image, self.iterate.frames);
        let length = |index: usize| match self.settings.step {
            Step::Fixed(length) => length,
            _ => ratio(slopes[index], misfits[index] + stiffnesses[index]),
        };
        let lengths: Scalars = (0..slopes.len()).map(length).collect();
        self.iterate.advance(&lengths, &directions);
        lengths.iter().zip(slopes).map(|(length, slope)| length * slope).collect()
    }
}

impl Iteration for Alternating<'_> {
    fn step(&mut self) -> Result<bool> {
        let mut falls = vec![];
        for _ in 0..self.settings.inner {
            self.iterate.context.poll()?;
            falls = self.descend();
        }
        if self.settings.method == Method::Ama {
            self.fractions = self.iterate.fractions();
            return Ok(true);
        }
        Ok(falls.iter().zip(self.objectives()).any(|(fall, objective)| *fall > 1e-15 * objective))
    }

    fn objectives(&self) -> Scalars {
        self.iterate.objectives()
    }

    fn gaps(&self) -> Scalars {
        self.iterate.gaps()
    }

    fn finish(self) -> Vec<(Vec<f64>, Estimate)> {
        self.fractions.into_iter().zip(self.iterate.estimates()).collect()
    }
}
