//! ISTA (the paper's algorithm 3) and FISTA.
//!
//! The misfit's gradient is `2 Aᵀ(AΦ − y)`, so a step `Φ + τ C Aᵀ(y − AΦ)` goes with a prox of
//! weight `τ α / 2`. The paper leaves out that factor 2, and so minimises with twice its `α`.

use altomo_numerics::{Random, Result};
use rayon::prelude::*;

use crate::conjugate::ratio;
use crate::iterate::{Iterate, Layer, Scalars, inner_products, total_image};
use crate::iteration::Iteration;
use crate::{Estimate, Matrix, Method, Settings, Step};

const POWER_ITERATIONS: usize = 30;
/// Power iteration approaches the largest eigenvalue from below.
const SAFETY: f64 = 1.02;

pub(crate) struct Shrinkage<'a> {
    iterate: Iterate<'a>,
    settings: &'a Settings,
    start: Vec<f64>,
    /// `None` for steepest descent.
    length: Option<f64>,
    objectives: Scalars,
    /// FISTA's layers one iteration ago, and Beck and Teboulle's `t` for each realisation.
    momentum: Option<(Vec<Layer>, Scalars)>,
}

impl<'a> Shrinkage<'a> {
    pub(crate) fn new(iterate: Iterate<'a>, settings: &'a Settings, start: Vec<f64>) -> Result<Self> {
        let at_rest = || (iterate.layers.clone(), vec![1.0; iterate.realisations()]);
        let momentum = (settings.method == Method::Fista).then(at_rest);
        let mut solver =
            Self { objectives: iterate.objectives(), iterate, settings, start, length: None, momentum };
        solver.length = match settings.step {
            Step::Automatic => Some(ratio(1.0, SAFETY * solver.largest_eigenvalue()?)),
            Step::Fixed(length) => Some(length),
            Step::SteepestDescent => None,
        };
        Ok(solver)
    }

    fn directions(&self, residual: &Matrix) -> Vec<Layer> {
        let mut directions = self.iterate.pull_back(residual);
        if self.settings.weighted {
            for (direction, &fraction) in directions.iter_mut().zip(&self.start) {
                direction.scale(&[fraction]);
            }
        }
        directions
    }

    /// Of the map from a residual to the change that a unit step makes in it.
    fn largest_eigenvalue(&self) -> Result<f64> {
        let mut vector = Random::new(0).normal_matrix(self.iterate.data.nrows(), 1);
        for _ in 0..POWER_ITERATIONS {
            self.iterate.context.poll()?;
            let unit = ratio(1.0, vector.norm_l2());
            crate::iterate::scale(&mut vector, &[unit]);
            vector = total_image(&self.directions(&vector));
        }
        Ok(vector.norm_l2())
    }

    /// One step on the misfit. Returns each realisation's length.
    fn descend(&mut self) -> Scalars {
        let residual = self.iterate.residual();
        let frames = self.iterate.frames;
        let directions = self.directions(&residual);
        let steepest = || {
            let image = total_image(&directions);
            let slopes = inner_products(&residual, &image, frames).into_iter();
            let squares = inner_products(&image, &image, frames);
            slopes.zip(squares).map(|(slope, square)| ratio(slope, square)).collect()
        };
        let lengths: Scalars =
            self.length.map_or_else(steepest, |length| vec![length; self.objectives.len()]);
        self.iterate.advance(&lengths, &directions);
        lengths
    }

    fn shrink(&mut self, lengths: &[f64]) {
        if let Some(nodes) = self.iterate.nodes {
            let layers = self.iterate.layers.par_iter_mut();
            layers.zip(nodes).for_each(|(layer, nodes)| layer.find_sources(nodes));
        }
        let problem = self.iterate.problem;
        let shrinkage = |(norms, length): (Vec<f64>, &f64)| {
            problem.clusters.shrinkage(&norms, length * problem.alpha / 2.0)
        };
        let factors: Vec<Vec<f64>> = self.iterate.norms().into_iter().zip(lengths).map(shrinkage).collect();
        for (index, layer) in self.iterate.layers.iter_mut().enumerate() {
            layer.scale(&factors.iter().map(|factors| factors[index]).collect::<Scalars>());
        }
    }

    /// Carries the layers on along their last change.
    fn extrapolate(&mut self) {
        let Some((previous, speeds)) = &mut self.momentum else { return };
        let advance = |speed: &mut f64| {
            let before = std::mem::replace(speed, 0.5 + (0.25 + *speed * *speed).sqrt());
            (1.0 - before) / *speed
        };
        let behind: Scalars = speeds.iter_mut().map(advance).collect();
        let ahead: Scalars = behind.iter().map(|weight| 1.0 - weight).collect();
        for (layer, earlier) in self.iterate.layers.iter_mut().zip(previous) {
            earlier.scale(&behind);
            earlier.add(&ahead, layer);
            std::mem::swap(layer, earlier);
        }
    }
}

impl Iteration for Shrinkage<'_> {
    fn step(&mut self) -> Result<bool> {
        self.extrapolate();
        let mut mean_lengths = vec![0.0; self.objectives.len()];
        for _ in 0..self.settings.inner {
            self.iterate.context.poll()?;
            let share = 1.0 / self.settings.inner as f64;
            altomo_numerics::dense::add_scaled(&mut mean_lengths, share, &self.descend());
        }
        self.shrink(&mean_lengths);
        let before = std::mem::replace(&mut self.objectives, self.iterate.objectives());
        if let Some((_, speeds)) = &mut self.momentum {
            (0..speeds.len())
                .filter(|&index| self.objectives[index] > before[index])
                .for_each(|index| speeds[index] = 1.0);
        }
        Ok(true)
    }

    fn objectives(&self) -> Scalars {
        self.objectives.clone()
    }

    fn gaps(&self) -> Scalars {
        self.iterate.gaps()
    }

    fn finish(self) -> Vec<(Vec<f64>, Estimate)> {
        self.iterate.fractions().into_iter().zip(self.iterate.estimates()).collect()
    }
}
